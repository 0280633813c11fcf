"""The time and the site in a FITS header, in the many spellings that cameras use."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from napari_fisheye._utils.extras import require
from napari_fisheye.io.metadata import units
from napari_fisheye.io.metadata.capture import Capture, Clock

# Each list of keys starts with the one that is most trusted.
_STAMPS = ("TIMEUTC", "DATE-UTC", "DATE-BEG", "DATE-OBS", "DATE_OBS", "DATEOBS", "OBSDATE")
_DAYS = ("UTDATE", "UT-DATE", "DATE-OBS", "DATE_OBS", "DATEOBS", "OBSDATE", "DATE")
_CLOCKS = (
    "TIMEUTC", "UTSTART", "UT-START", "TIME-OBS", "TIME_OBS", "OBSSTART", "UT", "UTC", "UTC-OBS",
    "UTTIME", "OBSTIME",
)  # fmt: skip
_DAY_COUNTS = ("MJD-BEG", "MJD-OBS", "MJD_OBS", "MJD", "JD-OBS", "JD")
_EXPOSURES = ("EXPTIME", "EXPOSURE", "XPOSURE", "EXP_TIME")
_LATITUDES = ("OBSGEO-B", "SITELAT", "OBSLAT", "LAT-OBS", "OBS-LAT", "GEOLAT", "LATITUDE")
_LONGITUDES = (
    "OBSGEO-L", "SITELONG", "SITELON", "OBSLONG", "OBSLON", "LONG-OBS", "LON-OBS", "OBS-LONG",
    "GEOLON", "LONGITUD", "LONGITUDE",
)  # fmt: skip
_HEIGHTS = ("OBSGEO-H", "SITEELEV", "SITEALT", "OBSALT", "OBSELEV", "ALT-OBS", "ALTITUDE")

_AHEAD_OF_TAI = {
    "TAI": 0.0, "IAT": 0.0, "GPS": -19.0, "TT": 32.184, "TDT": 32.184, "ET": 32.184, "TDB": 32.184,
}  # fmt: skip
_MJD_ZERO = datetime(1858, 11, 17)
_JD_OF_MJD_ZERO = 2400000.5
_DAY = r"(\d{4})[-/:.]?(\d\d)[-/:.]?(\d\d)"
_CLOCK = r"(\d\d?)[-: ](\d\d?)(?:[-: ](\d\d?(?:[.,]\d*)?))? ?(Z|UTC?|GMT|[-+]\d\d:?\d\d)?"


def read_capture(header: Any) -> Capture:
    exposure = _exposure(header)
    # A stated UTC is better than a local time, whichever key holds it.
    times = sorted(_start_times(header, exposure), key=lambda found: found[0].tzinfo is None)
    clocks: dict[str, Clock] = {}
    for start, keys in times:
        clocks.setdefault(start.isoformat(), Clock(start.isoformat(), f"the header's {keys}"))
    others = [*clocks.values()][1:]
    # DATE tells when the file was written. A camera does that as soon as the exposure has ended.
    if written := _time(header, ("DATE",)):
        with suppress(OverflowError):
            start = written - timedelta(seconds=exposure or 0)
            others.append(Clock(start.isoformat(), "the header's DATE", is_hint=True))
    time = source = None
    if times:
        time, source, _ = next(iter(clocks.values()))
        exposure = exposure or _span(header, times[0][0])
    return Capture(
        time, *_site(header), exposure=exposure, time_source=source, other_clocks=tuple(others)
    )


def _text(header: Any, key: str) -> str:
    # astropy raises an error of its own for a card that it cannot parse.
    with suppress(Exception):
        if isinstance(value := header.get(key), str | int | float) and not isinstance(value, bool):
            return str(value).strip()
    return ""


def _comment(header: Any, key: str) -> str:
    return str(header.comments[key]).lower() if _text(header, key) else ""


def _number(header: Any, key: str) -> float | None:
    """The value of a card, also if it is written as text and with a unit."""
    match = re.fullmatch(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?[a-z]*", _text(header, key).lower())
    return units.parse_number(match[1].replace(",", ".")) if match else None


def _exposure(header: Any) -> float | None:
    for key in _EXPOSURES:
        if (value := _number(header, key)) is not None and value > 0:
            words = f"{_text(header, key)} {_comment(header, key)}".lower()
            if re.search(r"(?<![a-z])(ms|msecs?|milli\w*)\b", words):
                return value / 1e3
            return value / 1e6 if re.search(r"(?<![a-z])(us|usecs?|micro\w*)\b", words) else value
    return None


def _start_times(header: Any, exposure: float | None) -> Iterator[tuple[datetime, str]]:
    """Each start of the exposure that the header gives, with the keys that give it."""
    spellings: list[tuple[str, ...]] = [(key,) for key in _STAMPS]
    spellings += [(day, clock) for day in _DAYS for clock in _CLOCKS]
    later = ("DATE-AVG", "MJD-AVG", "DATE-END", "MJD-END")
    for keys in spellings + [(key,) for key in (*_DAY_COUNTS, *later)]:
        if (time := _time(header, keys)) is None:
            continue
        words = f"{keys[-1].lower()} {_comment(header, keys[-1])}"
        share = 0.0
        if not re.search(r"start|begin", words):
            share = (
                0.5 if re.search(r"avg|\bmid", words) else float(bool(re.search(r"\bend", words)))
            )
        with suppress(OverflowError):
            yield time - timedelta(seconds=share * (exposure or 0)), " and ".join(keys)


def _span(header: Any, start: datetime) -> float | None:
    """The exposure that follows from the time of its middle or its end."""
    for key, share in (("DATE-AVG", 0.5), ("MJD-AVG", 0.5), ("DATE-END", 1), ("MJD-END", 1)):
        # In a cube, these keys describe the whole series.
        if _text(header, "NAXIS") in ("", "2") and (time := _time(header, (key,))):
            same_kind = (time.tzinfo is None) == (start.tzinfo is None)
            if same_kind and time > start:
                return (time - start).total_seconds() / share
    return None


def _time(header: Any, keys: tuple[str, ...]) -> datetime | None:
    """The time in one card or in two. It has no zone if the header calls it local."""
    texts = [_text(header, key) for key in keys]
    if not all(texts):
        return None
    with suppress(ValueError, OverflowError):
        time = _from_day_count(header, keys[0]) if "JD" in keys[0] else _from_text(texts)
        if time is None or time.tzinfo is not None:
            return time
        scale = _text(header, "TIMESYS").upper()
        if not re.search(r"UT", keys[-1]):
            comment = _comment(header, keys[-1])
            if scale == "LOCAL" or ("local" in comment and not re.search(r"\butc?\b", comment)):
                return time
            time -= timedelta(seconds=_ahead_of_utc(scale, time))
        return time.replace(tzinfo=UTC)
    return None


def _from_day_count(header: Any, key: str) -> datetime | None:
    if (days := _number(header, key)) is None:
        return None
    days -= _JD_OF_MJD_ZERO if days > _JD_OF_MJD_ZERO else 0
    # A whole number names only the day.
    if days <= 0 or re.fullmatch(r"\d+", _text(header, key)):
        return None
    return _MJD_ZERO + timedelta(milliseconds=round(days * 86_400_000))


def _from_text(texts: list[str]) -> datetime | None:
    # Until 1999 the standard's date was DD/MM/YY.
    day = re.sub(r"^(\d\d)/(\d\d)/([5-9]\d)$", r"19\3-\2-\1", texts[0])
    if len(texts) == 2:
        if not (match := re.match(_DAY, day)):
            return None
        day = f"{match[0]}T{texts[1]}"
    day = re.sub(r"([T_ ]\d\d)(\d\d)(\d\d)", r"\1:\2:\3", day.upper())
    if not (match := re.fullmatch(rf"{_DAY}[-T_ ]+{_CLOCK}", day)):
        return None
    year, month, date, hour, minute = map(int, match.groups()[:5])
    zone = None if match[7] is None else UTC
    if match[7] and match[7][0] in "+-":
        zone = datetime.strptime(match[7], "%z").tzinfo  # type: ignore[assignment]
    seconds = timedelta(seconds=float((match[6] or "0").replace(",", ".")))
    return datetime(year, month, date, hour, minute, tzinfo=zone) + seconds


def _ahead_of_utc(scale: str, time: datetime) -> float:
    if scale not in _AHEAD_OF_TAI:
        return 0.0
    erfa = require("erfa", "fits", f"A FITS time in {scale}", "pyerfa")
    with warnings.catch_warnings():
        # For a year past its table of leap seconds, erfa warns and gives the last known count.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        return _AHEAD_OF_TAI[scale] + float(erfa.dat(time.year, time.month, time.day, 0.0))


def _site(header: Any) -> tuple[float | None, float | None, float | None]:
    # GLAT and GLON are galactic, except in the files of aurora cameras.
    comment = _comment(header, "GLAT")
    on_earth = "geo" in comment or ("gal" not in comment and _text(header, "OBSSTART") != "")
    latitude = _angle(header, (*_LATITUDES, *["GLAT"] * on_earth), "south", 90)
    longitude = _angle(header, (*_LONGITUDES, *["GLON"] * on_earth), "west", 360)
    # ALTITUDE in degrees is where a telescope points.
    heights = (_number(header, key) for key in _HEIGHTS if "deg" not in _comment(header, key))
    height = next((value for value in heights if value is not None), None)
    if latitude is None or longitude is None:
        place = [_number(header, f"OBSGEO-{axis}") or 0.0 for axis in "XYZ"]
        if 6.3e6 < math.hypot(*place) < 6.5e6:
            east, north, up = require("erfa", "fits", "OBSGEO-X", "pyerfa").gc2gd(1, place)
            return math.degrees(north), math.degrees(east), float(up)
    if latitude == longitude == 0:  # This is what programs write when no site was set.
        return None, None, None
    if longitude is not None and abs(longitude) > 180:
        longitude -= math.copysign(360, longitude)
    return latitude, longitude, height


def _angle(header: Any, keys: tuple[str, ...], backward: str, limit: float) -> float | None:
    """Degrees north or east, from a decimal or from degrees, minutes and seconds."""
    for key in keys:
        text = _text(header, key).lower().replace(",", ".")
        # An "s" that follows "d" and "m" stands for seconds, not for south.
        text = re.sub(r"(m ?[\d.]+)s", r"\1", text)
        parts = re.findall(r"\d+\.?\d*(?:e-\d+)?|\.\d+", text)
        sides = re.findall(r"(?<![a-z])(?:north|south|east|west|[nsew](?![-a-z]\d*$))", text)
        sides = [side for side in sides if side[0] in ("ns" if backward == "south" else "ew")]
        degrees = sum(float(part) / 60**place for place, part in enumerate(parts))
        if not 1 <= len(parts) <= 3 or degrees > limit:
            continue
        if sides:
            return -degrees if sides[0][0] == backward[0] else degrees
        is_flipped = _counts_backward(_comment(header, key), backward)
        return -degrees if text.startswith("-") != is_flipped else degrees
    return None


def _counts_backward(comment: str, backward: str) -> bool:
    """Whether a comment says that the number grows to the west, or to the south."""
    side = rf"(?:{backward}\w*|{backward[0]})"
    positive = r"(?:positive|pos\b|\+(?:ve)?)"
    if re.search(
        rf"\b{side}\W*(?:is )?{positive}|{positive}[ =]*(?:is |to the )?{side}\b", comment
    ):
        return not re.search(rf"(?:east|north|\b[en])\W*(?:is )?{positive}", comment)
    is_only_side = not re.search(r"east|north|neg|[-<]", comment)
    return is_only_side and bool(re.search(rf"\b{backward}\b|deg\w* {backward[0]}\b", comment))
