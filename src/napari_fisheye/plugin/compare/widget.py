"""The second widget: compare the views, carry annotations between them, and measure."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Widget
from napari.layers import Layer

from napari_fisheye._utils.extras import MissingExtraError, require
from napari_fisheye.plugin.compare import annotations
from napari_fisheye.plugin.compare.choices import AUTOMATIC, Choices
from napari_fisheye.plugin.compare.measure_section import MeasureSection, check_sun_path
from napari_fisheye.plugin.compare.pair_section import PairSection
from napari_fisheye.plugin.compare.subjects import make_subject
from napari_fisheye.plugin.compare.sun_tracks import draw_tracks
from napari_fisheye.plugin.layers.dependents import get_basis
from napari_fisheye.plugin.layers.info import get_info
from napari_fisheye.plugin.layers.results import PANORAMA
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.names import COMPARE
from napari_fisheye.plugin.overlays.graticule import draw_graticule
from napari_fisheye.plugin.overlays.guides import Label, Lines, get_guides
from napari_fisheye.plugin.overlays.pointer import Pointer
from napari_fisheye.plugin.overlays.sky import draw_sky
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.qt.clock import FrameClock
from napari_fisheye.plugin.qt.dock import DockWidget
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import Readout, button, choice, form, offer, row, sections


class Compare(DockWidget):
    TITLE = COMPARE

    def _build(self) -> Sequence[Widget]:
        scene = self._scene
        self._choices, self._clock, self._carrying = Choices(scene), FrameClock(scene), Worker()
        self.measuring = MeasureSection(scene, self._choices)
        self._readout = Readout("readout", 3)
        self.pair = pair = PairSection(scene)
        self._pointer = Pointer(
            scene,
            self._readout.show_lines,
            lambda *at: pair.shown.read_out(*at) if pair.shown else None,
        )
        get_guides(scene).add(pair.paint)
        self._listen(self._viewer.dims.events.point, pair.describe)
        for worker in self._workers():
            worker.progressed.connect(self._show_progress)
        self._listen(scene.changed, self._on_layers)
        self._listen(scene.source_chosen, self._turn_to)
        self._listen(self._viewer.layers.selection.events.active, self._on_active)
        self._listen(self._choices.image_changed, self._on_image)
        self._listen(self._clock.changed, self._on_time)
        parts = self._parts()
        self._on_switch()
        return parts

    def _parts(self) -> list[Widget]:
        self._pointing = _switch("pointer", True, "Mark the mouse's direction in the other images")
        self._gridding = _switch("graticule", True, "Lines of equal longitude and latitude")
        self._marking_sky = _switch(
            "sky",
            False,
            "Mark the sun, the moon and the brightest stars. It needs a time and a site",
        )
        steps = [(f"{n}°", n) for n in (5, 10, 15, 30, 45)]
        self._step = ComboBox(name="step", choices=steps, value=30, tooltip="Degrees between lines")
        switches = self._pointing, self._gridding, self._step, self._marking_sky
        for switch in switches:
            switch.changed.connect(guard_slot(self._on_switch))
        self._marking_sky.changed.connect(guard_slot(self._explain_sky))
        self.measuring.tracks.changed.connect(guard_slot(self._on_tracks))
        self._target = choice("carry_to", "Carry to", "The image that it is to lie on")
        carry = button("carry", "Carry", "Copy the annotation to the other image", self.carry)
        folded = sections(
            measure=self.measuring.parts,
            two_pictures=self.pair.parts,
            carry=[form(self._target), carry],
        )
        return [row(*switches), self._readout, self._choices.widget, self._clock.label, folded]

    @property
    def is_busy(self) -> bool:
        others: list[Any] = [get_guides(self._scene), self._clock, self.measuring, self.pair]
        return super().is_busy or any(other.is_busy for other in others)

    def carry(self) -> None:
        self._follow_layers()
        annotation, host = self._choices.annotation_and_host()
        target = self._target.value or self._partner_of(host)
        work, view = annotations.prepare_carry(annotation, host, target), self._choices.view(target)
        if self._scene.in_grid:
            messages.inform(f"{annotation.name} is taken to lie on {host.name}; see Drawn on.")
        source = self._scene.root_of(target)
        basis = get_basis(source)

        def done(carried: Any) -> None:
            layer = annotations.add_carried(self._scene, annotation, target, view, carried)
            self._scene.dependents.track(layer, source, basis)
            if report := annotations.report(annotation, carried):
                messages.warn(f"{annotation.name}: {report}")

        self._carrying.submit("Carrying", lambda _: work(), done)

    def _partner_of(self, host: Layer) -> Layer:
        """A result's source, or a source's panorama."""
        others = [x for x in self._scene.relatives_of(host) if x is not host]
        live = self._scene.parent_of(host) or self._scene.find_result(host, PANORAMA)
        if live is None and not others:
            raise ValueError(f"{host.name} has no panorama; convert it, or choose Carry to.")
        return live or others[-1]

    def _workers(self) -> list[Worker]:
        return [self._carrying, self.pair.worker, *self.measuring.workers]

    def _paint(self, scene: Scene) -> Iterator[Lines | Label]:
        if self._gridding.value:
            yield from draw_graticule(scene, self._step.value)
        if self._marking_sky.value and (observer := self._observer()):
            yield from draw_sky(scene, *observer)
        if self.measuring.tracks.value and self._choices.shown_image in self._viewer.layers:
            source = scene.root_of(self._choices.shown_image)
            with suppress(ValueError):  # the reason was given when the tracks were switched on
                yield from draw_tracks(scene, source, check_sun_path(scene, source))

    def _observer(self) -> tuple[Layer, datetime, tuple[float, ...]] | None:
        """The chosen source, with the time of its frame and its site, if those are known."""
        if self._choices.shown_image not in self._viewer.layers:
            return None
        source = self._scene.root_of(self._choices.shown_image)
        observer = self._clock.observer_of(source)
        return (source, *observer) if observer else None

    def _on_switch(self) -> None:
        self._pointer.follow(self._pointing.value)
        guides = get_guides(self._scene)
        guides.revive()
        switches = self._gridding, self._marking_sky, self.measuring.tracks
        (guides.add if any(switch.value for switch in switches) else guides.remove)(self._paint)

    def _on_tracks(self) -> None:
        try:
            if self.measuring.tracks.value:
                source = self._scene.root_of(self._choices.image())
                require("erfa", "sky", "The sun's path", "pyerfa")
                check_sun_path(self._scene, source)
                if assumed := make_subject(self._scene, source).select_assumed(("up", "north")):
                    messages.warn(f"The tracks rest on what is only assumed: {', '.join(assumed)}.")
        except (ValueError, MissingExtraError):
            self.measuring.tracks.value = False
            raise
        self._on_switch()

    def _explain_sky(self) -> None:
        if not self._marking_sky.value or self._clock.is_busy:
            return
        if (observer := self._observer()) is None:
            messages.warn(
                "Sky needs a time and a site. Type them under Calibration in the converter."
            )
        elif (made := get_info(observer[0]).conversion) and not (
            made.origin and "north" in made.origin.measured
        ):
            messages.warn(
                "The marks are only as right as Mount and North. Set those, or press Calibrate."
            )

    def _on_time(self) -> None:
        if self._marking_sky.value:
            get_guides(self._scene).refresh()

    def _on_active(self, event: Any) -> None:
        self._turn_to(event.value)

    def _turn_to(self, layer: Layer | None) -> None:
        self._choices.want(layer)
        self._on_layers()

    def _on_image(self) -> None:
        self._clock.follow(self._choices.shown_image)
        if self.measuring.tracks.value:
            get_guides(self._scene).refresh()

    def _follow_layers(self) -> None:
        self._layers_changed.stop()
        self._choices.follow_layers()
        self.pair.follow_layers()
        offer(self._target, self._scene.list_mapped_images(), AUTOMATIC)

    def _clean_up(self) -> None:
        for worker in self._workers():
            worker.cancel()
        self._pointer.follow(False)
        get_guides(self._scene).remove(self._paint)
        get_guides(self._scene).remove(self.pair.paint)
        for part in (self._clock, self.measuring, self.pair):
            part.close()


def _switch(name: str, value: bool, tooltip: str) -> CheckBox:
    return CheckBox(name=name, label=name.capitalize(), value=value, tooltip=tooltip)
