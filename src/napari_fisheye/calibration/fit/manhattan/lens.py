"""The lens that edges are fitted with, and what is known of it before they are seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from napari_fisheye.calibration.fit.manhattan.mixture import Mixture
from napari_fisheye.calibration.fit.manhattan.segments import Unproject
from napari_fisheye.geometry import Camera, Lens
from napari_fisheye.geometry.sphere import Floats

CENTER, ASPECT, FIELD, SHAPE = [0, 1], [2], [3], [4, 5, 6]
"""Where each parameter lies in `ZernikeLens.numbers`."""
ON_AXIS, ON_RIM, NEAR_GUESS = 0.002, 0.008, 0.014
"""The share of the radius by which a calibrated centre, that of a clear rim, or a guess is off."""
SQUARE_PIXELS, OBLONG_PIXELS = 0.003, 0.07
"""How far the log of a pixel's width may lie from its guess."""

# The factors of r, r**3, r**5 and r**7 in Zernike's radial polynomials of odd order.
_ZERNIKE = np.array([[1, 0, 0, 0], [-2, 3, 0, 0], [3, -12, 10, 0], [-4, 30, -60, 35]])
_DISTANCES = np.linspace(0, 1, 100)

# The shapes of published lenses. Most squeeze their rim, and the third term follows the second.
_USUAL_SHAPE = np.array([0.015, 0.007, 0.002])
_SHAPE_ERRORS = np.array([[1, 0, 0], [0, 1, 0], [0, -0.33, 1]]) / [[0.03], [0.007], [0.0022]]
_FIELD_SIGMA = 0.25
_MEASURED = 0.003  # how far the field and the shape of a calibrated lens may be off


@dataclass(frozen=True, eq=False)
class KnownLens:
    """Directions that are held, as those of any view."""

    unproject: Unproject
    numbers: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class ZernikeLens:
    """A camera whose angle off axis is a polynomial in the distance from its centre.

    It gives rays without a search. Its terms are orthogonal over the picture, so each means about
    the same for a narrow lens as for a wide one.
    """

    radius: float
    """Of the picture, in pixels. It is the unit of all distances."""
    numbers: Floats
    """The centre, the log of a pixel's width, the log of about half the field in radians, and
    three terms of the law's shape."""

    @classmethod
    def from_camera(cls, camera: Camera, radius: float) -> "ZernikeLens":
        angles = np.linspace(0, math.radians(camera.fov / 2), 500)
        distances = camera.lens.radius(angles) * math.sqrt(math.prod(camera.focal)) / radius
        inside = distances <= 1
        basis = distances[inside, None] ** [1, 3, 5, 7] @ _ZERNIKE.T
        half, *terms = np.linalg.lstsq(basis, angles[inside], rcond=None)[0]
        logs = np.log([camera.focal[0] / camera.focal[1], half])
        return cls(radius, np.hstack([np.divide(camera.center, radius), logs, terms / half]))

    def with_numbers(self, places: list[int], values: Floats | float) -> "ZernikeLens":
        numbers = self.numbers.copy()
        numbers[places] = values
        return replace(self, numbers=numbers)

    @cached_property
    def _factors(self) -> Floats:
        return np.exp(self.numbers[FIELD]) * np.append(1, self.numbers[SHAPE]) @ _ZERNIKE

    @property
    def is_real(self) -> bool:
        """Whether the angle grows steadily out to the rim, and stays below a half turn."""
        angles = self.angle(_DISTANCES)
        return bool(np.diff(angles).min() > 0.15 * angles[1] > 0 and angles[-1] < math.pi)

    def angle(self, distance: Floats) -> Floats:
        (a, b, c, d), square = self._factors, distance * distance
        return distance * (a + square * (b + square * (c + square * d)))

    def unproject(self, pixels: Floats) -> Floats:
        """The (3, N) rays of (N, 2) rows and columns, for a level camera without a mirror."""
        row, col, stretch = *self.numbers[CENTER], math.exp(self.numbers[2] / 2)
        down = (pixels[:, 0] / self.radius - row) / stretch
        across = (pixels[:, 1] / self.radius - col) * stretch
        distance = np.sqrt(across * across + down * down) + 1e-12
        angle = self.angle(distance)
        side = np.sin(angle) / distance
        return np.array([side * across, np.cos(angle), -side * down])

    def camera(self, initial: Camera) -> Camera:
        """The nearest camera of Kannala and Brandt, with the pose and the circle of `initial`."""
        angles = self.angle(_DISTANCES)
        weights = np.gradient(angles)
        basis = angles[:, None] ** [1, 3, 5, 7, 9] * weights[:, None]
        terms = np.linalg.lstsq(basis, _DISTANCES * weights, rcond=None)[0]
        focal, stretch = terms[0] * self.radius, math.exp(self.numbers[2] / 2)
        camera = replace(
            initial,
            center=tuple(self.numbers[CENTER] * self.radius),
            focal=(focal * stretch, focal / stretch),
            skew=(0, 0),
            lens=Lens.with_radial_terms("equidistant", (), np.round(terms[1:] / terms[0], 9)),
            fov=360,
        )
        rim = initial.from_plane(*initial.lens.ring(math.radians(initial.fov / 2), 16))
        half = np.median(np.nan_to_num(camera.lens.polar(*camera.to_plane(*rim))[0], nan=math.pi))
        camera = camera.limited(min(2 * math.degrees(half), 360))
        return camera.limited(2 * math.degrees(camera.reach))


