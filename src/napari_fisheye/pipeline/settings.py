"""From flags, as the command or Python gives them, to checked values and to `Options`."""

import difflib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye._utils.atomic import remove_leftovers
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.geometry import checks
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.camera import files
from napari_fisheye.pipeline.flags import CIRCLE, Pair, list_flags, spell
from napari_fisheye.pipeline.inputs import collect_notes
from napari_fisheye.pipeline.observation import parse_site
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.options.corrections import ArrayReference
from napari_fisheye.pipeline.report import Report, as_notes, blame_usage

Flags = dict[str, Any]
"""The flags that were given, by their keywords."""

_CAMERAS = ("camera", "camera_a", "camera_b")
_OF_THE_LENS = ("projection", "lens", *CIRCLE.flags)
EXCLUSIONS = (
    ("camera", _OF_THE_LENS,
     "--camera excludes --projection, --lens, --center-x, --center-y and --radius"),
    ("calibrate", ("camera", *_OF_THE_LENS),
     "--calibrate finds the camera, so no other flag may describe its lens"),
    ("dual", tuple(CIRCLE.flags), "--dual finds its circles; give them in a --camera file instead"),
    ("lens", ("projection",), "a named lens has its own projection, so give only one of the two"),
    ("overwrite", ("skip_existing",), "--overwrite and --skip-existing exclude each other"),
    ("totals", ("labels", "plot"), "--totals has no cells, so it excludes --labels and --plot"),
    ("labels", ("rings", "sectors"), "--labels excludes --rings and --sectors"),
)  # fmt: skip
"""A flag, those that must not come with it, and what the user is then told."""


def check_flags(command: str, given: Mapping[str, Any]) -> Flags:
    """The flags of a command that are not None, each as a value of its own kind."""
    declared, flags = list_flags(command), {}
    for name, value in given.items():
        if name.startswith("no_") and name[3:] in declared and declared[name[3:]].can_be_negated:
            if value is None or not checks.flag(name, value):
                continue
            name, value = name[3:], False
        if name not in declared:
            alike = "".join(
                f"; did you mean {x}?" for x in difflib.get_close_matches(name, declared, 1)
            )
            raise TypeError(f"{command} has no flag {name!r}{alike}")
        if value is not None:
            kind = declared[name].kind
            with blame_usage():
                flags[name] = (
                    _BY_KIND[bool] if kind is bool else _BY_NAME.get(name) or _BY_KIND[kind]
                )(name, value)
    return flags


def is_given(flags: Flags, *names: str) -> bool:
    """Whether any of these flags is there. A switch that is off does not count."""
    return any(flags.get(name, False) is not False for name in names)


def build_options(flags: Flags, report: Report) -> Options:
    """The options that some flags ask for. The camera's files are read."""
    known = Options().settings().keys()
    settings = {name: value for name, value in flags.items() if name in known}
    settings["from_view"] = flags.get("from_")
    if flags.get("to") == "vr180":
        settings |= {"dual": True, "stereo": True}
    flags, cameras = flags | settings, flags.get("camera", [])
    with blame_usage():
        if "site_height" in flags:
            if "site" not in flags:
                raise ValueError("--site-height needs --site")
            settings["site"] = *flags["site"][:2], flags["site_height"]
        if flags.get("hold_fov") and not is_given(flags, "fov", "lens"):
            raise ValueError("--hold-fov needs --fov or --lens")
        for name, others, message in EXCLUSIONS:
            if is_given(flags, name) and is_given(flags, *others):
                raise ValueError(message)
        if len(cameras) > (2 if flags.get("dual") else 1):
            raise ValueError("--camera is given once, or twice with --dual")
        _check_output_names(flags)
        options = Options().with_settings(**settings)
        options.check()
    report.tell(as_notes(collect_notes(options.corrections.named_files)))
    if not cameras:
        return options
    index = flags.get("camera_index")
    if len(cameras) == 1 and index is None and not options.camera.dual:
        report.tell(as_notes(files.describe_choices(cameras[0])))
    return options.with_settings(**vars(files.with_cameras(options.camera, cameras, index)))


