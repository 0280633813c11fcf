"""The mirror, against pictures that numpy and Pillow flip."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageOps

from napari_fisheye import Camera, Rig
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.shading import polar_angles
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io import Picture, Stack
from napari_fisheye.pipeline.camera.levelling import fix_to_lens
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.options import Options

LENS = Camera.from_circle((20, 20), fov=200)
PAIR = Rig.side_by_side([LENS.oriented(10, 5, 7), LENS.oriented(187, -3, -4)])
SKEWED = replace(LENS.oriented(30, 20, 10), center=(8.0, 9.5), skew=(0.3, 0.5))


def directions(view):
    return np.array(view.to_lonlat(*np.indices(view.shape)))


def choose_camera(shape=LENS.shape, orientation=1, **settings):
    picture = Picture(Stack.of(np.zeros(shape), False), orientation=orientation)
    return resolve(Options().with_settings(**settings), picture).source


def test_a_mirrored_camera_sees_the_flipped_picture():
    mirrored, flipped = SKEWED.mirrored(), directions(SKEWED)[..., ::-1]
    np.testing.assert_allclose(directions(mirrored), flipped, atol=1e-9)
    assert mirrored.to_pixel(*flipped[:, 5, 6]) == pytest.approx((5, 6))
    np.testing.assert_allclose(mirrored.solid_angle(), SKEWED.solid_angle()[:, ::-1], atol=1e-7)
    assert mirrored.mirrored() == SKEWED


def test_the_solver_s_model_keeps_the_mirror():
    mirrored, pixels = SKEWED.mirrored(), np.array([[5.0, 6.0]])
    ray = np.column_stack(SKEWED.rays(np.array([5.0]), np.array([13.0])))
    np.testing.assert_allclose(Model(mirrored).unproject(pixels), ray)
    np.testing.assert_allclose(directions(Model(mirrored).camera(200)), directions(mirrored))


def test_shading_stays_on_the_sensor():
    camera = LENS.mirrored()
    ray = camera.rays(np.array([6.5]), np.array([12.5]))  # up and to the right in the picture
    assert polar_angles(camera, ray)[1] == pytest.approx(45)


def test_a_mirrored_rig_swaps_east_and_west():
    lon, lat = directions(PAIR)
    np.testing.assert_allclose(directions(PAIR.mirrored()), [-lon, lat], atol=1e-9)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_each_exif_orientation_gives_the_directions_that_pillow_shows(orientation):
    stored = Image.fromarray(np.arange(400, dtype=np.int32).reshape(20, 20))
    stored.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(stored))
    found = directions(choose_camera(orientation=orientation, given=Calibration(LENS)))
    np.testing.assert_allclose(found.reshape(2, -1)[:, shown], directions(LENS), atol=1e-9)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("asked", [None, False, True])
def test_the_setting_overrules_the_camera_s_own_mirror(stored, asked):
    fitted = replace(SKEWED, mirror=stored)
    origin = Origin("fit", "stars", assumed=(), uncertainty=0.1)
    camera = choose_camera(given=Calibration(fitted, origin), mirror=asked)
    is_changed = asked not in (None, stored)
    expected = directions(fitted)[..., :: -1 if is_changed else 1]
    np.testing.assert_allclose(directions(camera), expected, atol=1e-9)
    assert camera.origin.uncertainty == (None if is_changed else 0.1)
    assert camera.mirrored().origin.uncertainty is None


@pytest.mark.parametrize("view", [LENS, PAIR], ids=["lens", "rig"])
@pytest.mark.parametrize("before", [False, True])
@pytest.mark.parametrize("after", [False, True])
def test_the_zenith_keeps_its_pixel_when_the_mirror_changes(view, before, after):
    calibration = Calibration(view)
    seen = choose_camera(view.shape, given=calibration, mirror=before)
    zenith = Zenith(*map(float, seen.to_lonlat(2, 12)), 1)
    levelled = fix_to_lens(calibration, seen, False, zenith)
    for swap in (False, True):
        camera = choose_camera(view.shape, given=levelled, mirror=after, swap=swap)
        assert camera.to_lonlat(2, 12)[1] == pytest.approx(90)
