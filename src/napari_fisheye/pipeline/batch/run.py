"""Running jobs, file to file. One that fails does not stop the rest."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye._utils.atomic import remove_leftovers
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye._utils.progress import Cancelled
from napari_fisheye.geometry import View
from napari_fisheye.io import FileError, Picture, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline import frame_ranges, hints
from napari_fisheye.pipeline.batch import colmap, merged_output
from napari_fisheye.pipeline.batch.bookkeeping import MessageLog, ProgressSteps
from napari_fisheye.pipeline.batch.cameras import SharedCameras
from napari_fisheye.pipeline.batch.destination import Destination
from napari_fisheye.pipeline.batch.jobs import BatchRequest, Job
from napari_fisheye.pipeline.batch.merged_output import Part
from napari_fisheye.pipeline.batch.split_output import Output
from napari_fisheye.pipeline.conversion import Conversion, is_panorama
from napari_fisheye.pipeline.inputs import open_shots
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.shots import Shot


class JobReport(NamedTuple):
    job: Job
    status: Literal["converted", "skipped", "failed"]
    lines: tuple[str, ...] = ()
    """The failure, or else any notes. Each names its file."""
    new_cameras: tuple[tuple[Path, Conversion], ...] = ()
    """The conversions whose camera no job has used before, each with its first file."""


class _PreparedPart(NamedTuple):
    part: Part
    numbers: np.ndarray
    """The index that each frame had before the picture was thinned."""
    cameras: SharedCameras


@dataclass
class Batch:
    jobs: Sequence[Job]
    options: Options
    request: BatchRequest
    runner: Runner = field(default_factory=Runner)

    def __post_init__(self) -> None:
        self._shots = [shot for job in self.jobs if not job.fault for shot in job.shots]
        self._cameras = SharedCameras(self._shots, self.options)
        pictures = [path for job in self.jobs for path in job.inputs]
        inputs = InputFiles([*pictures, *self.options.corrections.files()])
        self._destination = Destination(self.request, inputs)
        self._messages = MessageLog()
        self._views: dict[str, View] = {}
        self._lock = threading.Lock()

    def run(
        self, report: Callable[[JobReport], object], advance: Callable[[float], object]
    ) -> None:
        """Call `report` as each job ends, and `advance` with each step as a share of one job."""
        stopped = threading.Event()

        def work(job: Job) -> None:
            steps = ProgressSteps(advance)

            def progress(share: float) -> None:
                if stopped.is_set():
                    raise Cancelled
                steps(share)

            try:
                progress(0.0)
                ending = self._run(job, self.runner.with_progress(progress))
            except FileError as error:
                ending = JobReport(job, "failed", (str(error),))
            except BaseException:
                stopped.set()
                raise
            report(ending)
            steps(1.0)

        for folder in {folder for job in self.jobs for folder in self._destination.folders_of(job)}:
            remove_leftovers(folder)
        # Ctrl-C lands on this thread, so it only waits: a library cut short could go on writing.
        with ThreadPoolExecutor(1) as pool:
            try:
                at_once = self.runner.files_at_once
                threads.wait_for_result(pool.submit(threads.for_each, work, self.jobs, at_once))
            finally:
                stopped.set()

    def _run(self, job: Job, runner: Runner) -> JobReport:
        source, request = job.inputs[0], self.request
        if job.fault:
            raise FileError(f"{source}: {job.fault}")
        if not (request.views or request.stills or self._destination.is_wanted(job.output)):
            return JobReport(job, "skipped")
        with attribute_errors_to(job.output):
            formats.format_to_write(job.output)
        with attribute_errors_to(source):
            survey = merged_output.survey_inputs(job.shots, self.options)
        prepared = [self._prepare(job, shots, survey.has_one_lens) for shots in survey.groups]
        with attribute_errors_to(source):
            outputs = self._outputs(job, [each.part for each in prepared])
        lines = []
        if not survey.has_one_site:
            if outputs[0].result.site:  # otherwise the reader has dropped it, and said so
                lines.append(f"{job.output}: its inputs differ in their site, so it records none")
            outputs = [outputs[0]._replace(result=merged_output.without_site(outputs[0].result))]
        with attribute_errors_to(source):
            written = self._destination.write(job, outputs, prepared[0].numbers, runner)
        if written is None:
            return JobReport(job, "skipped")
        return self._report(job, prepared, [*lines, *written])

    def _prepare(self, job: Job, shots: list[Shot], is_shared: bool) -> _PreparedPart:
        cameras = self._cameras if is_shared else SharedCameras(shots, self.options)
        with attribute_errors_to(shots[0][0]):
            whole = self._cameras.apply_observation(open_shots(shots, self.options))
            if self._keeps_frame(job, whole):
                whole = replace(whole, stack=replace(whole.stack, read=cache(whole.stack.read)))
            conversion = cameras.resolve(whole)
            picture, numbers = frame_ranges.thin(whole, self.request.every, int(len(shots) > 1))
            if picture is not whole or self._destination.makes_stills(job, picture):
                picture = _fit_depth(picture, whole, job.output, self.options)
        if self.options.reading.as_labels:
            options = conversion.for_labels().options.with_settings(fill=self.options.output.fill)
            conversion = replace(conversion, options=options)
        return _PreparedPart(Part(shots, picture, conversion), numbers, cameras)

    def _keeps_frame(self, job: Job, picture: Picture) -> bool:
        """A lone frame stays in memory on this machine, so that a second look costs nothing."""
        return len(job.shots) == len(picture.stack) == 1 and not self.runner.files_at_once

    def _outputs(self, job: Job, parts: list[Part]) -> list[Output]:
        if len(parts) > 1:
            return [Output(job.inputs[0], job.output, merged_output.merge(parts, job.output))]
        _, picture, conversion = parts[0]
        if not self.request.views:
            return [Output(job.inputs[0], job.output, conversion.to_write(picture, job.output))]
        return [
            Output(
                job.inputs[0],
                colmap.image_path(job.output, name),
                replace(conversion, target=view).to_write(picture, job.output),
                has_masks=True,
            )
            for name, view in self._get_shared_views(job).items()
        ]

    def _get_shared_views(self, job: Job) -> dict[str, View]:
        """The views of the batch's first picture serve for all, since they are one rig's."""
        assert self.request.views
        with self._lock:
            for shot in () if self._views else self._shots:
                # Another picture's fault is its own job's to report.
                with nullcontext() if shot is job.shots[0] else suppress(ValueError):
                    picture = open_shots([shot], self.options)
                    conversion = self._cameras.resolve(picture)
                    views = self.request.views.make_targets(conversion, picture).items()
                    self._views = {
                        name: replace(conversion, target=view).adapt_to_format(job.output).target
                        for name, view in views
                    }
                    break
            return self._views

    def _report(self, job: Job, prepared: list[_PreparedPart], written: list[str]) -> JobReport:
        lines = [f"{shot[0]}: {shot.note}" for shot in job.shots if shot.note]
        new_cameras = []
        for (shots, picture, conversion), _, cameras in prepared:
            is_new, notes = cameras.is_first_use(conversion), [*picture.notes]
            of_a_lens = replace(self.options.camera, level=False, time=None, site=None)
            is_expected = self.options.output.from_view and of_a_lens == Options().camera
            if is_panorama(picture) and not is_expected:
                notes.append("it is a panorama already, so no camera is applied")
            is_at_hand = self._keeps_frame(job, picture)
            if (is_new or is_at_hand) and hints.needs_a_look(picture, self.options):
                found = hints.find_hints(picture, picture.stack.read(0), self.options)
                notes += self._messages.take_new(found)
            # Pictures that share a camera may differ in what their corrections leave in doubt.
            warnings = self._messages.take_new(conversion.warnings, conversion.origin)
            if is_new:
                # Pictures that are levelled one by one still share their lenses' notes.
                subject = shots[0] if is_panorama(picture) else None
                unsaid = self._messages.take_new(conversion.notes, subject)
                new_cameras.append(
                    (shots[0][0], replace(conversion, notes=unsaid, warnings=warnings))
                )
            lines += [f"{shots[0][0]}: {text}" for text in (*notes, *(() if is_new else warnings))]
        return JobReport(job, "converted", (*lines, *written), tuple(new_cameras))


def _fit_depth(picture: Picture, whole: Picture, path: Path, options: Options) -> Picture:
    """Video of 10 bits is read as 16, which JPEG and a new video cannot hold."""
    is_deep = whole.video and picture.stack.dtype == np.uint16
    if not (is_deep and formats.format_to_write(path).is_lossy) or options.corrections.dark:
        return picture
    stack = replace(
        picture.stack.map_frames(_to_8_bits, picture.frame_shape), dtype=np.dtype(np.uint8)
    )
    return replace(picture, stack=stack).with_notes(
        "its values are cut to 8 bits; a .png would keep them"
    )


def _to_8_bits(frame: np.ndarray, rgb: bool) -> np.ndarray:
    return ((frame.astype(np.uint32) + 128) // 257).astype(np.uint8)
