"""Lengthens the horizon until the burn-in is over, and refines the step while its bias shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from abcli.errors import RunError, SettingError
from abcli.estimators.quantiles import quantile_name
from abcli.expressions.formula import Formula
from abcli.expressions.tree import Name
from abcli.methods.answers.long_run import lag_name, rate_name
from abcli.methods.paths.discretisation import candidates, level_offset
from abcli.methods.paths.long_run import averages, guesses
from abcli.methods.paths.long_run.reading import Measured, Run
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.questions import LongRunQuestion
from abcli.model.sde import Model
from abcli.outputs.text import paths_text
from abcli.problem.cases import Case
from abcli.problem.settings import Settings
from abcli.thresholds import CLEAR

_FIRST_STEP, _FIRST_STEPS = 1 / 16, 512  # times the fastest rate; in the first horizon
TRIAL_PATHS = 512
_RETRIES = 4  # of a run that fails, each at a quarter of the step


@dataclass(frozen=True)
class Span:
    """A horizon of so many `steps` of length dt."""

    dt: float
    steps: int

    def finer(self, factor: int) -> "Span":
        return Span(self.dt / factor, self.steps * factor)

    def longer(self) -> "Span":
        return Span(self.dt, 2 * self.steps)


class Search:
    """The runs of one model, within its share of the work."""

    def __init__(self, question: LongRunQuestion, model: Model) -> None:
        self.question, self.settings = question, replace(question.settings, models=(model,))
        self.room = float(question.max_work // len(question.settings.models))
        self.trees = [
            self.settings.equation.resolve(tree) for tree in question.observables.values()
        ]
        if not (
            schemes := [
                own for own in candidates(self.settings) if not own.is_typed and not own.damping
            ]
        ):
            raise SettingError(
                "schemes", "none of these can be trusted in the long run. Leave `schemes` out."
            )
        self.scheme, dt = schemes[0], _FIRST_STEP / guesses.fastest_rate(self.settings)
        if question.lags:  # each must be a whole number of the coarser steps
            shares = (
                Fraction(lag / question.lags[0]).limit_denominator(1000) for lag in question.lags
            )
            unit = question.lags[0] / math.lcm(*(share.denominator for share in shares)) / 2
            dt = unit / 2 ** max(0, math.ceil(math.log2(unit / dt)))
        self.first = Span(dt, _FIRST_STEPS)
        self.longest = 0.0  # of the horizons tried

    def _lags(self, span: Span) -> tuple[int, ...]:
        return tuple(2 * round(lag / span.dt / 2) for lag in self.question.lags)

    def cost(self, span: Span, paths: int) -> float:
        return 1.5 * paths * (span.steps + max(self._lags(span), default=0))

    def simulation(self, span: Span, paths: int, settings: Settings, is_whole: bool) -> Simulation:
        """Return a run. Only one that `is_whole` has the lags, and a coarser partner."""
        lags = self._lags(span) * is_whole
        steps = span.steps + max(lags, default=0)
        settings = settings.until(settings.start_time + steps * span.dt)
        level = round(math.log2(self.first.dt / span.dt)) + 8
        cases = [
            Case(
                settings.models[0],
                self.scheme,
                steps >> k,
                level_offset(settings, self.scheme, level - k),
            )
            for k in range(1 + is_whole)
        ]
        formulas, names = tuple(map(Formula.of, self.trees)), settings.equation.variables
        probe = averages.Averages(tuple(averages.readings(span.steps)), lags, formulas, names)
        return averages.simulation(settings, cases, probe, paths)

    def run(
        self,
        simulator: Simulator,
        span: Span,
        paths: int,
        settings: Settings | None = None,
        is_whole: bool = False,
    ) -> tuple[Run, Span] | None:
        """Return a run and its span, which is finer if paths fail. Return None if none fits."""
        for _ in range(_RETRIES):
            if self.cost(span, paths) > self.room:
                break
            self.room -= self.cost(span, paths)
            own = self.simulation(span, paths, settings or self.settings, is_whole)
            if not (found := Run(simulator.run_aside(own))).has_failed:
                self.longest = max(self.longest, span.dt * span.steps)
                return found, span
            span = span.finer(4)
        return None

    def horizon(self, simulator: Simulator) -> tuple[Run, Span]:
        """Return the first trial in which all has settled that does so in the longest."""
        trials, span, affordable = list[tuple[Run, Span]](), self.first, self.room / 4
        while (not trials or self.cost(span, self.settings.samples) < affordable) and (
            found := self.run(simulator, span, TRIAL_PATHS)
        ):
            trials.append(found)
            if found[0].has_settled.all():
                break
            span = found[1].longer()
        if not trials:
            raise RunError(
                "paths meet a NaN or an overflow at every step that `max_work` allows. "
                "`abcli check` says if the solution explodes."
            )
        return next(
            own for own in trials if (own[0].has_settled >= trials[-1][0].has_settled).all()
        )

    def measured(self, run: Run) -> Iterator[tuple[int | None, list[str], Measured]]:
        """Yield the rows of each state, and then those of the observables, with their names."""
        question = self.question
        names = [
            "mean",
            "variance",
            *map(quantile_name, question.quantiles),
            *map(lag_name, question.lags),
        ]
        for v in range(run.states):
            yield v, names, run.of_state(v, question.quantiles)
        rates = (rate_name(own.name) for own in self.settings.equation.counted)
        yield None, [*question.observables, *rates], run.of_observables()

    def is_sound(self, flags: NDArray[np.bool_], state: int | None, k: int) -> bool:
        """Say whether the flags hold for a state or the kth observable, and all that drives it."""
        equation, count = self.settings.equation, len(self.settings.states)
        if state is None and k >= len(self.trees):  # a rate may depend on any state
            return bool(flags[:count].all())
        tree = self.trees[k] if state is None else Name(equation.variables[state])
        return bool(
            flags[[*equation.states_behind(tree), count + k if state is None else state]].all()
        )

    def refinement(self, run: Run) -> float:
        """Return the factor on the steps that brings each settled row's bias within its margin."""
        factors = [1.0]
        for state, names, own in self.measured(run):
            for k in (k for k in range(len(names)) if self.is_sound(run.has_settled, state, k)):
                if abs(own.gaps[k]) > CLEAR * own.gap_errors[k] and own.margins[k]:
                    factors.append(abs(own.gaps[k]) / own.margins[k])
        return max(factors)


def first_trial(question: LongRunQuestion) -> Simulation:
    search = Search(question, question.settings.models[0])
    return search.simulation(search.first, question.settings.samples, search.settings, True)


def final_run(search: Search, simulator: Simulator) -> tuple[Run, Span]:
    """Return the run of all the paths, at the horizon and the step that the search ends on."""
    trial, span = search.horizon(simulator)
    paths, found = search.settings.samples, None
    while tried := search.run(simulator, span, paths, is_whole=True):
        run, span = found = tried
        # All the paths may show a drift that the trial was too small for.
        if not (run.has_settled >= trial.has_settled).all():
            span = span.longer()
        elif (factor := search.refinement(run)) > 1:
            most = max(1.0, search.room / 1.3 / search.cost(span, paths))
            if (power := min(math.ceil(math.log2(1.5 * factor)), int(math.log2(most)), 4)) < 1:
                break
            span = span.finer(2**power)
        else:
            break
    if found is None:
        raise RunError(
            f"no run of {paths_text(paths)} fits the limit on work, or all meet an overflow. "
            "Raise `max_work`, or ask for fewer `samples` or rounder `lags`."
        )
    return found
