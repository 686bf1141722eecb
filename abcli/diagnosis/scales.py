"""Lengths that a step must not pass over, read from the formulas before any path is drawn.

Steps that are too long for one of these can agree with each other and all be wrong, so no
comparison of steps would show the error.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from abcli.arrays import scattered
from abcli.diagnosis.event_scales import steps_to_thresholds
from abcli.diagnosis.zeros import critical_factors, zeros_inside
from abcli.expressions.features import Features, Peak
from abcli.expressions.tree import Call, Expression, fold, names_in, nodes_in, path_functions_in
from abcli.model.laws import WHOLE_LINE
from abcli.model.sde import Coordinate, Model, start_symbol
from abcli.model.time_change import features_in_time
from abcli.problem import times
from abcli.problem.settings import Settings
from abcli.thresholds import WEAK_PEAK

_DEVIATIONS = 4  # of the noise, within which paths are expected
_STAGES = 12
_NARROWEST = 3  # peaks that are looked at, since a ripple has thousands
_BESIDE = 4  # widths
_EXTREMES = "lowest", "highest"
_WIDEN = "If it stands for a sharp one, widen it and keep its area."


@dataclass(frozen=True)
class Scale:
    """The number of `steps` at which a step is as short as the length that `name` describes."""

    steps: float = 0.0
    name: str = ""
    aside: str = ""  # a remedy other than a finer step


def _steps_across(part: Coordinate, x: float, length: float) -> float:
    """Return the steps at which neither the noise nor the drift at x moves a path by `length`."""
    t = scattered(16) * part.duration
    f, g = (np.abs(part.evaluate(c, x=x, t=t)) for c in (part.drift, part.diffusion))
    with np.errstate(all="ignore"):
        rate = float(np.max(np.nan_to_num(np.maximum((g / length) ** 2, f / length), posinf=0)))
    return min(rate * part.duration, 1e30)


def _from_an_end(part: Coordinate, start: float, extremes: Collection[str]) -> Iterator[Scale]:
    """Yield the start's distance from each end that a step's bridge takes only roughly.

    Absorption within a step is exact only for constant noise, with no extreme or level beside it.
    An open end is kept off by coefficients that change on the way, which a bridge does not see.
    """
    for end, place, toward in zip(part.domain.ends, part.ends_at(0.0), _EXTREMES, strict=True):
        is_watched = end.takes_artificial_barrier and toward in extremes
        if place == start or not (end.absorbs or is_watched):
            continue
        here, there = (float(part.evaluate(part.diffusion, x=x, t=0.0)) for x in (start, place))
        if extremes or not abs(there - here) < abs(here) / 2:
            steps = part.duration * min(abs(here / (start - place)), 1e15) ** 2
            aside = "Where only a level is asked about, make it an absorbing end." * bool(extremes)
            yield Scale(
                steps, f"the distance from {start_symbol(part.state)} to the end {place:g}", aside
            )


def _reach(part: Coordinate, start: float) -> tuple[float, float]:
    """Return an interval that holds nearly all paths. A drift that pulls them back is ignored."""
    lower, upper = part.domain.ends
    x, outward = np.array([start, start]), np.array([-1.0, 1.0])
    for t in scattered(_STAGES) * part.duration:
        f, g = (part.evaluate(c, x=x, t=t) for c in (part.drift, part.diffusion))
        with np.errstate(all="ignore"):
            move = _DEVIATIONS * np.abs(g) * math.sqrt(part.duration)
            move = (move + np.maximum(outward * f, 0) * part.duration) / _STAGES
            # Paths that explode are not followed.
            move = np.where(move < 1e3 * (abs(start) + np.ptp(x) or math.inf), move, 0)
        x = np.clip(x + outward * move, lower.position, upper.position)
    return float(x[0]), float(x[1])


def _can_be_narrow(model: Model, tree: Expression, variable: str) -> bool:
    """Say whether the formula is more than sums and products of positive powers of the variable."""
    if variable not in names_in(tree):
        return False

    def is_plain(node: Call) -> bool:
        if node.operation in ("+", "-", "*", "neg", "sqrt") or variable not in names_in(node):
            return True
        last = node.arguments[-1]
        if node.operation == "^" and set(names_in(last)) <= set(model.parameters):
            return bool(model.evaluate(last) >= 0)
        return node.operation == "/" and variable not in names_in(last)

    return not all(is_plain(node) for node in nodes_in(tree) if isinstance(node, Call))


def _is_strong(part: Coordinate, peak: Peak, t: float) -> bool:
    """Say whether a peak in a coefficient holds paths back, or hurries them on."""
    open_ends = (end.position for end in part.domain.ends if end.takes_artificial_barrier)
    if any(abs(end - peak.centre) < _BESIDE * peak.width for end in open_ends):
        return False  # a pole on the end, which rounding has moved
    diffusion = part.diffusion
    zeros = (x for factor in critical_factors(diffusion) for x in zeros_inside(part, factor, t))
    if any(
        abs(x - peak.centre) < peak.width and not part.evaluate(diffusion, x=x, t=t) for x in zeros
    ):
        return False  # the cusp of a root, which has no width of its own
    x = peak.centre + peak.width * np.linspace(-1.5, 1.5, 48)
    x = np.clip(x, part.domain.lower.position, part.domain.upper.position)
    f, g = (
        np.broadcast_to(part.evaluate(c, x=x, t=t), x.shape) for c in (part.drift, part.diffusion)
    )
    with np.errstate(all="ignore"):
        drift, variance = (np.abs(y - np.linspace(y[0], y[-1], len(y))).mean() for y in (f, g * g))
        usual = (g * g).mean() + abs(f[0] + f[-1]) / 2 * peak.width
        return bool(drift * 3 * peak.width + variance > WEAK_PEAK * usual)


def _is_linear_in(observable: Expression, integral: Call) -> bool:
    def degree(node: Expression, below: list[float]) -> float:
        if node is integral or not any(below):
            return float(node is integral)
        assert isinstance(node, Call)
        if node.operation in ("+", "-", "neg") or (node.operation == "/" and not below[1]):
            return max(below)
        return sum(below) if node.operation == "*" else math.inf

    return fold(observable, degree) <= 1


def _integrands(observables: Collection[Expression]) -> list[Expression]:
    """Return the integrands that each path must resolve, which is so unless a mean is linear."""
    return [
        function.arguments[0]
        for observable in observables
        for function in path_functions_in(observable)
        if function.operation == "integral" and not _is_linear_in(observable, function)
    ]


def _of_peaks(
    settings: Settings, model: Model, v: int, observables: Collection[Expression]
) -> Iterator[Scale]:
    """Yield the peaks along one state: of its own coefficients, other states', and integrands."""
    part, variable, equation = model.coordinates[v], model.equation.variables[v], model.equation
    others = [*_integrands(observables), *(jump.rate for jump in equation.jumps)]
    for u in (u for u in range(len(model.coordinates)) if u != v):
        others += equation.drifts[u], *equation.noises[u].values()
    others = [tree for tree in others if _can_be_narrow(model, tree, variable)]
    own = part.drift, part.diffusion
    if not others and not any(_can_be_narrow(model, tree, "x") for tree in own):
        return
    reach = low, high = _reach(part, settings.start.typical(part))
    if not 0 < high - low < math.inf:
        return
    t = float(scattered(2)[1]) * settings.end_time
    known = {**model.parameters, **times.ordinary_point(settings, model), "t": t}
    ends = [end.position for end in part.domain.ends if end.behaviour]
    own_peaks, other_peaks = (
        sorted(Features(trees, name, known, reach, {}).peaks(ends), key=lambda peak: peak.width)
        for trees, name in ((own, "x"), (others, variable))
    )
    strong = (peak for peak in own_peaks if _is_strong(part, peak, t))
    for peak in (*islice(strong, _NARROWEST), *other_peaks[:_NARROWEST]):
        place = round(peak.centre / peak.width, 1) * peak.width + 0.0
        beside = peak.centre + (peak.width if peak.centre + peak.width < high else -peak.width)
        yield Scale(
            _steps_across(part, beside, peak.width),
            f"a peak of width {peak.width:.2g} at {part.state} = {place:.4g}",
            _WIDEN,
        )


