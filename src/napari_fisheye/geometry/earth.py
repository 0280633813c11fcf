"""Sites on the earth, and a layer at one height above the WGS84 ellipsoid as they see it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_fisheye._utils.extras import require
from napari_fisheye.geometry import checks, sphere
from napari_fisheye.geometry.equirect import Range
from napari_fisheye.geometry.frozen import Frozen
from napari_fisheye.geometry.sphere import Floats, Rays

MEAN_RADIUS_KM = 6371.0

_HIGHEST_KM = 100_000


@dataclass(frozen=True)
class AltitudeLayer(Frozen):
    """Light is taken to travel in straight lines, so refraction is left out."""

    site: tuple[float, ...]
    """Degrees north, degrees east, and metres above the ellipsoid."""
    altitude_km: float

    def __post_init__(self) -> None:
        site = checks.numbers("site", self.site)
        if len(site) not in (2, 3):
            raise ValueError(
                f"site must be (latitude, longitude) or (latitude, longitude, metres), got {site}"
            )
        checks.number("the site's latitude", site[0], -90, 90)
        checks.number("the site's longitude", site[1], -360, 360)
        metres = checks.number("the site's height", (*site, 0)[2], -1000, 1000 * _HIGHEST_KM)
        altitude = checks.number("altitude_km", self.altitude_km)
        if not metres / 1000 + 1e-3 <= altitude <= _HIGHEST_KM:
            raise ValueError(
                f"the altitude must be above the site's {metres / 1000:g} km and at most "
                f"{_HIGHEST_KM:,} km, got {altitude:g}"
            )
        self._set(site=(*site[:2], metres), altitude_km=altitude)

    def offsets(self, latitude: Any, longitude: Any) -> Floats:
        """Metres east, north and up from the site to places in the layer, along the first axis."""
        # A latitude beyond a pole goes down the other side, which keeps a map smooth at its edge.
        latitude = (np.asarray(latitude, float) + 90) % 360 - 90
        is_beyond = latitude > 90
        latitude, longitude = np.broadcast_arrays(
            np.where(is_beyond, 180 - latitude, latitude), longitude + 180.0 * is_beyond
        )
        height = 1000 * self.altitude_km
        found = _pymap3d().geodetic2enu(latitude.ravel(), longitude.ravel(), height, *self.site)
        return np.reshape(found, (3, *latitude.shape))

    def rays(self, latitude: Any, longitude: Any) -> Rays:
        """The directions from the site to places in the layer."""
        offsets = self.offsets(latitude, longitude)
        east, north, up = offsets / np.sqrt((offsets * offsets).sum(axis=0))
        return east, north, up

    def places(self, rays: Rays) -> tuple[Floats, Floats]:
        """The latitudes and longitudes at which rays from the site meet the layer."""
        pymap3d, height = _pymap3d(), 1000 * self.altitude_km
        earth = pymap3d.Ellipsoid.from_name("wgs84")
        shape = np.broadcast_shapes(*map(np.shape, rays))
        east, north, up = (np.broadcast_to(part, shape).ravel() for part in rays)
        start = np.reshape(pymap3d.geodetic2ecef(*self.site), (3, 1))
        along = np.array(pymap3d.enu2uvw(east, north, up, *self.site[:2]))

        # The layer is nearly an ellipsoid: at 110 km, the two are 0.2 m apart at most.
        axes = height + np.array([[earth.semimajor_axis]] * 2 + [[earth.semiminor_axis]])
        origin, step = start / axes, along / axes
        a, b, c = (step * step).sum(axis=0), (origin * step).sum(axis=0), (origin**2).sum() - 1
        x, y, z = start + along * (np.sqrt(b * b - a * c) - b) / a
        with np.errstate(all="ignore"):
            latitude, longitude, _ = pymap3d.ecef2geodetic(x, y, z)
        return np.reshape(latitude, shape), np.reshape(longitude, shape)

    def ranges_above(self, elevation: float) -> tuple[Range, Range]:
        """The latitudes and longitudes that hold all that is seen above an elevation in degrees."""
        latitude, longitude = self.places(sphere.rays_from_lonlat(np.arange(360), elevation))
        south, north = float(latitude.min()), float(latitude.max())
        middle = wrap_longitude(self.site[1], 0)
        sees_pole = sphere.lonlat_from_rays(self.rays(np.array([-90, 90]), 0))[1] >= elevation
        half = (
            180
            if sees_pole.any()
            else float(np.abs(wrap_longitude(longitude, middle) - middle).max())
        )
        latitudes = -90.0 if sees_pole[0] else south, 90.0 if sees_pole[1] else north
        return latitudes, (middle - half, middle + half)

    def half_widths(self, latitude: Floats) -> Floats:
        """How many degrees east and west of the site each parallel is above the horizon.

        It is negative for a parallel that is hidden all round, and above 180 for one that is not.
        """
        near, far = (self.offsets(latitude, self.site[1] + turn)[2] for turn in (0, 180))
        # The height over the horizon's plane goes with the cosine of the difference in longitude.
        cosine = -(near + far) / np.maximum(near - far, 1e-9)
        half = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        return np.select([cosine > 1, cosine <= -1], [-1.0, 360.0], half)


def measure_distance_km(first: Sequence[float], second: Sequence[float]) -> float:
    """Along the great circle between two sites."""
    (lat, lon), (other_lat, other_lon) = np.radians([first[:2], second[:2]])
    across = math.cos(lat) * math.cos(other_lat) * math.sin((other_lon - lon) / 2) ** 2
    haversine = min(math.sin((other_lat - lat) / 2) ** 2 + across, 1)
    return 2 * MEAN_RADIUS_KM * math.asin(math.sqrt(haversine))


def wrap_longitude(longitude: Any, middle: float) -> Any:
    """The same longitude, within half a turn of `middle`."""
    return longitude - 360 * np.round((longitude - middle) / 360)


def _pymap3d() -> Any:
    return require("pymap3d", "sky", "a map")
