"""The factory calibration in a GoPro Fusion's JPEGs."""

import subprocess

import numpy as np
import pytest
from PIL import Image

from napari_fisheye import io, load_camera
from napari_fisheye.io.metadata import gopro
from tests.commands import run

FRONT, BACK = "sphere/fusion/front/GF075169.JPG", "sphere/fusion/back/GB075169.JPG"
SHAPE = 3000, 3104


@pytest.fixture(scope="module")
def segments(data):
    with Image.open(data / FRONT) as image:
        return dict(image.applist)


@pytest.mark.parametrize(("name", "entry"), [(FRONT, 1), (BACK, 0)])
def test_each_file_gets_the_law_that_exiftool_lists_for_its_lens(data, tool, name, entry):
    command = [tool("exiftool"), "-u", "-a", "-s3", "-GoPro_POLY", data / name]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    (lens,) = io.read(data / name).factory_lenses
    lens, angles = lens.oriented(0, 0, 0), np.array([10, 45, 90])
    expected = np.polyval([*map(float, lines[entry].split()[::-1]), 0], np.radians(angles))
    np.testing.assert_allclose(lens.to_pixel(angles, 0)[1] - lens.center[1], expected)


def test_a_resized_copy_keeps_the_lens_and_a_cropped_one_does_not(segments):
    (whole,), (half,), cropped = (
        gopro.read_lenses(segments.items(), shape) for shape in (SHAPE, (1500, 1552), (3000, 3000))
    )
    assert (half.radius, cropped) == (pytest.approx(whole.radius / 2), ())


def test_without_exif_the_lens_is_not_guessed(segments):
    assert gopro.read_lenses([("APP6", segments["APP6"])], SHAPE) == ()


def test_damaged_data_gives_no_lens_or_one_that_fills_the_frame(segments):
    block, random, counts = segments["APP6"], np.random.default_rng(0), [0, 0]
    for trial in range(200):
        damaged = np.frombuffer(block, np.uint8).copy()
        damaged[random.integers(6, len(block), 8)] = random.integers(0, 256, 8)
        damaged = damaged[: 6 * trial] if trial % 4 == 0 else damaged
        lenses = gopro.read_lenses({**segments, "APP6": damaged.tobytes()}.items(), SHAPE)
        assert all(lens.radius == pytest.approx(1516, rel=0.05) for lens in lenses)
        counts[len(lenses)] += 1
    assert min(counts) > 20


def detect(data, folder, *names, flags=""):
    path = folder / "camera.fisheye.json"
    status, _, lines = run("detect", *(data / name for name in names), "-o", path, *flags.split())
    assert status == 0, lines
    return load_camera(path), " ".join(lines)


@pytest.mark.slow
def test_one_lens_alone_uses_it_and_looks_ahead(data, tmp_path):
    camera, _ = detect(data, tmp_path, BACK)
    assert (camera.yaw, camera.roll, camera.origin.assumed) == (0, 0, ("up", "north"))
    assert "factory calibration" in camera.origin.detail
    assert camera.focal[0] == pytest.approx(1103.85, abs=0.01)


@pytest.mark.slow
def test_the_factory_s_lenses_close_the_seam(data, tmp_path):
    rig, said = detect(data, tmp_path, FRONT, BACK, flags="--dual")
    assert "the seam fits to 0.0" in said
    assert [camera.focal[0] for camera in rig.cameras] == pytest.approx(
        [1096.75, 1103.85], abs=0.01
    )
    assert rig.cameras[1].roll == pytest.approx(
        io.read(data / BACK).factory_lenses[0].roll, abs=0.05
    )
    assert (rig.origin.measured, rig.origin.doubts) == (("lens",), ())
    assert rig.origin.uncertainty < 1.5


@pytest.mark.slow
def test_a_stated_law_wins(data, tmp_path):
    rig, _ = detect(data, tmp_path, FRONT, BACK, flags="--dual --projection equisolid")
    assert rig.cameras[0].projection == "equisolid"
