import pickle
from dataclasses import replace

import numpy as np
import pytest

from napari_fisheye import Camera, Equirect, Rig
from napari_fisheye.calibration.fit.level import Zenith, level_view, locate_zenith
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
    assert not zenith.doubts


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
    assert "has tilted by 10." in zenith.doubts[0] or "has tilted by 9.9" in zenith.doubts[0]


@slow
def test_a_ray_traced_scene_is_levelled_to_a_tenth_of_a_degree(data):
    image = read_image(data / "rendered/fov190_yaw40_pitch25_roll15.png")
    camera = Camera.from_circle((800, 800), fov=190)
    level = level_view(camera, find_zenith(image, camera))
    assert angles_of(level) == pytest.approx((0, 25, 15), abs=0.1)


@slow
def test_a_garden_on_its_side_is_stood_up_by_its_sky(data):
    image = read_image(data / "sphere/gear360_sideways.jpg")[60:1020]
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
