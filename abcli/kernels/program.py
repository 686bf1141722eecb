"""The step program: all that happens to one path in one step, as plain data.

A program has named variables, and statements that change them in order. A statement assigns a
formula to a name, or is an event: a trigger with an action. `kernels/stepper.py` compiles programs,
and `tests/kernels/interpreter.py` runs them in NumPy.

Formulas have three operations beyond an equation's. `uniform(index, for_minimum)` is the path's
uniform variate for the minimum or the maximum of the Brownian bridge over that substep. Jumps and
events draw `another uniform(index, node)` and `another normal(index, node)`.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from abcli.expressions.formula import Formula
from abcli.expressions.tree import Expression, Lookup, Name, Number, Term
from abcli.kernels import names
from abcli.model.equation import MOST_MOTIONS

UNIFORM, ANOTHER_UNIFORM, ANOTHER_NORMAL = "uniform", "another uniform", "another normal"
Frequency = Literal["together", "often", "rare", "lasting"]


@dataclass(frozen=True)
class Assign:
    """This sets a name to the value of a formula."""

    name: str
    value: Formula


@dataclass(frozen=True)
class Event:
    """An action, for the paths on which the `trigger` holds and then the `chance`, if it has one.

    The trigger is cheap, and the chance takes a draw. The `frequency` changes no result. The
    stepper first assumes that a rare event does not happen, and steps a path again if it did. A
    lasting event is a rare one whose trigger reads only variables, and holds until it is acted on.
    An action that many paths may take together is worked out for whole vectors.
    """

    trigger: Formula
    chance: Formula | None
    action: tuple["Statement", ...]
    frequency: Frequency


@dataclass(frozen=True)
class EachSubstep:
    """A loop back over the substeps of the step that has just been taken."""

    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Repeat:
    """A loop that each path stays in for as long as the `condition` holds on it."""

    condition: Formula
    body: tuple["Statement", ...]

    @classmethod
    def of(cls, condition: Expression, body: Sequence["Statement"]) -> "Repeat":
        return cls(Formula.of(condition), tuple(body))


@dataclass(frozen=True)
class Reflect:
    """This carries a Brownian bridge between two barriers, as in `kernels/two_barriers.py`.

    The arguments are the start, the free increment, its signed standard deviation, the barriers
    and the index of the draws. The results are the end of the bridge and its pushes up and down.
    """

    results: tuple[str, ...]
    arguments: tuple[Formula, ...]
    absorbs: tuple[bool, bool]


@dataclass(frozen=True)
class Solve:
    """This sets `name` to the root of `residual`, a formula of it, or to NaN if there is none.

    The arguments are where the search begins, the size of the terms, and the domain's ends.
    """

    name: str
    residual: Formula
    arguments: tuple[Formula, ...]


Statement = Assign | Event | EachSubstep | Repeat | Reflect | Solve


def assign(name: Name, value: Term) -> Assign:
    return Assign(name.name, Formula.of(Number(value) if isinstance(value, int | float) else value))


def event(
    trigger: Expression,
    action: Sequence[Statement],
    frequency: Frequency,
    chance: Expression | None = None,
) -> Event:
    return Event(
        Formula.of(trigger), Formula.of(chance) if chance else None, tuple(action), frequency
    )


def is_deferred(statement: Statement) -> bool:
    """Say whether a statement is an event that the stepper first assumes not to happen."""
    return isinstance(statement, Event) and statement.frequency in ("rare", "lasting")


def _flattened(statements: Sequence[Statement]) -> Iterator[Statement]:
    for own in statements:
        yield own
        if isinstance(own, Event | EachSubstep | Repeat):
            yield from _flattened(own.action if isinstance(own, Event) else own.body)


def names_assigned(statements: Sequence[Statement]) -> list[str]:
    found: list[str] = []
    for own in _flattened(statements):
        if isinstance(own, Assign | Solve | Reflect):
            found += own.results if isinstance(own, Reflect) else [own.name]
    return list(dict.fromkeys(found))


def formulas_in(statements: Sequence[Statement]) -> Iterator[Formula]:
    for own in _flattened(statements):
        for value in vars(own).values():
            yield from (
                f for f in (value if type(value) is tuple else [value]) if type(f) is Formula
            )


def names_read(statements: Sequence[Statement]) -> list[str]:
    return list(dict.fromkeys(name for own in formulas_in(statements) for name in own.names))


@dataclass(frozen=True, eq=False)
class Program:
    """A step runs `frozen`, then `substep` for each of its increments, and then `finish`.

    Only variables last from one step to the next, and `frozen` must not change one: it runs again
    wherever a long step is taken up after a pause.
    """

    drawn: tuple[str, ...]  # the variables whose first values are drawn from laws
    start: tuple[Assign, ...]  # gives all the other variables theirs
    frozen: tuple[Statement, ...]
    substep: tuple[Statement, ...]
    finish: tuple[Statement, ...]
    outputs: tuple[str, ...]  # the variables that can be recorded after a step
    subdivided: bool  # whether a step has more than one substep
    # What takes a stopped path over any number of steps at once, if such paths can be dropped.
    idle: tuple[Assign, ...] | None = None
    has_segments: bool = False  # whether jumps, dates or events cut its steps

    @cached_property
    def variables(self) -> Mapping[str, int]:
        """Return each variable's row in memory."""
        own = dict.fromkeys((*self.drawn, *names_assigned(self.start)))
        return {name: row for row, name in enumerate(own)}

    @property
    def statements(self) -> tuple[Statement, ...]:
        return *self.frozen, *self.substep, *self.finish

    @cached_property
    def motions(self) -> dict[int, str]:
        """Return the name of each independent motion's increment, if the program reads it."""
        read = set(names_read(self.statements))
        return {j: name for j in range(MOST_MOTIONS) if (name := names.DRAWN(j).name) in read}

    @cached_property
    def constants(self) -> list[str]:
        """Return the names whose values a track must supply, in their order in memory."""
        own = {*self.variables, *names_assigned(self.statements), *self.motions.values()}
        own |= {names.STEP.name, names.SUBSTEP.name}
        return [name for name in names_read(self.statements) if name not in own]

    @cached_property
    def used(self) -> set[str]:
        return {*names_read(self.statements), *names_assigned(self.statements), *self.outputs}

    @cached_property
    def tables(self) -> list[Lookup]:
        return list(dict.fromkeys(t for own in formulas_in(self.statements) for t in own.tables))

    @cached_property
    def when_idle(self) -> "Program":
        """Return the program whose one step is `idle`, on the same variables."""
        return replace(self, frozen=(), substep=(), finish=self.idle or (), subdivided=False)

    @cached_property
    def digest(self) -> str:
        """Return a hash of all that the compiled code depends on. Tables' numbers are not in it."""
        places = [self.tables.index(t) for own in formulas_in(self.statements) for t in own.tables]
        content = self.variables, self.frozen, self.substep, self.finish, places
        return hashlib.sha256(repr((content, self.outputs, self.subdivided)).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass
class Draft:
    """The sections of a program while they are written."""

    start: list[Assign] = field(default_factory=list)
    frozen: list[Statement] = field(default_factory=list)
    substep: list[Statement] = field(default_factory=list)
    finish: list[Statement] = field(default_factory=list)
    idle: list[Assign] = field(default_factory=list)

    def variable(self, name: Name, first: Term) -> None:
        self.start.append(assign(name, first))
