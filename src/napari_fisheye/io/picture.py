"""What a file holds: pixels, and what is known about them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from napari_fisheye.geometry import Camera, Equirect, Rig
from napari_fisheye.io.stack import Stack


@dataclass(frozen=True)
class Axis:
    """An axis before the frame, such as time."""

    name: str = ""
    scale: float = 1.0
    unit: str = ""


@dataclass(frozen=True)
class Capture:
    """When and where a picture was taken."""

    time: str | None = None
    """ISO 8601, with an offset only if the file gave one."""
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None

    @staticmethod
    def parsed_time(text: str | None) -> str | None:
        """A date and time in the one spelling used here, or None if it is not one."""
        try:
            return datetime.fromisoformat((text or "").strip()).isoformat()
        except ValueError:
            return None

    @property
    def utc(self) -> str | None:
        """The time in UTC without an offset, where the file told which zone it is in."""
        if self.time is None or (time := datetime.fromisoformat(self.time)).tzinfo is None:
            return None
        return time.astimezone(UTC).replace(tzinfo=None).isoformat()

    def over(self, other: "Capture") -> "Capture":
        """These facts, with the gaps filled from `other`."""
        return replace(other, **{k: value for k, value in vars(self).items() if value is not None})


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels as stored, with what their file says about them. Readers make it; writers take it."""

    stack: Stack
    paths: tuple[Path, ...] = ()
    """The files it came from."""
    camera: Camera | Rig | None = None
    """The lens that the file states; for a panorama, the one it was converted from."""
    grid: Equirect | None = None
    """Set when the pixels are a panorama."""
    axes: tuple[Axis, ...] = ()
    """One for each leading axis, or none if nothing is known of them."""
    levels: tuple[Stack, ...] = ()
    """The coarser levels of a multiscale source, finest first."""
    orientation: int = 1
    """The EXIF orientation, 1 to 8, or its equivalent for a video's rotation tag."""
    pixel_aspect: float = 1.0
    """A pixel's width over its height."""
    dual: bool = False
    """The format says that each frame holds two fisheyes."""
    parts: tuple[tuple[int, int], ...] = ()
    """The shapes of the frames that were joined side by side, if any were."""
    capture: Capture = field(default_factory=Capture)
    cards: str = ""
    """The observation's FITS header."""
    video: Path | None = None
    """The video whose timing and sound belong to these frames."""
    notes: tuple[str, ...] = ()
    """What the user should be told about the reading."""

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.stack.frame[0], self.stack.frame[1]

    def resampled(self, stack: Stack) -> "Picture":
        """The same shot in another view, to which nothing about the old pixels applies."""
        return replace(
            self,
            stack=stack,
            grid=None,
            levels=(),
            orientation=1,
            pixel_aspect=1.0,
            dual=False,
            parts=(),
        )

    @classmethod
    def joined(cls, pictures: Sequence["Picture"]) -> "Picture":
        """The two lenses of one shot, from files of their own."""
        cameras = [p.camera for p in pictures if isinstance(p.camera, Camera)]
        return replace(
            pictures[0],
            stack=Stack.joined([picture.stack for picture in pictures]),
            paths=tuple(path for picture in pictures for path in picture.paths),
            camera=Rig.side_by_side(cameras) if len(cameras) == len(pictures) else None,
            levels=(),
            dual=True,
            parts=tuple(picture.frame_shape for picture in pictures),
        )
