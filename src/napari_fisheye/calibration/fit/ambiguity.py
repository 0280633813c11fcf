"""The best camera for points of known direction, and how ambiguous it is.

Points along one arc suit several cameras, a mirrored one among them. So the best fit is compared
with the best one of the other mirroring, and with the best ones of other radial laws.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_fisheye.calibration.fit import solver
from napari_fisheye.calibration.fit.first_guess import count_majority, guess_cameras, sum_trimmed
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.calibration.fit.solver import INLIER_THRESHOLD, Solution
from napari_fisheye.geometry import Camera, Lens
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools

_POINTS_NEEDED = {"k1": 8, "aspect": 8, "k2": 12, "k3": 30, "skew": 30, "tangential": 30}
_FEW = 40
LEAST_NOISE = 0.3  # pixels
_SQUARE = 2e-4  # pixels whose sides differ by less than this share are square
_USUAL_BEND = 1 / 24  # how far real lenses are from the ideal law that they are sold as

# All in degrees.
_HIDDEN_BY_LAW = 0.2  # a miss that the true law of the lens might remove
_USUAL_CENTER_ERROR = 2.0
_USUAL_LAW_ERROR = 3.0


@dataclass(frozen=True)
class Correspondences:
    pixels: Floats
    rays: Floats
    initial: Camera

    @cached_property
    def errors(self) -> solver.Errors:
        return solver.make_reprojection_errors(self.pixels, self.rays)

    @cached_property
    def has_ideal_lens(self) -> bool:
        return not self.initial.lens.parameters and self.initial.lens == Lens(
            self.initial.projection
        )

    @cached_property
    def options(self) -> list[str]:
        """What may be fitted beyond centre, scale and orientation."""
        names = [name for name, needed in _POINTS_NEEDED.items() if len(self.pixels) >= needed]
        return names if self.has_ideal_lens else []

    def rough(self, free: tuple[str, ...], mirror: bool) -> Solution:
        initial = replace(self.initial, mirror=mirror)
        some = slice(None, None, max(1, len(self.pixels) // 200))
        guesses = guess_cameras(self.pixels[some], self.rays[some], initial, "center" not in free)
        found = [
            solver.solve(self.errors, guess, free, robust=INLIER_THRESHOLD) for guess in guesses
        ]
        return min(found, key=lambda solution: sum_trimmed(solution.distances))

    def simplest(self, rough: Solution, used: Bools) -> Solution:
        def is_sound(solution: Solution) -> bool:
            reach = self.reach(solution)
            folds = math.degrees(solution.model.lens.limit) < reach
            if abs(solution.model.change("aspect")[0]) < _SQUARE and "aspect" in solution.free:
                return False
            return not folds and solution.uncertainty(self.rim(solution), 0) < _USUAL_LAW_ERROR

        return solver.select_model(
            self.errors, rough.model, rough.free, self.options, used=used, accept=is_sound
        )

    def reach(self, solution: Solution) -> float:
        return float(degrees_between(self.rays[solution.used], solution.model.rotation[:, 1]).max())

    def rim(self, solution: Solution) -> float:
        """How many degrees off axis the camera should be right."""
        return max(min(math.degrees(self.initial.reach), 90), self.reach(solution))


@dataclass(frozen=True)
class PointFit:
    """The best fit for some free parameters, and the best of the other mirroring."""

    points: Correspondences
    best: Solution
    mirrored: Solution

    @cached_property
    def reach(self) -> float:
        return self.points.reach(self.best)

    @cached_property
    def rms(self) -> float:
        """In degrees."""
        points, used = self.points, self.best.used
        misses = degrees_between(self.best.model.unproject(points.pixels[used]), points.rays[used])
        return float(np.sqrt(np.mean(misses**2)))

    def is_matched_by(self, rival: Solution) -> bool:
        """Whether another solution suits the points about as well."""
        cost = float(np.sum(rival.distances[self.best.used] ** 2))
        noise = max(self.best.cost / self.best.spare, LEAST_NOISE**2)
        # Real errors are correlated, so the allowed rise of the cost grows with the degrees of
        # freedom, unlike in a chi-squared test.
        return cost < self.best.cost + noise * max(16, self.best.spare)

    @cached_property
    def other_laws(self) -> list[Model]:
        """Fits with another radial law that the points do not rule out."""
        best, points = self.best, self.points
        if "k1" in best.free or not points.has_ideal_lens:
            return []
        starts = (best.model.with_change("bend", bend) for bend in (-_USUAL_BEND, _USUAL_BEND))
        rivals = (solver.solve(points.errors, start, best.free, used=best.used) for start in starts)
        return [rival.model for rival in rivals if self.is_matched_by(rival)]

    @cached_property
    def uncertainty(self) -> float:
        """How many degrees the camera may be off at its worst place, if its law is right."""
        return self.best.uncertainty(self.points.rim(self.best), LEAST_NOISE)

    @property
    def settles_center(self) -> bool:
        shifts = [
            math.dist(rival.change("center"), self.best.model.change("center"))
            for rival in self.other_laws
        ]
        worst = max([self.best.deviation("center", LEAST_NOISE), *shifts])
        return math.degrees(worst) < _USUAL_CENTER_ERROR

    @property
    def settles_mirror(self) -> bool:
        miss = self.mirrored.rms * self.best.model.camera().steps[0]
        return miss > max(_HIDDEN_BY_LAW, 2 * self.rms) and not self.is_matched_by(self.mirrored)


def fit_both_mirrorings(
    points: Correspondences, free: tuple[str, ...], used: Bools | None = None
) -> PointFit:
    roughs = [points.rough(free, mirror) for mirror in (False, True)]
    if used is None:
        used = _reject_outliers(points, min(roughs, key=lambda r: sum_trimmed(r.distances)))
    return PointFit(
        points, *sorted((points.simplest(r, used) for r in roughs), key=lambda s: s.cost)
    )


def _reject_outliers(points: Correspondences, rough: Solution) -> Bools:
    count = len(points.pixels)
    free, used = (*rough.free, *points.options), np.ones(count, bool)
    rich = solver.solve(points.errors, rough.model, free, robust=INLIER_THRESHOLD)
    if count > _FEW:
        return rich.inliers()
    # Among few points an outlier has high leverage, so each suspect is left out in turn. Radial
    # terms can fit an outermost outlier exactly, so the rough fit, which has none, names suspects
    # too.
    suspects = np.unique(np.argsort([-rich.distances, -rough.distances])[:, :6])
    cost = solver.solve(points.errors, rich.model, free).cost
    while used.sum() > count_majority(count):
        trials = {
            suspect: solver.solve(
                points.errors, rough.model, free, used=used & (np.arange(count) != suspect)
            )
            for suspect in suspects[used[suspects]]
        }
        if not trials:
            break
        suspect, rest = min(trials.items(), key=lambda trial: trial[1].cost)
        is_better = solver.is_significant(cost, rest.cost, 2, rest.spare, count)
        if rest.distances[suspect] <= INLIER_THRESHOLD or not is_better:
            break
        used, cost = rest.used, rest.cost
    return used
