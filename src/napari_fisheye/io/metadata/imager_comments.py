"""The comments that the THEMIS, REGO and TREx aurora imagers put before each frame of a PGM.

Each is a line such as ``#"Geodetic latitude" 56.3539``. Only the first frame names the site.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from statistics import median

from napari_fisheye.io.metadata import units
from napari_fisheye.io.metadata.capture import Capture, parse_time
from napari_fisheye.io.picture import Axis, Picture

_TIME_KEYS = ("image request start", "exposure start time")


def apply_comments(picture: Picture, comments: Sequence[str]) -> Picture:
    """The picture with the times, the site and the pixels' shape that its frames' comments give."""
    frames = [_values(text) for text in comments]
    first, times = frames[0], [_time(values) for values in frames]
    latitude, longitude, altitude = (
        _number(first.get(f"geodetic {name}", first.get(f"geographic {name}", "")))
        for name in ("latitude", "longitude", "altitude")
    )
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        latitude = longitude = altitude = None
    elif longitude > 180:
        longitude = round(longitude - 360, 9)
    start = times[0].isoformat() if times[0] else None
    picture = replace(
        picture,
        capture=Capture(
            start,
            latitude,
            longitude,
            altitude,
            exposure=_exposure(first),
            time_source=start and "the header's comments",
        ),
        pixel_aspect=_pixel_aspect(first, picture.frame_shape),
    )
    known = [time for time in times if time is not None]
    if len(times) == 1 or not known:
        return picture
    if len(known) < len(times):
        note = (
            f"only {len(known)} of its {len(times)} frames have a time, so the times are not used"
        )
        return picture.with_notes(note)
    step = round(median((b - a).total_seconds() for a, b in pairwise(known)), 1)
    axis = Axis("t", step, "s") if step > 0 else Axis("t")
    return replace(picture, axes=(axis,), list_times=partial(list, known))


def _values(comments: str) -> dict[str, str]:
    pairs = re.findall(r'^#[ \t]*"([^"\n]*)"(.*)', comments, re.MULTILINE)
    return {" ".join(key.lower().split()): value.strip() for key, value in pairs}


def _time(values: dict[str, str]) -> datetime | None:
    text = next((values[key] for key in _TIME_KEYS if key in values), "")
    try:
        return parse_time(text)
    except ValueError:
        return None


def _number(text: str) -> float | None:
    return units.parse_number(text.split()[0]) if text else None


def _exposure(values: dict[str, str]) -> float | None:
    match = re.search(r"\bMSEC=(\d{1,9})\b", values.get("exposure options", "").upper())
    return int(match[1]) / 1000 or None if match else None


def _pixel_aspect(values: dict[str, str], shape: tuple[int, int]) -> float:
    """The sensor's pixels are not square, and the imager bins them to be nearly so."""
    aspect = _number(values.get("pixel aspect ratio", ""))
    found = re.findall(r"([a-z]+)=([1-9]\d{0,5})\b", values.get("exposure options", "").lower())
    options = {name: int(number) for name, number in found}
    across, down = options.get("xbin", 1), options.get("ybin", 1)
    binned = options.get("height", 0) // down, options.get("width", 0) // across
    if aspect is None or binned != shape or not 0.1 < aspect * across / down < 10:
        return 1.0
    return aspect * across / down