class Center(NamedTuple):
    """A place near which the optical axis may lie."""

    pixel: tuple[float, float]
    sigma: float
    """As a share of the radius."""
    chance: float


def is_measured(camera: Camera) -> bool:
    """Whether a camera's law has terms of its own, as that of a calibration has."""
    return bool(camera.lens.parameters) or camera.lens != Lens(camera.projection)


def measure_size(camera: Camera) -> float:
    """The radius of a camera's picture in pixels, at most to the corners of its frame."""
    radius = camera.radius * math.sqrt(camera.focal[1] / camera.focal[0])
    return min(radius, math.hypot(*camera.shape) / 2)


def guess_lens(camera: Camera, radius: float) -> ZernikeLens:
    """The lens of a first guess. An equidistant law says nothing, and gets the usual shape."""
    lens = ZernikeLens.from_camera(camera, radius)
    return lens.with_numbers(SHAPE, _USUAL_SHAPE) if camera.lens == Lens() else lens


def make_prior(
    usual: ZernikeLens,
    centers: Sequence[Center],
    aspect_sigma: float = SQUARE_PIXELS,
    chance: float = 1.0,
    may_be_exact: bool = False,
) -> Mixture:
    """What is believed of a lens that should be like `usual`, in errors of its numbers from 0.

    All beliefs have heavy tails, so that good edges overrule them. `chance` weighs this prior
    against others. With `may_be_exact`, the lens is as likely as not to be `usual` itself.
    """
    rows = np.eye(len(usual.numbers))
    # A belief has alternatives, each with a peak, the slopes of its errors, and its numbers.
    places = [usual.with_numbers(CENTER, np.divide(c.pixel, usual.radius)) for c in centers]
    pairs = zip(centers, places, strict=True)
    beliefs = [
        [(c.chance / c.sigma**2, rows[CENTER] / c.sigma, lens) for c, lens in pairs],
        [(chance / aspect_sigma, rows[ASPECT] / aspect_sigma, usual)],
    ]
    for slopes in rows[FIELD] / _FIELD_SIGMA, *(_SHAPE_ERRORS @ rows[SHAPE])[:, None]:
        gains = [1, max(1 / _MEASURED / np.abs(slopes).max(), 2)][: 1 + may_be_exact]
        beliefs.append([(gain, gain * slopes, usual) for gain in gains])
    parts = [part for belief in beliefs for part in belief]
    return Mixture(
        np.concatenate([-slopes @ lens.numbers for _, slopes, lens in parts]),
        sparse.csr_array(np.vstack([slopes for _, slopes, _ in parts])),
        np.repeat(np.arange(len(parts)), [len(slopes) for _, slopes, _ in parts]),
        np.array([peak for peak, _, _ in parts]),
        np.repeat(np.arange(len(beliefs)), [len(belief) for belief in beliefs]),
        np.zeros(len(beliefs)),
        np.ones(len(beliefs)),
    )
