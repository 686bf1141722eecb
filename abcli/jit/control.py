"""Loops, branches and variables for traced code. The body of each is traced once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from abcli.jit.values import Operand, Value, builder, by_part, lifted


def on_the_stack(kind: Any, count: int = 1) -> Any:
    """Reserve room for numbers of an LLVM type, which lasts until the function returns."""
    with builder().goto_entry_block():
        place = builder().alloca(kind, count if count > 1 else None)
    if builder().block.is_terminated:  # llvmlite comes back to the very end of the block
        builder().position_before(builder().block.terminator)
    return place


class Cell:
    """A variable that a loop or a branch may change. It has the lanes of its first value."""

    def __init__(self, first: Operand) -> None:
        self._first = lifted(first)
        self._places = [on_the_stack(part.type) for part in self._first.parts]
        self.value = first

    @property
    def value(self) -> Value:
        return Value(*map(builder().load, self._places))

    @value.setter
    def value(self, new: Operand) -> None:
        parts = by_part(lambda part, _: part, new, self._first).parts
        for part, place in zip(parts, self._places, strict=True):
            builder().store(part, place)


@contextmanager
def when(condition: Value, likely: bool | None = None) -> Iterator[None]:
    """Trace an `if`. Only cells and memory carry results out of its body."""
    with builder().if_then(condition.scalar, likely):
        yield


@contextmanager
def as_long_as(condition: Callable[[], Value]) -> Iterator[None]:
    """Trace a `while`."""
    test, body, after = (builder().append_basic_block() for _ in range(3))
    builder().branch(test)
    builder().position_at_end(test)
    builder().cbranch(condition().scalar, body, after)
    builder().position_at_end(body)
    yield
    builder().branch(test)
    builder().position_at_end(after)


def loop(start: Operand, stop: Operand, step: Operand = 1) -> Iterator[Value]:
    """Trace a `for` over a `range`."""
    index = Cell(start)
    with as_long_as(lambda: index.value < stop):
        yield index.value
        index.value += step


def return_if(condition: Value, result: Operand) -> None:
    """Trace an early `return` from the function that is being compiled."""
    with when(condition):
        builder().ret(lifted(result).scalar)


@contextmanager
def until_it_returns() -> Iterator[None]:
    with as_long_as(lambda: lifted(True)):
        yield
