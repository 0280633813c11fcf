"""`detect`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.pipeline.camera.files import save_camera
from napari_fisheye.pipeline.camera.resolution import resolve_camera
from napari_fisheye.pipeline.camera.result import ResolvedCamera
from napari_fisheye.pipeline.inputs import open_source
from napari_fisheye.pipeline.report import Report, as_doubts, as_notes
from napari_fisheye.pipeline.settings import Flags, build_options, check_outputs
from napari_fisheye.pipeline.unused_flags import describe_unused


def run(source: Any, flags: Flags, report: Report) -> ResolvedCamera:
    options = build_options(flags, report).with_settings(detect=True)
    # A camera file serves other shots too, which may be held another way up.
    picture = replace(open_source(source, options, report), orientation=1)
    check_outputs(flags, picture.paths)
    with attribute_errors_to(picture.paths[0]):
        found = resolve_camera(options, picture)
    remarks = as_notes((*picture.notes, *found.calibration.notes)) + as_doubts(found.warnings)
    report.tell(remarks, picture.paths[0])
    if "output" in flags:
        name = picture.capture.camera_name
        save_camera(Path(flags["output"]), found.camera, picture.paths, camera_name=name)
    else:
        law = () if found.is_law_used else ("lens", "fov", "projection")
        idle = "without --output, no camera is saved", ("mount", "north", "mirror", *law)
        report.tell(describe_unused(flags, idle))
    return found
