"""Keeping a result up to date: a preview at once, and in full when changes stop."""

from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.layers import Labels, Layer

from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.plugin.layers import frames, placement, results
from napari_fisheye.plugin.layers.info import (
    current_frame,
    get_box,
    get_picture,
    get_pixels,
    list_channels,
)
from napari_fisheye.plugin.layers.preview import Previewer
from napari_fisheye.plugin.layers.results import Result
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt.background import Worker, make_debounce_timer

_REST_MILLISECONDS = 250
_PREVIEW_PATIENCE = 0.04  # seconds for which the window waits, so that no repaint comes between


@dataclass(frozen=True)
class _Channel:
    """All that a worker needs of a layer, which it must not touch."""

    picture: Picture
    conversion: Conversion
    in_memory: bool
    frame: int

    def full(self, progress: Progress = ignore_progress) -> Result:
        data = frames.warp_for_layer(
            self.picture, self.conversion, self.in_memory, progress, self.frame
        )
        return Result(data, self.conversion, self.picture)


class LiveResult:
    """The result that plays one `role` for a source. Its channels are converted with it."""

    def __init__(self, scene: Scene, source: Layer, role: str) -> None:
        self._scene, self.source, self.role, self.converting = scene, source, role, Worker()
        self._preview_worker, self._previewer = Worker(own_thread=True), Previewer()
        self._pictures: WeakKeyDictionary[Layer, tuple[object, Picture]] = WeakKeyDictionary()
        self.conversion: Conversion | None = None
        """The one that was last asked for."""
        self._waiting = False
        self._rest = make_debounce_timer(self._convert, _REST_MILLISECONDS)

    @property
    def is_busy(self) -> bool:
        return self._rest.isActive() or any((self.converting.status, self._preview_worker.status))

    @property
    def layers(self) -> list[Layer]:
        """The results that the next conversion will update."""
        made = (self._scene.find_result(layer, self.role) for layer in self._sources)
        return [layer for layer in made if layer is not None]

    def picture(self, layer: Layer | None = None) -> Picture:
        layer = self.source if layer is None else layer
        data, picture = self._pictures.get(layer, (None, None))
        if picture is None or data is not get_pixels(layer):
            self._pictures[layer] = _, picture = get_pixels(layer), get_picture(layer)
        return picture

    def prepare(self, conversion: Conversion) -> None:
        """Get ready for the first preview."""
        pictures, indices = [self.picture()], [self._frame_of(self.source)]
        self._preview_worker.submit(
            "",
            lambda _: self._previewer.small_frames(pictures, indices, conversion),
            self._after_preview,
        )

    def preview(self, conversion: Conversion) -> None:
        self._ask_for(conversion)
        self.converting.cancel()
        self._rest.start()
        # A preview under way is finished, or a slow machine would show none while dragging.
        self._waiting = self._preview_worker.status is not None
        if not self._waiting:
            self._start_preview()

    def convert(self, conversion: Conversion) -> None:
        self._ask_for(conversion)
        self._convert()

    def stop(self) -> None:
        self._rest.stop()
        self.converting.cancel()
        self._preview_worker.cancel()

    def finish(self) -> None:
        """Replace a preview now, since no further change will come."""
        if self._rest.isActive():
            self._convert()

    @property
    def _sources(self) -> list[Layer]:
        return list_channels(self.source, self._scene.viewer.layers)

    def _ask_for(self, conversion: Conversion) -> None:
        self.conversion = conversion
        _all.add(self)
        # Another channel of the same image may still be at work with older settings.
        for other in list(_all):
            if other is not self and other.role == self.role and other.source in self._sources:
                other.stop()

    def _frame_of(self, layer: Layer) -> int:
        return current_frame(layer, self._scene.viewer.dims.point)

    def _channels(self, conversion: Conversion, sources: list[Layer]) -> list[_Channel]:
        if isinstance(self.source, Labels):
            conversion = conversion.for_labels()
        return [
            _Channel(
                self.picture(x), conversion, type(get_pixels(x)) is np.ndarray, self._frame_of(x)
            )
            for x in sources
        ]

    def _start_preview(self) -> None:
        assert self.conversion is not None
        conversion, sources = self.conversion, self._sources
        channels = self._channels(conversion, sources)
        zoom = self._scene.viewer.scene.camera.zoom
        width = zoom * placement.choose_size(get_box(self.source), conversion.target)[1]

        def work(_: Progress) -> list[Result]:
            target = self._previewer.target_for(conversion.target, width)
            coarse = replace(channels[0].conversion, target=target)
            pictures, indices = [c.picture for c in channels], [c.frame for c in channels]
            made = self._previewer.previews(pictures, indices, coarse)
            return [
                Result(data, coarse, channel.picture, channel.full)
                for data, channel in zip(made, channels, strict=True)
            ]

        self._preview_worker.submit("", work, partial(self._show, conversion, sources))
        self._preview_worker.wait(_PREVIEW_PATIENCE)

    def _after_preview(self, _: object = None) -> None:
        if self._waiting:
            self._waiting = False
            self._start_preview()

    def _convert(self) -> None:
        assert self.conversion is not None
        self._rest.stop()
        conversion, sources = self.conversion, self._sources
        channels = self._channels(conversion, sources)

        def work(progress: Progress) -> list[Result]:
            def report(done: int, share: float) -> None:
                progress((done + share) / len(channels))

            return [channel.full(partial(report, done)) for done, channel in enumerate(channels)]

        self.converting.submit("Converting", work, partial(self._show, conversion, sources))

    def _show(self, conversion: Conversion, sources: list[Layer], made: list[Result]) -> None:
        for source, result in zip(sources, made, strict=True):
            if source in self._scene.viewer.layers or self._scene.find_result(source, self.role):
                self._show_channel(conversion, source, result, sources)
        if made[0].complete:
            self._after_preview()
        else:
            self._waiting = False
            self._preview_worker.cancel()

    def _show_channel(
        self, conversion: Conversion, source: Layer, result: Result, sources: list[Layer]
    ) -> None:
        results.show(self._scene, source, self.role, result, sources)


_all: WeakSet[LiveResult] = WeakSet()
