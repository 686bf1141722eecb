"""The spec of a fitted model, which the other studies run as it is."""

import json
from typing import Any

import numpy as np
import yaml

from abcli.expressions.tree import Name, names_in, show, tables_in
from abcli.methods.answers.fits import Fitted
from abcli.problem.data import DELAY, LAPSE, Data
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import OBSERVABLES

_MOST_SWEPT = 50  # sets of the values that the data give
_STEPS = 200


def _forecast(settings: Settings, data: Data) -> dict[str, Any]:
    """Return the start and times of a run from the last value, for a tenth of the data's span."""
    equation, (t, x) = settings.equation, (data.columns[name] for name in "tx")
    is_open = np.isin(x, settings.models[0].coordinates[0].ends_at(0.0), invert=True)
    if tables_in(*equation.coefficients):  # which need not go on past the data
        return {"x0": float(x[t.argmin()]), "t0": equation.start_time, "T": equation.end_time}
    last = np.flatnonzero(is_open)[t[is_open].argmax()]
    start = float(t[last]) if "t" in names_in(*equation.coefficients) else 0.0
    ahead = float(f"{max(equation.duration / 10, np.abs(np.diff(t)).min()):.1g}")
    return {"x0": float(x[last]), **({"t0": start} if start else {}), "T": start + ahead}


def fitted_spec(settings: Settings, data: Data, found: Fitted) -> str:
    equation, observables = settings.equation, settings[OBSERVABLES]
    values: dict[str, Any] = {**settings.models[0].parameters, **equation.defined}
    values |= {name: own.value for name, own in found.parameters.items()}
    given = {name: np.unique(own).tolist() for name, own in data.given.items() if name != "T"}
    is_swept = np.prod([float(len(own)) for own in given.values()]) <= _MOST_SWEPT
    values |= {
        name: own if is_swept and own[1:] else own[len(own) // 2] for name, own in given.items()
    }
    spec: dict[str, Any] = {
        "name": f"{settings.name}-fitted",
        "sde": dict(equation.written),
        "parameters": values,
    }
    spec |= {
        "x0": settings.start.written,
        **({"t0": equation.start_time} if equation.start_time else {}),
        "T": equation.end_time,
    }
    studies: dict[str, Any] = {"statistics": {"method": "pde"}}
    if data.kind == "series":
        spec.pop("t0", None)
        spec |= _forecast(settings, data)
    elif data.kind == "targets":
        studies = {
            "estimate": {"observables": {name: show(tree) for name, tree in observables.items()}}
        }
    # What only the fit has used would draw a warning, or stand in for the end time.
    laws = (
        tree for law in (*settings.start.laws, *equation.laws.values()) for tree in law.arguments
    )
    used = names_in(*equation.coefficients, *equation.ends[0], *equation.event_formulas, *laws)
    unused = {"T"} & {*data.given}
    for name in (DELAY, LAPSE) if data.kind == "arrivals" else ():
        unused |= {name, *names_in(equation.resolve(Name(name)))} - {*used}
    said = [
        f"# {name}: {json.dumps(values.pop(name))}\n"
        for name in sorted(unused & {*values})
        if name != "T"
    ]
    spec["parameters"] = {name: own for name, own in values.items() if name not in unused}
    spec |= {"dates": dict(equation.written_dates)} if equation.written_dates else {}
    step = float(f"{(spec['T'] - spec.get('t0', 0.0)) / _STEPS:.12g}")
    plain = json.loads(json.dumps(spec | {"dt": step, "studies": studies}))
    text = yaml.safe_dump(
        plain, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    return "".join(["# The fitted model, with each parameter at its estimate.\n", *said, text])