def check_outputs(flags: Flags, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a table, a camera file or a plot that must not be written."""
    protected = InputFiles([*inputs, *list_named_files(flags)])
    for path in _list_outputs(flags).values():
        with attribute_errors_to(path):
            if str(path) == "-":
                raise ValueError("results cannot go to standard output; give a file's name")
            protected.protect_from(path)
            if path.exists() and not flags.get("overwrite"):
                raise ValueError("it exists; use --overwrite")
        with attribute_errors_to(path, "cannot be written: "):
            path.parent.mkdir(parents=True, exist_ok=True)
            remove_leftovers(path.parent)


def _list_outputs(flags: Flags) -> dict[str, Path]:
    names = "output", "plot", "horizon", "skyline", "difference", "save_camera"
    return {name: Path(flags[name]) for name in names if name in flags}


def _check_output_names(flags: Flags) -> None:
    places: dict[Path, str] = {}
    for name, path in _list_outputs(flags).items():
        if (first := places.setdefault(path.resolve(), name)) != name:
            raise ValueError(f"{spell(name)} and {spell(first)} must name different files")
    if "plot" in flags:
        from napari_fisheye.analysis import figures

        figures.check_name(flags["plot"])


def list_named_files(flags: Flags) -> list[Path]:
    """The files that flags name as inputs, beside the pictures and their corrections."""
    cameras = (camera for name in _CAMERAS for camera in flags.get(name, ()))
    named = [*cameras, *(flags.get(name) for name in ("labels", "points", "like"))]
    for name in "labels", "dark", "flat", "mask":  # each may be a result of `read`
        named += getattr(flags.get(name), "paths", ())
    return [path for path in named if isinstance(path, Path)]


def _check_whole_number(name: str, value: Any) -> int:
    if not checks.number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(value)


def _check_number(name: str, value: Any) -> Any:
    """Its range, and whether it may be NaN, is for its own setting to check."""
    return float(value) if isinstance(value, float) else checks.number(name, value)


def _check_text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text, got {value!r}")
    return value


def _check_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r:.80}")
    return Path(value)


def _check_output(name: str, path: Any) -> str:
    """A slash at its end says that it is a folder, and a Path would lose that."""
    return path if isinstance(path, str) else str(_check_path(name, path))


def _check_reference(name: str, value: Any) -> Path | ArrayReference:
    is_path = isinstance(value, str | os.PathLike)
    return Path(value) if is_path else ArrayReference.of("an array", value, name)


def _check_cameras(name: str, value: Any) -> list[files.CameraSource]:
    return [
        files.check_source(one) for one in (value if isinstance(value, list | tuple) else [value])
    ]


def _check_looks(name: str, value: Any) -> list[Pair]:
    is_one = not np.iterable(value) or any(isinstance(item, Real | str) for item in value)
    return [checks.pair(name, look) for look in ([value] if is_one else value)]


def _check_site(name: str, value: Any) -> tuple[float, ...]:
    site = parse_site(value) if isinstance(value, str) else checks.numbers(name, value)
    if len(site) not in (2, 3):
        raise ValueError(
            f"site must be a latitude, a longitude and perhaps a height; got {value!r}"
        )
    return site


def _check_time(name: str, value: Any) -> str:
    return value.isoformat() if isinstance(value, datetime) else _check_text(name, value)


def _parse_rings(name: str, text: Any) -> Any:
    if not isinstance(text, str):
        return text
    try:
        return tuple(map(float, text.split(","))) if "," in text else int(text)
    except ValueError:
        raise ValueError(
            f"--rings takes a count, or edges in degrees such as 0,15,30,45; got {text!r}"
        ) from None


def _parse_threshold(name: str, text: Any) -> Any:
    if not isinstance(text, str):
        return text
    try:
        return word if (word := text.strip().lower()) in ("auto", "otsu") else float(text)
    except ValueError:
        raise ValueError(f'--threshold must be "auto", "otsu" or a number, got {text!r}') from None


def _parse_corners(name: str, text: Any) -> tuple[int, ...]:
    if not isinstance(text, str):
        return tuple(_check_whole_number(name, count) for count in checks.pair(name, text))
    if match := re.fullmatch(r"\s*(\d{1,3})\s*[xX\N{MULTIPLICATION SIGN},]\s*(\d{1,3})\s*", text):
        return int(match[1]), int(match[2])
    raise ValueError(
        f"--chessboard takes the inner corners as COLSxROWS, such as 8x6; got {text!r}"
    )


Check = Callable[[str, Any], Any]
_BY_KIND: dict[Any, Check] = {
    bool: checks.flag,
    int: _check_whole_number,
    float: _check_number,
    Pair: checks.pair,
    str: _check_text,
    Path: _check_path,
}
_BY_NAME: dict[str, Check] = {
    "output": _check_output,
    "save_mask": _check_output,
    **dict.fromkeys(_CAMERAS, _check_cameras),
    "look": _check_looks,
    "site": _check_site,
    "time": _check_time,
    "rings": _parse_rings,
    "threshold": _parse_threshold,
    "chessboard": _parse_corners,
    "vignetting": lambda name, law: (
        law if isinstance(law, str) else checks.numbers(name, np.ravel(law))
    ),
    "fill": lambda name, fill: (
        tuple(_check_number(name, x) for x in fill) if np.ndim(fill) else _check_number(name, fill)
    ),
    "labels": lambda name, labels: (
        Path(labels) if isinstance(labels, str | os.PathLike) else labels
    ),
    **dict.fromkeys(("dark", "flat", "mask"), _check_reference),
}
