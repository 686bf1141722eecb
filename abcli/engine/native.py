"""Compilation, its cache on disk, and the raw pointers that join separately compiled code."""

import functools
import hashlib
import os
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import platformdirs
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from abcli.model.inline import JIT_OPTIONS

_POINTER = types.CPointer(types.float64)
_KERNEL = types.void(*[_POINTER] * 4, *[types.int64] * 7)

_lock = threading.RLock()
_compiled: dict[str, Any] = {}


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


@functools.cache
def source_digest() -> str:
    """Changes with any edit to the package."""
    digest = hashlib.sha256()
    root = Path(__file__).parent.parent
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _renamed(template: Callable[..., Any], identity: str, names: dict[str, Any]) -> FunctionType:
    """A copy of `template` that sees `names` as globals, and has a cache entry of its own.

    Numba cannot cache closures over compiled functions, and misses edits to callees. It files
    entries by function name, so a digest in the name settles both.
    """
    function = FunctionType(template.__code__, {**template.__globals__, **names})
    digest = hashlib.sha256(f"{source_digest()}{numba.__version__}{identity}".encode()).hexdigest()
    function.__qualname__ = f"{template.__name__}_{digest[:24]}"
    return function


def _compile(identity: str, attempt: Callable[[bool], Any]) -> Any:
    """Compile once per process, with the disk cache if it works and without if it does not."""
    if identity not in _compiled:
        with _lock:
            if identity not in _compiled:
                _compiled[identity] = _try_cache(attempt)
    return _compiled[identity]


def _try_cache(attempt: Callable[[bool], Any]) -> Any:
    users_own = numba.config.CACHE_DIR
    folder = os.environ.get("ABCLI_CACHE_DIR") or users_own
    try:
        numba.config.CACHE_DIR = folder or platformdirs.user_cache_dir("abcli")
        return attempt(True)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        return attempt(False)  # no writable folder, a full disk or a damaged entry
    finally:
        numba.config.CACHE_DIR = users_own


def run_compiled(
    function: Callable[..., Any],
    *arguments: Any,
    identity: str = "",
    names: Callable[[], dict[str, Any]] = dict,
) -> Any:
    """Call `function` compiled, without the GIL. Its argument types must not vary between calls."""

    def attempt(cache: bool) -> Any:
        signature = tuple(map(numba.typeof, arguments))
        compile_it = numba.njit(signature, nogil=True, cache=cache, **JIT_OPTIONS)
        return compile_it(_renamed(function, identity, names()))

    return _compile(f"{function.__module__}.{function.__name__}{identity}", attempt)(*arguments)


def kernel_address(
    entry: Callable[..., None], identity: str, names: Callable[[], dict[str, Any]]
) -> int:
    """Compile `entry` for `call_kernel`. `identity` must determine what `names` returns."""

    def attempt(cache: bool) -> Any:
        return numba.cfunc(_KERNEL, cache=cache, **JIT_OPTIONS)(_renamed(entry, identity, names()))

    return int(_compile(identity, attempt).address)
