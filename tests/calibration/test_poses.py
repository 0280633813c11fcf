"""The poses that calibration files hold are used, or a doubt says that they are not."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_fisheye import load_camera
from tests.calibration.test_layouts import NERF, WOODSCAPE, saved

OPENCV = {"K": [200, 0, 256, 0, 200, 240, 0, 0, 1], "D": [0, 0, 0, 0], "model": "fisheye"}
METASHAPE = """<document><chunk><sensors><sensor><calibration type="fisheye">
<resolution width="512" height="480"/><f>200</f></calibration></sensor></sensors>
<cameras><camera><transform>1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1</transform></camera></cameras>
</chunk></document>"""


@pytest.mark.parametrize("quaternion", [(0.5, -0.5, 0.5, -0.5), (0.83, -0.2, 0.1, -0.51)])
def test_a_woodscape_camera_sees_the_vehicle_s_directions_where_its_makers_do(tmp_path, quaternion):
    content = {"intrinsic": WOODSCAPE, "extrinsic": {"quaternion": quaternion}}
    camera = load_camera(saved(tmp_path, content))
    # On the ground, 4 m ahead of the camera, 3 m to its left and 1 m below it.
    x, y, z = Rotation.from_quat(quaternion).inv().apply([4, 3, -1])
    scale = np.polyval([-3, 18, -12, 140, 0], np.arctan2(np.hypot(x, y), z)) / np.hypot(x, y)
    pixel = camera.to_pixel(*np.degrees([-np.arctan2(3, 4), -np.arctan2(1, 5)]))
    assert pixel == pytest.approx((236.5 + 1.02 * scale * y, 259.5 + scale * x))
    assert (camera.origin.assumed, camera.origin.doubts) == (("north",), ())


def test_a_woodscape_pose_that_is_no_rotation_is_refused(tmp_path):
    content = {"intrinsic": WOODSCAPE, "extrinsic": {"quaternion": [0, 0, 0, 0]}}
    with pytest.raises(ValueError, match="quaternion is not a rotation"):
        load_camera(saved(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    [
        NERF | {"is_fisheye": True, "frames": [{"transform_matrix": np.eye(4).tolist()}]},
        OPENCV | {"extrinsics": {"rpy": [0, 20, 0]}},
        {"intrinsic": WOODSCAPE, "extrinsic": {"euler": [0, 20, 0]}},
        METASHAPE,
    ],
    ids=["nerfstudio", "OpenCV", "WoodScape", "Metashape"],
)
def test_a_pose_that_is_not_used_is_named(tmp_path, content):
    origin = load_camera(saved(tmp_path, content)).origin
    assert ("up" in origin.assumed, "its pose is not used" in origin.doubts[0]) == (True, True)
