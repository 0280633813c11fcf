"""Asking the user for a file, or for a decision."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox


def ask_to_open(parent: Widget, title: str, folder: Path, kinds: str = "") -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent.native, title, str(folder), kinds)
    return Path(name) if name else None


def ask_for_files(parent: Widget, folder: Path) -> list[Path]:
    names, _ = QFileDialog.getOpenFileNames(parent.native, "Open", str(folder))
    return [Path(name) for name in names]


def ask_for_folder(parent: Widget, start: Path) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent.native, "Open a folder as one stack", str(start))
    return Path(name) if name else None


def ask_to_save(
    parent: Any, title: str, start: Path, kinds: Mapping[str, Sequence[str]]
) -> Path | None:
    """A name without one of the suffixes in `kinds` gets that of the kind that was chosen."""
    parent = getattr(parent, "native", parent)
    filters = {
        f"{kind} ({' '.join('*' + end for end in ends)})": ends for kind, ends in kinds.items()
    }

    def filter_for(name: str) -> str | None:
        return next((k for k, ends in filters.items() if name.lower().endswith(tuple(ends))), None)

    first = filter_for(start.name) or next(iter(filters))
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(start), ";;".join(filters), first)
    if not name or filter_for(name):
        return Path(name) if name else None
    # The dialog has asked about replacing a file, but under the name as it was typed.
    path = Path(name + filters.get(chosen, filters[first])[0])
    if path.exists() and not confirm(parent, f"{path.name} exists.", "Replace it", "Cancel"):
        return None
    return path


def confirm(parent: Any, question: str, agreement: str, refusal: str) -> bool:
    """Ask before something is lost. Enter and Escape both refuse."""
    box = _make_question(parent, question)
    yes = box.addButton(agreement, QMessageBox.ButtonRole.DestructiveRole)
    box.setDefaultButton(box.addButton(refusal, QMessageBox.ButtonRole.RejectRole))
    box.exec()
    return box.clickedButton() is yes


def offer(
    parent: Any, question: str, rescue: str, loss: str, answer: Callable[[bool], Any]
) -> None:
    """Ask without making the caller wait. `answer` gets False only if `loss` is clicked."""
    box = _make_question(parent, question)
    box.setDefaultButton(box.addButton(rescue, QMessageBox.ButtonRole.AcceptRole))
    no = box.addButton(loss, QMessageBox.ButtonRole.DestructiveRole)
    box.buttonClicked.connect(lambda clicked: answer(clicked is not no))
    box.open()


def _make_question(parent: Any, question: str) -> QMessageBox:
    box = QMessageBox(QMessageBox.Icon.Question, "Fisheye", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box
