"""The record in every panorama that we write: its camera, grid and axes, and our version."""

import json
from dataclasses import asdict, replace
from typing import Any

from napari_fisheye._version import __version__
from napari_fisheye.geometry import Equirect, checks, stored
from napari_fisheye.io.picture import Axis, Capture, Picture

SOFTWARE = f"napari-fisheye {__version__}"


def document(picture: Picture) -> dict[str, Any]:
    return {
        **stored.to_document(picture.camera, picture.grid),
        "software": SOFTWARE,
        "rgb": picture.stack.rgb,
        "axes": [asdict(axis) for axis in picture.axes],
        "capture": {
            key: value for key, value in vars(picture.capture).items() if value is not None
        },
    }


def dumps(picture: Picture) -> str:
    """One line of ASCII without the characters that XML or a FITS string would act on."""
    text = json.dumps(document(picture), separators=(",", ":"))
    return text.translate({ord(mark): f"\\u{ord(mark):04x}" for mark in "&'<>/\x7f"})


def loads(text: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise ValueError("its napari-fisheye record is damaged")
    return record


def applied(picture: Picture, record: dict[str, Any] | None) -> Picture:
    """The picture as the panorama that a record describes."""
    if record is None:
        return picture
    try:
        camera, grid = stored.from_document(record)
        axes = tuple(
            Axis(str(axis["name"]), checks.number("scale", axis["scale"]), str(axis["unit"]))
            for axis in record.get("axes", ())
        )
        facts = dict(record.get("capture", {}))
        time = Capture.parsed_time(facts.pop("time", None))
        capture = Capture(time, **{key: checks.number(key, value) for key, value in facts.items()})
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise ValueError(f"its napari-fisheye record cannot be used: {error}") from None
    return replace(
        picture,
        camera=camera,
        grid=grid and fitted(grid, picture.frame_shape),
        axes=axes if len(axes) == len(picture.stack.leading) else (),
        capture=picture.capture.over(capture),
        orientation=1,
    )


def fitted(grid: Equirect, shape: tuple[int, int]) -> Equirect:
    """The grid of a panorama that an editor may have resized since it was tagged."""
    height, width = shape
    if abs(grid.height * width / grid.width - height) > 1 + height / grid.height:
        raise ValueError(
            f"its tags describe a panorama of {grid.width} x {grid.height} pixels, but it has been "
            f"cropped or stretched to {width} x {height}, so its directions are unknown"
        )
    return grid.resized(shape)
