"""What is drawn once per path: a start, or a random parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from abcli.arrays import Floats
from abcli.expressions.tree import Expression, evaluate

LAWS = {"uniform": "[low, high]", "normal": "[mean, sd]", "lognormal": "[mu, sigma]"}
WHOLE_LINE = -math.inf, math.inf


@dataclass(frozen=True)
class Law:
    """`kind` is one of LAWS, or "fixed" with both expressions the same."""

    kind: str
    first: Expression
    second: Expression
    stream: int = 0  # laws on the same stream take the same draw

    def given(self, parameters: Mapping[str, float], support: tuple[float, float]) -> "Draw":
        first, second = (float(evaluate(tree, parameters)) for tree in (self.first, self.second))
        return Draw(self.kind, first, second, support, self.stream)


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

    def _shares(self) -> tuple[float, float]:
        """Of the unconditioned law, below each end of the support."""
        with np.errstate(all="ignore"):
            ends = np.array(self.support)
            ends = np.log(np.maximum(ends, 0)) if self.kind == "lognormal" else ends
            low, high = special.ndtr((ends - self.first) / self.second)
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
        value = self.first + self.second * special.ndtri(
            np.minimum(low + (high - low) * level, 1 - 2**-53)
        )
        with np.errstate(over="ignore"):
            return np.asarray((np.exp(value) if self.kind == "lognormal" else value) + self.shift)

    def masses(self, x: Floats) -> Floats:
        """Return a random law's mass below the sorted points x, between them, and above them."""
        edges = np.clip(np.r_[-math.inf, x - self.shift, math.inf], *self.support)
        if self.kind == "uniform":
            shares = np.clip((edges - self.first) / (self.second - self.first), 0, 1)
            return np.asarray(np.diff(shares))
        with np.errstate(divide="ignore"):
            edges = np.log(np.maximum(edges, 0)) if self.kind == "lognormal" else edges
        z = (edges - self.first) / self.second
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
