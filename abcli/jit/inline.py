"""Marks the scalar functions that kernels are assembled from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Of fastmath only `contract` is safe: the other flags let LLVM drop the NaN checks.
JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_CALLEE_OPTIONS = {**JIT_OPTIONS, "no_cfunc_wrapper": True}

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
    """Make `function` callable from kernels, where it dissolves into the caller's loop."""
    return cast(F, register_jitable(forceinline=True, **_CALLEE_OPTIONS)(_named(function)))


def outline(function: F) -> F:
    """Make `function` callable from kernels, as a call: for loops and rarely taken paths."""
    return cast(F, register_jitable(**_CALLEE_OPTIONS)(_named(function)))
