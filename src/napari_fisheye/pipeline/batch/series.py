"""Reducing every frame of many pictures to a few numbers, in order."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from napari_fisheye._utils import inputs
from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.geometry import View
from napari_fisheye.geometry.view import check_view
from napari_fisheye.io import Stack
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline.batch.run import Batch, Part
from napari_fisheye.pipeline.camera import beside
from napari_fisheye.pipeline.inputs import find_inputs, open_shots
from napari_fisheye.pipeline.measurement import prepare_subject
from napari_fisheye.pipeline.report import Remark, Report
from napari_fisheye.pipeline.settings import Flags, build_options, check_flags, check_outputs
from napari_fisheye.pipeline.shots import Shot
from napari_fisheye.pipeline.unused_flags import Unused

Plan = TypeVar("Plan")

# Files with no more frames than this are reduced side by side. A longer one gets all the cores.
_FEW_FRAMES = 32


def open_series(source: Any, flags: Flags, report: Report, **settings: Any) -> Batch:
    """The batch of a command that makes one file of all its inputs. That file's name is checked."""
    options = build_options(flags, report).with_settings(**settings)
    batch = Batch(find_inputs(source, options, report), options, flags, report)
    own_camera = [beside.find_beside(path) for path in batch.paths[:1]]
    check_outputs(flags, [*batch.paths, *filter(None, own_camera)])
    return batch


def reduce_series(
    batch: Batch,
    titles: tuple[str, str],
    plan: Callable[[Subject], tuple[Plan, Stack]],
    take: Callable[[Plan, Shot, Iterator[np.ndarray]], Iterable[Remark]],
    list_reasons: Callable[[Subject], Iterable[Unused]] = lambda subject: (),
) -> None:
    """`plan` gives a stack with a small array for each frame, and is called from any thread.

    `take` gets each picture's arrays in turn, and returns its doubts. If the arrays raise an error,
    it must keep none of them. `titles` are those of the work under way and of the finished one.
    """

    def work(shot: Shot, runner: Runner) -> Any:
        with shot.blame():
            picture = batch.cameras.apply_observation(open_shots([shot], batch.options))
            conversion = batch.cameras.resolve(picture)
            conversion.check_corrections(picture)
            subject = prepare_subject(picture, conversion)
            (planned, stack), frames = plan(subject), None
            _ = picture.times  # so that a fault in them is this file's
            if len(stack) <= _FEW_FRAMES and len(batch.shots) > 1:
                # On this machine the other files keep the cores busy, and more threads would not.
                is_local = not runner.files_at_once
                frames = list(
                    map(stack.read, range(len(stack))) if is_local else runner.in_order(stack)
                )
        return Part([shot], picture, conversion), subject, planned, stack, frames

    def finish(done: Any, runner: Runner) -> str:
        part, subject, planned, stack, frames = done

        def list_frames() -> Generator[np.ndarray]:
            with part.shots[0].blame():
                yield from runner.in_order(stack) if frames is None else frames

        with closing(list_frames()) as arrays:
            doubts = take(planned, part.shots[0], arrays)
        remarks = batch.describe(part, *list_reasons(subject))
        batch.report.tell([x for x in remarks if not x.is_doubt], part.shots[0][0])
        batch.tell_once([*(x for x in remarks if x.is_doubt), *doubts], part, "series")
        return titles[1]

    batch.run(titles[0], batch.shots, work, finish)


def run_from_python(
    command: str,
    run: Callable[[Any, Flags, Report], Any],
    source: Any,
    view: View | None,
    progress: Progress | None,
    flags: Flags,
    **released: Any,
) -> tuple[Any, tuple[str, ...]]:
    """A command's result and its notes. `released` are the keywords that came before `flags`.

    Released programs give neither a path nor `flags`. They get no warning that could stop them.
    """
    report, checked = Report(progress), check_flags(command, flags | released)
    result = run(
        source, checked | ({} if view is None else {"view": check_view("view", view)}), report
    )
    if flags or inputs.list_paths(source) or not released:
        report.warn_of_doubts()
    return result, report.notes


def accept_source_keyword(function: Callable[..., Plan]) -> Callable[..., Plan]:
    """A function whose first parameter was released as `picture` also takes it as `source`."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Plan:
        first = [keywords.pop("source")] if "source" in keywords else []
        return function(*first, *arguments, **keywords)

    return call
