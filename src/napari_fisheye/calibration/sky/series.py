"""The frames that a user hands over, with their times and the site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays
from napari_fisheye.calibration.sky import ephemeris
from napari_fisheye.calibration.sky.ephemeris import Site
from napari_fisheye.geometry import Camera
from napari_fisheye.io import Picture, Stack
from napari_fisheye.io.inputs import list_pictures
from napari_fisheye.io.metadata.capture import Clock

GIVEN = "as given"

_YEARS = range(1800, 2201)
_SAME_TIME = timedelta(minutes=1)


@dataclass(frozen=True, eq=False)
class SkySeries:
    """Frames of one fixed camera."""

    stack: Stack
    times: Sequence[datetime] | None = None
    """The middle of each exposure, in UTC."""
    site: Site | None = None
    time_source: str = GIVEN
    site_source: str = GIVEN
    pixel_aspect: float = 1.0
    other_clocks: Sequence[tuple[timedelta, Clock]] = ()
    """The file's further clocks, each with how much later it makes the times."""
    has_zone: bool = True
    """False if the times were only taken to be in UTC."""
    is_time_a_hint: bool = False
    """True if the time may date something else than the exposure."""
    exposure: float | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.stack.frame[0], self.stack.frame[1]

    def with_shift(self, shift: timedelta, source: str) -> "SkySeries":
        """The series with later times, which come from `source`."""
        times = [time + shift for time in self.times or ()]
        others = [(own - shift, clock) for own, clock in self.other_clocks if own != shift]
        return replace(self, times=times, time_source=source, other_clocks=others)

    def sources(self, frames: Sequence[int]) -> list[str]:
        """Sentences that say which times and site were used for these frames."""
        sentences = []
        if self.times is not None:
            chosen = [self.times[frame] for frame in frames]
            first, last = ephemeris.format_time(min(chosen)), ephemeris.format_time(max(chosen))
            when = f"time is {first}" if first == last else f"times are {first} to {last}"
            sentences.append(f"The {when}, {self.time_source}.")
        if self.site is not None:
            sentences.append(f"The site is {ephemeris.format_site(self.site)}, {self.site_source}.")
        return sentences


def check_series(images: Any, times: Any, site: Any, names: tuple[str, str]) -> SkySeries:
    """Check a fit's arguments. `names` are those of its images and its times, for the messages."""
    parts = [_of_picture(picture, names[0]) for picture in list_pictures(images, names[0])]
    series = parts[0] if len(parts) == 1 else _chain(parts, names[0])
    if site is not None:
        series = replace(series, site=ephemeris.check_site(site), site_source=GIVEN)
    if times is None:
        return series
    is_one = isinstance(times, str | bytes) or not np.iterable(times)
    listed = [times] if is_one else list(times)
    checked = [ephemeris.check_time(time, names[1]) for time in listed]
    if len(checked) != len(series.stack):
        raise ValueError(
            f"{names[1]} must hold one time for each of the {len(series.stack)} frames, "
            f"got {len(checked)}"
        )
    return replace(
        series,
        times=checked,
        time_source=GIVEN,
        other_clocks=(),
        has_zone=True,
        is_time_a_hint=False,
    )


def spread(frames: Sequence[int], count: int) -> list[int]:
    """Up to `count` of the frames, evenly from the first to the last."""
    places = arrays.pick_evenly(len(frames), count, nearest=True)
    return [frames[place] for place in places]


def _of_picture(picture: Picture, name: str) -> SkySeries:
    if picture.target is not None and not isinstance(picture.target, Camera):
        raise ValueError(f"{name} must be a camera's own picture, but it is already converted")
    capture, times = picture.capture, picture.times
    clocks = [clock for clock in capture.clocks if int(clock.time[:4]) in _YEARS]
    first = clocks[0] if clocks else Clock("", "the file")
    if clocks and first.time != capture.time:  # the file has no sound time but this one
        times = [first.start] if len(picture.stack) == 1 else times
    source = f"from {first.source}"
    if clocks and not first.has_zone:
        source += ", taken as UTC"
    if times is not None and capture.exposure:
        times = [time + timedelta(seconds=min(capture.exposure, 86400) / 2) for time in times]
        if capture.exposure >= 1:
            source += f", plus half of the {capture.exposure:g} s exposure"
    site = None
    # A file's site or clock may be nonsense, and the stars can do without them.
    if picture.site is not None and abs(picture.site[0]) <= 90 and abs(picture.site[1]) <= 360:
        latitude, longitude, height = (*picture.site, 0.0)[:3]
        site = latitude, longitude, height if -500 <= height <= 100_000 else 0.0
    if times is not None and not all(time.year in _YEARS for time in times):
        times = None
    shifts = [(clock.start - first.start, clock) for clock in clocks[1:]]
    return SkySeries(
        picture.stack,
        times,
        site,
        source,
        "from the file",
        picture.pixel_aspect,
        [(shift, clock) for shift, clock in shifts if abs(shift) > _SAME_TIME],
        has_zone=not clocks or first.has_zone,
        is_time_a_hint=first.is_hint and len(picture.stack) == 1,
        exposure=capture.exposure,
    )


def _chain(parts: Sequence[SkySeries], name: str) -> SkySeries:
    if len({part.stack.rgb for part in parts}) > 1:
        raise ValueError(f"the frames of {name} must have one shape, and be all grey or all colour")
    stack = Stack.chain([part.stack for part in parts])
    times = [time for part in parts for time in part.times or ()]
    return replace(parts[0], stack=stack, times=times if len(times) == len(stack) else None)
