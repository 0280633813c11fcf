"""What each command prints on standard output."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_fisheye.calibration.fit import CameraFit
    from napari_fisheye.geometry import Camera
    from napari_fisheye.pipeline.camera.result import ResolvedCamera


def describe_counts(counts: Counter[str], words: tuple[str, ...]) -> list[str]:
    """One file that is done or has failed needs no line."""
    is_wanted = counts.total() > 1 or counts["skipped"]
    return [", ".join(f"{counts[word]} {word}" for word in (*words, "failed"))] if is_wanted else []


def describe_detection(found: "ResolvedCamera") -> list[str]:
    from napari_fisheye.geometry.rig import list_cameras

    is_sure = found.calibration.circle == "found"
    return [
        *map(_describe_circle, list_cameras(found.camera)),
        "confident" if is_sure else "not confident",
    ]


def describe_any_fit(result: Any, is_verbose: bool) -> list[str]:
    if isinstance(result, tuple):
        return [*map(str, result)]
    return [*_describe_fit(result), *(_describe_details(result) if is_verbose else ())]


def _describe_circle(camera: "Camera") -> str:
    row, col = camera.center
    return f"center-x {col:.2f}  center-y {row:.2f}  radius {camera.radius:.2f}"


def _describe_fit(result: "CameraFit") -> list[str]:
    """The headline and the camera. An angle that rests on no evidence gets no number."""
    from napari_fisheye.geometry import mounts
    from napari_fisheye.geometry.rig import list_cameras

    cameras, origin = list_cameras(result.camera), result.origin
    camera = cameras[0]
    mount, angles = mounts.classify_mount(camera), (camera.yaw, camera.pitch, camera.roll)

    def show(part: str, **numbers: float) -> str:
        is_assumed = part in (origin.assumed or ())
        return "  ".join(
            f"{name} {'unknown' if is_assumed else f'{number:.2f}'}"
            for name, number in numbers.items()
        )

    if mount != "forward":
        north, tilt = mounts.find_north(mount, angles), 90 - abs(camera.pitch)
        pointing = f"mount {mount}  {show('north', north=north)}  {show('up', tilt=tilt)}"
    elif "up" in (origin.assumed or ()):
        pointing = f"{show('north', north=0)}  {show('up', tilt=0)}"
    else:
        pointing = f"{show('north', yaw=angles[0])}  {show('up', pitch=angles[1], roll=angles[2])}"
    headline = str(origin)
    # The uncertainty is that of the rim, which hides how good the camera is among its evidence.
    if origin.uncertainty is not None and origin.rms is not None and origin.reach is not None:
        headline += f"; {origin.rms:.2g}° rms where fitted, out to {origin.reach:.0f}° off axis"
    return [
        headline,
        *(f"{_describe_circle(lens)}  fov {lens.fov:.1f}" for lens in cameras),
        f"{pointing}  {'mirrored' if camera.mirror else 'not mirrored'}",
    ]


def _describe_details(result: "CameraFit") -> list[str]:
    origin = result.origin
    pixels = math.hypot(*(result.pixels - result.predicted)[result.used].ravel())
    error = f" ({pixels / math.sqrt(result.used.sum()):.2g} px)" if len(result.pixels) else ""
    return [
        *(
            []
            if origin.rms is None or origin.reach is None
            else [f"Residuals of {origin.rms:.2g}° rms{error}, out to {origin.reach:.0f}° off axis"]
        ),
        *(note[:1].upper() + note[1:] for note in result.notes),
    ]
