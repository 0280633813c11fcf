"""Finding which way is up in a picture, and turning its camera or its panorama upright."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_fisheye.geometry import Camera, Equirect, Rig, View, sphere
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera.result import Calibration


def find_up(picture: Picture, view: View) -> Zenith:
    """`find_zenith`, which is slow to import."""
    from napari_fisheye.calibration.fit.zenith import find_zenith

    return find_zenith(picture, view)


def lies_on_side(rig: Rig, frame: np.ndarray) -> bool:
    """Whether the sky of a sphere plainly lies elsewhere than above."""
    from napari_fisheye.calibration.detect import daylight

    sky = daylight.find_sky(frame, rig)
    return sky is not None and sky.find_other_up() is not None


def fix_to_lens(
    calibration: Calibration, camera: Camera | Rig, is_swapped: bool, up: Zenith
) -> Calibration:
    """The calibration with an up that was found in the directions of the final `camera`."""
    lens, mirror = _match_lens(calibration, camera, is_swapped)
    return replace(calibration, up=up.rotate(mirror @ lens.rotation.T))


def level_camera(
    calibration: Calibration, camera: Camera | Rig, is_swapped: bool, origin: Origin
) -> tuple[Camera | Rig, Origin]:
    """The final camera, turned so that the calibration's up is on top; and its origin then."""
    assert calibration.up is not None
    lens, mirror = _match_lens(calibration, camera, is_swapped)
    up = calibration.up.rotate(lens.rotation @ mirror)
    return _turn_upright(camera, up), origin.with_zenith(up)


def level_panorama(picture: Picture, up: Zenith) -> Picture:
    """The panorama with a view that stands upright. Its camera, if it has one, turns along."""
    view = picture.target
    if not isinstance(view, Equirect | Turned):
        raise ValueError("only a fisheye picture or an equirectangular panorama can be levelled")
    turned, camera = _turn_upright(view, up), picture.camera
    origin = (picture.origin or Origin("file", "a finished panorama")).with_zenith(up)
    if camera is not None:
        turn = turned.rotation @ (view.rotation.T if isinstance(view, Turned) else np.eye(3))
        angles = sphere.orientation_of(turn @ list_cameras(camera)[0].rotation)
        camera = replace(camera.oriented(*angles), origin=origin)
    return replace(picture, target=turned, camera=camera, camera_origin=origin, up=None)


def describe_levelling(up: Zenith) -> str:
    bound = f", with an uncertainty of {up.uncertainty:.2g}°" * (up.status == "measured")
    return f"it is turned upright by {up.tilt:.1f}°, from {up.basis}{bound}"


def _turn_upright(view: View, up: Zenith) -> Any:
    from napari_fisheye.calibration.fit.level import level_view

    return level_view(view, up)


def _match_lens(
    calibration: Calibration, camera: Camera | Rig, is_swapped: bool
) -> tuple[Camera, np.ndarray]:
    """The final camera's lens that is the calibration's first, and the mirror between the two."""
    lens = list_cameras(camera)[1 if is_swapped and isinstance(camera, Rig) else 0]
    is_mirrored = lens.mirror != list_cameras(calibration.camera)[0].mirror
    return lens, np.diag([-1.0 if is_mirrored else 1.0, 1, 1])
