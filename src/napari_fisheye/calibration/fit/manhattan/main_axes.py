"""The three main axes of what one frame shows, when the directions of its pixels are known."""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye.calibration.detect import arcs
from napari_fisheye.calibration.fit.manhattan import error_bounds, likelihood
from napari_fisheye.calibration.fit.manhattan.axes import (
    add_turned_pairs,
    refine_axes,
    search_main_axes,
)
from napari_fisheye.calibration.fit.manhattan.segments import Segments, join_collinear
from napari_fisheye.geometry import Camera, sphere
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import View

SEEN = 15.0
"""The `support` of an axis that has edges of its own."""

_SPHERE_SIDE = 1600  # the working size for more than one lens
_MOST_ARCS, _MOST_LINES, _SEARCHED, _TRIES = 2000, 900, 300, 2000
_SLACKS = (2.0, 1.0, 0.5, 0.25, 0.0)  # degrees by which the view's directions may be off
_ALONG_RIM = math.cos(math.radians(6))  # of the angle between a lens's axis and an edge's normal
_SHORTEST = math.radians(0.7)
_LONG = math.radians(8)  # leaves and ripples give shorter arcs, which often run alike
_CONVINCING = 40.0  # the score that the long arcs of a forest or a landscape stay below
_LEAST_EXPLAINED = 0.4  # the share of the long arcs that must run along an axis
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
        return np.column_stack(sphere.rays_from_lonlat(*view.to_lonlat(*pixels.T)))

    side = arcs.WORKING_SIDE if isinstance(view, Camera) else _SPHERE_SIDE
    found = arcs.find_arcs(frame, _MOST_ARCS, side)
    pieces = Segments.from_arcs(found)
    circles = pieces.fit_circles(unproject)
    # Near the poles of a panorama, specks are drawn out into arcs.
    is_usable = pieces.spans(circles) > _SHORTEST
    for lens in (chart for chart in view.charts if isinstance(chart, Camera)):
        is_usable &= np.abs(lens.rotation[:, 1] @ circles.normals) < _ALONG_RIM
    if is_usable.sum() < 3:
        return None
    lines = join_collinear(pieces.select(is_usable), unproject, found.step).longest(_MOST_LINES)

    few, slack = lines.longest(_SEARCHED), math.radians(1)
    circles = few.fit_circles(unproject)
    straight = likelihood.judge_bows(few, circles, slack)[1]
    axes = search_main_axes(circles, straight, slack, _TRIES)[None]
    circles, trials = lines.fit_circles(unproject), []
    spans = lines.spans(circles)
    for slack in np.radians(_SLACKS).tolist():
        axes = add_turned_pairs(lines, circles, axes[0], slack)[None]
        axes = refine_axes(lines, circles, axes, slack)
        trials.append((likelihood.assign(lines, circles, axes, slack), axes, slack))
    is_long = spans > _LONG
    best, axes, slack = max(trials, key=lambda trial: trial[0].alignment[is_long].sum())
    explained = (best.on_axis * spans)[is_long].sum() / spans[is_long].sum()
    if not (best.alignment[is_long].sum() > _CONVINCING and explained > _LEAST_EXPLAINED):
        return None
    support = np.bincount(best.axes, best.alignment * is_long * (best.on_axis > 0.5), 3)[:3]
    spreads = [error_bounds.bound_axis(lines, circles, axes, axis, slack) for axis in axes[0, :3]]
    errors = np.hypot(spreads, _SLACK_FACTOR * math.degrees(slack))
    return MainAxes(axes[0, :3], support.astype(float), errors, math.degrees(slack))
