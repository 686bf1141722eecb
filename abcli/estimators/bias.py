"""A bias from three gaps between coupled runs, and whether it matters beside an interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from abcli.thresholds import CLEAR, SLOWEST_DECAY


@dataclass(frozen=True)
class Bias:
    """In units of the tolerance: the half-width of the interval, on the side of the truth."""

    scheme: float  # the part that the scheme or barrier makes at the same step
    step: float
    error: float  # the standard error of their sum
    unseen: float  # what one path more, of the rare kind, would add
    order: float  # at which the step's part falls

    @property
    def size(self) -> float:
        return abs(self.scheme + self.step)

    @property
    def least(self) -> float:
        """The size that the evidence assures."""
        return self.size - CLEAR * self.error

    @property
    def matters(self) -> bool:
        return self.size > 1 and self.least > 0.5

    @property
    def is_likely(self) -> bool:
        return self.size > 2 and self.size - 2 * self.error > 0.5

    @property
    def harmless(self) -> bool:
        return self.size <= 1 and self.size + 2 * self.error + self.unseen <= 1.5

    def refinement(self, part: float) -> float:
        """By how much the step must shrink for `part` to fall to 0.4 of the tolerance."""
        return math.exp(min(50.0, math.log(max(1.0, abs(part) / 0.4)) / self.order))


@dataclass(frozen=True)
class Gaps:
    """The means of: the run less the reference at its step; that less the reference at a finer
    step; and that less the next. `covariance` is that of these means."""

    means: Sequence[float]
    covariance: Sequence[Sequence[float]]
    ratio: int  # between successive steps
    expected: float  # the order to assume, unless the gaps show one
    highest: float = 1.0  # the order, whatever the gaps show

    @cached_property
    def decay(self) -> float:
        """The ratio of successive errors: the expected one, as far as the gaps allow it."""
        _, first, second = self.means
        usual, errors = (
            self.ratio**-self.expected,
            [abs(self.covariance[k][k]) ** 0.5 for k in (1, 2)],
        )
        if (
            first * second > 0
            and abs(first) > CLEAR * errors[0]
            and abs(second) > CLEAR * errors[1]
        ):
            doubt = math.hypot(errors[0] / first, errors[1] / second)
            usual = min(max(usual, second / first * (1 - doubt)), second / first * (1 + doubt))
        return float(max(min(usual, SLOWEST_DECAY), self.ratio**-self.highest))

    @cached_property
    def total(self) -> float:
        """With the geometric tail that the finest run still has."""
        scheme, first, second = self.means
        return scheme + first + second / (1 - self.decay)

    def beside(self, tolerance: float, unseen: float) -> Bias:
        weights = 1.0, 1.0, 1 / (1 - self.decay)
        variance = sum(
            a * b * entry
            for a, row in zip(weights, self.covariance, strict=True)
            for b, entry in zip(weights, row, strict=True)
        )
        error = math.sqrt(max(variance, 0.0)) if math.isfinite(variance) else math.inf
        parts = self.means[0], self.total - self.means[0], error, unseen
        scheme, step, error, unseen = (min(max(p / tolerance, -1e99), 1e99) for p in parts)
        # Coarse steps often show a lower order than fine ones will have.
        order = max(-math.log(self.decay, self.ratio), 0.75 * self.expected)
        return Bias(scheme, step, error, unseen, order)
