"""Two pictures, direction by direction. B is resampled onto A's pixels and measured there."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from napari_fisheye.analysis.measure.cells import COLOURS, Cells, Columns
from napari_fisheye.analysis.measure.channels import check_channel, extract_channel, select_plane
from napari_fisheye.analysis.measure.doubts import Doubt, MaskCheck
from napari_fisheye.analysis.measure.frame import FrameTable, Measurer
from napari_fisheye.analysis.measure.provenance import Provenance, describe_measurement
from napari_fisheye.analysis.measure.request import Measures, check_labels
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.analysis.measure.table import Table, as_records, pack_frame
from napari_fisheye.calibration.alignment import Alignment, find_turn
from napari_fisheye.geometry import Equirect, Rig, View, mounts
from napari_fisheye.geometry.origin import PARTS, Origin
from napari_fisheye.io import Picture, Stack
from napari_fisheye.warp.warp import shared_warp

_OTHER_SCALES = "A and B store their values on different scales, and neither is rescaled"
_FINER = "A is much finer than B, so its detail counts as a difference; give the coarser one as A"


@dataclass(frozen=True, eq=False)
class Comparison:
    a: Subject
    b: Subject
    measures: Measures
    pairs: list[tuple[int, int]]
    """The index of a frame of A and of a frame of B, for each frame of the result."""
    alignment: Alignment | None = None

    def __post_init__(self) -> None:
        if self.a.stack.rgb != self.b.stack.rgb and not self.measures.channel:
            raise ValueError("one picture is in colour and one is grey; name a channel to compare")
        for subject in self.a, self.b:
            check_channel(self.measures.channel, subject.stack.rgb, subject.scale)
        if self.measures.labels:
            check_labels(self.measures.labels, self.a.stack)

    @property
    def series(self) -> Subject:
        """The one of the two whose frames and times the result has."""
        return self.b if len(self.pairs) == len(self.b.stack) else self.a

    @property
    def origin(self) -> Origin:
        """What is assumed and in doubt of both cameras."""
        a, b = (x.origin or Origin("file", "an unknown camera") for x in (self.a, self.b))
        known = [x.assumed for x in (a, b) if x.assumed is not None]
        # The uncertainty of an aligned B holds that of A already.
        bounds = [x.uncertainty or 0 for x in ([b] if self.alignment else [a, b])]
        return Origin(
            "file",
            f"A ({a}) and B ({b})",
            assumed=sum(known, ()) if len(known) == 2 or any(known) else None,
            uncertainty=math.hypot(*bounds) or None,
            doubts=tuple(self._find_doubts()),
        )

    def choose_grid(self, widest: float = math.inf) -> Equirect:
        """A panorama of A's directions, as fine as the coarser picture."""
        a, coarser = self.a.view, max(self.a.view, self.b.view, key=lambda view: min(view.steps))
        if isinstance(a, Equirect):
            grid = a if coarser is a else Equirect.from_view(coarser, a.lon, a.lat)
        else:
            grid = Equirect.from_view(coarser, *mounts.mount_ranges(mounts.classify_mount(a), a))
        return grid if grid.width <= widest else Equirect(int(widest), None, grid.lon, grid.lat)

    def align(self) -> "Comparison":
        """The comparison with B turned onto A. The first pair of frames decides."""
        a, b, (first, second) = self.a, self.b, self.pairs[0]
        found = find_turn(_read_seen(a, first), a.view, _read_seen(b, second), b.view)
        origin = found.inherit_origin(a.origin, b.origin)
        turned = replace(b, view=found.turn(b.view, origin), origin=origin)
        return replace(self, b=turned, alignment=found)

    def check_overlap(self) -> None:
        lon, lat = np.meshgrid(np.arange(0.25, 360, 0.5), np.arange(-89.75, 90, 0.5))
        views = [x.view for x in (self.a, self.b)]
        views += [camera for x in (self.a, self.b) if (camera := _get_earlier_camera(x))]
        if np.isnan(sum(view.to_pixel(lon, lat)[0] for view in views)).all():
            raise ValueError("A and B share no direction; check where each camera looks")

    def _find_doubts(self) -> Iterator[str]:
        a, b = self.a, self.b
        for name, subject in ("A", a), ("B", b):
            if _get_earlier_camera(subject):  # its fill is left out here, and so needs no doubt
                subject = replace(subject, picture=replace(subject.picture, camera=None))
            inherited = a.origin.doubts if a.origin and self.alignment and name == "B" else ()
            yield from (
                f"{name}: {x}" for x in subject.find_doubts(self.measures) if x not in inherited
            )
        scales = {(x.scale.white, x.scale.is_linear) for x in (a, b)}
        if len(scales) > 1 and not isinstance(self.measures.threshold, str):
            yield _OTHER_SCALES

    def find_time_gap(self, index: int) -> float:
        """The seconds from A's frame to B's, or NaN if either has no time."""
        a, b, (first, second) = self.a.picture.times, self.b.picture.times, self.pairs[index]
        return (b[second] - a[first]).total_seconds() if a and b else math.nan

    def resample(self, index: int, view: View, table: FrameTable | None = None) -> list[np.ndarray]:
        """The values or the masks of A and B in a view, as floats that are NaN where not seen.

        A mask is made in its picture's own pixels. Its threshold and doubts go into `table`.
        """
        measures, found = self.measures, []
        for name, subject, number in zip("ab", (self.a, self.b), self.pairs[index], strict=True):
            values, source = _read_seen(subject, number), subject.view
            if measures.share:
                check = MaskCheck(source, measures, subject.scale)
                split, is_mask = check.segmenter.split(values), check.segmenter.is_mask(values)
                if table:
                    table.doubts.extend(check.find_doubts(values, split, is_mask))
                    if check.find_better_split(values, split, is_mask):
                        table.doubts.append(Doubt.UNEVEN_IN_PAIR)
                    table.columns[f"threshold_{name}"] = split.shown_threshold
                values = split.mask()
            elif measures.channel:
                values = select_plane(*extract_channel(values, measures.channel))
            values = values[..., :3] if values.ndim == 3 else values
            values = values.astype(np.result_type(values, np.float32), copy=False)
            if source != view:
                # As in every table, each lens of a rig keeps its own values.
                plain = replace(source, gains=(), shading=()) if isinstance(source, Rig) else source
                values = shared_warp(plain, view)(values, values.ndim == 3)
            found.append(values)
        return found

    def subtract(self, grid: Equirect) -> Picture:
        """B less A as a panorama. No frame is read until it is asked for."""
        colours = (3,) * (self.a.stack.rgb and not self.measures.channel)
        read, leading = partial(self._subtract_frame, grid), self.series.stack.leading
        stack = Stack(read, leading, (*grid.shape, *colours), np.dtype(np.float32))
        return self.describe_result(stack, grid)

    def describe_result(self, stack: Stack, grid: Equirect) -> Picture:
        """Frames on a grid, with their times and their origin."""
        own = self.series.picture
        timing = {name: getattr(own, name) for name in ("axes", "capture", "list_times")}
        paths = *self.a.picture.paths, *self.b.picture.paths
        return Picture(stack, paths, target=grid, camera_origin=self.origin, **timing)

    def plan_table(self) -> "ComparisonTable":
        a, b, measures = self.a, self.b, self.measures
        records = as_records(self.series.stack, self._measure, len(measures.edges))
        is_one_frame_of_reference = self.alignment or a.view == b.view
        parts = measures.list_needed_parts(a.view) if is_one_frame_of_reference else PARTS
        subject = replace(self.series, origin=(origin := self.origin))
        doubts = *origin.doubts, *[_FINER] * (min(b.view.steps) > 2 * min(a.view.steps))
        return ComparisonTable(subject, measures, records, parts, doubts, comparison=self)

    @cached_property
    def _measurer(self) -> Measurer:
        return Measurer(self.a.view, self.measures, self.a.scale)

    def _subtract_frame(self, grid: Equirect, index: int) -> np.ndarray:
        a, b = self.resample(index, grid)
        return (b - a).astype(np.float32)

    def _measure(self, index: int) -> np.ndarray:
        regions, masks = self._measurer.regions_of(self.pairs[index][0]), FrameTable({}, [], [])
        cells, (a, b) = regions.cells, self.resample(index, self.a.view, masks)
        greys = (extract_channel(frame, "grey")[0] for frame in (a, b))
        columns = regions.columns | _compare_planes(cells, *greys)
        for number, colour in enumerate(COLOURS[:3] if a.ndim == 3 else ()):
            found = _compare_planes(cells, a[..., number], b[..., number])
            columns |= {f"{name}_{colour}": found[name] for name in found if name != "solid_angle"}
        if share := self.measures.share:
            opening = a - b if self.measures.cover else b - a
            columns |= {f"{share}_{name}": columns[f"mean_{name}"] for name in "ab"}
            columns["opened"] = _average(cells, np.maximum(opening, 0))
            columns["closed"] = _average(cells, np.maximum(-opening, 0))
        rest = masks.columns | {"time_gap": self.find_time_gap(index)}
        if len(self.a.stack) > 1:
            rest["frame_a"] = self.pairs[index][0]
        if self.alignment:
            rest |= {"turn": self.alignment.angle, "turn_uncertainty": self.alignment.uncertainty}
        return pack_frame(masks._replace(columns=columns | rest))


