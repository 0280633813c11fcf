"""VR180: the front half of the sphere, once for each eye."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_fisheye.geometry import checks
from napari_fisheye.geometry.equirect import Equirect
from napari_fisheye.geometry.rig import Rig
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.tiles import Tile, TiledView, Window, check_frame, split_into_windows
from napari_fisheye.geometry.view import Chart, Ints, View

_TILES = 1, 2
# Two lenses whose axes are closer than this many degrees are a stereo pair.
_GREATEST_SQUINT = 20.0


@dataclass(frozen=True, init=False)
class VR180(TiledView):
    """Two panoramas of 180 by 180 degrees side by side, with the left eye on the left.

    A `Warp` from a `Rig` of two cameras that look the same way takes the left eye from the first
    camera and the right eye from the second. From any other source, both eyes get the same picture.
    `to_pixel` gives positions in the left eye, and a `Warp` to a view with one eye reads only that.

    Parameters
    ----------
    size : int, pixels
        The side of one eye's panorama. The frame has the shape ``(size, 2 * size)``.
    shape : (int, int), pixels, optional
        The height and width of a frame whose two halves are not square. `resized` sets it.

    Returns
    -------
    VR180
        It cannot be changed. It has each parameter as an attribute.

    Raises
    ------
    ValueError
        If `size` is not a whole number above 0, or if the frame would be too large.
    TypeError
        If `size` is not a number.

    Examples
    --------
    >>> from napari_fisheye import Camera, Rig, Warp
    >>> pair = Rig.side_by_side([Camera.from_circle((50, 50))] * 2)
    >>> frame = np.hstack([np.full((50, 50), 1, np.uint8), np.full((50, 50), 2, np.uint8)])
    >>> Warp(pair, VR180(40))(frame)[20, [20, 60]].tolist()
    [1, 2]
    """

    size: int
    shape: tuple[int, int] = None  # type: ignore[assignment]

    def __init__(self, size: int, shape: tuple[int, int] | None = None) -> None:
        size, shape = check_frame(size, shape, _TILES)
        self._set(size=size, shape=shape)

    def solid_angle(self) -> Floats:
        """Steradians per pixel. The eyes share each direction, so that it counts once."""
        return np.hstack([eye.grid.solid_angle() for eye in self.charts]) / 2

    def resized(self, shape: tuple[int, int]) -> VR180:
        return VR180(checks.frame_shape("shape", shape)[0], shape)

    @cached_property
    def charts(self) -> tuple[_Eye, ...]:
        return tuple(_Eye(self.shape, window) for window in split_into_windows(self.shape, _TILES))


def split_eyes(view: View | None) -> tuple[Chart, ...]:
    """The left and the right eye of a stereo view. Any other view has none."""
    if isinstance(view, Rig) and len(view.cameras) == 2:
        left, right = (camera.rotation[:, 1] for camera in view.cameras)
        return view.charts if left @ right > math.cos(math.radians(_GREATEST_SQUINT)) else ()
    return view.charts if isinstance(view, VR180) else ()


@dataclass(frozen=True)
class _Eye(Tile):
    shape: tuple[int, int]
    window: Window

    @cached_property
    def grid(self) -> Equirect:
        return Equirect(self.window[3] - self.window[1], self.shape[0], lon=(-90, 90))

    @property
    def steps(self) -> tuple[float, float]:
        return self.grid.steps

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return self.grid.rays(rows, cols - self.window[1])

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        rows, cols, depth = self.grid.pixels(rays)
        return rows, cols + self.window[1], depth

    def density(self, rows: Ints, cols: Ints) -> Floats:
        return self._by_row[rows]

    @cached_property
    def _by_row(self) -> Floats:
        return self.grid.resized((self.shape[0], 1)).solid_angle()[:, 0] / self.grid.width
