"""The reasons to doubt the numbers of a frame, and the tests on its pixels that find them."""

import math
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import lru_cache

import numpy as np

from napari_fisheye.analysis.measure.channels import GREENNESS, INDICES, RED_TO_BLUE, ValueScale
from napari_fisheye.analysis.measure.request import OTSU, Measures
from napari_fisheye.analysis.measure.threshold import Segmenter, Split
from napari_fisheye.geometry import View, mounts


class Doubt(Enum):
    """The words suit the command, the widget and Python alike."""

    NO_THRESHOLD = "a frame's pixels do not differ, so it has no threshold and its cells are empty"
    FRACTION = (
        "the threshold is below 1, but the values run to 255 or more, so nearly every pixel is "
        "above it; give it in the picture's own values"
    )
    OUT_OF_RANGE = (
        "the threshold lies outside the values that this channel has, so it divides nothing"
    )
    OTSU_ON_SRGB = (
        "Otsu's threshold is found on values that are not proportional to light, which makes the "
        "gaps too large; use the linearize option"
    )
    UNEVEN = (
        "one threshold does not suit this picture's uneven sky or sunlit leaves; the threshold "
        "auto gives a gap fraction of {:.3f} over all cells"
    )
    UNEVEN_FOR_SUN = (
        "one threshold does not suit this picture's uneven sky or sunlit leaves; the threshold "
        "auto gives a yearly direct transmission of {:.3f}"
    )
    UNEVEN_IN_PAIR = (
        "one threshold does not suit the uneven sky or sunlit leaves of A or B; use the threshold "
        "auto"
    )
    BLOWN = (
        "most of the sky is overexposed, so thin leaves vanish and the gaps may be too large; "
        "take the picture darker"
    )
    SUN = "the sun seems to be in view, and its glare makes the gaps around it too large"
    NO_COLOUR = (
        "without colours, the threshold auto cannot tell sunlit leaves or a dark blue sky; look "
        "at the mask"
    )
    UNKNOWN_CURVE = (
        "the threshold auto takes its values to be proportional to light; if they are sRGB, use "
        "the linearize option"
    )
    NO_CONTRAST = (
        "a frame has no colours and little contrast, so the threshold auto cannot tell whether it "
        "is sky, and its cells are empty; give a number"
    )
    LOOKS_DOWN = (
        "the camera looks down, where sunlit leaves are bright and count as gaps, so the leaf area "
        "is wrong; use the channel greenness"
    )
    NOT_SKY = (
        "what is above the threshold is not white or blue, so it may not be sky; for a photograph "
        "that looks down, use the channel greenness"
    )
    LEANS = (
        "the rings lie around the lens's axis, which is far from vertical, so the totals are not "
        "those of the sky; convert it to a panorama, and measure that"
    )
    HORIZON = (
        "the rings reach the horizon, where trunks and slopes close the gaps; for the leaf area "
        "index, end them at 60 to 75 degrees"
    )
    BRIGHT_WALLS = (
        "a threshold takes bright walls for sky, so among buildings the sky view factor is too "
        "high; there, measure a mask of the sky"
    )
    NO_GAP = (
        "a ring has no gap at all, so the leaf area index rests on an assumed gap fraction; "
        "use wider rings, or leave out those near the horizon"
    )
    NO_GAP_IN_SECTOR = (
        "a sector has no gap at all, so the true leaf area index and the clumping rest on an "
        "assumed gap fraction; use fewer sectors"
    )
    PARTLY_SEEN = (
        "more than a tenth of the rings lies outside the picture, so the totals describe only the "
        "part that is seen"
    )
    BRIGHTNESS = (
        "the share that is brighter than a threshold is no cloud cover, by day or at night; for a "
        "daytime sky in colour, ask for cover with no threshold"
    )
    OTSU_ON_SKY = (
        "Otsu's method divides even a sky that is all clear or all cloud, so this is no cloud "
        "cover; ask for cover with no threshold"
    )
    NIGHT = (
        "this does not look like a daytime sky, and at night red/blue is no cloud cover: a clear "
        "sky then counts as cloud too"
    )
    NOT_BALANCED = (
        "the threshold for cloud suits a daytime photograph with its white balance; for a "
        "sensor's own counts, or at night, this is no cloud cover"
    )
    HAZE = (
        "most of the cloud is only just above the threshold, as a hazy clear sky is too; look at "
        "the mask, and raise the threshold if this camera needs that"
    )
    TREES = "a part of the sky is green, as trees are, and counts as cloud; hide it with a mask"
    UNSEEN_SUN = (
        "a part of the sun's path is outside the picture or masked, and counts as shade; the "
        "column unseen_hours says how much"
    )
    NOT_A_HEMISPHERE = (
        "a part of the hemisphere has no values, and its light is missing from the illuminance"
    )


