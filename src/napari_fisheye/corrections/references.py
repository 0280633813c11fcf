"""Dark frames, flat frames and masks: finding them, checking them, and making one frame of each."""

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays
from napari_fisheye.corrections.master_frames import compute_robust_mean
from napari_fisheye.io import (
    FileError,
    Picture,
    ReadOptions,
    files,
    formats,
    listing,
    mosaic,
    srgb,
)
from napari_fisheye.io.inputs import as_picture

_TITLES = {"dark": "dark frame", "flat": "flat frame", "mask": "mask"}


@dataclass(frozen=True, eq=False)
class Reference:
    """One or more frames that have one role. Nothing is read until it is needed."""

    role: str
    """"dark", "flat" or "mask"."""
    source: Any
    """An absolute path, a `Picture` or an array."""
    reading: ReadOptions
    pattern: str = ""
    """The Bayer pattern of the images, if their colours were made from a mosaic."""
    digest: str = ""
    """What tells one array from another, for arrays that the process is to remember."""

    @classmethod
    def of(cls, role: str, source: Any, reading: ReadOptions, pattern: str = "") -> "Reference":
        if isinstance(source, str | os.PathLike):
            return cls(role, Path(source).absolute(), reading, pattern)
        if isinstance(source, Picture):
            return cls(role, source, reading)
        array = arrays.as_array(source)
        if array.dtype.kind not in "buif":
            raise TypeError(f"{role} must be an array of numbers, a path or None; got {source!r}")
        if (array.ndim < 2 and (array.ndim, role) != (0, "dark")) or 0 in array.shape:
            raise ValueError(f"{role} must hold one or more frames, got shape {array.shape}")
        return cls(role, array, reading)

    @property
    def is_on_disk(self) -> bool:
        return isinstance(self.source, Path)

    def paths(self) -> list[Path]:
        """The files that it stands for."""
        if not self.is_on_disk:
            return []
        found = listing.list_files(self.source)
        if not found or not found[0].exists():
            cause = "holds no image that we read" if self.source.is_dir() else "does not exist"
            raise self.error(cause)
        return found

    def key(self) -> Hashable:
        """It changes when a file does, so that a process never goes on with an old frame."""
        stamps = [(path, (s := path.stat()).st_mtime_ns, s.st_size) for path in self.paths()]
        return self.role, self.reading, self.pattern, self.digest, *stamps

    def error(self, cause: str, path: Path | None = None) -> ValueError:
        if self.is_on_disk:
            return FileError(f"{path or self.source}: the {_TITLES[self.role]} {cause}")
        return ValueError(f"{self.role} {cause}")

    def pictures(self, frame: tuple[int, ...]) -> list[Picture]:
        """Its pictures, if they suit images with frames of this shape. No pixels are read."""
        if self.is_on_disk:
            found = [files.open_lazily(path, self.reading) for path in self.paths()]
        elif isinstance(self.source, Picture):
            found = [self.source]
        else:
            array = self.source if self.source.ndim else np.broadcast_to(self.source, frame[:2])
            found = [as_picture(array, self.role, frame=(frame[0], frame[1]))]
        for picture in found:
            own, path = picture.stack.frame, next(iter(picture.paths), None)
            if own[:2] != frame[:2]:
                raise self.error(
                    f"is {own[1]} x {own[0]} pixels, but the image is {frame[1]} x {frame[0]} "
                    f"(shapes {own[:2]} and {frame[:2]})",
                    path,
                )
            if self.role == "dark" and len(own) > len(frame):
                raise self.error("is in colour, but the image is grey", path)
            if self.role != "mask" and picture.stack.rgb != found[0].stack.rgb:
                raise self.error(f"and {found[0].paths[0].name} must both be grey or colour", path)
        return found

    def combine(self, frame: tuple[int, ...], linearize: bool, white: float) -> np.ndarray:
        """One frame, as (H, W, 1 or 3). `white` is that of the images."""
        pictures = self.pictures(frame)
        frames = [(picture, index) for picture in pictures for index in range(len(picture.stack))]
        if self.role == "mask":
            used = np.ones(frame[:2], bool)
            for picture, index in frames:
                used &= _find_used_pixels(picture, index)
            if not used.any():
                raise self.error("is 0 everywhere, so it leaves no pixel")
            return used[..., None]

        def read(number: int) -> np.ndarray:
            picture, index = frames[number]
            stack = picture.stack
            if self.pattern and not stack.rgb:
                # Programs that make master frames often drop the keyword that names the pattern.
                stack = mosaic.demosaic(stack, self.pattern)
            values = np.atleast_3d(stack.read(index))[..., :3]
            if linearize and not picture.is_linear:
                # A dark is in the units of the images. A flat of floats is a computed response.
                if self.role == "dark":
                    return srgb.to_linear(values, white)
                if values.dtype.kind != "f":
                    return srgb.to_linear(values, srgb.get_white(values.dtype))
            return values.astype(np.result_type(values.dtype, np.float32))

        reader = self._normalize_level(read) if self.role == "flat" and len(frames) > 1 else read
        return compute_robust_mean(reader, len(frames))

    def _normalize_level(self, read: Callable[[int], np.ndarray]) -> Callable[[int], np.ndarray]:
        """Flats of the twilight fade from one to the next, so each gets the same mean."""

        def levelled(number: int) -> np.ndarray:
            values = read(number)
            known = values[np.isfinite(values)]
            level = known.mean(dtype=float) if known.size else 0
            if level <= 0:
                raise self.error(f"holds no light in frame {number}")
            return values / values.dtype.type(level)

        return levelled


def _find_used_pixels(picture: Picture, index: int) -> np.ndarray:
    """A mask is 0 where it is black, transparent or NaN."""
    values = np.atleast_3d(picture.stack.read(index))
    entry = formats.find_format(picture.paths[0]) if picture.paths else None
    if entry and entry.is_lossy:
        # Compression leaves small values in the black areas.
        is_set = values > values[..., :3].max() / 2
    else:
        is_set = (values != 0) & ~np.isnan(values)
    return is_set[..., :3].any(axis=2) & is_set[..., 3:].all(axis=2)
