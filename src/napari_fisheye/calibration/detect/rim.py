"""Fitting a circle to the steps along a rim, and judging whether it is a lens's."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from napari_fisheye.calibration.detect import filters, frames
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

Sampler = Callable[[Floats, Floats], Floats]

_AROUND = np.linspace(0, 2 * math.pi, 240, endpoint=False)
_DESIGN = np.column_stack([np.sin(_AROUND), np.cos(_AROUND), np.ones(len(_AROUND))])
"""How far the rim moves outward at each angle, for a move of the row, the column and the radius."""

_WIDEST_RING = 0.4  # of the radius, for a housing around the image
_SECOND_STEP, _LEVEL = 0.34, 0.1  # of the step at the rim


class Detail(NamedTuple):
    """How much each place of a small image differs from its neighbourhood."""

    scene: Floats
    """With the finest noise smoothed away."""
    grain: Floats
    """From pixel to pixel, for every second row and column."""


class Rim(NamedTuple):
    circle: Floats
    """Row, column and radius."""
    support: float
    """The share of its visible length along which a step lies on it."""
    steepness: float
    """The mean slope of those steps over its visible length."""
    contrast: float
    """Between the inside and the outside, on a scale from 0 to 1."""
    clutter: float
    """The share of the outside that is not plain."""
    doubt: float
    """The error that its fit may have, as a share of the radius."""
    is_one_sided: bool
    """Its steps lie on less than half a turn, as those of a straight edge in the scene do."""

    @property
    def merit(self) -> float:
        return self.support * self.steepness * self.contrast * (1 - self.clutter) ** 3

    @property
    def plausible(self) -> bool:
        return (
            self.support > 0.3
            and self.clutter < 0.25
            and self.contrast > max(0.02, 0.6 * self.steepness)  # else it is only a thin ring
            and self.doubt < 0.02
        )

    @property
    def clear(self) -> bool:
        is_plain = self.clutter < min(2 * (self.support - 0.5), 0.2)
        return self.plausible and is_plain and self.doubt < 0.005


def fit(tones: Floats, details: Detail, circle: Floats, settled: bool = False) -> Rim | None:
    """Fit a circle on a small image, and judge it. Unless `settled`, it may be some pixels off."""
    sample = partial(frames.interpolate, tones[None])
    if not settled:
        circle = circle + _steepest_nearby(sample, circle)
    offsets, strength = _steps(sample, circle, 2, 1.0)
    if np.count_nonzero(strength) < 12:
        return None
    circle = circle + _consensus(offsets, strength, 1.0)
    offsets, strength = _steps(sample, circle, 4, 1.0)
    visible = ~np.isnan(offsets)
    on_rim = (strength > 0.001) & (np.abs(offsets) < max(0.007 * circle[2], 0.8))
    if on_rim.sum() < 12 or circle[2] < 4:
        return None
    # A thin ring has a step too, but is alike on its two sides.
    bands = _profiles(sample, circle, np.array([-9.0, -6, -3, 1.5, 4, 7]))[visible]
    inner, outer = bands[:, :3], np.where(np.isnan(bands[:, 3:]), bands[:, 3:4], bands[:, 3:])
    sides = np.abs(np.median(inner, axis=1) - np.median(outer, axis=1)).max(axis=1)
    contrast = float(np.median(np.nan_to_num(sides)))
    scatter = max(math.sqrt(np.mean(offsets[on_rim] ** 2)), 0.05)
    return Rim(
        circle,
        on_rim.sum() / visible.sum(),
        strength[on_rim].sum() / visible.sum(),
        contrast,
        _clutter(tones, details, circle, contrast),
        _doubt(on_rim, scatter) / circle[2],
        bool(abs(np.exp(1j * _AROUND[on_rim]).mean()) > 2 / math.pi),
    )


def find_inner_rim(tones: Floats, details: Detail, outer: Rim) -> Rim:
    """The rim inside `outer`, if that is a ring around a gap of plain surround; else itself."""
    sample = partial(frames.interpolate, tones[None])
    offsets = np.arange(5.0, -_WIDEST_RING * outer.circle[2] - 3, -0.5)
    profiles = _profiles(sample, outer.circle, offsets)
    profiles = profiles[~np.isnan(profiles).any(axis=(1, 2))]
    if len(profiles) < 12:
        return outer
    unlike = np.median(np.abs(profiles - profiles[:, :1]).max(axis=2), axis=0)
    # Inward: the surround, the ring, the gap, the scene.
    gap = unlike < 0.4 * np.maximum.accumulate(unlike) - 0.02
    if not gap.any() or unlike[-1] < 2 * unlike[gap].min():
        return outer
    start = np.flatnonzero(gap)[np.argmin(unlike[gap])]
    edge = offsets[start:][np.argmax(unlike[start:] > 0.5 * (unlike[start] + unlike[-1]))]
    # The ring is painted over, since its inner edge may be steeper than the rim beside it.
    radii = np.hypot(*(np.indices(tones.shape[:2]) - outer.circle[:2, None, None]))
    is_ring = radii[..., None] > outer.circle[2] + offsets[start]
    tones = np.where(is_ring, np.median(profiles[:, start], axis=0), tones)
    inner = fit(tones, details, outer.circle + np.array([0, 0, edge]), settled=True)
    return inner._replace(clutter=outer.clutter) if inner and inner.support > 0.5 else outer


def has_second_ring(tones: Floats, found: Rim) -> bool:
    """Whether a level band parts the rim from another step, so that either might be the rim."""
    reach = round(_WIDEST_RING * found.circle[2]) + 4
    sample = partial(frames.interpolate, tones[None])
    profiles = _profiles(sample, found.circle, np.arange(-reach, reach + 1.0)).mean(axis=2)
    falls = profiles[:, :-4] - profiles[:, 4:]
    falls[:, np.isfinite(falls).mean(axis=0) < 0.25] = 0
    falls = np.nanmedian(falls, axis=0)
    inward, outward = np.array([falls[reach - 2 :: -1], falls[reach - 2 :]]) / (
        falls[reach - 2] or np.inf
    )
    outward[np.cumsum(outward < -_LEVEL) > 0] = 0  # beyond a gap, a ring is part of the housing
    steps, band = np.abs([inward, outward]), profiles[:, reach - 5]
    # A housing is alike all round, which a scene seldom is, so a slighter step inside it counts.
    is_plain = np.ptp(np.nanpercentile(band, [10, 90])) < _LEVEL * found.contrast / 2
    is_step = steps > [[_LEVEL if is_plain else _SECOND_STEP], [_SECOND_STEP]]
    return bool(np.any(is_step & (np.cumsum(steps < _LEVEL, axis=1) > 1)))


def is_crossed(tones: Floats, found: Rim) -> bool:
    """Whether the sky goes on across a circle in places, which it cannot do at a lens's rim."""
    sample = partial(frames.interpolate, tones[None])
    offsets = np.linspace(-0.04, 0.04, 9) * found.circle[2]
    profiles = _profiles(sample, found.circle, offsets).mean(axis=2)
    profiles = profiles[~np.isnan(profiles).any(axis=1)]
    if len(profiles) < 12:
        return False
    inside, outside = np.median(profiles[:, [0, -1]], axis=0)
    return bool(np.mean(profiles.min(axis=1) > inside - 0.25 * (inside - outside)) > 0.04)


