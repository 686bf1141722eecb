"""How a study declares a key of its own.

Reading it, its errors, `run.json`, `abcli new` and the JSON Schema all follow from the
declaration, through `abcli.spec.kinds`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from abcli.expressions.tree import Expression

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Kind(Generic[T_co]):
    """The type of a key's value, with its limits."""


@dataclass(frozen=True)
class Between(Kind[float]):
    least: float = float("-inf")
    most: float = float("inf")


class Positive(Kind[float]):
    """Any number above 0."""


@dataclass(frozen=True)
class Tolerance:
    """The half-width to reach, as a size or as a percentage of the value."""

    size: float
    percent: bool = False

    def at(self, value: float) -> float:
        return self.size / 100 * abs(value) if self.percent else self.size

    def __str__(self) -> str:
        return f"{self.size:.12g}" + "%" * self.percent


class SizeOrPercentage(Kind[Tolerance]):
    """Above 0."""


@dataclass(frozen=True)
class Count(Kind[int]):
    least: int
    most: int


@dataclass(frozen=True)
class CountOrWord(Kind[int | str]):
    count: Count
    word: str


class Flag(Kind[bool]):
    """True or false."""


@dataclass(frozen=True)
class FlagOrCount(Kind[bool | int]):
    count: Count


@dataclass(frozen=True)
class Choice(Kind[str]):
    words: tuple[str, ...]
    what: str  # completes "… is not"


@dataclass(frozen=True)
class TypedFormula(Kind[Expression]):
    """An expression in the parameters and t."""

    of_states: bool = True  # whether it may use them too
    of_path: bool = False  # and integral, highest and lowest


@dataclass(frozen=True)
class ByState(Kind[Mapping[str, T]]):
    """A mapping by state. With one state, its value may stand alone."""

    item: Kind[T]


@dataclass(frozen=True)
class Several(Kind[tuple[T, ...]]):
    """One value, or a list without repeats."""

    item: Kind[T]
    most: int = 50
    bare: bool = False  # whether run.json has a single value without its brackets


@dataclass(frozen=True)
class Named(Kind[Mapping[str, T]]):
    """A mapping from the user's names."""

    item: Kind[T]
    most: int


@dataclass(frozen=True)
class OneOrNamed(Kind[T | Mapping[str, T]]):
    """One value for all, or a mapping from the user's names."""

    item: Kind[T]
    most: int


class Derivative(Kind[tuple[str, ...]]):
    """The names of one or two parameters or starts, which may be the same."""


@dataclass(frozen=True, eq=False)
class Key(Generic[T_co]):
    """A study lists its keys, and finds a value as `settings[KEY]`."""

    name: str
    kind: Kind[T_co]
    default: T_co
    help: str
    example: str  # a value as a user would type it
    inherited: bool = True  # whether it is also read from the top of the spec
