"""A rig's shading, applied to frames that are already warped.

The factors vary slowly, so they are kept on a coarse lattice and interpolated for each frame. The
few cells in which they jump, as where lenses meet without a blend, get exact ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye.geometry import Chart, Rig, View
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.vr180 import split_eyes
from napari_fisheye.warp.engines import fall_back_on_error, has_code_generator
from napari_fisheye.warp.values import cast_to_dtype

_SPACING = 0.75  # degrees between the lattice's nodes, at most
_SMOOTH = 0.01  # how far a node may lie off the line through its neighbours
_PIXELS_AT_ONCE = 2**20
_WORTH_COMPILING = 2**18  # pixels
_COMPILED_TYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32)))


def shade(source: View, target: View, frames: np.ndarray, compiled: bool = True) -> None:
    """Scale (N, H, W, channels) frames in place, if they were warped from a rig with shading.

    Pixels that no lens saw are scaled too, so a fill other than 0 or NaN must be put back.
    """
    if has_shading(source):
        for lattice in _lattices(source, target, frames.shape[3]):
            for frame in frames:
                lattice.scale(frame, 0, compiled)


def shade_planes(
    source: View,
    views: tuple[View, View],
    planes: Sequence[np.ndarray],
    black: Sequence[int],
    to_rgb: Floats,
) -> None:
    """`shade` for the Y, U and V of one frame, which must be C-contiguous.

    `views` are the target's for Y and for U and V. The 3 x 3 matrix `to_rgb` makes RGB of their
    distances from `black`. What U and V would add to Y is left out; it is a count or two.
    """
    if not has_shading(source):
        return
    y, u, v = planes
    key = tuple(np.ravel(to_rgb).tolist())
    down, across = (whole // part for whole, part in zip(y.shape, u.shape, strict=True))
    brightness = np.ascontiguousarray(y[::down, ::across])
    for lattice in _lattices(source, views[1], 6, key):
        lattice.mix(brightness, u, v, black)
    for lattice in _lattices(source, views[0], 1, key):
        lattice.scale(y[..., None], black[0], True)


def has_shading(source: View) -> bool:
    return isinstance(source, Rig) and bool(source.shading) and not split_eyes(source)


class _Lattice(NamedTuple):
    """The factors of one chart of the target."""

    window: tuple[slice, slice]
    step: int
    lines: Floats
    """Every `step`th row of factors, as (rows, columns, factors)."""
    rough: tuple[np.ndarray, np.ndarray]
    """The rows and columns in the window of the pixels that have `exact` factors."""
    exact: Floats

    def scale(self, frame: np.ndarray, zero: int, compiled: bool) -> None:
        part = frame[self.window]
        kept = part[self.rough]
        kernels = _kernels_for(frame) if compiled else None

        def work(rows: slice) -> None:
            if kernels:
                with fall_back_on_error():
                    kernels.scale_rows(frame, *self._band(frame, rows), float(zero))
                    return
            part[rows] = _scale(part[rows], self._factors(rows), zero)

        threads.for_each(work, self._bands(bool(kernels)))
        part[self.rough] = _scale(kept, self.exact, zero)

    def mix(self, y: np.ndarray, u: np.ndarray, v: np.ndarray, black: Sequence[int]) -> None:
        """Make U and V anew, each from all three planes."""
        parts = [plane[self.window] for plane in (y, u, v)]
        kept = [part[self.rough] for part in parts]
        kernels = _kernels_for(u)

        def work(rows: slice) -> None:
            if kernels:
                with fall_back_on_error():
                    kernels.mix_rows(y, u, v, *self._band(u, rows), *map(float, black))
                    return
            values = [part[rows] for part in parts]
            parts[1][rows], parts[2][rows] = _mix(values, self._factors(rows), black)

        threads.for_each(work, self._bands(bool(kernels)))
        parts[1][self.rough], parts[2][self.rough] = _mix(kept, self.exact, black)

    def _bands(self, is_compiled: bool) -> list[slice]:
        """numpy gets narrower ones, since each of its steps makes an array."""
        height, width = (side.stop - side.start for side in self.window)
        rows = max((_PIXELS_AT_ONCE if is_compiled else _PIXELS_AT_ONCE // 8) // width, 1)
        return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]

    def _factors(self, rows: slice) -> Floats:
        line, past = np.divmod(np.arange(rows.start, rows.stop), self.step)
        above, share = self.lines[line], (past / self.step).astype(np.float32)[:, None, None]
        return above + share * (self.lines[line + 1] - above)

    def _band(self, frame: np.ndarray, rows: slice) -> tuple[Any, ...]:
        """The arguments that both kernels take for these rows of a frame."""
        row, col = self.window[0].start + rows.start, self.window[1].start
        first = (row * frame.shape[1] + col) * frame[0, 0].size
        lines = self.lines if self.lines.flags.c_contiguous else self.lines.swapaxes(1, 2)
        return first, frame[0].size, lines, lines[0].size, self.step, rows.start, rows.stop


def _scale(values: np.ndarray, factors: Floats, zero: int) -> np.ndarray:
    if not zero:
        return cast_to_dtype(values * factors, values.dtype)
    return cast_to_dtype((values - np.float32(zero)) * factors + np.float32(zero), values.dtype)


def _mix(planes: Sequence[np.ndarray], factors: Floats, black: Sequence[int]) -> list[np.ndarray]:
    values = [plane - np.float32(zero) for plane, zero in zip(planes, black, strict=True)]
    sums = (np.sum([factors[..., i + j] * values[j] for j in range(3)], axis=0) for i in (0, 3))
    return [
        cast_to_dtype(x + zero, planes[1].dtype) for x, zero in zip(sums, black[1:], strict=True)
    ]


def _kernels_for(frame: np.ndarray) -> Any:
    is_large = frame.shape[0] * frame.shape[1] >= _WORTH_COMPILING
    if is_large and frame.dtype in _COMPILED_TYPES and has_code_generator():
        return import_module("napari_fisheye.warp.compiled.shading")
    return None


@lru_cache(maxsize=16)
def _lattices(rig: Rig, target: View, count: int, to_rgb: tuple[float, ...] = ()) -> list[_Lattice]:
    """With `count` factors for each pixel: those of `adapt_to_channels`, or of `_for_planes`."""

    def factors(chart: Chart, rows: np.ndarray, cols: np.ndarray) -> Floats:
        with np.errstate(all="ignore"):
            colors = rig.shading_at(chart.clamped_rays(rows * 1.0, cols * 1.0))
        made = _for_planes(colors, count, to_rgb) if to_rgb else adapt_to_channels(colors, count)
        return made.astype(np.float32)

    found = []
    for chart in target.charts:
        top, left, bottom, right = chart.bounds
        step = max(int(_SPACING / max(chart.steps)), 1)
        rows, cols = np.arange(top, bottom + step, step), np.arange(left, right + step, step)
        nodes = factors(chart, rows[:, None], cols)
        node, past = np.divmod(np.arange(right - left), step)
        share = (past / step).astype(np.float32)[:, None]
        lines = nodes.take(node, axis=1) + share * np.diff(nodes, axis=1).take(node, axis=1)
        if count == 6:  # the kernel for U and V reads a row of each factor
            lines = np.ascontiguousarray(lines.swapaxes(1, 2)).swapaxes(1, 2)
        down, across = _rough_pixels(nodes, step, (bottom - top, right - left))
        exact = factors(chart, top + down, left + across)
        found.append(_Lattice(np.s_[top:bottom, left:right], step, lines, (down, across), exact))
    return found


def adapt_to_channels(colors: Floats, channels: int) -> Floats:
    """Factors for so many channels. Grey takes the mean, and alpha stays as it is."""
    if channels < 3:
        return np.repeat(np.cbrt(colors.prod(axis=-1, keepdims=True)), channels, axis=-1)
    return np.concatenate([colors, np.ones((*colors.shape[:-1], channels - 3))], axis=-1)


def _for_planes(colors: Floats, count: int, to_rgb: tuple[float, ...]) -> Floats:
    """The one factor that makes Y of Y, or the six that make U and V of all three."""
    matrix = np.reshape(to_rgb, (3, 3))
    terms = np.einsum("ic,cj->cij", np.linalg.inv(matrix), matrix).reshape(3, 9)
    return colors @ (terms[:, :1] if count == 1 else terms[:, 3:])


def _rough_pixels(nodes: Floats, step: int, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """The pixels of the cells that have a corner at which the factors bend sharply."""
    bent = np.zeros(nodes.shape[:2], bool)
    if step > 1:
        bent[1:-1] |= np.abs(np.diff(nodes, 2, axis=0)).max(axis=2) > 2 * _SMOOTH
        bent[:, 1:-1] |= np.abs(np.diff(nodes, 2, axis=1)).max(axis=2) > 2 * _SMOOTH
    cells = np.argwhere(bent[:-1, :-1] | bent[1:, :-1] | bent[:-1, 1:] | bent[1:, 1:])
    pixels = (step * cells[:, None] + np.argwhere(np.ones((step, step)))).reshape(-1, 2)
    return tuple(pixels[(pixels < shape).all(axis=1)].T)
