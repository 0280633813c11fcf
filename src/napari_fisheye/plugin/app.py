"""The viewer that `napari-fisheye view` opens."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_fisheye._utils.extras import require
from napari_fisheye.pipeline.report import Report
from napari_fisheye.plugin.names import PLUGIN

_ROOMY_WINDOW = 1366, 740


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def run(files: Sequence[Path]) -> None:
    if not has_display():
        raise ValueError("there is no display for the viewer; convert needs none")
    require("qtpy.QtWidgets", "all", "the viewer", "Qt")
    import napari

    open_viewer(files)
    napari.run()


def open_viewer(files: Sequence[Path]) -> Any:
    """A viewer with the converter, which is at work on each file and folder."""
    import napari

    from napari_fisheye.io.files import open_lazily
    from napari_fisheye.io.formats import get_suffix
    from napari_fisheye.pipeline.inputs import find_shots_in
    from napari_fisheye.plugin.layers.scene import get_scene
    from napari_fisheye.plugin.reader import is_folder, make_openable, show_converter

    others = [path for path in files if is_folder(path) or not get_suffix(path)]
    for path in files:
        open_lazily(
            find_shots_in(path, Report())[0][0]
        )  # a bad file is refused before a window appears
    viewer = napari.Viewer()
    converter = show_converter(scene := get_scene(viewer))
    _make_room(viewer.window)
    with scene.treat_as_user_opened():
        sources = [
            viewer.open(make_openable(x), plugin=PLUGIN)[0] for x in files if x not in others
        ]
    if not files:
        sources = viewer.open_sample(PLUGIN, "courtyard")
    if sources:
        viewer.layers.selection.active = sources[0]
        scene.bring_into_view(sources[0])
    for path in others:
        converter.open_path(path)
    return viewer


def _make_room(window: Any) -> None:
    """napari's first window is too small for two images and a widget."""
    from qtpy.QtWidgets import QApplication

    screen: Any = QApplication.primaryScreen()
    available = screen.availableSize().width(), screen.availableSize().height()
    wanted = map(min, _ROOMY_WINDOW, available)
    window.resize(*map(max, window.geometry()[2:], wanted))
    QApplication.processEvents()  # so that the canvas has its size before results are placed
