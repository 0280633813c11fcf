"""How far off a lens or a direction may be that rests on edges.

The edges of one cupboard or one wall share their error, so least squares overstates what they tell.
A Bayesian bootstrap (Rubin, 1981) shows it: how far does the minimum move when whole regions of
the picture count more or less? Other minima that score nearly as well add their distance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from napari_fisheye.calibration.fit.manhattan.lens import ZernikeLens
from napari_fisheye.calibration.fit.manhattan.scene import AnyLens, Scene
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.calibration.fit.uncertainty import WIDEST, bound_error
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats

_REGIONS = 16
_DRAWS, _SAMPLES = 64, 1000
_SAFETY = 1.55  # for errors that the whole scene shares; it holds nine in ten real pictures
_UNSEEN = 1.2  # degrees by which real lenses depart from any that is round about its axis
_OUT_OF_PLUMB = 0.1  # degrees by which a whole building may lean


class Estimate(NamedTuple):
    scene: Scene[ZernikeLens]
    errors: Floats
    """(N, numbers) equally likely errors of the lens."""


def choose_likeliest(rivals: Sequence[Scene[ZernikeLens]]) -> Estimate:
    """The likeliest of some minima, with errors that reach the others as often as they are right.

    A wide minimum is likelier than a narrow one of the same score (Laplace's approximation).
    """
    count, random = len(rivals[0].lens.numbers), np.random.default_rng(0)
    roots = [rival.linearized.root[:count] for rival in rivals]
    widths = np.array([np.linalg.slogdet(root @ root.T)[1] / 2 for root in roots])
    scores = widths + [rival.score for rival in rivals]
    best = rivals[int(np.argmax(scores))]
    covariance = estimate_covariance(best)
    gaps = np.array([rival.lens.numbers for rival in rivals]) - best.lens.numbers
    errors = random.multivariate_normal(np.zeros(count), covariance[:count, :count], _SAMPLES)
    errors += random.choice(gaps, _SAMPLES, p=softmax(scores / _SAFETY**2))
    return Estimate(best, errors)


def estimate_covariance(scene: Scene[AnyLens]) -> Floats:
    """That of the unknowns of `Scene.moved`: by least squares, and by the bootstrap."""
    cost, segments, random = scene.linearized, scene.segments, np.random.default_rng(0)
    sizes = segments.shares * segments.lengths * (0.1 + scene.is_along.any(axis=0))
    middles, steps = scene.circles.middles, np.zeros((_DRAWS, len(cost.root)))
    for step in steps:
        # A region holds the segments that are nearest to one of a few that are drawn.
        seeds = random.choice(middles.T, _REGIONS, p=sizes / sizes.sum())
        factors = random.exponential(size=_REGIONS)[np.argmax(seeds @ middles, axis=0)]
        weights = cost.weights.copy()
        weights[: 2 * len(segments)] *= np.tile(factors, 2)
        step[:] = cost.minimize(weights)
    return _SAFETY**2 * (cost.root @ cost.root.T + steps.T @ steps / _DRAWS)


def bound_lens(estimate: Estimate, camera: Camera) -> float:
    """The `Origin.uncertainty` of the `camera` that was made from an estimate's lens."""
    lens, pixels = estimate.scene.lens, Model(camera).field_samples(min(camera.fov / 2, WIDEST))

    def directions(change: Floats) -> Floats:
        return replace(lens, numbers=lens.numbers + change).unproject(pixels).T

    return math.hypot(bound_error(directions, samples=estimate.errors), _UNSEEN)


def bound_direction(scene: Scene[AnyLens], covariance: Floats, number: int) -> float:
    """The degrees within which a direction of the first picture is right, nine times in ten."""
    first = len(scene.lens.numbers) + 2 * number
    own = covariance[first : first + 2, first : first + 2]
    return math.hypot(bound_error(lambda move: np.append(move, 1)[None], own), _OUT_OF_PLUMB)
