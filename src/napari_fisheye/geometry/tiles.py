"""Views whose frame is cut into rectangles, each with a mapping of its own."""

from __future__ import annotations

import math
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.geometry import checks, sphere
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.view import Chart, View, as_floats, mask_unseen

Window = tuple[int, int, int, int]
"""The top, left, bottom and right of a part of a frame, as in slices."""


class TiledView(View):
    """A view made of charts. Where two show the same direction, the earlier one is meant."""

    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        rows, cols = as_floats(row=row, col=col)
        return _first_known(
            [mask_unseen(c.in_bounds(rows, cols), *c.to_lonlat(rows, cols)) for c in self.charts]
        )

    def locate(self, rays: Rays) -> tuple[Floats, Floats]:
        return _first_known([chart.locate(rays) for chart in self.charts])

    @property
    def steps(self) -> tuple[float, float]:
        return self.charts[0].steps


class Tile(Chart):
    """A chart that exists only as one rectangle of a `TiledView`."""

    window: Window

    @property
    def bounds(self) -> Window:
        return self.window

    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        rows, cols = as_floats(row=row, col=col)
        lon, lat = sphere.lonlat_from_rays(self.rays(rows, cols))
        return mask_unseen(self.in_bounds(rows, cols), lon, lat)

    def solid_angle(self) -> Floats:
        """For this, `density` must be in steradians per pixel."""
        rows, cols = np.ogrid[: self.shape[0], : self.shape[1]]
        return np.where(self.sees(rows, cols), self.density(rows, cols), 0)

    def resized(self, shape: tuple[int, int]) -> Any:
        raise TypeError("a part of a view cannot be resized; resize the whole view")


def check_frame(size: Any, shape: Any, tiles: tuple[int, int]) -> tuple[int, tuple[int, int]]:
    """The size of a square tile, and the shape of a frame with so many tiles down and across."""
    size = checks.count("size", size)
    shape = checks.frame_shape(
        "the output", (size * tiles[0], size * tiles[1]) if shape is None else shape
    )
    if shape[0] // tiles[0] != size or shape[1] < tiles[1]:
        raise ValueError(
            f"shape must have room for {tiles[1]} by {tiles[0]} parts that are {size} pixels "
            f"high, got {shape}"
        )
    return size, shape


def split_into_windows(shape: tuple[int, int], tiles: tuple[int, int]) -> list[Window]:
    """The tiles row by row. If a side does not divide evenly, they are cut as ffmpeg cuts them."""
    down, across = (
        pairwise([math.ceil(side * step / count) for step in range(count + 1)])
        for side, count in zip(shape, tiles, strict=True)
    )
    return [(top, left, bottom, right) for (top, bottom), (left, right) in product(down, across)]


def _first_known(pairs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    found = np.array(pairs[0])
    for pair in pairs[1:]:
        found = np.where(np.isnan(found[0]), pair, found)
    return found[0], found[1]
