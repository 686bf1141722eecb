"""The laws of starts, of random parameters and of the sizes of jumps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from abcli.arrays import Floats
from abcli.expressions.tree import Expression, call, evaluate

EXPONENTIAL = "exponential"
LAWS = {
    "uniform": "[low, high]",
    "normal": "[mean, sd]",
    "lognormal": "[mu, sigma]",
    EXPONENTIAL: "MEAN",
}
WHOLE_LINE = -math.inf, math.inf


@dataclass(frozen=True)
class Law:
    """`kind` is one of LAWS, or "fixed". A law of one number has both expressions the same."""

    kind: str
    first: Expression
    second: Expression
    stream: int = 0  # laws on the same stream take the same draw

    def given(self, parameters: Mapping[str, float], support: tuple[float, float]) -> "Draw":
        first, second = (float(evaluate(tree, parameters)) for tree in (self.first, self.second))
        return Draw(self.kind, first, second, support, self.stream)

    @property
    def arguments(self) -> tuple[Expression, ...]:
        return (self.first, self.second)[: 1 if self.kind in ("fixed", EXPONENTIAL) else 2]

    @property
    def is_gaussian(self) -> bool:
        return self.kind in ("normal", "lognormal")

    def formula(self, variate: Expression) -> Expression:
        """Return a draw, from a standard normal variate if it `is_gaussian`, or else a uniform."""
        if self.kind == EXPONENTIAL:
            return self.first * -call("log", variate)
        if not self.is_gaussian:
            return self.first + (self.second - self.first) * variate
        normal = self.first + self.second * variate
        return call("exp", normal) if self.kind == "lognormal" else normal


@dataclass(frozen=True)
class Draw:
    """A law with numbers, conditioned on its `support`, and then shifted."""

    kind: str
    first: float
    second: float
    support: tuple[float, float] = WHOLE_LINE
    stream: int = 0
    shift: float = 0.0

    @property
    def is_random(self) -> bool:
        return self.kind != "fixed"

    def _score(self, x: Floats) -> Floats:
        """Return the standard normal variate that has the same rank as x in the whole law."""
        with np.errstate(all="ignore"):
            if self.kind == EXPONENTIAL:
                return np.asarray(-special.ndtri_exp(-np.maximum(x, 0) / self.first))
            x = np.log(np.maximum(x, 0)) if self.kind == "lognormal" else x
            return np.asarray((x - self.first) / self.second)

    def at_score(self, z: Floats) -> Floats:
        """Return the value with the rank of z, for a law that is not uniform, before its shift."""
        if self.kind == EXPONENTIAL:
            return np.asarray(-self.first * special.log_ndtr(-z))
        with np.errstate(over="ignore"):
            value = self.first + self.second * z
            return np.asarray(np.exp(value) if self.kind == "lognormal" else value)

    def _shares(self) -> tuple[float, float]:
        """Return the shares of the whole law below each end of the support."""
        low, high = special.ndtr(self._score(np.array(self.support)))
        return float(low), float(high)

    @property
    def mass(self) -> float:
        """That the support holds."""
        low, high = (0.0, 1.0) if self.kind in ("fixed", "uniform") else self._shares()
        return high - low

    def quantile(self, level: Floats) -> Floats:
        if self.kind in ("fixed", "uniform"):
            low, high = self.first + self.shift, self.second + self.shift
            return low + (high - low) * level
        low, high = self._shares()
        if self.kind == EXPONENTIAL:
            share = np.minimum(low + (high - low) * level, 1 - 2**-53)
            return np.asarray(self.shift - self.first * np.log1p(-share))
        z = special.ndtri(np.minimum(low + (high - low) * level, 1 - 2**-53))
        return np.asarray(self.at_score(z) + self.shift)

    def masses(self, x: Floats) -> Floats:
        """Return a random law's mass below the sorted points x, between them, and above them."""
        edges = np.clip(np.r_[-math.inf, x - self.shift, math.inf], *self.support)
        if self.kind == "uniform":
            shares = np.clip((edges - self.first) / (self.second - self.first), 0, 1)
            return np.asarray(np.diff(shares))
        z = self._score(edges)
        # Each tail is taken from its own side, so that it keeps its digits.
        found = np.where(z[1:] <= 0, np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z)))
        return np.asarray(found / self.mass)

    @property
    def interval(self) -> tuple[float, float]:
        """All of a bounded law, or the middle half of another."""
        if self.kind in ("fixed", "uniform"):
            return self.first, self.second
        low, high = self.quantile(np.array([0.25, 0.75])).tolist()
        return low, high
