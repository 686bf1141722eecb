"""Adds derivatives to the means of a question, from differences between nearby models.

The solver takes each model in turn. Paths take them all on the same noise, so that the levels hold
the difference itself. No path is differentiated, so a payoff may jump. The bound on the bias
includes that of the difference, whose step shrinks until it is small enough.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.estimators.differences import Difference, Point, Weights, difference
from abcli.methods import means
from abcli.methods.answers.means import PDE, Asked, Mean, Means, Source, derivative_row
from abcli.methods.batches import Batch, Combination
from abcli.methods.paths import means as paths
from abcli.methods.paths.multilevel.campaign import Campaign
from abcli.methods.paths.simulation import Simulator
from abcli.methods.pde import means as pde
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.refinement import NODE_STEP, Budget
from abcli.methods.questions import AUTO, MeansQuestion
from abcli.model.sde import Model
from abcli.problem.bumps import Bumps
from abcli.problem.keys import Tolerance
from abcli.thresholds import SMOOTH_DIFFERENCE

_FOR_THE_STEP = 0.25  # of the tolerance. The rest is for the errors of the values
_FIRST_ACCURACY = 1e-5  # of a solve, as a share of its value
_ROUNDS = 8
_LAST_TRY = 0.2  # the least share of the work with which paths try another step
_MOST_SHRINKING = 0.1  # of the step in one round
# A first step, as a share of the states' spread, for the solver and for paths. Sampling gains far
# more from a long step than it loses by the two further models that this needs.
_SHORT_STEP, _LONG_STEP, _LONG_REACH = 0.1, 0.35, 3
_ROOM = 1.5  # in a tolerance that is advised


class _Row(NamedTuple):
    """One derivative of one observable."""

    name: str
    observable: str
    orders: tuple[int, ...]  # in each parameter of its group
    tolerance: Tolerance


class _Found(NamedTuple):
    """A derivative without the error of its step, and a bound on that with its clear part."""

    mean: Mean
    gap: float
    clear_gap: float
    bend: float

    @property
    def is_coarse(self) -> bool:
        """Say whether the values change too much between the points for the gap to be a bound."""
        return self.clear_gap > SMOOTH_DIFFERENCE * (abs(self.mean.value or 0.0) + abs(self.bend))


@dataclass(frozen=True)
class _Group:
    """The derivatives at one time that move the same parameters of one model."""

    question: MeansQuestion
    bumps: Bumps
    rows: Sequence[_Row]
    shares: float  # it may spend `max_work` over this number
    reach: int = 2  # in steps

    def difference(self, row: _Row, steps: Floats) -> Difference:
        return difference(row.orders, steps.tolist(), self.reach)

    def _batch(
        self, model: Model, owners: Mapping[str, str], by_name: Mapping[str, Tolerance]
    ) -> Batch:
        """Return a batch with, under each name, the observable that owns it."""
        settings, question = replace(self.bumps.settings, models=(model,)), self.question
        trees = {k: settings.equation.resolve(question.observables[v]) for k, v in owners.items()}
        named = {name: (model, name) for name in owners}
        limits = question.tolerance, question.max_work, self.shares
        return Batch(settings, trees, named, *limits, by_name)

    def _models(self, steps: Floats) -> dict[Point, Model]:
        parts = (part for row in self.rows for part in self.difference(row, steps))
        points = sorted(
            {point for part in parts for point in part}, key=lambda p: (np.abs(p).sum(), p)
        )
        return {point: self.bumps.model(np.array(point) * steps) for point in points}

    def solved(
        self, steps: Floats, sizes: Mapping[str, float], budget: Budget
    ) -> dict[str, _Found]:
        """Return the derivatives from solves whose errors are within these sizes, by observable."""
        accuracies, found = {name: Tolerance(size) for name, size in sizes.items()}, {}
        values = {}
        for point, model in self._models(steps).items():
            batch = self._batch(model, {name: name for name in sizes}, accuracies)
            values[point] = pde.solved_means(batch, [batch.settings.end_time], {}, budget)
        for row in self.rows:
            own = {point: solve[row.observable][0] for point, solve in values.items()}
            weights = self.difference(row, steps)
            value, gap, rough, bend = (
                sum(w * (own[point].value or 0.0) for point, w in part.items()) for part in weights
            )
            error = sum(abs(w) * own[point].bias for point, w in weights.value.items() if w)
            flaw = next((mean.flaw for mean in own.values() if mean.flaw), None)
            source, gap = Source(PDE, PDE, budget.spent), abs(gap) + abs(rough)
            mean = Mean(value, 0.0, error, next(iter(own.values())).dt, flaw, source, "", [])
            found[row.name] = _Found(mean, gap, max(0.0, gap - error), bend)
        return found

    def campaign(self, steps: Floats, share: float, method: str, simulator: Simulator) -> Campaign:
        """Return a campaign, after its first trial, for this share of each tolerance."""
        models, owners, weights = self._models(steps), dict[str, str](), dict[str, Weights]()
        for row in self.rows:
            parts = zip(_with_checks(row.name), self.difference(row, steps), strict=True)
            weights |= (own := {name: part for name, part in parts if part})
            owners |= dict.fromkeys(own, row.observable)
        sought = {
            row.name: replace(row.tolerance, size=share * row.tolerance.size) for row in self.rows
        }
        table = tuple(tuple(own.get(point, 0.0) for point in models) for own in weights.values())
        batch = self._batch(self.bumps.settings.models[0], owners, sought)
        together = Combination(tuple(models.values()), table, tuple(sought))
        batch = replace(batch, shares=batch.shares * len(models), combination=together)
        return Campaign(batch, method, simulator)

    def shrinking(self, found: Mapping[str, _Found]) -> float:
        """Return the factor for the steps that brings each gap within its share, or else 1."""
        factors = [1.0]
        for row in self.rows:
            mean, gap, clear, _ = own = found[row.name]
            factors += [_MOST_SHRINKING] * own.is_coarse
            allowed = _FOR_THE_STEP * row.tolerance.at(abs(mean.value or 0.0) + mean.sampling)
            if clear > allowed:
                factors.append(
                    max(_MOST_SHRINKING, 0.8 * (allowed / gap) ** (0.5 / (self.reach - 1)))
                )
        return min(factors)

    def is_met(self, found: Mapping[str, _Found]) -> bool:
        return not any(_whole(row, found[row.name]).flaw for row in self.rows)


def _with_checks(name: str) -> tuple[str, ...]:
    return name, f"the gap of {name}", f"the roughness of {name}", f"the bend of {name}"


def _whole(row: _Row, found: _Found) -> Mean:
    """Return a derivative with all of its bias, flagged if it misses its tolerance."""
    mean = replace(found.mean, bias=found.mean.bias + found.gap, levels=[])
    size, width = abs(mean.value or 0.0), mean.sampling + mean.bias
    if found.is_coarse and not (mean.flaw or row.tolerance.percent):
        flaw = Flaw("the mean is not smooth here", "Sweep the parameter, to see how it bends.")
        return replace(mean, flaw=flaw)
    if width <= row.tolerance.at(size) or not math.isfinite(width):
        return mean
    reason = "its differences are too rough or too noisy for the tolerance"
    looser = f"{_ROOM * width:.2g}"
    if size < 2 * width and row.tolerance.percent:
        reason = "it cannot be told from 0, so no percentage of it can be reached"
    elif mean.flaw and "`tolerance" not in mean.flaw.remedy:
        return mean
    elif mean.source.method != PDE:
        reason = mean.flaw.reason if mean.flaw else reason
        return replace(
            mean, flaw=Flaw(reason, f"Raise `max_work`, or give this row the tolerance {looser}.")
        )
    return replace(mean, flaw=Flaw(reason, f"Give this row the tolerance {looser}."))


def _by_the_solver(group: _Group, steps: Floats, prices: Mapping[str, Mean]) -> dict[str, _Found]:
    budget = Budget(group.question.max_work / group.shares / NODE_STEP)
    sizes = {
        k: _FIRST_ACCURACY * abs(own.value or 0.0) + own.bias + 1e-300 for k, own in prices.items()
    }
    for _ in range(_ROUNDS):
        found = group.solved(steps, sizes, budget)
        if group.is_met(found):
            break
        before, steps, sizes = (steps, sizes), steps * group.shrinking(found), {}
        for row in group.rows:
            gain = sum(map(abs, group.difference(row, steps).value.values()))
            size = (1 - _FOR_THE_STEP) * row.tolerance.at(found[row.name].mean.value or 0.0) / gain
            sizes[row.observable] = max(
                min(sizes.get(row.observable, math.inf), 0.9 * size), 1e-300
            )
        if (steps == before[0]).all() and all(0.5 < sizes[k] / before[1][k] < 2 for k in sizes):
            break
    return found


def _read(campaign: Campaign, row: _Row, mean: Mean | None = None) -> _Found:
    """Return a derivative with its gap, from the answer's levels or else from the best so far."""
    ladder, answer = campaign.ladder, campaign.answers.get(row.name)
    names = list(ladder.observables)
    span = (answer.base, answer.finest) if answer else ladder.levels(names.index(row.name)).best
    (value, sampling), (gap, noise), (rough, more_noise), (bend, _) = (
        ladder.levels(names.index(name)).estimate(*span) if name in names else (0.0, 0.0)
        for name in _with_checks(row.name)
    )
    mean = mean or Mean(value, sampling, math.inf, None, None, Source("", "", 0), "", [])
    rough = max(0.0, abs(rough) - 2 * more_noise)
    return _Found(mean, abs(gap) + rough, max(0.0, abs(gap) - 1.5 * noise) + rough, bend)


