"""Choosing which way is up, and standing a view upright."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from napari_fisheye.calibration.detect.daylight import Sky
from napari_fisheye.geometry import Camera, Equirect, Rig, sphere
from napari_fisheye.geometry.mounts import Angles
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.geometry.view import View, check_view
from napari_fisheye.geometry.zenith import Zenith

_UP = np.array([0.0, 0.0, 1.0])
_STEEP = 80.0  # degrees of pitch beyond which the yaw no longer tells the heading
_CLICK = 0.5  # degrees by which a click misses the true horizon, since hills and haze hide it
_LEAST_SPREAD = 10.0  # degrees between clicks on the horizon
_PLAINLY_NEAREST = math.cos(math.radians(35))  # the next axis is then 55 degrees or more away
_STILL_ASSUMED = "Edges cannot tell a wall from the floor, so up is still assumed."
_GIVE_THE_MOUNT = (
    "Give --mount up or --mount down if the camera looks that way, "
    "or else --mount forward or a rough --roll."
)
_CLICK_THE_ZENITH = "If the picture is not upright now, click its zenith in the viewer."


def choose_vertical(axes: Floats, errors: Floats, view: View, sky: Sky | None = None) -> Zenith:
    """Up, as one end of a building's (N, 3) `axes`, whose `errors` are in degrees.

    It is the end nearest to the view's own up, unless the `sky` plainly shows another. It stays
    assumed unless the sky or a mount that the user gave supports it.
    """

    def take(ray: Floats, basis: str, *doubts: str) -> Zenith:
        error = errors[np.argmax(np.abs(axes @ ray))]
        return Zenith.from_ray(ray, error, f"straight edges{basis}", doubts)

    ends = np.vstack([axes, -axes])
    nearest, is_given = ends[np.argmax(ends[:, 2])], is_up_given(view)
    doubt = _GIVE_THE_MOUNT if isinstance(view, Camera | Rig) else _CLICK_THE_ZENITH
    doubt = f"{_STILL_ASSUMED} {doubt}"
    if sky is not None and (by_sky := sky.choose_up(ends)) is not None:
        if by_sky @ nearest > 0.5:
            return take(nearest, " and the sky")
        if sky.has_nature and not defies_mount(by_sky, view):
            doubt = "By its sky, the picture lay on its side or upside down."
            return take(by_sky, " and the sky", doubt)
        if sky.has_nature:
            is_given, doubt = False, "The sky does not lie where the given mount puts it."
    if is_given and nearest[2] > _PLAINLY_NEAREST:
        return take(nearest, " and the given mount")
    if is_given:
        doubt = "The picture leaned so far that a wall may have been taken for the floor."
    return replace(take(nearest, ", taken as roughly upright", doubt), status="assumed")


def defies_mount(up: Floats, view: View) -> bool:
    """Whether the lens would look over 45 degrees higher or lower than the user said."""
    elevations = np.arcsin(np.clip([up, _UP] @ get_pose(view)[:, 1], -1, 1))
    return is_up_given(view) and np.ptp(elevations) > math.pi / 4


def is_up_given(view: View) -> bool:
    """Whether a camera came with a mount, a pitch or a roll that is more than an assumption."""
    if not isinstance(view, Camera | Rig):
        return False
    if view.origin is not None and view.origin.assumed is not None:
        return "up" not in view.origin.assumed
    front = list_cameras(view)[0]
    return bool(front.pitch or front.roll)


def get_pose(view: View | None) -> Floats:
    """The matrix from the directions of the pixels as stored to those of a view."""
    if isinstance(view, Camera | Rig):
        front = list_cameras(view)[0]
        return front.rotation * (-1 if front.mirror else 1, 1, 1)
    return view.rotation if isinstance(view, Turned) else np.eye(3)


def locate_zenith(view: View, pixels: ArrayLike) -> Zenith:
    """Up from one (row, col) click at the zenith, or from two or more on the horizon.

    Of the two sides of the horizon, the one nearer to the view's own up is taken for the sky.
    """
    clicks = np.atleast_2d(np.asarray(pixels, dtype=float))
    if clicks.ndim != 2 or clicks.shape[1] != 2 or not len(clicks):
        raise ValueError(f"pixels must hold one or more (row, col) pairs, got shape {clicks.shape}")
    lonlat = check_view("view", view).to_lonlat(*clicks.T)
    rays = np.column_stack(sphere.rays_from_lonlat(*lonlat))
    if not np.isfinite(rays).all():
        raise ValueError("a point lies outside the field of view; click on the picture")
    if len(rays) == 1:
        return Zenith.from_ray(rays[0], 2 * _CLICK, "a click at the zenith")
    _, sizes, vectors = np.linalg.svd(rays)
    if sizes[1] < math.sqrt(2) * math.sin(math.radians(_LEAST_SPREAD / 2)):
        raise ValueError(
            "the points on the horizon are too close together, or opposite each other; "
            "click two that are about a quarter turn apart"
        )
    up = vectors[2] * math.copysign(1, vectors[2, 2])
    scatter = math.degrees(math.sqrt(np.sum((rays @ up) ** 2) / max(len(rays) - 2, 1)))
    uncertainty = 2 * max(_CLICK, scatter) / sizes[1]
    doubt = "The horizon does not tell which side is the sky. If it is below, click the zenith."
    doubts = (doubt,) if up[2] < 0.5 else ()
    return Zenith.from_ray(up, uncertainty, f"{len(rays)} clicks on the horizon", doubts)


def level_orientation(angles: Angles, zenith: Zenith) -> Angles:
    """The yaw, pitch and roll that put `zenith` on top, and keep the heading.

    The heading is the yaw. For a camera that looks up or down, it is kept by the smallest turn.
    """
    pivot = np.cross(zenith.ray, _UP)
    size = np.linalg.norm(pivot)
    pivot = pivot / size if size > 1e-12 else np.array([0.0, 1.0, 0.0])
    turn = Rotation.from_rotvec(pivot * math.radians(zenith.tilt)).as_matrix()
    yaw, pitch, roll = sphere.orientation_of(turn @ sphere.rotation_matrix(*angles))
    looks_ahead = max(abs(angles[1]), abs(pitch)) < _STEEP
    return angles[0] if looks_ahead else yaw, pitch, roll


def level_view(view: Any, zenith: Zenith) -> Any:
    """The `Camera`, `Rig` or panorama, turned so that `zenith` is on top. The heading stays."""
    if isinstance(view, Equirect):
        view = Turned(view)
    if not isinstance(view, Camera | Rig | Turned):
        raise TypeError(f"view must be a Camera, a Rig or an Equirect, got {type(view).__name__}")
    front = view.cameras[0] if isinstance(view, Rig) else view
    yaw, pitch, roll = level_orientation((front.yaw, front.pitch, front.roll), zenith)
    if isinstance(view, Turned):
        return replace(view, yaw=yaw, pitch=pitch, roll=roll)
    origin = view.origin and view.origin.with_zenith(zenith)
    return replace(view.oriented(yaw, pitch, roll), origin=origin)
