"""Finding the smooth arcs of a picture, of which some show edges that are straight in the world.

Edge points are placed to a fraction of a pixel and linked into chains, as in the detectors of Canny
and Devernay. Each chain is split until a circle fits every piece, since a straight edge is close to
a circular arc in any fisheye.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_fisheye.calibration.detect.edge import ComplexPoints
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Ints

WORKING_SIDE = 1300
"""Pixels. A larger picture is shrunk to this size, since its edges are no sharper for it."""

_GREATEST_ZOOM = 2
_BLUR = 1.0  # pixels; less lets the pixel grid show, and more lets neighbouring edges interfere
_FAINTEST = 0.003  # the least slope of an edge, as a share of the picture's range for each pixel
_GREATEST_TURN = math.radians(20)  # between the gradients of neighbours on one edge
_FEWEST_POINTS = 12
_END_POINTS = 2  # are dropped at each end, where a corner bends the edge
_GREATEST_SCATTER, _GREATEST_MISS = 0.3, 0.7  # pixels from its circle, as rms and at one point
_SPLITS = 14
_LEAST_DRIFT = 0.6  # pixels by which an arc must leave its row or column
_LONGER = 1.5  # an arc of the half size replaces finer ones if it is so many times as long
_SAMPLE_SPACING, _MOST_SAMPLES = 20, 8
_CORRELATED = 5  # so many neighbouring edge points share one error, because of the blur


class Arcs(NamedTuple):
    """A few points on each arc, one arc after the other. Each is the mean of a stretch of it."""

    pixels: Floats
    """(points, 2) rows and columns of the picture as it was given."""
    counts: Ints
    """How many points each arc has."""
    lengths: Floats
    """In pixels of the working size."""
    scatter: Floats
    """The standard error of each arc's place, in pixels of the working size."""
    step: float
    """How many pixels of the picture one of the working size spans."""


