"""Camera files that lie beside a picture, and whether they belong to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_fisheye.geometry import Camera
from napari_fisheye.io import Picture
from napari_fisheye.io.formats import get_stem
from napari_fisheye.pipeline.camera.files import SUFFIX, load_calibration
from napari_fisheye.pipeline.camera.result import Calibration

FOLDER_FILE = f"camera{SUFFIX}"
"""It serves every picture of its folder, also one that came there from another camera."""

# As shares of the rim's radius. A lens's centre lies a little off that of its rim, and a camera
# is often narrowed on purpose, to leave out a dark or blurred edge.
_CENTER_TOLERANCE = 0.06
_RADIUS_RANGE = 0.8, 1.1


def find_beside(image: Path) -> Path | None:
    """The image's own camera file, or else that of its folder."""
    folder = image.absolute().parent
    for stem in (get_stem(image), image.name, "camera"):
        for name in (stem + SUFFIX, stem + SUFFIX.upper(), stem.upper() + SUFFIX.upper()):
            if (path := folder / name).is_file():
                return path
    return None


def load_beside(images: Sequence[Path]) -> Calibration | None:
    """The camera that lies beside the files of one stack. They must agree on it."""
    folders = {image.parent: image for image in images}
    looked_up = [
        image
        for folder, one in folders.items()
        for image in (
            [x for x in images if x.parent == folder]
            if len(images) > 1 and has_several(folder)
            else [one]
        )
    ]
    paths = {find_beside(image): image for image in looked_up}
    found = {
        image: replace(load_calibration(path), beside=path.name) if path else None
        for path, image in paths.items()
    }
    kinds = {x and (x.camera, x.vignetting): image for image, x in found.items()}
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise ValueError(
            f"{first} and {second} do not have the same camera file beside them, and one stack "
            "has one camera; open them separately"
        )
    return next(iter(found.values()), None)


def has_several(folder: Path) -> bool:
    """Whether the pictures of a folder may differ in the camera file beside them."""
    try:
        names = [path.name for path in folder.iterdir()]
    except OSError:
        return True
    return any(name.lower().endswith(SUFFIX) and name != FOLDER_FILE for name in names)


def compare_with_picture(
    calibration: Calibration, picture: Picture, detected: Calibration | None
) -> Calibration:
    """The folder's camera, with a doubt where the picture's model or its own circle disagrees."""
    name, own_name, camera = (
        calibration.camera_name,
        picture.capture.camera_name,
        calibration.camera,
    )
    causes = []
    if name and own_name and name.casefold() != own_name.casefold():
        causes.append(f"was made for a {name}, but a {own_name} took this picture")
    if detected and detected.circle == "found" and isinstance(rim := detected.camera, Camera):
        camera = camera.for_frame(picture.frame_shape)
        assert isinstance(camera, Camera)
        is_centred = math.dist(camera.center, rim.center) < _CENTER_TOLERANCE * rim.radius
        if not (is_centred and _RADIUS_RANGE[0] < camera.radius / rim.radius < _RADIUS_RANGE[1]):
            causes.append(f"has its circle at {_spell(camera)}, but the picture at {_spell(rim)}")
    if not causes:
        note = f"its camera is that of {calibration.beside}, which lies beside it"
        return replace(calibration, notes=(note,))
    doubt = (
        f"{calibration.beside} lies beside it and is used, but it {', and '.join(causes)}; "
        "if it is another camera's, give this one's or move the picture"
    )
    return replace(calibration, warnings=(doubt,))


def _spell(camera: Camera) -> str:
    return f"x {camera.center[1]:.0f}, y {camera.center[0]:.0f} with radius {camera.radius:.0f}"
