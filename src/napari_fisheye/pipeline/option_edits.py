"""Changing options one setting at a time, as a person does with controls.

Each function takes the conversion as it stands and returns new options to resolve.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_fisheye.geometry import PROJECTIONS, Camera, Equirect, Lens, Rig, mounts
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera.adjustments import apply_lens, read_tagged_turn
from napari_fisheye.pipeline.camera.levelling import fix_to_lens
from napari_fisheye.pipeline.camera.result import (
    Calibration,
    has_orientation,
    with_cameras,
)
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.options import Options

CIRCLE = ("center_x", "center_y", "radius")
CALIBRATED = "calibrated"
"""Shown as the projection of a lens that follows none of the ideal ones."""

_ANGLES = ("yaw", "pitch", "roll")
_LAW = ("fov", "projection", "lens")
# These laws reach their limit only at an infinite radius.
_WIDEST = {"rectilinear": 175.0, "stereographic": 355.0}


def resolve_settings(conversion: Conversion, picture: Picture, index: int = 0) -> dict[str, Any]:
    """The value of each setting, with what the options left open filled in.

    `index` says which camera of a rig gives the circle.
    """
    source, grid = _camera(conversion), conversion.target
    front, camera = list_cameras(source)[0], list_cameras(source)[index]
    is_ideal = front.lens.law in PROJECTIONS and front.lens == Lens(front.lens.law)
    lon, lat = (grid.lon, grid.lat) if isinstance(grid, Equirect) else ((-180, 180), (-90, 90))
    return conversion.settled_options.settings() | {
        "assumed": (conversion.origin and conversion.origin.assumed) or (),
        "mount": conversion.mount,
        "north": mounts.find_north(conversion.mount, _upright_angles(conversion, picture)),
        "fov": front.fov,
        "projection": front.projection if is_ideal else CALIBRATED,
        "locked": _apply_lens_settings(conversion).scale_known,
        "center_x": camera.center[1],
        "center_y": camera.center[0],
        "radius": camera.radius,
        **{name: mounts.wrap_angle(getattr(front, name)) for name in _ANGLES},
        "mirror": front.mirror,
        "blend": not isinstance(source, Rig) or source.blend,
        "lon_from": lon[0],
        "lon_to": lon[1],
        "lat_from": lat[0],
        "lat_to": lat[1],
    }


def edit_setting(
    conversion: Conversion, picture: Picture, name: str, value: Any, index: int = 0
) -> Options:
    """The options after one setting has changed. Those that would hide the change are dropped."""
    options, values = (
        conversion.settled_options,
        resolve_settings(conversion, picture, index) | {name: value},
    )
    if name in ("mount", "pitch", "roll") and _calibration(conversion).up is not None:
        # The user takes over from the levelling, and starts from the angles that it gave.
        unlevelled = replace(_calibration(conversion), up=None)
        options = options.with_settings(
            given=unlevelled, **{angle: values[angle] for angle in _ANGLES}
        )
    if name in CIRCLE:
        center = values["center_y"], values["center_x"]
        return with_circle(conversion, index, center, values["radius"])
    if name.startswith(("lon_", "lat_")):
        return _with_range(options, name[:3], values, moved_low=name.endswith("from"))
    if name == "mount":
        north = None if "forward" in (value, conversion.mount) else options.camera.north
        return options.with_settings(
            mount=value, north=north, **dict.fromkeys((*_ANGLES, "lon", "lat"))
        )
    if name == "north" and (options.camera.yaw, options.camera.roll) != (None, None):
        angles = _upright_angles(conversion, picture)
        yaw, _, roll = mounts.turn_to_north(conversion.mount, angles, value)
        return options.with_settings(
            north=value, yaw=yaw, roll=roll + _read_tagged_roll(conversion, picture)
        )
    if name == "locked":
        return _start_from(options, replace(_apply_lens_settings(conversion), scale_known=value))
    if name == "lens":
        return options.with_settings(lens=value, projection=None, fov=None)
    if name == "projection" and value != CALIBRATED:
        fov = min(values["fov"], _widest(Lens(value)))
        is_kept = fov == values["fov"] and options.camera.lens is None
        return options.with_settings(
            projection=value, lens=None, **({} if is_kept else {"fov": fov})
        )
    if name == "fov":
        return options.with_settings(
            fov=min(value, _widest(list_cameras(_camera(conversion))[0].lens))
        )
    return options if name == "projection" else options.with_settings(**{name: value})


def with_circle(
    conversion: Conversion, index: int, center: tuple[float, float], radius: float
) -> Options:
    """The options with another circle for one camera. If the scale is known, the edge moves."""
    options, now = conversion.settled_options, list_cameras(_camera(conversion))[index]
    calibration = _calibration(conversion)
    cameras = list(list_cameras(calibration.camera))
    index = {0: 1, 1: 0}.get(index, index) if options.camera.swap and len(cameras) > 1 else index
    camera = replace(cameras[index], center=center)
    if not _apply_lens_settings(conversion).scale_known:
        cameras[index], calibration = camera.in_circle(center, radius), calibration.change_by_hand()
    elif radius == now.radius:
        cameras[index], calibration = camera, calibration.change_by_hand()
    else:
        field = _field_within(camera, radius)
        if len(cameras) == 1:
            cameras[0], options = (
                camera.limited(max(field, camera.fov)),
                options.with_settings(fov=field),
            )
        else:
            cameras, options = (
                list(list_cameras(_apply_lens_settings(conversion).camera)),
                options.with_settings(fov=None),
            )
            cameras[index] = camera.limited(field)
    camera_or_rig = with_cameras(calibration.camera, cameras)
    return options.with_settings(
        given=replace(calibration, camera=camera_or_rig, circle="given", warnings=())
    )


def with_calibration(conversion: Conversion, calibration: Calibration) -> Options:
    """The options with what a search has found. What it leaves open stays as it is."""
    before = _calibration(conversion).camera
    if calibration.origin is None and isinstance(before, Camera):
        return _with_detected(conversion, calibration)
    if calibration.is_fitted:
        calibration = replace(calibration, scale_known=True)  # so that a slip cannot spoil it
    options = _start_from(conversion.settled_options, calibration)
    options = options.with_settings(swap=False, blend=None)
    is_aimed = has_orientation(calibration.camera)
    if not is_aimed and not has_orientation(before) and _calibration(conversion).up is None:
        return options
    if not is_aimed:
        front = list_cameras(_camera(conversion))[0]
        camera = calibration.camera.mirrored() if front.mirror else calibration.camera
        calibration = replace(
            calibration, camera=camera.oriented(front.yaw, front.pitch, front.roll)
        )
    unaimed = dict.fromkeys(("mount", "north", "mirror", *_ANGLES))
    options = options.with_settings(given=_inherit_pose(conversion, calibration), **unaimed)
    is_same_mount = mounts.classify_mount(calibration.camera) == conversion.mount
    return options if is_same_mount else options.with_settings(lon=None, lat=None)


def ask_for_detection(conversion: Conversion | None, dual: bool) -> Options:
    """Options that search the pixels anew. Two lenses start from the law that one has now."""
    options = Options().with_settings(detect=True, dual=dual)
    if not (
        dual
        and conversion
        and (front := list_cameras(_camera(conversion))[0]).projection in PROJECTIONS
    ):
        return options
    fov = front.fov if front.fov > 180 else None
    return options.with_settings(fov=fov, projection=front.projection)


def with_up(conversion: Conversion, up: Zenith, found_in: Conversion) -> Options:
    """The options that stand the picture upright. `up` is in the directions of `found_in`."""
    is_swapped = found_in.options.camera.swap
    fixed = fix_to_lens(_calibration(found_in), _camera(found_in), is_swapped, up)
    return conversion.settled_options.with_settings(
        given=replace(_calibration(conversion), up=fixed.up)
    )


def with_camera_of(conversion: Conversion, other: Conversion) -> Options:
    """The options with the whole camera of another photograph, but not with its time or site."""
    request = conversion.options.camera
    camera = replace(other.settled_options.camera, time=request.time, site=request.site)
    # A levelled camera was held by hand, so its tilt is not the next photograph's.
    camera = replace(camera, given=replace(_calibration(other), up=None))
    options = replace(conversion.options, camera=camera)
    return options.with_settings(
        lon=None, lat=None, vignetting=other.options.corrections.vignetting
    )


def _with_detected(conversion: Conversion, detected: Calibration) -> Options:
    options, calibration = conversion.settled_options, _calibration(conversion)
    camera, circle = calibration.camera, detected.camera
    assert isinstance(camera, Camera)
    assert isinstance(circle, Camera)
    if _apply_lens_settings(conversion).scale_known:
        camera = camera.limited(360).limit_to_circle(circle.center, circle.radius)
        options = options.with_settings(fov=None)
    else:
        camera = camera.in_circle(circle.center, circle.radius)
        calibration = calibration.change_by_hand()
    kept = {
        name: getattr(calibration, name) for name in ("origin", "scale_known", "vignetting", "up")
    }
    return options.with_settings(given=replace(detected, camera=camera, **kept))


def _inherit_pose(conversion: Conversion, calibration: Calibration) -> Calibration:
    """A camera that points as the last one did knows as much about up and north as that one."""
    origin, last = calibration.origin, conversion.origin
    if origin is None or origin.assumed is None or last is None or last.assumed is None:
        return calibration
    fronts = list_cameras(_camera(conversion))[0], list_cameras(calibration.camera)[0]
    open_parts = {"lens", *last.assumed, *fronts[0].parts_turned_in(fronts[1])}
    kept = [part for part in origin.assumed if part not in open_parts]
    return replace(calibration, origin=origin.with_stated(*kept))


def _start_from(options: Options, calibration: Calibration) -> Options:
    is_dual = isinstance(calibration.camera, Rig)
    return options.with_settings(given=calibration, dual=is_dual, **dict.fromkeys(_LAW))


def _camera(conversion: Conversion) -> Camera | Rig:
    assert isinstance(conversion.source, Camera | Rig)
    return conversion.source


def _calibration(conversion: Conversion) -> Calibration:
    assert conversion.calibration is not None
    return conversion.calibration


def _apply_lens_settings(conversion: Conversion) -> Calibration:
    return apply_lens(conversion.settled_options.camera, _calibration(conversion))


def _read_tagged_roll(conversion: Conversion, picture: Picture) -> float:
    return read_tagged_turn(conversion.options.camera, _calibration(conversion), picture)[0]


def _upright_angles(conversion: Conversion, picture: Picture) -> tuple[float, float, float]:
    front = list_cameras(_camera(conversion))[0]
    return front.yaw, front.pitch, front.roll - _read_tagged_roll(conversion, picture)


def _widest(lens: Lens) -> float:
    return _WIDEST.get(lens.law, 2 * math.degrees(lens.limit))


def _field_within(camera: Camera, radius: float) -> float:
    x, y = camera.to_plane(np.asarray(camera.center[0] + radius), np.asarray(camera.center[1]))
    is_inside = camera.lens.share_of_ring(x, y, camera.lens.limit) < 1
    return 2 * math.degrees(camera.lens.polar(x, y)[0] if is_inside else camera.lens.limit)


def _with_range(options: Options, axis: str, values: dict[str, Any], moved_low: bool) -> Options:
    """One end pushes the other along, so that any range can be typed in either order."""
    low, high = values[f"{axis}_from"], values[f"{axis}_to"]
    widest = 360 if axis == "lon" else 180
    if not 0 < high - low <= widest:
        low, high = (low, low + widest) if moved_low else (high - widest, high)
    return options.with_settings(
        **{axis: (low, high) if axis == "lon" else (max(low, -90), min(high, 90))}
    )
