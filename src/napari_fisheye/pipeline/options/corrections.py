"""The options that change values before the warp. Only `files` looks at the disk."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays
from napari_fisheye.corrections.corrector import Corrector
from napari_fisheye.corrections.references import Reference
from napari_fisheye.corrections.vignetting import VignettingLaw, check_law, find_first_zero
from napari_fisheye.geometry import Camera, Rig, View, checks
from napari_fisheye.io import Picture, ReadOptions
from napari_fisheye.io.metadata.corrected import AppliedCorrections

_ROLES = ("dark", "flat", "mask")


@dataclass(frozen=True)
class ArrayReference:
    """A dark, a flat or a mask that is in no file. Two are equal if they hold the same pixels."""

    name: str = field(compare=False)
    pixels: np.ndarray = field(compare=False, repr=False)
    digest: str
    paths: tuple[Path, ...] = field(default=(), compare=False)
    """The files that the pixels were read from, which no result may replace."""

    @classmethod
    def of(cls, name: str, image: Any, role: str) -> "ArrayReference":
        pixels = np.asarray(Reference.of(role, arrays.as_array(image), ReadOptions()).source)
        digest = hashlib.sha256(pixels.tobytes()).hexdigest()
        digest = f"{pixels.shape} {pixels.dtype} {digest}"
        return cls(name, pixels, digest, getattr(image, "paths", ()))

    @classmethod
    def of_painted_mask(cls, layer: str, used: np.ndarray) -> "ArrayReference":
        if not used.any():
            raise ValueError(f"{layer} is painted all over, so it leaves no pixel")
        return cls.of(f"painted in {layer}", used, "mask")


@dataclass(frozen=True)
class CorrectionOptions:
    """None means that a setting was not given. A path names a file, a stack or a folder."""

    dark: str | Path | ArrayReference | None = None
    flat: str | Path | ArrayReference | None = None
    mask: str | Path | ArrayReference | None = None
    vignetting: str | VignettingLaw | None = None
    """The text "C1,C2", or numbers. None takes the camera file's law, and 0 turns that off."""
    linearize: bool = False

    def __post_init__(self) -> None:
        for name in (*_ROLES, "vignetting"):
            if isinstance(value := getattr(self, name), str) and not value.strip():
                object.__setattr__(self, name, None)
        if not isinstance(self.vignetting, str | None):
            object.__setattr__(self, "vignetting", check_law(self.vignetting))

    def check(self) -> None:
        """Refuse what is impossible for any picture."""
        for role in _ROLES:
            if not isinstance(
                value := getattr(self, role), str | os.PathLike | ArrayReference | None
            ):
                raise TypeError(f"{role} must be a path or None, got {value!r}")
        checks.flag("linearize", self.linearize)
        if self.vignetting is not None:
            check_law(self.vignetting)

    @property
    def law(self) -> VignettingLaw:
        return () if self.vignetting is None else check_law(self.vignetting)

    @property
    def changes_values(self) -> bool:
        """Whether it does more than to mask."""
        return bool(self.dark or self.flat or self.law or self.linearize)

    @property
    def named_files(self) -> tuple[str | Path | None, ...]:
        sources = self.dark, self.flat, self.mask
        return tuple(None if isinstance(source, ArrayReference) else source for source in sources)

    @property
    def has_mask_file(self) -> bool:
        return self.named_files[2] is not None

    def files(self) -> list[Path]:
        """Every file that is read. A path that stands for none is refused by name."""
        references = self._references(ReadOptions()).values()
        return [path for reference in references for path in reference.paths()]

    def with_default_law(self, law: VignettingLaw) -> "CorrectionOptions":
        return replace(self, vignetting=law) if law and self.vignetting is None else self

    def corrector(self, picture: Picture, view: View, reading: ReadOptions) -> Corrector | None:
        """What corrects the picture's frames, or None if they stay as they are."""
        if not self.record_for(picture).plain():
            return None
        references, stack = self._references(reading, picture.mosaic), picture.stack
        return Corrector(
            references, self.law, self.linearize, view, stack.frame, stack.dtype, picture.is_linear
        )

    def record_for(self, picture: Picture) -> AppliedCorrections:
        dark, flat, mask = (name_source(getattr(self, role)) for role in _ROLES)
        linearize = bool(self.linearize) and not picture.is_linear
        return AppliedCorrections(dark, flat, self.law, mask, linearize)

    def warnings(self, picture: Picture, view: View) -> list[str]:
        """What may make the corrected values of this picture wrong."""
        found, dtype = [], picture.stack.dtype
        is_photograph = picture.video is not None or (dtype == np.uint8 and not picture.cards)
        if self.linearize and picture.is_linear:
            found.append("its values are proportional to light already, so they are not linearized")
        elif self.linearize and not is_photograph:
            found.append(
                f"its {dtype.name} values are linearized as sRGB; "
                "that is wrong if they are a sensor's own counts"
            )
        elif self.changes_values and is_photograph and not (self.linearize or picture.is_linear):
            found.append(
                "the values of an 8-bit photograph or a video are usually not linear, so the "
                "corrections are inexact; use the linearize option to undo sRGB first"
            )
        if (
            self.law
            and isinstance(view, Camera | Rig)
            and (angle := find_first_zero(self.law, view))
        ):
            found.append(
                f"the vignetting law falls to 0 at {angle:.0f}° off axis, "
                "and pixels where it is not above 0 have no value"
            )
        found += [
            f"it has had a {name} correction already, and now gets a second one"
            for name, asked in (("dark", self.dark), ("flat", self.flat), ("vignetting", self.law))
            if asked and any(getattr(earlier, name) for earlier in picture.corrections)
        ]
        return found

    def _references(self, reading: ReadOptions, pattern: str = "") -> dict[str, Reference]:
        return {
            role: Reference(role, source.pixels, reading, digest=source.digest)
            if isinstance(source, ArrayReference)
            else Reference.of(role, source, reading, pattern)
            for role in _ROLES
            if (source := getattr(self, role))
        }


def name_source(source: str | Path | ArrayReference | None) -> str | None:
    """What a record calls a dark, a flat or a mask."""
    if isinstance(source, ArrayReference):
        return source.name
    return Path(os.path.abspath(source)).name if source else None  # noqa: PTH100


UNCORRECTED = CorrectionOptions(vignetting=())
"""Not even a camera file's law is applied."""
