"""Telling a stereo pair, whose lenses look the same way, from two lenses back to back.

Its near things also tell which eye is which.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_fisheye.calibration.detect import frames
from napari_fisheye.calibration.fit.seam.patches import PatchLayout, match_patches
from napari_fisheye.geometry import Camera, Rig, sphere
from napari_fisheye.geometry.sphere import Floats

_STEP = 0.5  # degrees per sample
_PATCH = 40  # samples along a side of a patch
_PATCHES = 4  # patches along a side of the compared square
_SHIFT = 8, 20  # samples by which a patch may move: down for misalignment, across for parallax
_MATCHED = 0.7  # the correlation from which a patch counts as found
_FEWEST_PATCHES = 4

_AHEAD = PatchLayout(size=(8, 8), rows=tuple(range(-48, 49, 6)), spacing=6, reach=(10, 3))
_MISALIGNMENT = 1.0  # degrees by which even far things may lie apart in two eyes
_FEWEST_NEAR, _CLEAR_MAJORITY = 3, 5  # near patches, and their ratio to those that disagree
_SAME_WAY = 0.8  # the cosine between the axes of a stereo calibration, at least


def is_stereo_pair(rig: Rig, planes: np.ndarray, is_expected: bool) -> bool:
    """Whether two lenses that were taken to be back to back show the same scene instead."""
    # A tiled floor looks alike ahead and behind, so it takes more to overrule a seam that fits.
    has_seam = rig.seam is not None and rig.seam.refined
    if is_expected and not has_seam:
        return True
    return _measure_shared_view(rig, planes) > (0.85 if has_seam else 0.6)


def as_stereo_pair(rig: Rig, calibrations: Sequence[Camera] | None) -> Rig:
    """The same lenses, both looking ahead, or turned against each other as calibrations say."""
    turn = calibrations[0].rotation.T @ calibrations[1].rotation if calibrations else np.eye(3)
    angles = sphere.orientation_of(turn) if turn[1, 1] > _SAME_WAY else (0, 0, 0)
    first, second = rig.cameras
    return Rig([first.oriented(0, 0, 0), second.oriented(*angles)], (1.0, 1.0), blend=False)


def is_right_eye_first(pair: Rig, planes: np.ndarray) -> bool | None:
    """Whether near things lie further left in the first eye. None if they do not tell."""
    # Seen along the line through the eyes, parallax is what it is for lenses back to back.
    turned = pair.oriented(-90, 0, 0)
    with np.errstate(all="ignore"):
        matches = match_patches(turned, planes, 0.4, _AHEAD)
    if len(matches.around) < _FEWEST_PATCHES:
        return None
    leftward, upward = matches.shifts(turned).T
    is_level = np.abs(upward - np.median(upward)) < _MISALIGNMENT
    leftward = leftward[is_level & (matches.errors[:, 0] < _MISALIGNMENT / 2)]
    # Converging lenses give far things a disparity too, so near ones must also stand out from the
    # rest.
    usual = np.median(leftward) if len(leftward) else 0
    for sign in (1, -1):
        near, against = (np.sum(side * leftward > _MISALIGNMENT) for side in (sign, -sign))
        nearer, farther = (
            np.sum(side * (leftward - usual) > _MISALIGNMENT) for side in (sign, -sign)
        )
        if near > _CLEAR_MAJORITY * against and nearer >= max(_FEWEST_NEAR, farther):
            return sign > 0
    return None


def _measure_shared_view(rig: Rig, planes: np.ndarray) -> float:
    """The share of the detail ahead of the first lens that lies ahead of the second one too.

    It is near 1 for a stereo pair, and near 0 for lenses back to back or a scene without detail.
    `planes` are a few frames, as (N, H, W, channels).
    """
    factor = max(int(_STEP / max(rig.steps)), 1)
    greys = frames.bin_to_grey(planes[::2], factor)
    found = []
    for grey in greys:
        first, second = (_detail(grey, factor, camera) for camera in rig.cameras[:2])
        faintest = max(0.2 * first.std(), 1e-4 * np.abs(grey).mean())
        for row, col in _PATCH * np.array(list(np.ndindex(_PATCHES, _PATCHES))):
            around = np.s_[row : row + _PATCH + 2 * _SHIFT[0], col : col + _PATCH + 2 * _SHIFT[1]]
            patch = first[around][_SHIFT[0] : -_SHIFT[0], _SHIFT[1] : -_SHIFT[1]]
            if patch.std() > faintest:
                found.append(_best_match(patch, second[around]) > _MATCHED)
    return float(np.mean(found)) if len(found) >= _FEWEST_PATCHES else 0.0


def _best_match(patch: Floats, region: Floats) -> float:
    """The highest correlation of a patch with any part of a region. Both have a mean near 0."""
    parts = sliding_window_view(region, patch.shape)
    power = np.einsum("ijkl,ijkl->ij", parts, parts) * (patch * patch).sum()
    return float((np.einsum("ijkl,kl->ij", parts, patch) / np.sqrt(power + 1e-300)).max())


def _detail(grey: Floats, factor: int, camera: Camera) -> Floats:
    """Upright edges around a lens's axis. Level ones, such as the horizon, are alike all round."""
    lat, lon = (_STEP * np.arange(-half, half) for half in np.add(_SHIFT, _PATCHES * _PATCH // 2))
    rows, cols, _ = camera.oriented(0, 0, 0).pixels(sphere.rays_from_lonlat(lon, -lat[:, None]))
    places = (np.array([rows, cols]) + 0.5) / factor - 0.5
    values = ndimage.map_coordinates(grey, places, float, order=1, mode="nearest")
    return ndimage.gaussian_filter(values, 1.2, order=(0, 2))
