"""Frames that are read one at a time."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays, threads
from napari_fisheye.geometry import checks
from napari_fisheye.io.errors import attribute_errors_to


@dataclass(frozen=True, eq=False)
class Stack:
    """An array whose frames are read on demand, from any thread or, once pickled, any process.

    Unlike a dask array, it costs the same per frame however many frames there are.
    """

    read: Callable[[int], np.ndarray]
    """The frame at a flat index over the leading axes.

    The reader classes below show how a stack was made, so that a writer can take a short cut.
    """
    leading: tuple[int, ...]
    frame: tuple[int, ...]
    """(H, W), or (H, W, 3 or 4) for colour."""
    dtype: np.dtype

    def __post_init__(self) -> None:
        checks.frame_shape("the frame", self.frame[:2])
        if self.dtype.kind not in "buif":
            raise ValueError(f"pixels must be bools, integers or floats, not {self.dtype}")
        if not len(self):
            raise ValueError("there are no frames")

    @classmethod
    def of(cls, array: Any, rgb: bool) -> "Stack":
        """The frames of a numpy, dask or zarr array."""
        leading = arrays.leading_shape(array.shape, rgb)
        frame = tuple(array.shape[len(leading) :])
        return cls(partial(_frame_of, array, leading), leading, frame, np.dtype(array.dtype))

    @classmethod
    def join(cls, stacks: Sequence["Stack"]) -> "Stack":
        """Frames laid left to right, as `Rig.side_by_side` expects them."""
        kinds = [(stack.leading, stack.frame[2:], stack.dtype) for stack in stacks]
        if len(set(kinds)) > 1:
            found = " and ".join(f"{stack.shape} {stack.dtype}" for stack in stacks)
            raise ValueError(f"the lenses' images may differ only in height and width, got {found}")
        size = max(s.frame[0] for s in stacks), sum(s.frame[1] for s in stacks)
        read = SideBySideReader(tuple(stacks))
        return replace(stacks[0], read=read, frame=(*size, *stacks[0].frame[2:]))

    @classmethod
    def chain(cls, stacks: Sequence["Stack"]) -> "Stack":
        """The frames of stacks of one size, one after another along one axis."""
        starts = np.cumsum([0, *map(len, stacks)])

        def read(index: int) -> np.ndarray:
            number = int(np.searchsorted(starts, index, side="right")) - 1
            return stacks[number].read(index - int(starts[number]))

        return replace(stacks[0], read=read, leading=(int(starts[-1]),))

    def __len__(self) -> int:
        return math.prod(self.leading)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.leading, *self.frame)

    @property
    def rgb(self) -> bool:
        return len(self.frame) == 3

    def map_frames(self, function: Callable[..., np.ndarray], shape: tuple[int, int]) -> "Stack":
        """The stack of `function(frame, rgb)`, whose frames have the height and width `shape`."""
        read = MappedReader(self, function)
        return replace(self, read=read, frame=(*shape, *self.frame[2:]))

    def with_error_path(self, path: str | os.PathLike[str]) -> "Stack":
        """The same stack, whose read errors name `path`."""
        return replace(self, read=ErrorPathReader(self, path))

    def sample(self, count: int) -> np.ndarray:
        """Up to `count` frames, spread evenly, along one leading axis."""
        return self.take(arrays.pick_evenly(len(self), count).tolist())

    def take(self, indices: Sequence[int]) -> np.ndarray:
        """Some frames, along one leading axis."""
        if len(indices) == 1:
            return self.read(indices[0])[None]
        frames = np.empty((len(indices), *self.frame), self.dtype)

        def work(place: int) -> None:
            frames[place] = self.read(indices[place])

        # A video's other frames must be asked for in order, or it would decode some again.
        keys = self.key_frames
        is_free = keys is None or np.isin(indices, keys).all()
        threads.for_each(work, range(len(indices)), 0 if is_free else 1)
        return frames

    @property
    def key_frames(self) -> np.ndarray | None:
        """For a video, the indices of the frames that can be decoded without those before them."""
        read = self.read
        if isinstance(read, SideBySideReader):
            keys = read.stacks[0].key_frames
        elif isinstance(read, MappedReader | ErrorPathReader):
            keys = read.stack.key_frames
        else:
            keys = getattr(read, "key_frames", None)
        return None if keys is None else keys[keys < len(self)]

    def array(self) -> Any:
        """numpy for a single frame; else a lazy dask array with a chunk for each frame."""
        if len(self) == 1:
            return self.read(0).reshape(self.shape)
        import dask.array as da

        return da.map_blocks(
            partial(_block_of, self),
            chunks=(*((1,) * size for size in self.leading), *((size,) for size in self.frame)),
            dtype=self.dtype,
            meta=np.empty((0,) * len(self.shape), self.dtype),
            # A file can change under its old path, so each opening gets a name of its own.
            name=f"fisheye-read-{os.urandom(16).hex()}",
        )


def _frame_of(array: Any, leading: tuple[int, ...], index: int) -> np.ndarray:
    return np.asarray(
        array[tuple(map(int, np.unravel_index(index, leading)))] if leading else array
    )


@dataclass(frozen=True)
class SideBySideReader:
    """The `read` of `Stack.join`."""

    stacks: tuple[Stack, ...]

    def __call__(self, index: int) -> np.ndarray:
        frames = [stack.read(index) for stack in self.stacks]
        size = max(len(frame) for frame in frames), sum(frame.shape[1] for frame in frames)
        joined, left = np.zeros((*size, *frames[0].shape[2:]), frames[0].dtype), 0
        for frame in frames:
            joined[: len(frame), left : left + frame.shape[1]] = frame
            left += frame.shape[1]
        return joined


@dataclass(frozen=True)
class MappedReader:
    """The `read` of `Stack.map_frames`."""

    stack: Stack
    function: Callable[..., np.ndarray]

    def __call__(self, index: int) -> np.ndarray:
        return self.function(self.stack.read(index), self.stack.rgb)


@dataclass(frozen=True)
class ErrorPathReader:
    """The `read` of `Stack.with_error_path`."""

    stack: Stack
    path: str | os.PathLike[str]

    def __call__(self, index: int) -> np.ndarray:
        stack = self.stack
        with self.errors(index):
            frame = stack.read(index)
            if frame.shape != stack.frame:
                raise ValueError(f"has shape {frame.shape}, unlike the others' {stack.frame}")
            return frame.astype(stack.dtype, copy=False)

    def errors(self, index: int) -> AbstractContextManager[None]:
        """A context whose errors name the file and this frame."""
        return attribute_errors_to(self.path, f"frame {index}: " if self.stack.leading else "")


def _block_of(stack: Stack, block_id: tuple[int, ...]) -> np.ndarray:
    index = int(np.ravel_multi_index(block_id[: len(stack.leading)], stack.leading))
    return stack.read(index)[(None,) * len(stack.leading)]


# Pickles of released versions use these names.
Joined, Mapped, Blamed = SideBySideReader, MappedReader, ErrorPathReader
