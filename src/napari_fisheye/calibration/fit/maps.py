"""Fitting a camera to maps that give the azimuth and elevation of every pixel."""

from __future__ import annotations

import math
import os
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.io import readsav

from napari_fisheye import io
from napari_fisheye._utils import arrays
from napari_fisheye.calibration.fit.points import fit_points
from napari_fisheye.calibration.fit.result import CameraFit
from napari_fisheye.calibration.fit.uncertainty import DOUBTFUL
from napari_fisheye.geometry import Camera
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io.errors import FileError, attribute_errors_to
from napari_fisheye.io.files import PathLike

_SAMPLES = 2000
_ROUNDING = 0.001  # pixels
_POOR_FIT = 0.1  # degrees; maps are computed, so they have no noise


def fit_camera_to_maps(azimuth: ArrayLike, elevation: ArrayLike) -> CameraFit:
    """Find the camera that gives each pixel the direction that two maps give it.

    Parameters
    ----------
    azimuth, elevation : (H, W) array of float, degrees
        The direction of each pixel's centre. A pixel is invalid if it holds NaN, or an elevation
        of exactly 0.

    Returns
    -------
    CameraFit
        The field of its ``camera`` ends where the maps do. The ``residuals`` are those of an even
        sample of the valid pixels, which ``pixels`` lists.

    Raises
    ------
    ValueError
        If the maps differ in shape, are swapped, are in radians, or show no camera.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, fit_camera_to_maps
    >>> truth = Camera.from_circle((64, 64), radius=(30, 28), fov=170, pitch=90)
    >>> fit = fit_camera_to_maps(*truth.to_lonlat(*np.indices(truth.shape)))
    >>> np.allclose(fit.camera.focal, truth.focal)
    True
    """
    azimuth, elevation = (np.asarray(arrays.as_array(x), float) for x in (azimuth, elevation))
    if azimuth.ndim != 2 or azimuth.shape != elevation.shape:
        raise ValueError(
            "azimuth and elevation must be 2-D and alike, "
            f"got {azimuth.shape} and {elevation.shape}"
        )
    if _passes_the_pole(elevation) and not _passes_the_pole(azimuth):
        raise ValueError("elevation goes above 90 degrees; are the two maps swapped?")
    valid = (np.abs(azimuth) <= 720) & (np.abs(elevation) <= 90) & (elevation != 0)
    if not valid.any():
        raise ValueError("the maps have no valid pixel: all hold NaN, or an elevation of 0")
    if np.abs(elevation[valid]).max() <= math.pi / 2 + 1e-6:
        raise ValueError("the maps must be in degrees, but elevation stays below 1.58: radians?")
    pixels = np.argwhere(valid)
    sample = np.random.default_rng(0).choice(pixels, min(_SAMPLES, len(pixels)), replace=False)
    lonlat = np.column_stack([azimuth[*sample.T], elevation[*sample.T]])
    field = partial(_limit_field, pixels=pixels)
    fit = fit_points(sample, lonlat, Camera.from_circle(azimuth.shape), _ROUNDING, field)
    # The maps have no noise, so each residual is an error of the camera.
    uncertainty = max(fit.origin.uncertainty or 0, float(fit.residuals[fit.used].max()))
    origin = replace(fit.origin, detail="maps of azimuth and elevation", uncertainty=uncertainty)
    return replace(fit, origin=origin, warnings=_warnings(fit))


