"""Lengths in x that a step must not pass over, read from the formulas before any path is drawn.

Steps that are too long for one of these can agree with each other and all be wrong, so no
comparison of steps would show the error.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from abcli.expressions.features import Features, Peak
from abcli.expressions.tree import (
    Call,
    Expression,
    fold,
    names_in,
    nodes_in,
    path_functions_in,
)
from abcli.lab.sampling import times
from abcli.lab.sampling.joint_draws import watched_states
from abcli.lab.settings import Settings
from abcli.model.sde import Model

_DEVIATIONS = 4  # of the noise, within which paths are expected
_STAGES = 32
_WEAK = 0.01  # a peak that changes the odds of crossing it by less than this is passed over


@dataclass(frozen=True)
class Scale:
    """The number of `steps` at which a step is as short as the length that `name` describes."""

    steps: float = 0.0
    name: str = ""
    aside: str = ""  # a remedy other than a finer step


def _steps_across(part: Model, x: float, length: float) -> float:
    """Return the steps at which neither the noise nor the drift at x moves a path by `length`."""
    equation, t = part.equation, times.scattered(16) * part.equation.duration
    f, g = (np.abs(part.evaluate(c, x=x, t=t)) for c in (equation.ito_drift, equation.diffusion))
    with np.errstate(all="ignore"):
        rate = float(np.max(np.nan_to_num(np.maximum((g / length) ** 2, f / length), posinf=0)))
    return min(rate * equation.duration, 1e30)


def _from_an_end(part: Model, start: float, is_watched: bool) -> Iterator[Scale]:
    """Absorption within a step is exact only for constant noise, with no level beside it."""
    equation = part.equation
    for end, place in zip(part.domain.ends, part.ends_at(0.0), strict=True):
        if not end.absorbs or place == start:
            continue
        here, there = (float(part.evaluate(equation.diffusion, x=x, t=0.0)) for x in (start, place))
        if is_watched or not abs(there - here) < abs(here) / 2:
            steps = equation.duration * min(abs(here / (start - place)), 1e15) ** 2
            aside = "Where only a level is asked about, make it an absorbing end." * is_watched
            yield Scale(steps, f"the distance from {equation.state}0 to the end {place:g}", aside)


def _reach(part: Model, start: float) -> tuple[float, float]:
    """Return an interval that holds nearly all paths. A drift that pulls them back is ignored."""
    equation, (lower, upper) = part.equation, part.domain.ends
    x, outward = np.array([start, start]), np.array([-1.0, 1.0])
    for t in times.scattered(_STAGES) * equation.duration:
        f, g = (part.evaluate(c, x=x, t=t) for c in (equation.ito_drift, equation.diffusion))
        with np.errstate(all="ignore"):
            move = _DEVIATIONS * np.abs(g) * math.sqrt(equation.duration)
            move = (move + np.maximum(outward * f, 0) * equation.duration) / _STAGES
            # Paths that explode are not followed.
            move = np.where(move < 1e3 * (abs(start) + np.ptp(x) or math.inf), move, 0)
        x = np.clip(x + outward * move, lower.position, upper.position)
    return float(x[0]), float(x[1])


def _can_be_narrow(model: Model, tree: Expression, variable: str) -> bool:
    """Say whether the formula is more than sums and products of positive powers of the variable."""

    def is_plain(node: Call) -> bool:
        if node.operation in ("+", "-", "*", "neg", "sqrt") or variable not in names_in(node):
            return True
        last = node.arguments[-1]
        if node.operation == "^" and set(names_in(last)) <= set(model.parameters):
            return bool(model.evaluate(last) >= 0)
        return node.operation == "/" and variable not in names_in(last)

    return not all(is_plain(node) for node in nodes_in(tree) if isinstance(node, Call))


def _is_strong(part: Model, peak: Peak, t: float) -> bool:
    """Say whether a peak in a coefficient holds paths back, or hurries them on."""
    x = peak.centre + peak.width * np.linspace(-1.5, 1.5, 48)
    f, g = (
        np.broadcast_to(part.evaluate(c, x=x, t=t), x.shape)
        for c in (part.equation.ito_drift, part.equation.diffusion)
    )
    with np.errstate(all="ignore"):
        drift, variance = (np.abs(y - np.linspace(y[0], y[-1], len(y))).mean() for y in (f, g * g))
        usual = (g * g).mean() + abs(f[0] + f[-1]) / 2 * peak.width
        return bool(drift * 3 * peak.width + variance > _WEAK * usual)


def _is_linear_in(observable: Expression, integral: Call) -> bool:
    def degree(node: Expression, below: list[float]) -> float:
        if node is integral or not any(below):
            return float(node is integral)
        assert isinstance(node, Call)
        if node.operation in ("+", "-", "neg") or (node.operation == "/" and not below[1]):
            return max(below)
        return sum(below) if node.operation == "*" else math.inf

    return fold(observable, degree) <= 1


def _of_peaks(
    settings: Settings, model: Model, v: int, observables: Collection[Expression]
) -> Iterator[Scale]:
    """A mean that is linear in an integral needs no single path to see the integrand's peaks."""
    part, variable = model.parts[v], model.equation.variables[v]
    own = [
        c for c in (part.equation.drift, part.equation.diffusion) if _can_be_narrow(part, c, "x")
    ]
    integrands = [
        function.arguments[0]
        for observable in observables
        for function in path_functions_in(observable)
        if function.operation == "integral"
        and _can_be_narrow(model, function.arguments[0], variable)
        and not _is_linear_in(observable, function)
    ]
    if not own and not integrands:
        return
    low, high = _reach(part, settings.start.typical(part))
    if not 0 < high - low < math.inf:
        return
    t = float(times.scattered(2)[1]) * settings.end_time
    known = {**model.parameters, **times.typical_points(settings, model)[0], "t": t}
    peaks = [p for p in Features(own, "x", known, (low, high)).peaks() if _is_strong(part, p, t)]
    peaks += Features(integrands, variable, known, (low, high)).peaks()
    for peak in peaks:
        name = f"a peak of width {peak.width:.2g} at {part.equation.state} = {peak.centre:.4g}"
        yield Scale(_steps_across(part, peak.centre + peak.width, peak.width), name)


def finest_scale(
    settings: Settings,
    model: Model,
    observables: Collection[Expression],
    levelled: Collection[int] = (),
    states: Collection[int] | None = None,
) -> Scale:
    """Return the scale that takes the most steps, among those of all the states or of `states`.

    The states in `levelled` have a level of passage.
    """
    found, watched = [Scale()], watched_states(model, observables) | {*levelled}
    for v in range(len(model.parts)) if states is None else states:
        part = model.parts[v]
        found += _from_an_end(part, settings.start.typical(part), v in watched)
        found += _of_peaks(settings, model, v, observables)
    return max(found, key=lambda scale: scale.steps)


def steps_for_taming(settings: Settings, model: Model) -> float:
    """Return the steps below which tamed Euler damps every move by half or more."""
    points, t = times.typical_points(settings, model), times.scattered(16) * settings.end_time
    x = np.array([[point["x"]] for point in points])
    f, g = (
        model.evaluate(c, x=x, t=t) for c in (model.equation.ito_drift, model.equation.diffusion)
    )
    with np.errstate(all="ignore"):
        return float(np.max(np.abs(f) + g * g) ** 2)
