"""Putting results into the viewer, as new layers or in place of the last ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels, Layer

from napari_fisheye.geometry import View
from napari_fisheye.io import Picture, Stack
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.plugin.layers import frames
from napari_fisheye.plugin.layers.info import (
    INFO_KEY,
    LayerInfo,
    attach_info,
    get_frame_shape,
    get_info,
    is_aligned_with,
    is_rgb,
    plane_matrix,
    views_as_metadata,
)
from napari_fisheye.plugin.layers.placement import Slot, lay_over
from napari_fisheye.plugin.layers.scene import LOOKS, Scene, put

PANORAMA = "panorama"


@dataclass(frozen=True)
class Result:
    data: Any
    conversion: Conversion
    picture: Picture
    """The source's."""
    complete: Callable[[], "Result"] | None = None
    """For a preview, makes the full result."""

    @property
    def target(self) -> View:
        return self.conversion.target

    def metadata(self, info: LayerInfo) -> dict[str, Any]:
        """What a layer of this result holds. `info` is brought up to date."""
        stack = Stack.of(self.data, self.picture.stack.rgb)
        info.picture = self.conversion.describe_result(self.picture, stack)
        info.data, info.complete = self.data, self.complete
        return {**views_as_metadata(info.picture), INFO_KEY: info}


def show(scene: Scene, source: Layer, role: str, result: Result, beside: list[Layer]) -> Layer:
    """Update the layer that plays `role` for a source, or add one.

    It lies over the like results of the layers in `beside`.
    """
    layer, rgb = scene.find_result(source, role), is_rgb(source)
    multiscale = frames.needs_levels(result.target.shape)
    before = get_info(layer).picture if layer is not None else None
    fits = layer is not None and (layer.ndim, is_rgb(layer)) == (source.ndim, rgb)
    if layer is not None and fits and (result.complete or layer.multiscale == multiscale):
        place = lay_over(plane_matrix(layer), get_frame_shape(layer), result.target.shape)
        layer.metadata.update(result.metadata(get_info(layer)))
        layer.data = frames.with_levels(result.data, rgb) if layer.multiscale else result.data
        if source not in scene.viewer.layers:
            put(layer, place)
    else:
        layer = _add(scene, source, role, result, layer, beside)
    _follow_corrections(layer, source, before or result.picture, result)
    # Every writer asks for this tuple, so none of them can save a preview.
    vars(layer).pop("as_layer_data_tuple", None)
    if result.complete:
        layer.as_layer_data_tuple = partial(_complete_tuple, scene, source, role, layer)
    scene.arrange()
    return layer


def keep(layer: Layer, label: str) -> None:
    """Leave a result as it is from now on."""
    get_info(layer).role = ""
    layer.name = f"{layer.name} ({label})"


def inherit_axes(source: Layer) -> dict[str, Any]:
    """The keywords that put a new layer on its source's sliders."""
    return {
        "scale": (*source.scale[:-2], 1, 1),
        "translate": (*source.translate[:-2], 0, 0),
        "units": source.units,
        "axis_labels": source.axis_labels,
    }


def _add(
    scene: Scene, source: Layer, role: str, result: Result, old: Layer | None, beside: list[Layer]
) -> Layer:
    layers, rgb = scene.viewer.layers, is_rgb(source)
    if old is not None:
        layers.remove(old)
        info = get_info(old)
    else:
        slot = _find_shared_slot(scene, source, role, beside)
        info = LayerInfo(parent=attach_info(source).token, role=role, slot=slot)
    multiscale = frames.needs_levels(result.target.shape)
    data = frames.with_levels(result.data, rgb) if multiscale else result.data
    keywords = inherit_axes(source) | {
        "name": f"{source.name} {role}" if old is None else old.name,
        "metadata": result.metadata(info),
        "multiscale": multiscale,
        "blending": source.blending,
        "opacity": source.opacity,
    }
    if isinstance(source, Labels):
        layer = Labels(data, colormap=source.colormap, features=source.features, **keywords)
    else:
        layer = Image(data, rgb=rgb, **{name: getattr(source, name) for name in LOOKS}, **keywords)
        layer.contrast_limits_range = source.contrast_limits_range
    with scene.preserve_selection():
        scene.viewer.add_layer(layer)
    return layer


def _follow_corrections(layer: Layer, source: Layer, before: Picture, result: Result) -> None:
    """Corrected values have a range of their own, which the source's limits would hide."""
    now = get_info(layer).picture
    if now is None or not isinstance(layer, Image) or now.corrections == before.corrections:
        return
    if now.corrections == result.picture.corrections:
        layer.contrast_limits, layer.gamma = source.contrast_limits, source.gamma
    else:
        layer.contrast_limits = frames.choose_contrast_limits(now.stack)
        layer.gamma = frames.choose_gamma(now)


def _find_shared_slot(scene: Scene, source: Layer, role: str, beside: list[Layer]) -> Slot:
    if isinstance(source, Labels):
        beside = [other for other in scene.viewer.layers if is_aligned_with(other, source)]
    siblings = (scene.find_result(other, role) for other in reversed(beside))
    return next((get_info(layer).slot for layer in siblings if layer is not None), Slot())


def _complete_tuple(scene: Scene, source: Layer, role: str, layer: Layer) -> Any:
    complete = get_info(layer).complete
    assert complete is not None
    result = complete()
    if scene.find_result(source, role) is layer:
        return show(scene, source, role, result, []).as_layer_data_tuple()
    _, keywords, kind = type(layer).as_layer_data_tuple(layer)
    metadata = result.metadata(replace(get_info(layer)))
    return result.data, keywords | {"metadata": metadata, "multiscale": False}, kind
