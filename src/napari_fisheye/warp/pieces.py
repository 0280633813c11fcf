"""The parts of an inverse map: each says how some output pixels come from a frame.

Frames are C-contiguous (H, W, channels) arrays, and a pixel's index is `row * W + col`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from napari_fisheye.geometry import Chart
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints
from napari_fisheye.warp.values import cast_to_dtype

# A position this near a pixel's centre is on it, and does not touch a NaN next door.
SNAP = 1e-6


class Block(NamedTuple):
    """A rectangle of output pixels."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)


class Piece(Protocol):
    def mark(self, seen: Bools, first: int) -> None:
        """Set the output pixels that it writes, in a flat mask that starts at the index `first`."""

    @property
    def nbytes(self) -> int: ...

    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        """Write its pixels of `out`, each times `gain` plus `offset`."""


class SourcePositions(NamedTuple):
    """Output pixels, and where each lies in the source."""

    at: np.ndarray
    rows: Floats
    cols: Floats

    def only(self, which: np.ndarray | slice) -> "SourcePositions":
        return SourcePositions(self.at[which], self.rows[which], self.cols[which])


class Overlap(NamedTuple):
    """Output pixels that an earlier camera has painted too."""

    runs: np.ndarray
    """(N, 2): the index of the first pixel of each run, and its length."""
    opacity: np.ndarray
    """The later camera's share of each pixel. It is below 1."""

    @classmethod
    def of(cls, at: Ints, opacity: np.ndarray) -> "Overlap":
        firsts = np.flatnonzero(np.diff(at, prepend=-2) != 1)
        return cls(np.column_stack([at[firsts], np.diff(firsts, append=len(at))]), opacity)

    @property
    def at(self) -> Ints:
        firsts, counts = self.runs.T
        return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def locate(source: Chart, target: Chart, rows: Ints, cols: Ints) -> SourcePositions:
    """The inverse map itself, for those of the target's pixels that the source saw."""
    source_rows, source_cols = source.locate(target.rays(rows * 1.0, cols * 1.0))
    seen = target.sees(rows, cols) & ~np.isnan(source_rows)
    at = (rows * target.shape[1] + cols)[seen].astype(np.int32)
    return SourcePositions(at, source_rows[seen], source_cols[seen])


def as_pixels(frame: np.ndarray) -> np.ndarray:
    """A frame as one opaque item per pixel, which numpy copies far quicker than short rows."""
    return frame.reshape(-1).view(np.dtype((np.void, frame.shape[2] * frame.itemsize)))


@dataclass(frozen=True)
class ListedPixels:
    """A piece that lists the indices of the output pixels that it writes."""

    at: np.ndarray

    def mark(self, seen: Bools, first: int) -> None:
        seen[self.at - first] = True


@dataclass(frozen=True)
class Copies(ListedPixels):
    """Pixels that each take one source pixel's value, bit for bit."""

    origin: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.at.nbytes + self.origin.nbytes

    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        as_pixels(out)[self.at] = as_pixels(frame).take(self.origin)


@dataclass(frozen=True)
class Means(ListedPixels):
    """Pixels that are each a weighted mean; those of pixel i are `starts[i]:starts[i + 1]`."""

    starts: np.ndarray
    origin: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, at: np.ndarray, counts: Ints, origin: Ints, weights: Floats) -> "Means":
        """From the number of terms of each pixel. Pixels with none are left out."""
        starts = np.concatenate([[0], np.cumsum(counts[counts > 0])])
        return cls(at[counts > 0], starts, origin.astype(np.int32), weights)

    @property
    def nbytes(self) -> int:
        return self.at.nbytes + self.starts.nbytes + self.origin.nbytes + self.weights.nbytes

    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        if not len(self.at):
            return
        channels = frame.shape[2]
        terms = frame.reshape(-1, channels).take(self.origin, axis=0)
        weights = self.weights.astype(float, copy=False)
        total = np.add.reduceat(weights, self.starts[:-1])
        for channel in range(channels):
            mean = np.add.reduceat(terms[:, channel] * weights, self.starts[:-1]) / total
            out.reshape(-1, channels)[self.at, channel] = cast_to_dtype(
                mean * gain + offset, out.dtype
            )


def map_nearest(source: Chart, located: SourcePositions) -> Copies:
    """Copy the nearest pixel that is in view."""
    # Rounding noise must not decide a tie: it always goes to the later pixel.
    rows, cols = (np.floor(x + (0.5 + SNAP)).astype(np.intp) for x in located[1:])
    found = source.sees(rows, cols)
    lost = ~found
    rows[lost], cols[lost], found[lost] = source.nearest_seen(*located.only(lost)[1:])
    return Copies(located.at[found], (rows * source.shape[1] + cols)[found].astype(np.int32))


def map_interpolated(source: Chart, located: SourcePositions, cubic: bool = False) -> Means:
    """Interpolate anywhere: on the rim, across a seam or over a pole.

    Pixels out of view get no weight, so the surround never bleeds in. Cubic falls back to linear
    where it would need one.
    """
    offsets = np.arange(-1, 3) if cubic else np.arange(2)
    top, down = split_position(located.rows)
    left, across = split_position(located.cols)
    rows, cols = source.fold(top + offsets[:, None, None], left + offsets[:, None])
    seen = source.sees(rows, cols)
    weights = _linear_weights(down, offsets)[:, None] * _linear_weights(across, offsets) * seen
    if cubic:
        sharp = _catmull_rom(down)[:, None] * _catmull_rom(across)
        weights = np.where(seen.all(axis=(0, 1)), sharp, weights)
    weights = weights.reshape(len(offsets) ** 2, -1)
    origin = (rows * source.shape[1] + cols).reshape(weights.shape)
    if len(lost := np.flatnonzero(~weights.any(axis=0))):
        near_rows, near_cols, weights[0, lost] = source.nearest_seen(*located.only(lost)[1:])
        origin[0, lost] = near_rows * source.shape[1] + near_cols
    used = weights != 0
    return Means.of(located.at, used.sum(axis=0), origin.T[used.T], weights.T[used.T])


def split_position(position: Floats) -> tuple[Ints, Floats]:
    """The pixel at or before each position, and how far past it the position lies."""
    whole = np.floor(position + SNAP)
    fraction = position - whole
    return whole.astype(np.intp), np.where(fraction < SNAP, 0, fraction)


@lru_cache(maxsize=8)
def find_inner_spans(source: Chart, margin: int) -> tuple[Ints, Ints]:
    """Like `Chart.spans`, for pixels whose 2 x 2 square is in view with `margin` more around it."""
    start, stop = (np.pad(side, (margin, margin + 1)) for side in source.spans)
    shifts = [slice(shift, shift + source.shape[0]) for shift in range(2 * margin + 2)]
    first = np.max([start[shift] for shift in shifts], axis=0) + margin
    return first, np.min([stop[shift] for shift in shifts], axis=0) - margin - 1


def _linear_weights(t: Floats, offsets: Ints) -> Floats:
    return np.maximum(1 - np.abs(t - offsets[:, None]), 0)


def _catmull_rom(t: Floats) -> Floats:
    bend = -t * (1 - t) / 2
    before, after = bend * (1 - t), bend * t
    return np.array([before, 1 - t - 2 * before + after, t + before - 2 * after, after])
