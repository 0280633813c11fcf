from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_fisheye import Camera, convert
from napari_fisheye.analysis.fit_plot import plot_fit
from napari_fisheye.calibration.detect import arcs
from napari_fisheye.calibration.detect.arcs import find_arcs
from napari_fisheye.calibration.fit.edges import fit_camera_to_edges, has_straight_edges
from napari_fisheye.calibration.fit.manhattan.main_axes import find_main_axes
from tests.calibration.rooms import published, room, worst_error
from tests.calibration.test_lines import error
from tests.helpers import read_image

SHAPE = 320, 320
GUESS = Camera.from_circle(SHAPE)
slow = pytest.mark.slow


def lens(**changes):
    return Camera.from_circle(SHAPE, **{"fov": 205, "yaw": 25, "pitch": 14, "roll": -6, **changes})


def posts(camera, longitudes):
    return [np.column_stack(camera.to_pixel(lon, np.linspace(-40, 50, 30))) for lon in longitudes]


def test_arcs_lie_on_a_circle_to_a_tenth_of_a_pixel():
    distance = np.hypot(*(np.indices((200, 200)) - np.reshape((98.3, 101.6), (2, 1, 1))))
    found = find_arcs(np.tanh(distance - 70), 10)
    assert len(found.pixels) >= 8
    assert np.hypot(*(found.pixels - (98.3, 101.6)).T) == pytest.approx(70, abs=0.1)


@slow
@pytest.mark.parametrize("projection", ["equisolid", "stereographic"])
def test_a_room_gives_the_lens_and_leaves_the_orientation(projection):
    truth = lens(projection=projection)
    fit = fit_camera_to_edges(room(truth), GUESS.oriented(10, 0, 0))
    assert error(fit.camera, truth) < 0.3
    assert worst_error(fit.camera, truth) < fit.origin.uncertainty < 3
    assert fit.camera.origin.assumed == ("up", "north")
    assert (fit.camera.yaw, fit.camera.pitch, fit.camera.roll) == (10, 0, 0)
    assert len(plot_fit(fit, None).axes[0].lines) == len(fit.edges) > 20


@slow
def test_frames_fit_together_and_a_repeated_or_blank_one_adds_nothing():
    first, other = room(lens()), room(lens(yaw=60, pitch=-30))
    fit = fit_camera_to_edges(np.stack([first, first, 0 * first, other]), GUESS)
    assert set(fit.edge_frames) == {0, 3}
    assert error(fit.camera, lens()) < 0.3


@slow
def test_traced_edges_add_to_the_found_ones_and_level_the_camera():
    truth = lens()
    bent = np.column_stack([np.linspace(60, 200, 30), 120 + 20 * np.sin(np.linspace(0, 6, 30))])
    lines = [bent, *posts(truth, (-20, 70))]
    fit = fit_camera_to_edges(room(truth), GUESS, lines=lines, vertical=[1, 2])
    assert (fit.camera.pitch, fit.camera.roll) == pytest.approx((14, -6), abs=0.3)
    assert fit.origin.assumed == ("north",)
    assert fit.warnings == ("These traced edges are not straight, and were left out: 0.",)


@slow
def test_traced_edges_suffice_where_none_are_found():
    truth = lens(yaw=0)
    fit = fit_camera_to_edges(np.zeros(SHAPE), GUESS, lines=posts(truth, (-70, -40, 30, 60)))
    assert fit.camera.fov == pytest.approx(205, abs=1)
    assert len(fit.edges) == 4


@pytest.mark.parametrize(
    "image",
    [np.zeros(SHAPE), np.full(SHAPE, np.nan), np.ones((2, 2)), GUESS.solid_angle() > 0],
    ids=["blank", "NaN", "tiny", "only a rim"],
)
def test_a_picture_without_edges_is_refused(image):
    assert not has_straight_edges(image, Camera.from_circle(image.shape))
    with pytest.raises(ValueError, match="too few straight edges"):
        fit_camera_to_edges(image)


