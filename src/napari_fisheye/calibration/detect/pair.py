"""Finding the two circles of a frame: side by side or stacked, perhaps cut and squeezed."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye.calibration.circle import Circle
from napari_fisheye.calibration.detect import frames
from napari_fisheye.calibration.detect.search import detect_in_frames, estimate_aspect

_LINE_SAMPLES, _STRETCHES = 300, 10  # along the line between the halves of a frame
_CONTINUOUS = 0.5  # the correlation of neighbouring pixels in a scene, at least
_SQUEEZES = (1 / 2, 2 / 3, 3 / 4, 1.0, 4 / 3, 3 / 2, 2.0)

Window = tuple[int, int, int, int]


class OneCircleError(ValueError):
    """A frame that was to hold two lenses holds one."""


def find_two_circles(
    planes: np.ndarray, pixel_aspect: float, parts: Sequence[Sequence[int]]
) -> tuple[list[Window], float, list[Circle]]:
    """The halves of sampled frames, the pixel aspect, and the circle within each half.

    `parts` are the shapes of images that were joined, which settle where the halves lie.
    """
    shape = planes.shape[1], planes.shape[2]
    windows, aspect, circles = _find_circles(planes, _layouts(shape, pixel_aspect, parts))
    clear = tuple(circle.confident for circle in circles)
    # Each half of one circle passes for a circle that the frame cuts.
    gap = math.dist(*(np.add(c.center, w[:2]) for c, w in zip(circles, windows, strict=True)))
    are_two = all(clear) and gap > circles[0].radius / 2
    if not (parts or are_two) and (
        _runs_across(planes, windows[1]) or _holds_one_circle(planes, pixel_aspect, any(clear))
    ):
        raise OneCircleError(
            "the frame holds one circle, but a pair of lenses needs two; "
            "give the other lens's picture too, or convert this one as a single lens"
        )
    return windows, aspect, circles


def _runs_across(planes: np.ndarray, second: Window) -> bool:
    """Whether one scene runs across most of the line between the halves."""
    grey = frames.bin_to_grey(planes, factor := max(min(planes.shape[1:3]) // _LINE_SAMPLES, 1))
    grey, at = (
        (grey, second[1] // factor) if second[1] else (grey.swapaxes(1, 2), second[0] // factor)
    )
    if grey.shape[1] < 8 * _STRETCHES or not 0 < at < grey.shape[2]:
        return False
    # A surround may glow evenly across the line too, but is darker than the halves' middles.
    grey = grey - np.percentile(grey[:, ::4, ::4], 1)
    alike, lit = [], grey[:, :, [at // 2, (at + grey.shape[2]) // 2]].mean() / 4
    for stretch in np.array_split(grey[:, :, at - 1 : at + 1].astype(float), _STRETCHES, axis=1):
        before, after = (stretch - stretch.mean(axis=1, keepdims=True)).reshape(-1, 2).T
        least = _CONTINUOUS * math.sqrt((before @ before) * (after @ after))
        alike.append(before @ after > least and stretch.mean() > lit)
    return bool(np.mean(alike) > 2 / 3)


def _holds_one_circle(planes: np.ndarray, pixel_aspect: float, has_clear_half: bool) -> bool:
    circle = detect_in_frames(planes, pixel_aspect, full_frame=False)
    if circle.has_twin:
        return False
    middle = np.subtract(planes.shape[1:3], 1) / 2
    lies_across = math.dist(circle.center, middle) < circle.radius / 2
    is_outlined = circle.basis != "the inscribed circle" and not has_clear_half
    return lies_across and (circle.confident or is_outlined)


def _layouts(
    shape: tuple[int, int], pixel_aspect: float, parts: Sequence[Sequence[int]]
) -> list[tuple[list[Window], float]]:
    """The ways in which a frame may hold two circles, with their pixel aspects; likeliest first."""
    height, width = shape
    beside = [(0, 0, height, width // 2), (0, width // 2, height, width)]
    above = [(0, 0, height // 2, width), (height // 2, 0, height, width)]
    if parts:
        splits = [[(0, 0, parts[0][0], parts[0][1]), (0, parts[0][1], parts[1][0], width)]]
    else:
        wide = width * pixel_aspect / height
        splits = [beside] if wide > 1.5 else [above] if wide < 1 / 1.5 else [beside, above]
    layouts = []
    for windows in splits:
        filling = windows[0][2] / windows[0][3]
        squeeze = abs(math.log(filling / pixel_aspect))
        aspects = [pixel_aspect] if squeeze < 0.01 else [pixel_aspect, filling]
        layouts += [(windows, aspect) for aspect in aspects[:: -1 if squeeze > 0.4 else 1]]
    return layouts


def _measured_layouts(
    planes: np.ndarray, layouts: list[tuple[list[Window], float]]
) -> Iterator[tuple[list[Window], float]]:
    """Layouts with the aspect that the outlines show, for circles that are cut and squeezed."""
    for windows in dict.fromkeys(tuple(windows) for windows, _ in layouts):
        if aspects := list(filter(None, map(estimate_aspect, _halves(planes, windows)))):
            aspect = float(np.mean(aspects))
            usual = min(_SQUEEZES, key=lambda squeeze: abs(math.log(squeeze / aspect)))
            if abs(usual / aspect - 1) < 0.03:
                aspect = usual
            if (list(windows), aspect) not in layouts:
                yield list(windows), aspect


def _halves(planes: np.ndarray, windows: Sequence[Window]) -> list[np.ndarray]:
    return [planes[:, top:bottom, left:right] for top, left, bottom, right in windows]


def _find_circles(
    planes: np.ndarray, layouts: list[tuple[list[Window], float]]
) -> tuple[list[Window], float, list[Circle]]:
    found = []
    for windows, aspect in chain(layouts, _measured_layouts(planes, layouts)):
        detect = partial(detect_in_frames, pixel_aspect=aspect, full_frame=False)
        circles = threads.map_each(detect, _halves(planes, windows))
        found.append((windows, aspect, circles))
        if all(circle.confident for circle in circles):
            break
    return max(found, key=lambda layout: sum(circle.confident for circle in layout[2]))
