"""The three main axes of what one frame shows, when the directions of its pixels are known."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_fisheye.calibration.detect import arcs
from napari_fisheye.calibration.fit.manhattan import error_bounds
from napari_fisheye.calibration.fit.manhattan.directions import (
    add_other_directions,
    find_main_directions,
)
from napari_fisheye.calibration.fit.manhattan.lens import KnownLens
from napari_fisheye.calibration.fit.manhattan.scene import AnyLens, Scene
from napari_fisheye.calibration.fit.manhattan.segments import Segments
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.geometry import Camera, sphere
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import View

SEEN = 10.0
"""The `support` of an axis that has edges of its own."""
BUILT_SCORE = 18.0
"""What `score_corners` gives at least for something built. Forests and skies stay below 10."""

_SPHERE_SIDE = 1600  # the working size for more than one lens
_MOST_ARCS, _MOST_USED, _TRIES = 2000, 1000, 2000
_SLACKS = (2.0, 1.0, 0.5, 0.25, 0.0)  # degrees by which the view's directions may be off
_ALONG_RIM = math.cos(math.radians(6))  # of the angle between a lens's axis and an edge's normal
_SHORTEST = math.radians(0.7)
_LONG = math.radians(3)  # leaves and ripples give shorter arcs, which often run alike
_NEAR, _ACROSS = math.cos(math.radians(15)), math.cos(math.radians(35))
_SLACK_FACTOR = 1.5  # from the slack to the error that it may hide


class MainAxes(NamedTuple):
    """Three perpendicular directions along which edges run. Their order and signs mean nothing."""

    vectors: Floats
    """(3, 3), with a unit ray of the view's world in each row."""
    support: Floats
    """For each axis, the log likelihood ratio of the long edges along it. Compare with `SEEN`."""
    errors: Floats
    """For each axis, the degrees within which it is right, nine times in ten."""
    slack: float
    """The degrees by which the edges miss their axes. A wrong lens makes it 1 or more."""


@np.errstate(all="ignore")
def find_main_axes(frame: np.ndarray, view: View) -> MainAxes | None:
    """The axes of one frame of a camera, a rig or a panorama, or None if its edges show none."""

    def unproject(pixels: Floats) -> Floats:
        return np.array(sphere.rays_from_lonlat(*view.to_lonlat(*pixels.T)))

    side = arcs.WORKING_SIDE if isinstance(view, Camera) else _SPHERE_SIDE
    pieces = Segments.from_arcs(arcs.find_arcs(frame, _MOST_ARCS, side))
    circles = pieces.fit_circles(unproject)
    # Near the poles of a panorama, specks are drawn out into arcs.
    is_usable = pieces.spans(circles) > _SHORTEST
    for lens in (chart for chart in view.charts if isinstance(chart, Camera)):
        is_usable &= np.abs(lens.rotation[:, 1] @ circles.normals) < _ALONG_RIM
    if is_usable.sum() < 3:
        return None
    segments = pieces.select(is_usable).longest(_MOST_USED).share_out(unproject)
    scene, trials = find_main_directions(Scene(segments, KnownLens(unproject)), 1, _TRIES), []
    for slack in _SLACKS:
        scene = add_other_directions(replace(scene, slack=math.radians(slack))).converge()
        trials.append(scene)
    best = max(trials, key=lambda trial: _score_long(trial).sum())
    return _describe_axes(best) if score_corners(best)[0] > BUILT_SCORE else None


def _describe_axes(scene: Scene[KnownLens]) -> MainAxes:
    covariance = error_bounds.estimate_covariance(scene)
    found, slack = scene.directions[0, :3], math.degrees(scene.slack)
    errors = np.array([error_bounds.bound_direction(scene, covariance, n) for n in range(3)])
    # Where a corner is oblique, the surer directions count more for the perpendicular ones.
    left, _, right = np.linalg.svd(found / errors[:, None] ** 2)
    vectors = left @ right
    errors = np.hypot(np.hypot(errors, degrees_between(vectors, found)), _SLACK_FACTOR * slack)
    return MainAxes(vectors, scene.is_along[:3] @ _score_long(scene), errors, slack)


def score_corners(scene: Scene[AnyLens]) -> Floats:
    """For each picture, the score of those long aligned edges that have another running across.

    Built things have corners. Star trails, trunks, furrows and the layers of a far landscape may
    suit a direction too, but they only run side by side. Grass runs every way, so long edges that
    suit no direction count against.
    """
    scores, is_along = _score_long(scene), scene.is_along.any(axis=0)
    chosen = np.flatnonzero(scores * is_along)
    pictures = scene.segments.pictures[chosen]
    normals, middles = (v[:, chosen].astype(np.float32) for v in scene.circles[:2])
    meets = (middles.T @ middles > _NEAR) & (np.abs(normals.T @ normals) < _ACROSS)
    scores[chosen] *= (meets & (pictures[:, None] == pictures)).any(axis=1)
    scores[~is_along] = np.minimum(scores[~is_along], 0)
    return np.bincount(scene.segments.pictures, scores, len(scene.directions)).astype(float)


def _score_long(scene: Scene[AnyLens]) -> Floats:
    return scene.alignment * (scene.segments.spans(scene.circles) > _LONG)
