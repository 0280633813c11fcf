"""Finding the image circle.

Circles through edges of a small copy are proposed, fitted to the steps along their rims and ranked.
The best is refitted at full resolution, and is trusted only if most of its rim can be seen and
nothing but a plain surround lies outside it. Without such a rim, the scene's outline is used.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from napari_fisheye.calibration.circle import Circle
from napari_fisheye.calibration.detect import frames, outline, rim
from napari_fisheye.calibration.detect.proposals import propose_circles
from napari_fisheye.calibration.detect.rim import Rim
from napari_fisheye.geometry import checks
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Bools
from napari_fisheye.io.inputs import as_picture

_SMALL_SIDE = 360  # pixels of the small copy; a rim is then found to about 0.3% of its radius
_FEWEST_PIXELS = 16  # on a side; a smaller frame has no room for the profiles across a rim
_TONE_RANGE = 0.5, 99.5  # percentiles, so that hot pixels and the sun do not set the scale
_BLACK, _DARKEST_KNEE = 0.002, 0.01  # shares of that range
_OBLONG = 1.15  # a frame that is less oblong than this was cut to fit its circle

# Choosing between a rim, the scene's outline and the frame.
_RIM_ERROR = 0.35  # pixels by which a clean rim is missed
_OUTLINE_ERROR = 0.015  # the share of the radius by which an outline is missed
_SMALLEST_GUESS = 0.6  # of the inscribed circle; a smaller outline is a lit patch of the scene
_LARGEST_IN_SQUARE = 1.15  # of the inscribed circle
_NEAR_OUTLINE = 0.05  # a circle within this share of the outline's radius may be the skyline
_RAGGED = 0.45  # and it is, if less than this share of it lies on a step
_ON_ELLIPSE = 0.4  # the share of an outline that must lie on an ellipse; trees hide the rest

# A rim in a surround that is not plain, such as a sunlit housing.
_STEADY_SUPPORT, _STEADY_DOUBT = 0.6, 0.01  # no scene has so long and so exact an arc
_LAST_SUPPORT = 0.42  # is enough where the scene has no outline at all
_GLOW = 0.1  # an outline that is larger than such a rim by this share follows the surround
_OFF_MIDDLE = 0.2  # of its radius; a horizon or an arch is seldom so well centred
_FAR_CORNER = 1.5  # radii from the centre; a scene is seldom plain so far beyond an edge

_NEARLY_SQUARE = 0.02  # a rim cannot overrule a tag that is this near to square pixels
_OUTLINE_ERROR = 0.1  # nor can an outline, which is less exact

# Rivals of the best rim.
_OTHER_CIRCLE = 0.02  # of the radius; nearer circles are the same rim
_NEARLY_AS_GOOD = 0.7  # of the best merit
_ECCENTRIC = 0.035  # of the radius; the rings of one lens share their centre better than this
_TOUCHING_SUPPORT, _TOUCHING_STEEPNESS = 0.65, 0.6  # the latter as a share of the best rim's
_CENTRAL_SUPPORT = 0.5  # is enough for a rival that lies nearer to the middle of the frame

# Two circles in one frame.
_WAIST = 0.7  # the notch between them is darker than this share of its sides
_ALIKE = 0.15  # the share by which their radii may differ
_TWIN_DISTANCE = 1.7  # radii between their centres; they may be cut, but they hardly overlap
_TWIN_SUPPORT = 0.5  # half of each rim must show

# A scene that fills the frame, judged outside the inscribed circle.
_BEYOND_INSCRIBED = 0.55  # of the shorter side, which leaves room for a soft rim
_LIT_OUTSIDE = 0.15  # more of it is lit than text or a glow would explain
_DETAIL_OUTSIDE = 0.4  # of the detail inside; a lens darkens and blurs its corners


def detect_circle(image: Any, rgb: bool | None = None, *, pixel_aspect: float = 1.0) -> Circle:
    """Find the image circle of a frame, or of a stack from several of its frames.

    Parameters
    ----------
    image : array, path, or a result of `read`
        The picture. Transparent pixels and NaN count as lying outside the circle.
    rgb : bool, optional
        Whether the last axis holds colour. By default it does if its length is 3 or 4.
    pixel_aspect : float
        A pixel's width divided by its height. If that is not 1, the circle is an ellipse on the
        pixels, and its radius counts rows.

    Returns
    -------
    Circle
        Its ``center`` is a row and a column, and its ``radius`` is in pixels. Where no clear rim
        shows, it is the best guess and ``confident`` is False.

    Raises
    ------
    ValueError
        If the image is empty or has fewer than two axes, or `pixel_aspect` is not from 0.1 to 10.
    TypeError
        If the image does not hold bools, integers or floats.

    Examples
    --------
    >>> import numpy as np
    >>> rows, cols = np.indices((200, 300))
    >>> circle = detect_circle(np.hypot(rows - 95, cols - 160) < 80)
    >>> [round(x) for x in (*circle.center, circle.radius)], circle.confident
    ([95, 160, 80], True)
    """
    picture = as_picture(image, rgb=rgb)
    pixel_aspect = checks.number("pixel_aspect", pixel_aspect, 0.1, 10)
    planes = frames.sample(picture)
    aspect = choose_aspect(picture.pixel_aspect, planes) if pixel_aspect == 1 else pixel_aspect
    return detect_in_frames(planes, aspect)


def choose_aspect(tagged: float, planes: np.ndarray) -> float:
    """A tag's pixel aspect, or 1. A clear rim decides, and else the outline of the scene."""
    if abs(tagged - 1) < _NEARLY_SQUARE:
        return tagged
    is_too_close = abs(math.log(tagged)) < _OUTLINE_ERROR
    shown = tagged if is_too_close else estimate_aspect(planes) or tagged
    aspects = sorted((tagged, 1.0), key=lambda aspect: abs(math.log(aspect / shown)))
    return next((x for x in aspects if detect_in_frames(planes, x).confident), aspects[0])


