"""Lines of equal longitude and latitude in a view, with their labels."""

from typing import NamedTuple

import numpy as np

from napari_fisheye.geometry import Chart, Equirect, View, sphere
from napari_fisheye.geometry.sphere import Floats

_SAMPLE = 2.0  # degrees
_COMPASS = {0: "N", 90: "E", 180: "S", 270: "W"}


class Graticule(NamedTuple):
    segments: Floats
    """(N, 2, 2): the row and column of both ends."""
    places: Floats
    labels: list[str]


def make_graticule(view: View, step: float, mount: str) -> Graticule:
    """Lines every `step` degrees. For the mounts "up" and "down", longitudes are compass points."""
    lons = np.arange(0, 360, step)
    lats = np.unique(np.outer([-1, 1], np.arange(0, 90, step)))
    parts = [_in_chart(chart, lons, lats, mount) for chart in view.charts]
    segments, places, labels = zip(*parts, strict=True)
    return Graticule(np.vstack(segments), np.vstack(places), [x for part in labels for x in part])


def _in_chart(chart: Chart, lons: Floats, lats: Floats, mount: str) -> Graticule:
    def located(lon: Floats, lat: Floats) -> Floats:
        return np.stack(np.broadcast_arrays(*chart.locate(sphere.rays_from_lonlat(lon, lat))), -1)

    along_lon, along_lat = np.arange(0, 360.1, _SAMPLE), np.arange(-90, 90.1, _SAMPLE)
    if isinstance(chart, Equirect):
        along_lon, along_lat = np.add(chart.lon, (1e-6, -1e-6)), np.array(chart.lat)
    meridians, parallels = located(lons[:, None], along_lat), located(along_lon, lats[:, None])
    segments = np.vstack(
        [np.stack([x[:, :-1], x[:, 1:]], axis=2).reshape(-1, 2, 2) for x in (meridians, parallels)]
    )
    lengths = np.hypot(*(segments[:, 1] - segments[:, 0]).T)
    longest = np.inf if isinstance(chart, Equirect) else max(chart.shape) / 4

    # Each label stands where its line is seen nearest to the horizon, or to a chosen meridian.
    levels = np.arange(-86.0, 87) * (-1 if mount == "down" else 1)
    levels = levels[np.argsort(np.abs(levels - levels[90]), kind="stable")]
    turns = np.arange(0.0, 360)
    turns = turns[np.argsort(np.abs((turns - lons[1] / 2 + 180) % 360 - 180))]
    candidates = [*located(lons[:, None], levels), *located(turns, lats[:, None])]
    if mount == "forward":
        names = [f"{lon:g}°" for lon in np.where(lons > 180, lons - 360, lons)]
    else:
        names = [_COMPASS.get(lon, f"{lon:g}°") for lon in lons.tolist()]
    names += [f"{lat:+g}°" if lat else "" for lat in lats]
    found = [
        (seen[0], name)
        for places, name in zip(candidates, names, strict=True)
        if name and len(seen := places[~np.isnan(places[:, 0])])
    ]
    places = np.reshape([place for place, _ in found], (-1, 2))
    return Graticule(segments[lengths < longest], places, [name for _, name in found])


def locate_line(view: View, rays: Floats) -> Floats:
    """The (N, 2, 2) pieces in view of a line through (3, N + 1) rays."""
    places = np.column_stack(view.locate((rays[0], rays[1], rays[2])))
    segments = np.stack([places[:-1], places[1:]], axis=1)
    # A long piece jumps across a panorama's seam, or from one lens to the other.
    return segments[np.hypot(*(places[1:] - places[:-1]).T) < max(view.shape) / 4]
