"""Views as plain data: the `.fisheye.json` file, and the record inside a saved panorama."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from napari_fisheye.atomic import written_whole
from napari_fisheye.geometry.camera import Camera
from napari_fisheye.geometry.equirect import Equirect
from napari_fisheye.geometry.lens import Lens
from napari_fisheye.geometry.rig import Rig

FORMAT = "napari-fisheye"
VERSION = 1

_KINDS: dict[str, type] = {"camera": Camera, "rig": Rig, "grid": Equirect}


def to_document(source: Camera | Rig | None, grid: Equirect | None = None) -> dict[str, Any]:
    """A versioned mapping, ready for JSON, that holds a "camera" or "rig" and perhaps a "grid"."""
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    return document | {
        key: _plain(view)
        for key, kind in _KINDS.items()
        for view in (source, grid)
        if isinstance(view, kind)
    }


def from_document(document: Mapping[str, Any]) -> tuple[Camera | Rig | None, Equirect | None]:
    """The inverse of `to_document`. Other top-level keys are left for the caller.

    Raises ValueError, naming the field, for anything missing, unknown or impossible.
    """
    document = _by_plain_key(document, "the document")
    if document.get("format") != FORMAT:
        raise ValueError(f'"format" must be "{FORMAT}", got {document.get("format")!r}')
    version = document.get("version")
    if isinstance(version, bool) or version != VERSION:
        raise ValueError(
            f'"version" must be {VERSION}, got {version!r}; upgrade napari-fisheye for a later one'
        )
    found = {k: _build(kind, document[k], k) for k, kind in _KINDS.items() if k in document}
    if "camera" in found and "rig" in found:
        raise ValueError('the document must hold a "camera" or a "rig", not both')
    return found.get("camera") or found.get("rig"), found.get("grid")


def save(source: Camera | Rig, path: str | os.PathLike[str]) -> None:
    """Write a camera file, whole or not at all."""
    text = json.dumps(to_document(source), indent=2)
    # Lists of numbers read better on one line.
    text = re.sub(r"\[[^][{}]*]", lambda match: json.dumps(json.loads(match[0])), text)
    with written_whole(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if isinstance(value, Camera | Rig | Equirect | Lens):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value) if f.compare}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _build(kind: type, data: Any, name: str) -> Any:
    values = _by_plain_key(data, f'"{name}"')
    known = {f.name: f for f in fields(kind) if f.compare}
    for key in values:
        if key not in known:
            raise ValueError(f'"{name}" has the unknown field {key!r}; known: {", ".join(known)}')
    for key, field in known.items():
        if key not in values and field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f'"{name}" lacks the field "{key}"')
    if "lens" in values:
        values["lens"] = _build(Lens, values["lens"], "lens")
    if isinstance(values.get("cameras"), list):
        values["cameras"] = [_build(Camera, camera, "camera") for camera in values["cameras"]]
    if isinstance(values.get("law"), str):
        values["law"] = _plain_key(values["law"])
    try:
        return kind(**values)
    except (TypeError, ValueError) as error:
        raise ValueError(f'in "{name}", {error}') from None


def _by_plain_key(data: Any, name: str) -> dict[str, Any]:
    if not isinstance(data, Mapping):
        raise ValueError(f"{name} must be a mapping of fields, got {type(data).__name__}")
    values = {_plain_key(str(key)): value for key, value in data.items()}
    if len(values) < len(data):
        raise ValueError(f"{name} has a field twice, in different spellings")
    return values


def _plain_key(key: str) -> str:
    """Files edited by hand vary in letter case and spelling."""
    return re.sub(r"[\s-]+", "_", key.strip().lower()).replace("centre", "center")
