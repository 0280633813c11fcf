"""The scikit-image engine, which defines the result."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from skimage import transform

from napari_fisheye.geometry import Chart, View
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.warp import area, pieces
from napari_fisheye.warp.pieces import Block, ListedPixels, Overlap, Piece, SourcePositions
from napari_fisheye.warp.values import cast_to_dtype

# scikit-image makes a float copy of what it is given, so it is given small crops.
_LARGEST_CROP = 2**19


def choose_block_shape(source: View, target: View, interpolation: str) -> tuple[int, int]:
    return area.choose_block_shape(source, target) if interpolation == "area" else (128, 512)


def choose_precision(dtype: np.dtype, is_auto: bool) -> None:
    """One map serves all dtypes."""


def map_block(
    source: Chart, target: Chart, block: Block, interpolation: str, precision: None
) -> list[Piece]:
    located = pieces.locate(source, target, *np.ogrid[block.slices])
    if not len(located.at):
        return []
    if interpolation == "area":
        return [*area.compute_means(source, target, block, located, area.Tracing())]
    if interpolation == "nearest":
        return [pieces.map_nearest(source, located)]
    cubic = interpolation == "cubic"
    top, down = pieces.split_position(located.rows)
    left, across = pieces.split_position(located.cols)
    start, stop = (
        side.take(top, mode="wrap") for side in pieces.find_inner_spans(source, int(cubic))
    )
    plain = (left >= start) & (left < stop) & (down > 0) & (across > 0)
    rest = [] if plain.all() else [pieces.map_interpolated(source, located.only(~plain), cubic)]
    return [*_interiors(located.only(plain), cubic), *rest]


def copy_overlap(out: np.ndarray, overlap: Overlap) -> np.ndarray:
    return out.reshape(-1, out.shape[2]).take(overlap.at, axis=0)


def mix(out: np.ndarray, overlap: Overlap, under: np.ndarray) -> None:
    pixels, at, opacity = out.reshape(-1, out.shape[2]), overlap.at, overlap.opacity[:, None]
    below = under.astype(float)
    mixed = cast_to_dtype(below + opacity * (pixels.take(at, axis=0) - below), out.dtype)
    pixels[at] = np.where(opacity > 0, mixed, under)


@dataclass(frozen=True)
class Interior(ListedPixels):
    """Pixels whose neighbours are all in view, and lie within one crop of the frame."""

    crop: tuple[slice, slice]
    inverse_map: Floats
    cubic: bool

    @property
    def nbytes(self) -> int:
        return self.at.nbytes + self.inverse_map.nbytes

    def sample(self, frame: np.ndarray, out: np.ndarray, gain: float, offset: float) -> None:
        for channel in range(frame.shape[2]):
            crop = frame[*self.crop, channel].astype(float)
            values = self._cubic(crop) if self.cubic else self._linear(crop)
            out.reshape(-1, out.shape[2])[self.at, channel] = cast_to_dtype(
                values * gain + offset, out.dtype
            )

    def _linear(self, crop: Floats) -> Floats:
        return transform.warp(
            crop, self.inverse_map, order=1, mode="edge", clip=False, preserve_range=True
        )[0]

    def _cubic(self, crop: Floats) -> Floats:
        """Catmull-Rom, as linear interpolation less t (1 - t) / 2 of that of the second difference.

        scikit-image's own order 3 is a spline, which carries one NaN over the whole image.
        """
        fraction = self.inverse_map[:, 0] % 1
        down, across = fraction * (1 - fraction) / 2

        def along_rows(values: Floats) -> Floats:
            return self._linear(values) - across * self._linear(_bend(values.T).T)

        return along_rows(crop) - down * along_rows(_bend(crop))


def _bend(values: Floats) -> Floats:
    return np.pad(np.diff(values, 2, axis=0), ((1, 1), (0, 0)))


def _interiors(located: SourcePositions, cubic: bool) -> Iterator[Interior]:
    if not len(located.at):
        return
    (top, bottom), (left, right) = (
        (int(x.min()) - cubic, int(x.max()) + 2 + cubic) for x in located[1:]
    )
    height, width = bottom - top, right - left
    if height * width > _LARGEST_CROP:
        longer = located.rows if height > width else located.cols
        before = longer < (longer.min() + longer.max()) / 2
        yield from _interiors(located.only(before), cubic)
        yield from _interiors(located.only(~before), cubic)
    else:
        inverse_map = np.array([[located.rows - top], [located.cols - left]])
        yield Interior(located.at, np.s_[top:bottom, left:right], inverse_map, cubic)
