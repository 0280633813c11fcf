"""The converter's work in one viewer. It outlives the dock, so closing that loses nothing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakSet

from napari.layers import Layer
from psygnal import Signal

from napari_fisheye.io import Picture, formats
from napari_fisheye.pipeline import like, option_edits
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.options import OutputOptions
from napari_fisheye.pipeline.report import Report
from napari_fisheye.plugin.converter import sources
from napari_fisheye.plugin.converter.exporter import Exporter
from napari_fisheye.plugin.converter.opener import add_source
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.layers import results
from napari_fisheye.plugin.layers.info import get_info, read_target
from napari_fisheye.plugin.layers.live_result import LiveResult
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.views.look_around import get_views


def get_workspace(scene: Scene) -> "Workspace":
    if scene.workspace is None:
        scene.workspace = Workspace(scene)
    return scene.workspace


class Workspace:
    changed = Signal()
    """A session has another conversion, or has ended a search."""
    progressed = Signal()
    outdated = Signal()
    """A source has got other pixels."""
    removed = Signal(Session)
    """The source of this session has left the viewer."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.exporter = scene, Exporter(scene)
        self.sessions: dict[Layer, Session] = {}
        self.chosen: Layer | None = None
        """The source that a new dock returns to."""
        self.masks: WeakSet[Layer] = WeakSet()
        """The layers that have served as masks."""
        self._saved: list[object] = []
        """The cameras that are in a file, or that come back by themselves."""
        self.exporter.worker.progressed.connect(self.progressed)
        scene.viewer.layers.events.removed.connect(self._on_removed)

    @property
    def workers(self) -> Iterator[Worker]:
        yield self.exporter.worker
        for session in self.sessions.values():
            yield from session.workers

    def follow_layers(self) -> list[Layer]:
        """Convert what the reader has left to us. Returns the layers that can be sources."""
        choices = [layer for layer in self.scene.viewer.layers if sources.is_source(layer)]
        for layer in [x for x in self.sessions if x not in choices]:
            self._drop(layer)
        for layer in choices:
            if get_info(layer).awaits_conversion:
                get_info(layer).awaits_conversion = False
                self.session_of(layer).convert()
        return choices

    def session_of(self, layer: Layer) -> Session:
        unsaved = [x.conversion.source for x in self.sessions.values() if not x.is_saved]
        if layer in self.sessions and self.sessions[layer].is_outdated:
            self._drop(layer)
        if layer not in self.sessions:
            session = self.sessions[layer] = Session(self.scene, layer, self._saved)
            if session.conversion.source not in unsaved:  # a channel starts with its image's
                session.mark_saved()
            layer.events.data.connect(self._on_data)
            for signal in (session.changed, session.settled):
                signal.connect(self.changed)
            for worker in session.workers:
                worker.progressed.connect(self.progressed)
            self.progressed.emit()
        return self.sessions[layer]

    def find_opened_result(self) -> Layer | None:
        """The finished panorama that the active layer belongs to, if it has no fisheye source."""
        active = self.scene.viewer.layers.selection.active
        root = None if active is None else self.scene.root_of(active)
        return root if root is not None and read_target(root.metadata) else None

    def join(self, front: Session, back: Layer) -> Layer:
        """Add a source with the two layers as its lenses, and convert it."""
        known = (self.sessions.get(back) or get_info(back)).conversion
        halves, conversions = [front.source, back], [front.conversion, known]
        layer, search = sources.join_layers(self.scene, halves, conversions)
        session = self.session_of(layer)
        session.search("Looking for the circles", search, by_user=False)
        session.convert()
        return layer

    def bring_back(self, result: Picture) -> None:
        """Open the source of a saved result, and make that result of it again."""
        picture, options = like.restore(result, report := Report())
        output = options.output
        if output.to != "equirect":
            options = replace(options, output=OutputOptions(from_view=output.from_view))
        layer = add_source(self.scene, picture, formats.get_stem(picture.paths[0]))
        get_info(layer).conversion = conversion = resolve(options, picture)
        layer.metadata["camera"] = conversion.source
        self.session_of(layer).convert()
        if output.to != "equirect":
            get_views(self.scene).make(layer, output)
        for note in report.notes:
            messages.warn(note)

    def keep(self, current: Callable[[], Session]) -> None:
        """Leave the selected view, or else the source's panorama, as it is from now on."""
        active = self.scene.viewer.layers.selection.active
        live: LiveResult | None = None if active is None else get_views(self.scene).behind(active)
        label = "kept"
        if live is None:
            session = current()
            shown = option_edits.resolve_settings(session.conversion, session.picture)
            live, label = session.live, f"{shown['fov']:.4g}° {shown['projection']}"
        if not live.layers:
            raise ValueError("There is no panorama to keep; press Convert first.")
        for layer in live.layers:
            layer.as_layer_data_tuple()  # completes a preview
        live.stop()
        for layer in live.layers:
            self.scene.dependents.forget(layer)
            results.keep(layer, label)

    def pause(self) -> None:
        """Stop the searches. A source that has only its first guess will start anew."""
        for layer, session in list(self.sessions.items()):
            if session.searching.status and not session.history.can_undo:
                self._drop(layer)
            session.searching.cancel()
            session.live.finish()

    def _drop(self, layer: Layer) -> Session:
        layer.events.data.disconnect(self._on_data)
        self.sessions[layer].searching.cancel()
        return self.sessions.pop(layer)

    def _on_data(self) -> None:
        self.outdated.emit()

    def _on_removed(self, event: Any) -> None:
        self.chosen = None if event.value is self.chosen else self.chosen
        if event.value in self.sessions:
            self.removed.emit(self._drop(event.value))