_BITS = {doubt: 1 << place for place, doubt in enumerate(Doubt)}


def pack_doubts(doubts: Iterable[Doubt], figure: float = 0) -> int:
    """One number, which travels from a cluster with the other numbers of the frame.

    `figure` is the share from 0 to 1 that a doubt may name.
    """
    return sum({_BITS[doubt] for doubt in doubts}) + (round(figure * 1000) << len(_BITS))


@lru_cache(maxsize=256)
def unpack_doubts(number: int) -> tuple[str, ...]:
    figure = (number >> len(_BITS)) / 1000
    return tuple(doubt.value.format(figure) for doubt, bit in _BITS.items() if number & bit)


# Shares of white that the brightest hundredth of a sky's blue reaches. Nine daytime skies gave 0.9
# or more. Clear nights gave up to 0.15, and nights with clouds lit from below up to 0.54.
_DARK, _DIM = 0.25, 0.6
# The median red/blue of daytime skies is at most 0.92, and that of nights at least 1.
_REDDER_THAN_DAYLIGHT = 1.05
_LEAST_BLUE_SKY = 0.05
# The median of blue over the larger of red and green is 1 or more in the gaps of three canopies,
# and 0.9 for sunlit grass.
_LEAST_BLUE_OF_SKY = 0.95
# No sky or cloud has this much more green than blue.
_GREEN_OF_TREES, _MOST_TREES = 1.15, 0.03
# A pixel within 8% of the threshold is faint. Such pixels were up to half of the cloud in six
# labelled skies, and more than 0.7 of the false cloud in a hazy clear sky from another camera.
_FAINT, _MOSTLY_FAINT, _LEAST_HAZE = 1.08, 0.6, 0.05
_GAMMA = 2.2
# Two masks disagree if their shares of gaps differ by this part of the smaller, and by this much.
_UNEVEN, _LEAST_DIFFERENCE = 0.1, 0.005
_GLANCED_RADIUS = 60  # pixels
_CLIPPED = 0.98  # of white
# Around the sun, the white pixels lie close together, beside the spread of all pixels.
_FEWEST_IN_GLARE, _WIDEST_GLARE = 3, 0.3


