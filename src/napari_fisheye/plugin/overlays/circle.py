"""The image circles, drawn on the source, where they can be dragged."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes
from napari.utils.colormaps.standardize_color import transform_color

from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.plugin.layers.info import from_world, plane_matrix, to_world
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Label, get_guides
from napari_fisheye.plugin.overlays.overlay import Overlay, on_screen
from napari_fisheye.plugin.qt.background import make_debounce_timer

_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
_HANDLE, _GRIP = 5, 10  # screen pixels: the centre mark's radius, and the reach of a press

_FOUND, _GUESSED = "#ffd23f", "#ff5c5c"

Moved = Callable[[int, tuple[float, float], float], object]
"""Is called with a camera's number, and its new centre and radius."""


class Circles:
    """Shapes 0 to N-1 are the rims of N cameras, and the next N mark their centres.

    The rim and the centre can be dragged while any image is the active layer. With the circles'
    own layer active, napari's select tool works too. A locked circle stays where it is.
    """

    def __init__(self, scene: Scene, moved: Moved) -> None:
        self._scene, self._moved = scene, moved
        self._overlay = Overlay(
            scene, Shapes, "Lens circle",
            shape_type="ellipse", face_color="transparent", opacity=0.9,
        )  # fmt: skip
        self._source: Layer | None = None
        self._cameras: Sequence[Camera] = ()
        self._is_guessed = self._is_locked = False
        self._drawn: list[Floats] = []
        self._is_drawing = False
        self._is_in_hand = False
        """One of napari's tools may be moving the shapes, which must then be left alone."""
        self._redraw = make_debounce_timer(self._draw, 150)
        scene.viewer.mouse_drag_callbacks.append(self._drag)
        scene.viewer.scene.camera.events.zoom.connect(self._redraw_soon)
        scene.changed.connect(self._redraw_soon)
        get_guides(scene).add(self._caption)

    @property
    def layer(self) -> Any:
        return self._overlay.layer

    def show(
        self, source: Layer, cameras: Sequence[Camera], is_guessed: bool, is_locked: bool
    ) -> None:
        if len(cameras) != len(self._cameras):
            self._overlay.remove()
        self._source, self._cameras = source, cameras
        if is_guessed or self._is_guessed:
            get_guides(self._scene).refresh()
        self._is_guessed, self._is_locked = is_guessed, is_locked
        self._draw()
        if self.layer is not None:
            self.layer.editable = not is_locked

    def revive(self) -> None:
        self._overlay.revive()
        self._draw()

    def hide(self) -> None:
        self._source = None
        self._redraw.stop()
        self._overlay.remove()

    def close(self) -> None:
        self.hide()
        get_guides(self._scene).remove(self._caption)
        self._scene.viewer.mouse_drag_callbacks.remove(self._drag)

    @contextmanager
    def _mark_as_drawing(self) -> Iterator[None]:
        self._is_drawing = True
        try:
            yield
        finally:
            self._is_drawing = False

    def _redraw_soon(self) -> None:
        if self._source is not None:
            self._redraw.start()

    def _caption(self, scene: Scene) -> Iterator[Label]:
        if self._is_guessed and self._source is not None and self.layer is not None:
            for camera in self._cameras:
                below = np.array([on_screen(scene, 20), 0])
                yield Label(
                    to_world(self._source, camera.center) + below, "guessed circle", _GUESSED
                )

    def _draw(self) -> None:
        is_hidden = self.layer is not None and not self.layer.visible
        is_busy = self._is_drawing or self._is_in_hand or is_hidden
        if self._source is None or is_busy:
            return
        if self.layer is not None and self.layer.nshapes != 2 * len(self._cameras):
            self._overlay.remove()
        rims = [to_world(self._source, c.center + _CORNERS * _radii(c)) for c in self._cameras]
        centres = [rim.mean(axis=0) + _CORNERS * on_screen(self._scene, _HANDLE) for rim in rims]
        width, before = on_screen(self._scene, 1.5), self.layer
        color = _GUESSED if self._is_guessed else _FOUND
        is_same = before is not None and np.isclose(before.edge_width[0], width)
        is_same = is_same and np.allclose(before.edge_color[0], transform_color(color)[0])
        if is_same and np.allclose(before.data, rims + centres, rtol=1e-6):
            return
        with self._mark_as_drawing():
            style = {} if is_same else {"edge_width": width, "edge_color": color}
            self._overlay.draw(rims + centres, **style)
        if self.layer is None:
            return
        self._drawn = [np.array(shape, float) for shape in self.layer.data]
        if before is None:
            self.layer.events.set_data.connect(self._follow_shapes)
            self.layer.events.data.connect(self._follow_shapes)
            self.layer.events.visible.connect(self._redraw_soon)

    def _follow_shapes(self) -> None:
        """Take over what was done to the shapes with napari's tools or from a script."""
        if self._is_drawing or self._source is None or self.layer is None:
            return
        if self._is_locked:
            self._redraw.start()
            return
        count = len(self._cameras)
        for number, (old, new) in enumerate(zip(self._drawn, self.layer.data, strict=False)):
            if np.shape(new) != old.shape or np.array_equal(old, new):
                continue
            self._drawn[number] = np.array(new, float)
            box, camera = from_world(self._source, new), self._cameras[number % count]
            sides = np.hypot(*(box[[3, 1]] - box[0]).T) / 2 / _radii(camera)
            grown = max(sides, key=lambda side: abs(side - 1)) if number < count else 1
            radius = camera.radius * (grown if abs(grown - 1) > 1e-5 else 1)
            with self._mark_as_drawing():
                self._moved(number % count, tuple(box.mean(axis=0).tolist()), float(radius))
            self._redraw.start()
            return

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        source, grip = self._source, self._grip_at(event)
        if source is None or grip is None:
            self._is_in_hand = (
                self.layer is not None and viewer.layers.selection.active is self.layer
            )
            yield
            while event.type == "mouse_move":
                yield
            self._is_in_hand = False
            self._redraw_soon()
            return
        number, on_rim = grip
        camera, start = self._cameras[number], from_world(source, event.position[-2:])
        event.handled = True  # so that the canvas does not pan
        yield
        while event.type == "mouse_move" and self._source is source:
            event.handled = True
            place = from_world(source, event.position[-2:])
            if on_rim:
                grown = _share(camera, place) - _share(camera, start) + 1
                self._moved(number, camera.center, max(camera.radius * grown, 1.0))
            else:
                self._moved(number, tuple((camera.center + place - start).tolist()), camera.radius)
            yield

    def _grip_at(self, event: Any) -> tuple[int, bool] | None:
        """The camera that a press takes hold of, and whether by its rim or else its centre."""
        source, active = self._source, self._scene.viewer.layers.selection.active
        is_shown = self.layer in self._scene.viewer.layers and self.layer.visible
        if source is None or not is_shown or event.button != 1:
            return None
        if self._is_locked or (active is not None and active.mode != "pan_zoom"):
            return None
        place = from_world(source, event.position[-2:])
        reach = on_screen(self._scene, _GRIP) / np.hypot(*plane_matrix(source)[:2, 0])
        for on_rim in (False, True):
            for number, camera in enumerate(self._cameras):
                if abs(_share(camera, place) - on_rim) * camera.radius <= reach:
                    return number, on_rim
        return None


def _radii(camera: Camera) -> Floats:
    return camera.radius * np.divide(camera.focal, camera.focal[0])


def _share(camera: Camera, place: Floats) -> float:
    """0 at the centre and 1 on the rim."""
    return float(np.hypot(*((place - camera.center) / _radii(camera))))
