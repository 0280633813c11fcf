"""From the frames of a subject to the rows of a table."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_fisheye.analysis.measure.cells import is_worth_compiling, name_axes
from napari_fisheye.analysis.measure.channels import ValueScale, check_channel
from napari_fisheye.analysis.measure.doubts import pack_doubts, unpack_doubts
from napari_fisheye.analysis.measure.frame import FrameTable, Measurer
from napari_fisheye.analysis.measure.provenance import (
    Provenance,
    describe_measurement,
    join_doubts,
)
from napari_fisheye.analysis.measure.request import Measures, check_labels
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.geometry import View
from napari_fisheye.io import Stack

if TYPE_CHECKING:
    import pandas as pd

_MANY_LABELS = 256
_WHOLE_NUMBERS = ("label", "month")
_OF_ONE_CELL = (
    "sector_from", "sector_to", "solid_angle", "mean", "integral", "cosine_integral", "cover",
    "gap_fraction", "month", "sun_hours", "possible_hours", "direct_transmission", "unseen_hours",
)  # fmt: skip
_lock = threading.Lock()


class Rows(NamedTuple):
    """Those of one frame."""

    file: str
    time: datetime | None
    place: dict[str, int]
    """The frame's index within its file, by the name of each axis."""
    names: tuple[str, ...]
    numbers: np.ndarray
    """(rows, names)"""
    doubts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """The table of one subject. No frame is read until its rows are asked for."""

    subject: Subject
    measures: Measures
    records: Stack
    """Gives the `pack_frame` of each frame. Only paths and settings are pickled with it."""
    needed_parts: tuple[str, ...]
    """The parts of the camera on which the numbers rest."""
    doubts: tuple[str, ...] = ()
    """Those that hold for all frames."""

    @cached_property
    def provenance(self) -> Provenance:
        return describe_measurement(self.subject, self.measures)

    def list_rows(self, records: Iterable[np.ndarray], name: str = "") -> Iterator[Rows]:
        """The rows of each of the `records` in turn. `name` is for a picture that has no file."""
        picture, leading = self.subject.picture, self.records.leading
        files, times = [str(path) for path in picture.paths] or [name], picture.times
        if len(files) > 1 and leading[:1] == (len(files),) and not picture.parts:
            leading = leading[1:]
        leading = leading or (1,)
        axes = name_axes(leading)
        for index, record in enumerate(records):
            number, within = divmod(index, math.prod(leading))
            place = dict(zip(axes, map(int, np.unravel_index(within, leading)), strict=True))
            time, names = times[index] if times else None, record.dtype.names or ()
            numbers = record.view(float).reshape(len(record), len(names))
            doubts = *self.doubts, *unpack_doubts(int(numbers[0, -1]) if len(numbers) else 0)
            if self.measures.is_cloud_cover:
                doubts += tuple(self.subject.find_night(time))
            yield Rows(files[number], time, place, names[:-1], numbers[:, :-1], doubts)

    def join(self, frames: list[Rows]) -> "pd.DataFrame":
        import pandas as pd  # the command starts faster without it

        counts, first = [len(rows.numbers) for rows in frames], frames[0]

        def repeat(values: Iterable[object]) -> np.ndarray:
            return np.repeat(np.array(list(values), object), counts)

        times = pd.to_datetime([rows.time for rows in frames], utc=True).as_unit("us")
        numbers = np.concatenate([rows.numbers for rows in frames]).T
        table = pd.DataFrame(
            {"file": repeat(rows.file for rows in frames), "time": times.repeat(counts)}
            | {axis: repeat(rows.place[axis] for rows in frames) for axis in first.place}
            | dict(zip(first.names, numbers, strict=True))
            | self.provenance
            | {"doubts": repeat(join_doubts(rows.doubts) for rows in frames)}
        )
        integers = [*first.place, *(name for name in _WHOLE_NUMBERS if name in table)]
        return table.astype(dict.fromkeys(integers, np.int64))


def plan_table(subject: Subject, measures: Measures, pictures: int = 1) -> Table:
    """The table of rings or labels. `pictures` is how many like it there will be."""
    stack, view, scale = subject.stack, subject.view, subject.scale
    check_channel(measures.channel, stack.rgb, scale)
    if measures.labels:
        check_labels(measures.labels, stack)
    compiled = is_worth_compiling(pictures * math.prod(stack.shape))
    read = partial(_measure_frame, view, measures, scale, compiled, stack)
    rows = _MANY_LABELS if measures.labels else len(measures.edges) * measures.sectors
    records, doubts = as_records(stack, read, rows), tuple(subject.find_doubts(measures))
    return Table(subject, measures, records, measures.list_needed_parts(view), doubts)


def summarize_frames(table: "pd.DataFrame", frames: np.ndarray) -> "pd.DataFrame":
    """One row for each frame of a mask's table. `frames` numbers the frame of each row."""
    summary = table[~np.append(False, frames[1:] == frames[:-1])].reset_index(drop=True)
    if "ring_to" in table:
        groups = table.groupby(frames)
        summary["ring_to"] = groups["ring_to"].max().to_numpy()
        for name, edge in ("sectors", "sector_to"), ("rings", "ring_to"):
            place = list(summary).index("ring_to") + 1
            summary.insert(place, name, groups[edge].nunique().to_numpy())
    return summary.drop(columns=list(_OF_ONE_CELL), errors="ignore")


def as_records(stack: Stack, read: Callable[[int], np.ndarray], rows: int) -> Stack:
    """A cluster needs the rough number of rows, to decide how many frames travel together."""
    return replace(stack, read=read, frame=(min(rows, 2**14), 16), dtype=np.dtype(float))


def pack_frame(table: FrameTable) -> np.ndarray:
    """One array with a field for each column, and a last one for the doubts."""
    columns = table.columns | {"doubts": pack_doubts(table.doubts, *table.figures)}
    numbers = np.empty((len(next(iter(table.columns.values()))), len(columns)))
    for place, values in enumerate(columns.values()):
        numbers[:, place] = values
    return numbers.view(_fields(tuple(columns)))[:, 0]


def _measure_frame(
    view: View, measures: Measures, scale: ValueScale, compiled: bool, stack: Stack, index: int
) -> np.ndarray:
    frame = stack.read(index)
    with _lock:
        measurer = _build_measurer(view, measures, scale)
    return pack_frame(measurer.measure(frame, measurer.regions_of(index), compiled))


@lru_cache(maxsize=16)
def _fields(names: tuple[str, ...]) -> np.dtype:
    return np.dtype([(name, float) for name in names])


_build_measurer = lru_cache(maxsize=2)(Measurer)
