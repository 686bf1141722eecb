"""`abcli check`."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from abcli.cli import options

if TYPE_CHECKING:
    from abcli.diagnosis.findings import Diagnosis
    from abcli.model.sde import Equation

_MEANINGS = {
    "natural": "never reached",
    "entrance": "never reached, though a path could start there",
    "exit": "reached, and not left again",
    "regular": "reached, and can be left",
    "undetermined": "the coefficients follow no one law there",
}
_WORDS = {True: "yes", False: "no", None: "undetermined"}


@click.command()
@click.argument("spec", type=options.SPEC)
@click.option("--json", "as_json", is_flag=True, help="Print one object per parameter set.")
@options.assignments
def check(spec: Path, as_json: bool, assignments: Sequence[str]) -> None:
    """Classify the equation's ends and recommend a scheme.

    SPEC is a file, or a name from the catalogue.
    """
    from abcli.cli import display
    from abcli.diagnosis.findings import diagnose
    from abcli.model.catalogue import CATALOGUE
    from abcli.outputs.table import printable
    from abcli.spec.experiment import load_models

    source = {"sde": str(spec)} if str(spec) in CATALOGUE and not spec.is_file() else spec
    models, warnings = load_models(source, assignments)
    for warning in warnings:
        display.remark("Warning: ", warning, "yellow")
    findings = [diagnose(model, end_time) for model, end_time in models]
    if as_json:
        display.emit(json.dumps(list(map(_as_data, findings)), indent=2) + "\n")
        return
    for equation, own in groupby(findings, key=lambda found: found.model.equation):
        for lines in (_equation_lines(equation), *map(_finding_lines, own)):
            display.emit(printable("\n".join(lines)) + "\n\n")


def _as_data(found: "Diagnosis") -> dict[str, Any]:
    from abcli.lab.advice import recommend
    from abcli.lab.assumptions import model_faults

    scheme, reason = recommend(found)
    return {
        "parameters": found.model.parameters,
        **{
            e.end.side: {
                "class": e.kind,
                "position": e.end.position if e.end.finite else str(e.end.position),
                "attainable": e.attainable,
                "behaviour": e.end.behaviour,
            }
            for e in found.ends
        },
        "lipschitz": found.lipschitz,
        "theorem_applies": found.theorem_applies,
        "leaves_domain": found.leaves_domain,
        "explodes": found.explodes,
        "poles": list(found.poles),
        "scheme": scheme.name,
        "reason": reason,
        "warnings": list(model_faults(found)),
        "sde": dict(found.model.equation.written),
    }


def _equation_lines(equation: "Equation") -> list[str]:
    from abcli.expressions.tree import show

    stratonovich = equation.calculus == "stratonovich"
    noise = "∘ dW" if stratonovich else "dW"
    lines = [
        f"dX = ({show(equation.drift)}) dt + ({show(equation.diffusion)}) {noise}",
        f"on the interval from {show(equation.ends[0])} to {show(equation.ends[1])}",
    ]
    if stratonovich:
        lines.append(f"Stratonovich; the Itô drift is {show(equation.ito_drift)}")
    if equation.exact:
        lines.append(f"exact solution: {show(equation.exact)}")
    return lines


def _finding_lines(found: "Diagnosis") -> list[str]:
    from abcli.lab.advice import recommend
    from abcli.lab.assumptions import model_faults
    from abcli.lab.labels import joined
    from abcli.model.sde import describe

    scheme, reason = recommend(found)
    leaves = _WORDS[found.leaves_domain]
    if found.leaves_domain and not any(e.crossed and not e.end.behaviour for e in found.ends):
        leaves += ": it touches an end, without crossing it"
    theorem = {True: "applies", False: "does not apply", None: "undetermined"}[
        found.theorem_applies
    ]
    obstacles = joined(
        "not Lipschitz" * (found.lipschitz is False),
        "an end is reached" * any(e.attainable for e in found.ends),
        "depends on t" * found.model.equation.depends_on_time,
    )
    facts = {
        f"{e.end.side} end {e.end.position:g}": f"{e.kind}: {_MEANINGS[e.kind]}"
        + (f" (declared {e.end.behaviour})" if e.end.behaviour else "")
        for e in found.ends
    } | {
        "Lipschitz": f"drift {_WORDS[found.drift_is_lipschitz]}, "
        f"diffusion {_WORDS[found.diffusion_is_lipschitz]}",
        "paper's theorem": theorem + (f": {obstacles}" if obstacles else ""),
        "leaves domain": leaves,
        "explodes": _WORDS[found.explodes],
        "scheme": f"{scheme.name}: {reason}",
    }
    lines = [f"  {label:<17} {text}" for label, text in facts.items()]
    warnings = [f"  {'warning':<17} {fault}" for fault in model_faults(found)]
    return [describe(found.model) or "no parameters", *lines, *warnings]
