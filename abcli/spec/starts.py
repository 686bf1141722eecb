"""Reads where each state starts, and checks that the equation can begin there."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.diagnosis.advice import spread
from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.ito import exact_fault, system_fault
from abcli.diagnosis.limits import limit_at, with_limits
from abcli.errors import SpecError
from abcli.expressions.tree import evaluate, names_in, show, show_number
from abcli.model.domain import SIDES, End
from abcli.model.laws import LAWS, Law
from abcli.model.sde import Coordinate, Model, describe, start_symbol
from abcli.problem.settings import Start
from abcli.spec import values
from abcli.spec.equations import Written
from abcli.spec.layers import Layer, Stack
from abcli.spec.nodes import Node, from_data, twice
from abcli.spec.overrides import merged
from abcli.spec.parameters import check_law, read_law

_LEAST_MASS = 1e-6  # of a law that is conditioned on the domain
_NOTABLE = 1e-3  # a share of it that lies outside


@dataclass(frozen=True)
class Starts:
    """By the number of the state, in the user's names."""

    nodes: dict[int, Node]
    laws: dict[int, Law]

    @property
    def uses(self) -> dict[str, Node]:
        return {
            name: self.nodes[v]
            for v, law in self.laws.items()
            for name in names_in(law.first, law.second)
        }


def start_names(written: Written) -> list[str]:
    """Keys such as S0, which give one state's start."""
    return [f"{name}0" for name in written.names] if written.on_paper else []


def _in_x0(node: Node | None, names: Sequence[str]) -> dict[str, Node]:
    if node and (own := [name for name in names if name.casefold() == "x"]):
        by_state = isinstance(node.value, dict) and not set(map(values.folded, node.value)) <= set(
            LAWS
        )
        if not by_state:
            return {own[0]: node}
    return values.for_every_state(node, names, LAWS) or values.by_state(node, names)


def _in_layer(layer: Layer, written: Written, uses: Mapping[str, Node]) -> dict[str, Node]:
    found = _in_x0(layer.settings.get("x0"), written.names)
    shared = layer.settings.get("x0") if len(found) > 1 else None  # a state's own start beats it
    for key in start_names(written):
        if node := layer.parameters.get(key):
            if (earlier := found.get(key[:-1])) and earlier is not shared:
                if key in uses or key in str(earlier.plain()):
                    continue  # it is a parameter, and x0 says how it bears on the start
                first, second = sorted((earlier, node), key=lambda own: own.line or 0)
                raise twice(first, second, key)
            # One that formulas use, or that is swept, is a parameter as well.
            found[key[:-1]] = (
                replace(node, value=key) if key in uses or isinstance(node.value, list) else node
            )
    return found


def read_starts(stack: Stack, written: Written, uses: Mapping[str, Node]) -> Starts:
    """The nearest setting wins, state by state."""
    nodes: dict[str, Node] = {}
    if written.entry:
        usual = from_data({"x0": written.entry.x0}, stack.home.place).entries("")["x0"]
        nodes = dict(usual.value) if isinstance(usual.value, dict) else {written.names[0]: usual}
    for layer in stack.layers:
        nodes |= {
            name: merged(nodes.get(name), node)
            for name, node in _in_layer(layer, written, uses).items()
        }
    if "x" not in written.names:  # beside a state X, x0 serves only those with no other start
        nodes = (values.for_every_state(stack.get("x0"), written.names, LAWS) or {}) | nodes
    starts = Starts({}, {})
    for v, state in enumerate(written.states):
        if (node := nodes.get(state.name)) is None:
            continue
        if isinstance(node.value, dict):
            law = read_law(node, v)
        elif (
            values.folded(node.text("a number, uniform, or a law such as {uniform: [low, high]}"))
            == "uniform"
        ):
            law = Law("uniform", *state.ends, v)
        else:
            tree = values.expression(node)
            law = Law("fixed", tree, tree, v)
        starts.nodes[v], starts.laws[v] = node, law
    return starts


def missing_start(stack: Stack, written: Written, starts: Starts) -> SpecError:
    state = next(state for v, state in enumerate(written.states) if v not in starts.laws)
    if not written.on_paper:
        return stack.home.error("`x0` is missing. Add a line such as `x0: 0.5`.")
    if f"{state.name}0" in written.names:
        return state.node.error(
            f"the state {state.name} has no start. Give it under `x0`, as {{{state.name}: 0.5}}."
        )
    return state.node.error(
        f"the state {state.name} has no start. Add a line such as `{state.name}0: 0.5`."
    )


def _gap_remedy(coordinate: Coordinate, name: str, x0: float) -> str:
    """For a coefficient with no value at x0."""
    tree = getattr(coordinate, name)
    above, below = (limit_at(coordinate, tree, End(side, x0), 0.0) for side in SIDES)
    removable = above is not None and below is not None and math.isclose(above, below)
    if above is None or not removable or np.isfinite(coordinate.evaluate(tree, x=x0, t=0.0)):
        return "Check the formula, or move x0."
    if "drift" not in coordinate.model.equation.written:
        return f"Its limit there is {above:g}. Give it with where(), or move the start."
    filled = f"where(x == {show_number(x0)}, {above:.15g}, {show(tree)})"
    return f"Its limit there is {above:g}. Set `{name}: {filled}`, or move x0."


