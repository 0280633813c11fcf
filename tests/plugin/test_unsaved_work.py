"""Closing and removing lose no work without a question, and a script is never asked."""

import threading

import numpy as np
import pytest
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from napari_fisheye import load_camera
from napari_fisheye.plugin.names import CONVERTER, PLUGIN
from napari_fisheye.plugin.qt import dialogs
from tests.plugin.driving import control
from tests.plugin.test_converter import gated

pytestmark = pytest.mark.slow


def by_hand(action):
    """A real key reaches the window's handle first, which tells that a person is there."""
    for window in QApplication.topLevelWindows():
        key = QKeyEvent(QEvent.Type.KeyPress, Qt.Key.Key_F24, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(window, key)
    action()


@pytest.fixture
def window(viewer):
    window = viewer.window._qt_window
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)  # the fixture closes it too
    return window


@pytest.fixture
def questions(monkeypatch):
    """What was asked. The answer is Cancel."""
    asked = []
    monkeypatch.setattr(dialogs, "confirm", lambda _, text, *buttons: asked.append(text))
    return asked


def test_cancel_keeps_the_camera_the_traces_and_the_mask(user, converter, disc, window, questions):
    source, _ = user.converted(converter, disc, name="a")
    user.set(converter, fov=170)
    user.press(converter, "trace")
    user.viewer.layers.selection.active.add_paths([[(40, 100), (45, 130), (40, 160)]])
    user.press(converter, "trace_upright")  # it stays empty
    user.press(converter, "paint")
    user.click(source, (95, 130))
    by_hand(window.close)
    (question,) = questions
    assert "The camera of a is not saved" in question
    assert "drawn in Straight edges, a mask will" in question
    assert window.isVisible()
    user.press(converter, "undo")
    assert source.metadata["camera"].fov == 180


@pytest.mark.parametrize("way", ["untouched", "undone", "saved", "loaded"])
def test_a_camera_that_can_be_had_again_brings_no_question(
    user, converter, disc, window, questions, tmp_path, way
):
    source, _ = user.converted(converter, disc)
    if way != "untouched":
        user.set(converter, fov=170)
    if way == "undone":
        user.press(converter, "undo")
    elif way == "saved":
        converter.calibration.save(tmp_path / "a.json")
    elif way == "loaded":
        source.metadata["camera"].limited(100).save(tmp_path / "a.json")
        user.drop(converter, tmp_path / "a.json")
    by_hand(window.close)
    assert (questions, window.isVisible()) == ([], False)


def test_a_channel_does_not_pass_its_images_camera_as_saved(
    user, converter, disc, window, questions
):
    layers = user.viewer.add_image(np.stack([disc, disc]), channel_axis=0, name=["a", "b"])
    user.wait()
    user.press(converter, "convert")
    user.set(converter, fov=170)
    for layer in (*layers, *layers):
        user.set(converter, source=layer)
    by_hand(window.close)
    assert len(questions) == 1


@pytest.mark.parametrize("way", ["viewer", "window", "qt"])
def test_a_script_is_not_asked(user, converter, disc, window, questions, way):
    user.converted(converter, disc)
    user.set(converter, fov=170)
    if way == "qt":
        window.close()
    else:
        by_hand(user.viewer.close if way == "viewer" else user.viewer.window.close)
    user.qtbot.wait(50)
    assert (questions, window.findChildren(QMessageBox), window.isVisible()) == ([], [], False)


def test_the_dock_is_closed_and_opened_with_nothing_lost(user, converter, disc, window, questions):
    source, panorama = user.converted(converter, disc)
    user.set(converter, fov=170)
    user.press(converter, "paint")
    mask = user.viewer.layers.selection.active
    by_hand(converter.native.parentWidget().destroyOnClose)
    assert questions == []
    mask.paint((95, 130), 1)
    by_hand(window.close)
    assert (len(questions), window.isVisible()) == (1, True)
    user.widgets.clear()
    converter = user.open_widget(PLUGIN, CONVERTER)
    assert [control(converter, name).value for name in ("source", "mask_layer")] == [source, mask]
    assert np.isnan(panorama.data[len(panorama.data) // 2, len(panorama.data)])
    user.press(converter, "undo")
    assert source.metadata["camera"].fov == 180


@pytest.mark.parametrize("ending", ["dock", "cancel", "discard", "napari refuses"])
def test_an_export_ends_only_with_the_window(
    user, converter, disc, window, tmp_path, monkeypatch, ending
):
    gate, asked = threading.Event(), []
    gate.set()
    user.converted(converter, gated(disc, 6, gate, 3), contrast_limits=(0, 5000))
    gate.clear()
    monkeypatch.setattr(dialogs, "confirm", lambda *x: asked.append(x[1]) or ending != "cancel")
    converter.export(tmp_path / "all.tif")
    user.qtbot.waitUntil(lambda: any(tmp_path.iterdir()))
    with monkeypatch.context() as patch:
        if ending == "napari refuses":
            patch.setattr(window, "closeEvent", lambda event: event.ignore())
        by_hand(
            converter.native.parentWidget().destroyOnClose if ending == "dock" else window.close
        )
    assert asked == ["The export of all.tif is not finished."] * (ending != "dock")
    assert window.isVisible() == (ending != "discard")
    gate.set()
    left = [] if ending == "discard" else ["all.tif"]
    user.qtbot.waitUntil(lambda: [path.name for path in tmp_path.iterdir()] == left, timeout=60_000)
    user.wait()


def test_a_removed_source_offers_to_save_its_camera(
    user, converter, disc, window, tmp_path, monkeypatch
):
    def answer(text):
        (box,) = [box for box in window.findChildren(QMessageBox) if box.isVisible()]
        next(button for button in box.buttons() if button.text().startswith(text)).click()
        user.wait()

    user.converted(converter, disc, name="untouched")
    user.converted(converter, disc, name="a")
    user.set(converter, fov=170)
    by_hand(user.viewer.layers.clear)
    user.wait()
    for name in ("", str(tmp_path / "a.json")):  # the first file dialog is cancelled
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, name=name: (name, ""))
        answer("Save")
    assert load_camera(tmp_path / "a.json").fov == 170
    assert not any(box.isVisible() for box in window.findChildren(QMessageBox))
