"""The one way from options and a picture to a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye.corrections.corrector import Corrector
from napari_fisheye.geometry import Camera, Rig, View
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.io import Picture, Stack, formats, srgb
from napari_fisheye.io.metadata.recipe import Recipe
from napari_fisheye.io.picture import Encoding
from napari_fisheye.pipeline import recipes
from napari_fisheye.pipeline.camera import levelling
from napari_fisheye.pipeline.camera.evidence import Evidence
from napari_fisheye.pipeline.camera.resolution import resolve_camera
from napari_fisheye.pipeline.camera.result import Calibration, ResolvedCamera
from napari_fisheye.pipeline.hints import PANORAMA_HINT, seems_panorama
from napari_fisheye.pipeline.options import CorrectionOptions, Options
from napari_fisheye.pipeline.options.corrections import UNCORRECTED
from napari_fisheye.pipeline.report import Remark, as_doubts, as_notes
from napari_fisheye.warp import Warp


@dataclass(frozen=True)
class Conversion:
    """Everything that decides a result, with nothing left to guess."""

    source: View
    target: View
    options: Options = field(default_factory=Options)
    """What was asked for."""
    mount: str = "forward"
    origin: Origin | None = None
    remarks: tuple[Remark, ...] = ()
    camera: ResolvedCamera | None = None
    """How `source` was chosen. A panorama has none."""
    taken_with: Camera | Rig | None = None
    """For a panorama, the camera that took it. Levelling turns that too."""
    flags: Mapping[str, Any] | None = field(default=None, compare=False)
    """The flags that asked for it, as plain data. One that was made with controls has none."""

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self.remarks if not remark.is_doubt)

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self.remarks if remark.is_doubt)

    @property
    def warp(self) -> Warp:
        return self.options.output.warp(self.source, self.target)

    @property
    def calibration(self) -> Calibration | None:
        return self.camera.calibration if self.camera else None

    @property
    def settled_options(self) -> Options:
        """Options that give this conversion with no search. An edit starts from these."""
        if self.camera is None:
            return self.options
        return replace(self.options, camera=self.options.camera.with_calibration(self.camera))

    def for_labels(self) -> "Conversion":
        """Labels are ids, so they are neither corrected nor mixed."""
        options = replace(self.options, corrections=UNCORRECTED)
        return replace(self, options=options.with_settings(interpolation="nearest", fill=None))

    def adapt_to_format(self, path: Path | None) -> "Conversion":
        """A size that we chose is rounded up to even sides, for a format that wants them."""
        if not path or not getattr(formats.format_to_write(path).module, "WANTS_EVEN_SIDES", False):
            return self
        (height, width), asked = self.target.shape, self.options.output
        even = asked.height or height + height % 2, asked.width or width + width % 2
        return replace(self, target=self.target.resized(even))

    def corrections_for(self, picture: Picture) -> CorrectionOptions:
        """The corrections that were asked for, with the camera file's law where it applies."""
        return self.options.corrections_for(picture, self.calibration)

    def correct(self, picture: Picture) -> Stack:
        """The frames as the warp gets them. Nothing is loaded until one of them is read."""
        corrector = self._corrector(picture)
        return corrector.over(picture.stack) if corrector else picture.stack

    def check_corrections(self, picture: Picture) -> None:
        """Refuse by name a dark, a flat or a mask that is missing or does not suit the picture."""
        if corrector := self._corrector(picture):
            corrector.check()

    def apply(self, picture: Picture) -> Picture:
        """The result. Each frame is corrected and warped when it is read."""
        self.check_corrections(picture)
        corrector, is_warped = self._corrector(picture), self.source != self.target
        stack = corrector.over(picture.stack, fleeting=is_warped) if corrector else picture.stack
        if is_warped:
            stack = stack.map_frames(self.warp, self.target.shape)
        result = self.describe_result(picture, stack)
        # A result never replaces one of its paths.
        return replace(result, paths=(*result.paths, *self.options.corrections.files()))

    def describe_result(self, picture: Picture, stack: Stack) -> Picture:
        """The result, given its frames."""
        picture = self.options.camera.observation.apply(picture)
        camera = self.taken_with or find_source_camera(picture, self.source)
        camera = camera and replace(camera, origin=self.origin)
        recipe = Recipe.of(picture.paths, self.list_flags(picture))
        result = replace(picture.with_view(stack, self.target), camera=camera, recipe=recipe)
        result = result if camera else replace(result, camera_origin=self.origin)
        applied, dtype = self.corrections_for(picture).record_for(picture), picture.stack.dtype
        if not applied.plain():
            return result
        encoding = Encoding(dtype.newbyteorder("="), applied.linearize)
        return replace(
            result,
            corrections=(*picture.corrections, applied),
            is_linear=picture.is_linear or applied.linearize,
            source_encoding=None if dtype.kind == "f" else encoding,
        )

    def list_flags(self, picture: Picture) -> Mapping[str, Any]:
        """The flags that make this result of the picture, as plain data."""
        if self.flags is not None:
            return self.flags
        return recipes.make_plain(recipes.derive_flags(self.options, self.camera, picture))

    def to_write(self, picture: Picture, path: Path | None) -> Picture:
        """The result for a file of this name. `io.write` then returns any note on clipping."""
        conversion, corrections = self.adapt_to_format(path), self.corrections_for(picture)
        fill = self.options.output.fill
        is_rounded = path and not formats.format_to_write(path).holds_floats
        if fill is not None and is_rounded and corrections.record_for(picture).linearize:
            # The fill is a value of the file, and will pass through the sRGB curve with the rest.
            linear = srgb.to_linear(np.array(fill, float), srgb.get_white(picture.stack.dtype))
            conversion = replace(
                conversion, options=self.options.with_settings(fill=linear.tolist())
            )
        return conversion.apply(picture)

    def _corrector(self, picture: Picture) -> Corrector | None:
        return self.corrections_for(picture).corrector(picture, self.source, self.options.reading)


