"""Steps so coarse that the finer runs of the check are wrong in the same way."""

import math

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative
from abcli.expressions.tree import Expression, call, names_in
from abcli.lab.sampling.sample import Sample
from abcli.lab.sampling.times import scattered
from abcli.lab.settings import Settings
from abcli.lab.step_check.comparison import REFINEMENTS
from abcli.lab.step_check.methods import Method
from abcli.model.sde import Model

_OVERSHOOTING = 0.1  # a step's variance, over the squared distance to an end
_DENSE = 2**17  # times at which a coefficient is read
_MOST_STEPS = _DENSE // 32


def _usual(rates: Floats) -> float:
    finite = np.asarray(rates)[np.isfinite(rates)]
    return float(np.quantile(finite, 0.75)) if finite.size else 0.0


def stiffness(model: Model, x: Floats, t: Floats) -> float:
    """The usual rate at which the drift pulls two of these states together, or apart."""
    return _usual(np.abs(model.evaluate(derivative(model.equation.ito_drift), x=x, t=t)))


def overshooting(model: Model, x: Floats, t: Floats) -> float:
    """The usual variance per time, over the squared distance to an end that has a barrier."""
    ends = [end.position for end in model.domain.ends if end.takes_artificial_barrier]
    if not ends:
        return 0.0
    with np.errstate(all="ignore"):
        distance = np.min([np.abs(x - end) for end in ends], axis=0)
        return _usual((model.evaluate(model.equation.diffusion, x=x, t=t) / distance) ** 2)


def in_space(sample: Sample, method: Method, x: Floats, t: Floats, repaired: float) -> float:
    """The refinement that the visited states call for, or 1 if the finest run copes with them."""
    model, dt = sample.part.model, float(t[-1]) / sample.case.steps
    x, t = x[:, 4::8], t[:, None]
    stiff = 0.0 if method.scheme.of(sample.state or 0).careful_step else stiffness(model, x, t) * dt
    wild = (
        overshooting(model, x, t) * dt / _OVERSHOOTING
        if repaired > 0.01 and method.scheme.of(sample.state or 0).has_artificial_barriers
        else 0.0
    )
    worst = max(stiff, wild)
    return min(10 * worst, 1e6) if worst > REFINEMENTS[-1] else 1.0


def _missed(model: Model, tree: Expression, x: float, end_time: float, steps: int) -> float:
    """What a sum over the grid misses of the integral up to T, beyond the doubt about that."""

    def integral(shares: Floats) -> float:
        return float(np.mean(model.evaluate(tree, x=x, t=shares * end_time))) * end_time

    first, second = (integral(scattered(_DENSE, shift)) for shift in (0.25, 0.75))
    missed = abs(integral(np.arange(steps) / steps) - (first + second) / 2) - 2 * abs(
        first - second
    )
    return missed if missed > 0 else 0.0


def in_time(settings: Settings, sample: Sample) -> float:
    """The same for a pulse that every grid steps over, or a cycle that every grid falls in with."""
    model, steps, end_time = sample.part.model, sample.case.steps, settings.end_time
    equation, x = model.equation, float(np.median(sample.quantities["q50"].values))
    terms = {"mean": equation.ito_drift, "variance": call("*", *[equation.diffusion] * 2)}
    for name, tree in terms.items():
        _, low, high = sample.quantities[name].estimates[-1]
        if "t" not in names_in(tree) or steps > _MOST_STEPS or low is None or high is None:
            continue
        with np.errstate(all="ignore"):
            fine = _missed(model, tree, x, end_time, steps * REFINEMENTS[-1])
            if fine > (high - low) / 2 and fine > 0.7 * _missed(model, tree, x, end_time, steps):
                finer = (
                    n
                    for n in (17, 67, 257)
                    if _missed(model, tree, x, end_time, steps * n) < (high - low) / 4
                )
                return next(finer, math.ceil(_DENSE / steps))
    return 1.0
