"""Which scheme suits a model, and warnings for results that could mislead."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.feller import UNDETERMINED, EndClass
from abcli.diagnosis.findings import TIME_SHARES, Diagnosis, diagnose
from abcli.engine.sources import coefficient_source
from abcli.expressions.tree import COMPARISONS, Call, Expression, fold
from abcli.lab.cases import Case
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import REFERENCE
from abcli.model.sde import Model, describe
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme

_MOST_DIAGNOSES = 28  # in a run; each takes milliseconds
_SMALL = 0.1  # an offset is small below this share of the distance from x0 to the end
_MANY = 0.1  # the share of paths that may end within two offsets of an end

# Where the sets of a sweep call for different schemes, the first of these serves them all.
_REASONS = {
    "abep": "it reflects exactly",
    "fte": "the diffusion vanishes like a root at an end, where barriers would bias the mean",
    "sem": "the drift is singular at an end, and an implicit step keeps clear of it",
    "abem": "it stays in the domain",
    "te": "no end needs guarding, and taming controls the growth",
    "em": "no barrier would be true to the equation",
}


@dataclass(frozen=True)
class _Question:
    """Equal for models that are the same equation, though read from different specs."""

    substance: tuple[object, ...]
    model: Model = field(compare=False)


@functools.lru_cache(maxsize=256)
def _answer(question: _Question, end_time: float) -> Diagnosis:
    return diagnose(question.model, end_time)


def diagnosed(model: Model, end_time: float) -> Diagnosis:
    substance = coefficient_source(model.equation), model.values, model.domain
    return replace(_answer(_Question(substance, model), end_time), model=model)


def recommend(found: Diagnosis) -> tuple[Scheme, str]:
    """A scheme, and the reason for it."""
    finite = [e for e in found.ends if e.end.finite]
    if any(e.end.behaviour == "reflecting" and not e.diffusion_vanishes for e in finite):
        name = "abep"
    elif any(e.diffusion_is_root_like for e in finite):
        name = "fte"
    elif any(e.crossed and not e.end.behaviour for e in finite):
        name = "em"
    elif any(e.drift_is_singular and e.kind == "entrance" for e in finite):
        name = "sem"
    elif finite:
        name = "abem"
    else:
        name = "em" if found.lipschitz else "te"
    return SCHEMES[name], _REASONS[name]


def _spread(models: Sequence[Model]) -> list[Model]:
    """All the models of a small sweep, or some from end to end of a large one."""
    most = _MOST_DIAGNOSES // (len(TIME_SHARES) if models[0].equation.depends_on_time else 1)
    picks = np.linspace(0, len(models) - 1, min(most, len(models))).round()
    return [models[int(pick)] for pick in picks]


def recommend_for_all(models: Sequence[Model], end_time: float) -> tuple[Scheme, str]:
    choices = (recommend(diagnosed(model, end_time)) for model in _spread(models))
    return min(choices, key=lambda choice: list(_REASONS).index(choice[0].name))


def _place(found: EndClass) -> str:
    return f"{found.end.position:g}"


def model_faults(found: Diagnosis) -> Iterator[str]:
    """What is amiss whatever the scheme."""
    for e in found.ends:
        if e.kind == UNDETERMINED:
            yield f"the class of the end {_place(e)} is undetermined, so the solution may reach it."
        elif e.attainable and not e.end.finite:
            yield f"the solution can explode to {_place(e)} in finite time. No scheme follows that."
        elif e.crossed and not e.end.behaviour:
            yield (
                f"the solution crosses {_place(e)} and leaves the domain. Widen the domain, "
                f"or set `boundaries: {{{e.end.side}: reflecting}}` or `absorbing`."
            )
        elif e.end.absorbs and not e.attainable:
            yield (
                f"the solution never reaches the absorbing end {_place(e)}, "
                "so any absorption there is the scheme's error."
            )


def _has_kink(tree: Expression) -> bool:
    kinks = ("abs", "min", "max", "where", *COMPARISONS)
    return fold(tree, lambda n, below: any(below) or (isinstance(n, Call) and n.operation in kinks))


def _scheme_fault(found: Diagnosis, scheme: Scheme) -> str | None:
    """The gravest of the scheme's assumptions that fails."""
    better = recommend(found)[0]
    remedy = "" if better == scheme else f" Use {better.name}."
    clamps = scheme.keeps != "nothing" and not scheme.reports_projection
    for e in found.ends:
        reflects = e.end.behaviour == "reflecting"
        reached = e.attainable and e.end.finite and not e.end.absorbs
        if reached and clamps and (e.diffusion_vanishes or not reflects):
            return (
                f"the solution reaches {_place(e)} (the end is {e.kind}), and holding paths "
                f"back from it biases the results.{remedy}"
            )
        if reached and reflects and not clamps and (e.crossed or scheme.keeps == "nothing"):
            return f"the scheme does not reflect at {_place(e)}.{remedy}"
    if scheme.reports_projection or (scheme.keeps == "nothing" and scheme == better):
        return None
    if found.lipschitz is False:
        return f"the coefficients are not Lipschitz on the domain, so no order is assured.{remedy}"
    if scheme.order > 0.5 and _has_kink(found.model.equation.diffusion):
        return f"the diffusion may have a kink, which lowers the order from {scheme.order:g}."
    return None


