"""A script that uses the widgets ends as any other does. Only a process of its own shows that."""

import subprocess
import sys

import pytest

from napari_fisheye.plugin.names import COMPARE, CONVERTER, PLUGIN

SCRIPT = """
import napari, numpy as np
viewer = napari.Viewer()
viewer.add_image(np.ones((64, 64)))
widgets = [viewer.window.add_plugin_dock_widget({plugin!r}, name)[1] for name in {names!r}]
{last_step}
"""
QUIT_WITH_UNSAVED_WORK = """
from qtpy import QtCore, QtWidgets
widgets[0].controls["fov"].value = 170
QtCore.QTimer.singleShot(500, QtWidgets.QApplication.quit)
napari.run()
"""


@pytest.mark.parametrize(
    ("names", "last_step"),
    [
        ([CONVERTER], ""),
        ([COMPARE], ""),
        ([CONVERTER, COMPARE], "widgets[0].convert()"),
        ([CONVERTER, COMPARE], "viewer.close()"),
        ([CONVERTER], QUIT_WITH_UNSAVED_WORK),
    ],
)
def test_a_script_that_docks_a_widget_ends_cleanly(display, names, last_step):
    code = SCRIPT.format(plugin=PLUGIN, names=names, last_step=last_step)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
