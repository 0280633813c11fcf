"""Finding which way is up in a picture."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_fisheye.calibration.detect import daylight
from napari_fisheye.calibration.fit.level import (
    choose_vertical,
    defies_mount,
    get_pose,
    is_up_given,
)
from napari_fisheye.calibration.fit.manhattan.main_axes import SEEN, MainAxes, find_main_axes
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.view import View, check_view
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io.inputs import as_picture

__all__ = ["find_zenith"]

_LIKE_A_FLOOR = 0.55  # tiles show both level axes about as well; a track shows mostly one
_SLOPE = 4.0  # degrees by which a track or a field may slope
_LOOSE = 1.0  # degrees of slack; built things are more exact than this
_GUESSED_LENS = 2.5  # degrees by which a guessed lens may move the zenith
_USELESS = 5.0  # degrees of uncertainty
_WIDEST_GUESS = 45.0  # degrees by which a picture may be turned without evidence
_SKY_UNCERTAINTY = 45.0  # degrees; on a wooded slope, the middle of the sky lay 36 from the zenith
_ADVICE = "in the viewer, click two points on the horizon, or one at the zenith"


def find_zenith(image: Any, view: View) -> Zenith:
    """Find where true up lies, from the straight edges of a room or of buildings.

    If a result of `read` has the reading of its camera's tilt sensor, that is the answer.
    Otherwise, edges show three axes. The one nearest to the view's own up is taken for the
    vertical, unless the sky plainly lies elsewhere. Give a camera that looks up or down, or lies
    on its side, a rough pitch and roll. Without edges, an outdoor picture that lies on its side
    still gets a rough answer from its sky.

    Parameters
    ----------
    image : array, path, or a result of `read`
        The picture. Of a stack, the first frame counts, and the last one checks it.
    view : Camera, Rig or Equirect
        The directions of the picture's pixels.

    Returns
    -------
    Zenith
        Its ``lon`` and ``lat`` are in the directions of `view`, so ``lat`` is 90 for a view that
        is upright. Its ``uncertainty`` in degrees holds nine times in ten. ``doubts`` has
        sentences that give further reasons not to trust it. ``status`` is "measured", "stated"
        for a tilt sensor, or "assumed" if neither the sky nor the view's pose supports the axis.

    Raises
    ------
    ValueError
        If the picture does not show which way is up, or has another aspect than `view`.
    TypeError
        If `view` is not a view.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import Camera
    >>> tilted = Camera.from_circle((400, 400), pitch=15)
    >>> lon, lat = np.radians(np.nan_to_num(tilted.to_lonlat(*np.indices((400, 400)))))
    >>> rays = np.array([np.sin(lon), np.cos(lon), np.tan(lat)])
    >>> room = np.tanh(6 * np.sin(7 * rays / abs(rays).max(axis=0) + 0.3)).sum(axis=0)
    >>> round(find_zenith(room, Camera.from_circle((400, 400))).lat)
    75
    """
    view = check_view("view", view)
    picture = as_picture(image, frame=view.shape)
    stack, view = picture.stack, view.for_frame(picture.frame_shape)
    if picture.up is not None:
        return picture.up.rotate(get_pose(view) @ get_pose(picture.target).T)
    zenith = _find_in_frame(stack.read(0), view)
    if len(stack) == 1:
        return zenith
    try:
        last = _find_in_frame(stack.read(len(stack) - 1), view)
    except ValueError:
        doubt = "Up was found in the first frame, and the last one does not confirm it."
    else:
        apart = float(degrees_between(zenith.ray, last.ray))
        if apart <= zenith.uncertainty + last.uncertainty:
            return zenith
        doubt = (
            f"Up was found in the first frame. By the last, the camera has tilted by {apart:.1f}°."
        )
    return replace(zenith, doubts=(*zenith.doubts, doubt))


@np.errstate(all="ignore")
def _find_in_frame(frame: np.ndarray, view: View) -> Zenith:
    sky, found = daylight.find_sky(frame, view), find_main_axes(frame, view)
    zenith = found and _find_from_axes(found, sky, view)
    if zenith and (zenith.status != "assumed" or zenith.tilt <= _WIDEST_GUESS):
        return zenith
    if sky is not None and (up := sky.find_other_up()) is not None:
        # Trees and walls hide the sky unevenly, and most such pictures are a quarter turn off.
        quarter = np.sign(up) * (np.abs(up) == np.abs(up).max())
        up = quarter if degrees_between(up, quarter) < _SKY_UNCERTAINTY else up
        doubt = f"The picture lay on its side, and only its sky shows up, roughly; {_ADVICE}."
        if not defies_mount(up, view):
            return Zenith.from_ray(up, _SKY_UNCERTAINTY, "the sky", (doubt,))
    cause = "the picture leans too far" if zenith else "too few straight edges were found"
    mount = "give --mount up or --mount down if the camera looks that way, or, "
    is_open = isinstance(view, Camera) and not is_up_given(view)
    raise ValueError(f"{cause} to tell which way is up; {mount * is_open}{_ADVICE}")


def _find_from_axes(found: MainAxes, sky: daylight.Sky | None, view: View) -> Zenith | None:
    zenith = choose_vertical(found.vectors, found.errors, view, sky)
    error, doubts = zenith.uncertainty, zenith.doubts
    is_vertical = np.abs(found.vectors @ zenith.ray) > 0.5
    if found.support[is_vertical][0] < SEEN:
        weaker, stronger = np.sort(found.support[~is_vertical])
        if weaker < SEEN:  # the far ground of any landscape gives level arcs
            return None
        if weaker < _LIKE_A_FLOOR * stronger:
            error = math.hypot(error, _SLOPE)
        doubts += ("No upright edges were found, so the ground is taken to be level.",)
    if isinstance(view, Camera | Rig):
        if view.origin is not None and "lens" in (view.origin.assumed or ()):
            error = math.hypot(error, _GUESSED_LENS)
        elif found.slack >= _LOOSE:
            doubts += ("The edges do not meet as they should, so the lens may be wrong.",)
    return replace(zenith, uncertainty=error, doubts=doubts) if error < _USELESS else None
