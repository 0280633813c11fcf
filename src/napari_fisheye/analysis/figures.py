"""Making and saving matplotlib figures, without a window."""

import os
from io import BytesIO
from pathlib import Path
from typing import Any

from napari_fisheye._utils.atomic import write_atomically
from napari_fisheye._utils.extras import require
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.own_results import PLOT_MARK

SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")

_IN_JPEG = {"pil_kwargs": {"comment": PLOT_MARK}}
_MARKS = {"png": {"metadata": {"Software": PLOT_MARK}}, "jpg": _IN_JPEG, "jpeg": _IN_JPEG}


def make_figure(width: float, height: float) -> Any:
    """A figure of this size in inches."""
    return require("matplotlib.figure", "plots", "a plot").Figure(
        (width, height), layout="constrained"
    )


def check_name(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a plot that could not be saved."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: a plot's name must end in one of {', '.join(SUFFIXES)}")
    make_figure(1, 1)


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    check_name(path)
    with attribute_errors_to(path, "cannot be written: "), write_atomically(path) as scratch:
        kind = Path(path).suffix[1:].lower()
        # matplotlib hands a file to Pillow, which does not notice a full disk.
        figure.savefig(encoded := BytesIO(), format=kind, dpi=120, **_MARKS.get(kind, {}))
        scratch.write_bytes(encoded.getbuffer())


def as_text(text: str) -> str:
    """Text from a user, which matplotlib must not take for a formula."""
    return text.replace("$", r"\$")
