"""Compiles traced functions with LLVM, and loads them."""

import ctypes
import functools
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from llvmlite import binding, ir

from abcli.jit.control import define
from abcli.jit.entry import Entry, content_digest
from abcli.jit.fusing import with_products_in_order
from abcli.jit.processor import processor

_lock = threading.RLock()
_addresses: dict[Hashable, int] = {}


def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = processor()
    # What LLVM's loader can relocate on each architecture.
    placing = "static" if triple.startswith("x86") else "pic" if "ppc" in triple else "default"
    return binding.Target.from_triple(triple).create_target_machine(
        name, features, opt=2, reloc=placing, codemodel="jitdefault", jit=True
    )


@functools.cache
def _loader() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _target())


def _object_code(name: str, kinds: Sequence[type], body: Callable[..., Any]) -> bytes:
    target, module = _target(), ir.Module()
    module.triple, module.data_layout = target.triple, str(target.target_data)
    define(module, name, kinds, body)
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = binding.create_pass_builder(target, options)
    passes.getModulePassManager().run(parsed, passes)
    optimised = str(parsed)
    if (ordered := with_products_in_order(optimised)) != optimised:
        parsed = binding.parse_assembly(ordered)
    return bytes(target.emit_object(parsed))


def provide(symbol: str, address: int) -> None:
    """For `control.call_outside`. It must come before the code that calls it is loaded."""
    binding.add_symbol(symbol, address)


def traced_address(
    trace: Callable[..., Any], fixed: tuple[Hashable, ...], kinds: Sequence[type]
) -> int:
    """Of `trace(*fixed, *arguments)` compiled, once per process or by an earlier one.

    The text of `fixed` must determine the code. `kinds` are those of the arguments.
    """
    key = trace, fixed
    if key not in _addresses:
        with _lock:
            if key not in _addresses:
                digest = content_digest(trace.__module__, trace.__qualname__, fixed)
                entry = Entry(name := f"{trace.__name__}_{digest}")
                with entry.turn():
                    if (code := entry.read()) is None:
                        code = _object_code(name, kinds, functools.partial(trace, *fixed))
                        entry.write(code)
                _loader().add_object_file(binding.ObjectFileRef.from_data(code))
                _loader().finalize_object()
                _addresses[key] = _loader().get_function_address(name)
    return _addresses[key]


def traced_function(
    trace: Callable[..., Any], fixed: tuple[Hashable, ...], kinds: Sequence[type]
) -> Callable[..., float]:
    """`traced_address`, for Python to call. It releases the GIL."""
    return callable_at(traced_address(trace, fixed, kinds), tuple(kinds))


@functools.cache
def callable_at(address: int, kinds: tuple[type, ...]) -> Callable[..., float]:
    arguments = (ctypes.c_double if kind is float else ctypes.c_int64 for kind in kinds)
    return ctypes.CFUNCTYPE(ctypes.c_double, *arguments)(address)
