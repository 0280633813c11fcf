"""Sorting a block's pixels into runs whose positions the lattice gives, and pixels in doubt."""

from typing import Any, NamedTuple

import numpy as np

from napari_fisheye.geometry import Chart
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.warp.compiled.lattice import (
    EDGE,
    INSIDE,
    OUTSIDE,
    ROUGH,
    Lattice,
    find_safe_spans,
)
from napari_fisheye.warp.compiled.native import Kernel
from napari_fisheye.warp.compiled.packing import LANES
from napari_fisheye.warp.compiled.tracing import Array, Code, Value, maximum, minimum, where
from napari_fisheye.warp.pieces import Block

# Runs stay within this many columns, so that the source under a tile stays in the cache.
TILE = 256


def widen(nodes: Floats, across: int) -> Floats:
    """Interpolate each row of nodes to every output column, and pad it to whole vectors."""
    planes, rows, cells = *nodes.shape[:2], nodes.shape[2] - 3
    lines = np.empty((planes, rows, -(-cells * across // LANES) * LANES))
    lines[..., cells * across :] = 0
    weights = np.array(_cubic_weights(np.arange(across) / across))
    _widen(nodes, weights, lines, planes * rows, cells, across, lines.shape[2])
    return lines


def find(
    source: Chart, target: Chart, block: Block, lattice: Lattice, lines: Floats, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """(row, first column, end column) of each run, and (row, column) of each pixel in doubt.

    They count from the block's corner. All other pixels are certainly out of view.
    """
    height, width = block.bottom - block.top, block.right - block.left
    runs = np.empty((height * (width // 2 + width // TILE + 2), 3), np.int32)
    doubts, counts = np.empty((height * width, 2), np.int32), np.zeros(2, np.int64)
    spans = np.stack([side[block.top : block.bottom] for side in target.spans], 1) - block.left
    _find(
        lines, widen(lattice.nodes[2:], lattice.spacing[1]), *lines.shape[1:],
        lattice.kinds, lattice.errors, *lattice.kinds.shape, *lattice.spacing,
        height, width, spans, *find_safe_spans(source, method), np.array(source.bounds, float),
        runs, doubts, counts, nearest=method == "nearest",
    )  # fmt: skip
    return runs[: counts[0]].copy(), doubts[: counts[1]]


@Kernel
def mark(
    code: Code, seen: Array, corner: Value, width: Value, runs: Array, count: Value
) -> None:  # fmt: skip
    """Set the pixels of runs in a mask, in which `corner` is the index of their block's first."""
    for run in code.range(0, count):
        row = seen + corner + runs[3 * run].to(np.int64) * width
        for col in code.range(runs[3 * run + 1], runs[3 * run + 2]):
            row[col] = 1


def _cubic_weights(t: Any) -> list[Any]:
    """Of the nodes at -1, 0, 1 and 2, for the cubic through them."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return [inner * (2 - t), outer * (t - 1), outer * (0 - t), inner * (t + 1)]


@Kernel
def _widen(
    code: Code, nodes: Array, weights: Array, lines: Array,
    rows: Value, cells: Value, across: Value, length: Value,
) -> None:  # fmt: skip
    for row in code.range(0, rows):
        for cell in code.range(0, cells):
            known = [nodes[row * (cells + 3) + cell + i] for i in range(4)]
            for k in code.range(0, across):
                a, b, c, d = (weights[i * across + k] * known[i] for i in range(4))
                lines[row * length + cell * across + k] = a + b + c + d


@Kernel
def _find(
    code: Code, lines: Array, depths: Array, line_count: Value, length: Value,
    kinds: Array, errors: Array, bands: Value, cells: Value, down: Value, across: Value,
    height: Value, width: Value, spans: Array, starts: Array, stops: Array, bounds: Array,
    runs: Array, doubts: Array, counts: Array, *, nearest: bool,
) -> None:  # fmt: skip
    found, judge = _RunLists(runs, doubts, counts), _Judge(starts, stops, bounds, nearest)
    planes = lines, lines + line_count * length, depths
    for band in code.range(0, bands):
        for tile in code.range(0, width, TILE):
            for row in code.range(band * down, minimum((band + 1) * down, height)):
                weights = _cubic_weights((row - band * down).to(float) / down)
                first = maximum(tile, spans[2 * row])
                stop = minimum(minimum(tile + TILE, width), spans[2 * row + 1])
                run_end = code.variables(np.int64, -1)
                last_cell = where(first < stop, (stop - 1) // across, -1)
                for cell in code.range(first // across, last_cell + 1):
                    index = band * cells + cell
                    kind, error = kinds[index], (errors[index], errors[bands * cells + index])
                    begin, end = maximum(cell * across, first), minimum((cell + 1) * across, stop)
                    whole = kind.equals(INSIDE) & (not nearest)
                    with code.when(whole):
                        found.add_run(row, begin, end, run_end)
                    for col in code.range(begin, where(whole | kind.equals(OUTSIDE), begin, end)):
                        y, x, depth = (
                            _between(plane + band * length + col, length, weights)
                            for plane in planes
                        )
                        verdict = judge.pixel(kind, y, x, depth, *error)
                        with code.when(verdict.equals(INSIDE)):
                            found.add_run(row, col, col + 1, run_end)
                        with code.when(verdict.equals(EDGE)):
                            found.add_doubt(row, col)


def _between(column: Array, length: Value, weights: list[Value]) -> Value:
    a, b, c, d = (column[i * length] * weights[i] for i in range(4))
    return a + b + c + d


class _RunLists(NamedTuple):
    runs: Array
    doubts: Array
    counts: Array

    def add_run(self, row: Value, first: Value, end: Value, run_end: Array) -> None:
        """Start a run, or lengthen the last one if it ends at `first`."""
        runs, _, counts = self
        with row.code.when(first.differs(run_end[0])):
            runs[3 * counts[0]], runs[3 * counts[0] + 1] = row, first
            counts[0] += 1
        runs[3 * counts[0] - 1] = run_end[0] = end

    def add_doubt(self, row: Value, col: Value) -> None:
        _, doubts, counts = self
        doubts[2 * counts[1]], doubts[2 * counts[1] + 1] = row, col
        counts[1] += 1


class _Judge(NamedTuple):
    starts: Array
    stops: Array
    bounds: Array
    nearest: bool

    def pixel(
        self, kind: Value, y: Value, x: Value, depth: Value, error: Value, depth_error: Value
    ) -> Value:
        """Whether a pixel is OUTSIDE, INSIDE, or too near an EDGE to tell."""
        code, slack = kind.code, 2 * error
        verdict = code.variables(np.int64, where(kind.equals(ROUGH), EDGE, INSIDE))
        with code.when(kind.equals(EDGE)):
            top, left, bottom, right = (self.bounds[i] for i in range(4))
            room = minimum(minimum(y - top, x - left), minimum(bottom - 1 - y, right - 1 - x))
            outside = (depth + depth_error < 0) | (room + slack < -0.5)
            verdict[0] = where(outside, OUTSIDE, EDGE)
            with code.when(~outside & (depth > depth_error) & (y >= slack) & (y + slack < bottom)):
                start = maximum(self.starts[y - slack], self.starts[y + slack])
                stop = minimum(self.stops[y - slack], self.stops[y + slack])
                verdict[0] = where((x - slack >= start) & (x + slack < stop), INSIDE, EDGE)
        if not self.nearest:
            return verdict[0]
        # A near tie between two pixels must fall as the exact map has it.
        tie = maximum(abs(y - y.rint()), abs(x - x.rint())) + slack >= 0.5
        return where(verdict[0].equals(INSIDE) & tie, EDGE, verdict[0])
