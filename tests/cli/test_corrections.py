import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_fisheye import io
from napari_fisheye.io import Picture, Stack
from napari_fisheye.io.metadata.corrected import AppliedCorrections
from napari_fisheye.pipeline.camera.files import save_camera
from tests.commands import run
from tests.corrections import sensor
from tests.corrections.sensor import CAMERA, CIRCLE, DARK, FALLOFF, FLAT, INSIDE, LAW, SHAPE
from tests.pipeline.test_batch import cluster  # noqa: F401

UP = *CIRCLE, "--mount", "up", "--north", 0
BY_LAW = "--vignetting", "-0.25,0.02"


@pytest.fixture(autouse=True)
def night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("darks").mkdir()
    for number, offset in enumerate((-1, 0, 1, 0)):
        dark = (DARK + offset).astype(np.uint16)
        dark[40 + number, 60] = 50000
        fits.writeto(f"darks/{number}.fits", dark)
    tifffile.imwrite("flats.tif", np.rint([FLAT * 30000, FLAT * 20000]).astype(np.uint16))
    tifffile.imwrite("sky.tif", sensor.recorded(20000))
    Image.fromarray(sensor.COLS < 100).save("mask.png")


def photograph(name, light):
    grey = np.rint(255 * sensor.encoded(np.clip(light * FALLOFF * INSIDE, 0, 1))).astype(np.uint8)
    Image.fromarray(np.dstack([grey] * 3)).save(name)
    return np.dstack([grey] * 3)


@pytest.mark.parametrize("name", ["out.tif", "out.fits", "out.zarr", "out.exr"])
def test_a_uniform_sky_comes_out_uniform(tmp_path, name):
    flags = "--dark", tmp_path / "darks", "--flat", "flats.tif", *BY_LAW
    assert run("convert", "sky.tif", "-o", name, *UP, *flags) == (0, "", [])
    result = io.read(name)
    assert result.data.dtype == np.float32
    assert_allclose(result.data, 20000, rtol=0.001)
    assert result.corrections == (AppliedCorrections("darks", "flats.tif", LAW),)


def test_what_is_masked_is_nan():
    assert run("convert", "sky.tif", "-o", "out.tif", *UP, "--mask", "mask.png") == (0, "", [])
    result = io.read("out.tif")
    _, cols = result.camera.to_pixel(*result.view.to_lonlat(*np.indices(result.view.shape)))
    assert np.isnan(result.data[cols > 100]).all()
    assert np.isfinite(result.data[cols < 99]).all()


