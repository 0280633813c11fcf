"""Matching the brightness and the colour of a rig's lenses, by what they see of the same things."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import nnls
from scipy.special import softmax

from napari_fisheye.calibration.detect import frames
from napari_fisheye.calibration.fit.seam.strips import Strip, rays_from_angles
from napari_fisheye.geometry import Camera, Rig, sphere
from napari_fisheye.geometry.shading import FALLOFF_POWERS, Shading, polar_angles
from napari_fisheye.geometry.sphere import Floats, Rays

_STRETCHES = 24  # of the overlap, for one gain
_NEARLY_FULL = 0.98

_OVERLAP, _SURROUNDINGS, _WHOLE = Strip(8.0, 0.5), Strip(35.0, 1.0), Strip(80.0, 2.0)
_MIDDLE = 2.0  # degrees to either side of the seam within which the lenses are made to agree
_CLEAN = 4.0  # degrees to either side that are clear of the barrel in real cameras
_EXACT_FALLOFF = 0.002  # the error up to which the rest of the overlap counts as clear too
_SECTORS = 36
_OPPOSITE = -0.9  # the cosine between the axes of lenses that are back to back
_FLAT_ERROR = 0.01  # of a ratio in a blank sky
_TEXTURE_ERROR = 0.3  # what each unit of contrast adds to that, as parallax moves things
_WEAK_RATIO = 0.12  # the error from which a sector's own ratio gives way to the lens's
_MOST_SCATTER = 0.2  # of the ratios, beyond which the lenses do not show the same things
_MOST_UNFITTED_SCATTER = 0.03  # where no patch has shown that they do
_MOST_FLARE = 0.3  # the natural logarithm of the largest ratio at one place of the rim
# The terms that a fall-off may have, and the odds of each set: one curve, perhaps with a steep rim.
_SHAPES = {(0,): 1, (1,): 2, (2,): 2, (3,): 1, (4,): 1, (0, 1): 0.5, (1, 2): 0.5, (2, 3): 0.5}
_SHAPES |= {(0, 4): 0.1, (1, 4): 0.2, (2, 4): 0.2, (3, 4): 0.2}
_LEAST_ERROR = 3e-4  # of a ratio over the whole seam
_UNEVEN_SCENE = 1e-3  # the slope of a scene that no number of samples averages away
_RINGS_ALIKE = 1.5  # neighbouring rings share their errors, so each counts for less
_USUAL_SCENE = 1.5e-4  # the change, for each degree, of a scene's own slope
_CLIPPED_SHARE = 0.01  # of the overlap, from which white must stay white
_BURNT_SHARE = 0.1  # of the picture, which undoing the fall-off may raise beyond white


def with_matched_gains(rig: Rig, planes: np.ndarray, shade: bool = True) -> Rig:
    """The rig whose lenses agree in their overlap, for (N, H, W, channels) frames.

    Each lens gets one gain. With `shade`, two lenses that are back to back also get their shading.
    """
    rig = replace(rig, gains=(), shading=())
    axes = [camera.rotation[:, 1] for camera in rig.cameras]
    with np.errstate(all="ignore"):
        is_dual = shade and len(axes) == 2 and axes[0] @ axes[1] < _OPPOSITE
        shaded = _shade(rig, planes) if is_dual else None
    return shaded or replace(rig, gains=_match_gains(rig, planes))


def _match_gains(rig: Rig, planes: np.ndarray) -> list[float]:
    """The gains that make each lens as bright as those before it."""
    index = np.arange(200_000) + 0.5
    rays = sphere.rays_from_lonlat(index * 137.50776405, np.degrees(np.arcsin(index / 1e5 - 1)))
    weights = rig.weights(rays, blend=True)
    shared = np.count_nonzero(weights > 0.2, axis=0) > 1
    rays, weights = (rays[0][shared], rays[1][shared], rays[2][shared]), weights[:, shared]
    values = np.array([_sample_unclipped(planes, camera, rays) for camera in rig.cameras])
    values[np.broadcast_to(weights[:, None] <= 0.2, values.shape)] = np.nan
    gains = [1.0]
    for number, own in enumerate(values[1:], start=1):
        earlier = np.fmax.reduce(values[:number] * np.reshape(gains, (-1, 1, 1)), axis=0)
        both = (earlier > 0) & (own > 0)
        gains.append(_gain(earlier.T[both.T], own.T[both.T]))
    return gains


def _sample_unclipped(planes: np.ndarray, camera: Camera, rays: Rays) -> Floats:
    """(frames, rays) brightness; NaN where a channel may have saturated."""
    rows, cols = (np.nan_to_num(x, nan=-1) for x in camera.locate(rays))
    values = np.array([frames.interpolate(plane[None], rows, cols) for plane in planes])
    return np.where(values.max(axis=2) < _find_saturation(planes), values.mean(axis=2), np.nan)


def _find_saturation(planes: np.ndarray) -> float:
    return _NEARLY_FULL * np.iinfo(planes.dtype).max if planes.dtype.kind in "iu" else np.inf


def _gain(wanted: Floats, found: Floats) -> float:
    """The median ratio over stretches of the overlap, since flare spoils some; 1 if they differ."""
    if len(found) < 20 * _STRETCHES:
        return 1.0
    starts = np.linspace(0, len(found), _STRETCHES, endpoint=False).astype(int)
    ratios = np.add.reduceat(wanted, starts) / np.add.reduceat(found, starts)
    low, middle, high = np.percentile(ratios, [25, 50, 75])
    return round(float(middle), 4) if high < 1.5 * low and 0.25 < middle < 4 else 1.0


class _Ratios(NamedTuple):
    """The front lens over the back one, in cells of (frames, rows, sectors)."""

    logs: Floats
    """With a last axis for the three colours."""
    weights: Floats
    is_white: Floats
    """Whether both lenses have saturated."""


def _shade(rig: Rig, planes: np.ndarray) -> Rig | None:
    """The rig with gains and shading, or None if its overlap cannot tell them."""
    cameras = _about_the_seam(rig)
    logs, weights, is_white = _ratios(cameras, planes)
    off_seam = _OVERLAP.off_axis - 90
    middle = np.abs(off_seam) <= _MIDDLE
    if np.count_nonzero(weights[:, middle].any(axis=(0, 1))) < _SECTORS / 4:
        return None
    falloff = _fit_falloff(logs.mean(axis=3), weights, _measure_ring_slopes(cameras, planes[::3]))
    logs = logs + ((_terms(90 + off_seam) - _terms(90 - off_seam)) @ falloff)[:, None, None]
    logs, weights = (
        logs[:, middle].reshape(-1, _SECTORS, 3),
        weights[:, middle].reshape(-1, _SECTORS),
    )
    by_sector = _weighted_median(logs, weights[..., None])
    trust = weights.mean(axis=0)[:, None]
    # A few blank sectors must not outvote the rest, since flare is strongest in the sky.
    whole = _weighted_median(by_sector, np.sqrt(trust))
    most = _MOST_UNFITTED_SCATTER if rig.seam and not rig.seam.patches else _MOST_SCATTER
    if np.median(np.abs(logs - whole)[weights > 0]) > most or np.abs(whole).max() > 1.4:
        return None
    flare = _smooth_around(np.clip(by_sector - whole, -_MOST_FLARE, _MOST_FLARE), trust)
    if is_white[:, middle].mean() > _CLIPPED_SHARE:
        # A white sky that is scaled down turns grey or pink, so only the darker lens is changed.
        gain, colors = 0.0, [np.maximum(-whole, 0), np.maximum(whole, 0)]
        rims = [np.maximum(-whole - flare, 0) - colors[0], np.maximum(whole + flare, 0) - colors[1]]
    else:
        gain, rims = whole.mean(), [-flare / 2, flare / 2]
        excess = _measure_excess(cameras, planes[::3], falloff)
        colors = [np.zeros(3) - excess, whole - gain - excess]
    shading = [
        Shading(
            *(x.round(4).tolist() for x in (np.exp(color), falloff, np.exp(_in_image(camera, rim))))
        )
        for camera, color, rim in zip(cameras, colors, rims, strict=True)
    ]
    return replace(rig, gains=(1.0, round(float(np.exp(gain)), 4)), shading=shading)


def _measure_excess(cameras: list[Camera], planes: np.ndarray, falloff: Floats) -> float:
    """The log of the factor by which both lenses must be dimmed, or the fall-off burns them out."""
    if planes.dtype.kind not in "iu":
        return 0.0
    raised = []
    for camera in cameras:
        values, seen = _WHOLE.unroll(planes, camera)
        shares = values.max(axis=3) / _find_saturation(planes)
        factors = Shading(falloff=falloff.tolist()).factors(camera, _WHOLE.rays)[..., 0]
        raised.append((shares * (shares < 1) * factors)[:, seen].ravel())
    return float(np.log(max(np.quantile(np.concatenate(raised), 1 - _BURNT_SHARE), 1)))


def _about_the_seam(rig: Rig) -> list[Camera]:
    """The two cameras, turned together so that the seam between them is that of a `Strip`."""
    front, back = rig.cameras
    ahead = front.rotation[:, 1] - back.rotation[:, 1]
    right = np.cross(ahead, front.rotation[:, 2])
    turn = np.array(
        [axis / np.linalg.norm(axis) for axis in (right, ahead, np.cross(right, ahead))]
    )
    return [
        camera.oriented(*sphere.orientation_of(turn @ camera.rotation)) for camera in rig.cameras
    ]


def _ratios(cameras: list[Camera], planes: np.ndarray) -> _Ratios:
    (front, front_seen), (back, back_seen) = (_OVERLAP.unroll(planes, c) for c in cameras)
    cells = len(planes), len(_OVERLAP.off_axis), _SECTORS, -1
    is_full = [x.max(axis=3) >= _find_saturation(planes) for x in (front, back)]
    usable = front_seen & back_seen & ~is_full[0] & ~is_full[1]
    usable &= np.isfinite(front + back).all(axis=3) & (np.minimum(front, back).min(axis=3) >= 0)
    share = usable.reshape(cells).mean(axis=3)
    means, contrast = [], 0 * share
    for values in (front, back):
        values = (
            np.where(usable[..., None], values, 0).astype(float).reshape(*cells, planes.shape[3])
        )
        means.append(values.mean(axis=3))
        grey = values.mean(axis=4)
        contrast += np.sqrt(
            np.maximum((grey**2).mean(axis=3) * share / grey.mean(axis=3) ** 2 - 1, 0)
        )
    logs = np.log(means[0] / means[1]) * np.ones(3)
    # Stray light and the black level decide the ratio of dark things.
    brightness = means[0].mean(axis=3) / share
    usual = np.percentile(brightness[share > 0], 75) if share.any() else 1
    weights = (
        np.minimum(brightness / usual, 1) ** 2 / (_FLAT_ERROR + _TEXTURE_ERROR * contrast / 2) ** 2
    )
    is_known = (share > 0.3) & np.isfinite(logs).all(axis=3) & np.isfinite(weights)
    is_white = (is_full[0] & is_full[1]).reshape(cells).mean(axis=3)
    return _Ratios(np.where(is_known[..., None], logs, 0), np.where(is_known, weights, 0), is_white)


def _measure_ring_slopes(
    cameras: list[Camera], planes: np.ndarray
) -> tuple[Floats, Floats, Floats]:
    """Degrees off axis, the median slope of the log of brightness there, and its error.

    A scene grows brighter outward as often as darker, so what is left is mostly the lenses' own.
    """
    slopes = []
    for camera, order in zip(cameras, (1, -1), strict=True):
        values = _SURROUNDINGS.unroll(planes, camera)[0][:, ::order].mean(axis=3)
        logs = np.log(np.where(values < _find_saturation(planes), values, 0))
        slopes.append(np.moveaxis(np.diff(logs, axis=1), 1, 2).reshape(-1, logs.shape[1] - 1))
    off_axis = _SURROUNDINGS.off_axis[:-1] + _SURROUNDINGS.step / 2
    both = np.concatenate(slopes)[:, off_axis < 90] / _SURROUNDINGS.step
    middle, error = _median_and_error(
        np.nan_to_num(both, posinf=0, neginf=0), np.isfinite(both) * 1.0, 50
    )
    return off_axis[off_axis < 90], middle, np.hypot(error, _UNEVEN_SCENE)


def _fit_falloff(logs: Floats, weights: Floats, rings: tuple[Floats, Floats, Floats]) -> Floats:
    """The terms of the factor that undoes the fall-off, which both lenses are taken to share.

    The overlap tells exactly how steep it is at the seam, as one lens's inside is the other's rim.
    The rings tell roughly how far inward it reaches.
    """
    off_seam = _OVERLAP.off_axis - 90
    outer = off_seam > 0
    odd, paired = (logs - logs[:, ::-1]) / 2, np.minimum(weights, weights[:, ::-1])
    odd, paired = (np.moveaxis(x[:, outer], 1, 2).reshape(-1, outer.sum()) for x in (odd, paired))
    drop, error = _median_and_error(odd, paired, _SECTORS)
    off_axis, slope, slope_error = rings
    powers = np.array(FALLOFF_POWERS)
    in_overlap = _terms(90 - off_seam[outer]) - _terms(90 + off_seam[outer])
    in_rings = -_terms(off_axis) * powers / off_axis[:, None]
    # Two more unknowns stand for a scene that is itself darkest or brightest on the seam.
    scene = np.outer(off_axis - 90, [1, -1])
    system = np.vstack(
        [
            np.column_stack([in_overlap, 0 * in_overlap[:, :2], drop])
            / np.hypot(error, _LEAST_ERROR)[:, None],
            np.column_stack([in_rings, scene, slope]) / slope_error[:, None] / _RINGS_ALIKE,
            np.eye(2, len(powers) + 3, len(powers)) / _USUAL_SCENE,
        ]
    )
    is_near = off_seam[outer] <= _CLEAN
    known = is_near & np.isfinite(error)
    if drop[known].sum() >= -2 * np.linalg.norm(np.hypot(error[known], _LEAST_ERROR)):
        return np.zeros(len(powers))
    terms = _average_shapes(system)
    if np.abs(in_overlap @ terms - drop)[np.isfinite(error)].max() > _EXACT_FALLOFF:
        system[np.flatnonzero(~is_near)] = 0
        terms = _average_shapes(system)
    return terms


def _average_shapes(system: Floats) -> Floats:
    """The terms that solve a weighted system, averaged over `_SHAPES` by how well each does."""
    found, merits = np.zeros((len(_SHAPES), len(FALLOFF_POWERS))), np.log([*_SHAPES.values()])
    for number, shape in enumerate(_SHAPES):
        solution, miss = nnls(system[:, [*shape, -3, -2]], system[:, -1])
        found[number, shape] = solution[: len(shape)]
        merits[number] -= miss**2 / 2
    return softmax(merits) @ found


def _terms(off_axis: Floats) -> Floats:
    return (off_axis[:, None] / 90) ** np.array(FALLOFF_POWERS)


def _weighted_median(values: Floats, weights: Floats) -> Floats:
    """Along the first axis."""
    order = values.argsort(axis=0)
    sums = np.take_along_axis(np.broadcast_to(weights, values.shape), order, 0).cumsum(axis=0)
    middle = np.take_along_axis(order, (sums >= sums[-1] / 2).argmax(axis=0)[None], 0)
    return np.take_along_axis(values, middle, 0)[0] * (sums[-1] > 0)


def _median_and_error(values: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """Of each column, whose values are worth at `most` so many independent ones."""
    middle = _weighted_median(values, weights)
    count = np.minimum(weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0), most)
    error = 1.9 * _weighted_median(np.abs(values - middle), weights) / np.sqrt(count)
    return middle, np.where(count >= 3, error, np.inf)


def _smooth_around(values: Floats, trust: Floats) -> Floats:
    """Each sector's values, leaning on its neighbours and on 0 as far as they are not trusted."""
    total, weight = (
        ndimage.gaussian_filter1d(x, 0.8, axis=0, mode="wrap") for x in (values * trust, trust)
    )
    return ndimage.gaussian_filter1d(total / (weight + _WEAK_RATIO**-2), 0.6, axis=0, mode="wrap")


def _in_image(camera: Camera, values: Floats) -> Floats:
    """Values for the sectors of the strip, at even steps around a camera's own image instead."""
    steps = np.arange(_SECTORS) * 360 / _SECTORS
    around = polar_angles(
        camera, rays_from_angles(np.full(_SECTORS, 90.0), steps + 180 / _SECTORS)
    )[1]
    return np.transpose([np.interp(steps, around, column, period=360) for column in values.T])
