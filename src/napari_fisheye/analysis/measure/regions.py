"""Dividing what a view sees into rings and sectors, or into labels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_fisheye.analysis.graticule import locate_line
from napari_fisheye.analysis.measure.cells import Cells, Columns
from napari_fisheye.analysis.pixels import Pixels
from napari_fisheye.geometry import Camera, View, checks, mounts, sphere
from napari_fisheye.geometry.sphere import Floats

_MOST_CELLS = 1_000_000


class Rings:
    """The cells of `measure_rings`, and the columns that describe them."""

    def __init__(
        self,
        view: View,
        rings: int | Sequence[float],
        sectors: int,
        axis: tuple[float, float] | None = None,
    ) -> None:
        edges, sectors = check_rings(rings, sectors)
        count, size = (len(edges) - 1) * sectors, math.prod(view.shape)
        pixels, frame = Pixels(view), _frame_about(view, axis)
        numbers, cosines = np.full(size, count, np.int32), np.zeros(size)
        for at, rays in pixels.rays():
            right, ahead, up = sphere.rotate(frame, rays)
            angle = np.degrees(np.arctan2(np.hypot(right, up), ahead))
            ring = np.minimum(np.searchsorted(edges, angle, "right"), len(edges) - 1) - 1
            turns = np.arctan2(right, up) / (2 * math.pi) if sectors > 1 else 0
            cell = ring * sectors + np.floor(turns * sectors).astype(int) % sectors
            numbers[at] = np.where((ring >= 0) & (angle <= edges[-1]), cell, count)
            cosines[at] = np.maximum(ahead, 0)
        self.cells = Cells(numbers, count, view.solid_angle().ravel(), cosines)
        ring, sector = np.divmod(np.arange(count), sectors)
        self.columns: Columns = {
            "ring_from": edges[ring],
            "ring_to": edges[ring + 1],
            "sector_from": sector * 360 / sectors,
            "sector_to": (sector + 1) * 360 / sectors,
            "solid_angle": self.cells.solid_angle,
        }


class LabelWeights:
    """What all label images in one view share."""

    def __init__(self, view: View) -> None:
        pixels = Pixels(view)
        self.view, self.seen, self.steradians = view, pixels.index, view.solid_angle().ravel()
        self.moments = np.zeros((3, len(self.steradians)))
        for at, rays in pixels.rays():
            self.moments[:, at] = rays * self.steradians[at]


class LabelCells:
    """The cells of one frame of labels, and the columns that describe them."""

    def __init__(self, labels: np.ndarray, weights: LabelWeights) -> None:
        ids = labels.ravel().take(weights.seen).astype(labels.dtype.newbyteorder("="), copy=False)
        marked = np.flatnonzero(ids)
        ids = ids[marked]
        # Only the first pixel of each run needs to be sorted.
        names = np.unique(np.append(ids[:1], ids[1:][ids[1:] != ids[:-1]]))
        numbers = np.full(labels.size, len(names), np.int32)
        numbers[weights.seen[marked]] = np.searchsorted(names, ids)
        self._weights, self.cells = weights, Cells(numbers, len(names), weights.steradians)
        self.columns: Columns = {
            "label": names.astype(int) if names.dtype == bool else names,
            "solid_angle": self.cells.solid_angle,
            **self.centres(),
        }

    def centres(self, counted: np.ndarray | None = None) -> Columns:
        """The mean direction of each label's pixels, or of those that are `counted`."""
        x, y, z = (
            self.cells.total(moment if counted is None else moment * counted.ravel())
            for moment in self._weights.moments
        )
        lon, lat = sphere.lonlat_from_rays((x, y, z))
        return {"longitude": mounts.convert_longitudes(lon, self._weights.view), "latitude": lat}


def check_rings(rings: int | Sequence[float], sectors: int) -> tuple[Floats, int]:
    """The rings' edges in degrees, and the number of sectors."""
    sectors = checks.count("sectors", sectors)
    if np.iterable(rings):
        edges = np.array(checks.numbers("rings", rings))
        if len(edges) < 2 or (np.diff(edges) <= 0).any() or edges[0] < 0 or edges[-1] > 180:
            raise ValueError(f"rings must be a count, or rising edges from 0 to 180, got {rings}")
        count = len(edges) - 1
    else:
        count, edges = checks.count("rings", rings), None
    if (cells := count * sectors) > _MOST_CELLS:
        raise ValueError(f"rings times sectors must be at most {_MOST_CELLS:,}, got {cells:,}")
    return np.linspace(0, 90, count + 1) if edges is None else edges, sectors


def outline_rings(view: View, edges: Sequence[float], sectors: int) -> Floats:
    """The (N, 2, 2) pieces of the lines between the cells, in the view's pixels."""
    around, outward = np.linspace(0, 360, 181), np.linspace(edges[0], edges[-1], 46)
    spokes = np.arange(sectors) * 360 / sectors if sectors > 1 else ()
    # The last ring stays just inside a field that it fills.
    lines: list[tuple[Any, Any]] = [
        *((around, edge - 1e-6) for edge in edges),
        *((turn, outward) for turn in spokes),
    ]
    pieces = []
    for turn, angle in lines:
        right, up, ahead = np.broadcast_arrays(*sphere.rays_from_lonlat(turn, 90 - angle))
        pieces.append(locate_line(view, _frame_about(view, None).T @ np.array([right, ahead, up])))
    return np.vstack(pieces)


def _frame_about(view: View, axis: tuple[float, float] | None) -> Floats:
    """The matrix from the world to (toward sector 90, along the axis, toward sector 0)."""
    if axis is not None:
        lon, lat = checks.pair("axis", axis)
        checks.number("the latitude of axis", lat, -90, 90)
    elif isinstance(view, Camera) and mounts.classify_mount(view) == "forward":
        lon, lat, _ = sphere.orientation_of(view.rotation)
    else:
        lon, lat = 0, -90 if mounts.classify_mount(view) == "down" else 90
    if abs(lat) == 90:
        return np.array([[1, 0, 0], [0, 0, lat / 90], [0, 1, 0]])
    return sphere.rotation_matrix(lon, lat, 0).T
