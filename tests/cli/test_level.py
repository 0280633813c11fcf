"""A daytime photograph calibrates and levels itself, from the command."""

import numpy as np
import pytest
from PIL import Image

from napari_fisheye import Camera, Equirect, Rig, read, write
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.io import Picture, Stack
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.samples import scenery
from tests.commands import run
from tests.helpers import psnr

pytestmark = pytest.mark.slow


def degrees_between_zeniths(first, second):
    return np.degrees(np.arccos(min(first.rotation[2] @ second.rotation[2], 1)))


def test_each_photograph_of_a_folder_gets_its_own_tilt_and_all_share_the_lens(tmp_path):
    (tmp_path / "in").mkdir()
    lens = Camera.from_circle((800, 800), radius=395, fov=196, projection="equisolid")
    truths = {"a": lens.oriented(20, 12, -8), "b": lens.oriented(-50, -6, 5)}
    for name, truth in truths.items():
        Image.fromarray(scenery.draw_courtyard(truth)).save(tmp_path / f"in/{name}.png")
    flags = "--calibrate", "--level", "--width", 256
    status, _, lines = run("convert", tmp_path / "in", "-o", tmp_path / "out", *flags)
    assert (status, "straight edges" in lines[0]) == (0, True)
    for name, truth in truths.items():
        camera = read(tmp_path / f"out/{name}.png").camera
        assert (camera.yaw, camera.origin.assumed) == (0, ("north",))
        assert camera.fov == pytest.approx(196, abs=2)
        assert degrees_between_zeniths(camera, truth) < min(0.3, camera.origin.uncertainty)


@pytest.mark.parametrize(
    ("name", "mount", "pitch"),
    [("pig_pen", "down", -90), ("ceiling_fair", "down", -90), ("up_facade", "up", 90),
     ("up_campus", "up", 90)],
)  # fmt: skip
def test_a_camera_that_looks_up_or_down_is_asked_for_its_mount(data, tmp_path, name, mount, pitch):
    command = "convert", data / f"daylight/{name}.jpg", "--level", "--width", 64, "-o"
    status, _, lines = run(*command, tmp_path / "a.png")
    assert f"--mount {mount}" in " ".join(lines)
    assert status == 1 or "up" in read(tmp_path / "a.png").origin.assumed
    assert run(*command, tmp_path / "b.png", "--mount", mount)[0] == 0
    camera = read(tmp_path / "b.png").camera
    assert 0 < abs(camera.pitch - pitch) < 10
    assert ("up" in camera.origin.measured, "given mount" in str(camera.origin)) == (True, True)


def test_a_finished_panorama_is_levelled_and_says_by_what(tmp_path):
    grid = Equirect(1400)
    write(tmp_path / "tilted.png", scenery.draw_courtyard(Turned(grid, 0, 9, -14)), grid)
    assert run("convert", tmp_path / "tilted.png", "-o", tmp_path / "out.png", "--level")[0] == 0
    result = read(tmp_path / "out.png")
    assert result.view == grid
    assert psnr(result.data, scenery.draw_courtyard(grid)) > 26
    assert "levelled by straight edges" in str(result.origin)


def test_a_mirrored_and_swapped_rig_is_levelled(tmp_path):
    pair = Rig.side_by_side([Camera.from_circle((600, 600), fov=200, yaw=y) for y in (0, 180)])
    truth = pair.oriented(0, 10, 7)
    halves = [
        Camera.from_circle((600, 600), fov=200).oriented(c.yaw, c.pitch, c.roll)
        for c in truth.cameras
    ]
    Image.fromarray(np.hstack([scenery.draw_courtyard(half) for half in halves])).save(
        tmp_path / "a.png"
    )
    pair.save(tmp_path / "a.fisheye.json")
    flags = "--level", "--swap", "--mirror", "--width", 64
    assert run("convert", tmp_path / "a.png", "-o", tmp_path / "out.png", *flags)[0] == 0
    rows, cols = (150, 300, 450, 200), (300, 120, 700, 1000)
    elevations = read(tmp_path / "out.png").camera.to_lonlat(rows, cols)[1]
    np.testing.assert_allclose(elevations, truth.to_lonlat(rows, cols)[1], atol=0.3)


def test_a_picture_without_edges_is_refused_and_a_lying_sphere_is_told(data, tmp_path):
    canopy, sphere = (
        data / "canopy/hemispher_chestnut_fce8.jpg",
        data / "sphere/gear360_sideways.jpg",
    )
    status, _, (line,) = run("convert", canopy, "-o", tmp_path / "a.jpg", "--level")
    assert (status, "which way is up" in line, (tmp_path / "a.jpg").exists()) == (1, True, False)
    lines = run("convert", sphere, "-o", tmp_path / "b.jpg", "--dual", "--width", 64)[2]
    assert any("lies on its side" in line for line in lines)
    assert "lies on its side" in " ".join(read(tmp_path / "b.jpg").origin.doubts)


def test_an_untagged_panorama_is_told_how_it_can_be_levelled(data, tmp_path):
    command = "convert", data / "buildings/garden_equirect.jpg", "-o", tmp_path / "a.jpg", "--level"
    status, _, (line,) = run(*command, "--width", 64)
    assert (status, line.endswith("use --from equirect")) == (1, True)
    status, _, (line,) = run(*command, "--width", 64, "--from", "equirect")
    assert (status, "turned upright" in line) == (0, True)


def test_a_file_of_a_dual_camera_that_holds_one_circle_is_one_lens():
    rows, cols = np.indices((200, 400))
    disc = (np.hypot(rows - 100, cols - 200) < 90) * (
        150 + 40 * np.sin(rows / 5) * np.cos(cols / 7)
    )
    camera = resolve(Options(), Picture(Stack.of(disc.astype(np.uint8), False), dual=True)).source
    assert (*camera.center, camera.radius) == pytest.approx((100, 200, 90), abs=1)
