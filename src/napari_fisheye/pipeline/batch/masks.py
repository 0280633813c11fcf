"""Saving the mask of each picture of a table, so that it can be seen, corrected and measured."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_fisheye import io
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.analysis.measure.table import Table
from napari_fisheye.analysis.measure.threshold import Segmenter
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import Picture, formats
from napari_fisheye.io.errors import attribute_errors_to
from napari_fisheye.io.metadata.recipe import Recipe
from napari_fisheye.pipeline import recipes
from napari_fisheye.pipeline.batch import jobs
from napari_fisheye.pipeline.batch.run import Batch
from napari_fisheye.pipeline.report import Remark, UsageError, as_notes, blame_usage
from napari_fisheye.pipeline.settings import Flags, list_named_files
from napari_fisheye.pipeline.shots import Shot

_LEFT_OUT = "pixels that were left out are 0 in its saved mask, and count if that is measured"


class MaskWriter:
    """A folder gets NAME_mask.png for each still, and NAME_mask.tif for each stack."""

    def __init__(self, batch: Batch) -> None:
        self._batch, output = batch, batch.flags["save_mask"]
        self._inputs = InputFiles([*batch.paths, *list_named_files(batch.flags)])
        self._is_folder, sources = (
            not jobs.is_single_file(output),
            [shot[0] for shot in batch.shots],
        )
        if self._is_folder:
            names = jobs.name_results(sources, "_mask.png")
            self._paths = {
                source: output / name for source, name in zip(sources, names, strict=True)
            }
        elif len(sources) > 1:
            raise UsageError(f"--save-mask needs a folder for the masks of {len(sources)} inputs")
        else:
            with blame_usage():
                if formats.format_to_write(output).is_lossy:
                    raise ValueError("that format would change the mask; save it as .png or .tif")
            self._paths = {sources[0]: self._check(Path(output))}
        if len({str(path).casefold() for path in self._paths.values()}) < len(sources):
            raise UsageError(
                "two inputs differ only in their suffix, so their masks would have one name"
            )

    def write(self, table: Table, shot: Shot) -> tuple[Remark, ...]:
        subject, path = table.subject, self._paths[shot[0]]
        path = self._check(
            path.with_suffix(".tif") if self._is_folder and len(subject.stack) > 1 else path
        )
        masks = Segmenter(subject.view, table.measures, subject.scale).make_masks(subject.stack)
        source, view = subject.picture, subject.view
        camera = view if isinstance(view, Camera | Rig) else source.camera
        flags: Flags = {
            name: self._batch.flags[name]
            for name in ("threshold", "channel")
            if name in self._batch.flags
        }
        mask = Picture(
            masks.map_frames(_to_white, view.shape),
            paths=source.paths,
            camera=camera and replace(camera, origin=subject.origin),
            target=view,
            camera_origin=subject.origin,
            axes=source.axes,
            capture=source.capture,
            list_times=source.list_times,
            recipe=Recipe.of(source.paths, recipes.make_plain(flags)),
        )
        with attribute_errors_to(path, "cannot be written: "):
            path.parent.mkdir(parents=True, exist_ok=True)
        has_holes = subject.applied.mask or table.measures.is_cloud_cover
        return as_notes([*io.write(path, mask), *([_LEFT_OUT] if has_holes else [])])

    def _check(self, path: Path) -> Path:
        with attribute_errors_to(path):
            self._inputs.protect_from(path)
            if (plot := self._batch.flags.get("plot")) and plot.resolve() == path.resolve():
                raise ValueError("--save-mask and --plot must name different files")
            if path.exists() and not self._batch.flags.get("overwrite"):
                raise ValueError("it exists; use --overwrite")
        return path


def _to_white(mask: np.ndarray, rgb: bool) -> np.ndarray:
    return mask * np.uint8(255)
