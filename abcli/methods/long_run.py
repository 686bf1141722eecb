"""Answers a question about the long run: for one state by the solver, and otherwise from paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.errors import SettingError
from abcli.estimators.quantiles import quantile_name
from abcli.expressions.tree import names_in, plain
from abcli.methods import means
from abcli.methods.answers.findings import Judged
from abcli.methods.answers.long_run import LongRun, lag_name, rate_name
from abcli.methods.answers.means import PDE
from abcli.methods.paths.long_run import search, verdicts
from abcli.methods.paths.sampling.request import PassageLevel, passage_levels
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.pde.diffusion import USE_PATHS, Diffusion, Mixture, Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.long_run import LongRunSolver, Settled
from abcli.methods.pde.refinement import NODE_STEP, Budget, Weighted
from abcli.methods.pde.rows import Accuracy, Rows, of_law, solved_rows
from abcli.methods.pde.scene import Reach
from abcli.methods.questions import LongRunQuestion
from abcli.model.sde import Model

_BINS = 200
_FEWEST_PATHS = 256
_USE_A_TIME = "Ask `statistics` for the law at a time T."
_NOTHING = np.full((2, 1), np.nan)


def _law(solutions: Weighted[Settled]) -> Distribution:
    return Distribution.mixed([(weight, own.law) for weight, own in solutions if own.law])


class _Rows:
    """The rows of one model, as they are read from its solutions."""

    def __init__(self, question: LongRunQuestion, model: Model) -> None:
        self.settings, self._question = replace(question.settings, models=(model,)), question
        self._part, self.levels = (
            model.coordinates[0],
            passage_levels(self.settings, question.levels),
        )
        for event in model.equation.events:
            met = model.equation.threshold(event)
            assert met is not None
            self.levels += (PassageLevel(event.name, 0, met.level),)
        self._rates = [rate_name(event.name) for event in model.equation.events if not event.stops]
        lags, named = map(lag_name, question.lags), map(quantile_name, question.quantiles)
        self.of_law = ["mean", "variance", *named, *question.observables, *lags, *self._rates]
        ends = {str(end.side): [k] for k, end in enumerate(self._part.domain.ends) if end.absorbs}
        levels = {level.text: [k] for k, level in enumerate(self.levels, 2)}
        self._shares = {f"absorbed_{side}": own for side, own in ends.items()}
        self._shares |= {f"reached[{text}]": own for text, own in levels.items()}
        ends |= {"any": [k for (k,) in ends.values()]} if ends else {}
        self._times = {f"arrival_time[{name}]": own for name, own in (ends | levels).items()}
        self.names = [*self.of_law, *self._shares, *self._times]

    def _of_the_law(self, solutions: Weighted[Settled]) -> Sequence[Floats]:
        parts = [(weight, own.law) for weight, own in solutions if own.law]
        if len(parts) < len(solutions):
            return [_NOTHING] * len(self.of_law)
        rows = of_law(parts, self._question.quantiles, self._part.ends_at(0.0))
        mean, variance = float(rows["mean"][0, 0]), rows["variance"][0, 0]
        # What a random parameter adds to the variance stays with a path for ever.
        lasting = sum(weight * law.moments(mean)[0] ** 2 for weight, law in parts)
        covariances = lasting + np.sum([w * own.covariances for w, own in solutions], axis=0)
        observed = np.sum([weight * own.means for weight, own in solutions], axis=0)
        correlations = (np.array([[own / variance], [1.0]]) for own in covariances)
        rates = [np.full((2, 1), sum(w * own.rate for w, own in solutions))] * len(self._rates)
        return [*rows.values(), *observed.T[..., None], *correlations, *rates]

    def read(self, solutions: Weighted[Settled]) -> Rows:
        arrivals = np.sum([weight * own.arrivals for weight, own in solutions], axis=0)
        rows = dict(zip(self.of_law, self._of_the_law(solutions), strict=True))
        for name, (k,) in self._shares.items():
            rows[name] = Accuracy().of_probability(arrivals[k, 0])
        for name, targets in self._times.items():
            chance, time = arrivals[targets].sum(axis=0)
            rows[name] = np.array([[self.settings.start_time + time / chance], [time / chance]])
        return rows


def _in_place_of_paths(flaw: Flaw | None) -> Flaw | None:
    """Return the flaw with advice that suits this study, which has no key `method`."""
    return flaw and replace(flaw, remedy=flaw.remedy.replace(USE_PATHS, _USE_A_TIME))


def _by_the_solver(question: LongRunQuestion, model: Model, simulator: Simulator) -> LongRun:
    rows, limit = _Rows(question, model), question.max_work // len(question.settings.models)
    trees = [rows.settings.equation.resolve(tree) for tree in question.observables.values()]
    places, mixture = (
        [float(model.evaluate(own.tree)) for own in rows.levels],
        Mixture(rows.settings, model),
    )

    def solver(diffusion: Diffusion, reach: Reach) -> LongRunSolver:
        return LongRunSolver(diffusion, trees, places, question.lags, reach)

    try:
        mixture.check(trees)
        solved = solved_rows(mixture, solver, rows.read, Accuracy(), Budget(limit / NODE_STEP))
    except Unsolvable as error:
        blank = Judged((None, None, None), _in_place_of_paths(error.flaw))
        return LongRun(model, PDE, {(0, name): blank for name in rows.names}, {}, "")
    finest = [own for _, own in solved.refined.grids[-1]]
    until = rows.settings.until(rows.settings.start_time + min(own.time_scale for own in finest))
    objection = means.objection_of_paths(until, {}, limit, simulator)
    found = {
        name: Judged(own.estimate, _in_place_of_paths(own.flaw or objection))
        for name, (own,) in solved.rows.items()
    }
    histograms = {}
    if why_not := next((own.why_not for own in finest if own.why_not), None):
        flaw = Flaw(f"there is no stationary law, since {why_not}", _USE_A_TIME)
        found |= dict.fromkeys(rows.of_law, Judged((None, None, None), flaw))
    else:
        histograms[0] = solved.histogram(_law, _BINS)
    nodes, grids = solved.refined.sizes[-1][0], len(solved.refined.sizes)
    how = f"Kolmogorov's equation, solved on {grids} grids of up to {nodes:,} nodes."
    return LongRun(model, PDE, {(0, name): own for name, own in found.items()}, histograms, how)


def _is_for_the_solver(question: LongRunQuestion) -> bool:
    """Say whether the solver answers. Of events, it takes stops, or one reset with nothing else."""
    settings, equation = question.settings, question.settings.equation
    if len(settings.states) > 1 or not equation.has_events:
        return len(settings.states) == 1
    try:
        for model in settings.models:
            Mixture(replace(settings, models=(model,)), model).check([])
    except Unsolvable:
        return False
    if not {*names_in(*equation.event_formulas)} <= {*equation.parameters, "x"}:
        return False
    is_alone = len(equation.events) == 1 and "absorbing" not in equation.behaviours[0]
    is_plain = is_alone and not (question.lags or question.levels)
    return is_plain or all(event.stops for event in equation.events)


def _refuse_for_paths(question: LongRunQuestion) -> None:
    remedy = "Ask `statistics`, with a T by which nearly all paths arrive."
    if question.levels:
        raise SettingError(
            "first_passage",
            f"with no end time, passages are found for one state with no jump or reset. {remedy}",
        )
    for event in (event for event in question.settings.equation.events if event.stops):
        raise SettingError(
            "sde.events",
            f"{event.name} stops paths, and with no end time that is timed only at a level of a "
            f"lone state with no jump or reset. {remedy}",
        )
    for level in (level for level in question.quantiles if not 0.01 <= level <= 0.99):
        raise SettingError(
            "quantiles", f"{plain(level)} is out of range. Paths give from 0.01 to 0.99."
        )
    if question.settings.samples < _FEWEST_PATHS:
        raise SettingError(
            "samples", f"too few to see a burn-in end. Give {_FEWEST_PATHS} or more."
        )


def plan(question: LongRunQuestion) -> list[Simulation]:
    if not _is_for_the_solver(question):
        _refuse_for_paths(question)
        return [search.first_trial(question)]
    passage_levels(question.settings, question.levels)
    return [means.witness(question.settings)]


def answer(question: LongRunQuestion, simulator: Simulator) -> list[LongRun]:
    method = _by_the_solver if _is_for_the_solver(question) else verdicts.answer
    models = simulator.scheduler.in_turn(question.settings.models)
    return [method(question, model, simulator) for model in models]
