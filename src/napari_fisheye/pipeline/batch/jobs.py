"""Which files a batch reads, and what each result is called."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Literal, NamedTuple

from napari_fisheye.io import FileError, files, formats
from napari_fisheye.io.listing import natural_key
from napari_fisheye.io.own_results import find_results
from napari_fisheye.pipeline.batch import colmap
from napari_fisheye.pipeline.batch.view_sets import ViewSet
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.shots import Shot, read_with


class Job(NamedTuple):
    shots: tuple[Shot, ...]
    """Several make one stack."""
    output: Path | None
    """Without one, the result stays in memory."""
    fault: str = ""
    """Why it must not run."""
    is_in_folder: bool = True
    """The user named a folder, so the job may write several files, named after `output`."""


class BatchRequest(NamedTuple):
    """What a batch is to write, beside the `Options` of each conversion."""

    output: str | None
    """A folder, or one file for all inputs."""
    suffix: str | None = None
    """For a folder. By default, results keep their input's format where we write it."""
    existing: Literal["refuse", "overwrite", "skip"] = "refuse"
    views: ViewSet | None = None
    stills: bool = False
    """Each frame gets a file, even in a format that could hold them all."""
    every: int = 1
    """Only every so many frames are converted."""

    def check(self, options: Options) -> None:
        """Refuse what is impossible for any input."""
        if self.output == "-":
            raise ValueError("results cannot go to standard output; give a file's or folder's name")
        if self.every < 1:
            raise ValueError(f"--every must be 1 or more, got {self.every}")
        if is_file := self.output is None or is_single_file(self.output):
            if self.suffix:
                raise ValueError("--format is for an output folder; a file's name gives its format")
            if self.views or self.stills:
                what = "several views" if self.views else "stills"
                raise ValueError(f"{what} need a folder as --output, and not one file")
        elif self.suffix:
            formats.format_to_write(self.suffix)
        entry = formats.find_format((self.output if is_file else self.suffix) or "")
        if options.reading.as_labels and entry and entry.is_lossy:
            raise ValueError(f"{entry.name} would change the labels; save as .png or .tif instead")


def plan(shots: list[Shot], request: BatchRequest, options: Options) -> list[Job]:
    """One job if the output is a file; else one for each shot, under the name of its first file."""
    suffix, output = request.suffix, Path(request.output) if request.output else None
    shots = _thin_stills(shots, request.every, options)
    faulty = [Job((shot,), output, shot.fault) for shot in shots if shot.fault]
    shots = [shot for shot in shots if not shot.fault]
    if not (output and request.output) or is_single_file(request.output):
        shots.sort(key=lambda shot: natural_key(shot[0]))
        return faulty or [Job(tuple(shots), output, is_in_folder=False)]
    jobs, owners = [], dict[str, Path]()
    for shot, name in zip(shots, name_results([shot[0] for shot in shots], suffix), strict=True):
        if not suffix:
            name = name.with_suffix(_choose_suffix(name, options, request))
        if request.views:
            name = Path("_".join(name.parts))  # COLMAP takes each folder for another camera
        owner = owners.setdefault(str(name).casefold(), shot[0])
        fault = f"its result, {name}, would have the same name as {owner}'s" * (owner != shot[0])
        jobs.append(Job((shot,), output / name, fault))
    return faulty + jobs


def find_earlier_results(request: BatchRequest, paths: list[Path]) -> set[Path]:
    """Those inputs that an earlier run wrote to the output, and that a pattern has then matched.

    If results are to be replaced, files that were named stay inputs, and so stay protected.
    """
    if not (request.output and (place := Path(request.output).resolve()).exists()):
        return set()
    real = cache(Path.resolve)
    own = {path: real(path.parent) / path.name for path in paths}
    within = {path for path in paths if own[path].is_relative_to(place)}
    masks = {path for path in within if colmap.is_mask(own[path], place)}
    if not within or request.existing == "overwrite":
        return masks
    return masks | (within & find_results(paths))


def is_single_file(output: str) -> bool:
    """Whether the output is one file. A name with an unknown suffix is one, and will be refused."""
    path = Path(output)
    if formats.is_store(path):
        return True
    if path.is_dir() or output.endswith(("/", os.sep)):
        return False
    return bool(formats.get_suffix(path)) or path.suffix[1:].isalpha() or path.is_file()


def name_results(inputs: Sequence[Path], suffix: str | None) -> list[Path]:
    """Plain names; or, if files of different folders share one, paths below their common folder."""
    names = [
        Path(formats.get_stem(path) + (suffix or formats.choose_suffix(path))) for path in inputs
    ]
    folders = [Path(os.path.normpath(path.absolute())).parent for path in inputs]
    places = {(str(name).casefold(), folder) for name, folder in zip(names, folders, strict=True)}
    if max(Counter(name for name, _ in places).values(), default=0) < 2:
        return names
    # Files on two drives have no folder in common, so the drives' names become folders.
    routes = [
        (re.sub(r"\W+", "_", folder.drive).strip("_"), *folder.parts[1:]) for folder in folders
    ]
    shared = len([*takewhile(lambda steps: len(set(steps)) == 1, zip(*routes, strict=False))])
    return [Path(*route[shared:], name) for name, route in zip(names, routes, strict=True)]


def _choose_suffix(name: Path, options: Options, request: BatchRequest) -> str:
    entry = formats.format_to_write(name)
    is_video = name.suffix.lower() == ".mp4"
    is_split = is_video and (request.stills or request.views)
    if options.reading.as_labels and entry.is_lossy:
        return ".tif" if is_video and not is_split else ".png"
    return ".jpg" if is_split else name.suffix


def _thin_stills(shots: list[Shot], every: int, options: Options) -> list[Shot]:
    """Files of one frame each are thinned as one sequence. A video is thinned when it is opened."""
    if every == 1 or len(shots) < 2:
        return shots
    stills = [shot for shot in shots if not shot.fault and not _has_frames(shot[0], options)]
    left_out = set(stills) - set(stills[::every])
    return [shot for shot in shots if shot not in left_out]


def _has_frames(path: Path, options: Options) -> bool:
    with suppress(FileError):  # its job reports that
        return len(read_with(partial(files.open_lazily, path), options).stack) > 1
    return False
