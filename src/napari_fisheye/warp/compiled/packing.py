"""Moving pixels between a frame and vectors that hold one value from each of several pixels.

Values travel packed in 32-bit words (64-bit for float64), and are worked on in the float that holds
their dtype exactly. The code names no instruction set: LLVM lowers it for the processor at hand.
"""

from typing import Any

import numpy as np

from napari_fisheye.warp.compiled.native import has_wide_vectors
from napari_fisheye.warp.compiled.tracing import Array, Code, Value, llvm_type, maximum, minimum

LANES = 16 if has_wide_vectors() else 8
"""How many pixels are worked on at once. The result does not depend on it."""
_WORDS_AT_ONCE = 4


class Packing:
    def __init__(self, code: Code, dtype: np.dtype, channels: int) -> None:
        self._code, self._dtype, self._channels = code, dtype, channels
        self._bits = 8 * dtype.itemsize
        self._word = np.dtype(f"u{max(4, dtype.itemsize)}")
        self._per_word = self._word.itemsize // dtype.itemsize
        self.real: np.dtype = np.result_type(dtype, np.float32)

    def load(self, places: list[Array], pixels: int) -> list[Value]:
        """The values of 2 or 4 pixels in a row from each of `LANES` places, in the frame's order.

        Loads have even sizes, so with 3 channels this may read `pixels` values past the last one.
        """
        count = pixels * self._channels
        needed = -(-count // self._per_word)
        size = min(1 << (needed - 1).bit_length(), _WORDS_AT_ONCE)
        words = []
        for first in range(0, needed, size):
            if count < self._per_word:
                loads = [place.view(np.uint16).load(1).to(self._word) for place in places]
            else:
                loads = [(place.view(self._word) + first).load(size) for place in places]
            joined = self._join([load.raw for load in loads])
            words += [self._code.shuffle(joined, range(k, size * LANES, size)) for k in range(size)]
        slots = (divmod(index, self._per_word) for index in range(count))
        return [self._unpack(words[word], slot * self._bits) for word, slot in slots]

    def gather(self, places: list[Array]) -> Value:
        """One word from each of `LANES` places."""
        words = [place.view(self._word).load(1).raw for place in places]
        return Value(self._code, self._join(words), self._word)

    def store(self, channels: list[Value], place: Array) -> None:
        """Write `LANES` pixels in a row. Integers round to nearest and clip."""
        code = self._code
        count = -(-(1 if self._channels == 1 else 4) // self._per_word)
        words = [code.value(0, self._word, LANES)] * count
        for index, channel in enumerate(channels):
            word, slot = divmod(index, self._per_word)
            words[word] |= self._pack(channel) << slot * self._bits
        order = [word * LANES + lane for lane in range(LANES) for word in range(count)]
        padded = count * self._per_word
        values = code.builder.bitcast(
            code.shuffle(self._join([word.raw for word in words]), order),
            llvm_type(self._dtype, padded * LANES),
        )
        wanted = [i for i in range(padded * LANES) if i % padded < len(channels)]
        place[0] = Value(code, code.shuffle(values, wanted), self._dtype)

    def _unpack(self, words: Any, shift: int) -> Value:
        code = self._code
        if self._dtype.kind == "f":
            return Value(code, words, self._word).bits_as(self.real)
        spare = 32 - self._bits
        lower = code.builder.ashr if self._dtype.kind == "i" else code.builder.lshr
        raised = Value(code, words, self._word) << spare - shift
        whole = lower(raised.raw, code.value(spare, self._word, LANES).raw)
        # Processors convert signed integers more quickly.
        return Value(code, whole, np.uint32 if self._dtype == np.uint32 else np.int32).to(self.real)

    def _pack(self, value: Value) -> Value:
        if self._dtype.kind == "f":
            return value.bits_as(self._word)
        # Adding 1.5 times 2**mantissa rounds to nearest and leaves the integer in the low bits.
        offset, limits = 1.5 * 2.0 ** np.finfo(self.real).nmant, np.iinfo(self._dtype)
        value = maximum(minimum(value + offset, offset + limits.max), offset + limits.min)
        whole = value.bits_as(f"u{self.real.itemsize}")
        return whole.to(self._word) & 2**self._bits - 1

    def _join(self, vectors: list[Any]) -> Any:
        """One vector from a power of two of them."""
        if len(vectors) == 1:
            return vectors[0]
        half = len(vectors) // 2
        first, second = self._join(vectors[:half]), self._join(vectors[half:])
        return self._code.shuffle(first, range(2 * first.type.count), second)
