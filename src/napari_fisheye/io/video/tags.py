"""A video's time, place and display matrix."""

import re
import struct
from collections.abc import Mapping
from typing import Any

from napari_fisheye.io.metadata.capture import Capture

_APPLE_PLACE = "com.apple.quicktime.location.ISO6709"
# Apple's own tag is the start of the recording, while its creation_time may be that of a copy.
_TIMES = ("com.apple.quicktime.creationdate", "creation_time")
_PLACES = ("location", _APPLE_PLACE.lower(), "location-eng")
_ISO_6709 = re.compile(r"\s*" + r"([-+]\d{1,7}(?:\.\d*)?)" * 2 + r"([-+]\d{1,7}(?:\.\d*)?)?", re.A)
# The signs of a, b, c and d in x' = a x + c y and y' = b x + d y, for each EXIF orientation.
_ORIENTATIONS: dict[tuple[int, ...], int] = {
    (1, 0, 0, 1): 1, (-1, 0, 0, 1): 2, (-1, 0, 0, -1): 3, (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5, (0, 1, -1, 0): 6, (0, -1, -1, 0): 7, (0, -1, 1, 0): 8,
}  # fmt: skip


def lower_keys(*metadata: Mapping[str, str]) -> dict[str, str]:
    """Tags by their names in lower case, since Matroska writes capitals. The last one wins."""
    return {name.lower(): value for tags in metadata for name, value in tags.items()}


def read_side_data(frame: Any) -> dict[str, bytes]:
    """What FFmpeg attaches to a frame, by the name of its type."""
    # Older versions of PyAV list the data here, and newer ones list their types.
    listed = (item if hasattr(item, "type") else frame.side_data[item] for item in frame.side_data)
    return {data.type.name: bytes(data) for data in listed}


def read_capture(tags: Mapping[str, str]) -> tuple[Capture, list[str]]:
    """The time and the place, and a note on a place that cannot be read."""
    times = ((name, Capture.normalize_time(tags.get(name))) for name in _TIMES)
    # A clock that was never set gives 1904 or 1970.
    name, time = next(((name, t) for name, t in times if t and t >= "1971"), (None, None))
    text = next((tags[key] for key in _PLACES if tags.get(key)), "")
    place = parse_position(text)
    notes = [f"its location {text[:40]!r} cannot be read, so it is left out"] * bool(text)
    found = Capture(time, *place, time_source=name and f"the video's tag {name}")
    return found, [] if place else notes


def parse_position(text: str) -> tuple[float, ...]:
    """The latitude, longitude and any height of an ISO 6709 text; nothing if it is not one."""
    if (match := _ISO_6709.match(text)) is None:
        return ()
    latitude, longitude = _degrees(match[1], 2), _degrees(match[2], 3)
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        return ()
    return (latitude, longitude, float(match[3])) if match[3] else (latitude, longitude)


def _degrees(text: str, width: int) -> float:
    """Two more digits before the point than degrees need are minutes, and four are seconds too."""
    parts = max(len(text[1:].partition(".")[0]) - width, 0) // 2
    rest, fraction = abs(float(text)), 0.0
    for _ in range(parts):
        rest, sixtieths = divmod(rest, 100)
        fraction = (fraction + sixtieths) / 60 if sixtieths < 60 else float("nan")
    return (rest + fraction) * (-1 if text[0] == "-" else 1)


def build_tags(found: Capture) -> dict[str, str]:
    tags = {"creation_time": found.utc + "Z"} if found.utc else {}
    if found.latitude is not None and found.longitude is not None:
        height = "" if found.altitude is None else f"{found.altitude:+.3f}"
        longitude = (found.longitude + 180) % 360 - 180
        place = f"{found.latitude:+010.6f}{longitude:+011.6f}{height}/"
        tags |= {"location": place, _APPLE_PLACE: place}
    return tags


def read_orientation(attached: Mapping[str, bytes]) -> tuple[int, list[str]]:
    """The display matrix as an EXIF orientation, and a note if it is none of them."""
    if "DISPLAYMATRIX" not in attached:
        return 1, []
    a, b, _, c, d = struct.unpack_from("=5i", attached["DISPLAYMATRIX"])
    # A stretch is not looked at here, since FFmpeg gives it as the pixels' aspect.
    least = max(map(abs, (a, b, c, d))) / 1000
    signs = tuple((term > least) - (term < -least) for term in (a, b, c, d))
    if signs in _ORIENTATIONS:
        return _ORIENTATIONS[signs], []
    return 1, ["its display matrix is not a turn by right angles or a flip, so it is not applied"]
