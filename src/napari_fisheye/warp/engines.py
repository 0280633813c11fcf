"""Choosing an engine and an interpolation, and falling back where compiled code cannot run."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from napari_fisheye._utils.extras import (
    KernelError,
    format_error,
    is_installed,
    make_missing_error,
)
from napari_fisheye.geometry import Chart, View
from napari_fisheye.warp.area import measure_coarseness
from napari_fisheye.warp.pieces import Block, Overlap, Piece

ENGINES = ("auto", "skimage", "numba")
INTERPOLATIONS = ("auto", "nearest", "linear", "cubic", "area")

_lock = threading.Lock()
_bans: list[None] = []
"""One item for each `ban_compiling` that is under way."""
_faults: list[str] = []
"""Why the compiled engine was given up, once it has been."""


class Engine(Protocol):
    def choose_block_shape(
        self, source: View, target: View, interpolation: str
    ) -> tuple[int, int]: ...

    def choose_precision(self, dtype: np.dtype, is_auto: bool) -> np.dtype | None:
        """The dtype of the weights of `area` for such frames, if it depends on them."""

    def map_block(
        self,
        source: Chart,
        target: Chart,
        block: Block,
        interpolation: str,
        precision: np.dtype | None,
    ) -> list[Piece]: ...

    def copy_overlap(self, out: np.ndarray, overlap: Overlap) -> np.ndarray:
        """The (pixels, channels) values that `out` has there."""

    def mix(self, out: np.ndarray, overlap: Overlap, under: np.ndarray) -> None:
        """Let the values `under` show through. Where the opacity is 0, they return bit for bit."""


def require_numba() -> None:
    """Say why the compiled engine cannot be used, if it cannot."""
    if not _has_numba():
        raise make_missing_error("numba", "fast", 'engine="numba"')
    if fault := _self_test():
        raise KernelError(f'engine="numba" is installed but cannot run here ({fault})')


def has_code_generator() -> bool:
    """Whether kernels may be used where no engine is named."""
    if _bans or not _has_numba():
        return False
    if fault := _self_test():
        _give_up(fault)
    return not _faults


def is_compiling_banned() -> bool:
    return bool(_bans)


@contextmanager
def ban_compiling(is_wanted: bool = True) -> Iterator[None]:
    """Make "auto" mean scikit-image on all threads, in corrections and measurements too."""
    if is_wanted:
        _bans.append(None)
    try:
        yield
    finally:
        if is_wanted:
            _bans.pop()


@contextmanager
def fall_back_on_error() -> Iterator[None]:
    """Leave the block if one of its kernels cannot be made, and use no kernels from then on."""
    try:
        yield
    except KernelError as error:
        _give_up(str(error))


def pick_interpolation(asked: str, source: View, target: View, dtype: np.dtype) -> str:
    if asked != "auto":
        return asked
    if dtype.kind == "b":
        return "nearest"
    return "area" if max(measure_coarseness(source, target)) > 2 + 1e-9 else "linear"


def pick_engine(asked: str, dtype: np.dtype) -> Engine:
    """The compiled engine where it is wanted, works and has a kernel; else scikit-image."""
    small_integer = dtype.kind in "biu" and dtype.itemsize < 8
    has_kernel = small_integer or dtype.char in "fd"
    is_compiled = has_kernel and (asked == "numba" or (asked == "auto" and has_code_generator()))
    if is_compiled:
        return cast(Engine, import_module("napari_fisheye.warp.compiled.engine"))
    return cast(Engine, import_module("napari_fisheye.warp.reference"))


@cache
def _has_numba() -> bool:
    """numba brings the code generator, llvmlite. It is not imported, since that is slow."""
    return is_installed("numba")


@cache
def _self_test() -> str:
    """Why kernels cannot run in this process, or nothing if they can."""
    try:
        import_module("napari_fisheye.warp.compiled.native").self_test()
    except Exception as error:  # a broken or mismatched install can raise anything
        return str(error) if isinstance(error, KernelError) else format_error(error)
    return ""


def _give_up(fault: str) -> None:
    with _lock:
        if not _faults:
            _faults.append(fault)
            # This is no Python warning, because a filter could turn one into an error.
            logging.getLogger("napari_fisheye.warp.compiled").warning(
                "the fast engine cannot run here (%s), so the slower scikit-image is used", fault
            )
