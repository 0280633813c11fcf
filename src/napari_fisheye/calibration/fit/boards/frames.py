"""The pictures of a board, as small grey images."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_fisheye.io import Stack
from napari_fisheye.io.inputs import list_pictures

_MOST_FRAMES = 60
_LONGEST_SIDE = 2000  # pixels; corners are placed to a twentieth of one
_TRIES_FOR_SHARPNESS = 3


@dataclass(frozen=True)
class BoardFrames:
    """Frames of one size, each read when it is asked for."""

    read: Callable[[int], np.ndarray]
    count: int
    shape: tuple[int, int]
    pixel_aspect: float = 1.0

    @classmethod
    def of(cls, images: Any) -> "BoardFrames":
        """From a picture, a path, a stack, or a list of any of these."""
        if isinstance(images, list | tuple) and not images:
            raise ValueError("images must hold pictures of a chessboard, got an empty list")
        pictures = list_pictures(images, "images")
        if any(picture.dual for picture in pictures):
            raise ValueError("the frames hold two fisheyes; cut them apart and fit each half alone")
        stack = Stack.chain([picture.stack for picture in pictures])
        return cls(stack.read, len(stack), pictures[0].frame_shape, pictures[0].pixel_aspect)

    @property
    def small_shape(self) -> tuple[int, int]:
        factor = max(1.0, max(self.shape) / _LONGEST_SIDE)
        return max(round(self.shape[0] / factor), 1), max(round(self.shape[1] / factor), 1)

    @property
    def sample_count(self) -> int:
        return min(self.count, _MOST_FRAMES)

    def glimpses(self, count: int) -> Iterator[tuple[int, np.ndarray]]:
        """The numbers and grey images of a few frames, spread evenly."""
        for part in np.array_split(np.arange(self.count), min(count, self.count)):
            yield (index := int(part[len(part) // 2])), self._grey(index)

    def samples(self) -> Iterator[tuple[int, np.ndarray]]:
        """The same for all frames or, if there are many, for a sharp one from each stretch."""
        for part in np.array_split(np.arange(self.count), self.sample_count):
            tried = np.array_split(part, min(_TRIES_FOR_SHARPNESS, len(part)))
            greys = [(int(piece[0]), self._grey(int(piece[0]))) for piece in tried]
            yield greys[0] if len(greys) == 1 else max(greys, key=lambda pair: _sharpness(pair[1]))

    def _grey(self, index: int) -> np.ndarray:
        frame = self.read(index)
        if frame.dtype == np.uint8:
            image = Image.fromarray(frame).convert("L")
        else:
            with np.errstate(all="ignore"):
                grey = frame[..., :3].mean(axis=2, dtype="f4") if frame.ndim == 3 else frame
                image = Image.fromarray(_as_bytes(grey.astype(np.float32)))
        return np.asarray(image.resize(self.small_shape[::-1], Image.Resampling.HAMMING))


def _as_bytes(grey: np.ndarray) -> np.ndarray:
    some = grey[::4, ::4]
    some = some[np.isfinite(some)]
    if not some.size:
        return np.zeros(grey.shape, np.uint8)
    low, high = np.percentile(some, [0.5, 99.5])
    shares = np.fmin(np.fmax((grey - low) / np.float32(high - low or 1), 0), 1)
    # Deep frames often hold linear light, in which a lamp would leave the board few levels.
    is_dark = np.percentile(some, 80) - low < 0.15 * (high - low)
    return (255 * (np.sqrt(shares) if is_dark else shares) + 0.5).astype(np.uint8)


def _sharpness(grey: np.ndarray) -> float:
    step = max(1, max(grey.shape) // 700)
    return float(ndimage.laplace(grey[::step, ::step].astype(np.float32)).var())
