"""The units of a stack's axes, which each format spells in its own way, and the numbers in tags."""

import math
from typing import Any

# The symbol as FITS has it, the name as OME-Zarr has it, and the size in seconds or metres.
_TIMES = (
    ("ns", "nanosecond", 1e-9),
    ("us", "microsecond", 1e-6),
    ("ms", "millisecond", 1e-3),
    ("s", "second", 1.0),
    ("min", "minute", 60.0),
    ("h", "hour", 3600.0),
    ("d", "day", 86400.0),
)
_LENGTHS = (
    ("Angstrom", "angstrom", 1e-10),
    ("nm", "nanometer", 1e-9),
    ("um", "micrometer", 1e-6),
    ("mm", "millimeter", 1e-3),
    ("cm", "centimeter", 1e-2),
    ("m", "meter", 1.0),
    ("km", "kilometer", 1e3),
)
_OTHER_SPELLINGS = {
    "sec": "s", "msec": "ms", "hr": "h", "micron": "um", "\u00b5m": "um", "\u03bcm": "um",
    "\\u00b5m": "um", "\u00b5s": "us", "\u03bcs": "us", "\u00e5": "Angstrom",
}  # fmt: skip


def parse_number(value: Any) -> float | None:
    """A tag's value as a finite number, or None if it is not one."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def to_symbol(unit: str) -> str:
    """A unit's symbol, such as "um". A unit that is not known comes back as it is."""
    word = unit.lower().replace("metre", "meter")
    names = {name: short for short, name, _ in _TIMES + _LENGTHS} | _OTHER_SPELLINGS
    return names.get(word) or names.get(word.removesuffix("s") if len(word) > 3 else "", unit)


def to_full_name(unit: str) -> str | None:
    """A unit's name, such as "micrometer", if it is one of time or of length."""
    return next((name for short, name, _ in _TIMES + _LENGTHS if short == to_symbol(unit)), None)


def to_seconds(unit: str) -> float | None:
    """How many seconds a unit has, if it is one of time."""
    return next((size for short, _, size in _TIMES if short == to_symbol(unit)), None)


def to_metres(unit: str) -> float | None:
    """How many metres a unit has, if it is one of length."""
    return next((size for short, _, size in _LENGTHS if short == to_symbol(unit)), None)


def compute_pixel_aspect(width: object, height: object) -> float:
    """A pixel's width over its height, or 1 if the sizes are missing, absurd or only rounded."""
    across, down = parse_number(width), parse_number(height)
    aspect = across / down if across and down else 1.0
    return aspect if 0.1 <= aspect <= 10 and abs(aspect - 1) > 5e-4 else 1.0