def read_maps(paths: PathLike | Iterable[PathLike]) -> tuple[Floats, Floats]:
    """Read the maps of azimuth and elevation that `fit_camera_to_maps` takes.

    Parameters
    ----------
    paths : path, or list of paths
        One IDL ``.sav`` sky map of THEMIS, TREx or REGO, or two images. If their values do not
        show which image is which, the azimuth must come first.

    Returns
    -------
    azimuth, elevation : (H, W) array of float, degrees
        The rows are in the order of the file, which is also that of the instrument's raw frames.

    Raises
    ------
    ValueError
        If a file cannot be read or holds no map, or if the number of files is wrong.

    Examples
    --------
    >>> import numpy as np, tifffile
    >>> tifffile.imwrite("el.tif", np.linspace(10, 80, 64).reshape(8, 8))
    >>> tifffile.imwrite("az.tif", np.linspace(0, 350, 64).reshape(8, 8))
    >>> azimuth, elevation = read_maps(["el.tif", "az.tif"])
    >>> float(azimuth.max())
    350.0
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [*map(Path, paths)]
    sky_maps = [path.suffix.lower() == ".sav" for path in files]
    if sky_maps == [True]:
        return _sky_map(files[0])
    if sky_maps != [False, False]:
        raise ValueError(
            "the maps must be one .sav sky map, or two images of azimuth and elevation; "
            f"got {', '.join(path.name for path in files) or 'no file'}"
        )
    first, second = map(_image, files)
    is_swapped = _passes_the_pole(second) and not _passes_the_pole(first)
    return (second, first) if is_swapped else (first, second)


def _passes_the_pole(angles: Floats) -> bool:
    """Whether a map has many angles that no elevation has. One mark such as -99 does not count."""
    sizes = np.abs(angles)
    angular = (sizes > 0) & (sizes <= 360)
    beyond = angles[angular & (sizes > 90.001)]
    return bool(len(beyond) > 0.05 * angular.sum() and np.ptp(beyond) > 0)


def _image(path: Path) -> Floats:
    stack = io.read(path).stack
    if len(stack) > 1 or stack.rgb:
        raise FileError(f"{path}: a map must be one grey image, but its shape is {stack.shape}")
    return stack.read(0).astype(float)


def _sky_map(path: Path) -> tuple[Floats, Floats]:
    with attribute_errors_to(path), warnings.catch_warnings():
        # scipy doubts the headers of sky maps from before 2013, but reads them rightly.
        warnings.simplefilter("ignore")
        path.open("rb").close()
        try:
            variables = dict(readsav(os.fspath(path)))
        except Exception as error:  # scipy raises a bare Exception for a damaged file
            traceback.clear_frames(error.__traceback__)  # they hold the file open
            raise ValueError("this is not an IDL save file, or it is damaged") from error
        for value in list(variables.values()):
            if isinstance(value, np.recarray) and value.size:
                variables |= {name.lower(): value[name].flat[0] for name in value.dtype.names or ()}
        for prefix in ("full_", ""):
            maps = [variables.get(prefix + name) for name in ("azimuth", "elevation")]
            if all(np.ndim(angles) == 2 for angles in maps):  # type: ignore[arg-type]
                return np.array(maps[0], float), np.array(maps[1], float)
        raise ValueError("it has no 2-D FULL_AZIMUTH and FULL_ELEVATION, so it is not a sky map")


def _limit_field(camera: Camera, pixels: np.ndarray) -> Camera:
    """The camera whose field ends half a pixel beyond the outermost of these pixels."""
    x, y = camera.to_plane(*pixels.T)
    distances = np.hypot(x, y)
    outer = distances > distances.max() * 0.9
    stretch = 1 + 0.5 / (distances.max() * max(camera.focal))
    angle = camera.lens.polar(x[outer] * stretch, y[outer] * stretch)[0].max()
    return camera.limited(2 * math.degrees(angle))


def _warnings(fit: CameraFit) -> tuple[str, ...]:
    found = []
    if (fit.origin.rms or 0) > _POOR_FIT:
        found.append(
            f"The fit is poor: the camera misses the maps by {fit.origin.rms:.2f}° rms, and by "
            f"{fit.residuals[fit.used].max():.1f}° at worst."
        )
    if not fit.used.all():
        found.append(
            f"{np.mean(~fit.used):.1%} of the maps' pixels were left out. The camera misses them "
            f"by up to {fit.residuals.max():.1f}°."
        )
    if not found and (fit.origin.uncertainty or 0) > DOUBTFUL:
        found.append("The maps cover too little of the picture to settle the rest of it.")
    return tuple(found)
