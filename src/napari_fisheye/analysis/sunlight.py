"""The sun's path through a year, behind a mask of the sky."""

import math
import threading
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from napari_fisheye.analysis.graticule import locate_line
from napari_fisheye.analysis.measure.channels import ValueScale, check_channel
from napari_fisheye.analysis.measure.doubts import Doubt, MaskCheck
from napari_fisheye.analysis.measure.frame import FrameTable
from napari_fisheye.analysis.measure.request import Measures
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.analysis.measure.table import Table, as_records, pack_frame
from napari_fisheye.calibration.sky import ephemeris
from napari_fisheye.geometry import View, sphere
from napari_fisheye.geometry.origin import PARTS
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.io import Stack

# The share of the sun's beam that passes one clear atmosphere, as gaplightr takes it.
_CLEAR_SKY_TRANSMISSION = 0.65
_STEPS_A_DAY = 720  # in two minutes the sun moves by about its own width
# Midway between two leap years, so that its dates are those of an average year.
_DAYS = [datetime(2026, 1, 1, 12, tzinfo=UTC) + timedelta(days) for days in range(365)]
_MONTHS = np.array([day.month - 1 for day in _DAYS])
_MOST_UNSEEN = 0.02  # of the year's hours of daylight

_SKYLINE_RAYS, _SKYLINE_RISE = 10, 0.25  # columns for each height, and degrees between samples
_MOST_MISPLACED = 0.05  # of the sky, on the wrong side of the skyline
_NO_SKYLINE = (
    "{:.0%} of the sky is open below the skyline or closed above it, as under trees, so a skyline "
    "describes this place badly"
)
_UNKNOWN_NORTH = (
    "its longitude 0 is assumed to be true north, and its horizon to be level; check them against "
    "the sun's tracks"
)
_UNSEEN_SKYLINE = "the camera does not see all of the sky, and what it misses counts as closed"

_lock = threading.Lock()


def find_sun_rays(latitude: float, declinations: Floats, hours: Floats) -> Rays:
    """The sun's direction at hours of local solar time, without refraction. Arrays broadcast."""
    turn, tilt = np.radians(15 * (hours - 12)), math.radians(latitude)
    polar, equatorial = np.sin(declinations), np.cos(declinations)
    meridian = equatorial * np.cos(turn)
    return (
        -equatorial * np.sin(turn),
        polar * math.cos(tilt) - meridian * math.sin(tilt),
        polar * math.sin(tilt) + meridian * math.cos(tilt),
    )


@cache
def _list_declinations() -> Floats:
    """The sun's declination on each day of the year, in radians."""
    return np.arcsin([ephemeris.sun_over_earth(day)[2] for day in _DAYS])


def _find_pixels(view: View, rays: Rays) -> np.ndarray:
    """The flat index of the pixel that shows each ray, or -1."""
    found = np.full(len(rays[0]), -1)
    rows, cols = view.locate(rays)
    for chart in view.charts:
        at = np.flatnonzero(chart.in_bounds(rows, cols))
        # At the rim, the nearest pixel may lie outside the circle, where the picture is black.
        row, col, is_near = chart.nearest_seen(rows[at], cols[at])
        found[at[is_near]] = (row * view.shape[1] + col)[is_near]
    return found


