"""Getting a stack's frames to a writer."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye import threads
from napari_fisheye.io.stack import Stack

Put = Callable[[int, np.ndarray], object]
"""Stores the frame with this flat index. It can be pickled, and called in any order."""


class Runner:
    """Makes frames on this machine's cores, so that reading, warping and writing overlap.

    `progress` is told the share of the frames that is done, and may raise to stop the work.
    """

    def __init__(self, progress: Callable[[float], object] = float) -> None:
        self.progress = progress

    def scatter(self, stack: Stack, put: Put) -> None:
        """Hand every frame to `put`, in any order."""
        done = count(1)

        def work(index: int) -> None:
            put(index, stack.read(index))
            self.progress(next(done) / len(stack))

        threads.for_each(work, range(len(stack)))

    def in_order(self, stack: Stack) -> Generator[Any]:
        """Every frame in turn, while the next few are being made."""
        ahead = min(threads.cores(), 4, len(stack))
        with ThreadPoolExecutor(ahead) as pool:
            pending = deque(pool.submit(stack.read, index) for index in range(ahead))
            for index in range(len(stack)):
                frame = pending.popleft().result()
                if index + ahead < len(stack):
                    pending.append(pool.submit(stack.read, index + ahead))
                yield frame
                self.progress((index + 1) / len(stack))

    def only_frame(self, stack: Stack) -> np.ndarray:
        """The frame of a still, in native byte order."""
        frame = stack.read(0)
        self.progress(1.0)
        return frame.astype(frame.dtype.newbyteorder("="), copy=False)


def put_at_offset(path: Path, offset: int, index: int, frame: np.ndarray) -> None:
    """A `Put`, given its first two arguments, for a file whose frames lie back to back."""
    with path.open("r+b") as file:
        file.seek(offset + index * frame.nbytes)
        file.write(np.ascontiguousarray(frame).data)
