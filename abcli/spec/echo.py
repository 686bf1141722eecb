"""An equation as it was understood, in the user's names."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from abcli.diagnosis.form import is_scalar
from abcli.expressions.differentials import join_terms, split_terms
from abcli.expressions.parser import parse
from abcli.expressions.tree import Name, Number, show, substitute
from abcli.model.equation import Equation
from abcli.outputs.descriptions import event_lines, law_text, simplex_lines, value_text


def right_side(equation: Equation, state: str, mark: str = "") -> str:
    """`mark` stands before each motion."""
    written = equation.written
    if "drift" in written:
        return join_terms(parse(written["drift"]), {"W": parse(written["diffusion"])}, mark)
    counters = [f"d{jump.name}" for jump in equation.jumps]
    taken = {*equation.parameters, *equation.defined, *equation.states}

    def is_differential(name: str) -> bool:
        return name in ("dt", *counters) or bool(re.match("d[WB]", name) and name not in taken)

    terms = split_terms(parse(written[f"d{state}"], is_differential), is_differential)
    drift = terms.pop("dt", Number(0.0))
    jumps = {name[1:]: terms.pop(name) for name in counters if name in terms}
    return join_terms(drift, {name[1:]: g for name, g in terms.items()}, mark, jumps)


def _definition(name: str, data: str | Mapping[str, Any]) -> str:
    if isinstance(data, str):
        return f"{name} = {data}"
    if "t" in data:
        times, between = data["t"], "linear" if data["between"] == "linear" else "in steps"
        return (
            f"{name}(t) is a table of {len(times):,} points from t = {times[0]:g} to "
            f"{times[-1]:g}, {between}, with values from {min(data['values']):g} to "
            f"{max(data['values']):g}"
        )
    return f"{name} ~ {law_text(data)}, drawn once per path"


def _calculus(equation: Equation) -> Iterator[str]:
    if not is_scalar(equation) or equation.start_time:  # the drift is not in the user's terms
        yield "Stratonovich"
    else:
        drift = substitute(equation.drifts[0], "x", Name(equation.states[0]))
        yield f"Stratonovich; the Itô drift is {show(drift)}"


def equation_lines(equation: Equation) -> list[str]:
    written, states = equation.written, equation.states
    stratonovich, several = written["calculus"] == "stratonovich", len(states) > 1

    def own(key: str, state: str) -> Any:
        return written[key][state] if several else written[key]

    lines = [f"d{s} = {right_side(equation, s, '∘ ' * stratonovich)}" for s in states]
    lines += simplex_lines(written)
    for state in (state for v, state in enumerate(states) if not equation.is_in_simplex(v)):
        low, high = map(value_text, own("domain", state))
        lines.append(f"{state} " * several + f"on the interval from {low} to {high}")
    for pair, rho in written.get("correlation", {}).items():
        lines.append(f"correlation of {pair.replace(' ', ' and ')}: {value_text(rho)}")
    lines += event_lines(written)
    lines += [_definition(name, data) for name, data in equation.defined.items()]
    if equation.start_time:
        lines.append(f"from t = {equation.start_time:g} to {equation.end_time:g}")
    if stratonovich:
        lines += _calculus(equation)
    for state in states if "exact" in written else ():
        lines.append("exact solution: " + f"{state} = " * several + own("exact", state))
    return lines
