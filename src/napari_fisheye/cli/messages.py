"""What the command says on stderr: failures, notes and progress."""

import logging
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.pipeline.report import Remark, Report


class PrintedReport(Report):
    keeps_results = False

    def __init__(self) -> None:
        super().__init__()
        self.is_watched = sys.stderr.isatty()

    def tell(self, remarks: Iterable[Remark], about: Path | str | None = None) -> None:
        for remark in remarks:
            say((remark.about(about) if about else remark).text)

    def fail(self, error: ValueError) -> None:
        say(str(error))

    @contextmanager
    def show_progress(self, title: str) -> Iterator[Progress]:
        """The bar is drawn only on a terminal."""
        if not self.is_watched:
            yield ignore_progress
            return
        from rich.console import Console
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=1)
            yield lambda share: bar.update(task, completed=share)


def say(text: str) -> None:
    # A file's name may hold line breaks or a terminal's control codes.
    sys.stderr.write(f"napari-fisheye: {make_printable(text)}\n")


def make_printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def silence(*libraries: str) -> None:
    """These log what they then raise or recover from, and a failure is to be one line."""
    for library in libraries:
        logging.getLogger(library).setLevel(logging.CRITICAL)


@contextmanager
def handle_termination(last_words: str) -> Iterator[None]:
    """Treat a request to end like Ctrl-C, so that unfinished files are removed."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say(last_words)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
