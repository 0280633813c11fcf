"""Looking around in a flat view: a drag turns it, and the wheel zooms it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_fisheye.geometry import Camera, mounts
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.pipeline.options import OutputOptions
from napari_fisheye.plugin.layers.info import get_box, get_view, read_camera, to_world
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Lines, get_guides
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.views.derived_views import FLAT, LEVEL, DerivedView, DerivedViews

FIELDS = 5.0, 150.0
"""The narrowest and the widest flat view, in degrees across."""
USUAL_FIELD = 70.0
OUTLINE_COLOR = "#ff9f1c"

_ZOOM_PER_NOTCH = 1.15
_FIRST_LATITUDES = {"forward": 0.0, "up": 35.0, "down": -35.0}
_POINTS_PER_SIDE = 24


def get_views(scene: Scene) -> "LookAround":
    """A viewer's one set of views. It outlives the widgets, so that views still follow."""
    if scene.views is None:
        scene.views = LookAround(scene)
    return scene.views


class LookAround(DerivedViews):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        scene.viewer.mouse_drag_callbacks.append(self._on_drag)
        scene.viewer.mouse_wheel_callbacks.append(self._on_wheel)

    def make(self, image: Layer, output: OutputOptions) -> None:
        super().make(image, output)
        get_guides(self._scene).add(self._paint_outlines)

    def begin(self, image: Layer) -> None:
        """Add a level flat view of the picture that `image` shows."""
        scene = self._scene
        root, camera = scene.root_of(image), read_camera(image.metadata)
        mount = scene.mount_of(root)
        ahead = list_cameras(camera)[0].yaw if camera and mount == "forward" else 0.0
        look = ahead, _FIRST_LATITUDES[mount]
        self.make(
            scene.find_result(root, LEVEL) or root,
            OutputOptions("rectilinear", look=look, view_fov=USUAL_FIELD),
        )

    def _flat_view_at_cursor(self) -> tuple[Layer, DerivedView] | None:
        layer, active = self._scene.under_cursor(), self._scene.viewer.layers.selection.active
        if layer is None or (active is not None and active.mode != "pan_zoom"):
            return None
        view = self.behind(layer)
        return (layer, view) if view is not None and view.role == FLAT else None

    def _on_drag(self, viewer: Any, event: Any) -> Iterator[None]:
        found = self._flat_view_at_cursor() if event.button == 1 and not event.modifiers else None
        if found is None or not isinstance(camera := get_view(found[0]), Camera):
            return
        (layer, view), start = found, np.array(event.position[-2:])
        field = view.output.view_fov or USUAL_FIELD
        degrees_per_unit = field / np.ptp(get_box(layer)[:, 1])
        event.handled = True  # so that the canvas does not pan
        yield
        while event.type == "mouse_move":
            event.handled = True
            # The scene moves with the mouse, so the view turns the other way.
            down, across = (event.position[-2:] - start) * degrees_per_unit
            look = (
                mounts.wrap_angle(camera.yaw - across),
                float(np.clip(camera.pitch + down, -90, 90)),
            )
            with messages.show_errors():
                view.make(replace(view.output, look=look), is_moving=True)
            yield

    def _on_wheel(self, viewer: Any, event: Any) -> None:
        if event.modifiers or (found := self._flat_view_at_cursor()) is None:
            return
        view, event.handled = found[1], True
        field = (view.output.view_fov or USUAL_FIELD) / _ZOOM_PER_NOTCH ** event.delta[1]
        with messages.show_errors():
            view.make(replace(view.output, view_fov=float(np.clip(field, *FIELDS))), is_moving=True)

    def _paint_outlines(self, scene: Scene) -> Iterator[Lines]:
        """The edge of each flat view, on the other images of its picture."""
        shown = scene.visible_views()
        for flat, camera in shown:
            if isinstance(camera, Camera) and (view := self.behind(flat)) and view.role == FLAT:
                rays = camera.rays(*_trace_border(camera.shape))
                for image, other in shown:
                    if image is not flat and scene.root_of(image) is scene.root_of(flat):
                        segments = _join_points(np.column_stack(other.locate(rays)), other.shape)
                        yield Lines(to_world(image, segments), OUTLINE_COLOR)


def _trace_border(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a closed path along a frame's outer edge."""
    around = np.linspace(0, 4, 4 * _POINTS_PER_SIDE + 1)
    rows = np.interp(around, range(5), [0, 0, 1, 1, 0]) * shape[0] - 0.5
    return rows, np.interp(around, range(5), [0, 1, 1, 0, 0]) * shape[1] - 0.5


def _join_points(points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The segments of a path, without those that are unseen or that jump across a seam."""
    segments = np.stack([points[:-1], points[1:]], axis=1)
    return segments[np.hypot(*(points[1:] - points[:-1]).T) < max(shape) / 6]
