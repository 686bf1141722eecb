"""What a family draws from, and what it returns."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

Item = TypeVar("Item")
Questions = dict[str, Callable[[], float]]  # by quantity; only the one that is asked is computed

LINE = ("-inf", "inf")
HALF_LINE = (0, "inf")


class Unsuitable(Exception):
    """The question has no truth precise enough, or too few paths would answer it. Draw again."""


class Draw(random.Random):
    """Random choices, with the units and the number of paths that one spec keeps throughout."""

    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.size = self.unit()
        self.time = 1.0 if self.chance(0.5) else 10.0 ** self.randint(-6, 6)
        self.large = self.chance(0.01)
        self.samples = 50_000 if self.large else self.choice((2000, 4000, 10_000))
        self.doubt = 0.0  # the relative error of the last truth, if a solver gave it

    def chance(self, share: float) -> bool:
        return self.random() < share

    def unit(self) -> float:
        """The size of a state. The first state has `size`."""
        return 1.0 if self.chance(0.35) else 10.0 ** self.randint(-9, 9)

    def correlation(self) -> float:
        return self.choice((-1, 1)) if self.chance(0.3) else self.signed(0.1, 0.9)

    def log(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def signed(self, low: float, high: float) -> float:
        return self.choice((-1, 1)) * self.uniform(low, high)

    def rate(self, low: float, high: float) -> float:
        return self.log(low, high) / self.time

    def noise(self, low: float, high: float) -> float:
        """A coefficient of dW, per unit of the state."""
        return self.log(low, high) / math.sqrt(self.time)


@dataclass(frozen=True)
class Model:
    sde: Mapping[str, Any]
    parameters: Mapping[str, Any]
    x0: float | str | Mapping[str, float]
    end_time: float
    pace: float  # the shortest time scale, beside which a step is coarse or fine
    questions: Questions
    schemes: Sequence[str]  # those a modeller might name
    observables: Mapping[str, str] = field(default_factory=dict)
    level: float | str | None = None  # for reached[level] and capped_time[level]
    period: float | None = None
    hard: bool = False  # a rare payoff or a heavy tail, which no step mends
    size: float | None = None  # the unit of a named barrier, if not that of the first state
    deviations: Mapping[str, float] = field(
        default_factory=dict
    )  # of observables with means near 0
    dates: Mapping[str, Any] = field(default_factory=dict)
    named: float = 0.2  # the share of specs that name one of the `schemes`


Family = Callable[[Draw], Model]
