"""Opening a video, and finding when each of its frames is shown."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye._utils.extras import require
from napari_fisheye.io.video import boxes

av = require("av", "video", "video")

USUAL_RATE = 25
"""Frames per second where nothing gives a rate, as in FFmpeg."""

# Playlists and the like, which would make FFmpeg open other files or addresses, are not among them.
_CONTAINERS = "mov,mp4,matroska,webm,avi,mpegts,mpeg,flv,mxf,h264,hevc"
# A tag that is not UTF-8 must not stop a file from opening. From version 19, PyAV sees to that.
_LENIENT_TAGS = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_CHECKED_FRAMES = 3
_CHECKED_PACKETS = 32


class Timeline(NamedTuple):
    """The frames that can be decoded, in the order that they are shown."""

    times: np.ndarray
    """In ticks."""
    tick: Fraction
    """In seconds."""
    keys: np.ndarray
    """The indices of the frames at which decoding can start."""

    @property
    def seconds(self) -> np.ndarray:
        """The time of each frame after the first one."""
        return (self.times - self.times[0]) * float(self.tick)


def open_video(path: Path, is_known: bool = False) -> Any:
    """FFmpeg decodes a frame to learn a track's format, which takes long for a large one.

    If that format `is_known` already, an MP4 is spared this, since its header tells all the rest.
    """
    skipped = {"skip_frame": "all"} if is_known and _starts_like_mp4(path) else {}
    try:
        options = {"format_whitelist": _CONTAINERS}
        container = av.open(str(path), options=skipped, container_options=options, **_LENIENT_TAGS)
    except (FileNotFoundError, PermissionError):
        raise
    except av.FFmpegError as error:
        raise ValueError("this is not a video, or it is truncated") from error
    if not list_video_streams(container):
        container.close()
        raise ValueError("it holds no video that can be decoded")
    for stream in container.streams if skipped else ():
        if stream.codec_context:
            stream.codec_context.options = {}  # some versions of PyAV pass them on to the decoders
    return container


def _starts_like_mp4(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8)[4:] == b"ftyp"


def list_video_streams(container: Any) -> list[Any]:
    """The video tracks, without cover pictures."""
    cover = av.stream.Disposition.attached_pic
    return [s for s in container.streams.video if s.codec_context and not s.disposition & cover]


def is_mp4(container: Any) -> bool:
    return "mp4" in container.format.name


def is_untimed(container: Any) -> bool:
    """AVI keeps only the order of decoding, so the display times that FFmpeg gives are guesses."""
    return container.format.name == "avi"


def is_bare(container: Any) -> bool:
    """A codec's stream without a container has no time stamps, so its frames must be counted."""
    return container.format.name in ("h264", "hevc")


def as_fraction(ratio: Any) -> Fraction:
    """A ratio from PyAV, whose type depends on its version. One that is not set gives 0."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def get_timestamp(frame: Any) -> int | None:
    return frame.dts if frame.pts is None else frame.pts


def read_timeline(path: Path, container: Any, number: int) -> tuple[Timeline, Any]:
    """A track's timeline and its first frame. The container is newly opened, and is used up."""
    stream = list_video_streams(container)[number]
    if is_bare(container):
        rate = as_fraction(stream.guessed_rate) or Fraction(USUAL_RATE)
        timeline = Timeline(np.arange(_count_frames(path)), 1 / rate, np.zeros(1, int))
        return timeline, _take_first(decode_bare_frames(container))
    packets = container.demux(stream)
    opening = [*islice(packets, _CHECKED_PACKETS)] if is_mp4(container) else []
    listed = _from_index(path, container, stream, opening) if is_mp4(container) else None
    times, keys = listed or _from_packets(path, number)
    if not len(times):
        raise ValueError("it holds no frames")
    first = _decode_alone(stream, opening[0]) if listed else None
    if first is None or first.interlaced_frame or get_timestamp(first) != times[0]:
        if not is_untimed(container):
            times = _decodable(path, number, times)
        first = _take_first(frame for p in chain(opening, packets) for frame in p.decode())
    tick = as_fraction(stream.time_base)
    return Timeline(times, tick, np.union1d(np.searchsorted(times, keys), [0])), first


