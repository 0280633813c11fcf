"""A map of a layer of the sky, by geographic latitude and longitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.geometry import checks
from napari_fisheye.geometry.earth import MEAN_RADIUS_KM, AltitudeLayer, wrap_longitude
from napari_fisheye.geometry.equirect import Equirect, Range
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.tiles import Tile, TiledView, Window
from napari_fisheye.geometry.view import Ints, mask_unseen

_BATCH_PIXELS = 2**17


@dataclass(frozen=True, init=False)
class GeoGrid(TiledView):
    """A map of a thin layer of the sky, such as aurora, airglow or clouds, with north on top.

    The map has equal steps of latitude down and of longitude across, on WGS84. As in every view,
    `to_pixel` and `to_lonlat` work with directions from the site: azimuth and elevation. Places
    below the site's horizon are out of view. It needs pymap3d, from the extra ``sky``.

    Parameters
    ----------
    site : (float, float) or (float, float, float)
        Where the camera stands: degrees north, degrees east, and a height in metres (default 0).
    altitude_km : float, kilometres
        The height of the layer above the ellipsoid.
    latitude : (float, float), degrees
        The southern and the northern edge of the map.
    longitude : (float, float), degrees
        The western and the eastern edge. Write (170, 190) to cross the date line.
    width : int, pixels
        The number of columns.
    height : int, pixels, optional
        The number of rows. By default, a pixel has as many degrees down as across.

    Returns
    -------
    GeoGrid
        It cannot be changed. It has each parameter as an attribute, and `shape`.

    Raises
    ------
    ValueError
        If the site or a range is impossible, if the layer is not above the site, or if the map
        would be too large.
    TypeError
        If an argument does not hold numbers.

    Examples
    --------
    >>> grid = GeoGrid((60, 20), 110, latitude=(55, 65), longitude=(10, 30), width=200)
    >>> grid.shape
    (100, 200)
    >>> [round(float(x), 2) for x in grid.to_pixel(0, 90)]  # the zenith is above the site
    [49.5, 99.5]
    """

    site: tuple[float, ...]
    altitude_km: float
    latitude: Range
    longitude: Range
    width: int
    height: int

    def __init__(
        self,
        site: Sequence[float],
        altitude_km: float,
        latitude: Range,
        longitude: Range,
        width: int,
        height: int | None = None,
    ) -> None:
        layer = AltitudeLayer(site, altitude_km)  # type: ignore[arg-type]
        latitude, longitude = checks.pair("latitude", latitude), checks.pair("longitude", longitude)
        if not -90 <= latitude[0] < latitude[1] - 1e-9 <= latitude[1] <= 90:
            raise ValueError(
                f"latitude must be (south, north) within -90 to 90 degrees, got {latitude}"
            )
        if not (1e-9 < longitude[1] - longitude[0] <= 360 + 1e-9 and abs(longitude[0]) <= 360):
            raise ValueError(
                "longitude must be (west, east), at most 360 degrees apart and with west from "
                f"-360 to 360, such as (170, 190) across the date line; got {longitude}"
            )
        shape = Equirect(width, height, longitude, latitude).shape
        self._set(site=layer.site, altitude_km=layer.altitude_km, shape=shape)
        self._set(latitude=latitude, longitude=longitude, width=shape[1], height=shape[0])

    @property
    def degrees_per_pixel(self) -> tuple[float, float]:
        """The step of latitude from row to row, and that of longitude from column to column."""
        (south, north), (west, east) = self.latitude, self.longitude
        return (north - south) / self.height, (east - west) / self.width

    def solid_angle(self) -> Floats:
        return np.sum([sheet.solid_angle() for sheet in self.charts], axis=0)

    def resized(self, shape: tuple[int, int]) -> GeoGrid:
        return replace(self, height=shape[0], width=shape[1])

    @cached_property
    def steps(self) -> tuple[float, float]:
        """Degrees of sky per row and per column, where the map is nearest to the site."""
        longitude = np.clip(wrap_longitude(self.site[1], sum(self.longitude) / 2), *self.longitude)
        offset = self._layer.offsets(np.clip(self.site[0], *self.latitude), longitude)
        scale = 1000 * (MEAN_RADIUS_KM + self.altitude_km) / float(np.linalg.norm(offset))
        # Columns have no width at a pole, so they are measured on the map's longest parallel.
        longest = math.cos(math.radians(np.clip(0, *self.latitude)))
        down, across = self.degrees_per_pixel
        return down * scale, across * scale * longest

    @cached_property
    def charts(self) -> tuple[_Sheet, ...]:
        """A map is cut at the meridian opposite the site, so that no row is seen in two pieces."""
        opposite = (self.site[1] + 180 - self.longitude[0]) % 360
        cut = min(round(opposite / self.degrees_per_pixel[1]), self.width)
        edges = pairwise(sorted({0, cut, self.width}))
        return tuple(_Sheet(self, (0, left, self.height, right)) for left, right in edges)

    @cached_property
    def _layer(self) -> AltitudeLayer:
        return AltitudeLayer(self.site, self.altitude_km)

    def places_of(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        """The latitudes and longitudes on the earth of pixel positions."""
        down, across = self.degrees_per_pixel
        return self.latitude[1] - (rows + 0.5) * down, self.longitude[0] + (cols + 0.5) * across

    @cached_property
    def _steradians(self) -> Floats:
        """Of each pixel, whether it is above the horizon or not."""
        result = np.empty(self.shape)
        step = max(_BATCH_PIXELS // self.width, 1)
        for top in range(0, self.height, step):
            rows, cols = np.ogrid[top : min(top + step, self.height) + 1, : self.width + 1]
            corners = np.stack(self._layer.rays(*self.places_of(rows - 0.5, cols - 0.5)), axis=-1)
            first, last = corners[:-1, :-1], corners[1:, 1:]
            upper, lower = corners[:-1, 1:], corners[1:, :-1]
            result[top : top + step] = _triangle(first, upper, last) + _triangle(first, lower, last)
        return result


@dataclass(frozen=True)
class _Sheet(Tile):
    grid: GeoGrid
    window: Window

    def __post_init__(self) -> None:
        # A map shows the sky from above, and a camera sees it from below.
        self._set(shape=self.grid.shape, mirror=True)

    @property
    def steps(self) -> tuple[float, float]:
        return self.grid.steps

    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        azimuth, elevation = super().to_lonlat(row, col)
        return mask_unseen(elevation >= 0, azimuth % 360, elevation)

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return self.grid._layer.rays(*self.grid.places_of(rows, cols))

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        latitude, longitude = self.grid._layer.places(rays)
        down, across = self.grid.degrees_per_pixel
        rows = (self.grid.latitude[1] - latitude) / down - 0.5
        cols = (wrap_longitude(longitude, self._middle) - self.grid.longitude[0]) / across - 0.5
        return rows, cols, np.broadcast_to(rays[2], rows.shape)

    def clamped_rays(self, rows: Floats, cols: Floats) -> Rays:
        return _above_horizon(self.rays(rows, cols))

    def clamped_pixels(self, rays: Rays) -> tuple[Floats, Floats]:
        return self.pixels(_above_horizon(rays))[:2]

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        grid, (_, left, _, right) = self.grid, self.window
        half = grid._layer.half_widths(grid.places_of(np.arange(0.0, grid.height), np.zeros(()))[0])
        site = wrap_longitude(grid.site[1], self._middle) - grid.longitude[0]
        west, east = (np.array([site - half, site + half]) / grid.degrees_per_pixel[1]) - 0.5
        start = np.clip(np.ceil(west), left, right).astype(np.intp)
        return start, np.clip(np.floor(east) + 1, start, right).astype(np.intp)

    def density(self, rows: Ints, cols: Ints) -> Floats:
        return self.grid._steradians[rows, np.minimum(cols, self.shape[1] - 1)]

    @property
    def _middle(self) -> float:
        _, left, _, right = self.window
        return self.grid.longitude[0] + (left + right) / 2 * self.grid.degrees_per_pixel[1]


def _above_horizon(rays: Rays) -> Rays:
    east, north, up = rays[0], rays[1], np.maximum(rays[2], 1e-12)
    length = np.sqrt(east * east + north * north + up * up)
    return east / length, north / length, up / length


def _triangle(a: Floats, b: Floats, c: Floats) -> Floats:
    """The solid angle between three unit vectors (Van Oosterom and Strackee, 1983)."""
    volume = np.abs((a * np.cross(b - a, c - a)).sum(axis=-1))
    return 2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=-1))
