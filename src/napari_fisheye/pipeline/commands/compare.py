"""`compare`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.comparison import Comparison, pair_frames
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.analysis.measure.table import Table
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import Stack, files, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.batch.run import Batch, Part
from napari_fisheye.pipeline.batch.series import open_series, run_from_python
from napari_fisheye.pipeline.batch.tables import check_table_name, tabulate
from napari_fisheye.pipeline.camera.files import save_camera
from napari_fisheye.pipeline.commands.measure import add_labels, read_measures
from napari_fisheye.pipeline.inputs import keep_lone_frame, open_shots
from napari_fisheye.pipeline.measurement import prepare_subject
from napari_fisheye.pipeline.report import Remark, Report, UsageError, as_notes, blame_usage
from napari_fisheye.pipeline.settings import Flags
from napari_fisheye.pipeline.unused_flags import describe_unused

if TYPE_CHECKING:
    import pandas as pd

_NO_CAMERA = "B is a panorama, so it has no camera to save"


def compare(a: Any, b: Any, *, progress: Progress | None = None, **flags: Any) -> pd.DataFrame:
    """Compare two pictures direction by direction, as ``napari-fisheye compare`` does.

    Parameters
    ----------
    a, b : path, list of paths, array, or a result of `read`
        They may differ in size, lens and dtype. Each frame of B meets the frame of A that is
        nearest in time, and a lone frame meets all frames of the other.
    progress : callable, optional
        It is called with the finished share, from 0 to 1.
    flags : keywords
        Those of the command, such as ``align=True`` or ``camera_b=camera``. Labels lie on A.

    Returns
    -------
    DataFrame
        One row for each cell of each frame, with "mean_a", "mean_b", "difference" (B less A),
        "rms_difference" and "correlation", by solid angle over what both saw. A threshold adds
        both gap fractions, "opened" and "closed". Aligning adds "turn" in degrees.
        ``attrs["notes"]`` holds all that the command would say.

    Raises
    ------
    ValueError
        If the pictures share no direction or cannot be aligned, or if only one has colours and no
        channel is named.
    TypeError
        If a flag is unknown, or has a value of the wrong kind.

    Warns
    -----
    UserWarning
        For each doubt, of either camera or of the turn.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, compare
    >>> a, b = np.full((60, 60), 200, np.uint8), np.full((90, 90), 50, np.uint8)
    >>> table = compare(a, b, camera=Camera.from_circle((60, 60)), rings=1)
    >>> table["difference"].round().tolist()
    [-150.0]
    """
    table, table_notes = run_from_python("compare", run, [a, b], None, progress, flags)
    table.attrs["notes"] = table_notes
    return table


def run(sources: Any, flags: Flags, report: Report) -> pd.DataFrame | None:
    with blame_usage():
        if len(sources) != 2:
            raise ValueError(f"compare takes two inputs, A and B, not {len(sources)}")
        if "save_camera" in flags and not flags.get("align"):
            raise ValueError("--save-camera needs --align")
        with attribute_errors_to(path := flags.get("difference", "")):
            if path and not formats.format_to_write(path).holds_floats:
                raise ValueError("a difference needs floats; save it as .tif or .fits")
        check_table_name(flags)
        measures = read_measures(flags)
    reference, batch = (
        open_series(source, flags | ({"camera": flags[own]} if own in flags else {}), report)
        for source, own in zip(sources, ("camera_a", "camera_b"), strict=True)
    )
    if "save_camera" in flags and len(batch.shots) > 1:
        raise UsageError(f"--save-camera saves the camera of one B, not of {len(batch.shots)}")
    a, measures = _open_whole(reference), add_labels(measures, flags, report)
    places, made = {shot[0]: n for n, shot in enumerate(batch.shots)}, dict[int, Comparison]()

    def plan(b: Subject) -> Table:
        if "save_camera" in flags and not isinstance(b.view, Camera | Rig):
            raise ValueError(_NO_CAMERA)
        place = places[b.picture.paths[0]] if len(batch.shots) > 1 else 0
        both = Comparison(a, b, measures, pair_frames(a, b, place, len(batch.shots)))
        both = both.align() if flags.get("align") else both
        both.check_overlap()
        for doubt in b.warnings:  # the batch tells these itself, under B's name
            batch.is_new("series", f"B: {doubt}")
        made[place] = replace(both)  # a copy, which does not keep the weights of its cells
        return both.plan_table()

    needs_site = measures.is_cloud_cover or flags.get("calibrate") or "difference" in flags
    idle = [] if needs_site else [("the comparison needs no site", ("site", "site_height"))]
    if "camera_a" in flags and "camera_b" in flags:
        report.tell(describe_unused(flags, ("A and B have their own cameras", ("camera",))))
    first, table = tabulate(batch, "Comparing", plan, *idle)
    if first:
        for place, both in sorted(made.items()):
            if both.alignment:
                report.tell([Remark(str(both.alignment))], batch.shots[place][0])
        _write_files([made[place] for place in sorted(made)], flags, report)
    return table


def save_turned_camera(path: Path, both: Comparison) -> None:
    if not isinstance((b := both.b).view, Camera | Rig):
        raise ValueError(_NO_CAMERA)
    paths = *both.a.picture.paths, *b.picture.paths
    save_camera(path, b.view, paths, b.applied.vignetting, b.picture.capture.camera_name)


def _open_whole(batch: Batch) -> Subject:
    with batch.shots[0].blame():
        picture = keep_lone_frame(open_shots(batch.shots, batch.options))
        conversion = batch.cameras.resolve(picture := batch.cameras.apply_observation(picture))
        conversion.check_corrections(picture)
    remarks = batch.describe(Part(batch.shots, picture, conversion))
    batch.report.tell([x for x in remarks if not x.is_doubt], batch.shots[0][0])
    return prepare_subject(picture, conversion)


def _write_files(made: list[Comparison], flags: Flags, report: Report) -> None:
    first = made[0]
    if path := flags.get("save_camera"):
        save_turned_camera(path, first)
    if path := flags.get("difference"):
        result, *rest = parts = [both.subtract(first.choose_grid()) for both in made]
        if rest:
            times = [time for part in parts for time in part.times or ()]
            result = result.with_stack(Stack.chain([part.stack for part in parts]))
            origin = first.origin.with_doubts(*(x for both in made for x in both.origin.doubts))
            result = replace(result, list_times=times.copy, camera_origin=origin)
        report.tell(as_notes(files.write(path, result)), path)
    if path := flags.get("plot"):
        from napari_fisheye.analysis import comparison_plot, figures

        if len(made) > 1 or len(first.pairs) > 1:
            report.tell([Remark("only the first pair of frames is drawn")], path)
        figures.save(comparison_plot.plot_comparison(first), path)
