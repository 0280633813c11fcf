"""`keogram`, which Python calls `make_keogram`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.keogram import Keogram
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.geometry import View
from napari_fisheye.geometry.origin import PARTS
from napari_fisheye.io import FileError, Picture
from napari_fisheye.io.metadata.recipe import Recipe
from napari_fisheye.pipeline import assumptions, keograms, recipes
from napari_fisheye.pipeline.batch.series import (
    accept_source_keyword,
    open_series,
    reduce_series,
    run_from_python,
)
from napari_fisheye.pipeline.report import Remark, Report, as_doubts, as_notes, blame_usage
from napari_fisheye.pipeline.settings import Flags
from napari_fisheye.pipeline.shots import Shot


@accept_source_keyword
def make_keogram(
    picture: Any,
    view: View | None = None,
    *,
    azimuth: float = 0,
    progress: Progress | None = None,
    **flags: Any,
) -> Picture:
    """Put one line across the sky from each frame side by side, as ``napari-fisheye keogram`` does.

    Parameters
    ----------
    picture : path, list of paths, array, or a result of `read`
        The source, which may also be given as ``source=``. A stack is read one frame at a time.
    view : Camera, Equirect or Rig, optional
        The view that the picture is in. By default it is the file's own, or that of a camera file
        beside it, or else the detected circle of a camera that is assumed to look up.
    azimuth : float
        The line runs from the horizon at this azimuth, at the top, through the zenith.
    progress : callable, optional
        It is called after each frame with the finished share, from 0 to 1.
    flags : keywords
        The other flags of the command, such as ``dark="dark.fits"`` or ``output="keogram.tif"``.

    Returns
    -------
    Picture
        Its ``data`` has a column for each frame, in the order of their ``times``. What the camera
        does not see is NaN, or 0 for integers. ``angles`` holds each row's degrees from the zenith,
        and ``origin`` says what is assumed of the camera.

    Raises
    ------
    TypeError
        If an argument is of the wrong kind.
    ValueError
        If the picture does not have the view's shape, or the camera does not look up.

    Warns
    -----
    UserWarning
        For each doubt, if the call has a path or further flags. ``notes`` always holds them.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, make_keogram
    >>> night = np.arange(5.0)[:, None, None] * np.ones((40, 40))
    >>> keogram = make_keogram(night, Camera.from_circle((40, 40), yaw=180, pitch=90))
    >>> keogram.data.shape, keogram.data[20].round().tolist()
    ((41, 5), [0.0, 1.0, 2.0, 3.0, 4.0])
    """
    keogram, notes = run_from_python(
        "keogram", run, picture, view, progress, flags, azimuth=azimuth
    )
    return replace(keogram, notes=notes)


def run(source: Any, flags: Flags, report: Report) -> Keogram | None:
    """None if every file failed."""
    output = flags.get("output")
    with blame_usage():
        builder = keograms.KeogramBuilder(flags.get("azimuth", 0))
        if output is not None:
            keograms.check_name(output)
    batch = open_series(source, flags, report, assumed_mount="up")
    paths: list[Path] = []

    def take(subject: Subject, shot: Shot, lines: Iterator[np.ndarray]) -> tuple[Remark, ...]:
        if output and builder.first is None:
            try:
                keograms.check_writable(output, subject)
            except FileError as error:
                # A format that cannot hold the values ends the whole job, and not just this file.
                raise ValueError(str(error)) from None
        builder.add(subject, lines)
        paths.extend(subject.picture.paths)
        return *assumptions.describe_for_measurement(subject, PARTS), *as_doubts(
            subject.find_doubts()
        )

    reduce_series(batch, ("Sampling", "used"), lambda x: (x, builder.sample(x)), take)
    if builder.first is None:
        return None
    made = replace(
        builder.build(), recipe=Recipe.of(paths, recipes.record_flags(flags, batch.options))
    )
    report.tell(
        as_notes((*made.notes, *(keograms.save_keogram(output, made) if output else ()))), output
    )
    if "plot" in flags:
        from napari_fisheye.analysis import figures, plots

        figure = figures.make_figure(11, 4.5)
        plots.plot_keogram(figure.subplots(), made)
        figures.save(figure, flags["plot"])
    return made
