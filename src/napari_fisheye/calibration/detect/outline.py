"""The outline of what is lit, for frames whose rim is mostly hidden or cut off.

Trees, masks and the frame's edges only take away from the image circle. So the smallest circle
that holds all of the scene is a good guess, even where little of the rim itself can be seen.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools

_LEVELS = (0.06, 0.12, 0.2, 0.3, 0.45, 0.6)  # from the surround's brightness to the scene's
_SECTORS = 72
# Most circles are centred. One moves off the middle only if it shrinks by this share of the move.
_CENTRED = 0.6

# Near its rim, a dense canopy is black but for a few gaps.
_GAP_TONES = 0.1, 0.03  # how much brighter than the surround a gap is, or else a faint gap
_GAPS_REACH = 1.25  # of the outline's radius
_SPARSE = 0.05  # if more of that ring is lit, it holds a glow or a housing
_GAP_SECTORS, _GAP_QUANTILE = 36, 0.85  # gaps must show in several directions, unlike text


class Ellipse(NamedTuple):
    center: Floats
    radii: Floats
    """In rows and in columns."""
    support: float
    """The share of the outline that lies on it."""


def find_lit_regions(tones: Floats) -> list[Bools]:
    """Where a small image is brighter than its corners: by a little, and then by more and more."""
    from scipy import ndimage  # slow to import, and not needed where the rim is clear

    grey = ndimage.uniform_filter(tones.mean(axis=2), 3)
    # An opening wipes out text, stars and thin rings, and leaves the edge of the scene in place.
    grey = ndimage.grey_opening(grey, 5)
    side = max(min(grey.shape) // 16, 2)
    ends = slice(side), slice(-side, None)
    surround = sorted(np.median(grey[rows, cols]) for rows in ends for cols in ends)[1]
    scene = np.percentile(grey[::2, ::2], 85)
    if scene < surround + 0.05:
        return []
    return [_large_parts(grey > surround + level * (scene - surround)) for level in _LEVELS]


def find_enclosing_circle(regions: list[Bools]) -> Floats | None:
    """The row, column and radius of the smallest circle around the scene.

    It is None if the scene is not round, or if it reaches into the frame's corners.
    """
    rims = [_outermost(region) for region in regions if region.any()]
    if not rims:
        return None
    shape = regions[0].shape
    middle = np.subtract(shape, 1) / 2
    circles = np.array([_smallest_circle(points, middle) for points in rims])
    # A glow in the surround shrinks as the level rises. The edge of the scene stays where it is.
    steady = np.flatnonzero(-np.diff(circles[:, 2]) < 0.02 * circles[1:, 2])
    corner = np.hypot(*middle)
    reaches = np.array([np.hypot(*(points - middle).T).max() for points in rims])
    fills = (circles[:, 2] > 0.85 * corner) & (reaches > 0.93 * corner)
    # A glow that fills the frame is steady too, until the level passes it.
    if np.count_nonzero(~fills[steady]) > 1:
        steady = steady[~fills[steady]]
    if not len(steady):
        return None
    level = steady[len(steady) // 2]
    # The bright parts of a canopy are ragged, so its roundness may show only at the lowest level.
    found = (i for i in (level, 0) if not fills[i] and _is_round(rims[i], circles[i], shape))
    return next((circles[i] for i in found), None)


def include_gaps(tones: Floats, circle: Floats) -> Floats:
    """The circle, widened to hold the specks of sky that lie just outside it in the dark."""
    grey = tones.mean(axis=2)
    rows, cols = np.indices(grey.shape) - circle[:2, None, None]
    radii = np.hypot(rows, cols)
    beyond = radii > _GAPS_REACH * circle[2]
    ring = (radii > circle[2] + 1) & ~beyond
    if not ring.any() or not beyond.any():
        return circle
    sectors = np.floor(np.arctan2(rows, cols) / (2 * math.pi) * _GAP_SECTORS).astype(int)
    for tone in _GAP_TONES:
        lit = grey > np.median(grey[beyond]) + tone
        reaches = np.full(_GAP_SECTORS, circle[2])
        np.maximum.at(reaches, sectors[lit & ring], radii[lit & ring])
        radius = np.quantile(reaches, _GAP_QUANTILE)
        # Noise and hot pixels are as common further out.
        if radius > circle[2] and 3 * lit[beyond].mean() < lit[ring].mean() < _SPARSE:
            return np.array([*circle[:2], radius])
    return circle


def fit_ellipse(regions: list[Bools]) -> Ellipse | None:
    """The upright ellipse, near the middle of the image, that the scene's outline follows best."""
    found = filter(None, map(_fit_region_ellipse, regions[1::2]))
    return max(found, key=lambda candidate: candidate.support, default=None)


