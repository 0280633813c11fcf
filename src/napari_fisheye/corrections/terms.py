"""All corrections as two images, so that a frame needs one pass: (frame - dark) * gain."""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye._utils import threads
from napari_fisheye.corrections import vignetting
from napari_fisheye.corrections.vignetting import VignettingLaw
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.io import srgb
from napari_fisheye.warp.pointwise import subtract_and_scale

_VALUES_FOR_A_THREAD = 2**19
_CENTRE_DEGREES, _CENTRE_PIXELS = 2.0, 3.0
_FEWEST_AT_CENTRE = 12


class Terms(NamedTuple):
    """Each image is (H, W, channels), or (H, W, 1) for all colours. None leaves its step out."""

    dark: np.ndarray | None
    gain: np.ndarray | None
    srgb_white: float | None
    """The value of white, if the sRGB curve is undone first."""

    def apply(self, frame: np.ndarray, out: np.ndarray) -> None:
        """Correct a frame into `out`, which is contiguous."""
        step = max(_VALUES_FOR_A_THREAD // frame[0].size, 1)

        def work(top: int) -> None:
            rows = slice(top, top + step)
            values = frame[rows]
            if self.srgb_white is not None:
                values = srgb.colours_to_linear(values, self.srgb_white)
            dark, gain = (
                None if term is None else _flatten_pixels(term[rows]) for term in self[:2]
            )
            subtract_and_scale(_flatten_pixels(values), dark, gain, _flatten_pixels(out[rows]))

        threads.for_each(work, range(0, len(frame), step))


def _flatten_pixels(image: np.ndarray) -> np.ndarray:
    """The image as (pixels, channels)."""
    return image.reshape(image.shape[0] * image.shape[1], -1)


def as_term(values: np.ndarray, frame: tuple[int, ...], alpha: float) -> np.ndarray:
    """An (H, W, 1 or 3) image for frames of a shape, with this value for any alpha channel."""
    if frame[2:] != (4,):
        return np.ascontiguousarray(values)
    result = np.full(frame, alpha, values.dtype)
    result[..., :3] = values
    return result


def compute_gain(
    frame: tuple[int, ...],
    camera: Camera | Rig | None,
    flat: np.ndarray | None,
    law: VignettingLaw,
    used: np.ndarray | None,
) -> np.ndarray:
    """1 / (flat * vignetting) as a term; NaN where no light gets through.

    `flat` is (H, W, 1 or 3), and `used` is (H, W, 1). Raises `DarkCentreError`.
    """
    response = np.ones((*frame[:2], 1), np.float32)
    if camera is not None:
        needs_map = bool(law) or isinstance(camera, Rig)
        angles, owners = vignetting.compute_off_axis(camera) if needs_map else (np.zeros(()), 0)
        if flat is not None:
            flat = flat.mean(axis=2, keepdims=True) if len(frame) == 2 else flat
            flat = np.where((flat > 0) & (True if used is None else used), flat, np.nan)
            levels = np.array(
                [_centre_level(flat, one, used is not None) for one in list_cameras(camera)]
            )
            response = (flat / levels.astype(flat.dtype)[owners]).astype(np.float32, copy=False)
        if law:
            response = response * vignetting.compute_response(law, angles)[..., None].astype(
                np.float32
            )
    with np.errstate(divide="ignore", over="ignore"):
        gain = 1 / response
    gain[~((gain > 0) & (gain < np.inf))] = np.nan
    gain = as_term(gain, frame, alpha=1)
    if used is not None:
        gain[~used[..., 0]] = np.nan
    return gain


class DarkCentreError(ValueError):
    """A flat cannot be scaled, because it has no light near the lens's centre."""


def _centre_level(flat: np.ndarray, camera: Camera, is_masked: bool) -> list[float]:
    """Each channel's value at the lens's centre, free of the noise and the faults of one pixel."""
    (row, col), (top, left, bottom, right) = camera.center, camera.bounds
    radius = max(_CENTRE_DEGREES / min(camera.steps), _CENTRE_PIXELS)
    # A mask may hide the whole middle, as under a shade. The level then comes from all around it.
    widest, least_lit = (1.5 * camera.radius, 1 / 4) if is_masked else (camera.radius / 2, 1 / 2)
    widest = max(widest, radius)
    while radius <= widest:
        rows = np.arange(max(math.ceil(row - radius), top), min(int(row + radius) + 1, bottom))
        cols = np.arange(max(math.ceil(col - radius), left), min(int(col + radius) + 1, right))
        down, across = np.meshgrid((rows - row) / radius, (cols - col) / radius, indexing="ij")
        patch = flat[np.ix_(rows, cols)]
        is_near = np.hypot(down, across) <= min(1, max(camera.radius, _CENTRE_PIXELS) / radius)
        is_lit = is_near & np.isfinite(patch).all(axis=2)
        # A hole in the middle must be small beside the patch, or the fit would be a guess.
        if is_lit.sum() >= max(min(_FEWEST_AT_CENTRE, is_near.sum()), is_near.sum() * least_lit, 1):
            return [_value_at_origin(down[is_lit], across[is_lit], v) for v in patch[is_lit].T]
        radius *= 1.5
    raise DarkCentreError


def _value_at_origin(down: np.ndarray, across: np.ndarray, values: np.ndarray) -> float:
    """A flat falls off even within the patch, so a plain mean would be too low."""
    median = float(np.median(values))
    distance = np.abs(values - median)
    is_usual = distance <= max(6 * np.median(distance), 0.01 * median)
    if is_usual.sum() < _FEWEST_AT_CENTRE:
        return median
    basis = np.column_stack([np.ones_like(down), down, across, down**2 + across**2])
    level = float(np.linalg.lstsq(basis[is_usual], values[is_usual], rcond=None)[0][0])
    return level if level > 0 else median
