"""Where the sky lies in a picture. It tells roughly which way is up, where edges cannot.

Lamps and windows tell nothing, since they are as often beside a camera as above it.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye.calibration.detect import frames
from napari_fisheye.geometry import Rig, sphere
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, View

_SAMPLES, _TRIED_UPS = 6000, 600
_PIXEL = 0.7  # degrees; colours are judged at this size, whatever that of the picture

# Brightness is a share of the lens's brightest parts.
_WHITE, _PALE = 0.85, 0.7  # an overcast sky in every colour, and what may be a darker part of it
_BLUE, _BRIGHT_BLUE = 1.15, 0.4  # a clear sky's blue over its red, and its least blue
_GLARING, _OUTSHINES = 0.9, 2.5  # the blue of a bright sky, and that over the ground's
_SMOOTH = 0.03  # the most that a clear sky varies within three pixels
_GREEN = 1.05, 1.2  # a leaf's green over its red, and over its blue

_LEAST_SKY, _LEAST_OUTDOORS, _LEAST_GROUND = 0.04, 0.15, 0.1  # shares of what is seen
_BELOW = math.sin(math.radians(8))  # the sky reaches this far down, seen from a hill
_MOST_LEAK = 0.25  # the share of the sky that may be water, snow or a white wall
_MOST_LIGHT_BELOW = 0.15  # the same share of the brightest places
_DARKENING = -0.5  # the correlation of a clear sky's brightness with its height
_LEAST_COVER = 0.4  # the share of sky above an elevation of 30 degrees
_LEAST_CORRELATION, _LEAST_LEAD = 0.3, 0.1
_UNMISTAKABLE = 0.55  # few rooms are so evenly bright on one side and dark on the other


class Sky(NamedTuple):
    rays: Floats
    """(N, 3) directions, spread evenly over what the view sees."""
    colours: Floats
    """(N, 3) red, green and blue, as shares of the brightest."""
    is_sky: Bools
    may_be_sky: Bools
    has_nature: bool
    """Whether there is blue sky or foliage. Without them, a white wall could pass for the sky."""

    def choose_up(self, candidates: Floats) -> Floats | None:
        """The one of (N, 3) rays that plainly has a real sky above it and the ground below."""
        scores = self._correlate(candidates)
        up = candidates[np.argmax(scores)]
        rival = scores[candidates @ up < 0.1].max(initial=0)
        least = _LEAST_CORRELATION if self.has_nature else _UNMISTAKABLE
        is_plain = scores.max() > max(least, rival + _LEAST_LEAD)
        return up if is_plain and self._lies_above(up) and self._looks_real(up) else None

    def find_other_up(self) -> Floats | None:
        """Roughly where up lies, if the sky shows that it is over 45 degrees from the view's."""
        if not self.has_nature or np.mean(self.rays[self.is_sky, 2] < -_BELOW) < _MOST_LEAK:
            return None
        up = self.choose_up(spread_rays(_TRIED_UPS))
        return up if up is not None and up[2] < math.sqrt(0.5) else None

    def _lies_above(self, up: Floats) -> bool:
        """With no ground in sight, the sky of a camera that looks up could as well be a floor."""
        heights = self.rays @ up
        is_low, is_high = heights < -_BELOW, heights > 0.5
        return bool(
            is_low.mean() > _LEAST_GROUND
            and is_low[self.may_be_sky].mean() < _MOST_LEAK
            and self.is_sky[is_high].sum() > _LEAST_COVER * is_high.sum()
        )

    def _looks_real(self, up: Floats) -> bool:
        """Unlike blue paint, a sky gives the light. It is bright, or darker toward the top."""
        heights, blue = self.rays @ up, self.colours[:, 2]
        if np.mean(heights[blue >= np.percentile(blue, 97)] < -_BELOW) > _MOST_LIGHT_BELOW:
            return False
        ground = float(np.median(blue[heights < -_BELOW]))
        if np.median(blue[self.is_sky]) > min(_GLARING, _OUTSHINES * ground):
            return True
        brightness = self.colours[self.is_sky].mean(axis=1)
        with np.errstate(all="ignore"):
            return bool(np.corrcoef(heights[self.is_sky], brightness)[0, 1] < _DARKENING)

    def _correlate(self, ups: Floats) -> Floats:
        """For each candidate for up, the correlation of being sky with lying high."""
        heights = np.tanh((2 * ups).astype(np.float32) @ self.rays.T.astype(np.float32))
        heights -= heights.mean(axis=1, keepdims=True)
        sky = (self.is_sky - self.is_sky.mean()).astype(np.float32)
        return heights @ sky / (np.linalg.norm(heights, axis=1) * np.linalg.norm(sky) + 1e-12)


def find_sky(frame: np.ndarray, view: View) -> Sky | None:
    """What is clear blue or bright white in a frame, or None if too little is."""
    rays, patches = _sample_patches(frame, view)
    if not len(rays):
        return None
    # Each lens of a rig may have an exposure of its own.
    axes = [lens.rotation[:, 1] for lens in view.cameras] if isinstance(view, Rig) else rays[:1]
    owners, peaks = np.argmax(rays @ np.transpose(axes), axis=1), patches[4].max(axis=1)
    least = max(np.percentile(peaks, 95) / 2, 1e-30)
    for own in owners == np.unique(owners)[:, None]:
        patches[:, own] /= max(np.percentile(peaks[own], 95), least)

    red, green, blue = patches[4].T
    is_smooth = patches.mean(axis=2).std(axis=0) < _SMOOTH
    is_blue = (blue > _BLUE * red) & (blue > green) & (blue > _BRIGHT_BLUE) & is_smooth
    is_sky = is_blue | (patches[4].min(axis=1) > _WHITE)
    is_leaf = (green > _GREEN[0] * red) & (green > _GREEN[1] * blue)
    if is_sky.mean() < _LEAST_SKY:
        return None
    # A white sky has no sharp limit of brightness. Under a blue one, what is pale is the ground.
    is_pale = (patches[4].min(axis=1) > _PALE) & (is_blue.sum() < is_sky.sum() / 2)
    has_nature = bool(np.mean(is_blue | is_leaf) > _LEAST_OUTDOORS)
    return Sky(rays, patches[4], is_sky, is_sky | is_pale, has_nature)


def _sample_patches(frame: np.ndarray, view: View) -> tuple[Floats, Floats]:
    """(N, 3) rays all over the view, and the (9, N, 3) colours of three by three pixels at each."""
    rays, step = spread_rays(_SAMPLES), max(_PIXEL / min(view.steps), 1)
    places = np.array(view.locate((rays[:, 0], rays[:, 1], rays[:, 2])))
    seen = np.isfinite(places[0])
    small = frames.downsample(np.atleast_3d(frame)[None, ..., :3], (step, step))
    around = (places[:, None, seen] + 0.5) // step + np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    rows, cols = np.clip(around.T, 0, np.subtract(small.shape[:2], 1)).astype(int).T
    patches = small[rows, cols] * np.ones(3)
    if frame.dtype != np.uint8:  # deeper values are mostly linear
        patches = np.sqrt(np.maximum(patches, 0))
    known = np.isfinite(patches).all(axis=(0, 2))
    return rays[seen][known], patches[:, known]


def spread_rays(count: int) -> Floats:
    """(count, 3) unit vectors on a Fibonacci spiral, which covers the sphere evenly."""
    index = np.arange(count) + 0.5
    lat = np.degrees(np.arcsin(1 - 2 * index / count))
    return np.column_stack(sphere.rays_from_lonlat(180 * (3 - math.sqrt(5)) * index, lat))
