"""Repeating the settings of an earlier result, as `--like` does."""

from collections.abc import Sequence
from pathlib import Path

from napari_fisheye.io import FileError, files
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.metadata.recipe import strip_folders
from napari_fisheye.pipeline.flags import list_flags, spell
from napari_fisheye.pipeline.options.output import TARGETS
from napari_fisheye.pipeline.recipes import NOT_RECORDED, REFERENCES
from napari_fisheye.pipeline.report import Report, as_doubts, as_notes
from napari_fisheye.pipeline.settings import EXCLUSIONS, Flags, check_flags, is_given

_ANGLES = ("yaw", "pitch", "roll")
# A typed flag also wins over these, since they would hide it or bend the result.
_OVERRULED = {
    "width": ("height",),
    "height": ("width",),
    "mount": (*_ANGLES, "north", "lon", "lat"),
    "north": ("yaw", "roll"),
    "site": ("site_height",),
    "lens": ("fov",),
    "camera": ("fov",),
    "calibrate": ("fov",),
    "look": ("faces",),
    "ring": ("faces",),
    "faces": ("to", "look", "ring", "view_fov", "lon", "lat", "altitude", "height"),
}


def add_recorded_flags(typed: Flags, inputs: Sequence[Path], report: Report) -> Flags:
    """The typed flags, and those of the result that `like` names which they leave open."""
    if (result := typed.get("like")) is None:
        return typed
    recipe = files.open_lazily(result).recipe
    if recipe is None or recipe.flags is None:
        raise FileError(f"{result}: it records no settings; name a result of this release")
    known = list_flags("convert").keys() - NOT_RECORDED
    if unknown := [spell(name) for name in recipe.flags if name not in known]:
        report.tell(as_doubts([f"convert cannot repeat its {', '.join(unknown)}"]), result)
    dropped = _list_overruled(typed, recipe.flags.get("to", "equirect"))
    kept = {name: x for name, x in recipe.flags.items() if name in known - dropped}
    if "time" in kept and recipe.sources[:1] != tuple(path.name for path in inputs[:1]):
        report.tell(as_notes(["its --time is not repeated, since it dates another file"]), result)
        del kept["time"]
    folders = [
        result.parent,
        *(x for path in inputs[:1] for x in (path.parent, path.parent.parent)),
        Path(),
    ]
    with attribute_errors_to(result, "its settings cannot be used: "):
        kept |= {name: _locate(name, kept[name], folders) for name in REFERENCES if name in kept}
        if not all(isinstance(camera, dict) for camera in kept.get("camera", ())):
            raise ValueError("its camera is damaged")
        return check_flags("convert", kept) | typed


def _list_overruled(typed: Flags, recorded_view: str) -> set[str]:
    names = {
        *typed,
        *(x for name in typed if is_given(typed, name) for x in _OVERRULED.get(name, ())),
    }
    for name, others, _ in EXCLUSIONS:
        names |= {*others} if is_given(typed, name) else set()
        names |= {name} if is_given(typed, *others) else set()
    if typed.get("to", recorded_view) != recorded_view:
        names |= {"ring", "faces", "height", *(x for view in TARGETS.values() for x in view.takes)}
    return names


def _locate(role: str, recorded: str, folders: Sequence[Path]) -> Path:
    name = strip_folders(str(recorded))
    for folder in folders if name.strip(".") else ():
        if (folder / name).exists():
            return folder / name
    raise ValueError(f"its {role}, {name}, is not beside it or the inputs; give {spell(role)}")
