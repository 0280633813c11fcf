"""Flags that can have no effect on a picture, and why. None is passed over in silence."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import FileError, Picture, files
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.flags import CAMERA, CIRCLE, ORIENTATION, RIG, spell
from napari_fisheye.pipeline.report import Remark
from napari_fisheye.pipeline.settings import Flags

COPIES_LABELS = "its pixels are only copied, so --as-labels does no more than keep a palette"
IS_PANORAMA = "it is a panorama already, so no camera is applied"

OF_A_CAMERA = (*CAMERA.flags, *CIRCLE.flags, *RIG.flags, *(ORIENTATION.flags.keys() - {"level"}))
_OF_TWO_LENSES = ("hold_fov", "swap", "blend", "match_gains")
_OFF = ("blend", "match_gains", "mirror", "dual")
"""Switches that also ask for something when they are off."""

Unused = tuple[str, tuple[str, ...]]
"""A reason, and the flags that it makes idle."""


def describe_unused(flags: Flags, *reasons: Unused) -> list[Remark]:
    """One line for each reason that holds for a flag which was given."""
    left, remarks = (
        {name for name, value in flags.items() if value is not False or name in _OFF},
        [],
    )
    for reason, names in reasons:
        if words := [_spell(name, flags) for name in flags if name in left and name in names]:
            listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
            verb = "are" if len(words) > 1 else "is"
            remarks.append(Remark(f"{reason}; {listed} {verb} not used", is_doubt=True))
        left -= {*names}
    return remarks


def list_reasons(flags: Flags, picture: Picture, conversion: Conversion) -> Iterator[Unused]:
    """Those that hold for every command."""
    if "camera" not in flags:
        yield "no --camera file is given", ("camera_index",)
    if flags.get("keep_mosaic") and not _has_mosaic(picture, conversion):
        yield "no colour mosaic is read from it", ("keep_mosaic",)
    if picture.is_linear:
        yield "its values are proportional to light already", ("linearize",)
    if conversion.options.camera.view is not None:
        yield "its view is given", (*OF_A_CAMERA, "from_")
    if (resolved := conversion.camera) is None:
        yield IS_PANORAMA, OF_A_CAMERA
        return
    if not all(isinstance(camera, Path) for camera in flags.get("camera", ())):
        yield "--camera names no file", ("camera_index",)
    if isinstance(resolved.camera, Camera):
        yield "it has one lens", _OF_TWO_LENSES
    elif not resolved.is_law_used:
        yield "its two lenses are given, and are not fitted", ("hold_fov",)
    if isinstance(resolved.camera, Rig):
        if flags.get("dual") is False:
            yield "its camera file holds several lenses", ("dual",)
        yield "each of its two lenses has its own circle", tuple(CIRCLE.flags)
    if not (resolved.calibration.method or resolved.calibration.warnings):
        yield "its lenses are given, or are a stereo pair", ("calibrate",)
    if resolved.calibration.up is None:
        yield "its camera has a measured up already", ("level",)
    if "roll" in flags and (
        "yaw" in flags or resolved.mount == "forward" or abs(flags.get("pitch", 90)) == 90
    ):
        yield "--roll turns the camera in its place", ("north",)


def list_view_reasons(flags: Flags, conversion: Conversion) -> Iterator[Unused]:
    """Those that hold for a conversion."""
    if conversion.source == conversion.target:
        yield "its pixels are in that view already, and are only copied", ("interpolation", "fill")
    if flags.get("to") == "original" and (conversion.camera or conversion.taken_with is None):
        yield "it has no earlier camera for --to original, so an ideal fisheye is made", ("to",)
    if flags.get("to") == "cylinder" and "lon" in flags:
        yield "--lon gives the cylinder's edges", ("view_fov", *["look"] * ("lat" in flags))


def list_table_reasons(flags: Flags, picture: Picture) -> Iterator[Unused]:
    """Those that hold for a table."""
    yield "a table holds each lens's own values", ("match_gains",)
    if not picture.stack.rgb and str(flags.get("channel")).lower() in ("red", "green", "blue"):
        yield "it is grey", ("channel",)


def _spell(name: str, flags: Flags) -> str:
    return spell(name if flags[name] is not False else f"no_{name}")


def _has_mosaic(picture: Picture, conversion: Conversion) -> bool:
    reading = replace(conversion.options.reading, keep_mosaic=False)
    with suppress(FileError):
        return bool(
            picture.paths
            and not picture.mosaic
            and files.open_lazily(picture.paths[0], reading).mosaic
        )
    return False
