"""Google's GPano tags, which tell panorama viewers where on the sphere a picture lies."""

import math
from collections.abc import Mapping

from napari_fisheye.geometry import Equirect, View
from napari_fisheye.geometry.sphere import orientation_of, rotation_matrix
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.io.metadata import record, units

GpanoTags = Mapping[str, object]
"""The values by their names, without the prefix."""

_POSE = ("PoseHeadingDegrees", "PosePitchDegrees", "PoseRollDegrees")
_FULL_SIZE = ("FullPanoWidthPixels", "FullPanoHeightPixels")
_CROP = (
    "CroppedAreaImageWidthPixels",
    "CroppedAreaImageHeightPixels",
    "CroppedAreaLeftPixels",
    "CroppedAreaTopPixels",
)


def build_tags(view: View | None) -> dict[str, object]:
    """The tags of a panorama. Any other view has none."""
    grid = view.grid if isinstance(view, Turned) else view
    if not isinstance(grid, Equirect):
        return {}
    lat_step, lon_step = grid.steps
    heading, west = find_centre_and_crop(grid)
    pose: tuple[float, ...] = (heading,)
    if isinstance(view, Turned):
        yaw, pitch, roll = orientation_of(view.rotation @ rotation_matrix(heading, 0, 0))
        pose = round(yaw, 6) % 360, pitch, roll
    full_width, full_height = round(360 / lon_step), round(180 / lat_step)
    left = min(round(west / lon_step), full_width - grid.width)
    top = min(round((90 - grid.lat[1]) / lat_step), full_height - grid.height)
    return {
        "ProjectionType": "equirectangular",
        "UsePanoramaViewer": True,
        "StitchingSoftware": record.SOFTWARE,
        **{name: f"{angle:.6f}" for name, angle in zip(_POSE, pose, strict=False)},
        **dict(zip(_FULL_SIZE, (full_width, full_height), strict=True)),
        **dict(zip(_CROP, (grid.width, grid.height, left, top), strict=True)),
    }


def find_centre_and_crop(grid: Equirect) -> tuple[float, float]:
    """The heading of a whole sphere that holds the grid unbroken, and the degrees left of it."""
    west, east = grid.lon
    heading = 0.0 if west >= -180 and east <= 180 else 180.0 if west >= 0 and east <= 360 else None
    if heading is None:
        heading = (west + east) / 2
    return heading % 360, west - (heading - 180)


def read_view(tags: GpanoTags, shape: tuple[int, int]) -> Equirect | Turned:
    """The view that the tags give to a frame of this shape."""
    width = _number(tags, _CROP[0], _number(tags, _FULL_SIZE[0], shape[1]))
    height = _number(tags, _CROP[1], width * shape[0] / shape[1])
    full_width = _number(tags, _FULL_SIZE[0], width)
    full_height = _number(tags, _FULL_SIZE[1], height)
    left = _number(tags, _CROP[2], (full_width - width) / 2)
    top = _number(tags, _CROP[3], (full_height - height) / 2)
    fits_across = 1 <= width <= full_width and abs(left) <= full_width
    if not (fits_across and 1 <= height <= full_height and -1 <= top <= full_height - height + 1):
        raise ValueError("its GPano tags give a crop that does not fit in the full panorama")
    heading, pitch, roll = (math.fmod(_number(tags, name), 360) for name in _POSE)
    is_level = pitch == roll == 0
    west = (heading if is_level else 0) - 180 + 360 * left / full_width
    north = 90 - 180 * top / full_height
    lon = west, west + 360 * width / full_width
    lat = max(north - 180 * height / full_height, -90), min(north, 90)
    try:
        grid = Equirect(round(width), round(height), lon, lat)
    except ValueError as error:
        raise ValueError(f"its GPano tags cannot be used: {error}") from None
    grid = record.fit_view_to_frame(grid, shape)
    return grid if is_level else Turned(grid, heading, pitch, roll)


def has_pose_of(tags: GpanoTags, view: View | None) -> bool:
    """Whether the tags still have the heading, pitch and roll that we write for this view."""
    ours = build_tags(view)
    turns = (_number(tags, name) - _number(ours, name) for name in _POSE)
    return bool(ours) and all(abs(math.remainder(turn, 360)) < 1e-4 for turn in turns)


def match_view(tags: GpanoTags, view: View | None) -> bool:
    """Whether the tags are those that we write for this view, at its size or at another one."""
    if not has_pose_of(tags, view):
        return False
    ours = build_tags(view)
    for place, name in enumerate(_CROP):
        full = _FULL_SIZE[place % 2]
        scale = _number(tags, full, _number(ours, full)) / _number(ours, full)
        # A program that resizes the picture rounds each number to whole pixels.
        if abs(_number(tags, name) - scale * _number(ours, name)) > (scale != 1):
            return False
    return True


def _number(tags: GpanoTags, name: str, default: float = 0.0) -> float:
    # Some programs write the decimal comma of their user's language.
    text = str(tags.get(name, "")).replace(",", ".")
    number = units.parse_number(text or default)
    if number is None or abs(number) >= 1e12:
        raise ValueError(f"its GPano tag {name} must be a number, got {text[:20]!r}")
    return number
