"""Where true up lies, by the tilt sensor whose reading a camera writes into its maker's note.

The tags and their signs are those that ExifTool documents. A reading is used only where that
leaves no doubt of its meaning.
"""

import math
import struct
from contextlib import suppress

import numpy as np

from napari_fisheye.geometry import sphere
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io.picture import Picture

# The makers do not say how they count the roll of a camera on its side, or of a steep one.
_STEEPEST = 45
# An acceleration that differs more from 1 g was taken in motion.
_SHAKE = 0.05
# For each EXIF orientation, the degrees from the stored frame's top to up, clockwise.
_UP_IN_FRAME = {1: 0, 3: 180, 6: -90, 8: 90}
# A phone keeps its orientation until it is turned well past the diagonal.
_WIDEST_LAG = 65


def find_up(note: object, picture: Picture) -> Zenith | None:
    """From the bytes of a maker's note. The picture has its other EXIF tags already."""
    if isinstance(note, bytes):
        with suppress(KeyError, ValueError, ZeroDivisionError, struct.error):
            if note.startswith((b"OLYMPUS\0", b"OM SYSTEM\0")):
                return _from_olympus(note, picture)
            if note.startswith(b"Panasonic\0"):
                return _from_panasonic(note, picture)
            if note.startswith(b"Apple iOS\0"):
                return _from_apple(note, picture)
    return None


def _from_olympus(note: bytes, picture: Picture) -> Zenith | None:
    order, main = _read_directory(note, 12 if note.startswith(b"OLYMPUS") else 16)
    _, settings = _read_directory(note, *struct.unpack(f"{order}I", main[0x2020]))
    (roll, has_roll), (pitch, has_pitch) = (
        struct.unpack(f"{order}2h", settings[tag]) for tag in (0x903, 0x904)
    )
    return _from_angles(pitch / 10, -roll / 10, picture) if has_roll == has_pitch == 1 else None


def _from_panasonic(note: bytes, picture: Picture) -> Zenith | None:
    order, main = _read_directory(note, 12)
    (roll,), (pitch,) = (struct.unpack_from(f"{order}h", main[tag]) for tag in (0x90, 0x91))
    # A body without the sensor writes zeros.
    return _from_angles(-pitch / 10, roll / 10, picture) if roll or pitch else None


def _from_angles(pitch: float, roll: float, picture: Picture) -> Zenith | None:
    if picture.orientation != 1 or max(abs(pitch), abs(roll)) > _STEEPEST:
        return None
    ray = sphere.rotation_matrix(0, pitch, roll)[2]
    return Zenith.from_sensor(ray, "the camera's level gauge (RollAngle and PitchAngle)")


def _from_apple(note: bytes, picture: Picture) -> Zenith | None:
    """The back camera's frame is stored wide, with the top of the phone on its left."""
    order, main = _read_directory(note, 14)
    terms = struct.unpack_from(f"{order}6i", note, *struct.unpack(f"{order}I", main[8]))
    to_left, to_bottom, ahead = (a / b for a, b in zip(terms[::2], terms[1::2], strict=True))
    right, up = to_bottom, -to_left
    height, width = picture.frame_shape
    # An editor may have turned the pixels and left the note.
    lag = math.degrees(math.atan2(right, up)) - _UP_IN_FRAME[picture.orientation]
    is_flat = math.hypot(right, up) < abs(ahead)
    is_as_taken = width >= height and (is_flat or abs(math.remainder(lag, 360)) < _WIDEST_LAG)
    is_still = abs(math.hypot(right, ahead, up) - 1) < _SHAKE
    if is_as_taken and is_still and "back" in (picture.capture.lens_name or ""):
        ray = np.array([right, ahead, up])
        return Zenith.from_sensor(ray, "the phone's accelerometer (AccelerationVector)")
    return None


def _read_directory(note: bytes, start: int) -> tuple[str, dict[int, bytes]]:
    """The byte order of a TIFF directory, and each tag's four bytes of value or of offset."""
    # It has fewer than 256 entries, so the zero byte of their count tells the order.
    order = ">" if note[start : start + 1] == b"\0" else "<"
    (count,) = struct.unpack_from(f"{order}H", note, start)
    entries = struct.iter_unpack(f"{order}H6x4s", note[start + 2 : start + 2 + 12 * count])
    return order, dict(entries)
