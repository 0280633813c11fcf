"""Which axes of an array are the frame, which arrays are lazy, and which items to sample."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_fisheye._utils import inputs


def is_lazy(array: Any) -> bool:
    """Whether this is a dask or zarr array, or another that reads its chunks on demand."""
    return not isinstance(array, np.ndarray) and getattr(array, "chunks", None) is not None


def as_array(image: Any) -> Any:
    """The pixels of a path, of a result of `read`, or of an array. Lazy ones stay lazy."""
    image = inputs.open_paths(image)
    array = image.data if hasattr(image, "frame_shape") else image
    return array if is_lazy(array) else np.asarray(array)


def has_few_channels(shape: Sequence[int], frame: tuple[int, int] | None = None) -> bool:
    """Whether the last axis holds one or two channels. `frame` is the expected shape, if any."""
    is_narrow_frame = tuple(shape[-2:]) == frame
    return len(shape) > 2 and shape[-1] in (1, 2) and not is_narrow_frame


def map_channels(function: Callable[[Any], Any], image: Any) -> Any:
    """Call a function of grey frames on an image whose last axis holds its channels."""
    if is_lazy(image):
        import dask.array as da

        image = image if isinstance(image, da.Array) else da.from_array(image, name=False)
    return np.moveaxis(function(np.moveaxis(image, -1, -3)), -3, -1)


def is_rgb(
    shape: Sequence[int], rgb: bool | None = None, frame: tuple[int, int] | None = None
) -> bool:
    """Whether the last axis holds colour: as told, as `frame` shows, or as napari guesses."""
    shape = tuple(shape)
    if len(shape) < 2:
        raise ValueError(f"image must have at least 2 axes, got shape {shape}")
    could_be = len(shape) > 2 and shape[-1] in (3, 4)
    if rgb is not None:
        if not isinstance(rgb, bool | np.bool_):
            raise TypeError(f"rgb must be True, False or None, got {rgb!r}")
        if rgb and not could_be:
            raise ValueError(f"rgb=True needs a last axis of 3 or 4, got shape {shape}")
        return bool(rgb)
    if could_be and frame is not None and (shape[-3:-1] == frame) != (shape[-2:] == frame):
        return shape[-3:-1] == frame
    # napari also wants both sides above 30, but no fisheye frame is 3 or 4 pixels wide.
    return could_be


def frame_shape(shape: Sequence[int], rgb: bool) -> tuple[int, int]:
    """The (height, width) of an array's frames."""
    return (shape[-3], shape[-2]) if rgb else (shape[-2], shape[-1])


def leading_shape(shape: Sequence[int], rgb: bool) -> tuple[int, ...]:
    """The sizes of the axes before the frame."""
    return tuple(shape[: -3 if rgb else -2])


def pick_evenly(length: int, count: int, *, nearest: bool = False) -> np.ndarray:
    """Up to `count` different indices below `length`, evenly from the first to the last.

    A place between two indices gives the lower one, or with `nearest` the nearer one.
    """
    places = np.linspace(0, length - 1, min(length, count))
    return (places.round() if nearest else places).astype(int)
