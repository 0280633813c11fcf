"""Layers in which the user marks evidence for a fit: known points, and straight edges."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from napari.layers import Layer, Points, Shapes

from napari_fisheye.calibration.formats.point_table import find_column
from napari_fisheye.calibration.formats.text import to_number
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.plugin.layers.info import from_world, get_frame_shape, get_info, to_world
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.overlay import on_screen

EDGES, UPRIGHT_EDGES = "Straight edges", "Upright edges"
KNOWN_POINTS = "Known points"

_ANGLES = ("azimuth", "elevation")
_SAYS_UPRIGHT = re.compile("upright|vertical", re.IGNORECASE)


def add_points(scene: Scene, source: Layer, name: str, pixels: Floats, lonlat: Floats) -> Points:
    layer = Points(
        to_world(source, pixels),
        name=name,
        features=pd.DataFrame(lonlat, columns=_ANGLES),
        feature_defaults=dict.fromkeys(_ANGLES, np.nan),
        size=on_screen(scene, 10),
        face_color="transparent",
        border_color="#4dd7ff",
        units=source.units[-2:],
        axis_labels=source.axis_labels[-2:],
    )
    scene.viewer.add_layer(layer)
    return layer


def read_known_points(layer: Layer, source: Layer) -> tuple[Floats, Floats]:
    """The points in the source's pixels, and their azimuths and elevations."""
    pixels = from_world(source, to_world(layer, layer.data[:, -2:]))
    return pixels, np.column_stack([_angles(layer, name) for name in _ANGLES])


def start_tracing(scene: Scene, source: Layer, name: str) -> None:
    """Hand the user the tool that traces an edge, in the layer of this name."""
    layers = scene.viewer.layers
    if name not in layers or not isinstance(layers[name], Shapes):
        layer = Shapes(
            name=name,
            ndim=2,
            edge_color="#ff9f1c" if name == UPRIGHT_EDGES else "#4dd7ff",
            edge_width=on_screen(scene, 2),
            units=source.units[-2:],
            axis_labels=source.axis_labels[-2:],
        )
        name = scene.viewer.add_layer(layer).name
    layers.selection.active = layers[name]
    layers[name].mode = "add_polyline"


def read_traced_edges(scene: Scene, source: Layer) -> Iterator[tuple[Floats, bool]]:
    """Each visible line or path on the source, in its pixels, and whether it is upright."""
    for layer in scene.viewer.layers:
        if isinstance(layer, Shapes) and layer.visible:
            is_upright = bool(_SAYS_UPRIGHT.search(layer.name))
            yield from ((pixels, is_upright) for pixels in read_traces(layer, source))


def read_traces(layer: Shapes, source: Layer) -> Iterator[Floats]:
    """The user's lines and paths in one layer that lie on the source."""
    if get_info(layer).is_overlay or get_info(layer).view:
        return
    for shape, kind in zip(layer.data, layer.shape_type, strict=True):
        pixels = from_world(source, to_world(layer, shape[:, -2:]))
        middle = pixels.mean(axis=0)
        if kind in ("line", "path") and ((middle >= 0) & (middle < get_frame_shape(source))).all():
            yield pixels


def _angles(layer: Points, meaning: str) -> Floats:
    column = find_column(layer.features.columns, meaning)
    if column is None:
        raise ValueError(f"{layer.name} has no feature named {meaning}.")
    cells = enumerate(layer.features.iloc[:, column])
    return np.array([to_number(str(cell), f"the {meaning} of point {n}") for n, cell in cells])
