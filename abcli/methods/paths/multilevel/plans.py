"""The cheapest levels and samples for a half-width, by what a ladder has shown so far."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from abcli.estimators.multilevel import Levels, Term, allocation, terms
from abcli.methods.paths.multilevel.ladder import LEAST_LEVEL, Ladder, pilot_paths, steps

MOST_PATHS = 4 * 10**9  # on a level
_HOPELESS = 1.5  # times the least cost so far
_MOST_BIAS, _NO_BIAS = 0.6, 0.02  # of the half-width


@dataclass(frozen=True)
class Allocation:
    """The levels and samples for a half-width. They may lie beyond those that have been tried."""

    base: int
    finest: int
    more: dict[Term, float]  # the samples still to be drawn
    cost: float  # of those
    whole_cost: float  # with the ones that it has

    @property
    def steps(self) -> float:
        return sum(count * steps(*term) for term, count in self.more.items())

    def fits(self, room: float) -> bool:
        return self.steps <= room and max(self.more.values()) < MOST_PATHS


def _plans(
    ladder: Ladder, levels: Levels, width: float, biased: bool = True
) -> Iterator[Allocation]:
    cost_of, have, least = cache(ladder.cost), cache(ladder.samples), math.inf
    for finest in range(max(LEAST_LEVEL, levels.settled + 1), levels.deepest + 1):
        if (bias := levels.bias(finest) if biased else 0.0) > _MOST_BIAS * width:
            continue
        untried = {(k, True): float(pilot_paths(k)) for k in range(levels.top + 1, finest + 1)}
        costs_here = []
        for base in range(min(levels.values), finest + 1):
            own = terms(base, finest)
            costs = [cost_of(*term) for term in own]
            needs = allocation([levels.sampling(term) for term in own], costs, width, bias)
            more = untried | {
                term: max(need - have(*term), untried.get(term, 0.0))
                for term, need in zip(own, needs, strict=True)
            }
            cost = sum(count * cost_of(*term) for term, count in more.items())
            whole = sum(need * each for need, each in zip(needs, costs, strict=True))
            costs_here.append(cost)
            yield Allocation(base, finest, more, cost, max(cost, whole))
        # Once the bias is small, each further level only costs more.
        if bias <= _NO_BIAS * width or min(costs_here, default=0.0) > _HOPELESS * least:
            return
        least = min([least, *costs_here])


def cheapest(ladder: Ladder, levels: Levels, width: float) -> Allocation | None:
    """Return the cheapest allocation, or None if no level brings the bias within the width."""
    return min(_plans(ladder, levels, width), key=lambda plan: plan.cost, default=None)


def can_be_sampled(ladder: Ladder, levels: Levels, width: float, room: float) -> bool:
    """Say whether `room` path-steps could reach the width, were there no bias at all."""
    return any(plan.fits(room) for plan in _plans(ladder, levels, width, biased=False))


def affordable(ladder: Ladder, levels: Levels, width: float, room: float) -> Allocation | None:
    """Return an allocation for `width`, or else for the least that `room` path-steps allow."""

    def fitting(width: float, room: float) -> Allocation | None:
        found = (plan for plan in _plans(ladder, levels, width) if plan.fits(room))
        return min(found, key=lambda plan: plan.cost, default=None)

    if plan := fitting(width, room):
        return plan
    # A width that needs no more paths, unless the bias has no bound.
    wide = 2 * (levels.estimate(levels.top, levels.top)[1] + levels.bias(levels.top))
    while math.isfinite(wide) and wide > 1.05 * width:
        middle = math.sqrt(wide) * math.sqrt(width)
        if found := fitting(middle, room):
            plan, wide = found, middle
        else:
            width = middle
    return plan or fitting(min(wide, 1e300), room)
