"""The plot beside a measurement's table. A click on a plot against time goes to that frame."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QLabel

from napari_fisheye._utils.extras import MissingExtraError, require
from napari_fisheye.analysis import figures, plots
from napari_fisheye.plugin.compare.jobs import Measurement
from napari_fisheye.plugin.qt.messages import show_errors


class Plot:
    """Without matplotlib, `native` is a label that says how to install it."""

    def __init__(self, viewer: Any, go_to: Callable[[int], object]) -> None:
        self._viewer, self._go_to = viewer, go_to
        self._draw: Callable[[Any], Any] | None = None
        self._frame_places: Any = None
        self.native: Any
        try:
            self.figure = figures.make_figure(4, 2)
        except MissingExtraError as error:
            self.figure, self.native = None, QLabel(str(error))
            self.native.setWordWrap(True)
            return
        backend = require("matplotlib.backends.backend_qtagg", "plots", "a plot")
        self.native = backend.FigureCanvasQTAgg(self.figure)
        self.native.mpl_connect("button_press_event", self._on_click)
        viewer.events.theme.connect(self._redraw)

    def show(self, measurement: Measurement, per_frame: bool) -> None:
        """With `per_frame`, it draws the frames' main total, and not their cells."""
        rows, frames, times = measurement.rows, measurement.frames, measurement.times
        if rows is None or frames is None:
            self._show(partial(_draw_keogram, measurement))
            return
        rows = rows.drop(columns=[x for x in rows if x.startswith("axis_")]).assign(frame=frames)
        if "month" in rows:
            self._show(lambda axes: plots.plot_months(axes, rows))
            return
        means = [name for name in rows if name.startswith("mean")]
        column = "mean_green" if "mean_green" in means else means[0]
        label = measurement.answer or column.replace("_", " ")
        if rows["frame"].nunique() > 1:
            if per_frame:
                column = "leaf_area_index" if "leaf_area_index" in rows else "total_cover"
                rows, label = rows[["frame", column]], column.replace("_", " ")
            self._show(lambda axes: plots.plot_series(axes, rows, column, times, label))
        elif "ring_from" in rows:
            self._show(lambda axes: plots.plot_rings(axes, rows, column, label))
        else:
            self._show(lambda axes: plots.plot_labels(axes, rows, column, label))

    def _show(self, draw: Callable[[Any], Any]) -> None:
        self._draw = draw
        self._redraw()

    def _redraw(self) -> None:
        if self.figure is None or self._draw is None:
            return
        from matplotlib import rc_context

        theme = get_theme(self._viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        with rc_context({"font.size": 8, "axes.facecolor": paper, **dict.fromkeys(inked, ink)}):  # type: ignore[arg-type]
            self.figure.clear()
            self.figure.set_facecolor(paper)
            self._frame_places = self._draw(axes := self.figure.add_subplot())
            axes.tick_params(colors=ink, labelsize=8)
            self.native.draw()

    def _on_click(self, event: Any) -> None:
        if self._frame_places is not None and event.inaxes is self.figure.axes[0]:
            with show_errors():
                self._go_to(int(np.abs(np.asarray(self._frame_places) - event.xdata).argmin()))


def _draw_keogram(measurement: Measurement, axes: Any) -> Any:
    """Returns each frame's x. The keogram's columns are in the order of their times."""
    assert measurement.keogram is not None
    x, times = plots.plot_keogram(axes, measurement.keogram), measurement.times
    return x[np.argsort(np.argsort(np.array(times), kind="stable"))] if times else x
