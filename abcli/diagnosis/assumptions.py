"""Warnings for a study whose model, schemes or step break an assumption."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from abcli.diagnosis.advice import diagnosed, recommend, recommend_for_all, spread
from abcli.diagnosis.better_schemes import suits_its_ends
from abcli.diagnosis.consistency import inconsistency
from abcli.diagnosis.findings import Diagnosis
from abcli.diagnosis.model_faults import Wording, model_faults, place
from abcli.expressions.derivatives import has_kink
from abcli.expressions.tree import tables_in
from abcli.model.sde import Model, describe
from abcli.problem.settings import Settings, step_text
from abcli.problem.shared_keys import REFERENCE
from abcli.schemes.base import Scheme
from abcli.schemes.qe import QE

_KINK = "the {} may have a kink, which lowers the order from {:g}."


def _rival_fault(
    words: Wording, scheme: Scheme, found: Diagnosis, remedy: str, measured: bool
) -> str | None:
    """Return what is amiss at an end for QE, or for a scheme with a transform."""
    for e in (e for e in found.ends if e.end.finite and not suits_its_ends(scheme, [e])):
        if e.end.behaviour == "reflecting" and e.attainable:
            return words.about(f"the scheme does not reflect at {place(e)}.{remedy}")
        if measured or found.coordinate.approximate:
            continue
        if e.attainable:
            return f"{words.subject} reaches {place(e)}, which the scheme is not made for.{remedy}"
        return words.about(
            f"the transformed drift is unbounded near {place(e)}, so a step from there can be "
            f"thrown far away or out of the domain.{remedy}"
        )
    if (
        scheme.order > 0.5
        and not measured
        and has_kink(found.coordinate.diffusion)
        and found.diffusion_is_lipschitz
    ):
        return words.about(_KINK.format("diffusion", scheme.order))
    return None


def _scheme_fault(words: Wording, end_time: float, whole: Scheme, measured: bool) -> str | None:
    """Return the gravest of the scheme's assumptions that fails for one state."""
    part, scheme = words.model.coordinates[words.state], whole.of(words.state)
    found = diagnosed(part, end_time)
    better, remedy = recommend(found)[0], ""
    if better != scheme:
        remedy = f" Set `schemes: {recommend_for_all([words.model], end_time, 'growth')[0].name}`."
    if scheme.is_typed:
        return None
    if scheme.transform or scheme == QE:
        return _rival_fault(words, scheme, found, remedy, measured)
    if part.approximate:
        for end in part.domain.ends:
            if end.behaviour == "reflecting" and scheme.keeps == "nothing":
                return words.about(f"the scheme does not reflect at {end.position:g}.{remedy}")
        return None
    clamps = scheme.keeps != "nothing" and not scheme.reports_projection
    for e in found.ends:
        reflects = e.end.behaviour == "reflecting"
        reached = e.attainable and e.end.finite and not e.end.absorbs
        if reflects and e.traps and e.kind == "regular":
            if scheme == better or measured:
                continue
            return words.about(
                f"paths stick at {place(e)}, where both coefficients vanish.{remedy}"
            )
        if reached and clamps and not measured and (e.diffusion_vanishes or not reflects):
            return (
                f"{words.subject} reaches {place(e)} (the end is {e.kind}), and holding paths "
                f"back from it biases the results.{remedy}"
            )
        if reached and reflects and not clamps and (e.crossed or scheme.keeps == "nothing"):
            return words.about(f"the scheme does not reflect at {place(e)}.{remedy}")
    if measured or scheme.reports_projection or (scheme.keeps == "nothing" and scheme == better):
        return None
    if found.lipschitz is False:
        return words.about(
            f"the coefficients are not Lipschitz on the domain, so no order is assured.{remedy}"
        )
    if scheme.reads_area and has_kink(found.coordinate.drift):
        return _KINK.format("drift", scheme.order)
    if scheme.order > 0.5 and has_kink(found.coordinate.diffusion):
        return words.about(_KINK.format("diffusion", scheme.order))
    return None


def assumption_warnings(settings: Settings, measured: bool = False) -> list[str]:
    """Return one line per fault, with the schemes and the first parameter set that it concerns.

    For a study whose bias is `measured`, it leaves out what concerns only orders or bias.
    """
    reference = [rule.scheme] if (rule := settings[REFERENCE]) else []
    distinct = [group[0] for group in settings.groups(settings.swept_but_unread())]
    models = spread(distinct)
    faults: dict[str, tuple[dict[Model, None], dict[str, None]]] = {}
    for model in models:
        for fault in model_faults(model, settings.end_time, settings.start):
            faults.setdefault(fault, ({}, {}))[0][model] = None
        declared = [part.behaviours for part in model.coordinates]
        for scheme, v in product((*settings.schemes, *reference), range(len(declared))):
            words = Wording(model, v, declared)
            if own_fault := _scheme_fault(words, settings.end_time, scheme, measured):
                where, schemes = faults.setdefault(own_fault, ({}, {}))
                where[model] = schemes[scheme.name] = None
    for scheme in dict.fromkeys((*settings.schemes, *reference)):
        if failing := {model: own for model in models if (own := inconsistency(scheme, model))}:
            where, schemes = faults.setdefault(next(iter(failing.values())).text, ({}, {}))
            where |= dict.fromkeys(failing)
            schemes[scheme.name] = None
    lines = [
        fault_line(list(schemes), list(where), fault) for fault, (where, schemes) in faults.items()
    ]
    if len(models) < len(distinct):
        lines.append(
            f"the assumptions were checked for {len(models)} of the {len(distinct)} "
            "parameter sets. `abcli check` does them all."
        )
    return lines


def fault_line(schemes: Sequence[str], models: Sequence[Model], fault: str) -> str:
    more = f" and {len(models) - 1} more" if len(models) > 1 else ""
    where = f"at {describe(models[0])}{more}" if models[0].values else ""
    subject = " ".join(filter(None, (", ".join(schemes), where)))
    return f"{subject}: {fault}" if subject else fault


def steps_to_see_tables(settings: Settings) -> dict[str, int]:
    """Return, by table, the fewest steps that pass over none of its pieces within the run."""
    equation, found = settings.equation, {}
    for table in tables_in(*equation.meanings.values()):
        times = np.array(table.times)
        inside = (times[1:] > equation.start_time) & (times[:-1] < equation.end_time)
        found[table.rstrip()] = math.ceil(equation.duration / np.diff(times)[inside].min() - 1e-6)
    return found


def table_warnings(settings: Settings) -> list[str]:
    own = settings.steps[0]
    return [
        f"the step {settings.dt(own):g} is longer than a piece of the table {name}, "
        f"and may pass over it. Set `dt: {step_text(-(-steps // own) * own, settings.end_time)}`."
        for name, steps in steps_to_see_tables(settings).items()
        if steps > own
    ]
