"""What a file holds: pixels, and what is known about them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_fisheye import arrays
from napari_fisheye.geometry import Camera, Equirect, Rig


@dataclass(frozen=True)
class Axis:
    """An axis before the frame, such as time."""

    name: str = ""
    scale: float = 1.0
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels as stored, with what their file says about them. Readers make it; writers take it."""

    data: Any
    """(..., H, W) or (..., H, W, 3 or 4): numpy for one frame, a lazy dask array for a stack."""
    rgb: bool
    path: Path | None = None
    """The file it came from; for a sequence, the first."""
    camera: Camera | Rig | None = None
    """The lens that the file states; for a panorama, the one it was converted from."""
    grid: Equirect | None = None
    """Set when the pixels are a panorama."""
    axes: tuple[Axis, ...] = ()
    """One for each leading axis, or none if nothing is known of them."""
    levels: tuple[Any, ...] = ()
    """The coarser levels of a multiscale source, finest first, without `data`."""
    orientation: int = 1
    """The EXIF orientation, 1 to 8, or its equivalent for a video's rotation tag."""
    pixel_aspect: float = 1.0
    """A pixel's width over its height."""
    dual: bool = False
    """The format says that each frame holds two fisheyes."""
    carried: dict[str, Any] = field(default_factory=dict)
    """Picklable facts that writers carry over, such as capture time, position and header cards."""

    @property
    def frame_shape(self) -> tuple[int, int]:
        return arrays.frame_shape(self.data.shape, self.rgb)

    @property
    def leading_shape(self) -> tuple[int, ...]:
        return arrays.leading_shape(self.data.shape, self.rgb)
