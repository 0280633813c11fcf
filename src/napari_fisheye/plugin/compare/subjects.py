"""What a layer gives to a measurement."""

from dataclasses import replace

from napari.layers import Layer

from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.pipeline.conversion import Conversion, resolve
from napari_fisheye.pipeline.measurement import prepare_subject
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.layers.info import get_frame_shape, get_info, get_picture, read_camera
from napari_fisheye.plugin.layers.scene import Scene, settle_view


def read_linearize(scene: Scene, layer: Layer) -> bool | None:
    """The converter's Linearize for a picture. A finished panorama has none."""
    conversion = get_info(scene.root_of(layer)).conversion
    return None if conversion is None else conversion.options.corrections.linearize


def make_subject(scene: Scene, layer: Layer, linearize: bool = False) -> Subject:
    """A layer's picture, with the camera and the corrections that the converter gives it."""
    view, picture = settle_view(scene, layer), get_picture(layer)
    if (conversion := _own_conversion(layer)) is None:
        camera = read_camera(layer.metadata)
        origin = getattr(view, "origin", None) or getattr(camera, "origin", None) or picture.origin
        conversion = Conversion(view, view, Options(), origin=origin)
    if linearize and not (picture.is_linear or conversion.options.corrections.linearize):
        options = conversion.options.with_settings(linearize=True)
        if conversion.camera is None:
            conversion = replace(conversion, options=options)
        else:  # so that the doubts about the corrections are found again
            conversion = resolve(replace(conversion, options=options).settled_options, picture)
    return prepare_subject(conversion.options.camera.observation.apply(picture), conversion)


def _own_conversion(layer: Layer) -> Conversion | None:
    conversion = get_info(layer).conversion
    return conversion if conversion and conversion.source.shape == get_frame_shape(layer) else None
