"""Settings for a process that does nothing but convert files."""

import atexit
import ctypes
import gc
import logging
import os
import sys
from contextlib import suppress

from napari_fisheye.cli.messages import say

# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_ALLOCATOR = {-1: 256 * 2**20, -2: 64 * 2**20, -3: 32 * 2**20}


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def tune_for_batch() -> None:
    compiling = logging.getLogger("napari_fisheye.warp.compiled")
    compiling.setLevel(logging.INFO if sys.stderr.isatty() else logging.WARNING)
    compiling.addHandler(_StderrHandler())
    # OpenBLAS's idle threads would otherwise spin for a tenth of a second on the other cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # Garbage collection during imports and at exit takes longer than a conversion.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # A frame's memory is kept for the next one, since fresh pages cost as much as the warp.
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            for option, value in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(option, value)