def test_a_colour_mosaic_is_corrected_like_its_dark():
    colours = np.tile([[3000, 2000], [2000, 1000]], (SHAPE[0] // 2, SHAPE[1] // 2))
    for name, values in (("bayer.fits", colours + DARK), ("dark.fits", DARK)):
        fits.writeto(name, values.astype(np.uint16), fits.Header({"BAYERPAT": "RGGB"}))
    assert run("convert", "bayer.fits", "-o", "out.tif", *UP, "--dark", "dark.fits")[0] == 0
    assert_allclose(io.read("out.tif").data / (3000, 2000, 1000), 1, atol=0.001)


@pytest.mark.parametrize("flag", ["--dark", "--flat", "--mask"])
def test_a_wrong_or_missing_frame_is_refused_by_name(flag):
    tifffile.imwrite("darks/5.tif", np.ones((60, 75), np.uint16))
    status, _, (line,) = run("convert", "sky.tif", "-o", "new/a.tif", flag, "darks")
    assert status == 1
    assert re.search(r"5\.tif: the .* is 75 x 60 pixels, but the image is 150 x 120", line)
    status, _, (line,) = run("convert", "darks", "-o", "new", flag, "lost.tif")
    assert status == 1
    assert re.search(r"lost\.tif: the .* does not exist", line)
    assert not Path("new").exists()


def test_a_calibration_frame_is_never_replaced():
    before = Path("darks/1.fits").read_bytes()
    result = run("convert", "sky.tif", "-o", "darks/1.fits", "--dark", "darks", "--overwrite")
    assert result[::2] == (1, ["darks/1.fits: this is an input, which is never replaced"])
    assert Path("darks/1.fits").read_bytes() == before


@pytest.mark.parametrize("text", ["strong", "0.1,,0.2", "nan", "0.1;0.2"])
def test_a_malformed_law_is_wrong_usage(text):
    status, _, lines = run("convert", "sky.tif", "-o", "out.tif", "--vignetting", text)
    assert status == 2
    assert "vignetting must be" in "".join(lines)


@pytest.mark.parametrize("name", ["out.png", "out.jpg", "out.mp4"])
def test_a_photograph_returns_to_srgb(name):
    photograph("in.png", 0.50289)
    flags = *CIRCLE, *BY_LAW, "--linearize", "--fill", 100
    assert run("convert", "in.png", "-o", name, *flags) == (0, "", [])
    result = io.read(name)
    assert (result.data.dtype, result.is_linear) == (np.uint8, False)
    assert result.corrections == (AppliedCorrections(vignetting=LAW, linearize=True),)
    assert_allclose(result.stack.read(0)[30:-30, 75:-75], 188, atol=2)
    assert_allclose(result.stack.read(0)[:, :20], 100, atol=2)


def test_linearizing_alone_averages_light_and_is_not_done_twice():
    Image.fromarray(255 * ((sensor.ROWS + sensor.COLS) % 2).astype(np.uint8)).save("in.png")
    for name, middle in (("out.png", 188), ("out.tif", 127.5)):
        assert run("convert", "in.png", "-o", name, *UP, "--width", 8, "--linearize")[2] == []
        assert_allclose(io.read(name).data, middle, atol=2)
    lines = run("convert", "out.tif", "-o", "again.tif", "--linearize")[2]
    assert "so they are not linearized" in lines[-1]
    assert_array_equal(io.read("again.tif").data, io.read("out.tif").data)


def test_correcting_photographs_without_linearizing_is_said_once():
    Path("day").mkdir()
    tifffile.imwrite("day/0.tif", sensor.recorded(100))
    for number in (1, 2, 3):
        photograph(f"day/{number}.png", 0.1)
    status, _, (line,) = run("convert", "day", "-o", "out", *UP, *BY_LAW)
    assert (status, "use the linearize option" in line) == (0, True)


def clipping(*more):
    frame = np.full(SHAPE, 200, np.uint8)
    frame[50, 70:73] = 3
    Image.fromarray(frame).save("in.png")
    tifffile.imwrite("in.tif", np.stack([frame] * 5), photometric="minisblack")
    flat = np.ones(SHAPE)
    flat[30, 70:72] = 0.5
    tifffile.imwrite("dark.tif", np.full(SHAPE, 10, np.uint8))
    tifffile.imwrite("flat.tif", flat)
    flags = *CIRCLE, "--to", "fisheye", "--interpolation", "nearest", *more
    for source, name, count in (("in.png", "out.png", 1), ("in.tif", "out.mp4", 5)):
        status, _, lines = run(
            "convert", source, "-o", name, "--dark", "dark.tif", "--flat", "flat.tif", *flags
        )
        assert status == 0
        assert lines[0] == (
            f"{name}: corrected values were clipped ({3 * count} below 0 and {2 * count} above "
            "255); a .tif would keep them"
        )
    assert set(np.unique(io.read("out.png").data)) == {0, 190, 255}


def test_clipping_is_reported():
    clipping()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_clipping_is_reported_from_a_cluster(cluster):  # noqa: F811
    clipping("--scheduler", cluster.scheduler.address)


def test_a_camera_files_law_applies_once_and_the_flag_wins():
    tifffile.imwrite("in.tif", (1000 * FALLOFF).astype(np.float32))
    save_camera(Path("in.fisheye.json"), CAMERA, [], LAW)

    def converted(source, name, *flags):
        assert run("convert", source, "-o", name, "--to", "fisheye", *flags)[::2] == (0, [])
        return io.read(name)

    once = converted("in.tif", "once.tif")
    assert_allclose(once.data[np.isfinite(once.data)], 1000, rtol=1e-5)
    assert np.nanmin(converted("in.tif", "off.tif", "--vignetting", 0).data) < 520
    assert converted("in.tif", "own.tif", "--vignetting", -0.1).corrections[0].vignetting == (-0.1,)
    save_camera(Path("square.fisheye.json"), once.view, [], LAW)
    twice = converted("once.tif", "twice.tif", "--camera", "square.fisheye.json")
    assert_allclose(twice.data[np.isfinite(twice.data)], 1000, rtol=1e-5)
    assert twice.corrections == once.corrections


def test_a_flat_beside_a_camera_files_law_is_doubted():
    save_camera(Path("sky.fisheye.json"), CAMERA, [], LAW)
    (line,) = run("convert", "sky.tif", "-o", "out.tif", "--flat", "flats.tif")[2]
    assert "set vignetting to 0" in line


@pytest.mark.slow
def test_a_video_is_corrected_on_its_way_to_a_video():
    io.write(
        "in.mp4", Picture(Stack.of(np.full((3, *SHAPE, 3), 120, np.uint8), True), camera=CAMERA)
    )
    tifffile.imwrite("dark.tif", np.full(SHAPE, 50, np.uint8))
    status, _, (line,) = run("convert", "in.mp4", "-o", "out.mp4", *UP, "--dark", "dark.tif")
    assert (status, "use the linearize option" in line) == (0, True)
    assert_allclose(io.read("out.mp4").stack.read(2), 70, atol=2)
