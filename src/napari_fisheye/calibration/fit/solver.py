"""The one solver: least squares over a camera's named parameters, for any kind of evidence.

Evidence is a function from a `Model` to its errors in pixels: an (N,) or (N, 2) array with one
row for each point. `make_reprojection_errors` makes that function for pixels whose directions are
known. The names of the parameters are listed in `model.py`. A parameter that is not named is held.

>>> from napari_fisheye import Camera
>>> from napari_fisheye.calibration.fit.model import BASIC
>>> truth = Camera.from_circle((400, 400), radius=190, projection="equisolid", roll=5)
>>> pixels = np.random.default_rng(0).uniform(80, 320, (50, 2))
>>> errors = make_reprojection_errors(pixels, np.column_stack(truth.rays(*pixels.T)))
>>> rough = solve(errors, Model(Camera.from_circle((400, 400))), BASIC, robust=2.0)
>>> best = select_model(errors, rough.model, BASIC, ["k1", "k2", "aspect"], used=rough.inliers())
>>> "k1" in best.free, "aspect" in best.free, best.uncertainty(80) < 0.5
(True, False, True)
>>> round(best.model.camera(fov=180).roll, 3)
5.0

`CameraFit.from_matches` then makes the result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_array
from scipy.special import fdtri

from napari_fisheye.calibration.fit.model import Model, locate_parameters
from napari_fisheye.calibration.fit.uncertainty import bound_error, vary_camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

Errors = Callable[[Model], Floats]
_Function = Callable[[Floats], Floats]

INLIER_THRESHOLD = 1.0
"""A point that misses by fewer pixels is never an outlier, and counts in full in a robust fit."""

_BY_CHANCE = 0.002  # the significance level for dropping a point or adding a term
_WORTHWHILE = 0.02  # the share of the cost that a term must remove, however many points there are
_NEGLIGIBLE = 0.01  # pixels
_FAR_OFF = 1e6  # pixels
_STEP = 1e-7
_NINE_IN_TEN = 1.8  # standard errors: 1.64 for an error along a line, and more for a whole field


def make_reprojection_errors(pixels: Floats, rays: Floats) -> Errors:
    """The evidence of (N, 2) rows and columns that show (N, 3) world rays."""
    return lambda model: model.project(rays) - pixels


@dataclass(frozen=True, eq=False)
class Solution:
    """The best model, and how well the evidence holds it."""

    model: Model
    free: tuple[str, ...]
    errors: Floats
    """The errors of all points, also of those that were not used."""
    used: Bools
    cost: float
    """The sum of the used errors' squares, or of their robust losses."""
    jacobian: Floats

    @cached_property
    def distances(self) -> Floats:
        """The size of each point's error, in pixels."""
        return np.linalg.norm(self.errors.reshape(len(self.errors), -1), axis=1)

    @property
    def rms(self) -> float:
        """The root mean square of the used points' distances, in pixels."""
        return float(np.sqrt(np.mean(self.distances[self.used] ** 2)))

    @property
    def spare(self) -> int:
        """How many more measurements there are than unknowns."""
        return self.jacobian.shape[0] - self.jacobian.shape[1]

    def inliers(self) -> Bools:
        """Which points are not far worse than most. Best after a robust solve of many points."""
        return self.distances <= max(
            4 * float(np.median(self.distances[self.used])), INLIER_THRESHOLD
        )

    def uncertainty(self, reach: float, noise: float = 0.1) -> float:
        """The standard error, in degrees, of the worst direction within `reach` degrees off axis.

        It is very large where the evidence does not settle the free parameters. Each measurement
        is taken to be as uncertain as the errors show, and by at least `noise` pixels. Directions
        off the frame do not count. Held parameters are taken to be right.
        """
        directions = vary_camera(self.model, self.free, 2 * reach)
        count = len(locate_parameters(self.free))
        return bound_error(directions, self.covariance(noise)[:count, :count]) / _NINE_IN_TEN

    def deviation(self, name: str, noise: float = 0.1) -> float:
        """The standard error of one free parameter, in the units of `Model.changes`."""
        rows = [locate_parameters(self.free).index(place) for place in locate_parameters([name])]
        return math.sqrt(np.diag(self.covariance(noise))[rows].sum())

    def covariance(self, noise: float = 0.1) -> Floats:
        """That of the free parameters and then of `Model.extra`, for at least `noise` pixels."""
        normal = self.jacobian.T @ self.jacobian
        sizes = np.sqrt(np.diag(normal)) + 1e-9
        values, vectors = np.linalg.eigh(normal / np.outer(sizes, sizes))
        noise = max(noise, math.sqrt(self.cost / max(self.spare, 1)))
        spread = noise * vectors / np.sqrt(np.maximum(values, 1e-18)) / sizes[:, None]
        return spread @ spread.T


