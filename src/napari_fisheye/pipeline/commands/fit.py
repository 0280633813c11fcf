"""`fit`, which Python calls `calibrate`."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_fisheye._utils import inputs
from napari_fisheye._utils.progress import Progress
from napari_fisheye.calibration.fit import CameraFit
from napari_fisheye.io import FileError, Picture, listing
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.camera import fits
from napari_fisheye.pipeline.camera.evidence import Evidence
from napari_fisheye.pipeline.camera.files import save_camera
from napari_fisheye.pipeline.conversion import resolve_fisheye
from napari_fisheye.pipeline.flags import EVIDENCE, FOR_VIGNETTING, OBSERVATION, spell
from napari_fisheye.pipeline.inputs import open_source
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Report, UsageError, as_doubts, as_notes
from napari_fisheye.pipeline.settings import (
    Flags,
    build_options,
    check_flags,
    check_outputs,
    is_given,
)
from napari_fisheye.pipeline.unused_flags import Unused, describe_unused

if TYPE_CHECKING:
    from napari_fisheye.calibration.fit.vignetting import VignettingFit

_BY_THE_CLOCK = ("stars", "sun")


def calibrate(source: Any, *, progress: Progress | None = None, **flags: Any) -> CameraFit:
    """Fit a camera to what its pictures show, as ``napari-fisheye fit`` does.

    Parameters
    ----------
    source : path, list of paths, array, or a result of `read`
        A path may name a file, a folder or a pattern.
    progress : callable, optional
        It is called with the finished share, from 0 to 1.
    flags : keywords
        Those of the command, such as ``stars=True``, ``level=True`` or ``output="a.fisheye.json"``.
        With no evidence named, it tries what the pictures show.

    Returns
    -------
    CameraFit
        Its ``camera`` can be given to `convert`. With ``dual=True`` that is a `Rig`, and there are
        no residuals. With ``vignetting=True``, the result is that of `fit_vignetting`.

    Raises
    ------
    ValueError
        If the flags are wrong, or if the pictures do not settle the camera.
    TypeError
        If a flag is unknown, or has a value of the wrong kind.

    Warns
    -----
    UserWarning
        For each of the fit's ``warnings``, and for a flag that had no effect.

    Examples
    --------
    >>> import numpy as np, tifffile
    >>> from napari_fisheye import Camera, calibrate
    >>> lon, lat = Camera.from_circle((64, 64), fov=170, pitch=90).to_lonlat(*np.indices((64, 64)))
    >>> tifffile.imwrite("azimuth.tif", lon), tifffile.imwrite("elevation.tif", lat)
    (None, None)
    >>> round(calibrate(["azimuth.tif", "elevation.tif"], maps=True).camera.pitch)
    90
    """
    report = Report(progress)
    fit: Any = run(source, check_flags("fit", flags), report)
    report.warn_of_doubts()
    if isinstance(fit, CameraFit):
        said = (text for text in report.notes if not text.endswith(fit.warnings))
        return replace(fit, notes=(*fit.notes, *said))
    return fit[1]


def run(source: Any, flags: Flags, report: Report) -> CameraFit | tuple[Any, VignettingFit]:
    """A fit of the vignetting comes after the origin of the camera that it is for."""
    method = _choose_method(flags)
    settings = {name: value for name, value in flags.items() if name != "vignetting"}
    options = build_options(settings, report)
    if method == "maps":
        paths = [path for name in inputs.list_paths(source) for path in listing.list_files(name)]
        if not paths and (names := inputs.list_paths(source)):
            raise FileError(f"{names[0]}: {listing.NOTHING_THERE}")
        picture = None
    else:
        picture = open_source(source, options, report)
        paths = [*picture.paths, *options.corrections.files()]
        report.tell(as_notes(picture.notes), next(iter(paths), None))
    check_outputs(flags, paths)
    idle: list[Unused]
    with attribute_errors_to(paths[0]) if inputs.list_paths(source) else nullcontext():
        if picture and method == "vignetting":
            from napari_fisheye.pipeline.flat_field import fit_to_flat_field

            chosen, law = fit_to_flat_field(options, picture)
            result: Any = chosen.origin, law
            camera, vignetting, doubts = chosen.camera, chosen.vignetting, law.warnings
            idle = [("a vignetting law does not depend on the pose", ("level",))]
        else:
            with report.show_progress("Fitting") as progress:
                result, method, idle = _fit_camera(picture, paths, method, options, progress)
            camera, vignetting, doubts = result.camera, (), result.warnings
    if method not in _BY_THE_CLOCK:
        idle.append(
            ("only a fit to stars or to the sun needs a time and a site", (*OBSERVATION.flags,))
        )
    if "camera" not in flags:
        idle.append(("no --camera file is given", ("camera_index",)))
    report.tell((*as_doubts(doubts), *describe_unused(flags, *idle)), next(iter(paths), None))
    if "output" in flags:
        name = picture.capture.camera_name if picture else None
        save_camera(Path(flags["output"]), camera, paths, vignetting, name)
    if "plot" in flags:
        from napari_fisheye.analysis import figures, fit_plot

        figures.save(fit_plot.plot_fit(result, picture.stack if picture else None), flags["plot"])
    return result


def _choose_method(flags: Flags) -> str | None:
    named = [name for name in EVIDENCE.flags if is_given(flags, name)]
    if len(named) > 1:
        raise UsageError(f"--{named[0]} and --{named[1]} exclude each other")
    method = next(iter(named), None)
    if method == "vignetting" and "plot" in flags:
        raise UsageError("--plot is not for --vignetting")
    if flags.get("dual") and (method not in (None, "edges", "vignetting") or "plot" in flags):
        raise UsageError(
            "--dual fits to edges and the seam, so it excludes other evidence and --plot"
        )
    if method != "vignetting" and (
        stray := [x for x in FOR_VIGNETTING.flags if is_given(flags, x)]
    ):
        raise UsageError(f"{spell(stray[0])} is only for --vignetting")
    return method


def _fit_camera(
    picture: Picture | None,
    paths: list[Path],
    method: str | None,
    options: Options,
    progress: Progress,
) -> tuple[CameraFit, str, list[Unused]]:
    """The fit, the method that gave it, and the reasons for which flags were not used."""
    if picture is None:
        if not paths:
            raise ValueError("maps are read from files; for arrays, use fit_camera_to_maps")
        return (
            fits.fit_to_map_files(paths),
            "maps",
            [("the maps give the pose", ("level", "mount"))],
        )
    is_for_one_lens = method not in (None, "edges")
    options = options.with_settings(
        calibrate=True, method=method if method in fits.METHODS else None
    )
    options = options.with_settings(dual=False) if is_for_one_lens else options
    # A camera file serves other shots too, which may be held another way up.
    picture = picture if options.camera.level else replace(picture, orientation=1)
    found = resolve_fisheye(options, picture, Evidence(picture, progress))
    calibration = found.calibration
    camera: Any = found.camera  # a rig has no residuals
    fit = calibration.fit or CameraFit(
        camera, np.empty(0), np.empty(0, bool), notes=calibration.notes
    )
    fit = replace(fit, camera=camera, origin=found.origin, warnings=found.origin.doubts)
    idle: list[Unused] = [] if calibration.up else [("the fit has measured up already", ("level",))]
    return fit, calibration.method, idle
