"""A threshold, and the mask of an image that follows it."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox, FloatSlider
from napari.layers import Labels, Layer
from psygnal import Signal
from qtpy.QtWidgets import QDoubleSpinBox

from napari_fisheye.analysis.measure import channels
from napari_fisheye.analysis.measure.request import AUTO, OTSU, Measures, choose_threshold
from napari_fisheye.analysis.measure.threshold import Segmenter
from napari_fisheye.plugin.compare.choices import Choices
from napari_fisheye.plugin.compare.subjects import make_subject, read_linearize
from napari_fisheye.plugin.layers.dependents import get_basis
from napari_fisheye.plugin.layers.info import (
    INFO_KEY,
    LayerInfo,
    attach_info,
    current_frame,
    get_leading_shape,
    has_pixels,
)
from napari_fisheye.plugin.layers.results import inherit_axes
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt.background import Worker, make_debounce_timer
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import button, choice, form, row

GAP_FRACTION, CLOUD_COVER = "gap fraction", "cloud cover"

Threshold = float | str | None
"""None is the threshold for cloud."""

_MAGENTA = "#ff2fd0"  # neither sky nor leaves have it
_COLORS = {0: "transparent", 1: _MAGENTA, None: _MAGENTA}
_RANGES = {channels.RED_TO_BLUE: (0.0, 2.0), channels.GREENNESS: (-1.0, 1.0)}


class ThresholdMask:
    """The mask is a Labels layer. It rests while the user works on another image."""

    changed = Signal()
    """The mask is made in another way."""
    drawn = Signal()
    """The mask has come or gone."""

    def __init__(self, scene: Scene, choices: Choices) -> None:
        self._scene, self._choices, self.worker = scene, choices, Worker()
        self.layer: Any = None
        self._image: Layer | None = None
        self._made: WeakKeyDictionary[Layer, Layer] = WeakKeyDictionary()
        """The image of each mask."""
        self._shared: Threshold = AUTO
        self._own: WeakKeyDictionary[Layer, Threshold] = WeakKeyDictionary()
        """The photographs that have a threshold of their own."""
        self._answer = choice(
            "answer",
            "Mask means",
            "Cloud cover is for a daytime sky. Cover is the share above any threshold",
            (GAP_FRACTION, CLOUD_COVER, "cover"),
        )
        self._channel = choice(
            "channel",
            "Channel",
            "What is compared with the threshold. Use greenness if the camera looks down",
            channels.CHANNELS,
        )
        self._level = FloatSlider(
            name="threshold", label="Threshold", max=255,
            tooltip="Moving it sets one value for all frames",
        )  # fmt: skip
        self._number = self._level.native.findChild(QDoubleSpinBox)
        self._on = CheckBox(name="mask", label="Show the mask", tooltip="It is a Labels layer")
        self._linearize = CheckBox(
            name="linear", label="Linearize",
            tooltip="Undo sRGB before measuring, as canopy photographs need for Otsu's threshold",
        )  # fmt: skip
        self._methods = {
            AUTO: button(
                "auto",
                "Auto",
                "Follow the sky's brightness in each direction",
                partial(self._use, AUTO),
            ),
            OTSU: button(
                "otsu",
                "Otsu",
                "For each frame, the level that best parts it in two",
                partial(self._use, OTSU),
            ),
        }
        for method in self._methods.values():
            method.native.setCheckable(True)
        self._is_own = CheckBox(
            name="own_threshold", label="For this photograph only",
            tooltip="The other photographs of a survey keep their threshold",
        )  # fmt: skip
        self._is_own.changed.connect(guard_slot(self._on_own))
        self._soon = make_debounce_timer(self.show, 30)
        self._after_frame = make_debounce_timer(self._show_level, 150)
        self._on.changed.connect(guard_slot(self._on_switch))
        self._answer.changed.connect(guard_slot(self._on_answer))
        self._channel.changed.connect(guard_slot(self._on_channel))
        self._linearize.changed.connect(guard_slot(self._on_linearize))
        self._level.changed.connect(guard_slot(self._on_level))
        choices.image_changed.connect(self._on_image)
        scene.viewer.dims.events.point.connect(self._on_frame)
        scene.changed.connect(self._follow_converter)
        self._follow_converter()
        self._hide_level()
        self.parts = [
            form(self._answer, self._channel, self._level),
            row(self._on, *self._methods.values()),
            row(self._is_own, self._linearize),
        ]

    @property
    def is_busy(self) -> bool:
        return self._soon.isActive() or self._after_frame.isActive()

    @property
    def answer(self) -> str:
        return str(self._answer.value)

    @property
    def linearize(self) -> bool:
        return bool(self._linearize.value)

    @property
    def measures(self) -> Measures:
        """What makes the mask."""
        cover = self.answer != GAP_FRACTION
        return Measures(threshold=self._threshold, channel=self._channel.value, cover=cover)

    def get_threshold(self, image: Layer | None) -> Threshold:
        return self._shared if image is None else self._own.get(image, self._shared)

    @property
    def _threshold(self) -> Threshold:
        return self.get_threshold(self._choices.shown_image)

    def show(self) -> None:
        """Draw the mask of the chosen image, and make it the annotation."""
        self._draw()
        self._choices.choose_annotation(self.layer)
        self.drawn.emit()

    def has_made(self, layer: Layer) -> bool:
        return layer in self._made

    def _draw(self) -> None:
        self._soon.stop()
        image, layers, measures = self._choices.image(), self._scene.viewer.layers, self.measures
        subject = make_subject(self._scene, image, self.linearize)
        stack, view = subject.stack, subject.view
        channels.check_channel(measures.channel, stack.rgb, subject.scale)
        data = Segmenter(view, measures, subject.scale).make_masks(stack).array()
        if self.layer in layers:
            self.layer.data = data
        else:
            info = LayerInfo(host=attach_info(image).token)
            place = inherit_axes(image) | {"metadata": {INFO_KEY: info}}
            self.layer = Labels(
                data, name=f"{image.name} mask", colormap=_COLORS, opacity=0.6, **place
            )
            self.layer.editable = False  # paint would be lost at the next change of the threshold
            top = max(index for index, layer in enumerate(layers) if has_pixels(layer))
            with self._scene.preserve_selection():
                layers.insert(top + 1, self.layer)  # under the guides
        self._made[self.layer] = image
        is_new, self._image = self._image is None, image
        source = self._scene.root_of(image)
        self._scene.dependents.track(self.layer, source, get_basis(source), self._draw)
        with self._on.changed.blocked():
            self._on.value = True
        if is_new or not isinstance(self._threshold, float):
            self._show_level()

    def close(self) -> None:
        self._soon.stop()
        self._after_frame.stop()
        self._scene.changed.disconnect(self._follow_converter)
        self._scene.dependents.stop_remaking(self.layer)
        self._image = None

    def _show_level(self) -> None:
        """Set the slider to the threshold and the range of the frame in view."""
        if (image := self._image) not in self._scene.viewer.layers or image is None:
            return
        subject, measures = make_subject(self._scene, image, self.linearize), self.measures
        index, channel = current_frame(image, self._scene.viewer.dims.point), self._channel.value

        def work(_: object) -> tuple[float, float, float]:
            frame = subject.stack.read(index)
            level = np.nan
            if measures.threshold != AUTO:
                level = Segmenter(subject.view, measures, subject.scale).split(frame).threshold
            if channel in _RANGES:
                return level, *_RANGES[channel]
            values = channels.select_plane(*channels.extract_channel(frame, channel))
            known = values[np.isfinite(values)]
            return (level, float(known.min()), float(known.max())) if known.size else (level, 0, 1)

        def done(levels: tuple[float, float, float]) -> None:
            level, low, high = levels
            level = self._threshold if isinstance(self._threshold, float) else level
            self._number.setDecimals(int(np.clip(3 - np.log10(high - low + 1e-9), 2, 6)))
            with self._level.changed.blocked():
                self._level.range = (
                    float(np.fmin(low, level)),
                    float(np.fmax(max(high, low + 1e-6), level)),
                )
                # When it loses the focus, the number is read back, which must change nothing.
                shown = np.nan_to_num(round(level, self._number.decimals()), nan=-np.inf)
                self._level.value = float(np.clip(shown, self._level.min, self._level.max))
            self._number.setSpecialValueText("auto" * bool(np.isnan(level)))

        self._hide_level()
        self.worker.submit("Finding the threshold", work, done)

    def _hide_level(self) -> None:
        """A threshold that is found for each frame has no number until it has been found."""
        for name, method in self._methods.items():
            method.native.setChecked(self._threshold == name)
        with self._is_own.changed.blocked():
            self._is_own.value = self._choices.shown_image in list(self._own)
        if not isinstance(self._threshold, float):
            self._number.setSpecialValueText("auto")
            with self._level.changed.blocked():
                self._level.value = self._level.min

    def _set_threshold(self, threshold: Threshold) -> None:
        if (image := self._choices.shown_image) is not None and image in self._own:
            self._own[image] = threshold
        else:
            self._shared = threshold
        self._number.setSpecialValueText("")
        self._hide_level()
        self.changed.emit()

    def _reset_threshold(self) -> None:
        """A value means something else in another channel."""
        is_cloud = self.answer != GAP_FRACTION and self._channel.value == channels.RED_TO_BLUE
        self._own.clear()
        is_gap = self.answer == GAP_FRACTION
        self._set_threshold(
            None if is_cloud else choose_threshold(self._channel.value) if is_gap else OTSU
        )

    def _use(self, method: str) -> None:
        self._set_threshold(choose_threshold(self._channel.value) if method == AUTO else method)
        self.show()

    def _on_own(self) -> None:
        image = self._choices.image()
        if self._own.pop(image, False) is False:
            self._own[image] = self._shared
        self._set_threshold(self._threshold)
        self._show_if_shown()
        self._show_level()

    def _on_answer(self) -> None:
        was_ratio = self._channel.value == channels.RED_TO_BLUE
        image = self._choices.shown_image
        is_ratio = self.answer == CLOUD_COVER and (image is None or image.rgb)
        if is_ratio != was_ratio and (is_ratio or self.answer == GAP_FRACTION):
            with self._channel.changed.blocked():
                self._channel.value = channels.RED_TO_BLUE if is_ratio else "blue"
        if is_ratio or was_ratio:
            self._reset_threshold()
        self.changed.emit()
        self._show_if_shown()

    def _on_channel(self) -> None:
        self._reset_threshold()
        self.show()

    def _follow_converter(self) -> None:
        """Our box shows only for a picture that the converter's box cannot serve."""
        image = self._choices.shown_image
        theirs = False if image is None else read_linearize(self._scene, image)
        self._linearize.visible = theirs is None
        if theirs not in (None, self.linearize):
            with self._linearize.changed.blocked():
                self._linearize.value = theirs
            self._reset_values()

    def _reset_values(self) -> None:
        """A value means something else on another scale, but a method does not."""
        if any(isinstance(x, float) for x in (self._shared, *self._own.values())):
            self._reset_threshold()
        self.changed.emit()

    def _on_linearize(self) -> None:
        self._reset_values()
        self._show_if_shown()

    def _on_level(self) -> None:
        # The slider holds fractions of a step, and 170.99999 would let the value 171 in.
        self._set_threshold(float(f"{self._level.value:.6g}"))
        self._soon.start()

    def _on_frame(self) -> None:
        if self._threshold == OTSU and self._image is not None and get_leading_shape(self._image):
            self._after_frame.start()

    def _show_if_shown(self) -> None:
        if self._image is not None:
            self.show()

    def _on_switch(self) -> None:
        layer, is_on = self.layer, self._on.value
        self._leave()
        if is_on:
            self.show()
        elif layer in self._scene.viewer.layers:
            self._scene.viewer.layers.remove(layer)
            self.drawn.emit()

    def _on_image(self) -> None:
        self._leave()
        self._follow_converter()
        for mask in self._scene.viewer.layers:
            if mask in self._made and self._made[mask] is self._choices.shown_image:
                self.layer = mask
                self._soon.start()

    def _leave(self) -> None:
        self.worker.cancel()
        self._scene.dependents.stop_remaking(self.layer)
        self.layer = self._image = None
        self._hide_level()
        with self._on.changed.blocked():
            self._on.value = False
