"""The coordinates in a FITS header: a panorama's directions, and a cube's further axes."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from napari_fisheye.geometry import Equirect
from napari_fisheye.io.metadata import units
from napari_fisheye.io.metadata.capture import to_utc
from napari_fisheye.io.picture import Axis

Cards = dict[str, Any]

REFERENCE_KEYS = ("MJDREF", "MJDREFI", "MJDREFF", "JDREF", "JDREFI", "JDREFF", "DATEREF")
"""These name the moment from which a time axis counts."""

_FIRST_MJD = datetime(1858, 11, 17, tzinfo=UTC)
_TIME_SCALES = ("utc", "tai", "tt", "tdb", "tcg", "tcb", "ut1", "gps", "local")


def read_number(header: Any, *keys: str, default: float = 0.0) -> float:
    """The first of these cards that holds a finite number, even in quotes."""
    for key in keys:
        with suppress(Exception):  # astropy has errors of its own for a card that it cannot parse
            if (value := units.parse_number(header[key])) is not None:
                return value
    return default


def read_text(header: Any, key: str) -> str:
    """A card's value in capitals, or "" if there is none."""
    try:
        return str(header.get(key) or "").strip().upper()
    except Exception:
        return ""


def build_grid_cards(grid: Equirect) -> Cards:
    """The lowest latitude comes first, which FITS viewers draw at the bottom."""
    lat_step, lon_step = grid.steps
    middle = sum(grid.lon) / 2 % 360
    # The reference point must lie on the equator, or the projection turns oblique.
    across = _cards(1, "ALON-CAR", "deg", (grid.width + 1) / 2, middle, lon_step)
    return across | _cards(2, "ALAT-CAR", "deg", 0.5 - grid.lat[0] / lat_step, 0.0, lat_step)


def match_grid(header: Any, grid: Equirect) -> bool:
    """Whether the header still has the numbers that `build_grid_cards` gives."""
    numbers = {
        key: value for key, value in build_grid_cards(grid).items() if not isinstance(value, str)
    }
    return all(math.isclose(read_number(header, k), v, abs_tol=1e-9) for k, v in numbers.items())


def read_grid(header: Any, shape: tuple[int, int]) -> Equirect | None:
    """The grid of a header that is laid out as `build_grid_cards` does it."""
    if (read_text(header, "CTYPE1"), read_text(header, "CTYPE2")) != ("ALON-CAR", "ALAT-CAR"):
        return None
    if read_number(header, "CRVAL2") or read_number(header, "CROTA2") or _is_mixed(header, 1, (2,)):
        return None
    edges = []
    for axis, size in (1, shape[1]), (2, shape[0]):
        start, step = _start_and_step(header, axis)
        edges.append((round(start - step / 2, 9), round(start + step * (size - 0.5), 9)))
    try:
        return Equirect(shape[1], shape[0], *edges)
    except ValueError:
        return None


def build_axis_cards(number: int, axis: Axis) -> Cards:
    name = "TIME" if axis.is_time else re.sub(r"[^A-Z0-9]", "", axis.name.upper())
    unit = units.to_symbol(axis.unit)
    unit = unit if re.fullmatch(r"[A-Za-z0-9 /.*^()+-]{1,40}", unit) else ""
    return _cards(number, name[:8] or "FRAME", unit, 1.0, axis.start, axis.scale)


def read_axis(header: Any, axis: int) -> tuple[Axis, list[str]]:
    """One of a cube's further axes, and any note on it."""
    name, unit = (
        read_text(header, f"CTYPE{axis}").lower(),
        str(header.get(f"CUNIT{axis}") or "").strip(),
    )
    if re.fullmatch(r".{4}-\w{3}", name) or _is_mixed(header, axis, range(1, header["NAXIS"] + 1)):
        note = (
            f"its axis {axis} ({name.upper()}) has no even steps, so its coordinates are not kept"
        )
        return Axis(name[:4].strip("-")), [note]
    if name == "time" or name in _TIME_SCALES:
        name, unit = "time", unit or str(header.get("TIMEUNIT", "")).strip()
    keys = ("CRVAL{0}", "CRPIX{0}", "CDELT{0}", "CD{0}_{0}", "PC{0}_{0}")
    if not any(key.format(axis) in header for key in keys):
        return Axis(name, unit=unit), []
    start, step = _start_and_step(header, axis)
    # The standard counts time in seconds unless the header says otherwise.
    return Axis(name, step, unit or "s" * (name == "time"), start), []


def read_times(
    header: Any, numbers: Sequence[int], axes: Sequence[Axis], leading: tuple[int, ...]
) -> tuple[list[datetime], list[str]]:
    """Each frame's time, if a time axis counts from a stated moment, and any note."""
    for place, axis in enumerate(axes):
        if not (axis.is_time and (seconds := units.to_seconds(axis.unit))):
            continue
        try:
            if (reference := _reference(header)) is None:
                break
            counts = (axis.start + np.indices(leading)[place].ravel() * axis.scale) * seconds
            times = [reference + timedelta(seconds=count) for count in counts.tolist()]
        except (ValueError, OverflowError):
            return [], ["its time axis does not give valid dates, so it is not used for the times"]
        scale = read_text(header, f"CTYPE{numbers[place]}")
        scale = read_text(header, "TIMESYS") if scale == "TIME" else scale
        if scale in ("", "UTC", "UT", "UT1", "GMT"):
            return times, []
        return [], [f"its time axis is in {scale}, not in UTC, so it is not used for the times"]
    return [], []


def build_reference_cards(axes: Sequence[Axis], first: datetime | None) -> Cards:
    """The moment from which a time axis counts. Without it, astropy counts from 1858."""
    for axis in axes:
        if first and axis.is_time and (seconds := units.to_seconds(axis.unit)):
            return {"MJDREF": ((first - _FIRST_MJD).total_seconds() - axis.start * seconds) / 86400}
    return {}


def has_reference(header: Any) -> bool:
    """Whether a header names the moment from which a time axis counts."""
    try:
        return _reference(header) is not None
    except (ValueError, OverflowError):
        return True


def _reference(header: Any) -> datetime | None:
    for key, offset in ("MJDREF", 0.0), ("JDREF", 2400000.5):
        if key in header or f"{key}I" in header:
            whole, part = read_number(header, f"{key}I", key), read_number(header, f"{key}F")
            # wcslib writes an MJDREF of 0 where there was none.
            if whole or part:
                return _FIRST_MJD + timedelta(whole - offset) + timedelta(part)
    date = read_text(header, "DATEREF")
    return to_utc(datetime.fromisoformat(date)) if date and date[:10] != "1858-11-17" else None


def _start_and_step(header: Any, axis: int) -> tuple[float, float]:
    scale = read_number(header, f"CDELT{axis}", default=1.0) or 1.0
    matrix = read_number(header, f"PC{axis}_{axis}", f"PC{axis:03}{axis:03}")
    step = (
        scale * matrix or read_number(header, f"CD{axis}_{axis}", f"CD{axis:03}{axis:03}") or scale
    )
    # Pixels count from 1, and a missing CRPIX is 0.
    return read_number(header, f"CRVAL{axis}") + (
        1 - read_number(header, f"CRPIX{axis}")
    ) * step, step


def _is_mixed(header: Any, axis: int, others: Sequence[int]) -> bool:
    """Whether an axis's coordinate also changes along other axes."""
    return any(read_number(header, f"PC{axis}_{n}", f"CD{axis}_{n}") for n in others if n != axis)


def _cards(axis: int, *values: object) -> Cards:
    keys = ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT")
    return {f"{key}{axis}": value for key, value in zip(keys, values, strict=True)}