def detect_in_frames(planes: np.ndarray, pixel_aspect: float, full_frame: bool = True) -> Circle:
    """`detect_circle` for sampled frames. `full_frame` allows a circle around the whole frame."""
    height, width = planes.shape[1:3]
    middle = ((height - 1) / 2, (width - 1) / 2)
    inscribed = Circle(middle, min(height, width * pixel_aspect) / 2, False, "the inscribed circle")
    whole = Circle(middle, math.hypot(height, width * pixel_aspect) / 2, False, "a full-frame lens")
    if min(height, width) < _FEWEST_PIXELS:
        return inscribed

    tones, step = _small_tones(planes, pixel_aspect)
    details, fits = _fit_rims(tones.tobytes(), tones.shape)
    found = [other for other in fits if not _is_scene_edge(tones, other)]
    best = max(found, key=lambda candidate: candidate.merit, default=None)
    clear = best is not None and best.clear
    # The outer arcs of two squeezed circles can pass for one clear rim.
    regions = outline.find_lit_regions(tones) if not clear or _has_waist(tones) else []
    if (best and _has_twin(tones, details, best)) or _holds_two(regions):
        return replace(inscribed, has_twin=True)

    def on_rim(outer: Rim, confident: bool) -> Circle:
        inner = rim.find_inner_rim(tones, details, outer)
        confident = confident and not rim.has_second_ring(tones, inner)
        circle = _circle(_refine_circle(planes, inner, step, pixel_aspect), confident)
        # A circle that fills its frame to within the method's error is taken to fill it exactly.
        if _apart(circle, inscribed) < _RIM_ERROR:
            return replace(circle, center=middle, radius=inscribed.radius)
        return circle

    if best and clear:
        rivals = [other for other in fits if _is_ambiguous_with(tones, best, other)]
        # Of two circles that touch, one joins arcs of the rim and of a ring around it.
        touching = [best, *(other for other in rivals if _touches(best, other, _TOUCHING_SUPPORT))]
        return on_rim(min(touching, key=partial(_measure_eccentricity, tones)), not rivals)
    around, smallest = (
        outline.find_enclosing_circle(regions),
        _SMALLEST_GUESS * inscribed.radius / step,
    )
    faint = best is not None and best.plausible and best.circle[2] > smallest
    if best and faint and (around is None or not _is_skyline(tones, best, around)):
        return on_rim(best, False)
    least = _STEADY_SUPPORT if around is not None else _LAST_SUPPORT
    steady = [
        other for other in found if other.support > least and _is_steady(tones, other, smallest)
    ]
    # A lit surround passes for scene, so its outline is too large, or there is none.
    if steady and (around is None or around[2] > (1 + _GLOW) * steady[0].circle[2]):
        return on_rim(max(steady, key=lambda other: other.support), False)
    if around is not None and around[2] > smallest:
        around = outline.include_gaps(tones, around)
        row, col, radius = _scale_to_frame(around, step, pixel_aspect).tolist()
        circle = _circle((row, col / pixel_aspect, radius), False)
        # A square frame was cut to fit its circle, so a larger outline must at least be centred.
        is_centred = full_frame and math.dist(circle.center, middle) < _ECCENTRIC * radius
        too_large = radius > _LARGEST_IN_SQUARE * inscribed.radius
        too_large &= not (is_centred or _is_oblong(tones))
        return (
            inscribed
            if too_large or _apart(circle, inscribed) < _OUTLINE_ERROR * radius
            else circle
        )
    return whole if full_frame and _fills_the_frame(details.scene, regions) else inscribed


