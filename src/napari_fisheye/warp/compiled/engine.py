"""The numba engine: the same result as the scikit-image one, faster."""

import math
from dataclasses import dataclass

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye.geometry import Chart, View
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools
from napari_fisheye.warp import area, pieces
from napari_fisheye.warp.compiled import lattice, outlines, overlaps, runs, sampling, windows
from napari_fisheye.warp.pieces import Block, Means, Overlap, Piece

_LARGEST_BLOCK = 2**21
_SMALLEST_BLOCK = 2**17
_EXACT_BATCH = 2**16
_AREA_BLOCK_SIDE = 1152  # source pixels
_COARSEST_WINDOWS = 6.0  # degrees; coarser pixels differ too much to share a size of window


def choose_block_shape(source: View, target: View, interpolation: str) -> tuple[int, int]:
    """Blocks large enough to hide the cost of setting one up, and enough of them for all cores."""
    if interpolation == "area":
        down, across = area.choose_block_shape(source, target, _AREA_BLOCK_SIDE)
        return down, across + -across % windows.LANES
    shape = target.shape
    pixels = min(
        max(math.prod(shape) // (2 * threads.count_cores()), _SMALLEST_BLOCK), _LARGEST_BLOCK
    )
    width = math.ceil(shape[1] / math.ceil(shape[1] / 8192))
    return 64 * math.ceil(pixels / width / 64), width


def choose_precision(dtype: np.dtype, is_auto: bool) -> np.dtype:
    """Weights with as many bits as the values change a mean by a small part of a count."""
    if dtype.itemsize == 1 and is_auto:
        return np.dtype(np.uint8)
    return np.dtype(np.uint16 if dtype.itemsize <= 2 else np.float32)


def map_block(
    source: Chart, target: Chart, block: Block, interpolation: str, precision: np.dtype | None
) -> list[Piece]:
    laid = lattice.build_lattice(source, target, block, interpolation)
    if (laid.kinds == lattice.OUTSIDE).all():
        return []
    block, laid = lattice.trim(block, laid)
    if precision is not None:
        return _map_areas(source, target, block, precision)
    down, across = laid.spacing
    lines = runs.widen(laid.nodes[:2], across)
    sure, doubts = runs.find(source, target, block, laid, lines, interpolation)
    found: list[Piece] = [Runs(block, target.shape[1], lines, down, sure, interpolation)]
    for first in range(0, len(doubts), _EXACT_BATCH):
        rows, cols = doubts[first : first + _EXACT_BATCH].T.astype(np.intp, order="C")
        located = pieces.locate(source, target, rows + block.top, cols + block.left)
        if interpolation == "nearest":
            found.append(pieces.map_nearest(source, located))
        else:
            means = pieces.map_interpolated(source, located, interpolation == "cubic")
            found.append(CompiledMeans(**vars(means)))
    return found


def _map_areas(source: Chart, target: Chart, block: Block, precision: np.dtype) -> list[Piece]:
    found: list[Piece] = []
    if max(target.steps) > _COARSEST_WINDOWS:
        tracing, (rows, cols) = area.Tracing(), np.ogrid[block.slices]
    else:
        tracing = outlines.choose_tracing(source, target)
        traced = outlines.trace(source, target, block, tracing)
        rows, cols = traced.doubts.T.astype(np.intp, order="C")
        if traced.plain.size:
            found.append(windows.weigh(source, traced, precision))
    rest = area.compute_means(
        source, target, block, pieces.locate(source, target, rows, cols), tracing
    )
    return [*found, *(CompiledMeans(**vars(means)) for means in rest)]


def copy_overlap(out: np.ndarray, overlap: Overlap) -> np.ndarray:
    under = np.empty((len(overlap.opacity), out.shape[2]), out.dtype)
    as_bytes = out.view(np.uint8), under.view(np.uint8)
    overlaps.copy_runs(*as_bytes, overlap.runs, len(overlap.runs), under[0].nbytes)
    return under


def mix(out: np.ndarray, overlap: Overlap, under: np.ndarray) -> None:
    runs, opacity = overlap
    overlaps.mix_runs(out, runs, len(runs), under, opacity, channels=out.shape[2])


@dataclass(frozen=True)
class Runs:
    """Runs of pixels well within the view, whose positions are interpolated as they are sampled."""

    block: Block
    out_width: int
    lines: Floats
    down: int
    runs: np.ndarray
    method: str

    def mark(self, seen: Bools, first: int) -> None:
        runs.mark(
            seen.view(np.uint8), self._corner - first, self.out_width, self.runs, len(self.runs)
        )

    @property
    def nbytes(self) -> int:
        return self.lines.nbytes + self.runs.nbytes

    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        sampling.sample_runs(
            frame, frame.shape[1], out, self._corner, self.out_width,
            self.lines, *self.lines.shape[1:], self.down, self.runs, len(self.runs),
            float(gain), float(offset), np.empty(sampling.SCRATCH, np.float32),
            channels=frame.shape[2], method=self.method,
        )  # fmt: skip

    @property
    def _corner(self) -> int:
        return self.block.top * self.out_width + self.block.left


class CompiledMeans(Means):
    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        sampling.sample_means(
            frame, out, self.at, len(self.at), self.starts, self.origin, self.weights,
            float(gain), float(offset), channels=frame.shape[2],
        )  # fmt: skip