@dataclass(frozen=True, eq=False)
class ComparisonTable(Table):
    comparison: Comparison = field(kw_only=True)

    @cached_property
    def provenance(self) -> Provenance:
        subjects = self.comparison.a, self.comparison.b, self.subject
        a, b, both = (describe_measurement(subject, self.measures) for subject in subjects)
        texts = {key: a[key] if a[key] == b[key] else f"A: {a[key]} | B: {b[key]}" for key in a}
        return texts | {key: both[key] for key in ("assumed", "uncertainty")}


def pair_frames(a: Subject, b: Subject, place: int = 0, files: int = 1) -> list[tuple[int, int]]:
    """Each frame of B meets the frame of A that is nearest in time. A lone frame meets them all.

    `b` is number `place` of so many `files`. Without times, frames are paired in their order.
    """
    count, own, times = len(a.stack), range(len(b.stack)), a.picture.times
    if count == 1 or len(own) == files == 1:
        return [(first, second) for first in range(count) for second in own]
    if times and b.picture.times and len(set(times)) > 1:
        seconds = np.array([time.timestamp() for time in times])
        return [(int(abs(seconds - b.picture.times[n].timestamp()).argmin()), n) for n in own]
    if count != len(own) * files:
        raise ValueError(
            f"A has {count} frames and B has {len(own) * files}, and no times pair them; "
            "give stacks of one length, or one frame"
        )
    return [(place * len(own) + n, n) for n in own]


