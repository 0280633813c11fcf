"""Keys that the converter takes for as long as it is open."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from app_model.types import KeyCode, KeyMod

from napari_fisheye.plugin.layers.info import get_info
from napari_fisheye.plugin.qt.messages import show_errors

_UNDO, _REDO = KeyMod.CtrlCmd | KeyCode.KeyZ, KeyMod.CtrlCmd | KeyMod.Shift | KeyCode.KeyZ


class UndoKeys:
    """They are the viewer's keys, so a text field and the active layer get them first."""

    def __init__(self, viewer: Any, undo: Callable[[], object], redo: Callable[[], object]) -> None:
        self._viewer, self._actions = viewer, [partial(_press, undo), partial(_press, redo)]
        for key, action in zip((_UNDO, _REDO), self._actions, strict=True):
            with suppress(ValueError):  # somebody else has the key, and keeps it
                viewer.bind_key(key, action)

    def close(self) -> None:
        for key in [key for key, action in self._viewer.keymap.items() if action in self._actions]:
            del self._viewer.keymap[key]


def _press(action: Callable[[], object], viewer: Any) -> None:
    # Whoever draws a shape wants that undone, and not the camera.
    active = viewer.layers.selection.active
    if active is None or active.mode == "pan_zoom" or get_info(active).is_overlay:
        with show_errors():
            action()