def estimate_aspect(planes: np.ndarray) -> float | None:
    """The pixel aspect under which the outline of the scene is a circle, if it is an ellipse."""
    if min(planes.shape[1:3]) < _FEWEST_PIXELS:
        return None
    found = outline.fit_ellipse(outline.find_lit_regions(_small_tones(planes, 1)[0]))
    return float(found.radii[0] / found.radii[1]) if found and found.support > _ON_ELLIPSE else None


@lru_cache(maxsize=2)
def _fit_rims(values: bytes, shape: tuple[int, ...]) -> tuple[rim.Detail, list[Rim]]:
    """The search itself. It is remembered, since several steps ask for one picture's circle."""
    tones = np.frombuffer(values, np.float32).reshape(shape)
    details = rim.measure_detail(tones)
    return details, [fit for c in propose_circles(tones) if (fit := rim.fit(tones, details, c))]


def _circle(numbers: tuple[float, float, float], confident: bool) -> Circle:
    row, col, radius = (round(number, 2) for number in numbers)
    basis = "its rim" if confident else "the outline of what is visible"
    return Circle((row, col), radius, confident, basis)


def _apart(first: Circle, second: Circle) -> float:
    return float(
        np.abs(np.subtract((*first.center, first.radius), (*second.center, second.radius))).max()
    )


def _small_tones(planes: np.ndarray, pixel_aspect: float) -> tuple[Floats, float]:
    """A small copy with square pixels, and how many rows of the frame each of them spans."""
    step = max(1.0, math.sqrt(planes.shape[1] * planes.shape[2] * pixel_aspect) / _SMALL_SIDE)
    return _tone_map(frames.downsample(planes, (step, step / pixel_aspect))), step


def _scale_to_frame(circle: Floats, step: float, aspect: float) -> Floats:
    """A circle of the small copy, measured in rows of the frame."""
    return (circle + np.array([0.5, 0.5, 0])) * step - np.array([0.5, 0.5 * aspect, 0])


def _is_scene_edge(tones: Floats, found: Rim) -> bool:
    """Whether an arc is more likely a straight edge that the lens has bent than a rim."""
    middle = np.subtract(tones.shape[:2], 1) / 2
    corner = np.hypot(*(middle + np.abs(found.circle[:2] - middle))) / found.circle[2]
    is_off_middle = _measure_eccentricity(tones, found) > _OFF_MIDDLE / 2
    return bool(found.is_one_sided and is_off_middle and corner < _FAR_CORNER)


def _measure_eccentricity(tones: Floats, found: Rim) -> float:
    """How far a circle lies from the middle of the frame, as a share of its radius."""
    return float(math.dist(found.circle[:2], np.subtract(tones.shape[:2], 1) / 2) / found.circle[2])


def _is_skyline(tones: Floats, best: Rim, around: Floats) -> bool:
    """Whether a faint circle only follows the trees, so that the one `around` them is better."""
    alike = abs(around[2] / best.circle[2] - 1) < _NEAR_OUTLINE
    return bool(alike and best.support < _RAGGED) or rim.is_crossed(tones, best)


def _is_steady(tones: Floats, found: Rim, smallest: float) -> bool:
    """Whether a circle is a rim by its own steps, whatever lies outside it."""
    is_placed = found.circle[2] > smallest and _measure_eccentricity(tones, found) < _OFF_MIDDLE
    return bool(is_placed and found.doubt < _STEADY_DOUBT)


