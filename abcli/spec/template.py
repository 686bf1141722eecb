"""The commented spec that `abcli new` writes."""

from collections.abc import Iterator, Mapping
from typing import Any

from abcli.diagnosis.advice import recommend_for_all
from abcli.model.catalogue import CATALOGUE
from abcli.spec import values
from abcli.spec.echo import right_side
from abcli.spec.experiment import load_models
from abcli.spec.nodes import Node
from abcli.studies import STUDIES
from abcli.studies.study import Study

_TEXT = """\
# {title}.
# `abcli check` on this file classifies the ends of the domain. `abcli run` runs the studies.

sde:  # a line for each state, as on paper
{equations}
  domain: {domain}  # an end may be inf, -inf or an expression in the parameters
  {exact}
  {boundaries}  # for an end that the solution reaches: reflecting or absorbing
  # calculus: stratonovich  # the default is ito

parameters:  # a list such as [1, 2] is a sweep; a value may also be a formula, a table or a law
{parameters}

x0: {x0}  # a start may be a law: uniform, {{uniform: [low, high]}}, {{normal: [mean, sd]}}
T: 1
seed: 0

studies:  # each writes <key>.csv and <key>.png, and may change any setting above
{studies}
"""


def _study_lines(study: Study[Any], settings: Mapping[str, object] | None) -> Iterator[str]:
    """With no settings, the study is commented out. So is each key that is left at its default."""
    off = "# " * (settings is None)
    yield f"  {off}{study.name}:  # {study.purpose}"
    for name, value in (settings or {}).items():
        if name not in study.key_names:
            yield f"    {name}: {value}"
    for key in study.keys:
        value = (settings or {}).get(key.name)
        line = f"{key.name}: {value}" if value else f"# {key.name}: {key.example}"
        yield f"  {off}  {line}  # {key.help}"


def _flow(data: object) -> str:
    if isinstance(data, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(value)}" for key, value in data.items()) + "}"
    return f"[{', '.join(map(_flow, data))}]" if isinstance(data, list) else str(data)


def template(typed: str) -> str:
    name = values.choice(Node(typed, "--from"), CATALOGUE, "in the catalogue")
    entry = CATALOGUE[name]
    sde = entry.sde
    [(model, end_time)], _ = load_models({"sde": name})
    scheme, states = recommend_for_all([model], end_time, "growth")[0].name, model.equation.states
    equations = [f"  d{state}: {right_side(model.equation, state)}" for state in states]
    if "correlation" in sde:
        equations.append(f"  correlation: {_flow(sde['correlation'])}")
    sides: object = {"lower": "absorbing"}
    solution = "a solution in x0, t and W"
    if len(states) > 1:
        sides, solution = (
            {states[0]: sides},
            "for each state, a solution in the starts, t and the motions",
        )
    started: dict[str, dict[str, object]] = {
        "statistics": {
            "samples": "20000  # with no dt, it finds a step that leaves no bias",
            "observables": f"{{square: {states[0]}^2}}",
        },
        "paths": {"schemes": f"[em, {scheme}]" if scheme == "abem" else scheme, "dt": 0.001},
        "convergence": {
            "schemes": scheme,
            "dt": "[1/50, 1/100, 1/200, 1/400]",
            "samples": 2000,
            "reference": "exact" if "exact" in sde else f"{{scheme: {scheme}, dt: 1/40000}}",
        },
    }
    if len(states) > 1:
        del started["convergence"]  # slow, with no exact solution and several states
        started["statistics"] |= {"samples": 10000, "dt": "0.005  # without it, a search finds one"}
    names = dict.fromkeys((*started, *STUDIES))
    lines = (line for kind in names for line in _study_lines(STUDIES[kind], started.get(kind)))
    return _TEXT.format(
        title=entry.title,
        equations="\n".join(equations),
        domain=_flow(sde["domain"]),
        exact=f"exact: {sde['exact']}" if "exact" in sde else f"# exact: {solution}",
        boundaries="# " * ("boundaries" not in sde)
        + f"boundaries: {_flow(sde.get('boundaries', sides))}",
        parameters="\n".join(f"  {key}: {value}" for key, value in entry.parameters.items()),
        x0=_flow(entry.x0),
        studies="\n".join(lines),
    )
