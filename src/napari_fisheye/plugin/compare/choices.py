"""The image and the annotation that the widget works on. They follow the active layer."""

from contextlib import suppress

from napari.layers import Image, Layer
from psygnal import Signal

from napari_fisheye.geometry import View
from napari_fisheye.plugin.compare import annotations
from napari_fisheye.plugin.compare.subjects import settle_view
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt.parts import choice, form, offer

AUTOMATIC = [("automatic", "")]


class Choices:
    image_changed = Signal()

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._image = choice("image", "Image", "The image to measure")
        self._annotation = choice("annotation", "Annotation", "A Labels, Points or Shapes layer")
        self._host = choice("drawn_on", "Drawn on", "The image that the annotation belongs to")
        self._image.changed.connect(self._on_image)
        self._wanted: Layer | None = None
        """The active layer, for as long as it is not among the choices."""
        self._last_image: Layer | None = None
        self.widget = form(self._image, self._annotation, self._host)
        self.want(scene.viewer.layers.selection.active)

    @property
    def shown_image(self) -> Layer | None:
        return self._image.value

    def want(self, layer: Layer | None) -> None:
        """Turn to this layer at the next `follow_layers`."""
        if isinstance(layer, Image) or (layer is not None and annotations.is_annotation(layer)):
            self._wanted = layer

    def follow_layers(self) -> None:
        layers, scene = self._scene.viewer.layers, self._scene
        images = [x for x in layers if isinstance(x, Image) and scene.view_for(x)]
        offer(self._image, images)
        offer(self._annotation, [x for x in reversed(layers) if annotations.is_annotation(x)])
        offer(self._host, scene.list_mapped_images(), AUTOMATIC)
        wanted = self._wanted if self._wanted in layers else None
        if wanted in self._annotation.choices:
            self._annotation.value, annotation, wanted = wanted, wanted, None
            with suppress(ValueError):
                wanted = (
                    annotations.find_host(scene, annotation) if _has_content(annotation) else None
                )
        # A result of the chosen image is part of the same picture, so the choice stays.
        if wanted is not None and (root := scene.root_of(wanted)) in images:
            if scene.root_of(self._image.value) is not root:
                self._image.value = root
            wanted = None
        self._wanted = wanted if isinstance(wanted, Image) else None
        self._announce()

    def image(self) -> Layer:
        self.follow_layers()
        if self._wanted is not None:
            raise ValueError(f"{self._wanted.name} has no camera yet; convert it, or choose Image.")
        if self._image.value is None:
            raise ValueError("No image has a camera yet; convert one first.")
        return self._image.value

    def annotation(self) -> Layer | None:
        self.follow_layers()
        return self._annotation.value

    def choose_annotation(self, layer: Layer) -> None:
        self.follow_layers()
        self._annotation.value = layer

    def annotation_and_host(self) -> tuple[Layer, Layer]:
        if (annotation := self.annotation()) is None:
            raise ValueError("Add a Labels, Points or Shapes layer first.")
        return annotation, self._host.value or annotations.find_host(self._scene, annotation)

    def belongs_to(self, image: Layer) -> bool:
        """Whether the annotation was drawn on this picture, or the user has said where it was."""
        _, host = self.annotation_and_host()
        same_picture = self._scene.root_of(host) is self._scene.root_of(image)
        return (
            bool(self._host.value) or same_picture or self._scene.view_for(image) == self.view(host)
        )

    def view(self, layer: Layer) -> View:
        return settle_view(self._scene, layer)

    def _on_image(self) -> None:
        self._wanted = None
        self._announce()

    def _announce(self) -> None:
        if self._image.value is not self._last_image:
            self._last_image = self._image.value
            self.image_changed.emit()


def _has_content(annotation: Layer) -> bool:
    """A new, empty layer lies on no image in particular."""
    return len(annotations.sample_places(annotation)) > 0
