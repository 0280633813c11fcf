"""Repeating the settings of an earlier result: on other files with `--like`, or on its source."""

from collections.abc import Sequence
from pathlib import Path

from napari_fisheye.io import FileError, Picture, files, listing
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.metadata.recipe import strip_folders
from napari_fisheye.pipeline.flags import VIEW, list_flags, spell
from napari_fisheye.pipeline.inputs import open_source
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.options.output import TARGETS
from napari_fisheye.pipeline.recipes import NOT_RECORDED, REFERENCES, with_camera
from napari_fisheye.pipeline.report import Report, as_doubts, as_notes
from napari_fisheye.pipeline.settings import EXCLUSIONS, Flags, build_options, check_flags, is_given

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


def find_sources(result: Picture) -> list[Path]:
    """The files that a saved result was made from, if all of them lie beside it."""
    recipe = result.recipe
    if not (recipe and recipe.sources and result.camera and len(result.paths) == 1):
        return []
    folder = result.paths[0].parent
    paths = [folder / name for name in recipe.sources]
    if recipe.count > len(paths):
        listed = listing.list_files(folder)
        paths = listed if (listed[: len(paths)], len(listed)) == (paths, recipe.count) else []
    return paths if all(path.exists() for path in paths) and result.paths[0] not in paths else []


def restore(result: Picture, report: Report) -> tuple[Picture, Options]:
    """The source of a saved result, and options with the very camera and the settings it had."""
    paths, camera = find_sources(result), result.camera
    assert camera is not None
    flags = add_recorded_flags({"like": result.paths[0]}, paths, report)
    # A set of views has no one direction, and each of its files has its own.
    if is_given(flags, "ring", "faces") or len(flags.get("look", ())) > 1:
        flags = {
            name: x for name, x in flags.items() if name not in (*VIEW.flags, "width", "height")
        }
    flags |= {"look": flags["look"][0]} if "look" in flags else {}
    picture = open_source(
        paths, build_options(with_camera(flags, camera, (), result), report), report
    )
    law = result.corrections[-1].vignetting if result.corrections else ()
    return picture, build_options(with_camera(flags, camera, law, picture), Report())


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
