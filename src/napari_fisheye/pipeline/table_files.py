"""Tables of measurements as CSV files."""

import csv
import io
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from napari_fisheye._utils.atomic import write_atomically
from napari_fisheye.analysis.measure import provenance
from napari_fisheye.analysis.measure.provenance import Provenance
from napari_fisheye.analysis.measure.table import Rows
from napari_fisheye.io.errors import attribute_errors_to

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet takes a cell that starts with one of these for a formula, also after white space.
_FORMULA = re.compile(r"[=+\-@\s\uff1d\uff0b\uff0d\uff20]")


def save_table(path: str | os.PathLike[str], table: "pd.DataFrame") -> None:
    """Write a whole table as `TableWriter` would, but with every digit."""
    texts = {name: table[name].map(_guard_text) for name in provenance.COLUMNS}
    times = table["time"].astype(object).where(table["time"].notna(), None)
    table = table.assign(file=table["file"].map(_guard_path), time=times.map(_spell_time), **texts)
    with attribute_errors_to(path, "cannot be written: "), write_atomically(path) as scratch:
        table.to_csv(scratch, index=False, compression=None, errors="backslashreplace")


def save_skyline(path: str | os.PathLike[str], heights: np.ndarray, has_azimuths: bool) -> None:
    """One height on each line. Stellarium takes an azimuth before it, and PVGIS nothing else."""
    starts = (f"{360 * n / len(heights):g} " * has_azimuths for n in range(len(heights)))
    text = "".join(f"{start}{height:.1f}\n" for start, height in zip(starts, heights, strict=True))
    with attribute_errors_to(path, "cannot be written: "), write_atomically(path) as scratch:
        scratch.write_text(text, encoding="ascii")


class TableWriter:
    """A file that grows a frame at a time. NaN is left empty.

    `file` and `time` come first, then the numbers, and last the columns that say how they were
    made. Files may differ in their numbers, as grey and colour pictures do.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._names: list[str] = []
        self._in_header = 0
        self._formats: dict[tuple[str, ...], tuple[str, list[int]]] = {}

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If the block raises, the rows that it added are taken back."""
        size, names, in_header = self._file.tell(), list(self._names), self._in_header
        try:
            yield
        except Exception:
            self._file.truncate(self._file.seek(size))
            self._names, self._in_header, self._formats = names, in_header, {}
            raise

    def add(self, rows: Rows, made: Provenance) -> None:
        if (key := (*rows.place, *rows.names)) not in self._formats:
            self._add_columns(key)
        row_format, order = self._formats[key]
        values = np.empty((len(rows.numbers), len(key)))
        values[:, : len(rows.place)] = [*rows.place.values()]
        values[:, len(rows.place) :] = rows.numbers
        numbers = row_format * len(values) % tuple(values[:, order].ravel().tolist())
        start = f"{_quote(_guard_path(rows.file))},{_spell_time(rows.time)}"
        end = _spell_ending(tuple(made.values()), rows.doubts)
        text = "".join([start + line + end for line in numbers.replace("nan", "").splitlines()])
        self._file.write(text.encode(errors="backslashreplace"))

    def finish(self) -> None:
        """If columns came late, give them a heading, and the earlier rows empty cells."""
        if self._in_header == len(self._names):
            return
        with tempfile.TemporaryFile(dir=Path(self._file.name).parent) as earlier:
            self._file.seek(0)
            self._file.readline()
            shutil.copyfileobj(self._file, earlier)
            self._file.truncate(self._file.seek(0))
            self._write_header()
            earlier.seek(0)
            with io.TextIOWrapper(earlier, "utf-8", newline="") as text:
                for name, *cells in csv.reader(text):
                    cut = len(cells) - len(provenance.COLUMNS)
                    numbers = cells[:cut] + [""] * (len(self._names) + 1 - cut)
                    line = [_quote(name), *numbers, *map(_spell_cell, cells[cut:])]
                    self._file.write(f"{','.join(line)}\n".encode())

    def _add_columns(self, key: tuple[str, ...]) -> None:
        if new := [name for name in key if name not in self._names]:
            self._names, self._formats = self._names + new, {}
        if not self._in_header:
            self._write_header()
        cells = (_format_of(name) if name in key else "" for name in self._names)
        order = [key.index(name) for name in self._names if name in key]
        self._formats[key] = f",{','.join(cells)}\n", order

    def _write_header(self) -> None:
        self._file.write(f"file,time,{','.join([*self._names, *provenance.COLUMNS])}\n".encode())
        self._in_header = len(self._names)


def _format_of(column: str) -> str:
    # A threshold is written in full, so that giving it again makes the same mask.
    return {"label": "%d", "threshold": "%r"}.get(column, "%.10g")


@lru_cache(maxsize=16)
def _spell_ending(made: tuple[str | float, ...], doubts: tuple[str, ...]) -> str:
    cells = *made, provenance.join_doubts(doubts)
    return f",{','.join(map(_spell_cell, cells))}\n"


def _spell_cell(value: str | float) -> str:
    if isinstance(value, str):
        return value and _quote(_guard_text(value))
    return "" if math.isnan(value) else repr(value)


def _spell_time(time: datetime | None) -> str:
    return time.isoformat(timespec="microseconds") if time else ""


def _guard_path(text: str) -> str:
    """With "./" before it, a risky name is still the path of its file."""
    return f"./{text}" if _FORMULA.match(text) else text


def _guard_text(value: str) -> str:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _quote(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""'))
