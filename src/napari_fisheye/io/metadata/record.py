"""The record in every file that we write: its views, axes, times, corrections and recipe."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeVar

from napari_fisheye._version import __version__
from napari_fisheye.geometry import View, checks, deserialization
from napari_fisheye.geometry.document import require_version, to_document
from napari_fisheye.io.metadata.capture import Capture, to_utc
from napari_fisheye.io.metadata.corrected import AppliedCorrections
from napari_fisheye.io.metadata.recipe import Recipe
from napari_fisheye.io.picture import Axis, Picture

SOFTWARE = f"napari-fisheye {__version__}"

# A reader of version 1 refuses any other key in "capture".
_CAPTURE = ("time", "latitude", "longitude", "altitude")
_SAME_TIME = timedelta(milliseconds=1)

AnyView = TypeVar("AnyView", bound=View)


def build_document(picture: Picture) -> dict[str, Any]:
    record = {
        **to_document(picture.camera, picture.target, picture.origin),
        "software": SOFTWARE,
        "rgb": picture.stack.rgb,
        "axes": [_plain_axis(axis) for axis in picture.axes],
        "capture": {
            key: value for key in _CAPTURE if (value := getattr(picture.capture, key)) is not None
        },
    }
    if picture.corrections:
        # These change no direction, so a reader of version 1 may pass over them.
        record["corrections"] = [applied.plain() for applied in picture.corrections]
        record["linear"] = picture.is_linear
    if picture.recipe and picture.recipe.flags is not None:
        record["recipe"] = picture.recipe.plain()
    if any(axis.start for axis in picture.axes):
        require_version(record, 2)
    if picture.times and not _follow_from_the_axes(picture.times, picture):
        record["times"] = [time.isoformat() for time in picture.times]
        require_version(record, 2)
    return record


def _plain_axis(axis: Axis) -> dict[str, Any]:
    return {key: value for key, value in asdict(axis).items() if key != "start" or value}


def _follow_from_the_axes(times: list[datetime], picture: Picture) -> bool:
    regular = picture.regular_times()
    return regular is not None and all(
        abs(own - other) <= _SAME_TIME for own, other in zip(times, regular, strict=True)
    )


def dumps(picture: Picture) -> str:
    """One line of ASCII without the characters that XML or a FITS string would act on."""
    text = json.dumps(build_document(picture), separators=(",", ":"))
    return text.translate({ord(mark): f"\\u{ord(mark):04x}" for mark in "&'<>/\x7f"})


def loads(text: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise ValueError("its napari-fisheye record is damaged")
    return record


def apply_record(
    picture: Picture,
    record: dict[str, Any] | None,
    edited: Callable[[View | None], View | None] | None = None,
) -> Picture:
    """The picture as the result that a record describes.

    Other programs update a format's own tags, but not our record. So `edited` is given the recorded
    view, and returns the view of those tags if they have changed since, or else None.
    """
    if record is None:
        return picture
    try:
        camera, target, origin = deserialization.from_document(record)
        axes = tuple(
            Axis(
                str(axis["name"]),
                checks.number("scale", axis["scale"]),
                str(axis["unit"]),
                checks.number("start", axis.get("start", 0)),
            )
            for axis in record.get("axes", ())
        )
        place = dict(record.get("capture", {}))
        time = Capture.normalize_time(place.pop("time", None))
        place = {key: checks.number(key, value) for key, value in place.items()}
        capture = Capture(time, **place)
        times = [to_utc(datetime.fromisoformat(text)) for text in record.get("times", ())]
        corrections = tuple(map(AppliedCorrections.from_plain, record.get("corrections", ())))
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        raise ValueError(f"its napari-fisheye record cannot be used: {error}") from None
    target = (edited and edited(target)) or target
    if target is None and camera is not None:
        camera = target = fit_view_to_frame(camera, picture.frame_shape)
    return replace(
        picture,
        camera=camera,
        camera_origin=None if camera else origin,
        target=target and fit_view_to_frame(target, picture.frame_shape),
        corrections=corrections,
        recipe=Recipe.from_plain(record.get("recipe")),
        is_linear=picture.is_linear or record.get("linear") is True,
        list_times=partial(list, times) if times else None,
        axes=axes if len(axes) == len(picture.stack.leading) else (),
        capture=picture.capture.over(capture),
        orientation=1,
        rows_bottom_up=False,
        pixel_aspect=1.0,
    )


def fit_view_to_frame(view: AnyView, shape: tuple[int, int]) -> AnyView:
    """The view of an image that an editor may have resized since it was tagged."""
    (height, width), (tagged_height, tagged_width) = shape, view.shape
    if abs(tagged_height * width / tagged_width - height) > 1 + height / tagged_height:
        raise ValueError(
            f"its tags describe an image of {tagged_width} x {tagged_height} pixels, but it has "
            f"been cropped or stretched to {width} x {height}, so its directions are unknown"
        )
    return view if view.shape == shape else view.resized(shape)
