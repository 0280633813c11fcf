"""The dock that shows a measurement: its table, and a plot beside it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, Container
from napari.layers import Image, Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QPlainTextEdit, QSizePolicy, QSplitter, QTableView

from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.analysis.measure.table import summarize_frames
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.keograms import save_keogram
from napari_fisheye.pipeline.table_files import save_table
from napari_fisheye.plugin.compare.input_layers import InputLayers
from napari_fisheye.plugin.compare.jobs import Measurement
from napari_fisheye.plugin.compare.plot import Plot
from napari_fisheye.plugin.compare.table import TableModel, choose_columns
from napari_fisheye.plugin.layers import viewport
from napari_fisheye.plugin.layers.info import get_leading_shape
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt import dialogs, messages
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import ALARM, button, fade, row, set_enabled, text_label

NAME = "Fisheye measurements"

Redo = Callable[[Sequence[Layer]], object]

_ROW_HEIGHT, _DOCK_HEIGHT, _SCROLL_BAR_ROOM, _DOUBTS_HEIGHT = 18, 250, 30, 58
_OUTDATED = "Out of date: the camera, the corrections or the mask changed after this was measured."
_MOST_FRAMES_FOLLOWED = 30  # a longer series is measured again only when the user asks


class ResultsDock(Container):
    def __init__(self, scene: Scene) -> None:
        self._title = text_label("title")
        self._save = button("save", "Save…", "Write it, with how it was made", self._ask_save)
        self._update = button("update", "Update", "Measure it again", self._measure_again)
        self._per_frame = CheckBox(
            name="per_frame", label="One row for each photograph",
            tooltip="Show and save only the totals of each photograph or frame",
        )  # fmt: skip
        self._per_frame.changed.connect(guard_slot(self._show_rows))
        self._save.max_width = self._update.max_width = 70
        # The title stands above the plot alone, so that the table has most of the dock's height.
        right = Container(widgets=[row(self._title, self._update, self._save)], labels=False)
        self._cell_doubt = text_label("cell_doubt", ALARM)
        left: Any = Container(widgets=[self._per_frame, self._cell_doubt], labels=False)
        super().__init__(widgets=[left, right], labels=False)
        self._scene, self._left = scene, left
        self._measurement: Measurement | None = None
        self._redo: Redo | None = None
        self._is_superseded = False
        self._inputs: InputLayers | None = None
        table: Any = QTableView()
        self.table = table
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        self.table.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.table.setToolTip("Angles are in degrees, and solid angles in steradians")
        self.doubts: Any = QPlainTextEdit()
        self.doubts.setReadOnly(True)
        self.doubts.setFixedHeight(_DOUBTS_HEIGHT)
        self.doubts.setStyleSheet(ALARM)
        self.plot = Plot(scene.viewer, self._go_to)
        left.native.layout().addWidget(self.table, 1)
        right.native.layout().addWidget(self.plot.native, 1)
        left.margins, right.margins = (0, 0, 0, 0), (4, 0, 0, 0)
        self._split = QSplitter()
        for part in (left.native, right.native):
            self._split.addWidget(part)
        self._split.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        self.native.layout().addWidget(self._split, 1)
        self.native.layout().addWidget(self.doubts)
        self.margins = 4, 2, 4, 2

    @property
    def frame(self) -> pd.DataFrame | None:
        """The rows that are shown, with all their columns."""
        if (found := self._measurement) is None or found.rows is None or found.frames is None:
            return None
        return summarize_frames(found.rows, found.frames) if self._is_summary else found.rows

    @property
    def is_busy(self) -> bool:
        return bool(self._inputs and self._inputs.is_busy)

    @property
    def is_outdated(self) -> bool:
        return self._is_superseded or bool(self._inputs and self._inputs.have_changed)

    @property
    def _has_totals(self) -> bool:
        rows = self._measurement.rows if self._measurement else None
        return rows is not None and "threshold" in rows

    @property
    def _is_summary(self) -> bool:
        return self._per_frame.value and self._has_totals

    @property
    def _is_survey(self) -> bool:
        rows = self._measurement.rows if self._measurement else None
        return rows is not None and self._has_totals and rows["file"].nunique() > 1

    def show_measurement(self, inputs: InputLayers, redo: Redo, measurement: Measurement) -> None:
        was_survey = self._is_survey
        self._measurement, self._redo, self._is_superseded = measurement, redo, False
        self._left.visible = measurement.rows is not None
        self._per_frame.visible = self._has_totals
        if self._is_survey != was_survey:
            with self._per_frame.changed.blocked():
                self._per_frame.value = self._is_survey
        self.doubts.setPlainText("\n".join(map(messages.as_sentence, measurement.doubts)))
        self.doubts.setVisible(bool(measurement.doubts))
        if self._inputs:
            self._inputs.stop()
            self.native.destroyed.disconnect(self._inputs.stop)
        self._inputs = inputs
        self.native.destroyed.connect(inputs.stop)
        inputs.follow(self._show_state, self._follow)
        self._show_rows()

    def supersede(self) -> None:
        """A setting of the widget has changed, so other numbers are asked for now."""
        self._is_superseded = True
        self._show_state(True)

    def save(self, path: Path | str) -> None:
        assert self._measurement is not None
        if self.is_outdated:
            raise ValueError(f"{_OUTDATED} Measure it again before you save it.")
        with attribute_errors_to(path):
            InputFiles(self._measurement.paths).protect_from(path)
        if (rows := self.frame) is None:
            assert self._measurement.keogram is not None
            for note in save_keogram(Path(path), self._measurement.keogram):
                messages.warn(f"{Path(path).name}: {note}")
        else:
            save_table(path, rows)
        messages.inform(f"Saved {Path(path).name}")

    def _count_frames(self) -> int:
        found = self._measurement
        if found is None or found.frames is None:
            return found.keogram.stack.frame[1] if found and found.keogram else 0
        return int(found.frames.max(initial=0)) + 1

    def _show_rows(self) -> None:
        assert self._measurement is not None
        self._cell_doubt.value = "" if self._is_summary else self._measurement.cell_doubt
        self._cell_doubt.visible = bool(self._cell_doubt.value)
        self.plot.show(self._measurement, self._is_summary)
        if (rows := self.frame) is None:
            return
        self._model = TableModel(choose_columns(rows), self._measurement.answer)
        self.table.setModel(self._model)
        self.table.resizeColumnsToContents()
        whole = self._split.width()
        wanted = min(self.table.horizontalHeader().length() + _SCROLL_BAR_ROOM, whole // 2)
        self._split.setSizes([wanted, whole - wanted])

    def _show_state(self, is_outdated: bool) -> None:
        assert self._measurement is not None
        is_outdated = is_outdated or self._is_superseded
        self._title.value = _OUTDATED if is_outdated else self._measurement.title
        self._update.visible = is_outdated and not self._is_superseded
        for part in (self._save, self._left):
            set_enabled(part, not is_outdated)
        fade(self.plot.native, is_outdated)

    def _follow(self) -> None:
        is_quick = self._count_frames() <= _MOST_FRAMES_FOLLOWED
        if is_quick and not self._is_superseded and self.native.isVisible():
            self._measure_again()

    def _measure_again(self) -> None:
        if not (self._redo and self._inputs and self._inputs.layers):
            raise ValueError("A layer that this was measured on has been deleted.")
        self._redo(self._inputs.layers)

    def _ask_save(self) -> None:
        name, kinds = "measurements.csv", {"CSV": (".csv",)}
        if self.frame is None:
            name, kinds = "keogram.tif", {"TIFF": (".tif",), "FITS": (".fits",), "PNG": (".png",)}
        paths = self._measurement.paths if self._measurement else ()
        start = paths[0].with_name(name) if paths else Path(name)
        if path := dialogs.ask_to_save(self, "Save the measurement", start, kinds):
            self.save(path)

    def _go_to(self, frame: int) -> None:
        """Frames are counted through all the images that were measured."""
        layers, viewer = self._inputs.layers if self._inputs else [], self._scene.viewer
        for image in (layer for layer in layers if isinstance(layer, Image)):
            if frame < (count := int(np.prod(get_leading_shape(image)))):
                viewport.go_to_frame(viewer, image, frame)
                return
            frame -= count


def find(scene: Scene) -> ResultsDock | None:
    return scene.viewer.window.dock_widgets.get(NAME)


def show(scene: Scene, inputs: InputLayers, redo: Redo, measurement: Measurement) -> None:
    """Show a measurement in the viewer's one dock for them."""
    if (results := find(scene)) is None:
        results = ResultsDock(scene)
        dock = scene.viewer.window.add_dock_widget(results, name=NAME, area="bottom")
        # On a small screen, there is no room below napari's layer controls.
        main = dock.parentWidget()
        main.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        main.resizeDocks([dock], [_DOCK_HEIGHT], Qt.Orientation.Vertical)
        QApplication.processEvents()  # so that the canvas has its new size
        for image in inputs.layers[:1]:
            scene.bring_into_view(image)
    results.show_measurement(inputs, redo, measurement)
    results.native.parentWidget().show()
