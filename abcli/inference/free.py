"""The free parameters of a fit: their bounds, the models that they make, and where to start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from abcli.arrays import Floats
from abcli.errors import SettingError
from abcli.methods.questions import FitQuestion
from abcli.model.sde import Model
from abcli.problem.limits import check_movable, is_within_limits
from abcli.problem.settings import Settings

_DRAWS_EACH = 8  # candidate starts for each parameter


@dataclass(frozen=True)
class Free:
    """A *point* has a value for each of the `names`."""

    settings: Settings
    names: tuple[str, ...]
    low: Floats
    high: Floats
    guess: Floats

    @classmethod
    def of(cls, question: FitQuestion) -> "Free":
        """Return the free parameters, and raise SettingError if they cannot be fitted."""
        settings, (model, *_) = question.settings, question.settings.models
        for name, (low, high) in question.free.items():
            if name in question.data.given:
                raise SettingError("free", f"`data` gives {name}. Remove it from one of the two.")
            if name not in model.parameters and name[:-1] in settings.states and name[-1] == "0":
                remedy = f"Write `{name}: z`, give z a value under `parameters`, and free z."
                raise SettingError("free", f"the start {name} is not a parameter. {remedy}")
            check_movable(settings, name, "free", [])
            if not low <= model.parameters[name] <= high:
                guess = f"the first guess {name} = {model.parameters[name]:g}"
                raise SettingError(
                    "free", f"{guess} is outside [{low:g}, {high:g}]. Move it inside."
                )
        lows, highs = np.array(list(question.free.values())).T
        first = np.array([model.parameters[name] for name in question.free])
        return cls(settings, tuple(question.free), lows, highs, first)

    def within(self, name: str, low: float, high: float) -> "Free":
        """Return these parameters with one held to further bounds, if it is free."""
        is_it = np.array(self.names) == name
        lows = np.where(is_it, np.clip(low, self.low, self.high), self.low)
        highs = np.where(is_it, np.clip(high, lows, self.high), self.high)
        return replace(self, low=lows, high=highs, guess=np.clip(self.guess, lows, highs))

    def clipped(self, point: Floats) -> Floats:
        return np.asarray(np.clip(point, self.low, self.high))

    def sizes(self, point: Floats) -> Floats:
        found = np.maximum(np.abs(point), np.abs(self.guess) / 100)
        return np.where(found > 0, found, np.minimum(1.0, self.high - self.low))

    def at(self, point: Floats, given: Mapping[str, float] = {}) -> Settings | None:
        """Return the settings of one model, or None if it is beyond the model's own limits."""
        settings = self.settings.until(given["T"]) if "T" in given else self.settings
        values = {
            **settings.models[0].parameters,
            **given,
            **dict(zip(self.names, point.tolist(), strict=True)),
        }
        model = Model(
            settings.equation, tuple(values[name] for name in settings.equation.parameters)
        )
        with np.errstate(all="ignore"):
            return replace(settings, models=(model,)) if is_within_limits(settings, model) else None

    def starts(self, cost: Callable[[Floats], float], count: int) -> list[Floats]:
        """Return the guess, and the best of some points that are scattered about it."""
        rng, shape = (
            np.random.default_rng(self.settings.seed),
            (_DRAWS_EACH * len(self.names), len(self.names)),
        )
        moves, is_bounded = rng.normal(size=shape), np.isfinite(self.high - self.low)
        about = np.where(self.guess == 0, moves, self.guess * np.exp(moves))
        low, high = np.where(is_bounded, (self.low, self.high), 0.0)
        across = rng.uniform(low, high, shape)
        points = self.clipped(np.where(is_bounded & (rng.random(shape) < 0.5), across, about))
        costs = [cost(point) for point in points]
        best = [points[k] for k in np.argsort(costs)[: count - 1] if costs[k] < np.inf]
        return [self.guess] * (cost(self.guess) < np.inf) + best

    def with_signs_of_guess(self, point: Floats, cost: Callable[[Floats], float]) -> Floats:
        """Return the point, with the guess's sign where that changes nothing, as for a noise."""
        for k in np.flatnonzero(point * self.guess < 0):
            other = np.where(np.arange(len(point)) == k, -point, point)
            point = (
                other
                if other[k] == self.clipped(other)[k] and cost(other) <= cost(point) + 1e-6
                else point
            )
        return point
