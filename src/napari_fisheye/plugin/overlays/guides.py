"""Two layers that hold all lines and all labels that the widgets draw over the images."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from napari.layers import Points, Vectors
from napari.utils.colormaps.standardize_color import transform_color

from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.overlay import Overlay, on_screen
from napari_fisheye.plugin.qt.background import make_debounce_timer

LINES, LABELS = "Guide lines", "Guide labels"

# In pixels of the screen. napari cannot outline text, so each label lies on a row of dark discs.
_HEIGHT, _LETTER_WIDTH, _DISC_STEP = 15, 7.0, 4
_RING_RADIUS = 6
_BACKING = "#101318"
_MOST_LABELS = 250


class Lines(NamedTuple):
    segments: Floats
    """(N, 2, 2): the two ends of each, in the world."""
    color: str


class Label(NamedTuple):
    place: Floats
    text: str
    color: str
    has_ring: bool = False
    """The place is ringed, and the text stands beside it."""
    is_foremost: bool = False
    """It gets room before all others."""


Painter = Callable[[Scene], Iterable[Lines | Label]]
"""Says what to draw. Of two labels that would overlap, the earlier one is shown."""


def get_guides(scene: Scene) -> "Guides":
    if scene.guides is None:
        scene.guides = Guides(scene)
    return scene.guides


class Guides:
    """Everything is drawn anew when a view, its place or the zoom has changed."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._painters: list[Painter] = []
        self._lines = Overlay(scene, Vectors, LINES, vector_style="line", opacity=1)
        self._labels = Overlay(
            scene,
            Points,
            LABELS,
            canvas_size_limits=(2, _HEIGHT + 1),
            border_width=0,
            opacity=1,
            antialiasing=0.5,
        )
        self._painted: list[Lines] = []
        self._passing: list[Lines] = []
        self._soon = make_debounce_timer(self._draw, 0)
        self._after_zoom = make_debounce_timer(self._draw, 150)
        scene.changed.connect(self.refresh)
        scene.viewer.scene.camera.events.zoom.connect(self._on_zoom)

    @property
    def is_busy(self) -> bool:
        return self._soon.isActive()

    def add(self, painter: Painter) -> None:
        if painter not in self._painters:
            self._painters.append(painter)
        self.refresh()

    def remove(self, painter: Painter) -> None:
        if painter in self._painters:
            self._painters.remove(painter)
            self._draw()

    def revive(self) -> None:
        """Bring back the layers that the user has deleted."""
        self._lines.revive()
        self._labels.revive()
        self.refresh()

    def refresh(self) -> None:
        if self._painters:
            self._soon.start()

    def show_passing(self, lines: list[Lines]) -> None:
        """Lines that change too often to paint all else again, such as the pointer's."""
        if lines or self._passing:
            self._passing = lines
            self._draw_lines()

    def _on_zoom(self) -> None:
        if self._painters:
            self._after_zoom.start()

    def _draw(self) -> None:
        self._soon.stop()
        self._after_zoom.stop()
        items = [item for painter in self._painters for item in painter(self._scene)]
        labels = [item for item in items if isinstance(item, Label)]
        shown = _without_overlap(labels, on_screen(self._scene, 1), self._scene.across_axis)
        self._painted = [item for item in items if isinstance(item, Lines)]
        for label in (label for label, _ in shown if label.has_ring):
            self._painted.append(draw_ring(self._scene, label.place, _RING_RADIUS, label.color))
        self._draw_lines()
        self._draw_labels(shown)

    def _draw_lines(self) -> None:
        groups = [lines for lines in (*self._painted, *self._passing) if len(lines.segments)]
        if not groups:
            self._lines.remove()
            return
        vectors = np.vstack([lines.segments for lines in groups])
        vectors[:, 1] -= vectors[:, 0]
        colors = transform_color([lines.color for lines in groups])
        colors = np.repeat(colors, [len(lines.segments) for lines in groups], axis=0)
        self._lines.draw(vectors, edge_color=colors, edge_width=on_screen(self._scene, 1.2))

    def _draw_labels(self, labels: list[tuple[Label, Floats]]) -> None:
        pixel, points = on_screen(self._scene, 1), []
        along = np.eye(2)[self._scene.across_axis] * pixel
        for label, middle in labels:
            reach = max(_width_of(label) - _HEIGHT, 0) / 2
            for shift in np.linspace(-reach, reach, int(2 * reach / _DISC_STEP) + 2):
                points.append((middle + shift * along, "", "black", _BACKING))
            points.append((middle, label.text, label.color, "transparent"))
        if not points:
            self._labels.remove()
            return
        places, texts, inks, faces = zip(*points, strict=True)
        self._labels.draw(
            np.array(places),
            size=_HEIGHT * pixel,
            face_color=transform_color(faces),
            features={"label": texts},
            text={"string": "{label}", "color": transform_color(inks), "size": 7.5},
        )


def draw_ring(scene: Scene, place: Floats, radius: float, color: str) -> Lines:
    """A small circle about a place in the world. Its radius is in pixels of the screen."""
    around = np.linspace(0, 2 * np.pi, 17)
    points = place + on_screen(scene, radius) * np.column_stack([np.sin(around), np.cos(around)])
    return Lines(np.stack([points[:-1], points[1:]], axis=1), color)


def _width_of(label: Label) -> float:
    return _LETTER_WIDTH * len(label.text) + 9


def _without_overlap(labels: list[Label], pixel: float, across: int) -> list[tuple[Label, Floats]]:
    """The labels that have room, each with the middle of its text in the world."""
    kept: list[tuple[Label, Floats]] = []
    middles, halves = np.empty((_MOST_LABELS, 2)), np.empty((_MOST_LABELS, 2))
    along = np.eye(2)[across]
    for label in sorted(labels, key=lambda label: (not label.is_foremost, label.has_ring)):
        half = (along * _width_of(label) + (1 - along) * _HEIGHT) / 2 + 1
        shift = label.has_ring * (half[across] + _RING_RADIUS) * along
        # Names keep their distance, so that they do not hide the sky that they describe.
        half = half + label.has_ring * (_RING_RADIUS * along + _HEIGHT / 3)
        middle, count = label.place / pixel + shift, len(kept)
        if not (np.abs(middles[:count] - middle) < halves[:count] + half).all(axis=1).any():
            middles[count], halves[count] = middle, half
            kept.append((label, middle * pixel))
            if len(kept) == _MOST_LABELS:
                break
    return kept
