import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_fisheye import Camera, Equirect, Rig, Warp, read
from napari_fisheye.calibration.detect.daylight import find_sky
from napari_fisheye.calibration.fit.level import Zenith, choose_vertical, level_view, locate_zenith
from napari_fisheye.calibration.fit.manhattan.main_axes import MainAxes
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.calibration.fit.zenith import find_zenith
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.turned import Turned
from tests.calibration.rooms import room
from tests.helpers import read_image

CAMERA = Camera.from_circle((300, 300), fov=195)
RIG = Rig.side_by_side([CAMERA, CAMERA.oriented(180, 0, 0)])
GRID = Equirect(600)
slow = pytest.mark.slow


def turned(view, *angles):
    return Turned(view, *angles) if isinstance(view, Equirect) else view.oriented(*angles)


def angles_of(view):
    front = view.cameras[0] if isinstance(view, Rig) else view
    return front.yaw, front.pitch, front.roll


@slow
@pytest.mark.parametrize("view", [CAMERA, RIG, GRID], ids=["lens", "rig", "panorama"])
def test_a_tilted_room_is_stood_upright_with_its_heading_kept(view):
    zenith = find_zenith(room(turned(view, 25, 14, -9)), view)
    assert angles_of(level_view(view, zenith)) == pytest.approx((0, 14, -9), abs=0.2)
    assert zenith.uncertainty < 1
    (doubt,) = zenith.doubts
    assert (zenith.status, "--mount down" in doubt) == ("assumed", view is not GRID)


@pytest.mark.parametrize(
    ("assumed", "support", "expected"),
    [((), (50, 50, 50), 1), (("lens",), (50, 50, 50), np.hypot(1, 2.5)),
     ((), (50, 20, 0), np.hypot(1, 4)), ((), (50, 40, 0), 1)],
    ids=["exact", "a guessed lens", "a track, which may slope", "a floor"],
)  # fmt: skip
def test_what_the_edges_cannot_show_adds_to_their_error(monkeypatch, assumed, support, expected):
    axes = MainAxes(np.eye(3), np.array(support), np.array([3.0, 2.0, 1.0]), 0)
    monkeypatch.setattr("napari_fisheye.calibration.fit.zenith.find_main_axes", lambda *_: axes)
    view = replace(CAMERA, origin=Origin("given", "a lens", assumed=assumed))
    assert find_zenith(np.zeros(view.shape), view).uncertainty == pytest.approx(expected)


def choose(truth, view, image=None):
    """Up for exact axes, and its degrees from the truth. `view` is what is believed of `truth`."""
    axes = Rotation.from_euler("z", 30, degrees=True).as_matrix() @ truth.rotation @ view.rotation.T
    sky = None if image is None else find_sky(image, view)
    zenith = choose_vertical(axes, np.array([1.0, 2.0, 3.0]), view, sky)
    return zenith, degrees_between(zenith.ray, axes[2])


@pytest.mark.parametrize(
    ("pitch", "believed", "status", "error"),
    [(-85, 0, "assumed", 90), (-85, -90, "measured", 0), (80, 90, "measured", 0),
     (50, 90, "assumed", 0), (10, 0, "assumed", 0)],
)  # fmt: skip
def test_up_is_measured_only_near_a_given_mount(pitch, believed, status, error):
    zenith, off = choose(CAMERA.oriented(0, pitch, 0), CAMERA.oriented(0, believed, 0))
    assert (zenith.status, bool(zenith.doubts)) == (status, status == "assumed")
    assert off == pytest.approx(error, abs=1e-6)
    assert (zenith.uncertainty == 3) == (error == 0)


def test_a_mount_that_was_only_assumed_is_no_evidence():
    origin = Origin("detected", "a circle", assumed=("up", "north"), uncertainty=1)
    view = replace(CAMERA.oriented(180, 90, 0), origin=origin)
    level = level_view(view, choose(CAMERA.oriented(180, 85, 0), view)[0]).origin
    assert (level.assumed, level.uncertainty, len(level.doubts)) == (("up", "north"), 1, 1)


def test_the_sky_may_roll_a_given_mount_and_only_doubts_its_pitch():
    truth = CAMERA.oriented(0, 5, 90)
    image = room(truth, sky=True)
    assert choose(truth, CAMERA.oriented(0, 1, 0), image)[1] < 1e-6
    zenith, _ = choose(truth, CAMERA.oriented(0, -90, 0), image)
    assert (zenith.tilt < 45, zenith.status) == (True, "assumed")
    assert "given mount" in zenith.doubts[0]


@pytest.mark.parametrize("pitch", [0, -40, -90])
def test_a_blue_floor_is_not_a_sky(pitch):
    truth = CAMERA.oriented(0, pitch, 0)
    image, lat = room(truth), truth.to_lonlat(*np.indices(truth.shape))[1]
    image[lat < -15] = 110, 135, 170
    image[abs(lat - 25) < 4] = 255  # a row of windows
    zenith, _ = choose(truth, CAMERA, image)
    assert (zenith.status, zenith.tilt < 45) == ("assumed", True)


