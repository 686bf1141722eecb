"""What the steps or the paths of a sample can miss of jumps and events, read from the formulas."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.derivatives import derivative
from abcli.expressions.tree import Expression
from abcli.model.events import Event, variate
from abcli.model.sde import Model
from abcli.problem import times
from abcli.problem.settings import Settings
from abcli.thresholds import FEWEST_JUMPS, FROZEN

_SHARES = 2.0 ** -np.arange(40.0)  # of the run
_DEVIATIONS = 2.0
_DRAWS = 256


def _at(model: Model, trees: Collection[Expression], point: dict[str, Floats]) -> Floats:
    return np.array([model.evaluate(tree, **point) + 0 * point["t"] for tree in trees])


def _steps_to(settings: Settings, model: Model, event: Event) -> float:
    equation, h = model.equation, _SHARES * settings.end_time
    start = {k: x + 0 * h for k, x in times.typical_points(settings, model)[0].items()} | {
        "t": 0 * h
    }
    slopes = [derivative(event.gap, name) for name in (*equation.state_variables, "t")]
    trees, found = [*equation.coefficients, *slopes], 0.0
    if not _at(model, [event.gap], start)[0, 0] > 0:
        return 0.0
    for j, sign in ((j, sign) for j in range(len(equation.motions)) for sign in (-1, 1)):
        moved = start | {"t": h}
        for name, f, noises in zip(
            equation.state_variables, equation.drifts, equation.noises, strict=True
        ):
            drift, *noise = _at(model, [f, *filter(None, [noises.get(j)])], start)
            moved[name] = start[name] + drift * h + sign * _DEVIATIONS * sum(noise) * np.sqrt(h)
        if len(closes := np.flatnonzero(_at(model, [event.gap], moved)[0] <= 0)):
            here, there = (_at(model, trees, own)[:, closes[-1]] for own in (start, moved))
            if not (np.abs(there - here) <= FROZEN * np.abs(here)).all():
                found = max(found, 1 / _SHARES[closes[-1]])
    return found


def steps_to_thresholds(settings: Settings, model: Model) -> Iterator[tuple[float, str]]:
    """Yield for each event the steps at which one no longer takes the start to its threshold.

    Longer steps all freeze the coefficients at the start, and so agree with each other.
    """
    for event in (event for event in model.equation.events if event.condition):
        with np.errstate(all="ignore"):
            steps = _steps_to(settings, model, event)
        yield steps, f"the way from the start to the event {event.name}"


def rare_jump(settings: Settings, model: Model, states: Collection[int], paths: int) -> Flaw | None:
    """Return a flaw if so many paths have hardly any of some jump, and it may move their mean."""
    equation, rng = model.equation, np.random.default_rng(0)
    t = np.linspace(0, settings.end_time, _DRAWS)
    point = {k: x + 0 * t for k, x in times.typical_points(settings, model)[0].items()} | {"t": t}
    for jump in equation.jumps:
        expected = float(np.mean(model.evaluate(jump.rate, **point))) * settings.end_time
        if not 0 < expected * paths < FEWEST_JUMPS:
            continue
        draws = {
            variate(k, is_normal).name: rng.normal(size=_DRAWS) if is_normal else rng.random(_DRAWS)
            for k, is_normal in enumerate(jump.variates)
        }
        for v in (v for v in states if v in jump.changes):
            size, noise = np.abs(
                _at(model, [jump.changes[v], equation.scale(v)], point | draws)
            ).mean(axis=1)
            if expected * size > noise * math.sqrt(settings.end_time / paths) / 2:
                needed = 10 ** math.ceil(math.log10(FEWEST_JUMPS / expected))
                return Flaw(
                    f"the jump {jump.name} is too rare for its {paths:,} paths, "
                    "and large enough to matter",
                    f"It takes {needed:.0e} paths: raise `samples`, or lower `tolerance`.",
                )
    return None
