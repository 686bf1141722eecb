"""Compilation, and the raw pointers that join separately compiled code."""

import hashlib
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numba
from filelock import FileLock
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from abcli.jit.cache import cache_folder
from abcli.jit.inline import JIT_OPTIONS

_POINTER = types.CPointer(types.float64)
_KERNEL = types.void(*[_POINTER] * 4, *[types.int64] * 7)

_PATIENCE_SECONDS = 30

Names = Callable[[], dict[str, Any]]  # the globals that a template needs, made only to compile it

_lock = threading.RLock()
_compiled: dict[tuple[Callable[..., Any], str], Any] = {}


@intrinsic
def pointer_to(_: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_POINTER))

    return _POINTER(types.int64), lower


@intrinsic
def call_kernel(_: Any, address: Any, arrays: Any, piece: Any) -> Any:
    """Call the kernel at `address` with four array addresses and the fields of a Piece."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in _KERNEL.args]
        function = builder.inttoptr(args[0], ir.FunctionType(ir.VoidType(), kinds).as_pointer())
        pointers = [builder.extract_value(args[1], k) for k in range(len(arrays))]
        integers = [builder.extract_value(args[2], k) for k in range(len(piece))]
        builder.call(function, [builder.inttoptr(p, kinds[0]) for p in pointers] + integers)
        return context.get_dummy_value()

    return types.void(types.int64, arrays, piece), lower


def _renamed(template: Callable[..., Any], label: str, names: dict[str, Any]) -> FunctionType:
    """A copy of `template` that sees `names` as globals, and has a cache entry of its own.

    Numba cannot cache closures over compiled functions, and it files entries by function name.
    """
    function = FunctionType(template.__code__, {**template.__globals__, **names})
    function.__qualname__ = label
    return function


def _compile(
    template: Callable[..., Any], identity: str, names: Names, compiler: Callable[[bool], Any]
) -> Any:
    """Compile once per process, with the disk cache if it works and without if it does not."""
    key = template, identity
    if key not in _compiled:
        with _lock:
            if key not in _compiled:
                digest = hashlib.sha256(f"{numba.__version__}{identity}".encode()).hexdigest()
                function = _renamed(template, f"{template.__name__}_{digest[:24]}", names())
                try:
                    with _cache_entry(function.__qualname__):
                        _compiled[key] = compiler(True)(function)
                except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
                    # No writable folder, a full disk or a damaged entry.
                    _compiled[key] = compiler(False)(function)
    return _compiled[key]


@contextmanager
def _cache_entry(label: str) -> Iterator[None]:
    """Point Numba at our folder. If another process is compiling this entry, wait for it."""
    folder, users_own = cache_folder(), numba.config.CACHE_DIR
    with FileLock(folder / f"{label}.lock", timeout=_PATIENCE_SECONDS):
        try:
            numba.config.CACHE_DIR = str(folder)
            yield
        finally:
            numba.config.CACHE_DIR = users_own


def run_compiled(
    function: Callable[..., Any], *arguments: Any, identity: str = "", names: Names = dict
) -> Any:
    """Call `function` compiled, without the GIL. Its argument types must not vary between calls."""

    def compiler(cache: bool) -> Any:
        signature = tuple(map(numba.typeof, arguments))
        return numba.njit(signature, nogil=True, cache=cache, no_cfunc_wrapper=True, **JIT_OPTIONS)

    return _compile(function, identity, names, compiler)(*arguments)


def kernel_address(entry: Callable[..., None], identity: str, names: Names) -> int:
    """Compile `entry` for `call_kernel`. `identity` must determine what `names` returns."""

    def compiler(cache: bool) -> Any:
        return numba.cfunc(_KERNEL, cache=cache, **JIT_OPTIONS)

    return int(_compile(entry, identity, names, compiler).address)