def _has_waist(tones: Floats) -> bool:
    """Whether both ends of a line across the frame's middle are dark, and lit on either side."""
    for grey in (tones[::2, ::2].mean(axis=2), tones[::2, ::2].mean(axis=2).T):
        depth, quarter = max(len(grey) // 8, 1), grey.shape[1] // 4
        ends = np.stack([grey[:depth], grey[-depth:]]).mean(axis=1)
        if (
            ends[:, grey.shape[1] // 2] < _WAIST * ends[:, [quarter, -1 - quarter]].min(axis=1)
        ).all():
            return True
    return False


def _holds_two(regions: list[Bools]) -> bool:
    """Whether each half of the frame has a like ellipse: two circles, perhaps cut or squeezed."""
    for axis in (1, 0) if regions else ():
        halves = zip(*(np.array_split(region, 2, axis) for region in regions), strict=True)
        first = outline.fit_ellipse(list(next(halves)))
        second = first and outline.fit_ellipse(list(next(halves)))
        if (
            first
            and second
            and min(first.support, second.support) > _ON_ELLIPSE
            and np.allclose(first.radii, second.radii, rtol=_ALIKE)
        ):
            return True
    return False


def _has_twin(tones: Floats, details: rim.Detail, best: Rim) -> bool:
    """Whether a second circle lies beside or below this one, as in a dual-fisheye frame."""
    opposite = np.subtract(tones.shape[:2], 1) - best.circle[:2]
    for axis in np.flatnonzero(
        np.abs(opposite - best.circle[:2]) > _TWIN_DISTANCE * best.circle[2]
    ):
        twin = rim.fit(tones, details, np.where(np.arange(3) == axis, opposite[axis], best.circle))
        if twin and min(twin.support, best.support) > _TWIN_SUPPORT:
            return True
    return False


def _is_ambiguous_with(tones: Floats, best: Rim, other: Rim) -> bool:
    """Whether another circle, clearly apart, would do nearly as well."""
    apart = np.abs(other.circle - best.circle).max() > _OTHER_CIRCLE * best.circle[2]
    is_more_central = _measure_eccentricity(tones, other) < _measure_eccentricity(tones, best)
    touches = _touches(best, other, _CENTRAL_SUPPORT if is_more_central else _TOUCHING_SUPPORT)
    is_as_good = other.merit > _NEARLY_AS_GOOD * best.merit
    return bool(apart and other.plausible and (is_as_good or touches))


def _touches(best: Rim, other: Rim, support: float) -> bool:
    """Whether another circle, with as plain a step along it, has a clearly different centre."""
    eccentric = math.dist(other.circle[:2], best.circle[:2]) > _ECCENTRIC * best.circle[2]
    return (
        eccentric
        and other.support > support
        and other.steepness > _TOUCHING_STEEPNESS * best.steepness
    )


def _tone_map(small: Floats) -> Floats:
    """Values from 0 to 1, with the darks spread out so that a dim rim counts beside the sun."""
    low, high = np.percentile(small, _TONE_RANGE)
    if high <= low:
        low, high = small.min(), small.max()
    share = np.clip((small - low) / max(high - low, 1e-30), 0, 1)
    knee = np.clip(np.median(share[share > _BLACK]) if share.any() else 1, _DARKEST_KNEE, 1)
    return (np.log1p(share / knee) / math.log1p(1 / knee)).astype(np.float32)


def _refine_circle(
    planes: Any, rough: Rim, step: float, aspect: float
) -> tuple[float, float, float]:
    """Refit on the frame's own pixels and values."""
    circle = _scale_to_frame(rough.circle, step, aspect)

    def sample(rows: Floats, cols: Floats) -> Floats:
        return frames.interpolate(planes, rows, cols / aspect)

    row, col, radius = rim.sharpen(sample, circle, step).tolist()
    return row, col / aspect, radius


def _is_oblong(small: Floats) -> bool:
    return max(small.shape[:2]) >= _OBLONG * min(small.shape[:2])


def _fills_the_frame(details: Floats, regions: list[Bools]) -> bool:
    """Whether an oblong frame has a scene in its corners."""
    height, width = details.shape
    if not _is_oblong(details):
        return False
    rows, cols = np.ogrid[:height, :width]
    outside = np.hypot(rows - height / 2, cols - width / 2) > _BEYOND_INSCRIBED * min(height, width)
    if regions and regions[-1][outside].mean() > _LIT_OUTSIDE:
        return True
    return bool(np.median(details[outside]) > _DETAIL_OUTSIDE * np.median(details[~outside]))
