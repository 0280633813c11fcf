"""Boards as evidence for the solver. Each view has six unknowns: the board's turn and its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from napari_fisheye.calibration.fit import solver
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.calibration.fit.solver import INLIER_THRESHOLD, Solution
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Ints

ROUGH = ("center", "scale", "aspect", "bend")


@dataclass(frozen=True, eq=False)
class Board:
    """The corners that one frame shows. They may be only a part of the board."""

    nodes: Ints
    """(N, 2) places on the board, counted in squares from any corner."""
    pixels: Floats
    """(N, 2) rows and columns."""

    @property
    def size(self) -> tuple[int, int]:
        """How many corners it spans along its longer and its shorter side."""
        short, long = sorted((np.ptp(self.nodes, axis=0) + 1).tolist())
        return long, short

    def homography(self, model: Model) -> Floats:
        """The matrix that takes a node (i, j, 1) to a ray."""
        middle, rays = self.nodes.mean(axis=0), model.unproject(self.pixels)
        points = np.column_stack([self.nodes - middle, np.ones(len(rays))])
        # Each ray is parallel to its point, so their cross product is 0.
        crosses = np.cross(rays[:, None, :], np.eye(3)).transpose(0, 2, 1)
        equations = (crosses[..., None] * points[:, None, None, :]).reshape(-1, 9)
        matrix = np.linalg.eigh(equations.T @ equations)[1][:, 0].reshape(3, 3)
        matrix *= np.sign(np.sum(points @ matrix.T * rays))
        return matrix @ [[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, 1]]

    def pose(self, model: Model) -> Floats:
        """The board's rotation vector, and the place of its middle in lengths of the board."""
        matrix = self.homography(model)
        left, sizes, right = np.linalg.svd(matrix[:, :2], full_matrices=False)
        across, down = (left @ right).T
        turn = Rotation.from_matrix(np.column_stack([across, down, np.cross(across, down)]))
        place = matrix @ [*self.nodes.mean(axis=0), 1] / (sizes.mean() * self.size[0])
        return np.concatenate([turn.as_rotvec(), place])


@dataclass(frozen=True, eq=False)
class Boards:
    """All corners of several views. The poses are the rows of a model's `extra`."""

    views: Sequence[Board]

    @cached_property
    def pixels(self) -> Floats:
        return np.concatenate([view.pixels for view in self.views])

    @cached_property
    def owners(self) -> Ints:
        """For each corner, the index of its view."""
        return np.repeat(np.arange(len(self.views)), [len(view.nodes) for view in self.views])

    def points(self, model: Model) -> Floats:
        """The (N, 3) places of the corners, as seen from the camera."""
        turns = Rotation.from_rotvec(model.extra[:, :3]).as_matrix()[self.owners, :, :2]
        return np.einsum("nij,nj->ni", turns, self._on_board) + model.extra[self.owners, 3:]

    def errors(self, model: Model) -> Floats:
        return model.project(self.points(model)) - self.pixels

    def estimate_poses(self, model: Model) -> Model:
        """The model with poses that are worked out directly from its camera."""
        return replace(model, extra=np.array([view.pose(model) for view in self.views]))

    def by_view(self, distances: Floats) -> Floats:
        """The mean of each view's distances."""
        return np.bincount(self.owners, distances) / np.bincount(self.owners)

    def rough(self, start: Model) -> Solution:
        """A robust fit with one number for the lens's law."""
        for _ in range(2):  # a poor camera may tip a board the wrong way, so pose them again
            found = solver.solve(
                self.errors,
                self.estimate_poses(start),
                ROUGH,
                robust=INLIER_THRESHOLD,
                groups=self.owners,
            )
            start = found.model
        return found

    def first_model(self, shape: tuple[int, int], pixel_aspect: float) -> Model:
        """A rough camera, from the best of a coarse search over centre, scale and aspect."""
        few = Boards(sorted(self.views, key=lambda view: -len(view.nodes))[:12])
        middle = (self.pixels.min(axis=0) + self.pixels.max(axis=0)) / 2
        guesses = [
            few.estimate_poses(Model(Camera(shape, (row, col), (focal, focal / aspect))))
            for (row, col), focal, aspect in product(
                [np.subtract(shape, 1) / 2, middle],
                np.geomspace(0.1, 1.2, 12) * min(shape),
                {1.0, pixel_aspect},
            )
        ]
        guesses.sort(key=lambda guess: float(np.mean(np.hypot(*few.errors(guess).T))))
        return min(map(few.rough, guesses[:2]), key=lambda found: found.cost).model

    @cached_property
    def _on_board(self) -> Floats:
        return np.concatenate([(v.nodes - v.nodes.mean(axis=0)) / v.size[0] for v in self.views])
