"""What is known about a layer: its view, its pixels and its place in the world.

A layer's metadata holds "camera" and, if its pixels are not a camera's, the view "grid". These two
are public. All else is in one `LayerInfo`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from napari_fisheye._utils import arrays
from napari_fisheye.geometry import Camera, Rig, View
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import Axis, FileError, Picture, Stack, files, listing
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import Conversion

INFO_KEY = "fisheye"


@dataclass(eq=False, repr=False)
class LayerInfo:
    token: object = field(default_factory=object)
    """Stands for the layer, and keeps none of its pixels alive."""
    picture: Picture | None = None
    """What its file said, or its source's."""
    data: Any = None
    """The array that `picture` gave, to tell whether the layer still holds it."""
    conversion: Conversion | None = None
    """For a source, how it was last converted."""
    awaits_conversion: bool = False
    """The reader has left it to the converter, which does not make the window wait."""

    parent: object = None
    """The token of the layer that it was made from."""
    role: str = ""
    """Making this from the parent again updates the layer. Empty once it is to be kept."""
    slot: Any = None
    """Its place beside the parent, which it shares with the layers that lie over it."""
    host: object = None
    """For a mask or an annotation of ours that has no slot, the token of the image under it."""
    home: Floats | None = None
    """While grid mode has moved the layer, the `plane_matrix` that it has otherwise."""
    view: View | None = None
    """For an annotation that was carried, the view whose pixels it is in."""
    complete: Callable[[], Any] | None = None
    """While the layer shows a preview: makes the full data and grid."""
    is_overlay: bool = False
    """The layer is one of the widgets' own drawings."""

    def __repr__(self) -> str:
        return "(internal)"

    def __deepcopy__(self, memo: dict[int, Any]) -> "LayerInfo":
        """A duplicate of a layer is a layer of its own."""
        return replace(self, token=object(), role="", is_overlay=False)


def unwrap(thing: Any) -> Any:
    """napari hands out proxies, for which `is` and weak references do not work."""
    return getattr(thing, "__wrapped__", thing)


def get_info(layer: Layer) -> LayerInfo:
    """A layer's info, or blank ones that are not kept."""
    return read_info(layer.metadata)


def read_info(metadata: dict[str, Any]) -> LayerInfo:
    info = metadata.get(INFO_KEY)
    return info if isinstance(info, LayerInfo) else LayerInfo()


def attach_info(layer: Layer) -> LayerInfo:
    """A layer's info, which are now kept with it."""
    layer.metadata[INFO_KEY] = get_info(layer)
    return layer.metadata[INFO_KEY]


def has_pixels(layer: Layer) -> bool:
    return isinstance(layer, Image | Labels)


def is_rgb(layer: Layer) -> bool:
    return bool(getattr(layer, "rgb", False))


def list_levels(data: Any, multiscale: bool) -> list[Any]:
    return list(data) if multiscale else [data]


def get_pixels(layer: Layer) -> Any:
    """The array at full resolution."""
    return list_levels(layer.data, layer.multiscale)[0]


def get_frame_shape(layer: Layer) -> tuple[int, int]:
    return arrays.frame_shape(layer.data.shape, is_rgb(layer))


def read_camera(metadata: dict[str, Any]) -> Camera | Rig | None:
    camera = metadata.get("camera")
    return camera if isinstance(camera, Camera | Rig) else None


def read_calibration(camera: Camera | Rig) -> Calibration:
    """That of a camera which the user's own program has put into a layer's metadata."""
    return Calibration(camera, camera.origin or Origin("file", "the layer's metadata"))


def read_target(metadata: dict[str, Any]) -> View | None:
    """The view of a result whose pixels are not a camera's."""
    grid = metadata.get("grid")
    return grid if isinstance(grid, View) else None


def views_as_metadata(result: Picture) -> dict[str, Any]:
    """The public metadata of a result's layer."""
    if isinstance(result.target, Camera | Rig):
        return {"camera": result.target}
    return {"camera": result.camera, "grid": result.target}


def get_view(layer: Layer) -> View | None:
    """What gives the directions of an image's pixels, if that is known."""
    view = read_target(layer.metadata) or read_camera(layer.metadata)
    if view is not None and has_pixels(layer):
        with suppress(ValueError):
            return view.for_frame(get_frame_shape(layer))
    return None


def get_picture(layer: Layer) -> Picture:
    """A layer's pixels, with what its file says about them, whichever reader opened it."""
    picture = build_picture(
        layer.data, layer.multiscale, is_rgb(layer), layer.metadata, layer.scale[:-2]
    )
    path = layer.source.path
    if get_info(layer).picture is None and path and Path(path).exists():
        picture = replace(picture, paths=(Path(path),))
        with suppress(FileError):
            stored = _open_behind(Path(path), picture)
            if stored is not None and stored.frame_shape == picture.frame_shape:
                stored = stored.with_stack(picture.stack)
                return replace(stored, levels=picture.levels, axes=picture.axes)
    return picture


