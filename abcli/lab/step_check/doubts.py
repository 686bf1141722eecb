"""Reasons not to trust a number that no comparison of steps would show."""

import math

import numpy as np

from abcli.diagnosis.roots import root_orders
from abcli.estimators import moments
from abcli.expressions.tree import Expression, names_in, path_functions_in
from abcli.lab.advice import diagnosed, spread
from abcli.lab.domain_check.sums import Total, conserved_total
from abcli.lab.sampling.questions import Questions
from abcli.lab.sampling.sample import Quantity, Sample
from abcli.lab.settings import Settings
from abcli.lab.step_check.findings import Cause
from abcli.model.sde import Model

# A variance is in effect that of 1/concentration paths. It needs more of them than a mean does.
_FEWEST_FOR_A_MEAN, _FEWEST_FOR_A_VARIANCE = 15, 50
_FEWEST_ARRIVALS = 30
_HEAVY = 15  # a kurtosis. Below it, few paths are just a small sample


def _is_constant(model: Model, tree: Expression, t: float, start: float) -> bool:
    offsets = np.logspace(-30, 30, 121)
    x = start + np.concatenate([-offsets, [0.0], offsets])
    x = np.concatenate(
        [x[model.domain.contains(x)], [e.last_inside for e in model.domain.ends if e.finite]]
    )
    return np.unique(model.evaluate(tree, x=x, t=t)).size == 1


def states_behind(questions: Questions, sample: Sample, quantity: Quantity) -> set[int]:
    """Return the states on which a quantity depends."""
    model, series = sample.case.model, [quantity.series if sample.state is None else sample.state]
    if quantity.kind == "covariance":
        series.append(quantity.source)
    elif quantity.series >= len(model.parts):
        series = [quantity.series]
    return model.equation.states_behind(*(questions.formula(own, model) for own in series))


class Doubts:
    """For one case."""

    def __init__(self, settings: Settings, questions: Questions, sample: Sample) -> None:
        self._settings, self._questions, self._sample = settings, questions, sample
        self._model = sample.part.model
        self._start = settings.start.typical(self._model)
        self._levels = [target.place for target in questions.targets(sample.case.model)]
        self._random = sample.is_random
        self._totals: dict[int, Total | None] = {}  # by series
        # Only then does a diagnosis speak of the solution itself.
        self._alone = sample.state is not None and not self._model.equation.approximate

    def _attainable(self, place: float) -> bool | None:
        """True for a place that is no end."""
        if not self._alone or all(end.position != place for end in self._model.domain.ends):
            return True
        ends = diagnosed(self._model, self._settings.end_time).ends
        return next(e.attainable for e in ends if e.end.position == place)

    def is_truncated(self, place: float) -> bool:
        """Whether mass at `place` is the scheme's: the law has none on an end that paths leave."""
        if not any(e.position == place and not e.absorbs for e in self._model.domain.ends):
            return False
        ends = diagnosed(self._model, self._settings.end_time).ends
        return not any(e.end.position == place and e.traps and not e.end.behaviour for e in ends)

    def conserved_error(self, quantity: Quantity, time: int) -> float | None:
        """Return the error of a sum that the equations conserve, if that is too small to matter."""
        settings, model, series = self._settings, self._sample.case.model, quantity.series
        if self._sample.state is not None or quantity.kind != "mean":
            return None
        tree, span = self._questions.formula(series, model), 1.0
        if series >= len(settings.states) + len(self._questions.observables):
            span = self._questions.saved[time] * settings.dt(self._questions.saved[-1])
            tree = self._questions.formula(series - len(self._questions.observables), model)
        if series not in self._totals:
            self._totals[series] = conserved_total(settings, model, tree)
        value, total = float(quantity.values[time]), self._totals[series]
        return value - total.value * span if total and total.is_met_by(value / span) else None

    def highest_order(self) -> float:
        """Return the most that the weak order can be, by the roots that paths have passed."""
        if self._sample.state is None:
            return 1.0
        least, most = (self._sample.quantities[name].values for name in ("min", "max"))
        passed = (order for x, order in root_orders(self._model) if least.min() < x < most.max())
        return min(passed, default=1.0)

    def meets_pole(self) -> bool:
        """Whether a path got to one, or near enough for its steps to have passed it."""
        if not self._alone or self._sample.case.model not in spread(self._settings.models):
            return False
        least, most = (self._sample.quantities[name].values for name in ("min", "max"))
        poles = diagnosed(self._model, self._settings.end_time).poles
        margins = ((pole, 0.05 * abs(self._start - pole)) for pole in poles)
        return any(least.min() - margin <= pole <= most.max() + margin for pole, margin in margins)

    def meets_undeclared_end(self) -> bool:
        if not self._alone or not (
            self._sample.at_end("repaired_paths") or self._sample.at_end("left_domain")
        ):
            return False
        ends = diagnosed(self._model, self._settings.end_time).ends
        return any((e.traps or e.crossed) and not e.end.behaviour for e in ends)

    def cannot_arrive(self, quantity: Quantity) -> bool:
        levels = [self._levels[k] for k in quantity.targets]
        return bool(levels) and all(
            x != self._start and self._attainable(x) is False for x in levels
        )

    def about(self, quantity: Quantity, time: int) -> Cause | None:
        """`time` counts among the quantity's own."""
        value, low, high = quantity.estimates[time]
        if quantity.timing and quantity.timing.arrived < min(
            _FEWEST_ARRIVALS, self._settings.samples
        ):
            return Cause.FEW_PATHS
        if low is None and high is None:
            return Cause.TOO_SMALL
        at_start = time == 0 and len(quantity.estimates) > 1
        if at_start or value is None:
            return None
        if quantity.kind == "quantile" and self.is_truncated(value):
            return Cause.TRUNCATION
        if quantity.sums is None:
            return None
        sums = quantity.sums[time]
        if not sums[2]:
            return None if self._is_exact(quantity, time) else Cause.NO_PATH
        concentration = moments.concentration(sums)
        fewest = _FEWEST_FOR_A_VARIANCE if quantity.kind == "variance" else _FEWEST_FOR_A_MEAN
        few = concentration * fewest > 1 and concentration * sums[0] > _HEAVY
        return Cause.FEW_PATHS if few else None

    def _is_exact(self, quantity: Quantity, time: int) -> bool:
        """Whether all paths had to give the same value."""
        if quantity.kind == "capped":
            at_once = math.isclose(self._levels[quantity.targets[0]], self._start)
            return at_once or not self._random or self.cannot_arrive(quantity)
        t = self._questions.saved[time] * self._settings.dt(self._questions.saved[-1])
        states = len(self._settings.states)
        if quantity.series < states:
            noise = self._model.evaluate(
                self._model.equation.diffusion, x=quantity.values[time], t=t
            )
            stays = self._start in (e.position for e in self._model.domain.ends if e.absorbs)
            quiet = not self._sample.quantities["variance"].values[: time + 1].any()
            return stays or (quiet and not (noise and self._sample.at_end("repaired_paths")))
        trees = list(self._questions.observables.values())
        tree = trees[(quantity.series - states) % len(trees)]
        if self._settings.equation.system or path_functions_in(tree):
            return not self._random or not {*names_in(tree)} & {*self._settings.equation.variables}
        return not self._random or _is_constant(self._model, tree, t, self._start)
