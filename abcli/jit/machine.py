"""Compiles traced functions with LLVM, and keeps those that were used last loaded."""

import ctypes
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from llvmlite import binding, ir

from abcli.jit import bounds
from abcli.jit.entry import Entry, content_digest
from abcli.jit.processor import processor
from abcli.jit.signatures import define, parameters_of, word_kinds, words_of
from abcli.jit.values import REAL
from abcli.locks import fork_safe_lock

MOST_LOADED = 128  # functions, beside those that a running job holds

# Traced code is vectorised and unrolled already. LLVM's usual passes take longer, and gain little.
_PASSES = "sroa", "instruction_combine", "simplify_cfg", "loop_rotate", "aggressive_dce"

_lock = fork_safe_lock()
_fully_optimised: set[Callable[..., Any]] = set()

Trace = TypeVar("Trace", bound=Callable[..., Any])


def fully_optimised(trace: Trace) -> Trace:
    """Mark a function for LLVM's usual passes, which also move constant work out of its loops.

    Each such compilation leaks memory, so the function must have few variants.
    """
    _fully_optimised.add(trace)
    return trace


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
def _pass_manager() -> Any:
    """Return the process's one pass manager, since llvmlite never frees one."""
    passes = binding.create_new_module_pass_manager()
    for own in _PASSES:
        getattr(passes, f"add_{own}_pass")()
    return passes


def _object_code(name: str, types: Sequence[Any], body: Callable[..., Any], fully: bool) -> bytes:
    target, module = _target(), ir.Module()
    module.triple, module.data_layout = target.triple, str(target.target_data)
    define(module, name, types, body)
    # LLVM's global context would keep every constant that it has ever seen.
    with (
        binding.create_context() as context,
        binding.parse_assembly(str(module), context) as parsed,
    ):
        parsed.verify()
        with (
            binding.create_pipeline_tuning_options(speed_level=1) as options,
            binding.create_pass_builder(target, options) as analyses,
        ):
            (analyses.getModulePassManager() if fully else _pass_manager()).run(parsed, analyses)
        return bytes(target.emit_object(parsed))


class Compiled:
    """A function in machine code, which stays at its `address` for as long as this object lives."""

    def __init__(self, name: str, types: Sequence[Any], code: bytes) -> None:
        self._types = types
        self._loader = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
        self._loader.add_object_file(binding.ObjectFileRef.from_data(code))
        self._loader.finalize_object()
        self.address: int = self._loader.get_function_address(name)
        words = (ctypes.c_double if kind == REAL else ctypes.c_int64 for kind in word_kinds(types))
        self._function = ctypes.CFUNCTYPE(ctypes.c_double, *words)(self.address)

    def __call__(self, *arguments: Any) -> float:
        """Call the function, which releases the GIL."""
        pairs = zip(self._types, arguments, strict=True)
        result: float = self._function(*(word for pair in pairs for word in words_of(*pair)))
        if bounds.checking:
            bounds.raise_if_crossed()
        return result


def _check_content(fixed: Any) -> None:
    """Refuse an argument whose text might not tell it from another, such as a function."""
    if isinstance(fixed, tuple):
        for own in fixed:
            _check_content(own)
    elif not isinstance(fixed, str | int | float) and not hasattr(fixed, "digest"):
        raise TypeError(f"Code cannot be cached by a {type(fixed).__name__}. Give it a digest.")


@functools.lru_cache(maxsize=MOST_LOADED, typed=True)
def _loaded(trace: Callable[..., Any], checking: bool, *fixed: Hashable) -> Compiled:
    _check_content(fixed)
    content = [getattr(own, "digest", own) for own in fixed]
    digest = content_digest(trace.__module__, trace.__qualname__, content, checking)
    entry, types = Entry(name := f"{trace.__name__}_{digest}"), parameters_of(trace, len(fixed))
    with entry.turn():
        if (code := entry.read()) is None:
            body = functools.partial(trace, *fixed)
            code = _object_code(name, types, body, trace in _fully_optimised)
            entry.write(code)
    if checking:
        bounds.provide_flag()
    return Compiled(name, types, code)


def compiled(trace: Callable[..., Any], *fixed: Hashable) -> Compiled:
    """Return `trace` in machine code, with its first arguments fixed while tracing.

    The code is cached by the content of those arguments. So each is plain data, or has a `digest`
    of all that the code depends on.
    """
    with _lock:
        return _loaded(trace, bounds.checking, *fixed)
