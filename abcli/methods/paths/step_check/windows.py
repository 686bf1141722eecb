"""Windows and pulses in t that every grid of the check misses, and cycles that all fall in with.

Each function returns the factor by which the step must shrink, or 1 if the finest grid will do.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.features import Features
from abcli.expressions.tree import Expression, integrands_in, names_in, path_functions_in
from abcli.methods.answers.laws import Quantity, Sample
from abcli.methods.paths.step_check.comparison import RATIO, REFINEMENTS
from abcli.model.sde import Model
from abcli.model.time_change import features_in_time
from abcli.problem.settings import Settings
from abcli.problem.times import ordinary_point, typical_points

_MOST_STEPS, _CHUNK = 2**25, 2**16  # of a grid on which a formula is summed
_MOST_TRIED = 2**21  # steps, in the search for a grid to advise
_CYCLES = 4096  # steps, beyond which the quadrature may follow a cycle less well than the grid
_ACROSS = 4  # steps to a window


class _Integral:
    """The integral of a formula over the run with the states held, and what a grid misses of it."""

    def __init__(self, model: Model, tree: Expression, features: Features, at: Mapping[str, float]):
        self._model, self._tree, self._at, self._features = model, tree, at, features
        t, weights = features.quadrature()
        values = self._values(t)
        self._exact, self.size = float(weights @ values), float(weights @ np.abs(values))
        self.varies = bool(np.ptp(values) > 0)

    def _values(self, t: Floats) -> Floats:
        return np.broadcast_to(self._model.evaluate(self._tree, **self._at, t=t), t.shape)

    def _error(self, steps: int, trapezoid: bool) -> float:
        dt, total = self._model.equation.duration / steps, 0.0
        for first in range(0, steps, _CHUNK):
            values = self._values(np.arange(first, min(first + _CHUNK, steps) + 1.0) * dt)
            total += values[:-1].sum() + ((values[-1] - values[0]) / 2 if trapezoid else 0.0)
        return float(total) * dt - self._exact

    def refinement(self, steps: int, allowed: float, trapezoid: bool) -> float:
        """Return 1 if the grid's error is within what is `allowed`, or the check would see half.

        Where a formula switches, the error jumps about with the step. The check's gaps may then
        cancel by chance, as well as be 0.
        """
        if steps * REFINEMENTS[-1] > _MOST_STEPS:
            return _to_enter(self._model, self._features, steps)
        allowed = max(allowed, 1e-9 * self.size)
        if not abs(own := self._error(steps, trapezoid)) > allowed:
            return 1.0
        middle, fine = (self._error(steps * n, trapezoid) for n in REFINEMENTS[1:])
        if (own - middle + (middle - fine) / (1 - 1 / RATIO)) / own > 0.5:
            return 1.0
        factors = (n for n in (17, 67, 257, 1031) if steps * n <= _MOST_TRIED)
        enough = (n for n in factors if abs(self._error(steps * n, trapezoid)) < allowed / 2)
        least = max(2.0, _MOST_TRIED / steps, _to_enter(self._model, self._features, steps))
        return next(enough, least)


def _to_enter(model: Model, features: Features, steps: int) -> float:
    """Return the refinement that puts some steps into a window which the finest grid can miss."""
    duration = model.equation.duration
    lengths = np.array([*np.diff(features.switches), *(p.width for p in features.pulses())])
    shortest = float(lengths[lengths > 1e-12 * duration].min(initial=duration))
    count = duration / steps / shortest
    return _ACROSS * count if count > REFINEMENTS[-1] else 1.0


def of_places(model: Model, places: Sequence[Expression], steps: int) -> float:
    """Return the refinement for ends or levels, which may stand only for a short time."""
    moving = (place for place in places if "t" in names_in(place))
    return max(
        (_to_enter(model, features_in_time(model, [own], {}), steps) for own in moving), default=1.0
    )


def of_state(sample: Sample) -> float:
    """Return the refinement for one state's coefficients and ends."""
    model, coordinate, steps = sample.case.model, sample.part.coordinate, sample.case.steps
    found = [of_places(model, (*coordinate.ends, *model.equation.triggers), steps)]
    terms = {"mean": coordinate.drift, "variance": coordinate.diffusion * coordinate.diffusion}
    for name, tree in terms.items():
        if "t" not in names_in(tree) or (allowed := sample.quantities[name].half_width) is None:
            continue
        features = features_in_time(model, [tree], {"x": sample.at_end("q75")})
        states = [float(np.median(sample.quantities["q50"].values))]
        if len(features.switches) or features.pulses():
            states += map(sample.at_end, ("q25", "q75"))  # a pulse may vanish at the median
        elif steps > _CYCLES:
            continue
        with np.errstate(all="ignore"):
            integrals = (_Integral(model, tree, features, {"x": x}) for x in states)
            found += [integral.refinement(steps, allowed, False) for integral in integrals]
    return max(found)


def _of_integrand(
    settings: Settings, sample: Sample, tree: Expression, share: float
) -> Iterator[float]:
    model, steps = sample.case.model, sample.case.steps
    features = features_in_time(model, [tree], ordinary_point(settings, model))
    if not len(features.switches) and not features.pulses():
        return
    points = [] if path_functions_in(tree) else typical_points(settings, model)
    with np.errstate(all="ignore"):
        integrals = [own for at in points if (own := _Integral(model, tree, features, at)).varies]
        yield from (own.refinement(steps, share * own.size, True) for own in integrals)
    if not integrals:  # it depends on t only where the paths go later
        yield _to_enter(model, features, steps)


def of_observable(
    settings: Settings, sample: Sample, quantity: Quantity, tree: Expression
) -> float:
    """Return the refinement that makes each integral as exact, relatively, as the quantity is."""
    integrands = [own for own in integrands_in(tree) if "t" in names_in(own)]
    if not integrands or (width := quantity.half_width) is None:
        return 1.0
    size = max(abs(float(quantity.values[-1])), width * settings.samples**0.5 / 2)
    share = width / size if width else 1 / settings.samples
    found = (n for own in integrands for n in _of_integrand(settings, sample, own, share))
    return max(found, default=1.0)
