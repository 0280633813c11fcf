"""`measure`, which Python calls `measure_frames`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.measure.request import LabelStack, Measures
from napari_fisheye.analysis.measure.table import plan_table
from napari_fisheye.geometry import View
from napari_fisheye.io.inputs import as_picture
from napari_fisheye.pipeline.batch.series import accept_source_keyword, open_series, run_from_python
from napari_fisheye.pipeline.batch.tables import check_table_name, tabulate
from napari_fisheye.pipeline.flags import spell
from napari_fisheye.pipeline.inputs import collect_notes
from napari_fisheye.pipeline.label_files import LabelFile
from napari_fisheye.pipeline.report import Report, as_notes, blame_usage
from napari_fisheye.pipeline.settings import Flags

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("rings", "sectors", "threshold", "channel", "cover")
_NO_SITE = "only daytime cloud and --calibrate need a site", ("site", "site_height")


@accept_source_keyword
def measure_frames(
    picture: Any,
    view: View | None = None,
    *,
    rings: int | Sequence[float] = 9,
    sectors: int = 1,
    labels: Any = None,
    threshold: float | str | None = None,
    channel: str | None = None,
    cover: bool = False,
    progress: Progress | None = None,
    **flags: Any,
) -> pd.DataFrame:
    """Measure each frame of a picture into the table that ``napari-fisheye measure`` writes.

    Parameters
    ----------
    picture : path, list of paths, array, or a result of `read`
        The source, which may also be given as ``source=``. A stack is read one frame at a time.
    view : Camera, Equirect or Rig, optional
        The view that the picture is in. By default it is the file's own, or that of a camera
        file beside it, or else the detected circle with an assumed lens.
    rings : int, or sequence of float
        The number of equal rings out to 90 degrees, or their edges in degrees.
    sectors : int
        The number of equal sectors in each ring.
    labels : integer array, path, or a result of `read`, optional
        Measure within these labels, instead of rings. One frame serves for a whole stack.
    threshold : "auto", "otsu" or float, optional
        Measure the mask that this makes, as the gap fraction of a canopy. "auto" follows the sky.
    channel : str, optional
        "blue", "green", "red", "grey", "red/blue", "greenness" or "luminance". The default is blue
        with a threshold, and else all colours.
    cover : bool
        The mask is cover, and not gaps. With no threshold, it is the cloud of a daytime sky.
    progress : callable, optional
        It is called after each frame with the finished share, from 0 to 1.
    flags : keywords
        The other flags of the command, such as ``mount="up"`` or ``output="table.csv"``.

    Returns
    -------
    DataFrame
        One row for each cell of each frame. A mask adds the frame's totals, such as
        "leaf_area_index" or "total_cover". The last columns say how the table was made. Read
        "assumed" and "doubts" before you trust the numbers. ``attrs["notes"]`` holds all that the
        command would say.

    Raises
    ------
    TypeError
        If an argument is of the wrong kind.
    ValueError
        If the picture or the labels do not have the view's shape, if the picture cannot give the
        channel, or if the rings are impossible.

    Warns
    -----
    UserWarning
        For each doubt, if the call has a path or further flags.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, measure_frames
    >>> camera = Camera.from_circle((180, 180), yaw=180, pitch=90)
    >>> sky = np.zeros((180, 180), np.uint8)
    >>> sky[:90] = 255  # the northern half is open
    >>> table = measure_frames(sky, camera, rings=[0, 30, 60], threshold=128)
    >>> table[["ring_to", "gap_fraction", "openness"]].round(2).values.tolist()
    [[30.0, 0.5, 0.5], [60.0, 0.5, 0.5]]
    """
    table, table_notes = run_from_python(
        "measure", run, picture, view, progress, flags,
        rings=None if isinstance(rings, int) and rings == 9 else rings,
        sectors=None if sectors == 1 else sectors,
        labels=labels, threshold=threshold, channel=channel, cover=cover,
    )  # fmt: skip
    table.attrs["notes"] = table_notes
    return table


def run(source: Any, flags: Flags, report: Report) -> pd.DataFrame | None:
    with blame_usage():
        check_table_name(flags)
        measures = read_measures(flags)
        if not measures.share and (names := [x for x in ("totals", "save_mask") if flags.get(x)]):
            raise ValueError(f"{spell(names[0])} needs a mask; give --threshold or --cover")
    batch, measures = open_series(source, flags, report), add_labels(measures, flags, report)
    plan = partial(plan_table, measures=measures, pictures=len(batch.shots))
    needs_site = measures.is_cloud_cover or flags.get("calibrate")
    first, table = tabulate(batch, "Measuring", plan, *([] if needs_site else [_NO_SITE]))
    if first and "plot" in flags:
        from napari_fisheye.analysis import figures
        from napari_fisheye.pipeline.table_plot import plot_table

        figures.save(plot_table(Path(flags["output"]) if table is None else table), flags["plot"])
    return table


def read_measures(flags: Flags) -> Measures:
    return Measures(**{name: flags[name] for name in _MEASURES if name in flags})


def add_labels(measures: Measures, flags: Flags, report: Report) -> Measures:
    if isinstance(labels := flags.get("labels"), Path):
        measures = replace(measures, labels=LabelFile.of(labels))
        report.tell(as_notes(collect_notes([labels])))
    elif labels is not None:
        measures = replace(measures, labels=LabelStack(as_picture(labels, "labels", False).stack))
    return measures
