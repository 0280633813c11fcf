"""A camera together with what is known about it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.zenith import Zenith

if TYPE_CHECKING:
    from napari_fisheye.calibration.fit import CameraFit


@dataclass(frozen=True)
class Calibration:
    """The camera that the settings start from: loaded, fitted, or drawn around a circle."""

    camera: Camera | Rig
    origin: Origin | None = None
    """None if only its circle is known, so that the request gives its field."""
    scale_known: bool = True
    """Its degrees per pixel are known. A field of view then only moves the edge of the image."""
    circle: Literal["found", "guessed", "given"] = "given"
    has_twin: bool = False
    """The frame seems to hold a second circle."""
    lies_on_side: bool = False
    """By its sky, the picture is far from upright."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """Doubts about the search that found it. They become doubts of the result's origin."""
    vignetting: tuple[float, ...] = ()
    """The law that its camera file holds. For a rig, it is that of each lens."""
    has_own_gains: bool = False
    """Its camera file states the gains of a rig, so they are not matched to the picture."""
    gains_after: object = None
    """The corrections after which a rig's gains were matched. It is None for raw frames."""
    up: Zenith | None = None
    """Up in the first lens's own frame. It overrules any pitch and roll."""
    is_given: bool = False
    """It was made for the pixels as they are stored, whichever row comes first."""
    beside: str = ""
    """The name of its file, if that was found beside the picture."""
    camera_name: str | None = None
    """The maker and the model that its file was made for."""
    method: str = ""
    """For a fit, the kind of evidence, such as "stars"."""
    fit: "CameraFit | None" = field(default=None, compare=False, repr=False)

    @property
    def is_fitted(self) -> bool:
        return self.origin is not None and self.origin.kind == "fit"

    def change_by_hand(self) -> "Calibration":
        """The same camera with a lens that the user has changed, so that no error holds for it."""
        if self.origin is None:
            return self
        origin = self.origin.without_figures()
        is_still_assumed = "lens" in (origin.assumed or ())
        origin = origin if is_still_assumed else origin.with_stated("lens")
        notes = () if self.is_fitted or self.beside else self.notes
        return replace(self, origin=origin, notes=notes, beside="")


@dataclass(frozen=True)
class ResolvedCamera:
    """The answer to a `CameraRequest`."""

    camera: Camera | Rig
    """The final camera. It carries `origin`."""
    origin: Origin
    calibration: Calibration
    """What the camera was made from."""
    mount: str
    warnings: tuple[str, ...] = ()
    """The origin's doubts, and any setting that could not be followed."""
    is_law_used: bool = False
    """The field and the projection that were asked for went into the calibration itself."""
    is_provisional: bool = field(default=False, compare=False)
    """A search of the pixels was left out, so the camera is only a first guess."""


def with_cameras(camera: Camera | Rig, cameras: list[Camera]) -> Camera | Rig:
    """The inverse of `list_cameras`."""
    return cameras[0] if isinstance(camera, Camera) else replace(camera, cameras=cameras)


def has_orientation(camera: Camera | Rig) -> bool:
    """Whether a camera says where it looks. Most calibrations do not."""
    front = list_cameras(camera)[0]
    return (front.yaw, front.pitch, front.roll, front.mirror) != (0, 0, 0, False)
