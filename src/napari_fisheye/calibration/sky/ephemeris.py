"""Where the stars, the sun and the moon stand at a time and a site. pyerfa does the astronomy.

Directions are those that a camera sees: they include precession, aberration and refraction.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np

from napari_fisheye._utils.extras import require
from napari_fisheye.calibration.sky.catalogue import load_catalogue
from napari_fisheye.geometry import checks, sphere
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io.metadata.capture import parse_time, to_utc

Site = tuple[float, float, float]
"""Latitude and east longitude in degrees, and height in metres."""

_AIR_HEIGHT = 8400.0  # metres in which the pressure falls by a factor of e


def locate_stars(time: datetime | str, site: Sequence[float]) -> tuple[Floats, Floats]:
    """The azimuth and elevation of every star of `load_catalogue()`, in its order.

    Parameters
    ----------
    time : datetime or ISO 8601 text
        It is UTC unless it names a zone.
    site : (latitude, longitude) or (latitude, longitude, metres)
        Degrees north and east.

    Returns
    -------
    azimuth, elevation : (N,) arrays of float, degrees
        The azimuth runs from 0 (north) through 90 (east) to 360.

    Raises
    ------
    ValueError, TypeError
        If `time` or `site` is not one.

    Examples
    --------
    >>> azimuth, elevation = locate_stars("2024-01-15T22:00", (52.0, 5.0))
    >>> round(azimuth[0]), round(elevation[0])  # Sirius
    (168, 21)
    """
    return _angles(observe_from(check_site(site), stars_over_earth(check_time(time))))


def locate_sun(time: datetime | str, site: Sequence[float]) -> tuple[float, float]:
    """The sun's azimuth and elevation in degrees. The arguments are those of `locate_stars`.

    Examples
    --------
    >>> [round(angle) for angle in locate_sun("2024-03-20T12:07", (52.0, 0.0))]
    [180, 38]
    """
    ray = sun_over_earth(check_time(time))
    azimuth, elevation = _angles(observe_from(check_site(site), ray[None]))
    return float(azimuth[0]), float(elevation[0])


def locate_moon(time: datetime | str, site: Sequence[float]) -> tuple[float, float]:
    """The moon's azimuth and elevation in degrees. The arguments are those of `locate_stars`.

    Examples
    --------
    >>> [round(angle) for angle in locate_moon("2024-04-08T18:42", (32.8, -96.8))]  # an eclipse
    [188, 65]
    """
    latitude, longitude, height = site = check_site(site)
    with _erfa() as erfa:
        days, to_earth = _moment(erfa, check_time(time))
        here = erfa.gd2gc(1, math.radians(longitude), math.radians(latitude), height)
        ray = to_earth @ erfa.moon98(*days)["p"] * erfa.DAU - here
    azimuth, elevation = _angles(observe_from(site, ray[None] / np.linalg.norm(ray)))
    return float(azimuth[0]), float(elevation[0])


def locate_on_sky(
    azimuth: float, elevation: float, time: datetime, site: Sequence[float]
) -> tuple[float, float]:
    """The J2000 right ascension and declination, in degrees, of what is seen in a direction.

    The air's lift is undone. The aberration of light, at most 0.006 degrees, is not.
    """
    place, true = check_site(site), elevation
    axes = horizon_axes(compute_zenith(place))
    for _ in range(4):
        ray = np.column_stack(sphere.rays_from_lonlat([azimuth], [true])) @ axes
        true += elevation - float(_angles(observe_from(place, ray))[1][0])
    x, y, z = (ray @ earth_axes(time))[0]
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.asin(z))


def stars_over_earth(time: datetime) -> Floats:
    """The stars' (N, 3) rays in the frame that turns with the Earth: z is north, x is Greenwich."""
    with _erfa() as erfa:
        days, to_earth = _moment(erfa, time)
        rays = _apply_aberration(erfa, load_catalogue().rays(erfa.epj(*days)), erfa.epv00(*days)[1])
    return rays @ to_earth.T


def sun_over_earth(time: datetime) -> Floats:
    """The sun's ray in the frame that turns with the Earth."""
    with _erfa() as erfa:
        days, to_earth = _moment(erfa, time)
        from_sun, from_barycentre = erfa.epv00(*days)
        ray = _apply_aberration(
            erfa, -from_sun["p"] / np.linalg.norm(from_sun["p"]), from_barycentre
        )
    return to_earth @ ray


