"""Fitting a dual-fisheye rig: two circles, and then what their overlap says."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from napari_fisheye._utils import threads
from napari_fisheye.calibration.circle import Circle
from napari_fisheye.calibration.detect import frames
from napari_fisheye.calibration.detect.pair import find_two_circles
from napari_fisheye.calibration.fit.seam import alignment, with_matched_gains
from napari_fisheye.calibration.fit.seam.model import RigModel
from napari_fisheye.geometry import Camera, Rig, SeamFit, checks, sphere
from napari_fisheye.geometry.origin import PARTS, Origin
from napari_fisheye.io.inputs import as_picture

NOMINAL_FOV = 195.0

_FIELDS = 180.0, 230.0  # the degrees that are always searched
_FIELD_ERROR = 10.0  # degrees by which a typed field may be off
_CALIBRATED_ERROR = 5.0  # degrees by which a calibration may be off, at a rim that it hardly saw
_FADE = 6.0  # degrees; farther from the seam, real lenses show their barrel and double things
_MOST_SHIFT = 0.5  # degrees along the seam, beyond which kept lenses do not fit
# Degrees by which a held field may lie above the fitted one. Near things make the fit too narrow.
_HELD_RANGE = -1.0, 4.0
_NOTABLE_LAW_ERROR = 2.0  # degrees
_OPPOSITE = -0.9  # the cosine between the axes of lenses that are back to back
_MOST_GAP = 1.0  # degrees across the seam that calibrations may leave without a doubt
_WORSE = 0.05  # a fall in the correlation of the overlap that is more than chance
_POSE = "up", "north"


def fit_rig(
    image: Any,
    fov: float = NOMINAL_FOV,
    *,
    projection: str = "equidistant",
    cameras: Sequence[Camera] | None = None,
    hold_fov: bool = False,
) -> Rig:
    """Fit two back-to-back lenses to a dual-fisheye frame, or to several frames of a stack.

    Parameters
    ----------
    image : array, path, or a result of `read`; or a tuple of two
        The circles may lie side by side or stacked, be cut by the frame, and be squeezed to
        ellipses. For a tuple of two images, the rig is for the frame that has them side by side
        with their tops level.
    fov : float, degrees
        The nominal field of each lens, which is kept if the seam cannot be fitted. The search
        covers 180 to 230 degrees, and 10 to either side of this one.
    projection : str
        The radial law of both lenses, as for `Camera.from_circle`.
    cameras : two Camera, optional
        Calibrations of the front and the back lens, each for its own part of the frame. They are
        kept, and only the back one's orientation is fitted.
    hold_fov : bool
        True keeps `fov`, and fits only the centres and the back lens's orientation.

    Returns
    -------
    Rig
        Its `seam` says whether it is a fit, and by how many degrees things still lie apart. Its
        `origin` says what is assumed and what is in doubt.

    Raises
    ------
    ValueError
        If the frame holds one circle or has no room for two, if two images differ in their frames
        or channels, or if `fov` or `projection` is not allowed.
    TypeError
        If `cameras` is not two `Camera`, or the image does not hold numbers.

    Examples
    --------
    Two blank discs have no texture to match, so the nominal rig is kept:

    >>> import numpy as np
    >>> disc = np.hypot(*(np.indices((100, 100)) - 49.5)) < 48
    >>> rig = fit_rig(np.hstack([disc, disc]), fov=190)
    >>> [(camera.fov, camera.yaw) for camera in rig.cameras], rig.seam.refined
    ([(190.0, 0.0), (190.0, 180.0)], False)
    """
    hold_fov = checks.flag("hold_fov", hold_fov)
    planes, parts = _join(image)
    is_open = parts and cameras is None and projection == "equidistant" and not hold_fov
    factory = [x for part in image for x in as_picture(part).factory_lenses] if is_open else []
    if len(factory) == 2 and (origin := factory[0].origin):
        lenses = find_lenses(planes, fov, projection, factory, parts=parts)
        lenses = lenses._replace(evidence=origin.detail)
    else:
        lenses = find_lenses(planes, fov, projection, cameras, parts=parts)
    rig = fit_seam(lenses, planes, hold_fov=hold_fov, is_fov_stated=fov != NOMINAL_FOV)
    return with_matched_gains(rig, planes)


class Lenses(NamedTuple):
    """Two lenses as their circles show them, before the seam is looked at."""

    rig: Rig
    """They are back to back."""
    has_clear_rim: tuple[bool, ...]
    are_calibrated: bool
    evidence: str = ""
    """What their radial law was measured by, unless the user stated it or it is assumed."""
    law_error: float | None = None
    """The degrees by which their radial law may be off, if it was fitted here."""


def find_lenses(
    planes: np.ndarray,
    fov: float,
    projection: str,
    cameras: Sequence[Camera] | None,
    pixel_aspect: float = 1.0,
    parts: Sequence[Sequence[int]] = (),
) -> Lenses:
    """The two circles of sampled frames. `parts` are the shapes of images that were joined."""
    fov = checks.number("fov", fov, 1, 360)
    if cameras is not None and not (
        len(cameras) == 2 and all(isinstance(camera, Camera) for camera in cameras)
    ):
        raise TypeError(f"cameras must be two Camera, the front and the back; got {cameras!r}")
    shape = planes.shape[1], planes.shape[2]
    if min(shape) < 2:
        raise ValueError(f"image must have room for two circles, got frames of shape {shape}")
    windows, aspect, circles = find_two_circles(planes, pixel_aspect, parts)
    lenses = []
    for index, (window, circle) in enumerate(zip(windows, circles, strict=True)):
        part = window[2] - window[0], window[3] - window[1]
        if cameras is None:
            radius = _radius_of(circle, circles[1 - index])
            lens = Camera.from_circle(
                part,
                center=circle.center,
                radius=(radius, radius / aspect),
                fov=fov,
                projection=projection,
            )
        else:
            lens = _within(replace(cameras[index], origin=None).for_frame(part), circle, fov)
        angles = _back_orientation(cameras) if index else (0, 0, 0)
        lenses.append(lens.oriented(*angles).place_in_frame(shape, window[:2]))
    return Lenses(Rig(lenses), tuple(circle.confident for circle in circles), cameras is not None)


def fit_seam(lenses: Lenses, planes: np.ndarray, *, hold_fov: bool, is_fov_stated: bool) -> Rig:
    """The rig that the seam shows, or else the nominal one, with its `seam` and its `origin`."""
    nominal, fov = lenses.rig, lenses.rig.cameras[0].fov
    if lenses.are_calibrated:
        model, fields = (
            RigModel(nominal, (True, True)),
            (fov - _CALIBRATED_ERROR, fov + _CALIBRATED_ERROR),
        )
    else:
        model = RigModel(nominal, lenses.has_clear_rim)
        fields = min(_FIELDS[0], fov - _FIELD_ERROR), max(_FIELDS[1], fov + _FIELD_ERROR)
    with np.errstate(all="ignore"), fft.set_workers(threads.count_cores()):
        # Two frames of a stack are nearly always enough, and each one takes half a second.
        for some in (planes[1::2], planes[::2]) if len(planes) > 2 else (planes,):
            if found := alignment.align(model, some, (max(fields[0], 1), min(fields[1], 360))):
                return _report_fit(lenses, some, found, hold_fov)
        return _keep_nominal(lenses, some, hold_fov or is_fov_stated)


def refit_with_edges(lenses: Lenses, rig: Rig, planes: np.ndarray) -> Rig:
    """The rig with the radial law that straight edges show. ValueError says why it is no better."""
    from napari_fisheye.calibration.fit.seam.law import fit_law  # slow to import

    if not (rig.seam and rig.seam.refined and rig.origin and rig.origin.uncertainty):
        raise ValueError("the seam does not fit")
    if rig.origin.stated:
        raise ValueError("the field is held")
    law, error = fit_law(rig, planes)
    if error > rig.origin.uncertainty:
        raise ValueError("they tell it less exactly than the seam does")
    cameras = []
    for camera in lenses.rig.cameras:
        rim = np.asarray(camera.reach)
        focal = np.multiply(camera.focal, camera.lens.radius(rim) / law.radius(rim))
        cameras.append(replace(camera, lens=law, focal=tuple(focal)))
    lenses = lenses._replace(rig=Rig(cameras), evidence="straight edges", law_error=error)
    found = fit_seam(lenses, planes, hold_fov=False, is_fov_stated=False)
    assert found.seam is not None
    if not (found.seam.refined and found.seam.correlation > rig.seam.correlation - _WORSE):
        raise ValueError("their law does not close the seam")
    return found


def _keep_nominal(lenses: Lenses, planes: np.ndarray, is_fov_stated: bool) -> Rig:
    rig, is_lens_known = lenses.rig, is_fov_stated or lenses.are_calibrated
    cause = "too few patches along the seam match in both lenses"
    if (field := alignment.estimate_field_from_rims(rig, planes)) is not None:
        cause = f"the lenses meet at their rims, as fields of {field:g}° do, with no overlap to fit"
        if not is_lens_known:
            rig = Rig([camera.with_field(field) for camera in rig.cameras])
    source = f" from {lenses.evidence}" if lenses.evidence else ""
    detail = f"two lenses of {rig.cameras[0].fov:.4g}°{source}, back to back"
    message = f"{cause}, so the nominal rig is kept: {detail}"
    origin = Origin("assumed", detail, assumed=PARTS, doubts=(message,))
    if is_lens_known and (lenses.are_calibrated or all(lenses.has_clear_rim)):
        origin = origin.with_stated("lens")
    seam = SeamFit(False, alignment.measure_correlation(rig, planes), message)
    return replace(rig, seam=seam, origin=origin)


def _report_fit(
    lenses: Lenses, planes: np.ndarray, found: alignment.Alignment, hold_fov: bool
) -> Rig:
    rig = free = found.model.rig(found.numbers)
    fov, uncertainty, doubt = lenses.rig.cameras[0].fov, found.uncertainty, ""
    if lenses.are_calibrated:
        rig = found.model.turn_only(found.numbers)
    elif hold_fov:
        rig = Rig([camera.with_field(fov) for camera in free.cameras])
        if not _HELD_RANGE[0] < fov - free.cameras[0].fov < _HELD_RANGE[1]:
            doubt = f"the field is held at {fov:g}°, but the seam shows {free.cameras[0].fov:.1f}°"
    shift = float(np.median(np.abs(found.matches.shifts(rig)[:, 1])))
    if lenses.are_calibrated and shift > _MOST_SHIFT:
        doubt = f"the calibrations leave things {shift:.2f}° apart along the seam"
    count, (front, back) = len(found.matches.around), rig.cameras
    message = (
        f"the seam fits to {shift:.2f}°, by {count} patches: field {front.fov:.1f}°, "
        f"back lens at yaw {back.yaw % 360:z.2f}°, pitch {back.pitch:z.2f}°, roll {back.roll:z.2f}°"
    )
    # What the kept lenses leave open at the seam may be their own error.
    gap = float(np.median(np.hypot(*(found.matches.shifts(rig) - found.matches.shifts(free)).T)))
    uncertainty += gap
    if lenses.law_error is not None:
        uncertainty = math.hypot(uncertainty, lenses.law_error)
    elif not lenses.are_calibrated:
        uncertainty = math.hypot(uncertainty, found.law_error)
        if found.law_error > _NOTABLE_LAW_ERROR:
            message += (
                f"; the lenses may not be {front.projection}, and a seam cannot tell their law, "
                "so directions away from it may be a few degrees off"
            )
    evidence = " and ".join(filter(None, [lenses.evidence, "the overlap of two lenses"]))
    origin = Origin("fit", evidence, assumed=_POSE, uncertainty=uncertainty)
    if (hold_fov or lenses.are_calibrated) and not lenses.evidence:
        origin = replace(origin, stated=("lens",))
    if lenses.are_calibrated and gap > _MOST_GAP and not doubt:
        origin = origin.with_doubts(
            f"the calibrations leave things {gap:.1f}° apart across the seam, so they are probably "
            "off near the rim; a fit without them would close it"
        )
    if doubt:
        message = f"{doubt}, so the seam does not fit"
        detail = f"two lenses of {front.fov:.4g}°"
        origin = replace(origin, kind="given", detail=detail, uncertainty=None, doubts=(message,))
    correlation = (
        found.matches.correlation if rig is free else alignment.measure_correlation(rig, planes)
    )
    seam = SeamFit(not doubt, correlation, message, shift, count)
    return replace(rig, seam=seam, origin=origin, fade=_FADE)


def _join(image: Any) -> tuple[np.ndarray, Sequence[Sequence[int]]]:
    """A few frames, and the shapes of their parts if they were joined from two images."""
    if not (isinstance(image, tuple | list) and len(image) == 2):
        return frames.sample(image), ()
    front, back = map(frames.sample, image)
    if front.shape[::3] != back.shape[::3]:
        raise ValueError(
            "the two images must have the same frames and channels, "
            f"got shapes {np.shape(image[0])} and {np.shape(image[1])}"
        )
    height = max(front.shape[1], back.shape[1])
    padded = [np.pad(p, [(0, 0), (0, height - p.shape[1]), (0, 0), (0, 0)]) for p in (front, back)]
    return np.concatenate(padded, axis=2), (front.shape[1:3], back.shape[1:3])


def _back_orientation(cameras: Sequence[Camera] | None) -> tuple[float, float, float]:
    """Exactly opposite the front lens, unless calibrations say more precisely where it looks."""
    if cameras and (turn := cameras[0].rotation.T @ cameras[1].rotation)[1, 1] < _OPPOSITE:
        return sphere.orientation_of(turn)
    return 180, 0, 0


def _radius_of(circle: Circle, other: Circle) -> float:
    """The lenses of one camera are alike, so a clear rim is a better guess than a dim outline."""
    is_like = abs(circle.radius / other.radius - 1) < 0.1
    return other.radius if other.confident and not circle.confident and is_like else circle.radius


def _within(camera: Camera, circle: Circle, fov: float) -> Camera:
    """A calibration does not say where its image ends, and the surround must not be blended in."""
    if circle.confident and math.dist(circle.center, camera.center) < circle.radius / 2:
        # Far past the nominal field a calibration is only an extrapolation.
        camera, fov = camera.limit_to_circle(circle.center, circle.radius), fov + 10
    return camera.limited(min(camera.fov, fov))
