"""The files that a job writes, and what is done about those that exist."""

import os
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, compress
from pathlib import Path

import numpy as np

from napari_fisheye import io
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.io import FileError, Picture, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline.batch import colmap, split_output
from napari_fisheye.pipeline.batch.jobs import BatchRequest, Job
from napari_fisheye.pipeline.batch.split_output import Output

_NO_CLOCK = (
    "it states no time of day, so its stills record only the time since its start; "
    "--time gives them a date"
)


class Destination:
    """The output of a batch. Its methods may be called from any thread."""

    def __init__(self, request: BatchRequest, inputs: InputFiles) -> None:
        self._request, self._inputs, self._lock = request, inputs, threading.Lock()
        self.written: list[Path] = []
        self._owners: dict[str, Path] = {}

    def write(
        self, job: Job, outputs: list[Output], numbers: np.ndarray, runner: Runner
    ) -> list[str] | None:
        """Write those of a job's files that are wanted. Returns the notes, or None if none is."""
        assert job.output
        first = outputs[0].result
        makes_stills = self.makes_stills(job, first)
        if makes_stills:
            paths = [[split_output.still_path(out.path, n) for out in outputs] for n in numbers]
            first = first.with_stack(replace(first.stack, leading=()))
        else:
            paths = [[output.path for output in outputs]]
        self._claim(chain(*paths), job.shots[0][0])
        wanted = np.array([[*map(self.is_wanted, row)] for row in paths])
        if len(first.stack) > 1 and split_output.holds_one_frame(job.output, first):
            name = formats.format_to_write(job.output).name
            raise FileError(
                f"{job.output}: {name} cannot hold {len(first.stack)} frames; save as .tif "
                f"instead, or give a folder and --format {job.output.suffix[1:]} for stills"
            )
        io.check_writable(paths[0][0], first)
        views = {output.path.parent.name: output.result.target for output in outputs}
        if self._request.views and (rig := colmap.describe_rig(views)):
            with self._lock:
                colmap.write_rig(job.output.parent, rig, self._request.existing == "overwrite")
        if not wanted.any():
            return None
        for folder in self.folders_of(job):
            with attribute_errors_to(job.output, "cannot be written: "):
                folder.mkdir(parents=True, exist_ok=True)
        self.written += [path for row in zip(paths, wanted, strict=True) for path in compress(*row)]
        if makes_stills:
            notes = split_output.write_frames(outputs, numbers, wanted, runner)
            whole = outputs[0].result
            lacks_clock = any(axis.is_time for axis in whole.axes) and not whole.times
            return notes + [f"{job.shots[0][0]}: {_NO_CLOCK}"] * lacks_clock
        if self._request.views and len(first.stack) == 1:
            return split_output.write_frames(outputs, None, wanted, runner)
        return split_output.write_stacks([outputs[n] for n in np.flatnonzero(wanted[0])], runner)

    def _claim(self, paths: Iterable[Path], source: Path) -> None:
        """A numbered still may have the name of another input's result, which no plan foresees."""
        with self._lock:
            for path in paths:
                if (owner := self._owners.setdefault(str(path).casefold(), source)) != source:
                    raise FileError(
                        f"{source}: its result, {path.name}, would have the same name as {owner}'s"
                    )

    def makes_stills(self, job: Job, picture: Picture) -> bool:
        # A video that is thinned to one frame is still numbered.
        is_series = len(picture.stack) > 1 or (picture.stack.leading and self._request.every > 1)
        if not (job.output and job.is_in_folder and is_series):
            return False
        return self._request.stills or split_output.holds_one_frame(job.output, picture)

    def is_wanted(self, path: Path) -> bool:
        """Whether a file is to be written. One that is in the way is an error."""
        with attribute_errors_to(path):
            if not os.path.lexists(path):
                return True
            self._inputs.protect_from(path)
            if self._request.existing == "refuse":
                raise ValueError("it exists; use --overwrite or --skip-existing")
        return self._request.existing == "overwrite"

    def folders_of(self, job: Job) -> Iterator[Path]:
        assert job.output
        yield job.output.parent
        for name in self._request.views.looks if self._request.views else ():
            image = colmap.image_path(job.output, name)
            yield from (image.parent, colmap.mask_path(image).parent)
