"""Loading a calibration, whose format is told by its content."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np

from napari_fisheye.calibration.formats import (
    NESTED_FORMATS,
    TEXT_FORMATS,
    TREE_FORMATS,
    hugin,
    rotations,
    tree,
    unsupported,
)
from napari_fisheye.calibration.formats.common import Entry
from napari_fisheye.calibration.formats.text import read_text
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.origin import Origin

_DEEPEST_SECTION = 4
_MOST_SECTIONS = 256
_POSE = re.compile(r"""\b(extrinsics?|pose|transform_matrix)["']? ?:|<transform>""", re.IGNORECASE)
_UNUSED_POSE = "its pose is not used, as its world need not be level; use --level or --pitch"


def load_camera(path: str | os.PathLike[str], index: int = 0) -> Camera | Rig:
    """Read a camera that was saved by us, or calibrated with another tool.

    The content tells the format. Besides our ``.fisheye.json``, the formats are those of OpenCV,
    ROS, ORB-SLAM3, Kalibr, Basalt, VINS, KITTI-360, OCamCalib, py-OCamCalib, COLMAP, nerfstudio,
    Metashape, BoofCV, WoodScape, Gyroflow and Hugin.

    Parameters
    ----------
    path : str or path
        The calibration file.
    index : int, optional
        Which camera to take from a file that holds several, counted from 0.

    Returns
    -------
    Camera or Rig
        The camera, in our pixel convention. Only a saved `Rig` comes back as a `Rig`.

    Raises
    ------
    ValueError
        If the file is damaged, if its format or its model is not one that we read, or if it has
        no camera at `index`. A pinhole calibration is refused.
    TypeError
        If `index` is not a whole number.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> from pathlib import Path
    >>> from napari_fisheye import load_camera
    >>> _ = Path("cameras.txt").write_text("1 SIMPLE_FISHEYE 640 480 150 320 240")
    >>> camera = load_camera("cameras.txt")
    >>> camera.shape, camera.center
    ((480, 640), (239.5, 319.5))
    """
    found = list_entries(path)
    if isinstance(index, bool) or not isinstance(index, int | np.integer):
        raise TypeError(f"index must be a whole number, got {index!r}")
    cameras = [entry for entry in found if not entry.is_rig] or found
    if not 0 <= index < len(cameras):
        names = ", ".join(entry.name for entry in cameras[:8])
        raise ValueError(
            f"{path}: index must be from 0 to {len(cameras) - 1} ({names}), got {index}"
        )
    try:
        return build_entry(path, cameras[index])
    except ValueError as error:
        if len(cameras) == 1:
            raise
        raise ValueError(f"{error} (index {index} of its {len(cameras)} cameras)") from None


def load_rig(path: str | os.PathLike[str]) -> Rig:
    """Read several cameras that share one frame, with the way that each one points.

    Parameters
    ----------
    path : str or path
        A file from `Rig.save`, a Hugin project with two or more fisheye images, or a calibration
        of several cameras from OpenCV, ORB-SLAM3, Kalibr or Basalt.

    Returns
    -------
    Rig
        All the cameras of the file. Those with frames of their own lie side by side. Of a
        calibration, the first camera looks ahead, and the distances between cameras are not used.

    Raises
    ------
    ValueError
        If the file is damaged, or does not give its cameras' rotations and image sizes.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> from napari_fisheye import Camera, Rig, load_rig
    >>> front, back = (Camera.from_circle((64, 64), fov=195, yaw=yaw) for yaw in (0, 180))
    >>> Rig.side_by_side([front, back]).save("dual.fisheye.json")
    >>> load_rig("dual.fisheye.json").shape
    (64, 128)
    """
    for entry in list_entries(path):
        if entry.is_rig and isinstance(rig := build_entry(path, entry), Rig):
            return rig
    if (cameras := load_lenses(path, most=None)) is None:
        raise ValueError(
            f"{path}: it holds no rig; that takes two or more cameras and their rotations"
        )
    if not all(camera.shape_known for camera in cameras):
        raise ValueError(f"{path}: a rig needs the image size; add image_width and image_height")
    return replace(Rig.side_by_side(cameras), origin=cameras[0].origin)


