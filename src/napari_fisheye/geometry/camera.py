"""A lens on a sensor, pointed somewhere."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye.geometry import checks, coverage, document, sphere
from napari_fisheye.geometry.crop import Crop
from napari_fisheye.geometry.laws import PROJECTIONS
from napari_fisheye.geometry.lens import Lens
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.view import EDGE_TOLERANCE, Ints, as_floats, mask_unseen

Pair = tuple[float, float]

_FARTHEST = 1e9
# A circle given in whole pixels can miss the centre that it is meant for by this much.
_CONCENTRIC = 1.0
_POLYNOMIAL_UNITS = {"radians": 1.0, "right angles": math.pi / 2}


@dataclass(frozen=True)
class Camera(coverage.LensChart):
    """A lens on a sensor, pointed in some direction.

    Most cameras are made by `Camera.from_circle`, `load_camera` or a fit.

    Parameters
    ----------
    shape : (int, int), pixels
        The height and the width of the frame.
    center : (float, float), pixels
        The row and the column of the optical axis.
    focal : (float, float), pixels
        The focal length in rows and in columns. OpenCV calls these fy and fx.
    lens : Lens, optional
        The radial law and its distortion. The default is an equidistant lens.
    fov : float, degrees
        The full field of view. It is cut where the image would fold back over itself.
    yaw : float, degrees
        How far the camera is turned to the right.
    pitch : float, degrees
        How far it is tilted up. At 90 it looks at the zenith.
    roll : float, degrees
        How far it is turned clockwise, as seen from behind.
    mirror : bool
        True if the image is flipped left to right about `center`.
    skew : (float, float), pixels
        The rows for each unit of x, and the columns for each unit of y, which is OpenCV's skew.
    window : (int, int, int, int), pixels, optional
        The top, left, bottom and right of this camera's part of a frame that it shares with others.
    shape_known : bool
        False if the calibration gave no image size. Any frame is then taken to be the right one.
    origin : Origin, optional
        What is known of the camera: which parts are `assumed`, and its `uncertainty`. Fits and
        camera files set it, and it is saved with the camera. It is not compared.
    crop : (float, float, float, float), pixels, optional
        The top, left, bottom and right of a circle or ellipse outside which nothing is seen.
        They count as in `window`. Unlike the field of view, it need not lie around `center`.

    Returns
    -------
    Camera
        It cannot be changed. It has each parameter as an attribute, and `radius` and `projection`.

    Raises
    ------
    ValueError
        If a number is not finite or lies outside its range.
    TypeError
        If a parameter has the wrong type.

    Examples
    --------
    >>> camera = Camera((480, 640), center=(239.5, 319.5), focal=(150, 150), fov=180)
    >>> round(camera.radius)
    236
    """

    shape: tuple[int, int]
    center: Pair
    focal: Pair
    lens: Lens = field(default_factory=Lens)
    fov: float = 360.0
    yaw: float = 0.0
    pitch: float = 0.0
    roll: float = 0.0
    mirror: bool = False
    skew: Pair = (0.0, 0.0)
    window: tuple[int, int, int, int] | None = None
    shape_known: bool = True
    origin: Origin | None = field(default=None, compare=False, repr=False)
    crop: Crop | None = field(default=None, metadata={"version": 3})

    def __post_init__(self) -> None:
        if not isinstance(self.lens, Lens):
            raise TypeError(f"lens must be a Lens, got {self.lens!r}")
        if not isinstance(self.origin, Origin | None):
            raise TypeError(f"origin must be that of a fit or a camera, got {self.origin!r}")
        self._set(
            shape=checks.frame_shape("shape", self.shape),
            center=checks.pair("center", self.center),
            focal=checks.pair("focal", self.focal),
            fov=min(_check_fov(self.fov), 2 * math.degrees(self.lens.limit)),
            yaw=checks.number("yaw", self.yaw),
            pitch=checks.number("pitch", self.pitch),
            roll=checks.number("roll", self.roll),
            mirror=checks.flag("mirror", self.mirror),
            skew=checks.pair("skew", self.skew),
            shape_known=checks.flag("shape_known", self.shape_known),
        )
        self._set(window=_check_window(self.window, self.shape), crop=Crop.check(self.crop))
        for coordinate, length in zip(self.center, self.focal, strict=True):
            checks.number("center", coordinate, -_FARTHEST, _FARTHEST)
            checks.number("focal", length, 1e-6, _FARTHEST)
        if max(map(abs, self.skew)) >= min(self.focal):
            raise ValueError(f"skew must be smaller than focal {self.focal}, got {self.skew}")

    @classmethod
    def from_circle(
        cls,
        shape: tuple[int, int],
        *,
        center: Pair | None = None,
        radius: float | Pair | None = None,
        fov: float = 180.0,
        projection: str | Lens = "equidistant",
        yaw: float = 0.0,
        pitch: float = 0.0,
        roll: float = 0.0,
        mirror: bool = False,
    ) -> Camera:
        """Make the camera whose field of view fills an image circle.

        Parameters
        ----------
        shape : (int, int), pixels
            The height and the width of the frame.
        center : (float, float), pixels, optional
            The row and the column of the circle's centre. The default is the middle of the frame.
        radius : float or (float, float), pixels, optional
            The default is half of the shorter side. For a full-frame fisheye, give half of the
            diagonal. A pair of rows and columns makes an ellipse.
        fov : float, degrees
            The field of view across the circle, up to 360.
        projection : str or Lens
            "equidistant", "equisolid", "stereographic", "orthographic" or "rectilinear".
        yaw : float, degrees
            How far the camera is turned to the right.
        pitch : float, degrees
            How far it is tilted up. At 90 it looks at the zenith.
        roll : float, degrees
            How far it is turned clockwise, as seen from behind.
        mirror : bool
            True if the image is flipped left to right about `center`.

        Returns
        -------
        Camera

        Raises
        ------
        ValueError
            If the projection cannot hold `fov`, or if the circle lies outside the frame.

        Examples
        --------
        >>> row, col = Camera.from_circle((101, 101), radius=50).to_pixel(45, 0)
        >>> round(row), round(col)
        (50, 75)
        """
        shape = checks.frame_shape("shape", shape)
        lens = projection
        if not isinstance(lens, Lens):
            lens = Lens(checks.choice("projection", projection, PROJECTIONS))
        fov, widest = _check_fov(fov), 2 * math.degrees(lens.limit)
        if fov > widest + 1e-9:
            raise ValueError(
                f"fov must be at most {widest:.6g} for this {lens.law} lens, got {fov}"
            )
        if center is None:
            center = (shape[0] - 1) / 2, (shape[1] - 1) / 2
        center = checks.pair("center", center)
        radii = _check_radii(min(shape) / 2 if radius is None else radius)
        gap = (np.clip(center, 0, np.subtract(shape, 1)) - center) / radii
        if math.hypot(*gap) >= 1:
            raise ValueError(
                f"the circle with center {center} and radius {radii[0]:g} must overlap "
                f"the frame of shape {shape}"
            )
        rim = float(lens.radius(np.radians(fov / 2)))
        focal = radii[0] / rim, radii[1] / rim
        return cls(shape, center, focal, lens, fov, yaw, pitch, roll, mirror)

    @classmethod
    def from_polynomial(
        cls,
        shape: tuple[int, int],
        coefficients: Sequence[float],
        *,
        unit: str,
        center: Pair | None = None,
        radius: float | None = None,
        fov: float = 180.0,
    ) -> Camera:
        """Make the camera of a published law, r / radius = a1 s + a2 s**2 + ...

        Here r is the distance from the centre, and s is the angle off axis.

        Parameters
        ----------
        shape : (int, int), pixels
            The height and the width of the frame.
        coefficients : sequence of float
            The factors a1, a2 and so on.
        unit : {"radians", "right angles"}
            The unit of s. Sources differ on it, so it must be given.
        center : (float, float), pixels, optional
            The row and the column of the optical axis. The default is the middle of the frame.
        radius : float, pixels, optional
            The radius that the law refers to. The default is half of the shorter side.
        fov : float, degrees
            The field of view at which the image ends.

        Returns
        -------
        Camera

        Raises
        ------
        ValueError
            If the unit is unknown, or if the law does not grow from the centre.

        Examples
        --------
        >>> camera = Camera.from_polynomial((101, 101), [1.1, -0.1], unit="right angles", radius=40)
        >>> round(camera.to_pixel(45, 0)[1])
        71
        """
        size = _POLYNOMIAL_UNITS[checks.choice("unit", unit, _POLYNOMIAL_UNITS)]
        factors = checks.numbers("coefficients", coefficients)
        lens = Lens(polynomial=[a / size**power for power, a in enumerate(factors, start=1)])
        circle = cls.from_circle(shape, center=center, radius=radius)
        return cls(shape, circle.center, (circle.radius, circle.radius), lens, fov)

    def to_pixel(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """Find the pixel positions of directions.

        Where the frame cuts the image circle, a position may lie off the frame.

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
        >>> [round(x) for x in Camera.from_circle((181, 181), radius=90).to_pixel(30, 0)]
        [90, 120]
        """
        local = self._to_camera(sphere.rays_from_lonlat(*as_floats(lon=lon, lat=lat)))
        with np.errstate(all="ignore"):
            rows, cols = self.from_plane(*self.lens.project(local))
        depth = self._depth_in_crop(_depth(local, self._half_field), rows, cols)
        return mask_unseen(depth >= 0, rows, cols)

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
        >>> [round(x) for x in Camera.from_circle((181, 181), radius=90).to_lonlat(60, 90)]
        [0, 30]
        """
        rows, cols = as_floats(row=row, col=col)
        with np.errstate(all="ignore"):
            share = self.lens.share_of_ring(*self.to_plane(rows, cols), self._half_field)
            lon, lat = sphere.lonlat_from_rays(self.rays(rows, cols))
        return mask_unseen(
            self._depth_in_crop(1 + EDGE_TOLERANCE - share, rows, cols) >= 0, lon, lat
        )

    def solid_angle(self) -> Floats:
        """Find how much of the sphere each pixel covers.

        A pixel on the rim also holds the share of its neighbours outside, so the sum is exact.

        Returns
        -------
        (H, W) array of float, steradians
            It is 0 outside the field of view.

        Examples
        --------
        >>> round(float(Camera.from_circle((200, 200)).solid_angle().sum()), 3)  # a hemisphere
        6.283
        """
        if self.crop is None:
            return coverage.solid_angle(self)
        rows, cols = np.ogrid[: self.shape[0], : self.shape[1]]
        return replace(self, crop=None).solid_angle() * self.sees(rows, cols)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a camera file, from which `load_camera` gives back an equal object.

        Parameters
        ----------
        path : path
            Its name should end in ``.fisheye.json``. A file of that name is replaced.

        Returns
        -------
        None

        Raises
        ------
        OSError
            If the file cannot be written. Nothing is changed then.

        Examples
        --------
        >>> from napari_fisheye import load_camera
        >>> Camera.from_circle((100, 100), fov=185).save("sky.fisheye.json")
        >>> load_camera("sky.fisheye.json").fov
        185.0
        """
        document.save(self, path)

    def oriented(self, yaw: float, pitch: float, roll: float) -> Camera:
        """Make a copy that points in another direction.

        Parameters
        ----------
        yaw : float, degrees
            How far the camera is turned to the right.
        pitch : float, degrees
            How far it is tilted up. At 90 it looks at the zenith.
        roll : float, degrees
            How far it is turned clockwise, as seen from behind.

        Returns
        -------
        Camera

        Raises
        ------
        ValueError
            If an angle is not finite.

        Examples
        --------
        >>> Camera.from_circle((100, 100)).oriented(180, 90, 0).pitch
        90.0
        """
        turned = replace(self, yaw=yaw, pitch=pitch, roll=roll)
        origin = self.origin and self.origin.with_stated(*self.parts_turned_in(turned))
        return replace(turned, origin=origin) if origin else turned

    def parts_turned_in(self, other: Camera) -> tuple[str, ...]:
        """Which of "up" and "north" lie elsewhere in the other camera's frame."""
        moved = np.abs(self.rotation - other.rotation).max(axis=1) > 1e-9
        if not moved[2]:
            return ("north",) if moved.any() else ()
        return ("up",) if self.yaw == other.yaw else ("up", "north")

    def mirrored(self) -> Camera:
        """Make a copy for an image that is flipped left to right about its centre.

        Returns
        -------
        Camera

        Examples
        --------
        >>> Camera.from_circle((100, 100)).mirrored().mirror
        True
        """
        origin = self.origin
        if origin is not None and origin.uncertainty is not None:
            origin = origin.without_figures()
        return replace(self, mirror=not self.mirror, origin=origin)

    def limited(self, fov: float) -> Camera:
        """Make a copy whose image ends at another field of view. No direction changes.

        Parameters
        ----------
        fov : float, degrees
            The new field. If the lens has less, the copy has as much as the lens has.

        Returns
        -------
        Camera

        Raises
        ------
        ValueError
            If `fov` is not above 0 and at most 360.

        Examples
        --------
        >>> Camera.from_circle((100, 100)).limited(90).radius
        25.0
        """
        return replace(self, fov=fov)

    def limit_to_circle(self, center: Pair, radius: float) -> Camera:
        """The same camera with the widest field that lies within a circle of the frame."""
        return self.limited(self._fields_on_circle(center, radius).min())

    def crop_to_circle(self, center: Pair, radius: float) -> Camera:
        """The same camera, which sees all that lies within a circle of the frame and no more."""
        if math.dist(center, self.center) <= _CONCENTRIC:
            return self.limit_to_circle(center, radius)
        # A little more, so that the circle alone is the edge.
        fov = self._fields_on_circle(center, radius + 1).max()
        return replace(self, fov=fov, crop=Crop.around(center, radius))

    def _fields_on_circle(self, center: Pair, radius: float) -> Floats:
        """The fields of view that would end at points all around a circle."""
        around = np.linspace(0, 2 * math.pi, 360, endpoint=False)
        if math.dist(center, self.center) >= radius:
            raise ValueError(f"the circle at {center} must hold the lens's centre {self.center}")
        x, y = self.to_plane(
            center[0] + radius * np.sin(around), center[1] + radius * np.cos(around)
        )
        within = self.lens.share_of_ring(x, y, self._half_field) < 1
        fields = np.full(len(around), self.fov)
        fields[within] = 2 * np.degrees(self.lens.polar(x[within], y[within])[0])
        return fields

    def with_field(self, fov: float) -> Camera:
        """The camera whose image circle is this one's, and holds `fov` degrees."""
        fields = np.radians([self.fov, self.limited(fov).fov])
        scale = float(np.divide(*self.lens.radius(fields / 2)))
        focal, skew = (np.multiply(pair, scale) for pair in (self.focal, self.skew))
        return replace(self, focal=tuple(focal), skew=tuple(skew), fov=fov)

    def in_circle(self, center: Pair, radius: float) -> Camera:
        """The camera whose field is this one's, and fills another circle."""
        if radius == self.radius and center == self.center:
            return self
        radii = radius, radius * (self.focal[1] / self.focal[0])
        made = Camera.from_circle(
            self.shape, center=center, radius=radii, fov=self.fov, projection=self.lens
        )
        skew = np.multiply(self.skew, made.focal[0] / self.focal[0])
        return replace(self, center=made.center, focal=made.focal, skew=tuple(skew), crop=None)

    def place_in_frame(self, shape: tuple[int, int], corner: tuple[int, int]) -> Camera:
        """The same camera in a larger frame, where its own starts at the (row, col) `corner`."""
        center, window = np.add(self.center, corner), np.add(self.bounds, corner * 2)
        crop = self.crop and self.crop.transform((1, 1), corner)
        return replace(
            self,
            shape=shape,
            center=tuple(center),
            window=tuple(window),
            shape_known=True,
            crop=crop,
        )

    def for_frame(self, shape: tuple[int, int]) -> Camera:
        if self.shape_known:
            return super().for_frame(shape)
        return replace(self, shape=shape, shape_known=True)

    def resized(self, shape: tuple[int, int]) -> Camera:
        """Make the view of the same frame after it was resampled to another size.

        Parameters
        ----------
        shape : (int, int), pixels
            The new height and width.

        Returns
        -------
        Camera

        Raises
        ------
        ValueError
            If a side is not a whole number above 0, or the frame is past the size limit.

        Examples
        --------
        >>> Camera.from_circle((100, 100)).resized((50, 50)).radius
        25.0
        """
        down, across = np.divide(checks.frame_shape("shape", shape), self.shape)
        top, left, bottom, right = np.rint(np.multiply(self.bounds, (down, across) * 2))
        return replace(
            self,
            shape=shape,
            center=((self.center[0] + 0.5) * down - 0.5, (self.center[1] + 0.5) * across - 0.5),
            focal=(self.focal[0] * down, self.focal[1] * across),
            skew=(self.skew[0] * down, self.skew[1] * across),
            window=(top, left, bottom, right),
            crop=self.crop and self.crop.transform((down, across)),
        )

    @property
    def projection(self) -> str:
        """The name of the lens's radial law."""
        return self.lens.law

    @property
    def radius(self) -> float:
        """The radius of the image circle in pixels; for an ellipse, in rows."""
        return round(self.focal[0] * float(self.lens.radius(np.asarray(self._half_field))), 9)

    @cached_property
    def rotation(self) -> Floats:
        """The matrix from the camera's frame to the world's."""
        matrix = sphere.rotation_matrix(self.yaw, self.pitch, self.roll)
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def reach(self) -> float:
        """The widest angle off axis, in radians, that matters: the rim, or just past the frame."""
        top, left, bottom, right = self.bounds
        x, y = self.to_plane(
            np.array([[top - 2.0], [bottom + 1]]), np.array([left - 2.0, right + 1])
        )
        if self.lens.share_of_ring(x, y, self._half_field).max() >= 1:
            return self._half_field
        return float(self.lens.polar(x, y)[0].max())

    @property
    def steps(self) -> tuple[float, float]:
        slope = float(self.lens.radius(np.asarray(1e-7))) / 1e-7
        return math.degrees(1 / (slope * self.focal[0])), math.degrees(1 / (slope * self.focal[1]))

    @property
    def bounds(self) -> tuple[int, int, int, int]:
        return self.window or (0, 0, *self.shape)

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        spans = coverage.find_spans(self)
        return self.crop.narrow(*spans) if self.crop else spans

    def density(self, rows: Ints, cols: Ints) -> Floats:
        step, table = self._density_by_radius
        down, across = rows.astype(np.float32), cols.astype(np.float32)
        if any(self.skew):
            x, y = self.to_plane(down, across)
        else:  # a column of rows and a row of columns stay small until they are added
            x, y = (
                (across - self.center[1]) / self.focal[1],
                (down - self.center[0]) / self.focal[0],
            )
        radius = np.sqrt((x / step) ** 2 + (y / step) ** 2)
        return table.take((radius + 0.5).astype(np.intp), mode="clip")

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        local = self._to_camera(rays)
        with np.errstate(all="ignore"):
            rows, cols = self.from_plane(*self.lens.project(local))
        return rows, cols, self._depth_in_crop(_depth(local, self.reach), rows, cols)

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return sphere.rotate(self.rotation, self.lens.unproject(*self.to_plane(rows, cols)))

    def clamped_pixels(self, rays: Rays) -> tuple[Floats, Floats]:
        right, ahead, up = self._to_camera(rays)
        side = np.maximum(np.sqrt(right * right + up * up), 1e-300)
        ahead = np.maximum(ahead, side / math.tan(self.reach))
        rows, cols = self.from_plane(*self.lens.project((right, ahead, up)))
        return self.crop.clamp(rows, cols) if self.crop else (rows, cols)

    def clamped_rays(self, rows: Floats, cols: Floats) -> Rays:
        x, y = self.to_plane(*(self.crop.clamp(rows, cols) if self.crop else (rows, cols)))
        share = np.maximum(self.lens.share_of_ring(x, y, self.reach), 1)
        return sphere.rotate(self.rotation, self.lens.unproject(x / share, y / share))

    def from_plane(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The rows and columns of points in the lens's plane."""
        down, across = self.focal[0] * y, self.focal[1] * x
        if any(self.skew):
            down, across = down + self.skew[0] * x, across + self.skew[1] * y
        return self.center[0] + down, self.center[1] + (-across if self.mirror else across)

    def to_plane(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        """The inverse of `from_plane`."""
        down = rows - self.center[0]
        across = self.center[1] - cols if self.mirror else cols - self.center[1]
        (fy, fx), (row_skew, col_skew) = self.focal, self.skew
        area = fx * fy - row_skew * col_skew
        return (fy * across - col_skew * down) / area, (fx * down - row_skew * across) / area

    @cached_property
    def _density_by_radius(self) -> tuple[float, Floats]:
        return coverage.tabulate_density(self)

    @property
    def _half_field(self) -> float:
        return math.radians(self.fov / 2)

    def _depth_in_crop(self, depth: Floats, rows: Floats, cols: Floats) -> Floats:
        """A smooth depth that is at least 0 where `depth` is, and the position is in the crop."""
        if self.crop is None:
            return depth
        with np.errstate(all="ignore"):
            inside = self.crop.depth(rows, cols)
            return depth + inside - np.hypot(depth, inside)

    def _to_camera(self, rays: Rays) -> Rays:
        return sphere.rotate(self.rotation.T, rays)


def _depth(local: Rays, half_field: float) -> Floats:
    return local[1] - (math.cos(half_field) - 1e-15)


def _check_fov(fov: float) -> float:
    fov = checks.number("fov", fov)
    if not 0 < fov <= 360:
        raise ValueError(f"fov must be above 0 and at most 360 degrees, got {fov:g}")
    return fov


def _check_radii(radius: float | Pair) -> Pair:
    radii = checks.pair("radius", radius if np.ndim(radius) else (radius, radius))
    if not all(0.5 <= length <= 1e7 for length in radii):
        raise ValueError(f"radius must be from 0.5 to 10,000,000 pixels, got {radius}")
    return radii


def _check_window(window: object, shape: tuple[int, int]) -> tuple[int, ...] | None:
    if window is None:
        return None
    edges = checks.numbers("window", window)
    if not (
        len(edges) == 4
        and all(edge.is_integer() for edge in edges)
        and 0 <= edges[0] < edges[2] <= shape[0]
        and 0 <= edges[1] < edges[3] <= shape[1]
    ):
        raise ValueError(
            f"window must be whole (top, left, bottom, right) within shape {shape}, got {window}"
        )
    return None if edges == (0, 0, *shape) else tuple(map(int, edges))
