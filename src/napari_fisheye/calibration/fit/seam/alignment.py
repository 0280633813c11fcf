"""Aligning two back-to-back lenses by what both see, and judging the result."""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye.calibration.fit.seam import search
from napari_fisheye.calibration.fit.seam.model import RigModel
from napari_fisheye.calibration.fit.seam.offsets import (
    OffsetEstimate,
    assign_sectors,
    estimate_offset,
)
from napari_fisheye.calibration.fit.seam.patches import Matches, match_patches
from napari_fisheye.calibration.fit.seam.strips import Strip, compute_harmonics
from napari_fisheye.geometry import Rig
from napari_fisheye.geometry.sphere import Floats

_COARSE, _FINE = 0.25, 0.125  # degrees per sample
_AGREEING = 0.2  # degrees along the seam within which a patch is an inlier
_SHARP = 0.25  # degrees; a patch with a larger error shows only an edge, which could slide
_LEAST_SECTORS = 6
_LEAST_SPREAD = 0.15  # about a third of the seam; less cannot tell a tilt from a wider field
_LEAST_SHARE = 0.25  # of the patches that have detail
_LEAST_AGREEING = 0.7  # of the patches that match
_SETTLED = 0.15  # degrees of change below which the patches are not matched again
_PASSES = 6
# An equisolid lens bends the seam by 0.009 against an equidistant one, and is 4 degrees off midway.
# Real lenses bend it most at their rims, so there is a limit: the error of a GoPro Fusion's lens.
_ERROR_PER_BEND, _MOST_LAW_ERROR = 500.0, 7.0
_RIMS_ALIKE = 0.8  # the correlation from which two rings show the same things
_STANDS_OUT = 0.1  # above that of the innermost rings, since a horizon crosses all rings alike
_THIN_OVERLAP = 3.0  # degrees to either side of the seam


class Alignment(NamedTuple):
    model: RigModel
    numbers: Floats
    matches: Matches
    estimate: OffsetEstimate

    @property
    def uncertainty(self) -> float:
        """Of the fitted numbers, in degrees, as in `Origin`."""
        ground = np.pad(self.estimate.ground, (0, 3)) / 2
        covariance = self.estimate.covariance + np.outer(ground, ground)
        return self.model.uncertainty(self.numbers, covariance)

    @property
    def law_error(self) -> float:
        """Degrees by which the lenses may leave their projection between the axis and the seam."""
        bend = abs(self.estimate.bend) + 1.6 * self.estimate.bend_error
        return min(_ERROR_PER_BEND * bend, _MOST_LAW_ERROR)


def align(model: RigModel, planes: np.ndarray, fields: tuple[float, float]) -> Alignment | None:
    """The rig with a field between `fields` that the patches along the seam bear out, if any."""
    finest = _FINE if max(model.nominal.steps) < 1.5 * _FINE else _COARSE
    for offset in search.find_offsets(model.nominal, planes, fields):
        numbers = model.close(offset, np.zeros(8))
        for count, step in enumerate([_COARSE, *[finest] * (_PASSES - 1)]):
            rig = model.rig(numbers)
            matches = match_patches(rig, planes, step)
            if len(matches.around) < _LEAST_SECTORS:
                break
            estimate = estimate_offset(matches, rig)
            numbers = model.close(estimate.offset, numbers)
            # Among near things, the shift across the seam may swing for ever. That is its error.
            swing = np.ravel(estimate.offset)
            if count == _PASSES - 1:
                estimate = estimate._replace(
                    covariance=estimate.covariance + np.outer(swing, swing)
                )
                swing = estimate.offset.along
            if count and np.abs(swing).max() < _SETTLED:
                # The patches were matched again, so they test the rig on data that it was not
                # fitted to.
                if not _is_supported(matches, rig):
                    break
                if estimate.ground.any() and all(model.has_clear_rim):
                    numbers = model.close(estimate.without_ground(model.tilt(numbers)), numbers)
                return Alignment(model, numbers, matches, estimate)
    return None


def measure_correlation(rig: Rig, planes: np.ndarray) -> float:
    return match_patches(rig, planes, _COARSE).correlation


def estimate_field_from_rims(rig: Rig, planes: np.ndarray) -> float | None:
    """The field of lenses whose overlap is too thin for patches, if their rims show the same.

    It takes the lenses to be exactly opposite, so it is a better guess and no fit.
    """
    strip = Strip(3 * _THIN_OVERLAP, _COARSE)
    front, back = (strip.detail(planes, c.with_field(180))[0] for c in rig.cameras)
    back = back[:, ::-1]  # each row is now the same ring of both lenses
    cross, first, second = (x.sum(axis=(0, 2)) for x in (front * back, front**2, back**2))
    # The floor keeps blank rings, and those that the frame cuts off, from correlating.
    alike = cross / np.sqrt(first * second + (0.02 * front[:, 0].size) ** 2)
    best = int(alike.argmax())
    inside = 90 - strip.off_axis[best]
    if alike[best] < max(_RIMS_ALIKE, alike[0] + _STANDS_OUT) or inside > _THIN_OVERLAP:
        return None
    is_outermost = first[best + 2] < first[best] / 2
    return 180.0 if is_outermost else float(math.floor(180 * 90 / (90 - inside) + 0.5))


def _is_supported(matches: Matches, rig: Rig) -> bool:
    """Whether enough patches, spread around the seam, lie where the rig says.

    Things that merely look alike match too, but at shifts that scatter.
    """
    tolerance = max(_AGREEING, max(rig.steps) / 2)
    agree = np.abs(matches.shifts(rig)[:, 1]) < tolerance
    sharp = agree & (matches.errors.max(axis=1) < max(_SHARP, tolerance))
    _, firsts = np.unique(assign_sectors(matches.around[sharp]), return_index=True)
    design = compute_harmonics(matches.around[sharp][firsts])
    return bool(
        len(firsts) >= _LEAST_SECTORS
        and np.linalg.eigvalsh(design.T @ design)[0] > _LEAST_SPREAD
        and agree.sum() > _LEAST_SHARE * matches.tried
        and agree.mean() > _LEAST_AGREEING
    )
