"""The inside of each shape of a Shapes layer, as a label in an image's pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import Stack
from napari_fisheye.plugin.layers import info

_AROUND = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]
_OVERLAP = "some shapes overlap, and the pixels that they share count only for the later one"
_EMPTY = "a line, or a shape with no pixel of the picture inside it, is left out"


def prepare_shapes(
    shapes: Layer, host: Layer, matrix: Floats, doubts: set[str]
) -> Callable[[], Any]:
    """Gives the ids, which count from 1, and adds to `doubts`. The call touches no layer."""
    size, leading = info.get_frame_shape(host), info.get_leading_shape(host) * (shapes.ndim > 2)
    frames: dict[int, dict[int, Floats]] = {}
    for label, (vertices, kind) in enumerate(zip(shapes.data, shapes.shape_type, strict=True), 1):
        point, edge = shapes.data_to_world(vertices[0]), info.transform_points(matrix, vertices)
        if kind == "ellipse":  # napari keeps the corners of its box
            across, down = edge[1] - edge[0], edge[3] - edge[0]
            edge = edge.mean(axis=0) + (np.cos(_AROUND) * across + np.sin(_AROUND) * down) / 2
        if kind in ("line", "path") or (leading and not info.has_frame_at(host, point)):
            doubts.add(_EMPTY)
        else:
            frames.setdefault(info.current_frame(host, point) if leading else 0, {})[label] = edge
    if not frames:
        raise ValueError(f"{shapes.name} has no closed shape; draw a polygon or an ellipse.")

    def draw(index: int) -> np.ndarray:
        ids = np.zeros(size, np.int32)
        for label, edge in frames.get(index, {}).items():
            inside = _fill(edge[:, -2:], size)
            doubts.update([_OVERLAP] * bool(ids[inside].any()) if inside.any() else [_EMPTY])
            ids[inside] = label
        return ids

    def work() -> Any:
        for index in frames if leading else ():
            draw(index)  # a stack is drawn lazily, but its doubts are needed first
        return Stack(draw, leading, size, np.dtype(np.int32)).array()

    return work


def _fill(edge: Floats, size: tuple[int, int]) -> np.ndarray:
    """The pixels whose centres are in a polygon. scikit-image takes seconds for a large one."""
    rows, ends = np.arange(size[0])[:, None], np.roll(edge, 1, axis=0)
    row, side = np.nonzero((edge[:, 0] <= rows) != (ends[:, 0] <= rows))
    start, step = edge[side].T, (ends - edge)[side].T
    col = np.ceil(start[1] + (row - start[0]) * step[1] / step[0]).clip(0, size[1]).astype(int)
    crossed = np.zeros((size[0], size[1] + 1), bool)
    np.logical_xor.at(crossed, (row, col), True)
    return np.logical_xor.accumulate(crossed, axis=1)[:, :-1]
