"""The measurements that the widget starts. Each can be run again when its layers have changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Layer

from napari_fisheye._utils import arrays
from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.keogram import Keogram
from napari_fisheye.analysis.measure.provenance import describe_method
from napari_fisheye.analysis.measure.request import LabelStack, Measures
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.analysis.measure.table import Table, plan_table
from napari_fisheye.geometry.origin import PARTS
from napari_fisheye.io import Stack
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline.keograms import KeogramBuilder
from napari_fisheye.plugin.compare import annotations
from napari_fisheye.plugin.compare.subjects import make_subject, read_linearize
from napari_fisheye.plugin.layers.scene import Scene

_ASSUMPTIONS = {"lens": "the lens", "up": "which way is up", "north": "north"}
_CELLS_MAY_BE_TURNED = "North is only assumed, so the directions below may be turned."
_MOST_NAMED = 3
_TOTALS = {
    "openness": "openness {:.1%}",
    "leaf_area_index": "effective leaf area index {:.2f}",
    "true_leaf_area_index": "with clumping {:.2f}",
    "sky_view_factor": "sky view factor {:.3f}",
    "total_cover": "in all {:.1%}",
    "illuminance": "illuminance {:,.0f} lux",
    "yearly_direct_transmission": "{:.1%} of the year's direct light",
}


class Measurement(NamedTuple):
    title: str
    doubts: tuple[str, ...]
    paths: tuple[Path, ...]
    """The files that it was made from."""
    rows: pd.DataFrame | None = None
    frames: np.ndarray | None = None
    """The number of each row's frame, counted through all files."""
    times: list[datetime] | None = None
    """Those of the frames."""
    answer: str = ""
    """What the mask's share of a cell is called."""
    keogram: Keogram | None = None
    cell_doubt: str = ""
    """What bears on the rows of cells, but not on the totals."""


Work = Callable[[Progress], Measurement]
"""It touches no layer, so it can run in the background."""


@dataclass(frozen=True)
class TableJob:
    """Given layers, it reads what it needs of them and returns the rest of the work."""

    what: str
    measures: Measures
    linearize: bool
    answer: str = ""
    plan: Callable[[Subject, Measures], Table] = plan_table
    labels_are: str = ""
    """"mask" or "regions", if the last two layers are labels and the image that they lie on."""
    thresholds: tuple[float | str | None, ...] = ()
    """One for each image, in place of that of `measures`."""

    def __call__(self, scene: Scene, layers: Sequence[Layer]) -> Work:
        images = layers[:-2] if self.labels_are else layers
        linear = [image.name for image in images if read_linearize(scene, image)]
        if linear and len(linear) < len(images) and not self.linearize:
            raise ValueError(
                f"{linear[0]} is linearized, but not all images are. Select it to linearize all."
            )
        subjects = [make_subject(scene, image, self.linearize) for image in images]
        names, ids, labels_name = [image.name for image in images], None, ""
        doubts: set[str] = set()
        if self.labels_are:
            ids = annotations.prepare_regions(layers[-2], layers[-1], subjects[0].view, doubts)
            labels_name = layers[-2].name

        def work(progress: Progress) -> Measurement:
            labels = ids and LabelStack(Stack.of(arrays.as_array(ids()), rgb=False), labels_name)
            doubted = (replace(x, warnings=(*x.warnings, *sorted(doubts))) for x in subjects)
            own = [replace(self.measures, threshold=x) for x in self.thresholds]
            tables = list(map(partial(self._plan, labels), doubted, own or repeat(self.measures)))
            return self._measure(tables, names, progress)

        return work

    def _plan(self, labels: Any, subject: Subject, measures: Measures) -> Table:
        if self.labels_are == "mask":
            return self.plan(subject.with_mask(labels), measures)
        if labels and labels.count > 1 == len(subject.stack):
            subject = subject.repeat_for(labels)
        return self.plan(subject, replace(measures, labels=labels))

    def _measure(self, tables: list[Table], names: list[str], progress: Progress) -> Measurement:
        parts, frames, doubts = [], [], dict[str, dict[str, None]]()
        for done, (table, name) in enumerate(zip(tables, names, strict=True)):
            runner = Runner(lambda share, done=done: progress((done + share) / len(tables)))  # type: ignore[misc]
            frames += (own := list(table.list_rows(runner.in_order(table.records), name)))
            parts.append(table.join(own))
            assumed = _list_assumptions(table.subject, _list_main_parts(table))
            for rows_of_frame in own:
                for doubt in (*assumed, *rows_of_frame.doubts):
                    doubts.setdefault(doubt, {})[Path(rows_of_frame.file).name] = None
        count = len({Path(frame.file).name for frame in frames})
        rows, first = pd.concat(parts, ignore_index=True), tables[0]
        subject = names[0] if len(names) == 1 else f"{len(names)} images"
        is_one = len(set(self.thresholds)) < 2
        what = self.what.format(
            describe_method(first.subject, first.measures) if is_one else "their own thresholds"
        )
        title = f"{subject}: {what}{', linearized' * first.subject.applied.linearize}."
        if len(frames) == 1 and len(rows):
            totals = [text.format(rows[x][0]) for x, text in _TOTALS.items() if x in rows]
            title += f" {(text := ', '.join(totals))[:1].upper()}{text[1:]}." * bool(totals)
        times = [frame.time for frame in frames if frame.time]
        return Measurement(
            title + _describe_camera(first.subject, _list_main_parts(first)) * (len(tables) == 1),
            tuple(_name_files(doubt, list(files), count) for doubt, files in doubts.items()),
            tuple(path for table in tables for path in table.subject.picture.paths),
            rows,
            np.repeat(np.arange(len(frames)), [len(frame.numbers) for frame in frames]),
            times if len(times) == len(frames) else None,
            self.answer,
            cell_doubt=_CELLS_MAY_BE_TURNED * any(map(_has_turned_cells, tables)),
        )


