"""What the equation says of its levels, before any path is drawn."""

import math
from collections.abc import Iterable

import numpy as np

from abcli.expressions.tree import Expression, evaluate, names_in, path_functions_in
from abcli.lab.advice import diagnosed
from abcli.lab.assumptions import steps_to_see_tables
from abcli.lab.sampling import times
from abcli.lab.settings import Settings
from abcli.lab.step_check import blind_spots
from abcli.lab.step_check.methods import end_classes
from abcli.schemes.base import Scheme


def settled_level(settings: Settings, scheme: Scheme, observables: Iterable[Expression]) -> int:
    """Coarser steps may agree with each other and all be wrong."""
    rates = [0.0]
    for part in settings.models[0].parts:
        x, t = np.array([settings.start.typical(part)]), times.scattered(16) * settings.end_time
        rates.append(blind_spots.stiffness(part, x, t))
        if scheme.of(part.equation.index).has_artificial_barriers:
            rates.append(4 * blind_spots.overshooting(part, x, t))
    inner = (f.arguments[0] for f in path_functions_in(*observables))
    cycles = times.steps_for_cycles(settings, list(inner))
    steps = max(
        1,
        min(max(rates) * settings.end_time, 2**16),
        cycles,
        *steps_to_see_tables(settings).values(),
    )
    return math.ceil(math.log2(steps))


def expected_order(settings: Settings) -> float:
    """Until the weak order is measured. It is lower where paths reach an end like a root's."""
    ends = end_classes(settings)
    return 0.3 if any(e.diffusion_is_root_like and e.attainable is not False for e in ends) else 0.5


def has_pole(settings: Settings) -> bool:
    parts = (part for part in settings.models[0].parts if not part.equation.approximate)
    return any(diagnosed(part, settings.end_time).poles for part in parts)


def is_random(settings: Settings, observable: Expression) -> bool:
    """Whether it reads a state, of an equation that has noise or a law."""
    equation, count = settings.equation, len(settings.states)
    laws = len(equation.variables) > count or any(w.kind != "fixed" for w in settings.start.laws)
    noise = not all(_vanishes(settings, g) for g in equation.coefficients[count:])
    return (laws or noise) and bool({*names_in(observable)} & {*equation.variables})


def _vanishes(settings: Settings, tree: Expression) -> bool:
    """At and beside the start, and at all times."""
    model, t = settings.models[0], times.scattered(64) * settings.end_time
    points = times.typical_points(settings, model)
    return not any(np.any(evaluate(tree, {**model.parameters, **at, "t": t})) for at in points)
