"""Compilation by Numba, and the raw pointers that join separately compiled code."""

import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from abcli.jit.entry import Entry, content_digest
from abcli.jit.inline import JIT_OPTIONS, naming

_POINTER = types.CPointer(types.float64)
_KINDS = {float: types.float64, int: types.int64}

Names = Callable[[], dict[str, Any]]  # the globals that a template needs, made only to compile it

_lock = threading.RLock()
_compiled: dict[tuple[Callable[..., Any], str], Any] = {}


@intrinsic
def pointer_to(_: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_POINTER))

    return _POINTER(types.int64), lower


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the traced function at `address`, with a tuple of reals and integers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(types.int64, arguments), lower


def _renamed(template: Callable[..., Any], label: str, names: dict[str, Any]) -> FunctionType:
    """A copy of `template` that sees `names` as globals, and has a symbol of its own.

    Numba cannot cache closures over compiled functions.
    """
    function = FunctionType(template.__code__, {**template.__globals__, **names})
    function.__qualname__ = label
    return function


def _compile(
    template: Callable[..., Any],
    identity: str,
    names: Names,
    signature: Callable[[], Any],
    compiler: Callable[[FunctionType, Any, Entry], Any],
) -> Any:
    """Compile once per process, or load what an earlier one compiled."""
    key = template, identity
    if key not in _compiled:
        with _lock:
            if key not in _compiled:
                kinds = signature()
                digest = content_digest(template.__module__, template.__qualname__, identity, kinds)
                label = f"{template.__name__}_{digest}"
                with naming(digest):
                    function = _renamed(template, label, names())
                entry = Entry(label)
                with entry.turn():
                    _compiled[key] = compiler(function, kinds, entry)
    return _compiled[key]


def _dispatcher(function: FunctionType, signature: Any, entry: Entry) -> Any:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **JIT_OPTIONS)(function)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        compiled._cache = entry
        compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def _callback(function: FunctionType, signature: Any, entry: Entry) -> Any:
    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(JIT_OPTIONS))
    compiled._cache = entry
    compiled.compile()
    return compiled


def run_compiled(
    function: Callable[..., Any], *arguments: Any, identity: str = "", names: Names = dict
) -> Any:
    """Call `function` compiled, without the GIL. Its argument types must not vary between calls."""

    def signature() -> Any:
        return tuple(map(numba.typeof, arguments))

    return _compile(function, identity, names, signature, _dispatcher)(*arguments)


def compiled_address(
    function: Callable[..., float], identity: str = "", names: Names = dict
) -> int:
    """For traced code to call. Its arguments are annotated as float or int.

    `identity` must determine what `names` returns.
    """

    def signature() -> Any:
        *arguments, result = (_KINDS[kind] for kind in function.__annotations__.values())
        return result(*arguments)

    return int(_compile(function, identity, names, signature, _callback).address)
