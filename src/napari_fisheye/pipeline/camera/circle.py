"""A camera of which only the image circle is known."""

from dataclasses import replace

import numpy as np

from napari_fisheye.geometry import Camera
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera.evidence import sample_picture
from napari_fisheye.pipeline.camera.request import NO_CIRCLE, CameraRequest
from napari_fisheye.pipeline.camera.result import Calibration

_ROUND_RIM = "its image circle is round, so the tag that makes its pixels oblong is not used"


def assume_circle(picture: Picture) -> Calibration:
    """An equidistant lens whose 180 degrees fill the inscribed circle."""
    height, width = picture.frame_shape
    radius = min(height, width * picture.pixel_aspect) / 2
    camera = _fill_circle(picture, ((height - 1) / 2, (width - 1) / 2), radius)
    return Calibration(camera, scale_known=False, circle="guessed")


def find_circle(picture: Picture, sample: np.ndarray) -> Calibration:
    """The factory's lens, or an equidistant one whose 180 degrees fill the frames' circle."""
    from napari_fisheye.calibration.detect.search import choose_aspect, detect_in_frames

    if picture.factory_lenses and not picture.parts:
        (lens,) = picture.factory_lenses
        return Calibration(lens.oriented(0, 0, 0), lens.origin, circle="found")
    aspect = choose_aspect(picture.pixel_aspect, sample)
    notes = (_ROUND_RIM,) * (aspect != picture.pixel_aspect)
    circle = detect_in_frames(sample, aspect)
    camera = _fill_circle(replace(picture, pixel_aspect=aspect), circle.center, circle.radius)
    if circle.confident:
        return Calibration(camera, scale_known=False, circle="found", notes=notes)
    doubt = "it seems to hold two circles" if circle.has_twin else "no clear rim was found"
    warning = (
        f"{doubt}, so {circle.basis} is assumed: centre x {circle.center[1]:.1f}, "
        f"y {circle.center[0]:.1f}, radius {circle.radius:.1f}"
    )
    return Calibration(
        camera, None, False, "guessed", circle.has_twin, notes=notes, warnings=(warning,)
    )


def settle_aspect(picture: Picture) -> Picture:
    """The picture with square pixels, if its tag makes them oblong but its circle is round."""
    if picture.pixel_aspect == 1:
        return picture
    from napari_fisheye.calibration.detect.search import choose_aspect

    aspect = choose_aspect(picture.pixel_aspect, sample_picture(picture))
    return replace(picture, pixel_aspect=aspect)


def apply_circle(request: CameraRequest, calibration: Calibration) -> Calibration:
    """A circle that the user gives wins over the camera's own, which fills in what is left out."""
    camera = calibration.camera
    if request.circle == NO_CIRCLE or not isinstance(camera, Camera):
        return calibration
    own = *camera.center, camera.radius
    row, col, radius = (b if a is None else a for a, b in zip(request.circle, own, strict=True))
    camera = camera.in_circle((row, col), radius)
    return replace(calibration.change_by_hand(), camera=camera, scale_known=False, circle="given")


def _fill_circle(picture: Picture, center: tuple[float, float], radius: float) -> Camera:
    radii = radius, radius / picture.pixel_aspect
    return Camera.from_circle(picture.frame_shape, center=center, radius=radii)
