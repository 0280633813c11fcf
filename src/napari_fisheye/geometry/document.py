"""Views as plain data: the `.fisheye.json` file, and the record inside a saved result.

`deserialization` reads what is written here.
"""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from napari_fisheye._utils.atomic import write_atomically
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.view import View

FORMAT = "napari-fisheye"
VERSIONS = (1, 2, 3)
CAMERA_NAME = "taken_with"
"""The key for the maker and the model. It changes no direction, so any version may hold it."""

_ORIGIN_OF_VERSION_1 = {"kind", "detail", "rms", "reach"}


def to_document(
    camera: View | None, target: View | None = None, origin: Origin | None = None
) -> dict[str, Any]:
    """A mapping for JSON, in the lowest format version that can hold these views.

    A camera brings its own origin. `origin` is for a result that has no camera.
    """
    document: dict[str, Any] = {"format": FORMAT, "version": 1}
    if camera is not None:
        document[name_kind(type(camera))] = _plain(camera, document)
    if target is not None and target != camera:
        kind = name_kind(type(target))
        if kind == "equirect":
            document["grid"] = _plain(target, document)
        else:
            document["view"] = {"kind": kind, **_plain(target, document)}
            require_version(document, 3 if kind == "cylinder" else 2)
    if (origin := getattr(camera, "origin", origin)) is not None:
        document["origin"] = _plain_origin(origin)
        if document["origin"].keys() - _ORIGIN_OF_VERSION_1:
            require_version(document, 3)
    return document


def require_version(document: dict[str, Any], version: int) -> None:
    """Mark a document as holding something that readers before `version` would get wrong."""
    document["version"] = max(document["version"], version)


def name_kind(view_class: type) -> str:
    """What a kind of view is called in a document."""
    # A user's subclass is stored as the view that it extends.
    ours = next(base for base in view_class.__mro__ if base.__module__.startswith(__package__))
    return ours.__name__.lower()


def describe_camera(camera: View, vignetting: Sequence[float] = ()) -> dict[str, Any]:
    """The content of a camera file."""
    document = to_document(camera)
    if vignetting:
        # A reader of version 1 would pass over the law, and give other values without a word.
        document["vignetting"] = list(vignetting)
        require_version(document, 2)
    return document


def save(
    camera: View,
    path: str | os.PathLike[str],
    vignetting: Sequence[float] = (),
    camera_name: str | None = None,
) -> None:
    """Write a camera file, whole or not at all."""
    document = describe_camera(camera, vignetting) | (
        {CAMERA_NAME: camera_name} if camera_name else {}
    )
    text = json.dumps(document, indent=2)
    # Lists of numbers read better on one line.
    text = re.sub(r"\[\n[-+\d\s.,e]*]", lambda match: json.dumps(json.loads(match[0])), text)
    with write_atomically(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _plain_origin(origin: Origin) -> dict[str, Any]:
    """Without its defaults. An empty "assumed" stays, since a missing one means "unknown"."""
    plain = _plain(origin, {"version": 1})
    return {f.name: plain[f.name] for f in fields(origin) if getattr(origin, f.name) != f.default}


def _plain(value: Any, document: dict[str, Any]) -> Any:
    """A field that a later format version added is left out while it has its default."""
    if is_dataclass(value):
        plain = {}
        for field in fields(value):
            item, version = getattr(value, field.name), field.metadata.get("version", 1)
            if field.compare and (version == 1 or item != field.default):
                plain[field.name] = _plain(item, document)
                require_version(document, version)
        return plain
    return [_plain(item, document) for item in value] if isinstance(value, tuple) else value
