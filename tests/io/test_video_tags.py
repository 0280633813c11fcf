"""The tags that change what a video's pixels mean."""

import io as streams
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_fisheye import Equirect, io
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.geometry.vr180 import VR180
from napari_fisheye.io.video import boxes, spherical, tags
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.options import Options
from tests.io.pictures import noise, panorama, pixels_of
from tests.io.videos import H264, PICTURES, SHORT, SOUND, converted, distance

COLOUR_TAGS = ("color_space", "color_range", "color_transfer", "color_primaries")
WEIGHTS = {"bt709": (0.2126, 0.0722), "smpte170m": (0.299, 0.114), "bt2020nc": (0.2627, 0.0593)}


@pytest.mark.slow
@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("span", ["tv", "pc"])
@pytest.mark.parametrize("matrix", WEIGHTS)
def test_colours_follow_the_matrix_and_the_range(ffmpeg, tmp_path, matrix, span, bits):
    layout, dtype, step = ("yuv420p", "u1", 1) if bits == 8 else ("yuv420p10le", "<u2", 4)
    planes = np.repeat(np.array([140, 100, 170], dtype) * step, [64 * 64, 32 * 32, 32 * 32])
    tagged = ["-colorspace", matrix, "-color_range", span]
    raw = ["-f", "rawvideo", "-s", "64x64", "-pix_fmt", layout, *tagged, "-i", "-"]
    ffmpeg(*raw, *tagged, "-qp", "0", path := tmp_path / "a.mp4", given=planes.tobytes())
    # The equations of ITU-T H.273.
    red, blue = WEIGHTS[matrix]
    y, u, v = np.array([140, -28, 42]) * step / (2**bits - 1)
    if span == "tv":
        y, u, v = 124 / 219, -28 / 224, 42 / 224
    r, b = y + 2 * (1 - red) * v, y + 2 * (1 - blue) * u
    expected = np.array([r, (y - red * r - blue * b) / (1 - red - blue), b])
    converted(path, output := tmp_path / "out.mp4")
    before, after = pixels_of(path), pixels_of(output)
    assert before.dtype == after.dtype == (np.uint8 if bits == 8 else np.uint16)
    white = np.iinfo(before.dtype).max
    assert before[0, 32, 32] / white == pytest.approx(expected, abs=1 / 255)
    assert after[0, 16, 32] / white == pytest.approx(expected, abs=2.5 / 255)
    written = ffmpeg.streams(output)[0]
    assert (written["color_space"], written["color_range"]) == (matrix, span)


def test_hlg_keeps_its_transfer_and_primaries(ffmpeg, data, tmp_path):
    (note,) = converted(data / "faults/hlg.mp4", output := tmp_path / "out.mp4").notes
    assert "HLG" in note
    written = ffmpeg.streams(output)[0]
    assert [written[tag] for tag in COLOUR_TAGS] == ["bt2020nc", "tv", "arib-std-b67", "bt2020"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-c:v libx264 -pix_fmt yuv420p -colorspace ycgco", "YCgCo"),
        ("-c:v ffv1 -pix_fmt yuva420p", "alpha"),
        ("-c:v ffv1 -pix_fmt gray -color_range tv", "limited range"),
        ("-c:v libx264 -pix_fmt yuv420p -metadata:s:v stereo_mode=left_right", "stereo"),
        ("-c:v libx264 -pix_fmt yuv420p -metadata location=Oslo", "'Oslo'"),
    ],
)
def test_what_is_not_applied_is_noted(ffmpeg, tmp_path, options, words):
    ffmpeg(*PICTURES, "-frames:v", "2", *options.split(), path := tmp_path / "a.mkv")
    (note,) = converted(path, tmp_path / "out.mp4").notes
    assert words in note


@pytest.mark.parametrize(
    ("layout", "shape", "dtype"),
    [("gray16le", (2, 8, 16), "<u2"), ("gray", (2, 8, 16), "u1"), ("rgb24", (2, 8, 16, 3), "u1")],
)
def test_lossless_video_gives_its_very_values(ffmpeg, tmp_path, layout, shape, dtype):
    values = noise(shape, dtype)
    raw = ["-f", "rawvideo", "-s", "16x8", "-pix_fmt", layout, "-i", "-"]
    ffmpeg(*raw, "-c:v", "ffv1", path := tmp_path / "a.mkv", given=values.tobytes())
    np.testing.assert_array_equal(pixels_of(path), values)


