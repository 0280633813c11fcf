"""`read` and `write`, as the package offers them to users."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from napari_fisheye._utils import arrays
from napari_fisheye.geometry import Camera, Rig, View
from napari_fisheye.geometry.view import check_view
from napari_fisheye.io import chunked, files, listing
from napari_fisheye.io.errors import FileError
from napari_fisheye.io.files import PathLike
from napari_fisheye.io.metadata import header_filter
from napari_fisheye.io.options import ReadOptions
from napari_fisheye.io.picture import Picture, TimeColumns


def read(path_or_paths: PathLike | Iterable[PathLike], *, keep_mosaic: bool = False) -> Picture:
    """Open an image, a video or a saved result, with what its file says about it.

    Parameters
    ----------
    path_or_paths : path, or list of paths
        A file, a folder, a pattern such as ``"night/*.fits"``, or a list of these. Several files
        become one stack, in natural order: frame2 comes before frame10. Our own results in a
        folder are left out, unless it holds nothing else.
    keep_mosaic : bool
        Leave the Bayer mosaic of a FITS or camera RAW file as one grey frame. By default it
        becomes a colour image.

    Returns
    -------
    Picture
        It has these attributes. Those that the file does not give are None.

        - ``data``: the pixels. One frame is a numpy array, and a stack is a lazy dask array.
        - ``times``: a list with the time of each frame, as a datetime in UTC. A keogram has one
          for each column.
        - ``site``: the latitude and east longitude in degrees, and perhaps the height in metres.
        - ``camera``: the camera that took the picture.
        - ``origin``: what is measured, stated and assumed of that camera.
        - ``view``: the view that gives the direction of each pixel of ``data``. For a panorama,
          that is its `Equirect`.
        - ``corrections``: the corrections that were applied to a saved result, in their order.
        - ``notes``: sentences on anything in the file that was not applied. It may be empty.

    Raises
    ------
    ValueError
        If a file is missing, damaged or of an unknown format, or if the files differ in size.
        The message names the file and the cause.
    TypeError
        If the argument is not a path or a list of paths.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Equirect, read, write
    >>> write("sky.tif", np.zeros((90, 360), np.float32), Equirect(360, lat=(0, 90)))
    >>> picture = read("sky.tif")
    >>> picture.data.shape, picture.view.lat
    ((90, 360), (0.0, 90.0))
    """
    is_list = isinstance(path_or_paths, Iterable) and not isinstance(path_or_paths, str)
    names: list[Any] = list(path_or_paths) if is_list else [path_or_paths]  # type: ignore[arg-type]
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise TypeError(f"path_or_paths must be a path or a list of paths, got {path_or_paths!r}")
    if not names:
        raise ValueError("path_or_paths must name at least one file, got an empty list")
    options, paths, notes = ReadOptions(keep_mosaic=keep_mosaic), [], []
    for name in names:
        found = listing.survey(name)
        if not found.paths:
            raise FileError("; ".join([f"{name}: {listing.NOTHING_THERE}", *found.notes]))
        paths += found.paths
        notes += [f"in {name}, {note}" for note in found.notes]
    picture = files.read(paths, options).with_notes(*notes)
    keogram = TimeColumns(**{part.name: getattr(picture, part.name) for part in fields(Picture)})
    return keogram if keogram.times else picture


def write(
    path: PathLike,
    data: ArrayLike,
    view: View,
    like: Picture | None = None,
    *,
    camera: Camera | Rig | None = None,
) -> None:
    """Save an image or a stack so that it opens again with the direction of each pixel.

    The file is written whole or not at all, and it replaces a file of the same name.

    Parameters
    ----------
    path : path
        Its suffix chooses the format, such as ``.tif``, ``.fits``, ``.jpg`` or ``.mp4``.
    data : array, path, or a result of `read`
        The pixels. A dask or zarr array is computed and written one frame at a time.
    view : Equirect, Camera or Rig
        The view that `data` is in. A panorama also gets the tags that other programs read.
    like : Picture, optional
        A result of `read`. It lends its site, its FITS header and its camera. If `data` has as
        many frames as it has, it also lends their times, and a video's sound.
    camera : Camera or Rig, optional
        The camera that `data` was converted from, such as that of a fit. It is recorded with its
        `origin`, in place of the camera of `like`.

    Returns
    -------
    None

    Raises
    ------
    ValueError
        If the frames do not have the view's shape, if the format cannot hold the data, if `path`
        is a file of `like`, or if the file cannot be written.
    TypeError
        If `view` is not a view, `camera` is not a camera, or `like` does not come from `read`.

    Warns
    -----
    UserWarning
        If values had to be clipped, as the overshoot of cubic interpolation is for ``.hdr``.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, Equirect, read, to_equirect, write
    >>> camera, grid = Camera.from_circle((64, 64)), Equirect(128)
    >>> write("panorama.png", to_equirect(np.ones((64, 64), np.uint8), camera, grid), grid)
    >>> read("panorama.png").view == grid
    True
    """
    view, data = check_view("view", view), arrays.as_array(data)
    if like is not None and not isinstance(like, Picture):
        raise TypeError(f"like must be a picture from read, or None; got {like!r}")
    if not isinstance(camera, Camera | Rig | None):
        raise TypeError(f"camera must be a Camera, a Rig or None; got {camera!r}")
    if arrays.has_few_channels(data.shape, view.shape):
        stack = chunked.make_plain_stack(data)
    else:
        rgb = arrays.is_rgb(data.shape, None, view.shape)
        stack = chunked.make_stack(data, (-3, -2, -1) if rgb else (-2, -1))
    if stack.frame[:2] != view.shape:
        raise ValueError(
            f"data must have frames of the view's shape {view.shape}, got shape {data.shape}"
        )
    picture = Picture(stack) if like is None else like.with_stack(stack)
    if like is not None and len(like.stack) != len(stack):
        # Nothing tells which of the picture's frames these are.
        capture, cards = (
            replace(picture.capture, time=None),
            header_filter.without_time(picture.cards),
        )
        picture = replace(picture, capture=capture, cards=cards)
    picture = replace(picture, camera=camera or picture.camera)
    if picture.camera is None and isinstance(view, Camera | Rig):
        picture = replace(picture, camera=view)
    for note in files.write(path, picture.with_view(stack, view)):
        warnings.warn(f"{path}: {note}", stacklevel=2)
