"""Telling sky from leaves, by how bright the sky is in each direction.

One threshold suits only an even overcast. Here, pixels that are surely sky give the sky's level
around them, and a pixel is a gap if it is nearer to that level than to that of the leaves.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_fisheye.analysis.measure.channels import ValueScale
from napari_fisheye.io import srgb

GAP_LEVEL = 0.5
"""The share of the sky's level above which a pixel is a gap."""

_CELLS_IN_RADIUS = 100
# benchmarks/sky_mask.py checks the numbers below. All are shares of linear light.
_GREEN_SHARE = 0.4  # blue less this share of green is near 0 for leaves, also for sunlit ones
_DARKEST_SKY = 0.02  # of the brightest pixels
_DIMMEST_EXPOSURE = 0.4  # of white; in a darker photograph, the brightest pixels are no sky
_LEAST_BLUE = 0.85  # of red and of green, in a cloud; leaves have far less
_BLUE_OVER_RED, _BLUE_OVER_GREEN = 1.5, 1.18  # in a clear sky
_NEARLY_PURE = 0.8  # of the brightest pixel nearby; a darker one may be mixed with a leaf
_DARKEST_CLOUD, _GROWTH_STEPS = 0.35, 2  # of the sky's level around it
_SHADED_CLOUD = 0.3  # the level is lowered to this share where no leaf is near
_STRAY_LEAVES = 0.01  # of the pixels of a clearing
_BRIGHTEST_LEAF = 0.2  # of the sky's level
_LEAST_CONTRAST = 3.0  # between sky and leaves, where colour does not tell them apart
_GREY_SKY = 0.2  # of white; an even grey photograph that is brighter than this is all sky
# Distances are shares of the image's radius.
_NEARBY, _CLEARING = 1 / 60, 1 / 12
# Widths and weights. Far sky counts only where no near sky is seen.
_SPREADS = (1 / 40, 1.0), (1 / 8, 0.02), (1 / 2, 0.0004)


class SkyLevel(NamedTuple):
    """The sky's level on a coarse grid, and what it is the level of."""

    levels: np.ndarray | None
    """It is infinite if there is no sky, and None if the frame does not tell."""
    cell: int
    """The pixels along one side of a cell."""
    uses_colour: bool
    white: float | None
    """That of an sRGB curve which is to be undone."""

    def divide(self, values: np.ndarray) -> np.ndarray:
        """Each pixel as a share of the sky's level there."""
        shares = _to_signal(_to_light(values, self.white, self.uses_colour), self.uses_colour)
        if self.levels is None:
            return np.full_like(shares, np.nan)
        shares /= _enlarge(self.levels, shares.shape, self.cell)
        return shares


def estimate_sky(sample: np.ndarray, seen: np.ndarray, step: int, scale: ValueScale) -> SkyLevel:
    """From every `step`th pixel of a frame in colour, or of one channel.

    The pixels are not averaged, so that small gaps stay pure.
    """
    white = scale.white if scale.is_photograph else None
    curve = None if scale.is_linear else white
    light = _to_light(sample, curve)
    known = seen & np.isfinite(light).all(axis=2)
    grid = _Grid(math.sqrt(np.count_nonzero(seen) / math.pi))
    if not known.any():
        return SkyLevel(None, 1, False, curve)
    brightest = float(np.percentile(light[..., -1][known], 99.9))
    darkest = _DARKEST_SKY * max(brightest, _DIMMEST_EXPOSURE * (white or 0))
    uses_colour = sample.ndim == 3 and bool((light[..., 0] != light[..., 2])[known].any())
    signal = np.where(known, _to_signal(light, uses_colour), 0)
    nearby = ndimage.maximum_filter(signal, 2 * max(round(_NEARBY * grid.radius), 1) + 1)
    is_pure = (signal >= _NEARLY_PURE * nearby) & (signal > 0)
    if uses_colour:
        levels = _follow_colours(light, signal, known, is_pure, darkest, grid)
    elif (is_sky := _find_brighter(signal, known, darkest, white)) is not None:
        levels = grid.spread(signal, is_sky & is_pure)
    else:
        return SkyLevel(None, 1, False, curve)
    leaves = signal[known & (signal < GAP_LEVEL * _enlarge(levels, signal.shape, grid.cell))]
    leaf = np.minimum(np.median(leaves) if len(leaves) else 0, _BRIGHTEST_LEAF * levels)
    # Half of this sum lies midway between leaf and sky.
    return SkyLevel(np.maximum(levels + leaf, levels / 2), grid.cell * step, uses_colour, curve)


