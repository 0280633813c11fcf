"""How far off a fitted camera may be: one bound for every kind of evidence.

`bound_error` leads from the covariance of any parameters to that bound. But a fit frees few terms,
so its own covariance says nothing of the terms that it held, or of a lens that no term describes.
In `estimate_uncertainty`, the true camera may differ from the fitted one in every term, in the
higher orders of its radial law, and by a smooth uneven distortion such as a dome makes. Each has a
prior of the size that real lenses show. The evidence narrows those priors where it lies, and
leaves them wide beyond it.

This is Bayesian linear regression with a term for model discrepancy (Kennedy and O'Hagan, 2001).

>>> from napari_fisheye import Camera
>>> from napari_fisheye.calibration.fit.model import BASIC
>>> from napari_fisheye.calibration.fit.solver import make_reprojection_errors, solve
>>> camera = Camera.from_circle((400, 400))
>>> pixels = np.random.default_rng(0).uniform(150, 250, (50, 2))  # only near the axis
>>> errors = make_reprojection_errors(pixels, np.column_stack(camera.rays(*pixels.T)))
>>> solution = solve(errors, Model(camera), BASIC)
>>> estimate_uncertainty(errors, solution, fov=50) < 0.2
True
>>> estimate_uncertainty(errors, solution, fov=180) > 2
True
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from napari_fisheye.calibration.fit.model import Model, locate_parameters
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

CONFIDENCE = 0.9
WIDEST = 90.0
"""The bound covers directions up to this many degrees off axis."""
DOUBTFUL = 2.0
"""Above this many degrees of uncertainty, a fit warns and says what would help."""

_Errors = Callable[[Model], Floats]
Directions = Callable[[Floats], Floats]
"""From a small change of P parameters to the (M, 3) unit rays of some fixed pixels or axes."""
MixturePrior = tuple[float, Floats]
"""The weight of a hypothesis, and the standard deviation that it gives each unknown."""

# How far real cameras are from a term that a fit held, in the units of `Model.changes`.
# A held tilt or spin is an assumption, which has no number.
_HELD = {"center": 0.015, "scale": 0.1, "aspect": 0.004, "skew": 0.001, "tangential": 0.001}
_HELD_BEND = 0.04
_FREE = 1.0  # so wide that only the evidence counts

# How the radial laws of real lenses depart from a plain one, in degrees, from the axis (0) to the
# rim (1). Powers of the angle would carry a small wave near the axis into a huge error at the rim.
# Some makers publish a square term. benchmarks/uncertainty.py checks these priors.
_RADIAL_SHAPES = (
    (Legendre.basis(5), 0.25),
    (Legendre.basis(7), 0.15),
    (Legendre.basis(9), 0.06),
    (Polynomial.basis(2), 3.0),
)
_NARROWEST_RIM = math.radians(60)  # a narrower field is taken for the middle of such a lens
_CALIBRATED = 0.1  # the share of the radial priors that is left for a calibrated lens

# Each prior is a scale mixture of Gaussians. The radial one has no wide part, since a bias of a few
# thousandths of a degree among hundreds of stars would select it.
_RADIAL_SIZES = {0.3: 0.3, 1.0: 0.7}
_UNEVEN_SIZES = {0.03: 0.01, 0.3: 0.3, 1.0: 0.45, 3.0: 0.2, 10.0: 0.04, 30.0: 0.003}
_USUAL_UNEVENNESS = 0.04  # degrees
_PATCHES = 24  # over which the uneven distortion varies

# A real lens may look plain within its evidence and still depart from its law near the rim, which
# no prior foresees.
_MARGIN = 1.4

_NOISE_SIZES = 1.2 ** np.arange(50)  # times the least noise
_MOST_CORRELATION = 0.9
_DRAWS = 1000
_STEP = 1e-6

_Turns = Callable[[Floats], Floats]
"""From (N, 3) unit rays in the camera's frame to the rotation vector that moves each."""


