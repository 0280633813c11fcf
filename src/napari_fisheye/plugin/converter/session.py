"""One source of the converter: its options, the search for its camera, its results."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from napari.layers import Labels, Layer
from psygnal import Signal

from napari_fisheye._utils.progress import Progress
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import Picture
from napari_fisheye.io.errors import describe_error
from napari_fisheye.pipeline import suggestions
from napari_fisheye.pipeline.camera import files
from napari_fisheye.pipeline.camera.evidence import PostponedEvidence
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.inputs import collect_notes
from napari_fisheye.pipeline.options.corrections import UNCORRECTED
from napari_fisheye.plugin.converter import sources
from napari_fisheye.plugin.converter.controls import TypedText
from napari_fisheye.plugin.converter.history import History
from napari_fisheye.plugin.converter.panorama import LivePanorama
from napari_fisheye.plugin.converter.sources import Edit, Search
from napari_fisheye.plugin.layers.info import get_frame_shape, get_info, read_camera
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.reader import is_folder


class Session:
    """Its work goes on when the user turns to another source."""

    changed = Signal()
    """The conversion is another one."""
    settled = Signal()
    """A search has ended with a camera."""

    def __init__(self, scene: Scene, source: Layer, saved: list[object]) -> None:
        self.source, self._scene, self._saved = source, scene, saved
        self.searching, self.live = Worker(), LivePanorama(scene, source)
        self.history = History()
        self.typed: dict[str, TypedText] = {}
        self.mask_layer: Labels | None = None
        self._readers = {name: Worker() for name in ("dark", "flat", "mask")}
        self._after_search: list[Callable[[], object]] = []
        self.last_camera = sources.find_last_camera(scene, self.picture)
        """The conversion of the photograph before, if that has a camera worth offering."""
        self.conversion, search = sources.start_conversion(scene, source)
        self._first_published = get_info(source).conversion
        self._first_camera = read_camera(source.metadata)
        if search:
            self.search("Looking for the circle", search, by_user=False)

    @property
    def picture(self) -> Picture:
        return self.live.picture()

    @property
    def folder(self) -> Path:
        first = next(iter(self.picture.paths), Path())
        return first if is_folder(first) else first.parent

    @property
    def is_saved(self) -> bool:
        """Whether nothing of the camera would be lost with this session."""
        return self._camera_state in self._saved

    @property
    def _camera_state(self) -> tuple[object, ...]:
        return self.conversion.source, self.conversion.options.corrections.vignetting

    @property
    def workers(self) -> tuple[Worker, ...]:
        return self.searching, self.live.converting, *self._readers.values()

    @property
    def is_busy(self) -> bool:
        return any(worker.status for worker in self.workers) or self.live.is_busy

    @property
    def is_outdated(self) -> bool:
        """Whether its layer has got other frames, or a camera from somebody else."""
        published = self.live.published or self._first_published
        camera = self.live.published.source if self.live.published else self._first_camera
        return (
            self.conversion.source.shape != get_frame_shape(self.source)
            or get_info(self.source).conversion is not published
            or read_camera(self.source.metadata) != camera
        )

    def mark_saved(self) -> None:
        self._saved.append(self._camera_state)

    @contextmanager
    def _by_itself(self) -> Iterator[None]:
        """A change that the user has not made is no work to be lost."""
        was_saved = self.is_saved
        yield
        if was_saved:
            self.mark_saved()

    def save(self, path: Path) -> None:
        """Write the camera to a file."""
        camera, law = self.conversion.source, self.conversion.corrections_for(self.picture).law
        assert isinstance(camera, Camera | Rig)
        files.save_camera(path, camera, self.picture.paths, law, self.picture.capture.camera_name)
        self.mark_saved()
        messages.inform(f"Saved {path.name}")

    def edit(self, edit: Edit, gesture: Hashable = None) -> None:
        """Change the options as the user asks. Changes with one `gesture` are undone together."""
        before = self.conversion
        self._apply(edit, announce=False)
        self.history.record(before, self.conversion, gesture)
        self.changed.emit()

    def type_in(self, name: str, text: str, edit: Edit) -> None:
        """Take a typed setting, or keep the text with the reason for refusing it.

        A file is read first, in the background, so that a bad one never spoils the conversion.
        """

        def settle(reason: str = "") -> None:
            self.typed[name] = TypedText(text, self.conversion.options.settings()[name], reason)
            self.changed.emit()

        def refuse(error: Exception) -> None:
            is_ours = isinstance(error, ValueError | TypeError | OSError)
            if is_ours:
                # The field shows the new text, so the old value must not go on working behind it.
                self.edit(lambda now: now.settled_options.with_settings(**{name: None}))
            settle(describe_error(error).removeprefix(f"{text}: "))  # the field shows the name
            raise error

        def accept(_: object = None) -> None:
            try:
                self.edit(edit)
            except Exception as error:
                refuse(error)
            settle()

        if name not in self._readers or not text.strip():
            if name in self._readers:
                self._readers[name].cancel()
            accept()
            return
        picture, wanted = self.picture, getattr(edit(self.conversion).corrections, name)
        alone = replace(self.conversion.options, corrections=replace(UNCORRECTED, **{name: wanted}))
        trial = replace(self.conversion, options=alone)

        def read(_: Progress) -> None:
            trial.check_corrections(picture)
            trial.correct(picture).read(0)

        self.typed[name] = TypedText(text, self.conversion.options.settings()[name])
        self._readers[name].submit(f"Reading the {name}", read, accept, refuse)

    def _apply(self, edit: Edit, show: bool = True, announce: bool = True) -> None:
        """A panorama that exists follows, unless `show` is off."""
        conversion = resolve(edit(self.conversion), self.picture, PostponedEvidence(self.picture))
        conversion.options.camera.observation.check()
        if conversion.options.corrections != self.conversion.options.corrections:
            conversion.options.corrections.check()
            conversion.check_corrections(self.picture)
            before = self.conversion.options.corrections.named_files
            for note in collect_notes(
                set(conversion.options.corrections.named_files) - set(before)
            ):
                messages.warn(note)
        conversion.warp  # noqa: B018  (refuses a bad fill or a missing engine)
        self.conversion = conversion
        if show and self.live.has_begun:
            self.live.preview(conversion)
        if announce:
            self.changed.emit()
        # A rig's gains are matched on corrected frames, so other corrections need other gains.
        if conversion.camera and conversion.camera.is_provisional and not self.searching.status:
            search = sources.search_gains(conversion, self.picture)
            self.searching.submit("Matching the gains", search, self._take_gains)

    def _take_gains(self, edit: Edit) -> None:
        with self._by_itself():
            self._apply(edit)
        if not self.searching.status:
            self.end_search()

    def search(
        self, title: str, search: Search, by_user: bool = True, is_from_file: bool = False
    ) -> None:
        """Look for a camera in the background, and take it when it is found."""

        def take(edit: Edit) -> None:
            if by_user:
                self.edit(edit)
            else:
                self.history.clear()  # its steps lead back to the first guess
                with self._by_itself():
                    self._apply(edit, show=False)
            if is_from_file:
                self.mark_saved()
            calibration = self.conversion.calibration
            if not by_user and calibration and calibration.has_twin:
                self._join_lenses()
            else:
                self._announce_found()

        self._after_search = []
        self.searching.submit(title, search, take)

    def _join_lenses(self) -> None:
        """Two plain circles are joined, as a step that Undo takes back. Others are only offered."""
        picture, single = self.picture, self.conversion

        def search(progress: Progress) -> Edit | None:
            with suppress(ValueError):  # accepting the offer gives the reason
                edit = sources.search_pixels(picture, single, dual=True)(progress)
                if (pair := edit(single).camera.given) and suggestions.is_plain_pair(picture, pair):
                    return edit
            return None

        def take(edit: Edit | None) -> None:
            if edit:
                with self._by_itself():
                    self.edit(edit)
            self._announce_found()

        self.searching.submit("Joining the lenses", search, take)

    def _announce_found(self) -> None:
        for warning in self.conversion.doubts:
            messages.warn(f"{self.source.name}: {warning}")
        if not self.searching.status:  # the edit may have begun a further search
            self.end_search()
        self.settled.emit()

    def end_search(self) -> None:
        """The camera is settled, by the search or by the user, so do what waited for it."""
        self.searching.cancel()
        waiting, self._after_search = self._after_search, []
        for action in waiting:
            messages.guard_slot(action)()

    def once_settled(self, action: Callable[[], object]) -> None:
        """Call `action` now, or when the search under way has found its camera."""
        if self.searching.status:
            self._after_search.append(action)
        else:
            action()

    def once_converted(self, action: Callable[[], object]) -> None:
        """Call `action` when the source has its camera. If it has no panorama, one is made."""
        if get_info(self.source).conversion is not None:
            action()
            return

        def on_change() -> None:
            if get_info(self.source).conversion is not None:
                self._scene.changed.disconnect(on_change)
                messages.guard_slot(action)()

        self._scene.changed.connect(on_change)
        self.convert()

    def convert(self) -> None:
        self.once_settled(lambda: self.live.convert(self.conversion))

    def undo(self) -> None:
        self.end_search()
        self._apply(self.history.undo)

    def redo(self) -> None:
        self.end_search()
        self._apply(self.history.redo)

    def cancel(self) -> None:
        """Stop all work, and put back what a preview replaced."""
        for worker in (self.searching, *self._readers.values()):
            worker.cancel()
        self.typed = {name: typed for name, typed in self.typed.items() if typed.reason}
        self._after_search = []
        if conversion := self.live.undo_preview():
            self.conversion = conversion
            self.changed.emit()
