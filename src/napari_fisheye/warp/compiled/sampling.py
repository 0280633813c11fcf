"""The kernels that read a frame and write output pixels. Frames arrive flat."""

from functools import reduce
from operator import add, or_
from typing import NamedTuple

import numpy as np

from napari_fisheye.warp.compiled.native import Kernel
from napari_fisheye.warp.compiled.packing import LANES, Packing
from napari_fisheye.warp.compiled.runs import TILE
from napari_fisheye.warp.compiled.tracing import (
    Array,
    Code,
    Value,
    maximum,
    minimum,
    round_to,
    where,
)

_ROWS_AHEAD = 8
# Twice the rounding of a position in float32: nearer than this to a pixel's centre is on it.
_SNAP = 1e-4
# A vector may reach past the end of a tile.
_ROOM = TILE + 2 * LANES
SCRATCH = 12 * _ROOM
"""How many float32 values `sample_runs` needs as room to work in."""


class _Tile(NamedTuple):
    """Where the pixels of one tile lie in the source."""

    bases: Array
    """For each column, the index of a source pixel."""
    cubics: list[list[Array]]
    """For each column, the cubics that lead on from that pixel, down and across."""
    origins: Array
    """For each pixel of a run, the index of the source pixel at or before it."""
    fractions: list[Array]
    """How far past that pixel it lies, down and across."""

    @classmethod
    def within(cls, scratch: Array) -> "_Tile":
        bases, origins, *rest = (scratch + start for start in range(0, SCRATCH, _ROOM))
        return cls(bases.view(np.int32), [rest[:4], rest[4:8]], origins.view(np.int32), rest[8:])

    def fit(
        self, lines: list[Array], length: Value, count: Value, width: Value, shift: float
    ) -> None:
        """Fit the cubics to four lines of positions. They lead from the second to the third."""
        for k in width.code.range(0, count, LANES):
            wholes = []
            for plane, cubic in zip(lines, self.cubics, strict=True):
                before, start, end, after = ((plane + i * length + k).load(LANES) for i in range(4))
                whole = (start + shift).floor()
                square = (before + end) * 0.5 - start
                cube = (after - before) * (1 / 6) + (start - end) * 0.5
                cubic[0][k], cubic[1][k] = start + shift - whole, end - start - square - cube
                cubic[2][k], cubic[3][k] = square, cube
                wholes.append(whole.to(np.int32))
            self.bases[k] = wholes[0] * width.to(np.int32) + wholes[1]

    def place(self, first: Value, count: Value, t: Value, width: Value) -> None:
        """Find the origins and fractions of a run, at the share `t` of the way down its band."""
        code = t.code
        for k in code.range(0, count, LANES):
            wholes = []
            for cubic, fractions in zip(self.cubics, self.fractions, strict=True):
                a, b, c, d = ((term + first + k).load(LANES) for term in cubic)
                position = ((d * t + c) * t + b) * t + a
                fractions[k] = position - position.floor()
                wholes.append(position.floor().to(np.int32))
            base = (self.bases + first + k).load(LANES)
            self.origins[k] = base + wholes[0] * width.to(np.int32) + wholes[1]
        # The spare lanes of a short run must read somewhere within the frame too.
        for k in code.range(count, LANES):
            self.origins[k] = self.origins[0]
            self.fractions[0][k] = self.fractions[1][k] = 0


