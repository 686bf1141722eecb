"""Loops, branches, variables and calls for traced code. The body of each is traced once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from abcli.jit.values import (
    INTEGER,
    KINDS,
    REAL,
    Value,
    builder,
    by_part,
    declared,
    lifted,
    writing_to,
)


def on_the_stack(kind: Any, count: int = 1) -> Any:
    with builder().goto_entry_block():
        place = builder().alloca(kind, count if count > 1 else None)
    if builder().block.is_terminated:  # llvmlite comes back to the very end of the block
        builder().position_before(builder().block.terminator)
    return place


class Cell:
    """A value that a loop or a branch may change. It has the lanes of its first one."""

    def __init__(self, first: Any) -> None:
        self._first = lifted(first)
        self._places = [on_the_stack(part.type) for part in self._first.parts]
        self.value = first

    @property
    def value(self) -> Any:
        return Value(*map(builder().load, self._places))

    @value.setter
    def value(self, new: Any) -> None:
        parts = by_part(lambda part, _: part, new, self._first).parts
        for part, place in zip(parts, self._places, strict=True):
            builder().store(part, place)


@contextmanager
def when(condition: bool, likely: bool | None = None) -> Iterator[None]:
    """For a condition without lanes. Only cells and memory carry results out of the block."""
    if condition is True:
        yield
        return
    with builder().if_then(lifted(condition).parts[0], likely):
        yield


@contextmanager
def as_long_as(condition: Callable[[], bool]) -> Iterator[None]:
    test, body, after = (builder().append_basic_block() for _ in range(3))
    builder().branch(test)
    builder().position_at_end(test)
    builder().cbranch(lifted(condition()).parts[0], body, after)
    builder().position_at_end(body)
    yield
    builder().branch(test)
    builder().position_at_end(after)


def loop(start: int, stop: int, step: int = 1) -> Iterator[int]:
    """In the place of `range`."""
    index = Cell(start)
    with as_long_as(lambda: index.value < stop):
        yield index.value
        index.value += step


def return_if(condition: bool, result: float) -> None:
    """In the place of an early `return`, from the function that is being compiled."""
    with when(condition):
        builder().ret(lifted(result).parts[0])


@contextmanager
def until_it_returns() -> Iterator[None]:
    with as_long_as(lambda: True):
        yield


def call_at(address: int, *arguments: Any) -> float:
    """Call a compiled function. The arguments have no lanes."""
    parts = [lifted(argument).parts[0] for argument in arguments]
    kind = ir.FunctionType(REAL, [part.type for part in parts])
    function = builder().inttoptr(lifted(address).parts[0], kind.as_pointer())
    return Value(builder().call(function, parts))  # type: ignore[return-value]


def call_outside(symbol: str, *arguments: Any) -> float:
    """Call a function that `machine.provide` has named. The arguments have no lanes."""
    parts = [lifted(argument).parts[0] for argument in arguments]
    return Value(builder().call(declared(symbol, REAL, parts), parts))  # type: ignore[return-value]


def define(module: Any, name: str, kinds: Sequence[type], body: Callable[..., Any]) -> Any:
    """A function of the module, from tracing `body`. It returns a real, or else 0."""
    function = ir.Function(module, ir.FunctionType(REAL, [KINDS[kind] for kind in kinds]), name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64  # else spilled vectors straddle cache lines
    with writing_to(ir.IRBuilder(function.append_basic_block())):
        result = body(*map(Value, function.args))
        builder().ret(lifted(0.0 if result is None else result).parts[0])
    return function


def address_of(body: Callable[..., float], kinds: Sequence[type]) -> int:
    """Of a function traced from `body`, for other compiled code to call."""
    module = builder().module
    function = define(module, module.get_unique_name("callback"), kinds, body)
    function.linkage = "internal"
    return Value(builder().ptrtoint(function, INTEGER))  # type: ignore[return-value]
