"""Between a video's frames and arrays, as its colour tags say.

FFmpeg's filters do the work, since older versions of PyAV ignore the tags in `reformat`.
"""

import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye.io.video.timeline import av

# The codes are those of ITU-T H.273.
_UNSPECIFIED, _BT709, _BT601, _BT2020 = 2, 1, 6, 9
_LIMITED, _FULL = 1, 2
_LINEAR = 8
_MATRICES = {1: "bt709", 4: "fcc", 5: "bt470", 6: "smpte170m", 7: "smpte240m", 9: "bt2020"}
_OTHER_MATRICES = {8: "YCgCo", 10: "BT.2020 with constant luminance", 14: "ICtCp"}
_UNUSUAL_TRANSFERS = {9: "logarithmic", 10: "logarithmic", 16: "PQ", 17: "SMPTE 428", 18: "HLG"}
_WIDE_PRIMARIES = {9: "BT.2020", 10: "XYZ", 11: "DCI-P3", 12: "Display P3"}
# Without these flags, FFmpeg's RGB is one or two counts too dark.
_EXACT = "flags=bilinear+accurate_rnd+full_chroma_int"

_thread = threading.local()


class Colour(NamedTuple):
    """The tags that a written video gets."""

    matrix: int = _BT709
    range: int = _LIMITED
    transfer: int = _UNSPECIFIED
    primaries: int = _UNSPECIFIED

    @classmethod
    def of(cls, stream: Any) -> "Colour":
        """A source's own tags. The values are not converted, so these still hold for a result."""
        codec = stream.codec_context
        is_rgb = bool(codec.format and codec.format.is_rgb)
        return cls(
            codec.colorspace if codec.colorspace in _MATRICES else _BT709,
            _FULL if codec.color_range == _FULL and not is_rgb else _LIMITED,
            *(
                _UNSPECIFIED if code in (0, 3) else code  # those two are reserved
                for code in (codec.color_trc, codec.color_primaries)
            ),
        )

    @classmethod
    def of_planes(cls, frame: Any) -> "Colour | None":
        """The matrix and range by which `as_array` reads a frame, if a result can have them too."""
        matrix = _BT601 if frame.colorspace == _UNSPECIFIED else int(frame.colorspace)
        is_full = frame.color_range == _FULL or frame.format.name.startswith("yuvj")
        return cls(matrix, _FULL if is_full else _LIMITED) if matrix in _MATRICES else None

    @property
    def is_full(self) -> bool:
        return self.range == _FULL

    @property
    def is_linear(self) -> bool:
        return self.transfer == _LINEAR

    def tag(self, stream: Any) -> None:
        codec = stream.codec_context
        codec.colorspace, codec.color_range, codec.color_trc, codec.color_primaries = self


def list_notes(frame: Any, colour: Colour) -> list[str]:
    """What the tags say that `as_array` does not apply."""
    found = []
    kinds = [
        f"the {name} {kind}"
        for name, kind in (
            (_UNUSUAL_TRANSFERS.get(colour.transfer), "transfer curve"),
            (_WIDE_PRIMARIES.get(colour.primaries), "primaries"),
        )
        if name
    ]
    if kinds:
        found.append(f"its values keep {' and '.join(kinds)}, so they may look pale on a screen")
    if frame.colorspace > 3 and frame.colorspace not in _MATRICES:
        name = _OTHER_MATRICES.get(frame.colorspace, f"number {frame.colorspace}")
        found.append(f"its colour matrix ({name}) is not supported, so its colours are not exact")
    if _is_grey(frame) and frame.color_range == _LIMITED:
        found.append("its grey values are left in the limited range, in which black is not 0")
    if not frame.format.has_palette and any(part.is_alpha for part in frame.format.components):
        found.append("its alpha channel is left out")
    if frame.interlaced_frame:
        found.append("it is interlaced, so each frame is deinterlaced from its first field")
    return found


def describe_array(frame: Any) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the dtype that `as_array` gives."""
    shape = (frame.height, frame.width) + (() if _is_grey(frame) else (3,))
    return shape, np.dtype(np.uint16 if frame.format.components[0].bits > 8 else np.uint8)


def as_array(frame: Any) -> np.ndarray:
    """Grey as stored; colour as RGB of 8 bits, or of 16 if it has more than 8."""
    if _is_grey(frame):
        return frame.to_ndarray()
    # FFmpeg 8 gets green and blue wrong in rgb48le, so 16 bits go through planes.
    layout = "gbrp16le" if frame.format.components[0].bits > 8 else "rgb24"
    if frame.colorspace not in _MATRICES and not frame.format.is_rgb:
        frame.colorspace = _BT2020 if frame.colorspace >= 10 else _UNSPECIFIED
    scaling = _EXACT + (":interl=1" if frame.interlaced_frame else "")
    # The scaler would refuse a reserved code, and it has no use for these two tags.
    untagged = "setparams", "color_trc=unknown:color_primaries=unknown"
    # By way of planes, the scaler gives the same values in little more than half the time.
    is_quicker = layout == "rgb24" and frame.format.name.startswith(("yuv", "nv"))
    layouts = ("gbrp", layout) if is_quicker else (layout,)
    steps = (step for name in layouts for step in (("scale", scaling), ("format", name)))
    rgb = _run_filters([frame], untagged, *steps).to_ndarray()
    # Memory that the graph lends would never go back to the system.
    return rgb if rgb.flags.owndata else rgb.copy()


def as_frame(layout: str, colour: Colour, pixels: np.ndarray) -> Any:
    """An array as the encoder's frame."""
    pixels = np.ascontiguousarray(pixels)
    if pixels.dtype == np.uint8:
        frame = av.VideoFrame.from_numpy_buffer(pixels, "gray" if pixels.ndim == 2 else "rgb24")
    else:
        frame = av.VideoFrame.from_ndarray(pixels, "rgb48le")
    frame.color_range = _FULL
    span = "full" if colour.is_full else "limited"
    scaling = f"{_EXACT}:out_color_matrix={_MATRICES[colour.matrix]}:out_range={span}"
    return _run_filters([frame], ("scale", scaling), ("format", layout))


def deinterlace(before: Any, frame: Any, after: Any) -> Any:
    """A frame at the moment of its first field. Its neighbours keep the still parts sharp."""
    return _run_filters((before, frame, after), ("yadif", "mode=send_frame"))


def _is_grey(frame: Any) -> bool:
    return re.fullmatch(r"gray(\d+le|16be)?", frame.format.name) is not None


def _run_filters(frames: Sequence[Any], *filters: tuple[str, str]) -> Any:
    """What comes out of the filters when the last of these frames goes in."""
    first = frames[0]
    source = (
        f"video_size={first.width}x{first.height}:pix_fmt={first.format.name}:time_base=1/25"
        f":colorspace={int(first.colorspace)}:range={int(first.color_range)}"
    )
    # A used graph holds its frames until the garbage collector runs, so each thread reuses a few.
    if not hasattr(_thread, "graph_of"):
        _thread.graph_of = lru_cache(4)(_graph_of)
    graph = _thread.graph_of(("buffer", source), *filters)
    for frame in frames:
        graph.vpush(frame)
        with suppress(BlockingIOError):
            result = graph.vpull()
    return result


def _graph_of(*filters: tuple[str, str]) -> Any:
    graph = av.filter.Graph()
    if hasattr(graph, "threads"):
        graph.threads = 1  # the frames are already shared among the cores
    nodes = [graph.add(name, text) for name, text in filters]
    graph.link_nodes(*nodes, graph.add("buffersink")).configure()
    return graph
