"""`convert`."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye._utils import arrays, inputs
from napari_fisheye._utils.progress import Progress
from napari_fisheye.io import FileError, Picture, Stack, files, listing
from napari_fisheye.pipeline.batch import jobs
from napari_fisheye.pipeline.batch.conversions import Conversions
from napari_fisheye.pipeline.batch.run import Batch
from napari_fisheye.pipeline.batch.view_sets import RING_FIELD, ViewSet
from napari_fisheye.pipeline.flags import CORRECTIONS
from napari_fisheye.pipeline.inputs import find_inputs
from napari_fisheye.pipeline.like import add_recorded_flags
from napari_fisheye.pipeline.report import Report, blame_usage
from napari_fisheye.pipeline.settings import Flags, build_options, check_flags, is_given


def convert(
    source: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
    **flags: Any,
) -> Picture | list[Path]:
    """Make a panorama or another view, as ``napari-fisheye convert`` does.

    Parameters
    ----------
    source : path, list of paths, array, or a result of `read`
        A path may name a file, a folder or a pattern.
    output : path, optional
        One file for all inputs, or a folder. By default nothing is written.
    progress : callable, optional
        It is called with the finished share, from 0 to 1.
    flags : keywords
        Those of the command, such as ``calibrate=True`` or ``center_x=640``.

    Returns
    -------
    Picture, or list of Path
        What `read` gives of the result. A stack is lazy: each frame is made when it is used. For a
        folder, it is the paths that were written. Either has ``notes``, with all that the command
        would say.

    Raises
    ------
    ValueError
        If the flags are wrong, or if an input fails. With a folder as `output`, the other inputs
        are converted first.
    TypeError
        If a flag is unknown, or has a value of the wrong kind.

    Warns
    -----
    UserWarning
        For each doubt, such as a lens that is only assumed, or a flag that had no effect.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fisheye import convert
    >>> sky = convert(np.ones((64, 64)), radius=32, fov=180, mount="up", north=0, width=360)
    >>> sky.data.shape, sky.view.lat
    ((90, 360), (0.0, 90.0))
    """
    report = _PatientReport(progress)
    result = run(source, check_flags("convert", {**flags, "output": output}), report)
    report.warn_of_doubts()
    if report.errors:
        first, count = report.errors[0], report.counts["failed"]
        raise FileError(f"{first}; {count - 1} more inputs failed too") if count > 1 else first
    if isinstance(result, Picture):
        result = _settle(result, source)
    elif output is not None and jobs.is_single_file(os.fspath(output)):
        result = files.read(output)
    else:
        return _WrittenPaths(result, report.notes)
    return replace(result, notes=report.notes)


def run(source: Any, flags: Flags, report: Report) -> Picture | list[Path]:
    """The result if there is no output, and else the files that were written."""
    names = inputs.list_paths(source)
    if "like" in flags:
        paths = listing.list_files(names[0]) if names else getattr(source, "paths", ())
        flags = add_recorded_flags(flags, paths, report)
    with blame_usage():
        views, settings = _choose_views(flags)
        settings |= _for_labels(flags) if flags.get("as_labels") else {}
    options = build_options(flags | settings, report)
    request = jobs.BatchRequest(
        "." if flags.get("output") == "" else flags.get("output"),
        flags.get("format") and "." + flags["format"].lower().lstrip("."),
        "overwrite"
        if flags.get("overwrite")
        else "skip"
        if flags.get("skip_existing")
        else "refuse",
        views,
        flags.get("stills", False),
        flags.get("every", 1),
    )
    with blame_usage():
        request.check(options)
    shots = find_inputs(
        source,
        options,
        report,
        lens_names=_list_lens_names(flags),
        find_left_out=partial(jobs.find_earlier_results, request),
    )
    planned = jobs.plan(shots, request, options)
    batch = Batch([shot for job in planned for shot in job.shots], options, flags, report)
    (conversions := Conversions(batch, request, shots)).run(planned)
    return conversions.result or sorted(conversions.destination.written, key=listing.natural_key)


class _PatientReport(Report):
    """One bad file among thousands must not cost the rest."""

    def __init__(self, progress: Progress | None) -> None:
        super().__init__(progress)
        self.errors: list[ValueError] = []

    def fail(self, error: ValueError) -> None:
        self.errors.append(error)


class _WrittenPaths(list[Path]):
    def __init__(self, paths: list[Path], notes: tuple[str, ...]) -> None:
        super().__init__(paths)
        self.notes = notes


def _settle(result: Picture, source: Any) -> Picture:
    """One frame is made at once, as `read` does. An array's few channels stay last."""
    stack = result.stack
    if hasattr(source, "shape") and arrays.has_few_channels(source.shape):
        pixels = (
            stack.array()[..., None]
            if source.shape[-1] == 1
            else np.moveaxis(stack.array(), -3, -1)
        )
        return result.with_stack(
            Stack.of(pixels if len(source.shape) > 3 else np.asarray(pixels), True)
        )
    return replace(result, stack=Stack.of(stack.array(), stack.rgb)) if len(stack) == 1 else result


def _choose_views(flags: Flags) -> tuple[ViewSet | None, Flags]:
    """The views if there are several, and the settings of the first or only one."""
    looks, ring, to = flags.get("look", []), flags.get("ring"), flags.get("to")
    if flags.get("faces"):
        if is_given(flags, "look", "ring", "view_fov") or to not in (
            None,
            "cubemap",
            "rectilinear",
        ):
            raise ValueError("--faces excludes --look, --ring, --view-fov and another --to")
        if len({flags[side] for side in ("width", "height") if side in flags}) > 1:
            raise ValueError("the faces of a cube are square, so give only --width")
        return ViewSet.faces(), {"to": "rectilinear", "look": (0, 0), "view_fov": 90}
    if ring is None and len(looks) < 2:
        return None, {"look": looks[0] if looks else None}
    views = ViewSet.rings(looks or [(0, 0)], 1 if ring is None else ring)
    settings: Flags = {"look": next(iter(views.looks.values()))}
    if ring is not None and to in (None, "rectilinear"):
        settings |= {"to": "rectilinear", "view_fov": flags.get("view_fov", RING_FIELD)}
    return views, settings


def _for_labels(flags: Flags) -> Flags:
    if flags.get("interpolation") not in (None, "auto", "nearest"):
        raise ValueError("--as-labels takes the nearest pixel, so it excludes --interpolation")
    if name := next((name for name in CORRECTIONS.flags if flags.get(name)), None):
        raise ValueError(f"--as-labels keeps the values, so it excludes --{name}")
    return {"interpolation": "nearest"}


def _list_lens_names(flags: Flags) -> tuple[str, ...]:
    if not isinstance(first := next(iter(flags.get("camera", ())), None), Path):
        return ()
    from napari_fisheye.calibration.formats.loader import list_image_names

    return list_image_names(first)
