import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_fisheye import Camera, Lens, fit_camera
from tests.helpers import angles

BLANK = Camera.from_circle((900, 1200))


def points_of(camera, count, seed=0):
    generator = np.random.default_rng(seed)
    around = np.linspace(0, 2 * np.pi, count, endpoint=False) + generator.uniform(0, 0.5, count)
    out = camera.radius * generator.permutation(np.linspace(0.25, 0.93, count))
    pixels = camera.center + out[:, None] * np.column_stack([np.sin(around), np.cos(around)])
    return pixels, np.column_stack(camera.to_lonlat(*pixels.T))


def worst_pixels(fitted, truth):
    pixels, lonlat = points_of(truth, 200, seed=1)
    return np.hypot(*(np.column_stack(fitted.to_pixel(*lonlat.T)) - pixels).T).max()


@pytest.fixture(scope="module")
def dasc(data):
    return [fits.getdata(data / f"fits/PKR_DASC_0558_20150213_{name}.FIT") for name in ("Az", "El")]


def pixels_from_the_maps(camera, azimuth, elevation):
    valid = elevation > 0
    found = np.column_stack(camera.to_pixel(azimuth[valid], elevation[valid]))
    return np.hypot(*(found - np.argwhere(valid)).T).max()


@pytest.mark.slow
@settings(max_examples=20)
@given(
    angles,
    angles,
    angles,
    st.booleans(),
    st.floats(120, 240),
    st.floats(150, 600),
    st.integers(4, 9),
)
def test_any_pose_is_found_without_a_first_guess(yaw, pitch, roll, mirror, fov, radius, count):
    truth = Camera.from_circle(
        BLANK.shape,
        center=(400, 680),
        radius=radius,
        fov=fov,
        yaw=yaw,
        pitch=pitch,
        roll=roll,
        mirror=mirror,
    )
    fit = fit_camera(*points_of(truth, count), BLANK)
    assert fit.camera.mirror == mirror
    assert fit.residuals.max() < 1e-4
    assert worst_pixels(fit.camera, truth) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 12, 60])
def test_one_wrong_point_is_left_out_and_shows_in_the_residuals(count):
    truth = Camera.from_circle(BLANK.shape, center=(430, 640), radius=420, yaw=130, pitch=85)
    pixels, lonlat = points_of(truth, count)
    pixels += np.random.default_rng(2).normal(0, 0.2, pixels.shape)
    lonlat[3, 1] -= 15
    fit = fit_camera(pixels, lonlat, BLANK)
    assert np.flatnonzero(~fit.used).tolist() == [3]
    assert fit.residuals[3] == pytest.approx(15, abs=0.3)
    assert worst_pixels(fit.camera, truth) < 1
    assert fit.warnings[0] == f"Left out as wrong, 1 of {count}: point 3."
    assert len(fit.warnings) == (2 if count == 6 else 1)  # a few points leave the rim uncertain
    assert fit.origin.detail == f"{count - 1} points"


@pytest.mark.parametrize(
    "lens", [Lens("equisolid"), Lens.with_radial_terms("equidistant", (), (0.05, -0.02))]
)
def test_enough_points_give_the_radial_law(lens):
    truth = Camera.from_circle(BLANK.shape, radius=440, projection=lens, pitch=90, roll=20)
    assert worst_pixels(fit_camera(*points_of(truth, 20), BLANK).camera, truth) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_twelve_points_reproduce_the_dasc_maps(dasc, seed):
    azimuth, elevation = dasc
    pixels = np.random.default_rng(seed).permutation(np.argwhere(elevation > 0))[:12]
    lonlat = np.column_stack([azimuth[*pixels.T], elevation[*pixels.T]])
    camera = fit_camera(pixels, lonlat, Camera.from_circle(azimuth.shape)).camera
    assert camera.mirror
    assert pixels_from_the_maps(camera, *dasc) < 0.2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda pixels, lonlat: (pixels[:3], lonlat[:3]), "at least 4 different points, got 3"),
        (lambda pixels, lonlat: (pixels[[0, 1, 2, 2]], lonlat[[0, 1, 2, 2]]), "got 3"),
        (lambda pixels, lonlat: (pixels, lonlat[:4]), r"\(N, 2\)"),
        (lambda pixels, lonlat: (pixels, lonlat * [1, np.nan]), "point 0"),
        (lambda pixels, lonlat: (pixels, lonlat * [1, 0]), "great circle"),
    ],
)
def test_points_that_cannot_fix_a_camera_are_refused(change, words):
    with pytest.raises(ValueError, match=words):
        fit_camera(*change(*points_of(BLANK, 6)), BLANK)


