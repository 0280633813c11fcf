"""One camera for all the pictures of a batch that are alike, so that their results stay aligned."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache, cached_property, partial

import numpy as np

from napari_fisheye._utils.arrays import pick_evenly
from napari_fisheye.calibration.detect.frames import SAMPLED_FRAMES
from napari_fisheye.geometry import Rig
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera import beside
from napari_fisheye.pipeline.camera.evidence import Evidence, Sampler, sample_picture
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import Conversion, is_panorama, resolve
from napari_fisheye.pipeline.inputs import open_shots
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.shots import Shot

_FITTED_PICTURES = 60
# Up to this many pictures are each checked against their folder's camera. More share one check.
_CHECKED_SINGLY = 16
_OF_ONE_FILE = {
    "stack", "paths", "levels", "axes", "capture", "list_times", "cards", "video", "notes", "exif",
    "recipe",
}  # fmt: skip
_SHARED = [field.name for field in fields(Picture) if field.name not in _OF_ONE_FILE]


class SharedCameras:
    """Its methods may be called from any thread."""

    def __init__(self, shots: Sequence[Shot], options: Options) -> None:
        self._inputs, self._options = shots, options
        self._found: dict[Hashable, Calibration] = {}
        self._conversions: dict[Hashable, Conversion] = {}
        self._failed_fits: set[Hashable] = set()
        self._has_several_files = cache(beside.has_several)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._inputs)

    def apply_observation(self, picture: Picture) -> Picture:
        """The picture with the time and the site that were given. The time is the first file's."""
        observation = self._options.camera.observation
        return observation.apply(picture, self._first if observation.time else None)

    def resolve(self, picture: Picture) -> Conversion:
        """Resolving takes a fifth as long as reading a small file, so many alike ones share it."""
        evidence = _BatchEvidence(picture, self)
        if len(self) <= _CHECKED_SINGLY or self._options.camera.level:
            return resolve(self._options, picture, evidence)
        path = picture.paths[0]
        has_own = self._has_several_files(path.parent)
        key = beside.find_beside(path) if has_own else path.parent, _make_cache_key(picture)
        if (conversion := self._conversions.get(key)) is None:
            conversion = resolve(self._options, picture, evidence)
            # A rig's gains are matched on each picture, since its lenses set their own exposures.
            if not isinstance(conversion.source, Rig):
                self._conversions[key] = conversion
        return conversion

    def search_once(self, key: Hashable, find: Callable[[], Calibration]) -> Calibration:
        with self._lock:
            if key in self._failed_fits:
                raise ValueError("it is not converted, since the calibration failed")
            if key not in self._found:
                try:
                    self._found[key] = find()
                except ValueError:
                    self._failed_fits |= {key} if self._options.camera.calibrate else set()
                    raise
            return self._found[key]

    def series_like(self, picture: Picture) -> Picture:
        """The batch's pictures of this size as one stack, spread over the whole batch."""
        if len(picture.stack) > 1 or len(self) == 1:
            return picture
        alike = list(self._find_alike(picture, _FITTED_PICTURES))
        if len(alike) < 2:
            return picture
        return self.apply_observation(open_shots(alike, self._options))

    def sample_like(self, picture: Picture) -> np.ndarray:
        """Frames from the batch's pictures of this size, the same whichever job asks.

        So a run that is taken up again finds the same circle as the one that was cut short.
        """
        count = len(self._inputs)
        spread = pick_evenly(count, SAMPLED_FRAMES).tolist()
        found: list[np.ndarray] = []
        for tried, number in enumerate([*spread, *range(count)]):
            if found and tried >= len(spread):
                break
            with suppress(ValueError):
                other = open_shots([self._inputs[number]], self._options)
                if _layout_of(other) == _layout_of(picture):
                    found.append(sample_picture(other, SAMPLED_FRAMES // len(spread)))
        alike = [p for p in found if (p.shape[3], p.dtype) == (found[0].shape[3], found[0].dtype)]
        return np.concatenate(alike) if alike else sample_picture(picture)

    @cached_property
    def _first(self) -> Picture:
        """The picture that the given time is for."""
        return open_shots(self._inputs[:1], self._options)

    def _find_alike(self, picture: Picture, count: int) -> Iterator[Shot]:
        """Those of `count` evenly spread pictures that can be stacked with this one."""
        for number in pick_evenly(len(self._inputs), count).tolist():
            with suppress(ValueError):
                other = open_shots([self._inputs[number]], self._options)
                kinds = {(_layout_of(p), p.stack.shape, p.stack.dtype) for p in (other, picture)}
                if len(kinds) == 1:
                    yield self._inputs[number]


class _BatchEvidence(Evidence):
    def __init__(self, picture: Picture, cameras: SharedCameras) -> None:
        super().__init__(picture)
        self._cameras = cameras

    def samples(self) -> list[Sampler]:
        if len(self._cameras) == 1:
            return super().samples()  # which spares opening and decoding it again
        return [partial(self._cameras.sample_like, self.picture)]

    def series(self) -> Picture:
        return self._cameras.series_like(self.picture)

    def single_out(self) -> Evidence:
        return Evidence(self.picture) if len(self._cameras) <= _CHECKED_SINGLY else self

    def search(self, start: Hashable, find: Callable[[], Calibration]) -> Calibration:
        found = self._cameras.search_once((start, _layout_of(self.picture)), find)
        if isinstance(found.camera, Rig) and len(self._cameras) > 1:
            # Each lens sets its own exposure, so the gains of one shot do not suit the next.
            return replace(found, camera=replace(found.camera, gains=()))
        return found


def _layout_of(picture: Picture) -> Hashable:
    """Pictures with the same layout have their circle in the same place."""
    return (
        picture.frame_shape, picture.pixel_aspect, picture.rows_bottom_up,
        picture.dual, picture.parts, picture.factory_lenses, is_panorama(picture),
    )  # fmt: skip


def _make_cache_key(picture: Picture) -> Hashable:
    """All in a file that can change its camera, or what is said about its corrections."""
    capture, stack = picture.capture, picture.stack
    return (
        *(getattr(picture, name) for name in _SHARED),
        stack.frame, stack.dtype, capture.lens_name, capture.camera_name,
        bool(picture.cards), bool(picture.video), picture.origin, picture.site,
    )  # fmt: skip
