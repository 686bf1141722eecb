"""The commented spec that `abcli new` writes."""

from collections.abc import Iterator, Mapping

from abcli.lab.advice import diagnosed, recommend
from abcli.lab.study import Study
from abcli.model.catalogue import CATALOGUE
from abcli.spec import values
from abcli.spec.experiment import load_models
from abcli.spec.nodes import Node
from abcli.studies import STUDIES

_TEXT = """\
# {title}: dX = drift dt + diffusion dW.
# `abcli check` on this file classifies the ends of the domain. `abcli run` runs the studies.

sde:
  drift: {drift}
  diffusion: {diffusion}
  domain: [{lower}, {upper}]  # an end may be inf, -inf or an expression in the parameters
  {exact}
  {boundaries}  # for an end that the solution reaches: reflecting or absorbing
  # calculus: stratonovich  # the default is ito

parameters:  # a list such as [1, 2] is a sweep
{parameters}

x0: {x0}  # or: uniform, {{uniform: [low, high]}}
T: 1
seed: 0

studies:  # each writes <key>.csv and <key>.png, and may change any setting above
{studies}
"""


def _study_lines(study: Study, settings: Mapping[str, object] | None) -> Iterator[str]:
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


def template(typed: str) -> str:
    name = values.choice(Node(typed, "--from"), CATALOGUE, "in the catalogue")
    entry = CATALOGUE[name]
    sde = entry.sde
    [(model, end_time)], _ = load_models({"sde": name})
    scheme = recommend(diagnosed(model, end_time))[0].name
    sides = ", ".join(f"{side}: {kind}" for side, kind in sde.get("boundaries", {}).items())
    started: dict[str, dict[str, object]] = {
        "statistics": {
            "samples": "20000  # with no dt, it finds a step that leaves no bias",
            "observables": "{square: x^2}",
        },
        "paths": {"schemes": f"[em, {scheme}]" if scheme == "abem" else scheme, "dt": 0.001},
        "convergence": {
            "schemes": scheme,
            "dt": "[1/50, 1/100, 1/200, 1/400]",
            "samples": 2000,
            "reference": "exact" if "exact" in sde else f"{{scheme: {scheme}, dt: 1/40000}}",
        },
    }
    names = dict.fromkeys((*started, *STUDIES))
    lines = (line for kind in names for line in _study_lines(STUDIES[kind], started.get(kind)))
    return _TEXT.format(
        title=entry.title,
        drift=sde["drift"],
        diffusion=sde["diffusion"],
        lower=sde["domain"][0],
        upper=sde["domain"][1],
        exact=f"exact: {sde['exact']}" if "exact" in sde else "# exact: a solution in x0, t and W",
        boundaries=f"boundaries: {{{sides}}}" if sides else "# boundaries: {lower: absorbing}",
        parameters="\n".join(f"  {key}: {value}" for key, value in entry.parameters.items()),
        x0=entry.x0,
        studies="\n".join(lines),
    )
