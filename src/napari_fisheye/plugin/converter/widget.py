"""The main widget. It edits the options of a source, and shows what the pipeline makes of them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FloatSlider, FloatSpinBox, Widget
from napari.layers import Image, Layer

from napari_fisheye.geometry import Rig
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.pipeline import option_edits
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.converter import clipboard, sources
from napari_fisheye.plugin.converter.calibration import CalibrationSection
from napari_fisheye.plugin.converter.controls import Controls
from napari_fisheye.plugin.converter.exporter import get_layer, get_title
from napari_fisheye.plugin.converter.keys import bind_key
from napari_fisheye.plugin.converter.levelling import LevelSection
from napari_fisheye.plugin.converter.mask_layer import MaskLayer
from napari_fisheye.plugin.converter.offers import Offers
from napari_fisheye.plugin.converter.opener import Opener
from napari_fisheye.plugin.converter.other_views import OtherViews
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.converter.sources import Edit
from napari_fisheye.plugin.converter.summary import Summary
from napari_fisheye.plugin.converter.unsaved_work import UnsavedWork
from napari_fisheye.plugin.converter.workspace import get_workspace
from napari_fisheye.plugin.layers.info import get_leading_shape, read_target, unwrap
from napari_fisheye.plugin.names import CONVERTER
from napari_fisheye.plugin.overlays import hatching
from napari_fisheye.plugin.overlays.circle import Circles
from napari_fisheye.plugin.overlays.guides import get_guides
from napari_fisheye.plugin.overlays.status import StatusDirection
from napari_fisheye.plugin.qt import dialogs, messages, parts
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.qt.clock import FrameClock
from napari_fisheye.plugin.qt.dock import DockWidget
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import button, choice, form, row
from napari_fisheye.plugin.qt.wrapping_button import WrappingButton
from napari_fisheye.plugin.views.look_around import get_views

_ONE, _TWO = "one", "two"


class Converter(DockWidget):
    TITLE = CONVERTER

    def _build(self) -> Sequence[Widget]:
        self._workspace = workspace = get_workspace(self._scene)
        self._session: Session | None = None
        self._selected = 0
        """The camera of a rig whose circle the numbers show."""
        active = self._viewer.layers.selection.active
        self._wanted = active if isinstance(active, Image) else workspace.chosen or active
        self._exporter, self._opener = workspace.exporter, Opener(self._scene)
        self._views = get_views(self._scene)
        self._painting = MaskLayer(workspace, self.current)
        self.levelling = LevelSection(self._scene, self.current, workspace.find_opened_result)
        self.other_views = OtherViews(workspace, self.current)
        for part in (workspace, self._opener.worker, self.levelling.worker):
            self._listen(part.progressed, self._show_progress)
        self._listen(workspace.changed, self._show)
        self._listen(workspace.outdated, self._on_layers)
        self._listen(self._scene.changed, self._on_scene)
        self._listen(self._views.progressed, self._show_progress)
        self._circles = Circles(self._scene, self._on_circle)
        get_guides(self._scene).add(hatching.draw_hatching)
        self.controls = Controls(self._on_edit)
        self.calibration = CalibrationSection(self, self.controls, self._scene, self.current)
        self._clock = FrameClock(self._scene)
        self._direction = StatusDirection(self._scene, self._clock)
        self._offers = Offers(workspace, self.calibration.calibrate, self.levelling.level)
        self._unbind = (
            bind_key(self._viewer, "Z", self.undo),
            bind_key(self._viewer, "Shift-Z", self.redo),
        )
        self.native.setAcceptDrops(True)
        self._listen(self._viewer.layers.selection.events.active, self._on_active)
        return self._parts()

    def _parts(self) -> list[Widget]:
        """What a newcomer needs first is on top, and all the rest is folded."""
        lines, calibration = self.controls.lines_in, self.calibration
        self._source = choice("source", "Source", "The fisheye layer")
        self._source.native.setMinimumContentsLength(4)  # it shares its row with two buttons
        self._source.changed.connect(guard_slot(self._on_source))
        files = button("open", "Open…", "Open fisheye pictures or videos", self._ask_files)
        folder = button("folder", "Folder…", "Open a folder as one stack", self._ask_folder)
        files.max_width = folder.max_width = 62
        self._lenses = choice("lenses", "Lenses", "One fisheye, or two back to back")
        self._lenses.changed.connect(guard_slot(self._on_lenses))
        self._summary = Summary()
        self._rig_row = row(*(line[0] for line in lines("rig")))
        self._convert = button("convert", "Convert", "Make the panorama", self.convert)
        self._undo = button("undo", "Undo", "Take back a change of the camera (Ctrl+Z)", self.undo)
        self._redo = button("redo", "Redo", "Make that change again (Ctrl+Shift+Z)", self.redo)
        self._calibrate = button(
            "calibrate", "Calibrate", calibration.TOOLTIP, calibration.calibrate
        )
        level = button("level", "Level", self.levelling.TOOLTIP, self.levelling.level)
        look = button("look", "Look around", "A flat view: drag it, and scroll", self.look_around)
        self._for_any_picture = level, look
        self._export = WrappingButton(
            "export", "To write another result, select its layer", self._ask_export
        )
        self._one_frame = CheckBox(
            name="one_frame", label="This frame only", tooltip="Export only the frame in view"
        )
        self._main = form(*lines("main"))
        detect = button("detect", "Detect", "Find the circle in the pixels", self.detect)
        keep = button("keep", "Keep", "Keep this result; the next is a new layer", self.keep)
        repeats = "Do the same outside the viewer, for what Export would write"
        copies = row(
            button("as_command", "Copy as command", repeats, partial(self.copy, False)),
            button("as_python", "Copy as Python", repeats, partial(self.copy, True)),
        )
        advanced = parts.sections(advanced=[form(*lines("advanced"))])
        self._sections = parts.sections(
            lens=[
                form(self._lenses, *lines("lens")), self._rig_row, form(*lines("circle")), detect
            ],
            orientation=[form(*lines("orientation")), self.levelling.by_hand],
            corrections=[
                form(*lines("corrections"), self._painting.choice),
                row(self._painting.button, calibration.vignetting_button),
            ],
            calibration=calibration.parts,
            output=[form(*lines("output")), keep, copies, advanced],
            other_views=self.other_views.parts,
        )  # fmt: skip
        return [
            row(self._source, files, folder), *self._summary.head, self._offers.widget,
            self._convert, row(self._calibrate, level, look), self._main,
            row(self._undo, self._redo), self._export, self._one_frame, self._summary.status,
            self._clock.label, self._sections,
        ]  # fmt: skip

    @property
    def is_busy(self) -> bool:
        others: list[Any] = [
            *self._workspace.sessions.values(), self._offers, self._clock, self._painting,
            self._views, get_guides(self._scene),
        ]  # fmt: skip
        return super().is_busy or any(other.is_busy for other in others)

    def current(self) -> Session:
        """The session of the source that is chosen."""
        if self._layers_changed.isActive():
            self._follow_layers()
        if self._session is None:
            raise ValueError("Open a fisheye image first.")
        return self._session

    def select(self, layer: Layer) -> None:
        """Make a layer the source."""
        self._wanted = unwrap(layer)
        self._follow_layers()

    def convert(self) -> None:
        self.current().convert()

    def detect(self) -> None:
        """Find the circle anew, or fit both lenses, and keep the other settings."""
        self._circles.revive()
        session = self.current()
        is_dual = isinstance(session.conversion.source, Rig)
        search = sources.search_pixels(session.picture, session.conversion, is_dual)
        session.search("Looking for the circle", search)

    def undo(self) -> None:
        if self._session and self.current().history.can_undo:
            self.current().undo()

    def redo(self) -> None:
        if self._session and self.current().history.can_redo:
            self.current().redo()

    def keep(self) -> None:
        """Leave the selected view, or else the panorama, as it is from now on."""
        self._workspace.keep(self.current)

    def look_around(self) -> None:
        self.other_views.look_around()

    def open_path(self, path: Path) -> None:
        """Open a folder as one stack, or a file whose suffix does not tell its format."""
        self._opener.open(path)

    def export(self, path: Path | str, one_frame: bool = False) -> None:
        """Write the selected result, or else the source's panorama."""
        self._exporter.export(self._to_export(), Path(path), one_frame)

    def copy(self, as_python: bool) -> None:
        clipboard.copy(self._scene, self._to_export(), as_python)

    def _ask_export(self) -> None:
        one_frame = self._one_frame.value and not self._one_frame.native.isHidden()
        self._exporter.ask(self, self._to_export(), one_frame)

    def _ask_files(self) -> None:
        for path in dialogs.ask_for_files(self, self._session.folder if self._session else Path()):
            with messages.show_errors():
                self._on_drop(path)

    def _ask_folder(self) -> None:
        paths = self._session.picture.paths if self._session else ()
        if folder := dialogs.ask_for_folder(self, paths[0].parent if paths else Path()):
            self.open_path(folder)

    def _to_export(self) -> Session | Layer:
        return self._exporter.find_selected() or self.current()

    def _workers(self) -> Iterator[Worker]:
        yield from (self._opener.worker, self.levelling.worker)
        yield from (*self._workspace.workers, *self._views.workers)

    def _show(self) -> None:
        """Bring every control and drawing up to date."""
        session = self._session
        if self._is_closed:
            return
        parts.set_enabled(self._calibrate, session is not None)
        parts.set_enabled(self._main, session is not None)
        for part in (*self._for_any_picture, self._sections):
            parts.set_enabled(
                part, session is not None or self._workspace.find_opened_result() is not None
            )
        parts.set_enabled(self._undo, bool(session and session.history.can_undo))
        parts.set_enabled(self._redo, bool(session and session.history.can_redo))
        self._convert.visible = bool(session and not (session.live.layers or session.is_busy))
        subject = self._exporter.find_selected() or session
        parts.set_enabled(self._export, subject is not None)
        self._export.show_text(f"Export {get_title(subject)}…" if subject else "Export…")
        self._one_frame.visible = bool(subject and prod(get_leading_shape(get_layer(subject))) > 1)
        self._summary.show(session)
        self._offers.show(session)
        self._painting.show(session)
        self.calibration.show(session)
        if session is None:
            self._rig_row.visible = False
            self._circles.hide()
            return
        conversion = session.conversion
        cameras = list_cameras(conversion.source)  # type: ignore[arg-type]
        self._selected = min(self._selected, len(cameras) - 1)
        self._rig_row.visible = self.controls["selected"].visible = len(cameras) > 1
        self.controls["selected"].max = max(len(cameras), 2)
        self.controls["north"].visible = conversion.mount != "forward"
        shown = option_edits.resolve_settings(conversion, session.picture, self._selected)
        self.controls.show(shown | {"selected": self._selected + 1}, session.typed)
        with self._lenses.changed.blocked():
            self._lenses.value = _TWO if len(cameras) > 1 else _ONE
        is_guessed = conversion.calibration and conversion.calibration.circle == "guessed"
        self._circles.show(session.source, cameras, bool(is_guessed), shown["locked"])

    def _edit(self, edit: Edit, gesture: Hashable, settles_circle: bool) -> None:
        with messages.show_errors():
            session = self.current()
            try:
                session.edit(edit, gesture)
            except Exception:
                self._show()
                raise
            if settles_circle and session.searching.status:
                session.end_search()

    def _on_edit(self, name: str, value: Callable[[], Any]) -> None:
        if name == "selected":
            self._selected = value() - 1
            self._show()
            return
        with messages.show_errors():
            session, index = self.current(), self._selected

            def edit(now: Conversion) -> Options:
                return option_edits.edit_setting(now, session.picture, name, value(), index)

            if self.controls.is_typed(name):
                session.type_in(name, self.controls.text_of(name), edit)
            else:
                is_slid = isinstance(self.controls[name], FloatSlider | FloatSpinBox)
                self._edit(edit, name if is_slid else None, name in option_edits.CIRCLE)

    def _on_circle(self, index: int, center: tuple[float, float], radius: float) -> None:
        self._selected = index
        self._edit(lambda now: option_edits.with_circle(now, index, center, radius), "circle", True)

    def _on_scene(self) -> None:
        if self._session is not None and read_target(self._session.source.metadata):
            self._on_layers()  # its source has turned out to be a panorama

    def _on_docked(self, window: Any) -> None:
        self._direction.attach(window)
        if window.findChild(UnsavedWork) is None:
            UnsavedWork(window, self._workspace)
        self._show_progress()  # an export may be older than this dock

    def _on_active(self, event: Any) -> None:
        if isinstance(event.value, Image):
            self._wanted = event.value
        self._on_layers()

    def _follow_layers(self) -> None:
        self._layers_changed.stop()
        choices = self._workspace.follow_layers()
        parts.offer(self._source, choices)
        wanted, self._wanted = self._wanted, None
        if wanted is not None and wanted not in choices:
            wanted = self._scene.parent_of(wanted)
        if wanted in choices:
            with self._source.changed.blocked():
                self._source.value = wanted
        self._on_source()
        self._show()

    def _on_source(self) -> None:
        source = self._source.value
        others = [x for x in self._source.choices if x is not source and isinstance(x, Image)]
        lenses = [("one", _ONE), ("two in this frame", _TWO)]
        parts.offer(self._lenses, others, lenses, "two, with ")
        self.calibration.follow_layers()
        session = None if source is None else self._workspace.session_of(source)
        if session is None or session is not self._session:
            self._session, self._selected = session, 0
            self._workspace.chosen = source
            self._scene.choose_source(source)
            self._clock.follow(source)
            self._show()
            if session is not None:
                session.live.prepare(session.conversion)

    def _on_lenses(self) -> None:
        other, session = self._lenses.value, self.current()
        self._show()
        if not isinstance(other, Layer):
            search = sources.search_pixels(session.picture, session.conversion, other == _TWO)
            session.search("Looking for the circles", search)
            return
        self.select(self._workspace.join(session, other))

    def _on_drop(self, path: Path) -> None:
        if not self._opener.take(path):
            self.calibration.load(path)

    def _on_cancel(self) -> None:
        for worker in (self._exporter.worker, self._opener.worker, *self._views.workers):
            worker.cancel()
        self.levelling.stop()
        for session in self._workspace.sessions.values():
            session.cancel()

    def _clean_up(self) -> None:
        self._workspace.pause()
        self._opener.worker.cancel()
        self.levelling.stop()
        for part in (self._circles, self._clock, self._direction, self._painting, self.other_views):
            part.close()
        for unbind in self._unbind:
            unbind()
        self._offers.show(None)
        self.calibration.show(None)
        get_guides(self._scene).remove(hatching.draw_hatching)
