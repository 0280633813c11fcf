"""The cylindrical panorama, in which upright things stay upright and keep their shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.geometry import checks, sphere
from napari_fisheye.geometry.equirect import Equirect, Range
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.view import Chart, Ints, as_floats, mask_unseen

HIGHEST_LATITUDE = 89.0
"""The poles lie infinitely far up and down the cylinder."""

# Directions nearer to a pole than this many radians are drawn as if they were this far from it.
_NEAREST_TO_A_POLE = 1e-6


@dataclass(frozen=True, init=False)
class Cylinder(Chart):
    """A panorama on an upright cylinder around the camera.

    Columns are equal steps of longitude, and rows are equal steps of the tangent of the latitude.
    So each column is that of a level pinhole camera which looks at its longitude.

    Parameters
    ----------
    width : int, pixels
        The number of columns.
    height : int, pixels, optional
        The number of rows. By default, the pixels are square on the cylinder.
    lon : (float, float), degrees
        The left and the right outer edge. The range may cross the seam, as (150, 210) does.
    lat : (float, float), degrees
        The bottom and the top outer edge, from -89 to 89.

    Returns
    -------
    Cylinder
        It cannot be changed. It has each parameter as an attribute, and `shape`.

    Raises
    ------
    ValueError
        If a range is empty or too wide, or if the frame is past the size limit.

    Examples
    --------
    >>> from napari_fisheye import Camera, Cylinder, Warp
    >>> view = Cylinder(314, lon=(-90, 90), lat=(-45, 45))
    >>> Warp(Camera.from_circle((100, 100)), view)(np.ones((100, 100))).shape
    (200, 314)
    """

    width: int
    height: int
    lon: Range
    lat: Range

    def __init__(
        self,
        width: int,
        height: int | None = None,
        lon: Range = (-180.0, 180.0),
        lat: Range = (-60.0, 60.0),
    ) -> None:
        grid = Equirect(width, 1, lon, lat)
        if max(map(abs, grid.lat)) > HIGHEST_LATITUDE:
            raise ValueError(
                f"lat of a cylinder must be within -{HIGHEST_LATITUDE:g} to {HIGHEST_LATITUDE:g} "
                f"degrees, since it cannot show the poles; got {grid.lat}"
            )
        if height is None:
            bottom, top = map(height_at, grid.lat)
            height = max(1, round((top - bottom) / math.radians(grid.steps[1])))
        shape = checks.frame_shape("the output", (checks.count("height", height), grid.width))
        self._set(width=shape[1], height=shape[0], lon=grid.lon, lat=grid.lat)
        self._set(shape=shape, wraps=grid.wraps)

    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        rows, cols = as_floats(row=row, col=col)
        return mask_unseen(self.in_bounds(rows, cols), *self._angles(rows, cols))

    def solid_angle(self) -> Floats:
        edges = self._heights(np.arange(self.height + 1) - 0.5)
        bands = -np.diff(edges / np.hypot(1, edges)) * math.radians(self.steps[1])
        return np.repeat(bands[:, None], self.width, axis=1)

    def resized(self, shape: tuple[int, int]) -> Cylinder:
        return Cylinder(shape[1], shape[0], self.lon, self.lat)

    @property
    def steps(self) -> tuple[float, float]:
        return math.degrees(self._row_step), (self.lon[1] - self.lon[0]) / self.width

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return sphere.rays_from_lonlat(*self._angles(rows, cols))

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        x, y, z = np.broadcast_arrays(*rays)
        heights = z / np.maximum(np.hypot(x, y), _NEAREST_TO_A_POLE)
        rows = (height_at(self.lat[1]) - heights) / self._row_step - 0.5
        lon = np.degrees(np.arctan2(x, y))
        east = lon - 360 * np.round((lon - sum(self.lon) / 2) / 360) - self.lon[0]
        return rows, east / self.steps[1] - 0.5, np.ones(rows.shape)

    def density(self, rows: Ints, cols: Ints) -> Floats:
        return ((1 + self._heights(np.arange(0.0, self.height)) ** 2) ** -1.5)[rows]

    @property
    def _row_step(self) -> float:
        return (height_at(self.lat[1]) - height_at(self.lat[0])) / self.height

    def _heights(self, rows: Floats) -> Floats:
        return height_at(self.lat[1]) - (rows + 0.5) * self._row_step

    def _angles(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        lat = np.degrees(np.arctan(self._heights(rows)))
        return self.lon[0] + (cols + 0.5) * self.steps[1], lat


def height_at(lat: float) -> float:
    """How far above the horizon a latitude meets the cylinder, in radii of the cylinder."""
    return math.tan(math.radians(lat))
