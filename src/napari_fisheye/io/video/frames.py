"""Decoding the frames of a video in any order."""

import threading
import time
import weakref
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye.io.video import pixels
from napari_fisheye.io.video.planes import Sampling
from napari_fisheye.io.video.timeline import (
    Timeline,
    decode_bare_frames,
    get_timestamp,
    is_bare,
    is_untimed,
    list_video_streams,
    open_video,
)

IDLE_SECONDS = 3.0
"""After this long without a read the file is closed, since Windows cannot move an open file."""

_KEPT_BYTES = 128 * 2**20
_NEAR_FRAMES, _NEAR_PIXELS = 32, 2**26  # the most that is decoded to spare a seek
_REORDERED = 16


class Frames:
    """Decodes onward where it can, and otherwise from the key frame before the one asked for."""

    def __init__(
        self, path: Path, number: int, timeline: Timeline, sampling: Sampling | None
    ) -> None:
        self._path, self._number, self._timeline = path, number, timeline
        self.sampling = sampling
        self._decoder: _Decoder | None = None
        # Threads ask slightly out of order and people step backward, so passed frames are kept.
        self._passed: dict[int, Any] = {}
        # Deinterlacing asks for each frame three times.
        self._given: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._last_read = 0.0
        self._watcher: threading.Timer | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Frames, (self._path, self._number, self._timeline, self.sampling)

    def __call__(self, index: int) -> np.ndarray:
        return pixels.as_array(self.decode(index))

    @property
    def key_frames(self) -> np.ndarray:
        return self._timeline.keys

    def decode(self, index: int) -> Any:
        """PyAV's frame, deinterlaced if need be."""
        count = len(self._timeline.times)
        with self._lock:
            try:
                frame = self._frame(index)
                around = max(index - 1, 0), index, min(index + 1, count - 1)
                neighbours = [*map(self._frame, around)] if frame.interlaced_frame else []
            except BaseException:
                self._close()
                raise
            finally:
                self._last_read = time.monotonic()
                if self._watcher is None or not self._watcher.is_alive():
                    self._watch(IDLE_SECONDS)
            if self._decoder and self._decoder.next == count:
                self._close()
        return pixels.deinterlace(*neighbours) if neighbours else frame

    def _frame(self, index: int) -> Any:
        frame = self._given.get(index) or self._passed.pop(index, None) or self._decode(index)
        if frame.interlaced_frame:
            _keep(self._given, index, frame, 3 + threads.count_cores())
        return frame

    def _decode(self, index: int) -> Any:
        keys = self._timeline.keys
        place = int(np.searchsorted(keys, index, "right")) - 1
        key, earlier_key = int(keys[place]), int(keys[max(place - 1, 0)])
        if self._decoder and self._decoder.is_near(index, key) and (frame := self._until(index)):
            return frame
        # Some containers land after the time asked for, and the first frames of an open group
        # of pictures need the group before it. So each further try starts earlier.
        starts = key, key - _REORDERED, earlier_key - _REORDERED, index - 512, 0
        for start in dict.fromkeys(max(start, 0) for start in starts if start <= key):
            if start == 0 or self._decoder is None:
                self._close()
                self._decoder = _Decoder(self._path, self._number, self._timeline.times)
            if start:
                self._decoder.seek(start)
            if frame := self._until(index):
                return frame
        raise ValueError("it cannot be decoded")

    def _until(self, index: int) -> Any:
        for found, frame in self._decoder or ():
            if found >= index:
                return frame if found == index else None
            size = sum(plane.buffer_size for plane in frame.planes)
            _keep(self._passed, found, frame, max(_KEPT_BYTES // size, threads.count_cores()))
        return None

    def _close(self) -> None:
        if self._decoder:
            self._decoder.close()
        self._decoder = None

    def _watch(self, seconds: float) -> None:
        self._watcher = threading.Timer(seconds, _close_if_idle, [weakref.ref(self)])
        self._watcher.daemon = True
        self._watcher.start()

    def close_if_idle(self) -> None:
        with self._lock:
            if (left := self._last_read + IDLE_SECONDS - time.monotonic()) > 0:
                self._watch(left)
                return
            self._close()
            self._passed, self._given, self._watcher = {}, {}, None


def _close_if_idle(reference: "weakref.ref[Frames]") -> None:
    if frames := reference():
        frames.close_if_idle()


def _keep(frames: dict[int, Any], index: int, frame: Any, most: int) -> None:
    frames.pop(index, None)
    frames[index] = frame
    while len(frames) > most:
        del frames[next(iter(frames))]


class _Decoder:
    """An open file, which gives its next frames with their indices."""

    def __init__(self, path: Path, number: int, times: np.ndarray) -> None:
        self._container, self._times = open_video(path, is_known=True), times
        self.close = weakref.finalize(self, self._container.close)
        self._stream = list_video_streams(self._container)[number]
        self._is_untimed = is_untimed(self._container)
        self._delay = 0
        """Without display times: how many packets the decoder takes in before it gives a frame."""
        if self._is_untimed:
            first = next(self._container.decode(self._stream))
            self._delay = int(np.searchsorted(times, first.dts or 0))
            self._container.seek(int(times[0]), stream=self._stream)
        else:
            self._stream.codec_context.thread_type = "AUTO"
        self._is_bare = is_bare(self._container)
        self._frames = (
            decode_bare_frames(self._container)
            if self._is_bare
            else self._container.decode(self._stream)
        )
        self.next = 0
        """The index of the frame that comes next, or -1 if it is not known."""

    def is_near(self, index: int, key: int) -> bool:
        """Whether decoding onward reaches a frame sooner than a seek to its key frame does."""
        area = max(self._stream.codec_context.width * self._stream.codec_context.height, 1)
        # Threads ask slightly out of order, and a seek would pass over the frames of the others.
        reach = min(max(_NEAR_PIXELS // area, 2 * threads.count_cores()), _NEAR_FRAMES)
        return 0 <= self.next <= index and key < self.next + reach

    def seek(self, index: int) -> None:
        self._container.seek(int(self._times[index]), stream=self._stream)
        # Before a key frame, some decoders give frames with grey in place of what they lack.
        packets = dropwhile(lambda p: not p.is_keyframe, self._container.demux(self._stream))
        self._frames = (frame for packet in packets for frame in packet.decode())
        self.next = -1

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        for frame in self._frames:
            stamp = frame.dts if self._is_untimed else get_timestamp(frame)
            # Besides those of a bare stream, the last frames of an AVI have no stamp.
            if stamp is None or self._is_bare:
                index = self.next
            else:
                index = int(np.searchsorted(self._times, stamp)) - self._delay
            if index >= 0:
                self.next = index + 1
                yield index, frame
        self.next = -1
