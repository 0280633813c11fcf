"""Opening pictures, also those that napari does not hand to our reader, such as a folder."""

from pathlib import Path
from typing import Any

from napari.layers import Layer

from napari_fisheye._utils.progress import Progress
from napari_fisheye.io import Picture, formats
from napari_fisheye.pipeline.conversion import is_result
from napari_fisheye.pipeline.inputs import find_shots_in, open_shots
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Report
from napari_fisheye.plugin.layers.info import INFO_KEY
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.names import PLUGIN
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.reader import is_folder, make_layers, make_openable


class Opener:
    """It works in the background, and paths take turns. Cancelling the worker drops them all."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self.worker = scene, Worker()
        self._waiting: list[Path] = []

    def take(self, path: Path) -> bool:
        """Open a path if it holds pictures, and say whether it does."""
        if is_folder(path) or (not formats.get_suffix(path) and formats.starts_as_video(path)):
            self.open(path)
        elif formats.get_suffix(path):
            with self._scene.treat_as_user_opened():
                self._scene.viewer.open(make_openable(path), plugin=PLUGIN)
        else:
            return False
        return True

    def open(self, path: Path) -> None:
        self._waiting = [*self._waiting, path] if self.worker.status else [path]
        if not self.worker.status:
            self._open_next()

    def _open_next(self) -> None:
        if not self._waiting:
            return
        path = self._waiting.pop(0)

        def read(_: Progress) -> Picture:
            report = Report()
            return open_shots(find_shots_in(path, report), Options()).with_notes(*report.notes)

        def add(picture: Picture) -> None:
            self._open_next()
            name = path.resolve().name
            add_source(self._scene, picture, name)
            for note in picture.notes:
                messages.warn(f"{name}: {note}")

        def fail(error: Any) -> None:
            self._open_next()
            raise error

        self.worker.submit(f"Opening {path.name}", read, add, fail)


def add_source(scene: Scene, picture: Picture, name: str) -> Layer:
    """Add a picture's layer. The converter makes its panorama, unless it is a result."""
    ((data, keywords, kind),) = make_layers(picture, name, None)
    keywords["metadata"][INFO_KEY].awaits_conversion = not is_result(picture)
    return scene.viewer.add_layer(Layer.create(data, keywords, kind))
