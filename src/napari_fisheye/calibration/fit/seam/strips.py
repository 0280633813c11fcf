"""The strip about the seam, unrolled from each lens.

The front lens looks along +y. A strip's rows count the angle from that axis, which is 90 degrees on
the seam, and its columns count the angle around it. Only the pixels of the strip are read.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_fisheye._utils import threads
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.sphere import Floats, Rays
from napari_fisheye.geometry.view import Bools

_RIM_PIXELS = 2.5  # the rim's own blur, which would match that of the other lens
_DETAIL = 5.0  # degrees along the seam; what varies more slowly is shading
_MOST_TAPS = 3  # along each side of a sample that covers many pixels


def rays_from_angles(off_axis: Floats, around: Floats) -> Rays:
    """The directions at these degrees from the front axis, and around it."""
    off_axis, around = np.radians(off_axis), np.radians(around)
    side = np.sin(off_axis)
    return side * np.cos(around), np.cos(off_axis) + 0 * around, side * np.sin(around)


def angles_from_rays(rays: Rays) -> tuple[Floats, Floats]:
    """The inverse of `rays_from_angles`."""
    x, y, z = rays
    return np.degrees(np.arctan2(np.hypot(x, z), y)), np.degrees(np.arctan2(z, x))


def compute_harmonics(around: Floats) -> Floats:
    """How a shift that is alike all round, and a tilt each way, show at places along the seam."""
    angle = np.radians(around)
    return np.stack([np.ones_like(angle), np.cos(angle), np.sin(angle)], axis=-1)


@dataclass(frozen=True)
class Strip:
    """A grid of directions within `half_width` degrees of the seam."""

    half_width: float
    step: float
    """Degrees between samples. It divides 360."""

    @cached_property
    def off_axis(self) -> Floats:
        count = math.ceil(self.half_width / self.step)
        return 90 + self.step * np.arange(-count, count + 1)

    @cached_property
    def around(self) -> Floats:
        return self.step * np.arange(round(360 / self.step))

    @cached_property
    def rays(self) -> Rays:
        # Single precision is four times as quick, and good to a thousandth of a pixel.
        return rays_from_angles(self.off_axis[:, None].astype("f4"), self.around.astype("f4"))

    def unroll(self, planes: np.ndarray, camera: Camera) -> tuple[Floats, Bools]:
        """A lens's (frames, rows, columns, channels) values, and where it sees clear of its rim."""
        rows, cols, _ = camera.pixels(self.rays)
        pixels = self.step / max(camera.steps)
        margin = _RIM_PIXELS + pixels / 2
        top, left, bottom, right = camera.bounds
        seen = (rows > top + margin) & (rows < bottom - 1 - margin)
        seen &= (cols > left + margin) & (cols < right - 1 - margin)
        ahead = sum(a * b for a, b in zip(self.rays, camera.rotation[:, 1], strict=True))
        seen &= ahead > math.cos(camera.reach - math.radians(margin * max(camera.steps)))
        if camera.crop:
            seen &= camera.crop.share(rows, cols) < 1 - margin / camera.crop.radii[0]
        rows, cols = rows[seen], cols[seen]
        taps = min(math.ceil(pixels / 2.5), _MOST_TAPS)
        offsets = ((np.arange(taps) + 0.5) / taps - 0.5) * pixels
        total = sum(_interpolate(planes, rows + i, cols + j) for i in offsets for j in offsets)
        values = np.zeros((len(planes), *seen.shape, planes.shape[3]), np.float32)
        values[:, seen] = np.divide(total, taps**2).swapaxes(1, 2)
        return values, seen

    def details(self, planes: np.ndarray, rig: Rig) -> list[tuple[Floats, Bools]]:
        """The `detail` of each lens."""

        def work(camera: Camera) -> tuple[Floats, Bools]:
            with np.errstate(all="ignore"):
                return self.detail(planes, camera)

        return threads.map_each(work, rig.cameras)

    def detail(self, planes: np.ndarray, camera: Camera) -> tuple[Floats, Bools]:
        """What changes quickly along the seam, at an even contrast, and where that is known.

        Both are (frames, rows, columns). The rim, the lens's barrel and its fall-off run along the
        seam, so they drop out.
        """
        values, seen = self.unroll(planes, camera)
        grey = values @ np.ones(values.shape[3], np.float32)
        known = seen & np.isfinite(grey)
        grey[~known] = 0
        weight = known.astype(np.float32)
        grey /= np.abs(grey).sum(axis=(1, 2), keepdims=True) / max(known[0].sum(), 1) + 1e-30
        blur = max(0.8, 0.6 * max(camera.steps) / self.step)
        smooth, cover = (
            ndimage.gaussian_filter(x, (0, blur, blur), mode="wrap", truncate=2.5)
            for x in (grey, weight)
        )
        grey = weight * smooth / np.maximum(cover, 1e-6)
        count = np.maximum(self._mean_along(weight), 1e-6)
        detail = weight * (grey - self._mean_along(grey) / count)
        energy = ndimage.uniform_filter1d(self._mean_along(detail**2) / count, 5, axis=1)
        contrast = np.sqrt(np.maximum(energy, 0))
        # The floor keeps the noise of a blank sky small.
        floor = 0.3 * contrast[known].mean() + 2e-3 if known.any() else 1
        return detail / (contrast + floor), known

    def _mean_along(self, values: Floats) -> Floats:
        size = 2 * round(_DETAIL / self.step / 2) + 1
        return ndimage.uniform_filter1d(values, size, axis=2, mode="wrap")


def _interpolate(planes: np.ndarray, rows: Floats, cols: Floats) -> Floats:
    """(frames, channels, places) values at places that lie well inside the frame."""
    top, left, width = rows.astype(np.intp), cols.astype(np.intp), planes.shape[2]
    frames, first = [plane.reshape(-1, planes.shape[3]) for plane in planes], top * width + left
    # numpy is slow along a short last axis, so the channels do not stay last.
    a, b, c, d = (
        np.array([pixels.take(first + step, axis=0).T for pixels in frames], np.float32)
        for step in (0, 1, width, width + 1)
    )
    down, across = (x.astype(np.float32) for x in (rows - top, cols - left))
    upper = a + across * (b - a)
    return upper + down * (c + across * (d - c) - upper)
