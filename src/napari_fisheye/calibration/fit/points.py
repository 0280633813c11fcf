"""Fitting a camera to points whose directions are known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.calibration.fit.ambiguity import (
    LEAST_NOISE,
    Correspondences,
    PointFit,
    fit_both_mirrorings,
)
from napari_fisheye.calibration.fit.first_guess import FEWEST_POINTS
from napari_fisheye.calibration.fit.model import BASIC
from napari_fisheye.calibration.fit.result import CameraFit
from napari_fisheye.calibration.fit.solver import Solution
from napari_fisheye.calibration.fit.uncertainty import DOUBTFUL, estimate_uncertainty
from napari_fisheye.geometry import Camera, sphere
from napari_fisheye.geometry.sphere import Floats

FieldLimiter = Callable[[Camera], Camera]
"""It ends the field of a fitted camera."""

# All in degrees.
_POOR_FIT = 0.5
_NO_FIT = 5.0
_UNSETTLED = 5.0
_WILD = 20.0


def fit_camera(pixels: ArrayLike, lonlat: ArrayLike, initial: Camera) -> CameraFit:
    """Find a camera from points whose directions are known. No first guess is needed.

    Four points give the centre, scale, orientation and mirror. With five or more, a wrong one is
    left out. From eight on, the radial law and the pixel aspect are fitted if the points call for
    it. If the points cannot settle the centre, it is held at that of `initial`, with a note.

    Parameters
    ----------
    pixels : (N, 2) array of float, pixels
        The rows and columns of at least 4 points.
    lonlat : (N, 2) array of float, degrees
        Their longitudes and latitudes, or their azimuths and elevations.
    initial : Camera
        It gives the frame and the kind of lens. A calibrated lens keeps its law and its aspect.
        The field is widened to hold the points and the image circle of this camera.

    Returns
    -------
    CameraFit
        The ``camera``, each point's ``residuals`` in degrees and whether it was ``used``, and
        the ``origin``, ``notes`` and ``warnings`` that say how far to trust it.

    Raises
    ------
    ValueError
        If the points are too few, if no camera fits them, or if very different cameras do.
    TypeError
        If `initial` is not a Camera.

    Examples
    --------
    >>> from napari_fisheye import Camera, fit_camera
    >>> pixels = [(50, 50), (30, 50), (50, 30), (90, 50), (50, 90)]
    >>> lonlat = [(0, 90), (0, 45), (90, 45), (180, 0), (270, 0)]
    >>> camera = fit_camera(pixels, lonlat, Camera.from_circle((101, 101))).camera
    >>> round(camera.pitch), camera.mirror, round(camera.to_lonlat(70, 50)[1])
    (90, False, 45)
    """
    if not isinstance(initial, Camera):
        raise TypeError(f"initial must be a Camera, got {initial!r}")
    return fit_points(pixels, lonlat, initial, LEAST_NOISE)


def fit_points(
    pixels: ArrayLike,
    lonlat: ArrayLike,
    initial: Camera,
    noise: float,
    field: FieldLimiter | None = None,
) -> CameraFit:
    """`fit_camera` for points that are off by at least `noise` pixels."""
    points = Correspondences(*_check_points(pixels, lonlat), initial)
    with np.errstate(all="ignore"):
        answer = _fit_constrained(points)
        used, camera = answer.best.used, answer.best.model.camera()
        camera = field(camera) if field else _limit_field(camera, answer)
    uncertainty = estimate_uncertainty(
        points.errors,
        answer.best,
        fov=camera.fov,
        noise=noise,
        is_calibrated=not points.has_ideal_lens,
    )
    return CameraFit.from_matches(
        camera,
        points.pixels,
        points.rays,
        used,
        f"{used.sum()} points",
        uncertainty=uncertainty,
        assumed=(),
        notes=_notes(answer),
        warnings=_warnings(answer, uncertainty),
    )


def _limit_field(camera: Camera, answer: PointFit) -> Camera:
    initial, pixels = answer.points.initial, answer.points.pixels[answer.best.used]
    radius = max(initial.radius, np.hypot(*(pixels - camera.center).T).max() + 1)
    rim = max(camera.limit_to_circle(camera.center, radius).fov, 2 * answer.reach + 1e-6)
    return camera.limited(min(max(initial.fov, rim), 360))


def _fit_constrained(points: Correspondences) -> PointFit:
    """The fit of all that the points settle."""
    free = fit_both_mirrorings(points, BASIC)
    if not free.rms < _NO_FIT:
        raise ValueError(
            f"no camera fits the points: the best is {free.rms:.0f} degrees off. Check that pixels "
            "are (row, column), that directions are (azimuth, elevation), and that they belong "
            "together"
        )
    gaps = (free.best.model.measure_gap(law, points.rim(free.best)) for law in free.other_laws)
    is_usable = free.settles_mirror and free.uncertainty < _UNSETTLED
    is_usable = is_usable and all(gap < _WILD for gap in gaps)
    if is_usable and free.settles_center:
        return free
    held = fit_both_mirrorings(points, BASIC[1:], free.best.used)
    fits = free.is_matched_by(held.best) or (held.rms < _POOR_FIT and not is_usable)
    if fits and held.uncertainty < _UNSETTLED:
        if held.settles_mirror:
            return held
        # The mirrored twin of a ring of points sees it from the other side, at another scale.
        near, far = sorted([held.best, held.mirrored], key=lambda s: _scale_change(points, s))
        if _scale_change(points, near) < 1.25 and _scale_change(points, far) > 1.5:
            return PointFit(points, near, far)
    if is_usable:
        return free
    raise ValueError(
        "the points do not settle the camera: they lie too close together or along one arc, so "
        f"{'a very different' if free.settles_mirror else 'a mirrored'} camera fits as well. Add "
        "points in other parts of the picture, or give the true image circle in the initial camera"
    )


def _scale_change(points: Correspondences, solution: Solution) -> float:
    ratio = solution.model.camera().focal[0] / points.initial.focal[0]
    return max(ratio, 1 / ratio)


def _notes(answer: PointFit) -> list[str]:
    notes, initial, free = [], answer.points.initial, answer.best.free
    if "center" not in free:
        notes.append(
            "The points do not settle the centre, so it was held at row "
            f"{initial.center[0]:.1f}, column {initial.center[1]:.1f}."
        )
    if not answer.points.has_ideal_lens:
        notes.append("The lens kept its calibrated law.")
    elif answer.other_laws:
        notes.append(
            f"The points do not show the lens's law, so it was held as {initial.projection}."
        )
    if "aspect" in free:
        rows, cols = answer.best.model.camera().focal
        notes.append(
            f"The pixels are not square: their width is {rows / cols:.4f} of their height."
        )
    return notes


def _warnings(answer: PointFit, uncertainty: float) -> list[str]:
    warnings, wrong = [], np.flatnonzero(~answer.best.used)
    if len(wrong):
        which = f": point {', '.join(map(str, wrong))}" if len(wrong) <= 8 else ""
        warnings.append(f"Left out as wrong, {len(wrong)} of {len(answer.best.used)}{which}.")
    if answer.rms > _POOR_FIT:
        warnings.append(
            f"The fit is poor: the camera misses the given directions by {answer.rms:.1f}° rms."
        )
    if not answer.settles_mirror:
        warnings.append("A mirrored camera fits too. Add a point off the ring of the others.")
    if uncertainty > DOUBTFUL:
        warnings.append(
            "Away from the points, the camera is uncertain. Add points all around and near the rim."
        )
    return warnings


def _check_points(pixels: ArrayLike, lonlat: ArrayLike) -> tuple[Floats, Floats]:
    pixels, lonlat = np.asarray(pixels, float), np.asarray(lonlat, float)
    if pixels.ndim != 2 or pixels.shape[1] != 2 or pixels.shape != lonlat.shape:
        raise ValueError(
            f"pixels and lonlat must both be (N, 2), got {pixels.shape} and {lonlat.shape}"
        )
    usable = np.isfinite(pixels + lonlat).all(axis=1) & (np.abs(lonlat[:, 1]) <= 90)
    if not usable.all():
        number = int(np.argmin(usable))
        raise ValueError(
            f"pixels and lonlat must be finite, with latitude from -90 to 90; point {number} is "
            f"{pixels[number].tolist()}, {lonlat[number].tolist()}"
        )
    distinct = min(len(np.unique(pixels, axis=0)), len(np.unique(lonlat, axis=0)))
    if distinct < FEWEST_POINTS:
        raise ValueError(f"a fit needs at least {FEWEST_POINTS} different points, got {distinct}")
    rays = np.column_stack(sphere.rays_from_lonlat(*lonlat.T))
    extents = np.linalg.svd(rays, compute_uv=False)
    if extents[2] < 0.01 * extents[1]:
        raise ValueError(
            "the points lie on one great circle, such as the horizon, so a mirrored camera fits "
            "as well; add a point away from it"
        )
    return pixels, rays