def _large_parts(lit: Bools) -> Bools:
    from scipy import ndimage

    labels, _ = ndimage.label(lit)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return (sizes > 0.05 * sizes.max())[labels]


def _outermost(region: Bools) -> Floats:
    """(N, 2) positions of the first and the last pixel of each row and of each column."""
    points = []
    for lines, order in ((region, 1), (region.T, -1)):
        index = np.flatnonzero(lines.any(axis=1))
        for ends in (lines.argmax(axis=1), lines.shape[1] - 1 - lines[:, ::-1].argmax(axis=1)):
            points.append(np.column_stack([index, ends[index]][::order]))
    return np.concatenate(points).astype(float)


def _smallest_circle(points: Floats, middle: Floats) -> Floats:
    """By a search on finer and finer grids. The farthest distance has only one minimum."""
    places = points[:, 0] + 1j * points[:, 1]
    centre, span = places.mean(), np.ptp(points, axis=0).max() / 4
    # Only the farthest point in each direction can matter.
    toward = np.exp(2j * np.pi * np.arange(_SECTORS) / _SECTORS)
    places = places[np.argmax((places * toward[:, None]).real, axis=1)]
    grid = np.add.outer(np.linspace(-1, 1, 9), 1j * np.linspace(-1, 1, 9)).ravel()
    for size in span * 0.5 ** np.arange(9):
        reach = np.abs(places - (centre + size * grid)[:, None]).max(axis=1)
        best = np.argmin(reach + _CENTRED * np.abs(centre + size * grid - complex(*middle)))
        centre += size * grid[best]
    return np.array([centre.real, centre.imag, reach[best]])


def _is_round(points: Floats, circle: Floats, shape: tuple[int, ...]) -> bool:
    """Whether the scene comes near the circle, or the frame's edge, in most directions."""
    offsets = points - circle[:2]
    sectors = (np.arctan2(*offsets.T) / (2 * math.pi) * _SECTORS).astype(int) % _SECTORS
    reaches = (np.hypot(*offsets.T) > 0.8 * circle[2]) | _on_the_border(points, shape)
    return len(np.unique(sectors[reaches])) > 0.7 * _SECTORS


def _on_the_border(points: Floats, shape: tuple[int, ...]) -> Bools:
    return np.any((points < 1) | (points > np.subtract(shape, 2)), axis=1)


def _fit_region_ellipse(region: Bools) -> Ellipse | None:
    points, half = _outermost(region), np.divide(region.shape, 2)
    points = (points[~_on_the_border(points, region.shape)] + 0.5) / half - 1
    if len(points) < 0.3 * sum(region.shape):
        return None
    # Each row of `terms` is a, b, c, d of a y**2 + b x**2 + c y + d x = 1, through four points.
    design = np.hstack([points**2, points])
    fours = design[np.random.default_rng(0).integers(len(points), size=(200, 4))]
    terms = np.linalg.pinv(fours).sum(axis=2)  # the points may repeat, or lie on a line
    best = terms[np.argmin(np.minimum(np.abs(terms @ design.T - 1), 0.04).sum(axis=1))]
    for _ in range(3):
        near = np.abs(design @ best - 1) < 0.04
        best = np.linalg.lstsq(design[near], np.ones(near.sum()), rcond=None)[0]
    if best[:2].min() <= 0:
        return None
    centre = -best[2:] / (2 * best[:2])
    radii = np.sqrt((1 + best[:2] @ centre**2) / best[:2])
    quadrants = np.bincount((points[near] > centre) @ [1, 2], minlength=4)
    if np.abs(centre).max() > 0.3 or radii.max() > 2.5 or np.sort(quadrants)[1] < 0.05 * near.sum():
        return None
    return Ellipse((centre + 1) * half - 0.5, radii * half, float(near.mean()))
