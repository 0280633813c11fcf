"""The arithmetic of uncertainties, against textbook distributions and repeated fits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from napari_fisheye import Camera, Equirect, fit_camera_to_maps
from napari_fisheye.calibration.fit.level import locate_zenith
from napari_fisheye.calibration.fit.model import BASIC, Model
from napari_fisheye.calibration.fit.solver import make_reprojection_errors, solve
from napari_fisheye.calibration.fit.uncertainty import (
    bound_error,
    estimate_uncertainty,
    sample_posterior,
    vary_camera,
)
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.zenith import Zenith
from tests.calibration.test_uncertainty import PLAIN, bound_mean, observe, turn

DEGREE = np.radians(1)
NORMAL, RAYLEIGH = stats.norm.ppf(0.95), stats.rayleigh.ppf(0.9)
PIXEL = 90 / 240  # degrees


@pytest.mark.parametrize(
    ("moves", "covariance", "expected"),
    [
        ([[[1, 0], [0, 0]]], [[4, 0], [0, 9]], 2 * NORMAL),
        ([[[1, 0], [0, 1]]], [[4, 0], [0, 4]], 2 * RAYLEIGH),
        ([[[1, 1, 2], [0, 0, 0]]], [[4, -5, 1], [-5, 9, -2], [1, -2, 1]], np.sqrt(3) * NORMAL),
        ([[[1, 0], [0, 0]], [[3, 0], [0, 0]]], [[1, 0], [0, 1]], 3 * NORMAL),
        ([[[0, 1e6], [0, 0]]], [[1e6, 0], [0, 1e-12]], NORMAL),
    ],
    ids=["along a line", "in a plane", "correlated", "the worse of two", "of unlike sizes"],
)
def test_the_bound_is_the_ninth_decile_of_the_worst_ray(moves, covariance, expected):
    def directions(change):
        return np.insert(np.dot(moves, change), 1, 1, axis=1)

    covariance = DEGREE**2 * np.array(covariance)
    assert bound_error(directions, covariance) == pytest.approx(expected, rel=0.04)


def test_samples_count_with_their_bias_and_nonsense_bounds_nothing():
    assert bound_error(turn, samples=DEGREE * np.linspace(10, 20, 101)[:, None]) == pytest.approx(
        19
    )
    assert bound_error(turn, np.array([[np.nan]])) == bound_error(turn, np.array([[1e6]])) == 180


@pytest.mark.parametrize("fov", [80, 180])
def test_an_error_of_scale_is_largest_at_the_rim(fov):
    directions = vary_camera(Model(PLAIN), ["spin", "scale"], fov)
    assert bound_error(directions, np.diag([0, 0.01**2])) == pytest.approx(
        NORMAL * 0.01 * fov / 2, rel=0.04
    )


def test_the_covariance_is_that_of_a_mean():
    pixels = PLAIN.center + np.random.default_rng(0).normal(0, 2, (50, 2))
    errors = make_reprojection_errors(pixels, np.tile([0.0, 1, 0], (50, 1)))
    solution, focal = solve(errors, Model(PLAIN), ["center"]), PLAIN.focal[0]
    variance = pixels.var(axis=0, ddof=1).mean() / 50 / focal**2
    np.testing.assert_allclose(solution.covariance() / variance, np.eye(2), atol=1e-4)
    assert solution.deviation("center") == pytest.approx(np.sqrt(2 * variance), rel=1e-4)
    assert solution.covariance(7)[0, 0] == pytest.approx(49 / 50 / focal**2, rel=1e-4)
    bound = RAYLEIGH * np.degrees(np.sqrt(variance))
    assert solution.uncertainty(30) == pytest.approx(bound / 1.8, rel=0.06)


@pytest.mark.parametrize(("prior", "spent"), [(0.002, 0), (1, 0), (1, 20)])
def test_the_posterior_of_a_mean_is_the_textbook_s(prior, spent):
    noise = np.tile([0.01, -0.01], 15)
    samples = sample_posterior(np.ones((30, 1)), noise + 0.004, [(1, [prior])], 1e-4, spent)
    # The exact posterior on a grid, with Jeffreys's prior for the size of the noise.
    means = np.linspace(-0.03, 0.03, 2001)
    squares = np.sum((noise[:, None] + 0.004 + means) ** 2, axis=0)
    weights = (squares / squares.min()) ** (-(31 - spent) / 2) * stats.norm.pdf(means, 0, prior)
    mean = np.average(means, weights=weights)
    spread = np.sqrt(np.average((means - mean) ** 2, weights=weights))
    assert (samples.mean(), samples.std()) == pytest.approx((mean, spread), rel=0.07)


def test_errors_that_follow_each_other_count_as_fewer():
    misses = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(0, 0.01, 4000))
    # The mean of such an autoregressive series has the error of its steps, over 1 - 0.6.
    expected = NORMAL * 0.01 / 0.4 / np.sqrt(len(misses))
    assert bound_mean(misses - misses.mean()) * DEGREE == pytest.approx(expected, rel=0.08)


def test_the_evidence_weighs_the_priors_and_the_noise_has_a_floor():
    priors = [(0.2, [1e-6]), (0.8, [1.0])]
    unseen = sample_posterior(np.zeros((4, 1)), np.zeros(4), priors, 0.01)
    assert np.mean(abs(unseen) > 1e-4) == pytest.approx(0.8, abs=0.01)
    seen = sample_posterior(np.ones((100, 1)), np.full(100, 0.5), priors, 0.01)
    assert (seen.mean(), seen.std()) == pytest.approx((-0.5, 0.001), rel=0.07)


@pytest.mark.slow
def test_under_loud_noise_the_bound_is_that_of_repeated_fits_with_its_margin():
    random, free = np.random.default_rng(0), ("tilt", "spin", "center", "scale", "bend")
    pixels = Model(PLAIN).field_samples(90)[::2]
    rays, misses, bounds = Model(PLAIN).unproject(pixels), [], []
    for _ in range(60):
        errors = make_reprojection_errors(pixels + random.normal(0, 12, pixels.shape), rays)
        solution = solve(errors, Model(PLAIN), free)
        misses.append(np.linalg.norm(solution.model.unproject(pixels) - rays, axis=1).max())
        if len(bounds) < 8:
            bounds.append(estimate_uncertainty(errors, solution))
    assert np.mean(bounds) == pytest.approx(1.4 * np.degrees(np.quantile(misses, 0.9)), rel=0.15)


@pytest.fixture(scope="module")
def inner():
    errors = observe(PLAIN, 40, count=200)
    return errors, solve(errors, Model(PLAIN), (*BASIC, "bend"))


def test_the_bound_covers_the_field_up_to_90_degrees_and_reaches_each_rival(inner):
    near, middle, whole, wide = (estimate_uncertainty(*inner, fov=f) for f in (80, 140, 180, 250))
    assert near < PIXEL < middle < whole / 1.5
    assert whole == wide
    rival = inner[1].model.with_change("spin", 20 * DEGREE)
    assert estimate_uncertainty(*inner, rivals=[rival]) == pytest.approx(20, abs=0.1)


def test_what_is_known_beforehand_moves_the_bound(inner):
    usual = estimate_uncertainty(*inner, fov=80)
    assert estimate_uncertainty(*inner, fov=80, noise=4) > 5 * usual
    assert estimate_uncertainty(*inner, fov=80, unevenness=10) > 1.2 * usual
    assert estimate_uncertainty(*inner, is_calibrated=True) < estimate_uncertainty(*inner) / 2
    held = inner[0], solve(inner[0], Model(PLAIN), BASIC)
    assert estimate_uncertainty(*held, is_calibrated=True) < estimate_uncertainty(*held) / 2


def test_a_point_that_was_left_out_does_not_count(inner):
    errors, solution = inner
    is_wrong = np.arange(200) == 7
    left_out = replace(solution, used=~is_wrong)
    bound = estimate_uncertainty(lambda m: errors(m) + 300 * is_wrong[:, None], left_out, fov=80)
    assert bound == pytest.approx(estimate_uncertainty(errors, left_out, fov=80))


def test_a_standard_error_of_scale_grows_with_the_reach(inner):
    solution = solve(inner[0], Model(PLAIN), ["scale"])
    expected = 30 * solution.deviation("scale")
    assert solution.uncertainty(30) == pytest.approx(expected, rel=0.15)


def test_at_a_fold_some_pixels_are_not_any_angle():
    folded = Camera.from_circle(PLAIN.shape, radius=240, projection="orthographic")
    errors = observe(folded, 60)
    bound = estimate_uncertainty(errors, solve(errors, Model(folded), BASIC))
    # Even ten pixels at the rim of this lens are only 17 degrees.
    assert 3 < bound < np.degrees(np.arccos(1 - 10 / 240))


@pytest.mark.slow
def test_the_bound_of_maps_covers_their_worst_pixel():
    lon, lat = Camera.from_circle((64, 64), pitch=90).to_lonlat(*np.indices((64, 64)))
    fit = fit_camera_to_maps(lon, lat - 0.3 * (np.indices((64, 64)).sum(axis=0) % 2))
    assert fit.origin.uncertainty >= 0.15


@pytest.mark.parametrize(
    ("lon", "lat", "expected"),
    [([0], [90], 1), ([0, 90], [0, 0], 1), ([0, 20], [0, 0], 1 / (2**0.5 * np.sin(10 * DEGREE))),
     ([0, 90, 180, 270], [2, -2, 2, -2], 4)],
)  # fmt: skip
def test_clicks_are_less_certain_when_they_are_close_or_scatter(lon, lat, expected):
    grid = Equirect(360)
    zenith = locate_zenith(grid, np.column_stack(grid.to_pixel(lon, lat)))
    assert zenith.uncertainty == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("status", "assumed", "before", "after"),
    [("measured", ("up",), 3, 5), ("measured", ("up",), None, 4), ("stated", ("up",), 3, 3),
     ("assumed", ("up",), 3, 3), ("measured", ("lens", "up"), None, None)],
)  # fmt: skip
def test_the_errors_of_the_lens_and_of_up_add_in_squares(status, assumed, before, after):
    origin = Origin("fit", "edges", assumed=assumed, uncertainty=before)
    levelled = origin.with_zenith(replace(Zenith(0, 80, 4), status=status))
    assert levelled.uncertainty == after
    assert "up" in getattr(levelled, status)


@pytest.mark.parametrize(("bound", "shown"), [(0.1201, "0.13"), (4.5, "4.5"), (10.1, "11")])
def test_a_bound_is_never_shown_smaller(bound, shown):
    assert f"uncertainty {shown}°" in str(Origin("fit", "stars", assumed=(), uncertainty=bound))