class _Grid:
    """The cells in which the sky's level is kept."""

    def __init__(self, radius: float) -> None:
        self.radius, self.cell = radius, max(int(radius / _CELLS_IN_RADIUS), 1)

    def spread(
        self, values: np.ndarray, counted: np.ndarray, spreads: Any = _SPREADS
    ) -> np.ndarray:
        """The mean of the counted pixels around each cell. It is infinite where there are none."""
        sums = np.stack([values * counted, counted]).astype(float)
        for axis in (1, 2):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], self.cell), axis)
        total, weight = np.sum(
            [share * self._blur(sums, width) for width, share in spreads], axis=0
        )
        return np.divide(total, weight, out=np.full_like(total, np.inf), where=weight > 0)

    def _blur(self, images: np.ndarray, width: float) -> np.ndarray:
        down, across = (
            _make_gaussian(side, width * self.radius / self.cell) for side in images.shape[1:]
        )
        return down @ images @ across


@lru_cache(maxsize=32)
def _make_gaussian(side: int, sigma: float) -> np.ndarray:
    """The filter as a matrix, which is far quicker for a wide one."""
    return ndimage.gaussian_filter1d(np.eye(side), sigma, mode="constant")


def _follow_colours(
    light: np.ndarray,
    signal: np.ndarray,
    known: np.ndarray,
    is_pure: np.ndarray,
    darkest: float,
    grid: _Grid,
) -> np.ndarray:
    red, green, blue = np.moveaxis(light, 2, 0)
    may_be_sky = known & (blue > darkest) & (blue > _LEAST_BLUE * np.maximum(red, green))
    is_blue = (blue > _BLUE_OVER_RED * red) & (blue > _BLUE_OVER_GREEN * green)
    is_sky = may_be_sky & is_pure & (is_blue | (signal >= threshold_otsu(signal[known])))
    levels = grid.spread(signal, is_sky)
    # Grey is bark or a dark cloud. It is cloud where the sky around it is not much brighter.
    for _ in range(_GROWTH_STEPS):
        around = _enlarge(levels, signal.shape, grid.cell)
        is_sky |= may_be_sky & is_pure & (signal > _DARKEST_CLOUD * around)
        levels = grid.spread(signal, is_sky)
    is_open = grid.spread(~may_be_sky, known, [(_CLEARING, 1)]) < _STRAY_LEAVES
    return np.where(is_open, _SHADED_CLOUD * levels, levels)


def _enlarge(levels: np.ndarray, shape: tuple[int, ...], cell: int) -> np.ndarray:
    rows, cols = (np.arange(side) // cell for side in shape)
    return levels.astype(np.float32)[rows].take(cols, axis=1)


def _to_light(values: np.ndarray, curve: float | None, needs_all: bool = True) -> np.ndarray:
    """(H, W, 1 or 3) in linear light. Without `needs_all`, only the last colour."""
    values = np.atleast_3d(values)[..., :3]
    values = values if needs_all else values[..., -1:]
    return values.astype(np.float32) if curve is None else srgb.to_linear(values, curve)


def _to_signal(light: np.ndarray, uses_colour: bool) -> np.ndarray:
    blue = light[..., -1]
    return blue - np.float32(_GREEN_SHARE) * light[..., 1] if uses_colour else blue.copy()


def _find_brighter(
    signal: np.ndarray, known: np.ndarray, darkest: float, white: float | None
) -> np.ndarray | None:
    """The sky of a grey frame, or None if its values do not tell. A photograph has a `white`."""
    values = signal[known]
    is_bright = values > (threshold := threshold_otsu(values))
    if is_bright.any() and values[is_bright].mean() > _LEAST_CONTRAST * values[~is_bright].mean():
        return known & (signal > max(threshold, darkest))
    if white and np.median(values) > _GREY_SKY * white:
        return known
    return np.zeros_like(known) if np.median(values) <= darkest else None