def resolve(options: Options, picture: Picture, evidence: Evidence | None = None) -> Conversion:
    """Decide the camera and the target view. The same arguments always give the same answer."""
    request, resolved, notes = options.camera, None, tuple[str, ...]()
    if request.view is not None:
        picture = _with_given_view(picture, request.view)
    if request.view is not None or is_panorama(picture):
        assert picture.target is not None
        if up := request.up or (request.level and levelling.find_up(picture, picture.target)):
            notes, picture = (
                (levelling.describe_levelling(up),),
                levelling.level_panorama(picture, up),
            )
        assert picture.target is not None
        source, camera, mount, origin = (
            picture.target,
            picture.camera,
            request.mount or "forward",
            picture.origin,
        )
        remarks = as_notes(notes) + as_doubts(origin.doubts if origin else ())
    else:
        resolved = resolve_fisheye(options, picture, evidence)
        source = camera = resolved.camera
        mount, origin = resolved.mount, resolved.origin
        remarks = as_notes(resolved.calibration.notes) + as_doubts(resolved.warnings)
    target = options.output.target_for(source, camera, mount, request.site or picture.site)
    taken_with = None if resolved else camera
    conversion = Conversion(source, target, options, mount, origin, remarks, resolved, taken_with)
    return replace(conversion, remarks=remarks + as_doubts(_doubt_corrections(conversion, picture)))


def _with_given_view(picture: Picture, view: View) -> Picture:
    if picture.frame_shape != view.shape:
        raise ValueError(
            f"picture must have frames of the view's shape {view.shape}, "
            f"got shape {picture.stack.shape}"
        )
    origin = getattr(view, "origin", None) or (picture.origin if view == picture.view else None)
    return replace(picture, target=view, camera=None, camera_origin=origin)


def resolve_fisheye(
    options: Options, picture: Picture, evidence: Evidence | None
) -> ResolvedCamera:
    """A fit or a levelling fails on an untagged panorama, and its own advice would mislead."""
    try:
        return resolve_camera(options, picture, evidence)
    except ValueError:
        is_search = options.camera.calibrate or options.camera.level
        if is_search and seems_panorama(picture, picture.stack.read(0), options):
            raise ValueError(PANORAMA_HINT) from None
        raise


def _doubt_corrections(conversion: Conversion, picture: Picture) -> list[str]:
    """What may make the corrected values wrong."""
    corrections = conversion.corrections_for(picture)
    found = corrections.warnings(picture, conversion.source)
    if corrections.flat and corrections != conversion.options.corrections:
        found.append(
            "both the flat and the camera file's vignetting law are applied; "
            "if the flat shows the vignetting too, set vignetting to 0"
        )
    return found


def is_panorama(picture: Picture) -> bool:
    """Whether the pixels lie on a grid of directions already, so that no camera applies to them."""
    return picture.target is not None and not isinstance(picture.target, Camera | Rig)


def is_result(picture: Picture) -> bool:
    """Whether a picture is shown and saved as it is, rather than through its panorama."""
    target = picture.target
    is_flat = isinstance(target, Camera) and target.projection == "rectilinear"
    return is_flat or target not in (None, picture.camera)


def find_source_camera(picture: Picture, source: View) -> Camera | Rig | None:
    """The camera that took a picture whose pixels are in the view `source`."""
    return source if isinstance(source, Camera | Rig) else picture.camera