@Kernel
def sample_runs(
    code: Code, frame: Array, width: Value, out: Array, corner: Value, out_width: Value,
    lines: Array, line_count: Value, length: Value, down: Value, runs: Array, run_count: Value,
    gain: Value, offset: Value, scratch: Array, *, channels: int, method: str,
) -> None:  # fmt: skip
    """Resample runs of pixels; `corner` is the index of their block's first."""
    tile, fitted = _Tile.within(scratch), code.variables(np.int64, -1)
    spare = code.array(out.dtype, LANES * channels)
    for run in code.range(0, run_count):
        row, first, end = (runs[3 * run + i].to(np.int64) for i in range(3))
        band, left, count = row // down, first // TILE * TILE, end - first
        with code.when(fitted[0].differs(band * length + left)):
            fitted[0] = band * length + left
            planes = [lines + plane * line_count * length + fitted[0] for plane in range(2)]
            shift = 0.5 if method == "nearest" else 0.0
            tile.fit(planes, length, minimum(length - left, TILE), width, shift)
        tile.place(first - left, count, ((row - band * down).to(float) / down).to("f4"), width)
        start = out + (corner + row * out_width + first) * channels
        # The hardware prefetcher cannot follow a curved path, so later rows are prefetched here.
        middle, lead = first - left + count // 2, code.value(_ROWS_AHEAD, float) / down
        rows, cols = ((cubic[1][middle] * lead).to(np.int64) for cubic in tile.cubics)
        soon = frame + ((rows + 1) * width + cols) * channels
        if method == "nearest":
            for k, lanes in code.steps(count, LANES):
                origins = [tile.origins[k + lane].to(np.int64) * channels for lane in range(lanes)]
                _prefetch(soon, origins, start + (k + out_width) * channels)
                for index in range(lanes * channels):
                    lane, channel = divmod(index, channels)
                    start[k * channels + index] = frame[origins[lane] + channel]
            continue

        short = count < LANES
        goal = Array(code, code.builder.select(short.raw, spare.raw, start.raw), out.dtype)
        for group in code.range(0, count, LANES):
            # The last group steps back to stay whole, and does some pixels again.
            k = minimum(group, maximum(count - LANES, 0))
            origins = [tile.origins[k + lane].to(np.int64) * channels for lane in range(LANES)]
            _prefetch(soon, origins, start + (k + out_width) * channels)
            fractions = [(fraction + k).load(LANES) for fraction in tile.fractions]
            place = goal + k * channels
            _interpolate(frame, width, origins, fractions, gain, offset, place, channels, method)
        for k in code.range(0, where(short, count * channels, 0)):
            start[k] = spare[k]


def _prefetch(frame: Array, origins: list[Value], out: Array) -> None:
    for origin in origins[::2]:
        (frame + origin).prefetch()
    out.prefetch()


def _interpolate(
    frame: Array, width: Value, origins: list[Value], fractions: list[Value], gain: Value,
    offset: Value, out: Array, channels: int, method: str,
) -> None:  # fmt: skip
    """Write `LANES` pixels, each from the 2 x 2 or 4 x 4 source pixels around it."""
    code, packing = frame.code, Packing(frame.code, frame.dtype, channels)
    down, across = (_Axis(fraction.to(packing.real), method) for fraction in fractions)
    taps = range(-1, 3) if method == "cubic" else range(2)

    def results(carefully: bool) -> list[Value]:
        starts = (frame + (tap * width + taps[0]) * channels for tap in taps)
        rows = [packing.load([start + o for o in origins], len(taps)) for start in starts]
        columns = [down.blend(list(column), carefully) for column in zip(*rows, strict=True)]
        blended = (across.blend(columns[c::channels], carefully) for c in range(channels))
        return [value * gain.to(packing.real) + offset.to(packing.real) for value in blended]

    quick = results(carefully=False)
    packing.store(quick, out)
    if frame.dtype.kind == "f":
        finite = [abs(value) < np.inf for value in quick]
        with code.when(reduce(or_, (~each for each in finite)).any()):
            packing.store(list(map(where, finite, quick, results(carefully=True))), out)


class _Axis:
    """Interpolation along one axis, linear or Catmull-Rom, at the fraction `t` past a pixel."""

    def __init__(self, t: Value, method: str) -> None:
        self._t, self._weights, self._own = t, [1 - t, t], 0
        if method == "cubic":
            bend = t * (t - 1) * 0.5
            before, after = bend * (1 - t), bend * t
            self._weights = [before, 1 - t - 2 * before + after, t + before - 2 * after, after]
            self._own = 1

    def blend(self, values: list[Value], carefully: bool) -> Value:
        """Done `carefully`, a NaN or an infinity does not count where it has no weight."""
        own, terms = values[self._own], list(zip(self._weights, values, strict=True))
        if carefully:
            total = reduce(add, (weight * value for weight, value in terms))
            total = where(self._t >= 1 - _SNAP, values[self._own + 1], total)
            return where(self._t <= _SNAP, own, total)
        # Weighing differences keeps a uniform area exactly uniform.
        del terms[self._own]
        return reduce(add, (weight * (value - own) for weight, value in terms), own)


@Kernel
def sample_means(
    code: Code, frame: Array, out: Array, at: Array, count: Value, starts: Array, origins: Array,
    weights: Array, gain: Value, offset: Value, *, channels: int,
) -> None:  # fmt: skip
    """`pieces.Means.sample`, one pixel at a time."""
    for i in code.range(0, count):
        total, sums = code.variables(float, 0), code.variables(float, *[0] * channels)
        for term in code.range(starts[i], starts[i + 1]):
            weight, pixel = weights[term].to(float), frame + origins[term].to(np.int64) * channels
            total[0] += weight
            for c in range(channels):
                sums[c] += weight * pixel[c]
        pixel = out + at[i].to(np.int64) * channels
        for c in range(channels):
            pixel[c] = round_to(sums[c] / total[0] * gain + offset, out.dtype)
