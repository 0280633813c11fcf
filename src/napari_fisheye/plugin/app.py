"""The viewer that `napari-fisheye view` opens."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_fisheye.extras import require

PLUGIN = "napari-fisheye"
CONVERTER, COMPARE = "Fisheye to panorama", "Compare and measure"

_ROW_GAP = 0.04


def run(files: Sequence[Path]) -> None:
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise ValueError("there is no display for the viewer; convert needs none")
    require("qtpy.QtWidgets", "all", "the viewer")
    import napari

    opened(files)
    napari.run()


def opened(files: Sequence[Path]) -> Any:
    """A viewer with the converter, and with each file in a row of its own."""
    import napari

    from napari_fisheye.io.files import open_lazily
    from napari_fisheye.plugin import reader
    from napari_fisheye.plugin.scene import box_of, scene_of

    for path in files:
        open_lazily(path)  # a bad file is refused before a window appears
    viewer = napari.Viewer()
    viewer.window.add_plugin_dock_widget(PLUGIN, CONVERTER)
    scene, first = scene_of(viewer), None
    for path in files:
        bottom = max((box_of(sheet)[1, 0] for sheet in scene.sheets()), default=None)
        source, *_ = viewer.open(reader.openable(path), plugin=PLUGIN)
        if bottom is not None:
            source.translate = (*source.translate[:-2], round(bottom * (1 + _ROW_GAP)), 0)
        first = first or source
    first = first or viewer.open_sample(PLUGIN, "courtyard")[0]
    viewer.layers.selection.active = first
    viewer.fit_to_view()
    return viewer
