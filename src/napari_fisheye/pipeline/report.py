"""What a job tells its user. The command prints it, the viewer shows it, and Python keeps it."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from napari_fisheye._utils.progress import Cancelled, Progress, ignore_progress


class Remark(NamedTuple):
    """One sentence for the user, in lower case and without its full stop."""

    text: str
    is_doubt: bool = False
    """It is a reason not to trust the result, and not only a note on how that was made."""
    remedy: tuple[str, Any] | None = None
    """A flag and its value that would settle it. The viewer offers that step with a button."""

    def about(self, path: Path | str) -> "Remark":
        return self._replace(text=f"{path}: {self.text}")


def as_notes(texts: Iterable[str]) -> tuple[Remark, ...]:
    return tuple(map(Remark, texts))


def as_doubts(texts: Iterable[str]) -> tuple[Remark, ...]:
    return tuple(Remark(text, is_doubt=True) for text in texts)


class UsageError(ValueError):
    """The flags are wrong, whatever the files hold."""


@contextmanager
def blame_usage() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UsageError(str(error)) from None


class Report:
    """That of a call from Python. The command has its own kind, which prints."""

    is_watched = False
    """A person follows the job, and so is told where each camera came from."""
    keeps_results = True

    def __init__(self, progress: Progress | None = None) -> None:
        self.remarks: list[Remark] = []
        self.counts = Counter[str]()
        """How many files ended in which way, such as "skipped" or "failed"."""
        self._progress = progress or ignore_progress

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self.remarks)

    def tell(self, remarks: Iterable[Remark], about: Path | str | None = None) -> None:
        self.remarks += [remark.about(about) if about else remark for remark in remarks]

    def fail(self, error: ValueError) -> None:
        """One file cannot be used. If this returns, the job goes on with the others."""
        raise error

    @contextmanager
    def show_progress(self, title: str) -> Iterator[Progress]:
        """An error of the user's function stops the whole job, and is no fault of a file."""

        def progress(share: float) -> None:
            try:
                self._progress(share)
            except Exception as error:
                raise Cancelled from error

        try:
            yield progress
        except Cancelled as stop:
            raise stop.__cause__ or stop from None

    def warn_of_doubts(self) -> None:
        """Each doubt becomes a warning at the line of the user's program that led here."""
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("napari_fisheye."):
            frame, level = frame.f_back, level + 1
        for remark in self.remarks:
            if remark.is_doubt:
                warnings.warn(remark.text, stacklevel=level)
