"""The likelihood of a time series, from the solver's transition law."""

import math
from collections.abc import Callable

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.errors import SettingError
from abcli.expressions.tree import names_in
from abcli.inference.free import Free
from abcli.inference.intervals import Mask
from abcli.inference.likelihood import Terms
from abcli.methods.answers.fits import Predictions
from abcli.methods.pde.diffusion import Boundary, Mixture, Unsolvable
from abcli.methods.pde.transitions import TransitionLaw
from abcli.methods.pde.windows import Transitions
from abcli.methods.questions import FitQuestion
from abcli.model.sde import Model
from abcli.problem.data import Data
from abcli.problem.settings import Settings

_FEWEST_FOR_A_TEST = 20


def _boundaries(settings: Settings) -> tuple[Boundary, Boundary]:
    return Mixture(settings, settings.models[0]).components(1)[0][1].boundaries


def _check_the_equation(settings: Settings, data: Data) -> None:
    equation, in_ends = settings.equation, names_in(*settings.equation.ends[0])
    beyond = {
        "jumps or events": equation.has_events,
        "a random parameter": bool(equation.laws),
        "an end that moves, or that differs from row to row": bool({"t", *data.given} & {*in_ends}),
        "no noise": not equation.noises[0],
    }
    for what in (what for what, is_so in beyond.items() if is_so):
        remedy = "Simplify the equation, or match the means of `observables`."
        raise SettingError(
            "data", f"a time series cannot be fitted to an equation with {what}. {remedy}"
        )
    if "T" in data.given:
        raise SettingError("data", "a time series has no use for `T`. Remove it.")


def _refuse_outside(settings: Settings, data: Data, is_outside: Mask) -> None:
    x, domain = data.columns["x"], settings.models[0].coordinates[0].domain
    for row in sorted(np.flatnonzero(is_outside), key=data.lines.__getitem__):
        remedy = "Correct it or its unit, or leave the cell empty."
        raise data.error(row, f"{settings.states[0]} = {x[row]:g} is outside {domain}. {remedy}")


def _later_rows(settings: Settings, data: Data, boundaries: tuple[Boundary, Boundary]) -> Ints:
    """Return the rows that follow another of their series, unless that one is absorbed."""
    t, x, state = data.columns["t"], data.columns["x"], settings.states[0]
    follows = np.append(False, np.diff(data.columns.get("series", 0 * t)) == 0)
    for row in np.flatnonzero(follows[1:] & (np.diff(t) == 0)) + 1:
        remedy = "Remove one, or name a `series` column to tell them apart."
        raise data.error(
            row, f"the time {t[row]:g} is that of number {data.lines[row - 1]} too. {remedy}"
        )
    for side, end in enumerate(boundaries):
        is_closed = not end.is_natural and (end.absorbs or not end.is_singular)
        outside = ((x - end.position) * (2 * side - 1) > 0) | (
            (x == end.position) & (not is_closed)
        )
        _refuse_outside(settings, data, outside)
        is_over = follows & np.append(False, x[:-1] == end.position) & end.absorbs
        for row in np.flatnonzero(is_over & (x != end.position)):
            raise data.error(
                row,
                f"{state} leaves {end.position:g}, which absorbs it. Correct the row or `sde`.",
            )
        follows &= ~is_over
    if not follows.any():
        raise SettingError("data", "no series has two values. Check the column of `series`.")
    return np.flatnonzero(follows)


class Series:
    """The transitions of some series, given the first value of each. Making it checks the data."""

    def __init__(self, question: FitQuestion, spend: Callable[[float], None]) -> None:
        settings, data, self._spend = question.settings, question.data, spend
        _check_the_equation(settings, data)
        self.free, (low, high) = Free.of(question), settings.models[0].coordinates[0].ends_at(0.0)
        _refuse_outside(settings, data, (data.columns["x"] < low) | (data.columns["x"] > high))
        try:
            boundaries = _boundaries(settings)
        except Unsolvable as error:
            raise SettingError(
                "data",
                f"the solver cannot take this, since {error.flaw.reason}. See `abcli check`.",
            ) from None
        self._rows = rows = _later_rows(settings, data, boundaries)
        t, x = data.columns["t"], data.columns["x"]
        given = {name: own[rows - 1] for name, own in data.given.items()}
        self._moves = Transitions(
            x[rows - 1], x[rows], t[rows - 1] - settings.start_time, t[rows] - t[rows - 1], given
        )

    def _model(self, point: Floats) -> Model | None:
        """Return the model at a point, if it is within its limits and its domain holds the data."""
        if (settings := self.free.at(point)) is None:
            return None
        (low, high), values = (
            settings.models[0].coordinates[0].ends_at(0.0),
            (self._moves.start, self._moves.end),
        )
        return settings.models[0] if low <= np.min(values) and np.max(values) <= high else None

    def _euler(self, point: Floats) -> Floats | None:
        if (model := self._model(point)) is None:
            return None
        moves, part = self._moves, model.coordinates[0]
        f, g = (
            moves.read(model, c, moves.start[:, None], 0.5)[:, 0]
            for c in (part.drift, part.diffusion)
        )
        with np.errstate(all="ignore"):
            variance = g * g * moves.dt
            return np.asarray(
                -((moves.end - moves.start - f * moves.dt) ** 2 / variance + np.log(variance)) / 2
            )

    def rough(self, point: Floats) -> Terms:
        """Return Euler's likelihood, which serves only to find where to start."""
        return self._euler

    def _law(self, point: Floats, level: int) -> TransitionLaw | None:
        settings, model = self.free.at(point), self._model(point)
        try:
            return (
                TransitionLaw(model, self._moves, _boundaries(settings), level)
                if settings and model
                else None
            )
        except Unsolvable:
            return None

    def laid_out(self, point: Floats, level: int) -> Terms | None:
        if (law := self._law(point, level)) is None:
            return None

        def terms(point: Floats) -> Floats | None:
            self._spend(law.work)
            return law.log_densities(model) if (model := self._model(point)) else None

        return terms

    def comparison(self, point: Floats, level: int) -> tuple[Predictions, float]:
        from scipy import stats  # which takes long to import

        law, model = self._law(point, level), self._model(point)
        assert law and model
        band, residuals = law.predictions(model)
        known, p_value = residuals[np.isfinite(residuals)], 1.0
        if len(known) >= _FEWEST_FOR_A_TEST and len(known) == len(residuals):
            serial = float(np.mean(known[1:] * known[:-1])) * math.sqrt(len(known))
            tests = (
                stats.shapiro(known[:: 1 + len(known) // 5000]).pvalue,
                2 * stats.norm.sf(abs(serial)),
            )
            p_value = min(1.0, 2 * float(min(tests)))
        return Predictions(self._rows, band, residuals), p_value
