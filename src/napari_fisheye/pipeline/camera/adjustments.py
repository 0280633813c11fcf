"""The settings that change a calibration: its lens, its joins and its pose. All are immediate."""

import math
from dataclasses import replace

from napari_fisheye.geometry import Camera, Rig, mounts
from napari_fisheye.geometry.origin import PARTS, Origin
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera.levelling import level_camera
from napari_fisheye.pipeline.camera.request import CameraRequest
from napari_fisheye.pipeline.camera.result import (
    Calibration,
    ResolvedCamera,
    has_orientation,
    with_cameras,
)

# The roll and mirror that stand a picture upright, for each EXIF orientation.
_UPRIGHT = {
    1: (0, False),
    2: (0, True),
    3: (180, False),
    4: (180, True),
    5: (-90, True),
    6: (90, False),
    7: (90, True),
    8: (-90, False),
}
_BOTTOM_UP = 4


def adjust_camera(
    request: CameraRequest, calibration: Calibration, picture: Picture
) -> ResolvedCamera:
    """The calibration with every setting applied, and with the origin that this leaves it."""
    shaped, mount = apply_lens(request, calibration), choose_mount(request, calibration.camera)
    joined = _apply_joins(request, shaped.camera)
    camera = _apply_pose(request, joined, mount, read_tagged_turn(request, calibration, picture))
    assert shaped.origin is not None
    origin = _state_pose(request, shaped.origin, joined, camera, mount)
    if calibration.up is not None:
        camera, origin = level_camera(calibration, camera, request.swap, origin)
    origin = origin.with_doubts(*calibration.warnings)
    if calibration.lies_on_side and "up" in (origin.assumed or ()):
        origin = origin.with_doubts(
            "by its sky, it lies on its side; use --level, or Level in the viewer"
        )
    warnings = *origin.doubts, *_refuse_wider_field(request, calibration)
    return ResolvedCamera(replace(camera, origin=origin), origin, calibration, mount, warnings)


def make_example(request: CameraRequest) -> Camera:
    """A small camera with this lens. An impossible one raises ValueError or TypeError."""
    return _apply_law(request, Camera.from_circle((2, 2), radius=request.radius), "given")


def choose_mount(request: CameraRequest, camera: Camera | Rig) -> str:
    """The mount that was asked for, or else the one that the camera came with."""
    is_aimed = request.pitch is not None or isinstance(camera, Rig) or has_orientation(camera)
    assumed = None if is_aimed else request.assumed_mount
    return request.mount or assumed or mounts.classify_mount(camera)


def apply_lens(request: CameraRequest, calibration: Calibration) -> Calibration:
    """The calibration with the field and the projection that were asked for, and an origin."""
    cameras = list(list_cameras(calibration.camera))
    has_law = request.projection is not None or request.lens is not None
    if has_law or (request.fov is not None and not calibration.scale_known):
        cameras = [_apply_law(request, camera, calibration.circle) for camera in cameras]
        calibration = replace(calibration.change_by_hand(), scale_known=False)
    elif request.fov is not None:
        cameras = [camera.limited(min(request.fov, camera.fov)) for camera in cameras]
    origin = _describe_lens(request, calibration, cameras[0].fov)
    return replace(calibration, camera=with_cameras(calibration.camera, cameras), origin=origin)


def read_tagged_turn(
    request: CameraRequest, calibration: Calibration, picture: Picture
) -> tuple[float, bool]:
    """The roll and the mirror that the picture's own tags add to the mount."""
    front = list_cameras(calibration.camera)[0]
    if has_orientation(front):
        return 0, front.mirror
    is_from_file = calibration.origin is not None and calibration.origin.kind == "file"
    if picture.rows_bottom_up and not (is_from_file or calibration.is_given):
        return _UPRIGHT[_BOTTOM_UP]
    # When a camera looks straight up or down, its tilt sensor gives an arbitrary answer.
    is_forward = choose_mount(request, calibration.camera) == "forward"
    return _UPRIGHT[picture.orientation if is_forward else 1]


def _refuse_wider_field(request: CameraRequest, calibration: Calibration) -> tuple[str, ...]:
    widest = max(camera.fov for camera in list_cameras(calibration.camera))
    only_limits = calibration.scale_known and request.projection is None and request.lens is None
    if not only_limits or request.fov is None or request.fov <= widest:
        return ()
    return (
        f"the camera's field is {widest:.4g}°, and a field of view of {request.fov:g}° "
        "cannot widen it, so --fov is not used",
    )


