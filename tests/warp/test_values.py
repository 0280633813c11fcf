"""Values are data."""

import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_fisheye import Camera, Equirect, Warp, to_equirect
from tests.helpers import smooth_sky

METHODS = ["nearest", "linear", "cubic", "area"]
DTYPES = [*"?bBhHiIqQefdg", ">u2", ">i4", ">f4", ">f8"]
CAMERA = Camera.from_circle((40, 44), center=(19.2, 22.9), radius=18.4, fov=200, roll=10)
DISC = np.hypot(*(np.indices(CAMERA.shape) - np.reshape(CAMERA.center, (2, 1, 1)))) < 18.4
GRID = Equirect(96)


@pytest.fixture(params=["skimage", "numba"])
def engine(request):
    return request.param


@pytest.mark.parametrize("interpolation", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_uniform_disc_gives_a_uniform_footprint(engine, interpolation, dtype):
    dtype = np.dtype(dtype)
    inside, surround = (1, 0) if dtype.kind == "b" else (77, np.nan if dtype.kind == "f" else 120)
    warp = Warp(CAMERA, GRID, interpolation, engine=engine)
    out = warp(np.where(DISC, inside, surround).astype(dtype))
    assert out.dtype == dtype
    expected = np.where(warp.footprint, inside, np.nan if dtype.kind == "f" else 0)
    assert_allclose(out.astype(float), expected, rtol=1e-14)


@pytest.mark.parametrize("interpolation", METHODS)
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i4", "u4", "i8", "u8"])
def test_integers_round_and_clip(engine, interpolation, dtype):
    info = np.iinfo(dtype)
    image = np.where(np.indices(CAMERA.shape)[1] > 22, *np.array([info.max, info.min], dtype))
    # 64-bit integers have no compiled kernel.
    warp = Warp(CAMERA, GRID, interpolation, 0, engine if info.bits < 64 else "skimage")
    exact = np.clip(np.rint(warp(image.astype(float))), info.min, info.max)
    out = warp(image)
    assert_allclose(out.astype(float), exact, atol=info.bits > 8, rtol=1e-12)
    assert (out.min(), out.max()) == (info.min, info.max)


def test_nearest_keeps_64_bit_ids(engine):
    ids = 2**63 + np.arange(40 * 44, dtype=np.uint64).reshape(40, 44)
    out = to_equirect(ids, CAMERA, GRID, "nearest", engine=engine)
    assert set(np.unique(out).tolist()) - {0} <= set(ids[DISC].tolist())
    assert len(np.unique(out)) > 800


def test_values_on_paper(engine):
    row = np.array([[0.0, 0, 16, 32, 0, 0]] * 5)
    source, shifted = Equirect(6, 5, (0, 6), (-2, 3)), Equirect(1, 1, (2.5, 3.5), (0, 1))
    values = {m: Warp(source, shifted, m, engine=engine)(row).item() for m in METHODS}
    assert values == pytest.approx({"nearest": 32, "linear": 24, "cubic": 27, "area": 24})


@pytest.mark.parametrize(("interpolation", "reach"), [*zip(METHODS, [0.5, 1, 2, 1.4], strict=True)])
def test_a_nan_spoils_only_the_pixels_that_touch_it(engine, interpolation, reach):
    image = smooth_sky(CAMERA)
    warp = Warp(CAMERA, GRID, interpolation, engine=engine)
    clean = warp(image)
    image[15, 25] = np.nan
    out = warp(image)
    spoiled = np.isnan(out) & warp.footprint
    rows, cols = CAMERA.to_pixel(*GRID.to_lonlat(*np.nonzero(spoiled)))
    assert spoiled.any()
    assert np.abs([rows - 15, cols - 25]).max() <= reach
    assert_allclose(out[~spoiled], clean[~spoiled], rtol=1e-12)


@pytest.mark.parametrize("interpolation", METHODS)
def test_a_view_to_itself_changes_nothing(engine, interpolation):
    image = np.where(DISC, np.random.default_rng(0).random(CAMERA.shape), np.nan)
    image[20, 20], image[10, 22] = np.nan, np.inf
    out = Warp(CAMERA, CAMERA, interpolation, engine=engine)(image)
    assert_allclose(out[8:-8, 12:-12], image[8:-8, 12:-12], atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 3, 40, 44), (2, 40, 44, 3), (40, 44, 4), (0, 40, 44)])
def test_leading_axes_and_channels_are_independent(engine, shape):
    image = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    warp = Warp(CAMERA, GRID, engine=engine)
    out = warp(image)
    if shape[-1] != 44:
        image, out = np.moveaxis(image, -1, 0), np.moveaxis(out, -1, 0)
    assert out.shape == (*image.shape[:-2], 48, 96)
    for index in np.ndindex(image.shape[:-2]):
        assert_array_equal(out[index], warp(image[index]))


