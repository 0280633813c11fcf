"""Our own `.fisheye.json`."""

from pathlib import Path
from typing import Any, NamedTuple

from napari_fisheye.calibration.formats.common import Entry
from napari_fisheye.calibration.formats.text import read_text
from napari_fisheye.calibration.formats.tree import Section, parse
from napari_fisheye.corrections.vignetting import VignettingLaw, check_law
from napari_fisheye.geometry import Camera, Rig, deserialization, document

NAME = "napari-fisheye"


class Extras(NamedTuple):
    """What a file may hold beside its camera."""

    vignetting: VignettingLaw = ()
    camera_name: str | None = None
    """The maker and the model of the camera whose picture it was made from."""


def read(tree: Section) -> list[Entry] | None:
    if tree.word("format", default="").lower() != document.FORMAT:
        return None
    view = load_document(tree.values)[0]
    is_rig = isinstance(view, Rig)
    return [Entry("rig" if is_rig else "camera", lambda: view, is_rig, is_ours=True)]


def load_document(values: dict[str, Any]) -> tuple[Camera | Rig, Extras]:
    """The camera of a file's content."""
    if (camera := deserialization.from_document(values).camera) is None:
        raise ValueError("the field camera is missing")
    return camera, _load_extras(values)


def read_extras(path: Path) -> Extras:
    """Those of a file whose cameras have been read. Another tool's file has none."""
    text = read_text(path)
    values = parse(text) if document.FORMAT in text else None
    return _load_extras(values) if isinstance(values, dict) else Extras()


def _load_extras(values: dict[str, Any]) -> Extras:
    values = {str(key).strip().lower(): value for key, value in values.items()}
    if values.get("format") != document.FORMAT:
        return Extras()
    # Version 1 left further keys to users.
    law = None if values.get("version") == 1 else values.get("vignetting")
    name = values.get(document.CAMERA_NAME)
    try:
        return Extras(
            () if law is None else check_law(law), name if isinstance(name, str) else None
        )
    except TypeError as error:
        raise ValueError(str(error)) from None
