"""What a result takes for granted, and the line that tells how to give that."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from napari_fisheye.geometry.geogrid import GeoGrid
from napari_fisheye.geometry.origin import PARTS, Origin
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.report import Remark, as_doubts

if TYPE_CHECKING:
    from napari_fisheye.analysis.measure.subject import Subject

_SEVERAL_DEGREES = "so directions may be several degrees off"
_HOW_TO_GIVE_A_LENS = "use --calibrate, --lens, --camera or --fov"
_UNKNOWN_POSE = "its camera file does not say whether up and north were measured; fit it again"
_OF_A_MEASUREMENT = {
    "lens": f"the lens, which may be degrees off ({_HOW_TO_GIVE_A_LENS})",
    "up": "which way is up (use --mount, or fit the camera with --time and --site)",
    "north": "north (use --north, and --mirror if the picture is flipped)",
}


def describe_for_measurement(subject: "Subject", parts: tuple[str, ...]) -> tuple[Remark, ...]:
    """One line, or none. `parts` are those of the camera on which the result rests."""
    if _has_unknown_pose(subject.origin) and "up" in parts:
        return as_doubts([_UNKNOWN_POSE])
    names = "; ".join(_OF_A_MEASUREMENT[part] for part in subject.select_assumed(parts))
    return as_doubts([f"the result rests on what is only assumed: {names}"] if names else [])


def describe_for_view(conversion: Conversion) -> str:
    """One line, which is empty if the result relies on nothing that is assumed."""
    origin = conversion.origin
    # A forward panorama is relative to its camera. Azimuths and maps claim up and north too.
    is_absolute = conversion.mount != "forward" or isinstance(conversion.target, GeoGrid)
    if origin is None or origin.assumed is None:
        return _UNKNOWN_POSE if is_absolute and _has_unknown_pose(origin) else ""
    clauses = [_describe_assumed_lens(conversion)] if "lens" in origin.assumed else []
    if is_absolute and "up" in origin.assumed:
        parts = "up and north are" if "north" in origin.assumed else "up is"
        clauses.append(
            f"{parts} only assumed, so the tilt is unknown; a fit with --time and --site finds it"
        )
    elif is_absolute and "north" in origin.assumed:
        clauses.append("north is only assumed; use --north")
    return "; ".join(clauses)


def merge_origins(origins: Collection[Origin | None], detail: str) -> Origin:
    """What is true of the worst of several cameras."""
    known = [origin or Origin("file", "") for origin in origins]
    bounds = [origin.uncertainty for origin in known]
    assumed = {part for origin in known for part in origin.assumed or ()}
    is_recorded = assumed == set(PARTS) or all(origin.assumed is not None for origin in known)
    return Origin(
        "file",
        detail,
        assumed=tuple(assumed) if is_recorded else None,
        stated=tuple({part for origin in known for part in origin.stated} - assumed),
        uncertainty=None if None in bounds else max(filter(None, bounds), default=0),
        doubts=tuple(doubt for origin in known for doubt in origin.doubts),
    )


def _has_unknown_pose(origin: Origin | None) -> bool:
    return origin is not None and origin.assumed is None and origin.rms is not None


def _describe_assumed_lens(conversion: Conversion) -> str:
    request, calibration = conversion.options.camera, conversion.calibration
    if calibration is None or calibration.origin is not None:
        return f"the lens is only assumed, {_SEVERAL_DEGREES}"
    if request.fov is None and request.lens is None:
        return f"the field is only assumed to be 180°, {_SEVERAL_DEGREES}; {_HOW_TO_GIVE_A_LENS}"
    return "use --center-x, --center-y and --radius to give the circle"
