"""The flags that made a result: as its record holds them, and as text that a user can run."""

import json
import math
import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_fisheye.geometry import Camera, Rig, document, mounts
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.io import Picture, listing
from napari_fisheye.pipeline.camera.result import ResolvedCamera, has_orientation
from napari_fisheye.pipeline.flags import CAMERA, CIRCLE, ORIENTATION, RIG, list_flags, spell
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.options.corrections import ArrayReference, name_source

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
    flags = {name: value for name, value in flags.items() if name not in _OF_THE_CAMERA}
    flags["camera"] = [document.describe_camera(camera, calibration.vignetting)]
    is_turned_by_tags = picture.orientation != 1 and not has_orientation(camera)
    if is_turned_by_tags or resolved.mount != mounts.classify_mount(camera):
        front = list_cameras(camera)[0]
        flags |= {name: getattr(front, name) for name in ("yaw", "pitch", "roll", "mirror")}
        flags["mount"] = resolved.mount
    if isinstance(camera, Rig) and not camera.gains:
        flags["match_gains"] = False
    return flags


def format_command(paths: Sequence[Path], output: Path, flags: Mapping[str, Any]) -> str:
    """A line for this system's shell."""
    words = ["napari-fisheye", "convert", *_name_source(paths), "-o", str(output.absolute())]
    for name, value in _make_literal(flags).items():
        flag = spell(name)
        if isinstance(value, bool):
            words += [flag] if value else [flag.replace("--", "--no-")]
        elif name == "camera":
            words += [word for text in value for word in (flag, text)]
        elif name == "vignetting" and not isinstance(value, str):
            words += [f"{flag}={','.join(map(repr, value)) or 0}"]
        else:
            words += [flag, *map(str, value if isinstance(value, tuple) else [value])]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def format_python(paths: Sequence[Path], flags: Mapping[str, Any], array: str = "") -> str:
    """A short program. `array` is the expression that gives the pixels, if no file holds them."""
    names = [] if array else _name_source(paths)
    lines = [array or repr(names[0] if len(names) == 1 else names)]
    for name, value in _make_literal(flags).items():
        is_special = isinstance(value, float) and not math.isfinite(value)
        lines.append(f"{name}=float({str(value)!r})" if is_special else f"{name}={value!r}")
    arguments = "".join(f"    {line},\n" for line in lines)
    return f"from napari_fisheye import convert\n\nresult = convert(\n{arguments})\n"


def _make_literal(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Paths become whole, and cameras text, so that it runs in any folder with no further file."""
    literal = json.loads(json.dumps({k: v for k, v in flags.items() if k not in REFERENCES}))
    literal = {name: tuple(x) if isinstance(x, list) else x for name, x in literal.items()}
    if "camera" in flags:
        literal["camera"] = [json.dumps(one, separators=(",", ":")) for one in flags["camera"]]
    for name in (name for name in REFERENCES if name in flags):
        if isinstance(flags[name], ArrayReference):
            raise ValueError(f"the {name} is in no file; save its layer, and choose that file")
        literal[name] = str(Path(flags[name]).absolute())
    return literal


def _name_source(paths: Sequence[Path]) -> list[str]:
    """The files, or their folder if it stands for exactly these."""
    if not paths:
        raise ValueError("the source is in no file; save it first")
    whole = [path.absolute() for path in paths]
    is_folder = len(whole) > 2 and listing.list_files(whole[0].parent) == whole
    return [str(path) for path in ([whole[0].parent] if is_folder else whole)]


def _has_pixels_of(camera: Camera, picture: Picture) -> bool:
    return math.isclose(camera.focal[0] / camera.focal[1], picture.pixel_aspect)
