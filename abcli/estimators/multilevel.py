"""Giles's multilevel estimate (2008): what the levels say of its bias, and the cheapest way on.

Level l takes 2^l steps. The estimate is the mean on a base level, plus the mean gap between each
finer level and the one before it. With the base at the finest level it is plain Monte Carlo.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abcli.arrays import Floats
from abcli.estimators import moments

Z = 1.96
_CLEAR = 3.0  # standard errors
_ORDERS = 0.25, 1.0  # the least and the most that is believed
_SPIKY = 30  # a kurtosis, as of a payoff that jumps


@dataclass(frozen=True)
class Levels:
    """For one quantity, summaries of moments by level. The levels with `gaps` are consecutive."""

    values: Mapping[int, Floats]
    gaps: Mapping[int, Floats]
    settled: int  # the first level whose step resolves the equation's time scales
    expected_order: float

    @cached_property
    def gap_variances(self) -> dict[int, float]:
        """A sample may have missed the rare paths on which a payoff jumps, so none is believed to
        fall much faster than the one before it allows."""
        found, least = {}, 0.0
        for level, sums in sorted(self.gaps.items()):
            count, concentration = float(sums[0]), moments.concentration(sums)
            own = float(sums[2]) / (count - 1) * (1 + math.sqrt(concentration))
            few = not sums[2] or concentration > 0.05
            found[level] = max(own, least) if few and level > self.settled else own
            least = found[level] / (3 if concentration * count > _SPIKY or not sums[2] else 16)
        return found

    def value_variance(self, level: int) -> float:
        sums = self.values[level]
        return float(sums[2] / (sums[0] - 1))

    def _gap(self, level: int) -> tuple[float, float]:
        """The size of its mean, and the standard error."""
        sums = self.gaps[level]
        return abs(float(sums[1])), math.sqrt(self.gap_variances[level] / sums[0])

    @cached_property
    def clear(self) -> list[int]:
        """The levels whose gap stands out from its noise."""
        found = ((level, *self._gap(level)) for level in sorted(self.gaps) if level > self.settled)
        return [level for level, size, error in found if size > _CLEAR * error]

    @cached_property
    def order(self) -> float:
        """The weak order, from the finest clear gaps of one sign, less its standard error."""
        levels = [k for k in self.clear[-3:] if self.gaps[k][1] * self.gaps[self.clear[-1]][1] > 0]
        if len(levels) < 2:
            return self.expected_order
        sizes, errors = np.array([self._gap(level) for level in levels]).T
        weights = 1 / ((errors / sizes / math.log(2)) ** 2 + 0.03**2)
        centred = levels - np.average(levels, weights=weights)
        spread = float(weights @ centred**2)
        slope = -float((weights * centred) @ np.log2(sizes)) / spread
        return min(max(slope - spread**-0.5, _ORDERS[0]), _ORDERS[1])

    def bias(self, finest: int) -> float:
        """A bound on what the levels beyond `finest` would add.

        It extrapolates from two neighbouring gaps, since one may be small by a change of sign.
        They are no coarser than the last clear one, and otherwise the two that say the most.
        """
        ratio, top = 2**self.order, max(self.gaps)
        first = max([min(self.gaps) + 1, self.settled + 2, *self.clear])

        def bound(level: int) -> float:
            size, error = self._gap(level)
            return size + (1 if level in self.clear else 2) * error

        def beyond(level: int) -> float:
            last = max(bound(level), bound(level - 1) / ratio)
            measured = sum(map(bound, range(finest + 1, level + 1)))
            return float(measured + last / (ratio - 1) / ratio ** max(0, finest - level))

        return min(map(beyond, range(first, top + 1)), default=math.inf)

    def variances(self, base: int, finest: int) -> list[float]:
        finer = (self.gap_variances[level] for level in range(base + 1, finest + 1))
        return [self.value_variance(base), *finer]

    def estimate(self, base: int, finest: int) -> tuple[float, float]:
        """The value, and the half-width for its sampling error."""
        terms = [self.values[base], *(self.gaps[level] for level in range(base + 1, finest + 1))]
        variance = sum(
            v / sums[0] for v, sums in zip(self.variances(base, finest), terms, strict=True)
        )
        return float(sum(sums[1] for sums in terms)), Z * math.sqrt(variance)


def allocation(variances: list[float], costs: list[float], margin: float) -> list[float]:
    """The samples by level that reach a half-width of `margin` at the least cost."""
    total = sum(math.sqrt(v * c) for v, c in zip(variances, costs, strict=True))
    scale = min(Z / margin, 1e150)
    return [math.sqrt(v / c) * total * scale * scale for v, c in zip(variances, costs, strict=True)]