class Fitted(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def free(self) -> tuple[str, ...]: ...
    @property
    def used(self) -> Bools: ...


def bound_error(
    directions: Directions, covariance: Floats | None = None, *, samples: Floats | None = None
) -> float:
    """The degrees within which the worst of some directions is right, nine times in ten.

    Parameters
    ----------
    directions : callable
        From a (P,) change of the fitted parameters to (M, 3) unit rays. Only its slopes at zero
        count. For one camera, `vary_camera` makes it.
    covariance : (P, P) array
        That of the parameters, whose errors are taken to be Gaussian.
    samples : (N, P) array
        In place of `covariance`, some hundred equally likely errors of the parameters.

    Examples
    --------
    A ray that is turned about one axis, with a standard error of one degree:

    >>> turn = lambda change: np.array([[np.sin(change[0]), np.cos(change[0]), 0]])
    >>> round(bound_error(turn, np.radians([[1.0]]) ** 2), 1)
    1.6
    """
    if samples is None:
        if covariance is None or not np.isfinite(covariance).all():
            return 180.0
        # Parameters differ in size by many powers of ten, so their correlations are decomposed.
        sizes = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
        values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
        samples = _draw_normal(len(sizes)) * np.sqrt(np.maximum(values, 0)) @ vectors.T * sizes
    with np.errstate(all="ignore"):
        count = samples.shape[1]
        rays = directions(np.zeros(count))
        slopes = np.stack([directions(step) - rays for step in _STEP * np.eye(count)], -1) / _STEP
        worst = np.linalg.norm(slopes @ samples.T, axis=1).max(axis=0)
        bound = math.degrees(np.quantile(worst, CONFIDENCE))
    return bound if bound < 180 else 180.0


def vary_camera(model: Model, free: Sequence[str], fov: float = 2 * WIDEST) -> Directions:
    """The rays of pixels all over a field, as the `free` parameters change in this order.

    Further numbers of a change, such as those of `Model.extra`, are ignored.
    """
    places, pixels = locate_parameters(free), model.field_samples(fov / 2)

    def directions(change: Floats) -> Floats:
        changes = model.changes.copy()
        changes[places] += change[: len(places)]
        return replace(model, changes=changes).unproject(pixels)

    return directions


def _draw_normal(count: int) -> Floats:
    """The same standard normal draws each time, with no chance error in their covariance."""
    draws = np.random.default_rng(0).standard_normal((_DRAWS, count))
    return np.linalg.qr(draws)[0] * math.sqrt(_DRAWS)


def estimate_uncertainty(
    errors: _Errors,
    solution: Fitted,
    *,
    fov: float = 360.0,
    noise: float = 0.1,
    unevenness: float = _USUAL_UNEVENNESS,
    is_calibrated: bool = False,
    groups: Ints | None = None,
    rivals: Iterable[Model] = (),
) -> float:
    """The degrees within which the camera's worst direction is right, nine times in ten.

    Parameters
    ----------
    errors : callable
        The evidence, as for `solve`. It must see the camera through `Model.project` and
        `Model.unproject`. Points that share their errors, as along one edge, should follow each
        other.
    solution : solver.Solution
        Its fit. Wrong points must be marked as not `used`, since all others count in full.
    fov : float, degrees
        The camera's field. Directions beyond it, beyond 90 degrees or off the frame do not count.
    noise : float
        The least error of one measurement, in the unit of `errors`.
    unevenness : float, degrees
        The usual size of errors that vary smoothly over the picture, and so do not average away.
    is_calibrated : bool
        True if the fit held a radial law that was measured before.
    groups : (N,) array of int, optional
        As for `solve`.
    rivals : list of Model, optional
        Distant cameras that fit about as well. The bound reaches each of them.
    """
    model, reach = solution.model, min(fov / 2, WIDEST)
    with np.errstate(all="ignore"):
        pixels = model.field_samples(reach)
        rays = model.unproject(pixels)
        widest = math.radians(degrees_between(rays, model.rotation[:, 1]).max())
        terms = _term_priors(solution.free, is_calibrated)
        nudged = [_nudge(model, place) for place in terms]
        nudged += [
            _DistortedModel(model.start, model.extra, model.changes, turns)
            for turns in (*_radial_turns(widest), *_uneven_turns(widest))
        ]

        def measure(one: Model) -> Floats:
            return errors(one)[solution.used]

        misses = measure(model)
        jacobian = np.column_stack([(measure(one) - misses).ravel() / _STEP for one in nudged])
        system = np.column_stack([jacobian, misses.ravel()])
        owners = None if groups is None else groups[solution.used]
        system = _eliminate_extra(system, measure, model, owners)
        slopes = np.stack([one.unproject(pixels) - rays for one in nudged], axis=-1) / _STEP
        if not np.isfinite(system).all():
            return 180.0
        priors = list(_priors([*terms.values()], unevenness, is_calibrated))
        misses = system[:, -1].reshape(misses.shape)
        samples = sample_posterior(system[:, :-1], misses, priors, noise, model.extra.size)
        bound = bound_error(lambda change: rays + slopes @ change, samples=samples)
        gaps = [model.measure_gap(rival, reach) for rival in rivals]
    return float(max([_follow_law(min(_MARGIN * bound, 180), model, widest), *gaps]))


def _follow_law(bound: float, model: Model, rim: float) -> float:
    """The linear bound, taken along the radial law itself from `rim` radians off axis.

    Where a law flattens toward a fold, its tangent would turn a few pixels into any angle.
    """
    angles = np.linspace(0, rim, 900)
    radii = model.lens.radius(angles)
    shift = math.radians(bound) * (radii[-1] - radii[-2]) / angles[1]
    if not 0 < shift < radii[-1]:
        return bound
    return min(bound, math.degrees(rim - np.interp(radii[-1] - shift, radii, angles)))


def sample_posterior(
    jacobian: Floats,
    misses: Floats,
    priors: Sequence[MixturePrior],
    noise: float,
    spent: int = 0,
) -> Floats:
    """Equally likely errors of the P unknowns of a linearised fit, for `bound_error`.

    Parameters
    ----------
    jacobian : (misses.size, P) array
        How each error changes with each unknown, also with those that the fit held.
    misses : (N,) or (N, 2) array
        The errors that the fit left.
    priors : list of (weight, (P,) array)
        Hypotheses of how far each unknown may lie from the fit. The evidence weighs them too.
    noise : float
        The least error of one measurement.
    spent : int
        How many further unknowns were projected out of `jacobian` and `misses`.
    """
    worth = _independent_share(jacobian, misses, priors, noise)
    count = jacobian.shape[1]
    # R of the QR decomposition has the same sums of squares as the tall system. The rows of zeros
    # give it its full size even with few residuals.
    system = np.vstack([np.column_stack([jacobian, misses.ravel()]), np.zeros((count, count + 1))])
    triangle = np.asarray(np.linalg.qr(system, mode="r"))
    noises = (noise * _NOISE_SIZES[:, None]) ** 2
    parts, odds = [], []
    for weight, spreads in priors:
        left, sizes, right = np.linalg.svd(triangle[:count, :count] * spreads)
        seen = left.T @ triangle[:count, count]
        variances = noises / worth + sizes**2
        # Twice the negative log of the marginal likelihood, for each size of the noise.
        cost = np.sum(seen**2 / variances + np.log(variances * worth / noises), axis=1)
        cost += worth * triangle[count, count] ** 2 / noises[:, 0]
        cost += (worth * max(misses.size - spent, 1) + 1) * np.log(noises[:, 0])
        odds.append(math.log(weight) - cost / 2)
        parts.append((right * spreads, -sizes * seen / variances, noises / worth / variances))
    weights = np.exp(np.array(odds) - np.max(odds))
    shares = (np.arange(_DRAWS) + 0.5) / _DRAWS * weights.sum()
    which, level = np.unravel_index(np.searchsorted(weights.cumsum(), shares), weights.shape)
    draws = _draw_normal(count)
    for number, (axes, means, variances) in enumerate(parts):
        own = which == number
        draws[own] = (means[level[own]] + draws[own] * np.sqrt(variances[level[own]])) @ axes
    return draws


def _independent_share(
    jacobian: Floats, misses: Floats, priors: Sequence[MixturePrior], noise: float
) -> float:
    """The effective sample size as a share, from how alike the errors of successive points are.

    Only what no camera explains is judged, so that a smooth error is not counted twice.
    """
    scaled = jacobian * max(priors, key=lambda prior: prior[0])[1]
    damping = max(noise, float(np.std(misses))) * np.eye(scaled.shape[1])
    wanted = np.append(misses, np.zeros(len(damping)))
    step = np.linalg.lstsq(np.vstack([scaled, damping]), wanted, rcond=None)[0]
    left = misses - (scaled @ step).reshape(misses.shape)
    correlation = np.sum(left[1:] * left[:-1]) / max(np.sum(left**2), left.size * noise**2)
    correlation = np.clip(correlation, 0, _MOST_CORRELATION)
    return float((1 - correlation) / (1 + correlation))


def _term_priors(free: Sequence[str], is_calibrated: bool) -> dict[int, float]:
    """The prior of each number of `Model.changes` that may be wrong, by its place."""
    held = _HELD | {"k1": _HELD_BEND * (_CALIBRATED if is_calibrated else 1)}
    if "bend" in free:
        del held["k1"]
    sizes = held | dict.fromkeys(free, _FREE)
    return {place: size for name, size in sizes.items() for place in locate_parameters([name])}


def _priors(terms: list[float], unevenness: float, is_calibrated: bool) -> Iterator[MixturePrior]:
    share = _CALIBRATED if is_calibrated else 1
    radial = share * np.radians([size for _, size in _RADIAL_SHAPES])
    uneven = np.full(2 * _PATCHES, math.radians(unevenness))
    for (a, first), (b, second) in product(_RADIAL_SIZES.items(), _UNEVEN_SIZES.items()):
        yield first * second, np.concatenate([terms, a * radial, b * uneven])


def _nudge(model: Model, place: int) -> Model:
    return replace(model, changes=model.changes + _STEP * (np.arange(len(model.changes)) == place))


def _eliminate_extra(system: Floats, measure: _Errors, model: Model, owners: Ints | None) -> Floats:
    """The columns of `system` without what the evidence's own unknowns can take up."""
    if not model.extra.size:
        return system
    misses = measure(model)
    width = model.extra.size if owners is None else model.extra.shape[1]
    steps = _STEP * (np.arange(model.extra.size) % width == np.arange(width)[:, None])
    moved = (replace(model, extra=model.extra + step.reshape(model.extra.shape)) for step in steps)
    slopes = np.column_stack([(measure(one) - misses).ravel() / _STEP for one in moved])
    rows = np.zeros(misses.size, int) if owners is None else np.repeat(owners, misses[0].size)
    system = system.copy()
    for own in rows == np.unique(rows)[:, None]:
        if np.isfinite(system[own]).all() and np.isfinite(slopes[own]).all():
            system[own] -= slopes[own] @ np.linalg.lstsq(slopes[own], system[own], rcond=None)[0]
    return system


@dataclass(frozen=True, eq=False)
class _DistortedModel(Model):
    """A model whose rays are moved by one small step of a distortion that no term describes."""

    turns: _Turns = np.zeros_like

    def project(self, rays: Floats) -> Floats:
        return super().project(rays - self._shift(rays))

    def unproject(self, pixels: Floats) -> Floats:
        rays = super().unproject(pixels)
        return rays + self._shift(rays)

    def _shift(self, rays: Floats) -> Floats:
        local = rays @ self.rotation / np.linalg.norm(rays, axis=1, keepdims=True)
        return _STEP * np.cross(self.turns(local) @ self.rotation.T, rays)


def _radial_turns(rim: float) -> Iterator[_Turns]:
    def outward(shape: Callable[[Any], Any], rays: Floats) -> Floats:
        about = np.cross([0.0, 1.0, 0.0], rays)
        side = np.linalg.norm(about, axis=1, keepdims=True)
        angle = np.arctan2(side, rays[:, 1:2])
        return about / np.maximum(side, 1e-12) * shape(angle / max(rim, _NARROWEST_RIM))

    return (partial(outward, shape) for shape, _ in _RADIAL_SHAPES)


def _uneven_turns(reach: float) -> Iterator[_Turns]:
    """Two shifts for each of some overlapping patches, which cover `reach` radians off axis."""
    width = 2 * max(reach, 0.1) / math.sqrt(_PATCHES)

    def shift(middle: Floats, about: Floats, rays: Floats) -> Floats:
        return np.exp((rays @ middle - 1) / width**2)[:, None] * about

    golden_angle = math.pi * (3 - math.sqrt(5))
    for number in range(_PATCHES):
        angle, around = 1.1 * reach * math.sqrt((number + 0.5) / _PATCHES), number * golden_angle
        toward = np.array([math.cos(around), 0, math.sin(around)])
        middle = math.sin(angle) * toward + [0, math.cos(angle), 0]
        sideways = np.array([-toward[2], 0, toward[0]])
        yield partial(shift, middle, sideways)
        yield partial(shift, middle, np.cross(middle, sideways))