def _open_behind(path: Path, shown: Picture) -> Picture | None:
    """The file that another reader has opened, or its folder if that gives the same frames."""
    paths = listing.list_files(path)
    if paths == [path]:
        return files.open_lazily(path)
    stored = files.read(paths) if paths else None
    if stored is None or stored.stack.shape != shown.stack.shape:
        return None
    # The other reader may have put the files in another order, which would mix up their times.
    for index in {0, len(paths) // 2, len(paths) - 1}:
        if not np.allclose(stored.stack.read(index), shown.stack.read(index), equal_nan=True):
            return None
    return stored


def build_picture(
    data: Any, multiscale: bool, rgb: bool, metadata: dict[str, Any], scale: Sequence[float]
) -> Picture:
    """`get_picture` for the parts of a layer. `scale` is that of the leading axes."""
    info, (full, *coarser) = read_info(metadata), list_levels(data, multiscale)
    known = info.picture
    stack = known.stack if known and info.data is full else Stack.of(full, rgb)
    known = known.with_stack(stack) if known else Picture(stack)
    names = known.axes or [Axis()] * len(stack.leading)
    axes = [replace(axis, scale=float(step)) for axis, step in zip(names, scale, strict=False)]
    return replace(
        known,
        levels=tuple(Stack.of(level, rgb) for level in coarser),
        axes=tuple(axes) if any(axis != Axis() for axis in axes) else (),
    )


def plane_matrix(layer: Layer) -> Floats:
    """The 3 x 3 matrix from a layer's (row, col, 1) to the world's."""
    corners = np.zeros((3, layer.ndim))
    corners[0, -2] = corners[1, -1] = 1
    down, across, origin = (np.array(layer.data_to_world(corner))[-2:] for corner in corners)
    return np.vstack([np.column_stack([down - origin, across - origin, origin]), (0, 0, 1)])


def home_matrix(layer: Layer) -> Floats:
    """The `plane_matrix` outside grid mode, which tells what lies on what."""
    home = get_info(layer).home
    return plane_matrix(layer) if home is None else home


def transform_points(matrix: Floats, points: Any) -> Floats:
    """Points (..., D) whose last two coordinates have been through a `plane_matrix`."""
    points = np.array(points, float)
    points[..., -2:] = points[..., -2:] @ matrix[:2, :2].T + matrix[:2, 2]
    return points


def to_world(layer: Layer, points: Any) -> Floats:
    return transform_points(plane_matrix(layer), points)


def from_world(layer: Layer, points: Any) -> Floats:
    return transform_points(np.linalg.inv(plane_matrix(layer)), points)


def is_aligned_with(first: Layer, second: Layer) -> bool:
    """Whether two images lie pixel on pixel."""
    return (
        has_pixels(first)
        and has_pixels(second)
        and get_frame_shape(first) == get_frame_shape(second)
        and np.allclose(home_matrix(first), home_matrix(second), rtol=1e-9, atol=1e-12)
    )


def list_channels(layer: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """`layer`, and the other channels of its image: a grey layer and those blended onto it."""
    groups: list[list[Layer]] = []
    for other in layers:
        if isinstance(other, Image) and not other.rgb and is_aligned_with(other, layer):
            if groups and other.blending in ("additive", "minimum", "multiplicative"):
                groups[-1].append(other)
            else:
                groups.append([other])
    return next((group for group in groups if layer in group), [layer])


def current_frame(layer: Layer, point: Sequence[float]) -> int:
    """The flat index of the frame nearest to a point of the viewer's sliders."""
    leading, place = get_leading_shape(layer), _place_in_stack(layer, point)
    return int(np.ravel_multi_index(tuple(place), leading, mode="clip")) if leading else 0


def has_frame_at(layer: Layer, point: Sequence[float]) -> bool:
    """False where the sliders have gone past its ends, as they can beside a longer stack."""
    place = _place_in_stack(layer, point)
    return bool(((place >= 0) & (place < get_leading_shape(layer))).all())


def get_leading_shape(layer: Layer) -> tuple[int, ...]:
    """The sizes of an image's axes before the frame."""
    return arrays.leading_shape(layer.data.shape, is_rgb(layer))


def _place_in_stack(layer: Layer, point: Sequence[float]) -> np.ndarray:
    return np.rint(layer.world_to_data(point)[:-2]).astype(int)


def get_box(layer: Layer) -> Floats:
    """The low and the high corner of an image in the world."""
    height, width = get_frame_shape(layer)
    corners = to_world(layer, np.array([(0, 0), (0, width), (height, 0), (height, width)]) - 0.5)
    return np.array([corners.min(axis=0), corners.max(axis=0)])