def _take_first(frames: Iterator[Any]) -> Any:
    with suppress(ValueError, StopIteration):  # PyAV's error for damaged data is a ValueError
        return next(frames)
    raise ValueError("no frame of it can be decoded")


def _decode_alone(stream: Any, packet: Any) -> Any:
    """The frame of a packet, or None. A decoder would otherwise hold it back for the next few."""
    codec, frames = stream.codec_context, []
    with suppress(ValueError):
        frames = [*codec.decode(packet), *codec.decode(None)]
    codec.flush_buffers()
    return frames[0] if frames else None


def _count_frames(path: Path) -> int:
    """If the first packets give a frame each, all are taken to. Otherwise all must be decoded."""
    with open_video(path) as container:
        packets = (packet for packet in container.demux(video=0) if packet.size)
        codec, first = (
            container.streams.video[0].codec_context,
            [*islice(packets, _CHECKED_PACKETS)],
        )
        is_whole = bool(first) and first[0].is_keyframe
        if is_whole and sum(len(codec.decode(packet)) for packet in (*first, None)) == len(first):
            return len(first) + sum(1 for _ in packets)
    with open_video(path) as container:
        if count := sum(1 for _ in decode_bare_frames(container)):
            return count
    raise ValueError("no frame of it can be decoded")


def decode_bare_frames(container: Any) -> Iterator[Any]:
    """The frames of a bare stream, without those that need a part before its start."""
    codec = container.streams.video[0].codec_context
    packets = dropwhile(lambda packet: not packet.is_keyframe, container.demux(video=0))
    return (frame for packet in packets for frame in codec.decode(packet))


def _from_index(
    path: Path, container: Any, stream: Any, opening: list[Any]
) -> tuple[np.ndarray, np.ndarray] | None:
    """At a steady rate the index says it all, and a large file need not be read through."""
    index = list(getattr(stream, "index_entries", ()))  # PyAV has it from version 17
    with path.open("rb") as file:
        if boxes.is_truncated(file) or any(e.pos + e.size > container.size for e in index[-1:]):
            raise ValueError("the file is truncated")
    steps = np.unique(np.diff([entry.timestamp for entry in index]))
    if len(index) != stream.frames or len(steps) != 1 or any(e.is_discard for e in index):
        return None
    first = [packet.pts for packet in opening if packet.size]
    if not first or None in first:
        return None
    times = first[0] + steps[0] * np.arange(len(index))
    keys = times[[entry.is_keyframe for entry in index]]
    return (times, keys) if np.isin(first, times).all() else None


def _from_packets(path: Path, number: int) -> tuple[np.ndarray, np.ndarray]:
    with open_video(path, is_known=True) as container:
        packets = container.demux(list_video_streams(container)[number])
        found = [(p.pts, p.dts, p.is_keyframe) for p in packets if p.size and not p.is_discard]
        by_order = is_untimed(container) or all(shown is None for shown, _, _ in found)
    timed = [(decoded if by_order else shown, is_key) for shown, decoded, is_key in found]
    times = np.unique([time for time, _ in timed if time is not None])
    return times, np.array([time for time, is_key in timed if is_key and time is not None])


def _decodable(path: Path, number: int, times: np.ndarray) -> np.ndarray:
    """Not every packet gives a frame, so the first frames show which ones do."""
    with open_video(path, is_known=True) as container:
        frames = container.decode(list_video_streams(container)[number])
        shown = (time for frame in frames if (time := get_timestamp(frame)) is not None)
        first = list(islice(shown, _CHECKED_FRAMES))
        if not first:
            raise ValueError("no frame of it can be decoded")
        # A file that was cut from a longer one starts with frames that need the lost part.
        times = times[times >= first[0]]
        # Interlaced video may have a packet for each field.
        for candidate in (times, times[::2]):
            if candidate[:_CHECKED_FRAMES].tolist() == first:
                return candidate
        return np.unique([*first, *shown])
