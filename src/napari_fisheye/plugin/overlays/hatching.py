"""Hatching over the part of each panorama that its camera did not see."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from napari.layers import Image

from napari_fisheye.geometry import Equirect, View
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.plugin.layers.info import read_camera, to_world
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Lines

COLOR, COLOR_ON_PICTURE = "#8a8f9880", "#ffb000"
_STEPS_ACROSS = 300
_STEPS_BETWEEN_LINES = 8


def draw_hatching(scene: Scene) -> Iterator[Lines]:
    """An integer's fill looks like any dark pixel, and the data must not be changed to show it."""
    for image, view in scene.visible_views():
        camera = read_camera(image.metadata)
        if isinstance(image, Image) and isinstance(view, Equirect) and camera is not None:
            yield Lines(to_world(image, _strokes(camera, view)), COLOR)


def hatch(marked: np.ndarray, grid: Equirect) -> Floats:
    """The strokes that cover the marked pixels of a grid."""
    ends = _list_diagonals(grid)
    pixels = np.clip(np.rint(ends).astype(int), 0, np.array(grid.shape) - 1)
    return ends[marked[pixels[..., 0], pixels[..., 1]].all(axis=1)]


@lru_cache(maxsize=32)
def _strokes(camera: View, grid: Equirect) -> Floats:
    """Those that lie wholly in the unseen part."""
    ends = _list_diagonals(grid)
    rows, _ = camera.locate(grid.rays(ends[..., 0], ends[..., 1]))
    return ends[np.isnan(rows).all(axis=1)]


def _list_diagonals(grid: Equirect) -> Floats:
    """(N, 2, 2): the ends of short strokes that hatch a whole grid."""
    tall = (grid.lat[1] - grid.lat[0]) / (grid.lon[1] - grid.lon[0])
    counts = np.ceil(_STEPS_ACROSS * np.array([tall, 1]) / max(2 * tall, 1)).astype(int)
    cells = np.argwhere(np.indices(counts).sum(axis=0) % _STEPS_BETWEEN_LINES == 0)
    return (cells[:, None] + np.array([(1, 0), (0, 1)])) / counts * grid.shape - 0.5