def _trial_starts(coordinate: Coordinate, start: Start | None) -> list[float]:
    """Some of the spec's starts, or of the domain's points if they are not known."""
    low, high = (end.position for end in coordinate.domain.ends)
    if start is not None:
        low, high = start.interval(coordinate)
    if math.isfinite(high - low):
        return list({low + share * (high - low): None for share in (0.29, 0.61, 0.83)})
    anchors = [end.position for end in coordinate.domain.ends if end.finite] or [0.0]
    points = [anchors[0] + gap * (abs(anchors[0]) or 1.0) for gap in (0.61, 2.3, -0.61, -2.3)]
    return [x for x in points if coordinate.domain.contains(x)]


def _exact_faults(model: Model, start: Start | None) -> Iterator[str | None]:
    if is_scalar(model.equation):
        duration = model.equation.duration
        return (
            exact_fault(model, x0, duration) for x0 in _trial_starts(model.coordinates[0], start)
        )
    trials = [_trial_starts(part, start) for part in model.coordinates]
    return (
        system_fault(model, [own[k % len(own)] for own in trials])
        for k in range(max(map(len, trials)))
    )


def wrong_exact(models: Sequence[Model], start: Start | None) -> str | None:
    """Why `exact` does not solve the equation, if it fails from every start tried."""
    for model in spread(models) if models[0].equation.exact else ():
        faults = _exact_faults(model, start)
        if (first := next(faults, None)) and all(faults):
            where = f" when {describe(model)}" if model.values else ""
            return f"the formula does not solve the equation{where}: {first}."
    return None


def _check_law(node: Node, start: Start, part: Coordinate, notes: list[str]) -> None:
    draw, domain, name = start.draw(part), part.domain, start_symbol(part.state)
    where = f" when {describe(part.model)}" if part.parameters else ""
    low, high = draw.support
    if not draw.is_random:
        # A dose or other states may push this one off an end, as the infected do the recovered.
        equation = part.model.equation
        can_be_pushed = len(equation.variables) > 1 or equation.has_events
        on_end = can_be_pushed and draw.first in draw.support
        if not on_end and not (domain.contains(draw.first) and low <= draw.first <= high):
            raise node.error(
                f"{name} = {draw.first:g} is outside the domain {domain}{where}. Start inside it."
            )
    elif draw.kind != "uniform":
        check_law(node, start.laws[part.index], part.parameters)
        if not draw.mass >= _LEAST_MASS:
            raise node.error(f"the law has almost no mass in {domain}{where}. Move it inside.")
        if draw.mass < 1 - _NOTABLE and not any(note.startswith(node.say("")) for note in notes):
            notes.append(
                node.say(
                    f"{1 - draw.mass:.1%} of the law lies outside {domain}{where}, so it is "
                    "conditioned on the domain."
                )
            )
    elif not math.isfinite(draw.second - draw.first):
        raise node.error(
            f"no law is uniform on ({draw.first:g}, {draw.second:g}). Write "
            f"{{uniform: [low, high]}}."
        )
    elif not low <= draw.first < draw.second <= high:
        raise node.error(
            f"[{draw.first:g}, {draw.second:g}] is not an interval in {domain}{where}. Give one "
            "that is."
        )


def _check_scalar(start: Start, model: Model, written: Written) -> None:
    (part,), equation = model.coordinates, model.equation
    x0 = start.typical(part)
    where = f" when {describe(model)}" if model.values else ""
    for name, tree in (("diffusion", part.diffusion), ("drift", part.drift)):
        on_end = any(x0 == end.position for end in part.domain.ends)
        if not np.isfinite(model.evaluate(with_limits(part, tree) if on_end else tree, x=x0, t=0)):
            raise written.fields.get(name, written.states[0].node).error(
                f"{f'its {name}' if written.on_paper else 'it'} is not finite at {part.state} "
                f"= {x0:g}, "
                f"t = {equation.start_time:g}{where}. {_gap_remedy(part, name, x0)}"
            )


def _check_exact(written: Written, part: Coordinate, first: float, x0: float) -> None:
    if not math.isclose(first, x0, rel_tol=1e-8, abs_tol=1e-12):
        where = f" when {describe(part.model)}" if part.parameters else ""
        raise written.fields["exact"].error(
            f"at t = {part.model.equation.start_time:g} it gives {first:g}, not {part.state}0 "
            f"= {x0:g}{where}. Check the formula."
        )


def check_start(
    starts: Starts, start: Start, model: Model, written: Written, notes: list[str]
) -> None:
    for v, part in enumerate(model.coordinates):
        _check_law(starts.nodes[v], start, part, notes)
    equation = model.equation
    if is_scalar(equation):
        _check_scalar(start, model, written)
    at = dict(zip(equation.state_variables, map(start.typical, model.coordinates), strict=True))
    point = {**model.parameters, **equation.held, **at, "t": 0.0}
    for v, (name, part) in enumerate(zip(at, model.coordinates, strict=True)):
        trees = () if is_scalar(equation) else (equation.drifts[v], *equation.noises[v].values())
        if not all(np.isfinite(evaluate(tree, point)) for tree in trees):
            raise written.states[v].node.error(
                "it is not finite at the start. Check the formula, or move the start."
            )
        if equation.exact:
            begun = (
                point | {f"{n}0": x for n, x in at.items()} | dict.fromkeys(equation.motions, 0.0)
            )
            _check_exact(written, part, float(evaluate(equation.exact[v], begun)), at[name])
