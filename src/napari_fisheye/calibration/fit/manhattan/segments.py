"""Arcs as parts of great circles: the planes through the camera that hold them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from napari_fisheye._utils.arrays import pick_evenly
from napari_fisheye.calibration.detect.arcs import Arcs, concatenate_ranges
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, Ints

Unproject = Callable[[Floats], Floats]
"""From (N, 2) rows and columns to (3, N) unit rays."""

_LEAST_NOISE = 0.1  # pixels of the working size
_CROOKED = 6e-4  # the share of its length by which a real edge is not straight
_NUDGE = 0.01  # pixels
_TRACED_POINTS, _TRACED_DEGREE = 12, 4
_NEAR, _PARALLEL = math.radians(10), math.radians(15)
_SHARED = 0.3  # the part of its error that a segment shares with near and parallel ones


class GreatCircles(NamedTuple):
    """For each segment, the plane through the camera that suits it best. Vectors are (3, N)."""

    normals: Floats
    middles: Floats
    """The unit ray to the segment's centre of weight."""
    shifts: Floats
    """The standard error, in radians, of the plane at that middle."""
    turns: Floats
    """The standard error, in radians, of the plane's turn about that middle."""
    bows: Floats
    """The rms distance of the points from the plane, in pixels."""
    distances: Floats
    """The same for each point."""
    rays: Floats


@dataclass(frozen=True, eq=False)
class Segments:
    """Curves in one or more pictures of a camera. Sizes are in pixels of those pictures."""

    pixels: Floats
    """(points, 2) rows and columns, in order along one segment after the other."""
    counts: Ints
    lengths: Floats
    noise: Floats
    """The standard error of each segment's place, slope and bow."""
    pictures: Ints
    """The number of the picture in which each lies."""
    is_traced: Bools
    shares: Floats
    """How much each counts, from 0 to 1."""

    @classmethod
    def from_arcs(cls, arcs: Arcs, picture: int = 0) -> "Segments":
        noise = np.hypot(np.hypot(1.5 * arcs.scatter, _LEAST_NOISE), _CROOKED * arcs.lengths)
        sizes = arcs.lengths * arcs.step, noise * arcs.step
        alike = (np.full(len(noise), value) for value in (picture, False, 1.0))
        return cls(arcs.pixels, arcs.counts, *sizes, *alike)

    @classmethod
    def from_traces(cls, lines: Sequence[Floats], guess: Camera, crooked: float = 1) -> "Segments":
        """From the points of edges that the user traced in the first picture, in any order.

        They are taken to be `crooked` times as far from straight as real edges usually are.
        """
        paths, scatter = zip(*(_smooth(line, guess) for line in lines), strict=True)
        lengths = np.array([np.hypot(*np.diff(path, axis=0).T).sum() for path in paths])
        noise = np.hypot(scatter, crooked * np.hypot(_LEAST_NOISE, _CROOKED * lengths))
        counts = np.array([len(path) for path in paths])
        alike = (np.full(len(noise), value) for value in (0, True, 1.0))
        return cls(np.concatenate(paths), counts, lengths, noise, *alike)

    @classmethod
    def concatenate(cls, parts: Sequence["Segments"]) -> "Segments":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def owners(self) -> Ints:
        """The segment of each point."""
        return np.repeat(np.arange(len(self)), self.counts)

    def select(self, chosen: Bools | Ints) -> "Segments":
        points = concatenate_ranges(self.starts[chosen], self.counts[chosen])
        others = (getattr(self, field.name)[chosen] for field in fields(self)[1:])
        return Segments(self.pixels[points], *others)

    def longest(self, count: int) -> "Segments":
        """The `count` longest of each picture, and all that were traced, in their order."""
        order = np.lexsort((-self.lengths, self.pictures))
        ranks = np.arange(len(self)) - np.searchsorted(self.pictures[order], self.pictures[order])
        return self.select(np.sort(order[(ranks < count) | self.is_traced[order]]))

    def share_out(self, unproject: Unproject) -> "Segments":
        """With less weight where many run side by side, since one object's edges err together."""
        circles, shares = self.fit_circles(unproject), np.ones(len(self))
        for picture in np.unique(self.pictures):
            own = self.pictures == picture
            middles, normals = circles.middles[:, own], circles.normals[:, own]
            alike = middles.T @ middles > math.cos(_NEAR)
            alike &= np.abs(normals.T @ normals) > math.cos(_PARALLEL)
            lengths = self.lengths[own] + 1e-9
            shares[own] = 1 / (1 + _SHARED * np.maximum(alike @ lengths / lengths - 1, 0))
        return replace(self, shares=shares)

    def paths(self) -> list[Floats]:
        return np.split(self.pixels, self.starts[1:]) if len(self) else []

    def spans(self, circles: GreatCircles) -> Floats:
        """The length of each segment in radians."""
        ends = circles.rays[:, self.starts], circles.rays[:, self.starts + self.counts - 1]
        return np.arccos(np.clip(dot(*ends), -1, 1))

    @cached_property
    def _probes(self) -> Floats:
        """Each point, and then each point moved a little across its segment."""
        index, first = np.arange(len(self.pixels)), self.starts[self.owners]
        after = np.minimum(index + 1, first + self.counts[self.owners] - 1)
        along = self.pixels[after] - self.pixels[np.maximum(index - 1, first)]
        across = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
        return np.vstack([self.pixels, self.pixels + _NUDGE * across])

    def fit_circles(self, unproject: Unproject) -> GreatCircles:
        """Fit by distances in the picture, so that no lens gains by shrinking the scene."""
        rays, moved = np.split(unproject(self._probes), 2, axis=1)
        first, last = rays[:, self.starts], rays[:, self.starts + self.counts - 1]
        middles, along = normalize(first + last), normalize(last - first)
        rough = cross(middles, along)
        x, y, z = (dot(rays, axis.repeat(self.counts, axis=1)) for axis in (middles, along, rough))
        scales = np.abs(dot(moved, rough.repeat(self.counts, axis=1)) - z) / _NUDGE + 1e-7
        # The plane is z = a x + b y, with x and y turned so that a and b are independent.
        products = np.array([x * x, x * y, y * y, x * z, y * z]) / scales**2
        xx, xy, yy, xz, yz = np.add.reduceat(products, self.starts, axis=1)
        lean = xy / xx
        yy = np.maximum(yy - lean * xy, 1e-9)
        b = (yz - lean * xz) / yy
        a = xz / xx - lean * b
        distances = (z - a[self.owners] * x - b[self.owners] * y) / scales
        noise = self.noise * np.sqrt(self.counts)
        return GreatCircles(
            normalize(rough - a * middles - b * along),
            normalize(middles + lean * along),
            noise / np.sqrt(xx),
            noise / np.sqrt(yy),
            np.sqrt(np.add.reduceat(distances**2, self.starts) / self.counts),
            distances,
            rays,
        )


