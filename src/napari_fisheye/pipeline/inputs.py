"""The first step of the pipeline: from the files of one job to a picture."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_fisheye._utils import inputs
from napari_fisheye.geometry import Camera, Equirect, Rig, View
from napari_fisheye.geometry.cubemap import Cubemap
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.io import FileError, Picture, files, listing
from napari_fisheye.io.inputs import as_picture
from napari_fisheye.io.listing import NOTHING_THERE
from napari_fisheye.pipeline import frame_ranges
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Report
from napari_fisheye.pipeline.shots import Shot, find_shots, read_with
from napari_fisheye.pipeline.shots.matching import find_unjoined_pair


def find_inputs(source: Any, options: Options, report: Report, **how: Any) -> list[Shot]:
    """The shots of any source. Files are looked for as `find_shots` does, with `how`."""
    if names := inputs.list_paths(source):
        return find_shots([os.fspath(name) for name in names], options, report, **how)
    if isinstance(source, list | tuple) and not source:
        raise ValueError("source must name at least one file, got an empty list")
    view = options.camera.view or (options.camera.given and options.camera.given.camera)
    return [Shot.holding(as_picture(source, "source", frame=view.shape if view else None))]


def open_source(source: Any, options: Options, report: Report) -> Picture:
    """All of a source as one picture."""
    shots = find_inputs(source, options, report)
    with shots[0].blame():
        return keep_lone_frame(open_shots(shots, options))


def keep_lone_frame(picture: Picture) -> Picture:
    """A single frame stays in memory once it is read, so that a second look costs nothing."""
    if len(picture.stack) > 1:
        return picture
    return replace(picture, stack=frame_ranges.keep_last_frame(picture.stack))


def collect_notes(names: Iterable[str | Path | None]) -> Iterator[str]:
    """The reader's notes on files such as a mask, which may say that its values were inverted."""
    for name in filter(None, names):
        for path in listing.list_files(name)[:1]:
            with suppress(FileError):  # the step that needs the file reports that
                yield from (f"{path}: {note}" for note in files.open_lazily(path).notes)


def find_shots_in(path: Path, report: Report) -> list[Shot]:
    """The shots of a folder or a file, for a user who has not said how many lenses there are.

    Lenses are joined if their names say so, or if the folder holds only a folder for each lens.
    """
    paths, dual = listing.list_files(path), Options().with_settings(dual=True)
    if paths:
        return find_shots([path], dual if find_unjoined_pair(paths) else Options(), report)
    inner = [one for one in sorted(path.iterdir()) if one.is_dir() and listing.list_files(one)]
    if len(inner) == 2 and find_unjoined_pair(
        [x for one in inner for x in listing.list_files(one)]
    ):
        return find_shots(inner, dual, report)
    raise FileError(f"{path}: {NOTHING_THERE}")


def open_shots(shots: Sequence[Shot], options: Options) -> Picture:
    """One shot, or several in natural order as a stack."""
    shots = sorted(shots, key=lambda shot: listing.natural_key(shot[0]))
    for shot in shots:
        if shot.fault:
            raise FileError(f"{shot[0]}: {shot.fault}")
        if len(shot) != len(shots[0]):
            raise FileError(f"{shot[0]}: its lenses are not stored as those of {shots[0][0].name}")
    if (picture := shots[0].picture) is None:
        lenses = [_open_lens(paths, options) for paths in zip(*shots, strict=True)]
        picture = lenses[0] if len(lenses) == 1 else _join(lenses)
    return _with_stated_view(picture, options.output.from_view)


def _open_lens(paths: Sequence[Path], options: Options) -> Picture:
    if len(paths) == 1:
        return read_with(partial(files.open_lazily, paths[0]), options)
    if sorted(paths, key=listing.natural_key) != [*paths]:
        raise FileError(f"{paths[0]}: the lenses' files are not in the same order by name")
    return read_with(partial(files.read, paths), options)


def _join(lenses: list[Picture]) -> Picture:
    """Cameras with a card for each lens do not always stop at the same frame."""
    counts = [len(lens.stack) for lens in lenses]
    if len(set(counts)) == 1 or not all(lens.video for lens in lenses):
        return Picture.join(lenses)
    shortened = [frame_ranges.take_first_frames(lens, min(counts)) for lens in lenses]
    return Picture.join(shortened).with_notes(
        f"its lenses have {' and '.join(map(str, counts))} frames, so the first {min(counts)} are "
        "used; they are taken to have started together"
    )


def _with_stated_view(picture: Picture, kind: str | None) -> Picture:
    """The picture as what the user says it is. Tags are kept if they only add to that."""
    if kind is None or _tags_agree(picture, kind):
        return picture
    view: View | None = None
    if kind != "fisheye":
        height, width = picture.frame_shape
        view = Equirect(width, height) if kind == "equirect" else Cubemap(1)
        across, down = (2, 1) if kind == "equirect" else (3, 2)
        if abs(width * picture.pixel_aspect * down - height * across) > across * down:
            shape = f"it is {width} x {height} pixels, not {across} by {down}"
            if kind == "cubemap":
                raise ValueError(f"{shape}; a cube map must have 3 square faces across and 2 down")
            picture = picture.with_notes(f"{shape}, but it is taken to hold the whole sphere")
        view = view.resized(picture.frame_shape)
        picture = replace(picture, pixel_aspect=1.0, dual=False, parts=())
    if picture.target not in (None, view):
        picture = picture.with_notes("its tags give other directions, and --from overrules them")
    return replace(picture, target=view, camera=None)


def _tags_agree(picture: Picture, kind: str) -> bool:
    target = picture.target
    if kind != "equirect":
        return isinstance(target, Cubemap if kind == "cubemap" else Camera | Rig | None)
    # Only tags can tell which part of the sphere a panorama of another shape holds.
    height, width = picture.frame_shape
    is_needed = abs(width - 2 * height) > 2 or picture.camera is not None
    return isinstance(target, Equirect | Turned) and is_needed
