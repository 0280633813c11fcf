"""Fitting the vignetting law to a picture of a uniform field."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye._utils import arrays
from napari_fisheye.corrections import vignetting
from napari_fisheye.corrections.public import Corrections
from napari_fisheye.geometry import Camera, Rig, checks
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import check_view
from napari_fisheye.io import Stack
from napari_fisheye.io.inputs import as_picture

_MOST_FRAMES, _MOST_PIXELS = 16, 1_000_000
_RINGS, _SECTORS, _FEWEST_IN_PATCH, _FEWEST_PATCHES = 30, 24, 3, 40
_CLEAR_OF_RIM = 0.98  # the edge of the image circle is blurred
_NEARLY_FULL = 0.99
_LEAST_LIMIT, _SIGMAS = 0.01, 3.5
_DOUBTED_SCATTER, _REFUSED_SCATTER = 0.02, 0.06
_DOUBTED_SHARE, _REFUSED_SHARE = 0.8, 0.5
_NEEDED = "use a picture of an evenly lit field, such as the inside of an integrating sphere"


@dataclass(frozen=True)
class VignettingFit:
    """A fitted vignetting law, and how well it explains the picture.

    Parameters
    ----------
    vignetting : tuple of float
        The factors (c1, c2, ...), as `Corrections` takes them.
    scatter : float
        How far a typical patch of the picture lies from the law, as a share of its brightness.
    reach : float, degrees
        How far off axis the picture supports the law.
    share_used : float
        The share of the picture that agrees with the law. The rest was left out.
    warnings : tuple of str
        Reasons to doubt the law.

    Examples
    --------
    >>> print(VignettingFit((-0.2, 0.01), scatter=0.004, reach=88, share_used=0.95))
    vignetting -0.2,0.01: 58% of the light at 88° off axis, with 0.4% scatter
    """

    vignetting: tuple[float, ...]
    scatter: float
    reach: float
    share_used: float
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        at_reach = vignetting.compute_response(self.vignetting, np.radians(self.reach))
        return (
            f"vignetting {','.join(f'{factor:g}' for factor in self.vignetting)}: {at_reach:.0%} "
            f"of the light at {self.reach:.0f}° off axis, with {self.scatter:.1%} scatter"
        )


class _Patches(NamedTuple):
    """Small parts of the picture, each in one ring and one sector of one lens."""

    angle: Floats
    value: Floats
    owner: np.ndarray
    ring: np.ndarray
    pixels: Floats


class _Trial(NamedTuple):
    law: Floats
    errors: Floats
    """Of each patch, as a share of the law's value."""
    used: np.ndarray


def fit_vignetting(
    image: ArrayLike,
    camera: Camera | Rig,
    *,
    dark: ArrayLike | os.PathLike[str] | None = None,
    mask: ArrayLike | os.PathLike[str] | None = None,
    linearize: bool = False,
    terms: int | None = None,
) -> VignettingFit:
    """Find how a lens darkens towards its rim, from a picture of a uniform field.

    A mast, a lamp and saturated pixels are left out. A field that changes only with the angle off
    axis, as an overcast sky does, cannot be told from vignetting.

    Parameters
    ----------
    image : array, path, or a result of `read`
        The picture. The colours are averaged, and so are up to 16 frames of a stack.
    camera : Camera or Rig
        It gives each pixel's angle off axis. The lenses of a rig share one law.
    dark, mask, linearize : optional
        As for `Corrections`. The values must be proportional to light, so a sensor's own counts
        need `dark`, and a photograph needs `linearize`.
    terms : int, optional
        How many factors to fit, from 1 to 4. By default it is 2, or more if they fit far better.

    Returns
    -------
    VignettingFit
        Its ``vignetting`` holds the factors, and its ``warnings`` any reasons to doubt them.

    Raises
    ------
    ValueError
        If the field is not uniform, or if too much of it is dark, saturated or hidden.
    TypeError
        If `camera` is not a camera, or `image` does not hold numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, fit_vignetting
    >>> angle = np.hypot(*np.indices((101, 101)) - 50) * np.radians(90 / 50)
    >>> camera = Camera.from_circle((101, 101), radius=50)
    >>> fit_vignetting(900 * (1 - 0.2 * angle**2), camera, terms=1).vignetting
    (-0.2,)
    """
    if not isinstance(check_view("camera", camera), Camera | Rig):
        raise TypeError(f"camera must be a Camera or a Rig, got {camera!r}")
    stack = as_picture(image, frame=camera.shape).stack
    camera = camera.for_frame((stack.frame[0], stack.frame[1]))
    corrections = Corrections(dark, mask=mask, linearize=linearize)
    return fit_corrected_frames(
        stack, camera, lambda frame: corrections(frame, camera, stack.rgb), terms
    )


