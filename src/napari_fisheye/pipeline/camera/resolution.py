"""The one way from a request and a picture to a camera."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera import adjustments, beside, circle, fits, levelling, rig
from napari_fisheye.pipeline.camera.evidence import Evidence
from napari_fisheye.pipeline.camera.request import NO_CIRCLE, CameraRequest
from napari_fisheye.pipeline.camera.result import Calibration, ResolvedCamera
from napari_fisheye.pipeline.options import Options

_RIG_FIT = "napari_fisheye.calibration.fit.rig"
_CIRCLE_SEARCH = "napari_fisheye.calibration.detect.search"


def resolve_camera(
    options: Options, picture: Picture, evidence: Evidence | None = None
) -> ResolvedCamera:
    """Answer `options.camera`. The corrections matter only for the gains of a rig.

    All that is slow goes through `evidence`.
    """
    request, evidence = options.camera, evidence or Evidence(picture)
    stated = _read_calibration(request, picture)
    is_dual = picture.dual if request.dual is None else request.dual
    needs_rig = is_dual and not (stated and isinstance(stated.camera, Rig))

    def find() -> Calibration:
        if needs_rig:
            return evidence.find_in_frames(partial(_find_rig, request, picture), _RIG_FIT)
        if request.calibrate:
            series = circle.settle_aspect(evidence.series())
            return fits.fit_picture(series, request, evidence.progress)
        return _find_circle(evidence)

    found: Calibration | None
    if needs_rig or request.calibrate or (stated is None and request.circle == NO_CIRCLE):
        found = evidence.search(stated, find)
        calibration = found or circle.assume_circle(picture)
    elif stated and request.given is None and stated.beside.lower() == beside.FOLDER_FILE:
        found, own = stated, evidence.single_out()
        if isinstance(stated.camera, Camera):
            found = own.search(None, partial(_find_circle, own))
        calibration = beside.compare_with_picture(
            stated, picture, found if found is not stated else None
        )
    else:
        found = calibration = stated or circle.assume_circle(picture)
    calibration = replace(calibration, camera=calibration.camera.for_frame(picture.frame_shape))
    calibration = circle.apply_circle(request, calibration)
    is_law_used = needs_rig and found is not None
    if is_law_used:
        options = options.with_settings(fov=None, projection=None, lens=None)
    if rig.needs_gains(options, picture, calibration):
        unmatched = calibration
        found = evidence.examine(lambda: rig.match_gains(options, picture, unmatched))
        calibration = found or unmatched
    resolved = adjustments.adjust_camera(options.camera, calibration, picture)
    # Stars and the sun know up far better than edges do.
    if request.level and found is not None and "up" not in resolved.origin.measured:
        tilted = resolved
        found = evidence.examine(lambda: _level(tilted, request.swap, picture))
        resolved = adjustments.adjust_camera(options.camera, found or calibration, picture)
    return replace(resolved, is_law_used=is_law_used, is_provisional=found is None)


def _find_circle(evidence: Evidence) -> Calibration:
    return evidence.find_in_frames(partial(circle.find_circle, evidence.picture), _CIRCLE_SEARCH)


def _find_rig(request: CameraRequest, picture: Picture, sample: np.ndarray) -> Calibration:
    pair = rig.fit_lenses(request, picture, sample)
    if not isinstance(pair.camera, Rig):
        return pair  # only the kind of file spoke of two lenses
    return replace(pair, lies_on_side=levelling.lies_on_side(pair.camera, sample[0]))


def _level(resolved: ResolvedCamera, is_swapped: bool, picture: Picture) -> Calibration:
    up = levelling.find_up(picture, resolved.camera)
    return levelling.fix_to_lens(resolved.calibration, resolved.camera, is_swapped, up)


def _read_calibration(request: CameraRequest, picture: Picture) -> Calibration | None:
    """The camera that is known without a look at the pixels, if there is one."""
    if request.given is not None or request.calibrate or request.detect:
        return request.given
    # A view that we saved is not the camera of the folder that it lies in.
    is_saved_view = picture.target is not None
    shots = picture.paths[:1] if picture.parts else picture.paths
    if not is_saved_view and (found := beside.load_beside(shots)):
        return found
    if isinstance(picture.view, Camera | Rig):
        name = picture.paths[0].name if picture.paths else "the picture"
        return Calibration(picture.view, picture.origin or Origin("file", name))
    return None
