"""Where the sky lies in a picture. It tells roughly which way is up, where edges cannot."""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye.geometry import sphere
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools, View

_SAMPLES = 6000
_TRIED_UPS = 600
_WHITE = 0.85  # the share of the picture's brightest that an overcast sky has in every colour
_BLUE, _BRIGHT_BLUE = 1.3, 0.4  # a clear sky's blue over its red, and over the brightest
_GREEN = 1.05, 1.2  # a leaf's green over its red, and over its blue
_LEAST_SKY, _LEAST_OUTDOORS = 0.04, 0.08  # shares of what is seen
_BELOW = math.sin(
    math.radians(15)
)  # the sky reaches this far down, seen from a hill or a bad guess
_MOST_LEAK = 0.2  # the share of the sky that may be water, snow or a white wall
_LEAST_CORRELATION = 0.3
_PLAINLY_BETTER = 0.3  # the gain in correlation that overrules another candidate
_UNMISTAKABLE = 0.55  # no room is so evenly bright on one side and dark on the other


class Sky(NamedTuple):
    rays: Floats
    """(N, 3) directions, spread evenly over what the view sees."""
    is_sky: Bools
    has_nature: bool
    """Whether there is blue sky or foliage. Without them, a white floor could pass for the sky."""

    def correlate(self, ups: Floats) -> Floats:
        """For (N, 3) candidates for up, the correlation of being sky with lying high."""
        heights = np.tanh((2 * ups).astype(np.float32) @ self.rays.T.astype(np.float32))
        heights -= heights.mean(axis=1, keepdims=True)
        sky = (self.is_sky - self.is_sky.mean()).astype(np.float32)
        return heights @ sky / (np.linalg.norm(heights, axis=1) * np.linalg.norm(sky) + 1e-12)

    def leaks(self, ups: Floats) -> Floats:
        """For each candidate, the share of the sky that would lie below the horizon."""
        return np.mean(ups @ self.rays[self.is_sky].T < -_BELOW, axis=1)

    def overrule(self, up: Floats, candidates: Floats) -> Floats | None:
        """The candidate that suits the sky plainly better than `up` does, if there is one."""
        scores = self.correlate(candidates)
        best = candidates[np.argmax(scores)]
        least = max(self.correlate(up[None])[0] + _PLAINLY_BETTER, _LEAST_CORRELATION)
        return best if scores.max() > least else None

    def find_other_up(self, up: Floats) -> Floats | None:
        """The direction above a real sky, if that plainly suits it better than `up` does."""
        other = self.overrule(up, spread_rays(_TRIED_UPS))
        return other if other is not None and self.confirms(other) else None

    def confirms(self, up: Floats) -> bool:
        """Whether this is a real sky, and lies above."""
        least = _LEAST_CORRELATION if self.has_nature else _UNMISTAKABLE
        return bool(self.correlate(up[None])[0] > least and self.leaks(up[None])[0] < _MOST_LEAK)


def find_sky(frame: np.ndarray, view: View) -> Sky | None:
    """What is blue or bright white in a frame, or None if too little is."""
    rays = spread_rays(_SAMPLES)
    rows, cols = view.locate((rays[:, 0], rays[:, 1], rays[:, 2]))
    seen = np.isfinite(rows)
    places = (
        np.clip(np.rint(x[seen]), 0, n - 1).astype(int)
        for x, n in zip((rows, cols), view.shape, strict=True)
    )
    values = np.atleast_3d(frame)[tuple(places)][:, :3].astype(float)
    known = np.isfinite(values).all(axis=1)
    if not known.any():
        return None
    rays, values = rays[seen][known], np.broadcast_to(values[known], (known.sum(), 3))
    if frame.dtype != np.uint8:  # deeper values are mostly linear
        values = np.sqrt(np.maximum(values, 0))
    red, green, blue = values.T / max(np.percentile(values.max(axis=1), 95), 1e-30)
    is_blue = (blue > _BLUE * red) & (blue > green) & (blue > _BRIGHT_BLUE)
    is_sky = is_blue | (np.minimum(np.minimum(red, green), blue) > _WHITE)
    is_leaf = (green > _GREEN[0] * red) & (green > _GREEN[1] * blue)
    if is_sky.mean() < _LEAST_SKY:
        return None
    return Sky(rays, is_sky, bool(np.mean(is_blue | is_leaf) > _LEAST_OUTDOORS))


def spread_rays(count: int) -> Floats:
    """(count, 3) unit vectors on a Fibonacci spiral, which covers the sphere evenly."""
    index = np.arange(count) + 0.5
    lat = np.degrees(np.arcsin(1 - 2 * index / count))
    return np.column_stack(sphere.rays_from_lonlat(180 * (3 - math.sqrt(5)) * index, lat))