def find_arcs(frame: np.ndarray, most: int, side: int = WORKING_SIDE) -> Arcs:
    """The `most` longest arcs of an (H, W) or (H, W, channels) frame.

    They are sought at two sizes, since a soft or faint edge falls to pieces at the larger one.
    """
    grey = make_working_copy(frame, side)
    steps = np.divide(frame.shape[:2], grey.shape)
    places, counts, sizes = _trace_both_sizes(grey.astype(np.float32).tobytes(), grey.shape)
    longest = np.argsort(-counts * sizes, kind="stable")[:most]
    places = places[concatenate_ranges((np.cumsum(counts) - counts)[longest], counts[longest])]
    counts, sizes = counts[longest], sizes[longest]
    if not len(counts):
        return Arcs(np.empty((0, 2)), counts, np.empty(0), np.empty(0), float(steps[0]))

    misses, normals = _fit_circles(places, counts)
    starts = np.cumsum(counts) - counts
    samples = np.clip(counts * sizes // _SAMPLE_SPACING, 3, _MOST_SAMPLES)
    shares = concatenate_ranges(np.zeros_like(samples), samples) / np.repeat(samples, samples)
    firsts = np.repeat(starts, samples) + (shares * np.repeat(counts, samples)).astype(int)
    stretches = np.diff(firsts, append=len(places))
    middles = firsts + stretches // 2
    shifts = np.add.reduceat(misses, firsts) / stretches - misses[middles]
    means = places[middles] + normals[middles] * shifts
    return Arcs(
        (np.column_stack([means.real, means.imag]) + 0.5) * steps - 0.5,
        samples,
        np.abs(places[starts + counts - 1] - places[starts]),
        np.sqrt(np.add.reduceat(misses**2, starts) * _CORRELATED) / counts,
        float(steps[0]),
    )


def concatenate_ranges(starts: Ints, counts: Ints) -> Ints:
    """The indices from each start on, as many as its count."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


@lru_cache(maxsize=1)
def _trace_both_sizes(pixels: bytes, shape: tuple[int, int]) -> tuple[ComplexPoints, Ints, Ints]:
    """The last answer is kept, since a picture that was calibrated is often levelled next."""
    grey = np.frombuffer(pixels, np.float32).reshape(shape)
    height, width = shape[0] // 2, shape[1] // 2
    half = sum(grey[row::2, col::2][:height, :width] for row, col in np.ndindex(2, 2)) / 4
    fine, (coarse, coarse_counts) = _trace(grey), _trace(np.asarray(half))
    return _merge(fine, (2 * coarse + 0.5 + 0.5j, coarse_counts), shape)


def make_working_copy(frame: np.ndarray, side: int) -> Floats:
    """A grey copy of about `side` pixels at most, from 0 to about 1. What is hidden is NaN."""
    with np.errstate(all="ignore"):
        if frame.ndim == 2:
            grey = frame.astype(np.float32)
        else:
            grey = np.zeros(frame.shape[:2], np.float32)
            for plane in np.moveaxis(frame[..., :3], 2, 0):
                grey += plane
            if frame.shape[2] == 4 and frame[..., 3].any():
                grey[frame[..., 3] == 0] = np.nan
    grey[np.isinf(grey)] = np.nan
    if (factor := max(math.sqrt(grey.size) / side, 1 / _GREATEST_ZOOM)) != 1:
        height, width = (max(round(length / factor), 1) for length in grey.shape)
        grey = np.array(Image.fromarray(grey).resize((width, height), Image.Resampling.BICUBIC))
    known = grey[::3, ::3][np.isfinite(grey[::3, ::3])]
    if not known.size or known.min() == known.max():
        return np.zeros_like(grey)
    low, high = np.percentile(known, [0.5, 99]).tolist()
    grey = np.maximum(grey - low, 0) / (high - low or float(np.ptp(known)))
    # Linear values, as of a RAW or an HDR file, leave most of a scene in the dark.
    lit = grey[::3, ::3][grey[::3, ::3] > 0.002]
    if lit.size and (usual := float(np.median(lit))) < 0.15:
        grey = np.log1p(grey / usual) / math.log1p(1 / usual)
    return grey


def _trace(grey: Floats) -> tuple[ComplexPoints, Ints]:
    """The points of all arcs, one arc after the other, and how many each has."""
    places, following = _link(*_find_edge_points(grey), grey.shape)
    order, counts = _order_chains(following)
    places, counts = _split_into_arcs(places[order], counts)
    starts, counts = np.cumsum(counts) - counts + _END_POINTS, counts - 2 * _END_POINTS
    # The blocks of JPEG, borders and the streaks of a sensor follow the rows or the columns.
    chords = places[starts + counts - 1] - places[starts]
    middles = places[starts + counts // 2] - places[starts]
    drift = np.minimum(
        *(np.abs(part(chords)) + np.abs(part(middles)) for part in (np.real, np.imag))
    )
    kept = drift > _LEAST_DRIFT
    return places[concatenate_ranges(starts[kept], counts[kept])], counts[kept]


def _merge(
    fine: tuple[ComplexPoints, Ints], coarse: tuple[ComplexPoints, Ints], shape: tuple[int, ...]
) -> tuple[ComplexPoints, Ints, Ints]:
    """Each edge from the size at which it is longer, and the spacing of each arc's points."""

    def cells(places: ComplexPoints) -> tuple[Ints, Ints]:
        return (places.real / 2).astype(int), (places.imag / 2).astype(int)

    def mean_beneath(
        arcs: tuple[ComplexPoints, Ints], places: ComplexPoints, values: Floats
    ) -> Floats:
        sheet = np.zeros((shape[0] // 2 + 2, shape[1] // 2 + 2), np.float32)
        np.maximum.at(sheet, cells(places), values.astype(np.float32))
        rows, cols = cells(arcs[0])
        near = [sheet[rows + r - 1, cols + c - 1] for r, c in np.ndindex(3, 3)]
        owners = np.repeat(np.arange(len(arcs[1])), arcs[1])
        return np.bincount(owners, np.max(near, axis=0), len(arcs[1])) / arcs[1]

    is_better = 2 * coarse[1] > _LONGER * mean_beneath(coarse, fine[0], np.repeat(fine[1], fine[1]))
    better = coarse[0][np.repeat(is_better, coarse[1])]
    is_alone = mean_beneath(fine, better, np.ones(len(better))) < 0.5
    return (
        np.concatenate([fine[0][np.repeat(is_alone, fine[1])], better]),
        np.concatenate([fine[1][is_alone], coarse[1][is_better]]),
        np.repeat([1, 2], [is_alone.sum(), is_better.sum()]),
    )


def _find_edge_points(grey: Floats) -> tuple[Ints, ComplexPoints, ComplexPoints]:
    """The flat index, the exact place and the unit gradient of each crest of the gradient."""
    if min(grey.shape) < _FEWEST_POINTS:
        return np.empty(0, int), np.empty(0, complex), np.empty(0, complex)
    smooth = ndimage.gaussian_filter(grey, _BLUR, truncate=3)
    down, across = np.gradient(smooth)
    size = np.sqrt(down * down + across * across)
    strong = size > _FAINTEST
    strong[:4], strong[-4:], strong[:, :4], strong[:, -4:] = False, False, False, False
    index = np.flatnonzero(strong)
    down, across, size = down.ravel(), across.ravel(), size.ravel()
    is_down = np.abs(down[index]) > np.abs(across[index])
    stride = np.where(is_down, grey.shape[1], 1)
    before, top, after = size[index - stride], size[index], size[index + stride]
    crest = (top > before) & (top >= after)
    index, is_down = index[crest], is_down[crest]
    # The slope across an edge is close to a Gaussian, whose logarithm is a parabola.
    before, top, after = (np.log(x[crest].astype(float) + 1e-6) for x in (before, top, after))
    shift = (after - before) / (2 * top - before - after + 1e-12) / 2
    rows, cols = np.divmod(index, grey.shape[1])
    places = rows + 1j * cols + np.where(is_down, 1, 1j) * shift
    return index, places, (down[index] + 1j * across[index]) / size[index]


def _link(
    index: Ints, places: ComplexPoints, normals: ComplexPoints, shape: tuple[int, ...]
) -> tuple[ComplexPoints, Ints]:
    """The places, and for each the number of the next one along its edge, or -1."""
    numbers = np.full(math.prod(shape), -1, np.int32)
    numbers[index] = np.arange(len(index))
    nearest = np.full((2, len(index)), -1)
    distances = np.full((2, len(index)), np.inf)
    for offset in (1, shape[1] - 1, shape[1], shape[1] + 1):
        first = np.flatnonzero(numbers[index + offset] >= 0)
        second = numbers[index[first] + offset]
        alike = (normals[first] * normals[second].conj()).real > math.cos(_GREATEST_TURN)
        first, second = first[alike], second[alike]
        move = (places[second] - places[first]) * normals[first].conj()
        distance = np.abs(move)
        for own, other, way in ((first, second, move.imag < 0), (second, first, move.imag >= 0)):
            side = way.astype(int)
            closer = distance < distances[side, own]
            distances[side[closer], own[closer]] = distance[closer]
            nearest[side[closer], own[closer]] = other[closer]
    ahead, behind = nearest
    return places, np.where((ahead >= 0) & (behind[ahead] == np.arange(len(index))), ahead, -1)


def _order_chains(following: Ints) -> tuple[Ints, Ints]:
    """The points of the long chains in order, and how many each chain has."""
    count, linked = len(following), np.flatnonzero(following >= 0)
    links = coo_array((np.ones(len(linked), bool), (linked, following[linked])), (count, count))
    chains = connected_components(links, directed=False)[1]
    sizes = np.bincount(chains)
    is_loop = np.bincount(chains[linked], minlength=len(sizes)) == sizes
    following = following.copy()
    following[np.unique(chains, return_index=True)[1][is_loop]] = -1
    # Pointer jumping counts the steps to each chain's end in a few rounds.
    remaining = (following >= 0).astype(int)
    while (moving := np.flatnonzero(following >= 0)).size:
        remaining[moving] += remaining[following[moving]]
        following[moving] = following[following[moving]]
    kept = np.flatnonzero(sizes[chains] >= _FEWEST_POINTS)
    return kept[np.lexsort((remaining[kept], chains[kept]))], sizes[sizes >= _FEWEST_POINTS]


def _split_into_arcs(places: ComplexPoints, counts: Ints) -> tuple[ComplexPoints, Ints]:
    """Cut chains where they miss their circle most, until the pieces are arcs or too short."""
    found, sizes = [places[:0]], [counts[:0]]
    for _ in range(_SPLITS):
        if not len(counts):
            break
        starts = np.cumsum(counts) - counts
        misses = np.abs(_fit_circles(places, counts)[0])
        is_arc = np.maximum.reduceat(misses, starts) < _GREATEST_MISS
        is_arc &= np.add.reduceat(misses**2, starts) < counts * _GREATEST_SCATTER**2
        found.append(places[np.repeat(is_arc, counts)])
        sizes.append(counts[is_arc])
        along = np.arange(len(places)) - np.repeat(starts, counts)
        margin = np.repeat(np.maximum(counts // 16, 3), counts)
        misses[(along < margin) | (along >= np.repeat(counts, counts) - margin)] = -1
        is_worst = misses == np.repeat(np.maximum.reduceat(misses, starts), counts)
        cuts = np.maximum.reduceat(along * is_worst, starts)[~is_arc]
        starts = np.concatenate([starts[~is_arc], starts[~is_arc] + cuts])
        counts = np.concatenate([cuts, counts[~is_arc] - cuts])
        starts, counts = starts[counts >= _FEWEST_POINTS], counts[counts >= _FEWEST_POINTS]
        places = places[concatenate_ranges(starts, counts)]
    return np.concatenate(found), np.concatenate(sizes)


def _fit_circles(places: ComplexPoints, counts: Ints) -> tuple[Floats, ComplexPoints]:
    """How far each point lies beside the circle through its chain, and that circle's normal."""
    starts = np.cumsum(counts) - counts
    first, last = places[starts], places[starts + counts - 1]
    half = np.repeat((last - first) / 2 + 1e-9, counts)
    local = (places - np.repeat((first + last) / 2, counts)) / half
    # With x along the chord, y = a + b x + c (x**2 + y**2) is a circle or a line.
    terms = np.stack([np.ones(len(local)), local.real, np.abs(local) ** 2])
    normal = np.add.reduceat(terms[:, None] * terms, starts, axis=2).T + 1e-9 * np.eye(3)
    right = np.add.reduceat(terms * local.imag, starts, axis=1).T
    a, b, c = np.repeat(np.linalg.solve(normal, right[..., None])[..., 0].T, counts, axis=1)
    gradient = 1j - b - 2 * c * local
    size = np.maximum(np.abs(gradient), 1e-9)
    misses = (local.imag - a - b * terms[1] - c * terms[2]) / size * np.abs(half)
    return misses, gradient / size * half / np.abs(half)
