"""The means of a batch at several times, from the forward equation."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.tree import Expression, path_functions_in
from abcli.methods.answers.means import PDE, LevelSummary, Mean, Source
from abcli.methods.batches import Batch
from abcli.methods.pde.diffusion import USE_PATHS, Diffusion, Mixture
from abcli.methods.pde.forward import Forward, Solution
from abcli.methods.pde.problem import Problem, swings_of
from abcli.methods.pde.refinement import Budget, Refined, Refinement, Values, Weighted
from abcli.methods.pde.scene import Reach
from abcli.methods.pde.terms import terms_of
from abcli.problem.keys import Tolerance
from abcli.thresholds import NEGLIGIBLE_GAP

USUAL_WORK = 2e5  # node-steps, with what it takes to lay out the grids
_ROOM = 1.5  # in a tolerance that is advised


def check(batch: Batch) -> None:
    """Raise Unsolvable if the form of the equation or of an observable is beyond the solver."""
    mixture = Mixture(batch.settings, batch.model)
    mixture.check(list(batch.observables.values()))
    for name, tree in batch.observables.items():
        if path_functions_in(tree):
            terms_of(name, tree, mixture.components(1)[0][1])


def read_means(solutions: Weighted[Solution]) -> Floats:
    means: Floats = np.sum([weight * own.means for weight, own in solutions], axis=0)
    return means.reshape(2, -1)


def _levels(found: Refined[Solution], values: Floats, duration: float) -> Iterator[LevelSummary]:
    for k, ((nodes, steps), mean) in enumerate(
        zip(found.sizes, np.diff(values, prepend=0), strict=True)
    ):
        yield LevelSummary(duration / steps, "gap" if k else "base", float(mean), 0.0, nodes, True)


def _flaw(tolerance: Tolerance, values: Values, k: int, allowed: Floats) -> Flaw | None:
    if (reason := values.reason(k, allowed)) is None:
        return None
    size, error = abs(values.values[k]), values.errors[k]
    if values.range[k] > max(error / 2, size / 100) and size:
        return Flaw(reason, "If a tail is heavy, cap the quantity with min().")
    if not math.isfinite(error) or (not values.converges[k] and error > values.sizes[k] / 100 > 0):
        return Flaw(reason, USE_PATHS)
    error *= _ROOM / (1 if values.converges[k] else NEGLIGIBLE_GAP)
    if tolerance.percent and size < 2 * error:
        reason = "it cannot be told from 0, so no percentage of it can be reached"
        return Flaw(reason, f"Set a size, such as `tolerance: {max(error, 1e-300):.2g}`.")
    looser = f"{100 * error / size:.2g}%" if tolerance.percent else f"{error:.2g}"
    return Flaw(reason, f"Set `tolerance: {looser}`.")


def solved_means(
    batch: Batch, times: Sequence[float], probes: Mapping[str, Expression], budget: Budget
) -> dict[str, list[Mean]]:
    """Return each mean at the times since the start. The `probes` come at whatever accuracy."""
    formulas, settings = {**batch.observables, **probes}, batch.settings
    swings = swings_of(settings, list(formulas.values()))
    is_asked = np.repeat(np.arange(len(formulas)) < len(batch.observables), len(times))

    tolerances = [batch.tolerance_of(name) for name in formulas for _ in times]

    def solver(diffusion: Diffusion, reach: Reach) -> Forward:
        terms = [terms_of(name, tree, diffusion) for name, tree in formulas.items()]
        return Forward(Problem(diffusion, tuple(times), swings, terms), reach)

    def allowed(found: Values) -> Floats:
        sizes = np.nan_to_num(found.values).tolist()
        return np.where(is_asked, list(map(Tolerance.at, tolerances, sizes)), np.inf)

    found = Refinement(Mixture(settings, batch.model), solver, read_means, allowed, budget).run()
    values, (nodes, steps) = found.read(read_means), found.sizes[-1]
    source, limits = Source(PDE, PDE, budget.spent), allowed(values)
    how = f"on {len(found.sizes)} grids, up to {nodes:,} nodes and {steps:,} steps"
    means = [
        Mean(
            values.estimate(k)[0],
            0.0,
            float(values.errors[k]),
            settings.dt(steps),
            _flaw(tolerances[k], values, k, limits),
            source,
            how,
            list(_levels(found, values.by_grid[:, k], settings.end_time)),
        )
        for k in range(len(limits))
    ]
    return {name: means[k * len(times) :][: len(times)] for k, name in enumerate(formulas)}