@pytest.mark.parametrize("first", ["top", "bottom"])
def test_interlaced_video_is_deinterlaced_as_ffmpeg_does_it(ffmpeg, tmp_path, first):
    woven = ["-vf", f"tinterlace=interleave_{first}", "-flags", "+ilme+ildct", "-frames:v", "9"]
    ffmpeg(*PICTURES, *H264, *woven, path := tmp_path / "a.mp4")
    picture = io.read(path)
    expected, combed = (ffmpeg.frames(path, filters=name) for name in ("yadif", "null"))
    assert "deinterlaced" in picture.notes[0]
    for index in (8, 4, 0, 1, 2):
        frame = picture.stack.read(index)
        assert distance(frame, expected[index]) < 1 < distance(frame, combed[index])


def with_matrix(path, a, b, c, d):
    content = bytearray(path.read_bytes())
    terms = [round(term * 2**16) for term in (a, b, 0, c, d, 0, 0, 0, 2**14)]
    struct.pack_into(">9i", content, content.rindex(b"tkhd") + 44, *terms)
    path.write_bytes(content)


UPRIGHT = {
    1: lambda a: a,
    2: np.fliplr,
    3: lambda a: np.rot90(a, 2),
    4: np.flipud,
    5: lambda a: a.swapaxes(0, 1),
    6: lambda a: np.rot90(a, -1),
    7: lambda a: np.rot90(a, 2).swapaxes(0, 1),
    8: np.rot90,
}


@pytest.mark.slow
@pytest.mark.parametrize("across", [1, -1])
@pytest.mark.parametrize("down", [1, -1])
@pytest.mark.parametrize("is_turned", [False, True])
def test_each_turn_and_flip_is_the_one_that_ffmpeg_shows(ffmpeg, tmp_path, across, down, is_turned):
    ffmpeg(*SHORT, "-pix_fmt", "yuv444p", path := tmp_path / "a.mp4")
    with_matrix(path, *((0, across, down, 0) if is_turned else (across, 0, 0, down)))
    picture = io.read(path)
    shown = ffmpeg.frames(path, (96, 64) if is_turned else (64, 96))[0]
    assert np.abs(UPRIGHT[picture.orientation](picture.stack.read(0)) - shown).mean() < 1
    upright = io.Picture(io.Stack.of(shown.astype(np.uint8), True))
    first, second = (
        resolve(Options().with_settings(radius=30), each).apply(each).stack.read(0)
        for each in (picture, upright)
    )
    np.testing.assert_allclose(first, second, atol=3)


def test_a_turn_by_another_angle_is_noted(ffmpeg, tmp_path):
    ffmpeg(*SHORT, path := tmp_path / "a.mp4")
    with_matrix(path, 0.866, 0.5, -0.5, 0.866)
    assert "display matrix" in io.read(path).notes[0]


def test_pixels_that_are_not_square_make_the_circle_an_ellipse(ffmpeg, tmp_path):
    ffmpeg(*SHORT, "-vf", "setsar=4/3", path := tmp_path / "a.mp4")
    camera = resolve(Options().with_settings(radius=32), io.read(path)).source
    assert camera.to_pixel(90, 0) == pytest.approx((31.5, 47.5 + 24))


@pytest.mark.parametrize(
    ("text", "site"),
    [
        ("+40.20361-075.00417/", (40.20361, -75.00417)),
        ("+4012.22-07500.25/", (40 + 12.22 / 60, -75 - 0.25 / 60)),
        ("-401213.1+0750015.1+79.5CRSWGS_84/", (-40.203639, 75.004194, 79.5)),
        ("-0030+00045/", (-0.5, 0.75)),
        ("+8.5+47.25/", (8.5, 47.25)),
        ("+4075.0+00000/", None),
        ("+95.0+010.0/", None),
    ],
)
def test_positions_in_every_form_of_iso_6709(ffmpeg, tmp_path, text, site):
    ffmpeg(*SHORT, "-metadata", f"location={text}", path := tmp_path / "a.mkv")
    assert io.read(path).site == (site and pytest.approx(site, abs=1e-6))


