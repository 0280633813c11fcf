"""Where a result goes beside its source. Boxes are 2 x 2: the low corner, then the high one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from napari_fisheye.geometry import Camera, Equirect, View
from napari_fisheye.geometry.sphere import Floats

_GAP = 0.04


@dataclass(eq=False)
class Slot:
    """A place in the world. It stays put, so that what was drawn over it keeps its meaning."""

    offset: Floats | None = None
    """From the source's low corner, in lengths of the source's shorter side."""
    aspect: float = 0.0
    """Of the view that it was chosen for."""
    stretch: Floats | None = None
    """Once the user has moved it: the 2 x 2 matrix by which it was scaled and turned."""

    def suits(self, size: Floats) -> bool:
        return self.offset is not None and 1 / 1.5 < size[1] / size[0] / self.aspect < 1.5


def get_unit(source: Floats) -> float:
    return float(np.min(source[1] - source[0]))


def choose_size(source: Floats, view: View) -> Floats:
    """The height and width of a view in the world. Its number of pixels plays no part."""
    is_grid = isinstance(view, Equirect)
    size = np.multiply(view.shape, view.steps if is_grid else 1.0)
    # A flat view is for looking around in, so it gets more room.
    units = 2 if isinstance(view, Camera) and view.projection == "rectilinear" else 1
    return units * size * get_unit(source) / max(size[0], size[1] / 2)


def find_free_corner(
    source: Floats, size: Floats, family: Sequence[Floats], taken: Sequence[Floats], canvas: Floats
) -> Floats:
    """The free place with which `source` and its `family` show largest on a canvas of this size."""
    gap, boxes = _GAP * get_unit(source), np.array([source, *taken])
    rows = [*boxes[:, 0, 0], *(boxes[:, 1, 0] + gap)]
    cols = [*boxes[:, 0, 1], *(boxes[:, 1, 1] + gap)]
    own = np.array([source, *family])
    low, high = own[:, 0].min(axis=0), own[:, 1].max(axis=0)

    def cost(corner: Floats) -> float:
        zoomed_out = np.max((np.maximum(high, corner + size) - np.minimum(low, corner)) / canvas)
        distance = np.hypot(*(corner - source[0])) / get_unit(source)
        return float(np.log(zoomed_out) + 0.1 * distance)

    corners = map(np.array, product(rows, cols))
    return min((c for c in corners if not has_collision(np.array([c, c + size]), boxes)), key=cost)


def has_collision(box: Floats, others: Sequence[Floats] | Floats) -> bool:
    margin = 1e-6 * get_unit(box)
    return any(((box[0] + margin < o[1]) & (o[0] + margin < box[1])).all() for o in others)


def fit_into_box(
    corner: Floats, size: Floats, shape: tuple[int, int], stretch: Floats | None = None
) -> Floats:
    """The `plane_matrix` with which a frame fills a box, which is stretched about its corner."""
    steps = (np.eye(2) if stretch is None else stretch) * size / shape
    return np.vstack([np.column_stack([steps, corner + steps.sum(axis=1) / 2]), (0, 0, 1)])


def lay_over(matrix: Floats, shape: tuple[int, int], other: tuple[int, int]) -> Floats:
    """The `plane_matrix` with which a frame of the `other` shape covers one that has `matrix`."""
    return matrix @ fit_into_box(np.full(2, -0.5), np.array(shape), other)
