"""Warnings for a model, or a scheme on it, whose assumptions fail."""

from collections.abc import Iterator, Sequence

from abcli.diagnosis.feller import UNDETERMINED, EndClass
from abcli.diagnosis.findings import Diagnosis
from abcli.expressions.tree import COMPARISONS, Call, Expression, fold
from abcli.lab.advice import diagnosed, recommend, spread
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import REFERENCE
from abcli.model.sde import Model, describe
from abcli.schemes.base import Scheme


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
    models = spread(settings.models)
    faults: dict[str, tuple[dict[Model, None], dict[str, None]]] = {}
    for model in models:
        found = diagnosed(model, settings.end_time)
        for fault in model_faults(found):
            faults.setdefault(fault, ({}, {}))[0][model] = None
        for scheme in (*settings.schemes, *reference):
            if own_fault := _scheme_fault(found, scheme):
                where, schemes = faults.setdefault(own_fault, ({}, {}))
                where[model] = schemes[scheme.name] = None
    lines = [
        fault_line(list(schemes), list(where), fault) for fault, (where, schemes) in faults.items()
    ]
    if len(models) < len(settings.models):
        lines.append(
            f"the assumptions were checked for {len(models)} of the {len(settings.models)} "
            "parameter sets. `abcli check` does them all."
        )
    return lines


def fault_line(schemes: Sequence[str], models: Sequence[Model], fault: str) -> str:
    more = f" and {len(models) - 1} more" if len(models) > 1 else ""
    where = f"at {describe(models[0])}{more}" if models[0].values else ""
    subject = " ".join(filter(None, (", ".join(schemes), where)))
    return f"{subject}: {fault}" if subject else fault
