"""Rough cameras for pixels of known direction, from which the solver can start."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.geometry import Camera, sphere
from napari_fisheye.geometry.sphere import Floats

FEWEST_POINTS = 4


def guess_cameras(pixels: Floats, rays: Floats, initial: Camera, hold_center: bool) -> list[Model]:
    """The two best of a coarse search over centre and scale, with `initial`'s lens and mirror."""
    spread = np.linalg.norm(pixels - pixels.mean(axis=0))
    scale = spread / np.linalg.norm(rays - rays.mean(axis=0)) * math.radians(min(initial.steps))
    centres = [initial.center, np.subtract(initial.shape, 1) / 2, np.median(pixels, axis=0)]
    guesses = []
    for (row, col), factor in product(
        centres[: 1 if hold_center else 3], np.geomspace(0.35, 1.4, 9)
    ):
        focal, skew = (
            tuple(np.multiply(pair, scale * factor)) for pair in (initial.focal, initial.skew)
        )
        guesses.append(
            _align_rotation(
                replace(initial, center=(row, col), focal=focal, skew=skew), pixels, rays
            )
        )
    return sorted(
        guesses, key=lambda guess: sum_trimmed(np.hypot(*(guess.project(rays) - pixels).T))
    )[:2]


def count_majority(count: int) -> int:
    """How many of `count` points are taken to be right."""
    return max(FEWEST_POINTS, math.floor(0.8 * count))


def sum_trimmed(distances: Floats) -> float:
    """The sum of the distances, without the worst fifth."""
    return float(np.sort(distances)[: count_majority(len(distances))].sum())


def _align_rotation(camera: Camera, pixels: Floats, rays: Floats) -> Model:
    """The camera turned to suit the points best, once the worst of them are set aside."""
    local = np.transpose(camera.lens.unproject(*camera.to_plane(*pixels.T)))
    kept = np.arange(len(local))
    for _ in range(2):
        left, _, right = np.linalg.svd(rays[kept].T @ local[kept])
        matrix = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        misses = np.linalg.norm(local @ matrix.T - rays, axis=1)
        kept = np.argsort(misses)[: count_majority(len(local))]
    return Model(camera.oriented(*sphere.orientation_of(matrix)))
