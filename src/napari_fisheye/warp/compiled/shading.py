"""Kernels that scale rows by factors which are interpolated between the lines of a lattice.

Each takes the flat index of its `first` value and the `stride` to the next row, then the `lines`,
their `length` and the `step` between them, and last the rows of the lattice from `top` to `bottom`.
"""

import numpy as np

from napari_fisheye.warp.compiled.native import Kernel
from napari_fisheye.warp.compiled.tracing import Array, Code, Value, round_to

_LANES = 8


@Kernel
def scale_rows(
    code: Code, frame: Array, first: Value, stride: Value,
    lines: Array, length: Value, step: Value, top: Value, bottom: Value, zero: Value,
) -> None:  # fmt: skip
    black = zero.to(np.float32)
    for row in code.range(top, bottom):
        values = frame + first + (row - top) * stride
        for index, lanes in code.steps(length, _LANES):
            factors = _between(lines + index, length, step, row, lanes)
            scaled = ((values + index).load(lanes).to(np.float32) - black) * factors + black
            values[index] = round_to(scaled, frame.dtype)


@Kernel
def mix_rows(
    code: Code, y: Array, u: Array, v: Array, first: Value, stride: Value,
    lines: Array, length: Value, step: Value, top: Value, bottom: Value,
    y_zero: Value, u_zero: Value, v_zero: Value,
) -> None:  # fmt: skip
    """U and V, each from three factors for Y, U and V. A line holds each factor's row in turn."""
    width, black = length // 6, [zero.to(np.float32) for zero in (y_zero, u_zero, v_zero)]
    for row in code.range(top, bottom):
        for index, lanes in code.steps(width, _LANES):
            at = first + (row - top) * stride + index
            values = [
                (plane + at).load(lanes).to(np.float32) - zero
                for plane, zero in zip((y, u, v), black, strict=True)
            ]
            for number, plane in enumerate((u, v)):
                total = black[1 + number]
                for term, value in enumerate(values, start=3 * number):
                    column = lines + term * width + index
                    total = total + _between(column, length, step, row, lanes) * value
                plane[at] = round_to(total, plane.dtype)


def _between(column: Array, length: Value, step: Value, row: Value, lanes: int) -> Value:
    line = row // step
    share = (row - line * step).to(np.float32) / step.to(np.float32)
    above, below = ((column + (line + i) * length).load(lanes) for i in range(2))
    return above + share * (below - above)