def test_exiftool_reads_the_written_place(ffmpeg, tool, tmp_path):
    ffmpeg(*SHORT, "-metadata", "location=-3330+07015+540/", path := tmp_path / "a.mkv")
    converted(path, output := tmp_path / "out.mp4")
    command = [tool("exiftool"), "-n", "-s3", "-GPSCoordinates", output]
    found = subprocess.run(command, check=True, capture_output=True).stdout
    assert [*map(float, found.split())] == [-33.5, 70.25, 540]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("view", "expected"),
    [
        (Equirect(128), {"projection": "equirectangular", "yaw": 0}),
        (
            Equirect(128, lon=(0, 360), lat=(0, 90)),
            {"projection": "tiled equirectangular", "bound_top": 0, "yaw": 180},
        ),
        (Equirect(128, lon=(-90, 270)), {"yaw": 90}),
        (Equirect(32, lon=(-200, -110), lat=(-45, 45)), {"yaw": -155}),
        (Turned(Equirect(128), 30, 20, -10), {"yaw": 30, "pitch": 20, "roll": -10}),
    ],
)
def test_ffprobe_reports_the_sphere_and_it_opens_without_our_record(
    ffmpeg, tmp_path, view, expected
):
    io.write(path := tmp_path / "a.mp4", panorama(np.zeros((2, *view.shape, 3), "u1"), view))
    (sphere,) = ffmpeg.streams(path)[0]["side_data_list"]
    assert {key: sphere[key] for key in expected} == expected
    if "bound_top" in expected:
        assert sphere["bound_bottom"] == 32
    assert ffmpeg("-xerror", "-i", path, "-f", "null", "-") == b""
    assert (io.read(path).view, io.read(path).camera is None) == (view, False)
    for name in ("copy.mp4", "copy.mkv"):
        copied = ["-c", "copy", "-map_metadata", "-1", "-strict", "unofficial", tmp_path / name]
        ffmpeg("-i", path, *copied)
        found, pixel = io.read(tmp_path / name), ([3, 20], [5, 30])
        assert found.camera is None
        turns = np.subtract(found.view.to_lonlat(*pixel), view.to_lonlat(*pixel))
        np.testing.assert_allclose((turns + 180) % 360, 180, atol=1e-4)


@pytest.mark.parametrize(
    ("view", "bounds"),
    [
        (VR180(128), (0, 0, 128, 128)),
        (Equirect(100, 40, (-170, -70), (-10, 30)), (60, 80, 10, 250)),
        (Equirect(300, 150, (-180, 120), (-90, 60)), (30, 0, 0, 60)),
    ],
)
def test_ffprobe_gives_the_bounds_to_the_pixel(ffmpeg, tmp_path, view, bounds):
    io.write(path := tmp_path / "a.mp4", panorama(np.zeros((1, *view.shape, 3), "u1"), view))
    sphere = ffmpeg.streams(path)[0]["side_data_list"][-1]
    assert tuple(sphere[f"bound_{side}"] for side in ("top", "bottom", "left", "right")) == bounds


@pytest.mark.parametrize(("yaw", "west"), [(0, 0), (90, -90)])
def test_an_edited_heading_wins_but_a_missing_one_does_not(tmp_path, yaw, west):
    grid = Equirect(64, lon=(0, 360))
    io.write(path := tmp_path / "a.mp4", panorama(np.zeros((2, 32, 64, 3), "u1"), grid))
    content = bytearray(path.read_bytes())
    struct.pack_into(">i", content, content.rindex(b"prhd") + 8, yaw * 2**16)
    path.write_bytes(content)
    assert io.read(path).view.lon == (west, west + 360)


def version_1(**more):
    named = {"Spherical": "true", "Stitched": "true", "StitchingSoftware": "x"}
    named |= {"ProjectionType": "equirectangular"} | more
    body = "".join(f"<GSpherical:{k}>{value}</GSpherical:{k}>" for k, value in named.items())
    spaces = (
        'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        'xmlns:GSpherical="http://ns.google.com/videos/1.0/spherical/"'
    )
    return f"<rdf:SphericalVideo {spaces}>{body}</rdf:SphericalVideo>"


def with_version_1(path, xml):
    """As Google's injector does it: a uuid box at the end of the track."""
    content = bytearray(path.read_bytes())
    box = struct.pack(">I4s", 24 + len(xml), b"uuid")
    box += bytes.fromhex("ffcc8263f8554a938814587a02521fdd") + xml.encode()
    for name in (b"moov", b"trak"):
        start = content.rindex(name) - 4
        (size,) = struct.unpack_from(">I", content, start)
        struct.pack_into(">I", content, start, size + len(box))
    path.write_bytes(content[: start + size] + box + content[start + size :])


