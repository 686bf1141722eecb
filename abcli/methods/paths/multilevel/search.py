"""Adds levels and samples to a ladder until one quantity is known, or the work is spent.

Each round makes the cheapest plan from all that has been drawn. It then learns more of the bias,
or tries the next level, or draws a part of the plan, in that order of preference.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum

from abcli.diagnosis.flaws import Flaw
from abcli.estimators.multilevel import Levels, Term, is_sparse
from abcli.methods.paths.domain_check.sums import conserved_total
from abcli.methods.paths.multilevel import plans, priors
from abcli.methods.paths.multilevel.ladder import FEWEST_PATHS, Ladder, pilot_paths, steps
from abcli.methods.paths.multilevel.plans import MOST_PATHS, Allocation
from abcli.methods.paths.simulation import Simulator
from abcli.problem.keys import Tolerance
from abcli.thresholds import FEW_CARRY, FIRST_TELLING_LEVEL, LONG_FALL

_CLEAR_GAIN = 1.2  # about what Sobol' points add to the cost of a path
_GROWTH = 4  # of a level's samples, before the plan is made again
_EVIDENCE = 0.03  # of the plan's cost, for each gap that the bias is read from
_OUT_OF_REACH = 4  # times as much, while the bound on the bias puts the tolerance past the limit
_SHARP = 0.03  # a gap's relative error, below which more samples add nothing to the order
_CLEAR = 0.12  # the same, for a coarse gap that need only show a trend
_MOST_COARSE = 2**19  # samples, after which such a gap is too small to be worth more
_SMALL_BIAS = 0.05  # of the tolerance
_DOUBTING = 0.1  # of the limit, for paths that are drawn only to see rarer ones


class Shortfall(Enum):
    """The reason why an answer is unresolved, as the clause of a message."""

    WORK = "the limit on work came first"
    SLOW = "the limit on work came first, and the bias falls slowly"
    ZERO = "it cannot be told from 0, so no percentage of it can be reached"
    GROWING = "the gaps between levels do not shrink, so its bias has no bound"
    CONSTANT = "all paths give the same value, which says nothing of rarer ones"
    FEW = "a few paths carry its variance, so its interval cannot be trusted"
    POLE = "a coefficient has a pole inside the domain, which no scheme can follow"
    FLAW = "its flaw gives the reason"


@dataclass(frozen=True)
class Answer:
    """One observable's value, as the sum of the levels from `base` to `finest`."""

    name: str
    levels: Levels
    base: int
    finest: int
    value: float
    sampling: float  # the two parts of the half-width
    bias: float
    shortfall: Shortfall | None  # if it is unresolved
    needed: float  # path-steps in all, to meet the tolerance
    flaw: Flaw | None = None

    @property
    def width(self) -> float:
        return self.sampling + self.bias