def _by_paths(group: _Group, steps: Floats, method: str, simulator: Simulator) -> dict[str, _Found]:
    share, work, limit = 1 - _FOR_THE_STEP, 0, group.question.max_work / group.shares
    for left in reversed(range(_ROUNDS)):
        room = max(limit - work, limit * _LAST_TRY)
        group = replace(group, shares=group.question.max_work / room)
        campaign = group.campaign(steps, share, method, simulator)
        found = {row.name: _read(campaign, row) for row in group.rows}
        if is_run := not left or group.shrinking(found) == 1:
            campaign.run()
        assert campaign.batch.combination
        work += campaign.work * len(campaign.batch.combination.models)
        if is_run:
            sampled = paths.of_campaign(campaign, work, group.question.most_work).means
            found = {row.name: _read(campaign, row, sampled[row.name]) for row in group.rows}
            is_over = work > (1 - _LAST_TRY) * limit or any(own.flaw for own in sampled.values())
            if is_over or group.is_met(found):
                break
        factor = group.shrinking(found)
        steps, share = steps * factor, share * (0.8 if factor == 1 else 1)
    return found


def _derivatives(
    group: _Group, prices: Mapping[str, Mean], method: str, simulator: Simulator
) -> dict[str, Mean]:
    """Return a group's derivatives, by the solver if that has found all of their `prices`."""
    source = next(iter(prices.values())).source._replace(work=0)
    blank = Mean(None, 0.0, math.inf, None, None, source, "", [])
    if (steps := group.bumps.first_steps(_SHORT_STEP)) is None:
        flaw = Flaw("the model has no meaning on one side of this value", "Move it off the limit.")
        return {row.name: replace(blank, flaw=flaw) for row in group.rows}
    found: dict[str, Mean] = {}
    if all(own.source.method == PDE for own in prices.values()):
        try:
            solved = _by_the_solver(group, steps, prices)
            found = {row.name: _whole(row, solved[row.name]) for row in group.rows}
        except Unsolvable as error:
            found = {row.name: replace(blank, flaw=error.flaw) for row in group.rows}
    if not found or (method == AUTO and any(own.value is None for own in found.values())):
        longer = group.bumps.first_steps(_LONG_STEP)
        group, steps = replace(group, reach=_LONG_REACH), steps if longer is None else longer
        sampled = _by_paths(group, steps, method, simulator)
        found = {row.name: _whole(row, sampled[row.name]) for row in group.rows}
    is_typed = any(scheme.is_typed for scheme in group.bumps.settings.schemes)
    for row in group.rows:
        own, price = found[row.name], prices[row.observable]
        if is_typed or price.source.method == PDE:  # which get a second opinion on the mean alone
            found[row.name] = replace(own, flaw=own.flaw or price.flaw)
    return found