@pytest.mark.slow
@pytest.mark.parametrize("squeeze", [0.5, 0.97, 1.33])
def test_pixels_that_are_not_square_are_found(squeeze):
    truth = Camera.from_circle(BLANK.shape, radius=(400, 400 * squeeze), pitch=80, mirror=True)
    lonlat = points_of(BLANK.oriented(0, 90, 0).with_field(150), 14)[1]
    fit = fit_camera(np.column_stack(truth.to_pixel(*lonlat.T)), lonlat, BLANK)
    assert fit.camera.focal == pytest.approx(truth.focal, abs=0.01)
    assert "not square" in fit.notes[0]
    assert fit.warnings == ()


@pytest.fixture(scope="module")
def sun(data):
    table = pd.read_csv(data / "sun/truth.csv")
    return table[["row", "col"]].to_numpy(), table[["azimuth", "elevation"]].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("part", [slice(None), slice(None, None, 6)])
def test_the_sun_of_one_day_holds_the_centre_and_says_so(sun, part):
    fit = fit_camera(sun[0][part], sun[1][part], Camera.from_circle((1920, 1920)))
    assert not fit.camera.mirror
    assert fit.camera.pitch > 88.8
    assert fit.camera.center == (959.5, 959.5)
    assert np.hypot(*(fit.predicted - fit.pixels).T).max() < 10
    assert "held at row 959.5, column 959.5" in fit.notes[0]
    assert "Add points" in fit.warnings[0]
    assert fit.origin.uncertainty > 5


@pytest.mark.slow
def test_a_short_arc_is_refused(sun):
    with pytest.raises(ValueError, match="mirrored camera fits as well"):
        fit_camera(sun[0][:6], sun[1][:6], Camera.from_circle((1920, 1920)))


@pytest.mark.slow
@pytest.mark.parametrize("mirror", [False, True])
def test_a_ring_of_one_elevation_does_not_turn_the_camera_over(mirror):
    truth = Camera.from_circle(BLANK.shape, projection="equisolid", pitch=90, mirror=mirror)
    lonlat = np.column_stack([np.arange(0, 360, 50), np.full(8, 40)])
    fit = fit_camera(np.column_stack(truth.to_pixel(*lonlat.T)), lonlat, BLANK)
    assert fit.camera.mirror == mirror
    assert fit.camera.pitch == pytest.approx(90, abs=0.01)
    assert "mirrored camera fits too" in fit.camera.origin.doubts[0]


@pytest.mark.slow
def test_a_poor_fit_warns_and_nonsense_is_refused():
    pixels, lonlat = points_of(BLANK, 50)
    generator = np.random.default_rng(0)
    fit = fit_camera(pixels + generator.normal(0, 5, pixels.shape), lonlat, BLANK)
    assert "The fit is poor" in fit.warnings[0]
    with pytest.raises(ValueError, match="no camera fits"):
        fit_camera(generator.permutation(pixels), lonlat, BLANK)


def test_a_calibrated_lens_keeps_its_law():
    lens = Lens("double_sphere", (-0.1, 0.58))
    truth = Camera.from_circle(BLANK.shape, radius=400, projection=lens, yaw=30)
    fit = fit_camera(*points_of(truth, 12), Camera.from_circle(BLANK.shape, projection=lens))
    assert fit.camera.lens == lens
    assert worst_pixels(fit.camera, truth) < 0.01
