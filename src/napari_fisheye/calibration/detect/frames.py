"""Cheap looks at large images: a few frames, a small copy, and values at scattered places."""

from typing import Any

import numpy as np

from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io.inputs import as_picture

SAMPLED_FRAMES = 5


def sample(image: Any, rgb: bool | None = None) -> np.ndarray:
    """A few frames spread over any image, as (N, H, W, channels). Transparent pixels become NaN."""
    stack = as_picture(image, rgb=rgb).stack
    return to_planes(stack.sample(SAMPLED_FRAMES), stack.rgb)


def to_planes(frames: np.ndarray, rgb: bool) -> np.ndarray:
    return _without_alpha(frames) if rgb else np.ascontiguousarray(frames)[..., None]


def downsample(planes: np.ndarray, steps: tuple[float, float]) -> Floats:
    """The mean frame with one pixel for each `steps` rows and columns, from 3 x 3 samples each."""
    picks = []
    for side, step in zip(planes.shape[1:3], steps, strict=True):
        centres = (np.arange(3 * max(int(side / step), 1)) + 0.5) * step / 3
        picks.append(np.minimum(centres.astype(int), side - 1))
    values = _mean_frame(planes[:, picks[0]].take(picks[1], axis=2))
    values = values[0::3] + values[1::3] + values[2::3]
    return (values[:, 0::3] + values[:, 1::3] + values[:, 2::3]) / 9


def interpolate(planes: np.ndarray, rows: Floats, cols: Floats) -> Floats:
    """The mean frame at some positions, with channels last; NaN off the frame."""
    height, width = planes.shape[1:3]
    top = np.clip(np.floor(rows), 0, height - 2).astype(int)
    left = np.clip(np.floor(cols), 0, width - 2).astype(int)
    down, across = np.reshape([[0, 0, 1, 1], [0, 1, 0, 1]], (2, 4, *[1] * top.ndim))
    if planes.flags.c_contiguous:
        corners = top * width + left + (down * width + across)
        pixels = planes.reshape(len(planes), -1, planes.shape[3]).take(corners, axis=1)
    else:
        pixels = planes[:, top + down, left + across]  # slower, but `take` would copy the frames
    a, b, c, d = _mean_frame(pixels)
    down, across = (x[..., None].astype(np.float32) for x in (rows - top, cols - left))
    values = (a + across * (b - a)) * (1 - down) + (c + across * (d - c)) * down
    values[(rows < 0) | (rows > height - 1) | (cols < 0) | (cols > width - 1)] = np.nan
    return values


def bin_to_grey(planes: np.ndarray, factor: int) -> Floats:
    """Each frame in grey, as means over squares of `factor` pixels."""
    count, height, width, channels = planes.shape
    height, width = height // factor, width // factor
    rows = np.zeros((count, height, width * factor, channels), np.float32)
    for row in range(factor):
        rows += planes[:, row : height * factor : factor, : width * factor]
    grey = np.einsum("nijk->nij", rows.reshape(count, height, width, factor * channels))
    return _finite(grey) / (factor**2 * channels)


def _mean_frame(values: np.ndarray) -> Floats:
    return _finite(values[0]) if len(values) == 1 else _finite(values).mean(axis=0)


def _without_alpha(planes: np.ndarray) -> np.ndarray:
    colours, alpha = planes[..., :3], planes[..., 3:]
    # A fourth channel that is 0 everywhere, or nowhere, hides nothing.
    if alpha.any() and not alpha.all():
        return np.where(alpha < np.nanmax(alpha) / 2, np.float32("nan"), colours)
    return np.ascontiguousarray(colours)


def _finite(values: np.ndarray) -> Floats:
    """Floats in which NaN is darker than all else, as a masked surround should be."""
    result = values.astype(np.float32 if values.itemsize < 4 else float)
    if values.dtype.kind == "f" and not (known := np.isfinite(result)).all():
        low, high = np.percentile(result[known], [0, 90]) if known.any() else (0, 0)
        result[~known] = low - (high - low or 1) / 2
    return result
