"""Giles's multilevel estimate (2008): what the levels say of its bias, and the cheapest way on.

Level l takes 2^l steps. The estimate is the mean on a base level, plus the mean gap between each
finer level and the one before it. With the base at the finest level it is plain Monte Carlo.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from abcli import thresholds
from abcli.arrays import Floats
from abcli.estimators import moments

Z, _ONE_SIDED = 1.96, 1.645

Term = tuple[int, bool]  # a level, and whether it is the gap to the one before


def terms(base: int, finest: int) -> list[Term]:
    return [(base, False), *((level, True) for level in range(base + 1, finest + 1))]


def critical_value(error: float, bias: float) -> float:
    """The standard errors to add to a bound on the bias, for 95% whatever the bias within it.

    A large bias leaves only one side to miss on. This lies just above the folded normal's value.
    """
    return _ONE_SIDED + (Z - _ONE_SIDED) * math.exp(-3 * bias / error) if error else Z


def _jump(sums: Floats) -> float:
    """The squared size of the deviations that make up the variance."""
    return float(sums[4] / sums[2]) if sums[2] else 0.0


def is_sparse(sums: Floats) -> bool:
    return not sums[2] or moments.concentration(sums) > thresholds.FEW_CARRY


class Spread(NamedTuple):
    """A sample may have missed the rare paths on which a payoff jumps or is paid. So it is allowed
    one more path, as large as those that it or the other levels have shown."""

    seen: float  # the sample's variance
    jump: float  # the square of that path's deviation
    paths: float

    def variance(self, paths: float = 0.0) -> float:
        return self.seen + self.jump / max(paths, self.paths)


@dataclass(frozen=True)
class Levels:
    """For one quantity, summaries of moments by level. The levels with `gaps` are consecutive."""

    values: Mapping[int, Floats]
    gaps: Mapping[int, Floats]
    settled: int  # the first level whose step resolves the equation's time scales
    expected_order: float
    highest_order: float  # that is believed
    deepest: int  # the last level that may be tried
    # Whether coupled runs part at every visit to an end, so that their variance hides the order.
    parts_at_ends: bool = False
    # By term, the variance of its mean as a share of that from independent paths, if it is not 1.
    savings: Mapping[Term, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A plan asks for each of these thousands of times.
        for name in ("sampling", "bias", "estimate"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    @cached_property
    def top(self) -> int:
        return max(self.gaps)

    def sums(self, term: Term) -> Floats:
        return (self.gaps if term[1] else self.values)[term[0]]

    @cached_property
    def _spreads(self) -> dict[Term, Spread]:
        def allowing(sums: Floats, jump: float) -> Spread:
            count = float(sums[0])
            return Spread(float(sums[2]) / (count - 1), max(jump, _jump(sums)), count)

        paid = max((_jump(s) for k, s in self.values.items() if k >= self.settled), default=0.0)
        found = {(k, False): allowing(s, paid * is_sparse(s)) for k, s in self.values.items()}
        before = 0.0
        for level, sums in sorted(self.gaps.items()):
            blind = not sums[2] or is_sparse(self.values[level])
            found[level, True] = allowing(sums, max(before, paid * blind))
            before = max(before, _jump(sums)) / 2 if level > self.settled else 0.0
        return found

    def spread(self, term: Term) -> Spread:
        """Beyond the top, that of the gaps goes on falling as it did."""
        (level, paired), known = term, self._spreads
        if term in known:
            return known[term]
        if not paired:
            return known[self.top, False]
        last, before = known[self.top, True], known[self.top - 2, True].seen
        fall = max(math.sqrt(last.seen / before), 0.25) if last.seen < before else 1.0
        fall **= level - self.top
        return Spread(last.seen * fall, last.jump * fall, last.paths)

    def variance(self, term: Term) -> float:
        return self.spread(term).variance()

    def sampling(self, term: Term) -> Spread:
        """Return the spread that independent paths would need, for the error of the term's mean."""
        spread, level = self.spread(term), min(term[0], self.top)
        return spread._replace(seen=spread.seen * self.savings.get((level, term[1]), 1.0))

    def _gap(self, level: int) -> tuple[float, float]:
        """The size of its mean, and the standard error."""
        sums = self.gaps[level]
        return abs(float(sums[1])), math.sqrt(self.sampling((level, True)).variance() / sums[0])

    @cached_property
    def clear(self) -> list[int]:
        """The levels whose gap stands out from its noise, and from rounding."""
        found = ((level, *self._gap(level)) for level in sorted(self.gaps) if level > self.settled)
        return [
            level
            for level, size, error in found
            if size > max(thresholds.CLEAR * error, self._rounding(level))
        ]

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
        least = min(thresholds.LOWEST_ORDER, self.expected_order)
        return min(max(slope - spread**-0.5, least), self._most_order)

    @cached_property
    def _most_order(self) -> float:
        """Return the highest order that the variances bear out.

        A few gaps often fall fast on their way to a change of sign. Where their variance falls
        as slowly as dt^β, what follows is taken to fall no faster than dt^((1 + β)/2). A long
        fall speaks for itself: in Heston's model it has order 1, while the variance barely moves.
        """
        if self._have_shrunk(2 if self.parts_at_ends else thresholds.LONG_FALL):
            return self.highest_order
        last = min(self.anchor, self.top)
        before, after = (self._seen(level) for level in (last - 2, last))
        beta = math.log2(before / after) / 2 if before and after else math.inf
        return min(max((1 + beta) / 2, self.expected_order), self.highest_order)

    def _rounding(self, level: int) -> float:
        count, mean, m2 = self.values[level][:3].tolist()
        return float(thresholds.ROUNDING * (abs(mean) + math.sqrt(m2 / count)))

    def _seen(self, level: int) -> float:
        """Return the variance of a gap's sample, or 0 if that is only rounding."""
        seen = self.spread((level, True)).seen if level in self.gaps else 0.0
        return seen if seen and math.sqrt(seen) > self._rounding(level) else 0.0

    @property
    def agree_exactly(self) -> bool:
        return not any(map(self._seen, self.gaps))

    def _have_shrunk(self, count: int) -> bool:
        """Say whether so many last clear gaps follow each other, keep their sign and shrink."""
        last = self.clear[-count:]
        if (
            len(last) < count
            or last[-1] - last[0] >= count
            or last[-1] <= thresholds.FIRST_TELLING_LEVEL
        ):
            return False
        return all(0 < self.gaps[k + 1][1] / self.gaps[k][1] < 1 for k in last[:-1])

    def _is_blank(self, level: int) -> bool:
        """Say whether a gap's variance can show no trend.

        The two paths may nearly always agree, or have drifted apart as they do in a chaotic system.
        """
        seen = self._seen(level)
        apart = self.spread((level, False)).seen <= seen <= 1.5 * self._seen(level - 2)
        return not seen or is_sparse(self.gaps[level]) or apart

    @cached_property
    def _converging(self) -> int:
        """Return the first level at which the gaps show convergence, or one beyond the top.

        Gaps that are small prove nothing: coarse levels may all miss the same thing.
        """
        if self._have_shrunk(thresholds.FALL):
            return 0
        levels = [level for level in sorted(self.gaps) if level >= self.settled]
        peak = max(levels, key=self._seen)
        share = thresholds.FALLEN_FOR_QE if self.parts_at_ends else thresholds.FALLEN
        low = share * self._seen(peak)
        fallen = (k for k in levels if k > peak and self.variance((k, True)) <= low)
        if (level := next(fallen, None)) is not None:
            return level
        telling = max((level for level in levels if not self._is_blank(level)), default=0)
        far = min(max(thresholds.DEEP, self.settled + thresholds.DEEPER), self.deepest)
        return telling if self.top >= max(far, telling + 2) else self.top + 1

    @cached_property
    def anchor(self) -> int:
        """The coarsest level that the bias may be extrapolated from."""
        coarsest = min(self.gaps) + 1, self.settled + 2, thresholds.FIRST_TELLING_LEVEL
        return max(*coarsest, self._converging, *self.clear)

    @property
    def surprise(self) -> int | None:
        """Return the last clear level, if it is barely so and the one before gave no sign."""
        if not self.clear or (level := self.clear[-1]) <= thresholds.FIRST_TELLING_LEVEL:
            return None
        size, error = self._gap(level)
        foretold = level - 1 in self.clear and size < self._gap(level - 1)[0]
        return None if foretold or size > thresholds.SURE * error else level

    @cached_property
    def _bounds(self) -> dict[int, float]:
        found = ((level, *self._gap(level)) for level in self.gaps)
        return {k: size + (1 if k in self.clear else 2) * error for k, size, error in found}

    def _grows(self, level: int) -> bool:
        size, error = self._gap(level)
        return size - 2 * error > max(self._bounds[level - 1], self._rounding(level))

    def bias(self, finest: int) -> float:
        """A bound on what the levels beyond `finest` would add, and none while the gaps grow.

        It extrapolates from two neighbouring gaps, since one may be small by a change of sign.
        They are no coarser than the last clear one, and otherwise the two that say the most.
        """
        ratio, bounds = 2**self.order, self._bounds

        def beyond(level: int) -> float:
            last = max(bounds[level], bounds[level - 1] / ratio)
            measured = sum(bounds[k] for k in range(finest + 1, level + 1))
            return float(measured + last / (ratio - 1) / ratio ** max(0, finest - level))

        levels = range(self.anchor, self.top + 1)
        return min((beyond(level) for level in levels if not self._grows(level)), default=math.inf)

    @cached_property
    def best(self) -> tuple[int, int]:
        """Return the base and the finest level that give the narrowest interval so far."""

        def width(pair: tuple[int, int]) -> tuple[float, int]:
            return self.estimate(*pair)[1] + self.bias(pair[1]), -pair[1]

        finests = range(self.settled + 1, self.top + 1)
        return min(((base, k) for k in finests for base in self.values if base <= k), key=width)

    def shares(self, base: int, finest: int) -> dict[Term, float]:
        """What each term adds to the variance of the estimate."""
        own = terms(base, finest)
        return {t: self.sampling(t).variance() / float(self.sums(t)[0]) for t in own}

    def doubts(self, base: int, finest: int) -> dict[Term, float]:
        """They add up to one over the number of paths that, in effect, carry that variance."""
        shares = self.shares(base, finest)
        total = sum(shares.values()) or 1.0
        return {t: (share / total) ** 2 * self._concentration(t) for t, share in shares.items()}

    def _concentration(self, term: Term) -> float:
        """Return a term's concentration, which rises with its allowance for one more path."""
        spread = self.spread(term)
        allowed = 1 - spread.seen / spread.variance() if spread.seen else 1.0
        return max(moments.concentration(self.sums(term)), allowed**2)

    def estimate(self, base: int, finest: int) -> tuple[float, float]:
        """The value, and the half-width for its sampling error, beside that for its bias."""
        shares = self.shares(base, finest)
        error = math.sqrt(sum(shares.values()))
        value = float(sum(self.sums(term)[1] for term in shares))
        return value, error * critical_value(error, self.bias(finest))


def allocation(spreads: list[Spread], costs: list[float], width: float, bias: float) -> list[float]:
    """The samples by level that reach a half-width of `width` at the least cost."""
    largest = (width - bias) / _ONE_SIDED  # of the standard errors that could do
    scale = min(critical_value(largest, bias) / (width - bias), 1e150)
    needs = paths = [spread.paths for spread in spreads]
    # The allowance for a missed path falls with the samples. Undamped, the two would see-saw.
    for _ in range(3):
        paths = [math.sqrt(n * need) for n, need in zip(paths, needs, strict=True)]
        roots = [
            math.sqrt(s.variance(n) * c) for s, n, c in zip(spreads, paths, costs, strict=True)
        ]
        total = sum(roots) * scale
        needs = [root / c * total * scale for root, c in zip(roots, costs, strict=True)]
    return needs
