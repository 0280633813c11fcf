"""An inverse map, built and applied a block at a time on all cores."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye._utils.progress import Progress
from napari_fisheye.geometry import Chart, Rig, View
from napari_fisheye.geometry.view import Bools
from napari_fisheye.geometry.vr180 import VR180, split_eyes
from napari_fisheye.warp.engines import Engine
from napari_fisheye.warp.pieces import Block, Overlap, Piece

_WEIGHT_BATCH = 2**14


@dataclass
class _CameraPart:
    """One camera's pixels in a block, painted over those of the cameras before it."""

    pieces: list[Piece]
    gain: float = 1.0
    overlap: Overlap | None = None

    @property
    def nbytes(self) -> int:
        arrays = [*self.pieces, *(self.overlap or ())]
        return sum(array.nbytes for array in arrays)  # type: ignore[attr-defined]

    def mark(self, seen: Bools, first: int = 0) -> None:
        for piece in self.pieces:
            piece.mark(seen, first)

    def paint(self, frame: np.ndarray, out: np.ndarray, engine: Engine, black: float) -> None:
        under = engine.copy_overlap(out, self.overlap) if self.overlap else None
        for piece in self.pieces:
            piece.sample(frame, out, self.gain, black * (1 - self.gain))
        if self.overlap and under is not None:
            engine.mix(out, self.overlap, under)


class Plan:
    """Keeps the blocks of its map up to `budget` bytes, and builds the rest anew for each call."""

    def __init__(
        self,
        source: View,
        target: View,
        interpolation: str,
        engine: Engine,
        precision: np.dtype | None,
    ) -> None:
        self._source, self._target = source, target
        self._interpolation, self._engine = interpolation, engine
        self._precision = precision
        down, across = engine.choose_block_shape(source, target, interpolation)
        height, width = target.shape
        self._locks = {
            Block(top, left, min(top + down, height), min(left + across, width)): threading.Lock()
            for top in range(0, height, down)
            for left in range(0, width, across)
        }
        self._kept: dict[Block, list[_CameraPart]] = {}
        self._accounts = threading.Lock()
        self.nbytes = self.budget = 0

    def apply(
        self,
        frames: np.ndarray | list[np.ndarray],
        fill: np.ndarray,
        progress: Progress | None,
        black: float = 0.0,
    ) -> np.ndarray:
        """Resample (N, H, W, channels) frames that are C-contiguous and in native byte order.

        A gain multiplies each value's distance from `black`.
        """
        blank = not fill.view(np.uint8).any()
        shape = (len(frames), *self._target.shape, len(fill))
        outs = np.zeros(shape, fill.dtype) if blank else np.empty(shape, fill.dtype)
        fill_row = np.tile(fill, (shape[2], 1))
        done = count(1)

        def work(block: Block) -> None:
            with np.errstate(all="ignore"):
                parts = self._parts(block)
                for frame, out in zip(frames, outs, strict=True):
                    if not blank:
                        out[block.slices] = fill_row[block.left : block.right]
                    for part in parts:
                        part.paint(frame, out, self._engine, black)
                    if progress:
                        progress(next(done) / (len(frames) * len(self._locks)))

        threads.for_each(work, self._locks)
        return outs

    def footprint(self) -> Bools:
        seen = np.zeros(self._target.shape, bool)

        def work(block: Block) -> None:
            with np.errstate(all="ignore"):
                for part in self._parts(block):
                    part.mark(seen.reshape(-1))

        threads.for_each(work, self._locks)
        return seen

    def _parts(self, block: Block) -> list[_CameraPart]:
        with self._locks[block]:
            if block in self._kept:
                return self._kept[block]
            parts = [part for chart in self._target.charts for part in self._build(chart, block)]
            size = sum(part.nbytes for part in parts)
            with self._accounts:
                if self.nbytes + size <= self.budget:
                    self._kept[block] = parts
                    self.nbytes += size
            return parts

    def _build(self, target: Chart, block: Block) -> Iterator[_CameraPart]:
        top, left = map(max, block[:2], target.bounds[:2])
        bottom, right = map(min, block[2:], target.bounds[2:])
        if top >= bottom or left >= right:
            return iter(())
        source, block = self._source, Block(top, left, bottom, right)
        verbatim, eye = self._interpolation == "nearest", self._eye_for(target)
        parts = [
            _CameraPart(
                self._engine.map_block(chart, target, block, self._interpolation, self._precision)
            )
            for chart in (source.charts if eye is None else [source.charts[eye]])
        ]
        if isinstance(source, Rig) and eye is None:
            _stitch(source, target, block, parts, verbatim)
        elif isinstance(source, Rig) and eye is not None and source.gains and not verbatim:
            parts[0].gain = source.gains[eye]
        return (part for part in parts if part.pieces)

    def _eye_for(self, target: Chart) -> int | None:
        """The one eye of a stereo source that a chart is made from, or None if all parts count."""
        is_vr180 = isinstance(self._source, VR180) or isinstance(self._target, VR180)
        if not (is_vr180 and split_eyes(self._source)):
            return None
        return split_eyes(self._target).index(target) if split_eyes(self._target) else 0


def _stitch(
    rig: Rig, target: Chart, block: Block, parts: list[_CameraPart], verbatim: bool
) -> None:
    """Set each camera's gain and its opacity in the overlaps. `verbatim` invents no values."""
    width = target.shape[1]
    covered, start = np.zeros((block.bottom - block.top) * width, bool), block.top * width
    for index, part in enumerate(parts):
        if rig.gains and not verbatim:
            part.gain = rig.gains[index]
        part.mark(own := np.zeros_like(covered), start)
        shared = start + np.flatnonzero(own & covered)
        covered |= own
        opacity = np.empty(len(shared), np.float32)
        for first in range(0, len(shared), _WEIGHT_BATCH):
            batch = slice(first, first + _WEIGHT_BATCH)
            rows, cols = np.divmod(shared[batch], width)
            weights = rig.weights(
                target.rays(rows * 1.0, cols * 1.0), blend=rig.blend and not verbatim
            )
            opacity[batch] = weights[index] / np.maximum(weights[: index + 1].sum(axis=0), 1e-300)
        if (shows := opacity < 1).any():
            part.overlap = Overlap.of(shared[shows], opacity[shows])
