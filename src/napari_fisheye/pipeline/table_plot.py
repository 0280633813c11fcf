"""The picture of a table of measurements."""

from pathlib import Path
from typing import Any

import pandas as pd

from napari_fisheye.analysis import figures, plots

_PER_CELL = ("gap_fraction", "cover", "mean", "mean_red", "mean_green", "mean_blue")
_PER_FRAME = {
    "openness": "openness",
    "leaf_area_index": "effective leaf area index",
    "total_cover": "total cover",
    "illuminance": "illuminance in lux",
}
_KEYS = ("file", "time", "frame", "label", "ring_from", "ring_to", "sector_from", "solid_angle")


def plot_table(source: Path | pd.DataFrame) -> Any:
    """One frame is drawn by ring or by label. Several are drawn against time."""
    if isinstance(source, Path):
        table = pd.read_csv(
            source, usecols=_is_drawn, dtype={"file": "category", "time": "category"}
        )
    else:
        table = source[[*filter(_is_drawn, source)]]
    if table.empty:
        raise ValueError("the table has no rows, so there is nothing to plot")
    shown = [name for name in _PER_CELL if name in table]
    shown = shown[:1] if shown[0] in _PER_CELL[:2] else shown
    totals = [name for name in _PER_FRAME if name in table]
    places = ["file", "frame", *(name for name in table if str(name).startswith("axis_"))]
    numbers = table.groupby(places, sort=False, observed=True, dropna=False).ngroup()
    table = table.drop(columns=places[2:]).assign(frame=numbers)
    frames, names = table.drop_duplicates("frame"), table["file"].unique()
    title = Path(names[0]).name + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    count = len(shown) + len(totals) * (len(frames) > 1)
    figure = figures.make_figure(9, 2 + 2.2 * count)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    if len(frames) > 1:
        times = None
        if frames["time"].notna().all():
            times = list(pd.to_datetime(frames["time"].astype(str), format="ISO8601"))
        for axes, name in zip(panels, [*shown, *totals], strict=True):
            rows = table if name in shown else frames[["frame", name]]
            plots.plot_series(axes, rows, name, times, _PER_FRAME.get(name))
    else:
        for axes, name in zip(panels, shown, strict=True):
            (plots.plot_labels if "label" in table else plots.plot_rings)(axes, table, name)
        if totals:
            title += "\n" + ", ".join(f"{_PER_FRAME[x]} {frames[x].iloc[0]:.4g}" for x in totals)
    for axes in panels:
        axes.label_outer()
    figure.suptitle(figures.as_text(title))
    return figure


def _is_drawn(column: str) -> bool:
    return column in (*_KEYS, *_PER_CELL, *_PER_FRAME) or column.startswith("axis_")
