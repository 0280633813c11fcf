"""What a result was made from, and how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

VERSION = 1
_MOST_NAMES = 8


@dataclass(frozen=True, eq=False)
class Recipe:
    """It names files without their folders. It is empty for a file that records none."""

    sources: tuple[str, ...] = ()
    """The names of the first few files."""
    count: int = 0
    """How many files there were."""
    flags: Mapping[str, Any] | None = field(default=None, repr=False)
    """The settings as plain data, by the keywords of `convert`. None means not recorded."""

    @classmethod
    def of(cls, paths: Sequence[Path], flags: Mapping[str, Any]) -> "Recipe":
        return cls(tuple(path.name for path in paths[:_MOST_NAMES]), len(paths), flags)

    @classmethod
    def from_plain(cls, plain: Any) -> "Recipe":
        """A recipe changes no direction, so one that cannot be read is passed over."""
        match plain:
            case {"source": [*names], "files": int(count), "settings": dict(flags)}:
                if plain.get("version") == VERSION:
                    return cls(tuple(strip_folders(str(name)) for name in names), count, flags)
        return cls()

    def plain(self) -> dict[str, Any]:
        source = {"source": list(self.sources), "files": self.count}
        return {"version": VERSION, **source, "settings": self.flags}


def strip_folders(path: str) -> str:
    """A file's own name, whichever system wrote the path."""
    return path.replace("\\", "/").rstrip("/").rpartition("/")[2]
