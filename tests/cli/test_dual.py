"""Two lenses through the command: the switches, stored rigs, and the order of a pair's eyes."""

import json
import subprocess

import numpy as np
import pytest
from PIL import Image

from napari_fisheye import Camera, Rig, Warp, io, load_camera
from tests.calibration.rigs import Unit
from tests.commands import run
from tests.helpers import degrees_apart, read_image

pytestmark = pytest.mark.slow


def convert(source, flags, *more, folder):
    status, _, lines = run(
        "convert", source, "-o", folder / "out.png", "--overwrite", *flags.split(), *more
    )
    assert status == 0, lines
    return io.read(folder / "out.png"), " ".join(lines)


@pytest.fixture(scope="module")
def tinted(data, tmp_path_factory):
    def response(lens, out):
        return (0.9 - 0.3 * out**4) * (1 - lens * np.array([0.2, 0.1, 0]))

    world = read_image(data / "sphere/made/scene_untagged_equirect.jpg")
    path = tmp_path_factory.mktemp("dual") / "dual.png"
    Image.fromarray(Unit(200, side=400).shoot(world, response=response).astype("u1")).save(path)
    return path


def test_a_saved_rig_gives_the_same_pixels_and_the_switches_scale_nothing(tinted, tmp_path):
    fitted, said = convert(tinted, "--dual --width 400", folder=tmp_path)
    assert "the seam fits to 0.0" in said
    assert fitted.camera.shading
    fitted.camera.save(saved := tmp_path / "rig.fisheye.json")
    again, _ = convert(tinted, "--width 400 --camera", saved, folder=tmp_path)
    np.testing.assert_array_equal(again.data, fitted.data)
    plain, _ = convert(
        tinted, "--width 400 --no-blend --no-match-gains --camera", saved, folder=tmp_path
    )
    wanted = Warp(Rig(fitted.camera.cameras, blend=False), plain.view)(read_image(tinted))
    np.testing.assert_array_equal(plain.data, wanted)


def test_an_older_rig_without_gains_gets_one_gain_as_it_did(tinted, tmp_path):
    lenses = [Camera.from_circle((400, 400), radius=192, fov=200, yaw=yaw) for yaw in (0, 180)]
    Rig.side_by_side(lenses).save(saved := tmp_path / "rig.fisheye.json")
    assert json.loads(saved.read_text())["version"] == 1
    rig = convert(tinted, "--width 100 --camera", saved, folder=tmp_path)[0].camera
    assert (rig.shading, rig.fade) == ((), None)
    assert 1.05 < rig.gains[1] < 1.2


def test_one_circle_is_refused_as_a_pair_but_converted_from_a_cameras_own_file(data, tmp_path):
    made = data / "sphere/made"
    status, _, lines = run("convert", made / "front/GF001.JPG", "--dual", "-o", tmp_path / "o.png")
    assert (status, "one circle" in lines[-1]) == (1, True)
    camera = convert(made / "one_lens.insp", "--width 100 --fov 200", folder=tmp_path)[0].camera
    assert (type(camera), camera.fov) == (Camera, 200)


@pytest.mark.parametrize("flags", ["--fov 200", "--fov 200 --swap"])
def test_the_near_disc_lies_further_right_in_the_left_eye(data, tmp_path, flags):
    source = data / "sphere/made/canon_like.jpg"
    result, _ = convert(source, f"--to vr180 --width 720 {flags}", folder=tmp_path)
    is_red = (result.data[..., 0] > 200) & (result.data[..., 1] < 60)
    places = [np.nonzero(eye)[1].mean() for eye in np.hsplit(is_red, 2)]
    np.testing.assert_allclose(places, [188, 172], atol=1.5)


def test_a_named_lens_gives_its_field(data, tmp_path):
    result, _ = convert(
        data / "sphere/made/canon_like.jpg", "--to vr180 --width 100", folder=tmp_path
    )
    assert result.camera.cameras[0].fov == 190
    assert "lens" not in result.camera.origin.assumed


