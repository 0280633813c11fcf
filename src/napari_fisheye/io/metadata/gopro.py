"""The factory calibration that a GoPro Fusion writes into each JPEG, as GPMF data.

GoPro documents the container but not these keys, so their meanings are inferred from real files.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress

from napari_fisheye.geometry import Camera, Lens
from napari_fisheye.geometry.origin import Origin

_MARK = b"GoPro\0"
_HEADER = struct.Struct(">4sxBH")  # the key, a type, and the size and the number of its values


def read_lenses(
    segments: Sequence[tuple[str, bytes]], shape: tuple[int, int]
) -> tuple[Camera, ...]:
    """The lens that took a JPEG with these APP segments, or none if they do not tell it.

    The back lens is turned as it is in the rig.
    """
    exif, gpmf = (
        b"".join(data[len(mark) :] for _, data in segments if data.startswith(mark))
        for mark in (b"Exif", _MARK)
    )
    # Each file describes both lenses. Its path on the card, which EXIF keeps, says which it is.
    if not gpmf or not (side := re.search(rb"DCIM\\\d{3}G(FRNT|BACK)\\", exif)):
        return ()
    fields: dict[bytes, bytes] = {}
    for _, block in _split(gpmf):
        device = dict(_split(block))
        if device.get(b"DVID") == side[1] or device.get(b"DVNM") == b"Geometry Calibrations":
            fields.update(_split(device.get(b"STRM", b"")))
    with suppress(KeyError, ValueError, ArithmeticError, struct.error):
        return (_build_camera(fields, side[1] == b"BACK").for_frame(shape),)
    return ()


def _split(block: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The key and the data of each entry. Data that is cut off comes out short."""
    start = 0
    while start + _HEADER.size <= len(block):
        key, size, count = _HEADER.unpack_from(block, start)
        start += _HEADER.size
        yield key, block[start : start + size * count]
        start += (size * count + 3) // 4 * 4


def _build_camera(fields: dict[bytes, bytes], is_back: bool) -> Camera:
    height, width = struct.unpack(">2I", fields[b"CAPH"] + fields[b"CAPW"])
    up, reach, twist = struct.unpack(">3d", fields[b"CTRY"] + fields[b"MFOV"] + fields[b"ANGZ"])
    terms = struct.unpack(">4d", fields[b"POLY"])  # pixels for each power of the angle in radians
    detail = "the GoPro Fusion's factory calibration (its format is inferred)"
    camera = Camera(
        (height, width),
        # The frame is cut from a wider sensor, around the lens's own column.
        center=((height - 1) / 2 - up, (width - 1) / 2),
        focal=(terms[0], terms[0]),
        lens=Lens(polynomial=[term / terms[0] for term in terms]),
        fov=2 * reach,
        yaw=180 * is_back,
        roll=-twist if is_back else 0,
        origin=Origin("file", detail, assumed=("up", "north")),
    )
    if camera.fov < 180 or max(abs(2 * camera.radius - height), 2 * abs(up)) > 0.05 * height:
        raise ValueError("the lens does not fill its frame, so the data is damaged")
    return camera
