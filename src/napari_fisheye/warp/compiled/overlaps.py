"""Kernels for the pixels that two lenses share. They take the runs of a `pieces.Overlap`."""

import numpy as np

from napari_fisheye.warp.compiled.native import Kernel
from napari_fisheye.warp.compiled.tracing import Array, Code, Value, round_to, where

_LANES, _BYTES_AT_ONCE = 8, 16


@Kernel
def copy_runs(
    code: Code, out: Array, under: Array, runs: Array, count: Value, pixel_bytes: Value
) -> None:
    """Copy the runs from `out` to `under`, one after the other. Both arrive as bytes."""
    done = code.variables(np.int64, 0)
    for run in code.range(0, count):
        first, size = (runs[2 * run + i].to(np.int64) * pixel_bytes for i in range(2))
        copy = under + done[0]
        for index, lanes in code.steps(size, _BYTES_AT_ONCE):
            copy[index] = (out + first + index).load(lanes)
        done[0] += size


@Kernel
def mix_runs(
    code: Code, out: Array, runs: Array, count: Value, under: Array, opacity: Array,
    *, channels: int,
) -> None:  # fmt: skip
    done, real = code.variables(np.int64, 0), np.float32 if out.dtype.itemsize <= 2 else float
    for run in code.range(0, count):
        first, size = (runs[2 * run + i].to(np.int64) for i in range(2))
        start = done[0]
        for index, lanes in code.steps(size, _LANES):
            place, order = out + (first + index) * channels, np.repeat(range(lanes), channels)
            shares = (opacity + start + index).load(lanes)
            share = Value(code, code.shuffle(shares.raw, order.tolist()), opacity.dtype)
            kept = (under + (start + index) * channels).load(len(order))
            below, above = kept.to(real), place.load(len(order)).to(real)
            place[0] = where(share > 0, round_to(below + share * (above - below), out.dtype), kept)
        done[0] += size