def _smooth(line: Floats, guess: Camera) -> tuple[Floats, float]:
    """A few points in order along a smooth curve through a trace, and its standard error."""
    rays = np.array(guess.rays(*line.T))
    middle, normal = normalize(rays.sum(axis=1)), np.linalg.eigh(rays @ rays.T)[1][:, 0]
    places = np.arctan2(cross(normal, middle) @ rays, middle @ rays)
    distinct = np.unique(places, return_index=True)[1]
    degree = min(_TRACED_DEGREE, len(distinct) - 1)
    misses = normal @ rays - Legendre.fit(places, normal @ rays, degree)(places)
    x, y, z = rays - normal[:, None] * misses
    smooth = np.column_stack(guess.pixels((x, y, z))[:2])
    # The scatter is taken from point to point, so that a kink does not pass for noise.
    scatter = math.sqrt(np.mean(np.diff((smooth - line)[distinct], axis=0) ** 2))
    # A few clicks have too few degrees of freedom to show their noise, so it gets a floor.
    error = max(scatter * math.sqrt((degree + 1) / len(line)), (3 / len(line)) ** 2)
    return smooth[distinct[pick_evenly(len(distinct), _TRACED_POINTS, nearest=True)]], error


def dot(first: Floats, second: Floats) -> Floats:
    """Of (3, ...) vectors."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def cross(first: Floats, second: Floats) -> Floats:
    return np.cross(first, second, axis=0)


def normalize(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.sqrt(dot(vectors, vectors)), 1e-12)
