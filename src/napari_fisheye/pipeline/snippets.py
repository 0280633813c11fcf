"""A conversion as a command or a program that a user can paste and run."""

import json
import math
import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_fisheye.io import Picture, formats, listing
from napari_fisheye.pipeline.flags import spell
from napari_fisheye.pipeline.options.corrections import ArrayReference
from napari_fisheye.pipeline.recipes import REFERENCES


def format_command(picture: Picture, title: str, flags: Mapping[str, Any]) -> str:
    """A line for this system's shell. The result goes beside the source, and loses no value."""
    source, first = _name_source(picture.paths), picture.paths[0].absolute()
    suffix = formats.choose_suffix(first)
    is_exact = picture.video or formats.format_to_write(suffix).name in ("FITS", "zarr")
    name = "_".join([formats.get_stem(first), *title.split()]) + (suffix if is_exact else ".tif")
    words = ["napari-fisheye", "convert", *source, "-o", str(first.with_name(name))]
    for name, value in _make_literal(flags).items():
        flag = spell(name)
        if isinstance(value, bool):
            words += [flag] if value else [flag.replace("--", "--no-")]
        elif name == "camera":
            words += [word for text in value for word in (flag, text)]
        elif name == "vignetting" and not isinstance(value, str):
            words += [f"{flag}={','.join(map(repr, value)) or 0}"]
        else:
            words += [flag, *map(str, value if isinstance(value, tuple) else [value])]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def format_python(paths: Sequence[Path], flags: Mapping[str, Any], array: str = "") -> str:
    """A short program. `array` is the expression that gives the pixels, if no file holds them."""
    names = [] if array else _name_source(paths)
    lines = [array or repr(names[0] if len(names) == 1 else names)]
    for name, value in _make_literal(flags).items():
        is_special = isinstance(value, float) and not math.isfinite(value)
        lines.append(f"{name}=float({str(value)!r})" if is_special else f"{name}={value!r}")
    arguments = "".join(f"    {line},\n" for line in lines)
    return f"from napari_fisheye import convert\n\nresult = convert(\n{arguments})\n"


def _make_literal(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Paths become whole, and cameras text, so that it runs in any folder with no further file."""
    literal = json.loads(json.dumps({k: v for k, v in flags.items() if k not in REFERENCES}))
    literal = {name: tuple(x) if isinstance(x, list) else x for name, x in literal.items()}
    if "camera" in flags:
        literal["camera"] = [json.dumps(one, separators=(",", ":")) for one in flags["camera"]]
    for name in (name for name in REFERENCES if name in flags):
        if isinstance(flags[name], ArrayReference):
            raise ValueError(f"the {name} is in no file; save its layer, and choose that file")
        literal[name] = str(Path(flags[name]).absolute())
    return literal


def _name_source(paths: Sequence[Path]) -> list[str]:
    """The files, or their folder if it stands for exactly these."""
    if not paths:
        raise ValueError("the source is in no file; save it first")
    whole = [path.absolute() for path in paths]
    is_folder = len(whole) > 2 and listing.list_files(whole[0].parent) == whole
    return [str(path) for path in ([whole[0].parent] if is_folder else whole)]
