"""A comparison as three layers on one grid: A, B and their change."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from napari.experimental import link_layers
from napari.layers import Image, Layer
from napari.utils import Colormap

from napari_fisheye.analysis.comparison import Comparison, find_limits
from napari_fisheye.analysis.measure.channels import extract_channel
from napari_fisheye.geometry import Camera, Equirect, Rig
from napari_fisheye.io import Stack
from napari_fisheye.plugin.layers import placement, results, viewport
from napari_fisheye.plugin.layers.info import INFO_KEY, current_frame, get_box, get_info, to_world
from napari_fisheye.plugin.layers.scene import LOOKS, Scene, put
from napari_fisheye.plugin.overlays import hatching
from napari_fisheye.plugin.overlays.guides import Lines
from napari_fisheye.plugin.overlays.pointer import Direction, Reading, spell_value

MODES = ("side by side", "swipe", "blink", "difference", "ratio")
_WIDEST = 4096
_DIVERGING = Colormap(["#2166ac", "white", "#b2182b"], name="fisheye change")


class PairFrames:
    """The pixels of the layers. It touches no layer, so it can be made in the background."""

    def __init__(self, both: Comparison) -> None:
        self.both, self.grid = both, both.choose_grid(_WIDEST)
        self.read = lru_cache(maxsize=2)(lambda index: both.resample(index, self.grid))
        a, b = self._read_greys(0)
        self.strokes = hatching.hatch(np.isnan(a) != np.isnan(b), self.grid)
        self.limits, self.reach = find_limits(*self.read(0)), find_limits(np.abs(b - a))[1]

    def make_stack(self, name: str) -> Stack:
        """That of "A", "B", "difference" or "ratio"."""

        def read(index: int) -> np.ndarray:
            if name in ("A", "B"):
                return self.read(index)[name == "B"]
            a, b = self._read_greys(index)
            return b - a if name == "difference" else b / np.where(a == 0, np.nan, a)

        return Stack(read, self.both.series.stack.leading, (first := read(0)).shape, first.dtype)

    def _read_greys(self, index: int) -> list[np.ndarray]:
        return [extract_channel(frame, "grey")[0] for frame in self.read(index)]


class PairLayers:
    """They lie in a row of their own, below all other pictures."""

    def __init__(self, scene: Scene, frames: PairFrames, sources: list[Layer]) -> None:
        self._scene, self.frames, both = scene, frames, frames.both
        box, bottom = get_box(sources[0]), max(get_box(x)[1, 0] for x in scene.list_mapped_images())
        self._size = placement.choose_size(box, frames.grid)
        self._corner = np.array([bottom + placement.get_unit(box), box[0, 1]])
        self._names = {"A": f"A: {sources[0].name}", "B": f"B: {sources[1].name}"}
        axes, self.layers = results.inherit_axes(sources[both.series is both.b]), list[Layer]()
        for name in "A", "B", "difference":
            stack = frames.make_stack(name)
            layer = Image(stack.array(), rgb=stack.rgb, contrast_limits=frames.limits, **axes)
            layer.metadata[INFO_KEY] = get_info(layer)
            if isinstance(view := (both.b if name == "B" else both.a).view, Camera | Rig):
                layer.metadata["camera"] = replace(view, origin=both.origin)
            self._fill(layer, name)
            self.layers.append(layer)
        link_layers(self.layers[:2], LOOKS)
        self.layers[0].gamma, self.layers[2].colormap = sources[0].gamma, _DIVERGING
        with scene.preserve_selection():
            scene.viewer.layers.extend(self.layers)

    @property
    def frame(self) -> int:
        return current_frame(self.layers[0], self._scene.viewer.dims.point)

    def show(self, mode: str, share: float) -> None:
        """In a swipe, B covers this share of A, from the left."""
        (a, b, change), is_change = self.layers, mode in MODES[3:]
        a.visible, b.visible, change.visible = not is_change, not is_change, is_change
        b.opacity = 1
        self._fill(b, "B", share if mode == "swipe" else 1, is_below=mode == MODES[0])
        if is_change:
            self._fill(change, mode)
            middle, reach = (1, 1) if mode == "ratio" else (0, self.frames.reach)
            change.contrast_limits_range = middle - 4 * reach, middle + 4 * reach
            change.contrast_limits = middle - reach, middle + reach
        self._scene.changed.emit()

    def bring_into_view(self) -> None:
        viewport.show(self._scene.viewer, self.layers)

    def draw_hatching(self) -> Iterator[Lines]:
        for layer in {x.translate[-2]: x for x in self.layers if x.visible}.values():
            yield Lines(to_world(layer, self.frames.strokes), hatching.COLOR_ON_PICTURE)

    def read_out(self, image: Layer, direction: Direction) -> Reading | None:
        if image not in self.layers:
            return None
        grid = self.frames.grid
        pixel = np.array(grid.to_pixel(*direction))
        at = tuple(np.clip(np.rint(pixel).astype(int), 0, np.array(grid.shape) - 1))
        values = zip(self._names.values(), self.frames.read(self.frame), strict=True)
        lines = [
            f"{'not seen' if np.isnan(frame[at]).all() else spell_value(frame[at])} in {name}"
            for name, frame in values
        ]
        return lines, [to_world(layer, pixel) for layer in self.layers if layer.visible]

    def _fill(self, layer: Any, name: str, share: float = 1, is_below: bool = False) -> None:
        whole, stack, info = self.frames.grid, self.frames.make_stack(name), get_info(layer)
        width, (west, east) = max(round(share * whole.width), 1), whole.lon
        lon = west, west + (east - west) * width / whole.width
        grid = whole if share == 1 else Equirect(width, whole.height, lon, whole.lat)
        info.data = stack.array()[(..., slice(width), *[slice(None)] * stack.rgb)]
        info.picture = self.frames.both.describe_result(Stack.of(info.data, stack.rgb), grid)
        info.role, layer.metadata["grid"], layer.data = "comparison", grid, info.data
        layer.name = self._names.get(name) or ("B less A" if name == "difference" else "B over A")
        corner = np.add(self._corner, (1.05 * self._size[0] * is_below, 0))
        put(layer, placement.fit_into_box(corner, self._size, whole.shape))
