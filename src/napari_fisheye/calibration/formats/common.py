"""What the formats share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_fisheye.geometry import Camera, Lens, Rig
from napari_fisheye.geometry.sphere import Floats


class Entry(NamedTuple):
    """One camera of a file. It is built when chosen, so another's fault does not stop it."""

    name: str
    build: Callable[[], Camera | Rig]
    is_rig: bool = False
    note: str = ""
    """What the user should be told, because the file left it open."""
    rotation: Callable[[], Floats | None] = lambda: None
    """Gives the matrix from this camera's axes to axes that the file's cameras share, if any."""
    is_ours: bool = False
    """Its camera comes with the origin that was saved, if any."""
    has_pose: bool = False
    """Its camera is turned as the file says, in a world that is level."""


def from_intrinsics(
    size: Sequence[float] | None, pinhole: Sequence[float], lens: Lens, skew: float = 0.0
) -> Camera:
    """From computer vision's (width, height) and (fx, fy, cx, cy)."""
    fx, fy, cx, cy = pinhole
    width, height = size or (max(round(2 * cx + 1), 1), max(round(2 * cy + 1), 1))
    shape = (height, width)
    return Camera(shape, (cy, cx), (fy, fx), lens, skew=(0, skew), shape_known=bool(size))  # type: ignore[arg-type]


def from_corner(pinhole: Sequence[float]) -> tuple[float, ...]:
    """(fx, fy, cx, cy) of a tool that puts the centre of the first pixel at (0.5, 0.5)."""
    fx, fy, cx, cy = pinhole
    return fx, fy, cx - 0.5, cy - 0.5


def from_scaramuzza(
    size: Sequence[float] | None,
    polynomial: Sequence[float],
    center: Sequence[float],
    stretch: Sequence[float],
) -> Camera:
    """From a tool whose centre and 2 by 2 stretch matrix have x before y."""
    lens = Lens("scaramuzza", polynomial)
    x_per_x, x_per_y, y_per_x, y_per_y = (-polynomial[0] * factor for factor in stretch)
    return replace(
        from_intrinsics(size, (x_per_x, y_per_y, *center), lens), skew=(y_per_x, x_per_y)
    )


def make_kannala_brandt(k: Sequence[float]) -> Lens:
    return Lens.with_radial_terms("equidistant", (), k)


def make_mei(xi: float, distortion: Sequence[float]) -> Lens:
    """The unified model with OpenCV's k1, k2, p1, p2 and any further k."""
    k1, k2, p1, p2, *further = distortion
    return Lens.with_radial_terms("unified", (xi,), (k1, k2, *further), (p1, p2))


def make_model_error(model: str, known: str) -> ValueError:
    return ValueError(f"the model {model!r} is not a fisheye model that we read ({known})")
