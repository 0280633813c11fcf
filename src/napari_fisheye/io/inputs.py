"""The one way from what a user hands to a function to a picture."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from napari_fisheye._utils import arrays, inputs
from napari_fisheye.io import chunked, files
from napari_fisheye.io.picture import Picture
from napari_fisheye.io.stack import Stack


def as_picture(
    image: Any, name: str = "image", rgb: bool | None = None, frame: tuple[int, int] | None = None
) -> Picture:
    """A path, a list of paths, a result of `read` or an array, as a picture.

    `name` is that of the argument. `frame` is the shape that the frames are expected to have.
    One channel is grey, and two become two frames.
    """
    if isinstance(picture := inputs.open_paths(image), Picture):
        return picture
    array = arrays.as_array(image)
    if array.dtype.kind not in "buif":
        got = f"dtype {array.dtype}" if hasattr(image, "dtype") else f"{image!r:.80}"
        raise TypeError(
            f"{name} must be a path, a result of read, or an array of bools, integers or floats; "
            f"got {got}"
        )
    if array.ndim < 2:
        raise ValueError(f"{name} must have at least 2 axes, got shape {array.shape}")
    if 0 in array.shape:
        raise ValueError(
            f"{name} must not be empty, but hold at least one frame; got shape {array.shape}"
        )
    if not rgb and arrays.has_few_channels(array.shape, frame):
        return Picture(chunked.make_plain_stack(array))
    return Picture(Stack.of(array, arrays.is_rgb(array.shape, rgb, frame)))


def list_pictures(images: Any, name: str) -> list[Picture]:
    """One picture, or those of a list in its own order. The files of a list are not read yet."""
    items = list(images) if isinstance(images, Iterable) and not _is_image(images) else []
    if not (items or _is_image(images) or isinstance(images, list | tuple)):
        raise TypeError(f"{name} must be a stack, or a list of arrays or paths; got {images!r:.80}")
    if not (items and _is_image(items[0])):
        return [as_picture(images, name)]
    pictures = [
        files.open_lazily(Path(item))
        if len(items) > 1 and inputs.list_paths(item) and Path(item).is_file()
        else as_picture(item, name)
        for item in items
    ]
    for number, picture in enumerate(pictures):
        if picture.frame_shape != pictures[0].frame_shape:
            which = next(iter(picture.paths), f"image {number}")
            raise ValueError(
                f"all pictures must have one size, but {which} has shape {picture.frame_shape} "
                f"and the first has {pictures[0].frame_shape}"
            )
    return pictures


def _is_image(item: Any) -> bool:
    return isinstance(item, Picture | str | os.PathLike) or hasattr(item, "shape")
