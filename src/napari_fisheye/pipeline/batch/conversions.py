"""Converting the jobs of a batch, each from its files to its own."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_fisheye._utils.atomic import remove_leftovers
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.geometry import View
from napari_fisheye.io import FileError, Picture, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline import assumptions, frame_ranges, hints, recipes, unused_flags
from napari_fisheye.pipeline.batch import colmap, merged_output
from napari_fisheye.pipeline.batch.cameras import SharedCameras
from napari_fisheye.pipeline.batch.destination import Destination
from napari_fisheye.pipeline.batch.jobs import BatchRequest, Job
from napari_fisheye.pipeline.batch.run import Batch, Part
from napari_fisheye.pipeline.batch.split_output import Output
from napari_fisheye.pipeline.inputs import keep_lone_frame, open_shots
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Remark, as_doubts, as_notes
from napari_fisheye.pipeline.settings import is_given, list_named_files
from napari_fisheye.pipeline.shots import Shot


class _PreparedPart(NamedTuple):
    part: Part
    numbers: np.ndarray
    """The index that each frame had before the picture was thinned."""
    hints: Sequence[str]


class _Ending(NamedTuple):
    parts: Sequence[_PreparedPart] = ()
    """A job that is skipped has none."""
    notes: Sequence[str] = ()
    """Each names its file."""


class Conversions:
    def __init__(self, batch: Batch, request: BatchRequest, given: Sequence[Shot]) -> None:
        """`given` also holds the shots that --every leaves out, which are inputs all the same."""
        self._batch, self._request, self._options = batch, request, batch.options
        self._recorded = recipes.record_flags(batch.flags, batch.options)
        inputs = InputFiles([*batch.paths, *chain(*given), *list_named_files(batch.flags)])
        self.destination = Destination(request, inputs)
        self.result: Picture | None = None
        """That of a job with no output."""
        self._views: dict[str, View] = {}
        self._looked_at: set[object] = set()
        self._lock = threading.Lock()

    def run(self, jobs: Sequence[Job]) -> None:
        to_files = [job for job in jobs if job.output]
        for folder in {folder for job in to_files for folder in self.destination.folders_of(job)}:
            remove_leftovers(folder)
        self._batch.run("Converting", jobs, self._convert, self._tell)

    def _convert(self, job: Job, runner: Runner) -> _Ending:
        first, request, notes = job.shots[0], self._request, []
        if job.fault:
            raise FileError(f"{first[0]}: {job.fault}")
        if job.output:
            if not (request.views or request.stills or self.destination.is_wanted(job.output)):
                return _Ending()
            with attribute_errors_to(job.output):
                formats.format_to_write(job.output)
        with first.blame():
            survey = merged_output.survey_inputs(job.shots, self._options)
        prepared = [
            self._prepare(job, shots, survey.has_one_lens, runner) for shots in survey.groups
        ]
        with first.blame():
            outputs = self._list_outputs(job, [each.part for each in prepared])
        if not survey.has_one_site:
            if outputs[0].result.site:  # otherwise the reader has dropped it, and said so
                notes.append(
                    f"{job.output or first[0]}: its inputs differ in their site, so it records none"
                )
            outputs = [outputs[0]._replace(result=merged_output.without_site(outputs[0].result))]
        if job.output is None:
            self.result = outputs[0].result
            return _Ending(prepared, notes)
        with first.blame():
            written = self.destination.write(job, outputs, prepared[0].numbers, runner)
        return _Ending() if written is None else _Ending(prepared, [*notes, *written])

    def _prepare(
        self, job: Job, shots: list[Shot], is_shared: bool, runner: Runner
    ) -> _PreparedPart:
        options = self._options
        cameras = self._batch.cameras if is_shared else SharedCameras(shots, options)
        with shots[0].blame():
            whole = self._batch.cameras.apply_observation(open_shots(shots, options))
            # A cluster's workers read the frame for themselves.
            if is_at_hand := len(job.shots) == len(whole.stack) == 1 and not runner.files_at_once:
                whole = keep_lone_frame(whole)
            conversion = replace(cameras.resolve(whole), flags=self._recorded)
            picture, numbers = frame_ranges.thin(whole, self._request.every, int(len(shots) > 1))
            if job.output and (picture is not whole or self.destination.makes_stills(job, picture)):
                picture = _fit_depth(picture, whole, job.output, options)
            is_first = conversion.source not in self._looked_at
            self._looked_at.add(conversion.source)
            found = hints.find_hints(picture, options) if is_first or is_at_hand else []
        if options.reading.as_labels:
            for_labels = conversion.for_labels().options.with_settings(fill=options.output.fill)
            conversion = replace(conversion, options=for_labels)
        return _PreparedPart(Part(shots, picture, conversion), numbers, found)

    def _list_outputs(self, job: Job, parts: list[Part]) -> list[Output]:
        (_, picture, conversion), source = parts[0], job.shots[0][0]
        if len(parts) > 1 or job.output is None or not self._request.views:
            result = (
                merged_output.merge(parts, job.output)
                if len(parts) > 1
                else conversion.to_write(picture, job.output)
            )
            return [Output(source, job.output or Path(), result)]
        return [
            Output(
                source,
                colmap.image_path(job.output, name),
                replace(conversion, target=view).to_write(picture, job.output),
                has_masks=True,
            )
            for name, view in self._get_shared_views(job).items()
        ]

    def _get_shared_views(self, job: Job) -> dict[str, View]:
        """The views of the batch's first picture serve for all, since they are one rig's."""
        assert self._request.views
        with self._lock:
            for shot in () if self._views else self._batch.shots:
                # Another picture's fault is its own job's to report.
                with nullcontext() if shot is job.shots[0] else suppress(ValueError):
                    picture = open_shots([shot], self._options)
                    conversion = self._batch.cameras.resolve(picture)
                    views = self._request.views.make_targets(conversion, picture).items()
                    self._views = {
                        name: replace(conversion, target=view).adapt_to_format(job.output).target
                        for name, view in views
                    }
                    break
            return self._views

    def _tell(self, ending: _Ending, runner: Runner) -> str:
        batch, flags = self._batch, self._batch.flags
        batch.report.tell(as_notes(ending.notes))
        for part, _, found in ending.parts:
            shots, picture, conversion = part
            reasons = [*unused_flags.list_view_reasons(flags, conversion)]
            if len(batch.shots) == 1 and not picture.stack.leading:
                reasons.append(("it is one frame", ("every", "stills")))
            if conversion.camera is None and not is_given(
                flags, "from_", *unused_flags.OF_A_CAMERA
            ):
                batch.report.tell([Remark(unused_flags.IS_PANORAMA)], shots[0][0])
            if flags.get("as_labels") and conversion.source == conversion.target:
                batch.tell_once([Remark(unused_flags.COPIES_LABELS)], part)
            remarks = batch.describe(part, *reasons)
            batch.tell_once(as_doubts(found), part)
            if (assumed := assumptions.describe_for_view(conversion)) and batch.is_new(assumed):
                # It joins a doubt about the circle, so that one guess takes one line.
                is_of_circle = conversion.calibration and conversion.calibration.circle == "guessed"
                doubt = (
                    [remarks.pop().text]
                    if is_of_circle and remarks and remarks[-1].is_doubt
                    else []
                )
                remarks += as_doubts(["; ".join([*doubt, assumed])])
            batch.report.tell(remarks, shots[0][0])
        return "converted" if ending.parts else "skipped"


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
