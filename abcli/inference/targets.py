"""Least squares between the means of observables and their targets.

The search takes rough means, on the same noise throughout. Accurate means on fresh noise then
correct those, and a second accurate set shows how far the result may still be off.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from abcli.arrays import Floats, Ints
from abcli.diagnosis.flaws import Flaw
from abcli.errors import RunError, SettingError
from abcli.inference.free import Free
from abcli.inference.intervals import Lowest, Mask, Profile, whitening
from abcli.methods import means
from abcli.methods.answers.fits import Fitted, Matched, Parameter
from abcli.methods.answers.means import PDE, Asked
from abcli.methods.batches import batches
from abcli.methods.paths.simulation import Simulator
from abcli.methods.questions import AUTO, FitQuestion, MeansQuestion
from abcli.methods.rough_means import RoughMeans
from abcli.problem.keys import Tolerance
from abcli.problem.settings import Settings
from abcli.thresholds import FINER_SOLVE, FOUR_DIGITS

_MOST_ROWS, _STARTS = 1000, 3
_SOLVER_STEP, _PATHS_STEP = 2e-3, 2e-2  # of a parameter's size, for its slope
_ACCURACY = 0.15  # of the means, in residual deviations over the root of their number
_MOST_WORK = 10**14


def check(question: FitQuestion) -> None:
    """Raise SettingError if the targets cannot determine the parameters."""
    free, data = Free.of(question), question.data
    count = int(np.isfinite(list(data.columns.values())).sum())
    if not len(free.names) <= count <= _MOST_ROWS:
        raise SettingError(
            "data", f"it has {count:,} targets. Give {len(free.names)} to {_MOST_ROWS:,}."
        )
    for given, rows in data.conditions():
        if not given.get("T", math.inf) > question.settings.start_time:
            raise data.error(rows[0], f"T = {given['T']:g} is not after the start. Remove the row.")
        if free.at(free.guess, given) is None:
            raise data.error(
                rows[0], "the model has no meaning here at the first guess. Correct one of them."
            )


class _Targets:
    """The targets as one array, with the model's means for them."""

    def __init__(self, question: FitQuestion, simulator: Simulator) -> None:
        self._question, self._simulator, data = question, simulator, question.data
        self.free, self._conditions = Free.of(question), data.conditions()
        self._observables = {name: question.observables[name] for name in data.columns}
        table = np.array(list(data.columns.values()))
        self._is_given, self.values = np.isfinite(table), table[np.isfinite(table)]
        self.correction = np.zeros(len(self.values))
        first = [own for own, _ in self._sweeps(self.free.guess)]
        self._rough = [
            RoughMeans(
                next(batches(own, self._observables, Tolerance(1.0), question.max_work)), simulator
            )
            for own in first
        ]
        self.is_solved = all(own.is_solved for own in self._rough)
        self._recent: dict[bytes, Floats] = {}

    def _sweeps(self, point: Floats) -> Iterator[tuple[Settings, list[Ints]]]:
        """Yield for each T the settings with a model for each condition, and the rows of those."""
        by_time: dict[float, list[tuple[Settings, Ints]]] = {}
        for given, rows in self._conditions:
            if (settings := self.free.at(point, given)) is None:
                return
            by_time.setdefault(settings.end_time, []).append((settings, rows))
        for group in by_time.values():
            first = group[0][0]
            models = tuple(replace(own.models[0], equation=first.equation) for own, _ in group)
            yield replace(first, models=models), [rows for _, rows in group]

    def _rough_means(self, point: Floats) -> Floats:
        table, names = np.full(self._is_given.shape, np.nan), list(self._observables)
        for (settings, rows), rough in zip(self._sweeps(point), self._rough, strict=False):
            for batch in batches(
                settings, self._observables, Tolerance(1.0), self._question.max_work
            ):
                for label, value in (rough.of(batch) or {}).items():
                    model, name = batch.owners[label]
                    table[names.index(name), rows[settings.models.index(model)]] = value
        return np.asarray(table[self._is_given])

    def residuals(self, point: Floats) -> Floats:
        """Return the corrected rough means less their targets, or NaN where there are none."""
        if (key := point.tobytes()) not in self._recent:
            self._recent[key] = self._rough_means(point)
        return np.asarray(self._recent[key] + self.correction - self.values)

    def squares(self, point: Floats) -> float:
        return float(np.nan_to_num(np.sum(self.residuals(point) ** 2), nan=np.inf))

    def slopes(self, point: Floats, is_moved: Mask, is_central: bool = True) -> Floats:
        """Return the slopes of the residuals, as [target, parameter]."""
        steps = self.free.sizes(point) * (_SOLVER_STEP if self.is_solved else _PATHS_STEP)
        found = np.zeros((len(self.values), len(point)))
        for k in np.flatnonzero(is_moved):
            tries = (
                point + sign * np.diag(steps)[k]
                for sign in ((1, -1, 0) if is_central else (1, 0, -1))
            )
            sound = (own for own in tries if self.squares(own) < math.inf)
            a, b = next(sound), next(sound, point)
            found[:, k] = (self.residuals(a) - self.residuals(b)) / (a[k] - b[k] or 1.0)
        return found

    def minimised(self, start: Floats, is_moved: Mask) -> Floats:
        from scipy import optimize  # which takes long to import

        if self.squares(start) == math.inf or not is_moved.any():
            return start
        sizes, unit = self.free.sizes(start)[is_moved], math.sqrt(self.squares(start)) or 1.0

        def point(u: Floats) -> Floats:
            found = start.copy()
            found[is_moved] = u * sizes
            return self.free.clipped(found)

        found = (
            optimize.least_squares(
                lambda u: self.residuals(point(u)) / unit,
                start[is_moved] / sizes,
                lambda u: self.slopes(point(u), is_moved, False)[:, is_moved] * sizes / unit,
                (self.free.low[is_moved] / sizes, self.free.high[is_moved] / sizes),
                ftol=1e-4,
                xtol=1e-7,
                max_nfev=40,
            )
            if self.squares(point(start[is_moved] / sizes)) < math.inf
            else None
        )
        return min(start, point(found.x), key=self.squares) if found else start

    def accurate(
        self, point: Floats, tolerance: float, turn: int
    ) -> tuple[Floats, Floats, Flaw | None]:
        """Return means on fresh noise, the bounds on their bias, and any lasting flaw."""
        table, flaw, sweeps = np.zeros((2, *self._is_given.shape)), None, list(self._sweeps(point))
        for settings, rows in sweeps:
            settings, t = (
                replace(settings, seed=(settings.seed + turn) % 2**64),
                settings.equation.end_time,
            )
            limits = self._question.max_work // (2 * len(sweeps)), _MOST_WORK
            question = MeansQuestion(
                settings, self._observables, (t,), AUTO, Tolerance(tolerance), *limits
            )
            found = means.answer(question, self._simulator).means
            for k, name in enumerate(self._observables):
                for model, own in zip(settings.models, rows, strict=True):
                    mean = found[Asked(model, name, t)]
                    if mean.value is None:
                        raise RunError(f"{name} has no mean at the best fit, since {mean.flaw}")
                    table[:, k, own] = [[mean.value], [mean.bias if mean.bias < math.inf else 0.0]]
                    is_short = (
                        mean.source.method != PDE and mean.flaw and "`tolerance" in mean.flaw.remedy
                    )
                    flaw = flaw or (None if is_short else mean.flaw)
        return table[0][self._is_given], table[1][self._is_given], flaw

    def by_observable(self, values: Floats) -> Matched:
        table = np.full(self._is_given.shape, np.nan)
        table[self._is_given] = values
        return Matched(dict(zip(self._observables, table, strict=True)))


