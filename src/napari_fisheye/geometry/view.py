"""What every view offers, and what the warp asks of one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_fisheye.geometry.frozen import Frozen
from napari_fisheye.geometry.sphere import Floats, Rays, rays_from_lonlat

Bools = NDArray[np.bool_]
Ints = NDArray[np.intp]

# Lets a direction that lies on an edge count as inside, whichever way it was rounded.
EDGE_TOLERANCE = 1e-9


class View(Frozen, ABC):
    """Something with a shape that maps pixels to directions and back."""

    shape: tuple[int, int]

    def to_pixel(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """The (row, col) of directions in degrees; NaN outside the field of view."""
        return self.locate(rays_from_lonlat(*as_floats(lon=lon, lat=lat)))

    @abstractmethod
    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """The (lon, lat) in degrees of pixel positions; NaN outside the field of view."""

    @abstractmethod
    def solid_angle(self) -> Floats:
        """Steradians per pixel, 0 outside the field of view."""

    @abstractmethod
    def resized(self, shape: tuple[int, int]) -> Self:
        """The view of the same frame after resampling to `shape`."""

    def for_frame(self, shape: tuple[int, int]) -> Self:
        """The view scaled to a frame of another resolution. One of another aspect is refused."""
        (height, width), (own_height, own_width) = shape, self.shape
        if (height, width) == self.shape:
            return self
        # Either side may have been rounded to whole pixels.
        if abs(own_height * width - height * own_width) > 0.75 * max(own_height, own_width):
            raise ValueError(
                f"the camera is for frames of {own_width}x{own_height} pixels, but the image is "
                f"{width}x{height}, which has another aspect (shapes {self.shape} and {shape})"
            )
        return self.resized(shape)

    @abstractmethod
    def locate(self, rays: Rays) -> tuple[Floats, Floats]:
        """The (row, col) at which rays were recorded; NaN outside the field or off the frame."""

    @property
    @abstractmethod
    def steps(self) -> tuple[float, float]:
        """Degrees per row and per column, at a lens's centre or a grid's equator."""

    @property
    @abstractmethod
    def charts(self) -> tuple[Chart, ...]:
        """The parts of the frame that each map smoothly to the sphere."""


class Chart(View):
    """A view with one smooth mapping, whose seen pixels form one convex patch.

    `rays` and `pixels` take arrays that broadcast. They carry on past the field's edge as far as
    their formulas do, which lets the map be interpolated right up to it.
    """

    wraps: bool = False
    """Whether the last column lies next to the first."""
    mirror: bool = False
    """Whether the frame shows the sphere as seen from outside."""

    @abstractmethod
    def rays(self, rows: Floats, cols: Floats) -> Rays:
        """The world directions of pixel positions."""

    @abstractmethod
    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        """The rows and columns of world directions, and a smooth depth that is >= 0 in view."""

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """For each row, the first column whose centre is in view and the one after the last."""
        top, left, bottom, right = self.bounds
        rows = np.arange(self.shape[0])
        return np.full(len(rows), left), np.where((rows >= top) & (rows < bottom), right, left)

    @abstractmethod
    def density(self, rows: Ints, cols: Ints) -> Floats:
        """Steradians per unit of pixel area, up to a factor that varies slowly or not at all."""

    @property
    def bounds(self) -> tuple[int, int, int, int]:
        """The (top, left, bottom, right) of this chart's part of the frame, as in slices."""
        return (0, 0, *self.shape)

    @property
    def charts(self) -> tuple[Chart, ...]:
        return (self,)

    def clamped_rays(self, rows: Floats, cols: Floats) -> Rays:
        """Like `rays`, with positions outside the field moved to its edge."""
        return self.rays(rows, cols)

    def clamped_pixels(self, rays: Rays) -> tuple[Floats, Floats]:
        """Like `pixels`, with directions outside the field moved to its edge."""
        return self.pixels(rays)[:2]

    def fold(self, rows: Ints, cols: Ints) -> tuple[Ints, Ints]:
        """The pixels that indices just past an edge stand for, where the frame closes up."""
        return rows, cols % self.shape[1] if self.wraps else cols

    def locate(self, rays: Rays) -> tuple[Floats, Floats]:
        rows, cols, depth = self.pixels(rays)
        return mask_unseen((depth >= 0) & self.in_bounds(rows, cols), rows, cols)

    def in_bounds(self, rows: Floats, cols: Floats) -> Bools:
        """Whether positions lie within the outer edges of `bounds`."""
        top, left, bottom, right = self.bounds
        low, high = 0.5 + EDGE_TOLERANCE, 0.5 - EDGE_TOLERANCE
        inside = (rows >= top - low) & (rows <= bottom - high)
        return inside & (cols >= left - low) & (cols <= right - high)

    def sees(self, rows: Ints, cols: Ints) -> Bools:
        """Whether the centres of these pixels are in view. Indices may lie off the frame."""
        start, stop = self.spans
        inside = np.clip(rows, 0, len(start) - 1)
        return (rows == inside) & (cols >= start[inside]) & (cols < stop[inside])

    def nearest_seen(self, rows: Floats, cols: Floats) -> tuple[Ints, Ints, Bools]:
        """The seen pixel nearest to each of some positions (1-D), and whether one is near."""
        start, stop = self.spans
        near_rows = np.floor(rows + 0.5).astype(np.intp) + np.array([0, -1, 1, -2, 2])[:, None]
        near_rows = np.clip(near_rows, 0, len(start) - 1)
        start, stop = start[near_rows], stop[near_rows]
        near_cols = np.clip(np.floor(cols + 0.5).astype(np.intp), start, stop - 1)
        distance = (near_rows - rows) ** 2 + (near_cols - cols) ** 2
        distance[start >= stop] = np.inf
        best = distance.argmin(axis=0), np.arange(len(rows))
        return near_rows[best], near_cols[best], np.isfinite(distance[best])


def check_view(name: str, view: Any) -> View:
    if not isinstance(view, View):
        raise TypeError(f"{name} must be a Camera, an Equirect or a Rig, got {view!r}")
    return view


def as_floats(**arguments: ArrayLike) -> list[Floats]:
    """Two coordinates as float64 arrays that broadcast, with NaN for infinity."""
    arrays = []
    for name, value in arguments.items():
        array = np.asarray(value)
        if array.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be a number or an array of numbers, got {value!r}")
        arrays.append(np.where(np.isfinite(array), array.astype(float, copy=False), np.nan))
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise ValueError(f"{' and '.join(arguments)} must broadcast, got {shapes}") from None
    return arrays


def mask_unseen(seen: Any, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Both coordinates with NaN where not `seen`; scalars stay scalars."""
    return np.where(seen, first, np.nan)[()], np.where(seen, second, np.nan)[()]
