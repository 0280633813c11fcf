"""A layer that a widget draws on."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Image, Layer

from napari_fisheye.plugin.layers.info import INFO_KEY, LayerInfo, has_pixels
from napari_fisheye.plugin.layers.scene import Scene


class Overlay:
    """A flat layer in world coordinates that exists only while it has something to show.

    It leaves the list while the scene cannot show overlays, since napari's grid mode draws specks
    of hidden layers. Once the user deletes it, it stays away until it is revived or all images
    are gone.
    """

    def __init__(self, scene: Scene, kind: Callable[..., Layer], name: str, **style: Any) -> None:
        self._scene, self._kind, self._name, self._style = scene, kind, name, style
        self._layer: Layer | None = None
        self._is_deleted = False
        self._pending: Callable[[], None] | None = None
        scene.changed.connect(self._follow_scene)
        scene.viewer.layers.events.removed.connect(self._on_removed)

    @property
    def layer(self) -> Any:
        return self._layer

    def draw(self, data: Any, **properties: Any) -> None:
        """Show `data` above all images."""
        layers, layer = self._scene.viewer.layers, self._layer
        if layer is None:
            self._add(data, properties)
            return
        # napari fails on a hidden layer whose text gets fewer items.
        self._pending = None if layer.visible else partial(self.draw, data, **properties)
        if self._pending:
            return
        layer.data = data
        for name, value in properties.items():
            setattr(layer, name, value)
        if layer in layers and any(isinstance(x, Image) for x in layers[layers.index(layer) :]):
            with self._scene.preserve_selection():
                layers.move(layers.index(layer), len(layers))

    def remove(self) -> None:
        layer, self._layer, self._pending = self._layer, None, None
        if layer in self._scene.viewer.layers:
            with self._scene.preserve_selection():
                self._scene.viewer.layers.remove(layer)

    def revive(self) -> None:
        self._is_deleted = False

    def _add(self, data: Any, properties: dict[str, Any]) -> None:
        image = next(filter(has_pixels, self._scene.viewer.layers), None)
        if self._is_deleted or image is None:
            return
        self._layer = self._kind(
            data,
            name=self._name,
            metadata={INFO_KEY: LayerInfo(is_overlay=True)},
            units=image.units[-2:],
            axis_labels=image.axis_labels[-2:],
            **self._style,
            **properties,
        )
        # napari draws 1,024 lines into the thumbnail one by one, at every change of the layer.
        self._layer._max_vectors_thumbnail = 32
        self._layer.events.visible.connect(self._catch_up)
        self._follow_scene()

    def _on_removed(self, event: Any) -> None:
        if event.value is self._layer and self._scene.shows_overlays:
            self._layer, self._pending, self._is_deleted = None, None, True
        if not any(map(has_pixels, self._scene.viewer.layers)):
            self.revive()

    def _catch_up(self) -> None:
        if self._pending:
            self._pending()

    def _follow_scene(self) -> None:
        layer, layers = self._layer, self._scene.viewer.layers
        if layer is not None and (layer in layers) != self._scene.shows_overlays:
            with self._scene.preserve_selection():
                (layers.remove if layer in layers else layers.append)(layer)


def on_screen(scene: Scene, pixels: float) -> float:
    """The length in the world of this many pixels of the screen."""
    return pixels / float(scene.viewer.scene.camera.zoom)
