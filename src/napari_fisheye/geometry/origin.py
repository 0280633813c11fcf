"""Where a camera came from, and so how far its directions can be trusted."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from napari_fisheye.geometry import checks
from napari_fisheye.geometry.zenith import Zenith

PARTS = ("lens", "up", "north")
"""The parts of a camera. Each one is measured, stated by the user, or assumed."""

_OPENINGS = {
    "assumed": "Assumed: ",
    "detected": "Detected: ",
    "given": "Given: ",
    "file": "From ",
    "preset": "Named lens: ",
    "fit": "From ",
}
_SMALLEST_SHOWN = 0.001


@dataclass(frozen=True)
class Origin:
    """As text it is the headline, such as "From 412 stars, uncertainty 0.08°; assumed: north"."""

    kind: str
    """"assumed", "detected", "given", "file", "preset" or "fit"."""
    detail: str
    """The file's name, the evidence of a fit, or what was assumed."""
    rms: float | None = None
    """How far a fit misses its own evidence, in degrees."""
    reach: float | None = None
    """How many degrees off axis the evidence of a fit goes."""
    assumed: tuple[str, ...] | None = None
    """The `PARTS` that rest on no evidence. It is None if that was not recorded."""
    stated: tuple[str, ...] = ()
    """The `PARTS` that the user gave. Those that are neither stated nor assumed were measured."""
    uncertainty: float | None = None
    """Degrees that bound the error of the worst direction within 90 degrees of the axis, nine
    times in ten. It covers what was fitted, and nothing that is assumed."""
    doubts: tuple[str, ...] = ()
    """Further reasons not to trust the camera, as sentences."""

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, _OPENINGS)
        checked: dict[str, Any] = {
            name: checks.number(name, value, 0)
            for name in ("rms", "reach", "uncertainty")
            if (value := getattr(self, name)) is not None
        }
        checked["stated"] = _check_parts("stated", self.stated)
        if self.assumed is not None:
            checked["assumed"] = _check_parts("assumed", self.assumed)
        checked["doubts"] = tuple(dict.fromkeys(_check_texts("doubts", self.doubts)))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        text = f"{_OPENINGS[self.kind]}{self.detail}"
        if self.uncertainty is not None:
            text += f", uncertainty {_round_up(self.uncertainty):g}°"
        elif self.rms is not None:
            text += f", {_round_up(self.rms):g}° rms"
        if self.assumed is None:
            return f"{text}; what it assumes is unknown"
        if self.kind == "assumed" and "lens" in self.assumed:
            others = ", ".join(self.assumed[1:])
            return f"{text}; also assumed: {others}" if others else text
        return f"{text}; assumed: {', '.join(self.assumed)}" if self.assumed else text

    @property
    def measured(self) -> tuple[str, ...]:
        """The `PARTS` that are known to rest on evidence."""
        others = PARTS if self.assumed is None else (*self.assumed, *self.stated)
        return tuple(part for part in PARTS if part not in others)

    def with_stated(self, *parts: str) -> "Origin":
        """The origin once the user has set these parts.

        A fit's figures still hold if the parts were not measured. Otherwise they are dropped.
        """
        was_fitted = self.rms is not None or self.uncertainty is not None
        fitted = set(PARTS) - {*(self.assumed or ()), *self.stated} if was_fitted else set()
        origin = self.without_figures() if fitted & set(parts) else self
        stated = *origin.stated, *parts
        if origin.assumed is None and set(stated) != set(PARTS):
            return replace(origin, stated=stated)
        assumed = tuple(part for part in origin.assumed or () if part not in parts)
        return replace(origin, stated=stated, assumed=assumed)

    def without_figures(self) -> "Origin":
        """The origin of a camera that was changed by hand, so that its errors no longer hold."""
        if self.kind == "given":
            return self
        detail = f"changed by hand, first from {self.detail}"
        return replace(self, kind="given", detail=detail, rms=None, reach=None, uncertainty=None)

    def with_zenith(self, zenith: Zenith) -> "Origin":
        """The origin once the camera has been levelled."""
        uncertainty = self.uncertainty
        if zenith.status == "measured" and "lens" not in (self.assumed or ()):
            uncertainty = math.hypot(uncertainty or 0, zenith.uncertainty)

        def update(parts: tuple[str, ...], status: str) -> tuple[str, ...]:
            return tuple(x for x in parts if x != "up") + ("up",) * (zenith.status == status)

        return replace(
            self.with_doubts(*zenith.doubts),
            detail=f"{self.detail}, levelled by {zenith.basis}",
            assumed=None if self.assumed is None else update(self.assumed, "assumed"),
            stated=update(self.stated, "stated"),
            uncertainty=uncertainty,
        )

    def with_doubts(self, *doubts: str) -> "Origin":
        return replace(self, doubts=(*self.doubts, *doubts))


def _check_texts(name: str, values: Any) -> Collection[str]:
    is_list = isinstance(values, list | tuple | set | frozenset)
    if not is_list or not all(isinstance(value, str) for value in values):
        raise TypeError(f"{name} must be a list of texts, got {values!r}")
    return values


def _check_parts(name: str, values: Any) -> tuple[str, ...]:
    """The parts in their usual order."""
    found = {
        checks.choice(name, text.strip().lower(), PARTS) for text in _check_texts(name, values)
    }
    return tuple(part for part in PARTS if part in found)


def _round_up(degrees: float) -> float:
    """To two digits. A bound that was rounded down would claim too much."""
    degrees = max(degrees, _SMALLEST_SHOWN)
    step = 10.0 ** (math.floor(math.log10(degrees)) - 1)
    return math.ceil(degrees / step - 1e-9) * step
