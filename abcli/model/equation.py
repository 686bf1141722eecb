"""A system of SDEs with named parameters, on a box or a simplex. One state is the case n = 1."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abcli.arrays import Floats
from abcli.errors import SettingError
from abcli.expressions.derivatives import derivative, plus, times, times_own_derivative, total
from abcli.expressions.formula import Formula
from abcli.expressions.tree import (
    AT,
    COUNT,
    Call,
    Expression,
    Name,
    Number,
    PathOperation,
    call,
    evaluate,
    names_in,
    path_functions_in,
    rebuilt,
    substitute_all,
)
from abcli.model.events import Event, Jump, Rewrite, Threshold
from abcli.model.laws import Law
from abcli.model.simplex import Simplex

MOST_STATES = MOST_MOTIONS = 32
CALCULI = ("ito", "stratonovich")
_ZERO, _HALF, _ONE = Number(0.0), Number(0.5), Number(1.0)
_ROUNDING = 1e-12
_ROOM_LEFT = 1.3  # times the other states of a simplex, with what their sum lacks of the total

Ends = tuple[Expression, Expression]


def key_of_dates(operation: PathOperation) -> str:
    """Return the key in `Equation.dates` of the times at which an operation reads its formula."""
    return f"t = {operation.subject}" if operation.kind == AT else operation.subject


@dataclass(frozen=True, eq=False)
class Equation:
    """dX_v = drifts[v] dt + the sum over j of noises[v][j] dW_j, in Itô's sense, between ends[v].

    Its `jumps` and `events` move the states at once.

    In these formulas t starts at 0, and a lone state is called x whatever its user calls it.
    Equations are compared by identity, which is quick.
    """

    states: tuple[str, ...]  # the user's names
    drifts: tuple[Expression, ...]
    noises: tuple[Mapping[int, Expression], ...]
    ends: tuple[Ends, ...]
    behaviours: tuple[tuple[str | None, str | None], ...]  # those of the ends
    motions: tuple[str, ...] = ("W",)
    correlation: Mapping[tuple[int, int], Expression] = field(default_factory=dict)  # for j < k
    parameters: tuple[str, ...] = ()
    laws: Mapping[str, Law] = field(default_factory=dict)  # of the parameters that are random
    exact: tuple[Expression, ...] | None = None  # in t, the motions and starts such as x0
    held: Mapping[str, float] = field(default_factory=dict)  # a typical value of each variable
    start_time: float = 0.0
    end_time: float = 1.0
    meanings: Mapping[str, Expression] = field(default_factory=dict)  # of the user's other names
    written: Mapping[str, Any] = field(default_factory=dict)  # `sde`, as plain data
    defined: Mapping[str, Any] = field(default_factory=dict)  # parameters that are no constants
    jumps: tuple[Jump, ...] = ()
    events: tuple[Event, ...] = ()
    simplex: Simplex | None = None
    dates: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # that observables read
    written_dates: Mapping[str, Any] = field(default_factory=dict)  # `dates`, as plain data
    in_dates: tuple[str, ...] = ()  # the parameters whose values have gone into dates

    @property
    def duration(self) -> float:
        return self.end_time - self.start_time

    @property
    def state_variables(self) -> tuple[str, ...]:
        """Return what the formulas call the states."""
        return self.states if len(self.states) > 1 else ("x",)

    @property
    def variables(self) -> tuple[str, ...]:
        """Return the names that differ from path to path: states, and then random parameters."""
        return *self.state_variables, *self.laws

    @property
    def coefficients(self) -> tuple[Expression, ...]:
        return *self.drifts, *(g for own in self.noises for g in own.values())

    @property
    def counted(self) -> tuple[Jump | Event, ...]:
        """Return the jumps and then the events, in the order in which they act."""
        return *self.jumps, *self.events

    @property
    def has_events(self) -> bool:
        """Say whether any jump or event interrupts the continuous motion."""
        return bool(self.counted)

    @property
    def event_formulas(self) -> tuple[Expression, ...]:
        return tuple(tree for own in self.counted for tree in own.formulas)

    @property
    def triggers(self) -> tuple[Expression, ...]:
        """Return the formulas that say when jumps and events happen: rates, and gaps to close."""
        gaps = (event.gap for event in self.events if event.condition)
        return *(jump.rate for jump in self.jumps), *gaps

    def threshold(self, event: Event) -> Threshold | None:
        """Return an event's condition as one on a state alone, if it is written so."""
        for side, (level, x) in enumerate((event.sides, event.sides[::-1])):
            is_state = isinstance(x, Name) and x.name in self.state_variables
            if is_state and {*self.state_variables}.isdisjoint(names_in(level)):
                return Threshold(self.state_variables.index(names_in(x)[0]), side, level)
        return None

    def only_jumps(self, v: int) -> bool:
        """Say whether a state is moved by jumps or events, and stands still between them."""
        return self.has_events and all(
            c == _ZERO for c in (self.drifts[v], *self.noises[v].values())
        )

    def is_in_simplex(self, v: int) -> bool:
        return self.simplex is not None and v in self.simplex.states

    @cached_property
    def content(self) -> Hashable:
        """Return a key that is equal for equations with the same formulas, from whichever spec."""
        ends = (end for own in self.ends for end in own)
        trees = *self.coefficients, *ends, *self.correlation.values(), *(self.exact or ())
        shape = tuple(map(tuple, self.noises)), tuple(self.correlation), self.behaviours
        trees += self.event_formulas
        jumps = tuple((own.name, *own.changes, own.variates) for own in self.jumps)
        events = tuple((e.name, e.dates, *e.values, (e.stops, not e.hold)) for e in self.events)
        more = jumps, events, self.simplex and replace(self.simplex, total=_ONE)
        return self.variables, self.motions, shape, more, Formula.of(call("", *trees))

    def _moved_by(self, v: int) -> list[Expression]:
        """Return the formulas that bear directly on where a state goes."""
        found = [self.drifts[v], *self.noises[v].values()]
        for jump in (jump for jump in self.jumps if v in jump.changes):
            found += jump.rate, jump.changes[v]
        for event in (event for event in self.events if v in event.values or event.stops):
            found += event.formulas
        if self.simplex and v in self.simplex.states:
            found += (Name(self.states[u]) for u in self.simplex.states)
        return found

    def formulas_behind(self, tree: Expression) -> list[Expression]:
        return [own for v in sorted(self.states_behind(tree)) for own in self._moved_by(v)]

    def jumps_behind(self, tree: Expression) -> list[Jump]:
        """Return the jumps that a formula counts, or that move a state behind it."""
        behind = self.states_behind(tree)
        counted = {own.operation for own in path_functions_in(tree)}
        return [
            jump
            for jump in self.jumps
            if behind & jump.changes.keys() or PathOperation.of(COUNT, jump.name) in counted
        ]

    def states_behind(self, *trees: Expression) -> set[int]:
        """Return the states that the formulas read, and all those that drive them."""
        names, found = set(names_in(*trees)), set[int]()
        while new := {v for v, name in enumerate(self.state_variables) if name in names} - found:
            found |= new
            for v in new:
                names |= {*names_in(*self._moved_by(v))}
        return found

    def resolve(self, tree: Expression) -> Expression:
        """Return a user's formula in the names that are used here."""

        def completed(node: Call) -> Call:
            if not isinstance(own := node.operation, PathOperation):
                return node
            if own.kind == COUNT:  # its argument only says what it depends on
                return call(own, total(map(Name, self.state_variables)))
            times = self.dates[key_of_dates(own)]
            return Call(PathOperation.of(own.kind, own.subject, times), node.arguments)

        tree = substitute_all(tree, self.meanings)
        is_plain = not any(type(own.operation) is PathOperation for own in path_functions_in(tree))
        return tree if is_plain else rebuilt(tree, completed)

    def rho(self, j: int, k: int) -> Expression:
        return _ONE if j == k else self.correlation.get((min(j, k), max(j, k)), _ZERO)

    def scale(self, v: int) -> Expression:
        """Return the diffusion that one motion would need, to give state v the same variance."""
        return self.scale_of(self.noises[v])

    def scale_of(self, own: Mapping[int, Expression]) -> Expression:
        """Return the diffusion that gives one motion the variance of these noise terms."""
        if len(own) < 2:
            return total(own.values())
        squares = total(call("^", g, 2) for g in own.values())
        pairs = ((j, k) for j in own for k in own if j < k)
        crossed = total(times(self.rho(j, k), times(own[j], own[k])) for j, k in pairs)
        if crossed == _ZERO:
            return call("sqrt", squares)
        return call("sqrt", call("max", plus(squares, times(Number(2.0), crossed)), _ZERO))

    def along(self, j: int, v: int, k: int) -> Expression:
        """Return the derivative of noises[v][k] in the direction in which motion j moves X."""
        if (g := self.noises[v].get(k)) is None:
            return _ZERO
        return total(
            times_own_derivative(g, name)
            if (u, j) == (v, k)
            else times(own[j], derivative(g, name))
            for u, (name, own) in enumerate(zip(self.state_variables, self.noises, strict=True))
            if j in own
        )

    def milstein_term(
        self, v: int, dw: Sequence[Expression], dt: Expression, rewrite: Rewrite = lambda tree: tree
    ) -> Expression:
        """Return half the sum of along(j, v, k) (ΔW_j ΔW_k - ρ_jk Δt), over all j and k."""
        terms = (
            times(rewrite(self.along(j, v, k)), dw[j] * dw[k] - times(self.rho(j, k), dt))
            for j in range(len(self.motions))
            for k in self.noises[v]
        )
        return times(_HALF, total(terms))

    def ito_correction(self, v: int) -> Expression:
        """Return what a drift in Stratonovich's sense lacks of the drift in Itô's."""
        pairs = ((j, k) for j in range(len(self.motions)) for k in self.noises[v])
        terms = (
            times(self.rho(j, k), self.along(j, v, k)) for j, k in pairs if self.rho(j, k) != _ZERO
        )
        return times(_HALF, total(terms))

    def _beside_in_simplex(self, v: int) -> dict[str, Expression]:
        """Return the other states of a simplex, as they share what state v leaves of the total."""
        if not (self.simplex and v in self.simplex.states and self.held):
            return {}
        held = {self.states[u]: self.held[self.states[u]] for u in self.simplex.states if u != v}
        whole = sum(held.values()) * (1.0 if self.simplex.is_conserved else _ROOM_LEFT)
        return {name: x / whole * (self.simplex.total - Name("x")) for name, x in held.items()}

    @cached_property
    def sections(self) -> tuple[tuple[Expression, Expression, bool], ...]:
        """Return each state's drift and scale in x, with the other variables `held`.

        The third item says whether any other variable had to be held.
        """
        found = []
        for v, name in enumerate(self.state_variables):
            others: dict[str, Expression] = {
                k: Number(x) for k, x in self.held.items() if k != name
            }
            others |= self._beside_in_simplex(v)
            trees = self.drifts[v], self.scale(v)
            drift, scale = (substitute_all(tree, {**others, name: Name("x")}) for tree in trees)
            found.append((drift, scale, bool(set(names_in(*trees)) & set(others))))
        return tuple(found)

    def rewritten(self, drift: Rewrite, noise: Rewrite, ends: Sequence[Ends]) -> "Equation":
        """Return the equation with each drift and noise term rewritten, and with these ends."""
        return replace(
            self,
            drifts=tuple(map(drift, self.drifts)),
            noises=tuple({j: noise(g) for j, g in own.items()} for own in self.noises),
            ends=tuple(ends),
        )

    def mixing(self, parameters: Mapping[str, float]) -> Floats:
        """Return the lower triangular L for which dW = L dZ. A pivot may vanish, as for ρ = ±1."""
        size = len(self.motions)
        matrix, factor = np.eye(size), np.zeros((size, size))
        for (j, k), tree in self.correlation.items():
            matrix[j, k] = matrix[k, j] = rho = float(evaluate(tree, parameters))
            if not abs(rho) <= 1:
                pair = f"{self.motions[j]} and {self.motions[k]}"
                raise SettingError("sde.correlation", f"that of {pair} is {rho:g}. Give -1 to 1.")
        if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
            raise SettingError("sde.correlation", _impossible(matrix, self.motions))
        for j in range(size):
            rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
            if rest[0] > _ROUNDING:
                factor[j:, j] = rest / math.sqrt(rest[0])
        return factor


def _impossible(matrix: Floats, motions: Sequence[str]) -> str:
    """Name a set of motions that is at fault, and from which none can be dropped."""
    kept = list(range(len(motions)))
    for j in range(len(motions)):
        fewer = [k for k in kept if k != j]
        kept = fewer if np.linalg.eigvalsh(matrix[np.ix_(fewer, fewer)])[0] < -_ROUNDING else kept
    return (
        "the matrix is not positive semidefinite: no motions "
        f"{', '.join(motions[k] for k in kept)} "
        "can have these correlations together. Bring them nearer to 0; a pair that is left out "
        "has 0."
    )
