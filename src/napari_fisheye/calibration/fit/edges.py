"""Fitting a camera to the straight edges that it finds in pictures by itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_fisheye._utils import arrays
from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.calibration.detect import arcs
from napari_fisheye.calibration.fit import lines as traced
from napari_fisheye.calibration.fit.boards.frames import BoardFrames
from napari_fisheye.calibration.fit.manhattan import error_bounds, search
from napari_fisheye.calibration.fit.manhattan.lens import OBLONG_PIXELS, guess_lens, measure_size
from napari_fisheye.calibration.fit.manhattan.main_axes import (
    BUILT_SCORE,
    score_corners,
)
from napari_fisheye.calibration.fit.manhattan.scene import Scene
from napari_fisheye.calibration.fit.manhattan.segments import Segments
from napari_fisheye.calibration.fit.manhattan.starts import Guesses, select_inside
from napari_fisheye.calibration.fit.result import CameraFit
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

__all__ = ["EdgeFit", "fit_camera_to_edges", "has_straight_edges"]

MOST_FRAMES = 12
_MOST_ARCS = 1500  # of one picture
_SAME_VIEW = 0.9  # the correlation of two frames' detail above which the second adds nothing
_MOST_USED, _FEWEST_USED = 900, 10  # of one picture
_SHORTEST = 0.02  # of the radius; shorter arcs are mostly noise
_USELESS = 10.0  # degrees of uncertainty; a plain guess is seldom much further off
_GLANCE_SIDE = 600  # pixels
_GLANCE_USED = 300
_ADVICE = "use pictures of rooms or buildings, several if you can, or trace long edges"


@dataclass(frozen=True, eq=False, kw_only=True)
class EdgeFit(CameraFit):
    """A `CameraFit`, with the edges that it rests on."""

    edges: tuple[Floats, ...]
    """For each edge that was used, the (N, 2) rows and columns of points along it."""
    edge_frames: Ints
    """The number of each edge's frame."""


def fit_camera_to_edges(
    image: Any,
    initial: Camera | None = None,
    *,
    lines: Iterable[ArrayLike] = (),
    vertical: Iterable[int] = (),
    progress: Progress = ignore_progress,
) -> EdgeFit:
    """Find a camera's centre, field and lens shape from the straight edges in its pictures.

    It needs a room or a building, with edges in several directions and on all sides.

    Parameters
    ----------
    image : array, path, result of `read`, or a list of these
        One or more pictures of one camera, all of one size. Pictures in different directions make
        the fit better. From more than 12 frames, as in a video, 12 are taken.
    initial : Camera, optional
        The first guess. It gives the image circle, the mirror and the orientation. By default it
        is the detected circle, looking forward. A calibrated lens counts as evidence.
    lines : list of (N, 2) arrays of float, pixels, optional
        Edges that were traced in the first frame, as for `fit_camera_to_lines`. They add to the
        edges that are found.
    vertical : list of int, optional
        The indices of those `lines` that are upright in the world. They level the horizon.
    progress : callable, optional
        It is called now and then with the finished share of the work, from 0 to 1.

    Returns
    -------
    EdgeFit
        It has all that the result of `fit_camera` has. ``edges`` holds the points of each edge
        that was used, and ``edge_frames`` the number of its frame.

    Raises
    ------
    ValueError
        If the pictures show too few straight edges to settle the lens, as those of a canopy, a sky
        or a landscape do, or if they hold two fisheyes.
    TypeError
        If `image` does not hold pictures, or `initial` is not a `Camera`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera
    >>> truth = Camera.from_circle((400, 400), fov=200, yaw=25, pitch=15)
    >>> lon, lat = np.radians(np.nan_to_num(truth.to_lonlat(*np.indices((400, 400)))))
    >>> rays = np.array([np.sin(lon), np.cos(lon), np.tan(lat)])
    >>> waves = np.tanh(6 * np.sin(7 * rays / abs(rays).max(axis=0) + 0.3))
    >>> room = waves.sum(axis=0) * (truth.solid_angle() > 0)  # a cube with striped walls
    >>> fit = fit_camera_to_edges(room, Camera.from_circle((400, 400)))
    >>> round(fit.camera.fov), fit.origin.assumed
    (200, ('up', 'north'))
    """
    if not isinstance(initial, Camera | None):
        raise TypeError(f"initial must be a Camera or None, got {type(initial).__name__}")
    frames = BoardFrames.of(image)
    first = frames.read(0)
    given = initial and initial.for_frame(frames.shape)
    guesses = Guesses.from_frame(first, given, frames.pixel_aspect)
    points = traced.check_lines(lines, guesses.initial)
    marked = traced.check_vertical(vertical, len(points))

    numbers: list[int] = []
    parts: list[Segments] = []
    for number, frame in _different_frames(frames, first):
        parts.append(Segments.from_arcs(arcs.find_arcs(frame, _MOST_ARCS), len(numbers)))
        numbers.append(number)
        progress(0.4 * (number + 1) / frames.count)
    found = Segments.concatenate(parts)
    try:
        fit = _fit(found, points, marked, guesses, np.array(numbers), progress)
        if wider := guesses.widen(fit.camera):
            fit = _fit(found, points, marked, wider, np.array(numbers), ignore_progress)
    except ValueError:
        if len(points) < traced.FEWEST_LINES:
            raise
        fit = _fit_traces_alone(points, guesses.initial, marked)
    progress(1.0)
    return fit


