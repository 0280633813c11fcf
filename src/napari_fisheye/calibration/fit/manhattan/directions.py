"""The search for vanishing points, by trying those that a few segments propose (RANSAC)."""

import math
from dataclasses import replace

import numpy as np

from napari_fisheye.calibration.fit.manhattan.mixture import fall_off
from napari_fisheye.calibration.fit.manhattan.scene import (
    BUILT,
    ON_MAIN,
    ON_NONE,
    ON_OTHER,
    SQUARE,
    AnyLens,
    Scene,
    compare_directions,
)
from napari_fisheye.calibration.fit.manhattan.segments import cross, normalize
from napari_fisheye.geometry.sphere import Floats

_MOST_DIRECTIONS = 8
_SEARCHED = 250  # the longest segments of a picture
_OTHER_TRIES = 400
_LEAST_APART = math.radians(8)  # a direction that is nearer to another could hide a wrong lens
_CONVINCING = 15.0  # the score that a further direction must add
_IF_SQUARE = 5.0  # and what it is spared if it is at right angles to another


def find_main_directions(scene: Scene[AnyLens], slack: float, tries: int) -> Scene[AnyLens]:
    """The scene with three perpendicular directions for each picture, and no others.

    The lens may be off by `slack` degrees.
    """
    scene = replace(scene, slack=math.radians(slack))
    directions = np.zeros((scene.segments.pictures.max() + 1, 3, 3))
    for picture in np.unique(scene.segments.pictures):
        own = _isolate(scene, picture, _SEARCHED)
        odds = own.straight_odds / (1 + ON_NONE * own.straight_odds)
        # Two segments give one direction, and a third the others.
        one, two, three = _draw_normals(own, odds, (3, tries))
        first = normalize(cross(one, two))
        second = normalize(cross(first, three))
        sets = np.array([first, second, cross(first, second)])
        ratios = np.sum([_rate(own, axis) for axis in sets], axis=0)
        scores = np.log1p(ratios * (ON_MAIN * odds).astype(np.float32)) @ own.segments.shares
        scores[np.linalg.norm(sets[2], axis=0) < 0.99] = -1
        directions[picture] = sets[..., scores.argmax()] if scores.max() > 0 else np.eye(3)
    return replace(scene, directions=directions)


def add_other_directions(scene: Scene[AnyLens]) -> Scene[AnyLens]:
    """The scene with the further directions that the edges along no main one call for."""
    plain = replace(scene, directions=scene.directions[:, :3])
    directions = np.pad(plain.directions, ((0, 0), (0, _MOST_DIRECTIONS - 3), (0, 0)))
    for picture in np.unique(scene.segments.pictures):
        own = _isolate(plain, picture, 2 * _SEARCHED)
        wholes = own.wholes
        one, two = _draw_normals(own, own.straight_odds / wholes, (2, _OTHER_TRIES))
        mains, known = directions[picture, np.arange(_OTHER_TRIES) % 3], scene.directions[picture]
        trials = normalize(np.hstack([cross(one, two), cross(one, mains.T), known.T]))
        odds = _rate(own, trials) * (ON_OTHER * own.straight_odds).astype(np.float32)
        for number in range(3, _MOST_DIRECTIONS):
            cosines = np.abs(directions[picture, :number] @ trials)
            gains = np.log1p(odds / wholes.astype(np.float32)) @ own.segments.shares
            gains += _IF_SQUARE * (cosines.min(axis=0) < 2 * SQUARE + scene.slack)
            gains[(cosines.max(axis=0) > math.cos(_LEAST_APART)) | ~trials.any(axis=0)] = 0
            if not gains.max() > _CONVINCING:
                break
            directions[picture, number] = trials[:, gains.argmax()]
            wholes = wholes + odds[gains.argmax()]
    return replace(scene, directions=directions[:, directions.any(axis=(0, 2))])


def _isolate(scene: Scene[AnyLens], picture: int, most: int) -> Scene[AnyLens]:
    segments = scene.segments.select(scene.segments.pictures == picture).longest(most)
    return replace(scene, segments=segments)


def _rate(scene: Scene[AnyLens], directions: Floats) -> Floats:
    """(N, segments) likelihood ratios, for (3, N) directions."""
    flat = directions.T.astype(np.float32)
    heights, cosines = (flat @ v.astype(np.float32) for v in scene.circles[:2])
    errors, peaks = compare_directions(scene.circles, heights, cosines, scene.slack)
    return peaks * fall_off(errors * errors)


def _draw_normals(scene: Scene[AnyLens], chances: Floats, shape: tuple[int, int]) -> list[Floats]:
    """The normals of random segments. Those whose direction is exact are drawn more often."""
    chances = chances / np.hypot(scene.circles.turns, scene.slack + BUILT) ** 2 + 1e-9
    picks = np.random.default_rng(0).choice(len(chances), shape, p=chances / chances.sum())
    return [scene.circles.normals[:, pick] for pick in picks]