@slow
def test_a_glance_tells_a_room_from_clouds():
    clouds = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 4)
    assert has_straight_edges(room(lens()), GUESS)
    assert not has_straight_edges(clouds, GUESS)


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"radius": (150, 120)},
        {"radius": (260, 300), "fov": 180},
        {"radius": 240, "fov": 105},
        {"radius": 190, "center": (135, 180), "mirror": True},
    ],
    ids=["oblong with a rim", "oblong without one", "narrow", "cut and mirrored"],
)
def test_an_unusual_camera_is_found_and_its_axes_are_the_worlds(changes):
    truth = lens(**changes)
    guess = Camera.from_circle(SHAPE, radius=190, mirror=True) if truth.mirror else None
    fit = fit_camera_to_edges(room(truth), guess)
    assert error(fit.camera, truth) < 0.5
    assert worst_error(fit.camera, truth) < fit.origin.uncertainty
    axes = find_main_axes(room(truth), truth.oriented(0, 0, 0))
    cosines = np.abs(axes.vectors @ truth.rotation.T @ truth.oriented(0, 0, 0).rotation).max(axis=1)
    assert (np.degrees(np.arccos(cosines.clip(0, 1))) < axes.errors).all()
    assert axes.errors.max() < 2.5


@slow
def test_a_wrong_first_circle_does_not_trap_the_fit():
    truth = lens()
    fit = fit_camera_to_edges(room(truth), Camera.from_circle(SHAPE, center=(160, 215), radius=230))
    assert error(fit.camera, truth) < 0.3


@slow
@pytest.mark.parametrize("corner", [60, 84])
def test_a_corner_that_is_not_square_does_not_bend_the_lens(corner):
    truth = lens()
    fit = fit_camera_to_edges(room(truth, corner=corner), GUESS)
    assert error(fit.camera, truth) < 0.4


@slow
def test_edges_that_are_marked_upright_never_turn_a_camera_far():
    truth = lens(pitch=5, roll=70)
    fit = fit_camera_to_edges(room(truth), GUESS, lines=posts(truth, (-20, 70)), vertical=[0, 1])
    assert (fit.camera.pitch, fit.camera.roll) == (0, 0)
    assert "up" in fit.origin.assumed
    assert "lean by 70°" in fit.warnings[-1]


@slow
def test_edges_that_only_run_side_by_side_are_refused():
    """Rings around a pole are nearly straight near its equator, as star trails are."""
    lat = np.nan_to_num(lens(pitch=40).to_lonlat(*np.indices(SHAPE))[1])
    with pytest.raises(ValueError, match="too few straight edges"):
        fit_camera_to_edges(np.sin(lat) * (GUESS.solid_angle() > 0))


@slow
@pytest.mark.parametrize("name", ["kitchen", "car", "facade"])
def test_a_real_picture_comes_close_to_its_published_camera(data, name):
    image, truth = published(data, name)
    fit = fit_camera_to_edges(image)
    assert error(fit.camera, truth) < min(1.5, fit.origin.uncertainty)


@slow
def test_a_picture_of_the_ground_through_oblong_pixels_is_doubted(data):
    fit = fit_camera_to_edges(published(data, "car")[0])
    assert fit.origin.uncertainty > 5
    assert "only roughly" in fit.warnings[-1]


@slow
def test_a_guessed_circle_that_the_edges_disprove_cuts_nothing_off(data):
    """The dark ceiling on the left of this picture passes for the surround of a circle."""
    camera = fit_camera_to_edges(read_image(data / "daylight/aria_b_right.jpg")).camera
    assert np.isfinite(camera.to_lonlat([130, 350], [2, 2])).all()


@slow
def test_a_transposed_picture_gives_the_transposed_camera(data):
    image = read_image(data / "daylight/aria_b_right.jpg")
    first, second = (fit_camera_to_edges(one).camera for one in (image, image.T))
    back = replace(second, shape=first.shape, center=second.center[::-1], focal=second.focal[::-1])
    assert error(back, first) < 0.3


@slow
@pytest.mark.parametrize(
    "name",
    ["dual/theta_front_hike.jpg", "buildings/street.png", "canopy/hemispher_downward_cropped.jpg",
     "daylight/trails.jpg", "daylight/forest.jpg", "daylight/open_sky.jpg"],
)  # fmt: skip
def test_a_real_picture_with_few_straight_edges_is_refused(data, name):
    with pytest.raises(ValueError, match="settle the lens"):
        fit_camera_to_edges(read_image(data / name))


@slow
def test_a_picture_that_is_calibrated_and_levelled_is_traced_once(monkeypatch):
    traced, trace = [], arcs._trace
    monkeypatch.setattr(arcs, "_trace", lambda grey: traced.append(grey.shape) or trace(grey))
    camera = convert(room(lens(yaw=31)), calibrate=True, level=True, mount="forward").camera
    assert camera.pitch == pytest.approx(14, abs=0.5)
    assert len(traced) == len(set(traced)) == 2  # at two sizes
