"""All that a step program is written from. Cases that differ only in numbers share a structure."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from abcli.expressions.derivatives import total
from abcli.expressions.formula import Formula
from abcli.expressions.logic import TRUE, all_of, equals, where
from abcli.expressions.tree import (
    COUNT,
    PREVIOUS,
    Call,
    Expression,
    Name,
    Number,
    PathOperation,
    is_dated,
    is_of_the_path,
    names_in,
    rebuilt,
)
from abcli.kernels import names
from abcli.model.equation import Equation
from abcli.model.transform import Transform
from abcli.schemes.base import Scheme
from abcli.schemes.language import Words

_ZERO = Number(0.0)


@dataclass(frozen=True)
class Passage:
    """An absorbing end or a level at which a state's first arrival is noted, or an event."""

    state: int
    end: int | None = None  # 0 for the lower and 1 for the upper
    moving_level: Formula | None = None  # a level that stands still is a constant
    is_inside: bool = False  # only between the barriers is a level crossed unseen
    barrier: int | None = None  # that the level lies on, so that a push there touches it
    event: int | None = None  # its place in `Equation.counted`


@dataclass(frozen=True)
class Measurements:
    """What a program keeps of a path beside its states."""

    extremes: bool = False  # each state's start, and its lowest and highest value on the grid
    repairs: bool = False
    regulators: bool = False
    passages: tuple[Passage, ...] = ()
    functions: tuple[Formula, ...] = ()  # of the path. The inner ones come first
    observables: tuple[Formula, ...] = ()  # in which each of those is a variable
    # Whether the observables are followed at every step, with their integrals, or read only at T.
    follows_observables: bool = True
    counts: bool = False  # whether those of the jumps and events are among the outputs

    @property
    def operations(self) -> list[str]:
        """Return the operation of each of the `functions`."""
        return [own.operations[own.result][0] for own in self.functions]

    @property
    def dates(self) -> list[tuple[float, ...]]:
        """Return the distinct sets of dates that the functions are read on."""
        return list(dict.fromkeys(own.times for own in self.operations if is_dated(own)))


def split_path_functions(
    equation: Equation, observables: Sequence[Expression]
) -> tuple[tuple[Formula, ...], tuple[Formula, ...]]:
    """Return the `functions` and the `observables` of `Measurements`."""
    functions: dict[Formula, int] = {}

    def visit(node: Call) -> Expression:
        if isinstance(own := node.operation, PathOperation) and own.kind == COUNT:
            return names.COUNT([counted.name for counted in equation.counted].index(own.subject))
        if own == PREVIOUS or not is_of_the_path(own):  # the function around it keeps `previous`
            return node
        return names.FUNCTION(functions.setdefault(Formula.of(node), len(functions)))

    formulas = tuple(Formula.of(rebuilt(tree, visit)) for tree in observables)
    return tuple(functions), formulas


@dataclass(frozen=True)
class Structure:
    """An equation under a scheme, with what is measured, apart from all their numbers."""

    equation: Equation = field(compare=False)
    content: Hashable  # of the equation
    scheme: Scheme | None  # None stands for the exact solution
    transforms: tuple[Transform | None, ...]  # by state
    has_barriers: tuple[tuple[bool, bool], ...]  # by state: below, and above
    # For each motion, the independent ones that it is made of. It has none if it is one itself.
    mixing: tuple[tuple[int, ...], ...]
    limits: tuple[tuple[Formula, Formula], ...]  # coefficients, each with its limits on the ends
    subdivided: bool
    measurements: Measurements

    @property
    def states(self) -> range:
        return range(len(self.equation.states))

    def value(self, v: int) -> Name:
        return Name(self.equation.state_variables[v])

    @property
    def has_segments(self) -> bool:
        return self.equation.has_events or bool(self.measurements.dates)

    @property
    def independent_motions(self) -> int:
        count = len(self.equation.motions) if any(self.equation.noises) else 0
        return count + bool(self.scheme and self.scheme.reads_area)

    @property
    def can_stop(self) -> bool:
        """Say whether all the states can be absorbed, or an event stops them."""
        return all(map(self.absorbs, self.states)) or any(e.stops for e in self.equation.events)

    @property
    def is_running(self) -> Expression:
        return equals(names.STOPPED, 0.0) if self.equation.has_events else TRUE

    def _is_not_holding(self, e: int) -> list[Expression]:
        return [equals(names.RELEASE(e), math.inf)] * bool(self.equation.events[e].hold)

    def is_armed(self, e: int) -> Expression:
        """Say whether an event can fire, which it cannot during its own hold."""
        return all_of([self.is_running, *self._is_not_holding(e)])

    def is_moving(self, v: int) -> Expression:
        """Say whether no event has stopped a state or holds it."""
        holding = (e for e, own in enumerate(self.equation.events) if v in own.values)
        return all_of([self.is_running, *(own for e in holding for own in self._is_not_holding(e))])

    def while_moving(self, v: int, tree: Expression, otherwise: Expression = _ZERO) -> Expression:
        is_moving = self.is_moving(v)
        return tree if is_moving == TRUE or tree == otherwise else where(is_moving, tree, otherwise)

    def absorbs(self, v: int) -> list[int]:
        """Return the sides of a state's absorbing ends, which the exact solution ignores."""
        kinds = self.equation.behaviours[v]
        return [side for side in (0, 1) if kinds[side] == "absorbing" and self.scheme]

    def moves(self, v: int, side: int) -> bool:
        return "t" in names_in(self.equation.ends[v][side])

    def end(self, v: int, side: int) -> Expression:
        """Return where an end of the domain is at time t."""
        return self.equation.ends[v][side] if self.moves(v, side) else names.ENDS[side](v)

    def has_moving_end(self, v: int) -> bool:
        return self.moves(v, 0) or self.moves(v, 1)

    def completed(self, coefficient: Expression) -> Expression:
        found = self.limits and dict(self.limits).get(Formula.of(coefficient))
        return found.tree if found else coefficient

    def substep_increment(self, motion: int) -> Expression:
        """Return a motion's increment over the substep, from dW = L dZ."""
        if not (independent := self.mixing[motion]):
            return names.DRAWN(motion)
        return total(names.mixing_weight(motion, z) * names.DRAWN(z) for z in independent)

    def stepped(self, v: int) -> Name:
        """Return the variable that a state's scheme steps."""
        if self.transforms[v]:
            return names.TRANSFORMED(v)
        return (
            names.FREE(v) if self.scheme and self.scheme.of(v).reports_projection else self.value(v)
        )

    def words(self, v: int) -> Words:
        transform = self.transforms[v]
        families = names.TRANSFORMED_BARRIERS if transform else names.BARRIERS
        lo, hi = (
            own(v) if has else None for own, has in zip(families, self.has_barriers[v], strict=True)
        )
        free = [equals(names.ABSORBED(v), 0.0)] * bool(self.absorbs(v))
        return Words(
            self.equation,
            v,
            x=self.stepped(v),
            next=names.UNKNOWN(v),
            flow=names.FLOW(v),
            dt=names.DT,
            steps=names.STEPS,
            increments=[names.INCREMENT(j) for j in range(len(self.equation.motions))],
            area=names.AREA,
            ends=transform.ends if transform else (self.end(v, 0), self.end(v, 1)),
            barriers=(lo, hi),
            completed=self.completed,
            transform=transform,
            is_free=all_of(free + [self.is_moving(v)] * self.equation.has_events),
        )
