"""Fisheye images to equirectangular panoramas, with every pixel's direction and value kept.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

import lazy_loader

from napari_fisheye._utils import inputs as _inputs

# The names are listed in __init__.pyi. Each is imported when it is first used, so that the command
# starts without loading what it does not need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# The warp lies below the readers, and still takes a path for an image.
_inputs.read_files = lambda paths: __getattr__("read")(paths)
