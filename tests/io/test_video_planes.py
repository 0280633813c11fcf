"""Video to video, with the Y, U and V planes warped as they are. FFmpeg makes and reads them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_fisheye import Camera, Cylinder, Equirect, Rig, Warp, io
from napari_fisheye.geometry.cubemap import Cubemap
from napari_fisheye.geometry.vr180 import VR180
from napari_fisheye.io.runner import Runner
from napari_fisheye.io.video import mp4
from napari_fisheye.io.video.yuv_warp import plan_yuv_frames
from tests.helpers import unit_vectors
from tests.io.videos import PICTURES

SIDE = 32
CAMERA = Camera.from_circle((SIDE, SIDE))
GRID = Equirect(128)
FRONT, BEHIND = np.s_[12:-12, 40:-40], np.s_[:, :30]
OTHER_VIEWS = Cubemap(48), VR180(64), Cylinder(160, 64)
STEPS = {"420": (2, 2), "422": (1, 2), "444": (1, 1)}


@pytest.fixture(autouse=True)
def lossless(monkeypatch):
    monkeypatch.setattr(mp4, "ENCODER", {"qp": "0", "preset": "ultrafast"})


@pytest.fixture
def video(ffmpeg, tmp_path):
    """Makes two frames from Y, U and V, which are numbers or arrays, without any loss."""

    def make(values, layout="yuv420p", *options, shape=(SIDE, SIDE), name="in.mp4"):
        planes = zip(values, plane_shapes(layout, shape), strict=True)
        raw = b"".join(np.full(size, value, dtype_of(layout)).tobytes() for value, size in planes)
        given = "-f", "rawvideo", "-pix_fmt", layout, "-s", f"{shape[1]}x{shape[0]}", "-i", "-"
        codec = ("-c:v", "ffv1") if name.endswith(".mkv") else ("-qp", "0")
        ffmpeg(*given, *codec, *options, tmp_path / name, given=2 * raw)
        return io.read(tmp_path / name)

    return make


@pytest.fixture
def warped(ffmpeg, tmp_path):
    """Writes a warped video, and gives the Y, U and V of each pixel of its last frame."""

    def write(picture, camera=CAMERA, target=GRID, **options):
        io.write(path := tmp_path / "out.mp4", result_of(picture, camera, target, **options))
        layout = ffmpeg.streams(path)[0]["pix_fmt"]
        values = np.frombuffer(ffmpeg("-i", path, "-f", "rawvideo", "-"), dtype_of(layout))
        planes, values = [], values[len(values) // 2 :].astype(int)
        for height, width in plane_shapes(layout, target.shape):
            plane, values = np.split(values, [height * width])
            step = target.shape[0] // height
            planes.append(np.kron(plane.reshape(height, width), np.ones((step, step), int)))
        return np.dstack(planes)

    return write


def result_of(picture, camera=CAMERA, target=GRID, **options):
    stack = picture.stack.map_frames(Warp(camera, target, **options), target.shape)
    return picture.with_view(stack.with_error_path(picture.paths[0]), target)


def dtype_of(layout):
    return "<u2" if layout.endswith("le") else "u1"


def plane_shapes(layout, shape):
    down, across = STEPS[layout.lstrip("yuvj")[:3]]
    return [shape, *2 * [(-(-shape[0] // down), -(-shape[1] // across))]]


def colours(pixels):
    return np.unique(pixels.reshape(-1, 3), axis=0).tolist()


def two_lenses(fov, **options):
    lenses = [Camera.from_circle((SIDE, SIDE), fov=fov, yaw=yaw) for yaw in (0, 180)]
    return replace(Rig.side_by_side(lenses), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "colour", "black"),
    [
        ("yuv420p", [81, 91, 239], [16, 128, 128]),
        ("yuv420p", [250, 20, 30], [16, 128, 128]),  # RGB cannot hold this one
        ("yuv422p", [81, 91, 239], [16, 128, 128]),
        ("yuv444p", [81, 91, 239], [16, 128, 128]),
        ("yuvj420p", [3, 91, 251], [0, 128, 128]),
        ("yuv420p10le", [325, 363, 957], [64, 512, 512]),
        ("yuv422p10le", [325, 363, 957], [64, 512, 512]),
    ],
)
@pytest.mark.parametrize("grid", [GRID, Equirect(129, 65)], ids=["even", "odd"])
def test_a_flat_colour_keeps_its_values_on_black(video, warped, layout, colour, black, grid):
    result = warped(video(colour, layout), target=grid)
    assert colours(result[FRONT]) == [colour]
    assert colours(result[BEHIND]) == [black]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "siting", "first", "side"),
    [
        ("yuv420p", "left", (0.5, 0), SIDE),
        ("yuv420p", "center", (0.5, 0.5), SIDE),
        ("yuv420p", "topleft", (0, 0), SIDE),
        ("yuv420p", "left", (0.5, 0), SIDE - 1),
        ("yuv422p", "left", (0, 0), SIDE),
        ("yuv444p", "left", (0, 0), SIDE),
    ],
)
def test_colour_lands_where_it_belongs(video, warped, layout, siting, first, side):
    # U counts rows and V counts columns, 7 for each pixel, so half a pixel is 3.5 counts.
    down, across = STEPS[layout[3:6]]
    rows, cols = np.ogrid[:side:down, :side:across]
    ramps = 100, np.rint(16 + 7 * (rows + first[0])), np.rint(16 + 7 * (cols + first[1]))
    tag, name = ("-chroma_sample_location", siting), "in.mkv" if side % 2 else "in.mp4"
    picture = video(ramps, layout, *tag, shape=(side, side), name=name)
    result = warped(picture, Camera.from_circle((side, side)), Equirect(64))

    # The result's samples lie on the even columns, and half way between two rows.
    lon = np.radians((np.arange(0, 64, 2) + 0.5) * 360 / 64 - 180)
    lat = np.radians(90 - (np.arange(0, 32, 2)[:, None] + 1) * 180 / 32)
    angle = np.arccos(np.cos(lat) * np.cos(lon))
    scale, inner = side / np.pi * angle / np.sin(angle), angle < np.radians(65)
    offsets = -scale * np.sin(lat), scale * np.cos(lat) * np.sin(lon)
    errors = (result[::2, ::2, 1:] - (16 + 7 * ((side - 1) / 2 + np.dstack(offsets))))[inner]
    assert np.abs(errors).max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("interpolation", ["linear", "area"])
@pytest.mark.parametrize("is_source", [False, True], ids=["to", "from"])
@pytest.mark.parametrize("view", OTHER_VIEWS, ids=lambda view: type(view).__name__)
def test_every_view_keeps_its_planes(video, warped, view, is_source, interpolation):
    def colour_at(view):
        """U and V follow two parts of the direction, at the places of the samples."""
        rows, cols = np.ogrid[0.5 : view.shape[0] : 2, : view.shape[1] : 2]
        return 128 + 100 * unit_vectors(*view.to_lonlat(rows, cols))[..., ::2]

    source, target = (view, Equirect(96)) if is_source else (Equirect(192), view)
    # Black with such colours does not survive a way through RGB.
    planes = 16, *np.rint(np.nan_to_num(colour_at(source))).transpose(2, 0, 1)
    result = warped(video(planes, shape=source.shape), source, target, interpolation=interpolation)
    assert (result[..., 0] == 16).all()
    inner = ndimage.minimum_filter(Warp(source, target).footprint, 5)[::2, ::2]
    errors = np.abs(result[::2, ::2, 1:] - colour_at(target))[inner]
    assert np.median(errors) < 0.5  # half a pixel's shift would be a count or more
    assert np.percentile(errors, 95) < 2


@pytest.mark.slow
def test_each_eye_keeps_its_own_colour(video, warped):
    eyes = Rig.side_by_side([Camera.from_circle((SIDE, SIDE), fov=200)] * 2)
    picture = video([90, np.repeat([20, 240], SIDE // 2), 128], shape=eyes.shape)
    left, right = np.hsplit(warped(picture, eyes, VR180(40)), 2)
    assert (colours(left), colours(right)) == ([[90, 20, 128]], [[90, 240, 128]])


@pytest.mark.slow
def test_colour_ends_where_the_frame_does(video, warped):
    camera, grid = Camera.from_circle((SIDE, SIDE), radius=30), Equirect(1024)
    result = warped(video([81, 91, 239]), camera, grid)
    lit = (result[..., 0] == 81).reshape(256, 2, 512, 2).sum(axis=(1, 3))
    assert colours(result[::2, ::2][lit == 4]) == [[81, 91, 239]]
    assert colours(result[::2, ::2][lit == 0]) == [[16, 128, 128]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("matrix", "red"), [("bt709", [63, 102, 240]), ("smpte170m", [81, 90, 240])]
)
def test_the_fill_is_a_colour_in_the_videos_matrix(video, warped, matrix, red):
    result = warped(video([90, 100, 110], "yuv420p", "-colorspace", matrix), fill=(255, 0, 0))
    assert colours(result[BEHIND]) == [red]
    assert colours(result[FRONT]) == [[90, 100, 110]]


@pytest.mark.slow
def test_a_video_without_tags_is_tagged_as_it_was_read(video, warped, ffmpeg, tmp_path):
    warped(video([81, 90, 240]))
    stream = ffmpeg.streams(tmp_path / "out.mp4")[0]
    assert (stream["color_space"], stream["chroma_location"]) == ("smpte170m", "left")


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "scale"), [("yuv420p", 1), ("yuv420p10le", 4)])
def test_gains_multiply_the_distance_from_black(video, warped, layout, scale):
    # The back lens has half the front one's light, and the gain makes up for it.
    front, back = scale * np.array([[116, 88, 188], [66, 108, 158]])
    halves = [np.repeat([a, b], n) for a, b, n in zip(front, back, (32, 16, 16), strict=True)]
    picture = video(halves, layout, shape=(SIDE, 2 * SIDE))
    assert colours(warped(picture, two_lenses(200, gains=(1, 2)))) == [front.tolist()]


@pytest.mark.slow
def test_two_files_are_stitched_and_blended(video, warped):
    lenses = [video([y, 90, 200], name=f"{y}.mp4") for y in (60, 160)]
    result = warped(io.Picture.join(lenses), two_lenses(220))
    equator = result[32, 64:, 0]
    assert (equator[0], equator[-1]) == (60, 160)
    assert equator[31] + equator[32] == 220 and 60 < equator[30] < 110
    assert np.unique(result[..., 1:]).tolist() == [90, 200]


@pytest.mark.slow
def test_cubic_stays_within_ten_bits(video, warped):
    stripes = np.tile([1023, 1023, 0, 0], SIDE // 4)
    result = warped(video([stripes, 512, 512], "yuv420p10le"), interpolation="cubic")
    assert result[32, 40:-40, 0].max() == 1023


@pytest.mark.slow
def test_a_panorama_is_turned_and_copied_without_a_change(video, warped, ffmpeg, tmp_path):
    noise = np.random.default_rng(0)
    planes = [noise.integers(16, 236, size) for size in plane_shapes("yuv420p", GRID.shape)]
    picture = video(planes, shape=GRID.shape)
    result = warped(picture, GRID, Equirect(128, lon=(0, 360)))
    assert np.array_equal(result[..., 0], np.roll(planes[0], 64, axis=1))
    assert np.array_equal(result[::2, ::2, 2], np.roll(planes[2], 32, axis=1))
    io.write(tmp_path / "copy.mp4", picture)
    raw = [ffmpeg("-i", tmp_path / name, "-f", "rawvideo", "-") for name in ("in.mp4", "copy.mp4")]
    assert raw[0] == raw[1]


@pytest.mark.slow
def test_any_other_step_goes_through_rgb(video, warped):
    picture = video([235, 128, 128])
    darker = picture.stack.map_frames(lambda frame, rgb: frame // 5, picture.frame_shape)
    assert colours(warped(picture.with_stack(darker))[FRONT]) == [[60, 128, 128]]


@pytest.mark.slow
def test_planes_can_be_made_in_another_process(video):
    stack = plan_yuv_frames(result_of(video([81, 91, 239])).stack, "yuv420p").stack
    assert np.array_equal(pickle.loads(pickle.dumps(stack)).read(1), stack.read(1))


@pytest.mark.slow
def test_progress_is_told_and_can_cancel(video, tmp_path):
    result, told = result_of(video([81, 91, 239])), []
    io.write(tmp_path / "out.mp4", result, Runner(told.append))
    assert told == [0.5, 1]

    def cancel(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        io.write(tmp_path / "cancelled.mp4", result, Runner(cancel))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.mp4", "out.mp4"]


@pytest.mark.slow
def test_a_frame_of_another_size_is_named(ffmpeg, tmp_path):
    parts = [
        ffmpeg(*PICTURES, "-frames:v", "3", "-s", size, "-c:v", "libx264", "-bf", "0",
               "-output_ts_offset", start, "-f", "mpegts", "-")
        for size, start in (("32x32", "0"), ("48x32", "1"))
    ]  # fmt: skip
    (path := tmp_path / "in.mts").write_bytes(b"".join(parts))
    with pytest.raises(ValueError, match=r"in\.mts: frame 3: has shape \(32, 48, 3\)"):
        io.write(tmp_path / "out.mp4", result_of(io.read(path)))
