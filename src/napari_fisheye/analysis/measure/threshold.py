"""Dividing a frame in two by a threshold, such as into sky and leaves."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from napari_fisheye._utils.arrays import pick_evenly
from napari_fisheye.analysis.measure.cells import can_be_compiled
from napari_fisheye.analysis.measure.channels import (
    INDICES,
    RED_TO_BLUE,
    ValueScale,
    extract_channel,
    select_plane,
)
from napari_fisheye.analysis.measure.request import AUTO, Measures
from napari_fisheye.analysis.pixels import find_seen
from napari_fisheye.geometry import View
from napari_fisheye.io import Stack, srgb
from napari_fisheye.warp.engines import fall_back_on_error

# Cloud has more red than this for its blue. It suits the 8-bit skies of the WSISEG set best.
_CLOUD_RATIO = 0.77
_LINEAR_CLOUD_RATIO = 0.57  # the same colour at a middle brightness, once sRGB is undone
# Around the sun, blue clips before red does, so that clear sky gets the ratio of a cloud. Such
# pixels are left out. Where red has nearly clipped too, the pixel is white and counts as cloud.
_CLIPPED_BLUE, _WHITE_RATIO = 249.5 / 255, 0.95
# A few pixels with almost no blue have huge ratios, which Otsu's method would take for a class.
_HIGHEST_RATIO = 2.0
_SAMPLED_RADIUS = 300  # pixels of the sample in which the sky's level is found
_BINS, _PICKED_PIXELS = 2**14, 2000


class Split(NamedTuple):
    """The mask holds the pixels whose `colour` in `values` is above `level`."""

    values: np.ndarray
    colour: int
    level: float
    threshold: float
    """In the channel's own units. It is NaN for a frame that no threshold divides."""
    uses_colour: bool | None = None
    """Where the mask follows the sky: whether that was told from leaves by its colour too."""

    @property
    def shown_threshold(self) -> float:
        """A mask that follows the sky has no one value."""
        return self.threshold if self.uses_colour is None else np.nan

    def mask(self) -> np.ndarray:
        """1 in the mask, 0 outside it, and NaN where that is not known."""
        return _mask_above(select_plane(self.values, self.colour), self.level)


