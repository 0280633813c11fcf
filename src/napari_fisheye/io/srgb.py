"""The sRGB curve of IEC 61966-2-1. Both directions leave black and white at their values."""

from functools import cache

import numpy as np


def get_white(dtype: np.dtype) -> float:
    """The value of white: the largest one of an integer type, and 1 for floats."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def to_linear(values: np.ndarray, white: float) -> np.ndarray:
    """Values that are proportional to light, as float32."""
    if values.dtype.kind == "u" and values.dtype.itemsize <= 2:
        return _table(256**values.dtype.itemsize, white).take(values)
    share = values / np.float64(white)
    curved = ((np.maximum(share, 0) + 0.055) / 1.055) ** 2.4
    with np.errstate(over="ignore"):
        return (np.where(share <= 0.04045, share / 12.92, curved) * white).astype(np.float32)


def from_linear(values: np.ndarray, white: float) -> np.ndarray:
    """The inverse of `to_linear`."""
    share = values / np.float32(white)
    # numpy has vector code for exp and log, but on most processors not for a power.
    curved = 1.055 * np.exp(np.log(np.maximum(share, 1e-3)) / 2.4) - 0.055
    return np.where(share <= 0.0031308, share * 12.92, curved) * np.float32(white)


def colours_to_linear(frame: np.ndarray, white: float) -> np.ndarray:
    """`to_linear` for a frame, whose alpha channel has no curve."""
    linear = to_linear(frame, white)
    if frame.shape[2:] == (4,):
        linear[..., 3] = frame[..., 3]
    return linear


@cache
def _table(length: int, white: float) -> np.ndarray:
    return to_linear(np.arange(length, dtype=float), white)
