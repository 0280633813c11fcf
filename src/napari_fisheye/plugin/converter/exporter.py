"""Writing every frame of a result to a file, in the background."""

from pathlib import Path

from magicgui.widgets import Widget
from napari.layers import Layer

from napari_fisheye import io
from napari_fisheye._utils.progress import Progress
from napari_fisheye.io import Picture, formats
from napari_fisheye.io.runner import Runner
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.layers.info import get_info, get_picture
from napari_fisheye.plugin.layers.results import PANORAMA
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt import dialogs, messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.writer import prepare_picture

_KINDS = {entry.name: entry.written_as for entry in formats.FORMATS if entry.written_as}


class Exporter:
    """An export is never thrown away unless the user says so."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self.worker = scene, Worker(own_thread=True)
        self.names = ""
        """Those of the files of the last export."""

    def ask(self, parent: Widget, subject: Session | Layer) -> None:
        """`subject` is a source, for its panorama, or else the layer of some result."""
        if isinstance(subject, Session):
            paths, title = subject.picture.paths, PANORAMA
        else:
            paths, title = get_picture(subject).paths, get_info(subject).role or "result"
        start = paths[0] if paths else Path("fisheye")
        name = f"{formats.get_stem(start)}_{title.replace(' ', '_')}{formats.choose_suffix(start)}"
        if path := dialogs.ask_to_save(
            parent, f"Export the {title}", start.with_name(name), _KINDS
        ):
            self.export(subject, path)

    def export(self, subject: Session | Layer, path: Path) -> None:
        """A source's channels each get a file."""
        if isinstance(subject, Session):
            live = subject.live
            subject.once_settled(
                lambda: self._start(live.results_to_export(subject.conversion, path), path)
            )
            return
        if self._scene.dependents.is_out_of_date(subject):
            raise ValueError(f"{subject.name} does not show the present camera; make it again.")
        data, keywords, kind = subject.as_layer_data_tuple()
        picture = prepare_picture(data, keywords, kind, path)
        self._start({path: picture or get_picture(subject)}, path)

    def _start(self, results: dict[Path, Picture], path: Path) -> None:
        for name, result in results.items():
            io.check_writable(name, result)
            if name != path and name.exists():
                raise ValueError(f"{name}: it exists; choose another name")

        def work(progress: Progress) -> list[str]:
            written = ((name, io.write(name, x, Runner(progress))) for name, x in results.items())
            return [f"{name.name}: {note}" for name, notes in written for note in notes]

        def done(notes: list[str]) -> None:
            messages.inform(f"Saved {names}")
            for note in notes:
                messages.warn(note)

        if self.worker.status:
            raise ValueError("An export is under way; wait for it, or cancel it.")
        self.names = names = ", ".join(name.name for name in results)
        self.worker.submit("Exporting", work, done)
