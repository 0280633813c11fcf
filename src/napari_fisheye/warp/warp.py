"""`Warp`, and the shortcuts to it."""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays, inputs
from napari_fisheye.geometry import Camera, Equirect, Rig, View, checks
from napari_fisheye.geometry.view import Bools, check_view
from napari_fisheye.warp import engines, values
from napari_fisheye.warp.plan import Plan, Progress
from napari_fisheye.warp.shading import has_shading, shade
from napari_fisheye.warp.values import Fill

MAP_BYTES = 192 * 2**20
"""What one `Warp` keeps of its map after one use. The rest of a larger one is rebuilt."""
# From its second use on, it may keep what `area` needs for floats, so long as that fits in memory.
_BYTES_FOR_A_SOURCE_PIXEL, _MOST_BYTES = 24, 2**30
SHARED_BYTES = 256 * 2**20
_SHARED_COUNT = 16


class Warp:
    """Resample images from one view to another. The map is built once, when it is first used.

    Parameters
    ----------
    source : Camera, Rig, Equirect or another view
        The view that the images are in.
    target : Camera, Rig, Equirect or another view
        The view that the results are to be in.
    interpolation : {"auto", "nearest", "linear", "cubic", "area"}
        "area" is the mean over the solid angle of each output pixel. "auto" is nearest for bools,
        area where the output is more than twice as coarse as the source, and otherwise linear.
    fill : number, or one for each channel, optional
        The value where the source saw nothing. By default it is NaN for floats and 0 for integers.
    engine : {"auto", "skimage", "numba"}
        skimage defines the result, and numba is faster. "auto" takes numba if it can run.

    Returns
    -------
    Warp
        Call it with each image, from any number of threads. Its `footprint` is a bool array that is
        True for each output pixel that the source saw.

    Raises
    ------
    ValueError
        If the interpolation or the engine is unknown.
    TypeError
        If `source` or `target` is not a view.

    Examples
    --------
    >>> warp = Warp(Camera.from_circle((64, 64)), Equirect(128))
    >>> warp(np.ones((64, 64), np.float32)).shape, float(warp.footprint.mean())
    ((64, 128), 0.5)
    """

    def __init__(
        self,
        source: View,
        target: View,
        interpolation: str = "auto",
        fill: Fill = None,
        engine: str = "auto",
    ) -> None:
        self._source, self._target = (
            check_view("source", source),
            check_view("target", target),
        )
        self._interpolation = checks.choice("interpolation", interpolation, engines.INTERPOLATIONS)
        self._fill = values.check_fill(fill)
        self._engine = checks.choice("engine", engine, engines.ENGINES)
        if engine == "numba":
            engines.require_numba()
        self._budget = MAP_BYTES
        self._plans: dict[tuple[str, engines.Engine, np.dtype | None], Plan] = {}
        self._lock = threading.Lock()

    @property
    def source(self) -> View:
        return self._source

    @property
    def target(self) -> View:
        return self._target

    @property
    def interpolation(self) -> str:
        return self._interpolation

    @cached_property
    def footprint(self) -> Bools:
        """True for each output pixel whose centre the source saw."""
        views, dtype = (self._source, self._target), np.dtype(np.float32)
        if engines.pick_interpolation(self._interpolation, *views, dtype) == "area":
            plain = Warp(*views, "linear", None, self._engine)  # it needs no weights
            seen = plain._run(dtype, lambda plan: plan.footprint(is_map_wanted=False))
        else:
            seen = self._run(dtype, lambda plan: plan.footprint(is_map_wanted=True))
        seen.flags.writeable = False
        return seen

    def __call__(self, frame: Any, rgb: bool | None = None) -> Any:
        """Resample an image or a stack.

        Parameters
        ----------
        frame : array, path, or a result of `read`
            Its height and width are those of the source.
        rgb : bool, optional
            Whether the last axis holds colours. By default, the shapes decide.

        Returns
        -------
        array
            It has the dtype of `frame`. numpy gives numpy; dask and zarr give a lazy dask array.

        Raises
        ------
        ValueError
            If the frames do not have the source's shape, or if the dtype cannot hold the fill.
        TypeError
            If the array does not hold bools, integers or floats.

        Examples
        --------
        >>> Warp(Camera.from_circle((64, 64)), Equirect(128))(np.ones((5, 64, 64), np.uint8)).shape
        (5, 64, 128)
        """
        return self.apply(frame, rgb)

    def apply(self, image: Any, rgb: bool | None, progress: Progress | None = None) -> Any:
        image = arrays.as_array(image)
        dtype = values.check_dtype(image.dtype)
        if not rgb and arrays.has_few_channels(image.shape, self._source.shape):
            return arrays.map_channels(lambda grey: self.apply(grey, False, progress), image)
        rgb = arrays.is_rgb(image.shape, rgb, self._source.shape)
        if arrays.frame_shape(image.shape, rgb) != self._source.shape:
            raise ValueError(
                f"image must have frames of the source's shape {self._source.shape}, "
                f"got shape {image.shape}"
            )
        channels = image.shape[-1] if rgb else 1
        fill = values.fill_pixel(self._fill, dtype.newbyteorder("="), channels)
        if arrays.is_lazy(image):
            from napari_fisheye.warp.lazy import map_frames

            return map_frames(self, repr(self), image, rgb, self._target.shape)

        frames = np.require(image, fill.dtype, ["C", "A"]).reshape(
            -1, *self._source.shape, channels
        )
        work = np.dtype(np.uint8) if dtype.kind == "b" else fill.dtype
        out = self._run(
            dtype,
            lambda plan: plan.apply(frames.view(work), fill.view(work), progress, self._gains),
        )
        if has_shading(self._source) and self._interpolation != "nearest" and dtype.kind != "b":
            shade(self._source, self._target, out, compiled=self._engine != "skimage")
            if np.nan_to_num(fill).any():
                out[:, ~self.footprint] = fill
        if dtype.kind == "b":
            np.minimum(out, 1, out=out)
        elif not dtype.isnative:
            out.byteswap(inplace=True)
        shape = (*arrays.leading_shape(image.shape, rgb), *self._target.shape)
        return out.view(dtype).reshape((*shape, channels) if rgb else shape)

    def apply_to_planes(self, planes: Sequence[np.ndarray], black: float) -> np.ndarray:
        """Resample a video's planes. A rig's gains multiply each value's distance from `black`."""
        dtype = planes[0].dtype
        frames = [np.ascontiguousarray(plane)[..., None] for plane in planes]
        fill = values.fill_pixel(self._fill, dtype, 1)
        out = self._run(dtype, lambda plan: plan.apply(frames, fill, None, self._gains, black))
        return out[..., 0]

    def __repr__(self) -> str:
        return "Warp({!r}, {!r}, interpolation={!r}, fill={!r}, engine={!r})".format(*self.settings)

    def __reduce__(self) -> tuple[Any, ...]:
        # Every task of a cluster brings a copy; this way a worker builds the map only once.
        return shared_warp, self.settings

    @property
    def settings(self) -> tuple[View, View, str, Fill, str]:
        """The arguments that it was made with."""
        return self._source, self._target, self._interpolation, self._fill, self._engine

    @property
    def _gains(self) -> Sequence[float]:
        return self._source.gains if isinstance(self._source, Rig) else ()

    @property
    def _nbytes(self) -> int:
        return sum(plan.nbytes for plan in list(self._plans.values()))

    def _run(self, dtype: np.dtype, work: Callable[[Plan], np.ndarray]) -> np.ndarray:
        if self._engine == "auto":
            with engines.fall_back_on_error():
                return work(self._plan(dtype))
        return work(self._plan(dtype))

    def _plan(self, dtype: np.dtype) -> Plan:
        method = engines.pick_interpolation(self._interpolation, self._source, self._target, dtype)
        engine = engines.pick_engine(self._engine, dtype)
        is_auto = self._interpolation == "auto"
        key = method, engine, engine.choose_precision(dtype, is_auto) if method == "area" else None
        with self._lock:
            budget = self._budget
            if key not in self._plans:
                self._plans[key] = Plan(self._source, self._target, *key)
            elif budget:
                needed = _BYTES_FOR_A_SOURCE_PIXEL * math.prod(self._source.shape)
                budget = max(budget, min(needed, _MOST_BYTES))
            plan = self._plans[key]
            plan.budget = budget - sum(p.nbytes for p in self._plans.values() if p is not plan)
            return plan


