"""Fisheye images to equirectangular panoramas, with every pixel's direction and value kept.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_fisheye._version import __version__

if TYPE_CHECKING:
    from napari_fisheye.analysis.carry import carry_labels, carry_points, carry_shapes
    from napari_fisheye.analysis.measure import measure_labels, measure_rings
    from napari_fisheye.calibration.circle import detect_circle
    from napari_fisheye.calibration.fit import fit_camera, fit_camera_to_maps
    from napari_fisheye.calibration.load import load_camera, load_rig
    from napari_fisheye.calibration.rig_fit import fit_rig
    from napari_fisheye.geometry import Camera, Equirect, Lens, Rig
    from napari_fisheye.warp import Warp, to_equirect

__all__ = [
    "Camera",
    "Equirect",
    "Lens",
    "Rig",
    "Warp",
    "__version__",
    "carry_labels",
    "carry_points",
    "carry_shapes",
    "detect_circle",
    "fit_camera",
    "fit_camera_to_maps",
    "fit_rig",
    "load_camera",
    "load_rig",
    "measure_labels",
    "measure_rings",
    "to_equirect",
]

# Imported on first use, so that the command starts without loading what it does not need.
_HOMES = {
    "Camera": "geometry",
    "Equirect": "geometry",
    "Lens": "geometry",
    "Rig": "geometry",
    "Warp": "warp",
    "to_equirect": "warp",
    "carry_labels": "analysis.carry",
    "carry_points": "analysis.carry",
    "carry_shapes": "analysis.carry",
    "measure_labels": "analysis.measure",
    "measure_rings": "analysis.measure",
    "detect_circle": "calibration.circle",
    "fit_camera": "calibration.fit",
    "fit_camera_to_maps": "calibration.fit",
    "load_rig": "calibration.load",
    "fit_rig": "calibration.rig_fit",
    "load_camera": "calibration.load",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
