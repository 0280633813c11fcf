"""A camera with two lenses: the fit of its seam, and the gains that make the lenses agree."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_fisheye.calibration.presets import DualLens, find_dual_lens
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.origin import PARTS, Origin
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.io import Picture, Stack, srgb
from napari_fisheye.pipeline.camera.adjustments import apply_lens
from napari_fisheye.pipeline.camera.circle import find_circle
from napari_fisheye.pipeline.camera.evidence import sample_picture
from napari_fisheye.pipeline.camera.request import CameraRequest
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.options import CorrectionOptions, Options

# Gains are matched on positive values only, and this stays negative when it is interpolated.
_LEFT_OUT = -1e30
_NEARLY_FULL = 0.98


def fit_lenses(request: CameraRequest, picture: Picture, sample: np.ndarray) -> Calibration:
    """The rig that some frames show. The fit starts from the field and the law of the request."""
    from napari_fisheye.calibration.detect import stereo
    from napari_fisheye.calibration.detect.pair import OneCircleError
    from napari_fisheye.calibration.fit import rig as fitting
    from napari_fisheye.calibration.fit.seam import with_matched_gains

    given, named = request.given, find_dual_lens(picture.capture)
    front = given.camera if given and isinstance(given.camera, Camera) else None
    factory = _get_factory_lenses(request, picture)
    cameras = (front, request.given_back or front) if front else factory
    fov, law = _field_and_law(request, named, fitting.NOMINAL_FOV)
    try:
        lenses = fitting.find_lenses(sample, fov, law, cameras, picture.pixel_aspect, picture.parts)
    except OneCircleError:
        if request.stereo:
            raise ValueError("vr180 needs two lenses, but the frame holds one circle") from None
        if request.dual:
            raise
        # Only the kind of file spoke of two lenses, and such cameras can also shoot with one.
        return apply_lens(request, given or find_circle(picture, sample))
    if factory and factory[0].origin:
        lenses = lenses._replace(evidence=factory[0].origin.detail)
    is_fov_stated = bool(request.fov or request.preset or named)
    rig, has_circles = lenses.rig, bool(any(lenses.has_clear_rim) or picture.parts or front)
    if not (is_stereo := bool(named and named.is_stereo)):
        rig = fitting.fit_seam(
            lenses, sample, hold_fov=request.hold_fov, is_fov_stated=is_fov_stated
        )
        is_stereo = stereo.is_stereo_pair(rig, sample, request.stereo and has_circles)
        if request.stereo and not (is_stereo or has_circles or (rig.seam and rig.seam.refined)):
            raise ValueError(
                "vr180 needs two lenses, but the frame shows no two circles, "
                "and its halves do not show the same scene"
            )
    # A rig that is fitted from one lens's calibration has that lens twice.
    start = Calibration(
        rig, None, bool(cameras), "found", vignetting=given.vignetting if given else ()
    )
    if is_stereo:
        pair = replace(start, camera=stereo.as_stereo_pair(lenses.rig, cameras), has_own_gains=True)
        return _order_eyes(request, _describe_pair(request, pair, named), named, sample)
    if request.calibrate and not cameras:
        try:
            rig = fitting.refit_with_edges(lenses, rig, sample)
            start = replace(start, method="edges")
        except ValueError as error:
            doubt = f"straight edges are not used for the radial law, since {error}"
            start = replace(start, warnings=(doubt,))
    assert rig.seam is not None
    assert rig.origin is not None
    origin = rig.origin
    if given and given.origin:
        detail = f"{given.origin.detail} and {origin.detail}"
        origin = replace(origin, detail=detail).with_doubts(*given.origin.doubts)
    rig = with_matched_gains(rig, sample) if request.match_gains else rig
    if rig.seam and rig.seam.refined:
        return replace(start, camera=rig, origin=origin, notes=(rig.seam.message,))
    return replace(start, camera=rig, origin=origin, circle="guessed")


def _get_factory_lenses(request: CameraRequest, picture: Picture) -> tuple[Camera, ...] | None:
    """The two lenses that the files describe, unless the user states a lens."""
    is_stated = request.given or request.projection or request.lens or request.hold_fov
    is_whole = len(picture.factory_lenses) == len(picture.parts) == 2
    return picture.factory_lenses if is_whole and not is_stated else None


def _field_and_law(
    request: CameraRequest, named: DualLens | None, usual: float
) -> tuple[float, Any]:
    """What the user says wins over the lens that the file names."""
    if preset := request.preset:
        return request.fov or preset.fov, preset.lens
    fov, law = (named.fov, named.projection) if named else (usual, "equidistant")
    return request.fov or fov, request.projection or law


def _describe_pair(
    request: CameraRequest, pair: Calibration, named: DualLens | None
) -> Calibration:
    detail = f"a stereo pair of {list_cameras(pair.camera)[0].fov:.4g}°"
    origin = Origin("assumed", detail, assumed=PARTS)
    if request.given and request.given.origin:
        origin = request.given.origin
    elif request.fov or request.preset:
        origin = replace(origin, kind="given").with_stated("lens")
    elif named:
        origin = Origin("preset", named.title, assumed=("up", "north"))
    note = (
        "it is a stereo pair, so its lenses are not stitched back to back: "
        "the view vr180 shows both eyes, and every other view shows the left eye"
    )
    return replace(pair, origin=origin, notes=(note,) * (not request.stereo))


def _order_eyes(
    request: CameraRequest, pair: Calibration, named: DualLens | None, sample: np.ndarray
) -> Calibration:
    """The pair with its left eye first. `swap` says that the second circle is that, and wins."""
    from napari_fisheye.calibration.detect import stereo

    assert isinstance(pair.camera, Rig)
    # The pixels come first, since an editor that swaps the eyes may leave the lens's name.
    is_right_first, evidence = stereo.is_right_eye_first(pair.camera, sample), "near things show"
    if is_right_first is None and named:
        is_right_first, evidence = named.is_right_eye_first, "the lens's name shows"
    if request.swap:
        doubt = f"the eyes are swapped, but {evidence} that the first circle is the left eye"
        return replace(pair, warnings=(doubt,) * (is_right_first is False))
    if is_right_first is None:
        doubt = (
            "nothing near shows which eye is which, so the first circle is taken as the left one"
        )
        return replace(pair, warnings=(doubt,) * (request.given is None))
    if not is_right_first:
        return pair
    note = f"{evidence} that the first circle is the right eye, so the eyes are swapped"
    return replace(pair, camera=pair.camera.swapped(), notes=(*pair.notes, note))


def needs_gains(options: Options, picture: Picture, calibration: Calibration) -> bool:
    """Whether a rig has no gains yet, or has gains that were matched after other corrections."""
    rig = calibration.camera
    if not isinstance(rig, Rig) or calibration.has_own_gains or not options.camera.match_gains:
        return False
    corrections = _corrections_in_force(options, picture, calibration)
    return not rig.gains or calibration.gains_after != corrections


def match_gains(options: Options, picture: Picture, calibration: Calibration) -> Calibration:
    """The calibration with a rig's gains matched on the picture, after its corrections."""
    from napari_fisheye.calibration.fit.seam import with_matched_gains

    # They are measured within the field that will be used, away from the dark surround.
    own, used = calibration.camera, apply_lens(options.camera, calibration).camera
    assert isinstance(own, Rig)
    assert isinstance(used, Rig)
    values = sample = sample_picture(picture)
    if corrections := _corrections_in_force(options, picture, calibration):
        frames = sample if sample.shape[3] > 1 else sample[..., 0]
        sampled = replace(picture, stack=Stack.of(frames, sample.shape[3] > 1))
        corrector = corrections.corrector(sampled, used, options.reading)
        assert corrector is not None
        values = corrector(frames).reshape(sample.shape)
        values[np.isnan(values)] = _LEFT_OUT
        if sample.dtype.kind in "iu":
            values[sample >= _NEARLY_FULL * srgb.get_white(sample.dtype)] = _LEFT_OUT
    # Camera files of format versions 1 and 2 record no assumptions, and keep their one gain.
    shade = calibration.origin is not None and calibration.origin.assumed is not None
    matched = own.with_gains_of(with_matched_gains(used, values, shade))
    return replace(calibration, camera=matched, gains_after=corrections)


def _corrections_in_force(
    options: Options, picture: Picture, calibration: Calibration
) -> CorrectionOptions | None:
    corrections = options.corrections_for(picture, calibration)
    return corrections if corrections.record_for(picture).plain() else None
