"""The calibration JSON of Valeo's WoodScape data set."""

from functools import partial

import numpy as np

from napari_fisheye.calibration.formats import common, rotations
from napari_fisheye.calibration.formats.common import Entry
from napari_fisheye.calibration.formats.text import normalize_key
from napari_fisheye.calibration.formats.tree import Section
from napari_fisheye.geometry import Camera, Lens

NAME = "WoodScape"

# From ahead, left and up (ISO 8855) to right, down and ahead.
_FROM_VEHICLE = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])


def read(tree: Section) -> list[Entry] | None:
    if not tree.has_section("intrinsic") or not tree.section("intrinsic").has("cx_offset"):
        return None
    has_pose = tree.has_section("extrinsic") and tree.section("extrinsic").has("quaternion")
    build = partial(_posed_camera if has_pose else _camera, tree)
    return [Entry(tree.word("name", default="camera"), build, has_pose=has_pose)]


def _posed_camera(tree: Section) -> Camera:
    """The quaternion leads from the camera to the vehicle, whose way ahead is longitude 0."""
    xyzw = tree.section("extrinsic").numbers("quaternion", counts=(4,))
    to_vehicle = rotations.from_quaternion(xyzw, "extrinsic.quaternion")
    return rotations.orient(_camera(tree), _FROM_VEHICLE @ to_vehicle)


def _camera(tree: Section) -> Camera:
    values = tree.section("intrinsic")
    model = values.word("model", default="radial_poly")
    if normalize_key(model) != "radialpoly":
        raise common.make_model_error(model, "radial_poly")
    # The factors of the angle's powers are in pixels, so the first is the focal length.
    order = min(int(values.number("poly_order", default=4)), 32)
    factors = [values.number(f"k{power}") for power in range(1, max(order, 1) + 1)]
    focal = factors[0]
    if focal <= 0:
        raise ValueError(f"intrinsic.k1 must be above 0, got {focal:g}")
    width, height, right, down, aspect = values.each(
        "width height cx_offset cy_offset aspect_ratio"
    )
    pinhole = common.from_corner((focal, focal * aspect, width / 2 + right, height / 2 + down))
    lens = Lens(polynomial=[factor / focal for factor in factors])
    return common.from_intrinsics((width, height), pinhole, lens)