@slow
@pytest.mark.parametrize("name", ["buildings/garden_equirect", "equirect/theta_half_dome_gpano"])
def test_views_of_a_real_panorama_never_get_a_wrong_measured_up(data, name):
    panorama, lens = read(data / f"{name}.jpg"), Camera.from_circle((200, 200), fov=170)
    source = panorama.view or Equirect(panorama.data.shape[1])
    for pitch, roll in (10, 5), (-10, 95), (0, 180), (85, 0), (-85, 0):
        errors = []
        for yaw in (0, 120, 240):
            truth = lens.oriented(yaw, pitch, roll)
            image = Warp(source, truth, interpolation="nearest", engine="skimage")(panorama.data)
            zenith, error = choose(truth, lens, image)
            errors += [error] * (zenith.status == "measured")
        assert max(errors, default=0) < 1e-6
        assert len(errors) >= 2 or abs(pitch) > 45


@slow
def test_a_room_is_not_turned_by_more_than_45_degrees_on_a_guess():
    with pytest.raises(ValueError, match=r"leans too far.*--mount up"):
        find_zenith(room(CAMERA.oriented(0, 35, 45)), CAMERA)


@slow
@pytest.mark.parametrize("gain", [0.85, 0.6])
def test_a_darker_back_lens_is_not_the_ground(data, gain):
    image = read_image(data / "rendered/dual_fov195.png")[::2, ::2].copy()
    image[:, 400:] = image[:, 400:] * gain
    assert find_zenith(image, RIG).tilt < 1


@slow
@pytest.mark.parametrize("roll", [85, 170])
def test_the_sky_tells_which_axis_is_up(roll):
    zenith = find_zenith(room(Turned(GRID, 25, 5, roll), sky=True), GRID)
    assert angles_of(level_view(GRID, zenith)) == pytest.approx((0, 5, roll), abs=0.3)
    assert "on its side" in zenith.doubts[0]


@slow
def test_a_camera_that_tilts_during_a_stack_is_doubted():
    frames = np.stack([room(CAMERA.oriented(25, pitch, 0)) for pitch in (10, 20)])
    zenith = find_zenith(frames, CAMERA)
    assert zenith.tilt == pytest.approx(10, abs=0.2)
    assert "has tilted by 10." in zenith.doubts[-1] or "has tilted by 9.9" in zenith.doubts[-1]


@slow
def test_a_ray_traced_scene_is_levelled_to_a_tenth_of_a_degree(data):
    image = read_image(data / "rendered/fov190_yaw40_pitch25_roll15.png")
    camera = Camera.from_circle((800, 800), fov=190)
    level = level_view(camera, find_zenith(image, camera))
    assert angles_of(level) == pytest.approx((0, 25, 15), abs=0.1)


@slow
@pytest.mark.parametrize("step", [1, 2])
def test_a_garden_on_its_side_is_stood_up_by_its_sky(data, step):
    image = read_image(data / "sphere/gear360_sideways.jpg")[60:1020:step, ::step]
    lens = Camera.from_circle((960, 960), fov=195)
    zenith = find_zenith(image, Rig.side_by_side([lens, lens.oriented(180, 0, 0)]))
    assert degrees_between(zenith.ray, np.array([-1, 0, 0])) < 15  # a roll of 90 stands it up
    assert "on its side" in zenith.doubts[0]


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_picture_is_refused(value):
    with pytest.raises(ValueError, match="click two points on the horizon"):
        find_zenith(np.full(CAMERA.shape, value), CAMERA)


@pytest.mark.parametrize("lonlat", [([0], [90]), ([-40, 45], [0, 0]), ([-60, 0, 60], [0, 0, 0])])
def test_clicks_on_the_horizon_or_at_the_zenith_level_a_camera(lonlat):
    clicks = np.column_stack(CAMERA.oriented(0, 20, -7).to_pixel(*lonlat))
    level = level_view(CAMERA, locate_zenith(CAMERA, clicks))
    assert angles_of(level) == pytest.approx((0, 20, -7), abs=1e-6)


@pytest.mark.parametrize(
    ("clicks", "cause"), [([(150, 150), (150, 153)], "too close"), ([(0, 0)], "outside")]
)
def test_clicks_that_settle_nothing_are_refused(clicks, cause):
    with pytest.raises(ValueError, match=cause):
        locate_zenith(CAMERA, clicks)


def test_a_sky_camera_keeps_its_north_and_no_longer_assumes_up():
    origin = Origin("detected", "a circle", assumed=("lens", "up", "north"))
    camera = replace(CAMERA.oriented(180, 90, -30), origin=origin)
    level = level_view(camera, Zenith(90, 86, 0.2))  # it leans about the north-south line
    assert level.to_lonlat(*camera.to_pixel(0, 0)) == pytest.approx((0, 0), abs=1e-6)
    assert level.to_lonlat(*camera.to_pixel(90, 86))[1] == pytest.approx(90)
    assert level.origin.assumed == ("lens", "north")


def test_a_zenith_that_an_earlier_release_pickled_still_loads():
    stored = (
        b"ccopy_reg\n_reconstructor\n(cnapari_fisheye.calibration.fit.level\nZenith\n"
        b"c__builtin__\nobject\nNtR(dVlon\nF90.0\nsVlat\nF86.0\nsVuncertainty\nF0.2\n"
        b"sVbasis\nVstraight edges\nsVdoubts\n(tsb."
    )
    assert pickle.loads(stored) == Zenith(90, 86, 0.2)
