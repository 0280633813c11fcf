"""Reading video."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye.geometry import View
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.metadata import insta360, record
from napari_fisheye.io.metadata.names import with_time_from_name
from napari_fisheye.io.options import DEFAULT_OPTIONS, ReadOptions
from napari_fisheye.io.picture import Axis, Picture
from napari_fisheye.io.stack import Stack
from napari_fisheye.io.video import pixels, sound, spherical, tags
from napari_fisheye.io.video.frames import Frames
from napari_fisheye.io.video.planes import Sampling
from napari_fisheye.io.video.timeline import is_bare, is_mp4, list_video_streams, open_video
from napari_fisheye.io.video.track import scan_track

_NOT_APPLIED = {"ICC_PROFILE": "ICC profile", "DOVI_RPU_BUFFER": "Dolby Vision data"}
# A track of one lens is cut close around its circle. Ordinary video is at least 5 by 4.
_NEARLY_SQUARE = 1.15
_NO_FISHEYE = (
    "GoPro's .360 holds the faces of a cube, not fisheyes; "
    "export it from GoPro's own program as an equirectangular video"
)


def read(path: Path, options: ReadOptions = DEFAULT_OPTIONS) -> Picture:
    if path.suffix.lower() == ".360":
        raise ValueError(_NO_FISHEYE)
    with open_video(path) as container:
        streams = list_video_streams(container)
        shapes = [(stream.codec_context.height, stream.codec_context.width) for stream in streams]
        if _are_cube_strips(shapes, tags.lower_keys(streams[0].metadata).get("handler_name", "")):
            raise ValueError(_NO_FISHEYE)
        picture = _describe_track(path, container, 0, options)
    is_lens = picture.target is None and (options.join_tracks or _is_square(shapes[0]))
    if is_lens and shapes.count(shapes[0]) == 2:
        return _join(picture, _read_track(path, shapes.index(shapes[0], 1), options))
    if is_lens and (partner := insta360.find_back_file(path)):
        with attribute_errors_to(partner):
            return _join(picture, _read_track(partner, 0, options))
    if len(shapes) > 1:
        picture = picture.with_notes(f"only the first of its {len(shapes)} video tracks is read")
    return insta360.mark_dual(picture, path)


def _is_square(shape: tuple[int, int]) -> bool:
    return max(shape) <= _NEARLY_SQUARE * min(shape)


def _are_cube_strips(shapes: list[tuple[int, int]], handler: str) -> bool:
    """A .360 file is often renamed to .mp4. Each of its two tracks holds three faces of a cube."""
    strips = [width for height, width in shapes if width >= 3 * height]
    return len(strips) == 2 and "gopro" in handler.lower()


def _join(front: Picture, back: Picture) -> Picture:
    counts = len(front.stack), len(back.stack)
    joined = Picture.join([_shorten(lens, min(counts)) for lens in (front, back)])
    note = "its two lenses have {} and {} frames, so the last ones of the longer are left out"
    return joined if counts[0] == counts[1] else joined.with_notes(note.format(*counts))


def _read_track(path: Path, number: int, options: ReadOptions) -> Picture:
    with open_video(path) as container:
        return _describe_track(path, container, number, options)


def _describe_track(path: Path, container: Any, number: int, options: ReadOptions) -> Picture:
    (timeline, rate, colour), first = scan_track(path, container, number)
    stream = list_video_streams(container)[number]
    named, aspect = tags.lower_keys(stream.metadata, container.metadata), stream.sample_aspect_ratio
    notes = [*pixels.list_notes(first, colour), *sound.list_notes(container)]
    if is_bare(container):
        notes.append(f"it has no time stamps, so {float(rate):.4g} frames a second are assumed")
    attached, seconds = tags.read_side_data(first), timeline.seconds
    notes += [f"its {what} is not applied" for key, what in _NOT_APPLIED.items() if key in attached]
    capture, place_notes = tags.read_capture(named)
    orientation, matrix_notes = tags.read_orientation(attached)
    frames = Frames(path, number, timeline, Sampling.of(stream, first))
    stack = Stack(frames, (len(seconds),), *pixels.describe_array(first))
    layout = spherical.VideoLayout()
    if not options.ignore_view:
        boxed = path if is_mp4(container) else None
        layout = spherical.read_layout(boxed, named, attached, stack.frame)
    if layout.left_eye:
        height, width = np.broadcast_to(0, stack.frame[:2])[layout.left_eye].shape
        stack = stack.map_frames(partial(_part, layout.left_eye), (height, width))
    picture = Picture(
        stack,
        paths=(path,),
        axes=(Axis("t", float(seconds[-1]) / max(len(seconds) - 1, 1) or 1.0, "s"),),
        orientation=orientation,
        pixel_aspect=float(aspect or 1),
        is_linear=colour.is_linear,
        capture=capture,
        video=path,
        notes=(*notes, *place_notes, *matrix_notes, *layout.notes),
    )
    if spherical.RECORD_KEY in named:
        return _as_recorded(
            picture, options.filter_record(record.loads(named[spherical.RECORD_KEY])), layout.sphere
        )
    return _as_tagged(picture, layout.sphere, seconds)


def _as_tagged(picture: Picture, sphere: spherical.Sphere | None, seconds: np.ndarray) -> Picture:
    capture = with_time_from_name(picture.capture, picture.paths[0])
    times = partial(_times, capture.start, seconds) if capture.start else None
    picture = replace(picture, capture=capture, list_times=times)
    if sphere is None:
        return picture
    if picture.orientation != 1:
        picture = picture.with_notes("it is a panorama, so its display matrix is not applied")
    return replace(picture, target=sphere.view(picture.frame_shape), orientation=1, pixel_aspect=1)


def _as_recorded(
    picture: Picture, ours: dict[str, Any] | None, sphere: spherical.Sphere | None
) -> Picture:
    """Our record is more exact, but spherical tags that another program has changed are newer."""
    was_edited = False

    def edited(recorded: View | None) -> View | None:
        nonlocal was_edited
        if sphere is None or sphere.describes(recorded):
            return None
        was_edited = True
        return sphere.view(picture.frame_shape)

    if picture.orientation != 1:
        picture = picture.with_notes(
            "its record gives its view, so its display matrix is not applied"
        )
    result = record.apply_record(picture, ours, edited)
    return replace(result, camera=None) if was_edited else result


def _shorten(picture: Picture, count: int) -> Picture:
    stack, times = replace(picture.stack, leading=(count,)), picture.list_times
    return replace(picture, stack=stack, list_times=times and partial(_first, times, count))


def _first(list_times: Callable[[], Sequence[datetime] | None], count: int) -> Sequence[datetime]:
    return (list_times() or [])[:count]


def _times(start: datetime, seconds: np.ndarray) -> list[datetime]:
    return [start + timedelta(seconds=offset) for offset in seconds.tolist()]


def _part(window: tuple[slice, slice], frame: np.ndarray, rgb: bool) -> np.ndarray:
    return frame[window]
