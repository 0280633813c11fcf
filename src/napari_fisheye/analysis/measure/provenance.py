"""The columns that say how a table was made."""

import math
import re
from collections.abc import Iterable

from napari_fisheye.analysis.measure.request import AUTO, OTSU, Measures
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.geometry import Camera, Equirect, Rig, View
from napari_fisheye.geometry.origin import Origin

Provenance = dict[str, str | float]

COLUMNS = (
    "camera", "origin", "assumed", "uncertainty", "channel", "method", "corrections", "doubts",
)  # fmt: skip


def describe_camera(view: View, origin: Origin | None) -> Provenance:
    assumed = origin.assumed if origin else None
    uncertainty = origin.uncertainty if origin else None
    return {
        "camera": _as_one_cell(_describe_view(view)),
        "origin": _as_one_cell(str(origin or "unknown")),
        "assumed": "unknown" if assumed is None else " ".join(assumed) or "nothing",
        "uncertainty": math.nan if uncertainty is None else uncertainty,
        "doubts": join_doubts(origin.doubts if origin else ()),
    }


def describe_measurement(subject: Subject, measures: Measures) -> Provenance:
    """All of `COLUMNS` but the doubts, which differ from frame to frame."""
    found = describe_camera(subject.view, subject.origin) | {
        "channel": _name_channel(subject, measures),
        "method": _as_one_cell(describe_method(subject, measures)),
        "corrections": _as_one_cell(_describe_corrections(subject)),
    }
    return {name: found[name] for name in COLUMNS[:-1]}


def describe_method(subject: Subject, measures: Measures) -> str:
    """Such as "blue above 171"."""
    channel, threshold = _name_channel(subject, measures), measures.threshold
    if subject.mask_name:
        text = f"the mask {subject.mask_name}"
    elif measures.share:
        named = {
            OTSU: "Otsu's threshold",
            AUTO: "half of the sky's level",
            None: "the threshold for cloud",
        }
        level = named[threshold] if isinstance(threshold, str | None) else f"{threshold:.6g}"
        text = f"{channel} {'up to' if measures.keeps_low_values else 'above'} {level}"
    else:
        text = channel if measures.channel and subject.stack.rgb else "values"
    return f"{text} within each label of {measures.labels.name}" if measures.labels else text


def join_doubts(doubts: Iterable[str]) -> str:
    return _as_one_cell(" | ".join(dict.fromkeys(doubts)))


def _name_channel(subject: Subject, measures: Measures) -> str:
    if subject.stack.rgb or measures.channel == "luminance":
        return measures.channel or "all"
    return "values"


def _describe_view(view: View) -> str:
    if isinstance(view, Rig):
        return " and ".join(map(_describe_view, view.cameras))
    size = f"{view.shape[1]}x{view.shape[0]}"
    if isinstance(view, Equirect):
        return "panorama {}; longitude {:g} to {:g}; latitude {:g} to {:g}".format(
            size, *view.lon, *view.lat
        )
    if not isinstance(view, Camera):
        return f"{type(view).__name__} {size}"
    is_ideal = view.lens.polynomial == (1.0,) and not any(view.lens.tangential)
    law = view.projection if is_ideal else f"{view.projection} with distortion"
    return (
        f"{law} {size}; fov {view.fov:.6g}; centre x {view.center[1]:.6g} y {view.center[0]:.6g}; "
        f"radius {view.radius:.6g}; yaw {view.yaw:z.5g} pitch {view.pitch:z.5g} "
        f"roll {view.roll:z.5g}{'; mirrored' * view.mirror}"
    )


def _describe_corrections(subject: Subject) -> str:
    words = []
    for applied in subject.corrections:
        for name, value in applied.plain().items():
            detail = " ".join(f"{x:g}" for x in value) if name == "vignetting" else value
            words.append(name if value is True else f"{name} {detail}")
    return "; ".join(words) or "none"


def _as_one_cell(text: str) -> str:
    """Without commas and line breaks, so that programs that simply split a line still can."""
    return re.sub(r"\s+", " ", text.replace(",", ";"))
