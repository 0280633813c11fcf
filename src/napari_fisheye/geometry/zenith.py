"""Where true up lies, and what shows it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from napari_fisheye.geometry import sphere
from napari_fisheye.geometry.sphere import Floats

# The makers of tilt sensors give no figure. A push of a twentieth of gravity turns up this far.
_SENSOR_ERROR = 3.0


@dataclass(frozen=True)
class Zenith:
    """Where true up lies, in the directions of a view. All angles are in degrees."""

    lon: float
    lat: float
    uncertainty: float
    """It bounds the error nine times in ten. For a tilt sensor, it is only an allowance."""
    basis: str = "straight edges"
    """What it rests on, in a few words for the user."""
    doubts: tuple[str, ...] = ()
    """Further reasons not to trust it, as sentences."""
    status: Literal["measured", "stated", "assumed"] = "measured"
    """A tilt sensor only states up, since its accuracy is not known. It is assumed if nothing
    shows that the right axis of a building was taken, so that it may be off by a quarter turn."""

    @classmethod
    def from_ray(
        cls, ray: Floats, uncertainty: float, basis: str, doubts: tuple[str, ...] = ()
    ) -> "Zenith":
        lon, lat = sphere.lonlat_from_rays((ray[0], ray[1], ray[2]))
        return cls(float(lon), float(lat), float(uncertainty), basis, doubts)

    @classmethod
    def from_sensor(cls, ray: Floats, basis: str) -> "Zenith":
        return replace(cls.from_ray(ray, _SENSOR_ERROR, basis), status="stated")

    @property
    def ray(self) -> Floats:
        return np.array(sphere.rays_from_lonlat(self.lon, self.lat))

    @property
    def tilt(self) -> float:
        """How far it lies from the view's own up."""
        return 90 - self.lat

    def rotate(self, matrix: Floats) -> "Zenith":
        """The same zenith in the directions that a 3 x 3 matrix leads to."""
        turned = self.from_ray(matrix @ self.ray, self.uncertainty, self.basis)
        return replace(self, lon=turned.lon, lat=turned.lat)
