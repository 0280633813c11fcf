"""What a result keeps of the video that it was made from: its timing and its colour tags."""

from collections.abc import Hashable
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from napari_fisheye.io.video.pixels import Colour
from napari_fisheye.io.video.timeline import (
    USUAL_RATE,
    Timeline,
    as_fraction,
    av,
    is_bare,
    list_video_streams,
    open_video,
    read_timeline,
)

_REMEMBERED = 16


class Track(NamedTuple):
    timeline: Timeline
    rate: Fraction
    """The frames per second that the file states."""
    colour: Colour


# A writer needs what the reader has just found, and finding it again means decoding again.
_tracks: dict[Hashable, Track] = {}


def scan_track(path: Path, container: Any, number: int) -> tuple[Track, Any]:
    """A track and its first frame. The container is newly opened, and is used up."""
    global _tracks
    key, stream = _identify(path, number), list_video_streams(container)[number]
    try:
        timeline, first = read_timeline(path, container, number)
    except av.FFmpegError as error:
        raise ValueError("the video is damaged, and its frames cannot be decoded") from error
    stated = as_fraction(stream.average_rate or stream.guessed_rate) or Fraction(USUAL_RATE)
    track = Track(timeline, 1 / timeline.tick if is_bare(container) else stated, Colour.of(stream))
    # A new mapping each time, so that threads need no lock.
    _tracks = dict([*_tracks.items(), (key, track)][-_REMEMBERED:])
    return track, first


def read_first_track(path: Path) -> Track:
    if track := _tracks.get(_identify(path, 0)):
        return track
    with open_video(path) as container:
        return scan_track(path, container, 0)[0]


def _identify(path: Path, number: int) -> Hashable:
    status = path.stat()
    return path, number, status.st_size, status.st_mtime_ns, status.st_ctime_ns
