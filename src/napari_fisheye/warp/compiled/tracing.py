"""Writing LLVM code with Python's operators.

A kernel is a Python function that runs once, on stand-ins for its arguments. Each operator that it
applies to a `Value` adds an instruction. Python's own `if` and `for` act while the code is written;
`Code.when` and `Code.range` act when it runs. A `Value` is one number or a vector of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

INT32 = ir.IntType(32)


def llvm_type(dtype: DTypeLike, lanes: int = 0) -> Any:
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        one = ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    else:
        one = ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)
    return ir.VectorType(one, lanes) if lanes else one


class Code:
    """The function that is being written."""

    def __init__(self, function: Any) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())

    def value(self, number: Operand, dtype: DTypeLike, lanes: int = 0) -> Value:
        """A number or a `Value` as `dtype`, repeated in each of `lanes` if it is no vector yet."""
        if not isinstance(number, Value):
            number = float(number) if np.dtype(dtype).kind == "f" else int(number)
            constant = ir.Constant(llvm_type(dtype, lanes), [number] * lanes if lanes else number)
            return Value(self, constant, dtype)
        number = number.to(dtype)
        if number.lanes == lanes:
            return number
        blank = ir.Constant(llvm_type(dtype, lanes), ir.Undefined)
        first = self.builder.insert_element(blank, number.raw, INT32(0))
        return Value(self, self.shuffle(first, [0] * lanes), dtype)

    def array(self, dtype: DTypeLike, size: int) -> Array:
        """Room on the stack. LLVM keeps a short array in registers, so it serves as variables."""
        with self.builder.goto_entry_block():
            room = self.builder.alloca(ir.ArrayType(llvm_type(dtype), size))
        return Array(self, self.builder.gep(room, [INT32(0), INT32(0)]), dtype)

    def variables(self, dtype: DTypeLike, *values: Operand) -> Array:
        made = self.array(dtype, len(values))
        for index, value in enumerate(values):
            made[index] = value
        return made

    def when(self, condition: Value) -> AbstractContextManager[Any]:
        return self.builder.if_then(condition.raw)

    def range(self, start: Operand, stop: Operand, step: Operand = 1) -> Iterator[Value]:
        """A loop that counts upward. Its body must not use `break` or `continue`."""
        builder, counter = self.builder, self.variables(np.int64, start)
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = counter[0]
        builder.cbranch((index < stop).raw, body, after)
        builder.position_at_end(body)
        yield index
        counter[0] = index + step
        builder.branch(test)
        builder.position_at_end(after)

    def steps(self, count: Value, lanes: int) -> Iterator[tuple[Value, int]]:
        """Indices up to `count`, with how many values to take at each: whole vectors, then one."""
        whole = count // lanes * lanes
        for index in self.range(0, whole, lanes):
            yield index, lanes
        for index in self.range(whole, count):
            yield index, 1

    def shuffle(self, vector: Any, order: Sequence[int], second: Any = None) -> Any:
        mask = ir.Constant(ir.VectorType(INT32, len(order)), list(order))
        second = ir.Constant(vector.type, ir.Undefined) if second is None else second
        return self.builder.shuffle_vector(vector, second, mask)

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call one of LLVM's own functions."""
        module, kind = self.builder.module, ir.FunctionType(result, [a.type for a in arguments])
        function = module.globals.get(name) or ir.Function(module, kind, name)
        return self.builder.call(function, arguments)


def _alike(*operands: Operand) -> list[Value]:
    """The operands in one dtype and width. As in numpy, a Python number adapts to the others."""
    values = [x for x in operands if isinstance(x, Value)]
    dtype = np.result_type(*(x.dtype for x in values))
    if dtype.kind != "f" and any(isinstance(x, float) for x in operands):
        dtype = np.dtype(float)
    return [values[0].code.value(x, dtype, max(v.lanes for v in values)) for x in operands]


def _arithmetic(whole: str, real: str = "", swap: bool = False) -> Callable[[Any, Operand], Value]:
    def operator(self: Value, other: Operand) -> Value:
        a, b = _alike(other, self) if swap else _alike(self, other)
        if a.dtype.kind == "f":
            raw = getattr(a.code.builder, real)(a.raw, b.raw, flags=["contract"])
        else:
            raw = getattr(a.code.builder, whole)(a.raw, b.raw)
        return Value(a.code, raw, a.dtype)

    return operator


def _comparison(sign: str) -> Callable[[Any, Operand], Value]:
    def operator(self: Value, other: Operand) -> Value:
        a, b = _alike(self, other)
        name = {"f": "fcmp_ordered", "i": "icmp_signed"}.get(a.dtype.kind, "icmp_unsigned")
        return Value(a.code, getattr(a.code.builder, name)(sign, a.raw, b.raw), bool)

    return operator


