"""The seam's fit, on real cameras and on units drawn from real panoramas."""

import numpy as np
import pytest
from skimage.registration import phase_cross_correlation

from napari_fisheye import Camera, Equirect, Rig, Warp, fit_rig, load_camera, to_equirect
from napari_fisheye.calibration.fit.seam import with_matched_gains
from tests.calibration.rigs import Unit, flat_ground, near_walls
from tests.helpers import degrees_apart, read_image

pytestmark = pytest.mark.slow

SMALL = Unit(200, side=300)
TRUE = Rig.side_by_side(
    [Camera.from_circle((300, 300), radius=144, fov=200, yaw=yaw) for yaw in (0, 180)]
)


@pytest.fixture(scope="module")
def garden(data):
    return read_image(data / "buildings/garden_equirect.jpg")[::2, ::2]


@pytest.fixture(scope="module")
def real(data):
    """Each shot's frame and rig."""
    names = {
        n: [f"sphere/fusion/front/GF0751{n}.JPG", f"sphere/fusion/back/GB0751{n}.JPG"]
        for n in (69, 71)
    }
    names["theta"] = [f"dual/theta_{side}_hike.jpg" for side in ("front", "back")]
    names["gear"] = ["sphere/gear360_sideways.jpg"]
    frames = {n: np.hstack([read_image(data / path) for path in names[n]]) for n in names}
    return {name: (frame, fit_rig(frame)) for name, frame in frames.items()}


def seam_as_equator(rig):
    return rig.oriented(0, 90, 0)


@pytest.mark.parametrize("shot", [69, 71, "theta", "gear"])
def test_scikit_image_finds_under_a_tenth_of_a_degree_along_a_real_seam(real, shot):
    frame, rig = real[shot]
    strip = Equirect(3600, lat=(-2, 2))
    front, back = (
        np.hsplit(to_equirect(frame[..., 1], camera, strip, interpolation="linear") * 1.0, 36)
        for camera in seam_as_equator(rig).cameras
    )
    window, shifts = np.outer(np.hanning(40), np.hanning(100)), []
    for pair in zip(front, back, strict=True):
        a, b = (np.gradient(patch, axis=1) * window for patch in pair)
        if not (a.any() and b.any()):
            continue
        shift, error, _ = phase_cross_correlation(a, b, upsample_factor=10, normalization=None)
        shifts += [abs(shift[1]) / 10] * int(error < 0.8)
    assert len(shifts) >= 10
    assert np.median(shifts) < 0.1
    assert rig.seam.refined
    assert rig.seam.shift == pytest.approx(np.median(shifts), abs=0.04)
    assert f"{rig.seam.shift:.2f}°" in rig.seam.message
    assert rig.origin.assumed == ("up", "north")


def test_two_shots_of_one_camera_give_one_rig(real):
    rigs = real[69][1], real[71][1]
    rows, cols = np.mgrid[0:3000:100, 0:6208:100]
    assert np.nanmax(degrees_apart(*(rig.to_lonlat(rows, cols) for rig in rigs))) < 0.3
    assert rigs[0].cameras[0].fov == pytest.approx(rigs[1].cameras[0].fov, abs=0.3)


def test_the_uncertainty_covers_the_published_lens_of_the_theta(real, data):
    rig, truth = real["theta"][1], load_camera(data / "dual/theta_front.yaml")
    lon, lat = np.mgrid[-80:81:10, -60:61:10]
    errors = degrees_apart(rig.cameras[0].to_lonlat(*truth.to_pixel(lon, lat)), (lon, lat))
    assert rig.origin.uncertainty / 3 < np.nanmax(errors) < rig.origin.uncertainty


@pytest.mark.parametrize("shot", [69, 71])
def test_no_band_shows_in_a_real_sky(real, shot):
    frame, rig = real[shot]

    def band(rig):
        """How far the sky leaves a parabola within 12 degrees of the seam, in counts."""
        sky = to_equirect(
            frame,
            seam_as_equator(rig),
            Equirect(480, 96, (120, 240), (-12, 12)),
            interpolation="linear",
        )
        profiles = sky.reshape(96, 12, 40, 3).mean(axis=2).reshape(96, -1)
        powers = np.vander(np.arange(96.0), 3)
        return np.abs(profiles - powers @ np.linalg.lstsq(powers, profiles)[0]).max()

    assert band(rig) < 2 < band(Rig(rig.cameras, rig.gains))


@pytest.mark.parametrize("step", [1, -1], ids=["upright", "upside down"])
def test_a_plain_sky_over_striped_paving_is_fitted_and_shows_no_band(data, step):
    frame = read_image(data / "sphere/plaza_small.jpg")[::step]
    rig = fit_rig(frame)
    assert rig.seam.refined
    assert rig.seam.shift < 0.05
    assert abs(rig.cameras[1].pitch) < 1  # the stripes would fit any tilt
    sphere = to_equirect(frame, rig, Equirect(360))[::step]
    sky = sphere[25:60].mean(axis=(0, 2))
    for seam in 90, 270:
        assert sky[seam] == pytest.approx(sky[[seam - 20, seam + 20]].mean(), rel=0.04)
    assert np.mean(sphere.max(axis=2) == 255) < 0.2


@pytest.mark.parametrize(("fov", "turn"), [(186, (0.3, 1, 0)), (229, (0, -90, 0))])
def test_any_field_and_any_roll_is_found(garden, fov, turn):
    unit = Unit(fov, turn)
    rig = fit_rig(unit.shoot(garden))
    assert unit.worst_error(rig) < min(0.1, rig.origin.uncertainty)
    assert rig.cameras[0].fov == pytest.approx(fov, abs=0.1)


