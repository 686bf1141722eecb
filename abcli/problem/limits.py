"""The limits of a model's parameters, for methods that move them away from the spec's values."""

import math

import numpy as np

from abcli.errors import SettingError, SpecError, quoted, suggest
from abcli.model.laws import EXPONENTIAL, WHOLE_LINE, Draw
from abcli.model.sde import Model
from abcli.problem.settings import Settings


def check_movable(settings: Settings, name: str, key: str, others: list[str]) -> None:
    """Raise SettingError unless `name` is a constant that may be moved, or one of the `others`."""
    equation = settings.equation
    if name in equation.in_dates:
        raise SettingError(key, f"{name} sets a date, and dates cannot move. Remove it.")
    if name in equation.defined:
        remedy = "Name one of the numbers in it, and use that name here."
        raise SettingError(key, f"{name} is a definition, a table or a law. {remedy}")
    if name not in (known := [*equation.parameters, *others]):
        raise SettingError(key, f"{quoted(name)} is not a parameter. {suggest(name, known)}")


def _is_a_law(draw: Draw) -> bool:
    has_width = {"fixed": 1.0, "uniform": draw.second - draw.first, EXPONENTIAL: draw.first}
    return math.isfinite(draw.first + draw.second) and has_width.get(draw.kind, draw.second) > 0


def _is_pushed_out(model: Model, v: int, side: int, point: dict[str, float]) -> bool:
    """Say whether the drift takes a state over an open end, or off a face that is to keep it."""
    equation, end = model.equation, model.coordinates[v].ends_at(0.0)[side]
    name, simplex = equation.state_variables[v], equation.simplex
    there, is_kept = point | {name: end}, False
    if simplex and v in simplex.states:
        if side:
            return False
        is_kept = v in simplex.kept_at_zero
        for other in [equation.states[u] for u in simplex.states if u != v][:1]:
            there[other] += point[name]
    if (equation.behaviours[v][side] and not is_kept) or not math.isfinite(end):
        return False
    drift, noise = (
        model.evaluate(tree, **there) for tree in (equation.drifts[v], equation.scale(v))
    )
    rounding = 1e-12 * abs(model.evaluate(equation.drifts[v], **point))
    return bool(noise == 0 and (abs(drift) if is_kept else (2 * side - 1) * drift) > rounding)


def is_within_limits(settings: Settings, model: Model) -> bool:
    """Say whether a model has a domain that holds its start, and sound laws, rates and noise."""
    equation, point = model.equation, {**model.equation.held, "t": 0.0}
    try:
        _ = model.mixing, [part.domain for part in model.coordinates]
    except SpecError:
        return False
    if not all(
        _is_a_law(law.given(model.parameters, WHOLE_LINE)) for law in equation.laws.values()
    ):
        return False
    for name, part in zip(equation.state_variables, model.coordinates, strict=True):
        (low, high), draw = part.ends_at(0.0), settings.start.draw(part)
        is_whole = draw.kind in ("fixed", "uniform")  # the others are conditioned on the domain
        first, last = (draw.first, draw.second) if is_whole else (low, high)
        if not (_is_a_law(draw) and low <= first <= last <= high):
            return False
        point[name] = settings.start.typical(part)
    if equation.simplex:
        whole = sum(point[equation.states[v]] for v in equation.simplex.states)
        excess = whole / float(model.evaluate(equation.simplex.total)) - 1
        if (abs(excess) if equation.simplex.is_conserved else excess) > 1e-9:
            return False
    if any(
        _is_pushed_out(model, v, side, point)
        for v in range(len(equation.states))
        for side in (0, 1)
    ):
        return False
    sizes = [*(jump.rate for jump in equation.jumps), *(e.hold for e in equation.events if e.hold)]
    return all(model.evaluate(tree, **point) >= 0 for tree in sizes) and all(
        np.isfinite(model.evaluate(tree, **point)) for tree in equation.coefficients
    )
