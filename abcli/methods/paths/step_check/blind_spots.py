"""Steps so coarse that the finer runs of the check are wrong in the same way."""

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.scales import finest_scale
from abcli.expressions.derivatives import derivative
from abcli.expressions.tree import Expression, path_functions_in
from abcli.methods.answers.laws import Quantity, Sample
from abcli.methods.paths.discretisation import Discretisation
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.step_check import windows
from abcli.methods.paths.step_check.comparison import REFINEMENTS
from abcli.model.sde import Coordinate
from abcli.problem.settings import Settings
from abcli.thresholds import OVERSHOOTING


def _usual(rates: Floats) -> float:
    finite = np.asarray(rates)[np.isfinite(rates)]
    return float(np.quantile(finite, 0.75)) if finite.size else 0.0


def stiffness(coordinate: Coordinate, x: Floats, t: Floats) -> float:
    """Return the usual rate at which the drift pulls two of these states together, or apart."""
    return _usual(np.abs(coordinate.evaluate(derivative(coordinate.drift), x=x, t=t)))


def overshooting(coordinate: Coordinate, x: Floats, t: Floats) -> float:
    """Return the usual variance per time, over the squared distance to an end with a barrier."""
    ends = [end.position for end in coordinate.domain.ends if end.takes_artificial_barrier]
    if not ends:
        return 0.0
    with np.errstate(all="ignore"):
        distance = np.min([np.abs(x - end) for end in ends], axis=0)
        return _usual((coordinate.evaluate(coordinate.diffusion, x=x, t=t) / distance) ** 2)


def in_space(
    sample: Sample, reference: Discretisation, x: Floats, t: Floats, repaired: float
) -> float:
    """Return the refinement that the visited states call for, or 1 if the finest run copes."""
    coordinate, dt = sample.part.coordinate, float(t[-1]) / sample.case.steps
    x, t = x[:, 4::8], t[:, None]
    stiff = (
        0.0
        if reference.scheme.of(sample.state or 0).is_implicit
        else stiffness(coordinate, x, t) * dt
    )
    wild = (
        overshooting(coordinate, x, t) * dt / OVERSHOOTING
        if repaired > 0.01 and reference.scheme.of(sample.state or 0).has_artificial_barriers
        else 0.0
    )
    worst = max(stiff, wild)
    return min(10 * worst, 1e6) if worst > REFINEMENTS[-1] else 1.0


def of_actions(sample: Sample, actions: float) -> float:
    """Return the refinement for paths that have so many jumps, events and dates on average.

    These cut the steps. Where they outnumber the finer runs', all runs take the same segments.
    """
    factor = actions / sample.case.steps
    return factor if factor > REFINEMENTS[1] else 1.0


def _of_scales(
    settings: Settings, sample: Sample, observables: list[Expression], levelled: list[int]
) -> float:
    states = None if sample.state is None else [sample.state]
    scale = finest_scale(settings, sample.case.model, observables, levelled, states)
    factor = scale.steps / sample.case.steps
    return factor if factor > REFINEMENTS[-1] else 1.0


def in_equation(settings: Settings, sample: Sample) -> float:
    """Return the refinement that the windows and scales in one state's equation call for."""
    if sample.state is None:
        return 1.0
    return max(windows.of_state(sample), _of_scales(settings, sample, [], []))


def in_question(settings: Settings, request: Request, sample: Sample, quantity: Quantity) -> float:
    """Return the refinement that a quantity's own observable or level calls for."""
    model = sample.case.model
    if levels := [
        t for k, t in enumerate(request.targets(model)) if k in quantity.targets and not t.end
    ]:
        in_time = windows.of_places(model, [level.tree for level in levels], sample.case.steps)
        levelled = [own.state or 0 for own in levels[:1] if own.event is None]
        return max(in_time, _of_scales(settings, sample, [], levelled))
    tree = request.formula(quantity.series, model)
    if quantity.kind != "mean" or not path_functions_in(tree):
        return 1.0
    in_time = windows.of_observable(settings, sample, quantity, tree)
    return max(in_time, _of_scales(settings, sample, [tree], []))
