"""The undeclared ends that a system's paths pass."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from abcli.diagnosis.faces import Face, doubtful_faces
from abcli.diagnosis.flaws import Flaw
from abcli.diagnosis.model_faults import SUM_REMEDY, crossing_remedy
from abcli.diagnosis.simplex import sum_face
from abcli.expressions.derivatives import total
from abcli.expressions.tree import Expression, Name, Number, call
from abcli.methods.paths.domain_check.lasting import lasting
from abcli.methods.paths.simulation import Simulator
from abcli.model.sde import Model
from abcli.model.simplex import SAME_SUM
from abcli.outputs.text import rounded
from abcli.problem.cases import Case
from abcli.problem.settings import Settings
from abcli.schemes import SCHEMES
from abcli.schemes.base import by_state
from abcli.thresholds import SOME_TIME


@dataclass(frozen=True)
class Crossing:
    """A state that passes an undeclared end, and the `share` of the run that it spends beyond."""

    state: int
    share: float
    flaw: Flaw

    @property
    def matters(self) -> bool:
        return self.share > SOME_TIME


def _let_go(case: Case, states: Collection[int]) -> Case:
    """Return the case with full truncation for these states, which lets them pass their ends."""
    assert case.scheme is not None
    members = (case.scheme.of(v) for v in range(len(case.parts)))
    plain = [SCHEMES["abem"] if member.has_milstein_term else member for member in members]
    schemes = [SCHEMES["fte"] if v in states else member for v, member in enumerate(plain)]
    return replace(case, scheme=by_state(schemes))


def _time_beyond(model: Model, v: int, face: Face) -> Expression:
    state, end = Name(model.equation.variables[v]), face.end
    return call("integral", call("<=" if end.inward > 0 else ">=", state, Number(end.position)))


def _of_the_sum(settings: Settings, case: Case, simulator: Simulator) -> list[Crossing]:
    """Return a crossing for each state of a simplex whose sum passes the total."""
    if not (simplex := case.model.equation.simplex) or sum_face(case.model) != "cross":
        return []
    names = [case.model.equation.states[v] for v in simplex.states]
    is_full = total(map(Name, names)) >= simplex.total * (1 - SAME_SUM)
    free = _let_go(replace(case, offset=0.0), simplex.states)
    (share,) = (
        lasting(settings, free, [call("integral", is_full)], simulator) / settings.end_time
    ).tolist()
    reason = f"{' + '.join(names)} passes the total, for {rounded(100 * share)}% of the time"
    return [Crossing(v, share, Flaw(reason, SUM_REMEDY)) for v in simplex.states if share]


def crossings(settings: Settings, case: Case, simulator: Simulator) -> list[Crossing]:
    """Return the crossings of a system, the worst first."""
    found = [*_of_the_ends(settings, case, simulator), *_of_the_sum(settings, case, simulator)]
    return sorted(found, key=lambda own: -own.share)


def _of_the_ends(settings: Settings, case: Case, simulator: Simulator) -> list[Crossing]:
    model, suspects = case.model, doubtful_faces(case.model)
    if not suspects:
        return []
    trees = [_time_beyond(model, *suspect) for suspect in suspects]
    free = _let_go(case, [v for v, _ in suspects])
    shares = lasting(settings, free, trees, simulator) / settings.end_time
    worst_first = [k for k in np.argsort(-shares, kind="stable").tolist() if shares[k]]
    found = []
    for k in worst_first:
        (v, face), share = suspects[k], float(shares[k])
        reason = (
            f"{model.equation.states[v]} crosses {face.end.position:g} and leaves the domain, "
            f"for {rounded(100 * share)}% of the time"
        )
        remedy = crossing_remedy(model, [suspects[other] for other in worst_first])
        found.append(Crossing(v, share, Flaw(reason, remedy)))
    return found
