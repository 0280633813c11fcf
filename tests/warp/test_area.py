"""`area` keeps the sum of value times solid angle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fisheye import Camera, Equirect, Rig, Warp
from napari_fisheye.geometry.cubemap import Cubemap
from napari_fisheye.warp import raster
from tests.helpers import REAL_LENSES, smooth_sky

WIDE = Camera.from_circle((300, 300), fov=194)


@pytest.fixture(params=["skimage", "numba"])
def engine(request):
    return request.param


def flux(image, view):
    return np.nansum(image * view.solid_angle(), axis=(-2, -1))


def star_errors(source, target, engine, rows, cols):
    stars = np.zeros((len(rows), *source.shape), np.float32)
    stars[np.arange(len(rows)), rows, cols] = 1
    out = Warp(source, target, "area", engine=engine)(stars)
    return np.abs(flux(out, target) / source.solid_angle()[rows, cols] - 1)


@pytest.mark.slow
@pytest.mark.parametrize("orientation", [{}, {"yaw": 180, "pitch": 90}])
@pytest.mark.parametrize(
    "projection", ["equidistant", "equisolid", "stereographic", REAL_LENSES["unified"]]
)
def test_a_star_keeps_its_flux_from_the_pole_to_the_rim(engine, orientation, projection):
    camera = Camera.from_circle((256, 256), radius=126.6, projection=projection, **orientation)
    grid = Equirect(4 * round(Equirect.from_view(camera).width / 32))
    seen = np.argwhere(camera.solid_angle())
    outermost = seen[np.argsort(np.hypot(*(seen - 127.5).T))[-400::10]]
    anywhere = np.random.default_rng(0).permutation(seen)[:150]
    rows, cols = np.vstack([[(127, 127), (128, 126), (2, 127), (253, 128)], outermost, anywhere]).T
    assert star_errors(camera, grid, engine, rows, cols).max() < 0.01


@pytest.mark.parametrize("options", [{"pitch": 40, "fov": 250, "mirror": True}, {"fov": 360}])
def test_a_star_keeps_its_flux_in_a_wide_or_tilted_lens(engine, options):
    camera = Camera.from_circle((257, 257), **options)
    grid = Equirect(2 * round(Equirect.from_view(camera).width / 16))
    around, out = np.random.default_rng(0).uniform(0, [[7], [118]], (2, 200))
    rows, cols = np.rint([128 + out * np.sin(around), 128 + out * np.cos(around)]).astype(int)
    rows[0], cols[0] = np.rint(camera.to_pixel(0, 90))
    assert star_errors(camera, grid, engine, rows, cols).max() < 0.01


def test_a_star_keeps_its_flux_on_the_way_back(engine):
    grid, camera = Equirect(512), Camera.from_circle((32, 32), yaw=180)
    rows, cols = np.array([[128, 100, 90, 160], [0, 511, 20, 470]])
    assert star_errors(grid, camera, engine, rows, cols).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("width", [4, 64, 200])
@pytest.mark.parametrize("options", [{}, {"pitch": 90}, {"fov": 360, "pitch": 25}])
def test_a_smooth_image_keeps_its_flux(engine, width, options):
    camera, grid = Camera.from_circle((256, 256), **options), Equirect(width)
    image = smooth_sky(camera)
    out = Warp(camera, grid, "area", engine=engine)(image)
    assert flux(out, grid) == pytest.approx(flux(image, camera), rel=1e-3)


def test_a_fine_pattern_does_not_alias(engine):
    camera = Camera.from_circle((400, 400))
    checks = np.indices(camera.shape).sum(axis=0) % 2.0
    out = Warp(camera, Equirect(24, lon=(-54, 54), lat=(-45, 45)), engine=engine)(checks)
    assert_allclose(out, 0.5, atol=0.03)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (Camera.from_circle((300, 320), fov=190, pitch=20, mirror=True), Equirect(200)),
        (Camera.from_circle((200, 300), radius=170, roll=30), Equirect(130)),  # cut by the frame
        (Equirect(600), Camera.from_circle((70, 70), yaw=180, pitch=50)),  # a seam and a pole
        (Camera.from_circle((300, 300), fov=220), Cubemap(30)),
        (Cubemap(120), Equirect(100)),
        (Rig.side_by_side([WIDE, WIDE.oriented(180, 2, 1)]), Equirect(200)),
    ],
    ids=["fisheye", "full frame", "way back", "to a cube", "from a cube", "two lenses"],
)
def test_the_engines_give_each_pixel_the_same_weights(source, target):
    # Unlike a smooth image, noise shows any weight that is on the wrong pixel.
    noise = np.random.default_rng(0).integers(0, 256, source.shape, np.uint8)
    expected = Warp(source, target, "area", -9, "skimage")(noise * 1.0)
    found = Warp(source, target, "area", -9, "numba")(noise * 1.0)
    assert_allclose(found, expected, atol=0.01 * 255)  # a position may differ by 0.01 pixels
    assert np.abs(found - expected).mean() < 0.03
    in_bytes = Warp(source, target, "auto", engine="numba")(noise)
    # Each of two lenses is rounded before they are blended.
    assert_allclose(in_bytes, found.clip(0), atol=1.5 if isinstance(source, Rig) else 1)


def test_a_nan_spoils_only_the_pixels_that_cover_it(engine):
    camera, grid = Camera.from_circle((300, 300), roll=40), Equirect(200)
    image = np.ones(camera.shape, np.float32)
    image[100, 190] = np.nan
    spoiled = np.argwhere(np.isnan(Warp(camera, grid, "area", 0, engine)(image)))
    within = np.mgrid[99.5:100.5:200j, 189.5:190.5:200j]
    touched = np.rint(grid.to_pixel(*camera.to_lonlat(*within))).reshape(2, -1).T
    assert spoiled.tolist() == np.unique(touched, axis=0).tolist()


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("width", [64, 300])
def test_a_uniform_disc_stays_uniform(dtype, width):
    camera, level = Camera.from_circle((700, 700), pitch=30), 65_521 if dtype != "u1" else 251
    seen = np.hypot(*np.indices(camera.shape) - 349.5) < 350
    warp = Warp(camera, Equirect(width), fill=0, engine="numba")
    assert_array_equal(warp((seen * level).astype(dtype)), warp.footprint * level)


def test_the_weights_for_bytes_take_a_few_bytes_for_each_source_pixel():
    # At this rate, the map of a video of 5760x2880 stays in memory and is built only once.
    warp = Warp(Camera.from_circle((900, 900), fov=195), Equirect(600), engine="numba")
    warp(np.zeros((900, 900), np.uint8))
    assert warp._nbytes < 7 * 900**2


def test_cover_of_a_triangle():
    corners = np.array([[0.0, 0], [0, 2], [2, 0]])
    segments = np.hstack([corners, np.roll(corners, -1, axis=0)]).T
    found = raster.rasterize(
        raster.Polygons(np.array([0, 3]), segments, np.array([[0], [0], [3], [4]]))
    )
    assert np.array(found[1:]).T.tolist() == [[0, 0, 1], [0, 1, 0.5], [1, 0, 0.5]]
