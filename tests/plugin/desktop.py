"""A small screen of its own with napari on it, worked from outside by the mouse and the keys.

Run as a program, this is that napari. It only reports what is on the screen, and where.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

SCREEN = 1366, 768
PATIENCE = 90
READER = "napari-fisheye"


class Desktop:
    def __init__(self, report, environment, process):
        self._report, self._environment, self.process = report, environment, process

    @property
    def state(self):
        assert self.process.poll() is None, self.process.communicate()
        return json.loads(self._report.read_text()) if self._report.exists() else {"places": {}}

    def wait_for(self, condition):
        end = time.monotonic() + PATIENCE
        while not (answer := condition(self.state)):
            assert time.monotonic() < end, self.state
            time.sleep(0.1)
        return answer

    def place_of(self, text):
        """Where a button, a tab or a menu entry is, once it has stopped moving."""

        def find(state):
            return next((at for name, at in state["places"].items() if name.startswith(text)), None)

        while (place := self.wait_for(find)) != self._after_a_moment(find):
            pass
        return place

    def click(self, *texts):
        for text in texts:
            self.xdotool("mousemove", *self.place_of(text), "click", 1)

    def fill(self, name, value):
        """Type into the field with this name, or pick the entry of a list that starts so."""
        self.click(f"field {name};")
        self.xdotool("key", "ctrl+a")
        self.xdotool("type", "--delay", 40, value)
        self.xdotool("key", "Return")

    def choose(self, *entries):
        """Go down a menu. napari closes it whenever a layer arrives, so first let all work end."""
        while self.state.get("busy", True) or self._after_a_moment(lambda state: state["busy"]):
            self.wait_for(lambda state: not state.get("busy", True))
        self.click(*entries)

    def answer_file_dialog(self, path):
        self.wait_for(lambda state: state["typing_in"] == "fileNameEdit")
        self.xdotool("type", "--delay", 20, path)
        self.wait_for(lambda state: state["typed"] == str(path))
        # The first Return may only close the list of suggested names.
        while self._after_a_moment(lambda state: state["typed"] == str(path)):
            self.xdotool("key", "Return")
        # On a busy machine, one Return too many presses the button that opened the dialog.
        if self._after_a_moment(lambda state: state["typing_in"] == "fileNameEdit"):
            self.xdotool("key", "Escape")

    def open(self, path):
        """Where napari asks for a reader, ours gets ticked, and "OK" is left to be clicked."""
        self.choose("File", "Open File(s)")
        before = self.state["layers"]
        self.answer_file_dialog(path)
        self.wait_for(lambda state: READER in state["places"] or state["layers"] != before)
        if READER in self.state["places"]:
            self.click(READER)

    def xdotool(self, *words):
        subprocess.run(["xdotool", *map(str, words)], env=self._environment, check=True)

    def _after_a_moment(self, find):
        count = self.state["count"]
        self.wait_for(lambda state: state["count"] > count + 1)
        return find(self.state)


@contextmanager
def desktop(folder, theme):
    with ExitStack() as cleanup:

        def start(*command, **options):
            process = cleanup.enter_context(subprocess.Popen(command, text=True, **options))
            cleanup.callback(process.terminate)
            return process

        screen = "-screen", "0", "{}x{}x24".format(*SCREEN), "-nolisten", "tcp"
        quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        number = start("Xvfb", "-displayfd", "1", *screen, **quiet).stdout.readline().strip()
        environment = os.environ | {"DISPLAY": f":{number}", "QT_QPA_PLATFORM": "xcb"}
        environment["XDG_CONFIG_HOME"] = str(folder / "settings")
        start("openbox", env=environment, **quiet)
        report = folder / "screen.json"
        napari = start(
            sys.executable, __file__, report, theme, env=environment, stderr=subprocess.PIPE
        )
        yield Desktop(report, environment, napari)


def _places(application):
    from qtpy.QtWidgets import (
        QAbstractButton,
        QAbstractSpinBox,
        QComboBox,
        QMenu,
        QMenuBar,
        QRadioButton,
        QTabBar,
    )

    for widget in application.allWidgets():
        if not widget.isVisible() or widget.visibleRegion().isEmpty():
            continue
        parts = []
        if isinstance(widget, QAbstractButton) and widget.isEnabled():
            area = widget.visibleRegion().boundingRect()
            if isinstance(widget, QRadioButton):  # the room to the right of its text takes no click
                area.setWidth(area.height())
            parts = [(widget.text(), area)]
        elif isinstance(widget, QAbstractSpinBox | QComboBox):
            # A slider's number lies within the widget that has the name.
            owners = (getattr(x, "_magic_widget", None) for x in (widget, widget.parent()))
            names = [owner.name for owner in owners if owner is not None]
            parts = [(f"field {name};", widget.rect()) for name in names[:1]]
        elif isinstance(widget, QMenu | QMenuBar):
            parts = [(action.text(), widget.actionGeometry(action)) for action in widget.actions()]
        elif isinstance(widget, QTabBar):
            parts = [(f"tab {widget.tabText(n)}", widget.tabRect(n)) for n in range(widget.count())]
        for text, rectangle in parts:
            middle = widget.mapToGlobal(rectangle.center())
            yield text.replace("&", "").lstrip("▸▾ "), (middle.x(), middle.y())


def _with_cameras(viewer):
    return [layer for layer in viewer.layers if layer.metadata.get("camera")]


def _places_of_layers(viewer):
    from qtpy.QtCore import QPoint

    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
    middle = canvas.mapToGlobal(QPoint(canvas.width() // 2, canvas.height() // 2))
    for layer in _with_cameras(viewer):
        down, across = (layer.extent.world.mean(axis=0)[-2:] - camera.center[-2:]) * camera.zoom
        yield f"layer {layer.name}", (middle.x() + round(across), middle.y() + round(down))


def _run(report, theme):
    from itertools import count

    import napari
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication, QLabel, QLineEdit

    viewer, counter = napari.Viewer(), count()
    viewer.theme = theme
    window = viewer.window._qt_window
    window.showMaximized()

    def tell():
        application, docks = QApplication.instance(), viewer.window.dock_widgets
        labels = (label for label in window.findChildren(QLabel) if label.isVisible())
        fields = window.findChildren(QLineEdit, "fileNameEdit")
        state = {
            "count": next(counter),
            "places": dict(sorted([*_places(application), *_places_of_layers(viewer)])),
            "yaws": [getattr(x.metadata["camera"], "yaw", 0) for x in _with_cameras(viewer)],
            "typing_in": application.focusWidget() and application.focusWidget().objectName(),
            "typed": next((x.text() for x in fields if x.isVisible()), None),
            "layers": [layer.name for layer in viewer.layers],
            "docks": [type(widget).__name__ for widget in docks.values()],
            "texts": [label.text() for label in labels],
            "busy": any(getattr(widget, "is_busy", False) for widget in docks.values()),
            "needs": [window.minimumSizeHint().width(), window.minimumSizeHint().height()],
        }
        report.with_suffix(".new").write_text(json.dumps(state))
        report.with_suffix(".new").replace(report)

    timer = QTimer(timeout=tell)
    timer.start(150)
    napari.run()


if __name__ == "__main__":
    _run(Path(sys.argv[1]), sys.argv[2])
