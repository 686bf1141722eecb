"""Reasons not to trust a number that no comparison of steps would show."""

import math

from abcli import thresholds
from abcli.diagnosis.advice import diagnosed, spread
from abcli.diagnosis.form import is_constant
from abcli.diagnosis.roots import root_orders
from abcli.estimators import moments
from abcli.expressions.tree import Name
from abcli.methods.answers.findings import Cause
from abcli.methods.answers.laws import Quantity, Sample
from abcli.methods.paths.domain_check.sums import Total, conserved_total
from abcli.methods.paths.sampling.request import Request
from abcli.problem.settings import Settings


def states_behind(request: Request, sample: Sample, quantity: Quantity) -> set[int]:
    """Return the states on which a quantity depends."""
    model, series = sample.case.model, [quantity.series if sample.state is None else sample.state]
    if sample.state is None and quantity.targets:  # the time of an event
        return set(range(len(model.coordinates)))
    if quantity.kind == "covariance":
        series.append(quantity.source)
    elif quantity.series >= len(model.coordinates):
        series = [quantity.series]
    return model.equation.states_behind(*(request.formula(own, model) for own in series))


class Doubts:
    """The doubts about the numbers of one sample."""

    def __init__(self, settings: Settings, request: Request, sample: Sample) -> None:
        self._settings, self._request, self._sample = settings, request, sample
        self._coordinate = sample.part.coordinate
        self._start = settings.start.typical(self._coordinate)
        self._levels = [target.place for target in request.targets(sample.case.model)]
        self._random = sample.is_random or bool(settings.equation.jumps)
        self._totals: dict[int, Total | None] = {}  # by series
        # Only then does a diagnosis speak of the solution itself.
        self._alone = sample.state is not None and not self._coordinate.approximate

    def _attainable(self, place: float) -> bool | None:
        """Say whether paths can reach a place, which they can if it is no end."""
        if not self._alone or all(end.position != place for end in self._coordinate.domain.ends):
            return True
        ends = diagnosed(self._coordinate, self._settings.end_time).ends
        return next(e.attainable for e in ends if e.end.position == place)

    def is_truncated(self, place: float) -> bool:
        """Say whether mass at `place` is the scheme's. The law has none on an end paths leave."""
        if not any(e.position == place and not e.absorbs for e in self._coordinate.domain.ends):
            return False
        equation, v = self._settings.equation, self._coordinate.index
        if equation.only_jumps(v) or any(own.hold and v in own.values for own in equation.events):
            return False  # the state may rest on an end
        ends = diagnosed(self._coordinate, self._settings.end_time).ends
        return not any(e.end.position == place and e.traps and not e.end.behaviour for e in ends)

    def conserved_error(self, quantity: Quantity, time: int) -> float | None:
        """Return the error of a sum that the equations conserve, if that is too small to matter."""
        settings, model, series = self._settings, self._sample.case.model, quantity.series
        if self._sample.state is not None or quantity.kind != "mean":
            return None
        tree, span = self._request.formula(series, model), 1.0
        if series >= len(settings.states) + len(self._request.observables):
            span = self._request.saved[time] * settings.dt(self._request.saved[-1])
            tree = self._request.formula(series - len(self._request.observables), model)
        if series not in self._totals:
            self._totals[series] = conserved_total(settings, model, tree)
        value, total = float(quantity.values[time]), self._totals[series]
        return value - total.value * span if total and total.is_met_by(value / span) else None

    def highest_order(self) -> float:
        """Return the most that the weak order can be, by the roots that paths have passed."""
        if self._sample.state is None:
            return 1.0
        least, most = (self._sample.quantities[name].values for name in ("min", "max"))
        passed = (
            order for x, order in root_orders(self._coordinate) if least.min() < x < most.max()
        )
        return min(passed, default=1.0)

    def meets_pole(self) -> bool:
        """Say whether a path got to a pole, or near enough for its steps to have passed it."""
        is_alone = self._sample.state is not None and self._coordinate.stands_alone
        if not is_alone or self._sample.case.model not in spread(self._settings.models):
            return False
        least, most = (self._sample.quantities[name].values for name in ("min", "max"))
        poles = diagnosed(self._coordinate, self._settings.end_time).poles
        margins = ((pole, 0.05 * abs(self._start - pole)) for pole in poles)
        return any(least.min() - margin <= pole <= most.max() + margin for pole, margin in margins)

    def meets_undeclared_end(self) -> bool:
        if not self._alone or not (
            self._sample.at_end("repaired_paths") or self._sample.at_end("left_domain")
        ):
            return False
        ends = diagnosed(self._coordinate, self._settings.end_time).ends
        return any((e.traps or e.crossed) and not e.end.behaviour for e in ends)

    def cannot_arrive(self, quantity: Quantity) -> bool:
        levels = [self._levels[k] for k in quantity.targets]
        return bool(levels) and all(
            x != self._start and self._attainable(x) is False for x in levels
        )

    def about(self, quantity: Quantity, time: int) -> Cause | None:
        """Return any doubt about a quantity, at the `time`th of its own times."""
        value, low, high = quantity.estimates[time]
        if quantity.timing and quantity.timing.arrived < min(
            thresholds.FEWEST_ARRIVALS, self._settings.samples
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
        fewest = (
            thresholds.FEWEST_FOR_A_VARIANCE
            if quantity.kind == "variance"
            else thresholds.FEWEST_FOR_A_MEAN
        )
        few = concentration * fewest > 1 and concentration * sums[0] > thresholds.HEAVY_KURTOSIS
        return Cause.FEW_PATHS if few else None

    def _is_exact(self, quantity: Quantity, time: int) -> bool:
        """Say whether all paths had to give the same value."""
        if quantity.kind == "capped":
            at_once = math.isclose(self._levels[quantity.targets[0]], self._start)
            return at_once or not self._random or self.cannot_arrive(quantity)
        t = self._request.saved[time] * self._settings.dt(self._request.saved[-1])
        states = len(self._settings.states)
        if quantity.series < states:
            noise = self._coordinate.evaluate(
                self._coordinate.diffusion, x=quantity.values[time], t=t
            )
            stays = self._start in (e.position for e in self._coordinate.domain.ends if e.absorbs)
            quiet = not self._sample.quantities["variance"].values[: time + 1].any()
            equation = self._settings.equation
            quiet &= not equation.jumps_behind(Name(equation.variables[quantity.series]))
            return stays or (quiet and not (noise and self._sample.at_end("repaired_paths")))
        trees = list(self._request.observables.values())
        tree = trees[(quantity.series - states) % len(trees)]
        return not self._random or is_constant(self._sample.case.model, tree, t, self._start)
