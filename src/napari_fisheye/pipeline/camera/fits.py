"""Fitting a camera to what a picture shows, by the method that is named or the one that works."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_fisheye._utils.extras import MissingExtraError
from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.calibration.fit import CameraFit
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import Picture
from napari_fisheye.io.errors import FileError, describe_error
from napari_fisheye.pipeline.camera.request import CameraRequest
from napari_fisheye.pipeline.camera.result import Calibration


def _stars(picture: Picture, request: CameraRequest, progress: Progress) -> CameraFit:
    from napari_fisheye.calibration.fit.stars import fit_camera_to_stars

    times = request.observation.list_times(picture)
    time = times[0] if times and len(times) == 1 else times
    return fit_camera_to_stars(picture, time=time, site=request.site, progress=progress)


def _chessboard(picture: Picture, request: CameraRequest, progress: Progress) -> CameraFit:
    from napari_fisheye.calibration.fit.chessboards import fit_camera_to_chessboards

    return fit_camera_to_chessboards(picture, request.chessboard, progress=progress)


def _sun(picture: Picture, request: CameraRequest, progress: Progress) -> CameraFit:
    from napari_fisheye.calibration.fit.sun import fit_camera_to_sun

    times = request.observation.list_times(picture)
    return fit_camera_to_sun(picture, times, request.site, progress=progress)


def _edges(picture: Picture, request: CameraRequest, progress: Progress) -> CameraFit:
    from napari_fisheye.calibration.fit.edges import fit_camera_to_edges

    return fit_camera_to_edges(picture, progress=progress)


METHODS: dict[str, Callable[[Picture, CameraRequest, Progress], CameraFit]] = {
    "stars": _stars,
    "chessboard": _chessboard,
    "sun": _sun,
    "edges": _edges,
}


def fit_picture(
    picture: Picture, request: CameraRequest, progress: Progress = ignore_progress
) -> Calibration:
    """Without a method, each is tried in turn. The error is then that of the likeliest."""
    request.observation.check()
    if request.points:
        return to_calibration(_fit_to_point_file(request.points, picture), "points")
    if name := "chessboard" if request.chessboard else request.method:
        return to_calibration(METHODS[name](picture, request, progress), name)
    # A chessboard and the sun need several frames. Edges come last, as they are the least exact.
    several, is_starry = ["chessboard", "sun"] * (len(picture.stack) > 1), _is_starry(picture)
    errors = {}
    for name in ["stars", *several, "edges"] if is_starry else [*several, "stars", "edges"]:
        try:
            return to_calibration(METHODS[name](picture, request, progress), name)
        except (ValueError, MissingExtraError) as error:
            errors[name] = error
    likeliest = "stars" if is_starry else "edges"
    tried = ", ".join(errors)
    raise ValueError(f"nothing that it shows ({tried}) settles the camera: {errors[likeliest]}")


def fit_to_map_files(paths: Sequence[Path], shape: tuple[int, int] | None = None) -> CameraFit:
    """Fit to maps of azimuth and elevation. The camera is scaled to frames of `shape`."""
    from napari_fisheye.calibration.fit.maps import fit_camera_to_maps, read_maps

    fit = fit_camera_to_maps(*read_maps(paths))
    return replace(fit, camera=fit.camera.for_frame(shape)) if shape else fit


def _fit_to_point_file(path: Path, picture: Picture) -> CameraFit:
    """Fit to a table of points. The picture gives the frame and the circle."""
    from napari_fisheye.calibration.detect.search import detect_circle
    from napari_fisheye.calibration.fit.points import fit_camera
    from napari_fisheye.calibration.formats.point_table import read_points

    try:
        pixels, lonlat = read_points(path)
    except (ValueError, OSError) as error:
        raise FileError(describe_error(error)) from None
    circle = detect_circle(picture.stack.read(0), picture.stack.rgb)
    initial = Camera.from_circle(picture.frame_shape, center=circle.center, radius=circle.radius)
    return fit_camera(pixels, lonlat, initial)


def fit_to_traces(
    frame: np.ndarray, traces: Sequence[tuple[Floats, bool]], initial: Camera, alone: bool
) -> CameraFit:
    """Fit to rough traces along straight edges. Each comes with whether its edge is upright.

    Unless they are to be used `alone`, they add to the edges that are found unaided.
    """
    from napari_fisheye.calibration.detect.edge import snap_to_edge
    from napari_fisheye.calibration.fit.edges import fit_camera_to_edges
    from napari_fisheye.calibration.fit.lines import fit_camera_to_lines

    lines, vertical, warnings = [], [], []
    for trace, is_upright in traces:
        try:
            lines.append(snap_to_edge(frame, trace))
            vertical += [len(lines) - 1] * is_upright
        except ValueError as error:
            warnings.append(
                f"the trace from x {trace[0, 1]:.0f}, y {trace[0, 0]:.0f} is left out: {error}"
            )
    try:
        if alone:
            fit = fit_camera_to_lines(lines, initial, vertical=vertical)
        else:
            fit = fit_camera_to_edges(frame, initial, lines=lines, vertical=vertical)
    except ValueError as error:
        raise ValueError("; ".join([str(error), *warnings])) from None
    return replace(fit, warnings=(*fit.warnings, *warnings))


def to_calibration(fit: CameraFit, method: str) -> Calibration:
    return Calibration(fit.camera, fit.origin, notes=fit.notes, method=method, fit=fit)


def _is_starry(picture: Picture) -> bool:
    from napari_fisheye.calibration.sky.peaks import looks_starry

    return looks_starry(picture.stack.read(len(picture.stack) // 2))
