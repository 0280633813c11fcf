"""The views of a viewer that are not a source's panorama. They follow their source's camera."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

from napari.layers import Layer
from psygnal import Signal

from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.pipeline.conversion import Conversion, resolve
from napari_fisheye.pipeline.options import Options, OutputOptions
from napari_fisheye.pipeline.options.output import TARGETS
from napari_fisheye.plugin.layers.dependents import get_basis
from napari_fisheye.plugin.layers.info import get_info, read_camera
from napari_fisheye.plugin.layers.live_result import LiveResult
from napari_fisheye.plugin.layers.results import PANORAMA, Result
from napari_fisheye.plugin.layers.scene import Scene, settle_view
from napari_fisheye.plugin.qt.background import Worker

FLAT, LEVEL = TARGETS["rectilinear"].title, "level panorama"


class DerivedView(LiveResult):
    """One kind of view of one image."""

    def __init__(self, scene: Scene, image: Layer, role: str) -> None:
        super().__init__(scene, image, role)
        self.output = OutputOptions()
        self.up: Zenith | None = None
        """For a finished panorama that is to be levelled, where up lies in it."""
        self._basis: Hashable = None
        """That of the conversion which was last asked for."""
        self.is_awaited = False
        """The user has asked for it, so it is selected when it comes. Export then writes it."""

    def make(self, output: OutputOptions, is_moving: bool = False) -> None:
        """Show the view that `output` describes. One that `is_moving` gets a preview first."""
        conversion = self._resolve(output)
        self.output, self._basis = output, get_basis(self._scene.root_of(self.source))
        (self.preview if is_moving else self.convert)(conversion)

    def _resolve(self, output: OutputOptions) -> Conversion:
        scene, image = self._scene, self.source
        source, picture, own = settle_view(scene, image), self.picture(), get_info(image).conversion
        if self.up is not None:
            return resolve(Options(output=output).with_settings(up=self.up), picture)
        of_root, mount = get_info(scene.root_of(image)).conversion, scene.mount_of(image)
        site = (of_root and of_root.options.camera.site) or picture.site
        target = output.target_for(source, read_camera(image.metadata), mount, site)
        base, origin = own.options if own else Options(), (own or picture).origin
        camera = own.camera if own and own.source == source else None
        options = Options(base.camera, base.corrections, output)
        return Conversion(source, target, options, mount, origin, camera=camera)

    def _show_channel(
        self, conversion: Conversion, source: Layer, result: Result, sources: list[Layer]
    ) -> None:
        super()._show_channel(conversion, source, result, sources)
        layer = self._scene.find_result(source, self.role)
        # An earlier conversion may arrive first, and it says nothing about the last basis.
        if layer is not None and conversion is self.conversion:
            root, remake = self._scene.root_of(source), partial(self._remake, source)
            self._scene.dependents.track(layer, root, self._basis, remake)
        if layer is not None and self.is_awaited:
            self.is_awaited, self._scene.viewer.layers.selection.active = False, layer

    def _remake(self, channel: Layer) -> None:
        if channel is self.source:  # which makes the other channels with it
            self.make(self.output)


class DerivedViews:
    progressed = Signal()

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._views: dict[tuple[Layer, str], DerivedView] = {}
        scene.viewer.layers.events.removed.connect(self._on_removed)

    @property
    def is_busy(self) -> bool:
        return any(view.is_busy for view in self._views.values())

    @property
    def workers(self) -> Iterator[Worker]:
        return (view.converting for view in self._views.values())

    def make(self, image: Layer, output: OutputOptions) -> None:
        """Make or update a view of the picture that `image` shows."""
        scene, role = self._scene, TARGETS[output.to].title
        if output.to == "original" and scene.parent_of(image) is None:
            image = scene.find_result(image, PANORAMA) or image
        elif get_info(image).role not in ("", PANORAMA, LEVEL):
            image = scene.root_of(image)  # a view of a view would lose detail twice
        view = self._view_of(image, role)
        view.make(output)
        view.is_awaited = True

    def level(self, panorama: Layer, up: Zenith) -> None:
        """Make or update an upright copy of a finished panorama."""
        view = self._view_of(panorama, LEVEL)
        view.up = up
        view.make(OutputOptions())
        view.is_awaited = True

    def _view_of(self, image: Layer, role: str) -> DerivedView:
        if (image, role) not in self._views:
            self._views[image, role] = DerivedView(self._scene, image, role)
            self._views[image, role].converting.progressed.connect(self._on_progress)
        return self._views[image, role]

    def behind(self, layer: Layer) -> DerivedView | None:
        """The view that keeps this layer up to date, if there is one."""
        return next((view for view in self._views.values() if layer in view.layers), None)

    def _on_progress(self) -> None:
        self.progressed.emit()

    def _on_removed(self, event: Any) -> None:
        for key in [key for key in self._views if key[0] is event.value]:
            self._views.pop(key).stop()