def earth_axes(time: datetime) -> Floats:
    """The matrix from the J2000 frame to the frame that turns with the Earth."""
    with _erfa() as erfa:
        return _moment(erfa, time)[1]


def horizon_axes(zenith: Floats) -> Floats:
    """The rows east, north and up for a zenith, in a frame whose z is the north pole."""
    longitude = math.atan2(zenith[1], zenith[0])
    east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
    return np.array([east, np.cross(zenith, east), zenith])


def compute_zenith(site: Site) -> Floats:
    """The site's zenith in the frame that turns with the Earth."""
    latitude, longitude = np.radians(site[:2])
    level = math.cos(latitude)
    return np.array([level * math.cos(longitude), level * math.sin(longitude), math.sin(latitude)])


def observe_from(site: Site, rays: Floats) -> Floats:
    """(N, 3) rays over the Earth as world rays at a site, lifted by the air."""
    azimuth, elevation = _angles(rays @ horizon_axes(compute_zenith(site)).T)
    # Saemundsson's formula, for 10 degrees Celsius. Unlike erfa's, it holds down to the horizon.
    above = np.maximum(elevation, -1.0)
    lift = 1.02 / 60 / np.tan(np.radians(above + 10.3 / (above + 5.11)))
    elevation = elevation + np.maximum(lift, 0) * math.exp(-site[2] / _AIR_HEIGHT)
    return np.column_stack(sphere.rays_from_lonlat(azimuth, elevation))


def check_time(time: Any, name: str = "time") -> datetime:
    """A datetime or ISO text as a datetime in UTC."""
    if isinstance(time, np.datetime64):
        time = str(time.astype("datetime64[us]"))
    if isinstance(time, str):
        time = parse_time(time, name)
    if not isinstance(time, datetime):
        raise TypeError(f"{name} must be a datetime or ISO 8601 text, got {time!r}")
    if not 1800 <= time.year <= 2200:
        raise ValueError(f"{name} must be in the years 1800 to 2200, got {time}")
    return to_utc(time)


def check_site(site: Any) -> Site:
    """A site with its height, which is 0 if it was left out."""
    values = checks.numbers("site", site)
    if len(values) not in (2, 3):
        raise ValueError(
            f"site must be (latitude, longitude) or (latitude, longitude, metres), got {site!r}"
        )
    return (
        checks.number("the site's latitude", values[0], -90, 90),
        checks.number("the site's longitude", values[1], -360, 360),
        checks.number("the site's height in metres", (*values, 0.0)[2], -500, 100_000),
    )


def format_time(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def format_site(site: Site) -> str:
    latitude, longitude = float(site[0]), (float(site[1]) + 180) % 360 - 180
    return f"{abs(latitude):g}° {'NS'[latitude < 0]}, {abs(longitude):g}° {'EW'[longitude < 0]}"


@contextmanager
def _erfa() -> Iterator[Any]:
    erfa = require("erfa", "sky", "Using a time and a site", "pyerfa")
    with warnings.catch_warnings():
        # erfa warns of years outside its best range, where it is still far better than we need.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        yield erfa


def _moment(erfa: Any, time: datetime) -> tuple[tuple[float, float], Floats]:
    """The Julian date in terrestrial time, and the matrix from the J2000 frame to the Earth's."""
    # UTC stands in for the Earth's own time, UT1. They differ by less than 0.004 degrees of turn.
    utc = 2440587.5, time.timestamp() / 86400
    days = erfa.taitt(*erfa.utctai(*utc))
    return days, erfa.c2t00b(*days, *utc, 0.0, 0.0)


def _apply_aberration(erfa: Any, rays: Floats, earth: Any) -> Floats:
    speed = earth["v"] / erfa.DC
    return np.asarray(erfa.ab(rays, speed, 1.0, math.sqrt(1 - speed @ speed)))


def _angles(rays: Floats) -> tuple[Floats, Floats]:
    azimuth, elevation = sphere.lonlat_from_rays((rays[:, 0], rays[:, 1], rays[:, 2]))
    return azimuth % 360, elevation
