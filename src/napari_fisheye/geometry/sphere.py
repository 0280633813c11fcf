"""Directions and orientations. The world has x east, y north and z up."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Rays = tuple[Floats, Floats, Floats]
"""The x, y and z of unit vectors, as three arrays that broadcast together."""


def rays_from_lonlat(lon: ArrayLike, lat: ArrayLike) -> Rays:
    """Unit vectors toward longitudes and latitudes in degrees."""
    lon, lat = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    level = np.cos(lat)
    return level * np.sin(lon), level * np.cos(lon), np.sin(lat)


def lonlat_from_rays(rays: Rays) -> tuple[Floats, Floats]:
    """Longitudes (-180 to 180) and latitudes in degrees."""
    x, y, z = rays
    return np.degrees(np.arctan2(x, y)), np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def rotate(matrix: Floats, rays: Rays) -> Rays:
    """Multiply each ray by a 3 x 3 matrix."""
    x, y, z = rays
    first, second, third = (a * x + b * y + c * z for a, b, c in matrix)
    return first, second, third


def rotation_matrix(yaw: float, pitch: float, roll: float) -> Floats:
    """The matrix from camera to world, Rz(-yaw) Rx(pitch) Ry(roll), for degrees."""
    (sy, cy), (sp, cp), (sr, cr) = (_sin_cos(angle) for angle in (yaw, pitch, roll))
    turn = np.array([[cy, sy, 0], [-sy, cy, 0], [0, 0, 1]])
    tilt = np.array([[1, 0, 0], [0, cp, -sp], [0, sp, cp]])
    twist = np.array([[cr, 0, sr], [0, 1, 0], [-sr, 0, cr]])
    return turn @ tilt @ twist


def orientation_of(matrix: Floats) -> tuple[float, float, float]:
    """The yaw, pitch and roll of a rotation matrix.

    Straight up or down, yaw and roll turn about one axis; yaw is then that of the mount.
    """
    east, north, up = matrix[:, 1]
    level = math.hypot(east, north)
    pitch = math.degrees(math.atan2(up, level))
    yaw = math.degrees(math.atan2(east, north)) if level > 1e-12 else 180.0 * float(up > 0)
    twist = rotation_matrix(yaw, pitch, 0).T @ matrix
    return yaw, pitch, math.degrees(math.atan2(twist[0, 2], twist[0, 0]))


def _sin_cos(degrees: float) -> tuple[float, float]:
    """Exact at right angles, so that a mount leaves no rounding dust in its matrix."""
    angle = math.radians(degrees % 360)
    sin, cos = math.sin(angle), math.cos(angle)
    return (round(sin), round(cos)) if degrees % 90 == 0 else (sin, cos)
