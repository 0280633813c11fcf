"""The frames of an array that is stored in chunks, with its axes in any order.

A chunk is unpacked whole. If it spans many frames, reading them one by one would unpack it again
for each, so the frames that share their chunks are read together and kept for a while.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays
from napari_fisheye.io.stack import Stack

_KEPT_BYTES = 256 * 2**20
_LARGEST_BLOCK_BYTES = 2**30


def make_stack(array: Any, frame_axes: Sequence[int]) -> Stack:
    """`frame_axes` are the array's axes of rows, of columns and perhaps of colours.

    The array needs `shape`, `dtype` and slicing, and it may have zarr's or dask's `chunks`.
    """
    frames = _Frames(array, [axis % len(array.shape) for axis in frame_axes])
    frame = tuple(array.shape[axis] for axis in frame_axes)
    return Stack(frames, frames.leading, frame, np.dtype(array.dtype).newbyteorder("="))


def guess_frame_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """Those of an array whose axes have no names. One channel is grey, and two are two frames."""
    if arrays.has_few_channels(shape):
        return -3, -2
    return (-3, -2, -1) if arrays.is_rgb(shape) else (-2, -1)


def make_plain_stack(array: Any) -> Stack:
    """The frames of an array whose axes have no names."""
    stack = make_stack(array, guess_frame_axes(array.shape))
    is_grey = len(array.shape) > 2 and array.shape[-1] == 1
    return replace(stack, leading=stack.leading[:-1]) if is_grey else stack


class _Frames:
    def __init__(self, array: Any, frame_axes: list[int]) -> None:
        self._array, self._frame_axes = array, frame_axes
        self._axes = [axis for axis in range(len(array.shape)) if axis not in frame_axes]
        self.leading = tuple(array.shape[axis] for axis in self._axes)
        chunks = getattr(array, "chunks", None) or [1] * len(array.shape)
        self._block = [int(np.max(chunks[axis])) for axis in self._axes]
        size = math.prod(array.shape[axis] for axis in frame_axes) * np.dtype(array.dtype).itemsize
        while size * math.prod(self._block) > max(_LARGEST_BLOCK_BYTES, size):
            longest = int(np.argmax(self._block))
            self._block[longest] = math.ceil(self._block[longest] / 2)
        self._room = max(_KEPT_BYTES // max(size * math.prod(self._block), 1), 1)
        self._kept: dict[tuple[int, ...], np.ndarray] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frames, (self._array, self._frame_axes)

    def __call__(self, index: int) -> np.ndarray:
        place = [int(at) for at in np.unravel_index(index, self.leading)] if self.leading else []
        if math.prod(self._block) == 1:
            return np.ascontiguousarray(self._read(tuple(place))[(0,) * len(place)])
        within = tuple(at % size for at, size in zip(place, self._block, strict=True))
        corner = tuple(at - offset for at, offset in zip(place, within, strict=True))
        with self._lock:
            if (block := self._kept.get(corner)) is None:
                if len(self._kept) >= self._room:
                    del self._kept[next(iter(self._kept))]
                block = self._kept[corner] = self._read(corner)
        return block[within].copy()

    def _read(self, corner: tuple[int, ...]) -> np.ndarray:
        key: list[Any] = [slice(None)] * len(self._array.shape)
        for axis, start, size in zip(self._axes, corner, self._block, strict=True):
            key[axis] = start if size == 1 else slice(start, start + size)
        dropped = [axis for axis, part in enumerate(key) if isinstance(part, int)]
        block = np.expand_dims(np.asarray(self._array[tuple(key)]), dropped)
        return block.transpose(*self._axes, *self._frame_axes)
