"""Writing a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


@contextmanager
def written_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path beside `path`, and move the file or folder made there into place.

    If the block raises, `path` stays as it was and nothing is left behind.
    """
    target = Path(os.path.realpath(path))
    scratch = _hidden_beside(target)
    try:
        yield scratch
        if scratch.is_dir() and target.is_dir():
            _replace_folder(scratch, target)
        else:
            scratch.replace(target)
    except OSError as error:
        if error.filename in (scratch, str(scratch)):
            error.filename = os.fspath(path)
            del error.filename2
        raise
    finally:
        if os.path.isdir(scratch):  # noqa: PTH112 (Path.is_dir raises in an unreadable folder)
            shutil.rmtree(scratch, ignore_errors=True)
        elif os.path.lexists(scratch):
            scratch.unlink()


def _hidden_beside(target: Path) -> Path:
    # Cut short, so that the longest name a file system allows still has a scratch name.
    return target.with_name(f".{target.name[:48]}.{os.urandom(6).hex()}{PARTIAL_SUFFIX}")


def _replace_folder(new: Path, target: Path) -> None:
    """No rename replaces a folder that has content, so the old one steps aside first."""
    old = target.rename(_hidden_beside(target))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)
