"""The compiled engine's `area`: each plain pixel is a weighted mean over a window of the source.

`LANES` pixels form a group with one size of window, so that they are worked on together. Small
integers get weights that are small integers too, which keeps the map of a large video in memory.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add, or_

import numpy as np
from numpy.typing import DTypeLike

from napari_fisheye.geometry import Chart
from napari_fisheye.geometry.view import Bools
from napari_fisheye.warp.compiled.native import Kernel
from napari_fisheye.warp.compiled.outlines import SPARE_COLUMNS, WIDEST_CHUNK, BlockOutlines
from napari_fisheye.warp.compiled.packing import LANES, Packing
from napari_fisheye.warp.compiled.tracing import Array, Code, Value, maximum, minimum, where

# Below this share of a square, what the sums in float32 leave is rounding noise.
_NOISE = 1e-6
_GROUPS_AHEAD, _WEIGHTS_AHEAD = 32, 2048


@dataclass(frozen=True)
class Windows:
    places: np.ndarray
    """The index of each output pixel. The last is repeated to fill its group."""
    origins: np.ndarray
    """The index of the source pixel at the top left of each window."""
    shapes: np.ndarray
    """(groups, 2): the height and width of each group's windows."""
    weights: np.ndarray
    """For each group in turn, (height, width, LANES). Bytes are (height, width / 4, LANES, 4)."""
    totals: np.ndarray
    """The sum of each window's weights."""

    def mark(self, seen: Bools, first: int) -> None:
        seen[self.places - first] = True

    @property
    def nbytes(self) -> int:
        arrays = self.places, self.origins, self.shapes, self.weights, self.totals
        return sum(array.nbytes for array in arrays)

    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        _sample_windows(
            frame, frame.shape[1], out, self.places, self.origins, self.shapes, len(self.shapes),
            self.weights, self.totals, float(gain), float(offset), channels=frame.shape[2],
        )  # fmt: skip


def weigh(source: Chart, outlines: BlockOutlines, precision: np.dtype) -> Windows:
    """Give each square of a window the solid angle of its part within the pixel's outline."""
    count, chunk = outlines.plain.shape[1], _chunk_for(precision)
    padded = np.pad(outlines.plain, ((0, 0), (0, -count % LANES)), "edge")
    places, corners, tops, lefts, heights, widths = padded.reshape(6, -1, LANES)
    heights, widths = (np.ascontiguousarray(x.T).max(axis=0)[:, None] for x in (heights, widths))
    widths += -widths % chunk
    # A window that is larger than its pixel needs must still lie within the frame.
    tops = np.minimum(tops, source.shape[0] - heights)
    lefts = np.minimum(lefts, source.shape[1] - SPARE_COLUMNS - widths)
    top, left = int(tops.min()), int(lefts.min())
    rows, cols = np.ogrid[top : (tops + heights).max(), left : (lefts + widths).max()]
    density = np.empty((rows.size, cols.size), np.float32)
    density[:] = source.density(rows, cols)
    shapes, sizes = np.hstack([heights, widths]), heights.astype(np.intp) * widths * LANES
    weights = np.empty(sizes.sum(), precision)
    totals = np.empty(places.size, _choose_sum_type(precision))
    _weigh(
        outlines.nodes[0], outlines.nodes[1], outlines.steps, len(outlines.steps),
        corners, tops, lefts, shapes, len(shapes), density, top * cols.size + left, cols.size,
        np.empty((2, len(outlines.steps), LANES), np.float32), np.empty(sizes.max(), np.float32),
        weights, totals,
    )  # fmt: skip
    return Windows(places.flatten(), tops * source.shape[1] + lefts, shapes, weights, totals)


def _choose_sum_type(precision: np.dtype) -> np.dtype:
    """Weights of 8 bits serve values of 8 bits, whose sums need no more than float32."""
    return np.dtype(np.float32 if precision.itemsize == 1 else np.float64)


def _chunk_for(precision: np.dtype) -> int:
    """How many pixels of a row are loaded at once."""
    return WIDEST_CHUNK if precision.itemsize == 1 else 2


