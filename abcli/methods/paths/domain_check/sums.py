"""The sums that a system conserves: their known values, and what breaking them does."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.conservation import (
    conserved_sums,
    even_members,
    simplex_for,
    weights_if_conserved,
)
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.derivatives import plus, times
from abcli.expressions.tree import Call, Expression, Name, Number, call, fold, is_of_the_path, show
from abcli.methods.paths.domain_check.lasting import lasting
from abcli.methods.paths.simulation import Simulator
from abcli.model.sde import Model
from abcli.problem import times as grid
from abcli.problem.cases import Case
from abcli.problem.settings import Settings
from abcli.thresholds import KEPT_SUM, ROUNDING

K = TypeVar("K", bound=Hashable)


def _start(settings: Settings, model: Model) -> dict[str, float] | None:
    if any(law.kind != "fixed" for law in settings.start.laws):
        return None
    return grid.typical_points(settings, model)[0]


def _size(model: Model, weights: Floats, start: Mapping[str, float]) -> float:
    """Return the sum of the absolute values of a weighted sum's terms at the start."""
    return float(np.abs(weights * [start[name] for name in model.equation.states]).sum())


@dataclass(frozen=True)
class Total:
    """The value of a sum that the equations conserve, and the `size` of its terms."""

    value: float
    size: float

    def is_met_by(self, value: float) -> bool:
        return abs(value - self.value) <= KEPT_SUM * self.size


def conserved_total(settings: Settings, model: Model, tree: Expression) -> Total | None:
    """Return the total of a formula that is a conserved sum of states with fixed starts."""
    weights = weights_if_conserved(model, tree)
    if weights is None or (start := _start(settings, model)) is None:
        return None
    return Total(float(model.evaluate(tree, **start)), _size(model, weights, start))


def is_kept_total(model: Model, tree: Expression) -> bool:
    """Say whether a formula is a multiple of a simplex's conserved sum, which every path keeps."""
    if not (simplex := model.equation.simplex) or not simplex.is_conserved:
        return False
    weights = weights_if_conserved(model, tree)
    return weights is not None and even_members(weights) == simplex.states


def _by_the_others(model: Model, weights: Floats, v: int, start: Mapping[str, float]) -> Expression:
    """Return the value of a state that restores the sum, as far as its lower end allows."""
    names = model.equation.states
    total = float(weights @ [start[name] for name in names]) / weights[v]
    found: Expression = Number(float(f"{total:.12g}"))
    for u in (u for u in np.flatnonzero(weights).tolist() if u != v):
        term = times(Number(float(f"{abs(weights[u] / weights[v]):.10g}")), Name(names[u]))
        found = found - term if weights[u] / weights[v] > 0 else plus(found, term)
    lower = model.coordinates[v].domain.lower
    return call("max", found, Number(lower.position)) if lower.finite else found


def _restored(model: Model, tree: Expression, v: int, value: Expression) -> Expression:
    """Return the formula with that value for the state at T, unless the state is on an end."""
    state = Name(model.equation.states[v])
    for end in model.coordinates[v].domain.ends:
        if end.finite:
            value = call("where", call("==", state, Number(end.position)), state, value)

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if isinstance(node, Call) and not is_of_the_path(node.operation):
            return call(node.operation, *arguments)
        return value if isinstance(node, Name) and node.name == state.name else node

    return fold(tree, visit)


def _restorations(settings: Settings, model: Model) -> Iterator[tuple[int, Expression, Flaw]]:
    """Yield each state of each sum that an end can break, with its value by the others."""
    start = _start(settings, model) if len(model.coordinates) > 1 else None
    if start is None or not any(end.finite for p in model.coordinates for end in p.domain.ends):
        return
    for weights in conserved_sums(model):
        members = np.flatnonzero(weights).tolist()
        if not any(end.finite for v in members for end in model.coordinates[v].domain.ends):
            continue
        if (simplex := model.equation.simplex) and even_members(weights) == simplex.states:
            continue
        names, domain = (
            [model.equation.states[v] for v in members],
            simplex_for(model, weights, start),
        )
        flaw = Flaw(
            f"the equations conserve a sum of {', '.join(names[:-1])} and {names[-1]}, which the "
            "scheme breaks at the ends of the domain",
            f"Set {domain}."
            if domain
            else f"Remove the state {names[-1]}, and add `{names[-1]}: "
            f"{show(_by_the_others(model, weights, members[-1], start))}` under `parameters`. "
            "Give the other states the ends that the sum implies.",
        )
        size = _size(model, weights, start)
        for v in members:
            state, value = Name(model.equation.states[v]), _by_the_others(model, weights, v, start)
            slack = Number(ROUNDING * size / abs(weights[v]))
            is_kept = abs(state - value) <= slack
            yield v, call("where", is_kept, state, value), flaw


def broken_sums(
    settings: Settings,
    case: Case,
    asked: Mapping[K, tuple[Expression, float]],
    simulator: Simulator,
) -> dict[K, Flaw]:
    """Find the formulas whose mean a restored sum would move by over half their half-width."""
    changes = [
        (key, restored - tree, flaw)
        for v, value, flaw in _restorations(settings, case.model)
        for key, (tree, _) in asked.items()
        if (restored := _restored(case.model, tree, v, value)) != tree
    ]
    if not changes:
        return {}
    sizes = lasting(settings, case, [change for _, change, _ in changes], simulator)
    found = {}
    for (key, _, flaw), size in zip(changes, sizes.tolist(), strict=True):
        tree, width = asked[key]
        if size > width / 2:
            total = conserved_total(settings, case.model, tree)
            if not (total and total.is_met_by(total.value + size)):
                found[key] = flaw
    return found
