"""The section that measures rings, labels, cover and sunlight, and makes keograms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari.layers import Image, Labels, Layer, Shapes

from napari_fisheye.analysis.measure.regions import outline_rings
from napari_fisheye.analysis.measure.request import Measures
from napari_fisheye.analysis.sunlight import plan_sunlight
from napari_fisheye.plugin.compare import results_dock
from napari_fisheye.plugin.compare.choices import Choices
from napari_fisheye.plugin.compare.input_layers import InputLayers
from napari_fisheye.plugin.compare.jobs import KeogramJob, MeasurementJob, TableJob
from napari_fisheye.plugin.compare.subjects import make_subject
from napari_fisheye.plugin.compare.threshold_mask import GAP_FRACTION, ThresholdMask
from napari_fisheye.plugin.layers.info import get_info, to_world
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Lines, get_guides
from napari_fisheye.plugin.qt.background import Worker, make_debounce_timer
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import button, form, row

_RING_COLOR = "#ffe14d"


class MeasureSection:
    def __init__(self, scene: Scene, choices: Choices) -> None:
        self._scene, self._choices, self._worker = scene, choices, Worker()
        self._masking = ThresholdMask(scene, choices)
        self._last: Any = None
        """The button that made the table, while the table is to follow the settings."""
        self._again = make_debounce_timer(self._measure_again, 300)
        self._rings = SpinBox(
            name="rings", label="Rings", min=1, max=900, value=9,
            tooltip="The number of equal rings around the zenith or the axis",
        )  # fmt: skip
        self._limit = SpinBox(
            name="zenith_limit", label="Out to (°)", min=1, max=180, value=90,
            tooltip="Where the last ring ends. For leaf area, 60 to 75 degrees is usual",
        )  # fmt: skip
        self._sectors = SpinBox(
            name="sectors", label="Sectors", min=1, max=360, value=1,
            tooltip="Equal sectors, clockwise from north. With several, leaf clumping is found",
        )  # fmt: skip
        self._every = CheckBox(
            name="all_images", label="All open images",
            tooltip="Measure every photograph that has a camera, each with its own",
        )  # fmt: skip
        self._azimuth = SpinBox(
            name="azimuth", label="Azimuth (°)", min=0, max=359,
            tooltip="Degrees from north to the horizon at the top of the keogram",
        )  # fmt: skip
        self.tracks = CheckBox(
            name="tracks", label="Sun's tracks",
            tooltip="The sun's path on the 21st of each month, and the hours of solar time",
        )  # fmt: skip
        self._masking.changed.connect(self._on_setting)
        for setting in (self._rings, self._limit, self._sectors, self._every):
            setting.changed.connect(guard_slot(self._on_setting))
        choices.image_changed.connect(self._stop_following)
        self._masking.drawn.connect(get_guides(scene).refresh)
        get_guides(scene).add(self._paint)
        tables = row(
            button("cover", "Cover", "The share of each ring that the mask covers", self.cover),
            button("per_ring", "Per ring", "The image's mean and integrals", self.per_ring),
            button(
                "per_label", "Per label", "Size and values of each label or shape", self.per_label
            ),
            button("sunlight", "Sunlight", "Hours of sun by month", self.sunlight),
        )
        line = button("keogram", "Keogram", "One line across the sky, against time", self.keogram)
        # The buttons come first, so that they stay in sight when the table takes its room below.
        self.parts = [
            tables,
            row(self._every, self.tracks),
            *self._masking.parts,
            form(self._rings, self._limit, self._sectors),
            form([self._azimuth, line]),
        ]

    @property
    def workers(self) -> list[Worker]:
        return [self._worker, self._masking.worker]

    @property
    def is_busy(self) -> bool:
        dock = results_dock.find(self._scene)
        return self._again.isActive() or self._masking.is_busy or bool(dock and dock.is_busy)

    def per_label(self) -> None:
        image = self._choices.image()
        job = TableJob("{}", Measures(), self._masking.linearize, labels_are="regions")
        self._start(job, [image, *self._labels_on(image)])

    def per_ring(self) -> None:
        job = TableJob("{} per ring", self._in_rings(Measures()), self._masking.linearize)
        self._start(job, self._images(), self.per_ring)

    def cover(self) -> None:
        answer = self._masking.answer
        job, layers = self._through_mask(f"{answer} from {{}}")
        self._start(replace(job, measures=self._in_rings(job.measures), answer=answer), layers)
        self._last = self.cover

    def sunlight(self) -> None:
        if self._masking.answer != GAP_FRACTION:
            raise ValueError("Sunlight needs a mask of the sky; set Mask means to gap fraction.")
        for image in self._images():
            check_sun_path(self._scene, image)
        job, layers = self._through_mask("sunlight through {}")
        self._start(replace(job, plan=plan_sunlight), layers, self.sunlight)
        self.tracks.value = True

    def keogram(self) -> None:
        self._start(KeogramJob(self._azimuth.value), [self._choices.image()])

    def close(self) -> None:
        self._stop_following()
        self._masking.close()
        get_guides(self._scene).remove(self._paint)

    def _paint(self, scene: Scene) -> Iterator[Lines]:
        """The rings and sectors, on the picture whose mask or table is shown."""
        mask, image = self._masking.layer, self._choices.shown_image
        if self._last in (self.cover, self.per_ring) or (
            mask in scene.viewer.layers and mask.visible
        ):
            cells = self._in_rings(Measures())
            for view in (view for layer, view in scene.visible_views() if layer is image):
                yield Lines(
                    to_world(image, outline_rings(view, cells.edges, cells.sectors)), _RING_COLOR
                )

    def _images(self) -> list[Layer]:
        scene, chosen = self._scene, self._choices.image()
        if not self._every.value:
            return [chosen]
        sources = [x for x in scene.list_mapped_images() if scene.parent_of(x) is None]
        return [x for x in sources if isinstance(x, Image) and not get_info(x).role] or [chosen]

    def _in_rings(self, measures: Measures) -> Measures:
        edges = tuple(np.linspace(0, self._limit.value, self._rings.value + 1))
        return replace(measures, rings=edges, sectors=self._sectors.value)

    def _through_mask(self, what: str) -> tuple[TableJob, list[Layer]]:
        """With no other Labels layer of this picture chosen, the threshold makes the mask."""
        image, labels, masking = self._choices.image(), self._choices.annotation(), self._masking
        is_theirs = isinstance(labels, Labels) and not masking.has_made(labels)
        if is_theirs and not self._every.value and self._choices.belongs_to(image):
            measures = Measures(threshold=0, cover=masking.answer != GAP_FRACTION)
            job = TableJob(what, measures, False, labels_are="mask")
            return job, [image, *self._labels_on(image)]
        if masking.layer not in self._scene.viewer.layers:
            masking.show()
        thresholds = tuple(map(masking.get_threshold, images := self._images()))
        return TableJob(what, masking.measures, masking.linearize, thresholds=thresholds), images

    def _labels_on(self, image: Layer) -> tuple[Layer, Layer]:
        labels, host = self._choices.annotation_and_host()
        if not isinstance(labels, Labels | Shapes):
            raise ValueError(f"{labels.name} has no areas; choose a Labels or Shapes layer.")
        if not self._choices.belongs_to(image):
            raise ValueError(
                f"{labels.name} lies on {host.name}, not on {image.name}. "
                "Change Image, or set Drawn on to measure it all the same."
            )
        return labels, host

    def _start(self, job: MeasurementJob, layers: Sequence[Layer], again: Any = None) -> None:
        self._stop_following()
        if (dock := results_dock.find(self._scene)) and dock.is_outdated:
            dock.supersede()  # or else the old table would be measured again, in place of this one
        _submit(self._scene, self._worker, job, layers)
        self._last = again
        get_guides(self._scene).refresh()

    def _on_setting(self) -> None:
        get_guides(self._scene).refresh()
        if self._last:
            self._worker.cancel()
            self._again.start()
            if dock := results_dock.find(self._scene):
                dock.supersede()

    def _measure_again(self) -> None:
        if self._last:
            self._last()

    def _stop_following(self) -> None:
        self._again.stop()
        self._last = None


def check_sun_path(scene: Scene, image: Layer) -> float:
    """The latitude of an image. One in which the sun's path cannot be placed is refused."""
    subject = make_subject(scene, image)
    if subject.picture.site is None:
        raise ValueError(
            f"The sun's path needs the site of {image.name}. Type it into Site in the converter."
        )
    if scene.mount_of(image) == "forward" and subject.select_assumed(("up",)):
        raise ValueError(f"The sun's path needs to know where {image.name} looks; set Mount.")
    return subject.picture.site[0]


def _submit(scene: Scene, worker: Worker, job: MeasurementJob, layers: Sequence[Layer]) -> None:
    """It needs no control of the widget, so the table can follow after that is closed."""
    work, inputs = job(scene, layers), InputLayers(scene, layers)
    redo = partial(_submit, scene, worker, job)
    worker.submit("Measuring", work, partial(results_dock.show, scene, inputs, redo))
