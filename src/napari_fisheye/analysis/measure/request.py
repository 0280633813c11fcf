"""What to measure in each frame."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_fisheye.analysis.measure.channels import CHANNELS, INDICES, RED_TO_BLUE
from napari_fisheye.analysis.measure.regions import check_rings
from napari_fisheye.geometry import Camera, View, checks, mounts
from napari_fisheye.io import Stack

OTSU, AUTO = "otsu", "auto"


class LabelSource(Protocol):
    """Frames of ids: one for all frames of a picture, or one for each."""

    @property
    def name(self) -> str: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def count(self) -> int: ...

    def frame(self, index: int) -> np.ndarray: ...


class LabelStack:
    """A `LabelSource` for an array."""

    def __init__(self, stack: Stack, name: str = "an array") -> None:
        if stack.dtype.kind not in "bui":
            raise TypeError(f"labels must hold integers, got dtype {stack.dtype}")
        self.name, self.shape, self.count, self._stack = name, stack.frame[:2], len(stack), stack

    def frame(self, index: int) -> np.ndarray:
        return self._stack.read(index)


def check_labels(labels: LabelSource, stack: Stack) -> None:
    """Refuse labels that do not suit these frames."""
    if stack.frame[:2] != labels.shape:
        own, theirs = ("{1}x{0}".format(*shape) for shape in (stack.frame, labels.shape))
        raise ValueError(f"it has {own} pixels, but the labels in {labels.name} have {theirs}")
    if labels.count not in (1, len(stack)):
        raise ValueError(
            f"{labels.name} holds {labels.count} frames of labels; it must hold one, "
            f"or as many as the picture has, which is {len(stack)}"
        )


@dataclass(frozen=True)
class Measures:
    """What the user asks to have measured. An impossible request is refused when it is made."""

    rings: int | tuple[float, ...] = 9
    sectors: int = 1
    labels: LabelSource | None = None
    """Measure within these, instead of rings."""
    threshold: float | str | None = None
    """A value, "otsu" or "auto". The mask that it makes is then measured, and not the values."""
    channel: str | None = None
    cover: bool = False
    """The mask is something that covers the view, and not the gaps of a canopy."""
    axis: tuple[float, float] | None = None
    """The centre of the rings, if it is not that of the camera's mount."""

    def __post_init__(self) -> None:
        edges, _ = check_rings(self.rings, self.sectors)
        threshold, channel = self.threshold, self.channel
        if isinstance(threshold, str):
            if (threshold := threshold.strip().lower()) not in (OTSU, AUTO):
                raise ValueError(
                    f'threshold must be "auto", "otsu" or a number, got {self.threshold!r}'
                )
        elif threshold is not None:
            threshold = checks.number("threshold", threshold)
        if isinstance(channel, str):
            channel = channel.strip().lower().replace("gray", "grey")
        if channel is not None:
            checks.choice("channel", channel, CHANNELS)
        if threshold == AUTO and channel in INDICES:
            raise ValueError(
                f"the threshold auto follows brightness; for {channel}, use otsu or a number"
            )
        if checks.flag("cover", self.cover) and threshold is None:
            if channel not in (None, RED_TO_BLUE):
                raise ValueError(f"cover in the channel {channel} needs a threshold")
            channel = RED_TO_BLUE
        checked = {
            "rings": tuple(edges.tolist()),
            "threshold": threshold,
            "channel": channel or (None if threshold is None else "blue"),
            "axis": None if self.axis is None else checks.pair("axis", self.axis),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def edges(self) -> tuple[float, ...]:
        """Those of the rings, in degrees."""
        assert isinstance(self.rings, tuple)
        return self.rings

    @property
    def share(self) -> str | None:
        """What the column with the mask's share of each cell is called, if there is a mask."""
        return "cover" if self.cover else None if self.threshold is None else "gap_fraction"

    @property
    def is_cloud_cover(self) -> bool:
        return self.cover and self.channel == RED_TO_BLUE

    @property
    def is_canopy(self) -> bool:
        return self.share == "gap_fraction" and self.labels is None

    @property
    def keeps_low_values(self) -> bool:
        """Whether the mask lies at or below the threshold: a gap is neither green nor cloudy."""
        return self.channel in INDICES and not self.cover

    def list_needed_parts(self, view: View) -> tuple[str, ...]:
        """The parts of the camera on which the numbers rest."""
        if self.labels is not None:
            return "lens", "up", "north"
        if isinstance(view, Camera) and mounts.classify_mount(view) == "forward":
            # The rings lie around the lens's own axis. Only a canopy takes that to be vertical.
            return ("lens", "up") if self.is_canopy else ("lens",)
        return ("lens", "up", "north") if self.sectors > 1 else ("lens", "up")


def choose_threshold(channel: str | None) -> str:
    """The threshold that finds gaps in a channel when the user names none."""
    return OTSU if str(channel).strip().lower() in INDICES else AUTO
