"""A study's equation, typeset from the resolved spec."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from abcli.errors import SpecError
from abcli.expressions.differentials import split_terms
from abcli.expressions.parser import parse
from abcli.expressions.tree import Expression, Number
from abcli.outputs import mathml
from abcli.outputs.descriptions import dates_text, event_lines, simplex_lines
from abcli.outputs.hypertext import escaped, tag
from abcli.outputs.mathml import fenced, line, name, sign

_Data = Mapping[str, Any]
_MOST_VALUES = 12  # of a sweep


def _value(data: float | str, states: tuple[str, ...] = ()) -> str:
    try:
        return mathml.formula(parse(data, states=states) if isinstance(data, str) else Number(data))
    except SpecError:  # such as a number that only its own key can read
        return tag("mtext", escaped(str(data)))


def _states(sde: _Data) -> tuple[str, ...]:
    return ("x",) if "drift" in sde else tuple(k[1:] for k in sde if k[0] == "d" and k != "domain")


def _coefficients(study: _Data) -> dict[str, dict[str, Expression]]:
    """By state, and then by differential."""
    sde = study["sde"]
    if "drift" in sde:
        return {"x": {"dt": parse(sde["drift"]), "dW": parse(sde["diffusion"])}}
    states = _states(sde)

    def is_differential(word: str) -> bool:
        taken = word in states or word in study["parameters"]
        return word in ("dt", *(f"d{name}" for name in sde.get("jumps", ()))) or bool(
            re.match("d[WB]", word) and not taken
        )

    return {s: split_terms(parse(sde[f"d{s}"], is_differential), is_differential) for s in states}


def _given(left: str, data: Any, remark: str = "") -> str:
    """A number or a formula, a sweep, a table or a law. The remark is for a law."""
    if isinstance(data, list):
        data = [float(f"{x:.10g}") if isinstance(x, float) else x for x in data]  # of a range
        values = [_value(value) + sign(",") for value in data[:-1]] + [_value(data[-1])]
        if len(values) > _MOST_VALUES:
            values[_MOST_VALUES - 2 : -1] = [mathml.upright("…") + sign(",")]
        return line(left + sign("=") + values[0], *values[1:])
    if not isinstance(data, Mapping):
        return line(left + sign("=") + _value(data))
    if "t" in data:
        times, values = data["t"], data["values"]
        return line(left + fenced(name("t"))) + (
            f" is a table of {len(times):,} points from t = {times[0]:g} to {times[-1]:g}, "
            f"{'linear' if data['between'] == 'linear' else 'in steps'}, with values from "
            f"{min(values):g} to {max(values):g}"
        )
    ((kind, pair),) = data.items()
    pair = pair if isinstance(pair, list) else [pair]
    return line(left + sign("∼") + mathml.upright(kind) + fenced(*map(_value, pair))) + remark


def _facts(study: _Data, states: list[str]) -> Iterator[tuple[str, list[str]]]:
    sde = study["sde"]

    def by_state(data: Any) -> _Data:
        return {} if data is None else data if len(states) > 1 else {states[0]: data}

    domains, ends = [*map(escaped, simplex_lines(sde))], by_state(sde.get("boundaries"))
    for state, pair in (own for own in by_state(sde["domain"]).items() if own[0] in states):
        own = ends.get(state) or {}
        brackets = "(["["lower" in own] + ")]"["upper" in own]
        remarks = "".join(f", {side} end {kind}" for side, kind in own.items())
        interval = fenced(*map(_value, pair), ends=brackets)
        domains.append(line(name(state) + sign("∈") + interval) + escaped(remarks))
    yield "Domain", domains
    yield "Jumps and events", [*map(escaped, event_lines(sde))]
    yield "Dates", [escaped(f"{k}: {dates_text(own)}") for k, own in study.get("dates", {}).items()]
    pairs = sde.get("correlation", {}).items()
    yield "Correlation", [_given(name("corr") + fenced(*map(name, p.split())), r) for p, r in pairs]
    parameters = study["parameters"].items()
    yield "Parameters", [_given(name(p), data, ", drawn once per path") for p, data in parameters]
    start, starts = _value(study.get("t0", 0)), by_state(study["x0"]).items()
    yield (
        "Start",
        [
            line(left) + " is uniform on the domain" if data == "uniform" else _given(left, data)
            for state, data in starts
            for left in [name(state) + fenced(start)]
        ],
    )
    yield "Time", [line(name("t") + sign("∈") + fenced(start, _value(study["T"]), ends="[]"))]
    yield "Calculus", ["Stratonovich" if sde["calculus"] == "stratonovich" else "Itô"]
    yield "Exact solution", [_given(name(s), x) for s, x in by_state(sde.get("exact")).items()]


def observables(study: _Data) -> Iterator[str]:
    """What the names in a study's tables stand for."""
    named = study.get("observables")
    for label, text in named.items() if isinstance(named, Mapping) else ():
        if label != text:
            sides = line(
                tag("mtext", escaped(label)) + sign("=") + _value(text, _states(study["sde"]))
            )
            yield f'<div class="equation">{sides}</div>'


def problem(study: _Data) -> str:
    """The equation with its domain, parameters and start, as HTML."""
    try:
        equations, html = _coefficients(study), []
    except SpecError:  # spelled out in full, an equation can be longer than the parser allows
        return tag("pre", escaped("\n".join(f"{k}: {v}" for k, v in study["sde"].items())))
    for state, own in equations.items():
        kept = {key: tree for key, tree in own.items() if tree != Number(0.0)} or own
        plain = ["dt", *(f"d{name}" for name in study["sde"].get("jumps", ()))]
        circled = kept.keys() - plain if study["sde"]["calculus"] == "stratonovich" else ()
        first, *rest = mathml.terms(kept, circled)
        sides = line(mathml.differential(state) + sign("=") + first, *rest)
        html.append(f'<div class="equation">{sides}</div>')
    facts = (
        tag("dt", label) + tag("dd", "; ".join(tag("span", item) for item in items))
        for label, items in _facts(study, list(equations))
        if items
    )
    return "\n".join([*html, tag("dl", *facts)])
