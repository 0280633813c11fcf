"""Each step from edges to a bound, against figures that are known on paper or by simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.transform import Rotation

from napari_fisheye import Camera
from napari_fisheye.calibration.fit.manhattan import error_bounds
from napari_fisheye.calibration.fit.manhattan.lens import (
    Center,
    KnownLens,
    ZernikeLens,
    make_prior,
)
from napari_fisheye.calibration.fit.manhattan.mixture import Mixture
from napari_fisheye.calibration.fit.manhattan.scene import Scene
from napari_fisheye.calibration.fit.manhattan.segments import Segments
from tests.calibration.test_lines import error

CAMERA = Camera.from_circle((1000, 1000))
LENS = ZernikeLens.from_camera(CAMERA, 500)
PRIOR = make_prior(LENS, [Center(CAMERA.center, 0.01, 1)])
AXES = Rotation.from_rotvec([0.3, 0.2, 0.6]).as_matrix()


def furniture(seed, turn, pieces=12, edges=9):
    """Exact edges of objects that lie all around, each turned at random by about `turn` degrees."""
    random, lines = np.random.default_rng(seed), []
    for place in random.normal(size=(pieces, 3)) * (1, 0, 1) + (0, 1, 0):
        axes = Rotation.from_rotvec(random.normal(0, math.radians(turn), 3)).apply(AXES)
        for number in range(edges):
            middle = place / np.linalg.norm(place) + random.normal(0, 0.05, 3)
            rays = middle + np.linspace(-0.15, 0.15, 12)[:, None] * axes[number % 3]
            lines.append(np.column_stack(CAMERA.pixels(tuple(rays.T))[:2]))
    return Segments.from_traces(lines, CAMERA)


def test_the_mixture_finds_a_mean_despite_an_outlier_and_knows_its_variance():
    values, each = np.array([0.0101, 0.0099] * 8 + [0.1]), np.arange(17)
    slopes, ones = sparse.csr_array(np.full((17, 1), 1000.0)), np.ones(17)
    cost = Mixture(1000 * (0.011 - values), slopes, each, ones, each, 0 * ones + 1e-4, ones)
    assert cost.minimize() == pytest.approx([-0.001], abs=1e-5)
    exact = replace(cost, errors=0 * values)
    # Student's law with three degrees of freedom has a curvature of 4 / 3 at its peak.
    assert exact.root[0, 0] ** 2 == pytest.approx(1e-6 * 3 / 4 / 17, rel=1e-3)


@pytest.mark.parametrize("projection", ["equidistant", "equisolid", "stereographic"])
def test_a_camera_survives_the_way_through_the_fitted_lens(projection):
    camera = Camera.from_circle((600, 900), radius=(400, 440), fov=190, projection=projection)
    back = ZernikeLens.from_camera(camera, math.sqrt(400 * 440)).camera(camera)
    assert error(back, camera) < 0.02
    assert back.fov == pytest.approx(190, abs=0.2)


@pytest.mark.parametrize(
    ("place", "sigma", "degrees"), [(0, 0.02, 1.645 * 1.8), (3, 0.03, 1.645 * 2.7), (3, 0, 0)]
)
def test_the_bound_is_the_worst_direction_nine_times_in_ten(place, sigma, degrees):
    """The centre and the field move a ray at 90 degrees by their own share of that angle.

    No lens is taken to be known to better than 1.2 degrees.
    """
    errors = np.zeros((4000, 7))
    errors[:, place] = np.random.default_rng(0).normal(0, sigma, 4000)
    estimate = error_bounds.Estimate(Scene(furniture(0, 0), LENS), errors)
    assert error_bounds.bound_lens(estimate, CAMERA) == pytest.approx(
        math.hypot(degrees, 1.2), rel=0.04
    )


def test_a_direction_is_bounded_by_its_own_two_unknowns():
    variances = np.zeros(13)
    variances[9:11] = math.radians(1) ** 2
    scene = Scene(furniture(0, 0), LENS, directions=AXES[None])
    bounds = [error_bounds.bound_direction(scene, np.diag(variances), n) for n in range(3)]
    assert bounds == pytest.approx([0.1, math.sqrt(-2 * math.log(0.1)), 0.1], rel=0.05)


@pytest.mark.parametrize(("chance", "share"), [(0.99, 0.5), (1e-9, 0)])
def test_the_errors_reach_another_minimum_as_often_as_it_is_right(chance, share):
    """The rival explains the same edges, shifted in the picture, under a prior of its own."""
    best = Scene(furniture(0, 0), LENS, PRIOR, AXES[None])
    lens = LENS.with_numbers([0], LENS.numbers[0] + 0.2)
    prior = make_prior(lens, [Center((599.5, 499.5), 0.01, 1)], chance=chance)
    shifted = replace(best.segments, pixels=best.segments.pixels + np.array([100, 0]))
    estimate = error_bounds.choose_likeliest([Scene(shifted, lens, prior, AXES[None]), best])
    assert estimate.scene is best
    assert np.mean(estimate.errors[:, 0] > 0.1) == pytest.approx(share, abs=0.05)


@pytest.mark.slow
def test_the_bound_follows_the_real_scatter_where_whole_objects_err_together():
    """Least squares alone takes each edge for new evidence, and would state far too little."""
    errors, bounds = [], []
    for seed in range(20):
        scene = Scene(furniture(seed, 1.0), KnownLens(LENS.unproject), None, AXES[None])
        scene = scene.refine(1, 0.5, 0).converge()
        errors.append(math.degrees(math.acos(min(abs(scene.directions[0, 0] @ AXES[0]), 1))))
        bounds.append(
            error_bounds.bound_direction(scene, error_bounds.estimate_covariance(scene), 0)
        )
    assert np.mean(np.less(errors, bounds)) >= 0.85
    assert np.median(bounds) < 2 * np.quantile(errors, 0.9)
