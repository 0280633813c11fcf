"""What both widgets have in common: one for a viewer, scrolling, a progress bar, a clean end."""

import atexit
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from magicgui.widgets import Container, ProgressBar, Widget
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow, QScrollArea

from napari_fisheye.plugin.layers.scene import get_scene
from napari_fisheye.plugin.qt.background import Worker, make_debounce_timer
from napari_fisheye.plugin.qt.callers import is_called_from
from napari_fisheye.plugin.qt.messages import as_sentence, error_shown, guard_slot, show_errors
from napari_fisheye.plugin.qt.parts import ALARM, add_scroll_area, button, row, text_label


class DockWidget(Container):
    """A viewer has one widget of each subclass. Asking for another gives the same one.

    A subclass makes its contents in `_build`, lists layers in `_follow_layers`, and undoes its own
    work in `_clean_up`.
    """

    # Qt may report the widget's end after the garbage collector has emptied this object.
    _is_closed = True

    def __new__(cls, napari_viewer: Viewer) -> Self:
        return get_scene(napari_viewer).widgets.get(cls) or super().__new__(cls)

    def __init__(self, napari_viewer: Viewer) -> None:
        if type(self) in get_scene(napari_viewer).widgets:
            return
        super().__init__(labels=False)
        self._scene = get_scene(napari_viewer)
        self._viewer = self._scene.viewer
        self._dock: Any = None
        self._is_closed = False
        self._bar = ProgressBar(name="progress", max=100, tooltip="Percent done")
        cancel = button("cancel", "Cancel", "Stop the work under way", self._on_cancel)
        self._busy_row = row(self._bar, cancel)
        self._busy_row.hide()
        # A layer list must not be changed while it is telling of a change.
        self._layers_changed = make_debounce_timer(self._follow_layers, 0)
        self._settle_in, self._bring_forward = (
            make_debounce_timer(self._take_place, 0),
            make_debounce_timer(self.show_dock, 0),
        )
        self._connections: list[tuple[Any, Any]] = []
        for name in ("inserted", "removed", "reordered", "renamed"):
            self._listen(getattr(self._viewer.layers.events, name), self._on_layers)
        self._watcher: Any = _Watcher(self)
        self.native.installEventFilter(self._watcher)
        self.native.destroyed.connect(guard_slot(self._end))
        application: Any = QApplication.instance()
        application.aboutToQuit.connect(self._end)
        atexit.register(self._abandon)
        self._scene.widgets[type(self)] = self
        self._error = text_label("error", ALARM)
        dismiss = button("dismiss", "✕", "Hide this message", self._dismiss_error)
        dismiss.max_width = 24
        self._error_row = row(self._error, dismiss)
        self._error_row.hide()
        self._listen(error_shown, self._keep_error)
        add_scroll_area(self, [self._error_row, *self._build()])
        self.append(self._busy_row)
        self._follow_layers()

    @property
    def is_busy(self) -> bool:
        """Whether a result is still to come."""
        return self._layers_changed.isActive() or any(worker.status for worker in self._workers())

    def show_dock(self) -> None:
        if dock := self.native.parentWidget():
            dock.show()
            dock.raise_()

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever its layers change."""
        self._on_layers()

    def close(self) -> None:
        self._end()
        super().close()

    def _build(self) -> Sequence[Widget]:
        raise NotImplementedError

    def _workers(self) -> Iterable[Worker]:
        raise NotImplementedError

    def _follow_layers(self) -> None:
        raise NotImplementedError

    def _clean_up(self) -> None:
        raise NotImplementedError

    def _on_drop(self, path: Path) -> None:
        raise NotImplementedError

    def _end(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            del self._scene.widgets[type(self)]
            atexit.unregister(self._abandon)
            for timer in (self._layers_changed, self._settle_in, self._bring_forward):
                timer.stop()
            for emitter, callback in self._connections:
                emitter.disconnect(callback)
            self._clean_up()

    def _abandon(self) -> None:
        """At the interpreter's exit Qt deletes its objects in any order, so none is touched."""
        self._is_closed = True

    def _take_place(self) -> None:
        """Remove the dock that this widget has left, and become a tab beside our other widget."""
        old, dock = self._dock, self.native.parentWidget()
        if not isinstance(dock, QDockWidget) or dock is old:
            return
        self._dock, window = dock, dock.parentWidget()
        if old is not None:
            self._viewer.window.remove_dock_widget(old)
        if isinstance(window, QMainWindow):
            self._on_docked(window)
            dock.installEventFilter(self._watcher)
            for other in (widget._dock for widget in self._scene.widgets.values()):
                if other not in (None, dock) and not other.isFloating():
                    window.tabifyDockWidget(other, dock)
        self.show_dock()

    def _keep_error(self, text: str) -> None:
        """A notification is cut short and soon gone, so the last error also stays at the top."""
        self._error.value, self._error_row.visible = as_sentence(text), True
        self.native.findChild(QScrollArea).ensureVisible(0, 0)

    def _dismiss_error(self) -> None:
        self._error.value, self._error_row.visible = "", False

    def _on_docked(self, window: QMainWindow) -> None:
        """The widget has found its place in this window."""

    def _listen(self, emitter: Any, callback: Callable[..., object]) -> None:
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def _on_layers(self) -> None:
        if not self._is_closed:
            self._layers_changed.start()

    def _on_cancel(self) -> None:
        for worker in self._workers():
            worker.cancel()

    def _show_progress(self) -> None:
        if self._is_closed:
            return
        status = next(filter(None, (worker.status for worker in self._workers())), None)
        if status:
            self._bar.value = round(100 * status[1])
            self._bar.native.setFormat(f"{status[0]} %p%" if status[1] else status[0])
        self._busy_row.visible = bool(status)


class _Watcher(QObject):
    """Follows the widget and its dock, since napari tells a widget nothing of them."""

    def __init__(self, widget: DockWidget) -> None:
        super().__init__(widget.native)
        self._widget = widget

    def eventFilter(self, watched: Any, event: Any) -> bool:
        widget, kind = getattr(self, "_widget", None), event.type()
        if kind not in _WATCHED or widget is None or widget._is_closed:
            return False
        with show_errors():
            if watched is widget.native:
                return self._on_widget(widget, event)
            # napari's menu hides a dock that is open, even one that lies behind another tab.
            if kind == QEvent.Type.HideToParent and is_called_from("_toggle_or_get_widget"):
                widget._bring_forward.start()
        return False

    def _on_widget(self, widget: DockWidget, event: Any) -> bool:
        kind, has_parent = event.type(), widget.native.parent() is not None
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not has_parent):
            widget._end()  # napari closes a dock by taking its widget out
        elif kind == QEvent.Type.ParentChange:
            widget._settle_in.start()
        elif kind in (QEvent.Type.DragEnter, QEvent.Type.Drop) and widget.native.acceptDrops():
            files = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
            if len(files) == 1:
                event.acceptProposedAction()
                if kind == QEvent.Type.Drop:
                    widget._on_drop(Path(files[0]))
                return True
        return False


_WATCHED = {
    QEvent.Type.Close,
    QEvent.Type.ParentChange,
    QEvent.Type.HideToParent,
    QEvent.Type.DragEnter,
    QEvent.Type.Drop,
}
