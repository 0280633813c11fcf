"""An inverse map, built and applied a block at a time on all cores."""

import threading
from collections.abc import Iterator, Sequence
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

    number: int
    """Its place among the source's charts."""
    pieces: list[Piece]
    overlap: Overlap | None = None

    @property
    def nbytes(self) -> int:
        arrays = [*self.pieces, *(self.overlap or ())]
        return sum(array.nbytes for array in arrays)

    def mark(self, seen: Bools, first: int = 0) -> None:
        for piece in self.pieces:
            piece.mark(seen, first)

    def paint(
        self, frame: np.ndarray, out: np.ndarray, engine: Engine, gain: float, black: float
    ) -> None:
        under = engine.copy_overlap(out, self.overlap) if self.overlap else None
        for piece in self.pieces:
            piece.sample(frame, out, gain, black * (1 - gain))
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
        gains: Sequence[float],
        black: float = 0.0,
    ) -> np.ndarray:
        """Resample (N, H, W, channels) frames that are C-contiguous and in native byte order.

        The `gains`, if there are any, multiply the distance of each chart's values from `black`.
        """
        gains = () if self._interpolation == "nearest" else gains  # it invents no values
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
                        gain = gains[part.number] if gains else 1.0
                        part.paint(frame, out, self._engine, gain, black)
                    if progress:
                        progress(next(done) / (len(frames) * len(self._locks)))

        threads.for_each(work, self._locks)
        return outs

    def footprint(self, is_map_wanted: bool) -> Bools:
        """The pixels that it writes. Without a later use for the map, less of it is built."""
        seen = np.zeros(self._target.shape, bool)

        def work(block: Block) -> None:
            with np.errstate(all="ignore"):
                for part in self._parts(block) if is_map_wanted else self._build(block, False):
                    part.mark(seen.reshape(-1))

        threads.for_each(work, self._locks)
        return seen

    def _parts(self, block: Block) -> list[_CameraPart]:
        with self._locks[block]:
            if block in self._kept:
                return self._kept[block]
            parts = list(self._build(block, True))
            size = sum(part.nbytes for part in parts)
            with self._accounts:
                if self.nbytes + size <= self.budget:
                    self._kept[block] = parts
                    self.nbytes += size
            return parts

    def _build(self, whole: Block, is_stitched: bool) -> Iterator[_CameraPart]:
        source, settings = self._source, (self._interpolation, self._precision)
        for target in self._target.charts:
            top, left = map(max, whole[:2], target.bounds[:2])
            bottom, right = map(min, whole[2:], target.bounds[2:])
            if top >= bottom or left >= right:
                continue
            block, eye = Block(top, left, bottom, right), self._eye_for(target)
            parts = [
                _CameraPart(number, self._engine.map_block(chart, target, block, *settings))
                for number, chart in enumerate(source.charts)
                if eye in (None, number)
            ]
            if is_stitched and isinstance(source, Rig) and eye is None:
                _stitch(source, target, block, parts, self._interpolation == "nearest")
            yield from (part for part in parts if part.pieces)

    def _eye_for(self, target: Chart) -> int | None:
        """The one eye of a stereo source that a chart is made from, or None if all parts count."""
        is_vr180 = isinstance(self._source, VR180) or isinstance(self._target, VR180)
        if not (is_vr180 and split_eyes(self._source)):
            return None
        return split_eyes(self._target).index(target) if split_eyes(self._target) else 0


def _stitch(
    rig: Rig, target: Chart, block: Block, parts: list[_CameraPart], verbatim: bool
) -> None:
    """Set each camera's opacity in the overlaps. `verbatim` invents no values."""
    width = target.shape[1]
    covered, start = np.zeros((block.bottom - block.top) * width, bool), block.top * width
    for index, part in enumerate(parts):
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
