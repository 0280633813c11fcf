"""The converter's controls. Each has the name of the setting that it edits."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    FileEdit,
    FloatSlider,
    FloatSpinBox,
    Label,
    LineEdit,
    SpinBox,
)
from qtpy.QtWidgets import QAbstractSpinBox, QLineEdit, QSlider

from napari_fisheye.calibration.presets import PRESETS
from napari_fisheye.geometry import PROJECTIONS, checks
from napari_fisheye.geometry.mounts import MOUNTS
from napari_fisheye.pipeline.observation import parse_site
from napari_fisheye.pipeline.option_edits import CALIBRATED
from napari_fisheye.plugin.qt.messages import as_sentence
from napari_fisheye.plugin.qt.parts import ALARM, narrow, text_label
from napari_fisheye.warp import ENGINES, INTERPOLATIONS

_NOT_IN_FORCE = "border: 1px solid #f0524f; text-decoration: line-through;"
_CAN_BE_CONFIRMED = {"fov": "lens", "north": "north"}
_SHOWN_TO = 0.00501  # numbers are shown with two decimals


def _as_it_is(value: Any) -> Any:
    return value


class TypedText(NamedTuple):
    """What the user last typed into a field, for one source."""

    text: str
    in_force: Any
    """The value of the setting afterwards. The text is shown for as long as that holds."""
    reason: str = ""
    """Why the text was refused, if it was."""


class Control(NamedTuple):
    place: str
    """The part of the widget that it stands in."""
    make: Callable[..., Any]
    label: str
    tooltip: str
    to_setting: Callable[[Any], Any] = _as_it_is
    from_setting: Callable[[Any], Any] = _as_it_is


def _slider(low: float, high: float, **keywords: Any) -> FloatSlider:
    slider = FloatSlider(min=low, max=high, step=0.1, **keywords)
    track = slider.native.findChild(QSlider)
    track.setPageStep(50 * track.singleStep())
    slider.native.findChild(QAbstractSpinBox).setFixedWidth(68)
    slider.native.findChild(QAbstractSpinBox).setSuffix("°")
    slider.native.findChild(QAbstractSpinBox).setStyleSheet("min-width: 0; padding: 1px 2px;")
    return slider


def _number(
    low: float, high: float, step: float = 1, unit: str = " px", **keywords: Any
) -> FloatSpinBox:
    box = FloatSpinBox(min=low, max=high, step=step, **keywords)
    box.native.setDecimals(2)
    box.native.setSuffix(unit)
    box.native.setKeyboardTracking(False)
    return box


def _side(**keywords: Any) -> FloatSpinBox:
    box = _number(0, checks.MAX_SIDE, step=256, **keywords)
    box.native.setDecimals(0)
    box.native.setSpecialValueText("auto")  # which magicgui's SpinBox cannot show
    return box


def _edge(low: float, high: float, **keywords: Any) -> FloatSpinBox:
    box = _number(low, high, unit="°", **keywords)
    box.native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    box.native.setStyleSheet("min-width: 0; padding: 1px 4px;")
    return box


def _choice(*choices: Any, **keywords: Any) -> ComboBox:
    return narrow(ComboBox(choices=choices, **keywords))


def _text(placeholder: str, **keywords: Any) -> LineEdit:
    field = LineEdit(**keywords)
    _report_when_typing_ends(field, placeholder)
    return field


def _file(**keywords: Any) -> FileEdit:
    picker = FileEdit(nullable=True, **keywords)
    picker.choose_btn.text, picker.choose_btn.max_width = "…", 30
    _report_when_typing_ends(picker.line_edit, "none")
    return picker


def _report_when_typing_ends(field: LineEdit, placeholder: str) -> None:
    """Half a number is not a number, and half a path is not a file."""

    def on_text(text: str) -> None:
        if not field.native.isModified():  # a script or a dialog has set it
            field.changed.emit(text)

    field.native.setPlaceholderText(placeholder)
    field.native.textChanged.disconnect()
    field.native.textChanged.connect(on_text)
    field.native.editingFinished.connect(lambda: field.changed.emit(field.value))


def _parse_number(text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise ValueError(f"{text!r} is not a number. Write decimals with a point.") from None


def _parse_site(text: str) -> tuple[float, ...] | None:
    return parse_site(text) if text.strip() else None


_angle, _place = partial(_slider, -180, 180), partial(_number, -1e6, 1e6)
_lon, _lat = partial(_edge, -360, 720), partial(_edge, -90, 90)
_named_lenses = partial(_choice, ("none", ""), *((p.title, name) for name, p in PRESETS.items()))
_SIZE = (lambda value: round(value) or None), (lambda size: float(size or 0))
_NUMBER = _parse_number, (lambda number: "" if number is None else f"{number:.12g}")
_NAME = (lambda name: name.strip() or None), (lambda name: name or "")
_LAW = (
    _NAME[0],
    (lambda law: law if isinstance(law, str) else ",".join(f"{term:.5g}" for term in law or ())),
)
_SITE = _parse_site, (lambda site: ", ".join(f"{number:.9g}" for number in site or ()))
_MASK = _as_it_is, (lambda mask: mask if isinstance(mask, str | Path) else None)

CONTROLS = {
    "mount": Control(
        "main", partial(_choice, *MOUNTS), "Mount",
        "Where the camera looks. Up gives azimuth by elevation, in degrees",
    ),
    "north": Control(
        "main", _angle, "North",
        "Degrees clockwise from the image's top to north; anticlockwise if mirrored",
    ),
    "fov": Control(
        "main", partial(_slider, 1, 360), "Field of view",
        "Degrees across the whole circle. Press Enter in the box to state the value as it is",
    ),
    "projection": Control(
        "lens", partial(_choice, *PROJECTIONS), "Projection",
        "How the radius in pixels grows with the degrees off axis",
    ),
    "lens": Control(
        "lens", _named_lenses, "Named lens",
        "A published lens. It sets the projection and the field of view", *_NAME,
    ),
    "swap": Control("rig", CheckBox, "Swap", "The second lens is the front"),
    "blend": Control(
        "rig", CheckBox, "Blend", "Feather the overlap. If off, each pixel comes from one lens"
    ),
    "match_gains": Control(
        "rig", CheckBox, "Match gains", "Scale the back lens's values to the front one's"
    ),
    "selected": Control(
        "circle", partial(SpinBox, min=1, max=2), "Circle", "The circle that these numbers are for"
    ),
    "center_x": Control("circle", _place, "Centre x", "A column; or drag the centre mark"),
    "center_y": Control("circle", _place, "Centre y", "A row; or drag the centre mark"),
    "radius": Control("circle", partial(_number, 1, 1e6), "Radius", "In pixels; or drag the rim"),
    "locked": Control(
        "circle", CheckBox, "Locked",
        "The circle cannot be dragged, and Radius and Field of view only move the edge",
    ),
    "yaw": Control("orientation", _angle, "Yaw", "Degrees by which the camera is turned right"),
    "pitch": Control("orientation", _angle, "Pitch", "Degrees by which it is tilted up"),
    "roll": Control("orientation", _angle, "Roll", "Degrees clockwise, as seen from behind it"),
    "mirror": Control(
        "orientation", CheckBox, "Mirror", "The image is flipped left to right, as many FITS are"
    ),
    "width": Control(
        "output", _side, "Width", "In pixels. Auto is as fine as the lens's centre", *_SIZE
    ),
    "height": Control(
        "output", _side, "Height", "In pixels. Auto gives equal steps both ways", *_SIZE
    ),
    "lon_from": Control("output", _lon, "Longitude", "The left edge, in degrees"),
    "lon_to": Control("output", _lon, "", "The right edge, in degrees"),
    "lat_from": Control("output", _lat, "Latitude", "The bottom edge, in degrees"),
    "lat_to": Control("output", _lat, "", "The top edge, in degrees"),
    "interpolation": Control(
        "output", partial(_choice, *INTERPOLATIONS), "Interpolation",
        "Auto is linear, or area if an output pixel is more than two source pixels wide",
    ),
    "fill": Control(
        "advanced", partial(_text, "NaN, or 0 for integers"), "Fill",
        "The value where the lens saw nothing", *_NUMBER,
    ),
    "engine": Control(
        "advanced", partial(_choice, *ENGINES), "Engine",
        "skimage defines the result, and numba gives the same one faster",
    ),
    "dark": Control("corrections", _file, "Dark", "A dark frame, or a stack or folder of them"),
    "flat": Control(
        "corrections", _file, "Flat", "A flat frame without its dark, or a stack or folder of them"
    ),
    "mask": Control(
        "corrections", _file, "Mask", "An image that is 0 where pixels are not used", *_MASK
    ),
    "vignetting": Control(
        "corrections", partial(_text, "the camera file's, if any"), "Vignetting",
        "C1,C2 of the response 1 + C1 t^2 + C2 t^4, with t in radians. 0 turns it off", *_LAW,
    ),
    "linearize": Control(
        "corrections", CheckBox, "Linearize",
        "Undo sRGB, so that values are proportional to light. Measurements follow it",
    ),
    "time": Control(
        "calibration", partial(_text, ""), "Time",
        "The middle of the first exposure, such as 2026-01-31T22:15:00. It is in UTC", *_NAME,
    ),
    "site": Control(
        "calibration", partial(_text, ""), "Site",
        "Such as 69.6, 18.9 or 31.69 N, 110.88 W. A height in metres may follow", *_SITE,
    ),
}  # fmt: skip
"""A control without a label shares the line of the one before it."""


class Controls(dict[str, Any]):
    """The options are the truth. The controls show them, and call `edited` with each change.

    What the user has typed stays as typed. If it is not in force, the reason stands below it.
    """

    def __init__(self, edited: Callable[[str, Callable[[], Any]], object]) -> None:
        self._edited = edited
        self._shown: dict[str, Any] = {}
        self._assumed: list[str] = []
        self._reasons: dict[str, Label] = {}
        for name, control in CONTROLS.items():
            self[name] = control.make(name=name, label=control.label, tooltip=control.tooltip)
            self[name].changed.connect(partial(self._on_change, name))
            if name in _CAN_BE_CONFIRMED:
                box = self[name].native.findChild(QLineEdit)
                box.returnPressed.connect(partial(self._confirm, name))
            if isinstance(self[name], LineEdit | FileEdit):
                self._reasons[name] = text_label(f"{name}_reason", ALARM)
                self._reasons[name].label = ""

    def is_typed(self, name: str) -> bool:
        return name in self._reasons

    def text_of(self, name: str) -> str:
        return str(self._field(name).value)

    def lines_in(self, place: str) -> list[list[Any]]:
        """The controls of one part of the widget, line by line."""
        lines: list[list[Any]] = []
        for name, control in CONTROLS.items():
            if control.place == place:
                if control.label:
                    lines.append([])
                lines[-1].append(self[name])
                lines += [[self._reasons[name]]] if self.is_typed(name) else []
        return lines

    def show(self, settings: dict[str, Any], typed: Mapping[str, TypedText]) -> None:
        self._shown = {name: CONTROLS[name].from_setting(settings[name]) for name in self}
        self._assumed = [
            name for name, part in _CAN_BE_CONFIRMED.items() if part in settings["assumed"]
        ]
        laws = (*PROJECTIONS, CALIBRATED) if settings["projection"] == CALIBRATED else PROJECTIONS
        if self["projection"].choices != tuple(laws):
            with self["projection"].changed.blocked():
                self["projection"].choices = laws
        for name, value in self._shown.items():
            control = self[name]
            if self.is_typed(name):
                self._show_text(name, settings[name], typed.get(name))
                continue
            if isinstance(value, float):
                value = min(max(value, control.min), control.max)
            if not _looks_same(control.value, value):
                with control.changed.blocked():
                    control.value = value

    def _field(self, name: str) -> LineEdit:
        return self[name].line_edit if isinstance(self[name], FileEdit) else self[name]

    def _show_text(self, name: str, setting: Any, typed: TypedText | None) -> None:
        if typed and typed.in_force != setting:
            typed = None  # Undo or a fit has changed the setting since
        text = self._shown[name] = typed.text if typed else str(self._shown[name] or "")
        field, reason = self._field(name), typed.reason if typed else ""
        is_being_typed = field.native.hasFocus() and field.native.isModified()
        if field.value != text and not is_being_typed:
            with self[name].changed.blocked():
                field.value = text
        field.native.setStyleSheet(_NOT_IN_FORCE if reason else "")
        self._reasons[name].value = reason and f"Not in force. {as_sentence(reason)}"
        self._reasons[name].visible = bool(reason)

    def _confirm(self, name: str) -> None:
        """Enter states a value, also one that is no different from what was assumed."""
        if name in self._assumed:
            self._edited(name, lambda: self[name].value)

    def _on_change(self, name: str, value: Any) -> None:
        # Leaving a field rounds it to what it shows, which must not spoil a fitted number.
        now = self.text_of(name) if self.is_typed(name) else value
        if self.is_typed(name):
            self._field(name).native.setModified(False)
        if name not in self._shown or not _looks_same(self._shown[name], now):
            value = round(value, 5) if isinstance(value, float) else value
            self._edited(name, partial(CONTROLS[name].to_setting, value))


def _looks_same(first: Any, second: Any) -> bool:
    return abs(first - second) < _SHOWN_TO if isinstance(first, float) else first == second