class Segmenter:
    """Makes the mask of each frame of one view, for a table, for the sun's path or to be shown."""

    def __init__(self, view: View, measures: Measures, scale: ValueScale) -> None:
        self._view, self._measures, self._scale = view, measures, scale

    def split(self, frame: np.ndarray, compiled: bool = False) -> Split:
        measures = self._measures
        assert measures.channel is not None
        if measures.threshold == AUTO and not self.is_mask(frame):
            return self.follow_sky(frame)
        values, colour = extract_channel(frame, measures.channel)
        threshold = self._find_threshold(values, colour, compiled)
        if measures.threshold == AUTO and np.isnan(threshold):
            return self.follow_sky(frame)  # one value, which is sky or not
        if measures.channel not in INDICES:
            return Split(values, colour, threshold, threshold)
        # An index is float32, in which 77 / 100 would lie above the float64 0.77.
        mask = _mask_above(values, float(np.float32(np.clip(threshold, -1e30, 1e30))))
        if measures.is_cloud_cover:
            mask[self._find_glare(frame, values) & (mask == 1)] = np.nan
        level = np.nan if np.isnan(threshold) else 0.5
        return Split(1 - mask if measures.keeps_low_values else mask, 0, level, threshold)

    def follow_sky(self, frame: np.ndarray, every: int = 1) -> Split:
        """Judge each pixel against the sky's level in its direction, or only every so many."""
        from napari_fisheye.analysis.measure import sky_level

        frame, seen = frame[::every, ::every], self.seen[::every, ::every]
        if (channel := self._measures.channel) not in (None, "blue"):
            frame = select_plane(*extract_channel(frame, channel))
        step = math.ceil(self.radius / every / _SAMPLED_RADIUS)
        sky = sky_level.estimate_sky(frame[::step, ::step], seen[::step, ::step], step, self._scale)
        level = np.nan if sky.levels is None else sky_level.GAP_LEVEL
        return Split(sky.divide(frame), 0, level, level, sky.uses_colour)

    def is_mask(self, frame: np.ndarray) -> bool:
        """Whether the frame has only two values, as a mask from another program does."""
        if self._measures.channel in INDICES:
            return False
        sample = frame.reshape(-1, *frame.shape[2:]).take(self.picks, axis=0)
        if sample.dtype.kind == "f":
            sample = sample[~np.isnan(sample)]
        return not sample.size or bool(((sample == sample.min()) | (sample == sample.max())).all())

    def make_masks(self, stack: Stack) -> Stack:
        """Frames of bytes that are 1 in the mask, and 0 elsewhere and out of view."""
        read = partial(_read_mask, self, stack)
        return Stack(read, stack.leading, stack.frame[:2], np.dtype(np.uint8))

    @cached_property
    def picks(self) -> np.ndarray:
        """The flat indices of a few pixels that are spread over the view."""
        seen = np.flatnonzero(self.seen)
        return seen[pick_evenly(len(seen), _PICKED_PIXELS)]

    @cached_property
    def seen(self) -> np.ndarray:
        return find_seen(self._view)

    @cached_property
    def radius(self) -> float:
        """That of a circle with as many pixels as are in view."""
        return max(math.sqrt(np.count_nonzero(self.seen) / math.pi), 1)

    def _find_threshold(self, values: np.ndarray, colour: int, compiled: bool) -> float:
        asked = self._measures.threshold
        if asked is None:
            return _LINEAR_CLOUD_RATIO if self._scale.is_linear else _CLOUD_RATIO
        if not isinstance(asked, str):
            return float(asked)
        if self._measures.channel == RED_TO_BLUE:
            values = np.minimum(values, _HIGHEST_RATIO)
        return self._otsu(values, colour, compiled)

    def _find_glare(self, frame: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        if self._scale.white is None:
            return np.zeros(ratios.shape, bool)
        limits = np.array([_CLIPPED_BLUE, _WHITE_RATIO])
        blue, ratio = srgb.to_linear(limits, 1) if self._scale.is_linear else limits
        return (frame[..., 2] > blue * self._scale.white) & (ratios < ratio)

    @cached_property
    def _otsu(self) -> "Otsu":
        return Otsu(self._view)


def _read_mask(segmenter: Segmenter, stack: Stack, index: int) -> np.ndarray:
    return ((segmenter.split(stack.read(index)).mask() == 1) & segmenter.seen).astype(np.uint8)


class Otsu:
    """Finds the threshold of each frame of one view: the highest value of the darker pixels.

    It is NaN for a frame whose pixels do not differ.
    """

    def __init__(self, view: View) -> None:
        self._seen = find_seen(view).ravel()
        self._runs = np.flatnonzero(np.diff(self._seen, prepend=False, append=False)).reshape(-1, 2)

    def __call__(self, frame: np.ndarray, colour: int = 0, compiled: bool = False) -> float:
        pixels = frame.reshape(len(self._seen), -1)
        has_few_levels = frame.dtype.kind in "bu" and frame.itemsize <= 2
        if compiled and can_be_compiled(frame):
            from napari_fisheye.analysis import loops

            with fall_back_on_error():
                if has_few_levels:
                    return _last_dark(loops.count_values(pixels, colour, self._runs))
                return _last_dark(*loops.compute_histogram(pixels, colour, self._runs, _BINS))
        values = pixels[:, colour][self._seen]
        return (
            _last_dark(np.bincount(values)) if has_few_levels else _last_dark(*_histogram(values))
        )


def _histogram(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For equal bins over the finite values: their counts and their highest values."""
    values, highest = values[np.isfinite(values)].astype(float), np.full(_BINS, -np.inf)
    if not len(values) or (low := values.min()) == (high := values.max()):
        return np.zeros(_BINS), highest
    bins = ((values - low) * ((_BINS - 1) / (high - low))).astype(np.intp)
    np.maximum.at(highest, bins, values)
    return np.bincount(bins), highest


def _last_dark(counts: np.ndarray, levels: np.ndarray | None = None) -> float:
    """The level after which a cut gives the greatest variance between the two classes.

    scikit-image counts in float32, which is not exact for the pixels of a large photograph.
    """
    if len(used := np.flatnonzero(counts > 0)) < 2:
        return np.nan
    counts, levels = counts[used].astype(np.int64), used if levels is None else levels[used]
    dark, totals = np.cumsum(counts).astype(float), np.cumsum(counts * (levels - levels[0]))
    apart = (dark * (totals[-1] / dark[-1]) - totals)[:-1]
    return float(levels[np.argmax(apart * apart / (dark * (dark[-1] - dark))[:-1])])


def _mask_above(values: np.ndarray, threshold: float) -> np.ndarray:
    """1 where values are above the threshold, 0 where they are not, and NaN where either is NaN."""
    mask = (values > np.float64(threshold)).astype(np.float32)
    mask[np.isnan(values) | np.isnan(threshold)] = np.nan
    return mask
