"""Where the search for a lens starts: the circles that a picture may have, and their priors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_fisheye.calibration.circle import Circle
from napari_fisheye.calibration.detect import frames
from napari_fisheye.calibration.detect.search import detect_in_frames, estimate_aspect
from napari_fisheye.calibration.fit.manhattan import lens as lenses
from napari_fisheye.calibration.fit.manhattan.lens import ASPECT, CENTER, Center, ZernikeLens
from napari_fisheye.calibration.fit.manhattan.scene import Scene
from napari_fisheye.calibration.fit.manhattan.segments import Segments
from napari_fisheye.geometry import Camera

_RIM, _NEAR_RIM = 0.98, 0.88  # shares of the image circle's radius
_ALONG_RIM = 0.15  # an arc follows the rim if its radius changes by less than this of its length
_ROUND = 0.03  # the share by which a rim's height and width may differ, with square pixels
_APART = 0.03  # of the radius; nearer centres lead to one minimum
_DISPROVED = 0.07  # of the radius; no image circle lies so far from its lens's axis
_UNLESS_CLEAR = 0.05  # the chance that a clear rim is not the lens's own
# The odds of other pixels than the first guess has, by what the picture's outline shows.
_IF_ROUND, _IF_UNSEEN, _IF_OVAL, _IF_ONLY_OVAL = 0.01, 0.1, 10.0, 100.0
_STRETCHES = 0.0, -0.2, 0.2  # the logs of the aspects that are tried where no outline shows


@dataclass(frozen=True)
class Guesses:
    """What a picture's outline says of its lens. A wrong circle must not trap the fit."""

    initial: Camera
    is_given: bool
    circle: Circle
    oval: Camera | None
    """The camera of an outline that is an ellipse, under the pixels of `initial`."""
    oblong_odds: float

    @classmethod
    def from_frame(cls, frame: np.ndarray, initial: Camera | None, aspect: float) -> "Guesses":
        """`aspect` is a pixel's width over its height, unless `initial` says otherwise."""
        planes, shape = frames.sample(frame, frame.ndim == 3), (frame.shape[0], frame.shape[1])
        aspect = initial.focal[0] / initial.focal[1] if initial else aspect
        circle, shown = detect_in_frames(planes, aspect), estimate_aspect(planes)
        if circle.has_twin and initial is None:
            raise ValueError("the frame holds two fisheyes; cut them apart and fit each half alone")
        oval, odds = None, _IF_UNSEEN if shown is None else _IF_ROUND
        if shown and abs(math.log(shown / aspect)) > _ROUND:
            other = detect_in_frames(planes, shown)
            is_clearer = other.confident and not circle.confident
            oval, odds = _fill(shape, other, shown), _IF_ONLY_OVAL if is_clearer else _IF_OVAL
        return cls(initial or _fill(shape, circle, aspect), bool(initial), circle, oval, odds)

    @property
    def radius(self) -> float:
        rims = [self.initial, *[self._detected] * self.circle.confident]
        return min(map(lenses.measure_size, rims))

    @property
    def lens(self) -> ZernikeLens:
        return lenses.guess_lens(self.initial, self.radius)

    def select_inside(self, segments: Segments) -> Segments:
        """Without any rim and the rings beside it, which would pass for straight edges at 90°."""
        rims = [self._detected if self.circle.confident else self.initial, self.oval]
        if not self.circle.confident and not self.is_given:
            rims.append(replace(self.initial, center=self._middle))
        if self.is_given:
            segments = select_inside(segments, self.initial)
        return select_inside(segments, *filter(None, rims))

    def make_starts(self, segments: Segments) -> list[Scene[ZernikeLens]]:
        """Scenes with each centre, under two priors: the pixels are as guessed, or they are not."""
        is_exact, is_clear = lenses.is_measured(self.initial), self.circle.confident
        centers = [
            Center(self.circle.center, lenses.ON_RIM if is_clear else lenses.NEAR_GUESS, 1),
            Center(self._middle, lenses.NEAR_GUESS, _UNLESS_CLEAR if is_clear else 1),
        ]
        is_rim = self.oblong_odds == _IF_ONLY_OVAL
        if self.oval:
            oval = Center(self.oval.center, lenses.ON_RIM if is_rim else lenses.NEAR_GUESS, 1)
            centers = [oval, centers[1]] if is_rim else [*centers, oval]
        if self.is_given:
            sigma = lenses.ON_AXIS if is_exact else lenses.NEAR_GUESS
            centers.insert(0, Center(self.initial.center, sigma, 1))
        lens = self.lens
        prior = lenses.make_prior(lens, centers, may_be_exact=is_exact)
        starts = [Scene(segments, one, prior) for one in _place(lens, centers)]
        if self.oval:
            aspects = [math.log(self.oval.focal[0] / self.oval.focal[1])]
        else:
            aspects = lens.numbers[2] + _STRETCHES
        usual = lens.with_numbers(ASPECT, aspects[0]) if is_rim else lens
        prior = lenses.make_prior(usual, centers, lenses.OBLONG_PIXELS, self.oblong_odds)
        for aspect in aspects:
            stretched = lens.with_numbers(ASPECT, aspect)
            starts += [Scene(segments, one, prior) for one in _place(stretched, centers)]
        return starts

    def make_camera(self, lens: ZernikeLens) -> Camera:
        """The camera of a fitted lens. Its field ends at the rim that suits its pixels."""
        rims = [self.initial, *([self.oval] if self.oval and not self.is_given else [])]
        apart = [abs(math.log(rim.focal[0] / rim.focal[1]) - lens.numbers[2]) for rim in rims]
        return lens.camera(rims[int(np.argmin(apart))])

    def widen(self, found: Camera) -> "Guesses | None":
        """With a circle around the guessed one, if a fit shows that to be wrong."""
        rims = filter(None, (self.initial, self.oval))
        shift = min(math.dist(found.center, rim.center) for rim in rims)
        if self.is_given or self.circle.confident or shift < _DISPROVED * self.radius:
            return None
        return replace(
            self, initial=self.initial.in_circle(found.center, self.initial.radius + shift)
        )

    @property
    def _middle(self) -> tuple[float, float]:
        return (self.initial.shape[0] - 1) / 2, (self.initial.shape[1] - 1) / 2

    @property
    def _detected(self) -> Camera:
        return _fill(self.initial.shape, self.circle, self.initial.focal[0] / self.initial.focal[1])


