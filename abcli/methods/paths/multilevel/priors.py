"""What the equation says of its levels, before any path is drawn."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from abcli.arrays import scattered
from abcli.diagnosis.advice import diagnosed, finite_ends
from abcli.diagnosis.assumptions import steps_to_see_tables
from abcli.diagnosis.roots import root_orders
from abcli.diagnosis.scales import Scale, steps_for_taming
from abcli.expressions.tree import (
    Call,
    Expression,
    evaluate,
    integrands_in,
    names_in,
    nodes_in,
    tables_in,
)
from abcli.methods.paths.step_check import blind_spots
from abcli.model.time_change import TimeChange
from abcli.problem import times
from abcli.problem.settings import Settings
from abcli.schemes.base import Scheme
from abcli.schemes.qe import QE


def level_of(steps: float) -> int:
    return math.ceil(math.log2(max(1, steps)))


def settled_level(
    settings: Settings,
    scheme: Scheme,
    observables: Iterable[Expression],
    change: TimeChange | None,
    scale: Scale,
) -> int:
    """Return the first level to believe. Coarser ones may agree and all be wrong."""
    rates = [0.0]
    for part in settings.models[0].coordinates:
        x, t = np.array([settings.start.typical(part)]), scattered(16) * settings.end_time
        rates.append(blind_spots.stiffness(part, x, t))
        if scheme.of(part.index).has_artificial_barriers:
            rates.append(4 * blind_spots.overshooting(part, x, t))
    inner = [*integrands_in(*observables), *settings.equation.triggers]
    steps = max(
        min(max(rates) * settings.end_time, 2**16),
        _steps_in_time(settings, inner, change),
        scale.steps,
        steps_for_taming(settings, settings.models[0]) if scheme.damping == "tamed" else 1,
    )
    return max(change.level, level_of(steps * change.slopes.max())) if change else level_of(steps)


def _steps_in_time(
    settings: Settings, integrands: Sequence[Expression], change: TimeChange | None
) -> float:
    """Return the steps that follow cycles and tables. A change of time takes care of the rest."""
    trees, tables = [*settings.equation.coefficients, *integrands], steps_to_see_tables(settings)
    if change:
        tables = {own: tables[own.rstrip()] for own in tables_in(*trees) if own.linear}
        calls = (node for node in nodes_in(*trees) if isinstance(node, Call))
        trees = [node for node in calls if node.operation in ("sin", "cos")]
    return max([times.steps_to_follow(settings, trees), *tables.values()])


def orders(settings: Settings, scheme: Scheme) -> tuple[float, float]:
    """Return the weak order to assume until one is measured, and the highest to believe.

    Both are lower where paths meet noise that dies like a root.
    """
    if known := [
        order for part in settings.models[0].coordinates for _, order in root_orders(part)
    ]:
        return min(known), min(known)
    return 0.3 if _reach_a_root(settings, scheme, by_qe=False) else 0.5, 1.0


def _reach_a_root(settings: Settings, scheme: Scheme, by_qe: bool) -> bool:
    """Say whether paths reach a root-like end, in the states that take QE or in the others."""
    states = (v for v in range(len(settings.states)) if (scheme.of(v) == QE) == by_qe)
    ends = (e for v in states for e in finite_ends(settings.models, settings.end_time, v))
    return any(e.diffusion_is_root_like and e.attainable is not False for e in ends)


def parts_at_ends(settings: Settings, scheme: Scheme) -> bool:
    """Say whether coupled runs part at every visit to an end, as those of QE do."""
    return _reach_a_root(settings, scheme, by_qe=True)


def has_least_bias(settings: Settings, scheme: Scheme) -> bool:
    """Say whether a scheme is likely to have a far smaller bias than the recommended one."""
    names = {scheme.of(v).name for v in range(len(settings.states))}
    return parts_at_ends(settings, scheme) if QE.name in names else "logem" in names


def has_pole(settings: Settings) -> bool:
    parts = (part for part in settings.models[0].coordinates if part.stands_alone)
    return any(diagnosed(part, settings.end_time).poles for part in parts)


def is_random(settings: Settings, observable: Expression) -> bool:
    """Say whether the observable depends on a motion, a jump, or a random start or parameter."""
    equation = settings.equation
    behind = equation.states_behind(observable)
    if any(settings.start.laws[v].kind != "fixed" for v in behind):
        return True
    if not all(_vanishes(settings, jump.rate) for jump in equation.jumps_behind(observable)):
        return True
    noises = [g for v in behind for g in equation.noises[v].values()]
    named = names_in(observable, *equation.formulas_behind(observable))
    return bool({*named} & {*equation.laws}) or not all(_vanishes(settings, g) for g in noises)


def _vanishes(settings: Settings, tree: Expression) -> bool:
    """Say whether a formula is 0 at and beside the start, at all times."""
    model, t = settings.models[0], scattered(64) * settings.end_time
    points = times.typical_points(settings, model)
    return not any(np.any(evaluate(tree, {**model.parameters, **at, "t": t})) for at in points)