CROP = {"FullPanoWidthPixels": 384, "FullPanoHeightPixels": 192, "CroppedAreaLeftPixels": 192}
CROP |= {"CroppedAreaImageWidthPixels": 96, "CroppedAreaImageHeightPixels": 64}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize(
    ("more", "view"),
    [
        ({"InitialViewHeadingDegrees": 90}, Equirect(96, 64)),
        (CROP, Equirect(96, 64, (0, 90), (30, 90))),
        ({"StereoMode": "top-bottom"}, Equirect(96, 32)),
        ({"StereoMode": "left-right"}, Equirect(48, 64)),
        ({"ProjectionType": "cubemap"}, None),
    ],
)
def test_version_1_opens_as_a_panorama(ffmpeg, tmp_path, name, more, view):
    ffmpeg(*SHORT, "-metadata:s:v", f"spherical-video={version_1(**more)}", path := tmp_path / name)
    if name == "a.mp4":
        with_version_1(path, version_1(**more))
    picture = io.read(path)
    assert picture.view == view
    assert len(picture.notes) == ("StereoMode" in more or view is None)
    height, width = picture.frame_shape
    assert distance(picture.stack.read(0), ffmpeg.frames(path)[0, :height, :width]) < 1


def test_a_mesh_is_not_taken_for_a_panorama(ffmpeg, tmp_path):
    ffmpeg(*SHORT, path := tmp_path / "a.mp4")
    spherical.mark(path, Equirect(96, 64))
    path.write_bytes(path.read_bytes().replace(b"equi", b"mshp"))
    picture = io.read(path)
    assert (picture.view, picture.notes) == (None, ("its spherical tags (a mesh) are not applied",))


@pytest.mark.parametrize("flags", ["faststart", "use_metadata_tags"])
def test_a_truncated_mp4_is_called_so(ffmpeg, tmp_path, flags):
    ffmpeg(*PICTURES, *SOUND, *H264, "-movflags", flags, path := tmp_path / "a.mp4")
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(ValueError, match="truncated"):
        io.read(path)


@pytest.fixture(scope="module")
def tagged(ffmpeg, tmp_path_factory):
    ffmpeg(*SHORT, "-s", "32x16", path := tmp_path_factory.mktemp("video") / "a.mp4")
    with_version_1(path, version_1(**CROP))
    spherical.mark(path, Equirect(32, lon=(0, 360)))
    return path.read_bytes()


def damaged(draw, content):
    """Other bytes in the index, most of them in the size of a box; or the end cut off."""
    content, index = bytearray(content), content.rindex(b"moov") - 4
    names = (b"moov", b"trak", b"mdia", b"hdlr", b"stsd", b"avc1", b"uuid", b"sv3d", b"equi")
    sizes = st.sampled_from([content.index(name, index) - 4 for name in names])
    words = st.sampled_from([0, 1, 7, 8, 9, 16, 2**31, 2**32 - 1]) | st.integers(0, 2**32 - 1)
    for _ in range(draw(st.integers(0, 3))):
        place = draw(sizes | st.integers(index, len(content) - 4))
        struct.pack_into(">I", content, place, draw(words))
    return content[: draw(st.none() | st.integers(1, len(content)))]


fuzzing = settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.slow
@fuzzing
@given(st.data())
def test_damaged_boxes_stay_inside_the_file_and_take_an_addition_or_refuse_it(tagged, data):
    content = damaged(data.draw, tagged)
    file = streams.BytesIO(content)
    way = boxes.find_video_boxes(file)
    assert all(0 <= box.start < box.content <= box.end <= len(content) for box in way)
    try:
        boxes.append_to_video(file, boxes.pack_box(b"free", b""))
    except ValueError:
        assert file.getvalue() == content
    else:
        assert [box.end - 8 for box in boxes.find_video_boxes(file)] == [box.end for box in way]


@pytest.mark.slow
@fuzzing
@given(st.data())
def test_a_damaged_mp4_is_read_or_refused_in_words(tagged, tmp_path, data):
    (path := tmp_path / "a.mp4").write_bytes(damaged(data.draw, tagged))
    try:
        picture = io.read(path)
        picture.stack.read(len(picture.stack) - 1)
    except io.FileError as error:
        assert type(error.__cause__) is ValueError, repr(error.__cause__)


@given(st.from_regex(r"([-+][0-9]{0,9}\.?[0-9]{0,3}){1,4}/?", fullmatch=True))
def test_any_text_gives_a_place_on_earth_or_none(text):
    assert (np.abs(tags.parse_position(text)[:2] or (0, 0)) <= (90, 180)).all()
