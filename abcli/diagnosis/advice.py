"""Which scheme suits a model, going by its coefficients."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from abcli.diagnosis.feller import EndClass
from abcli.diagnosis.findings import TIME_SHARES, Diagnosis, diagnose
from abcli.diagnosis.form import is_scalar
from abcli.expressions.formula import Formula
from abcli.keyed import Keyed
from abcli.model.sde import Coordinate, Model
from abcli.problem.settings import Offset, Start
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state

_NARROWEST = 1e-300
_MOST_DIAGNOSES = 28  # in a run; each takes milliseconds

# On the whole line, when to tame: never, for coefficients that grow faster than x, or for any that
# are not Lipschitz. The last is a first choice only, which a study then checks.
Taming = Literal["never", "growth", "roughness"]

# Where the sets of a sweep call for different schemes, the first of these serves them all.
_REASONS = {
    "abep": "it reflects exactly",
    "abrem": (
        "the noise dies on a reflecting end, so a path must be mirrored and never set down on it"
    ),
    "fte": "the diffusion vanishes like a root at an end, where barriers would bias the mean",
    "sem": "the drift is singular at an end, and an implicit step keeps clear of it",
    "abem": "it stays in the domain",
    "te": "the coefficients grow faster than x. Its taming is fair only where they are small",
    "em": "no barrier would be true to the equation",
}


@functools.lru_cache(maxsize=256)
def _by_content(keyed: Keyed[Coordinate], end_time: float) -> Diagnosis:
    return diagnose(keyed.value, end_time)


@functools.lru_cache(maxsize=256)
def diagnosed(coordinate: Coordinate, end_time: float) -> Diagnosis:
    formulas = Formula.of(coordinate.drift), Formula.of(coordinate.diffusion)
    content = formulas, tuple(coordinate.parameters.items()), coordinate.domain
    return replace(_by_content(Keyed(content, coordinate), end_time), coordinate=coordinate)


def recommend(found: Diagnosis, taming: Taming = "growth") -> tuple[Scheme, str]:
    """Return a scheme for one state, and the reason for it."""
    finite = [e for e in found.ends if e.end.finite]
    if any(e.end.behaviour == "reflecting" and not e.diffusion_vanishes for e in finite):
        name = "abep"
    elif any(e.end.behaviour == "reflecting" and e.traps and e.kind != "exit" for e in finite):
        name = "abrem"
    elif any(e.diffusion_is_root_like for e in finite):
        name = "fte"
    elif any(e.crossed and not e.end.behaviour for e in finite):
        name = "em"
    elif any(e.drift_is_singular and e.kind == "entrance" for e in finite):
        name = "sem"
    elif finite:
        name = "abem"
    else:
        grows = any(e.kind != "natural" for e in found.ends)
        tames = {"never": False, "growth": grows, "roughness": not found.lipschitz}[taming]
        name = "te" if tames else "em"
    equation, v = found.coordinate.model.equation, found.coordinate.index
    in_system = not is_scalar(equation)
    if equation.only_jumps(v) and not equation.is_in_simplex(v):
        return SCHEMES["em"], "it stands still between its jumps, under any scheme"
    if equation.is_in_simplex(v) and name in ("abep", "abrem"):
        name = "abem"
    if in_system and name == "em" and finite:
        return SCHEMES[
            "fte"
        ], "the noise goes on at an end, beyond which a coefficient may be undefined"
    name = {"sem": "abem", "te": "em"}.get(name, name) if in_system else name
    return SCHEMES[name], _REASONS[name]


def spread(models: Sequence[Model]) -> list[Model]:
    """Return all the models of a small sweep, or some from end to end of a large one."""
    each = sum(len(TIME_SHARES) if p.depends_on_time else 1 for p in models[0].coordinates)
    most = max(1, _MOST_DIAGNOSES // each)
    if len(models) <= most:
        return list(models)
    picks = np.linspace(0, len(models) - 1, most).round()
    return [models[int(pick)] for pick in picks]


def recommend_for_all(
    models: Sequence[Model], end_time: float, taming: Taming
) -> tuple[Scheme, str]:
    chosen = []
    for parts in zip(*(model.coordinates for model in spread(models)), strict=True):
        choices = (recommend(diagnosed(part, end_time), taming) for part in parts)
        chosen.append(min(choices, key=lambda choice: list(_REASONS).index(choice[0].name)))
    if len(chosen) == 1:
        return chosen[0]
    states: dict[str, list[str]] = {}
    for state, (_, reason) in zip(models[0].equation.states, chosen, strict=True):
        states.setdefault(reason, []).append(state)
    reasons = "; ".join(f"for {', '.join(names)}, {reason}" for reason, names in states.items())
    return by_state([scheme for scheme, _ in chosen]), reasons


def finite_ends(
    models: Sequence[Model], end_time: float, state: int | None = None
) -> list[EndClass]:
    """Return the classes of the finite ends over a sweep, of one state or else of all."""
    every = (part for model in spread(models) for part in model.coordinates)
    parts = (part for part in every if state in (None, part.index))
    found = (end for part in parts for end in diagnosed(part, end_time).ends)
    return [end for end in found if end.end.finite]


def scheme_for_levels(models: Sequence[Model], end_time: float, levels: Sequence[float]) -> Scheme:
    """Return the recommended scheme, unless it would touch a level that paths never reach."""
    scheme, ends = recommend_for_all(models, end_time, "never")[0], finite_ends(models, end_time)
    is_asked = is_scalar(models[0].equation) and any(e.end.position in levels for e in ends)
    if is_asked and scheme.reports_projection and all(e.attainable is False for e in ends):
        return SCHEMES["abem"]
    return scheme


def room_to_ends(models: Sequence[Model], start: Start) -> float:
    """Return the least distance from x0, or its mean, to an end that takes a barrier."""
    distances = (
        abs(start.typical(part) - end.position)
        for model in models
        for part in model.coordinates
        for end in part.domain.ends
        if end.takes_artificial_barrier
    )
    return min(filter(None, distances), default=math.inf)


def round_barrier(offset: float) -> Offset:
    return Offset(barrier=float(f"1e{math.floor(math.log10(max(offset, _NARROWEST)) + 1e-9)}"))
