"""What the user says about the camera."""

from dataclasses import dataclass, replace
from pathlib import Path

from napari_fisheye.calibration.presets import Preset, get_preset
from napari_fisheye.geometry import Camera, Rig, View, checks, mounts
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.pipeline.camera.result import Calibration, ResolvedCamera
from napari_fisheye.pipeline.observation import Observation

NO_CIRCLE = None, None, None


@dataclass(frozen=True)
class CameraRequest:
    """None means that a setting was not given."""

    given: Calibration | None = None
    """The calibration to start from. It may be for frames of another size."""
    given_back: Camera | None = None
    """With `dual`, the calibration of the second camera, if it differs from the first."""
    calibrate: bool = False
    """Fit the camera to what the picture shows."""
    method: str | None = None
    """The evidence for that, out of `fits.METHODS`. By default each kind is tried."""
    chessboard: tuple[int, int] | None = None
    points: Path | None = None
    """The inner corners of a board, or a table of known points. Each is a method too."""
    view: View | None = None
    """The directions of the pixels, exactly as they are. No other setting changes them."""
    detect: bool = False
    """Look for the circle in the pixels, even if a file states a camera."""
    dual: bool | None = None
    """Whether there are two lenses. By default, the picture's file says so."""
    stereo: bool = False
    """With `dual`, the lenses look the same way, unless their overlap shows that they do not."""
    time: str | None = None
    site: tuple[float, ...] | None = None
    """These two replace what the file says."""

    center_y: float | None = None
    center_x: float | None = None
    radius: float | None = None
    fov: float | None = None
    hold_fov: bool = False
    """The fit of a rig keeps `fov` as it is."""
    projection: str | None = None
    lens: str | None = None
    """The name of a published lens."""

    mount: str | None = None
    assumed_mount: str | None = None
    """The mount to assume if neither the user nor the calibration says where the camera looks."""
    north: float | None = None
    yaw: float | None = None
    pitch: float | None = None
    roll: float | None = None
    mirror: bool | None = None
    level: bool = False
    """Find which way is up in each picture. The other angles are then a first guess."""
    up: Zenith | None = None
    """For a finished panorama, where up was found in it."""

    swap: bool = False
    blend: bool | None = None
    match_gains: bool = True

    @property
    def circle(self) -> tuple[float | None, float | None, float | None]:
        return self.center_y, self.center_x, self.radius

    @property
    def observation(self) -> Observation:
        return Observation(self.time, self.site)

    @property
    def preset(self) -> Preset | None:
        return None if self.lens is None else get_preset(self.lens)

    def check(self) -> None:
        """Refuse what is impossible for any picture, with ValueError or TypeError."""
        for name in ("center_y", "center_x", "north", "yaw", "pitch", "roll"):
            if (value := getattr(self, name)) is not None:
                checks.number(name, value)
        self.observation.check()
        if self.mount is not None:
            checks.choice("mount", self.mount, mounts.MOUNTS)
        if self.lens is not None and self.projection is not None:
            raise ValueError("a named lens has its own projection, so give only one of the two")

    def with_calibration(self, resolved: ResolvedCamera) -> "CameraRequest":
        """A request for the same camera that needs no search, and so can be edited at once."""
        calibration = resolved.calibration
        law = dict.fromkeys(("fov", "projection", "lens")) if resolved.is_law_used else {}
        return replace(
            self,
            given=calibration,
            given_back=None,
            calibrate=False,
            detect=False,
            level=False,
            dual=isinstance(calibration.camera, Rig),
            center_y=None,
            center_x=None,
            radius=None,
            **law,  # type: ignore[arg-type]
        )