def solve(
    errors: Errors,
    start: Model,
    free: Sequence[str],
    *,
    used: Bools | None = None,
    robust: float | None = None,
    groups: Ints | None = None,
    steps: int = 60,
) -> Solution:
    """Change the `free` parameters and `start.extra` until the errors are smallest.

    Parameters
    ----------
    errors : callable
        From a model to its (N,) or (N, 2) errors in pixels. It may read `model.extra`.
    start : Model
        The first guess. The solver finds the nearest minimum only.
    free : sequence of str
        The names of the parameters that may change.
    used : (N,) array of bool, optional
        The points that count. By default, all do.
    robust : float, pixels, optional
        Errors beyond this size count by their length, not by their square.
    groups : (N,) array of int, optional
        For speed, where `start.extra` is 2-D and point i depends only on its row `groups[i]`.
    steps : int
        The most steps to try.
    """
    chosen = locate_parameters(free)
    first = np.concatenate([start.changes[chosen], start.extra.ravel()])
    with np.errstate(all="ignore"):
        template = errors(start)
    kept = np.ones(len(template), bool) if used is None else used.copy()

    def moved(step: Floats) -> Model:
        numbers, changes = first + step, start.changes.copy()
        changes[chosen] = numbers[: len(chosen)]
        return Model(start.start, numbers[len(chosen) :].reshape(start.extra.shape), changes)

    def all_errors(step: Floats) -> Floats:
        try:
            found = errors(moved(step))
        except (ValueError, np.linalg.LinAlgError):  # the step went to a lens that cannot exist
            return np.full(template.shape, _FAR_OFF)
        return np.fmax(np.fmin(found, _FAR_OFF), -_FAR_OFF)

    def flat(step: Floats) -> Floats:
        return all_errors(step)[kept].ravel()

    def jacobian(step: Floats) -> Floats:
        here = flat(step)
        rows, slopes = np.arange(len(here)), np.zeros((len(here), len(step)))
        columns: list[int | Ints] = list(range(len(step) if groups is None else len(chosen)))
        if groups is not None:
            width, owners = start.extra.shape[1], np.repeat(groups[kept], template[0].size)
            columns += [len(chosen) + owners * width + index for index in range(width)]
        for column in columns:
            nudged = step.copy()
            nudged[column] += _STEP
            slopes[rows, column] = (flat(nudged) - here) / _STEP
        return slopes

    with np.errstate(all="ignore"):
        minimise = _minimum if groups is None else _minimum_of_many
        step, cost, slopes = minimise(flat, jacobian, len(first), robust, steps)
        found = all_errors(step)
    return Solution(moved(step), tuple(free), found, kept, cost, slopes)


def _minimum(
    errors: _Function, jacobian: _Function, count: int, robust: float | None, steps: int
) -> tuple[Floats, float, Floats]:
    """The best `count` unknowns, with the cost and the Jacobian there."""
    result = least_squares(
        errors,
        np.zeros(count),
        jacobian,
        loss="soft_l1" if robust else "linear",
        f_scale=robust or 1.0,
        ftol=1e-4 if robust else 1e-7,
        max_nfev=steps,
    )
    return result.x, 2 * result.cost, result.jac


