"""The axes and the pixel sizes that ImageJ and OME keep in a TIFF's description."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from napari_fisheye.io.metadata import units
from napari_fisheye.io.picture import Axis


def read_axes(tiff: Any, letters: Sequence[str]) -> tuple[Axis, ...]:
    """The axes that tifffile names with these letters."""
    if tags := tiff.imagej_metadata:
        depth_unit = tags.get("zunit", tags.get("unit", ""))
        known = {
            "T": _axis("t", tags.get("finterval"), tags.get("tunit", "s")),
            "Z": _axis("z", tags.get("spacing"), depth_unit, tags.get("zorigin")),
        }
    else:
        tags = _ome_pixels(tiff)
        known = {
            "T": _axis("t", tags.get("TimeIncrement"), tags.get("TimeIncrementUnit", "s")),
            "Z": _axis("z", tags.get("PhysicalSizeZ"), tags.get("PhysicalSizeZUnit", "µm")),
        }
    known |= {"C": Axis("c"), "S": Axis("c")}
    return tuple(known.get(letter, Axis()) for letter in letters)


def read_pixel_aspect(tiff: Any) -> float | None:
    """A pixel's width over its height, if the OME description gives both."""
    tags = _ome_pixels(tiff)
    width, height = (
        (units.parse_number(tags.get(key)) or 0)
        * (units.to_metres(tags.get(f"{key}Unit", "um")) or 1)
        for key in ("PhysicalSizeX", "PhysicalSizeY")
    )
    return units.compute_pixel_aspect(width, height) if width and height else None


def list_notes(tiff: Any) -> list[str]:
    is_calibrated = "cf" in (tiff.imagej_metadata or {})
    return ["its ImageJ calibration function is not applied to the values"] * is_calibrated


def _ome_pixels(tiff: Any) -> Mapping[str, str]:
    try:
        pixels = ElementTree.fromstring(tiff.ome_metadata or "<none/>").find(".//{*}Pixels")
    except ElementTree.ParseError:
        return {}
    return {} if pixels is None else pixels.attrib


def _axis(name: str, step: Any, unit: Any, origin: Any = 0) -> Axis:
    """ImageJ's `origin` is the index at which the coordinate is 0."""
    if not (scale := units.parse_number(step)):
        return Axis(name)
    return Axis(name, scale, str(unit), 0.0 - (units.parse_number(origin) or 0) * scale)
