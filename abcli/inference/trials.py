"""The likelihood of arrival times and their ends, with censoring, a delay and lapses."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.errors import SettingError
from abcli.expressions.tree import Expression, Name, Number, names_in
from abcli.inference.free import Free
from abcli.inference.likelihood import Terms
from abcli.methods.answers.fits import Densities
from abcli.methods.pde.arrivals import LEAST_LOG, ArrivalLaw
from abcli.methods.pde.diffusion import Mixture, Unsolvable
from abcli.methods.questions import FitQuestion
from abcli.model.domain import SIDES
from abcli.model.sde import Model
from abcli.problem.data import DELAY, LAPSE
from abcli.problem.settings import Settings

_MOST_CONDITIONS = 100
_POINTS = 2000  # at which a density is compared with the data
_SOONEST = 1e-6  # of T. An arrival before its delay counts as this early, which is next to never


class Trials:
    """The trials by condition. Making it checks the data."""

    def __init__(self, question: FitQuestion, spend: Callable[[float], None]) -> None:
        settings, data, self._spend = question.settings, question.data, spend
        self._data, self._conditions, equation = data, data.conditions(), settings.equation
        self._times = data.columns["arrival"] - settings.start_time
        self._ends = data.columns.get("end", np.full(len(self._times), np.nan))
        self._formulas = [self._formula(settings, name) for name in (DELAY, LAPSE)]
        self._absorbing = self._absorbing_ends(settings)
        if len(self._conditions) > _MOST_CONDITIONS:
            count = f"{len(self._conditions):,} distinct sets of {', '.join(data.given)}"
            raise SettingError(
                "data", f"it has {count}, and the limit is {_MOST_CONDITIONS}. Round or bin them."
            )
        last = data.given.get("T", equation.end_time)
        for row in np.flatnonzero((self._times <= 0) | (data.columns["arrival"] > last)):
            remedy = (
                "Raise `T`, or leave the cell empty to censor it."
                if self._times[row] > 0
                else "Remove the row."
            )
            raise data.error(
                row, f"the arrival {data.columns['arrival'][row]:g} is not within the run. {remedy}"
            )
        for side in (side for side in (0, 1) if side not in self._absorbing):
            for row in np.flatnonzero((self._ends == side) & np.isfinite(self._times)):
                raise data.error(
                    row, f"the {SIDES[side]} end does not absorb. Declare it under `boundaries`."
                )
        self.free, delay, lapse = Free.of(question), *self._formulas
        if isinstance(lapse, Name):
            self.free = self.free.within(lapse.name, 0.0, 1.0)
        moves = {*self.free.names, *data.given}
        has_lapses = bool(moves & {*names_in(lapse)} or settings.models[0].evaluate(lapse))
        if isinstance(delay, Name):
            self.free = self.free.within(
                delay.name, 0.0, math.inf if has_lapses else float(np.nanmin(self._times))
            )
        if not (has_lapses or moves & {*names_in(delay)}):
            for row in np.flatnonzero(self._times <= settings.models[0].evaluate(delay)):
                raise data.error(
                    row,
                    "the arrival is within the delay. Lower `delay`, free it, or allow a `lapse`.",
                )
        self._in_the_law = set(names_in(*_formulas_of(settings)))

    @staticmethod
    def _formula(settings: Settings, name: str) -> Expression:
        """Return the delay or the lapse. An equation that uses the name keeps it for itself."""
        if name in names_in(*_formulas_of(settings)):
            return Number(0.0)
        tree = settings.equation.resolve(Name(name))
        if not {*names_in(tree)} <= {*settings.equation.parameters}:
            raise SettingError(
                "data", f"`{name}` must not be random, nor depend on t or the state. Give a number."
            )
        return tree

    @staticmethod
    def _absorbing_ends(settings: Settings) -> list[int]:
        try:
            (mixture := Mixture(settings, settings.models[0])).check([])
            diffusion = mixture.components(1)[0][1]
            if diffusion.dated_events:
                raise Unsolvable("it has events on dates")
        except Unsolvable as error:
            reason = f"the solver cannot give the law of these arrivals, since {error.flaw.reason}"
            raise SettingError(
                "data", f"{reason}. Match the means of `observables` instead."
            ) from None
        if not (
            found := [
                k for k, end in enumerate(diffusion.boundaries) if end.absorbs and not end.fault
            ]
        ):
            raise SettingError(
                "data", "no end absorbs. Add `boundaries: {upper: absorbing}` to `sde`."
            )
        return found

    def _each(self, point: Floats) -> Iterator[tuple[Settings, Ints, float, float]]:
        """Yield each condition's settings, rows, delay and lapse, or raise Unsolvable."""
        for given, rows in self._conditions:
            if (settings := self.free.at(point, given)) is None:
                raise Unsolvable("the parameters are beyond the model's limits")
            delay, lapse = (float(settings.models[0].evaluate(own)) for own in self._formulas)
            yield settings, rows, delay, lapse

    def _logs(
        self,
        law: ArrivalLaw,
        settings: Settings,
        times: Sequence[Floats],
        delay: float,
        lapse: float,
    ) -> list[Floats]:
        """Return the logs of each end's density and of the survival, with the delay and lapses."""
        last, (model,) = settings.end_time, settings.models
        # The law is not solved again for a change in the delay or the lapse alone.
        values = (value * (name in self._in_the_law) for name, value in model.parameters.items())
        asked = [np.maximum(t - delay, _SOONEST * last) for t in times]
        logs = law.logs(Model(model.equation, tuple(values)), asked)
        guesses = [lapse / last / len(self._absorbing) * (k in self._absorbing) for k in range(3)]
        with np.errstate(all="ignore"):
            pairs = zip(logs, guesses, strict=True)
            return [
                np.log((1 - lapse) * np.exp(own) + guess) if guess else own + np.log1p(-lapse)
                for own, guess in pairs
            ]

    def _laws(self, point: Floats, level: int) -> list[ArrivalLaw]:
        return [
            ArrivalLaw(own, own.models[0], float(np.nanmin(self._times)) - delay, level)
            for own, _, delay, _ in self._each(point)
        ]

    def _terms(self, laws: Sequence[ArrivalLaw], point: Floats) -> Floats | None:
        found = np.full(len(self._times), -np.inf)
        try:
            for law, (settings, rows, delay, lapse) in zip(laws, self._each(point), strict=True):
                self._spend(law.work)
                is_censored = np.isnan(self._times[rows])
                # A trial with no end given may have arrived at either.
                parts = [
                    rows[~is_censored & (self._ends[rows] != 1 - k) & (k in self._absorbing)]
                    for k in (0, 1)
                ]
                times = [
                    *(self._times[own] for own in parts),
                    np.full(is_censored.sum(), settings.end_time),
                ]
                logs = self._logs(law, settings, times, delay, lapse)
                for own, values in zip([*parts, rows[is_censored]], logs, strict=True):
                    found[own] = np.logaddexp(found[own], np.nan_to_num(values, nan=LEAST_LOG))
        except Unsolvable:
            return None
        return found

    def laid_out(self, point: Floats, level: int) -> Terms | None:
        try:
            laws = self._laws(point, level)
        except Unsolvable:
            return None
        return lambda own: self._terms(laws, own)

    def rough(self, point: Floats) -> Terms | None:
        return self.laid_out(point, -1)

    def comparison(self, point: Floats, level: int) -> tuple[list[Densities], float]:
        """The test takes each arrival's rank, by its end and then by its time, to be uniform."""
        from scipy import integrate, stats  # which take long to import

        found, ranks = [], []
        each = zip(self._conditions, self._laws(point, level), self._each(point), strict=True)
        for (given, _), law, (settings, rows, delay, lapse) in each:
            t = settings.end_time * np.linspace(0, 1, _POINTS) ** 2
            values = np.exp(self._logs(law, settings, [t, t, t[:0]], delay, lapse)[:2])
            found.append(Densities(given, rows, t + settings.start_time, values))
            lower, upper = integrate.cumulative_trapezoid(values, t, initial=0)
            times, ends = (
                own[rows[np.isfinite(self._times[rows])]] for own in (self._times, self._ends)
            )
            below, above = np.interp(times, t, lower), np.interp(times, t, upper)
            own = np.select([ends == 0, ends == 1], [below, lower[-1] + above], below + above)
            ranks.append(own / (lower[-1] + upper[-1]))
        return found, float(stats.kstest(np.concatenate(ranks), "uniform").pvalue)


def _formulas_of(settings: Settings) -> list[Expression]:
    """Return all the formulas that bear on the paths."""
    equation, laws = settings.equation, (*settings.start.laws, *settings.equation.laws.values())
    arguments = (tree for law in laws for tree in law.arguments)
    return [*equation.coefficients, *equation.ends[0], *equation.event_formulas, *arguments]
