"""Resampling from one view to another."""

from napari_fisheye.warp.engines import ENGINES, INTERPOLATIONS
from napari_fisheye.warp.warp import Warp, shared_warp, to_equirect

__all__ = ["ENGINES", "INTERPOLATIONS", "Warp", "shared_warp", "to_equirect"]
