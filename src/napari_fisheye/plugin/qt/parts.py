"""Small pieces from which the widgets are built."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QFrame,
    QGraphicsOpacityEffect,
    QLabel,
    QScrollArea,
    QSizePolicy,
)

from napari_fisheye.plugin.qt.messages import guard_slot

_DOCK_WIDTH = 300

ALARM = "color: #f0524f;"
"""The style of a text that says what went wrong. It can be read on a dark and a light theme."""


def button(name: str, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(name=name, text=text, tooltip=tooltip)
    made.clicked.connect(guard_slot(action))
    return made


def row(*widgets: Widget) -> Container:
    return _tight(Container(widgets=widgets, layout="horizontal", labels=False))


def form(*lines: Widget | Sequence[Widget]) -> Container:
    """Labelled lines. Several widgets on one line take the label of the first."""
    made = _tight(Container(widgets=[_line(line) for line in lines]))
    for label in made.native.findChildren(QLabel):
        if not label.wordWrap():  # one that wraps is a text, and not the name of a line
            label.setFixedWidth(label.fontMetrics().horizontalAdvance("Interpolation:   "))
    return made


def _line(widgets: Widget | Sequence[Widget]) -> Widget:
    if isinstance(widgets, Widget):
        return widgets
    if len(widgets) == 1:
        return widgets[0]
    line = row(*widgets)
    line.label = widgets[0].label
    return line


def add_scroll_area(outer: Container, contents: Sequence[Widget]) -> None:
    """Fill `outer` with contents that scroll, so that they never make the window grow."""
    inner = _tight(Container(widgets=contents, labels=False))
    inner.native.layout().addStretch()
    outer.append(inner)
    area: Any = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(inner.native)
    area.setMinimumWidth(_DOCK_WIDTH)
    outer.native.layout().addWidget(area)
    outer.margins = 6, 4, 2, 4
    inner.margins = 0, 0, 4, 0
    # Otherwise napari puts a spring below the contents, and they get half of the dock.
    outer.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
    wheel = _WheelToScrollArea(area)
    for kind in (QAbstractSlider, QAbstractSpinBox, QComboBox):
        for control in inner.native.findChildren(kind):
            control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            control.installEventFilter(wheel)


class _WheelToScrollArea(QObject):
    """Scrolling the dock must not change a control that passes under the mouse."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


def set_enabled(widget: Widget, enabled: bool) -> None:
    """napari's themes draw most disabled controls like enabled ones, so these are faded."""
    widget.native.setEnabled(enabled)
    fade(widget.native, not enabled)


def fade(native: Any, is_faded: bool) -> None:
    if (fading := native.graphicsEffect()) is None:
        fading = QGraphicsOpacityEffect(native)  # PySide6 deletes an effect that has no parent
        fading.setOpacity(0.35)
        native.setGraphicsEffect(fading)
    fading.setEnabled(is_faded)


def sections(**contents: Sequence[Widget]) -> Container:
    """Titled groups, of which one at most is unfolded, so that all fit a small screen."""
    titles = {name: name.replace("_", " ").capitalize() for name in contents}
    heads = {name: PushButton(name=f"{name}_header", tooltip="Unfold or fold") for name in contents}
    bodies = {name: Container(widgets=parts, labels=False) for name, parts in contents.items()}

    def unfold(chosen: str | None) -> None:
        for name, body in bodies.items():
            body.visible = is_open = name == chosen and body.native.isHidden()
            heads[name].text = f"{'▾' if is_open else '▸'} {titles[name]}"

    for name, head in heads.items():
        head.native.setStyleSheet("text-align: left; background: transparent; padding: 2px;")
        head.clicked.connect(lambda _, name=name: unfold(name))
    parts = [part for name in contents for part in (heads[name], _tight(bodies[name]))]
    whole = _tight(Container(widgets=parts, labels=False))
    unfold(None)
    return whole


def text_label(name: str, style: str = "") -> Label:
    """A label that wraps, and shows what it is given as plain text."""
    label = Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setStyleSheet(style)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


class _RoomForLines(QObject):
    """Sets a label's height again when napari's style gives it another font."""

    def __init__(self, label: Any, lines: int) -> None:
        super().__init__(label)
        self.setProperty("lines", lines)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.FontChange):
            text = watched.text()
            watched.setText("\n".join("X" * self.property("lines")))
            watched.setMinimumHeight(0)  # or else the hint would never fall below it
            watched.setFixedHeight(watched.sizeHint().height())
            watched.setText(text)
        return False


class Readout(Label):
    """A fixed number of lines of plain text, so that what it shows never moves the controls."""

    def __init__(self, name: str, lines: int) -> None:
        super().__init__(name=name)
        self._lines = lines
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.native.installEventFilter(_RoomForLines(self.native, lines))

    def show_lines(self, lines: Sequence[str]) -> None:
        metrics, width = self.native.fontMetrics(), max(self.native.width(), _DOCK_WIDTH - 30)
        middle = Qt.TextElideMode.ElideMiddle
        one_line_each = (" ".join(line.split()) for line in lines[: self._lines])
        self.value = "\n".join(metrics.elidedText(line, middle, width) for line in one_line_each)


def narrow(box: ComboBox) -> ComboBox:
    """A long entry must not widen the dock."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(12)
    return box


def choice(name: str, label: str, tooltip: str, choices: Sequence[Any] = ()) -> ComboBox:
    return narrow(ComboBox(name=name, label=label, tooltip=tooltip, choices=choices))


def offer(
    box: ComboBox, layers: Sequence[Layer], first: Sequence[tuple[str, Any]] = (), prefix: str = ""
) -> None:
    """List layers after the entries `first`, keeping the choice if it is still there."""
    chosen, choices = box.value, [*first, *((prefix + layer.name, layer) for layer in layers)]
    shown = [box.native.itemText(index) for index in range(box.native.count())]
    if list(zip(shown, box.choices, strict=True)) != choices:
        with box.changed.blocked():
            box.native.clear()
            box.choices = choices
            if any(value is chosen for _, value in choices):
                box.value = chosen


def _tight(container: Container) -> Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container
