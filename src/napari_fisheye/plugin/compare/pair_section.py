"""The section that lays two pictures on each other."""

import math
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from magicgui.widgets import Slider
from napari.layers import Image, Layer
from qtpy.QtCore import QTimer

from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.comparison import Comparison, pair_frames
from napari_fisheye.analysis.measure.channels import CHANNELS
from napari_fisheye.analysis.measure.request import Measures
from napari_fisheye.pipeline.commands.compare import save_turned_camera
from napari_fisheye.plugin.compare.input_layers import InputLayers
from napari_fisheye.plugin.compare.pair_layers import MODES, PairFrames, PairLayers
from napari_fisheye.plugin.compare.subjects import make_subject
from napari_fisheye.plugin.layers.dependents import mark_layer
from napari_fisheye.plugin.layers.info import get_info
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Lines
from napari_fisheye.plugin.qt import dialogs, messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import ALARM, button, choice, form, offer, row, text_label

_BLINK_MILLISECONDS = 500


class PairSection:
    def __init__(self, scene: Scene) -> None:
        self._scene, self.worker = scene, Worker()
        self.shown: PairLayers | None = None
        self._inputs: InputLayers | None = None
        self._a = choice("picture_a", "A", "The reference")
        self._b = choice("picture_b", "B", "The picture that is compared with it")
        self._channel = choice("pair_channel", "Channel", "What is compared", ["all", *CHANNELS])
        self._mode = choice("pair_mode", "Show as", "Red is more in B, and blue is less", MODES)
        self._swipe = Slider(name="swipe", label="Swipe", max=100, value=50, tooltip="B's share")
        self._status, self._doubts = text_label("pair_status"), text_label("pair_doubts", ALARM)
        buttons = row(
            button("show_pair", "Show", "Put both on one grid, by their cameras", self.show),
            button("align", "Align", "Turn B onto A by what both show", lambda: self.show(True)),
            button("save_turned", "Save camera…", "Save B's turned camera", self._ask_save),
        )
        settings = form(self._a, self._b, self._channel, self._mode, self._swipe)
        self.parts = [settings, buttons, self._status, self._doubts]
        self._blinking = QTimer(settings.native)
        self._blinking.timeout.connect(guard_slot(self._blink))
        self._mode.changed.connect(guard_slot(self._on_mode))
        self._swipe.changed.connect(guard_slot(self._on_swipe))
        self._channel.changed.connect(guard_slot(self._on_channel))
        for box in self._a, self._b:
            box.changed.connect(guard_slot(lambda: self.show() if self.shown else None))

    @property
    def is_busy(self) -> bool:
        return bool(self._inputs and self._inputs.is_busy)

    def follow_layers(self) -> None:
        scene, was_open = self._scene, len(self._b.choices) < 2
        images = [x for x in scene.list_mapped_images() if isinstance(x, Image)]
        for box in self._a, self._b:
            offer(box, [x for x in images if not get_info(x).role])
        if was_open and len(self._b.choices) > 1:
            with self._b.changed.blocked():
                self._b.value = self._b.choices[1]
        if self.shown and not all(layer in scene.viewer.layers for layer in self.shown.layers):
            self._remove()

    def show(self, align: bool = False) -> None:
        if self._a.value is self._b.value:
            raise ValueError("Choose two pictures as A and B; each needs a camera.")
        self._start([self._a.value, self._b.value], align)

    def save(self, path: Path) -> None:
        save_turned_camera(path, self._get_aligned())
        messages.inform(f"Saved {path.name}")

    def describe(self) -> None:
        if self.shown:
            both = self.shown.frames.both
            lines = [str(both.alignment)] if both.alignment else []
            if not math.isnan(gap := both.find_time_gap(self.shown.frame)):
                order = "before" if gap < 0 else "after"
                lines.append(f"B was taken {timedelta(seconds=round(abs(gap)))} {order} A")
            self._status.value = " ".join(map(messages.as_sentence, lines))

    def paint(self, scene: Scene) -> Iterator[Lines]:
        yield from self.shown.draw_hatching() if self.shown else ()

    def close(self) -> None:
        """The layers stay, and are only marked if a camera changes."""
        if self.shown and self._inputs:
            self._blinking.stop()
            self.shown.layers[1].opacity = 1
            self._inputs.follow(self._mark, None)

    def _start(self, sources: list[Layer], align: bool) -> None:
        scene, channel = self._scene, None if self._channel.value == "all" else self._channel.value
        a, b = (make_subject(scene, layer) for layer in sources)
        inputs = InputLayers(scene, sources)

        def work(_: Progress) -> PairFrames:
            both = Comparison(a, b, Measures(channel=channel), pair_frames(a, b))
            both = both.align() if align else both
            both.check_overlap()
            return PairFrames(both)

        def done(frames: PairFrames) -> None:
            is_first = self.shown is None
            self._remove()
            if not inputs.layers:
                return
            self.shown, self._inputs = PairLayers(scene, frames, sources), inputs
            self._on_mode()
            inputs.follow(self._mark, lambda: self._start(sources, align))
            if is_first:
                self.shown.bring_into_view()
            table = frames.both.plan_table()
            assumed = ", ".join(table.subject.select_assumed(table.needed_parts))
            doubts = [f"it rests on what is only assumed: {assumed}"] * bool(assumed)
            doubts += frames.both.origin.doubts
            self._doubts.value = " ".join(map(messages.as_sentence, doubts))
            self.describe()

        self.worker.submit("Aligning" if align else "Comparing", work, done)

    def _remove(self) -> None:
        shown, self.shown, layers = self.shown, None, self._scene.viewer.layers
        self._blinking.stop()
        self._status.value = self._doubts.value = ""
        if shown and self._inputs:
            self._inputs.stop()
            with self._scene.preserve_selection():
                for layer in [x for x in shown.layers if x in layers]:
                    layers.remove(layer)

    def _mark(self, is_out_of_date: bool) -> None:
        for layer in self.shown.layers if self.shown else ():
            mark_layer(layer, is_out_of_date)

    def _on_mode(self) -> None:
        self._blinking.stop()
        if self.shown:
            self.shown.show(self._mode.value, self._swipe.value / 100)
            self._mark(bool(self._inputs and self._inputs.have_changed))
            if self._mode.value == "blink":
                self._blinking.start(_BLINK_MILLISECONDS)

    def _on_channel(self) -> None:
        if self.shown:
            self.show(align=bool(self.shown.frames.both.alignment))

    def _on_swipe(self) -> None:
        with self._mode.changed.blocked():
            self._mode.value = "swipe"
        self._on_mode()

    def _blink(self) -> None:
        if self.shown:
            self.shown.layers[1].opacity = float(not self.shown.layers[1].opacity)

    def _get_aligned(self) -> Comparison:
        is_current = self._inputs and not self._inputs.have_changed
        if not (self.shown and is_current and self.shown.frames.both.alignment):
            raise ValueError("B has not been turned onto A; press Align first.")
        return self.shown.frames.both

    def _ask_save(self) -> None:
        start = next(iter(self._get_aligned().b.picture.paths), Path("b"))
        name, kinds = start.with_suffix(".fisheye.json"), {"Camera": (".fisheye.json",)}
        if path := dialogs.ask_to_save(self._status, "Save B's camera", name, kinds):
            self.save(path)
