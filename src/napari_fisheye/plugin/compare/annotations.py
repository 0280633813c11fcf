"""Labels, Points and Shapes layers, wherever they were drawn, in the pixels of any view."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points, Shapes
from scipy import ndimage

from napari_fisheye.analysis.carry import Carried, carry_labels, carry_points, carry_shapes
from napari_fisheye.geometry import View
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import Stack
from napari_fisheye.plugin.compare.shape_labels import prepare_shapes
from napari_fisheye.plugin.layers import results
from napari_fisheye.plugin.layers.info import (
    INFO_KEY,
    LayerInfo,
    attach_info,
    get_frame_shape,
    get_info,
    get_pixels,
    get_view,
    home_matrix,
    is_aligned_with,
    plane_matrix,
    transform_points,
)
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.warp import Warp

_MOST_NAMED = 12


def is_annotation(layer: Layer) -> bool:
    return isinstance(layer, Labels | Points | Shapes) and not get_info(layer).is_overlay


def find_host(scene: Scene, annotation: Layer) -> Layer:
    """The image that most of an annotation lies on; the topmost, if several hold as much."""
    mapped_images = [x for x in reversed(scene.list_mapped_images()) if x is not annotation]
    if isinstance(annotation, Labels) and get_view(annotation) and not get_info(annotation).view:
        return annotation
    if not mapped_images:
        raise ValueError("No image has a camera yet; convert one first.")
    own = get_info(annotation)
    for image, info in zip(mapped_images, map(get_info, mapped_images), strict=True):
        is_tied = info.token is own.host or (own.slot and info.slot is own.slot)
        if is_tied or (is_aligned_with(image, annotation) and image.visible):
            return image
    places = transform_points(home_matrix(annotation), sample_places(annotation))
    return max(mapped_images, key=lambda x: (_count_within(x, home_matrix(x), places), x.visible))


def find_matrix(annotation: Layer, host: Layer) -> Floats:
    """From an annotation's pixels to its host's. Grid mode may have moved the host from under it.

    One that misses the host's usual place was drawn in grid mode, on the host as it lies now.
    """
    if get_info(host).home is not None:
        places = transform_points(home_matrix(annotation), sample_places(annotation))
        if _count_within(host, home_matrix(host), places):
            return np.linalg.inv(home_matrix(host)) @ home_matrix(annotation)
    return np.linalg.inv(plane_matrix(host)) @ plane_matrix(annotation)


def prepare_labels(labels: Layer, host: Layer) -> Callable[[], Any]:
    """Gives a Labels layer's ids in its host's pixels. The call touches no layer."""
    data = get_pixels(labels)
    if is_aligned_with(labels, host):
        return lambda: data
    # napari makes a new Labels layer as large as the whole scene.
    matrix, shape = np.linalg.inv(find_matrix(labels, host)), get_frame_shape(host)
    return Stack.of(data, rgb=False).map_frames(partial(_gather, matrix, shape), shape).array


def prepare_regions(layer: Layer, host: Layer, view: View, doubts: set[str]) -> Callable[[], Any]:
    """Like `prepare_labels`, but for shapes too, and in the pixels of another view."""
    if isinstance(layer, Shapes):
        own = prepare_shapes(layer, host, find_matrix(layer, host), doubts)
    else:
        own = prepare_labels(layer, host)
    source = _view(host)
    return own if source == view else lambda: Warp(source, view, "nearest", 0)(own(), rgb=False)


def prepare_carry(annotation: Layer, host: Layer, target: Layer) -> Callable[[], Carried]:
    """The slow part of carrying an annotation. The call touches no layer."""
    source, view = _view(host), _view(target)
    if isinstance(annotation, Labels):
        ids = prepare_labels(annotation, host)
        return lambda: carry_labels(ids(), source, view)
    matrix, features = find_matrix(annotation, host), annotation.features.copy()
    if isinstance(annotation, Points):
        points = transform_points(matrix, annotation.data)
        return partial(carry_points, points, source, view, features)
    shapes = [transform_points(matrix, shape) for shape in annotation.data]
    # A turned or sheared rectangle or ellipse still has its four corners.
    return partial(carry_shapes, shapes, source, view, annotation.shape_type, features)


def add_carried(
    scene: Scene, annotation: Layer, target: Layer, view: View, carried: Carried
) -> Layer:
    """A new layer that stays over `target`. Over a result, it shares that one's slot."""
    place = get_info(target) if scene.parent_of(target) is not None else LayerInfo()
    host = None if place.slot else attach_info(target).token
    info = LayerInfo(parent=place.parent, slot=place.slot, host=host, view=view)
    keywords = results.inherit_axes(annotation) | {
        "name": f"{annotation.name} on {target.name}",
        "metadata": {INFO_KEY: info},
        "opacity": annotation.opacity,
    }
    # Sizes are in each layer's own pixels, and should look as they did.
    grown = _pixel_size(annotation) / _pixel_size(target)
    if isinstance(annotation, Labels):
        keywords |= {"colormap": annotation.colormap, "features": annotation.features}
        return scene.viewer.add_layer(Labels(carried.data, **keywords))
    if isinstance(annotation, Points):
        looks = _looks(annotation, carried, "size", "symbol", "face_color", "border_color")
        if looks:
            looks["size"] = looks["size"] * grown
    else:
        looks = _looks(annotation, carried, "edge_width", "face_color", "edge_color")
        if looks:
            looks["edge_width"] = list(looks["edge_width"] * grown)
            looks["shape_type"] = list(carried.shape_type)
    keywords |= {"ndim": annotation.ndim, "features": carried.features, **looks}
    kind = Points if isinstance(annotation, Points) else Shapes
    return scene.viewer.add_layer(kind(carried.data, **keywords))


