"""What the equation suggests for a long run: a first step, a first horizon and other starts."""

import math
from dataclasses import replace

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.conservation import conserved_sums
from abcli.diagnosis.event_scales import steps_to_thresholds
from abcli.expressions.derivatives import derivative
from abcli.expressions.tree import Number
from abcli.model.laws import Law
from abcli.problem.settings import Settings, Start
from abcli.problem.times import typical_points

_JUMPS = 16  # in the time over which a path is taken to change
_DEVIATIONS, _MOST_DEVIATIONS = 4.0, 1000.0


def fastest_rate(settings: Settings) -> float:
    """Return the largest rate at which the drift or the noise parts or joins near starts."""
    model, equation, rates = settings.models[0], settings.equation, [0.0]
    states = equation.state_variables
    for point in typical_points(settings, model):
        for trees, power in ((equation.drifts, 1), (map(equation.scale, range(len(states))), 2)):
            slopes = [
                [model.evaluate(derivative(tree, x), **point) for x in states] for tree in trees
            ]
            slopes = np.nan_to_num(np.array(slopes), posinf=0.0, neginf=0.0)
            rates.append(float(np.abs(np.linalg.eigvals(slopes)).max()) ** power)
        rates += (float(model.evaluate(jump.rate, **point)) / _JUMPS for jump in equation.jumps)
    rates += (steps / settings.end_time for steps, _ in steps_to_thresholds(settings, model))
    return max(rates) or 1 / settings.end_time


def _last_turn(settings: Settings, v: int, centres: Floats, outward: float) -> float:
    """Return how far out along one state any drift last changes its sign, in units of `outward`."""
    model, equation = settings.models[0], settings.equation
    distances = np.geomspace(1, _MOST_DEVIATIONS, 200)
    x = centres[v] + outward * distances
    point = {**equation.held, **dict(zip(equation.state_variables, centres.tolist(), strict=False))}
    signs = np.sign(
        [model.evaluate(f, **point | {equation.variables[v]: x}) + 0 * x for f in equation.drifts]
    )
    turns = (signs[:, 1:] * signs[:, :-1] < 0).any(axis=0) & model.coordinates[v].domain.contains(
        x[1:]
    )
    return float(distances[1:][turns].max(initial=0.0))


def dispersed(settings: Settings, centres: Floats, deviations: Floats) -> Settings:
    """Return the settings with starts that are spread over the law, and over any further wells.

    A state in a conserved sum keeps its start, since another sum has another law.
    """
    model, laws = settings.models[0], list(settings.start.laws)
    is_held = np.any(conserved_sums(model) or [np.zeros(len(laws))], axis=0)
    simplex = model.equation.simplex
    for v, part in enumerate(model.coordinates):
        if (
            (simplex and simplex.is_conserved and v in simplex.states)
            or is_held[v]
            or not 0 < deviations[v] < math.inf
        ):
            continue
        ends = []
        for end in part.domain.ends:
            outward = -end.inward * deviations[v]
            reach = max(_DEVIATIONS, 1.25 * _last_turn(settings, v, centres, outward))
            # A start right beside an end that paths approach slowly would take for ever to leave.
            reach = min(reach, 0.98 * (end.position - centres[v]) / outward)
            ends.append(Number(float(centres[v] + reach * outward)))
        if simplex and v in simplex.states:  # so that their sum stays below the total
            ends = [Number(0.0), Number(float(model.evaluate(simplex.total)) / len(simplex.states))]
        laws[v] = Law("uniform", ends[0], ends[1], v)
        if model.equation.only_jumps(v):  # it may count something, and so moves by a whole number
            start = settings.start.typical(part)
            below, above = start - ends[0].value, ends[1].value - start
            far = Number(start + math.trunc(above if above > below else -below))
            laws[v] = Law("fixed", far, far, v)
    return replace(settings, start=Start(tuple(laws)), seed=(settings.seed + 1) % 2**64)