def load_lenses(path: str | os.PathLike[str], most: int | None = 2) -> list[Camera] | None:
    """A calibration's first cameras, each in its own frame and turned against the first.

    None if the file has one camera, or does not say how they are turned.
    """
    if len(found := list_entries(path)[:most]) < 2:
        return None
    with _name_file_in_errors(path):
        matrices = [matrix for entry in found if (matrix := entry.rotation()) is not None]
    if len(matrices) < len(found):
        return None
    cameras = (cast(Camera, build_entry(path, entry)) for entry in found)
    return [rotations.orient(c, matrices[0].T @ m) for c, m in zip(cameras, matrices, strict=True)]


def list_image_names(path: str | os.PathLike[str]) -> tuple[str, ...]:
    """The names of the images' files in a Hugin project. Other formats have none."""
    with _name_file_in_errors(path):
        return hugin.list_image_names(read_text(Path(path)))


def list_entries(path: str | os.PathLike[str]) -> list[Entry]:
    """What a file offers: each camera, and then any rig of them."""
    with _name_file_in_errors(path):
        unsupported.refuse_binary(Path(path))
        text = read_text(Path(path))
        unsupported.refuse_text(text)
        found = next(filter(None, (module.read(text) for module in TEXT_FORMATS)), None)
        if not found and isinstance(values := tree.parse(text), dict):
            found = _in_file(values)
        if not found:
            names = ", ".join(module.NAME for module in (*TREE_FORMATS, *TEXT_FORMATS))
            raise ValueError(f"it holds no camera in a known format ({names})")
    return [*map(_mention_pose, found)] if _POSE.search(text) else found


def _mention_pose(entry: Entry) -> Entry:
    """A rotation between the file's own cameras needs no word, since a rig uses it."""
    with suppress(ValueError):
        if entry.has_pose or entry.rotation() is not None:
            return entry
    return entry._replace(note="; ".join(filter(None, [entry.note, _UNUSED_POSE])))


def _in_file(values: dict[str, Any]) -> list[Entry] | None:
    root = tree.Section(values)
    if found := _in_tree(root, TREE_FORMATS[:-1]):
        return found
    # OpenCV's reader finds some embedded cameras too, but knows less of them, such as no rotations.
    general, nested = _in_tree(root, TREE_FORMATS[-1:]) or [], _in_sections(values)
    cameras = [*map(_try_to_build, general)]
    is_the_same = len(cameras) > 1 and cameras == [*map(_try_to_build, nested)]
    return nested if nested and (is_the_same or not any(cameras)) else general


def _in_tree(root: tree.Section, formats: Sequence[ModuleType]) -> list[Entry] | None:
    return next(filter(None, (module.read(root) for module in formats)), None)


def _try_to_build(entry: Entry) -> Camera | Rig | None:
    with suppress(ValueError):
        return entry.build()
    return None


def _in_sections(values: dict[str, Any]) -> list[Entry]:
    """Programs embed another tool's calibration in their own settings. The shallowest counts."""
    level = [("", values)]
    for _ in range(_DEEPEST_SECTION):
        level = [pair for _, outer in level for pair in outer.items() if isinstance(pair[1], dict)]
        level = level[:_MOST_SECTIONS]
        found = []
        for key, inner in level:
            with suppress(ValueError):  # the reader of the whole file has its own word on it
                own = _in_tree(tree.Section(inner, key), NESTED_FORMATS) or []
                found.append([own[0]._replace(name=key[:60])] if len(own) == 1 else own)
        if found := [group for group in found if group]:
            # The rotations of separate calibrations have no axes in common.
            together = [e._replace(rotation=lambda: None) for group in found for e in group]
            return together if len(found) > 1 else found[0]
    return []


def build_entry(path: str | os.PathLike[str], entry: Entry) -> Camera | Rig:
    with _name_file_in_errors(path):
        camera = entry.build()
    return camera if entry.is_ours else _with_origin(camera, path, entry)


def _with_origin(view: Camera | Rig, path: str | os.PathLike[str], entry: Entry) -> Camera | Rig:
    """Another tool's file gives the lens. A tilt in it was set on purpose, but none knows north."""
    name, first = Path(path).name, view.cameras[0] if isinstance(view, Rig) else view
    is_tilted = entry.has_pose or bool(first.pitch or first.roll)
    origin = Origin(
        "file",
        name,
        assumed=("north",) if is_tilted else ("up", "north"),
        stated=("lens", "up") if is_tilted else ("lens",),
        doubts=(f"{name}: {entry.note}",) if entry.note else (),
    )
    return replace(view, origin=origin)


@contextmanager
def _name_file_in_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
