"""The section that makes views other than the panorama."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, FloatSlider, FloatSpinBox
from napari.layers import Layer
from qtpy.QtWidgets import QAbstractSpinBox

from napari_fisheye.geometry import Equirect
from napari_fisheye.pipeline.options import OutputOptions
from napari_fisheye.pipeline.options.output import TARGETS
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.converter.workspace import Workspace
from napari_fisheye.plugin.layers.info import get_info, get_view
from napari_fisheye.plugin.layers.results import PANORAMA
from napari_fisheye.plugin.overlays.pointer import Direction, find_under_cursor, is_click
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import button, choice, form, row
from napari_fisheye.plugin.views.derived_views import FLAT, LEVEL
from napari_fisheye.plugin.views.look_around import FIELDS, USUAL_FIELD, get_views

_KINDS = {target.title: name for name, target in TARGETS.items() if name != "equirect"}


class OtherViews:
    def __init__(self, workspace: Workspace, current: Callable[[], Session]) -> None:
        self._workspace, self._scene, self._current = workspace, workspace.scene, current
        self.views = get_views(self._scene)
        self._toward: Direction | None = None
        self._kind = choice("kind", "View", "What to make of the image", (list(_KINDS)))
        self._field = FloatSlider(
            name="field", label="Field", min=FIELDS[0], max=FIELDS[1], value=USUAL_FIELD,
            tracking=False, tooltip="Degrees across a rectilinear view",
        )  # fmt: skip
        self._altitude = FloatSpinBox(
            name="altitude", label="Altitude", min=0.1, max=2000, value=110,
            tooltip="Kilometres up to the layer that a map shows",
        )  # fmt: skip
        self._field.native.findChild(QAbstractSpinBox).setSuffix("°")
        self._altitude.native.setSuffix(" km")
        self._clicking = CheckBox(
            name="click", label="Look where I click", tooltip="A click aims the rectilinear view"
        )
        self._field.changed.connect(guard_slot(self._on_field))
        self._kind.changed.connect(self._on_kind)
        self._scene.viewer.mouse_drag_callbacks.append(self._on_press)
        make = button("make", "Make", "Add the view as a layer", self.make)
        self.parts = [form(self._kind, self._field, self._altitude), row(self._clicking, make)]
        self._on_kind()

    def make(self) -> None:
        output = self._output(self._kind.value)
        self._with_image(lambda image: self.views.make(image, output))

    def look_around(self) -> None:
        self._with_image(self.views.begin)

    def close(self) -> None:
        self._scene.viewer.mouse_drag_callbacks.remove(self._on_press)

    def _with_image(self, action: Callable[[Layer], object]) -> None:
        """Call `action` with the selected finished panorama, or else with the converted source."""
        if (panorama := self._find_panorama()) is not None:
            action(panorama)
        else:
            session = self._current()
            session.once_converted(lambda: action(session.source))

    def _find_panorama(self) -> Layer | None:
        layer = self._scene.viewer.layers.selection.active
        if layer is not None and (view := self.views.behind(layer)) and view.role != LEVEL:
            layer = view.source
        if layer is None or get_info(layer).role == PANORAMA or get_info(layer).view:
            return self._workspace.find_opened_result()
        return (
            layer if isinstance(get_view(layer), Equirect) else self._workspace.find_opened_result()
        )

    def _output(self, kind: str) -> OutputOptions:
        if kind == FLAT:
            return OutputOptions(_KINDS[kind], view_fov=self._field.value, look=self._toward)
        has_altitude = "altitude" in TARGETS[_KINDS[kind]].takes
        return OutputOptions(_KINDS[kind], altitude=self._altitude.value if has_altitude else None)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        found = find_under_cursor(self._scene)
        if self._clicking.value and found is not None and (yield from is_click(event)):
            image, self._toward = found
            self._kind.value = FLAT
            with messages.show_errors():
                self.views.make(self._scene.root_of(image), self._output(FLAT))

    def _on_field(self) -> None:
        layer = self._scene.find_result(self._find_panorama() or self._current().source, FLAT)
        if layer is not None and (view := self.views.behind(layer)):
            view.make(replace(view.output, view_fov=self._field.value))

    def _on_kind(self) -> None:
        self._field.visible = self._kind.value == FLAT
        self._altitude.visible = "altitude" in TARGETS[_KINDS[self._kind.value]].takes
