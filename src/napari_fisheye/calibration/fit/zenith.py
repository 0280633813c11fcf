"""Finding which way is up in a picture."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_fisheye.calibration.detect import daylight
from napari_fisheye.calibration.fit.manhattan.main_axes import SEEN, MainAxes, find_main_axes
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.turned import Turned
from napari_fisheye.geometry.view import View, check_view
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io.inputs import as_picture

__all__ = ["find_zenith"]

_UP = np.array([0.0, 0.0, 1.0])
_LIKE_A_FLOOR = 0.55  # tiles show both level axes about as well; a track shows mostly one
_SLOPE = 4.0  # degrees by which a track or a field may slope
_LOOSE = 1.0  # degrees of slack; built things are more exact than this
_GUESSED_LENS = 2.5  # degrees by which a guessed lens may move the zenith
_USELESS = 5.0  # degrees of uncertainty
_PLAINLY_NEAREST = 35.0  # degrees from the view's own up; the next axis is then 55 or more away
_MUCH_LEAK = 0.2  # with this share of the sky below its horizon, a view is not upright
_SKY_UNCERTAINTY = 45.0  # degrees; on a wooded slope, the middle of the sky lay 36 from the zenith
_ADVICE = "in the viewer, click two points on the horizon, or one at the zenith"


def find_zenith(image: Any, view: View) -> Zenith:
    """Find where true up lies, from the straight edges of a room or of buildings.

    If a result of `read` has the reading of its camera's tilt sensor, that is the answer.
    Edges show three axes, and the one nearest to the view's own up is taken for the vertical,
    unless the sky lies elsewhere. Without edges, an outdoor picture that lies on its side still
    gets a rough answer from its sky.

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
        sentences that give further reasons not to trust it.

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
        return picture.up.rotate(_get_pose(view) @ _get_pose(picture.target).T)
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


def _get_pose(view: View | None) -> Floats:
    """The matrix from the directions of the pixels as stored to those of a view."""
    if isinstance(view, Camera | Rig):
        front = list_cameras(view)[0]
        return front.rotation * (-1 if front.mirror else 1, 1, 1)
    return view.rotation if isinstance(view, Turned) else np.eye(3)


def _find_in_frame(frame: np.ndarray, view: View) -> Zenith:
    with np.errstate(all="ignore"):
        sky, found = daylight.find_sky(frame, view), find_main_axes(frame, view)
        if found is not None and (zenith := _find_from_axes(found, sky, view)) is not None:
            return zenith
    if sky is not None and sky.leaks(_UP[None])[0] > _MUCH_LEAK:
        up = sky.find_other_up(_UP)
        if up is not None:
            # Trees and walls hide the sky unevenly, and most such pictures are a quarter turn off.
            quarter = np.sign(up) * (np.abs(up) == np.abs(up).max())
            up = quarter if degrees_between(up, quarter) < _SKY_UNCERTAINTY else up
            doubt = f"The picture lay on its side, and only its sky shows up, roughly; {_ADVICE}."
            return Zenith.from_ray(up, _SKY_UNCERTAINTY, "the sky", (doubt,))
    raise ValueError(f"too few straight edges were found to tell which way is up; {_ADVICE}")


def _find_from_axes(found: MainAxes, sky: daylight.Sky | None, view: View) -> Zenith | None:
    axes = found.vectors
    up, basis, doubts = _choose_vertical(axes, sky)
    is_vertical = np.abs(axes @ up) > 0.5
    uncertainty = float(found.errors[is_vertical][0])
    if found.support[is_vertical][0] < SEEN:
        weaker, stronger = np.sort(found.support[~is_vertical])
        if weaker < SEEN:  # the far ground of any landscape gives level arcs
            return None
        if weaker < _LIKE_A_FLOOR * stronger:
            uncertainty = math.hypot(uncertainty, _SLOPE)
        doubts += ("No upright edges were found, so the ground is taken to be level.",)
    if isinstance(view, Camera | Rig):
        if view.origin is not None and "lens" in (view.origin.assumed or ()):
            uncertainty = math.hypot(uncertainty, _GUESSED_LENS)
        elif found.slack >= _LOOSE:
            doubts += ("The edges do not meet as they should, so the lens may be wrong.",)
    return Zenith.from_ray(up, uncertainty, basis, doubts) if uncertainty < _USELESS else None


def _choose_vertical(axes: Floats, sky: daylight.Sky | None) -> tuple[Floats, str, tuple[str, ...]]:
    """The end of one of three axes that is up, what that rests on, and doubts about it."""
    ends = np.vstack([axes, -axes])
    nearest = ends[np.argmax(ends[:, 2])]
    by_sky, by_nearness = "straight edges and the sky", "straight edges, taken as roughly upright"
    if sky is not None:
        other = sky.overrule(nearest, ends)
        if other is None and sky.confirms(nearest):
            return nearest, by_sky, ()
        if other is not None and sky.confirms(other):
            return other, by_sky, ("By its sky, the picture lay on its side or upside down.",)
        if other is not None and sky.has_nature:
            doubt = "The light does not come from above, so the picture may still lie on its side."
            return nearest, by_nearness, (doubt,)
    if nearest[2] < math.cos(math.radians(_PLAINLY_NEAREST)):
        doubt = "The picture leaned so far that a wall may have been taken for the floor."
        return nearest, by_nearness, (doubt,)
    return nearest, by_nearness, ()
