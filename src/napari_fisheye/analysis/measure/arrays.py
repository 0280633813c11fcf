"""`measure_labels` and `measure_rings`, which take plain arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.measure.cells import is_worth_compiling, name_axes
from napari_fisheye.analysis.measure.frame import Measurer
from napari_fisheye.analysis.measure.provenance import describe_camera
from napari_fisheye.analysis.measure.request import LabelStack, Measures
from napari_fisheye.geometry import View
from napari_fisheye.geometry.view import check_view
from napari_fisheye.io import Stack
from napari_fisheye.io.inputs import as_picture


def measure_labels(
    labels: Any, view: View, image: Any = None, *, progress: Progress | None = None
) -> pd.DataFrame:
    """Measure the size and the direction of each label, and an image's values within it.

    Parameters
    ----------
    labels : (..., H, W) integer array
        The id of each pixel. 0 is the background. One frame serves for a whole stack of images.
    view : Camera, Equirect or Rig
        The view that the labels and the image are in.
    image : array, path, or a result of `read`, optional
        The values to measure. A dask or zarr array is read one frame at a time.
    progress : callable, optional
        It is called after each frame with the finished share, from 0 to 1.

    Returns
    -------
    DataFrame
        One row for each label of each frame. The columns are "frame" for a stack, "label",
        "solid_angle" in steradians, and the "longitude" and "latitude" of the mean direction in
        degrees. An image adds its "mean" and its "integral" over solid angle, both without NaN
        pixels. Colours get a column each, such as "mean_red". The table's ``attrs`` hold the
        "camera", its "origin", what is "assumed" of it, its "uncertainty" and its "doubts".

    Raises
    ------
    TypeError
        If the labels are not integers, the image does not hold numbers, or `view` is not a view.
    ValueError
        If the frames do not have the view's shape, or the two stacks differ in length.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Equirect, measure_labels
    >>> labels = np.zeros((180, 360), np.uint8)
    >>> labels[:90] = 1  # the upper half of the sphere
    >>> table = measure_labels(labels, Equirect(360))
    >>> table[["solid_angle", "latitude"]].round(3).values.tolist()
    [[6.283, 90.0]]
    """
    ids = _stack_of("labels", labels, check_view("view", view), rgb=False)
    values = None if image is None else _stack_of("image", image, view)
    try:
        leading = np.broadcast_shapes(ids.leading, values.leading if values else ())
    except ValueError:
        shapes = f"{np.shape(labels)} and {np.shape(image)}"
        raise ValueError(
            f"labels and image must have the same frames, got shapes {shapes}"
        ) from None
    measures = Measures(labels=LabelStack(ids if len(ids) == 1 else _broadcast(ids, leading)))
    return _tabulate(values and _broadcast(values, leading), leading, view, measures, progress)


def measure_rings(
    image: Any,
    view: View,
    rings: int | Sequence[float] = 9,
    sectors: int = 1,
    *,
    axis: tuple[float, float] | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Measure an image in rings and sectors. The mean of a mask is the share that it covers.

    Parameters
    ----------
    image : array, path, or a result of `read`
        The values to measure. A dask or zarr array is read one frame at a time.
    view : Camera, Equirect or Rig
        The view that the image is in.
    rings : int, or sequence of float
        The number of equal rings out to 90 degrees from the axis, or their edges in degrees.
    sectors : int
        The number of equal sectors. Around a vertical axis, they start at north and follow the
        azimuth. Around any other axis, they start at the top and go clockwise.
    axis : (lon, lat), optional
        The centre of the rings, in degrees. By default it is the zenith, or the nadir for a camera
        that looks down, or the optical axis of a camera that looks neither up nor down.
    progress : callable, optional
        It is called after each frame with the finished share, from 0 to 1.

    Returns
    -------
    DataFrame
        One row for each ring and sector of each frame. The columns are "frame" for a stack;
        "ring_from", "ring_to", "sector_from" and "sector_to" in degrees; the "solid_angle" that is
        in view, in steradians; "mean"; "integral"; and "cosine_integral", which is weighted by the
        cosine of the angle to the axis. The last three leave out NaN pixels, and colours get a
        column each, such as "mean_red". For luminance, the sum of the last is the illuminance.
        The table's ``attrs`` describe the camera, as for `measure_labels`.

    Raises
    ------
    TypeError
        If the image does not hold numbers, or `view` is not a view.
    ValueError
        If the frames do not have the view's shape, if the edges do not rise within 0 to 180
        degrees, or if rings times sectors is more than a million.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, measure_rings
    >>> sky = measure_rings(np.ones((400, 400)), Camera.from_circle((400, 400)), rings=1)
    >>> round(float(sky["cosine_integral"].sum()), 3)
    3.142
    """
    measures = Measures(rings, sectors, axis=axis)  # type: ignore[arg-type]
    values = _stack_of("image", image, check_view("view", view))
    return _tabulate(values, values.leading, view, measures, progress)


def _stack_of(name: str, array: Any, view: View, rgb: bool | None = None) -> Stack:
    stack = as_picture(array, name, rgb, view.shape).stack
    if stack.frame[:2] != view.shape or (stack.rgb and rgb is False):
        raise ValueError(
            f"{name} must have frames of the view's shape {view.shape}, got shape {stack.shape}"
        )
    return stack


def _broadcast(stack: Stack, leading: tuple[int, ...]) -> Stack:
    own = np.broadcast_to(np.arange(len(stack)).reshape(stack.leading), leading).ravel()
    return replace(stack, read=lambda index: stack.read(int(own[index])), leading=leading)


def _tabulate(
    stack: Stack | None,
    leading: tuple[int, ...],
    view: View,
    measures: Measures,
    progress: Progress | None,
) -> pd.DataFrame:
    measurer, places, tables = Measurer(view, measures), list(np.ndindex(leading)), []
    compiled = stack is not None and is_worth_compiling(math.prod(stack.shape))
    for index in range(len(places)):
        regions = measurer.regions_of(index)
        found = measurer.measure(stack.read(index), regions, compiled).columns if stack else {}
        # In these two tables, a cell's size and direction count its NaN pixels too.
        tables.append(regions.columns | found | regions.columns)
        if progress:
            progress(len(tables) / len(places))
    counts = [len(columns["solid_angle"]) for columns in tables]
    indices = np.repeat(np.array(places, np.int64), counts, axis=0).T
    table = pd.DataFrame(
        dict(zip(name_axes(leading), indices, strict=False))
        | {name: np.concatenate([columns[name] for columns in tables]) for name in tables[0]}
    )
    table.attrs = {**describe_camera(view, getattr(view, "origin", None))}
    return table
