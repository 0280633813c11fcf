"""The pixels in which a camera is looked for."""

import math
import operator
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye._utils.arrays import pick_evenly
from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.calibration.detect import frames
from napari_fisheye.io import Picture, Stack
from napari_fisheye.pipeline.camera.result import Calibration

Sampler = Callable[[], np.ndarray]
"""Reads a few frames, as (N, H, W, channels)."""

_QUICKLY_DECODED = 2**28  # pixels; this many take about half a second


class Evidence:
    """That of one picture. A batch extends it, so that alike pictures share one search."""

    def __init__(self, picture: Picture, progress: Progress = ignore_progress) -> None:
        self.picture, self.progress = picture, progress

    def samples(self) -> list[Sampler]:
        """Ways to get a few frames in which to find a circle or a seam. The quickest is first."""
        return list_samplers(self.picture)

    def find_in_frames(self, find: Callable[[np.ndarray], Calibration], module: str) -> Calibration:
        """What `find` makes of the first sample that settles it, or else of the last.

        The `module` that it needs is slow to import, so that is done while frames are decoded.
        """

        def look(take_sample: Sampler) -> Calibration:
            steps: list[Callable[[], Any]] = [take_sample, partial(import_module, module)]
            return find(threads.map_each(operator.call, steps)[0])

        *quick, thorough = self.samples()
        for take_sample in quick:
            with suppress(ValueError):
                if (found := look(take_sample)).circle != "guessed":
                    return found
        return look(thorough)

    def series(self) -> Picture:
        """All the frames to which a camera may be fitted."""
        return self.picture

    def single_out(self) -> "Evidence":
        """That of this picture alone, for a check that others cannot pass in its place."""
        return self

    def search(self, start: Hashable, find: Callable[[], Calibration]) -> Calibration | None:
        """Run the slow `find`, which begins from `start`. None means that it is left for later."""
        return self.examine(find)

    def examine(self, find: Callable[[], Calibration]) -> Calibration | None:
        """Like `search`, for what no other picture shares."""
        return find()


class PostponedEvidence(Evidence):
    """For a caller that must not wait. It gets a provisional camera where a search is needed."""

    def examine(self, find: Callable[[], Calibration]) -> None:
        return None


def sample_picture(picture: Picture, count: int = frames.SAMPLED_FRAMES) -> np.ndarray:
    """A few frames that are spread over a picture, as (N, H, W, channels)."""
    return list_samplers(picture, count)[-1]()


def list_samplers(picture: Picture, count: int = frames.SAMPLED_FRAMES) -> list[Sampler]:
    """Where much of a video would have to be decoded, its key frames are taken first.

    If it has too few of them, they may all be dark, so evenly spread frames follow.
    """
    stack = picture.stack
    even, keys = pick_evenly(len(stack), count), stack.key_frames
    choices = [even]
    if keys is not None:
        before = keys[np.searchsorted(keys, even, "right") - 1]
        if (even - before).sum() * math.prod(picture.frame_shape) > _QUICKLY_DECODED:
            quick = keys[pick_evenly(len(keys), count)]
            choices = [quick] if len(quick) == len(even) else [quick, even]
    return [partial(_take_frames, stack, indices.tolist()) for indices in choices]


def _take_frames(stack: Stack, indices: list[int]) -> np.ndarray:
    return frames.to_planes(stack.take(indices), stack.rgb)
