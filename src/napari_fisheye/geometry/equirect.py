"""The equirectangular grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.geometry import checks
from napari_fisheye.geometry.sphere import Floats, Rays, lonlat_from_rays, rays_from_lonlat
from napari_fisheye.geometry.view import Chart, Ints, View, as_floats, mask_unseen

Range = tuple[float, float]


@dataclass(frozen=True, init=False)
class Equirect(Chart):
    """A panorama's grid, with equal steps of longitude across and of latitude down.

    Parameters
    ----------
    width : int, pixels
        The number of columns.
    height : int, pixels, optional
        The number of rows. By default, the steps are equal both ways.
    lon : (float, float), degrees
        The left and the right outer edge. The range may cross the seam, as (150, 210) does.
    lat : (float, float), degrees
        The bottom and the top outer edge.

    Returns
    -------
    Equirect
        It cannot be changed. It has each parameter as an attribute, and `shape`.

    Raises
    ------
    ValueError
        If a range is empty or too wide, or if the grid is past the size limit.

    Examples
    --------
    >>> Equirect(4096, lon=(0, 360), lat=(0, 90)).shape
    (1024, 4096)
    """

    width: int
    height: int
    lon: Range
    lat: Range

    def __init__(
        self,
        width: int,
        height: int | None = None,
        lon: Range = (-180.0, 180.0),
        lat: Range = (-90.0, 90.0),
    ) -> None:
        lon, lat = _check_ranges(lon, lat)
        width = checks.count("width", width)
        if height is None:
            height = max(1, round(width * (lat[1] - lat[0]) / (lon[1] - lon[0])))
        shape = checks.frame_shape("the output", (checks.count("height", height), width))
        wraps = lon[1] - lon[0] > 360 - 1e-9
        self._set(width=width, height=shape[0], lon=lon, lat=lat, shape=shape, wraps=wraps)

    @classmethod
    def from_view(
        cls, view: View, lon: Range = (-180.0, 180.0), lat: Range = (-90.0, 90.0)
    ) -> Equirect:
        """The grid whose degrees per pixel are those at the centre of `view`."""
        lon, lat = _check_ranges(lon, lat)
        # An even width gives the whole sphere its exact 2:1 shape.
        return cls(2 * max(1, round((lon[1] - lon[0]) / min(view.steps) / 2)), None, lon, lat)

    def to_pixel(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """Find the pixel positions of directions.

        Parameters
        ----------
        lon, lat : float or array, degrees
            The longitude and the latitude. For a sky, these are the azimuth and the elevation.

        Returns
        -------
        row, col : float or array, pixels
            They are NaN for a direction outside the field of view.

        Raises
        ------
        ValueError
            If the two arrays do not broadcast together.

        Examples
        --------
        >>> [float(x) for x in Equirect(360).to_pixel(0, 0)]
        [89.5, 179.5]
        """
        rows, cols = self._place(*as_floats(lon=lon, lat=lat))
        return mask_unseen(self.in_bounds(rows, cols), rows, cols)

    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """Find the directions of pixel positions.

        Parameters
        ----------
        row, col : float or array, pixels
            Rows count down from the top. The centres of pixels are at whole numbers.

        Returns
        -------
        lon, lat : float or array, degrees
            They are NaN for a position outside the field of view.

        Raises
        ------
        ValueError
            If the two arrays do not broadcast together.

        Examples
        --------
        >>> [float(x) for x in Equirect(360).to_lonlat(0, 0)]
        [-179.5, 89.5]
        """
        rows, cols = as_floats(row=row, col=col)
        return mask_unseen(self.in_bounds(rows, cols), *self._angles(rows, cols))

    def solid_angle(self) -> Floats:
        """Find how much of the sphere each pixel covers.

        Returns
        -------
        (H, W) array of float, steradians
            It is 0 outside the field of view.

        Examples
        --------
        >>> round(float(Equirect(360).solid_angle().sum()), 3)  # the whole sphere
        12.566
        """
        lat_step, lon_step = np.radians(self.steps)
        rows, cols = np.ogrid[: self.height, : self.width]
        bands = 2 * np.sin(lat_step / 2) * lon_step * self.density(rows, cols)
        return np.repeat(bands, self.width, axis=1)

    def resized(self, shape: tuple[int, int]) -> Equirect:
        """Make the view of the same frame after it was resampled to another size.

        Parameters
        ----------
        shape : (int, int), pixels
            The new height and width.

        Returns
        -------
        Equirect

        Raises
        ------
        ValueError
            If a side is not a whole number above 0, or the frame is past the size limit.

        Examples
        --------
        >>> Equirect(360).resized((90, 180)).width
        180
        """
        return Equirect(shape[1], shape[0], self.lon, self.lat)

    @property
    def steps(self) -> tuple[float, float]:
        return (self.lat[1] - self.lat[0]) / self.height, (self.lon[1] - self.lon[0]) / self.width

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return rays_from_lonlat(*self._angles(rows, cols))

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        rows, cols = np.broadcast_arrays(*self._place(*lonlat_from_rays(rays)))
        return rows, cols, np.ones(rows.shape)

    def density(self, rows: Ints, cols: Ints) -> Floats:
        return np.cos(np.radians(self._angles(np.arange(0.0, self.height), np.zeros(()))[1]))[rows]

    def fold(self, rows: Ints, cols: Ints) -> tuple[Ints, Ints]:
        if not self.wraps:
            return rows, cols
        over_north = (rows < 0) & (self.lat[1] == 90)
        over_south = (rows >= self.height) & (self.lat[0] == -90)
        rows = np.where(over_north, -1 - rows, rows)
        rows = np.where(over_south, 2 * self.height - 1 - rows, rows)
        return rows, (cols + (over_north | over_south) * (self.width // 2)) % self.width

    def _angles(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        lat_step, lon_step = self.steps
        return self.lon[0] + (cols + 0.5) * lon_step, self.lat[1] - (rows + 0.5) * lat_step

    def _place(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        lat_step, lon_step = self.steps
        turns = np.round((lon - sum(self.lon) / 2) / 360)
        east = lon - 360 * turns - self.lon[0]
        return (self.lat[1] - lat) / lat_step - 0.5, east / lon_step - 0.5


def _check_ranges(lon: Range, lat: Range) -> tuple[Range, Range]:
    lon, lat = checks.pair("lon", lon), checks.pair("lat", lat)
    if not (1e-9 < lon[1] - lon[0] <= 360 + 1e-9 and -720 <= lon[0] <= 720):
        raise ValueError(
            "lon must be (low, high), from within two turns of 0 and at most 360 degrees apart, "
            f"such as (150, 210) across the seam; got {lon}"
        )
    if not -90 <= lat[0] < lat[1] - 1e-9 <= lat[1] <= 90:
        raise ValueError(f"lat must be (low, high) within -90 to 90 degrees, got {lat}")
    return lon, lat
