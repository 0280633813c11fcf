"""Loading the cameras that the user gives, and saving one."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.geometry import Camera, Rig, document
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.camera.request import CameraRequest
from napari_fisheye.pipeline.camera.result import Calibration

SUFFIX = ".fisheye.json"

CameraSource = Path | Camera | Rig | dict[str, Any]
"""A file, a camera, or the content of one of our files."""


def check_source(source: Any) -> CameraSource:
    """A camera as `--camera` takes it. Text that begins with a brace is one of our files."""
    if isinstance(source, str) and source.lstrip().startswith("{") and not os.path.lexists(source):
        try:
            source = json.loads(source)
        except (ValueError, RecursionError):
            raise ValueError("the text of --camera is not that of a .fisheye.json file") from None
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not isinstance(source, Camera | Rig | dict):
        raise TypeError(f"camera must be a Camera, a Rig or a path; got {source!r:.80}")
    return source


def list_choices(path: Path) -> list[tuple[str, int | None]]:
    """The name and the index of each camera of a file. A rig of them all has the index None."""
    from napari_fisheye.calibration.formats.loader import list_entries

    return [(entry.name, None if entry.is_rig else n) for n, entry in enumerate(list_entries(path))]


def describe_choices(source: CameraSource) -> list[str]:
    """A note if a file holds several cameras, and no rig of them."""
    choices = list_choices(source) if isinstance(source, Path) else []
    if len(choices) < 2 or choices[-1][1] is None:
        return []
    names = ", ".join(f"{number} for {name}" for name, number in choices[:8])
    return [f"{source}: its first camera is used; --camera-index is {names}"]


def load_calibration(source: CameraSource, index: int | None = 0) -> Calibration:
    """One camera of a file. The index None takes the file's rig if it has one."""
    from napari_fisheye.calibration.formats import loader, native

    if isinstance(source, Path):
        found = loader.list_entries(source)
        if index is None and found[-1].is_rig:
            camera = loader.build_entry(source, found[-1])
        else:
            camera = loader.load_camera(source, index or 0)
        origin, extras = camera.origin or Origin("file", source.name), native.read_extras(source)
        if origin.detail != source.name:
            origin = replace(origin, kind="file", detail=f"{source.name} ({origin.detail})")
        if note := found[index or 0].note:
            origin = origin.with_doubts(f"{source.name}: {note}")
    else:
        camera, extras = (
            native.load_document(source) if isinstance(source, dict) else (source, native.Extras())
        )
        origin = camera.origin or Origin("file", "the given camera")
    return Calibration(
        camera,
        origin,
        vignetting=extras.vignetting,
        has_own_gains=isinstance(camera, Rig) and bool(camera.gains),
        is_given=True,
        camera_name=extras.camera_name,
    )


def with_cameras(
    request: CameraRequest, sources: Sequence[CameraSource], index: int | None
) -> CameraRequest:
    """The request with a given camera. With `dual`, two cameras come from one file or from two."""
    first = sources[0]
    front = load_calibration(first, index if len(sources) == 1 else index or 0)
    back = load_calibration(sources[1], index or 0).camera if len(sources) > 1 else None
    is_choice_open = back is None and index is None and isinstance(front.camera, Camera)
    if is_choice_open and request.dual and isinstance(first, Path) and len(list_choices(first)) > 1:
        from napari_fisheye.calibration.formats.loader import load_lenses

        lenses = load_lenses(first)
        back = lenses[1] if lenses else load_calibration(first, 1).camera
    if isinstance(back, Rig) or (back is not None and isinstance(front.camera, Rig)):
        raise ValueError("where --camera is given twice, they must each hold one camera, not a rig")
    return replace(request, given=front, given_back=back)


def save_camera(
    path: Path,
    camera: Camera | Rig,
    inputs: Sequence[Path],
    vignetting: Sequence[float] = (),
    camera_name: str | None = None,
) -> None:
    """Write a camera file that also says where the camera came from, and any vignetting law."""
    with attribute_errors_to(path):
        InputFiles(inputs).protect_from(path)
    with attribute_errors_to(path, "cannot be written: "):
        document.save(camera, path, vignetting, camera_name)
