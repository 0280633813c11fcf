"""Measuring many pictures into one table."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext, suppress
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from napari_fisheye._utils.atomic import write_atomically
from napari_fisheye.analysis.measure import provenance
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.analysis.measure.table import Table, summarize_frames
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline import assumptions
from napari_fisheye.pipeline.batch.masks import MaskWriter
from napari_fisheye.pipeline.batch.run import Batch
from napari_fisheye.pipeline.batch.series import reduce_series
from napari_fisheye.pipeline.report import Remark, as_doubts
from napari_fisheye.pipeline.settings import Flags
from napari_fisheye.pipeline.shots import Shot
from napari_fisheye.pipeline.table_files import TableWriter, save_table
from napari_fisheye.pipeline.unused_flags import Unused, list_table_reasons

if TYPE_CHECKING:
    import pandas as pd

_FRAMES_AT_ONCE = 64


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
    flags, wants_totals = batch.flags, batch.flags.get("totals")
    masks = MaskWriter(batch) if "save_mask" in flags else None

    def take(table: Table, shot: Shot, records: Iterator[np.ndarray]) -> tuple[Remark, ...]:
        nonlocal first
        parts, doubts = [], dict[str, None]()
        all_rows = (
            x if shot.picture else x._replace(file=str(shot[0])) for x in table.list_rows(records)
        )
        with writer.all_or_nothing() if writer else nullcontext():
            while frames := list(islice(all_rows, _FRAMES_AT_ONCE)):
                for rows in frames:
                    doubts |= dict.fromkeys(rows.doubts)
                    if writer:
                        writer.add(rows, table.provenance)
                if wants_totals:
                    numbers = np.repeat(np.arange(len(frames)), len(frames[0].numbers))
                    parts.append(summarize_frames(table.join(frames), numbers))
                elif batch.report.keeps_results:
                    parts.append(table.join(frames))
            notes = masks.write(table, shot) if masks else ()
        kept.extend(parts)
        first = first or table
        assumed = assumptions.describe_for_measurement(table.subject, table.needed_parts)
        return *assumed, *as_doubts(doubts), *notes

    def list_reasons(subject: Subject) -> list[Unused]:
        return [*idle, *list_table_reasons(batch.flags, subject.picture)]

    with suppress(_NothingMeasuredError), ExitStack() as writing:
        if (path := flags.get("output")) and not wants_totals:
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
    whole = _concatenate(kept) if kept else None
    if path and wants_totals and whole is not None:
        save_table(path, whole)
    return first, whole


def _concatenate(parts: list["pd.DataFrame"]) -> "pd.DataFrame":
    """Pictures may differ in their columns. Those that say how they were made stay last."""
    import pandas as pd

    table = pd.concat(parts, ignore_index=True)
    return table[[*(name for name in table if name not in provenance.COLUMNS), *provenance.COLUMNS]]
