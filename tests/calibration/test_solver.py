from dataclasses import replace

import numpy as np
import pytest

from napari_fisheye import Camera, Lens
from napari_fisheye.calibration.fit import CameraFit
from napari_fisheye.calibration.fit.model import BASIC, Model
from napari_fisheye.calibration.fit.solver import make_reprojection_errors, select_model, solve

START = Camera.from_circle((600, 600), pitch=90, yaw=180, mirror=True)


def evidence(camera, count=80, noise=0.0, seed=0):
    generator = np.random.default_rng(seed)
    pixels = generator.uniform(110, 490, (count, 2))
    rays = np.column_stack(camera.rays(*pixels.T))
    return pixels + generator.normal(0, noise, pixels.shape), rays


def test_a_model_maps_as_the_camera_that_it_makes():
    model = Model(replace(START, skew=(1, 2)), changes=np.linspace(0.004, -0.003, 15))
    pixels, rays = evidence(model.camera())
    assert model.project(rays) == pytest.approx(pixels, abs=1e-6)
    assert model.unproject(pixels) == pytest.approx(rays, abs=1e-9)
    assert Model(START).camera(START.fov) == START


@pytest.mark.parametrize(
    ("bend", "law"), [(-1 / 24, "equisolid"), (-1 / 6, "orthographic"), (1 / 12, "stereographic")]
)
def test_one_number_bends_through_the_classic_laws(bend, law):
    angles = np.radians([20, 50, 80])
    bent = Model(START).with_change("bend", bend).lens
    assert bent.radius(angles) == pytest.approx(Lens(law).radius(angles), abs=6e-4)


def test_parameters_that_are_not_named_are_held():
    truth = replace(START, center=(303, 298), roll=20, pitch=88)
    camera = solve(
        make_reprojection_errors(*evidence(truth)), Model(START), ["scale", "spin"]
    ).model.camera()
    assert (camera.center, camera.pitch) == (START.center, pytest.approx(90))
    assert camera.roll == pytest.approx(20, abs=0.5)


def test_a_robust_solve_shows_the_wrong_points():
    pixels, rays = evidence(replace(START, roll=10), noise=0.2)
    pixels[:8] += 40
    solution = solve(make_reprojection_errors(pixels, rays), Model(START), BASIC, robust=1.0)
    assert np.flatnonzero(~solution.inliers()).tolist() == list(range(8))


@pytest.mark.parametrize(
    ("change", "called_for"),
    [
        ({}, set()),
        ({"focal": (190, 195)}, {"aspect"}),
        ({"lens": Lens.with_radial_terms("equidistant", (), [-0.03])}, {"k1"}),
    ],
)
def test_only_what_the_evidence_calls_for_is_freed(change, called_for):
    errors = make_reprojection_errors(*evidence(replace(START, **change), noise=0.2))
    best = select_model(errors, Model(START), BASIC, ["k1", "k2", "aspect", "tangential"])
    assert set(best.free) - set(BASIC) == called_for


@pytest.mark.parametrize("groups", [None, np.arange(80) % 4])
def test_unknowns_of_the_evidence_are_solved_for(groups):
    pixels, rays = evidence(START)
    shifts, owners = np.arange(8.0).reshape(4, 2), np.arange(80) % 4

    def errors(model):
        return model.project(rays) + model.extra[owners] - (pixels + shifts[owners])

    solution = solve(errors, Model(START, np.zeros((4, 2))), ["scale"], groups=groups)
    assert solution.model.extra == pytest.approx(shifts, abs=1e-5)


def test_the_uncertainty_is_the_scatter_of_repeated_fits():
    fits = [
        solve(
            make_reprojection_errors(*evidence(START, noise=0.5, seed=seed)), Model(START), ["spin"]
        )
        for seed in range(60)
    ]
    scatter = np.degrees(np.std([fit.model.change("spin") for fit in fits]))
    assert np.mean([fit.uncertainty(90) for fit in fits]) == pytest.approx(scatter, rel=0.25)


def test_one_ring_of_points_cannot_settle_both_scale_and_law():
    around = np.linspace(0, 6, 20)
    pixels = START.center + 150 * np.column_stack([np.sin(around), np.cos(around)])
    errors = make_reprojection_errors(pixels, np.column_stack(START.rays(*pixels.T)))
    assert solve(errors, Model(START), ["scale"]).uncertainty(80) < 0.1
    assert solve(errors, Model(START), ["scale", "k1"]).uncertainty(80) >= 100


def test_a_result_reports_the_error_and_reach_of_the_used_points():
    camera = Camera.from_circle((181, 181), radius=90)  # one degree for each pixel
    pixels = np.array([[90.0, 90], [90, 133], [90, 170]])
    rays = np.array([[0, 1, 0], [0.5**0.5, 0.5**0.5, 0], [1, 0, 0]])
    fit = CameraFit.from_matches(camera, pixels, rays, np.array([True, True, False]), "2 points")
    assert fit.residuals == pytest.approx([0, 2, 10])
    assert (fit.origin.rms, fit.origin.reach) == pytest.approx((2**0.5, 43))
    assert fit.predicted[:, 1] == pytest.approx([90, 135, 180])
