"""A camera as numbers that the solver can change by name.

==============  =====================================================================
"center"        The row and column of the optical axis.
"scale"         Both focal lengths together.
"aspect"        The ratio of the focal lengths, for pixels that are not square.
"skew"          The slant of the columns against the rows.
"bend"          One number for the whole radial law. From an equidistant lens, -1/24 is
                equisolid, -1/6 orthographic and +1/12 stereographic.
"k1" to "k4"    The radial terms of Kannala and Brandt, added to the lens's own.
"tangential"    OpenCV's p1 and p2.
"tilt"          Where the optical axis points (two angles).
"spin"          The turn about the optical axis. For a camera that looks up, it is north.
==============  =====================================================================
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np
from scipy.spatial.transform import Rotation

from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.geometry import Camera, Lens, sphere
from napari_fisheye.geometry.sphere import Floats

ORIENTATION = ("tilt", "spin")
BASIC = ("center", "scale", *ORIENTATION)
RADIAL = ("k1", "k2", "k3", "k4")

# Where each parameter lies in `Model.changes`.
_PLACES = {
    "center": (0, 1),
    "scale": (2,),
    "aspect": (3,),
    "skew": (4,),
    "bend": (5,),
    **{name: (6 + index,) for index, name in enumerate(RADIAL)},
    "tangential": (10, 11),
    "tilt": (12, 14),
    "spin": (13,),
}
_COUNT = 15


def locate_parameters(names: Sequence[str]) -> list[int]:
    """The positions in `Model.changes` of the numbers that these names stand for."""
    return [place for name in names for place in _PLACES[name]]


@dataclass(frozen=True, eq=False)
class Model:
    """A camera with changes. Start with `Model(camera)`, and end with `model.camera()`.

    It is much quicker to make than a `Camera`, and it has no edge to its field. The mirror never
    changes: solve for each way of mirroring, and compare.
    """

    start: Camera
    extra: Floats = field(default_factory=lambda: np.empty(0))
    """Unknowns of the evidence itself, such as the poses of a board. They are always solved for."""
    changes: Floats = field(default_factory=lambda: np.zeros(_COUNT))
    """All are of the size of radians: the centre moves in focal lengths, and the scale by a log."""

    def change(self, name: str) -> Floats:
        """How far a parameter has moved from `start`."""
        return self.changes[locate_parameters([name])]

    def with_change(self, name: str, value: float | Floats) -> "Model":
        """The model with one parameter set to `value` away from `start`."""
        changes = self.changes.copy()
        changes[locate_parameters([name])] = value
        return replace(self, changes=changes)

    def project(self, rays: Floats) -> Floats:
        """The (N, 2) rows and columns of (N, 3) world rays, which may have any length."""
        right, ahead, up = (rays @ self.rotation).T
        return np.column_stack(self.lens.project((right, ahead, up))) @ self._sensor.T + self.center

    def unproject(self, pixels: Floats) -> Floats:
        """The (N, 3) unit world rays of (N, 2) rows and columns."""
        x, y = np.linalg.inv(self._sensor) @ (pixels - self.center).T
        return np.column_stack(self.lens.unproject(x, y)) @ self.rotation.T

    def field_samples(self, reach: float) -> Floats:
        """(N, 2) pixels of the frame, spread over the field to `reach` degrees off axis."""
        angle, around = np.meshgrid(
            np.linspace(0, min(math.radians(reach), 0.98 * self.lens.limit), 9),
            np.linspace(0, 2 * math.pi, 16, endpoint=False),
        )
        side = np.sin(angle)
        local = np.stack([side * np.cos(around), np.cos(angle), side * np.sin(around)], axis=-1)
        pixels = self.project(local.reshape(-1, 3) @ self.rotation.T)
        return np.clip(pixels, 0, np.subtract(self.start.shape, 1))

    def measure_gap(self, other: "Model", reach: float) -> float:
        """The most degrees by which two models differ, to `reach` degrees off axis."""
        pixels = self.field_samples(reach)
        return float(degrees_between(other.unproject(pixels), self.unproject(pixels)).max())

    def camera(self, fov: float = 360.0) -> Camera:
        """The camera, whose field ends at `fov` degrees or where its lens folds."""
        (row_skew, fy), (fx, col_skew) = self._sensor * [[1], [-1 if self.start.mirror else 1]]
        camera = replace(
            self.start,
            center=tuple(self.center),
            focal=(fy, fx),
            skew=(row_skew, col_skew),
            lens=self.lens,
            fov=fov,
        )
        turned = self.changes[12:].any()
        return camera.oriented(*sphere.orientation_of(self.rotation)) if turned else camera

    @cached_property
    def center(self) -> Floats:
        return self.start.center + self.changes[:2] * self.start.focal[0]

    @cached_property
    def rotation(self) -> Floats:
        """The matrix from the camera's frame to the world's."""
        return self.start.rotation @ _rotation(*self.changes[12:].tolist())

    @cached_property
    def lens(self) -> Lens:
        return _change_lens(self.start.lens, *self.changes[5:12].tolist())

    @cached_property
    def _sensor(self) -> Floats:
        """The matrix from the lens's (x, y) to rows and columns from the centre."""
        (fy, fx), (row_skew, col_skew) = self.start.focal, self.start.skew
        scale, aspect, skew = np.clip(self.changes[2:5], -20, 20)
        across = math.exp(aspect) * (-1 if self.start.mirror else 1)
        matrix = [[row_skew, fy], [fx * across, (col_skew + fx * skew) * across]]
        return math.exp(scale) * np.array(matrix)


@lru_cache(maxsize=16)
def _rotation(about_x: float, spin: float, about_z: float) -> Floats:
    tilt, turn = Rotation.from_rotvec([[about_x, 0, about_z], [0, spin, 0]]).as_matrix()
    return tilt @ turn


@lru_cache(maxsize=64)
def _change_lens(lens: Lens, bend: float, *terms: float) -> Lens:
    if not bend and not any(terms):
        return lens
    # The series of sin(c t) / (c t) or of tan(c t) / (c t), whichever starts as 1 + bend t**2.
    series = (1, 3 / 10, 3 / 70, 1 / 280) if bend < 0 else (1, 6 / 5, 51 / 35, 62 / 35)
    added = [0.0] * 9
    added[2::2] = [terms[n] + factor * bend ** (n + 1) for n, factor in enumerate(series)]
    polynomial = [own + more for own, more in zip_longest(lens.polynomial, added, fillvalue=0.0)]
    tangential = lens.tangential[0] + terms[4], lens.tangential[1] + terms[5]
    return Lens(lens.law, lens.parameters, polynomial, tangential)