def sharpen(sample: Sampler, circle: Floats, step: float) -> Floats:
    """Refine a circle that was found on pixels `step` times as large."""
    rough = circle
    for size in np.geomspace(step, max(step / 4, 0.7), 3):
        offsets, strength = _steps(sample, circle, 3, size, radii=4)
        if np.count_nonzero(strength) >= 12:
            circle = circle + _consensus(offsets, strength, size)
    return circle if abs(circle[2] - rough[2]) < 2 * step else rough  # it found another edge


def measure_detail(tones: Floats) -> Detail:
    fine, coarse = (filters.box_mean(tones, side) for side in (3, 9))
    return Detail(np.abs(fine - coarse).max(axis=2), np.abs(tones - fine)[::2, ::2].max(axis=2))


def _profiles(sample: Sampler, circle: Floats, offsets: Floats, turn: float = 0.0) -> Floats:
    """(angles, offsets, channels) values along radii."""
    radii, angles = circle[2] + offsets, _AROUND[:, None] + turn
    return sample(circle[0] + radii * np.sin(angles), circle[1] + radii * np.cos(angles))


def _slopes(sample: Sampler, circle: Floats, reach: int, size: float, radii: int = 1) -> Floats:
    """(angles, offsets) slopes, in steps of half `size` to just past `reach` times it either way.

    Each angle averages over `radii` neighbouring radii.
    """
    offsets = np.arange(-2 * reach - 4, 2 * reach + 5) * size / 2
    shifts = ((np.arange(radii) + 0.5) / radii - 0.5) * _AROUND[1]
    profiles = np.mean([_profiles(sample, circle, offsets, shift) for shift in shifts], axis=0)
    kernel = np.array([-1, -2, -2, 0, 2, 2, 1]) / 9
    return np.linalg.norm(filters.correlate(profiles, kernel, axis=1)[:, 3:-3], axis=2)