class Search:
    """The search for one observable. A `limit` is on all the ladder's path-steps."""

    def __init__(
        self, ladder: Ladder, name: str, tolerance: Tolerance, simulator: Simulator
    ) -> None:
        self.ladder, self.name, self.tolerance, self.simulator = ladder, name, tolerance, simulator
        self._index = list(ladder.observables).index(name)
        model = ladder.settings.models[0]
        self._total = conserved_total(ladder.settings, model, ladder.observables[name])
        self._total = None if ladder.combination else self._total
        self._random = priors.is_random(ladder.settings, ladder.observables[name])

    def _size(self, levels: Levels) -> tuple[float, float]:
        """Return the size of the value, and its half-width."""
        base, finest = levels.best
        value, sampling = levels.estimate(base, finest)
        return abs(value), sampling + levels.bias(finest)

    def _target(self, levels: Levels) -> float:
        if not self.tolerance.percent:
            return self.tolerance.size
        size, margin = self._size(levels)
        # A percentage means little until the value is told from 0.
        return margin / 2 if self._may_be_zero(levels) else max(self.tolerance.at(size), 1e-300)

    def _may_be_zero(self, levels: Levels) -> bool:
        if not self.tolerance.percent:
            return False
        size, margin = self._size(levels)
        return size < 1.5 * margin < math.inf

    def allowed_width(self) -> float:
        """Return the half-width that the tolerance allows, by the value so far."""
        return self.tolerance.at(self._size(self.ladder.levels(self._index))[0])

    def cheapest(self) -> Allocation | None:
        """Return the cheapest allocation that meets the tolerance, whatever the limit."""
        levels = self.ladder.levels(self._index)
        return plans.cheapest(self.ladder, levels, self._target(levels))

    def gains_by_sobol(self) -> bool:
        """Say whether Sobol' points save clearly more work than they cost, by the trial so far."""
        levels = replace(self.ladder.levels(self._index), savings={})
        own, plain = self.cheapest(), plans.cheapest(self.ladder, levels, self._target(levels))
        return not (own and plain) or own.whole_cost * _CLEAR_GAIN < plain.whole_cost

    def _draw(self, more: Mapping[Term, float], limit: int) -> bool:
        """Draw a part of these samples. Return False if there was room for none."""
        ladder, before = self.ladder, self.ladder.work
        for term, wanted in sorted(more.items()):
            have, room = ladder.samples(*term), ladder.room_for(*term, limit)
            # A little too many, so that the last rounds do not creep.
            count = min(wanted + have / 50, (_GROWTH - 1) * have, MOST_PATHS - have, room)
            if (
                wanted > 0
                and count > 0
                and not ladder.draw(self.simulator, *term, math.ceil(count))
            ):
                break
        return ladder.work > before

    def _evidence(
        self, levels: Levels, plan: Allocation, share: float, limit: int
    ) -> dict[Term, float]:
        """Ask for more of the gaps beside the last clear one, if the plan extrapolates them."""
        clear = max(levels.clear, default=0)
        small = levels.bias(plan.finest) < _SMALL_BIAS * self._target(levels)
        if small or clear >= min(plan.finest, levels.top):
            return {}
        # One gap that is high by chance lowers the order, and can make the cost tenfold.
        if not ((whole := self.cheapest()) and whole.fits(limit - self.ladder.work)):
            share *= _OUT_OF_REACH

        def wanted(level: int, sharp: float) -> dict[Term, float]:
            term, (count, mean) = (level, True), levels.gaps[level][:2]
            more = share * plan.whole_cost / self.ladder.cost(*term) - count
            is_blurred = levels.sampling(term).variance() > (sharp * mean) ** 2 * count
            return {term: more} if is_blurred and more > count / 2 else {}

        # Coarse gaps are large and cheap, and what they show of the order often shrinks the plan.
        first = max(levels.settled + 1, FIRST_TELLING_LEVEL, min(levels.gaps))
        last = min(levels.anchor, first + LONG_FALL, levels.top)
        for level in (
            range(first, last + 1) if self.ladder.sobol and not levels.agree_exactly else ()
        ):
            if levels.gaps[level][0] < _MOST_COARSE and (coarse := wanted(level, _CLEAR)):
                return coarse
        near = (k for k in range(levels.anchor - 1, levels.anchor + 2) if k in levels.gaps)
        return {term: more for k in near for term, more in wanted(k, _SHARP).items()}

    def _confirmation(self, levels: Levels, limit: int) -> dict[Term, float]:
        """Ask for more of a gap that may be clear by chance, before the bound rests on it."""
        if (level := levels.surprise) is None:
            return {}
        count = (_GROWTH - 1) * self.ladder.samples(level, True)
        return {(level, True): count} if count * steps(level, True) < _DOUBTING * limit else {}

    def survey(self, limit: int, share: float = _EVIDENCE / 4) -> Allocation | None:
        """Return the plan, once its levels are tried and its bias is known well enough."""
        ladder = self.ladder
        while True:
            ladder.pilot(self.simulator, limit)
            levels = ladder.levels(self._index)
            if self._is_lost_in_zero(levels, limit):
                return None
            if self._draw(self._confirmation(levels, limit), limit):
                continue
            plan = plans.affordable(ladder, levels, self._target(levels), limit - ladder.work)
            if plan:
                self.simulator.scheduler.expect(
                    sum(n * ladder.stepping_cost(*t) for t, n in plan.more.items())
                )
                more = self._evidence(levels, plan, share, limit)
                if not more and plan.finest <= levels.top and self._may_be_zero(levels):
                    more = plan.more
                if self._draw(more, limit):
                    continue
            level = levels.top + 1
            spare = ladder.work + pilot_paths(level) * steps(level, True) < limit / 4
            if not (plan.finest >= level if plan else spare and level <= levels.deepest):
                return plan
            paths = FEWEST_PATHS if levels.agree_exactly and not plan else pilot_paths(level)
            ladder.draw(self.simulator, level, True, paths)

    def answer(self, span: tuple[int, int] | None) -> Answer:
        """Return the answer from a base and a finest level, or else from the best so far."""
        ladder, levels = self.ladder, self.ladder.levels(self._index)
        base, finest = span or levels.best
        (value, sampling), bias = levels.estimate(base, finest), levels.bias(finest)
        shortfall, needed, total = None, math.inf, self._total
        if total and total.is_met_by(value) and abs(value - total.value) < self.tolerance.at(value):
            # The equations fix its value, so its error is known.
            sampling, bias = 0.0, abs(value - total.value) + math.ulp(value)
        elif priors.has_pole(ladder.settings):
            shortfall = Shortfall.POLE
        elif bias == math.inf:
            shortfall = Shortfall.GROWING
        elif self._random and not sampling:
            shortfall = Shortfall.CONSTANT
        elif self._rests_on_few(levels, base, finest):
            shortfall = Shortfall.FEW
        elif sampling + bias > self.tolerance.at(value):
            shortfall = Shortfall.SLOW if bias > sampling and levels.order < 0.5 else Shortfall.WORK
            if self._may_be_zero(levels):
                shortfall = Shortfall.ZERO
            elif (whole := self.cheapest()) and whole.fits(math.inf):
                needed = ladder.work + whole.steps
        return Answer(self.name, levels, base, finest, value, sampling, bias, shortfall, needed)

    def _rests_on_few(self, levels: Levels, base: int, finest: int) -> bool:
        """Say whether a few paths carry the variance, other than for want of work on fine gaps."""
        if sum(levels.doubts(base, finest).values()) <= FEW_CARRY:
            return False
        value, sampling = levels.estimate(base, finest)
        is_short = self.tolerance.at(value) < sampling + levels.bias(finest)
        is_wild = is_sparse(levels.values[base]) or sampling**2 > levels.variance((base, False))
        return is_wild or not is_short

    def _is_lost_in_zero(self, levels: Levels, limit: int) -> bool:
        """Say whether even the largest value it may have is too small to take a percentage of."""
        if not self._may_be_zero(levels):
            return False
        if sum(levels.doubts(*levels.best).values()) > FEW_CARRY:
            return False
        size, margin = self._size(levels)
        # The bound on the bias is mostly the trial's noise so far, and says nothing of the work.
        width = max(self.tolerance.at(size + margin), 1e-300)
        return not plans.can_be_sampled(self.ladder, levels, width, limit)

    def _more(self, answer: Answer, plan: Allocation, limit: int) -> dict[Term, float]:
        ladder, base, finest = self.ladder, answer.base, answer.finest
        excess = answer.width / max(self.tolerance.at(answer.value), 1e-300)
        if excess > 1 and plan.cost:
            return plan.more
        if 1 < excess < 1.2:  # a percentage moves with the value
            return dict.fromkeys(plan.more, 1.0)
        if answer.shortfall in (Shortfall.CONSTANT, Shortfall.FEW):
            doubts = answer.levels.doubts(base, finest)
            # Coarser steps may be unable to reach what is rare.
            term = max(doubts, key=doubts.__getitem__) if answer.sampling else (finest, False)
            # More paths soon mend a sparse gap. For a rare value they may never, so less is spent.
            each = steps(*term) if term[1] else ladder.cost(*term)
            for growth in (_GROWTH, 1) if term[1] else (_GROWTH,):
                if (count := growth * ladder.samples(*term)) * each < _DOUBTING * limit:
                    return {term: count}
        return {}

    def run(self, limit: int) -> Answer:
        while True:
            plan = self.survey(limit, _EVIDENCE)
            answer = self.answer((plan.base, plan.finest) if plan else None)
            if not (plan and self._draw(self._more(answer, plan, limit), limit)):
                return answer
