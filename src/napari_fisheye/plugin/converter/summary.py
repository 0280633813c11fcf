"""The texts that say where the camera comes from, and what may be wrong with it."""

from napari_fisheye.geometry import Equirect
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.qt.messages import as_sentence
from napari_fisheye.plugin.qt.parts import ALARM, text_label

_WELCOME = "Open a fisheye image or a folder, or File > Open Sample."


class Summary:
    """Warnings come and go while a slider moves, so they stand below the controls.

    A camera file that nobody asked for is named at the top, and its warnings go with it.
    """

    def __init__(self) -> None:
        self._origin, self._file = text_label("origin", "font-weight: bold;"), text_label("file")
        self._doubts, self.status = text_label("doubts", ALARM), text_label("status")
        self.head = [self._origin, self._file, self._doubts]

    def show(self, session: Session | None) -> None:
        texts = _describe(session) if session else ("", "", "", _WELCOME)
        for label, text in zip((*self.head, self.status), texts, strict=True):
            label.value, label.visible = text, bool(text)


def _describe(session: Session) -> tuple[str, str, str, str]:
    """A fit's notes are left out, since they are under Calibration."""
    conversion = session.conversion
    origin, target, calibration = conversion.origin, conversion.target, conversion.calibration
    warnings = [*map(as_sentence, conversion.doubts)]
    notes = [] if calibration and calibration.is_fitted else [*map(as_sentence, conversion.notes)]
    step = f", {target.steps[1]:.3g}° each" if isinstance(target, Equirect) else ""
    size = f"{target.shape[1]} by {target.shape[0]} pixels{step}."
    if calibration and (name := calibration.beside):
        where = f"{name} is in use because it lies beside the picture."
        notes = [note for note in notes if name not in note]
        return str(origin), where, " ".join(warnings), " ".join([*notes, size])
    is_doubted = bool(origin and origin.doubts and origin.kind in ("fit", "file"))
    headline = str(origin) + "; see the warning below" * is_doubted
    return headline, "", "", " ".join([*warnings, *notes, size])