@Kernel
def _weigh(
    code: Code, node_rows: Array, node_cols: Array, steps: Array, step_count: Value,
    corners: Array, tops: Array, lefts: Array, shapes: Array, groups: Value,
    density: Array, density_origin: Value, density_width: Value,
    polygons: Array, window: Array, weights: Array, totals: Array,
) -> None:  # fmt: skip
    ys, xs, done = polygons, polygons + step_count * LANES, code.variables(np.int64, 0)
    packing, crops = Packing(code, density.dtype, 1), code.array(np.int64, LANES)
    largest = code.array(np.float32, LANES)
    for group in code.range(0, groups):
        height, width = (shapes[2 * group + i].to(np.int64) for i in range(2))
        for lane in code.range(0, LANES):
            corner, top, left = (x[group * LANES + lane] for x in (corners, tops, lefts))
            crops[lane] = top * density_width + left - density_origin
            for step in code.range(0, step_count):
                ys[step * LANES + lane] = node_rows[corner + steps[step]] + 0.5 - top
                xs[step * LANES + lane] = node_cols[corner + steps[step]] + 0.5 - left
        largest[0] = code.value(0, np.float32, LANES)
        for row in code.range(0, height):
            line = window + row * width * LANES
            _cover_row(ys, xs, step_count - 1, row, width, line)
            for col in code.range(0, width, 2):
                start = density + row * density_width + col
                pair = packing.load([start + crops[lane] for lane in range(LANES)], 2)
                for offset, per_area in enumerate(pair):
                    area = abs((line + (col + offset) * LANES).load(LANES))
                    weight = where(area > _NOISE, area * per_area, 0.0)
                    line[(col + offset) * LANES] = weight
                    largest[0] = maximum(weight, largest.load(LANES))
        size = height * width * LANES
        totals[group * LANES] = _store_weights(window, size, largest.load(LANES), weights + done[0])
        done[0] += size


def _store_weights(window: Array, size: Value, largest: Value, weights: Array) -> Value:
    """Scale a group's weights so that they use all of their dtype. Returns their sums."""
    code, is_whole = size.code, weights.dtype.kind == "u"
    scale = code.value(256**weights.dtype.itemsize - 1 if is_whole else 1, np.float32) / largest
    total, count = code.array(float, LANES), WIDEST_CHUNK if weights.dtype.itemsize == 1 else 1
    _clear([total])
    for index in code.range(0, size, count * LANES):
        parts = [(window + index + k * LANES).load(LANES) * scale for k in range(count)]
        parts = [part.rint().to(np.int32) if is_whole else part for part in parts]
        _add([total], [reduce(add, parts)])
        if count == 1:
            weights[index] = parts[0]
        else:
            word = reduce(or_, (part << 8 * k for k, part in enumerate(parts)))
            (weights + index).view(np.int32)[0] = word
    return total.load(LANES)


def _cover_row(
    ys: Array, xs: Array, segments: Value, row: Value, width: Value, line: Array
) -> None:
    """The signed area that polygons cover of each square in a row.

    Each segment adds the area on its right. Those of a closed polygon cancel outside it.
    """
    code, top = row.code, row.to(np.float32)
    for col in code.range(0, width):
        line[col * LANES] = code.value(0, np.float32, LANES)
    for segment in code.range(0, segments):
        y0, y1 = ((ys + (segment + i) * LANES).load(LANES) - top for i in range(2))
        enter, leave = _clamp(y0, 1.0), _clamp(y1, 1.0)
        with code.when(enter.differs(leave).any()):
            x0, x1 = ((xs + (segment + i) * LANES).load(LANES) for i in range(2))
            a, b = (x0 + (x1 - x0) * _clamp((y - y0) / (y1 - y0), 1.0) for y in (enter, leave))
            first, run = minimum(a, b), maximum(abs(b - a), _NOISE)
            slope = (enter - leave) / run
            for col in code.range(0, width):
                # From the segment's left end: the square's left side, and the part within it.
                side = col.to(np.float32) - first
                start, end = _clamp(side, run), _clamp(side + 1, run)
                added = start + (end - start) * (side + 1 - (start + end) * 0.5)
                line[col * LANES] = (line + col * LANES).load(LANES) + slope * added


def _clamp(value: Value, high: Value | float) -> Value:
    """To 0..high, and NaN to 0."""
    return minimum(maximum(value, 0.0), high)