@dataclass(frozen=True)
class KeogramJob:
    azimuth: float

    def __call__(self, scene: Scene, layers: Sequence[Layer]) -> Work:
        subject, name = make_subject(scene, layers[0]), layers[0].name
        if len(subject.stack) < 2:
            raise ValueError(f"A keogram needs several frames, and {name} has one.")
        title = f"{name}: keogram toward azimuth {self.azimuth}°.{_describe_camera(subject, PARTS)}"
        doubts = tuple(dict.fromkeys([*_list_assumptions(subject, PARTS), *subject.find_doubts()]))

        def work(progress: Progress) -> Measurement:
            keogram = KeogramBuilder(self.azimuth).build_from(subject, progress)
            picture = subject.picture
            return Measurement(title, doubts, picture.paths, times=picture.times, keogram=keogram)

        return work


MeasurementJob = TableJob | KeogramJob


def _name_files(doubt: str, files: list[str], count: int) -> str:
    """A doubt that concerns only some of the files says which."""
    if len(files) == count:
        return doubt
    more = f" and {len(files) - _MOST_NAMED} more" if len(files) > _MOST_NAMED else ""
    return f"in {', '.join(files[:_MOST_NAMED])}{more}: {doubt}"


def _list_main_parts(table: Table) -> tuple[str, ...]:
    """The parts of the camera on which the figures rest. North only names a sector or a label."""
    has_cells = table.measures.sectors > 1 or table.measures.labels is not None
    return tuple(part for part in table.needed_parts if part != "north" or not has_cells)


def _has_turned_cells(table: Table) -> bool:
    return bool(set(table.subject.select_assumed(table.needed_parts)) - {*_list_main_parts(table)})


def _describe_camera(subject: Subject, parts: tuple[str, ...]) -> str:
    """It leaves out what is assumed of other parts than these."""
    if (origin := subject.origin) and origin.assumed:
        origin = replace(origin, assumed=subject.select_assumed(parts))
    return f" Camera: {origin}." if origin else ""


def _list_assumptions(subject: Subject, parts: tuple[str, ...]) -> list[str]:
    names = ", ".join(_ASSUMPTIONS[part] for part in subject.select_assumed(parts))
    return [f"it rests on what is only assumed: {names}"] if names else []
