"""Making a keogram from pictures, and saving it. Its pixels are not directions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from napari_fisheye import io
from napari_fisheye._utils.extras import require
from napari_fisheye._utils.progress import Progress
from napari_fisheye.analysis.keogram import Keogram, SkyLine
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.geometry import Camera, checks
from napari_fisheye.geometry.earth import measure_distance_km
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.io import Picture, Stack, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.files import PathLike
from napari_fisheye.io.picture import Encoding
from napari_fisheye.io.runner import Runner, Writer
from napari_fisheye.pipeline.assumptions import merge_origins

_MOST_TIMES_IN_JPEG = 1500  # its tags hold 64 kB
_SAME_SITE_KM = 1.1  # a receiver's readings wander far less


class KeogramBuilder:
    """The first subject sets the number of rows, the dtype, the colours and the site."""

    def __init__(self, azimuth: float) -> None:
        self._azimuth = checks.number("azimuth", azimuth) % 360
        self.first: Subject | None = None
        self._earliest: Subject | None = None
        self._located: Picture | None = None
        self._columns: list[np.ndarray] = []
        self._times: list[datetime | None] = []
        self._origins: dict[Origin | None, None] = {}
        self._without_times: Picture | None = None

    def build_from(self, subject: Subject, progress: Progress) -> Keogram:
        """The keogram of one subject."""
        self.add(subject, Runner(progress).in_order(self.sample(subject)))
        return self.build()

    def sample(self, subject: Subject) -> Stack:
        """A stack with the line of each frame. It may be called from any thread."""
        stack, view, first = subject.stack, subject.view, self.first
        if isinstance(view, Camera) and view.rotation[2, 1] < 1e-9:
            raise ValueError("a keogram needs a camera that looks up; set the mount to up")
        if first and (own := _kind_of(stack)) != (theirs := _kind_of(first.stack)):
            name = first.picture.paths[0].name
            raise ValueError(f"it holds {own} values, but {name} holds {theirs} ones")
        line = _build_line(view, self._azimuth, len(self._columns[0]) if first else None)
        return stack.map_frames(line, (len(line.angles), 1))

    def add(self, subject: Subject, lines: Iterable[np.ndarray]) -> None:
        """Take the frames of `sample`. If they raise an error, none of them is kept."""
        picture, stack = subject.picture, subject.stack
        self._check_site(picture)
        columns, times = np.empty(0), picture.times
        for index, line in enumerate(lines):
            if index == 0:
                shape = len(line), len(stack), *stack.frame[2:]
                columns = np.empty(shape, stack.dtype.newbyteorder("="))
            columns[:, index] = line[:, 0]
        self._columns.append(columns)
        self._times += times or [None] * len(stack)
        origin = subject.origin
        self._origins[origin and origin.with_doubts(*subject.warnings)] = None
        self.first = self.first or subject
        self._located = self._located or (picture if picture.site else None)
        if not times:
            self._without_times = self._without_times or picture
        so_far = self._earliest.picture.times if self._earliest else None
        if self._earliest is None or (times and so_far and times[0] < so_far[0]):
            self._earliest = subject

    def build(self) -> Keogram:
        assert self._earliest is not None
        data, times, notes = np.concatenate(self._columns, axis=1), [*filter(None, self._times)], []
        if times and self._without_times:
            times = []
            notes = [f"{self._without_times.paths[0]} has no time, so all frames keep their order"]
        if times:
            data = data[:, sorted(range(len(times)), key=times.__getitem__)]
        origin, *others = self._origins
        if others:
            origin = merge_origins(self._origins, f"{len(self._origins)} cameras")
        return replace(
            describe_keogram(self._earliest, data),
            list_times=sorted(times).copy if times else None,
            notes=tuple(notes),
            angles=_build_line(self._earliest.view, self._azimuth, len(data)).angles,
            azimuth=self._azimuth,
            camera_origin=origin,
        )

    def _check_site(self, picture: Picture) -> None:
        if not (self._located and (own := picture.site) and (theirs := self._located.site)):
            return
        if measure_distance_km(own, theirs) > _SAME_SITE_KM:
            with attribute_errors_to(picture.paths[0]):
                raise ValueError(
                    f"its site is {own[0]:g}, {own[1]:g}, but that of {self._located.paths[0]} is "
                    f"{theirs[0]:g}, {theirs[1]:g}; a keogram shows the sky of one site"
                )


def describe_keogram(subject: Subject, data: np.ndarray) -> Keogram:
    """Pixels with what stays true of the picture that they were taken from."""
    picture, applied = subject.picture, subject.applied
    dtype, encoding = picture.stack.dtype.newbyteorder("="), picture.source_encoding
    if applied.plain():
        encoding = None if dtype.kind == "f" else Encoding(dtype, applied.linearize)
    return Keogram(
        Stack.of(data, data.ndim == 3),
        paths=picture.paths,
        capture=picture.capture,
        cards=picture.cards,
        colour_profile=picture.colour_profile,
        is_linear=picture.is_linear or applied.linearize,
        corrections=tuple(done for done in subject.corrections if done.plain()),
        source_encoding=encoding,
    )


def _kind_of(stack: Stack) -> str:
    return f"{'RGBA'[: stack.frame[2]] if stack.rgb else 'grey'} {stack.dtype.name}"


_build_line = lru_cache(maxsize=8)(SkyLine)


def check_name(path: PathLike) -> None:
    with attribute_errors_to(path):
        if formats.format_to_write(path).name == "video":
            raise ValueError(
                "a keogram is one image, so it cannot be a video; save as .tif instead"
            )


def check_writable(path: PathLike, subject: Subject) -> None:
    """Refuse a format that cannot hold the keogram of these frames."""
    check_name(path)
    column = np.zeros((1, 1, *subject.stack.frame[2:]), subject.stack.dtype)
    io.check_writable(path, describe_keogram(subject, column))


def save_keogram(path: PathLike, keogram: Keogram) -> tuple[str, ...]:
    """Returns what the user should be told."""
    check_name(path)
    kind, times, notes = formats.format_to_write(path).name, keogram.times, tuple[str, ...]()
    if times and kind == "JPEG" and len(times) > _MOST_TIMES_IN_JPEG:
        notes = (f"a JPEG cannot keep {len(times):,} times; a .tif would",)
        keogram = replace(keogram, list_times=None)
    return *notes, *io.write(path, keogram, _WithFitsTables(keogram) if kind == "FITS" else None)


class _WithFitsTables(Runner):
    """Adds the axes to a FITS file as tables, which any program can read."""

    def __init__(self, keogram: Keogram) -> None:
        super().__init__()
        self._keogram = keogram

    def write(self, writer: Writer, path: Path, picture: Picture) -> None:
        super().write(writer, path, picture)
        fits = require("astropy.io.fits", "fits", "FITS")
        # FITS stores the bottom row first.
        column = fits.Column("ANGLE", "D", "deg", array=self._keogram.angles[::-1])
        tables = [fits.BinTableHDU.from_columns([column], name="ANGLES")]
        tables[0].header["AZIMUTH"] = self._keogram.azimuth, "[deg] where ANGLE is positive"
        if self._keogram.times:
            text = [time.strftime("%Y-%m-%dT%H:%M:%S.%f") for time in self._keogram.times]
            column = fits.Column("TIME", "26A", array=text)
            tables.append(fits.BinTableHDU.from_columns([column], name="TIMES"))
            tables[1].header["TIMESYS"] = "UTC"
        for table in tables:
            fits.append(path, table.data, table.header, verify=False)
