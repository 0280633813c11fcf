"""A viewer's sources and results as one scene: who belongs to whom, and where each one lies."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any
from weakref import WeakValueDictionary, ref

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_fisheye.geometry import View, mounts
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import Capture
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.plugin.layers import placement, rows, viewport
from napari_fisheye.plugin.layers.dependents import Dependents
from napari_fisheye.plugin.layers.info import (
    INFO_KEY,
    get_box,
    get_frame_shape,
    get_info,
    get_view,
    has_frame_at,
    has_pixels,
    home_matrix,
    is_aligned_with,
    plane_matrix,
    read_camera,
    to_world,
    unwrap,
)
from napari_fisheye.plugin.layers.placement import Slot

LOOKS = ("colormap", "contrast_limits", "gamma")
_PLACE = ("scale", "translate", "rotate", "shear", "affine")

_scenes: WeakValueDictionary[int, "Scene"] = WeakValueDictionary()


def get_scene(viewer: ViewerModel) -> "Scene":
    """The one scene of a viewer, which lives as long as the viewer does."""
    viewer = unwrap(viewer)
    return _scenes.get(id(viewer)) or _scenes.setdefault(id(viewer), Scene(viewer))


class Scene:
    changed = Signal()
    """A view, or where one lies, has changed."""
    source_chosen = Signal(object)
    """The converter has turned to this layer."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = viewer
        self.widgets: dict[type, Any] = {}
        """Our widgets that are open, by their class."""
        self.guides: Any = None
        self.dependents = Dependents(viewer.layers)
        self.views: Any = None
        self.workspace: Any = None
        self.last_conversions: dict[tuple[int, int], tuple[Conversion, Capture]] = {}
        """How the last photograph of each size was converted, and what took it."""
        self.is_opening_by_hand = False
        self._source: ref[Layer] | None = None
        self._is_arranging = False
        # napari keeps weak references to methods but strong ones to functions, so this function
        # keeps the scene alive.
        viewer.layers.events.inserted.connect(lambda event: self._on_inserted(event.value))
        viewer.layers.events.removed.connect(self._release)
        viewer.canvas.grid.events.enabled.connect(self._on_grid)
        dims = viewer.dims.events
        for event in (dims.order, dims.ndisplay, viewer.layers.events.reordered):
            event.connect(self._announce)
        for layer in reversed(viewer.layers):  # a duplicate lies above its original
            self._adopt(layer)

    @property
    def in_grid(self) -> bool:
        return bool(self.viewer.canvas.grid.enabled)

    @property
    def shows_frames(self) -> bool:
        """Whether the canvas shows rows and columns, and not time or a volume."""
        dims = self.viewer.dims
        return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]

    @property
    def shows_overlays(self) -> bool:
        """In grid mode, each overlay would take a cell of its own."""
        return self.shows_frames and not self.in_grid

    @property
    def across_axis(self) -> int:
        """Which of a frame's two axes runs across the screen. It is 0 if the view is transposed."""
        displayed = self.viewer.dims.displayed
        return int(displayed[-1] > displayed[0])

    @contextmanager
    def treat_as_user_opened(self) -> Iterator[None]:
        """Files that are opened within are treated like those from napari's File menu."""
        self.is_opening_by_hand = True
        try:
            yield
        finally:
            self.is_opening_by_hand = False

    def choose_source(self, layer: Layer | None) -> None:
        """Tell of the converter's new source, and show it large if it is not so already."""
        self._source = None if layer is None else ref(layer)
        if layer is not None and self.shows_frames:
            if self._is_upright and not viewport.is_in_view(self.viewer, self._family_of(layer)):
                self.bring_into_view(layer)
            if not has_frame_at(layer, self.viewer.dims.point):
                viewport.go_to_frame(self.viewer, layer, 0)
        self.source_chosen.emit(layer)

    def mount_of(self, layer: Layer) -> str:
        """How the camera behind an image was mounted."""
        root = self.root_of(layer)
        camera, conversion = read_camera(root.metadata), get_info(root).conversion
        if conversion:
            return conversion.mount
        return mounts.classify_mount(camera) if camera else "forward"

    def visible_views(self) -> list[tuple[Layer, View]]:
        """The visible images with their views. Of those that cover each other, the topmost."""
        images = {plane_matrix(x).tobytes(): x for x in self.list_mapped_images() if x.visible}
        return [(image, view) for image in images.values() if (view := get_view(image))]

    def parent_of(self, layer: Layer) -> Layer | None:
        token = get_info(layer).parent
        return next((x for x in self.viewer.layers if get_info(x).token is token), None)

    def children_of(self, layer: Layer) -> list[Layer]:
        token = get_info(layer).token
        return [x for x in self.viewer.layers if get_info(x).parent is token]

    def find_result(self, layer: Layer, role: str) -> Layer | None:
        return next((x for x in self.children_of(layer) if get_info(x).role == role), None)

    def root_of(self, layer: Layer) -> Layer:
        """The image that a layer comes from, through any number of steps."""
        while (parent := self.parent_of(layer)) is not None:
            layer = parent
        return layer

    def view_for(self, layer: Layer) -> View | None:
        """A layer's own view, or else that of an image that it lies on, pixel on pixel."""
        under = (
            x for x in reversed(self.viewer.layers) if get_view(x) and is_aligned_with(x, layer)
        )
        return get_view(layer) or get_view(next(under, layer))

    def list_mapped_images(self) -> list[Layer]:
        """The images whose directions are known, without annotations that were carried there."""
        return [x for x in self.viewer.layers if get_view(x) and get_info(x).view is None]

    def relatives_of(self, layer: Layer) -> list[Layer]:
        root = self.root_of(layer)
        return [other for other in self.list_mapped_images() if self.root_of(other) is root]

    def under_cursor(self) -> Layer | None:
        """The topmost visible image at the cursor."""
        place = np.array(self.viewer.cursor.position[-2:])
        for layer in reversed(self.list_mapped_images()):
            low, high = get_box(layer)
            if self.shows_at_cursor(layer) and (low <= place).all() and (place <= high).all():
                return layer
        return None

    def shows_at_cursor(self, layer: Layer) -> bool:
        viewer = self.viewer
        if not (layer.visible and self.shows_frames and has_frame_at(layer, viewer.dims.point)):
            return False
        cell = viewer.canvas.grid.position(viewer.layers.index(layer), viewer.layers)
        return not self.in_grid or tuple(cell) == tuple(viewer.cursor.viewbox or ())

    @contextmanager
    def preserve_selection(self) -> Iterator[None]:
        """Layers that are added within do not take the user's tool away."""
        selection = self.viewer.layers.selection
        before = list(selection)
        yield
        if before and set(selection) != set(before):
            selection.clear()
            selection.update(layer for layer in before if layer in self.viewer.layers)

    def arrange(self) -> None:
        """Fit every result to its slot, and find a slot for each that has none or lost it."""
        if self._is_arranging:
            return
        self._is_arranging = True
        try:
            moved = self._place_all()
            self._follow_hosts()
            if moved:
                self.bring_into_view((self._source and self._source()) or moved[-1])
        finally:
            self._is_arranging = False
        self.changed.emit()

    def bring_into_view(self, layer: Layer) -> None:
        """Fill the canvas with this layer's picture and all that was made from it."""
        if (family := self._family_of(layer)) and self._is_upright:
            viewport.show(self.viewer, family)
        else:
            self.viewer.fit_to_view()

    def _family_of(self, layer: Layer) -> list[Layer]:
        root = self.root_of(layer)
        return [x for x in self.viewer.layers if has_pixels(x) and self.root_of(x) is root]

    @property
    def _is_upright(self) -> bool:
        return self.shows_overlays and self.across_axis == 1

    def _place_all(self) -> list[Layer]:
        """Returns the layers that got a new place."""
        members: dict[Slot, list[Layer]] = {}
        taken = []
        for layer in self.viewer.layers:
            get_info(layer).home = None
            if get_info(layer).slot and self.parent_of(layer) is not None:
                members.setdefault(get_info(layer).slot, []).append(layer)
            elif isinstance(layer, Image) or get_view(layer):
                taken.append(get_box(layer))
        moved = []
        families: dict[Layer, list[Floats]] = {}
        # Slots that have a place come first, so that a new one goes around them.
        for slot, layers in sorted(members.items(), key=lambda item: item[0].offset is None):
            source = get_box(root := self.root_of(layers[0]))
            family = families.setdefault(root, [])
            views = [get_info(layer).view or get_view(layer) for layer in layers]
            if views[0] is None:
                continue
            size, unit = placement.choose_size(source, views[0]), placement.get_unit(source)
            corner = source[0] + unit * (0 if slot.offset is None else slot.offset)
            is_taken = placement.has_collision(np.array([corner, corner + size]), taken)
            if slot.stretch is None and (is_taken or not slot.suits(size)):
                canvas = np.array(self.viewer.canvas.size)
                corner = placement.find_free_corner(source, size, family, taken, canvas)
                slot.offset, slot.aspect = (corner - source[0]) / unit, size[1] / size[0]
                moved.append(layers[0])
            taken.append(np.array([corner, corner + size]))
            family.append(taken[-1])
            for layer, view in zip(layers, views, strict=True):
                if view is not None:
                    size = placement.choose_size(source, view)
                    place = placement.fit_into_box(corner, size, view.shape, slot.stretch)
                    if self.in_grid:
                        get_info(layer).home = place
                        place = placement.fit_into_box(source[0], size, view.shape)
                    put(layer, place)
        return moved

    def _follow_hosts(self) -> None:
        images = {get_info(x).token: x for x in self.viewer.layers if has_pixels(x)}
        for layer in self.viewer.layers:
            info = get_info(layer)
            if (host := images.get(info.host)) is not None:
                shapes = get_frame_shape(host), (info.view or layer.data).shape[-2:]
                put(layer, placement.lay_over(plane_matrix(host), *shapes))
                info.home = placement.lay_over(home_matrix(host), *shapes) if self.in_grid else None

    def _on_inserted(self, layer: Layer) -> None:
        # Other readers' pictures are left alone unless one of our widgets is open.
        is_ours = get_info(layer).picture is not None or bool(self.widgets)
        if is_ours and rows.move_to_free_row(layer, self.viewer.layers):
            self.bring_into_view(layer)
        self._adopt(layer)

    def _adopt(self, layer: Layer) -> None:
        for emitter, callback in self._connections(layer):
            emitter.connect(callback)
        info = get_info(layer)
        # napari gives a duplicate the very same objects as metadata.
        if any(get_info(other) is info for other in self.viewer.layers if other is not layer):
            layer.metadata[INFO_KEY] = deepcopy(info)
        if isinstance(layer, Image) and info.slot:
            # The frame shows where the panorama ends, and so what is empty within it.
            layer.bounding_box.update(
                {"visible": True, "points": False, "line_color": "#8a8f98", "line_thickness": 1}
            )
        if has_pixels(layer) or info.slot or info.host:
            self.arrange()

    def _release(self, event: Any) -> None:
        for emitter, callback in self._connections(event.value):
            emitter.disconnect(callback)
        if has_pixels(event.value):
            self._announce()

    def _announce(self) -> None:
        self.changed.emit()

    def _connections(self, layer: Layer) -> list[tuple[Any, Any]]:
        places = _PLACE if has_pixels(layer) else ()
        looks = LOOKS if isinstance(layer, Image) else ()
        return [
            *((getattr(layer.events, name), self._on_moved) for name in places),
            *((getattr(layer.events, name), self._on_look) for name in looks),
            *([(layer.events.visible, self._announce)] if has_pixels(layer) else []),
        ]

    def _on_moved(self, event: Any) -> None:
        layer, info = event.source, get_info(event.source)
        if self._is_arranging:
            return
        view = info.view or get_view(layer)
        if info.slot and view and self.parent_of(layer) is not None and not self.in_grid:
            # A result that the user has moved takes its slot along, and so all that shares it.
            source = get_box(self.root_of(layer))
            size, corner = placement.choose_size(source, view), to_world(layer, (-0.5, -0.5))
            info.slot.offset = (corner - source[0]) / placement.get_unit(source)
            info.slot.stretch = plane_matrix(layer)[:2, :2] * view.shape / size
        self.arrange()

    def _on_grid(self) -> None:
        self.arrange()
        self.viewer.fit_to_view()

    def _on_look(self, event: Any) -> None:
        for child in self.children_of(event.source):
            if isinstance(child, Image):
                setattr(child, event.type, getattr(event.source, event.type))


def settle_view(scene: Scene, layer: Layer) -> View:
    """A preview is completed first, since its pixels are not the ones that will stay."""
    if get_info(layer).complete:
        layer.as_layer_data_tuple()
    if (view := scene.view_for(layer)) is None:
        raise ValueError(f"{layer.name} has no camera; convert it first.")
    return view


def put(layer: Layer, matrix: Floats) -> None:
    """Give a layer this `plane_matrix`. Its affine takes what scale and translate cannot do."""
    if _lies_at(layer, matrix):
        return
    layer.scale = (*layer.scale[:-2], *np.hypot(*matrix[:2, :2]))
    layer.translate = (*layer.translate[:-2], *matrix[:2, 2])
    if not _lies_at(layer, matrix):
        rest = np.eye(layer.ndim + 1)
        rest[-3:, -3:] = matrix @ np.linalg.inv(plane_matrix(layer))
        layer.affine = rest @ layer.affine.affine_matrix


def _lies_at(layer: Layer, matrix: Floats) -> bool:
    return np.allclose(plane_matrix(layer), matrix, rtol=0, atol=1e-12 * np.abs(matrix[:2]).max())