_shared: OrderedDict[str, Warp] = OrderedDict()
_shared_lock = threading.Lock()


def shared_warp(
    source: View, target: View, interpolation: str = "auto", fill: Fill = None, engine: str = "auto"
) -> Warp:
    """A `Warp` with the process's one map for these settings. The least used go as maps grow."""
    new = Warp(source, target, interpolation, fill, engine)
    # Each shot of a rig has its own brightness, which does not change the map.
    lenses = replace(source, gains=(), shading=()) if isinstance(source, Rig) else source
    with _shared_lock:
        warp = _shared.setdefault(key := repr((lenses, *new.settings[1:])), new)
        if repr(warp) != repr(new):
            new._plans, new._lock = warp._plans, warp._lock
            warp = _shared[key] = new
        _shared.move_to_end(key)
        while len(_shared) > _SHARED_COUNT or (
            len(_shared) > 1 and sum(kept._nbytes for kept in _shared.values()) > SHARED_BYTES
        ):
            _shared.popitem(last=False)
    return warp


def to_equirect(
    image: Any,
    camera: Camera | Rig | None = None,
    grid: Equirect | None = None,
    interpolation: str = "auto",
    fill: Fill = None,
    rgb: bool | None = None,
    engine: str = "auto",
) -> Any:
    """Convert a fisheye image, or a stack of them, to a panorama.

    Parameters
    ----------
    image : array, path, or a result of `read`
        The fisheye pixels, as bools, integers or floats.
    camera : Camera or Rig, optional
        By default, the view that a file records, or else an equidistant lens whose 180 degrees
        fill the largest circle in the frame. One for another resolution is scaled to the image.
    grid : Equirect, optional
        By default, the whole sphere, with as many degrees for each pixel as at the lens's centre.
    interpolation : {"auto", "nearest", "linear", "cubic", "area"}
        "area" is the mean over the solid angle of each output pixel. "auto" is nearest for bools,
        area where the output is more than twice as coarse as the source, and otherwise linear.
    fill : number, or one for each channel, optional
        The value where the source saw nothing. By default it is NaN for floats and 0 for integers.
    rgb : bool, optional
        Whether the last axis holds colours. By default, the shapes decide.
    engine : {"auto", "skimage", "numba"}
        skimage defines the result, and numba is faster. "auto" takes numba if it can run.

    Returns
    -------
    array
        It has the dtype of `image`. numpy gives numpy; dask and zarr give a lazy dask array.

    Raises
    ------
    ValueError
        If the camera is for frames of another aspect, or if an option is unknown.
    TypeError
        If the array does not hold bools, integers or floats.

    Examples
    --------
    >>> to_equirect(np.zeros((100, 100, 3), np.uint8)).shape
    (100, 200, 3)
    """
    picture = inputs.open_paths(image)
    if camera is None and hasattr(picture, "frame_shape"):
        camera = picture.view
    image = arrays.as_array(picture)
    values.check_dtype(image.dtype)
    known = None if camera is None else check_view("camera", camera).shape
    has_channels = arrays.is_rgb(image.shape, rgb, known) or arrays.has_few_channels(
        image.shape, known
    )
    shape = arrays.frame_shape(image.shape, has_channels)
    camera = Camera.from_circle(shape) if camera is None else camera.for_frame(shape)
    target = Equirect.from_view(camera) if grid is None else check_view("grid", grid)
    warp = Warp(camera, target, interpolation, fill, engine)
    if not arrays.is_lazy(image):
        warp._budget = 0  # it is used once, so each block of the map can go when it is done
    return warp(image, rgb)