def _look_up(mask: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    return np.where(pixels < 0, np.nan, mask.ravel()[pixels])


class SunPath:
    """Where in one view the sun stands, every two minutes of a year."""

    def __init__(self, view: View, latitude: float) -> None:
        # Each day starts at another part of a step, so that the steps' errors cancel in a month.
        starts = np.arange(len(_DAYS))[:, None] * (math.sqrt(5) - 1) / 2 % 1
        hours = (np.arange(_STEPS_A_DAY) + starts) * (24 / _STEPS_A_DAY)
        x, y, z = find_sun_rays(latitude, _list_declinations()[:, None], hours)
        is_up = z > 0
        self._months, sines = _MONTHS[np.nonzero(is_up)[0]], z[is_up]
        self._pixels = _find_pixels(view, (x[is_up], y[is_up], sines))
        self._light = _CLEAR_SKY_TRANSMISSION ** (1 / sines) * sines  # on level ground
        if not (self._pixels >= 0).any():
            raise ValueError("the camera sees no part of the sun's path; it must look up")

    def follow(self, mask: np.ndarray) -> dict[str, Floats | float]:
        """The columns for each month. Where the mask has no value, the sun counts as hidden."""
        found = _look_up(mask, self._pixels)
        is_sunny, hours = found == 1, 24 / _STEPS_A_DAY / np.bincount(_MONTHS)
        light, possible_light = self._by_month(self._light * is_sunny), self._by_month(self._light)
        with np.errstate(invalid="ignore"):
            return {
                "month": np.arange(1.0, 13),
                "sun_hours": hours * self._by_month(is_sunny),
                "possible_hours": hours * self._by_month(None),
                "direct_transmission": light / possible_light,
                "yearly_direct_transmission": light.sum() / possible_light.sum(),
                "unseen_hours": hours * self._by_month(np.isnan(found)),
            }

    def _by_month(self, weights: np.ndarray | None) -> Floats:
        return np.bincount(self._months, weights, 12).astype(float)


def plan_sunlight(subject: Subject, measures: Measures, needs_site: bool = True) -> Table:
    """The table of the sun's hours in each month. `measures` makes the mask of the sky.

    Without a site, which a skyline does not need, the table holds only the doubts.
    """
    stack, view, scale, origin = subject.stack, subject.view, subject.scale, subject.origin
    if (site := subject.picture.site) is None and needs_site:
        raise ValueError("the sun's path needs the site, and the file gives none; use --site")
    check_channel(measures.channel, stack.rgb, scale)
    read = partial(_follow_frame, view, measures, scale, site, stack)
    doubts = tuple(subject.find_doubts(measures))
    if subject.picture.target is not None and not (origin and origin.assumed is not None):
        doubts += (_UNKNOWN_NORTH,)
    return Table(subject, measures, as_records(stack, read, 12), PARTS, doubts)


_build_check = lru_cache(maxsize=2)(MaskCheck)
_build_path = lru_cache(maxsize=2)(SunPath)


def _follow_frame(
    view: View,
    measures: Measures,
    scale: ValueScale,
    site: tuple[float, ...] | None,
    stack: Stack,
    index: int,
) -> np.ndarray:
    frame = stack.read(index)
    with _lock:
        check, path = (
            _build_check(view, measures, scale),
            _build_path(view, site[0]) if site else None,
        )
    split, is_mask = check.segmenter.split(frame), check.segmenter.is_mask(frame)
    doubts, figures = [*check.find_doubts(frame, split, is_mask)], []
    if not (site and path):
        return pack_frame(FrameTable({"threshold": [split.shown_threshold]}, doubts, []))
    columns = path.follow(split.mask())
    if better := check.find_better_split(frame, split, is_mask):
        doubts.append(Doubt.UNEVEN_FOR_SUN)
        figures.append(
            float(np.nan_to_num(path.follow(better.mask())["yearly_direct_transmission"]))
        )
    if np.isnan(split.threshold):
        unknown = "sun_hours", "direct_transmission", "yearly_direct_transmission"
        columns |= dict.fromkeys(unknown, np.nan)
    elif np.sum(columns["unseen_hours"]) > _MOST_UNSEEN * np.sum(columns["possible_hours"]):
        doubts.append(Doubt.UNSEEN_SUN)
    columns |= {
        "threshold": split.shown_threshold,
        "site_latitude": site[0],
        "site_longitude": site[1],
    }
    return pack_frame(FrameTable(columns, doubts, figures))


class Skyline(NamedTuple):
    heights: Floats
    """Degrees above the horizon, at equal steps clockwise from north."""
    doubts: tuple[str, ...]


def find_skyline(mask: np.ndarray, view: View, step: int) -> Skyline:
    """The heights that best part closed sky below from open sky above, every `step` degrees.

    So a wire or a dark cloud does not raise the skyline, and a bright window does not lower it.
    """
    azimuths = (np.arange(360 // step * _SKYLINE_RAYS) + 0.5) / _SKYLINE_RAYS - 0.5
    elevations = np.arange(_SKYLINE_RISE / 2, 90, _SKYLINE_RISE)
    lon, lat = np.meshgrid(azimuths * step, elevations, indexing="ij")
    pixels = _find_pixels(view, sphere.rays_from_lonlat(lon.ravel(), lat.ravel()))
    found, weights = _look_up(mask, pixels).reshape(lon.shape), np.cos(np.radians(elevations))
    open_below, closed_below = (
        np.pad(np.cumsum(weights * part, axis=1), ((0, 0), (1, 0)))
        for part in (found == 1, found != 1)
    )
    misplaced = open_below + closed_below[:, -1:] - closed_below
    heights = (misplaced.argmin(axis=1) * _SKYLINE_RISE).reshape(-1, _SKYLINE_RAYS).mean(axis=1)
    doubts = []
    if (share := misplaced.min(axis=1).mean() / weights.sum()) > _MOST_MISPLACED:
        doubts.append(_NO_SKYLINE.format(share))
    if np.average(np.isnan(found).mean(axis=0), weights=weights) > _MOST_UNSEEN:
        doubts.append(_UNSEEN_SKYLINE)
    return Skyline(heights, tuple(doubts))


class Track(NamedTuple):
    """A line that the sun draws across the sky."""

    name: str
    is_day: bool
    """It is the path of one day. Otherwise it joins one hour of solar time through the year."""
    segments: Floats
    """(N, 2, 2): the row and column of both ends of each piece that is in view."""
    label_place: Floats


def list_tracks(view: View, latitude: float) -> Iterator[Track]:
    """The sun's path on the 21st of each month from December to June, and the whole hours."""
    declinations, hours = _list_declinations(), np.linspace(0, 24, 24 * 12 + 1)
    names = {12: "Dec", 6: "Jun", 3: "Mar, Sep", 1: "Jan, Nov", 2: "Feb, Oct", 4: "Apr, Aug"}
    for month, name in (names | {5: "May, Jul"}).items():
        day = _DAYS.index(_DAYS[0].replace(month=month, day=21))
        rays = find_sun_rays(latitude, declinations[day], hours)
        if len(segments := _locate_line(view, rays)):
            # The names are staggered, since the tracks lie close together near the solstices.
            along = 0.15 if month % 2 else 0.85
            yield Track(name, True, segments, segments[int(along * len(segments)), 0])
    # From winter to summer, so that the hour stands at the end that is highest in the sky.
    year = np.linspace(-1, 1, 48) * math.copysign(declinations.max(), latitude)
    for hour in range(24):
        rays = find_sun_rays(latitude, year, np.full(len(year), hour))
        if len(segments := _locate_line(view, rays)):
            yield Track(f"{hour} h", False, segments, segments[-1, 1])


def _locate_line(view: View, rays: Rays) -> Floats:
    return locate_line(view, np.where(rays[2] >= 0, rays, np.nan))
