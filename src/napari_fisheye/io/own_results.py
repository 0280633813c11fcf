"""Telling our own results from the pictures among which they were saved."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from napari_fisheye.io import formats

PLOT_MARK = "napari-fisheye plot"
"""A plot has no record, so its tags hold these words."""

# Every record names the program. It lies near the start of a file, or at the end of a video.
_RECORD_MARK = b"napari-fisheye"
_SEARCHED_BYTES = 2**16
_OPENED_SINGLY = 64
# How far a file is from being a camera's own picture.
_SOURCE, _VIEW, _VIEW_OF_A_VIEW, _KEOGRAM, _PLOT = range(5)


def find_results(paths: Sequence[Path]) -> set[Path]:
    """Those files that were made from others. Where all are results, the least derived are not."""
    if len(paths) < 2:
        return set()
    groups, names = defaultdict(list), {path.name for path in paths}
    for path in paths:
        # Opening a whole night would be slow, so one file stands for all that differ by a number.
        name = re.sub(r"\d+", "0", path.name) if len(paths) > _OPENED_SINGLY else path.name
        groups[_find_mark(path), path.parent, name].append(path)
    ranks = {key: _rank(key[0], group[0], names) for key, group in groups.items()}
    lowest = min(ranks.values())
    return {path for key, group in groups.items() if ranks[key] > lowest for path in group}


def _find_mark(path: Path) -> bytes:
    entry = formats.find_format(path)
    if not (entry and entry.written_as):
        return b""
    with suppress(OSError):
        if entry.store_files:
            return _RECORD_MARK  # stores are few, so each is opened
        with path.open("rb") as file:
            text = file.read(_SEARCHED_BYTES)
            if entry is formats.VIDEO:
                file.seek(max(path.stat().st_size - _SEARCHED_BYTES, 0))
                text += file.read()
        return next((mark for mark in (PLOT_MARK.encode(), _RECORD_MARK) if mark in text), b"")
    return b""


def _rank(mark: bytes, path: Path, names: set[str]) -> int:
    if mark != _RECORD_MARK:
        return _PLOT if mark else _SOURCE
    try:
        picture = formats.format_to_read(path).module.read(path.absolute())
    except Exception:
        return _SOURCE  # reading it will name the fault
    if (recipe := picture.recipe) is None:
        return _SOURCE
    if picture.view is None:
        return _KEOGRAM
    if picture.camera in (None, picture.view) and recipe.flags is None:
        return _SOURCE  # the user's own pixels, which were saved with their view
    return _VIEW_OF_A_VIEW if names.intersection(recipe.sources) - {path.name} else _VIEW
