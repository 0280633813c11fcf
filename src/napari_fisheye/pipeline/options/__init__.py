"""What the user asks of a conversion. The widget, the hooks and the command all fill in `Options`.

A new setting is a field of one group, with its rule beside it. `pipeline/flags.py` then gives it a
flag, and `plugin/converter/controls.py` a control.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import Picture, ReadOptions
from napari_fisheye.pipeline.camera.adjustments import choose_mount, make_example
from napari_fisheye.pipeline.camera.request import CameraRequest
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.options.corrections import CorrectionOptions
from napari_fisheye.pipeline.options.output import OutputOptions

__all__ = ["CorrectionOptions", "Options", "OutputOptions"]


@dataclass(frozen=True)
class Options:
    """No two groups share a field's name, so each setting is known by its name alone."""

    camera: CameraRequest = field(default_factory=CameraRequest)
    corrections: CorrectionOptions = field(default_factory=CorrectionOptions)
    output: OutputOptions = field(default_factory=OutputOptions)
    reading: ReadOptions = field(default_factory=ReadOptions)

    def settings(self) -> dict[str, Any]:
        """The value of every setting, by name."""
        return {name: value for group in vars(self).values() for name, value in vars(group).items()}

    def with_settings(self, **settings: Any) -> "Options":
        """These options with some settings changed, whichever group each is in."""
        groups = {}
        for name, group in vars(self).items():
            own = {f.name: settings.pop(f.name) for f in fields(group) if f.name in settings}
            groups[name] = replace(group, **own)
        if settings:
            raise TypeError(f"there is no setting named {', '.join(settings)}")
        return Options(**groups)

    def check(self) -> None:
        """Refuse what is impossible for any picture."""
        self.corrections.check()
        self.camera.check()
        example = make_example(self.camera)
        self.output.check(example, choose_mount(self.camera, example))

    def corrections_for(
        self, picture: Picture, calibration: Calibration | None
    ) -> CorrectionOptions:
        """A camera file's law applies unless another is given, or the picture has had one."""
        has_had_one = any(earlier.vignetting for earlier in picture.corrections)
        if not calibration or has_had_one or not isinstance(picture.target, Camera | Rig | None):
            return self.corrections
        return self.corrections.with_default_law(calibration.vignetting)
