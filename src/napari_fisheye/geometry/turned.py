"""A panorama whose own equator is not the horizon."""

from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import ArrayLike

from napari_fisheye.geometry import checks, sphere
from napari_fisheye.geometry.equirect import Equirect, Range
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.view import Chart, Ints


@dataclass(frozen=True)
class Turned(Chart):
    """An equirectangular grid that is turned against the world, as a tilted 360 camera makes it.

    The angles are in degrees, and they turn the grid's direction (0, 0) as they turn a `Camera`.
    """

    grid: Equirect
    """The grid before it is turned."""
    yaw: float = 0.0
    pitch: float = 0.0
    roll: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Equirect):
            raise TypeError(f"grid must be an Equirect, got {self.grid!r}")
        angles = {key: checks.number(key, getattr(self, key)) for key in ("yaw", "pitch", "roll")}
        self._set(shape=self.grid.shape, wraps=self.grid.wraps, **angles)

    @property
    def width(self) -> int:
        return self.grid.width

    @property
    def height(self) -> int:
        return self.grid.height

    @property
    def lon(self) -> Range:
        """The range of longitudes before the grid is turned."""
        return self.grid.lon

    @property
    def lat(self) -> Range:
        """The range of latitudes before the grid is turned."""
        return self.grid.lat

    @cached_property
    def rotation(self) -> Floats:
        """The matrix from the grid's own directions to the world's."""
        return sphere.rotation_matrix(self.yaw, self.pitch, self.roll)

    def to_lonlat(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        own = sphere.rays_from_lonlat(*self.grid.to_lonlat(row, col))
        return sphere.lonlat_from_rays(sphere.rotate(self.rotation, own))

    def solid_angle(self) -> Floats:
        return self.grid.solid_angle()

    def resized(self, shape: tuple[int, int]) -> "Turned":
        return replace(self, grid=self.grid.resized(shape))

    @property
    def steps(self) -> tuple[float, float]:
        return self.grid.steps

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return sphere.rotate(self.rotation, self.grid.rays(rows, cols))

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        return self.grid.pixels(sphere.rotate(self.rotation.T, rays))

    def density(self, rows: Ints, cols: Ints) -> Floats:
        return self.grid.density(rows, cols)

    def fold(self, rows: Ints, cols: Ints) -> tuple[Ints, Ints]:
        return self.grid.fold(rows, cols)
