"""The plugin in other people's napari: on either binding of Qt, and beside other readers."""

import gc

from magicgui.widgets import PushButton

from napari_fisheye.plugin.qt.parts import set_enabled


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
