"""Matching the files of a camera's lenses by their names."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from napari_fisheye.io import Picture, listing
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.formats import get_stem

# How names mark the first and the second lens: GoPro's Fusion, Insta360, and plain words.
_FRONT = r"^GF(?=\d{3})|^GPFR(?=\d{4})|(?<=\d{6})_00_(?=\d+$)|^\d{3}GFRNT$"
_BACK = r"^GB(?=\d{3})|^GPBK(?=\d{4})|(?<=\d{6})_10_(?=\d+$)|^\d{3}GBACK$"
_MARKS = re.compile(
    rf"(?P<first>{_FRONT}|(?<![a-z])(front|left)(?![a-z]))"
    rf"|(?P<second>{_BACK}|(?<![a-z])(back|rear|right)(?![a-z]))",
    re.IGNORECASE,
)


class Shot(tuple[Path, ...]):
    """The files of one picture or video: one, or one for each lens with the front first."""

    fault = ""
    """Why it cannot be used."""
    note = ""
    """What the user should know of how its files were chosen."""
    picture: Picture | None = None
    """What it holds, if the user has read it already or has given an array."""

    @classmethod
    def of(cls, paths: Iterable[Path], fault: str = "", note: str = "") -> "Shot":
        shot = cls(paths)
        shot.fault, shot.note = fault, note
        return shot

    @classmethod
    def holding(cls, picture: Picture) -> "Shot":
        shot = cls(picture.paths[:1] or [Path("array")])
        shot.picture = picture
        return shot

    def blame(self) -> AbstractContextManager[None]:
        """A context whose errors name its file. Those of a picture stay as they are."""
        return nullcontext() if self.picture else attribute_errors_to(self[0])


def keep_order(paths: list[Path]) -> Shot:
    if [*map(_side_of, paths)] == [1, 0]:
        note = (
            f"it is given first, so it is the front, though the names say that {paths[1].name} is"
        )
        return Shot.of(paths, note=note)
    return Shot(paths)


def order_by_project(shot: Shot, lens_names: Sequence[str]) -> Shot:
    wanted = [get_stem(re.split(r"[\\/]", name)[-1]).casefold() for name in lens_names]
    own = {get_stem(path).casefold(): path for path in shot}
    if len(own) != len(shot) or sorted(wanted) != sorted(own):
        return shot
    return Shot(own[name] for name in wanted)


def match_lenses(paths: list[Path], count: int) -> list[Shot]:
    """By the marks of front and back; or across a folder for each lens; or within each folder."""
    sides = [[path for path in paths if _side_of(path) == side] for side in (0, 1)]
    if count == 2 and all(sides):
        shots = _match_across(sides, [_strip_name_mark, _strip_path_mark, _numbers_in])
        others = [path for path in paths if _side_of(path) is None]
        return shots + match_lenses(others, count)
    folders = defaultdict(list)
    for path in paths:
        folders[path.absolute().parent].append(path)
    if len(folders) == count:
        return _match_across([*folders.values()], [_strip_name_mark, _numbers_in])
    return [shot for inside in folders.values() for shot in _match_within(inside, count)]


def _match_across(lenses: list[list[Path]], keys: list[Callable[[Path], Hashable]]) -> list[Shot]:
    """Match one list of files for each lens, by the key that matches most, or else by order."""
    tables = [[{key(path): path for path in paths} for paths in lenses] for key in keys]
    usable = [t for t in tables if [*map(len, t)] == [*map(len, lenses)]]
    matches = [
        [
            Shot(lens[key] for lens in table)
            for key in table[0]
            if all(key in lens for lens in table)
        ]
        for table in usable
    ]
    shots = max(matches, key=len, default=[])
    is_equally_long = len({*map(len, lenses)}) == 1
    has_marks = all(_MARKS.search(get_stem(paths[0])) for paths in lenses)
    if is_equally_long and not shots:
        note = "the lenses' files have different names, so they are matched in their order"
        shots = [Shot(paths) for paths in zip(*lenses, strict=True)]
        shots[0].note = note
    elif is_equally_long and len(shots) < len(lenses[0]) and not has_marks and _are_shifted(lenses):
        fault = (
            "the lenses' files are numbered from different starts, so it is unclear which belong "
            "together; give them the same names"
        )
        return [Shot.of([path], fault) for paths in lenses for path in paths]
    return shots + _fail_the_rest([path for paths in lenses for path in paths], shots)


def _are_shifted(lenses: list[list[Path]]) -> bool:
    """Two cameras that count their files by themselves may use one name for different shots."""
    numbers = [[_numbers_in(path)[-1:] for path in paths] for paths in lenses]
    if not all(all(own) for own in numbers):
        return False
    return len({tuple(last - own[0][0] for (last,) in own) for own in numbers}) == 1


def _match_within(paths: list[Path], count: int) -> list[Shot]:
    """One part of the names may tell the lens, as in shot7_cam2."""
    if len(paths) == count:
        return [Shot(paths)]
    words = {path: re.findall(r"\d+|[^\W\d_]+", path.name.casefold()) for path in paths}
    ways = []
    for place in range(min(map(len, words.values()))):
        groups = defaultdict(list)
        for path in sorted(paths, key=listing.natural_key):
            groups[(*words[path][:place], *words[path][place + 1 :])].append(path)
        whole = [Shot(group) for group in groups.values() if len(group) == count]
        is_lens = len({own[place] for own in words.values()}) == count
        if is_lens and 2 * count * len(whole) > len(paths) and place < len(words[paths[0]]) - 1:
            ways.append(whole)
    if len(ways) == 1:
        return ways[0] + _fail_the_rest(paths, ways[0])
    if ways:
        fault = "the names do not tell lenses from shots; put each lens's files in its own folder"
        return [Shot.of([path], fault) for path in paths]
    if count == 2:
        return []
    if len(paths) % count:
        fault = (
            f"the camera takes {count} files for each shot, not {len(paths)}; "
            "--camera-index picks one of its lenses"
        )
        return [Shot.of([path], fault) for path in paths]
    shots = [Shot(paths[first : first + count]) for first in range(0, len(paths), count)]
    shots[0].note = f"each {count} files in a row are taken for one shot"
    return shots


def _fail_the_rest(paths: list[Path], shots: list[Shot]) -> list[Shot]:
    taken = {path for shot in shots for path in shot}
    fault = "it holds one lens, and the rest of its shot is missing"
    return [Shot.of([path], fault) for path in paths if path not in taken]


def find_unjoined_pair(paths: Sequence[Path]) -> tuple[Path, Path] | None:
    """The first two files that a 360 camera has named as a front and a back."""
    fronts, backs = (
        {_strip_name_mark(path): path for path in paths if mark.search(get_stem(path))}
        for mark in (re.compile(_FRONT), re.compile(_BACK))
    )
    return next(((path, backs[name]) for name, path in fronts.items() if name in backs), None)


def _side_of(path: Path) -> int | None:
    """0 for a front and 1 for a back, if the file's name or its folder's says so."""
    for name in (get_stem(path), path.absolute().parent.name):
        if len(sides := {mark["first"] is None for mark in _MARKS.finditer(name)}) == 1:
            return int(sides.pop())
    return None


def _strip_name_mark(path: Path) -> Hashable:
    return _MARKS.sub("", get_stem(path)).casefold(), path.suffix.casefold()


def _strip_path_mark(path: Path) -> Hashable:
    return *(_MARKS.sub("", part) for part in path.absolute().parent.parts), _strip_name_mark(path)


def _numbers_in(path: Path) -> tuple[int, ...]:
    """Without the number of a camera, as in cam1_0007."""
    stem = re.sub(r"(?i)(cam(era)?|lens)_?\d(?!\d)", "", _MARKS.sub("_", get_stem(path)))
    return tuple(map(int, re.findall(r"[0-9]+", stem)))
