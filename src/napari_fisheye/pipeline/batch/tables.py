"""Measuring many pictures into one table."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext, suppress
from typing import TYPE_CHECKING

import numpy as np

from napari_fisheye._utils.atomic import write_atomically
from napari_fisheye.analysis.measure import provenance
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.analysis.measure.table import Table
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline import assumptions
from napari_fisheye.pipeline.batch.run import Batch
from napari_fisheye.pipeline.batch.series import reduce_series
from napari_fisheye.pipeline.report import Remark, as_doubts
from napari_fisheye.pipeline.settings import Flags
from napari_fisheye.pipeline.shots import Shot
from napari_fisheye.pipeline.table_files import TableWriter
from napari_fisheye.pipeline.unused_flags import Unused, list_table_reasons

if TYPE_CHECKING:
    import pandas as pd


class _NothingMeasuredError(Exception):
    """Leaves the block that writes the table, so that no table is made."""


def check_table_name(flags: Flags) -> None:
    if not flags.get("output", ".csv").lower().endswith(".csv"):
        raise ValueError(f"{flags['output']}: the table's name must end in .csv")


def tabulate(
    batch: Batch,
    title: str,
    plan: Callable[[Subject], Table],
    *idle: Unused,
) -> tuple[Table | None, "pd.DataFrame | None"]:
    """Measure every picture that can be measured. If none can, nothing is written.

    Returns the table of the first picture, and all rows if the report keeps results.
    """
    first, writer, kept = None, None, []

    def take(table: Table, shot: Shot, records: Iterator[np.ndarray]) -> tuple[Remark, ...]:
        nonlocal first
        frames, doubts = [], dict[str, None]()
        with writer.all_or_nothing() if writer else nullcontext():
            for rows in table.list_rows(records):
                rows = rows if shot.picture else rows._replace(file=str(shot[0]))
                doubts |= dict.fromkeys(rows.doubts)
                if writer:
                    writer.add(rows, table.provenance)
                if batch.report.keeps_results:
                    frames.append(rows)
        kept.extend([table.join(frames)] if frames else [])
        first = first or table
        assumed = assumptions.describe_for_measurement(table.subject, table.needed_parts)
        return *assumed, *as_doubts(doubts)

    def list_reasons(subject: Subject) -> list[Unused]:
        return [*idle, *list_table_reasons(batch.flags, subject.picture)]

    with suppress(_NothingMeasuredError), ExitStack() as writing:
        if path := batch.flags.get("output"):
            writing.enter_context(attribute_errors_to(path, "cannot be written: "))
            writing.enter_context(suppress(_NothingMeasuredError))
            scratch = writing.enter_context(write_atomically(path))
            writer = TableWriter(writing.enter_context(scratch.open("w+b")))
        reduce_series(
            batch, (title, "measured"), lambda x: (t := plan(x), t.records), take, list_reasons
        )
        if first is None:
            raise _NothingMeasuredError
        if writer:
            writer.finish()
    return first, _concatenate(kept) if kept else None


def _concatenate(parts: list["pd.DataFrame"]) -> "pd.DataFrame":
    """Pictures may differ in their columns. Those that say how they were made stay last."""
    import pandas as pd

    table = pd.concat(parts, ignore_index=True)
    return table[[*(name for name in table if name not in provenance.COLUMNS), *provenance.COLUMNS]]
