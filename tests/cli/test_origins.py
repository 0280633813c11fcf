"""What is assumed of a camera, and what the user has typed, reach every result."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from astropy.io import fits

from napari_fisheye import Camera, Equirect, fit_camera, load_camera, read, write
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.pipeline.observation import parse_site
from tests.commands import run

FIXTURES = Path(__file__).parents[1] / "fixtures"
UP = Camera.from_circle((64, 64), radius=30, yaw=180, pitch=90)
DISC = (np.random.default_rng(0).integers(150, 250, UP.shape) * (UP.solid_angle() > 0)).astype(
    np.uint16
)
CIRCLE = "--center-x", 31.5, "--center-y", 31.5, "--radius", 30
DOUBT = "The camera does not seem to look up."
TIMELESS = Origin("fit", "90 stars", 0.1, 80, ("up", "north"), (), 0.3, (DOUBT,))


@pytest.fixture(autouse=True)
def sky(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("sky.tif", DISC)


@pytest.mark.parametrize(
    ("flags", "assumed", "said"),
    [
        ((), ("lens", "up", "north"), "the field is only assumed"),
        (("--fov", 180), ("up", "north"), None),
        (("--fov", 180, "--mount", "up"), ("north",), "north is only assumed"),
        (("--mount", "up", "--north", 0), ("lens",), "the field is only assumed"),
        (("--lens", "nikon-fc-e8", "--mount", "up", "--north", 20), (), None),
        (("--fov", 180, "--pitch", 10, "--yaw", 30), (), None),
    ],
)
def test_what_the_user_states_is_not_assumed(flags, assumed, said):
    status, _, lines = run("convert", "sky.tif", "-o", "out.tif", *CIRCLE, *flags)
    assert (status, read("out.tif").camera.origin.assumed) == (0, assumed)
    assert [said in line for line in lines] == [True] * (said is not None)


@pytest.mark.parametrize("suffix", ["tif", "fits", "png", "zarr"])
def test_the_doubts_of_a_camera_file_pass_through_two_conversions(suffix):
    replace(UP, origin=TIMELESS).save("camera.fisheye.json")
    assert json.loads(Path("camera.fisheye.json").read_text())["origin"]["assumed"] == [
        "up",
        "north",
    ]
    named, doubt, assumed = run("convert", "sky.tif", "-o", f"a.{suffix}")[2]
    assert "that of camera.fisheye.json" in named
    assert ("not seem to look up" in doubt, "tilt is unknown" in assumed) == (True, True)
    assert run("convert", f"a.{suffix}", "-o", "b.tif", "--to", "cubemap")[0] == 0
    origin = read("b.tif").camera.origin
    assert (origin.assumed, origin.uncertainty, origin.doubts) == (("up", "north"), 0.3, (DOUBT,))


def test_a_fitted_camera_keeps_its_origin_in_python():
    lonlat = [(lon, lat) for lon in range(0, 360, 60) for lat in (10, 45, 75)]
    fit = fit_camera(np.column_stack(UP.to_pixel(*np.transpose(lonlat))), lonlat, UP)
    fit.camera.save("a.fisheye.json")
    write("a.tif", np.zeros((9, 36)), Equirect(36, lat=(0, 90)), camera=fit.camera)
    assert load_camera("a.fisheye.json").origin == read("a.tif").camera.origin == fit.origin
    assert fit.camera.limited(120).origin == fit.origin
    assert fit.camera.oriented(10, 80, 0).origin.uncertainty is None


def test_the_stored_origins_of_each_version():
    old = load_camera(FIXTURES / "version2/fitted.fisheye.json").origin
    assert (old.rms, old.assumed, old.uncertainty) == (0.05, None, None)
    assert load_camera(FIXTURES / "version3/fitted.fisheye.json").origin == TIMELESS
    assert read(FIXTURES / "version3/fitted.tif").camera.origin == TIMELESS


@pytest.mark.parametrize("wrong", ['"up"', '["tilt"]', "[1]"])
def test_a_damaged_list_of_assumptions_is_refused(wrong):
    document = json.loads((FIXTURES / "version3/fitted.fisheye.json").read_text())
    document["origin"]["assumed"] = json.loads(wrong)
    Path("a.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="assumed must be"):
        load_camera("a.json")


def test_a_typed_time_and_site_replace_those_of_the_files():
    Path("night").mkdir()
    for minute in (0, 7):
        cards = {"DATE-OBS": f"2020-05-01T03:0{minute}:00", "OBSLAT": 10.0, "OBSLONG": 20.0}
        fits.PrimaryHDU(DISC, fits.Header(cards)).writeto(f"night/{minute}.fits")
    typed = "--time", "2026-01-31T23:15:00+01:00", "--site", 31.5, -110.25, 2510, "--fov", 180
    times = [datetime(2026, 1, 31, 22, minute, tzinfo=UTC) for minute in (15, 22)]

    assert run("convert", "night", "-o", "out", *typed)[0] == 0
    assert run("convert", *typed, "night", "-o", "all.fits")[0] == 0
    assert run("measure", "night", "-o", "a.csv", "--rings", 1, *typed)[0] == 0
    assert read("out").times == read("all.fits").times == times
    assert read("out/7.fits").site == read("all.fits").site == (31.5, -110.25, 2510)
    assert "OBSLAT" not in fits.getheader("out/7.fits")
    assert pd.to_datetime(pd.read_csv("a.csv")["time"], utc=True).tolist() == times


def test_one_typed_time_is_not_given_to_every_file():
    tifffile.imwrite("sky_b.tif", DISC)
    _, _, lines = run(
        "convert", "sky*.tif", "-o", "out", "--time", "2026-01-31T22:15", "--fov", 180
    )
    assert (read("out/sky.tif").times[0].minute, read("out/sky_b.tif").times) == (15, None)
    assert ["is not used" in line for line in lines] == [True]


@pytest.mark.parametrize(
    ("text", "site"),
    [
        ("69.6, 18.9", (69.6, 18.9)),
        ("-33.9 151.2 58", (-33.9, 151.2, 58)),
        ("31.68878 N, 110.88456 W", (31.68878, -110.88456)),
        ("47° N, 11° E.", (47, 11)),
        ("110.5w; 31.5s, 2510 m", (-31.5, -110.5, 2510)),
        ("47°30'36\"N 11°15'E", (47.51, 11.25)),
    ],
)
def test_a_site_is_read_as_people_write_it(text, site):
    assert parse_site(text) == pytest.approx(site)


@pytest.mark.parametrize("text", ["69,6 18,9", "69.6", "-31 S, 110 W", "31 N, 110 S", "Tromsø"])
def test_an_ambiguous_site_is_refused(text):
    with pytest.raises(ValueError, match="the site"):
        parse_site(text)


def test_a_decimal_comma_in_the_vignetting_is_refused():
    status, _, (line,) = run("convert", "sky.tif", "-o", "out.tif", "--vignetting", "-0,2")
    assert (status, "decimal commas" in line) == (2, True)
