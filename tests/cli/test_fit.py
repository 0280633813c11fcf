"""The fit command, and convert --calibrate."""

import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_fisheye import Camera, load_camera, read
from tests.commands import run, write_discs
from tests.helpers import degrees_apart


def error_at_the_stars(camera, data, name):
    """The median degrees between the camera and the listed azimuths and elevations."""
    frames = json.loads((data / "stars/truth.json").read_text())
    stars = next(entry for key, entry in frames.items() if key.endswith(name))["stars"]
    found = camera.to_lonlat(*np.array([(star["row"], star["col"]) for star in stars]).T)
    listed = np.array([(star["az"], star["el"]) for star in stars]).T
    return np.nanmedian(degrees_apart(found, listed))


@pytest.mark.slow
def test_a_night_frame_is_fitted_plotted_and_then_used(data, tmp_path):
    path, saved = data / "stars/cloudynight_010.fits.bz2", tmp_path / "a.fisheye.json"
    status, out, _ = run("fit", path, "-o", saved, "--plot", tmp_path / "plot.png")
    assert (status, "stars, uncertainty" in out, len(out.splitlines())) == (0, True, 3)
    assert f"{load_camera(saved).origin.rms:.2g}° rms where fitted" in out.splitlines()[0]
    assert error_at_the_stars(load_camera(saved), data, path.name) < 0.1
    with Image.open(tmp_path / "plot.png") as plot:
        assert plot.size == (1560, 780)
    assert run("convert", path, "-o", tmp_path / "a.tif", "--camera", saved) == (0, "", [])
    status, _, lines = run("convert", path, "-o", tmp_path / "b.tif", "--calibrate")
    first, second = (read(tmp_path / name) for name in ("a.tif", "b.tif"))
    assert (status, first.camera, first.view.lon) == (0, second.camera, (0, 360))
    assert (first.origin.kind, second.origin.kind) == ("file", "fit")
    assert first.origin.rms == second.origin.rms < 0.1
    assert str(second.origin) in lines[0]


@pytest.mark.slow
def test_with_no_method_named_chessboards_are_found(data, tmp_path):
    status, out, _ = run("fit", data / "calib/boofcv/chessboard", "-o", tmp_path / "a.json")
    assert (status, "views of a chessboard" in out) == (0, True)
    assert load_camera(tmp_path / "a.json").center == pytest.approx((319.72, 319.18), abs=1)


@pytest.mark.slow
def test_the_sun_is_fitted_with_a_site(data, tmp_path):
    site = "--site", 53.99777, 9.56673
    assert run("fit", data / "sun", "--sun", *site, "-o", tmp_path / "a.json")[0] == 0
    camera = load_camera(tmp_path / "a.json")
    assert (camera.mirror, camera.pitch > 88) == (False, True)


@pytest.mark.slow
def test_maps_come_from_one_sky_map_or_two_images(data, tmp_path):
    images = [data / f"fits/PKR_DASC_0558_20150213_{name}.FIT" for name in ("Az", "El")]
    cases = ([data / "themis/themis_skymap_gako.sav"], (128.6, 124.15)), (images, (248.5, 243))
    for inputs, center in cases:
        assert run("fit", *inputs, "--maps", "-o", tmp_path / "a.json", "--overwrite")[0] == 0
        assert load_camera(tmp_path / "a.json").center == pytest.approx(center, abs=0.02)


def test_a_fitted_vignetting_is_kept_in_the_camera_file_and_applied(tmp_path):
    radians = np.hypot(*(np.indices((200, 200)) - 99.5)) / 100 * np.pi / 2
    tifffile.imwrite(path := tmp_path / "white.tif", 900 * (1 - 0.15 * radians**2).astype("f4"))
    saved = "-o", tmp_path / "camera.fisheye.json"
    assert run("fit", path, "--vignetting", "--radius", 100, "--fov", 180, *saved)[::2] == (0, [])
    run("convert", path, "-o", tmp_path / "even.tif", "--lon", -80, 80, "--lat", -80, 80)
    np.testing.assert_allclose(read(tmp_path / "even.tif").data, 900, rtol=0.002)


def test_points_come_from_a_table(tmp_path):
    (image,) = write_discs(tmp_path, 1)
    truth = Camera.from_circle((100, 130), center=(48, 70), radius=44, yaw=150, pitch=88)
    angles = np.array([(15, 20), (80, 55), (140, 30), (200, 70), (250, 15), (300, 45)], float)
    rows = np.column_stack([*truth.to_pixel(*angles.T), angles])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="y,x,az,el", comments="")
    assert run("fit", image, "--points", tmp_path / "a.csv", "-o", tmp_path / "a.json")[0] == 0
    found = load_camera(tmp_path / "a.json").to_lonlat(30, 60)
    assert degrees_apart(found, truth.to_lonlat(30, 60)) < 0.01


@pytest.mark.parametrize(
    "command", [["fit", "-o", "a.json"], ["convert", "--calibrate", "-o", "a.tif"]]
)
def test_a_picture_without_evidence_is_refused_and_nothing_is_written(
    tmp_path, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    (image,) = write_discs(tmp_path, 1)
    status, _, (line,) = run(*command, image)
    assert (status, "settles the camera" in line, list(tmp_path.iterdir())) == (1, True, [image])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--stars --sun", "exclude"), ("--chessboard 8", "COLSxROWS"),
        ("--time 2026-01-31", "time"), ("--fov 190", "--vignetting"),
        ("--site 100 0", "latitude"), ("--plot a.doc", ".png"),
    ],
)  # fmt: skip
def test_wrong_usage(flags, words):
    status, _, (line,) = run("fit", "a.tif", *flags.split())
    assert (status, words in line) == (2, True)
