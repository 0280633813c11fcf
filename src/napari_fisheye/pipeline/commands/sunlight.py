"""`sunlight`, which Python calls `measure_sunlight`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.measure.request import Measures, choose_threshold
from napari_fisheye.analysis.measure.table import Table
from napari_fisheye.analysis.measure.threshold import Segmenter
from napari_fisheye.analysis.sunlight import find_skyline, plan_sunlight
from napari_fisheye.pipeline.batch.series import open_series, run_from_python
from napari_fisheye.pipeline.batch.tables import check_table_name, tabulate
from napari_fisheye.pipeline.report import Remark, Report, UsageError, as_doubts, blame_usage
from napari_fisheye.pipeline.settings import Flags, is_given
from napari_fisheye.pipeline.table_files import save_skyline
from napari_fisheye.pipeline.unused_flags import Unused

if TYPE_CHECKING:
    import pandas as pd

_SKYLINES = {"skyline": 1, "horizon": 5}
"""The degrees of azimuth between the heights of each kind of file."""


def measure_sunlight(
    source: Any, *, progress: Progress | None = None, **flags: Any
) -> pd.DataFrame:
    """Follow the sun through the year behind a picture's sky, as ``napari-fisheye sunlight`` does.

    Parameters
    ----------
    source : path, list of paths, array, or a result of `read`
        A path may name a file, a folder or a pattern.
    progress : callable, optional
        It is called with the finished share, from 0 to 1.
    flags : keywords
        Those of the command, such as ``site=(50, 8)`` and ``north=0``. The camera looks up, unless
        it or a flag says otherwise.

    Returns
    -------
    DataFrame
        Twelve rows for each frame, with the hours of sun and the share of direct light in each
        month. ``attrs["notes"]`` holds all that the command would say.

    Raises
    ------
    ValueError
        If the flags are wrong, if the site is unknown, or if an input cannot be read.
    TypeError
        If a flag is unknown, or has a value of the wrong kind.

    Warns
    -----
    UserWarning
        For each doubt, such as a north that is only assumed.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import measure_sunlight
    >>> open_sky = np.ones((90, 90), bool)
    >>> camera = {"mount": "up", "north": 0, "radius": 45, "fov": 180}
    >>> table = measure_sunlight(open_sky, site=(0, 0), threshold=0.5, **camera)
    >>> round(float(table["sun_hours"].mean()))  # on the equator, every day is as long
    12
    """
    table, table_notes = run_from_python("sunlight", run, source, None, progress, flags)
    table.attrs["notes"] = table_notes
    return table


def run(source: Any, flags: Flags, report: Report) -> pd.DataFrame | None:
    channel = flags.get("channel")
    with blame_usage():
        check_table_name(flags)
        if not (report.keeps_results or is_given(flags, "output", "skyline")):
            raise ValueError("give --output for the table, or --skyline")
        measures = Measures(
            threshold=flags.get("threshold", choose_threshold(channel)), channel=channel
        )
    batch = open_series(source, flags, report, assumed_mount="up")
    if (lines := [name for name in _SKYLINES if name in flags]) and (
        count := len(batch.cameras)
    ) > 1:
        raise UsageError(f"--{lines[0]} writes the skyline of one picture, not of {count}")
    needs_site = "skyline" not in flags or is_given(flags, "output", "plot")
    idle: list[Unused] = []
    if not (report.keeps_results or "output" in flags):
        idle.append(("no table is written", ("totals",)))
    if not flags.get("calibrate"):
        idle.append(("the sun's path needs no height", ("site_height",)))
        idle += (
            [] if needs_site or report.keeps_results else [("a skyline needs no site", ("site",))]
        )
    plan = partial(plan_sunlight, measures=measures, needs_site=needs_site)
    first, table = tabulate(batch, "Following the sun", plan, *idle)
    if first and (drawn := [str(flags[name]) for name in ("plot", *lines) if name in flags]):
        if report.counts["measured"] > 1 or len(first.records) > 1:
            remark = Remark(f"only its first frame is used for {' and '.join(drawn)}")
            report.tell([remark], next(iter(first.subject.picture.paths), None))
        _show_first_frame(first, flags, report)
    return table


def _show_first_frame(table: Table, flags: Flags, report: Report) -> None:
    seen = table.subject
    mask = Segmenter(seen.view, table.measures, seen.scale).split(seen.stack.read(0)).mask()
    for name in (name for name in _SKYLINES if name in flags):
        skyline = find_skyline(mask, seen.view, _SKYLINES[name])
        save_skyline(flags[name], skyline.heights, has_azimuths=name == "skyline")
        report.tell(as_doubts(skyline.doubts), flags[name])
    if "plot" in flags:
        from napari_fisheye.analysis import figures
        from napari_fisheye.analysis.sun_plot import plot_sunlight

        figures.save(plot_sunlight(table, mask), flags["plot"])
