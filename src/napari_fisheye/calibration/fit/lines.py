"""Fitting a camera to edges that are straight in the world."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.calibration.detect.edge import snap_to_edge
from napari_fisheye.calibration.fit.level import get_pose, level_view
from napari_fisheye.calibration.fit.manhattan import error_bounds, search
from napari_fisheye.calibration.fit.manhattan import lens as lenses
from napari_fisheye.calibration.fit.manhattan.lens import ZernikeLens
from napari_fisheye.calibration.fit.manhattan.scene import ON_NONE
from napari_fisheye.calibration.fit.manhattan.search import LensScene
from napari_fisheye.calibration.fit.manhattan.segments import Segments, cross, normalize
from napari_fisheye.calibration.fit.result import CameraFit
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools
from napari_fisheye.geometry.zenith import Zenith

__all__ = ["MAX_LINES", "fit_camera_to_lines", "snap_to_edge"]

MAX_LINES = 200
ROUGH = 3.5
"""Above this many degrees of uncertainty, better edges would help. Good ones give about 2."""

FEWEST_LINES = 3
_USELESS = 20.0  # degrees of uncertainty
_USUAL_BOW = 0.5  # in standard errors
_REWEIGHINGS, _CROOKEDNESS = 5, (0.02, 2.5)  # the range, against that of usual edges
_GROUPED = 27.0  # the score that directions must add, since a few edges suit some by chance
_CROOKED = 5.0  # standard errors of bow, beyond which an edge has almost no weight
_ROUGHEST = 0.005  # of the radius; a trace that scatters more follows no edge
_UNSETTLED = 0.75  # a parameter that keeps this share of its prior's spread is held
_LEANING = math.radians(3)  # by so much an upright edge may miss the vertical
_LEVEL = 5.0  # degrees; a vertical that is less certain than this is not used
_WIDEST_TURN = 45.0  # degrees
_ONE_WAY = "The upright edges level the horizon in one direction only. Mark two, far apart."
_ADVICE = "trace long edges that lie far from the centre, on several sides of it"


def fit_camera_to_lines(
    lines: Iterable[ArrayLike], initial: Camera, *, vertical: Iterable[int] = ()
) -> CameraFit:
    """Find a camera's centre, field and lens shape from edges that are straight in the world.

    Edges that are parallel or at right angles to each other are noticed, and make the fit better.

    Parameters
    ----------
    lines : list of (N, 2) arrays of float, pixels
        For each edge, the rows and columns of three or more points on it, as `snap_to_edge` gives
        them. There may be from 3 to 200 edges. Ten or more long ones work well.
    initial : Camera
        The first guess, best made from the detected circle. It gives the image circle, the mirror,
        the heading, and whatever the edges cannot settle.
    vertical : list of int, optional
        The indices of the edges that are upright in the world. Two or more level the horizon.
        Without them, the camera keeps the orientation of `initial`.

    Returns
    -------
    CameraFit
        Its `residuals` and `used` have one value for each point, edge after edge. A residual is
        the angle in degrees from a point to the straight line of its edge. Directions are less
        exact than that; `origin.uncertainty` says by how much, and `notes` what was held.

    Raises
    ------
    ValueError
        If the edges are too few, too short, all through the centre, or not straight under any
        fisheye lens. The message says what would help.
    TypeError
        If `initial` is not a `Camera`, or `lines` or `vertical` hold something else than numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera
    >>> truth = Camera.from_circle((800, 800), fov=200)
    >>> lat = np.linspace(-60, 60, 30)
    >>> posts = [np.column_stack(truth.to_pixel(lon, lat)) for lon in (-70, -40, 30, 60)]
    >>> fit = fit_camera_to_lines(posts, Camera.from_circle((800, 800)))
    >>> round(fit.camera.fov)
    200
    """
    if not isinstance(initial, Camera):
        raise TypeError(f"initial must be a Camera, got {type(initial).__name__}")
    points = check_lines(lines, initial)
    if len(points) < FEWEST_LINES:
        raise ValueError(
            f"lines must have {FEWEST_LINES} or more edges, got {len(points)}; {_ADVICE}"
        )
    marked = check_vertical(vertical, len(points))
    with np.errstate(all="ignore"):
        estimate = error_bounds.choose_likeliest(_search(points, initial, marked))
        best, kept = estimate.scene, find_straight(estimate.scene)
        is_rough = np.median(best.segments.noise) > _ROUGHEST * best.lens.radius
        if is_rough or kept.sum() < max(FEWEST_LINES, len(kept) / 2) or not best.lens.is_real:
            raise _refuse(best, "no fisheye lens makes them straight")
        uncertainty = error_bounds.bound_lens(estimate, best.lens.camera(initial))
        if not uncertainty < _USELESS:
            raise _refuse(best, "they are too short, too rough or too few")
        best, held = _hold_unsettled(best, initial)

    warnings = []
    if not kept.all():
        warnings.append(f"These edges are not straight, and were left out: {list_numbers(~kept)}.")
    upright = _select_parallel(best, marked & kept)
    if (leaning := marked & kept & ~upright).any():
        if upright.sum() < 3:
            raise ValueError(
                f"the edges in vertical ({list_numbers(marked)}) are not parallel to each other; "
                "mark only those that are upright"
            )
        warnings.append(f"These edges are not upright like the others: {list_numbers(leaning)}.")
    unturned = best.lens.camera(initial)
    camera, lean, remarks = level_by_upright_edges(unturned, best, upright)
    if marked.any() and camera is unturned:
        warnings += remarks or ["No upright edge is left, so the horizon was not levelled."]
        remarks = []
    uncertainty = math.hypot(uncertainty, lean or 0)
    if uncertainty > ROUGH:
        warnings.append(f"The edges settle the lens only roughly; {_ADVICE}.")
    return CameraFit.from_matches(
        camera,
        np.concatenate(points),
        np.concatenate([straighten(line, camera) for line in points]),
        np.repeat(kept, [len(line) for line in points]),
        f"{kept.sum()} straight edges",
        uncertainty=uncertainty,
        assumed=("up", "north") if lean is None else ("north",),
        notes=[_describe_grouping(best), *held, *remarks],
        warnings=warnings,
    )


def check_lines(lines: Iterable[ArrayLike], initial: Camera) -> list[Floats]:
    try:
        points = [np.asarray(line, dtype=float) for line in lines]
    except (TypeError, ValueError):
        raise TypeError("lines must be a list of (N, 2) arrays of rows and columns") from None
    for index, line in enumerate(points):
        if line.ndim != 2 or line.shape[1] != 2:
            raise ValueError(f"lines[{index}] must have shape (N, 2), got {line.shape}")
        if not (np.abs(line / initial.shape - 0.5) <= 1).all():
            raise ValueError(
                f"lines[{index}] must hold finite rows and columns on the frame of shape "
                f"{initial.shape}, got values from {line.min():g} to {line.max():g}"
            )
        if (count := len(np.unique(line, axis=0))) < 3:
            raise ValueError(
                f"lines[{index}] must have 3 or more different points to show how it curves, "
                f"got {count}; snap_to_edge gives many points from two clicks"
            )
    if len(points) > MAX_LINES:
        raise ValueError(f"lines has {len(points)} edges; the limit is {MAX_LINES}")
    return points


def check_vertical(vertical: Iterable[int], count: int) -> Bools:
    indices = list(vertical) if np.iterable(vertical) else [None]
    if not all(isinstance(index, Integral) and not isinstance(index, bool) for index in indices):
        raise TypeError(f"vertical must be a list of indices into lines, got {vertical!r}")
    if not set(indices) <= set(range(count)):
        raise ValueError(f"vertical must hold indices from 0 to {count - 1}, got {indices}")
    return np.isin(np.arange(count), np.array(indices, int))


def list_numbers(chosen: Bools) -> str:
    return ", ".join(map(str, np.flatnonzero(chosen)))


def find_straight(scene: LensScene) -> Bools:
    return scene.circles.bows < _CROOKED * scene.segments.noise


def straighten(line: Floats, camera: Camera) -> Floats:
    """The (N, 3) rays of an edge's points, moved into the plane that is nearest to them."""
    rays = np.array(camera.rays(*line.T))
    normal = np.linalg.eigh(rays @ rays.T)[1][:, :1]
    return normalize(rays - normal * (normal.T @ rays)).T


