"""The numbers of a rig that its seam can tell, and those that close a given offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from napari_fisheye.calibration.fit.seam.offsets import Offset
from napari_fisheye.calibration.fit.seam.patches import measure_shifts
from napari_fisheye.calibration.fit.seam.strips import compute_harmonics, rays_from_angles
from napari_fisheye.calibration.fit.uncertainty import bound_error
from napari_fisheye.geometry import Rig, sphere
from napari_fisheye.geometry.sphere import Floats

_AROUND = np.arange(0, 360, 30.0)
_USUAL_TILT = 0.7  # degrees between the axes of two lenses that were built to be opposite
_CLEAR_RIM, _UNCLEAR_RIM = 0.03, 2.0  # degrees by which the middle of a rim may be mismeasured
_OPEN = 100.0  # degrees, for numbers that only the seam decides
_EXACT = 0.002  # degrees within which an offset is closed
_NUDGE = 0.01  # degrees, for slopes
_STEPS = 12
_NO_OFFSET = Offset(np.zeros(3), np.zeros(3))


@dataclass(frozen=True)
class RigModel:
    """Rigs near a nominal one, each given by eight numbers in degrees.

    They are the back lens's turn about x, y and z, the error of the field, and the move of each
    lens's centre down and across.
    """

    nominal: Rig
    has_clear_rim: Sequence[bool]

    def rig(self, numbers: Floats) -> Rig:
        front, back = self.nominal.cameras
        x, y, z = numbers[:3].tolist()
        tilt, roll = Rotation.from_rotvec([[x, 0, z], [0, y, 0]], degrees=True).as_matrix()
        back = back.oriented(*sphere.orientation_of(tilt @ roll @ back.rotation))
        return Rig(
            [
                replace(
                    camera.with_field(float(np.clip(camera.fov + numbers[3], 1, 360))),
                    center=tuple(camera.center + move / camera.steps),
                )
                for camera, move in zip((front, back), numbers[4:].reshape(2, 2), strict=True)
            ]
        )

    def close(self, offset: Offset, numbers: Floats) -> Floats:
        """The numbers that take away the offset which the rig of `numbers` shows."""
        pixels = self._seam_pixels(offset, numbers)
        numbers = numbers - np.eye(8)[1] * offset.along[0]
        slopes, spreads = self._slopes(pixels, numbers), self._spreads(np.zeros(8))
        # Newton steps toward the minimum-norm solution, with each number scaled by its prior.
        for _ in range(_STEPS):
            wanted = slopes @ numbers - self._offset(pixels, numbers)
            before, numbers = (
                numbers,
                spreads * np.linalg.lstsq(slopes * spreads, wanted, rcond=None)[0],
            )
            spreads = self._spreads(numbers)
            if np.abs(numbers - before).max() < _EXACT:
                break
        return numbers

    def tilt(self, numbers: Floats) -> Floats:
        """The wave across the seam that the numbers take away, beside the roll and the field."""
        pixels = self._seam_pixels(_NO_OFFSET, numbers)
        return self._offset(pixels, numbers * np.isin(np.arange(8), (1, 3)))[:3]

    def turn_only(self, numbers: Floats) -> Rig:
        """The nominal lenses, with the back one turned to come nearest to the rig of `numbers`."""
        pixels = self._seam_pixels(_NO_OFFSET, numbers)
        turn = least_squares(
            lambda turn: self._offset(pixels, np.pad(turn, (0, 5)))[1:4], numbers[:3], method="lm"
        ).x
        front, back = self.nominal.cameras
        turned = self.rig(np.pad(turn, (0, 5))).cameras[1]
        return Rig([front, back.oriented(turned.yaw, turned.pitch, turned.roll)])

    def uncertainty(self, numbers: Floats, covariance: Floats) -> float:
        """Degrees that bound the worst direction nine times in ten. `covariance` is an offset's."""
        pixels = self._seam_pixels(_NO_OFFSET, numbers)
        slopes, prior = self._slopes(pixels, numbers), np.diag(self._spreads(numbers) ** -2)
        known = slopes.T @ np.linalg.solve(covariance, slopes) + prior
        places = [
            np.vstack([p, c.center]) for p, c in zip(pixels, self.nominal.cameras, strict=True)
        ]

        def directions(change: Floats) -> Floats:
            pairs = zip(self.rig(numbers + change).cameras, places, strict=True)
            return np.hstack([camera.rays(*place.T) for camera, place in pairs]).T

        return bound_error(directions, np.linalg.inv(known))

    def _spreads(self, numbers: Floats) -> Floats:
        """How far each number is expected to lie from 0.

        The seam cannot tell a tilted lens from two centres that are off the same way. It does show
        how far they are off against each other, which says how well the rims mark the centres.
        """
        front, back = self.nominal.cameras
        back = back.oriented(back.yaw, back.pitch, back.roll - numbers[1])
        moves = [
            camera.rotation[:, [2, 0]] @ (move * (-1, -1 if camera.mirror else 1))
            for camera, move in zip((front, back), numbers[4:].reshape(2, 2), strict=True)
        ]
        apart = np.linalg.norm(moves[0] - moves[1]) if all(self.has_clear_rim) else _CLEAR_RIM * 10
        centres = np.hypot(np.where(self.has_clear_rim, _CLEAR_RIM, _UNCLEAR_RIM), apart)
        return np.array([_USUAL_TILT, _OPEN, _USUAL_TILT, _OPEN, *np.repeat(centres, 2)])

    def _seam_pixels(self, offset: Offset, numbers: Floats) -> list[Floats]:
        """Pixels of the front and the back lens that show the same far things."""
        across, along = (compute_harmonics(_AROUND) @ wave for wave in offset)
        places = (
            rays_from_angles(90 + across / 2, _AROUND),
            rays_from_angles(90 - across / 2, _AROUND - along),
        )
        pairs = zip(self.rig(numbers).cameras, places, strict=True)
        return [np.column_stack(camera.pixels(rays)[:2]) for camera, rays in pairs]

    def _slopes(self, pixels: list[Floats], numbers: Floats) -> Floats:
        """How the six numbers of the offset change with the eight of the rig."""
        nudged = [self._offset(pixels, numbers + step) for step in _NUDGE * np.eye(8)]
        return np.transpose(nudged - self._offset(pixels, numbers)) / _NUDGE

    def _offset(self, pixels: list[Floats], numbers: Floats) -> Floats:
        """The six numbers of the offset that a rig leaves between these pixels."""
        shifts = measure_shifts(self.rig(numbers), *pixels)
        return (np.linalg.pinv(compute_harmonics(_AROUND)) @ shifts).T.ravel()
