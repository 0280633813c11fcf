"""Writing a result, or one frame of it, to a file, in the background."""

from dataclasses import replace
from pathlib import Path

from magicgui.widgets import Widget
from napari.layers import Layer

from napari_fisheye import io
from napari_fisheye._utils.progress import Progress
from napari_fisheye.io import Picture, formats
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline.frame_ranges import as_still
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.layers.info import (
    current_frame,
    get_info,
    get_picture,
    has_frame_at,
    has_pixels,
    read_target,
)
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

    def find_selected(self) -> Layer | None:
        """The active layer, if it is a result other than a source's own panorama."""
        active = self._scene.viewer.layers.selection.active
        if active is None or not has_pixels(active) or get_info(active).role == PANORAMA:
            return None
        is_result = get_info(active).parent is not None or read_target(active.metadata)
        return active if is_result else None

    def ask(self, parent: Widget, subject: Session | Layer, one_frame: bool) -> None:
        """`subject` is a source, for its panorama, or else the layer of some result."""
        layer, title = get_layer(subject), get_title(subject)
        start = next(iter(get_picture(layer).paths), Path("fisheye"))
        role = PANORAMA if isinstance(subject, Session) else get_info(layer).role or "result"
        words, suffix = [formats.get_stem(start), *role.split()], formats.choose_suffix(start)
        if one_frame:
            words.append(str(self._find_frame(layer)))
            suffix = ".png" if suffix in formats.VIDEO.written_as else suffix
        start = start.with_name("_".join(words) + suffix)
        if path := dialogs.ask_to_save(parent, f"Export {title}", start, _KINDS):
            self.export(subject, path, one_frame)

    def export(self, subject: Session | Layer, path: Path, one_frame: bool) -> None:
        """A source's channels each get a file."""
        index = self._find_frame(get_layer(subject)) if one_frame else None
        if isinstance(subject, Session):
            live = subject.live
            subject.once_settled(
                lambda: self._start(live.results_to_export(subject.conversion, path), path, index)
            )
            return
        if self._scene.dependents.is_out_of_date(subject):
            raise ValueError(f"{subject.name} does not show the present camera; make it again.")
        data, keywords, kind = subject.as_layer_data_tuple()
        picture = prepare_picture(data, keywords, kind, path)
        self._start({path: picture or get_picture(subject)}, path, index)

    def _find_frame(self, layer: Layer) -> int:
        point = self._scene.viewer.dims.point
        if not (self._scene.shows_frames and has_frame_at(layer, point)):
            raise ValueError(f"The viewer shows no frame of {layer.name}; go to one first.")
        return current_frame(layer, point)

    def _start(self, results: dict[Path, Picture], path: Path, index: int | None) -> None:
        for name, result in results.items():
            if index is None:
                io.check_writable(name, result)
            if name != path and name.exists():
                raise ValueError(f"{name}: it exists; choose another name")

        def work(progress: Progress) -> list[str]:
            return [
                f"{name.name}: {note}"
                for name, result in results.items()
                for note in io.write(name, _take_frame(result, index), Runner(progress))
            ]

        def done(notes: list[str]) -> None:
            messages.inform(f"Saved {names}")
            for note in notes:
                messages.warn(note)

        if self.worker.status:
            raise ValueError("An export is under way; wait for it, or cancel it.")
        self.names = names = ", ".join(name.name for name in results)
        self.worker.submit("Exporting", work, done)


def get_layer(subject: Session | Layer) -> Layer:
    return subject.source if isinstance(subject, Session) else subject


def get_title(subject: Session | Layer) -> str:
    """What an export of this subject writes."""
    return PANORAMA if isinstance(subject, Session) else get_info(subject).role or subject.name


def _take_frame(result: Picture, index: int | None) -> Picture:
    if index is None or len(result.stack) == 1:
        return result
    time = result.times[index] if result.times else None
    return as_still(replace(result, levels=()), index, result.stack.read(index), time)
