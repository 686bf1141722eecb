"""The steps at which a sample is reported."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from abcli.arrays import GOLDEN, Floats, Ints, scattered
from abcli.errors import SettingError
from abcli.expressions.tree import Expression, evaluate, names_in, path_functions_in
from abcli.model.equation import Equation
from abcli.model.sde import Model
from abcli.problem.settings import Settings

MOST_SNAPSHOTS = 2100  # cases times saved times; each holds a histogram for its quantiles
USUAL_INTERVALS = 20  # each reported time costs a path about five steps
_MOST_INTERVALS = 640
_PROBES = 2**14
# How far straight lines between the saved times may stray from a cycle, as a share of its size.
_ALIASED, _SMOOTH = 0.25, 0.06


def saved_count(steps: int, every: int) -> int:
    return -(-steps // every) + 1


def saved_steps(steps: int, every: int) -> Ints:
    """Return every so many steps, and always the last."""
    return np.minimum(np.arange(saved_count(steps, every)) * every, steps)


def times_of(saved: Ints, steps: int, equation: Equation) -> Floats:
    """Return the times of the saved steps, as the user counts time."""
    times = equation.start_time + saved * equation.duration / steps
    return np.where(saved == steps, equation.end_time, times)


def common_unit(settings: Settings, times: Sequence[float]) -> int:
    """Return the fewest steps that have all the times on their grid."""
    shares = [
        Fraction((t - settings.start_time) / settings.end_time).limit_denominator(10**6)
        for t in times
    ]
    return math.lcm(*(share.denominator for share in shares))


def listed(settings: Settings, times: Sequence[float], every: int | None) -> tuple[int, ...]:
    """Return the steps of the `times`, or every nth, or about twenty, with the first and last."""
    steps, cases = settings.steps[0], settings.case_count * len(settings.states)
    room = MOST_SNAPSHOTS // cases
    every = every or -(-steps // max(1, min(USUAL_INTERVALS, room - 1)))
    chosen = {0, steps}
    for t in times:
        step = (t - settings.start_time) / settings.dt(steps)
        if not (
            settings.start_time <= t <= settings.equation.end_time
            and math.isclose(step, round(step), rel_tol=1e-9)
        ):
            raise SettingError(
                "times", f"{t:g} is not on the grid. Use multiples of dt from the start to T."
            )
        chosen.add(round(step))
    count = len(chosen) if times else saved_count(steps, every)
    if count > room:
        raise SettingError(
            "times" if times else "save_every",
            f"{count:,} times for {cases:,} cases pass the limit of {MOST_SNAPSHOTS:,} in all. "
            "Raise `save_every`, or list fewer `times` or parameter values.",
        )
    return tuple(sorted(chosen) if times else saved_steps(steps, every).tolist())


def typical_points(settings: Settings, model: Model) -> list[dict[str, float]]:
    """Return the start, and a state beside it in case a term vanishes there."""
    start, beside = dict(model.equation.held), dict(model.equation.held)
    for name, part in zip(model.equation.variables, model.coordinates, strict=False):
        x = start[name] = settings.start.typical(part)
        beside[name] = x + min(0.37 * (part.domain.upper.position - x), 0.37 * abs(x) or 1.0)
    return [start, beside]


def ordinary_point(settings: Settings, model: Model) -> dict[str, float]:
    """Return a state near the start with no round values, at which no factor should vanish."""
    start, beside = typical_points(settings, model)
    return {name: start[name] + GOLDEN * (beside[name] - start[name]) for name in start}


def _stray(settings: Settings, trees: Sequence[Expression], saved: Sequence[int]) -> float:
    if not trees:
        return 0.0
    known, t = np.array(saved) * settings.dt(saved[-1]), scattered(_PROBES) * settings.end_time
    worst = 0.0
    for model in {settings.models[0], settings.models[-1]}:
        for tree, point in product(trees, typical_points(settings, model)):
            values, knots = (
                evaluate(tree, {**model.parameters, **point, "t": at}) for at in (t, known)
            )
            with np.errstate(all="ignore"):
                size, gap = values.std(), values - np.interp(t, known, knots)
                if size > 1e-9 * np.abs(values).max():
                    worst = max(worst, float(np.sqrt(np.mean(gap * gap)) / size))
    return worst


def _in_time(trees: Sequence[Expression]) -> list[Expression]:
    return [tree for tree in trees if "t" in names_in(tree) and not path_functions_in(tree)]


def steps_to_follow(settings: Settings, trees: Sequence[Expression]) -> int:
    """Return the fewest steps, as a power of two, that follow how these formulas vary with t."""
    trees, counts = _in_time(trees), (2**k for k in range(13))
    return next((n for n in counts if _stray(settings, trees, range(n + 1)) <= _ALIASED), 2**13)


def showing_cycles(
    settings: Settings, usual: tuple[int, ...], observables: Sequence[Expression]
) -> tuple[int, ...]:
    """Return the usual steps, with more between them if they would hide what depends on t."""
    equation, steps = settings.equation, usual[-1]
    trees = _in_time([*equation.coefficients, *equation.triggers, *observables])
    if _stray(settings, trees, usual) <= _ALIASED:
        return usual
    room = min(
        _MOST_INTERVALS, MOST_SNAPSHOTS // (settings.case_count * len(settings.states)) - len(usual)
    )
    every = usual[1]
    while every > 1 and -(-steps // (every // 2)) <= room:
        every //= 2
        saved = tuple(sorted({*usual, *range(0, steps, every)}))
        if every == 1 or _stray(settings, trees, saved) <= _SMOOTH:
            return saved
    # Too many cycles to draw. Uneven times at least show how far they swing.
    uneven = (scattered(room) * steps).astype(int).tolist() if room > 0 else []
    return tuple(sorted({*usual, *uneven}))
