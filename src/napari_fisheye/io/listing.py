"""Which files a name stands for: a file itself, a folder's pictures, or a pattern's matches."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from napari_fisheye.io import formats, own_results

# Pictures and videos that no format of ours reads.
_OTHER_PICTURES = """
    .3fr .360 .apng .ari .asf .bay .braw .cin .cine .crw .czi .dcm .dcr .dds .dib .dpx .dv .erf
    .fff .gif .gpr .iiq .j2c .j2k .jls .jp2 .jpf .jpx .jxl .jxr .k25 .kdc .lif .lsm .m2v .mef
    .mjpeg .mjpg .mos .mpo .mrw .nd2 .ogv .pam .pcx .pfm .psb .psd .qoi .r3d .ras .raw .rwl .ser
    .sgi .sr2 .srf .tga .wdp .wmv .x3f .xcf .xisf .y4m .yuv
""".split()  # noqa: SIM905
_PACKINGS = (".gz", ".bz2", ".xz", ".zst", ".z", ".zip", ".tar")
# Sound comes in the containers of video too.
_SOUND = (".m4a", ".mka", ".weba")
_ALSO_SOURCE_CODE = ".ts"

NOTHING_THERE = "no image or video that we read is there"


class Listing(NamedTuple):
    paths: list[Path]
    """In natural order."""
    notes: tuple[str, ...] = ()
    """What else is there, and why it is left out."""


def survey(name: str | os.PathLike[str]) -> Listing:
    """The pictures of a folder or a pattern. Any other name comes back as it is."""
    if (members := _members(name)) is None:
        return Listing([Path(name)])
    pictures = [path for path in members if _is_picture(path)]
    results = own_results.find_results(pictures)
    notes = (
        *_describe([x for x in members if _is_other_picture(x)], "{its} format cannot be read"),
        *_describe([x for x in pictures if x in results], "this program made {it}"),
    )
    return Listing([path for path in pictures if path not in results], notes)


def list_files(name: str | os.PathLike[str]) -> list[Path]:
    return survey(name).paths


def _describe(left_out: Sequence[Path], reason: str) -> list[str]:
    if len(left_out) < 2:
        reason = reason.format(it="it", its="its")
        return [f"1 picture is left out, because {reason}: {path.name}" for path in left_out]
    kinds = ", ".join(sorted({path.suffix.lower() for path in left_out}))
    reason = reason.format(it="them", its="their")
    return [f"{len(left_out)} pictures are left out, because {reason}: {kinds}"]


def natural_key(path: str | os.PathLike[str]) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10, in any letter case."""
    parts = re.split(r"([0-9]+)", os.fspath(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], os.fspath(path)


def _members(name: str | os.PathLike[str]) -> list[Path] | None:
    """All that is in a folder or matches a pattern, without hidden files. None for a file."""
    name, path = os.fspath(name), Path(name)
    if path.is_dir() and not formats.is_store(path):
        members = list(path.iterdir())
    elif not path.exists() and glob.escape(name) != name:
        members = [Path(match) for match in _matches(name)]
    else:
        return None
    return sorted((path for path in members if not path.name.startswith(".")), key=natural_key)


def _matches(pattern: str) -> list[str]:
    """Brackets are a set of characters, unless a folder or a file has them in its name."""
    path = Path(pattern)
    folder = next(filter(os.path.isdir, path.parents), Path(path.anchor))
    rest = str(path.relative_to(folder))
    for spelling in (rest.replace("[", "[[]"), rest):
        if found := glob.glob(spelling, root_dir=folder, recursive=True):  # noqa: PTH207
            return [str(folder / match) for match in found]
    return []


def _is_picture(path: Path) -> bool:
    entry, suffix = formats.find_format(path), path.suffix.lower()
    if entry is None or suffix in (_ALSO_SOURCE_CODE, formats.REFUSED):
        is_copy = bool(formats.get_suffix(path.stem))  # such as clip.mp4.part
        is_other = is_copy or suffix in _SOUND or _is_other_picture(path)
        return path.is_file() and not is_other and formats.starts_as_video(path)
    if path.is_dir() != formats.is_store(path):
        return False
    return not (entry.is_general and entry.module.holds_other_data(path))


def _is_other_picture(path: Path) -> bool:
    if formats.get_suffix(path) not in ("", formats.REFUSED) or not path.is_file():
        return False
    inner = Path(path.stem) if path.suffix.lower() in _PACKINGS else path
    return inner.suffix.lower() in _OTHER_PICTURES or bool(formats.get_suffix(inner))