def level_by_upright_edges(
    camera: Camera, scene: LensScene, marked: Bools
) -> tuple[Camera, float | None, list[str]]:
    """The scene's camera, turned so that the `marked` segments stand upright.

    Also gives the uncertainty of up in degrees, or None if it is not settled, and remarks.
    """
    if not marked.any():
        return camera, None, []
    upright = _select_parallel(scene, marked)
    if upright.sum() < min(marked.sum(), 3):
        remark = "The upright edges are not parallel, so the horizon was not levelled."
        return camera, None, [remark]
    pose, normals = get_pose(camera), scene.circles.normals[:, upright]
    directions, lean, remarks = scene.directions[0], None, []
    is_shared = directions.any(axis=1) & (np.abs(directions @ normals) < _LEANING).all(axis=1)
    if is_shared.any():
        # An edge straight ahead runs along two directions at once, so the smaller turn is taken.
        number = int(np.argmax(is_shared * (1 + np.abs(directions @ pose[2]))))
        up, covariance = directions[number], error_bounds.estimate_covariance(scene)
        lean = error_bounds.bound_direction(scene, covariance, number)
    if lean is None or lean > _LEVEL:
        normal = np.linalg.svd(normals)[0][:, 0]
        up, lean = pose[2] - normal * (normal @ pose[2]), None
        remarks = [_ONE_WAY]
    # An edge does not say which of its ends is the top, so only a small turn is safe.
    zenith = Zenith.from_ray(pose @ up * math.copysign(1, pose[2] @ up), 0, "upright edges")
    if zenith.tilt > _WIDEST_TURN or not up.any():
        remark = (
            f"The upright edges lean by {zenith.tilt:.0f}°, so their top is not known, and the "
            "horizon was not levelled. Give the first guess its mount, or a rough pitch and roll."
        )
        return camera, None, [remark]
    return level_view(camera, zenith), lean, remarks


