"""Writing several files from one input, with each of its frames read and corrected only once."""

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye import io
from napari_fisheye._utils import threads
from napari_fisheye._utils.progress import Progress
from napari_fisheye.io import Picture, Stack, formats
from napari_fisheye.io.runner import Put, Runner
from napari_fisheye.io.stack import MappedReader
from napari_fisheye.pipeline import frame_ranges
from napari_fisheye.pipeline.batch import colmap
from napari_fisheye.warp import Warp


class Output(NamedTuple):
    """One view of an input."""

    source: Path
    """The input, which is blamed if a frame cannot be made."""
    path: Path
    """Stills add their number to it."""
    result: Picture
    has_masks: bool = False


def still_path(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}_{number:06d}{path.suffix}")


def holds_one_frame(path: Path, picture: Picture) -> bool:
    """Whether a file's format objects to the number of a picture's frames."""
    objection = formats.format_to_write(path).module.find_objection
    one, two = (picture.with_stack(replace(picture.stack, leading=(n,))) for n in (1, 2))
    return bool(objection(one) != objection(two))


def write_frames(
    outputs: Sequence[Output], numbers: np.ndarray | None, wanted: np.ndarray, runner: Runner
) -> list[str]:
    """Give each frame of each view a file. Returns the writers' notes.

    `numbers` go into the names; None is for a single frame. `wanted` is (frames, views) of bool.
    """
    indices = np.flatnonzero(wanted.any(axis=1))
    write = _FrameWriter(tuple(outputs), numbers, wanted, indices, outputs[0].result.times)
    # A runner takes the notes for frames, so that it can have the files written on a cluster.
    tasks = Stack(write, (len(indices),), (1, 1), np.dtype(bool))  # type: ignore[arg-type]
    notes = [notes for notes in runner.in_order(tasks, list) if notes]
    more = [f"{len(notes) - 1} more frames have such notes"] * (len(notes) > 1)
    return [*(notes[0] if notes else []), *more]


@dataclass(frozen=True)
class _FrameWriter:
    outputs: tuple[Output, ...]
    numbers: np.ndarray | None
    wanted: np.ndarray
    indices: np.ndarray
    times: list[datetime] | None

    def __call__(self, task: int) -> list[str]:
        index, notes = int(self.indices[task]), list[str]()
        frame = _steps_of(self.outputs[0].result)[0].read(index)

        def write(output: Output) -> None:
            path, result, warp = output.path, output.result, _steps_of(output.result)[1]
            pixels = warp(frame, result.stack.rgb) if warp else frame
            if self.numbers is None:
                still = result.with_stack(Stack.of(pixels, result.stack.rgb))
            else:
                path = still_path(path, int(self.numbers[index]))
                time = self.times[index] if self.times else None
                still = frame_ranges.as_still(result, index, pixels, time)
            if output.has_masks:
                colmap.write_mask(path, _find_footprint(pixels, warp))
            notes.extend(f"{path}: {note}" for note in io.write(path, still))

        threads.for_each(write, [self.outputs[n] for n in np.flatnonzero(self.wanted[index])])
        return notes


def write_stacks(outputs: Sequence[Output], runner: Runner) -> list[str]:
    """Give each view a file with all of its frames. Returns the writers' notes."""
    if runner.files_at_once or len(outputs) == 1:  # a cluster's workers share no frames
        return [note for output in outputs for note in _write_stack(output, runner)]
    source = _steps_of(outputs[0].result)[0]
    shared, barrier = frame_ranges.keep_last_frame(source), threading.Barrier(len(outputs))

    def write(output: Output) -> list[str]:
        warp, result = _steps_of(output.result)[1], output.result
        stack = shared.map_frames(warp, result.frame_shape) if warp else shared
        try:
            in_step = _InStep(barrier, runner.progress)
            return _write_stack(output._replace(result=replace(result, stack=stack)), in_step)
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(len(outputs)) as pool:
        writers = [pool.submit(write, output) for output in outputs]
    for error in (writer.exception() for writer in writers):
        if error and not isinstance(error.__cause__, threading.BrokenBarrierError):
            raise error
    return [note for writer in writers for note in writer.result()]


def _write_stack(output: Output, runner: Runner) -> list[str]:
    warp, result = _steps_of(output.result)[1], output.result
    if output.has_masks:
        colmap.write_mask(output.path, _find_footprint(np.zeros(result.frame_shape, bool), warp))
    result = replace(result, stack=result.stack.with_error_path(output.source))
    return [f"{output.path}: {note}" for note in io.write(output.path, result, runner)]


class _InStep(Runner):
    """Makes a frame only when the writers of all the other views have had the one before."""

    def __init__(self, barrier: threading.Barrier, progress: Progress) -> None:
        super().__init__(progress)
        self._barrier = barrier

    def in_order(self, stack: Stack, finish: Callable[[Any], Any] = np.asarray) -> Generator[Any]:
        for index in range(len(stack)):
            yield finish(stack.read(index))
            self._barrier.wait()
            self.progress((index + 1) / len(stack))

    def scatter(self, stack: Stack, put: Put) -> None:
        for index, frame in enumerate(self.in_order(stack)):
            put(index, frame)


def _steps_of(result: Picture) -> tuple[Stack, Warp | None]:
    """The corrected frames that a result is made from, and the warp that makes it."""
    read = result.stack.read
    if isinstance(read, MappedReader) and isinstance(read.function, Warp):
        return read.stack, read.function
    return result.stack, None


def _find_footprint(pixels: np.ndarray, warp: Warp | None) -> np.ndarray:
    """Where the lens saw, without what the user's mask has made NaN."""
    seen = warp.footprint if warp else np.ones(pixels.shape[:2], bool)
    return seen & ~np.isnan(np.atleast_3d(pixels)[..., 0]) if pixels.dtype.kind == "f" else seen
