"""A Labels layer as a source's mask. What is painted in it is left out."""

from collections.abc import Callable

import numpy as np
from napari.layers import Labels, Layer

from napari_fisheye.pipeline.options.corrections import ArrayReference
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.converter.workspace import Workspace
from napari_fisheye.plugin.layers.info import (
    INFO_KEY,
    LayerInfo,
    attach_info,
    get_frame_shape,
    get_info,
    get_pixels,
    plane_matrix,
)
from napari_fisheye.plugin.overlays.overlay import on_screen
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.background import make_debounce_timer
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import button, choice, offer

_NONE = (("none", None),)
_BRUSH_ON_SCREEN = 30
_REST_MILLISECONDS = 150


class MaskLayer:
    def __init__(self, workspace: Workspace, current: Callable[[], Session]) -> None:
        self._workspace, self._scene, self._current = workspace, workspace.scene, current
        self._soon = make_debounce_timer(self._apply_all, _REST_MILLISECONDS)
        self.choice = choice("mask_layer", "Mask layer", "What is painted in it is left out")
        self.choice.changed.connect(guard_slot(self._on_choice))
        self.button = button(
            "paint", "Paint a mask", "Paint over what is to be left out", self.paint
        )
        for _, labels in self._painted:  # the user may have painted while the dock was closed
            self._watch(labels)
            self._soon.start()

    @property
    def _painted(self) -> list[tuple[Session, Labels]]:
        sessions = self._workspace.sessions.values()
        return [(x, x.mask_layer) for x in sessions if x.mask_layer is not None]

    @property
    def is_busy(self) -> bool:
        return self._soon.isActive()

    def show(self, session: Session | None) -> None:
        """List the layers, and let go of those that have gone or were replaced by a file."""
        layers = self._scene.viewer.layers
        for owner, labels in self._painted:
            if owner.conversion.options.corrections.has_mask_file:
                owner.mask_layer = None
            elif labels not in layers:
                self._use(owner, None)
        own = [x for x in layers if isinstance(x, Labels) and get_info(x).parent is None]
        offer(self.choice, own, _NONE)
        with self.choice.changed.blocked():
            wanted = session.mask_layer if session else None
            self.choice.native.setCurrentIndex(own.index(wanted) + 1 if wanted in own else 0)

    def paint(self) -> None:
        """Hand the user the brush, in the mask's layer or in a new one."""
        session, viewer = self._current(), self._scene.viewer
        source, labels = session.source, session.mask_layer
        if labels is None:
            labels = Labels(
                np.zeros(get_frame_shape(source), np.uint8),
                name=f"{source.name} mask",
                affine=plane_matrix(source),
                metadata={INFO_KEY: LayerInfo(host=attach_info(source).token)},
                units=source.units[-2:],
                axis_labels=source.axis_labels[-2:],
            )
            viewer.add_layer(labels)
            self._use(session, labels)
        pixel = np.hypot(*plane_matrix(labels)[:2, 0])
        labels.brush_size = max(round(on_screen(self._scene, _BRUSH_ON_SCREEN) / pixel), 1)
        viewer.layers.selection.active, labels.mode = labels, "paint"
        messages.inform("Paint on the source over what is to be left out.")

    def close(self) -> None:
        self._soon.stop()
        for labels in self._workspace.masks:
            for event in (labels.events.paint, labels.events.set_data):
                event.disconnect(self._on_paint)

    def _on_choice(self) -> None:
        self._use(self._current(), self.choice.value)

    def _use(self, session: Session, labels: Labels | None) -> None:
        session.mask_layer = labels
        if labels is None:
            session.edit(lambda now: now.settled_options.with_settings(mask=None))
            return
        self._watch(labels)
        self._apply(session, labels)

    def _watch(self, labels: Labels) -> None:
        self._workspace.masks.add(labels)
        # napari tells of a stroke by `paint`, and of Undo or a script's change only by `set_data`.
        for event in (labels.events.paint, labels.events.set_data):
            event.connect(self._on_paint)

    def _on_paint(self) -> None:
        if self._painted:
            self._soon.start()

    def _apply_all(self) -> None:
        for session, labels in self._painted:
            self._apply(session, labels)

    def _apply(self, session: Session, labels: Labels) -> None:
        mask = ArrayReference.of_painted_mask(labels.name, ~_find_painted(labels, session.source))
        if mask != session.conversion.options.corrections.mask:
            session.typed.pop("mask", None)
            session.edit(lambda now: now.settled_options.with_settings(mask=mask))


def _find_painted(labels: Layer, source: Layer) -> np.ndarray:
    """For each pixel of the source, whether it is painted over in any frame."""
    from scipy.ndimage import affine_transform

    painted = np.asarray(get_pixels(labels)).reshape(-1, *get_frame_shape(labels)).any(axis=0)
    matrix, shape = (
        np.linalg.inv(plane_matrix(labels)) @ plane_matrix(source),
        get_frame_shape(source),
    )
    if painted.shape == shape and np.allclose(matrix, np.eye(3)):
        return painted
    return affine_transform(painted, matrix, output_shape=shape, order=0, mode="grid-constant")
