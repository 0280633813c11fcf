"""A button whose text is broken into lines, so that it never widens the dock."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QSizePolicy

from napari_fisheye.plugin.qt.messages import guard_slot

_PADDING = 16


class WrappingButton(PushButton):
    def __init__(self, name: str, tooltip: str, action: Callable[[], object]) -> None:
        super().__init__(name=name, tooltip=tooltip)
        self.clicked.connect(guard_slot(action))
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.native.installEventFilter(_Wrapper(self.native))

    def show_text(self, text: str) -> None:
        self.native.setProperty("sentence", text)
        _wrap(self.native)


class _Wrapper(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.FontChange):
            _wrap(watched)
        return False


def _wrap(button: Any) -> None:
    metrics, room = button.fontMetrics(), button.width() - _PADDING
    lines: list[str] = []
    for word in (button.property("sentence") or "").split():
        if lines and metrics.horizontalAdvance(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(metrics.elidedText(word, Qt.TextElideMode.ElideMiddle, room))
    button.setText("\n".join(lines).replace("&", "&&"))  # one alone would mark a shortcut
