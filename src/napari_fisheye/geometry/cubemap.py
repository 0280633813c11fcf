"""The cube map: the whole sphere on the six faces of a cube."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_fisheye.geometry import checks
from napari_fisheye.geometry.camera import Camera
from napari_fisheye.geometry.lens import Lens
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.tiles import TiledView, Window, check_frame, split_into_windows

_TILES = 2, 3
# The yaw and pitch of the right, left, up, down, front and back face.
_FACES = (90, 0), (-90, 0), (0, 90), (0, -90), (0, 0), (180, 0)


@dataclass(frozen=True, init=False)
class Cubemap(TiledView):
    """The whole sphere on six square faces, 3 across and 2 down, as in ffmpeg's ``c3x2``.

    The top row has the right, left and up face. The bottom row has the down, front and back face.
    The front face looks at longitude 0. It would join the bottom edge of the up face and the top
    edge of the down face.

    Parameters
    ----------
    size : int, pixels
        The side of one face. The frame has the shape ``(2 * size, 3 * size)``.
    shape : (int, int), pixels, optional
        The height and width of a frame whose faces are not square. `resized` sets it.

    Returns
    -------
    Cubemap
        It cannot be changed. It has each parameter as an attribute.

    Raises
    ------
    ValueError
        If `size` is not a whole number above 0, or if the frame would be too large.
    TypeError
        If `size` is not a number.

    Examples
    --------
    >>> from napari_fisheye import Camera, Warp
    >>> cube = Cubemap(32)
    >>> [float(x) for x in cube.to_pixel(0, 0)]
    [47.5, 47.5]
    >>> Warp(Camera.from_circle((100, 100)), cube)(np.ones((100, 100))).shape
    (64, 96)
    """

    size: int
    shape: tuple[int, int] = None  # type: ignore[assignment]

    def __init__(self, size: int, shape: tuple[int, int] | None = None) -> None:
        size, shape = check_frame(size, shape, _TILES)
        self._set(size=size, shape=shape)

    def solid_angle(self) -> Floats:
        result = np.empty(self.shape)
        for top, left, bottom, right in split_into_windows(self.shape, _TILES):
            y = np.linspace(-1, 1, bottom - top + 1)[:, None]
            x = np.linspace(-1, 1, right - left + 1)
            # The solid angle of the rectangle between a face's centre and each pixel corner.
            to_corner = np.arctan(x * y / np.sqrt(1 + x * x + y * y))
            result[top:bottom, left:right] = np.diff(np.diff(to_corner, axis=0), axis=1)
        return result

    def resized(self, shape: tuple[int, int]) -> Cubemap:
        return Cubemap(max(checks.frame_shape("shape", shape)[0] // 2, 1), shape)

    @cached_property
    def charts(self) -> tuple[Camera, ...]:
        faces = zip(split_into_windows(self.shape, _TILES), _FACES, strict=True)
        return tuple(self._face(window, yaw, pitch) for window, (yaw, pitch) in faces)

    def _face(self, window: Window, yaw: float, pitch: float) -> Camera:
        top, left, bottom, right = window
        center = (top + bottom - 1) / 2, (left + right - 1) / 2
        focal = (bottom - top) / 2, (right - left) / 2
        lens = Lens("rectilinear")
        return Camera(self.shape, center, focal, lens, yaw=yaw, pitch=pitch, window=window)