@pytest.mark.parametrize(
    ("name", "swapped"), [("sphere/canon_r5c_fair.jpg", True), ("dual/stereo_pair.jpg", False)]
)
def test_near_things_tell_the_order_of_the_eyes(data, tmp_path, name, swapped):
    result, said = convert(data / name, "--dual --to vr180 --width 100", folder=tmp_path)
    left, right = result.camera.cameras
    assert (left.center[1] > right.center[1], "eyes are swapped" in said) == (swapped, swapped)
    assert "which eye" not in said


def test_eyes_that_see_only_far_things_keep_their_order_with_a_doubt(data, tmp_path):
    lens = read_image(data / "sphere/made/front/GF001.JPG")[::2, ::2]
    Image.fromarray(np.hstack([lens, lens])).save(source := tmp_path / "far.png")
    pair = convert(source, "--dual --to vr180 --width 100", folder=tmp_path)[0].camera
    assert pair.cameras[0].center[1] < pair.cameras[1].center[1]
    assert any("which eye" in doubt for doubt in pair.origin.doubts)


def test_a_stereo_calibrations_rotation_levels_the_eyes(data, tmp_path):
    source, file = data / "dual/stereo_pair.jpg", data / "dual/stereo_pair.yaml"
    pair = convert(source, "--dual --to vr180 --width 100 --camera", file, folder=tmp_path)[
        0
    ].camera
    # The last row of the file's R is the second camera's axis, in x right, y down and z ahead.
    axis = pair.cameras[0].rotation.T @ pair.cameras[1].rotation[:, 1]
    np.testing.assert_allclose(axis, [-0.0031225, 0.9999786, 0.0057482], atol=1e-6)
    assert pair.cameras[0].focal == load_camera(file).focal


def test_a_videos_planes_are_shaded_as_a_picture_is(tinted, tool, tmp_path):
    flags = ["-v", "error", "-frames:v", "2", "-crf", "5", "-pix_fmt", "yuv420p"]
    subprocess.run(
        [tool("ffmpeg"), "-loop", "1", "-i", tinted, *flags, clip := tmp_path / "in.mp4"],
        check=True,
    )
    status, _, lines = run("convert", clip, "--dual", "--width", 400, "-o", tmp_path / "out.mp4")
    assert status == 0, lines
    result = io.read(tmp_path / "out.mp4")
    assert result.camera.shading
    wanted = Warp(result.camera, result.view)(np.asarray(io.read(clip).data[0]))
    means = [
        x.reshape(5, 40, 20, 20, 3).mean(axis=(1, 3)) for x in (np.asarray(result.data[0]), wanted)
    ]
    np.testing.assert_allclose(*means, atol=4)


def calibrate(folder, *names):
    status, _, lines = run(
        "convert", *names, "-o", folder / "out.png", "--dual", "--calibrate", "--width", "100"
    )
    assert status == 0, lines
    return io.read(folder / "out.png").camera, " ".join(lines)


def test_edges_and_seam_together_find_the_theta_s_published_law(data, tmp_path):
    names = [data / f"daylight/theta_{side}_table.jpg" for side in ("front", "back")]
    rig, _ = calibrate(tmp_path, *names)
    lon, lat = np.mgrid[-70:71:10, -50:51:10]
    for number, side in enumerate(("front", "back")):
        rows, cols = load_camera(data / f"dual/theta_{side}.yaml").to_pixel(lon, lat)
        found = rig.cameras[number].oriented(0, 0, 0).to_lonlat(rows, cols + 960 * number)
        errors = degrees_apart(found, (lon, lat))
        assert errors.mean() < 1.2
        assert errors.max() < rig.origin.uncertainty < 3.5


def test_a_landscape_keeps_the_seam_s_rig_and_says_so(data, tmp_path):
    names = [data / f"dual/theta_{side}_hike.jpg" for side in ("front", "back")]
    rig, said = calibrate(tmp_path, *names)
    assert "edges are not used" in said
    assert (rig.cameras[0].projection, rig.origin.kind) == ("equidistant", "fit")