def test_axes_that_are_off_the_rims_middles_close_the_seam(garden):
    unit = Unit(200, moves=((4, -3), (-3, -2)))
    rig = fit_rig(unit.shoot(garden))
    assert rig.seam.shift < 0.05
    assert unit.worst_error(rig) < min(0.3, rig.origin.uncertainty)


@pytest.mark.parametrize("nearness", [flat_ground, near_walls])
def test_far_things_set_the_field(data, nearness):
    """The mean parallax would make the field 0.3 and 1 degree too narrow."""
    unit = Unit(204, (1, 0.5, -1))
    rig = fit_rig(
        unit.shoot(read_image(data / "sphere/made/scene_untagged_equirect.jpg"), nearness)
    )
    assert rig.cameras[0].fov == pytest.approx(204, abs=0.1)
    assert unit.worst_error(rig) < 0.15


@pytest.mark.parametrize(("held", "fits"), [(201, True), (190, False)])
def test_a_held_field_is_kept_and_doubted_if_the_seam_shows_another(garden, held, fits):
    rig = fit_rig(Unit(200, (0, 2, 0)).shoot(garden), held, hold_fov=True)
    assert [camera.fov for camera in rig.cameras] == [held, held]
    assert abs(rig.cameras[1].roll) == pytest.approx(2, abs=0.05)
    assert (rig.seam.refined, rig.origin.kind == "fit") == (fits, fits)
    assert any("shows 200.0°" in doubt for doubt in rig.origin.doubts) != fits


def test_lenses_that_saw_different_things_are_no_fit(garden):
    unit = Unit(200)
    front, back = unit.shoot(garden)[:, :520], unit.shoot(garden, pose=(0, 0, 50))[:, 520:]
    rig = fit_rig((front, back))
    assert not rig.seam.refined
    assert np.isnan(rig.seam.shift)
    assert rig.origin.assumed == ("lens", "up", "north")
    assert (rig.origin.uncertainty, rig.origin.doubts) == (None, (rig.seam.message,))


@pytest.mark.parametrize("typed", [{}, {"fov": 180}])
def test_lenses_without_an_overlap_keep_180_degrees(data, typed):
    rig = fit_rig(read_image(data / "sphere/made/dual_exactly_180.png"), **typed)
    assert [(c.fov, c.yaw, c.pitch) for c in rig.cameras] == [(180, 0, 0), (180, 180, 0)]
    assert not rig.seam.refined
    assert ("lens" in rig.origin.assumed) != bool(typed)


def test_a_field_of_220_is_found(data):
    rig = fit_rig(read_image(data / "sphere/made/dual_220.jpg"))
    assert rig.cameras[0].fov == pytest.approx(220, abs=0.1)


@pytest.mark.parametrize(
    "name", ["sphere/made/front/GF001.JPG", "rendered/fov180.png", "buildings/kitchen.jpg"]
)
def test_one_circle_is_never_a_pair(data, name):
    with pytest.raises(ValueError, match="holds one circle"):
        fit_rig(read_image(data / name))


@pytest.mark.parametrize("power", [2, 4, 10])
def test_colour_and_falloff_are_undone(garden, power):
    def response(lens, out):
        return (1 - 0.3 * out**power) * np.array([(1, 1, 1), (0.75, 0.85, 0.95)])[lens]

    frame, grid = SMALL.shoot(garden, response=response), Equirect(360)
    rig = seam_as_equator(with_matched_gains(TRUE, frame[None]))
    truth = to_equirect(SMALL.shoot(garden), Rig(rig.cameras), grid, interpolation="linear")
    by_ring = to_equirect(frame, rig, grid, interpolation="linear").sum(axis=1) / truth.sum(axis=1)
    # Within 20 degrees of the seam. Farther in, a scene's own shades are mistaken for the lens's.
    np.testing.assert_allclose(by_ring[70:110] / by_ring[70:110].mean(), 1, atol=0.02)
    np.testing.assert_allclose(by_ring, 1, atol=0.1)
    np.testing.assert_allclose(by_ring / by_ring[:, 1:2], 1, atol=0.003)


def test_lenses_that_agree_are_left_as_they_are(garden):
    frame, grid = SMALL.shoot(garden), Equirect(360)
    found, plain = (
        to_equirect(frame, rig, grid) for rig in (with_matched_gains(TRUE, frame[None]), TRUE)
    )
    np.testing.assert_allclose(found, plain, rtol=0.01)


def test_a_white_sky_stays_white(garden):
    frame = SMALL.shoot(garden, response=lambda lens, _: 1.1 + lens * np.array([0.3, 0.1, 0]))
    frame = frame.clip(0, 255).astype(np.uint8)
    rig = with_matched_gains(TRUE, frame[None])
    assert rig.shading
    assert to_equirect(frame, rig, Equirect(200, lat=(70, 90))).min() >= 253


def test_a_fill_and_labels_are_not_shaded(garden):
    frame = SMALL.shoot(garden, response=lambda lens, out: 1 - 0.3 * out**4).astype(np.uint8)
    rig, view = with_matched_gains(TRUE, frame[None]), Camera.from_circle((80, 80), yaw=90)
    warp = Warp(rig, view, "linear", fill=100)
    assert (warp(frame)[~warp.footprint] == 100).all()
    np.testing.assert_array_equal(*(Warp(x, view, "nearest")(frame) for x in (rig, TRUE)))
