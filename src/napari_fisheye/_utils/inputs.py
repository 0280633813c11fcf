"""Inputs that are given by their paths, and the promise that none is ever replaced."""

import os
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

read_files: Callable[[Any], Any] = Path
"""The package replaces this by the public `read`."""


def list_paths(source: Any) -> list[str | os.PathLike[str]]:
    """The paths that a source consists of. There are none if it is anything else."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    return items if all(isinstance(item, str | os.PathLike) for item in items) else []


def open_paths(source: Any) -> Any:
    """What `read` gives for a path or a list of paths. Anything else stays as it is."""
    return read_files(source) if list_paths(source) else source


class InputFiles:
    """The files that a job reads, known under any name or link."""

    def __init__(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        self._identities = {_identity(path) for path in paths} - {None}

    def protect_from(self, output: str | os.PathLike[str]) -> None:
        """Raise ValueError if writing `output` would replace one of them."""
        if _identity(output) in self._identities:
            raise ValueError("this is an input, which is never replaced")


def _identity(path: str | os.PathLike[str]) -> Hashable | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    if status.st_ino:
        return status.st_dev, status.st_ino
    # Some network and FAT drives give every file the number 0. They also ignore letter case.
    return os.path.realpath(path).casefold()
