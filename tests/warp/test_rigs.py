from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from napari_fisheye import Camera, Equirect, Rig, Warp, carry_points, to_equirect
from napari_fisheye.warp import shared_warp
from tests.helpers import REAL_LENSES, degrees_apart, smooth_sky

FRONT = Camera.from_circle((120, 120), fov=200)
BACK = Camera.from_circle(
    (100, 130), fov=205, projection=REAL_LENSES["double sphere"], yaw=178, roll=3
)
PAIR = Rig.side_by_side([FRONT, BACK])
RING = Rig.side_by_side([FRONT.oriented(yaw, 10, 0) for yaw in (0, 120, 240)])
GRID = Equirect(360)
TWO_TONES = np.repeat([[100] * 120 + [200] * 130], 120, axis=0).astype(np.uint8)

engines = pytest.mark.parametrize("engine", ["skimage", "numba"])


@pytest.mark.slow
@engines
@pytest.mark.parametrize("rig", [PAIR, RING])
@pytest.mark.parametrize("interpolation", ["nearest", "linear", "cubic", "area"])
def test_a_rig_gives_the_whole_sphere(rig, interpolation, engine):
    panorama = Warp(rig, GRID, interpolation, engine=engine)(smooth_sky(rig))
    seen = ~np.isnan(panorama)
    assert seen.all() if rig is PAIR else seen[:170].all()
    np.testing.assert_allclose(panorama[seen], smooth_sky(GRID)[seen], atol=0.02)


@engines
def test_the_overlap_is_feathered_unless_that_is_turned_off(engine):
    equator = Warp(PAIR, GRID, engine=engine)(TWO_TONES)[90].astype(int)
    assert (equator[180], equator[0]) == (100, 200)
    assert np.abs(np.diff(equator)).max() < 12
    assert set(np.unique(Warp(replace(PAIR, blend=False), GRID, engine=engine)(TWO_TONES))) == {
        100,
        200,
    }


@engines
def test_gains_scale_each_lens_but_never_labels(engine):
    matched = replace(PAIR, gains=(1, 0.5))
    assert set(np.unique(Warp(matched, GRID, engine=engine)(TWO_TONES))) == {100}
    assert set(np.unique(Warp(matched, GRID, "nearest", engine=engine)(TWO_TONES))) == {100, 200}


def test_the_engines_agree_on_a_rig():
    image = np.nan_to_num(80 * np.dstack([smooth_sky(PAIR)] * 3)).astype(np.uint8)
    rig = replace(PAIR, gains=(1, 1.1))
    first, second = (
        Warp(rig, GRID, engine=engine)(image).astype(int) for engine in ("skimage", "numba")
    )
    assert np.abs(first - second).max() <= 1


def test_swapping_makes_the_second_lens_the_front():
    assert to_equirect(TWO_TONES, PAIR.swapped(), GRID)[90, [180, 0]].tolist() == [200, 100]


def test_a_stack_stays_lazy():
    panoramas = to_equirect(da.stack([TWO_TONES, TWO_TONES // 2]), PAIR, GRID)
    assert panoramas[:, 90, 180].compute().tolist() == [100, 50]


def test_points_of_either_lens_find_their_direction():
    carried = carry_points([(59.5, 59.5), (49.5, 184.5)], PAIR, GRID)
    assert degrees_apart(GRID.to_lonlat(*carried.data.T), ([0, 178], [0, 0])).max() < 1e-6


def test_cameras_of_different_frames_are_refused():
    with pytest.raises(ValueError, match="side_by_side"):
        Rig([FRONT, BACK])


@engines
def test_shots_of_one_rig_share_a_map_but_keep_their_own_gains(engine):
    shots = [replace(PAIR, gains=gains) for gains in ((1, 0.5), (2, 1), ())]
    warps = [shared_warp(rig, GRID, engine=engine) for rig in shots]
    assert warps[0]._plans is warps[2]._plans
    fronts_and_backs = [warp(TWO_TONES)[90, [180, 0]].tolist() for warp in warps]
    assert fronts_and_backs == [[100, 100], [200, 200], [100, 200]]


@engines
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_lens_that_does_not_count_in_the_overlap_leaves_no_trace(engine, dtype):
    image = np.where(TWO_TONES == 100, 0.1, np.nan).astype(dtype)
    equator = Warp(replace(PAIR, blend=False), GRID, engine=engine)(image)[90]
    assert equator[97:263] == pytest.approx(0.1)  # the back lens reaches to 78 degrees or less
    assert np.isnan(equator[:85]).all()
