"""The view of a video's U and V planes, which have fewer samples than the picture has pixels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye.geometry import Camera, Chart, Equirect, Rig, View
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.tiles import Tile, TiledView, Window
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.geometry.view import Ints
from napari_fisheye.geometry.vr180 import VR180


class Subsampling(NamedTuple):
    """Sample (row, col) lies at `first + steps * (row, col)` among the pixels."""

    steps: tuple[int, int]
    first: tuple[float, float]

    def shape(self, view: View) -> tuple[int, int]:
        height, width = (-(-np.array(view.shape) // self.steps)).tolist()
        return height, width

    def window(self, chart: Chart) -> Window:
        """A sample that two charts share belongs to neither."""
        start, stop = np.reshape(chart.bounds, (2, 2))
        stop = np.where(stop == chart.shape, self.shape(chart), stop // self.steps)
        top, left, bottom, right = np.concatenate([-(-start // self.steps), stop]).tolist()
        return top, left, bottom, right


def subsample(view: View, by: Subsampling) -> Any:
    """The view of the samples. A ValueError says that a part of it is too small to have any."""
    steps, first = np.array(by.steps), np.array(by.first)
    if isinstance(view, Rig):
        return replace(view, cameras=[subsample(lens, by) for lens in view.cameras])
    if isinstance(view, Camera):
        return replace(
            view,
            shape=by.shape(view),
            center=tuple((view.center - first) / steps),
            focal=tuple(view.focal / steps),
            skew=tuple(view.skew / steps),
            window=by.window(view),
            crop=view.crop and view.crop.transform(1 / steps, 0.5 - (first + 0.5) / steps),
        )
    if isinstance(view, Turned) and isinstance(grid := subsample(view.grid, by), Equirect):
        return replace(view, grid=grid)
    # Only a true `Equirect` is interpolated over its poles, and its rows must not pass them.
    if isinstance(view, Equirect) and not (view.shape % steps).any():
        down, right = (first - (steps - 1) / 2) * view.steps
        (west, east), (south, north) = view.lon, np.subtract(view.lat, down)
        if south >= -90 and north <= 90:
            return Equirect(*by.shape(view)[::-1], (west + right, east + right), (south, north))
    if isinstance(view, Chart):
        return _SubsampledChart(view, by)
    return (_SubsampledEyes if isinstance(view, VR180) else _SubsampledTiles)(view, by)


@dataclass(frozen=True)
class _SubsampledChart(Tile):
    chart: Chart
    by: Subsampling

    def __post_init__(self) -> None:
        chart, by = self.chart, self.by
        wraps = chart.wraps and chart.shape[1] % by.steps[1] == 0
        self._set(shape=by.shape(chart), window=by.window(chart), wraps=wraps, mirror=chart.mirror)

    @property
    def steps(self) -> tuple[float, float]:
        return self.chart.steps[0] * self.by.steps[0], self.chart.steps[1] * self.by.steps[1]

    def rays(self, rows: Floats, cols: Floats) -> Rays:
        return self.chart.rays(*self._to_pixels(rows, cols))

    def clamped_rays(self, rows: Floats, cols: Floats) -> Rays:
        return self.chart.clamped_rays(*self._to_pixels(rows, cols))

    def pixels(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        rows, cols, depth = self.chart.pixels(rays)
        return *self._to_samples(rows, cols), depth

    def clamped_pixels(self, rays: Rays) -> tuple[Floats, Floats]:
        return self._to_samples(*self.chart.clamped_pixels(rays))

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """A sample is in view if all its pixels are."""
        (down, across), (start, stop) = self.by.steps, self.chart.spans
        firsts = np.arange(0, len(start), down)
        start = -(-np.maximum.reduceat(start, firsts) // across)
        stop = np.minimum.reduceat(stop, firsts)
        stop = np.where(stop == self.chart.shape[1], self.shape[1], stop // across)
        return start, np.maximum(start, stop)

    def density(self, rows: Ints, cols: Ints) -> Floats:
        return self.chart.density(rows * self.by.steps[0], cols * self.by.steps[1])

    def _to_pixels(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        (down, across), (top, left) = self.by
        return top + down * rows, left + across * cols

    def _to_samples(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        (down, across), (top, left) = self.by
        return (rows - top) / down, (cols - left) / across


@dataclass(frozen=True)
class _SubsampledTiles(TiledView):
    view: View
    by: Subsampling

    def __post_init__(self) -> None:
        self._set(shape=self.by.shape(self.view))

    @cached_property
    def charts(self) -> tuple[Any, ...]:
        return tuple(subsample(chart, self.by) for chart in self.view.charts)

    def solid_angle(self) -> Floats:
        raise TypeError("the view of subsampled colour serves only a warp")

    def resized(self, shape: tuple[int, int]) -> Any:
        raise TypeError("the view of subsampled colour serves only a warp")


class _SubsampledEyes(_SubsampledTiles, VR180):
    """A warp keeps the eyes of a `VR180` apart."""