def _of_random_pulses(model: Model, observables: Collection[Expression]) -> Iterator[Scale]:
    """Yield the pulses whose time depends on a random parameter, since no grid lands on them."""
    held = model.equation.held
    ends = (end for part in model.coordinates for end in part.ends)
    trees = [*model.equation.coefficients, *model.equation.triggers, *ends, *observables]
    if not (model.equation.laws and "t" in names_in(*trees)):
        return
    laws = {
        name: law.given(model.parameters, WHOLE_LINE) for name, law in model.equation.laws.items()
    }
    other = {name: float(law.quantile(np.array(0.6))) for name, law in laws.items()}
    usual, moved = (features_in_time(model, trees, at).pulses() for at in (held, {**held, **other}))
    centres = np.array([pulse.centre for pulse in moved])
    for pulse in usual:
        if not (np.abs(centres - pulse.centre) < pulse.width).any():
            name = f"a pulse of width {pulse.width:.2g} at a random time"
            yield Scale(model.equation.duration / pulse.width, name, _WIDEN)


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
    found, functions = [Scale()], path_functions_in(*observables)
    found += _of_random_pulses(model, observables) if not states or 0 in states else ()
    found += (Scale(*own) for own in steps_to_thresholds(settings, model))
    for v in range(len(model.coordinates)) if states is None else states:
        part, state = model.coordinates[v], model.equation.variables[v]
        extremes = [
            f.operation for f in functions if f.operation in _EXTREMES and state in names_in(f)
        ]
        extremes += ["a level"] * (v in levelled)
        found += _from_an_end(part, settings.start.typical(part), extremes)
        found += _of_peaks(settings, model, v, observables)
    return max(found, key=lambda scale: scale.steps)


def steps_for_taming(settings: Settings, model: Model) -> float:
    """Return the steps below which tamed Euler damps every move by half or more."""
    points, t = times.typical_points(settings, model), scattered(16) * settings.end_time
    x = np.array([[point["x"]] for point in points])
    (part,) = model.coordinates
    f, g = (part.evaluate(c, x=x, t=t) for c in (part.drift, part.diffusion))
    with np.errstate(all="ignore"):
        return float(np.max(np.abs(f) + g * g) ** 2)
