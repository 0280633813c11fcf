"""Patches along the seam, found in both lenses by normalised correlation."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_fisheye.calibration.fit.seam.strips import Strip, angles_from_rays, rays_from_angles
from napari_fisheye.geometry import Rig
from napari_fisheye.geometry.sphere import Floats

_LEAST_OVERLAP = 0.2  # the share of a patch that both lenses must see
_LEAST_CONTRAST = 0.25  # of detail whose usual size is near 1
_MATCHED = 0.7  # the correlation from which a patch counts as found
_INDEPENDENT_SAMPLES = 20  # about how many a patch holds, which sets the error of its shift
_LEAST_ERROR, _EDGE_ERROR = 0.02, 0.15  # degrees


class PatchLayout(NamedTuple):
    """Where the patches lie. All is in degrees, and pairs are across the seam and along it."""

    size: tuple[float, float] = 4.0, 8.0
    rows: tuple[float, ...] = (-3.0, 0.0, 3.0)
    """From the seam to the middles of the patches."""
    spacing: float = 4.0
    """Between patches along the seam."""
    reach: tuple[float, float] = 2.5, 1.5
    """How far a patch may move."""


_ALONG_THE_SEAM = PatchLayout()


class Matches(NamedTuple):
    """Places that both lenses show."""

    front: Floats
    back: Floats
    """The (N, 2) rows and columns in the frame."""
    errors: Floats
    """The (N, 2) standard errors in degrees, across the seam and along it."""
    around: Floats
    """The (N,) degrees around the seam."""
    tried: int
    """How many patches had detail in both lenses, matched or not."""
    correlation: float
    """Of all the detail in the overlap, with nothing shifted."""

    def shifts(self, rig: Rig) -> Floats:
        """(N, 2) degrees by which a rig's front lens puts them past its back one, across and along.

        The lenses lie on one line, so parallax adds to the first, and leaves the second alone.
        """
        return measure_shifts(rig, self.front, self.back)


def measure_shifts(rig: Rig, front: Floats, back: Floats) -> Floats:
    """`Matches.shifts` for any (N, 2) pixels of the two lenses."""
    first, second = (
        np.column_stack(angles_from_rays(camera.rays(*pixels.T)))
        for camera, pixels in zip(rig.cameras, (front, back), strict=True)
    )
    return (first - second + 180) % 360 - 180


def match_patches(
    rig: Rig, planes: np.ndarray, step: float, layout: PatchLayout = _ALONG_THE_SEAM
) -> Matches:
    """Look for each patch of the front lens near where the rig puts it in the back one."""
    strip = Strip(max(layout.rows) + layout.size[0] / 2 + layout.reach[0] + step, step)
    (front, front_seen), (back, back_seen) = strip.details(planes, rig)
    half, reach = (
        np.rint(np.divide(x, step)).astype(int) for x in (np.divide(layout.size, 2), layout.reach)
    )
    frame, row, col = np.reshape(
        np.meshgrid(
            np.arange(len(planes)),
            len(strip.off_axis) // 2 + np.rint(np.divide(layout.rows, step)).astype(int),
            np.rint(np.arange(0, 360, layout.spacing) / step).astype(int),
        ),
        (3, -1),
    )

    def cut(values: np.ndarray, size: np.ndarray, which: np.ndarray | slice) -> Floats:
        down, along = (np.arange(-side, side + 1) for side in size)
        rows = np.clip(row[which, None] + down, 0, values.shape[1] - 1)
        cols = (col[which, None] + along) % values.shape[2]
        return values[frame[which, None, None], rows[..., None], cols[:, None]].astype(np.float32)

    both = front_seen & back_seen
    shared, first, second = (
        cut(x, half, np.s_[:]).mean(axis=(1, 2)) for x in (both, front**2 * both, back**2 * both)
    )
    tried = (shared > _LEAST_OVERLAP) & (np.minimum(first, second) > _LEAST_CONTRAST**2 * shared)
    patches = cut(front, half, tried)
    scores = _correlate(
        patches,
        cut(front_seen, half, tried),
        *(cut(x, half + reach, tried) for x in (back, back_seen)),
    )
    found, peaks, errors = _peaks(scores)
    # A shift is that of the patch's detail, which need not lie in its middle.
    energy = (patches**2 * cut(both, half, tried))[found]
    middle = [
        energy.sum(axis=2 - axis) @ np.arange(-side, side + 1) / energy.sum(axis=(1, 2))
        for axis, side in enumerate(half)
    ]
    places = np.column_stack([strip.off_axis[row], strip.around[col]])[tried][found]
    places += step * np.transpose(middle)
    in_front, in_back = (
        np.column_stack(camera.pixels(rays_from_angles(*angles.T))[:2])
        for camera, angles in zip(
            rig.cameras, (places, places + step * (peaks - reach)), strict=True
        )
    )
    whole = (front * back).sum() / np.sqrt((front**2 * both).sum() * (back**2 * both).sum())
    # Along a straight edge, only noise gives the peak its width, and it may lie anywhere.
    errors = np.hypot(step * errors * np.maximum(step * errors / _EDGE_ERROR, 1), _LEAST_ERROR)
    return Matches(in_front, in_back, errors, places[:, 1] % 360, int(tried.sum()), float(whole))


def _correlate(patch: Floats, patch_seen: Floats, region: Floats, region_seen: Floats) -> Floats:
    """The correlation of each patch with each part of its region, over what both lenses see."""
    size = [fft.next_fast_len(side, real=True) for side in region.shape[1:]]
    rows, cols = np.subtract(region.shape[1:], patch.shape[1:]) + 1
    values, squares, seen = (fft.rfft2(x, size).conj() for x in (patch, patch**2, patch_seen))
    others, other_squares, other_seen = (
        fft.rfft2(x, size) for x in (region, region**2, region_seen)
    )
    cross, first, second, count = (
        fft.irfft2(a * b, size)[:, :rows, :cols]
        for a, b in (
            (values, others), (squares, other_seen), (seen, other_squares), (seen, other_seen)
        )
    )  # fmt: skip
    is_enough = count > _LEAST_OVERLAP * patch.shape[1] * patch.shape[2]
    return np.where(is_enough, cross / np.sqrt(np.maximum(first * second, 1e-6)), np.nan)


def _peaks(scores: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """Which patches have a clear peak; its place, and that place's standard errors, in samples."""
    count, height, width = scores.shape
    best = np.nan_to_num(scores, nan=-1).reshape(count, height * width).argmax(axis=1)
    row, col = np.divmod(best, width)
    padded = np.pad(scores, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    steps = np.arange(3)
    near = padded[np.arange(count), row + steps[:, None, None], col + steps[:, None]].astype(float)
    top = near[1, 1]
    down, along = (near[2, 1] - near[0, 1]) / 2, (near[1, 2] - near[1, 0]) / 2
    # A paraboloid is fitted to the peak. Along a straight edge it is flat, so the shift that way is
    # unknown (the aperture problem).
    a, c = 2 * top - near[0, 1] - near[2, 1], 2 * top - near[1, 0] - near[1, 2]
    b = (near[0, 2] + near[2, 0] - near[0, 0] - near[2, 2]) / 4
    determinant = a * c - b * b
    move = np.column_stack([c * down - b * along, a * along - b * down]) / determinant[:, None]
    noise = 2 * np.maximum(1 - top, 0.01) / _INDEPENDENT_SAMPLES
    errors = np.sqrt(np.column_stack([c, a]) * (noise / determinant)[:, None])
    found = (top > _MATCHED) & (determinant > 0) & (np.abs(move).max(axis=1) < 1.5)
    return found, (np.column_stack([row, col]) + move)[found], errors[found]
