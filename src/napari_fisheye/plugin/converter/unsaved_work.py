"""Asking before the user's work is lost with the window, or with a source."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Layer, Points, Shapes
from qtpy.QtCore import QEvent, QObject

from napari_fisheye.plugin.converter import evidence_layers
from napari_fisheye.plugin.converter.calibration import ask_to_save_camera
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.converter.workspace import Workspace
from napari_fisheye.plugin.layers.info import get_pixels
from napari_fisheye.plugin.qt import dialogs, messages
from napari_fisheye.plugin.qt.background import make_debounce_timer
from napari_fisheye.plugin.qt.callers import is_called_from

_MOST_NAMED = 4


class UnsavedWork(QObject):
    """It belongs to the window, and so keeps watch after the dock has been closed."""

    _is_attended = False
    """Somebody has used the mouse or the keys here, so a question will get an answer."""
    _is_discarded = False

    def __init__(self, window: Any, workspace: Workspace) -> None:
        super().__init__(window)
        self._workspace = workspace
        self._removed: list[Session] = []
        # napari cannot be kept from removing a layer, so that question comes afterwards.
        self._soon = make_debounce_timer(self._ask_about_removed, 0)
        QObject.setParent(self._soon, self)
        workspace.removed.connect(self._on_removed)
        window.installEventFilter(self)
        self._watch_input(window)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if watched.isWindowType():
            self._is_attended |= kind in (QEvent.Type.MouseButtonPress, QEvent.Type.KeyPress)
        elif kind == QEvent.Type.Show:
            self._watch_input(watched)
        elif kind == QEvent.Type.Close:
            with messages.show_errors():
                if not self._may_close(watched, event.spontaneous()):
                    event.ignore()
                    return True
        # napari may ask too, so nothing is discarded until the window has really gone.
        elif kind == QEvent.Type.Hide and self._is_discarded and not event.spontaneous():
            self._workspace.exporter.worker.cancel()
        return False

    def _watch_input(self, window: Any) -> None:
        """Real clicks and keys pass through the window's handle. A script's calls do not."""
        if handle := window.windowHandle():
            handle.installEventFilter(self)

    def _may_close(self, window: Any, is_from_desktop: bool) -> bool:
        is_by_hand = is_from_desktop or (self._is_attended and not is_called_from("Window.close"))
        losses = "\n\n".join(_list_losses(self._workspace)) if is_by_hand else ""
        self._is_discarded = bool(losses) and dialogs.confirm(window, losses, "Discard", "Cancel")
        return self._is_discarded or not losses

    def _on_removed(self, session: Session) -> None:
        if not (session.is_saved or session.is_outdated) and self._is_attended:
            self._removed.append(session)
            self._soon.start()

    def _ask_about_removed(self) -> None:
        window: Any = self.parent()
        layers = self._workspace.scene.viewer.layers
        self._removed = [session for session in self._removed if session.source not in layers]
        if self._removed and window.isVisible():
            names = _name([session.source for session in self._removed])
            question = f"The camera of {names} is not saved, and its layer was removed."
            dialogs.offer(window, question, "Save the camera…", "Discard", self._on_answer)

    def _on_answer(self, is_wanted: bool) -> None:
        """Each camera gets a file dialog. If one is cancelled or fails, the question comes back."""
        self._removed = self._removed if is_wanted else []
        with messages.show_errors():
            while self._removed and ask_to_save_camera(self.parent(), self._removed[0]):
                self._removed.pop(0)
        self._soon.start()


def _list_losses(workspace: Workspace) -> Iterator[str]:
    if workspace.exporter.worker.status:
        yield f"The export of {workspace.exporter.names} is not finished."
    sessions = workspace.sessions.values()
    if changed := [x.source for x in sessions if not (x.is_saved or x.is_outdated)]:
        yield f"The camera of {_name(changed)} is not saved. Save… is under Calibration."
    # napari does not tell when it has saved a layer.
    if drawn := [x for x in workspace.scene.viewer.layers if _is_drawn_in(x, workspace)]:
        yield f"What is drawn in {_name(drawn)} will be lost, unless you have saved it."


def _is_drawn_in(layer: Layer, workspace: Workspace) -> bool:
    if isinstance(layer, Shapes):
        return any(list(evidence_layers.read_traces(layer, x)) for x in workspace.sessions)
    if isinstance(layer, Points):
        return layer.name.startswith(evidence_layers.KNOWN_POINTS) and len(layer.data) > 0
    return layer in workspace.masks and bool(np.any(get_pixels(layer)))


def _name(layers: list[Layer]) -> str:
    names, rest = ", ".join(x.name for x in layers[:_MOST_NAMED]), len(layers) - _MOST_NAMED
    return f"{names} and {rest} more" if rest > 0 else names
