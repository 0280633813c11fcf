"""Which files belong together as the lenses of one shot."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import FileError, Picture, ReadOptions, files, listing
from napari_fisheye.io.formats import choose_suffix, get_stem
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Report, as_notes
from napari_fisheye.pipeline.shots import matching
from napari_fisheye.pipeline.shots.matching import Shot

__all__ = ["Shot", "find_shots", "group_files", "read_with"]

_PREVIEW = re.compile(r"^(PRO_)?LRV_|\.lr[vf]$", re.IGNORECASE)
# A frame's long side over its short one. Between these two, only its pixels tell its circles.
_SURELY_ONE_CIRCLE, _SURELY_TWO_CIRCLES = 1.25, 1.9
_LIKELY_TWO_CIRCLES = 1.7


def find_shots(
    names: Sequence[str | Path],
    options: Options,
    report: Report | None = None,
    lens_names: Sequence[str] = (),
    find_left_out: Callable[[list[Path]], Collection[Path]] = lambda paths: (),
) -> list[Shot]:
    """The shots that some files, folders and patterns hold, in the order of their first files.

    Lenses in separate files are joined if the options say `dual`, or give a rig for such files.
    `lens_names` are the files that a rig's project names, in the order of its cameras. A name that
    stands for no file, and a file that lacks a partner, give a shot with a `fault`.
    """
    surveys = {name: listing.survey(name) for name in names}
    found = {name: survey.paths for name, survey in surveys.items()}
    if report:
        report.tell(as_notes(note for survey in surveys.values() for note in survey.notes))
    empty = [
        Shot.of([Path(name)], listing.NOTHING_THERE) for name, paths in found.items() if not paths
    ]
    typed = {Path(name) for name in names}
    unique = {path.absolute(): path for paths in found.values() for path in paths}
    leaving_out = find_left_out([*unique.values()])
    paths, previews = _split_off_previews([p for p in unique.values() if p not in leaving_out])
    shots = group_files(paths, options, lens_names, is_in_order=typed.issuperset(paths))
    for shot in shots:
        if left_out := [preview.name for path in shot for preview in previews.get(path, ())]:
            shot.note = shot.note or f"its small preview, {', '.join(left_out)}, is left out"
    return empty + shots


def group_files(
    paths: Sequence[Path],
    options: Options,
    lens_names: Sequence[str] = (),
    is_in_order: bool = True,
) -> list[Shot]:
    """`find_shots` for a list of files. If `is_in_order`, those of a lone shot keep their order."""
    paths = _drop_joined_partners(paths, options)
    count, lenses = _find_lens_files(paths, options)
    if is_in_order and len(lenses) == len(paths) == count:
        shots = [matching.keep_order(lenses)]
    else:
        shots = matching.match_lenses(lenses, count) if lenses else []
    shots = [matching.order_by_project(shot, lens_names) for shot in shots]
    taken = {path for shot in shots for path in shot}
    shots += [Shot([path]) for path in paths if path not in taken]
    place = {path: number for number, path in enumerate(paths)}
    shots.sort(key=lambda shot: place[shot[0]])
    if not (options.camera.dual or lenses) and (pair := matching.find_unjoined_pair(paths)):
        front, back = pair
        shots[place[front]].note = f"it and {back.name} seem to be one shot; --dual joins them"
    return shots


def read_with(read: Callable[[ReadOptions], Picture], options: Options) -> Picture:
    """Call a reader with what the options say of its file."""
    has_lenses = options.camera.dual or _get_given_rig(options) is not None
    reading = replace(options.reading, join_tracks=options.reading.join_tracks or has_lenses)
    try:
        return read(reading)
    except FileError:
        if options.output.from_view is None:
            raise
    # Tags that no longer fit the pixels are an error, until the user says what the pixels are.
    return read(replace(reading, ignore_view=True))


def _get_given_rig(options: Options) -> Rig | None:
    given = options.camera.given
    return given.camera if given and isinstance(given.camera, Rig) else None


def _split_off_previews(paths: list[Path]) -> tuple[list[Path], dict[Path, list[Path]]]:
    """A card holds a small copy of each video. Gives the other files, and the copies of each."""

    def recording_of(path: Path) -> Hashable:
        stem = re.sub(r"(?<=\d{6})_[01][01]_(?=\d+$)", "_", get_stem(path))
        return path.parent, *re.findall(r"\d+", stem)

    small = [path for path in paths if _PREVIEW.search(path.name)]
    if not small:
        return paths, {}
    videos = [path for path in paths if _is_video(path) and path not in small]
    full = {recording_of(path): path for path in reversed(videos)}
    previews = defaultdict(list)
    for path in small:
        if video := full.get(recording_of(path)):
            previews[video].append(path)
    left_out = {path for copies in previews.values() for path in copies}
    return [path for path in paths if path not in left_out], previews


def _drop_joined_partners(paths: Sequence[Path], options: Options) -> list[Path]:
    """The reader of an Insta360 video fetches the back lens's file by itself."""
    fetched = set[Path]()
    if len(paths) > 1:
        for path in (path for path in paths if "_00_" in path.name and _is_video(path)):
            with suppress(FileError):  # its job reports that
                fetched.update(read_with(partial(files.open_lazily, path), options).paths[1:])
    return [path for path in paths if path.absolute() not in fetched]


def _find_lens_files(paths: Sequence[Path], options: Options) -> tuple[int, list[Path]]:
    """How many lenses make a shot, and the files that hold one of them each."""
    rig = _get_given_rig(options)
    count = len(rig.cameras) if rig else 2
    if not (rig or options.camera.dual) or (len(paths) < 2 and count == 2):
        return count, []
    by_shape: dict[tuple[int, int], bool] = {}
    lenses, unreadable = set[Path](), set[Path]()
    for path in paths:
        try:
            picture = read_with(partial(files.open_lazily, path), options)
            if picture.parts or (picture.target and not isinstance(picture.target, Camera)):
                continue
            if (shape := picture.frame_shape) not in by_shape:
                by_shape[shape] = _fits_one_lens(rig, shape) if rig else _holds_one_circle(picture)
            if by_shape[shape]:
                lenses.add(path)
        except ValueError:
            unreadable.add(path)  # it fails with its partner, which then needs no other reason
    return count, [path for path in paths if path in lenses or (lenses and path in unreadable)]


def _fits_one_lens(rig: Rig, shape: tuple[int, int]) -> bool:
    with suppress(ValueError):
        rig.for_frame(shape)
        return False
    with suppress(ValueError):
        rig.for_frame((shape[0], shape[1] * len(rig.cameras)))
        return True
    windows = [camera.bounds for camera in rig.cameras]
    return shape in {(bottom - top, right - left) for top, left, bottom, right in windows}


def _holds_one_circle(picture: Picture) -> bool:
    from napari_fisheye.calibration.detect import frames, search

    height, width = picture.frame_shape
    sides = height, width * picture.pixel_aspect
    aspect = max(sides) / min(sides)
    if not _SURELY_ONE_CIRCLE < aspect < _SURELY_TWO_CIRCLES:
        return aspect <= _SURELY_ONE_CIRCLE
    sample = frames.to_planes(picture.stack.sample(1), picture.stack.rgb)
    circle = search.detect_in_frames(sample, picture.pixel_aspect)
    return not circle.has_twin and (circle.confident or aspect < _LIKELY_TWO_CIRCLES)


def _is_video(path: Path) -> bool:
    return choose_suffix(path).lower() == ".mp4"