def assumption_warnings(settings: Settings) -> list[str]:
    """One line per fault, which names the schemes and the first parameter set that it concerns."""
    reference = [rule.scheme] if (rule := settings[REFERENCE]) else []
    models = _spread(settings.models)
    faults: dict[str, tuple[dict[Model, None], dict[str, None]]] = {}
    for model in models:
        found = diagnosed(model, settings.end_time)
        for fault in model_faults(found):
            faults.setdefault(fault, ({}, {}))[0][model] = None
        for scheme in (*settings.schemes, *reference):
            if own_fault := _scheme_fault(found, scheme):
                where, schemes = faults.setdefault(own_fault, ({}, {}))
                where[model] = schemes[scheme.name] = None
    lines = [_line(list(schemes), list(where), fault) for fault, (where, schemes) in faults.items()]
    if len(models) < len(settings.models):
        lines.append(
            f"the assumptions were checked for {len(models)} of the {len(settings.models)} "
            "parameter sets. `abcli check` does them all."
        )
    return lines


def _line(schemes: Sequence[str], models: Sequence[Model], fault: str) -> str:
    more = f" and {len(models) - 1} more" if len(models) > 1 else ""
    where = f"at {describe(models[0])}{more}" if models[0].values else ""
    subject = " ".join(filter(None, (", ".join(schemes), where)))
    return f"{subject}: {fault}" if subject else fault


def clear_of_barriers(case: Case) -> tuple[float, float]:
    """Where a path is at least two offsets from every end that has an artificial barrier."""
    low, high = (
        end.position + 2 * end.inward * case.offset
        if case.offset and end.takes_artificial_barrier
        else -end.inward * math.inf
        for end in case.model.domain.ends
    )
    return low, high


def offset_warnings(settings: Settings, cases: Sequence[Case], near: Floats) -> list[str]:
    """Whether 1/N is small beside x0 and beside the states at T, at the study's finest step."""
    if len(settings.offsets) > 1:
        return []  # the offset is what this study varies
    faults: dict[Case, str] = {}
    for case, share in zip(cases, near, strict=True):
        ends = [end for end in case.model.domain.ends if end.takes_artificial_barrier]
        own = case.steps == settings.steps[-1] and case.scheme in settings.schemes
        if not (own and case.offset and ends and case.model.equation == settings.equation):
            continue
        low, high = settings.start.interval(case.model)
        gap = min(abs((low + high) / 2 - end.position) for end in ends)
        if case.offset > _SMALL * gap * (1 + 1e-9):
            faults[case] = f"x0, {'which' if low == high else 'whose mean'} is {gap:g} from an end"
        elif share > _MANY and settings.samples > 1:
            faults[case] = f"the states: {share:.0%} of paths end within twice that of an end"
    if not faults:
        return []
    first, beside = next(iter(faults.items()))
    fault = (
        f"the barrier offset 1/N = {first.offset:.3g} is not small beside {beside}. "
        "Values near it are biased; raise d or set a smaller `barrier`."
    )
    schemes, models = dict.fromkeys(c.name for c in faults), dict.fromkeys(c.model for c in faults)
    return [_line(list(schemes), list(models), fault)]
