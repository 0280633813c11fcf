"""The last fit to the boards: which corners to trust, which terms to free, where the field ends."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_fisheye.calibration.detect.search import detect_circle
from napari_fisheye.calibration.fit import solver
from napari_fisheye.calibration.fit.boards.poses import Boards
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.calibration.fit.rim import extend_to_rim, find_rim_angle, trace_circle
from napari_fisheye.calibration.fit.solver import INLIER_THRESHOLD, Solution
from napari_fisheye.calibration.fit.uncertainty import estimate_uncertainty
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

_AXIS = np.array([0.0, 1.0, 0.0])
_ALWAYS = ("center", "scale", "k1")
_SURELY_NOT_SQUARE = 0.02
_LEAST_NOISE = 0.03  # pixels
_BENT_BOARD = 0.06  # degrees by which a board that is not quite flat moves its corners
_WILD_RIM = 2.0  # degrees


@dataclass(frozen=True, eq=False)
class BoardLens:
    """A solution, and what it is worth. All angles are in degrees."""

    boards: Boards
    solution: Solution
    edge: Floats
    """(N, 2) pixels along the edge of the picture: its image circle, or the frame's corners."""
    has_circle: bool

    @cached_property
    def used_views(self) -> Ints:
        return np.unique(self.boards.owners[self.solution.used])

    @cached_property
    def reach(self) -> float:
        """How far off axis the used corners go."""
        return float(self._off_axis(self.boards.pixels[self.solution.used]).max())

    @cached_property
    def rim(self) -> float:
        """How far off axis the field goes."""
        if self.has_circle:
            return max(find_rim_angle(self.solution.model, self.edge), self.reach)
        edge = float(self._off_axis(self.edge).max())
        # Beyond the boards, a polynomial may bend over toward a fold that the glass does not have.
        beyond = np.linspace(self.reach, max(edge, self.reach + 0.01), 200)
        growth = np.gradient(self.solution.model.lens.radius(np.radians(beyond)))
        return min(float(beyond[np.cumprod(growth >= 0.5 * growth[0]).sum() - 1]), 180)

    @cached_property
    def rms_degrees(self) -> float:
        model, used = self.solution.model, self.solution.used
        misses = degrees_between(model.unproject(self.boards.pixels), self.boards.points(model))
        return float(np.sqrt(np.mean(misses[used] ** 2)))

    @cached_property
    def standard_error(self) -> float:
        """The standard error of the worst direction in the front half of the field."""
        return self.solution.uncertainty(min(max(self.reach, 0.8 * self.rim), 90))

    @cached_property
    def uncertainty(self) -> float:
        boards = self.boards
        return estimate_uncertainty(
            boards.errors,
            self.solution,
            fov=2 * self.rim,
            noise=_LEAST_NOISE,
            unevenness=_BENT_BOARD,
            groups=boards.owners,
        )

    def _off_axis(self, pixels: Floats) -> Floats:
        return degrees_between(self.solution.model.unproject(pixels), _AXIS)


def fit_lens(boards: Boards, rough: Model, background: Floats) -> BoardLens:
    """Fit a Kannala-Brandt lens with the terms that the boards call for."""
    errors, groups = boards.errors, boards.owners
    start = boards.rough(rough).model
    rich = (*_ALWAYS, "aspect", "k2", "k3")
    used = _select_inliers(
        boards, solver.solve(errors, start, rich, robust=INLIER_THRESHOLD, groups=groups)
    )
    camera = start.camera()
    aspect = camera.focal[0] / camera.focal[1]
    may_be_square = abs(math.log(aspect)) < _SURELY_NOT_SQUARE
    if may_be_square:
        start = start.with_change("aspect", math.log(np.divide(*start.start.focal)))
    free = _ALWAYS if may_be_square else (*_ALWAYS, "aspect")
    plain = solver.solve(errors, start, free, used=used, groups=groups)
    lens = BoardLens(boards, plain, *_edge(background, boards.pixels[used], aspect))
    allowed = max(_WILD_RIM, 3 * plain.uncertainty(lens.rim))

    def is_sound(solution: Solution) -> bool:
        folds = math.degrees(solution.model.lens.limit) <= lens.reach
        return not folds and solution.uncertainty(lens.rim) < allowed

    options = ["aspect", "k2", "k3", "k4"]
    best = solver.select_model(
        errors, plain.model, free, options, used=used, groups=groups, accept=is_sound
    )
    # Other programs cannot hold these terms, and a slightly bent board fakes them.
    tilted = solver.solve(errors, best.model, (*best.free, "tangential"), used=used, groups=groups)
    is_called_for = tilted.cost < 0.5 * best.cost and best.rms > 0.1 and is_sound(tilted)
    best = tilted if is_called_for else best
    if lens.has_circle:
        best = extend_to_rim(errors, best, lens.edge, groups)
    return replace(lens, solution=best)


def _select_inliers(boards: Boards, robust: Solution) -> Bools:
    """The corners that are not far worse than most, in the views that are not."""
    misses = boards.by_view(robust.distances)
    inliers = robust.inliers()
    good = misses <= max(4 * float(np.median(misses)), 0.5 * INLIER_THRESHOLD)
    good &= boards.by_view(inliers.astype(float)) > 0.7
    return inliers & good[boards.owners] if good.any() else inliers


def _edge(background: Floats, corners: Floats, aspect: float) -> tuple[Floats, bool]:
    """Pixels along the image circle and True, or else the corners of the frame and False."""
    aspect = float(np.clip(aspect, 0.1, 10))
    circle = detect_circle(background, pixel_aspect=aspect)
    radii = np.array([circle.radius, circle.radius / aspect])
    rows, cols = np.ogrid[: background.shape[0], : background.shape[1]]
    outside = (
        np.hypot((rows - circle.center[0]) / radii[0], (cols - circle.center[1]) / radii[1]) > 1
    )
    is_dark = outside.mean() > 0.002 and background[outside].mean() < 0.3 * background.mean()
    holds_the_board = np.hypot(*((corners - circle.center) / radii).T).max() < 1
    if holds_the_board and (circle.confident or is_dark):
        return trace_circle(circle, aspect), True
    height, width = background.shape
    return np.array([[0, 0], [0, width], [height, 0], [height, width]]) - 0.5, False
