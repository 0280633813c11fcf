"""The threshold auto, against canopies whose gaps are known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from benchmarks import sky_mask
from benchmarks.sky_mask import CAMERA, SIDE, compose, draw_gaps, encode, measure_gaps
from napari_fisheye import Camera, Corrections, compare, measure_frames, read
from tests.commands import run

KNOWN = "--radius", SIDE / 2, "--fov", 180, "--mount", "up", "--north", 0
RINGS = "--rings", "0,30,60"


def doubts_of(image, threshold, camera=CAMERA):
    return measure_frames(image, camera, rings=[0, 60], threshold=threshold)["doubts"][0]


@pytest.fixture(scope="module")
def broken_sky():
    """Dark blue with white clouds, in linear light."""
    cloud = np.clip(2 * sky_mask.draw_noise(np.random.default_rng(5), 50), 0, 1)[..., None]
    return (1 - cloud) * (0.05, 0.1, 0.28) + cloud * (1.2, 1.2, 1.25)


@pytest.fixture(scope="module")
def canopy(broken_sky):
    return compose(broken_sky, draw_gaps(0.3, 7), "sunlit leaves", 7)


@pytest.fixture
def photo(canopy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(encode(canopy[0])).save("a.png")
    return "a.png"


@pytest.mark.slow
def test_skies_that_it_was_not_tuned_on(data):
    skies = [sky_mask.cut_circle(data / name, circle) for name, circle in sky_mask.LEFT_OUT.items()]
    canopies = (0.15, "sunlit leaves"), (0.45, "shaded leaves")
    cases = [
        compose(sky, draw_gaps(share, 3), kind, 3) for sky in skies for share, kind in canopies
    ]
    errors = [abs(measure_gaps(encode(light)) / truth - 1) for light, truth in cases]
    assert (np.mean(errors) < 0.08, max(errors) < 0.2) == (True, True), errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "circle"),
    [
        ("canopy/hemispher_chestnut_fce8.jpg", (852, 1136, 754)),
        ("sunlight/gaplightr_forest.jpg", (728, 1092, 640)),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_even_sky_gives_what_otsu_gives_in_linear_light(data, name, circle):
    picture = read(data / name)
    camera = Camera.from_circle(picture.frame_shape, center=circle[:2], radius=circle[2], pitch=90)
    auto, otsu = (
        measure_frames(picture, camera, rings=[0, 75], threshold=name, linearize=name == "otsu")
        for name in ("auto", "otsu")
    )
    assert auto["gap_fraction"][0] == pytest.approx(otsu["gap_fraction"][0], abs=0.005)
    assert "does not suit" not in otsu["doubts"][0]


def test_otsu_on_a_broken_sky_says_what_auto_gives(canopy):
    photograph, truth = encode(canopy[0]), canopy[1]
    assert measure_gaps(photograph) == pytest.approx(truth, rel=0.08)
    assert measure_gaps(photograph, "otsu") != pytest.approx(truth, rel=0.1)
    (figure,) = re.findall(r"auto gives a gap fraction of ([\d.]+)", doubts_of(photograph, "otsu"))
    assert float(figure) == pytest.approx(measure_gaps(photograph), abs=0.0006)
    assert doubts_of(photograph, "auto") == ""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("threshold", ["otsu", "auto"])
def test_a_comparison_doubts_otsu_on_a_broken_sky(canopy, threshold):
    photograph = encode(canopy[0])
    table = compare(photograph, photograph, camera=CAMERA, rings=[0, 60], threshold=threshold)
    assert ("does not suit" in table["doubts"][0]) == (threshold == "otsu")


@pytest.mark.parametrize(
    ("share", "kind"), [(1, "shaded leaves"), (0, "shaded leaves"), (0, "sunlit leaves")]
)
def test_all_sky_or_all_leaves_is_not_split(broken_sky, share, kind):
    light, _ = compose(broken_sky, np.full((2 * SIDE, 2 * SIDE), bool(share)), kind, 1)
    assert measure_gaps(encode(light)) == pytest.approx(share, abs=0.005)


def test_deep_and_grey_pictures_work_and_say_what_they_lack(canopy):
    light, truth = canopy
    counts = (light * 5000).astype(np.uint16)
    assert measure_gaps(counts) == pytest.approx(truth, rel=0.08)
    assert "proportional to light" in doubts_of(counts, "auto")
    overcast, truth = compose(
        np.ones((2 * SIDE, 2 * SIDE, 3)), draw_gaps(0.3, 2), "shaded leaves", 2
    )
    grey = encode(overcast)[..., 1]
    assert (measure_gaps(grey), "without colours" in doubts_of(grey, "auto")) == (
        pytest.approx(truth, rel=0.08),
        True,
    )
    dull = np.random.default_rng(0).integers(900, 1100, CAMERA.shape, np.uint16)
    assert (np.isnan(measure_gaps(dull)), "cannot tell whether" in doubts_of(dull, "auto")) == (
        True,
        True,
    )


@pytest.mark.parametrize("white", [True, np.uint8(1), np.uint8(255), np.float32(1)])
def test_a_mask_stays_the_mask_that_it_is(white):
    northern_half = (np.indices(CAMERA.shape)[0] < SIDE / 2) * white
    assert measure_gaps(northern_half) == pytest.approx(0.5)


def test_overexposure_and_the_sun_are_doubted(canopy, broken_sky):
    assert "overexposed" in doubts_of(encode(canopy[0] * 40), "auto")
    distance = np.hypot(*np.indices(broken_sky.shape[:2]) - 300.0)[..., None]
    sunny = (0.1, 0.2, 0.5) + 9 * np.exp(-distance / 25)
    light, _ = compose(sunny, draw_gaps(0.45, 1), "shaded leaves", 1)
    assert ["sun seems to be in view" in doubts_of(encode(light), x) for x in ("auto", "otsu")] == [
        True
    ] * 2


def test_an_index_has_no_sky_level(photo):
    status, _, (line,) = run(
        "measure", photo, "-o", "t.csv", "--threshold", "auto", "--channel", "greenness"
    )
    assert (status, "use otsu" in line) == (2, True)
    assert (
        run("sunlight", photo, "-o", "t.csv", *KNOWN, "--site", 50, 8, "--channel", "greenness")[0]
        == 0
    )


def test_a_saved_mask_is_measured_again_to_the_same_numbers(photo):
    flags = *RINGS, "--sectors", 4, "--threshold", "auto"
    assert (
        run("measure", photo, "-o", "a.csv", *flags, *KNOWN[:-1], 30, "--save-mask", "m.png")[0]
        == 0
    )
    assert run("measure", "m.png", "-o", "m.csv", *flags)[::2] == (0, [])
    first, again = (
        pd.read_csv(name).loc[:, "ring_from":"clumping"].drop(columns="threshold")
        for name in ("a.csv", "m.csv")
    )
    pd.testing.assert_frame_equal(first, again)
    assert (np.unique(read("m.png").data).tolist(), read("m.png").view.roll) == ([0, 255], -30)


def test_a_survey_gets_a_mask_and_one_row_for_each_photograph(photo):
    Path("plot").mkdir()
    Path(photo).rename("plot/a.png")
    tifffile.imwrite("plot/b.tif", np.stack([read("plot/a.png").data] * 2))
    job = "measure", "plot", *KNOWN, *RINGS, "--sectors", 8, "--threshold", "auto"
    assert run(*job, "-o", "cells.csv")[0] == 0
    assert run(*job, "-o", "totals.csv", "--totals", "--save-mask", "plot/")[0] == 0
    cells, totals = pd.read_csv("cells.csv"), pd.read_csv("totals.csv")
    assert totals[["frame", "rings", "sectors"]].to_numpy().tolist() == [
        [0, 2, 8],
        [0, 2, 8],
        [1, 2, 8],
    ]
    assert totals["leaf_area_index"].tolist() == pytest.approx(
        cells["leaf_area_index"][::16].tolist()
    )
    assert (read("plot/a_mask.png").data.shape, read("plot/b_mask.tif").data.shape) == (
        CAMERA.shape,
        (2, *CAMERA.shape),
    )
    # The masks are no inputs of the next run, and are not replaced unasked.
    status, out, _ = run(*job, "-o", "again.csv", "--save-mask", "plot")
    assert (status, out, Path("again.csv").exists()) == (1, "0 measured, 2 failed\n", False)
    assert run(*job, "-o", "t.csv", "--save-mask", "one.png")[0] == 2


@pytest.mark.parametrize(
    "flags", ["--totals", "--save-mask m.png", "--threshold 9 --save-mask m.jpg"]
)
def test_what_has_no_mask_or_would_spoil_it_is_refused(photo, flags):
    assert run("measure", photo, "-o", "t.csv", *flags.split())[0] == 2


def test_a_skyline_needs_no_site_and_shows_a_mast(data, tmp_path):
    flags = "--north", 0, "--fov", 180, "--radius", 190, "--mount", "up"
    assert (
        run("sunlight", data / "wanted/skyline.png", "--skyline", tmp_path / "line.txt", *flags)[0]
        == 0
    )
    azimuths, altitudes = np.loadtxt(tmp_path / "line.txt").T
    assert azimuths.tolist() == list(range(360))
    assert altitudes[[0, 90, 202]] == pytest.approx([10, 30, 50], abs=0.5)
    assert [path.name for path in tmp_path.iterdir()] == ["line.txt"]


@pytest.mark.parametrize("flag", ["--skyline", "--horizon"])
@pytest.mark.parametrize("victim", ["a.png", "lens.json", "a.fisheye.json"])
def test_a_skyline_never_replaces_an_input(photo, flag, victim):
    for name in ("lens.json", "a.fisheye.json"):
        CAMERA.save(name)
    before = Path(victim).read_bytes()
    job = "sunlight", photo, "-o", "t.csv", "--site", 50, 8, "--camera", "lens.json", "--overwrite"
    assert (run(*job, flag, victim)[0], Path(victim).read_bytes()) == (1, before)


@pytest.mark.parametrize("hole", [3, 25, 40])
def test_a_flat_is_scaled_to_a_centre_that_is_masked(hole):
    camera, distance = Camera.from_circle((120, 120)), np.hypot(*np.indices((120, 120)) - 59.5)
    response = 1 - 0.4 * (distance / 60) ** 2
    flat = np.where(distance > hole, 3000 * response, 5)
    corrected = Corrections(flat=flat, mask=distance > hole)(100 * response, camera)
    assert corrected[(distance > hole) & (distance < 59)] == pytest.approx(100, rel=0.01)