class MaskCheck:
    """Looks at a sample of each frame's pixels, to see whether its mask means what it should."""

    def __init__(self, view: View, measures: Measures, scale: ValueScale) -> None:
        self.segmenter, self._measures, self._scale = (
            Segmenter(view, measures, scale),
            measures,
            scale,
        )
        self._looks_down = mounts.classify_mount(view) == "down"

    def find_better_split(self, frame: np.ndarray, split: Split, is_mask: bool) -> Split | None:
        """The mask that follows the sky, where Otsu's one threshold gives quite another."""
        measures = self._measures
        is_canopy = not (
            measures.cover or self._looks_down or is_mask or measures.channel in INDICES
        )
        is_known = self._scale.is_photograph or self._scale.is_linear
        if not (measures.threshold == OTSU and is_canopy and is_known) or np.isnan(split.threshold):
            return None
        # A glance comes first, since most pictures agree and a video has many frames.
        segmenter, every = self.segmenter, math.ceil(self.segmenter.radius / _GLANCED_RADIUS)
        own = split._replace(values=split.values[::every, ::every]).mask()
        if not _disagree(
            segmenter.follow_sky(frame, every).mask(), own, segmenter.seen[::every, ::every]
        ):
            return None
        better = segmenter.follow_sky(frame)
        return better if _disagree(better.mask(), split.mask(), segmenter.seen) else None

    def find_doubts(self, frame: np.ndarray, split: Split, is_mask: bool) -> Iterator[Doubt]:
        measures, scale = self._measures, self._scale
        if np.isnan(split.threshold):
            yield Doubt.NO_THRESHOLD if split.uses_colour is None else Doubt.NO_CONTRAST
            return
        if not isinstance(measures.threshold, str | None):
            yield from self._check_range(measures.threshold, frame, is_mask)
        if is_mask or measures.channel == GREENNESS:
            return
        if split.uses_colour is False:
            yield Doubt.NO_COLOUR
        if split.uses_colour is not None and not (scale.is_photograph or scale.is_linear):
            yield Doubt.UNKNOWN_CURVE
        if measures.is_cloud_cover:
            yield from self._check_daylight(*self._sample_mask(frame, split), split.threshold)
        elif measures.cover:
            yield Doubt.BRIGHTNESS
        elif self._looks_down:
            yield Doubt.LOOKS_DOWN
        elif measures.channel != RED_TO_BLUE and scale.is_photograph:
            if measures.threshold == OTSU and not scale.is_linear:
                yield Doubt.OTSU_ON_SRGB
            if frame.ndim == 3 and not self._is_sky(*self._sample_mask(frame, split)):
                yield Doubt.NOT_SKY
            else:
                yield from self._check_exposure(frame, split)

    def _check_exposure(self, frame: np.ndarray, split: Split) -> Iterator[Doubt]:
        is_gap = split._replace(values=self._sample(split.values)[None]).mask()[0] == 1
        darkest_colours = self._sample(np.atleast_3d(frame))[is_gap, :3].min(axis=1)
        is_white = darkest_colours > _CLIPPED * (self._scale.white or 1)
        if 2 * is_white.sum() > len(is_white):
            yield Doubt.BLOWN
        elif is_white.sum() >= _FEWEST_IN_GLARE:
            places = np.array(np.divmod(self.segmenter.picks, frame.shape[1]))
            glare = places[:, is_gap][:, is_white]
            if np.hypot(*glare.std(axis=1)) < _WIDEST_GLARE * np.hypot(*places.std(axis=1)):
                yield Doubt.SUN

    def _sample(self, frame: np.ndarray) -> np.ndarray:
        return frame.reshape(-1, *frame.shape[2:]).take(self.segmenter.picks, axis=0)

    def _sample_mask(self, frame: np.ndarray, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """The colours of pixels that have values, as a JPEG would hold them, and the mask there."""
        mask = split._replace(values=self._sample(split.values)[None]).mask()[0]
        is_known = ~np.isnan(mask)
        colours = self._sample(frame)[is_known, :3].T / np.float32(self._scale.white or 1)
        if self._scale.is_linear:
            colours = np.maximum(colours, 0) ** (1 / _GAMMA)
        return colours, mask[is_known] == 1

    def _check_range(self, threshold: float, frame: np.ndarray, is_mask: bool) -> Iterator[Doubt]:
        channel, white = self._measures.channel, self._scale.white
        if channel in INDICES:
            low, high = (-1, 1) if channel == GREENNESS else (0, 5)
            if not low < threshold < high:
                yield Doubt.OUT_OF_RANGE
        elif white is None:
            # Floats mostly run from 0 to 1, for which a threshold such as 128 is a slip.
            if threshold > 1 and not (self._sample(frame) > 1).any():
                yield Doubt.OUT_OF_RANGE
        elif threshold >= white:
            yield Doubt.OUT_OF_RANGE
        elif 0 < threshold < 1 and not is_mask:
            yield Doubt.FRACTION

    def _check_daylight(
        self, colours: np.ndarray, is_cloud: np.ndarray, threshold: float
    ) -> Iterator[Doubt]:
        if self._measures.threshold == OTSU:
            yield Doubt.OTSU_ON_SKY
        if not (self._scale.is_photograph and self._scale.white):
            if self._measures.threshold is None:
                yield Doubt.NOT_BALANCED
            return
        if not len(is_cloud):
            yield Doubt.NIGHT
            return
        red, green, blue = colours
        brightest, has_blue_sky = np.percentile(blue, 99), 1 - is_cloud.mean() > _LEAST_BLUE_SKY
        is_red = np.median(red / blue) > _REDDER_THAN_DAYLIGHT
        if brightest < _DARK or is_red or (brightest < _DIM and not has_blue_sky):
            yield Doubt.NIGHT
            return
        is_tree = is_cloud & (green > _GREEN_OF_TREES * blue)
        if is_tree.mean() > _MOST_TREES:
            yield Doubt.TREES
        stored = abs(threshold) ** (1 / _GAMMA) if self._scale.is_linear else threshold
        is_cloud = is_cloud & ~is_tree
        faint = (is_cloud & (red < _FAINT * stored * blue)).mean()
        if faint > max(_LEAST_HAZE, _MOSTLY_FAINT * is_cloud.mean()):
            yield Doubt.HAZE

    def _is_sky(self, colours: np.ndarray, is_gap: np.ndarray) -> bool:
        red, green, blue = colours
        is_blue_enough = is_gap & (blue >= _LEAST_BLUE_OF_SKY * np.maximum(red, green))
        return bool(2 * np.count_nonzero(is_blue_enough) >= np.count_nonzero(is_gap))


def _disagree(first: np.ndarray, second: np.ndarray, seen: np.ndarray) -> bool:
    seen = seen & ~np.isnan(first)
    low, high = sorted(np.count_nonzero((mask == 1) & seen) for mask in (first, second))
    return bool(high - low > max(_UNEVEN * low, _LEAST_DIFFERENCE * np.count_nonzero(seen)))
