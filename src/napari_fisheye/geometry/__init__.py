"""Views: things with a shape that map pixels to directions and back. numpy only."""

from napari_fisheye.geometry.camera import Camera
from napari_fisheye.geometry.equirect import Equirect
from napari_fisheye.geometry.laws import PROJECTIONS
from napari_fisheye.geometry.lens import Lens
from napari_fisheye.geometry.rig import Rig, SeamFit
from napari_fisheye.geometry.view import Chart, View

__all__ = ["PROJECTIONS", "Camera", "Chart", "Equirect", "Lens", "Rig", "SeamFit", "View"]
