"""Keys that the converter takes for as long as it is open."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari_fisheye.plugin.layers.info import get_info
from napari_fisheye.plugin.qt.messages import show_errors

_MODIFIER = "Meta" if sys.platform == "darwin" else "Control"


def bind_key(viewer: Any, key: str, action: Callable[[], object]) -> Callable[[], None]:
    """Bind Ctrl and a key, and return what frees it. A text field or a layer gets it first."""

    def press(viewer: Any) -> None:
        # Whoever draws a shape does not mean the camera.
        active = viewer.layers.selection.active
        if active is None or active.mode == "pan_zoom" or get_info(active).is_overlay:
            with show_errors():
                action()

    def unbind() -> None:
        viewer.keymap = {name: one for name, one in viewer.keymap.items() if one is not press}

    with suppress(ValueError):  # somebody else has the key, and keeps it
        viewer.bind_key(f"{_MODIFIER}-{key}", press)
    return unbind
