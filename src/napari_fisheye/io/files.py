"""Reading and writing, whatever the format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_fisheye._utils.atomic import write_atomically
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye._utils.progress import stop_if_cancelled
from napari_fisheye.geometry.earth import measure_distance_km
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io.errors import FileError, attribute_errors_to
from napari_fisheye.io.formats import format_to_read, format_to_write
from napari_fisheye.io.listing import natural_key
from napari_fisheye.io.metadata import exif
from napari_fisheye.io.metadata.names import with_time_from_name
from napari_fisheye.io.options import DEFAULT_OPTIONS, ReadOptions
from napari_fisheye.io.picture import Axis, Picture
from napari_fisheye.io.rounding import Clipping, Rounding
from napari_fisheye.io.runner import Runner
from napari_fisheye.io.stack import Stack

PathLike = str | os.PathLike[str]

# Opening a whole night's files would be slow, so the rest are checked as they are read.
_CHECKED_AT_ONCE = 64
_KEPT_OPEN = 8
_LEVELLED_BY_TAGS = Zenith.from_sensor(
    np.array([0.0, 0.0, 1.0]), "the pitch and roll in its panorama tags"
)
# Far more than a GPS wanders, and enough to move the sun by a hundredth of a degree.
_SAME_SITE_KM = 1.0


def read(paths: PathLike | Sequence[PathLike], options: ReadOptions = DEFAULT_OPTIONS) -> Picture:
    """Read a file, or several in natural order as one stack. A single frame is read at once."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    ordered = sorted(map(Path, paths), key=natural_key)
    picture = open_lazily(ordered[0], options)
    if len(ordered) > 1:
        return _sequence(picture, tuple(ordered), options)
    if len(picture.stack) == 1:
        return replace(picture, stack=Stack.of(picture.stack.array(), picture.stack.rgb))
    return picture


def open_lazily(path: Path, options: ReadOptions = DEFAULT_OPTIONS) -> Picture:
    """Read what a file says about its pixels, but not yet the pixels."""
    stop_if_cancelled()  # a folder may hold thousands of files
    with attribute_errors_to(path):
        picture: Picture = format_to_read(path).module.read(path.absolute(), options)
    # A result's record holds its time, and its name may be that of another moment.
    if picture.target is None:
        picture = replace(picture, capture=with_time_from_name(picture.capture, path))
    else:
        # A pose of all zeros is also what programs write when they know none.
        has_pose = isinstance(picture.target, Turned) and picture.camera is None
        picture = replace(picture, up=_LEVELLED_BY_TAGS if has_pose else None)
    return replace(
        picture, stack=picture.stack.with_error_path(path), paths=picture.paths or (path,)
    )


def check_writable(path: PathLike, picture: Picture) -> None:
    """Refuse a name whose format cannot hold the picture, or that is one of its own sources."""
    with attribute_errors_to(path):
        entry = format_to_write(path)
        stored, _ = _as_stored(path, picture, Runner())
        if objection := entry.module.find_objection(stored):
            raise ValueError(f"{entry.name} cannot hold {objection}; save as .tif instead")
        InputFiles(picture.paths).protect_from(path)


def write(path: PathLike, picture: Picture, runner: Runner | None = None) -> tuple[str, ...]:
    """Write a result frame by frame, whole or not at all. Returns what the user should be told."""
    check_writable(path, picture)
    with attribute_errors_to(path, "cannot be written: "), write_atomically(path) as scratch:
        module = format_to_write(path).module
        picture, runner = _as_stored(path, picture, runner or Runner())
        runner.write(module.write, scratch, picture)
        _check_written(module, scratch, picture)
    return runner.notes() if isinstance(runner, Rounding | Clipping) else ()


