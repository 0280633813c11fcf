"""The plugin in other people's napari: on either binding of Qt, and beside other readers."""

import ast
import gc
import inspect
from pathlib import Path

import pytest
import tifffile
from magicgui.widgets import PushButton
from napari._qt._qplugins import _qnpe2
from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog, prepare_remaining_readers
from napari.components import ViewerModel
from napari.qt import QtViewer, Window

from napari_fisheye import Camera, plugin
from napari_fisheye.plugin.names import PLUGIN
from napari_fisheye.plugin.qt import callers
from napari_fisheye.plugin.qt.parts import set_enabled
from napari_fisheye.plugin.reader import get_reader


def test_a_control_is_faded_and_comes_back_after_a_collection(display, qtbot):
    button = PushButton(text="Calibrate")
    qtbot.addWidget(button.native)
    looks = []
    for enabled in (True, False, True):
        set_enabled(button, enabled)
        gc.collect()
        assert button.native.isEnabled() == enabled
        effect = button.native.graphicsEffect()
        looks.append(effect.opacity() if effect and effect.isEnabled() else 1)
    assert looks[0] == looks[2] == 1 > looks[1]


def test_naparis_own_reader_is_ticked(viewer, qtbot):
    for name in ("cells.tif", "cells.png", "cells.npy", "cells.jpg"):
        readers = prepare_remaining_readers([name])
        qtbot.addWidget(dialog := QtReaderDialog(name, readers=readers))
        assert PLUGIN in readers
        assert dialog.reader_btn_group.checkedButton().text() == readers["napari"]


@pytest.mark.parametrize("start", ["http://", "HTTPS://", "s3://", "zip+https://"])
def test_a_web_address_is_declined(start):
    address = f"{start}example.invalid/sky.jpg"
    assert get_reader(address) is get_reader(["sky.jpg", address]) is None
    assert get_reader("sky.jpg") is get_reader("C://photos/sky.jpg") is not None


def test_napari_still_has_each_function_that_we_look_for():
    homes = {
        "QtViewer._qt_open": QtViewer,
        "ViewerModel.open": ViewerModel,
        "Window.close": Window,
        "_toggle_or_get_widget": _qnpe2,
    }
    calls = [
        [ast.literal_eval(argument) for argument in node.args]
        for path in Path(plugin.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).endswith(("is_called_from", "find_argument"))
    ]
    assert {name for name, *_ in calls} == set(homes)
    for name, *arguments in calls:
        function = inspect.unwrap(getattr(homes[name], name.rpartition(".")[2]))
        assert function.__code__.co_qualname == name
        assert function.__module__.startswith("napari.")
        assert set(arguments) <= set(inspect.signature(function).parameters)


def test_a_file_still_opens_if_napari_has_renamed_them(user, disc, tmp_path, monkeypatch):
    monkeypatch.setattr(callers, "_frame_of", lambda _: None)
    tifffile.imwrite(path := tmp_path / "sky.tif", disc)
    user.viewer.window._qt_viewer._qt_open([str(path)], stack=False, plugin=PLUGIN)
    assert [layer.name for layer in user.viewer.layers] == ["sky", "sky panorama"]


def test_the_night_sky_is_where_a_released_manual_imports_it():
    from napari_fisheye.plugin.night_sky import night_sky

    camera = Camera.from_circle((40, 40), yaw=180, pitch=90)
    assert night_sky(camera, "2024-08-05T22:30", (47.0, 11.0)).shape == (40, 40, 3)
