"""What a file holds: pixels, and what is known about them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye.geometry import Camera, Equirect, Rig, View
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.io.metadata import units
from napari_fisheye.io.metadata.capture import Capture
from napari_fisheye.io.metadata.corrected import AppliedCorrections
from napari_fisheye.io.metadata.recipe import Recipe
from napari_fisheye.io.stack import Stack


@dataclass(frozen=True)
class Axis:
    """An axis before the frame, such as time."""

    name: str = ""
    scale: float = 1.0
    unit: str = ""
    start: float = 0.0
    """The coordinate of the first frame, in `unit`."""

    @property
    def is_time(self) -> bool:
        return self.name in ("t", "time")


class Encoding(NamedTuple):
    """How values were stored before they were corrected."""

    dtype: np.dtype
    is_srgb_undone: bool


@dataclass(frozen=True, eq=False, repr=False)
class Picture:
    """Pixels as stored, with what their file says about them. Readers make it; writers take it.

    Users get it from `read`, whose docstring lists the public attributes.
    """

    stack: Stack
    paths: tuple[Path, ...] = ()
    """The files it came from."""
    camera: Camera | Rig | None = None
    """The camera that the file states; for a result, the one it was converted from."""
    target: View | None = None
    """For a result, the view that the pixels were made in."""
    camera_origin: Origin | None = None
    """For a result that has no one camera, what is known of its directions."""
    axes: tuple[Axis, ...] = ()
    """One for each leading axis, or none if nothing is known of them."""
    levels: tuple[Stack, ...] = ()
    """The coarser levels of a multiscale source, finest first."""
    orientation: int = 1
    """The EXIF orientation, 1 to 8, or its equivalent for another format's tag."""
    rows_bottom_up: bool = False
    """The first row is the bottom of the picture. Unlike `orientation`, it holds for any mount."""
    pixel_aspect: float = 1.0
    """A pixel's width over its height."""
    is_linear: bool = False
    """The format holds linear light, which looks far too dark on a screen without a gamma."""
    mosaic: str = ""
    """The Bayer pattern that the colours were made from, such as "RGGB"."""
    colour_profile: bytes = b""
    """The ICC profile that says which colours the values stand for."""
    palette: bytes = b""
    """For the indices of a palette image, the red, green, blue and alpha of each one."""
    chromaticities: tuple[float, ...] = ()
    """The x and y of red, green, blue and white, where the file gives them and no profile."""
    exif: tuple[tuple[int, Any], ...] = ()
    """The EXIF tags that stay true of a result, such as the camera's maker and the ISO speed."""
    up: Zenith | None = None
    """Where the camera's own sensor found true up. For a lens, the directions are those of a
    camera with a yaw, pitch and roll of 0. For a panorama, they are those of `target`."""
    dual: bool = False
    """The format says that each frame holds two fisheyes."""
    parts: tuple[tuple[int, int], ...] = ()
    """The shapes of the frames that were joined side by side, if any were."""
    factory_lenses: tuple[Camera, ...] = ()
    """The maker's calibration of the lens, or of each of the `parts`, where the files hold it."""
    capture: Capture = field(default_factory=Capture)
    list_times: Callable[[], Sequence[datetime] | None] | None = None
    """Gives the frames' own times, where they have any. It may be slow, and can be pickled."""
    cards: str = ""
    """The observation's FITS header."""
    video: Path | None = None
    """The video whose timing and sound belong to these frames."""
    corrections: tuple[AppliedCorrections, ...] = ()
    """For a result, what each of its conversions did to the values, oldest first."""
    source_encoding: Encoding | None = None
    """For corrected frames, what they return to in a format that holds no floats."""
    notes: tuple[str, ...] = ()
    """What the user should be told about the reading."""
    recipe: Recipe | None = None
    """For a result, how it was made. Every file with our record has one."""

    def __repr__(self) -> str:
        return f"<Picture of {self.stack.shape} {self.stack.dtype}, view {self.view}>"

    @cached_property
    def data(self) -> Any:
        """The pixels: a numpy array for one frame, and a lazy dask array for several."""
        return self.stack.array()

    @cached_property
    def times(self) -> list[datetime] | None:
        """The time of each frame in UTC, or None if they are not all known."""
        times = self.list_times() if self.list_times else self.regular_times()
        return list(times) if times and len(times) == len(self.stack) else None

    @property
    def site(self) -> tuple[float, ...] | None:
        """Latitude and east longitude in degrees, and the height in metres if it is known."""
        capture = self.capture
        if capture.latitude is None or capture.longitude is None:
            return None
        height = () if capture.altitude is None else (capture.altitude,)
        return capture.latitude, capture.longitude, *height

    @property
    def origin(self) -> Origin | None:
        """Where `camera` came from, if the file says so."""
        return self.camera.origin if self.camera else self.camera_origin

    @property
    def view(self) -> View | None:
        """What gives the direction of each pixel, if the file says so."""
        return self.target or self.camera

    @property
    def grid(self) -> Equirect | None:
        """The view, if the pixels are a panorama."""
        return self.target if isinstance(self.target, Equirect) else None

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.stack.frame[0], self.stack.frame[1]

    def regular_times(self) -> list[datetime] | None:
        """The times that follow from the capture time and the step of a time axis."""
        start, leading = self.capture.start, self.stack.leading
        if start is None or len(self.stack) == 1:
            return None if start is None else [start]
        for place, axis in enumerate(self.axes):
            if axis.is_time and (seconds := units.to_seconds(axis.unit)):
                counts = np.indices(leading)[place].ravel() * axis.scale * seconds
                with suppress(OverflowError):
                    return [start + timedelta(seconds=count) for count in counts.tolist()]
        return None

    def with_notes(self, *notes: str) -> "Picture":
        """The same picture with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_view(self, stack: Stack, target: View) -> "Picture":
        """The same shot in another view, to which nothing about the old pixels applies."""
        return replace(
            self,
            stack=stack,
            target=target,
            levels=(),
            orientation=1,
            rows_bottom_up=False,
            pixel_aspect=1.0,
            mosaic="",
            up=None,
            dual=False,
            parts=(),
            factory_lenses=(),
            recipe=None,
        )

    def with_stack(self, stack: Stack) -> "Picture":
        """Other pixels of this shot. What is known of each frame is kept if the frames are."""
        if stack.leading == self.stack.leading or len(stack) == len(self.stack) == 1:
            axes = self.axes if len(self.axes) == len(stack.leading) else ()
            return replace(self, stack=stack, axes=axes)
        return replace(self, stack=stack, axes=(), list_times=None, video=None)

    @classmethod
    def join(cls, pictures: Sequence["Picture"]) -> "Picture":
        """The lenses of one shot side by side, from files or tracks of their own."""
        cameras = [p.camera for p in pictures if isinstance(p.camera, Camera)]
        return replace(
            pictures[0],
            stack=Stack.join([picture.stack for picture in pictures]),
            paths=tuple(dict.fromkeys(path for picture in pictures for path in picture.paths)),
            camera=Rig.side_by_side(cameras) if len(cameras) == len(pictures) else None,
            target=None,
            levels=(),
            exif=tuple(tag for tag in pictures[0].exif if all(tag in p.exif for p in pictures)),
            notes=tuple(dict.fromkeys(note for picture in pictures for note in picture.notes)),
            dual=True,
            parts=tuple(picture.frame_shape for picture in pictures),
            factory_lenses=tuple(lens for p in pictures for lens in p.factory_lenses),
        )


@dataclass(frozen=True, eq=False, repr=False)
class TimeColumns(Picture):
    """One frame in which time runs across, as in a keogram."""

    @cached_property
    def times(self) -> list[datetime] | None:
        """One for each column. The record in its file lists them."""
        times = self.list_times() if self.list_times and len(self.stack) == 1 else None
        return list(times) if times and len(times) == self.stack.frame[1] else None


class StatedUp:
    """Pickles of released versions use this name for the reading of a tilt sensor."""

    def __new__(cls, lon: float, lat: float, source: str) -> Any:
        return Zenith.from_sensor(Zenith(lon, lat, 0).ray, source)
