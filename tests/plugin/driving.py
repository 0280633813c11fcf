"""Working a real viewer as a user does."""

import warnings

import numpy as np
from magicgui.widgets import Container
from napari.utils.colormaps.standardize_color import transform_color
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent, QWheelEvent
from qtpy.QtWidgets import QApplication

from napari_fisheye.plugin.overlays.guides import LABELS, LINES

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
NO_KEYS = Qt.KeyboardModifier.NoModifier


def controls_of(container):
    for widget in container:
        yield from controls_of(widget) if isinstance(widget, Container) else [widget]


def control(widget, name):
    return next(part for part in controls_of(widget) if part.name == name)


def box(layer):
    """The low and high corner of an image's outer edges in the world."""
    lead = [0] * (layer.ndim - 2)
    height, width = layer.data.shape[layer.ndim - 2 : layer.ndim]
    corners = [(-0.5, -0.5), (height - 0.5, width - 0.5)]
    return np.array([layer.data_to_world([*lead, *corner])[-2:] for corner in corners])


def lines_in(viewer, color):
    """The starts and ends, in the world, of the guide lines of this colour."""
    if LINES not in viewer.layers:
        return np.empty((0, 2, 2))
    layer = viewer.layers[LINES]
    is_meant = np.isclose(layer.edge_color, transform_color(color)).all(axis=1)
    return layer.data[is_meant].cumsum(axis=1)


def labels_in(viewer, text):
    """Where in the world this guide label stands."""
    layer = viewer.layers[LABELS]
    return layer.data[layer.features["label"] == text]


def overlap(first, second):
    (low, high), (other_low, other_high) = box(first), box(second)
    return bool((low < other_high - 1e-6).all() and (other_low < high - 1e-6).all())


class Driver:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.widgets = viewer, qtbot, []
        self.canvas = viewer.window._qt_viewer.canvas.native

    def open_widget(self, plugin, name):
        _, widget = self.viewer.window.add_plugin_dock_widget(plugin, name)
        self.widgets.append(widget)
        self.wait()
        return widget

    def wait(self):
        self.qtbot.wait(20)
        self.qtbot.waitUntil(lambda: not any(w.is_busy for w in self.widgets), timeout=120_000)

    def press(self, widget, name):
        control(widget, name).native.click()
        self.wait()

    def set(self, widget, **values):
        for name, value in values.items():
            control(widget, name).value = value
        self.wait()

    def converted(self, converter, image, add=None, **keywords):
        """Add an image and convert it. Returns both layers."""
        source = (add or self.viewer.add_image)(image, **keywords)
        self.wait()
        self.set(converter, source=source)
        self.press(converter, "convert")
        return source, self.viewer.layers[f"{source.name} panorama"]

    def on_canvas(self, layer, pixel):
        """Where on the canvas a layer's pixel is drawn."""
        self.qtbot.wait(20)
        world = np.array(layer.data_to_world([*[0] * (layer.ndim - 2), *pixel])[-2:])
        camera, grid = self.viewer.scene.camera, self.viewer.canvas.grid
        shape = np.array(grid.actual_shape(self.viewer.layers))
        cell = grid.position(self.viewer.layers.index(layer), self.viewer.layers)
        middle = np.array([self.canvas.height(), self.canvas.width()]) * np.add(cell, 0.5) / shape
        y, x = middle + (world - camera.center[-2:]) * camera.zoom
        return QPointF(x, y)

    def hover(self, layer, pixel):
        self._send(QEvent.Type.MouseMove, self.on_canvas(layer, pixel), NONE, NONE)

    def drag(self, layer, start, end, on_the_way=lambda: None):
        start, end = self.on_canvas(layer, start), self.on_canvas(layer, end)
        self._send(QEvent.Type.MouseMove, start, NONE, NONE)
        self._send(QEvent.Type.MouseButtonPress, start, LEFT, LEFT)
        for share in () if start == end else (0.25, 0.5, 0.75, 1):
            self._send(QEvent.Type.MouseMove, start + (end - start) * share, NONE, LEFT)
            on_the_way()
        self._send(QEvent.Type.MouseButtonRelease, end, LEFT, NONE)
        self.wait()

    def scroll(self, layer, pixel, notches):
        place, turn = self.on_canvas(layer, pixel), QPoint(0, 120 * notches)
        self._send(QEvent.Type.MouseMove, place, NONE, NONE)
        phase, where = Qt.ScrollPhase.NoScrollPhase, self.canvas.mapToGlobal(place)
        event = QWheelEvent(place, where, QPoint(), turn, NONE, NO_KEYS, phase, False)
        QApplication.sendEvent(self.canvas, event)
        self.wait()

    def click(self, layer, pixel):
        self.drag(layer, pixel, pixel)

    def drop(self, widget, path):
        data, copy = QMimeData(), Qt.DropAction.CopyAction
        data.setUrls([QUrl.fromLocalFile(str(path))])
        # The newest Qt prefers a QPointF, which older ones do not take.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            entering = QDragEnterEvent(QPoint(5, 5), copy, data, LEFT, NO_KEYS)
        QApplication.sendEvent(widget.native, entering)
        QApplication.sendEvent(widget.native, QDropEvent(QPointF(5, 5), copy, data, LEFT, NO_KEYS))
        self.wait()

    def _send(self, kind, place, button, held):
        event = QMouseEvent(kind, place, self.canvas.mapToGlobal(place), button, held, NO_KEYS)
        QApplication.sendEvent(self.canvas, event)
        self.qtbot.wait(40)  # napari thins out moves that follow each other closely


def take(notices, severity):
    """The texts of one severity, which are thereby dealt with."""
    texts = [text for kind, text in notices if kind == severity]
    notices[:] = [notice for notice in notices if notice[0] != severity]
    return texts
