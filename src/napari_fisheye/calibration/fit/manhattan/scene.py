"""How likely segments are as straight edges toward some vanishing points, and the fit of both.

A segment is clutter, a straight edge of any direction, or one that runs toward a vanishing point.
Two vanishing points are either at right angles or unrelated, so a street may have any corners.
Scores are the natural logarithms of likelihood ratios against clutter.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
from scipy import sparse

from napari_fisheye.calibration.fit.manhattan.lens import KnownLens, ZernikeLens
from napari_fisheye.calibration.fit.manhattan.mixture import STUDENT_PEAK, Mixture, fall_off
from napari_fisheye.calibration.fit.manhattan.segments import GreatCircles, Segments, dot, normalize
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

AnyLens = TypeVar("AnyLens", ZernikeLens, KnownLens)

BUILT = math.radians(0.2)
"""The angle by which an edge of something built usually misses its direction."""
SQUARE = math.radians(0.15)
"""The angle by which a built corner usually misses a right angle."""
ON_MAIN, ON_OTHER, ON_NONE = 0.2, 0.05, 0.3
"""The shares of the straight edges along each main direction, each other one, and none."""

_TEMPER = 0.35  # found edges err together, so each counts this much against the prior
_ODDS_IF_FOUND, _ODDS_IF_TRACED = 1.5, 100.0  # of being straight, before the bow is seen
_CLUTTER_BOW = 0.012  # the usual bow of a curve that is not straight, as a share of its length
# A lens that is off by an angle bows a segment of length l and span s by about l s times this.
_BOW_OF_SLACK = 0.04
_SQUARE_IF_MAIN, _SQUARE_IF_OTHER = 4.0, 0.4  # the odds that two directions are at right angles
# A direction can be placed to suit its edges and its corners, and the score must pay for that.
_COST_OF_OTHER, _WORTH_OF_CORNERS = 2.0, 0.5
_FAR = 12.0  # standard errors beyond which a direction does not pull at a segment
_STEP, _MOST_STEPS, _SETTLED = 1e-6, 10, 0.2  # the last in standard errors


def compare_directions(
    circles: GreatCircles, heights: Floats, cosines: Floats, slack: float
) -> tuple[Floats, Floats]:
    """By how many standard errors planes miss some directions, and the likelihood of no miss.

    `heights` and `cosines` are the directions' products with the planes' normals and middles.
    Their last axis runs over the segments. The likelihood is a ratio to that of any turn.
    """
    squares = cosines * cosines
    variance = (circles.turns**2 + BUILT**2 + slack**2).astype(heights.dtype)
    variance = variance + squares * (circles.shifts**2 - circles.turns**2).astype(heights.dtype)
    peaks = STUDENT_PEAK * math.pi * np.sqrt(np.abs(1 - squares) / variance)
    return heights / np.sqrt(variance), peaks


@dataclass(frozen=True, eq=False)
class Scene(Generic[AnyLens]):
    """Segments, with a lens and the directions that they may run along."""

    segments: Segments
    lens: AnyLens
    prior: Mixture | None = None
    """From `make_prior`, for a lens that is fitted."""
    directions: Floats = field(default_factory=lambda: np.empty((1, 0, 3)))
    """(pictures, K, 3) vanishing points. The first three are the main ones. Unused ones are 0."""
    slack: float = 0.0
    """The radians by which the lens may still be off."""
    held: tuple[int, ...] = ()
    """The lens's numbers that do not change."""

    @cached_property
    def circles(self) -> GreatCircles:
        return self.segments.fit_circles(self.lens.unproject)

    @cached_property
    def straight_odds(self) -> Floats:
        """For each segment, the odds that it is straight, by its bow alone."""
        return self._straight_peaks * fall_off((self.circles.bows / self._bow_noise) ** 2)

    @cached_property
    def odds(self) -> Floats:
        """(K, segments) odds of running along each direction, against being clutter."""
        errors, peaks = self._misses
        return self.straight_odds * peaks * fall_off(errors**2)

    @cached_property
    def wholes(self) -> Floats:
        """For each segment, the sum of the odds of all its explanations."""
        return 1 + ON_NONE * self.straight_odds + self.odds.sum(axis=0)

    @property
    def is_along(self) -> Bools:
        """(K, segments), True where a segment most likely runs along a direction."""
        return self.odds > self.wholes / 2

    @property
    def alignment(self) -> Floats:
        """What the directions add to the score of each segment."""
        return self.segments.shares * np.log(self.wholes / (1 + self.straight_odds))

    @cached_property
    def score(self) -> float:
        """The log posterior, but for a constant."""
        others = np.count_nonzero(self.directions[:, 3:].any(axis=2))
        costs = _COST_OF_OTHER * others + _WORTH_OF_CORNERS * self._corners.cost
        costs += sum(part.cost for part in self.beliefs)
        return float(np.nan_to_num(self._weights @ np.log(self.wholes) - costs, nan=-np.inf))

    def refine(self, *slacks: float) -> Self:
        """One step to the minimum for each of `slacks`, in degrees."""
        scene = self
        for slack in slacks:
            scene = replace(scene, slack=math.radians(slack))
            scene = scene.moved(scene.linearized.minimize())
        return scene

    def converge(self) -> Self:
        """Steps to the minimum, until they are far smaller than its standard errors."""
        scene = self
        for _ in range(_MOST_STEPS):
            step = scene.linearized.minimize()
            if np.linalg.norm(np.linalg.solve(scene.linearized.root, step)) < _SETTLED:
                break
            scene = scene.moved(step)
        return scene

    def moved(self, step: Floats) -> Self:
        """The scene after a step of the lens's numbers, and then of two for each direction."""
        count = len(self.lens.numbers)
        moves = np.einsum("nm,nmi->ni", step[count:].reshape(-1, 2), self._tangents)
        moves = moves.reshape(self.directions.shape) * self.directions.any(axis=2, keepdims=True)
        lens = replace(self.lens, numbers=self.lens.numbers + step[:count] * self._is_free)
        return replace(self, lens=lens, directions=normalize((self.directions + moves).T).T)

    @cached_property
    def linearized(self) -> Mixture:
        """The cost of a step. Its first observations are the segments' bows, then their turns."""
        lenses = (
            replace(self.lens, numbers=self.lens.numbers + step)
            for step in _STEP * np.eye(len(self.lens.numbers))
        )
        nudged = [self.segments.fit_circles(lens.unproject) for lens in lenses]
        parts = self._bows(nudged), self._turns(nudged), self._corners, *self.beliefs
        return Mixture.concatenate(parts)

    def _bows(self, nudged: list[GreatCircles]) -> Mixture:
        segments, here, (errors, peaks) = self.segments, self.circles.distances, self._misses
        unit = (self._bow_noise * np.sqrt(segments.counts))[segments.owners]
        slopes = np.reshape([one.distances for one in nudged], (-1, len(here))) - here
        return Mixture(
            here / unit,
            self._jacobian((slopes / _STEP / unit).T),
            segments.owners,
            self._straight_peaks * (ON_NONE + np.sum(peaks * fall_off(errors**2), axis=0)),
            np.arange(len(segments)),
            np.ones(len(segments)),
            self._weights,
        )

    def _turns(self, nudged: list[GreatCircles]) -> Mixture:
        errors, peaks = self._misses
        which, owners = np.nonzero((np.abs(errors) < _FAR) & (peaks > 0))
        flat = self.segments.pictures[owners] * len(errors) + which
        own = self.directions.reshape(-1, 3)[flat].T

        def measure(circles: GreatCircles, toward: Floats) -> tuple[Floats, Floats]:
            along = dot(toward, circles.middles[:, owners]) ** 2
            sigma = np.sqrt(
                along * circles.shifts[owners] ** 2 + (1 - along) * circles.turns[owners] ** 2
            )
            return dot(toward, circles.normals[:, owners]) / sigma, sigma

        # A miss changes as it does in the picture, so that no lens gains by shrinking the scene.
        here, sigma = measure(self.circles, own)
        moved = [measure(one, own)[0] for one in nudged]
        moved += [
            measure(self.circles, own + _STEP * t.T)[0] for t in self._tangents[flat].swapaxes(0, 1)
        ]
        slopes = ((moved - here) / _STEP * sigma / np.hypot(sigma, math.hypot(BUILT, self.slack))).T
        return Mixture(
            errors[which, owners],
            self._jacobian(slopes[:, :-2], slopes[:, -2:], flat[:, None]),
            np.arange(len(owners)),
            (self.straight_odds * peaks)[which, owners],
            owners,
            1 + ON_NONE * self.straight_odds,
            self._weights,
        )

    @cached_property
    def _corners(self) -> Mixture:
        """The cosine between each two directions of a picture."""
        used = np.linalg.norm(self.directions, axis=2) > 0
        picture, first, second = np.nonzero(np.triu(used[:, :, None] & used[:, None], 1))
        pairs = picture[:, None] * used.shape[1] + np.column_stack([first, second])
        ends, each = self.directions.reshape(-1, 3)[pairs], np.arange(len(pairs))
        slopes = np.einsum("npmi,npi->npm", self._tangents[pairs], ends[:, ::-1]) / SQUARE
        return Mixture(
            np.sum(ends[:, 0] * ends[:, 1], axis=1) / SQUARE,
            self._jacobian(np.empty((len(each), 0)), slopes.reshape(-1, 4), pairs),
            each,
            np.where(second < 3, _SQUARE_IF_MAIN, _SQUARE_IF_OTHER) * 2 * STUDENT_PEAK / SQUARE,
            each,
            np.ones(len(each)),
            np.ones(len(each)),
        )

    @cached_property
    def beliefs(self) -> list[Mixture]:
        """The prior's part of `linearized`, if there is one."""
        if self.prior is None:
            return []
        slopes = self.prior.jacobian.toarray()
        errors = self.prior.errors + slopes @ self.lens.numbers
        return [replace(self.prior, errors=errors, jacobian=self._jacobian(slopes))]

    def _jacobian(
        self, by_lens: Floats, by_moves: Floats | None = None, which: Ints | None = None
    ) -> sparse.csr_array:
        """From (errors, N) slopes by the lens's numbers, and by the moves of `which` directions."""
        (count, width), first = by_lens.shape, len(self.lens.numbers)
        values, columns = by_lens * self._is_free[:width], np.tile(np.arange(width), (count, 1))
        if by_moves is not None and which is not None:
            values = np.hstack([values, by_moves])
            columns = np.hstack(
                [columns, first + (2 * which[..., None] + [0, 1]).reshape(by_moves.shape)]
            )
        rows = (
            np.nan_to_num(values.ravel()),
            columns.ravel(),
            np.arange(count + 1) * values.shape[1],
        )
        return sparse.csr_array(rows, (count, first + 2 * len(self._tangents)))

    @cached_property
    def _misses(self) -> tuple[Floats, Floats]:
        own = self.directions[self.segments.pictures].T
        heights, cosines = (dot(own, v[:, None]) for v in self.circles[:2])
        errors, peaks = compare_directions(self.circles, heights, cosines, self.slack)
        shares = np.where(np.arange(len(errors)) < 3, ON_MAIN, ON_OTHER)
        return errors, peaks * shares[:, None] * own.any(axis=0)

    @cached_property
    def _bow_noise(self) -> Floats:
        loose = _BOW_OF_SLACK * self.slack * self.segments.spans(self.circles)
        return np.hypot(self.segments.noise, loose * self.segments.lengths)

    @cached_property
    def _straight_peaks(self) -> Floats:
        odds = np.where(self.segments.is_traced, _ODDS_IF_TRACED, _ODDS_IF_FOUND)
        widths = 1 + _CLUTTER_BOW * self.segments.lengths / self._bow_noise
        return odds * STUDENT_PEAK * math.pi * widths

    @cached_property
    def _tangents(self) -> Floats:
        """(pictures * K, 2, 3) unit vectors along which each direction can move."""
        return np.linalg.svd(self.directions.reshape(-1, 1, 3))[2][:, 1:]

    @property
    def _weights(self) -> Floats:
        return self.segments.shares * np.where(self.segments.is_traced, 1, _TEMPER)

    @property
    def _is_free(self) -> Bools:
        return ~np.isin(np.arange(len(self.lens.numbers)), self.held)