def test_the_cameras_shape_settles_whether_it_is_colour():
    assert Warp(Camera.from_circle((5, 3)), GRID)(np.ones((5, 5, 3))).shape == (5, 48, 96)
    assert Warp(Camera.from_circle((5, 5)), GRID)(np.ones((5, 5, 3))).shape == (48, 96, 3)


def test_fill():
    image = np.ones((40, 44, 3), np.uint8)
    assert to_equirect(image, CAMERA, GRID, fill=9)[24, 0].tolist() == [9, 9, 9]
    assert to_equirect(image, CAMERA, GRID, fill=(1, 2, 3))[24, 0].tolist() == [1, 2, 3]
    for fill in (-1, 256, 0.5, np.nan, (1, 2), "red"):
        with pytest.raises((TypeError, ValueError), match="fill must"):
            to_equirect(image, CAMERA, GRID, fill=fill)


@pytest.mark.parametrize(("width", "expected"), [(34, "linear"), (32, "area")])
def test_auto_takes_area_past_twice_as_coarse(width, expected):
    image, grid = np.random.default_rng(0).random(CAMERA.shape), Equirect(width)
    assert_array_equal(to_equirect(image, CAMERA, grid), to_equirect(image, CAMERA, grid, expected))
    mask = image > 0.5
    assert_array_equal(to_equirect(mask, CAMERA, grid), to_equirect(mask, CAMERA, grid, "nearest"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: to_equirect(np.ones(5)), "at least 2 axes"),
        (lambda: to_equirect(np.ones((5, 5), complex)), "dtype complex128"),
        (lambda: to_equirect([["sky"]]), "image must hold"),
        (lambda: to_equirect("sky.jpg"), "sky.jpg: No such file"),
        (lambda: Warp(CAMERA, GRID)(np.ones((5, 5))), r"\(40, 44\), got shape \(5, 5\)"),
        (lambda: to_equirect(np.ones((50, 60)), CAMERA), "44x40 pixels, but the image is 60x50"),
        (lambda: to_equirect(np.ones((5, 5)), rgb=True), "rgb=True"),
        (lambda: to_equirect(np.ones((5, 5)), grid=4096), "grid must be"),
        (lambda: Warp(CAMERA, GRID, "lanczos"), "interpolation.*area; got 'lanczos'"),
        (lambda: Warp(CAMERA, GRID, engine="gpu"), "engine.*numba; got 'gpu'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("kind", ["dask", "zarr"])
def test_lazy_in_lazy_out(kind):
    stack = np.random.default_rng(0).integers(0, 255, (5, 40, 44, 3), np.uint8)
    chunks = (2, 16, 16, 1)
    lazy = da.from_array(stack, chunks) if kind == "dask" else zarr.array(stack, chunks=chunks)
    out = to_equirect(lazy, CAMERA, GRID)
    assert isinstance(out, da.Array)
    assert out.chunksize == (1, 48, 96, 3)
    assert_array_equal(out, to_equirect(stack, CAMERA, GRID))


def test_only_the_frame_that_is_asked_for_is_read():
    read = []

    def frame(block_id):
        read.append(block_id[0])
        return np.ones((1, 40, 44))

    stack = da.map_blocks(frame, chunks=((1,) * 50, (40,), (44,)), meta=np.empty((0, 0, 0)))
    to_equirect(stack, CAMERA, GRID)[7].compute()
    assert read == [7]


def test_lazy_names_change_with_the_source_and_every_setting():
    stack = da.ones((2, 40, 44))
    results = [
        to_equirect(stack, CAMERA, GRID),
        to_equirect(stack * 2, CAMERA, GRID),
        to_equirect(stack, CAMERA.oriented(1e-7, 0, 10), GRID),
        to_equirect(stack, CAMERA, Equirect(96, lon=(0, 360))),
        to_equirect(stack, CAMERA, GRID, "cubic"),
        to_equirect(stack, CAMERA, GRID, fill=1),
    ]
    assert len({result.name for result in results}) == len(results)


def test_unpickled_copies_share_one_map():
    packed = pickle.dumps(Warp(CAMERA, GRID, "cubic", fill=np.nan))
    assert pickle.loads(packed) is pickle.loads(packed)


@pytest.mark.slow
def test_importing_loads_neither_napari_qt_nor_numba():
    code = (
        "import sys, napari_fisheye as f; [getattr(f, name) for name in f.__all__]; "
        "print({'napari', 'qtpy', 'PyQt6', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
