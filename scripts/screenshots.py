"""The viewer at work on the example files, for scripts/pictures.py."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye.plugin import app
from napari_fisheye.plugin.layers.scene import get_scene
from napari_fisheye.plugin.names import COMPARE, PLUGIN


class Window:
    def __init__(self, theme: str = "dark") -> None:
        self.viewer = app.open_viewer([])
        self.viewer.theme = theme
        self.viewer.layers.clear()
        self.viewer.window.resize(1366, 740)
        self.widgets = list(self.viewer.window.dock_widgets.values())
        self.converter = self.widgets[0]
        self.settle()

    def compare(self) -> Any:
        window = self.viewer.window
        self.widgets.append(window.add_plugin_dock_widget(PLUGIN, COMPARE)[1])
        self.settle()
        return self.widgets[-1]

    def open(self, *paths: Path) -> None:
        self.viewer.open(list(paths), stack=len(paths) > 1, plugin=PLUGIN)
        self.settle()

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            self.converter.controls[name].value = value
        self.settle()

    def confirm(self, name: str) -> None:
        """Press Enter in a control's box, which states its value."""
        from qtpy.QtWidgets import QLineEdit

        self.converter.controls[name].native.findChild(QLineEdit).returnPressed.emit()
        self.settle()

    def press(self, widget: Any, *names: str) -> None:
        for name in names:
            find(widget, name).native.click()
            self.settle()

    def settle(self) -> None:
        from qtpy.QtCore import QEvent
        from qtpy.QtWidgets import QApplication

        until = time.monotonic() + 0.6
        while time.monotonic() < until or any(widget.is_busy for widget in self.widgets):
            QApplication.processEvents()
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            time.sleep(0.005)

    def take_and_close(self, layer: Any = 0) -> np.ndarray:
        from qtpy.QtWidgets import QApplication

        self.settle()
        get_scene(self.viewer).bring_into_view(self.viewer.layers[layer])
        self.settle()
        for widget in QApplication.allWidgets():
            if type(widget).__name__ == "NapariQtNotification":
                widget.hide()
        shot = self.viewer.screenshot(canvas_only=False, flash=False)
        self.viewer.close()
        return shot


def find(container: Any, name: str) -> Any:
    for widget in container:
        found = widget if widget.name == name else hasattr(widget, "margins") and find(widget, name)
        if found not in (None, False):
            return found
    return None


def take_viewer() -> np.ndarray:
    window = Window()
    window.open(Path("photo.jpg"))
    window.press(window.converter, "calibrate", "level")
    return window.take_and_close()


def take_all_sky() -> np.ndarray:
    window = Window()
    window.open(*sorted(Path("night").iterdir()))
    window.press(window.converter, "calibrate")
    window.viewer.layers[0].colormap = "viridis"
    compare = window.compare()
    find(compare, "graticule").value = False
    window.press(compare, "measure_header", "keogram")
    return window.take_and_close()


def take_canopy() -> np.ndarray:
    window = Window("light")
    window.open(Path("canopy.png"))
    window.set(mount="up", projection="equisolid")
    window.confirm("fov")
    compare = window.compare()
    for name, value in {"rings": 5, "zenith_limit": 75}.items():
        find(compare, name).value = value
    window.press(compare, "measure_header", "cover")
    return window.take_and_close()


def take_compare() -> np.ndarray:
    window = Window()
    for name in "canopy.png", "autumn.png":
        window.open(Path(name))
        window.set(mount="up", projection="equisolid")
        window.confirm("fov")
    compare = window.compare()
    find(compare, "pair_mode").value = "difference"
    window.press(compare, "two_pictures_header", "align")
    return window.take_and_close("B less A")


def take_robot() -> np.ndarray:
    window = Window()
    window.open(Path("robot.png"))
    window.converter.calibration.load(Path("camchain.yaml"))
    window.settle()
    window.set(fov=190, pitch=-15)
    find(window.converter, "kind").value = "rectilinear view"
    window.press(window.converter, "other_views_header", "make")
    return window.take_and_close()
