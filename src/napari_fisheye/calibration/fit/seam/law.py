"""The radial law of a rig's lenses: its shape from straight edges, and its scale from the seam."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from napari_fisheye.calibration.fit.edges import fit_camera_to_edges
from napari_fisheye.geometry import Camera, Lens, Rig
from napari_fisheye.geometry.sphere import Floats

_SHARES = np.linspace(0.05, 1, 20)  # of the radius at which the seam lies


def fit_law(rig: Rig, planes: np.ndarray) -> tuple[Lens, float]:
    """The law that both lenses of a fitted rig share, and the degrees by which it may be off."""
    found = []
    for camera in rig.cameras:
        with suppress(ValueError):
            found.append(_measure_angles(camera, planes))
    if not found:
        raise ValueError("neither lens shows enough of them")
    curves, errors = map(np.array, zip(*found, strict=True))
    angles = np.average(curves, axis=0, weights=errors**-2)
    first, *others = np.linalg.lstsq(angles[:, None] ** (1, 3, 5), _SHARES, rcond=None)[0]
    # The lenses see different things, so each is a check of the other.
    error = max(np.sum(errors**-2) ** -0.5, math.degrees(np.ptp(curves, axis=0).max()))
    return Lens.with_radial_terms("equidistant", (), np.divide(others, first).tolist()), error


def _measure_angles(camera: Camera, planes: np.ndarray) -> tuple[Floats, float]:
    """The radians off axis at `_SHARES` of the seam's radius, and their error in degrees."""
    top, left, bottom, right = camera.bounds
    part = planes[:, top:bottom, left:right]
    center = camera.center[0] - top, camera.center[1] - left
    alone = replace(camera, shape=part.shape[1:3], center=center, window=None).oriented(0, 0, 0)
    fit = fit_camera_to_edges(list(part[..., 0] if part.shape[3] == 1 else part), alone)
    steps = np.linspace(0, fit.camera.lens.limit, 1000)
    radii = fit.camera.lens.radius(steps) * math.sqrt(
        np.prod(fit.camera.focal / np.array(alone.focal))
    )
    angles = np.interp(_SHARES * camera.lens.radius(np.asarray(math.pi / 2)), radii, steps)
    # What the edges miss at the seam is taken to grow evenly from the axis.
    miss = math.pi / 2 - angles[-1]
    return angles + miss * _SHARES, max(fit.origin.uncertainty or 180, abs(math.degrees(miss)))