@Kernel
def _sample_windows(
    code: Code, frame: Array, width: Value, out: Array, places: Array, origins: Array,
    shapes: Array, groups: Value, weights: Array, totals: Array, gain: Value, offset: Value,
    *, channels: int,
) -> None:  # fmt: skip
    packing, chunk = Packing(code, frame.dtype, channels), _chunk_for(weights.dtype)
    is_plane = frame.dtype == weights.dtype == np.uint8 and channels == 1
    # Small integers are added up in 32 bits, but only along one row, so that nothing is lost.
    short = np.int32 if is_plane else np.float32 if frame.dtype.itemsize <= 2 else np.float64
    row_sums = [code.array(short, LANES) for _ in range(channels)]
    sums = [code.array(totals.dtype, LANES) for _ in range(channels)]
    spare, done = code.array(out.dtype, LANES * channels), code.variables(np.int64, 0)
    for group in code.range(0, groups):
        firsts = [origins[group * LANES + lane].to(np.int64) * channels for lane in range(LANES)]
        # The hardware prefetcher cannot follow a curved path, so a later group is prefetched here.
        later = origins + minimum(group + _GROUPS_AHEAD, groups - 1) * LANES
        soon = [later[lane].to(np.int64) * channels for lane in range(0, LANES, 4)]
        _clear(sums)
        for row in code.range(0, shapes[2 * group]):
            _clear(row_sums)
            for first in soon:
                (frame + row * width * channels + first).prefetch()
            for col in code.range(0, shapes[2 * group + 1], chunk):
                starts = [frame + (row * width + col) * channels + first for first in firsts]
                if is_plane:
                    _add(row_sums, [_multiply_bytes(packing.gather(starts), weights + done[0])])
                else:
                    values = packing.load(starts, chunk)
                    for index, weight in enumerate(_load_weights(weights + done[0], short)):
                        terms = [weight * value for value in values[index * channels :][:channels]]
                        if frame.dtype.kind == "f":  # a NaN without weight does not count
                            terms = [where(weight > 0, term, 0.0) for term in terms]
                        _add(row_sums, terms)
                (weights + done[0] + _WEIGHTS_AHEAD).prefetch()
                done[0] += chunk * LANES
            _add(sums, [part.load(LANES).to(totals.dtype) for part in row_sums])
        total, scale, shift = (
            (totals + group * LANES).load(LANES), gain.to(totals.dtype), offset.to(totals.dtype)
        )  # fmt: skip
        means = [(flux.load(LANES) / total * scale + shift).to(packing.real) for flux in sums]
        own = places + group * LANES
        lanes = code.variables(np.int32, *range(LANES)).load(LANES)
        is_scattered = (own.load(LANES) - lanes).differs(own[0]).any()
        in_place = out + own[0].to(np.int64) * channels
        goal = code.builder.select(is_scattered.raw, spare.raw, in_place.raw)
        packing.store(means, Array(code, goal, out.dtype))
        for lane in code.range(0, where(is_scattered, LANES, 0)):
            for channel in range(channels):
                out[own[lane].to(np.int64) * channels + channel] = spare[lane * channels + channel]


def _load_weights(weights: Array, dtype: DTypeLike) -> list[Value]:
    """Those of one chunk, for each of its columns."""
    if weights.dtype.itemsize > 1:
        return [(weights + k * LANES).load(LANES).to(dtype) for k in range(2)]
    words = weights.view(np.int32).load(LANES)
    return [(words >> 8 * k & 255).to(dtype) for k in range(WIDEST_CHUNK)]


def _multiply_bytes(words: Value, weights: Array) -> Value:
    """For each word, the sum of its four bytes times their weights. A product fits in 16 bits."""
    values, factors = (x.bits_as(np.uint16) for x in (words, weights.view(np.uint32).load(LANES)))
    products = (values & 255) * (factors & 255), (values >> 8) * (factors >> 8)
    even, odd = (product.bits_as(np.int32) for product in products)
    return (even & 0xFFFF) + (even >> 16) + (odd & 0xFFFF) + (odd >> 16)


def _clear(sums: list[Array]) -> None:
    for part in sums:
        part[0] = part.code.value(0, part.dtype, LANES)


def _add(sums: list[Array], terms: list[Value]) -> None:
    for part, term in zip(sums, terms, strict=True):
        part[0] = part.load(LANES) + term
