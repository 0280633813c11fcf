from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from napari_fisheye import Camera, read
from napari_fisheye.analysis.keogram import Keogram
from napari_fisheye.io import Stack
from napari_fisheye.pipeline.keograms import save_keogram
from tests.commands import run

KNOWN = "--radius", 20, "--fov", 180
UP = *KNOWN, "--mount", "up", "--north", 0


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_ramp(name="ramp.tif"):
    """Each pixel holds its row."""
    tifffile.imwrite(name, np.repeat(np.arange(41.0)[:, None], 41, axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["k.fits", "k.tif", "k.png", "k.zarr"])
def test_themis_keeps_its_values_and_times(data, name):
    source = data / "themis/themis_gill.pgm.gz"
    circle = (
        "--center-x",
        124,
        "--center-y",
        128,
        "--radius",
        120,
        "--fov",
        180,
        "--mount",
        "up",
        "--north",
        0,
    )
    assert run("keogram", source, "-o", name, *circle, "--plot", "plot.png") == (0, "", [])
    night, result = read(source), read(name)
    assert (result.data.dtype, result.data.shape, result.view) == (np.uint16, (241, 20), None)
    np.testing.assert_array_equal(result.data[120], night.data[:, 128, 124])
    assert result.times == night.times
    assert result.site == pytest.approx(night.site)
    if name == "k.fits":
        with fits.open(name) as file:
            file.verify("exception")
            assert file["TIMES"].data["TIME"][0].startswith("2014-03-10T06:00:00.063")
            assert file["ANGLES"].data["ANGLE"][0] < -89
            np.testing.assert_array_equal(file[0].data[::-1], result.data)


def test_files_go_by_time_and_a_bad_one_is_left_out():
    for name, minute in (("a", 30), ("b", 10), ("c", 20)):
        Image.new("L", (41, 41), minute).save(f"{name}_20260131_22{minute}00.png")
    Path("b.png").write_bytes(b"not a picture")
    Image.new("RGB", (41, 41)).save("d.png")
    status, out, lines = run("keogram", ".", "-o", "out/k.tif", *UP)
    assert (status, out) == (1, "3 used, 2 failed\n")
    assert [line.split(":")[0] for line in lines] == ["b.png", "d.png"]
    result = read("out/k.tif")
    assert (result.data == [10, 20, 30]).all()
    assert [time.minute for time in result.times] == [10, 20, 30]
    assert result.capture.start.minute == 10


def test_files_may_differ_in_length_and_size():
    tifffile.imwrite("a.tif", np.full((5, 41, 41), 1, np.uint8))
    tifffile.imwrite("b.tif", np.full((40, 82, 82), 2, np.uint8))
    Camera.from_circle((41, 41), yaw=180, pitch=90).save("camera.fisheye.json")
    status, _, (line,) = run("keogram", "a.tif", "b.tif", "-o", "k.png")
    assert (status, "that of camera.fisheye.json" in line) == (0, True)
    assert (read("k.png").data == [1] * 5 + [2] * 40).all()


def test_without_a_mount_the_camera_looks_up_and_that_is_said():
    write_ramp()
    status, _, (line,) = run("keogram", "ramp.tif", "-o", "k.tif", *KNOWN)
    assert status == 0
    assert "only assumed: which way is up" in line
    np.testing.assert_allclose(read("k.tif").data[1:-1, 0], np.arange(1, 40), atol=0.5)
    assert run("keogram", "ramp.tif", "-o", "south.tif", *UP, "--azimuth", 180)[0] == 0
    np.testing.assert_allclose(read("south.tif").data, read("k.tif").data[::-1])


def test_a_camera_file_keeps_its_own_direction():
    write_ramp()
    Camera.from_circle((41, 41), yaw=180, pitch=60).save("ramp.fisheye.json")
    assert run("keogram", "ramp.tif", "-o", "k.tif")[::2] == (0, [])
    # It leans 30 degrees to the south, so a sixth of the line is hidden in the north.
    hidden = np.flatnonzero(np.isnan(line := read("k.tif").data[:, 0]))
    assert hidden.tolist() == [*range(round(len(line) / 6))]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("-o", "k.tif", "--mount", "forward"), 1, "looks up"),
        (("-o", "k.jpg"), 1, "cannot hold float64"),
        (("-o", "ramp.tif", "--overwrite"), 1, "never replaced"),
        (("-o", "k.mp4"), 2, "one image"),
        (("-o", "k.png", "--plot", "k.png"), 2, "different files"),
        (("-o", "k.tif", "--azimuth", "nan"), 2, "azimuth"),
    ],
)
def test_what_cannot_be_done_is_one_line(arguments, status, words):
    write_ramp()
    found, _, (line,) = run("keogram", "ramp.tif", *KNOWN, *arguments)
    assert found == status
    assert words in line
    assert [*Path().iterdir()] == [Path("ramp.tif")]


def test_corrected_values_are_floats_unless_the_format_has_none():
    Image.new("I;16", (41, 41), 500).save("sky.png")
    Image.new("I;16", (41, 41), 100).save("dark.png")
    for name, dtype in (("k.tif", np.float32), ("k.png", np.uint16)):
        assert run("keogram", "sky.png", "-o", name, *UP, "--dark", "dark.png")[::2] == (0, [])
        result = read(name)
        assert (result.data.dtype, result.corrections[0].dark) == (dtype, "dark.png")
        np.testing.assert_allclose(result.data, 400)


@pytest.mark.parametrize(("count", "is_kept"), [(1500, True), (2500, False)])
def test_a_jpeg_keeps_as_many_times_as_fit(count, is_kept):
    start = datetime(2026, 1, 31, microsecond=1, tzinfo=UTC)
    times = [start + timedelta(seconds=n) for n in range(count)]
    keogram = Keogram(Stack.of(np.zeros((3, count), np.uint8), False), list_times=times.copy)
    notes = save_keogram("k.jpg", keogram)
    assert (not notes, read("k.jpg").list_times is not None) == (is_kept, is_kept)