def _rows_by_parameters(question: MeansQuestion) -> dict[tuple[str, ...], list[_Row]]:
    found: dict[tuple[str, ...], list[_Row]] = {}
    for name, parameters in question.sensitivities.items():
        moved = tuple(sorted(set(parameters)))
        for observable in question.observables:
            row, orders = derivative_row(name, observable), tuple(map(parameters.count, moved))
            tolerance = question.by_row.get(row, question.tolerance)
            found.setdefault(moved, []).append(_Row(row, observable, orders, tolerance))
    return found


def _groups(question: MeansQuestion) -> Iterator[tuple[Model, float, _Group]]:
    settings, rows = question.settings, _rows_by_parameters(question)
    shares = len(settings.models) * len(question.times) * len(rows)
    for model in settings.models:
        for t in question.times:
            for names, own in rows.items():
                bumps = Bumps.of(replace(settings, models=(model,)).until(t), names)
                yield model, t, _Group(question, bumps, own, shares)


def forecast(question: MeansQuestion, simulator: Simulator) -> float:
    """Return the path-steps foreseen, if each model of a difference costs as much as the mean."""
    return means.forecast(question, simulator) * (
        1 + (2 * _LONG_REACH + 1) * len(_rows_by_parameters(question))
    )


def answer(question: MeansQuestion, simulator: Simulator) -> Means:
    found = means.answer(question, simulator)
    rows, work = dict(found.means), {True: found.node_steps, False: found.path_steps}
    for model, t, group in _groups(question):
        prices = {name: rows[Asked(model, name, t)] for name in question.observables}
        own = _derivatives(group, prices, found.method, simulator)
        rows |= {Asked(model, name, t): mean for name, mean in own.items()}
        source = next(iter(own.values())).source
        work[source.method == PDE] += source.work
    names = list(question.observables)
    names += [derivative_row(name, own) for name in question.sensitivities for own in names]
    order = (
        Asked(m, name, t)
        for m in question.settings.models
        for name in names
        for t in question.times
    )
    return replace(
        found, means={k: rows[k] for k in order}, node_steps=work[True], path_steps=work[False]
    )