class Value:
    """A number, or a vector of them, that is known only when the kernel runs."""

    def __init__(self, code: Code, raw: Any, dtype: DTypeLike) -> None:
        self.code, self.raw, self.dtype = code, raw, np.dtype(dtype)
        self.lanes: int = getattr(raw.type, "count", 0)

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", swap=True)
    __truediv__ = _arithmetic("", "fdiv")
    __floordiv__ = _arithmetic("udiv")  # of numbers that are not negative
    __and__, __or__, __lshift__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("shl")
    __rshift__ = _arithmetic("lshr")  # zeros come in from the left
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __invert__(self) -> Value:
        return self.equals(0)

    def __bool__(self) -> bool:
        raise TypeError("a traced value has no truth yet; use Code.when or where")

    def __abs__(self) -> Value:
        return self._function("fabs")

    def floor(self) -> Value:
        return self._function("floor")

    def rint(self) -> Value:
        return self._function("rint")

    def any(self) -> Value:
        bits = self.code.builder.bitcast(self.raw, ir.IntType(self.lanes))
        return Value(self.code, self.code.builder.icmp_unsigned("!=", bits, bits.type(0)), bool)

    def sum(self) -> Value:
        """Of all lanes, whose number must be a power of two."""
        if self.lanes == 1:
            return Value(
                self.code, self.code.builder.extract_element(self.raw, INT32(0)), self.dtype
            )
        halves = range(self.lanes // 2), range(self.lanes // 2, self.lanes)
        a, b = (Value(self.code, self.code.shuffle(self.raw, h), self.dtype) for h in halves)
        return (a + b).sum()

    def to(self, dtype: DTypeLike) -> Value:
        """Like `astype`. A float must fit the integer type that it becomes."""
        old, new = self.dtype, np.dtype(dtype)
        wider = new.itemsize > old.itemsize
        if old.kind == "f" and new.kind == "f":
            name = "fpext" if wider else "fptrunc"
        elif old.kind == "f":
            name = "fptosi" if new.kind == "i" else "fptoui"
        elif new.kind == "f":
            name = "sitofp" if old.kind == "i" else "uitofp"
        else:
            name = "trunc" if not wider else "sext" if old.kind == "i" else "zext"
        cast = getattr(self.code.builder, name)
        return Value(self.code, cast(self.raw, llvm_type(new, self.lanes)), new)

    def bits_as(self, dtype: DTypeLike) -> Value:
        """Like `view`, for a vector."""
        lanes = self.lanes * self.dtype.itemsize // np.dtype(dtype).itemsize
        return Value(self.code, self.code.builder.bitcast(self.raw, llvm_type(dtype, lanes)), dtype)

    def _function(self, name: str) -> Value:
        suffix = f"{f'v{self.lanes}' if self.lanes else ''}f{8 * self.dtype.itemsize}"
        raw = self.code.call(f"llvm.{name}.{suffix}", self.raw.type, self.raw)
        return Value(self.code, raw, self.dtype)


Operand = Value | float


def where(condition: Value, yes: Operand, no: Operand) -> Value:
    if not isinstance(yes, Value) and not isinstance(no, Value):
        yes = condition.code.value(yes, np.int64)
    a, b = _alike(yes, no)
    return Value(a.code, a.code.builder.select(condition.raw, a.raw, b.raw), a.dtype)


def minimum(a: Value, b: Operand) -> Value:
    """The lesser of two values, or `b` if `a` is NaN."""
    return where(a < b, a, b)


def maximum(a: Value, b: Operand) -> Value:
    """The greater of two values, or `b` if `a` is NaN."""
    return where(a > b, a, b)


def round_to(value: Value, dtype: np.dtype) -> Value:
    """A float as `dtype`. Integers round to nearest and clip."""
    if dtype.kind == "f":
        return value.to(dtype)
    limits = np.iinfo(dtype)
    clipped = minimum(maximum(value.rint(), limits.min), limits.max)
    # Processors convert to 32 signed bits most quickly.
    return clipped.to(np.int32 if dtype.itemsize < 4 else dtype).to(dtype)


class Array:
    """A flat array without bounds. Adding a number to it gives the part from that index on."""

    def __init__(self, code: Code, raw: Any, dtype: DTypeLike) -> None:
        self.code, self.raw, self.dtype = code, raw, np.dtype(dtype)

    def __add__(self, index: Operand) -> Array:
        offset = self.code.value(index, np.int64).raw
        return Array(self.code, self.code.builder.gep(self.raw, [offset]), self.dtype)

    def __getitem__(self, index: Operand) -> Value:
        return (self + index).load(0)

    def __setitem__(self, index: Operand, value: Operand) -> None:
        """Store a number, or all lanes of a vector from `index` on."""
        raw = self.code.value(value, self.dtype, getattr(value, "lanes", 0)).raw
        self.code.builder.store(raw, (self + index).pointer_to(raw.type), align=1)

    def load(self, lanes: int) -> Value:
        """The first values, as a vector."""
        address = self.pointer_to(llvm_type(self.dtype, lanes))
        return Value(self.code, self.code.builder.load(address, align=1), self.dtype)

    def view(self, dtype: DTypeLike) -> Array:
        return Array(self.code, self.pointer_to(llvm_type(dtype)), dtype)

    def prefetch(self) -> None:
        """Start loading the first value into the cache. An address past the end does no harm."""
        # For reading, with the highest locality, into the data cache.
        how = INT32(0), INT32(3), INT32(1)
        self.code.call("llvm.prefetch.p0", ir.VoidType(), self.pointer_to(ir.IntType(8)), *how)

    def pointer_to(self, kind: Any) -> Any:
        return self.code.builder.bitcast(self.raw, kind.as_pointer())