def _widened(own: Parameter, error: float) -> Parameter:
    low, high = (
        None if end is None else end + sign * error for end, sign in ((own.low, -1), (own.high, 1))
    )
    return own._replace(low=low, high=high)


def fitted(question: FitQuestion, simulator: Simulator) -> Fitted:
    targets = _Targets(question, simulator)
    free, count, everything = (
        targets.free,
        len(targets.values),
        np.ones(len(targets.free.names), dtype=bool),
    )
    if not (starts := free.starts(targets.squares, _STARTS)):
        raise RunError("the model has no means at the first guess, nor near it. See `abcli check`.")
    point = min((targets.minimised(start, everything) for start in starts), key=targets.squares)
    freedom, least = (
        count - len(point),
        FOUR_DIGITS * float(np.sqrt(np.mean(targets.values**2))) or 1e-300,
    )

    def deviation() -> float:
        return max(least, math.sqrt(targets.squares(point) / max(freedom, 1)))

    point = free.with_signs_of_guess(point, lambda own: targets.squares(own) / deviation() ** 2)
    means_found, _, _ = targets.accurate(point, _ACCURACY * deviation() / math.sqrt(count), 1)
    targets.correction = means_found - targets.values - targets.residuals(point)
    point = targets.minimised(point, everything)
    scatter = deviation()
    means_found, biases, flaw = targets.accurate(point, _ACCURACY * scatter / math.sqrt(count), 2)
    slopes = targets.slopes(point, everything) / scatter
    lowest = Lowest(free, point, slopes.T @ slopes)
    axes = whitening(lowest.information, lowest.is_moved)
    covariance, residuals = axes @ axes.T, means_found - targets.values
    errors, moves = (
        np.sqrt(np.maximum(np.diag(covariance), 1e-300)),
        covariance @ slopes.T / scatter,
    )
    moved = np.abs(moves @ residuals) + np.abs(moves @ biases)
    if not flaw and (worst := float((moved / errors).max())) > FINER_SOLVE:
        reason = (
            f"finer means on fresh noise move an estimate by {worst:.2g} standard errors, "
            "and the intervals include that"
        )
        needed = 10 ** math.ceil(math.log10(question.max_work * (worst / FINER_SOLVE) ** 2))
        remedy = "Take the estimates as they are: the targets are closer than paths can resolve."
        flaw = Flaw(reason, f"Set `max_work: {needed:.0e}`." if needed <= _MOST_WORK else remedy)
        if (
            np.abs(moves @ targets.residuals(point)) / errors
        ).max() > worst / 2 or targets.is_solved:
            flaw = Flaw("the search did not converge", "Give a nearer first guess, or bounds.")
    critical = float(special.stdtrit(freedom, 0.975) if freedom else special.ndtri(0.975))
    profile = Profile(
        lowest,
        covariance,
        lambda own: targets.squares(own) / scatter**2 / 2,
        targets.minimised,
        critical,
    )
    found = map(_widened, profile.parameters(flaw), (moved * bool(flaw)).tolist())
    rmse = {"rmse": (float(np.sqrt(np.mean(residuals**2))), None, None)}
    return Fitted(
        dict(zip(free.names, found, strict=True)),
        rmse,
        flaw,
        count,
        targets.by_observable(means_found),
    )
