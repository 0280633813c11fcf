"""Argument checks, whose errors name the argument, its value and what is allowed."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

MAX_PIXELS = 2**30
MAX_SIDE = 2**18


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        result = float(value) + 0.0  # the sum turns -0.0 into 0.0
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{name} must be a finite number, got {result}")
    if not low <= result <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, got {value}")
    return result


def numbers(name: str, values: Any) -> tuple[float, ...]:
    """Return a sequence as a tuple of finite floats."""
    if isinstance(values, str | bytes | dict) or not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of numbers, got {values!r}")
    return tuple(number(name, value) for value in values)


def pair(name: str, values: Any) -> tuple[float, float]:
    """Return a sequence as two finite floats."""
    result = numbers(name, values)
    if len(result) != 2:
        raise ValueError(f"{name} must be two numbers, got {values!r}")
    return result[0], result[1]


def count(name: str, value: Any) -> int:
    """Return `value` as a number of pixels along one side."""
    result = number(name, value)
    if not (result.is_integer() and 1 <= result <= MAX_SIDE):
        raise ValueError(f"{name} must be a whole number from 1 to {MAX_SIDE:,}, got {value}")
    return int(result)


def frame_shape(name: str, shape: Any) -> tuple[int, int]:
    """Return (height, width), if a frame of that size is within the limits."""
    pair(f"{name} (height, width)", shape)
    height, width = (count(f"each side of {name}", side) for side in shape)
    if height * width > MAX_PIXELS:
        raise ValueError(
            f"{name} is {width} x {height} pixels; the limit is {MAX_PIXELS:,} pixels in all"
        )
    return height, width


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return `value`, if it is one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")
    return str(value)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text is refused, since "false" would be true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)
