"""Checks by simulation that a system stays in its box, and that its scheme keeps its sums.

The schemes hold each state inside its own interval. If the solution really leaves, or if holding
one state back breaks a conserved sum, finer steps converge to the law of another process. Both
faults are told from a step's ordinary error by lasting when the step is cut to a sixteenth.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.conservation import conserved_sums, weights_if_conserved
from abcli.diagnosis.faces import Face, faces
from abcli.expressions.derivatives import plus, times
from abcli.expressions.tree import (
    OF_THE_PATH,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    show,
)
from abcli.lab.assumptions import crossing_remedy
from abcli.lab.cases import Case
from abcli.lab.flaws import Flaw
from abcli.lab.sampling import times as grid
from abcli.lab.sampling.at_end import AtEnd
from abcli.lab.sampling.questions import Questions
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab
from abcli.model.sde import Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import by_state

K = TypeVar("K", bound=Hashable)

_REFINEMENT = 16
_LASTING = 0.6  # of the effect at the coarser step. One of order 1/4 would fall to 0.5
_MOST_PATHS, _FEWEST_PATHS, _WORK = 1024, 64, 2**26
_SOME_TIME = 0.005  # of the run, spent outside the domain
_KEPT = 1e-6  # of the terms of a sum


def _lasting(settings: Settings, case: Case, trees: Sequence[Expression], lab: Lab) -> Floats:
    """Return the size of each formula's mean at T, or 0 if it is noise or falls with the step."""
    fine = _REFINEMENT * 2 ** min(math.ceil(math.log2(case.steps)), 16)
    cases = [replace(case, steps=steps) for steps in (fine, fine // _REFINEMENT)]
    questions = Questions((0, 1), (), {str(k): tree for k, tree in enumerate(trees)}, ())
    paths = range(min(_MOST_PATHS, max(_FEWEST_PATHS, _WORK // fine)))
    summary = lab.run_aside(
        questions.simulation(settings, cases, AtEnd(len(trees)), paths, False, repairs=False)
    )
    if summary["failed"]:  # a pole on an end, which holds the solution off
        return np.zeros(len(trees))
    (count, mean, m2), gap = (
        summary["moments"][: len(trees), :3].T,
        summary["moments"][len(trees) :, 1],
    )
    size = np.abs(mean)
    lasts = (size > 3 * np.sqrt(m2) / count) & (size > _LASTING * np.abs(mean - gap))
    return np.where(lasts, size, 0.0)


@dataclass(frozen=True)
class Crossing:
    """A state that passes an undeclared end, and the `share` of the run that it spends beyond."""

    state: int
    share: float
    flaw: Flaw

    @property
    def matters(self) -> bool:
        return self.share > _SOME_TIME


def crossings(settings: Settings, case: Case, lab: Lab) -> list[Crossing]:
    """Find the undeclared ends that a system's paths pass, the worst first.

    The paths are run by full truncation, which lets them go on beyond an end.
    """
    model, found = case.model, list[tuple[int, Face]]()
    for v in range(len(model.parts) if model.equation.system else 0):
        found += [
            (v, face)
            for face in faces(model, v)
            if face.end.takes_artificial_barrier and face.points_inward is False
        ]
    if not found:
        return []
    assert case.scheme is not None
    beyond = [
        call(
            "<=" if f.end.inward > 0 else ">=",
            Name(model.equation.variables[v]),
            Number(f.end.position),
        )
        for v, f in found
    ]
    suspects = {v for v, _ in found}
    members = [
        SCHEMES["fte"] if v in suspects else case.scheme.of(v) for v in range(len(model.parts))
    ]
    free = replace(
        case, scheme=by_state([m if m.order <= 0.5 else SCHEMES["abem"] for m in members])
    )
    spent = _lasting(settings, free, [call("integral", tree) for tree in beyond], lab)
    crossed = [(*pair, own) for pair, own in zip(found, spent.tolist(), strict=True) if own]
    crossed.sort(key=lambda own: -own[2])
    remedy = crossing_remedy(model, [(v, face) for v, face, _ in crossed]) if crossed else ""
    return [
        Crossing(
            v,
            time / settings.end_time,
            Flaw(
                f"{model.equation.states[v]} crosses {face.end.position:g} and leaves the domain, "
                f"for {100 * time / settings.end_time:.2g}% of the time",
                remedy,
            ),
        )
        for v, face, time in crossed
    ]


def _start(settings: Settings, model: Model) -> dict[str, float] | None:
    if any(law.kind != "fixed" for law in settings.start.laws):
        return None
    return grid.typical_points(settings, model)[0]


@dataclass(frozen=True)
class Total:
    """The value of a sum that the equations conserve, and the `size` of its terms."""

    value: float
    size: float

    def is_met_by(self, value: float) -> bool:
        return abs(value - self.value) <= _KEPT * self.size


def conserved_total(settings: Settings, model: Model, tree: Expression) -> Total | None:
    """Return the total of a formula that is a conserved sum of states with fixed starts."""
    weights = weights_if_conserved(model, tree)
    if weights is None or (start := _start(settings, model)) is None:
        return None
    size = np.abs(weights * [start[name] for name in model.equation.states]).sum()
    return Total(float(model.evaluate(tree, **start)), float(size))


def _by_the_others(model: Model, weights: Floats, v: int, start: Mapping[str, float]) -> Expression:
    """Return the value of a state that restores the sum, as far as its lower end allows."""
    names = model.equation.states
    total = float(weights @ [start[name] for name in names]) / weights[v]
    found: Expression = Number(float(f"{total:.12g}"))
    for u in np.flatnonzero(weights).tolist():
        term = times(Number(float(f"{abs(weights[u] / weights[v]):.10g}")), Name(names[u]))
        if u != v:
            found = call("-", found, term) if weights[u] / weights[v] > 0 else plus(found, term)
    lower = model.parts[v].domain.lower
    return call("max", found, Number(lower.position)) if lower.finite else found


def _restored(model: Model, tree: Expression, v: int, value: Expression) -> Expression:
    """Return the formula with that value for the state at T, unless the state is on an end."""
    state = Name(model.equation.states[v])
    for end in model.parts[v].domain.ends:
        if end.finite:
            value = call("where", call("==", state, Number(end.position)), state, value)

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if isinstance(node, Call) and node.operation not in OF_THE_PATH:
            return call(node.operation, *arguments)
        return value if isinstance(node, Name) and node.name == state.name else node

    return fold(tree, visit)


def _restorations(settings: Settings, model: Model) -> Iterator[tuple[int, Expression, Flaw]]:
    """Yield each state of each sum that an end can break, with its value by the others."""
    start = _start(settings, model) if len(model.parts) > 1 else None
    if start is None or not any(end.finite for p in model.parts for end in p.domain.ends):
        return
    for weights in conserved_sums(model):
        members = np.flatnonzero(weights).tolist()
        if not any(end.finite for v in members for end in model.parts[v].domain.ends):
            continue
        names = [model.equation.states[v] for v in members]
        flaw = Flaw(
            f"the equations conserve a sum of {', '.join(names[:-1])} and {names[-1]}, which the "
            "scheme breaks at the ends of the domain",
            f"Remove the state {names[-1]}, and add `{names[-1]}: "
            f"{show(_by_the_others(model, weights, members[-1], start))}` under `parameters`. "
            "Give the other states the ends that the sum implies.",
        )
        yield from ((v, _by_the_others(model, weights, v, start), flaw) for v in members)


def broken_sums(
    settings: Settings, case: Case, asked: Mapping[K, tuple[Expression, float]], lab: Lab
) -> dict[K, Flaw]:
    """Find the formulas whose mean a restored sum would move by over half their half-width."""
    changes = [
        (key, call("-", restored, tree), width, flaw)
        for v, value, flaw in _restorations(settings, case.model)
        for key, (tree, width) in asked.items()
        if (restored := _restored(case.model, tree, v, value)) != tree
    ]
    if not changes:
        return {}
    sizes = _lasting(settings, case, [change for _, change, *_ in changes], lab)
    pairs = zip(changes, sizes.tolist(), strict=True)
    return {key: flaw for (key, _, width, flaw), size in pairs if size > width / 2}
