"""Marks the scalar functions that kernels are assembled from."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Of fastmath only `contract` is safe: the other flags let LLVM drop the NaN checks.
JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_CALLEE_OPTIONS = {**JIT_OPTIONS, "no_cfunc_wrapper": True}


def inline(function: F) -> F:
    """Make `function` callable from kernels, where it dissolves into the caller's loop."""
    return cast(F, register_jitable(forceinline=True, **_CALLEE_OPTIONS)(function))


def outline(function: F) -> F:
    """Make `function` callable from kernels, as a call: for loops and rarely taken paths."""
    return cast(F, register_jitable(**_CALLEE_OPTIONS)(function))
