"""What the user asked of a conversion."""

from dataclasses import dataclass

from napari_fisheye.geometry import Camera, Rig


@dataclass(frozen=True)
class Settings:
    """The choices that the widget, the hooks and the command share. None means "not given"."""

    camera: Camera | Rig | None = None
    fov: float | None = None
    """With `camera`, a limit on its field."""
    projection: str | None = None
    center_row: float | None = None
    center_col: float | None = None
    radius: float | None = None

    mount: str | None = None
    north: float | None = None
    yaw: float | None = None
    pitch: float | None = None
    roll: float | None = None
    mirror: bool | None = None

    dual: bool = False
    swap: bool = False
    blend: bool = True
    match_gains: bool = True

    width: int | None = None
    height: int | None = None
    lon: tuple[float, float] | None = None
    lat: tuple[float, float] | None = None
    interpolation: str = "auto"
    fill: float | None = None
    engine: str = "auto"