def _steepest_nearby(sample: Sampler, circle: Floats) -> Ints:
    """Of all moves by a few pixels, the one that lays the circle on the most steps."""
    slopes = np.sqrt(_slopes(sample, circle, 9, 1.0))
    # A sample off the frame gets a neutral score, so that a circle gains nothing by leaving or
    # entering the frame.
    slopes[np.isnan(slopes)] = np.nanmedian(slopes) if np.isfinite(slopes).any() else 0
    moves, places = _list_moves(slopes.shape[1])
    return moves[:, np.argmax(slopes.take(places).sum(axis=0))]


@cache
def _list_moves(offsets: int) -> tuple[Ints, Ints]:
    """The (3, N) moves, and for each angle the flat index of the slope that each move reaches."""
    moves = np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1)
    places = np.clip(np.rint(2 * _DESIGN @ moves).astype(int) + offsets // 2, 0, offsets - 1)
    return moves, places + offsets * np.arange(len(_AROUND))[:, None]


def _steps(
    sample: Sampler, circle: Floats, reach: int, size: float, radii: int = 1
) -> tuple[Floats, Floats]:
    """At each angle, the offset and strength of the steepest step within `reach` times `size`.

    Off the frame the offset is NaN; there, and where the slope has no peak, the strength is 0.
    """
    slopes = _slopes(sample, circle, reach, size, radii)
    centre = slopes.shape[1] // 2
    visible = ~np.isnan(slopes[:, centre - 1 : centre + 2]).any(axis=1)
    peak = np.argmax(np.nan_to_num(slopes), axis=1)
    inner = np.clip(peak, 1, slopes.shape[1] - 2)
    before, top, after = (slopes[np.arange(len(peak)), inner + shift] for shift in (-1, 0, 1))
    peaked = visible & (peak == inner) & (2 * top > before + after)
    between = np.where(peaked, (after - before) / np.where(peaked, 2 * top - before - after, 1), 0)
    found = (peak - centre + between / 2) * size / 2
    return np.where(visible, found, np.nan), np.where(peaked, top, 0)


def _consensus(offsets: Floats, strength: Floats, size: float) -> Floats:
    """The move of the circle that most steps agree on."""
    seen = strength > 0
    design, offsets = _DESIGN[seen], offsets[seen]
    trust = np.minimum(strength[seen] / np.median(strength[seen]), 1)
    move = np.zeros(3)
    for width in np.geomspace(2 * size, 0.4 * size, 8):
        weighted = design.T * trust / (1 + ((offsets - design @ move) / width) ** 2) ** 2
        # A small ridge term regularises the parameters that a short arc does not constrain.
        move = np.linalg.solve(weighted @ design + 1e-3 * np.eye(3), weighted @ offsets)
    return move


def _doubt(on_rim: Bools, scatter: float) -> float:
    """The standard error of the worst of the three numbers, if neighbours err together in tens."""
    design = _DESIGN[on_rim]
    spread = np.linalg.inv(design.T @ design + 1e-9 * np.eye(3))
    return scatter * math.sqrt(10 * abs(np.diag(spread)).max())


def _clutter(tones: Floats, details: Detail, circle: Floats, contrast: float) -> float:
    rows, cols = np.ogrid[: len(tones) : 2, : tones.shape[1] : 2]
    outside = (rows - circle[0]) ** 2 + (cols - circle[1]) ** 2 > (circle[2] + 6) ** 2
    if outside.sum() < 8:
        return 1.0
    levels = tones[::2, ::2][outside]
    unlike = np.abs(levels - np.median(levels, axis=0)).max(axis=1) > 0.7 * contrast + 0.1
    # Sensor noise differs from pixel to pixel far more than in the mean, unlike a scene.
    plain = 0.1 * contrast + 0.003 + 0.6 * np.median(details.grain[outside])
    return float(np.mean(unlike | (details.scene[::2, ::2][outside] > plain)))
