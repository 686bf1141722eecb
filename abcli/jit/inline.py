"""Marks the functions that Numba's code may call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from abcli.jit.values import INTEGER, REAL, TRUTH, Value, lifted, writing_to

F = TypeVar("F", bound=Callable[..., Any])

# Of fastmath only `contract` is safe: the other flags let LLVM drop the NaN checks.
JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_CALLEE_OPTIONS = {**JIT_OPTIONS, "no_cfunc_wrapper": True}
_KINDS = {types.float64: REAL, types.int64: INTEGER, types.boolean: TRUTH}

_content = ContextVar("content", default="")


@contextmanager
def naming(digest: str) -> Iterator[None]:
    """Put `digest`, which must determine their code, in the names of the closures marked here.

    Numba tells functions of one name apart by a counter, which starts again in each process. Of two
    cached functions with one symbol, the one that is loaded first would serve for both.
    """
    token = _content.set(digest)
    try:
        yield
    finally:
        _content.reset(token)


def _named(function: F) -> F:
    if _content.get() and "<locals>" in function.__qualname__:
        function.__qualname__ += f"_{_content.get()}"
    return function


def inline(function: F) -> F:
    """Numba compiles `function`, and it dissolves into the caller's loop."""
    return cast(F, register_jitable(forceinline=True, **_CALLEE_OPTIONS)(_named(function)))


def outline(function: F) -> F:
    """Numba compiles `function`, as a call: for loops and rarely taken paths."""
    return cast(F, register_jitable(**_CALLEE_OPTIONS)(_named(function)))


def _numba_type(value: Any) -> Any:
    return next(kind for kind, own in _KINDS.items() if own == lifted(value).kind)


def traceable(function: F) -> F:
    """Numba's code may call this traced function too, on single numbers."""

    @intrinsic
    def traced(_: Any, arguments: Any) -> Any:
        trial = ir.Function(ir.Module(), ir.FunctionType(REAL, []), "trial")
        with writing_to(ir.IRBuilder(trial.append_basic_block())):
            found = function(*(Value(_KINDS[types.unliteral(a)](0)) for a in arguments))
        several = isinstance(found, tuple)
        result = types.Tuple([*map(_numba_type, found)]) if several else _numba_type(found)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            with writing_to(builder):
                own = function(*map(Value, cgutils.unpack_tuple(builder, args[0])))
            parts = [lifted(value).parts[0] for value in (own if several else [own])]
            return context.make_tuple(builder, result, parts) if several else parts[0]

        return result(arguments), lower

    def call(*arguments: Any) -> Any:
        return traced(arguments)

    # Its name sets its symbol apart from those of other traceable functions.
    call.__qualname__ = f"{function.__module__}.{function.__qualname__}".replace(".", "_")
    options = {"forceinline": True, **_CALLEE_OPTIONS}
    overload(function, jit_options=options, strict=False)(lambda *_: call)
    return function