def report(annotation: Layer, carried: Carried) -> str:
    """What did not fit, or nothing."""
    noun = {Labels: "label", Points: "point"}.get(type(annotation), "shape")
    lines = []
    for numbers, fate in ((carried.lost, "fell outside"), (carried.clipped, "arrived in part")):
        if len(numbers):
            named = ", ".join(map(str, numbers[:_MOST_NAMED])) + "…" * (len(numbers) > _MOST_NAMED)
            lines.append(f"{len(numbers)} {noun}{'s' * (len(numbers) > 1)} {fate} ({named})")
    return "; ".join(lines)


def _view(image: Layer) -> View:
    view = get_view(image)
    assert view is not None
    return view


def _looks(annotation: Layer, carried: Carried, *names: str) -> dict[str, Any]:
    origins = carried.origins
    return {name: np.asarray(getattr(annotation, name))[origins] for name in names if len(origins)}


def _pixel_size(layer: Layer) -> float:
    return float(np.sqrt(abs(np.linalg.det(plane_matrix(layer)))))


def sample_places(annotation: Layer) -> Floats:
    """Some of the pixels that an annotation marks."""
    if isinstance(annotation, Labels):
        frames = Stack.of(get_pixels(annotation), rgb=False)
        in_memory = isinstance(get_pixels(annotation), np.ndarray)
        marked = get_pixels(annotation) if in_memory else frames.sample(5)
        places = np.argwhere(marked.reshape(-1, *frames.frame).any(axis=0))
        return places[:: len(places) // 10_000 + 1].astype(float)
    parts = [annotation.data] if isinstance(annotation, Points) else annotation.data
    return np.vstack([np.empty((0, 2)), *(part[:, -2:] for part in parts)])


def _count_within(image: Layer, matrix: Floats, places: Floats) -> int:
    """How many places of the world are on an image that has this `plane_matrix`."""
    pixels = transform_points(np.linalg.inv(matrix), places) + 0.5
    return int(((pixels >= 0) & (pixels <= get_frame_shape(image))).all(axis=1).sum())


def _gather(matrix: Floats, shape: tuple[int, int], frame: np.ndarray, rgb: bool) -> np.ndarray:
    return ndimage.affine_transform(
        frame, matrix, output_shape=shape, order=0, mode="grid-constant"
    )