def _minimum_of_many(
    errors: _Function, jacobian: _Function, count: int, robust: float | None, steps: int
) -> tuple[Floats, float, Floats]:
    """The same for hundreds of unknowns, whose tall Jacobian is slow to decompose.

    scipy is given a problem with the same cost, gradient and curvature, but only one row for each
    unknown. Its last row holds the whole error.
    """
    slopes = np.empty((0, count))

    def softening(found: Floats) -> Floats:
        return np.sqrt(1 + (found / robust) ** 2) if robust else np.ones_like(found)

    def length(found: Floats) -> float:
        return math.sqrt(np.sum(2 * found**2 / (1 + softening(found))))

    def short_jacobian(step: Floats) -> Floats:
        nonlocal slopes
        found = errors(step)
        weights = softening(found) ** -0.5
        slopes = jacobian(step) * weights[:, None]
        last = slopes.T @ (found * weights) / max(length(found), 1e-300)
        thin = csr_array(slopes)
        values, vectors = np.linalg.eigh((thin.T @ thin).toarray() - np.outer(last, last))
        return np.vstack([(vectors * np.sqrt(np.maximum(values, 0))).T, last])

    result = least_squares(
        lambda step: np.append(np.zeros(count), length(errors(step))),
        np.zeros(count),
        short_jacobian,
        ftol=1e-3 if robust else 1e-4,
        max_nfev=steps,
    )
    return result.x, 2 * result.cost, slopes


def select_model(
    errors: Errors,
    start: Model,
    free: Sequence[str],
    optional: Sequence[str | Sequence[str]],
    *,
    used: Bools | None = None,
    robust: float | None = None,
    groups: Ints | None = None,
    accept: Callable[[Solution], bool] = lambda solution: True,
) -> Solution:
    """Solve for `free`, and for those of `optional` that the evidence calls for.

    An option is a name, or several names that are freed together. Each round takes the option
    that lowers the errors most, if noise alone would seldom do as much and `accept` agrees.
    "k2" brings "k1" with it if that is an option, and so on. Options that are not free yet are
    held as they are in `start`. The other arguments are those of `solve`.
    """
    options = [(option,) if isinstance(option, str) else tuple(option) for option in optional]
    radial = sorted(name for name, *others in options if name[0] == "k" and not others)
    options = [
        tuple(radial[: radial.index(names[0]) + 1])
        if names[0] in radial and not names[1:]
        else names
        for names in options
    ]
    best = solve(errors, start, free, used=used, robust=robust, groups=groups)
    while True:
        trials = []
        for names in options:
            added = [name for name in names if name not in best.free]
            if not added or (spent := len(locate_parameters(added))) >= best.spare:
                continue
            richer = solve(
                errors, best.model, (*best.free, *added), used=used, robust=robust, groups=groups
            )
            gain = best.cost - richer.cost
            if (
                gain > max(_WORTHWHILE * best.cost, best.used.sum() * _NEGLIGIBLE**2)
                and is_significant(best.cost, richer.cost, spent, richer.spare)
                and accept(richer)
            ):
                trials.append((gain / spent, richer))
        if not trials:
            return best
        best = max(trials, key=lambda trial: trial[0])[1]


def is_significant(more: float, less: float, spent: int, spare: int, tries: int = 1) -> bool:
    """Whether `spent` more unknowns cut the cost from `more` to `less` by more than noise would.

    `spare` is that of the better solution, which is the best of `tries` that were compared.
    """
    if spare < 1:
        return False
    noise = max(less / spare, _NEGLIGIBLE**2)
    return bool((more - less) / spent > noise * fdtri(spent, spare, 1 - _BY_CHANCE / tries))
