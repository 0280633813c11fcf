"""`Corrections`, as the package offers it to users."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_fisheye._utils import arrays
from napari_fisheye.corrections.corrector import Caches, Corrector
from napari_fisheye.corrections.references import Reference
from napari_fisheye.corrections.vignetting import check_law
from napari_fisheye.geometry import Camera, Rig, checks
from napari_fisheye.geometry.view import check_view
from napari_fisheye.io import ReadOptions
from napari_fisheye.warp.values import check_dtype


class Corrections:
    """Removes a camera's own marks from its images: ``(image - dark) / flat / vignetting``.

    Call it with an image and its camera, before the image is warped. Each of `dark`, `flat` and
    `mask` is one frame or a stack of frames, as an array or as the path of a file or a folder.
    A grey frame applies to every colour. An alpha channel is not corrected.

    Parameters
    ----------
    dark : array, path or number, optional
        What the sensor records without light, in the units of the image. Several frames are
        averaged, without outliers such as cosmic rays.
    flat : array or path, optional
        What the camera records of a uniform field, with its dark already subtracted. Each colour
        is scaled to 1 at the lens's centre. Where it is 0 or less, the result is NaN.
    vignetting : sequence of float, optional
        The factors ``(c1, c2, ...)`` of the response ``1 + c1 t**2 + c2 t**4 + ...``, where ``t``
        is the angle off axis in radians.
    mask : array or path, optional
        Where it is 0, the result is NaN.
    linearize : bool, optional
        Undo the sRGB curve of a photograph first, and that of its dark and flat. White keeps its
        value, such as 255. For an image of floats, white is 1.

    Returns
    -------
    Corrections
        Calling it returns float32. A dask or zarr array gives a lazy dask array.

    Raises
    ------
    ValueError
        If `vignetting` is not a few finite numbers, or if an array holds no frame.
    TypeError
        If an argument is of another type.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera, Corrections
    >>> image, dark = np.full((64, 64), 90, np.uint16), np.full((64, 64), 100, np.uint16)
    >>> corrected = Corrections(dark=dark)(image, Camera.from_circle((64, 64)))
    >>> corrected.dtype.name, float(corrected[32, 32])
    ('float32', -10.0)
    """

    def __init__(
        self,
        dark: ArrayLike | os.PathLike[str] | None = None,
        flat: ArrayLike | os.PathLike[str] | None = None,
        vignetting: Sequence[float] | None = None,
        mask: ArrayLike | os.PathLike[str] | None = None,
        *,
        linearize: bool = False,
    ) -> None:
        self._references = {
            role: Reference.of(role, source, ReadOptions())
            for role, source in {"dark": dark, "flat": flat, "mask": mask}.items()
            if source is not None
        }
        self._law = () if vignetting is None else check_law(vignetting)
        self._linearize = checks.flag("linearize", linearize)
        has_arrays = not all(reference.is_on_disk for reference in self._references.values())
        self._memories = Caches() if has_arrays else None

    def __call__(self, image: ArrayLike, camera: Camera | Rig, rgb: bool | None = None) -> Any:
        """Correct an image or a stack.

        Parameters
        ----------
        image : array, path, or a result of `read`
            The pixels as the camera recorded them. They are not changed.
        camera : Camera or Rig
            It gives the lens's centre and each pixel's angle off axis. A camera for another
            resolution is scaled to the image.
        rgb : bool, optional
            Whether the last axis holds colour. By default the shapes decide.

        Returns
        -------
        array of float32
            It has the shape of `image`, and a negative value stays negative. A dask or zarr array
            gives a lazy dask array.

        Raises
        ------
        ValueError
            If the dark, the flat or the mask is missing or has another size than the image, or if
            the flat has no light at the lens's centre. The message says which.
        TypeError
            If `camera` is not a camera, or `image` does not hold numbers.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fisheye import Camera, Corrections
        >>> camera = Camera.from_circle((101, 101), radius=50)
        >>> corrected = Corrections(vignetting=[-0.2])(np.ones((101, 101)), camera)
        >>> round(float(corrected[50, 75]), 3)  # 45 degrees off axis
        1.141
        """
        pixels, view = arrays.as_array(image), check_view("camera", camera)
        dtype = check_dtype(pixels.dtype)
        if not rgb and arrays.has_few_channels(pixels.shape, view.shape):
            return arrays.map_channels(lambda grey: self(grey, camera, False), pixels)
        rgb = arrays.is_rgb(pixels.shape, rgb, view.shape)
        leading = arrays.leading_shape(pixels.shape, rgb)
        frame = tuple(pixels.shape[len(leading) :])
        view = view.for_frame(arrays.frame_shape(pixels.shape, rgb))
        corrector = Corrector(
            self._references, self._law, self._linearize, view, frame, dtype, False, self._memories
        )
        corrector.check()
        return _lazily(corrector, pixels) if arrays.is_lazy(pixels) else corrector(pixels)


def _lazily(corrector: Corrector, image: Any) -> Any:
    import dask.array as da

    chunks = (1,) * (image.ndim - len(corrector.frame)) + (-1,) * len(corrector.frame)
    if not isinstance(image, da.Array):
        image = da.from_array(image, chunks=chunks, name=False)
    return image.rechunk(chunks).map_blocks(
        corrector,
        dtype=np.float32,
        meta=np.empty((0,) * image.ndim, np.float32),
        # A file can change under its old path, and napari caches chunks by name.
        name=f"fisheye-correct-{os.urandom(16).hex()}",
    )