def select_inside(segments: Segments, *rims: Camera) -> Segments:
    """The segments that lie within the image circle of any of some cameras, and follow none."""
    inside, follows = np.zeros((2, len(segments)), bool)
    for rim in rims:
        offsets = (segments.pixels - rim.center) * [1, rim.focal[0] / rim.focal[1]]
        shares = np.hypot(*offsets.T) / rim.radius
        inner, outer = (end.reduceat(shares, segments.starts) for end in (np.minimum, np.maximum))
        on_frame = np.logical_and.reduceat(rim.in_bounds(*segments.pixels.T), segments.starts)
        inside |= (outer < _RIM) & on_frame
        is_concentric = (outer - inner) * rim.radius < _ALONG_RIM * segments.lengths
        follows |= (inner > _NEAR_RIM) & is_concentric
    return segments.select(inside & ~follows)


def _fill(shape: tuple[int, int], circle: Circle, aspect: float) -> Camera:
    radii = circle.radius, circle.radius / aspect
    return Camera.from_circle(shape, center=circle.center, radius=radii)


def _place(lens: ZernikeLens, centers: list[Center]) -> list[ZernikeLens]:
    """The lens at each centre that lies apart from those before it."""
    places = np.array([center.pixel for center in centers]) / lens.radius
    return [
        lens.with_numbers(CENTER, place)
        for index, place in enumerate(places)
        if all(math.dist(place, other) > _APART for other in places[:index])
    ]