@np.errstate(all="ignore")
def has_straight_edges(frame: np.ndarray, camera: Camera) -> bool:
    """Tell at a glance whether `fit_camera_to_edges` is worth trying, for a guessed camera."""
    camera = camera.for_frame((frame.shape[0], frame.shape[1]))
    stride = max(min(camera.shape) // (2 * _GLANCE_SIDE), 1)
    found = arcs.find_arcs(frame[::stride, ::stride], _MOST_ARCS, _GLANCE_SIDE)
    found = found._replace(pixels=found.pixels * stride, step=found.step * stride)
    segments = select_inside(Segments.from_arcs(found), camera).longest(_GLANCE_USED)
    if len(segments) < _FEWEST_USED:
        return False
    lens = guess_lens(camera, measure_size(camera))
    start = Scene(segments.share_out(lens.unproject), lens)
    rough = replace(search.search_field(start)[0], segments=start.segments)
    return bool(score_corners(rough.refine(1, 0.5))[0] > BUILT_SCORE)


def _different_frames(frames: BoardFrames, first: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Frames spread over all, without those that repeat another, as a fixed camera's do."""
    seen: list[Floats] = []
    for number in arrays.pick_evenly(frames.count, MOST_FRAMES).tolist():
        frame = frames.read(number) if number else first
        if frames.count > 1:
            small = np.nan_to_num(arcs.make_working_copy(frame, 200))
            detail = np.clip(small - ndimage.gaussian_filter(small, 2), -0.03, 0.03).ravel()
            detail /= np.linalg.norm(detail) + 1e-9
            if any(detail @ other > _SAME_VIEW for other in seen):
                continue
            seen.append(detail)
        yield number, frame


@np.errstate(all="ignore")
def _fit(
    found: Segments,
    points: list[Floats],
    marked: Bools,
    guesses: Guesses,
    numbers: Ints,
    progress: Progress,
) -> EdgeFit:
    segments = guesses.select_inside(found.select(found.lengths > _SHORTEST * guesses.radius))
    segments = segments.longest(round(_MOST_USED / math.sqrt(len(numbers))))
    if points:
        segments = Segments.concatenate([segments, Segments.from_traces(points, guesses.initial)])
    too_few = ValueError(f"too few straight edges were found to settle the lens; {_ADVICE}")
    if len(segments) < _FEWEST_USED:
        raise too_few
    starts = guesses.make_starts(segments.share_out(guesses.lens.unproject))
    estimate = error_bounds.choose_likeliest(search.search_lens(starts, progress))
    best = estimate.scene
    if not score_corners(best).max() > BUILT_SCORE:
        raise too_few
    unsettled = ValueError(f"the straight edges that were found do not settle the lens; {_ADVICE}")
    if not best.lens.is_real:
        raise unsettled
    camera = guesses.make_camera(best.lens)
    uncertainty = error_bounds.bound_lens(estimate, camera)
    if not uncertainty < _USELESS:
        raise unsettled

    segments, warnings = best.segments, []
    is_aligned = best.is_along.any(axis=0)
    is_used = np.where(segments.is_traced, traced.find_straight(best), is_aligned)
    if (crooked := ~is_used[segments.is_traced]).any():
        listed = traced.list_numbers(crooked)
        warnings.append(f"These traced edges are not straight, and were left out: {listed}.")
    if abs(best.lens.numbers[2] - guesses.lens.numbers[2]) > OBLONG_PIXELS / 4:
        warnings.append("The pixels do not seem to be square, and edges measure that poorly.")
    if uncertainty > traced.ROUGH:
        warnings.append(f"The edges settle the lens only roughly; {_ADVICE}.")
    notes = [f"The fit takes {is_aligned.sum()} edges to be parallel or at right angles."]
    upright = np.zeros(len(segments), bool)
    upright[segments.is_traced] = marked & ~crooked
    camera, lean, remarks = traced.level_by_upright_edges(camera, best, upright)

    shown, used = segments.select(is_used | segments.is_traced), segments.select(is_used)
    count = len(np.unique(used.pictures))
    return EdgeFit.from_matches(
        camera,
        shown.pixels,
        np.concatenate([traced.straighten(path, camera) for path in shown.paths()]),
        is_used[is_used | segments.is_traced][shown.owners],
        f"{len(used)} straight edges" + (f" in {count} pictures" if count > 1 else ""),
        uncertainty=math.hypot(uncertainty, lean or 0),
        assumed=("up", "north") if lean is None else ("north",),
        notes=notes,
        warnings=warnings + remarks,
        edges=tuple(used.paths()),
        edge_frames=numbers[used.pictures],
    )


def _fit_traces_alone(points: list[Floats], initial: Camera, marked: Bools) -> EdgeFit:
    fit = traced.fit_camera_to_lines(points, initial, vertical=np.flatnonzero(marked))
    fit = replace(fit, notes=(*fit.notes, "Only the traced edges were used."))
    is_used = fit.used[np.cumsum([len(line) for line in points]) - 1]
    edges = tuple(line for line, used in zip(points, is_used, strict=True) if used)
    values = {field.name: getattr(fit, field.name) for field in fields(fit)}
    return EdgeFit(**values, edges=edges, edge_frames=np.zeros(len(edges), int))
