"""The bound on a fit's error, against the true errors of cameras that it was not told."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from napari_fisheye import Camera, Lens, load_camera
from napari_fisheye.calibration.circle import Circle
from napari_fisheye.calibration.fit import CameraFit, rim
from napari_fisheye.calibration.fit.model import BASIC, Model
from napari_fisheye.calibration.fit.solver import make_reprojection_errors, solve
from napari_fisheye.calibration.fit.uncertainty import (
    bound_error,
    estimate_uncertainty,
    sample_posterior,
)
from napari_fisheye.calibration.presets import PRESETS
from tests.calibration.boards import worst_degrees

PLAIN = Camera.from_circle((500, 500), radius=240)


def observe(truth, reach, count=100, noise=0.2):
    random = np.random.default_rng(0)
    out = truth.limited(2 * reach).radius * np.sqrt(random.uniform(size=count))
    around = random.uniform(0, 2 * np.pi, count)
    pixels = truth.center + out[:, None] * np.column_stack([np.sin(around), np.cos(around)])
    rays = np.column_stack(truth.rays(*pixels.T))
    return make_reprojection_errors(pixels + random.normal(0, noise, pixels.shape), rays)


def turn(change):
    return np.array([[np.sin(change[0]), np.cos(change[0]), 0]])


def bound_mean(misses):
    samples = sample_posterior(np.ones((len(misses), 1)), misses, [(1.0, np.ones(1))], 1e-4)
    return bound_error(turn, samples=samples)


@pytest.mark.parametrize("count", [6, 400])
def test_the_bound_on_a_mean_is_that_of_students_t(count):
    misses = np.random.default_rng(1).normal(0, 0.01, count)
    misses -= misses.mean()
    bound = bound_mean(misses)
    expected = stats.t.ppf(0.95, count - 1) * stats.sem(misses)
    assert np.radians(bound) == pytest.approx(expected, rel=0.2)


def test_measuring_each_point_again_and_again_proves_no_more():
    misses = np.random.default_rng(1).normal(0, 0.01, 100)
    misses -= misses.mean()
    assert bound_mean(np.repeat(misses, 8)) > 0.9 * bound_mean(misses)


@pytest.mark.parametrize("free", [BASIC, (*BASIC, "bend")])
def test_the_bound_holds_beyond_the_evidence_and_shrinks_with_its_reach(free):
    lens = Lens.with_radial_terms("equidistant", (), (-0.01, -0.004))
    truth, bounds = Camera.from_circle(PLAIN.shape, radius=240, projection=lens), []
    for reach in (35, 60, 88):
        errors = observe(truth, reach)
        solution = solve(errors, Model(PLAIN), free)
        bounds.append(estimate_uncertainty(errors, solution))
        error = worst_degrees(solution.model.camera(), truth, 90)
        assert 0.95 * error < bounds[-1] < 6 * error
    assert bounds == sorted(bounds, reverse=True)


def test_the_evidences_own_unknowns_take_their_share():
    owners, known = np.arange(100) % 4, observe(PLAIN, 88)

    def errors(model):
        return known(model) + model.extra[owners]

    # A shift of each group is all but a shift of the centre.
    loose = solve(errors, Model(PLAIN, np.zeros((4, 2))), ["scale"], groups=owners)
    bound = estimate_uncertainty(errors, loose, groups=owners)
    assert bound == pytest.approx(estimate_uncertainty(errors, loose), rel=0.1)
    assert bound > 3 * estimate_uncertainty(known, solve(known, Model(PLAIN), ["scale"]))


def test_a_law_that_folds_inside_the_rim_is_carried_out_to_it():
    lens = Lens.with_radial_terms("equidistant", (), (-0.18, 0.019))
    truth = Camera.from_circle(PLAIN.shape, radius=240, projection=lens)
    errors, pixels = observe(truth, 45), rim.trace_circle(Circle(truth.center, 240, True), 1)
    folded = solve(errors, Model(PLAIN), (*BASIC, "bend"))
    assert folded.model.camera().radius < 232
    extended = rim.extend_to_rim(errors, folded, pixels)
    assert rim.find_rim_angle(extended.model, pixels) == pytest.approx(90, abs=0.5)
    assert worst_degrees(extended.model.camera(), truth, 90) < 1
    too_wide = rim.trace_circle(Circle(truth.center, 400, True), 1)
    whole = solve(errors := observe(truth, 85), folded.model, (*BASIC, "bend", "k2"))
    assert rim.extend_to_rim(errors, whole, too_wide).cost < 1.2 * whole.cost


def test_a_saved_camera_keeps_the_doubts_of_its_fit(tmp_path):
    pixels, rays = np.array([PLAIN.center]), np.array([[0.0, 1, 0]])
    fit = CameraFit.from_matches(
        PLAIN, pixels, rays, np.ones(1, bool), "a point", uncertainty=2.5, assumed=("up",)
    )
    replace(replace(fit, warnings=("Old.",)), warnings=("New.",)).camera.save(tmp_path / "a.json")
    origin = load_camera(tmp_path / "a.json").origin
    assert (origin.uncertainty, origin.assumed, origin.doubts) == (2.5, ("up",), ("New.",))


@pytest.mark.slow
def test_with_points_to_40_degrees_the_bound_is_near_the_errors_of_real_lenses():
    ratios = []
    for name, preset in PRESETS.items():
        if "hemisfer" not in name:
            truth = Camera.from_circle((1000, 1000), radius=480, projection=preset.lens)
            errors = observe(truth, 40, count=200, noise=0.3)
            solution = solve(errors, Model(PLAIN.resized(truth.shape)), (*BASIC, "bend"))
            error = worst_degrees(solution.model.camera(), truth, 90)
            ratios.append(estimate_uncertainty(errors, solution) / error)
    assert min(ratios) > 1
    assert np.median(ratios) < 5