def find_limits(*frames: np.ndarray) -> tuple[float, float]:
    """Contrast limits for all of these frames, which neither a star nor the sun can spoil."""
    values = np.concatenate([frame[np.isfinite(frame)] for frame in frames])
    low, high = np.percentile(values, (0.5, 99.5)).tolist() if values.size else (0, 1)
    return low, high if high > low else low + max(abs(low), 1)


def _get_earlier_camera(subject: Subject) -> View | None:
    """For a finished result, the camera that took it."""
    picture = subject.picture
    return picture.camera if picture.target not in (None, picture.camera) else None


def _read_seen(subject: Subject, index: int) -> np.ndarray:
    """A frame. In a finished result, the fill where its camera saw nothing becomes NaN."""
    frame, target = subject.stack.read(index), subject.picture.target
    if (camera := _get_earlier_camera(subject)) and target and target.shape == frame.shape[:2]:
        frame = frame.astype(np.result_type(frame, np.float32))
        frame[~shared_warp(camera, target).footprint] = np.nan
    return frame


def _average(cells: Cells, values: np.ndarray) -> np.ndarray:
    return cells.sums(values).columns()["mean"]


def _compare_planes(cells: Cells, a: np.ndarray, b: np.ndarray) -> Columns:
    seen = np.isfinite(a) & np.isfinite(b)
    a, b = (np.where(seen, plane, np.float64("nan")) for plane in (a, b))
    mean_a, mean_b, squares = (_average(cells, values) for values in (a, b, (b - a) ** 2))
    var_a, var_b = _average(cells, a * a) - mean_a**2, _average(cells, b * b) - mean_b**2
    # What rounding leaves of a uniform cell is no variance.
    varies = (var_a > 1e-11 * mean_a**2) & (var_b > 1e-11 * mean_b**2)
    covariance = (var_a + var_b - squares + (mean_b - mean_a) ** 2) / 2
    return {
        "solid_angle": cells.sums(a).solid_angle,
        "mean_a": mean_a,
        "mean_b": mean_b,
        "difference": mean_b - mean_a,
        "rms_difference": np.sqrt(squares),
        "correlation": (covariance / np.sqrt(np.where(varies, var_a * var_b, np.nan))).clip(-1, 1),
    }
