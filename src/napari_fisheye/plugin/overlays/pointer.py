"""Pointing at one image marks the same direction in its relatives, and reads their values."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_fisheye.geometry import View, mounts, sphere
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.plugin.layers.info import from_world, get_view, to_world
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Lines, draw_ring, get_guides
from napari_fisheye.plugin.qt.background import make_debounce_timer

Direction = tuple[float, float]
Reading = tuple[list[str], list[Floats]]
"""The values in a direction, as lines, and the places at which it is to be marked."""

COLOR = "#4dd7ff"
_CLICK_SLACK = 4  # screen pixels by which a click may move


def find_under_cursor(scene: Scene) -> tuple[Layer, Direction] | None:
    """The image under the cursor, and the longitude and latitude there."""
    image = scene.under_cursor()
    if image is None or (view := get_view(image)) is None:
        return None
    lon, lat = view.to_lonlat(*from_world(image, scene.viewer.cursor.position[-2:]))
    return None if np.isnan(lon) else (image, (float(lon), float(lat)))


def is_click(event: Any) -> Generator[None, None, bool]:
    """Follow a press to its release, and tell whether it was a click rather than a drag."""
    start = np.array(event.pos)
    if event.button != 1:
        return False
    yield
    while event.type == "mouse_move":
        yield
    return bool(np.hypot(*(event.pos - start)) <= _CLICK_SLACK)


def describe_direction(scene: Scene, image: Layer, direction: Direction) -> str:
    """A direction in the words and the range of longitudes that suit this image."""
    lon, lat = direction
    if scene.mount_of(image) == "up":
        return f"azimuth {lon % 360:.2f}°, elevation {lat:.2f}°"
    views = [view for layer in scene.relatives_of(image) if (view := get_view(layer))]
    return f"longitude {mounts.convert_longitudes(np.array(lon), *views):.2f}°, latitude {lat:.2f}°"


class Pointer:
    """`show` is called with the lines of the readout whenever they may have changed.

    `read_own` is asked first, for images whose values are not those of their relatives.
    """

    def __init__(
        self,
        scene: Scene,
        show: Callable[[list[str]], object],
        read_own: Callable[[Layer, Direction], Reading | None],
    ) -> None:
        self._scene, self._show, self._read_own = scene, show, read_own
        self._is_on = self._has_moved = False
        self._soon = make_debounce_timer(self._update, 0)
        scene.changed.connect(self._on_change)
        scene.viewer.dims.events.point.connect(self._on_change)

    def follow(self, on: bool) -> None:
        callbacks = self._scene.viewer.mouse_move_callbacks
        if on != self._is_on:
            (callbacks.append if on else callbacks.remove)(self._on_move)
        self._is_on, self._has_moved = on, False
        self._soon.stop()
        self._update()

    def _on_change(self) -> None:
        if self._has_moved:
            self._soon.start()

    def _on_move(self, viewer: Any, event: Any) -> None:
        self._has_moved = True
        self._update()

    def _update(self) -> None:
        found = find_under_cursor(self._scene) if self._has_moved else None
        lines, places = (self._read_own(*found) or self._read(*found)) if found else ([], [])
        self._show([describe_direction(self._scene, *found), *lines] if found else [])
        get_guides(self._scene).show_passing([one for x in places for one in self._rings_at(x)])

    def _read(self, image: Layer, direction: Direction) -> Reading:
        scene, (lon, lat) = self._scene, direction
        views: dict[Layer, View] = {x: v for x in scene.relatives_of(image) if (v := get_view(x))}
        lines, places = [], []
        for layer, view in views.items():
            pixel = np.array(view.locate(sphere.rays_from_lonlat(np.array(lon), np.array(lat))))
            if layer is image:
                pixel = from_world(image, scene.viewer.cursor.position[-2:])
            if np.isnan(pixel[0]):
                lines.append(f"not seen in {layer.name}")
                continue
            place = to_world(layer, pixel)
            value = _value_at(layer, (*scene.viewer.dims.point[:-2], *place))
            lines.append(f"{value} in {layer.name}")
            if layer is not image and layer.visible:
                places.append(place)
        return lines, places

    def _rings_at(self, place: Floats) -> list[Lines]:
        """A bright ring within a dark one shows on any picture."""
        rings = (9, "black"), (8, COLOR), (7, COLOR)
        return [draw_ring(self._scene, place, r, ink) for r, ink in rings]


def _value_at(layer: Layer, position: tuple[float, ...]) -> str:
    # A hidden layer still holds the frame that it showed last.
    value = layer.get_value(position, world=True) if layer.visible else None
    if layer.multiscale and value is not None:
        value = value[1]
    return "not shown" if value is None else spell_value(value)


def spell_value(value: Any) -> str:
    return ", ".join(
        f"{x:.6g}" if isinstance(x, float) else str(x) for x in np.ravel(value).tolist()
    )