def _search(points: list[Floats], initial: Camera, marked: Bools) -> list[LensScene]:
    """The minima with directions or, if chance would explain those, the one without."""
    lens = ZernikeLens.from_camera(initial, lenses.measure_size(initial))
    center = lenses.Center(initial.center, lenses.ON_RIM, 1)
    prior = lenses.make_prior(lens, [center], may_be_exact=lenses.is_measured(initial))
    start = LensScene(Segments.from_traces(points, initial).share_out(lens.unproject), lens, prior)
    plain = search.straighten_edges(start)
    for _ in range(_REWEIGHINGS):  # edges that come out straighter than usual count for more
        bows = np.median(plain.circles.bows / start.segments.noise)
        crooked = float(np.clip(bows / _USUAL_BOW, *_CROOKEDNESS))
        noise = Segments.from_traces(points, initial, crooked).noise
        plain = replace(plain, segments=replace(start.segments, noise=noise)).converge()
    rivals = search.search_lens([replace(start, segments=plain.segments), plain])
    if rivals[0].score + len(points) * math.log(ON_NONE) < plain.score + _GROUPED:
        rivals = [plain]
    return [_add_vertical(rival, marked) for rival in rivals]


def _add_vertical(scene: LensScene, marked: Bools) -> LensScene:
    """The scene with a direction for the upright edges, unless it has one."""
    normals = scene.circles.normals[:, _select_parallel(scene, marked & find_straight(scene))]
    is_shared = (np.abs(scene.directions[0] @ normals) < _LEANING).all(axis=1)
    if normals.shape[1] < 2 or is_shared.any():
        return scene
    up = np.linalg.svd(normals)[0][None, None, :, 2]
    return replace(scene, directions=np.hstack([scene.directions, up])).refine(1, 0).converge()


def _select_parallel(scene: LensScene, marked: Bools) -> Bools:
    """The most of the `marked` segments that share one direction, to within a few degrees."""
    normals = scene.circles.normals[:, marked]
    shared = cross(normals[:, :, None], normals[:, None]).reshape(3, -1)
    shared = normalize(shared[:, np.linalg.norm(shared, axis=0) > 1e-6])
    if marked.sum() < 3 or not shared.size:
        return marked
    misses = np.abs(shared.T @ scene.circles.normals) / (_LEANING + 3 * scene.circles.turns)
    return marked & (misses[np.argmin(np.minimum(misses, 1)[:, marked].sum(axis=1))] < 1)


def _hold_unsettled(scene: LensScene, initial: Camera) -> tuple[LensScene, list[str]]:
    """Hold at the first guess those parameters that the edges hardly constrain or move."""
    assert scene.prior is not None
    guess, notes = ZernikeLens.from_camera(initial, scene.lens.radius), []
    before, after = (np.linalg.norm(m.root, axis=1) for m in (scene.beliefs[0], scene.linearized))
    moves = np.abs(scene.lens.numbers - guess.numbers)
    for name, places, judged in (
        ("the centre", lenses.CENTER, lenses.CENTER),
        ("the lens's shape", lenses.SHAPE, lenses.SHAPE[:1]),
    ):
        if np.all((after[judged] > _UNSETTLED * before[judged]) & (moves[judged] < before[judged])):
            lens = scene.lens.with_numbers(places, guess.numbers[places])
            scene = replace(scene, lens=lens, held=(*scene.held, *places))
            notes.append(f"The edges do not settle {name}, so the first guess is kept.")
    return scene.refine(0.5, 0).converge() if notes else scene, notes


def _describe_grouping(scene: LensScene) -> str:
    counts = scene.is_along.sum(axis=1)
    if not counts.any():
        return "No parallel edges were found, so only straightness was used."
    square = " or at right angles" if np.count_nonzero(counts) > 1 else ""
    return f"The fit takes {counts.sum()} edges to be parallel{square}."


def _refuse(scene: LensScene, cause: str) -> ValueError:
    if np.abs(scene.circles.normals[1]).max() < 0.2:
        cause = "they all point at the centre, and such edges are straight under any lens"
    return ValueError(
        f"the edges do not settle the lens: {cause}; {_ADVICE}, and give each straight edge "
        "a line of its own"
    )