def fit_corrected_frames(
    stack: Stack,
    camera: Camera | Rig,
    corrected: Callable[[np.ndarray], np.ndarray],
    terms: int | None = None,
) -> VignettingFit:
    """`fit_vignetting` for frames that `corrected` makes proportional to light."""
    if terms is not None and not checks.number("terms", terms, 1, 4).is_integer():
        raise ValueError(f"terms must be a whole number from 1 to 4, got {terms}")
    patches = _patches(_brightness(stack, corrected), camera)
    if len(patches.value) < _FEWEST_PATCHES or patches.ring.min() > _RINGS // 4:
        raise ValueError(f"too much of the picture is dark, saturated or masked; {_NEEDED}")
    best = _fit_from_starts(patches, int(terms or 2))
    for count in () if terms else (3, 4):
        trial = _fit_from_starts(patches, count)
        if _radial_error(patches, trial) < _radial_error(patches, best) / 2 - 0.0005:
            best = trial
    return _judge_fit(patches, best, camera)


def _brightness(stack: Stack, corrected: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The mean of some frames, in grey. It is NaN where one of them is saturated."""
    picks = arrays.pick_evenly(len(stack), _MOST_FRAMES).tolist()
    total = np.zeros(stack.frame[:2], np.float32)
    for frame in map(stack.read, picks):
        with np.errstate(invalid="ignore", over="ignore"):
            total += np.atleast_3d(corrected(frame))[..., :3].mean(axis=2) / len(picks)
        if frame.dtype.kind in "iu":
            peak = np.atleast_3d(frame)[..., :3].max(axis=2)
            # A sensor of 10, 12 or 14 bits saturates below the limit of its type.
            full = 2 ** max(int(peak.max()).bit_length(), 8) - 1
            is_sensor_limit = peak.max() == full or full == np.iinfo(frame.dtype).max
            total[is_sensor_limit & (peak >= _NEARLY_FULL * full)] = np.nan
    return total


def _patches(brightness: np.ndarray, camera: Camera | Rig) -> _Patches:
    lenses = list_cameras(camera)
    # An odd step takes in all the colours of a mosaic.
    step = int(math.sqrt(brightness.size / _MOST_PIXELS)) | 1
    angles, owners, values = (
        x[::step, ::step] for x in (*vignetting.compute_off_axis(camera), brightness)
    )
    rims = _CLEAR_OF_RIM * np.array([lens.reach for lens in lenses])[owners]
    rows, cols = np.nonzero((angles < rims) & (values > 0) & np.isfinite(values))
    angle, value, owner = (x[rows, cols].astype(float) for x in (angles, values, owners))
    down, across = np.array([lens.center for lens in lenses])[owner.astype(int)].T
    turn = np.arctan2(rows * step - down, cols * step - across) / (2 * math.pi) % 1
    ring = np.floor(angle / rims[rows, cols] * _RINGS)
    # Inner rings have fewer sectors, so that their patches are not too small.
    sector = np.floor(turn * np.minimum(3 * ring + 1, _SECTORS))
    labels = (owner * _RINGS + ring) * (_SECTORS + 1) + sector
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    found = [
        (_middle(angle[at]), _middle(value[at]), owner[at[0]], ring[at[0]], len(at))
        for at in groups
        if len(at) >= _FEWEST_IN_PATCH
    ]
    angle, value, owner, ring, pixels = np.reshape(found, (-1, 5)).T
    return _Patches(angle, value, owner.astype(int), ring.astype(int), pixels)


def _middle(values: Floats) -> float:
    """The mean of the middle half, which is finer than one count and passes over a few faults."""
    quarter = len(values) // 4
    return float(np.sort(values)[quarter : len(values) - quarter].mean())


def _fit_from_starts(patches: _Patches, terms: int) -> _Trial:
    """Trees or a dark surround may fill whole outer rings, so the fit starts from several parts."""
    outermost = patches.ring.max()
    trials = [_refine(patches, terms, patches.ring <= part * outermost) for part in (1, 0.8, 0.6)]
    limit = min(_limit(trial.errors) for trial in trials)
    return min(trials, key=lambda trial: np.minimum(np.abs(trial.errors), limit).sum())


def _refine(patches: _Patches, terms: int, used: np.ndarray) -> _Trial:
    """Least absolute errors at first, and then least squares over the patches that agree."""
    powers = patches.angle[:, None] ** (2 * np.arange(terms + 1))
    shape, weights = np.ones(len(used)), used * 1.0
    for round_number in range(40):
        # The lenses of a rig differ in their exposure.
        levels = np.ones(len(used))
        for owner in np.unique(patches.owner[used]):
            is_own = patches.owner == owner
            levels[is_own] = np.median((patches.value / shape)[is_own & used])
        scale = weights / shape
        wanted = patches.value / levels
        factors = np.linalg.lstsq(powers * scale[:, None], wanted * scale, rcond=None)[0]
        shape = np.maximum(powers @ factors, 0.01 * np.median(wanted))
        errors = wanted / shape - 1
        if round_number < 25:
            weights = used / np.sqrt(np.maximum(np.abs(errors), 0.001))
        else:
            used = np.abs(errors) <= _limit(errors)
            weights = used * 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        return _Trial(factors[1:] / max(factors[0], 0), errors, used)


def _scatter(errors: Floats) -> float:
    """A standard deviation that outliers do not raise."""
    return 1.4826 * float(np.median(np.abs(errors)))


def _limit(errors: Floats) -> float:
    return max(_SIGMAS * _scatter(errors), _LEAST_LIMIT)


def _radial_error(patches: _Patches, trial: _Trial) -> float:
    """How far whole rings lie from the law. One that is hidden counts no more than 5%."""
    rings = [np.median(trial.errors[patches.ring == ring]) for ring in np.unique(patches.ring)]
    return float(np.minimum(np.abs(rings), 0.05).mean())


def _judge_fit(patches: _Patches, trial: _Trial, camera: Camera | Rig) -> VignettingFit:
    scatter, share = _scatter(trial.errors), float(np.average(trial.used, weights=patches.pixels))
    agreeing = np.bincount(patches.ring, trial.used) > np.bincount(patches.ring) / 3
    supported = patches.angle[trial.used & agreeing[patches.ring]]
    unevenness = f"it differs from the best law by {scatter:.0%}"
    if scatter > _REFUSED_SCATTER or share < _REFUSED_SHARE or not len(supported):
        raise ValueError(f"the field is not uniform: {unevenness}; {_NEEDED}")
    reach, rim = supported.max(), max(lens.reach for lens in list_cameras(camera))
    is_possible = np.isfinite(trial.law).all()
    curve = (
        vignetting.compute_response(trial.law, np.linspace(0, reach))
        if is_possible
        else np.zeros(1)
    )
    if not 0 < curve.min() <= curve.max() < 2 or reach < 0.3 * rim:
        raise ValueError(f"the brightness does not fall off as that of a lens does; {_NEEDED}")
    doubts = {
        f"the field is not quite uniform, so the law is doubtful: {unevenness}": (
            scatter > _DOUBTED_SCATTER
        ),
        f"{1 - share:.0%} of the field does not follow the law, and was left out": (
            share < _DOUBTED_SHARE
        ),
        f"the law is measured only to {math.degrees(reach):.0f}° off axis, and is a guess from "
        f"there to the rim at {math.degrees(rim):.0f}°": reach < 0.9 * rim,
        "the picture gets brighter away from its centre, so its field may not be uniform": (
            (curve - np.minimum.accumulate(curve)).max() > 0.05
        ),
    }
    law = tuple(round(float(factor), 5 + power) + 0.0 for power, factor in enumerate(trial.law))
    warnings = tuple(text for text, holds in doubts.items() if holds)
    return VignettingFit(law, scatter, math.degrees(reach), share, warnings)
