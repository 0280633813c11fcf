"""Turning a traced kernel into machine code, and calling it.

This uses numba's code generator, llvmlite, directly. Importing numba itself takes longer than a
conversion, and its compiler needs seconds for loops that LLVM alone compiles in a moment.
"""

import ctypes
import inspect
import re
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding, ir

from napari_fisheye._utils.extras import KernelError, format_error
from napari_fisheye.warp.compiled import disk_cache
from napari_fisheye.warp.compiled.tracing import Array, Code, Value, llvm_type

_Kinds = tuple[np.dtype | type, ...]
_C_TYPES: dict[object, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_OLDEST_LLVMLITE = 0, 44
_compiling = threading.Lock()


class Kernel:
    """Decorates a function that takes a `Code` and then the kernel's arguments.

    Positional arguments are C-contiguous arrays, integers and floats. Keyword arguments are
    constants. Each set of dtypes and constants is compiled when it is first used. A call releases
    the GIL and starts no threads, so any thread may make it.
    """

    def __init__(self, write: Callable[..., None]) -> None:
        self._write = write
        self._ready: dict[object, Any] = {}

    def __call__(self, *arguments: Any, **constants: object) -> None:
        kinds, passed = zip(*map(_kind_and_value, arguments), strict=True)
        if (key := (kinds, *constants.items())) not in self._ready:
            with _compiling:
                if key not in self._ready:
                    try:
                        self._ready[key] = self._load(kinds, constants)
                    except Exception as error:  # LLVM's failures have no class of their own
                        name = self._write.__name__
                        raise KernelError(f"the kernel {name}: {format_error(error)}") from error
        self._ready[key](*passed)

    def _load(self, kinds: _Kinds, constants: dict[str, object]) -> Any:
        name, source = self._write.__name__, Path(inspect.getfile(self._write)).read_bytes()
        machine_code = disk_cache.load_or_compile(
            name,
            repr((source, kinds, constants, _host(), has_wide_vectors(), llvmlite.__version__)),
            lambda: _compile(self._trace(kinds, constants)),
        )
        engine = binding.create_mcjit_compiler(_parse(ir.Module()), _machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
        engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, *(_C_TYPES.get(k, ctypes.c_void_p) for k in kinds))
        function: Any = signature(engine.get_function_address(name))
        function.engine = engine  # it owns the memory that holds the code
        return function

    def _trace(self, kinds: _Kinds, constants: dict[str, object]) -> Any:
        dtypes = [np.dtype(np.int64 if kind is int else kind) for kind in kinds]
        is_array = [isinstance(kind, np.dtype) for kind in kinds]
        types = [
            llvm_type(dtype).as_pointer() if array else llvm_type(dtype)
            for dtype, array in zip(dtypes, is_array, strict=True)
        ]
        module = ir.Module()
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), types), self._write.__name__)
        function.attributes.add("nounwind")
        code = Code(function)
        stand_ins = [
            (Array if array else Value)(code, raw, dtype)
            for raw, dtype, array in zip(function.args, dtypes, is_array, strict=True)
        ]
        self._write(code, *stand_ins, **constants)
        code.builder.ret_void()
        return module


def self_test() -> None:
    """Raise an error unless kernels can be made and run in this process."""
    version = llvmlite.__version__
    if (0, 0) < tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_LLVMLITE:
        raise KernelError(f"llvmlite {version} is too old; it needs numba 0.61 or later")
    try:
        binding.check_jit_execution()  # without it, the first kernel would crash the process
    except OSError:
        raise KernelError("the system denies executable memory") from None
    values = np.array([0.75])
    _double_and_round(values)
    if values[0] != 2:
        raise KernelError("a test kernel gave a wrong result")


@Kernel
def _double_and_round(code: Code, values: Array) -> None:
    values[0] = (values[0] * 2).rint()


def has_wide_vectors() -> bool:
    """Whether this processor works on 512 bits at once."""
    return "+avx512bw" in _host()[2]


def _kind_and_value(argument: Any) -> tuple[np.dtype | type, object]:
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("a kernel takes only C-contiguous arrays")
        return argument.dtype, argument.ctypes.data
    return (float, argument) if isinstance(argument, float) else (int, int(argument))


def _compile(traced: Any) -> bytes:
    machine = _machine()
    traced.triple, traced.data_layout = machine.triple, str(machine.target_data)
    module = _parse(traced)
    module.verify()
    # The kernels bring their own vectors, so the quickest level of optimisation is enough.
    tuning = binding.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = tuning.loop_vectorization = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _parse(traced: Any) -> Any:
    if not traced.data_layout:
        traced.triple = _host()[0]
    # A context of its own keeps this apart from what numba may be compiling in another thread.
    return binding.parse_assembly(str(traced), binding.create_context())


def _machine() -> Any:
    triple, processor, features = _host()
    target = binding.Target.from_triple(triple)
    # These are numba's own choices for code that is loaded into the running process.
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(processor, features, 2, reloc, "jitdefault", jit=True)


@cache
def _host() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features
