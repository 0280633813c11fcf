"""The numbers that one frame gives."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye.analysis.measure.canopy import Canopy
from napari_fisheye.analysis.measure.cells import Cells, Columns, Sums
from napari_fisheye.analysis.measure.channels import (
    LUMINANCE,
    ValueScale,
    extract_channel,
    select_plane,
)
from napari_fisheye.analysis.measure.doubts import Doubt, MaskCheck
from napari_fisheye.analysis.measure.regions import LabelCells, LabelWeights, Rings
from napari_fisheye.analysis.measure.request import Measures
from napari_fisheye.geometry import Camera, View, mounts, sphere

# The instruments and programs for leaf area, such as the LAI-2200, stop at about 75 degrees.
_NEAR_THE_HORIZON = 80.0
_NO_SKY = {Doubt.FRACTION, Doubt.OUT_OF_RANGE, Doubt.NOT_SKY}
_LEAST_SEEN_OF_RINGS = 0.9
_LEAST_SEEN_FOR_ILLUMINANCE = 0.99

# A user often tries several thresholds or pictures with the same rings.
_build_rings = lru_cache(maxsize=1)(Rings)


class FrameTable(NamedTuple):
    columns: dict[str, Any]
    """Each holds an array with a value for each cell, or one number for the whole frame."""
    doubts: list[Doubt]
    figures: list[float]
    """The number that one of the doubts names, if there is one."""


class Measurer:
    """Holds the weights of one view. Any number of threads may use it."""

    def __init__(self, view: View, measures: Measures, scale: ValueScale | None = None) -> None:
        self._view, self._measures, self._scale = view, measures, scale or ValueScale()
        self._centres: tuple[bytes, Columns] = b"", {}
        self._regions: Rings | LabelCells
        if measures.labels is None:
            self._regions = _build_rings(view, measures.edges, measures.sectors, measures.axis)
        else:
            self._weights = LabelWeights(view)
            self._regions = LabelCells(measures.labels.frame(0), self._weights)
        self._canopy = Canopy(measures.edges)

    def regions_of(self, index: int) -> Rings | LabelCells:
        """The cells of the frame with this index."""
        labels = self._measures.labels
        if labels is None or labels.count == 1 or index == 0:
            return self._regions
        return LabelCells(labels.frame(index), self._weights)

    def measure(self, frame: np.ndarray, regions: Rings | LabelCells, compiled: bool) -> FrameTable:
        measures, cells = self._measures, regions.cells
        table = FrameTable(dict(regions.columns), [], [])
        if measures.share:
            values, seen = self._add_mask(table, frame, cells, compiled)
        elif measures.channel:
            channel, colour = extract_channel(frame, measures.channel)
            sums = cells.sums(channel, colour, None, compiled)
            values, seen = select_plane(channel, colour), sums.solid_angle
            table.columns.update(sums.columns())
        else:
            columns, seen = cells.sum_colours(frame, compiled)
            values = frame[..., :3] if frame.ndim == 3 else frame
            table.columns.update(columns)
        table.columns["solid_angle"] = seen
        if isinstance(regions, LabelCells) and (seen < cells.solid_angle * (1 - 1e-9)).any():
            table.columns.update(self._centres_without_nan(regions, values, seen))
        if self._scale.gives_luminance and not measures.share:
            self._add_illuminance(table, frame)
        return table

    def _add_mask(
        self, table: FrameTable, frame: np.ndarray, cells: Cells, compiled: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the values that were divided, and each cell's solid angle that has values."""
        measures, check = self._measures, self._mask_check
        split = check.segmenter.split(frame, compiled)
        sums = cells.sums(split.values, split.colour, split.level, compiled)
        table.columns.update(sums.columns())
        shares, is_mask = table.columns["mean"], check.segmenter.is_mask(frame)
        table.columns.update({"threshold": split.shown_threshold, str(measures.share): shares})
        table.doubts.extend(check.find_doubts(frame, split, is_mask))
        if better := check.find_better_split(frame, split, is_mask):
            other = cells.sums(better.values, 0, better.level, compiled)
            table.doubts.append(Doubt.UNEVEN)
            table.figures.append(other.integral.sum() / (other.solid_angle.sum() or 1))
        if measures.is_canopy:
            table.columns.update(self._canopy.summarize(shares, sums.solid_angle))
            if self._has_whole_sky:
                table.columns["sky_view_factor"] = self._sky_view_factor(cells, sums)
            if not np.isnan(split.threshold):
                is_plain = not is_mask and _NO_SKY.isdisjoint(table.doubts)
                table.doubts.extend(self._doubt_canopy(shares, sums.solid_angle, is_plain))
        elif measures.labels is None:
            whole = sums.solid_angle.sum()
            table.columns["total_cover"] = sums.integral.sum() / whole if whole else np.nan
        if measures.labels is None and self._is_partly_seen:
            table.doubts.append(Doubt.PARTLY_SEEN)
        return select_plane(split.values, split.colour), sums.solid_angle

    def _sky_view_factor(self, cells: Cells, sums: Sums) -> float:
        assert sums.cosine_integral is not None
        seen = cells.mean_cosines * sums.solid_angle
        return self._canopy.sky_view_factor(sums.cosine_integral, seen)

    def _doubt_canopy(self, gaps: np.ndarray, seen: np.ndarray, is_plain: bool) -> Iterator[Doubt]:
        """`is_plain` means that a threshold made the mask, and that it looks like one of sky."""
        if self._leans:
            yield Doubt.LEANS
        if self._measures.edges[-1] > _NEAR_THE_HORIZON:
            yield Doubt.HORIZON
        if self._has_whole_sky and is_plain:
            yield Doubt.BRIGHT_WALLS
        if (gaps == 0).any():
            if (self._canopy.average_rings(gaps, seen) == 0).any():
                yield Doubt.NO_GAP
            elif (self._canopy.average_rings(1.0 * (gaps == 0), seen) > 0).any():
                yield Doubt.NO_GAP_IN_SECTOR

    def _add_illuminance(self, table: FrameTable, frame: np.ndarray) -> None:
        sums = self._hemisphere.sums(*extract_channel(frame, LUMINANCE))
        assert sums.cosine_integral is not None
        table.columns["illuminance"] = sums.cosine_integral[0]
        if sums.solid_angle[0] < _LEAST_SEEN_FOR_ILLUMINANCE * 2 * math.pi:
            table.doubts.append(Doubt.NOT_A_HEMISPHERE)

    def _centres_without_nan(
        self, regions: LabelCells, values: np.ndarray, seen: np.ndarray
    ) -> Columns:
        """A mask leaves the same solid angles in every frame, so the last answer mostly serves."""
        key, centres = self._centres
        if key != seen.tobytes() or regions is not self._regions:
            unknown = np.isnan(values)
            centres = regions.centres(~(unknown.all(axis=2) if values.ndim == 3 else unknown))
            centres = {name: np.where(seen > 0, angles, np.nan) for name, angles in centres.items()}
            self._centres = seen.tobytes() if regions is self._regions else b"", centres
        return centres

    @cached_property
    def _mask_check(self) -> MaskCheck:
        return MaskCheck(self._view, self._measures, self._scale)

    @cached_property
    def _hemisphere(self) -> Cells:
        """What a light meter in the camera's place faces. In a panorama, it lies level."""
        view = self._view
        axis = sphere.orientation_of(view.rotation)[:2] if isinstance(view, Camera) else (0, 90)
        return Rings(view, 1, 1, axis).cells

    @cached_property
    def _has_whole_sky(self) -> bool:
        edges = self._measures.edges
        return edges[0] == 0 and edges[-1] >= 90 and mounts.classify_mount(self._view) != "down"

    @cached_property
    def _leans(self) -> bool:
        """A camera with a pitch of 0 has not been told where it looks, which is said elsewhere."""
        view = self._view
        return (
            isinstance(view, Camera)
            and mounts.classify_mount(view) == "forward"
            and view.pitch != 0
        )

    @cached_property
    def _is_partly_seen(self) -> bool:
        inner, *_, outer = np.cos(np.radians(self._measures.edges))
        whole = 2 * math.pi * (inner - max(outer, 0))
        return bool(self._regions.cells.solid_angle.sum() < _LEAST_SEEN_OF_RINGS * whole)
