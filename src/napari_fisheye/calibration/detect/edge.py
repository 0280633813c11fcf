"""Snapping a roughly clicked path to the edge beside it.

A straight edge is close to a circular arc in any fisheye. So whole arcs near the clicks are
compared, which finds a faint edge in texture, and does not stray where another edge crosses it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from napari_fisheye._utils import arrays
from napari_fisheye.calibration.detect import frames
from napari_fisheye.geometry import checks
from napari_fisheye.geometry.sphere import Floats

ComplexPoints = NDArray[np.complexfloating[Any, Any]]
"""Positions as row + 1j * column."""
Slopes = Callable[[ComplexPoints, Floats], Floats]

_SHORTEST = 10.0  # pixels
_MOST_POINTS = 400
_STEPS = 8  # the search tries this many offsets to either side
_DEEPEST_BOW = 0.25  # of the distance between two clicks
_CLEAR = 6.0  # standard errors by which an edge stands out from the texture around it


class _Match(NamedTuple):
    score: float
    curve: ComplexPoints
    colour: Floats
    """The unit direction in which the channels change across the edge."""


def snap_to_edge(
    image: Any, path: ArrayLike, *, reach: float | None = None, rgb: bool | None = None
) -> Floats:
    """Turn a few rough clicks along a straight edge into many exact points on it.

    Parameters
    ----------
    image : (H, W) or (H, W, 3 or 4) array
        The picture. For a stack from a fixed camera, the mean of a few frames is used.
    path : (M, 2) array of float, pixels
        The rows and columns of two or more clicks, in order along the edge. The edge may curve
        away between the clicks.
    reach : float, pixels, optional
        How far a click may be from the edge. By default it is 1% of the picture's shorter side,
        and at least 6 pixels.
    rgb : bool, optional
        Whether the last axis holds colour. By default it does if its length is 3 or 4.

    Returns
    -------
    (N, 2) array of float, pixels
        The rows and columns of points on the edge, in order. Hidden stretches are left out.

    Raises
    ------
    ValueError
        If no edge runs near the path, or if the path is too short or lies off the picture.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.zeros((100, 100))
    >>> image[40:] = 1
    >>> points = snap_to_edge(image, [(43, 10), (37, 90)])
    >>> float(points[:, 0].mean().round(1))
    39.5
    """
    planes = frames.sample(image, rgb)
    shape = planes.shape[1:3]
    clicks = _check_clicks(path, shape)
    reach = max(min(shape) / 100, 6) if reach is None else checks.number("reach", reach, 1, 1000)
    blur = max(min(shape) / 1200, 1)  # large pictures have softer edges

    def slopes(curve: ComplexPoints, offsets: Floats) -> Floats:
        return _slopes(planes, curve, offsets, blur)

    matches = (
        _best_near(slopes, curve, clicks, reach) for curve in _guess_curves(clicks, reach, blur)
    )
    points = _follow_edge(slopes, max(matches, key=lambda match: match.score), reach, blur)
    if points is None:
        raise ValueError(
            f"no edge runs within {reach:.0f} pixels of the path from row {clicks[0].real:.0f}, "
            f"column {clicks[0].imag:.0f}; click closer to it, or choose a clearer edge"
        )
    return np.column_stack([points.real, points.imag])


def _check_clicks(path: ArrayLike, shape: tuple[int, ...]) -> ComplexPoints:
    try:
        pairs = np.asarray(path, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"path must be an (M, 2) array of numbers, got {path!r}") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) < 2:
        raise ValueError(f"path must hold two or more (row, col) pairs, got shape {pairs.shape}")
    if min(shape) < 2 or not (np.abs(pairs / shape - 0.5) < 0.6).all():
        raise ValueError(f"path must lie on the picture of shape {shape}, got {pairs[:4].tolist()}")
    clicks = pairs[:, 0] + 1j * pairs[:, 1]
    if (length := abs(clicks[-1] - clicks[0])) < _SHORTEST:
        raise ValueError(
            f"the ends of path must be {_SHORTEST:g} or more pixels apart, got {length:.1f}"
        )
    return clicks


def _guess_curves(clicks: ComplexPoints, reach: float, blur: float) -> Iterator[ComplexPoints]:
    """Curves through the clicks, one of which lies close to the edge."""
    middle, half = (clicks[0] + clicks[-1]) / 2, (clicks[-1] - clicks[0]) / 2
    along = np.linspace(-1, 1, int(np.clip(abs(half) / blur, 10, _MOST_POINTS)))
    # Clicks near the ends say nothing of the bow, and a double click repeats the last one.
    local = (clicks - middle) / half
    inner = local[(np.abs(local.real) < 0.85) | (np.abs(local.imag) > 0.3)]
    if len(inner):
        # The inscribed angle theorem: from any point of an arc, its chord spans the same angle.
        bows = [float(np.median(-np.angle((1 - inner) / (1 + inner))))]
    else:
        count = math.ceil(2 * _DEEPEST_BOW * abs(half) / reach)
        bows = list(2 * np.arctan(np.linspace(-2, 2, 2 * count + 1) * _DEEPEST_BOW))
    for bow in bows:
        bow = bow or 1e-6
        arc = middle + half * 1j * (np.exp(-1j * bow * along) - math.cos(bow)) / math.sin(bow)
        yield arc
        if len(inner) > 1:
            nearest = np.abs(clicks[:, None] - arc).argmin(axis=1)
            apart = ((clicks - arc[nearest]) / _normals(arc)[nearest]).real
            for degree in range(3, min(len(inner) + 1, 4) + 1):
                terms = np.linalg.lstsq(legendre.legvander(along[nearest], degree), apart, 0.02)[0]
                yield arc + _normals(arc) * legendre.legval(along, terms)


def _normals(curve: ComplexPoints) -> ComplexPoints:
    tangents = np.gradient(curve, edge_order=2)
    return 1j * tangents / np.abs(tangents)


def _slopes(planes: np.ndarray, curve: ComplexPoints, offsets: Floats, blur: float) -> Floats:
    """(points, offsets, channels) slopes across a curve, at even `offsets`; 0 off the frame."""
    step = offsets[1] - offsets[0]
    sigma = max(0.9 * blur / step, 0.8)
    margin = math.ceil(3 * sigma)
    wider = offsets[0] + step * np.arange(-margin, len(offsets) + margin)
    normals = _normals(curve)[:, None]
    places = curve[:, None] + normals * wider
    values = sum(
        frames.interpolate(planes, moved.real, moved.imag).astype(float)
        for moved in (places + 1j * shift * blur * normals for shift in (-1, 0, 1))
    )
    across = ndimage.gaussian_filter1d(values, sigma, axis=1, order=1, radius=margin)
    across = np.nan_to_num(across[:, margin:-margin])
    # The rounding noise of a blank picture must not pass for an edge.
    return across * (np.abs(across) > 1e-6 * np.abs(np.nan_to_num(values)).max())


def _best_near(slopes: Slopes, curve: ComplexPoints, clicks: ComplexPoints, reach: float) -> _Match:
    """Move the two ends and the middle of a curve to where the same step runs all along it."""
    offsets = np.linspace(-1.5, 1.5, 6 * _STEPS + 1) * reach
    picks = arrays.pick_evenly(len(curve), 64)
    strip = slopes(curve, offsets)[picks]
    # The root makes a long faint edge count for more than a short bright one.
    strip /= np.sqrt(np.linalg.norm(strip, axis=2, keepdims=True)) + 1e-30
    t = np.linspace(-1, 1, len(curve))
    shapes = np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])
    moves = (np.indices([2 * _STEPS + 1] * 3).reshape(3, -1).T / _STEPS - 1) * reach
    places = np.rint((moves @ shapes[:, picks] - offsets[0]) / (offsets[1] - offsets[0]))
    sums = sum(across[place] for across, place in zip(strip, places.astype(int).T, strict=True))
    some = clicks[arrays.pick_evenly(len(clicks), 20)]
    nearest = np.abs(some[:, None] - curve).argmin(axis=1)
    missed = moves @ shapes[:, nearest] - ((some - curve[nearest]) / _normals(curve)[nearest]).real
    scores = np.linalg.norm(sums, axis=1) * np.exp(-np.mean((missed / reach) ** 2, axis=1))
    best = np.argmax(scores)
    colour = np.asarray(sums)[best] / (np.linalg.norm(np.asarray(sums)[best]) + 1e-30)
    return _Match(scores[best], curve + _normals(curve) * (moves[best] @ shapes), colour)


def _follow_edge(slopes: Slopes, match: _Match, reach: float, blur: float) -> ComplexPoints | None:
    """The points of the edge that lies along a match, or None if there is no clear one."""
    curve, offsets = match.curve, np.linspace(-2.5, 2.5, 21) * blur
    degree = 2 + min(len(curve) // 40, 3)
    design = legendre.legvander(np.linspace(-1, 1, len(curve)), degree)
    for _ in range(4):
        found, strength = _peaks(slopes(curve, offsets) @ match.colour, offsets)
        if np.count_nonzero(strength) < 8:
            return None
        points = curve + _normals(curve) * found
        trust = np.minimum(strength / np.median(strength[strength > 0]), 1) ** 2
        smooth: Floats = np.zeros(len(curve))
        for width in np.geomspace(1.5, 0.5, 5) * blur:
            weighted = design.T * trust / (1 + ((found - smooth) / width) ** 2) ** 2
            ridge = 0.01 * np.eye(degree + 1)
            smooth = design @ np.linalg.solve(weighted @ design + ridge, weighted @ found)
        curve = curve + _normals(curve) * smooth
    apart, seen = np.abs(found - smooth), trust > 0.1
    kept = seen & (apart < np.clip(4 * np.median(apart[seen]), 0.3 * blur, blur))
    around = slopes(curve, np.linspace(-2, 2, 41) * max(reach, 6 * blur)) @ match.colour
    # Other edges beside this one are alike all along it, and so do not count as texture.
    texture = 1.48 * np.median(np.abs(around - np.median(around, axis=0)))
    step = np.median(around[:, 20]) - min(np.median(around), np.median(around[:, 20]))
    clear = step > _CLEAR * texture * math.sqrt(2 / len(curve))
    return points[kept] if clear and kept.sum() >= max(8, 0.4 * len(curve)) else None


def _peaks(strip: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """For each row of a strip, the offset and height of its peak; 0 and 0 where it has none."""
    peak = np.argmax(strip, axis=1)
    inner = np.clip(peak, 1, len(offsets) - 2)
    before, top, after = (strip[np.arange(len(peak)), inner + shift] for shift in (-1, 0, 1))
    peaked = (peak == inner) & (top > 0) & (2 * top > before + after)
    between = (after - before) / np.where(peaked, 2 * top - before - after, 1) / 2
    return peaked * (offsets[inner] + between * (offsets[1] - offsets[0])), peaked * top
