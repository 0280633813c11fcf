"""Warping dask and zarr arrays one frame at a time, when each is asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize


def map_frames(
    warp: Callable[..., np.ndarray], key: str, image: Any, rgb: bool, shape: tuple[int, int]
) -> da.Array:
    """Apply `warp` lazily. `key` must tell all its settings: napari caches chunks by name."""
    leading = image.ndim - 2 - rgb
    chunks = (1,) * leading + (-1,) * (2 + rgb)
    if not isinstance(image, da.Array):
        # A store can be rewritten under its old path, so it gets a name of its own each time.
        image = da.from_array(image, chunks=chunks, name=False)
    image = image.rechunk(chunks)
    return image.map_blocks(
        partial(warp, rgb=rgb),
        chunks=(
            *image.chunks[:leading],
            *((side,) for side in shape),
            *image.chunks[leading + 2 :],
        ),
        meta=np.empty((0,) * image.ndim, image.dtype),
        dtype=image.dtype,
        name=f"fisheye-warp-{tokenize(image.name, key, rgb)}",
    )
