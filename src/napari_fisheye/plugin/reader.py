"""The reader hook: a fisheye file gives its source and its panorama.

A script gets both layers at once. For a file that a person opens, the reader gives the source and
brings up the converter, which makes the panorama in the background.
"""

import re
import sys
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye import io
from napari_fisheye.analysis.measure.cells import name_axes
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import Picture, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.conversion import Conversion, is_result, resolve
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.layers import frames, placement
from napari_fisheye.plugin.layers.info import INFO_KEY, LayerInfo, views_as_metadata
from napari_fisheye.plugin.layers.results import PANORAMA, Result
from napari_fisheye.plugin.layers.scene import Scene, get_scene
from napari_fisheye.plugin.names import CONVERTER, PLUGIN
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.callers import find_argument, is_called_from

LayerTuple = tuple[Any, dict[str, Any], str]
Paths = str | Path | Sequence[str | Path]

_USUAL_CANVAS = 600, 900
_ADDRESS = re.compile(r"[\w+.-]{2,}://")  # one letter would be a drive


def get_reader(path: Paths) -> Callable[[Paths], list[LayerTuple]] | None:
    if any(_ADDRESS.match(str(one)) for one in _list_paths(path)):
        return None
    paths = _resolve_paths(path)
    return read if paths and all(map(formats.get_suffix, paths)) else None


def read(path: Paths) -> list[LayerTuple]:
    # Labels keep a palette's indices, where an image gets its colours.
    as_labels = find_argument("ViewerModel.open", "layer_type") == "labels"
    picture = io.read(_resolve_paths(path), io.ReadOptions(as_labels=as_labels))
    scene, first, conversion = _open_scene(), picture.paths[0], None
    is_by_hand = scene and (scene.is_opening_by_hand or is_called_from("QtViewer._qt_open"))
    with attribute_errors_to(first):
        if not is_by_hand and not is_result(picture):
            conversion = resolve(Options(), picture)
            conversion = conversion.for_labels() if as_labels else conversion
        layers = make_layers(picture, formats.get_stem(first), conversion)
    if scene is not None and is_by_hand and not is_result(picture):
        layers[0][1]["metadata"][INFO_KEY].awaits_conversion = True
        show_converter(scene)
    for warning in (*picture.notes, *(conversion.doubts if conversion else ())):
        messages.warn(f"{first.name}: {warning}")
    for note in conversion.notes if conversion else ():
        messages.inform(f"{first.name}: {note}")
    return layers


def make_layers(picture: Picture, name: str, conversion: Conversion | None) -> list[LayerTuple]:
    """The layer of a picture and, with a conversion, that of its panorama."""
    scene, stack = _open_scene(), picture.stack
    viewer = scene and scene.viewer
    data = stack.array()
    levels = [data, *(level.array() for level in picture.levels)]
    leading = [axis.scale for axis in picture.axes] or [1.0] * len(stack.leading)
    info = LayerInfo(picture=picture, data=data, conversion=conversion)
    shared = {
        "rgb": stack.rgb,
        "contrast_limits": frames.choose_contrast_limits((stack, *picture.levels)[-1]),
        "gamma": frames.choose_gamma(picture),
        "axis_labels": (*_name_sliders(picture), "-2", "-1"),  # the last two are napari's own
    }
    views = views_as_metadata(picture) if is_result(picture) else {}
    views |= {"camera": conversion.source} if conversion else {}
    own = {
        "name": name,
        "scale": (*leading, 1.0, picture.pixel_aspect),
        "metadata": {**views, INFO_KEY: info},
    }
    if conversion is None:
        return [_image(levels, picture.frame_shape, shared | own)]

    grid, size = conversion.target, np.multiply(picture.frame_shape, (1, picture.pixel_aspect))
    panorama = Result(
        frames.warp_for_layer(picture, conversion, in_memory=False), conversion, picture
    )
    corner = -np.array([0.5, picture.pixel_aspect / 2])
    slot, scale, translate = _beside(np.array([corner, corner + size]), grid, viewer)
    result = {
        "name": f"{name} {PANORAMA}",
        "scale": (*leading, *scale),
        "translate": (*[0.0] * len(leading), *translate),
        "metadata": panorama.metadata(LayerInfo(parent=info.token, role=PANORAMA, slot=slot)),
    }
    return [
        _image(levels, picture.frame_shape, shared | own),
        _image([panorama.data], grid.shape, shared | result),
    ]


def show_converter(scene: Scene) -> Any:
    """Bring the viewer's converter to the front, or open it."""
    converter = next((x for x in scene.widgets.values() if x.TITLE == CONVERTER), None)
    if converter is None:
        _, converter = scene.viewer.window.add_plugin_dock_widget(PLUGIN, CONVERTER)
    converter.show_dock()
    return converter


def is_folder(path: Path) -> bool:
    """Whether a path is a folder of pictures, and not a zarr store."""
    return path.is_dir() and not formats.is_store(path)


def make_openable(path: Path) -> Path:
    """The name by which napari will hand a file or a zarr store to our reader.

    A reader that accepts folders would be offered every folder, so a store goes by a file in it.
    """
    return next((path / name for name in formats.STORE_FILES if (path / name).is_file()), path)


def _list_paths(path: Paths) -> Sequence[str | Path]:
    return [path] if isinstance(path, str | Path) else path


def _resolve_paths(path: Paths) -> list[Path]:
    paths = map(Path, _list_paths(path))
    return [one.parent if one.name in formats.STORE_FILES else one for one in paths]


def _name_sliders(picture: Picture) -> list[str]:
    """An axis that the file does not name is called as in the tables."""
    named = ["time" if axis.is_time else axis.name for axis in picture.axes]
    pairs = zip_longest(named, name_axes(picture.stack.leading))
    return [own or usual for own, usual in pairs][: len(picture.stack.leading)]


def _open_scene() -> Scene | None:
    """That of the viewer that is most likely asking. It will look after the new layers."""
    module = sys.modules.get("napari.viewer")
    viewer = module.current_viewer() if module else None
    return get_scene(viewer) if viewer else None


def _beside(source: Floats, grid: Any, viewer: Any) -> tuple[placement.Slot, Floats, Floats]:
    """A place that serves even where no scene takes over and chooses the slot's."""
    size = placement.choose_size(source, grid)
    canvas = np.array(viewer.canvas.size if viewer else _USUAL_CANVAS)
    corner = placement.find_free_corner(source, size, [], [], canvas)
    matrix = placement.fit_into_box(corner, size, grid.shape)
    return placement.Slot(), matrix.diagonal()[:2], matrix[:2, 2]


def _image(levels: list[Any], shape: tuple[int, int], keywords: dict[str, Any]) -> LayerTuple:
    if len(levels) == 1 and frames.needs_levels(shape):
        levels = frames.with_levels(levels[0], keywords["rgb"])
    multiscale = len(levels) > 1
    return levels if multiscale else levels[0], keywords | {"multiscale": multiscale}, "image"
