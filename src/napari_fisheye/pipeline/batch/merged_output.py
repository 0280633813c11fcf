"""Several inputs in one file. Each keeps its own camera and site, or else the job is refused."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_fisheye.geometry import Camera, Equirect, Rig, View
from napari_fisheye.geometry.cylinder import Cylinder
from napari_fisheye.geometry.earth import measure_distance_km
from napari_fisheye.io import Axis, FileError, Picture, Stack, listing
from napari_fisheye.io.metadata.recipe import Recipe
from napari_fisheye.pipeline.assumptions import merge_origins
from napari_fisheye.pipeline.batch.run import Part
from napari_fisheye.pipeline.camera import beside
from napari_fisheye.pipeline.conversion import find_source_camera
from napari_fisheye.pipeline.inputs import open_shots
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.shots import Shot

# The fixes of a GPS receiver that stands still lie closer together than this.
_SAME_SITE_KM = 0.05
_SAME_AIM_DEGREES = 10.0
_KEPT_MAPS = 2


class Survey(NamedTuple):
    groups: list[list[Shot]]
    """The shots that share a camera, each group in natural order."""
    has_one_site: bool = True
    has_one_lens: bool = True
    """The groups differ at most in how they are levelled."""


def survey_inputs(shots: Sequence[Shot], options: Options) -> Survey:
    """Look at the camera and the site of every input. Refuse sites that the result would mix up."""
    if len(shots) == 1:
        return Survey([[*shots]])
    groups: dict[Hashable, list[Shot]] = defaultdict(list)
    sites: dict[tuple[float, ...], Path] = {}
    is_own = options.camera.given is None and not options.camera.calibrate
    content_of = cache(Path.read_bytes)
    for shot in sorted(shots, key=_order_of):
        picture = open_shots([shot], options)
        path = beside.find_beside(shot[0]) if is_own and picture.target is None else None
        view = picture.view if is_own and not path else picture.target
        groups[path and content_of(path), view].append(shot)
        if picture.site and options.camera.site is None:
            sites.setdefault(picture.site, shot[0])
    first = next(iter(sites), ())
    far = next((site for site in sites if measure_distance_km(first, site) > _SAME_SITE_KM), None)
    if far and (options.output.to == "map" or options.camera.calibrate):
        what = "one fit" if options.camera.calibrate else "a map's file"
        raise FileError(
            f"{sites[far]}: it was taken {measure_distance_km(first, far):.4g} km from "
            f"{sites[first]}, but {what} holds one site; convert each site by itself"
        )
    # Each photograph leans in its own way.
    parts = [[shot] for shot in sorted(shots, key=_order_of)] if options.camera.level else None
    return Survey(parts or [*groups.values()], far is None, len(groups) == 1)


def without_site(result: Picture) -> Picture:
    """The header goes too, since it has many ways to name a site."""
    capture = replace(result.capture, latitude=None, longitude=None, altitude=None)
    return replace(result, capture=capture, cards="")


def merge(parts: Sequence[Part], path: Path | None) -> Picture:
    """One result from pictures with cameras of their own, with their files in natural order."""
    target = _common_target(parts)
    parts = [part._replace(conversion=replace(part.conversion, target=target)) for part in parts]
    results = [part.conversion.to_write(part.picture, path) for part in parts]
    within = [_shape_of_a_file(part, result) for part, result in zip(parts, results, strict=True)]
    first = results[0]
    for part, result, shape in zip(parts, results, within, strict=True):
        if result.corrections != first.corrections:
            raise _refusal(part, parts, "its values are not corrected as those of {} are")
        if (shape, result.stack.dtype) != (within[0], first.stack.dtype):
            raise _refusal(part, parts, "it holds other frames or another type of values than {}")
    leading = within[0][: -len(first.stack.frame)]
    files = [
        (_order_of(shot), n, k) for n, part in enumerate(parts) for k, shot in enumerate(part.shots)
    ]
    count = math.prod(leading)
    shots = sorted((shot for part in parts for shot in part.shots), key=_order_of)
    places = [(n, k * count + frame) for _, n, k in sorted(files) for frame in range(count)]
    frames = _MergedFrames(parts, path, np.array(places))
    axes = first.axes[len(first.axes) - len(leading) :]
    getters = [result.list_times or partial(list, result.times or ()) for result in results]
    return replace(
        first,
        stack=replace(first.stack, read=frames, leading=(len(files), *leading)),
        paths=tuple(path for result in results for path in result.paths),
        camera=_choose_recorded_camera(results),
        axes=(Axis(), *axes) if axes else (),
        list_times=partial(_merge_times, getters, places),
        cards="",
        video=None,
        recipe=Recipe.of(
            [path for shot in shots for path in shot], parts[0].conversion.flags or {}
        ),
    )


class _MergedFrames:
    """Each camera has a large map, so only those of the latest frames are kept."""

    def __init__(self, parts: Sequence[Part], path: Path | None, places: np.ndarray) -> None:
        self._parts = [(part.picture, part.conversion) for part in parts]
        self._path, self._places = path, places
        self._stacks: dict[int, Stack] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stacks": {}}

    def __call__(self, index: int) -> np.ndarray:
        number, within = self._places[index].tolist()
        if (stack := self._stacks.get(number)) is None:
            picture, conversion = self._parts[number]
            stack = conversion.to_write(picture, self._path).stack
            # A new mapping each time, so that threads need no lock.
            self._stacks = dict([*self._stacks.items(), (number, stack)][-_KEPT_MAPS:])
        return stack.read(within)


def _common_target(parts: Sequence[Part]) -> View:
    """A view that holds what each camera saw, as finely as the finest did."""
    targets = [part.conversion.target for part in parts]
    finest = min(parts, key=lambda part: min(part.conversion.source.steps))
    output, source = finest.conversion.options.output, finest.conversion.source
    for part, target in zip(parts, targets, strict=True):
        if output.to == "original" and target != targets[0]:
            raise _refusal(part, parts, "it has another camera than {}")
        if _degrees_between(target, targets[0]) > _SAME_AIM_DEGREES:
            raise _refusal(part, parts, "it looks another way than {}, and no --look is given")
    grids = [target for target in targets if isinstance(target, Equirect | Cylinder)]
    if not grids or output.look or output.view_fov or len({(g.lon, g.lat) for g in grids}) == 1:
        return finest.conversion.target
    lon = grids[0].lon if grids[0].wraps or len({grid.lon for grid in grids}) == 1 else (-180, 180)
    lat = min(grid.lat[0] for grid in grids), max(grid.lat[1] for grid in grids)
    camera = find_source_camera(finest.picture, source)
    return replace(output, lon=lon, lat=lat).target_for(source, camera, finest.conversion.mount)


def _choose_recorded_camera(results: Sequence[Picture]) -> Camera | Rig | None:
    """A file records one camera. It is the first, with the doubts of them all."""
    cameras = [result.camera for result in results]
    if cameras[0] is None or len(set(cameras)) == 1:
        return cameras[0]
    detail = f"{len(set(cameras))} cameras, each for its own frames"
    origin = merge_origins([result.origin for result in results], detail)
    doubt = "only the first frame's camera is recorded, and the others may have seen less"
    return replace(cameras[0], origin=replace(origin, doubts=(doubt, *origin.doubts)))


def _shape_of_a_file(part: Part, result: Picture) -> tuple[int, ...]:
    return result.stack.shape[len(part.shots) > 1 :]


def _merge_times(
    getters: Sequence[Callable[[], Sequence[datetime] | None]], places: Sequence[tuple[int, int]]
) -> list[datetime] | None:
    times = [get() or () for get in getters]
    return [times[number][within] for number, within in places] if all(times) else None


def _refusal(part: Part, parts: Sequence[Part], cause: str) -> FileError:
    cause = cause.format(parts[0].shots[0][0])
    return FileError(f"{part.shots[0][0]}: {cause}, so one file cannot hold both; give a folder")


def _order_of(shot: Shot) -> Any:
    return listing.natural_key(shot[0])


def _degrees_between(first: View, second: View) -> float:
    if not (isinstance(first, Camera) and isinstance(second, Camera)):
        return 0.0
    return math.degrees(math.acos(np.clip(first.rotation[:, 1] @ second.rotation[:, 1], -1, 1)))