def _apply_law(request: CameraRequest, camera: Camera, circle: str) -> Camera:
    """The camera whose circle holds the field and the radial law that were asked for."""
    preset, center, radius = request.preset, camera.center, camera.radius
    columns_per_row = camera.focal[1] / camera.focal[0]
    if preset and preset.full_frame and circle == "guessed":
        height, width = camera.shape
        center = (height - 1) / 2, (width - 1) / 2
        radius = math.hypot(height, width / columns_per_row) / 2
    default_fov = preset.fov if preset else camera.fov
    made = Camera.from_circle(
        camera.shape,
        center=center,
        radius=(radius, radius * columns_per_row),
        fov=default_fov if request.fov is None else request.fov,
        projection=preset.lens if preset else request.projection or camera.lens,
    )
    grown = made.focal[0] / camera.focal[0] if made.lens == camera.lens else 0
    skew = camera.skew[0] * grown, camera.skew[1] * grown
    return replace(camera, center=center, focal=made.focal, lens=made.lens, fov=made.fov, skew=skew)


def _describe_lens(request: CameraRequest, calibration: Calibration, fov: float) -> Origin:
    """A field that the user gives states the lens, unless the circle that holds it is a guess."""
    origin, preset, field = calibration.origin, request.preset, f"{fov:.4g}°"
    is_guessed = calibration.circle == "guessed" and not (preset and preset.full_frame)
    is_field_given = not calibration.scale_known and bool(preset or request.fov is not None)
    if preset:
        detail = preset.title + ", no rim found" * is_guessed
        origin = replace(
            origin or Origin("preset", "", assumed=PARTS), kind="preset", detail=detail
        )
    elif origin is None:
        kind, detail = {
            ("found", False): ("detected", f"the rim, taken for {field}"),
            ("found", True): ("detected", f"the rim, with {field} given"),
            ("guessed", False): ("assumed", f"{field}, no rim found"),
            ("guessed", True): ("assumed", f"the circle of the given {field}, no rim found"),
            ("given", False): ("assumed", f"{field}, in the given circle"),
            ("given", True): ("given", f"the circle and {field}"),
        }[calibration.circle, is_field_given]
        origin = Origin(kind, detail, assumed=PARTS)
    if preset and preset.doubt and request.fov is None:
        origin = origin.with_doubts(preset.doubt)
    return origin.with_stated("lens") if is_field_given and not is_guessed else origin


def _apply_joins(request: CameraRequest, camera: Camera | Rig) -> Camera | Rig:
    if isinstance(camera, Camera):
        return camera
    rig = camera.swapped() if request.swap else camera
    rig = rig if request.match_gains else rig.with_unit_gains()
    return replace(rig, blend=rig.blend if request.blend is None else request.blend)


def _apply_pose(
    request: CameraRequest, camera: Camera | Rig, mount: str, tagged: tuple[float, bool]
) -> Camera | Rig:
    """Point it by itself, then by the mount and north, then by each angle that was given."""
    front = list_cameras(camera)[0]
    angles = front.yaw, front.pitch, front.roll
    # A camera that was fitted to the stars knows its tilt better than a mount does.
    if _is_remounted(request, camera, mount):
        angles = mounts.mount_orientation(mount)
    if request.north is not None:
        angles = mounts.turn_to_north(mount, angles, request.north)
    turn, mirror = tagged
    if (mirror if request.mirror is None else request.mirror) != front.mirror:
        camera = camera.mirrored()
    given = (request.yaw, angles[0]), (request.pitch, angles[1]), (request.roll, angles[2] + turn)
    return camera.oriented(*(default if angle is None else angle for angle, default in given))


def _is_remounted(request: CameraRequest, camera: Camera | Rig, mount: str) -> bool:
    is_asked = request.mount is not None or isinstance(camera, Camera)
    return is_asked and mount != mounts.classify_mount(list_cameras(camera)[0])


def _state_pose(
    request: CameraRequest, origin: Origin, before: Camera | Rig, after: Camera | Rig, mount: str
) -> Origin:
    """A setting states up or north, unless it only repeats what was measured."""
    is_vertical, has_roll = mount != "forward", request.roll is not None
    is_asked = {
        "up": request.mount or request.pitch is not None or (has_roll and not is_vertical),
        "north": request.yaw is not None
        or (is_vertical and (has_roll or request.north is not None)),
    }
    old, new = list_cameras(before)[0], list_cameras(after)[0]
    turned = old.parts_turned_in(new)
    if has_orientation(old) and old.mirror != new.mirror:
        origin = origin.without_figures()
    is_open = origin.assumed or (() if has_orientation(old) else PARTS)
    stated = [part for part, asked in is_asked.items() if asked and part in (*turned, *is_open)]
    if has_orientation(old) and _is_remounted(request, before, mount) and not is_asked["north"]:
        # The new mount has its own north, so the one that the camera came with is gone.
        kept = tuple(part for part in origin.stated if part != "north")
        assumed = None if origin.assumed is None else (*origin.assumed, "north")
        origin = replace(origin, assumed=assumed, stated=kept)
    elif "up" in turned and "up" not in stated and has_orientation(old):
        stated.append("up")  # a roll about an axis that leans moves the zenith too
    return origin.with_stated(*stated)
