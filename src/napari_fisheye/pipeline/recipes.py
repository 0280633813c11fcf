"""The flags that made a result, as its record holds them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from napari_fisheye.geometry import Camera, Rig, document, mounts
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera.result import ResolvedCamera, has_orientation
from napari_fisheye.pipeline.flags import CAMERA, CIRCLE, ORIENTATION, RIG, list_flags
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.options.corrections import name_source

REFERENCES = ("dark", "flat", "mask")
NOT_RECORDED = (
    "output", "format", "overwrite", "skip_existing", "stills", "scheduler", "like", "plot",
    "camera_index", "view",
)  # fmt: skip
"""These say where results go, or are settled by what is recorded in their place."""

_OF_THE_CAMERA = {*CAMERA.flags, *CIRCLE.flags, *ORIENTATION.flags, *RIG.flags}


def record_flags(flags: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """What a record keeps of the flags that were typed. It holds the cameras, not their files."""
    kept = {name: value for name, value in flags.items() if name not in NOT_RECORDED}
    if given := options.camera.given:
        front = document.describe_camera(
            replace(given.camera, origin=given.origin), given.vignetting
        )
        back = options.camera.given_back
        kept["camera"] = [front, *([document.describe_camera(back)] if back else [])]
    return make_plain(kept)


def make_plain(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Flags as JSON holds them, with the names of files but not their folders."""
    names = {name: name_source(flags[name]) for name in REFERENCES if name in flags}
    return json.loads(json.dumps({**flags, **names}))


def derive_flags(
    options: Options, resolved: ResolvedCamera | None, picture: Picture
) -> dict[str, Any]:
    """Flags for options that were made with controls, and so may hold what no flag can say."""
    declared, usual = list_flags("convert"), Options().settings()
    flags = {
        name: value
        for name, value in options.settings().items()
        if name in declared and value != usual[name]
    }
    request = options.camera
    if options.output.from_view:
        flags["from_"] = options.output.from_view
    if resolved is None:
        return flags | ({"level": True} if request.up else {})
    if resolved.mount != "forward":
        flags.setdefault("mount", resolved.mount)
    calibration, camera = resolved.calibration, resolved.camera
    if request.given is None:
        return flags
    start = calibration.camera
    is_only_a_circle = calibration.origin is None and calibration.up is None
    if is_only_a_circle and isinstance(start, Camera) and _has_pixels_of(start, picture):
        flags.pop("dual", None)
        if picture.dual:
            flags["dual"] = False
        circle = {"center_x": start.center[1], "center_y": start.center[0], "radius": start.radius}
        return flags | circle
    return with_camera(flags, camera, calibration.vignetting, picture)


def with_camera(
    flags: Mapping[str, Any], camera: Camera | Rig, vignetting: Sequence[float], picture: Picture
) -> dict[str, Any]:
    """The flags with exactly this camera, in place of all those that would choose or turn one."""
    mount = flags.get("mount", own := mounts.classify_mount(camera))
    flags = {name: value for name, value in flags.items() if name not in _OF_THE_CAMERA}
    flags["camera"] = [document.describe_camera(camera, vignetting)]
    if mount != own or (picture.orientation != 1 and not has_orientation(camera)):
        front = list_cameras(camera)[0]
        flags |= {name: getattr(front, name) for name in ("yaw", "pitch", "roll", "mirror")}
        flags["mount"] = mount
    if isinstance(camera, Rig) and not camera.gains:
        flags["match_gains"] = False
    return flags


def _has_pixels_of(camera: Camera, picture: Picture) -> bool:
    return math.isclose(camera.focal[0] / camera.focal[1], picture.pixel_aspect)