def _as_stored(path: PathLike, picture: Picture, runner: Runner) -> tuple[Picture, Runner]:
    """The picture that the format's writer gets, and what makes its frames."""
    is_corrected = picture.source_encoding is not None and picture.stack.dtype.kind == "f"
    entry = format_to_write(path)
    if not is_corrected or entry.holds_floats:
        return picture, runner if entry.holds_negatives else Clipping(runner)
    rounding = Rounding(picture, runner)
    return rounding.picture, rounding


def _check_written(module: ModuleType, path: Path, picture: Picture) -> None:
    """Not every library reports a failed write, so the file must open and list every frame."""
    try:
        found: Picture = module.read(path)
        is_whole = (len(found.stack), found.frame_shape) == (
            len(picture.stack),
            picture.frame_shape,
        )
    except (ValueError, OSError):
        is_whole = False
    if not is_whole:
        raise ValueError("only a part of it arrived; is the disk full?")


def _sequence(first: Picture, paths: tuple[Path, ...], options: ReadOptions) -> Picture:
    members = _Members(first, tuple(path.absolute() for path in paths), options)
    notes, capture = dict.fromkeys(first.notes), first.capture
    for number in sorted({*range(1, min(_CHECKED_AT_ONCE, len(paths))), len(paths) - 1}):
        other = members.open_member(number)
        for note in (*other.notes, *_differences(first, other)):
            notes.setdefault(note, paths[number].name)
        apart = measure_distance_km(first.site, other.site) if first.site and other.site else 0
        if apart > _SAME_SITE_KM:
            capture = replace(capture, latitude=None, longitude=None, altitude=None)
            note = f"the site is over {_SAME_SITE_KM:g} km from the first file's, so none is used"
            notes.setdefault(note, paths[number].name)
    stack = replace(first.stack, read=members.frame, leading=(len(paths), *first.stack.leading))
    return replace(
        first.with_stack(stack),
        paths=paths,
        capture=capture,
        axes=(Axis(), *first.axes) if first.axes else (),
        levels=(),
        exif=exif.select_camera_tags(first.exif),
        up=None,
        list_times=members.times,
        notes=tuple(f"in {name}, {note}" if name else note for note, name in notes.items()),
    )


def _differences(first: Picture, other: Picture) -> list[str]:
    """A stack has one view, so the tags of its first file stand for all."""
    names = {
        "view": "directions",
        "orientation": "orientation",
        "pixel_aspect": "pixel shape",
        "corrections": "corrections",
    }
    return [
        f"the tags on its {words} differ from the first file's, and are not used"
        for name, words in names.items()
        if getattr(first, name) != getattr(other, name)
    ]


class _Members:
    """The files of a sequence. The last few stay open, since each may hold many frames."""

    def __init__(self, first: Picture, paths: tuple[Path, ...], options: ReadOptions) -> None:
        self._paths, self._options = paths, options
        self._kind, self._count = _kind_of(first), len(first.stack)
        self._open: dict[int, Stack] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open": {}}

    def open_member(self, number: int) -> Picture:
        picture = open_lazily(self._paths[number], self._options)
        if (kind := _kind_of(picture)) != self._kind:
            raise FileError(
                f"{self._paths[number]}: holds {kind}, but {self._paths[0].name} holds {self._kind}"
            )
        return picture

    def frame(self, index: int) -> np.ndarray:
        number, within = divmod(index, self._count)
        if (stack := self._open.get(number)) is None:
            stack = self.open_member(number).stack
            if self._count > 1:
                # A new mapping each time, so that threads need no lock.
                self._open = dict([*self._open.items(), (number, stack)][-_KEPT_OPEN:])
        return stack.read(within)

    def times(self) -> list[datetime] | None:
        times: list[datetime] = []
        for path in self._paths:
            if (own := open_lazily(path, self._options).times) is None:
                return None
            times += own
        return times


def _kind_of(picture: Picture) -> str:
    """What the files of a sequence must share."""
    order = " from the bottom row up" if picture.rows_bottom_up else ""
    return f"{picture.stack.shape} {picture.stack.dtype.name}{order}"
