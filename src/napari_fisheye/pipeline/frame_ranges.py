"""Some of a picture's frames, with their times."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache, partial

import numpy as np

from napari_fisheye.io import Axis, Picture, Stack
from napari_fisheye.io.metadata import header_filter


def take_first_frames(video: Picture, count: int) -> Picture:
    times = video.list_times and partial(_pick_times, video.list_times, range(count))
    return replace(video, stack=replace(video.stack, leading=(count,)), list_times=times)


def thin(picture: Picture, every: int, first_axis: int = 0) -> tuple[Picture, np.ndarray]:
    """Every so many frames along time, or else along `first_axis`, and the old index of each."""
    stack, axes = picture.stack, list(picture.axes)
    indices = np.arange(len(stack)).reshape(stack.leading)
    long = [place for place, size in enumerate(stack.leading) if size > 1 and place >= first_axis]
    if every == 1 or not long:
        return picture, indices.ravel()
    place = next((place for place in long if axes and axes[place].is_time), long[0])
    indices = indices[(slice(None),) * place + (slice(None, None, every),)]
    if axes:
        axes[place] = replace(axes[place], scale=axes[place].scale * every)
    kept = indices.ravel()
    thinned = replace(
        picture,
        stack=replace(stack, read=partial(_pick_frame, stack, kept), leading=indices.shape),
        axes=tuple(axes),
        levels=(),
        list_times=picture.list_times and partial(_pick_times, picture.list_times, kept.tolist()),
        video=None,
    )
    return thinned, kept


def keep_last_frame(stack: Stack) -> Stack:
    """The latest frame stays in memory, and threads that want it together read it only once."""
    cached, lock = lru_cache(maxsize=1)(stack.read), threading.Lock()

    def read(index: int) -> np.ndarray:
        with lock:
            return cached(index)

    return replace(stack, read=read)


def as_still(picture: Picture, index: int, frame: np.ndarray, time: datetime | None) -> Picture:
    """One frame as a picture of its own. `time` is `picture.times[index]`, which is slow to get."""
    capture, start = picture.capture, picture.capture.start
    if time and start and capture.time:
        # The file's own zone is kept, and so is the lack of one.
        time = datetime.fromisoformat(capture.time) + (time - start)
    axes = () if time else _place_in_time(picture, index)
    return replace(
        picture,
        stack=Stack.of(frame[(None,) * len(axes)], picture.stack.rgb),
        capture=replace(capture, time=time.isoformat() if time else None),
        cards=header_filter.without_time(picture.cards),
        axes=axes,
        list_times=None,
        video=None,
    )


def _place_in_time(picture: Picture, index: int) -> tuple[Axis, ...]:
    """Without a clock, a frame's time is counted from the start of its video."""
    steps = np.unravel_index(index, picture.stack.leading)
    return tuple(
        replace(axis, start=round(axis.start + int(step) * axis.scale, 9))
        for axis, step in zip(picture.axes, steps, strict=False)
        if axis.is_time
    )


def _pick_frame(stack: Stack, indices: np.ndarray, index: int) -> np.ndarray:
    return stack.read(int(indices[index]))


def _pick_times(
    list_times: Callable[[], Sequence[datetime] | None], indices: Sequence[int]
) -> list[datetime] | None:
    times = list_times()
    return [times[index] for index in indices] if times else None
