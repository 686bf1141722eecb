"""Adds levels and samples to a ladder until the tolerance is met, or the work is spent."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.errors import RunError
from abcli.estimators import moments
from abcli.estimators.multilevel import Levels, allocation
from abcli.expressions.tree import Expression, evaluate, names_in, path_functions_in
from abcli.lab.advice import diagnosed
from abcli.lab.assumptions import steps_to_see_tables
from abcli.lab.keys import Tolerance
from abcli.lab.multilevel.ladder import Ladder
from abcli.lab.sampling import times
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab
from abcli.lab.step_check import blind_spots
from abcli.lab.step_check.methods import end_classes

Run = tuple[int, bool]  # a level, and whether it is paired with the one before

_PILOT_PATHS, _FEWEST_PATHS = 2048, 256
_PILOT_WORK = 2**21  # path-steps on a level, beyond which a pilot has the fewest paths
_LEAST_LEVEL, _MOST_LEVEL = 5, 24  # for the finest
_MOST_PATHS = 4 * 10**9  # on a level
_SMALL_BIAS, _MOST_BIAS = 0.15, 0.6  # of the tolerance
_GROWTH = 8  # of a level's samples, before the plan is made again
_EVIDENCE = 0.03  # of the planned cost, for each level that the bias is read from
_FEW_CARRY = 0.02  # a concentration: the variance is in effect that of 50 paths
_MOST_DOUBTING = 2**22  # paths that are drawn only to get past that


def settled_level(settings: Settings, ladder: Ladder) -> int:
    """Coarser steps may agree with each other and all be wrong."""
    rates = [0.0]
    for part in settings.models[0].parts:
        x, t = np.array([settings.start.typical(part)]), times.scattered(16) * settings.end_time
        rates.append(blind_spots.stiffness(part, x, t))
        if ladder.scheme.of(part.equation.index).has_artificial_barriers:
            rates.append(4 * blind_spots.overshooting(part, x, t))
    inner = (f.arguments[0] for f in path_functions_in(*ladder.observables.values()))
    cycles = times.steps_for_cycles(settings, list(inner))
    steps = max(
        1,
        min(max(rates) * settings.end_time, 2**16),
        cycles,
        *steps_to_see_tables(settings).values(),
    )
    return math.ceil(math.log2(steps))


@dataclass(frozen=True)
class Plan:
    base: int
    finest: int
    samples: dict[Run, float]
    cost: float  # of what is still to be drawn

    @property
    def runs(self) -> list[Run]:
        return [(self.base, False), *((k, True) for k in range(self.base + 1, self.finest + 1))]


@dataclass(frozen=True)
class Answer:
    value: float
    sampling: float  # the two parts of the half-width
    bias: float
    order: float
    reason: str  # why it is unresolved, if it is


class Search:
    def __init__(self, ladder: Ladder, tolerance: Tolerance, lab: Lab, limit: int) -> None:
        self.ladder, self.tolerance, self.lab, self.limit = ladder, tolerance, lab, limit
        settings, equation = ladder.settings, ladder.settings.equation
        self.settled = settled_level(settings, ladder)
        rough = any(
            e.diffusion_is_root_like and e.attainable is not False for e in end_classes(settings)
        )
        self._expected_order = 0.3 if rough else 0.5
        noises = equation.coefficients[len(settings.states) :]
        drawn = len(equation.variables) > len(settings.states) or any(
            law.kind != "fixed" for law in settings.start.laws
        )
        random = drawn or any(np.any(_at_start(settings, g)) for g in noises)
        self._random = [
            random and bool({*names_in(tree)} & {*equation.variables})
            for tree in ladder.observables.values()
        ]

    def levels(self) -> list[Levels]:
        ladder, settled = self.ladder, max(self.settled, self.ladder.lowest)
        return [
            Levels(
                {level: own[k] for level, own in ladder.values.items() if level >= ladder.lowest},
                {level: own[k] for level, own in ladder.gaps.items() if level > ladder.lowest},
                settled,
                self._expected_order,
            )
            for k in range(len(ladder.observables))
        ]

    @property
    def top(self) -> int:
        return max(self.ladder.gaps, default=0)

    def _pilot_paths(self, level: int) -> int:
        return min(_PILOT_PATHS, max(_FEWEST_PATHS, _PILOT_WORK >> level))

    def _add_level(self, level: int) -> bool:
        """False if it is beyond the limits."""
        paths = self._pilot_paths(level)
        if (
            level > _MOST_LEVEL
            or self.ladder.work + paths * self.ladder.steps(level, True) > self.limit
        ):
            return False
        self.ladder.draw(self.lab, level, True, paths)
        return True

    def pilot(self) -> None:
        """A few paths on each level, up to three beyond the first that can be believed."""
        ladder, level = self.ladder, max(0, self.settled - 4)
        ladder.lowest = max(ladder.lowest, level)
        while level < max(_LEAST_LEVEL, max(self.settled, ladder.lowest) + 3):
            level += 1
            if level > ladder.lowest and level not in ladder.gaps and not self._add_level(level):
                break
            if ladder.lowest > self.settled + 10:
                self._explain_failure()
        if not {self.top, self.top - 1} <= set(range(ladder.lowest + 1, self.top + 1)):
            if ladder.lowest > max(0, self.settled - 4):
                self._explain_failure()
            raise RunError(
                f"even a first trial needs more than {self.limit:,} path-steps. Raise `max_work`."
            )
        if ladder.lowest not in ladder.values:
            ladder.draw(self.lab, ladder.lowest, False, self._pilot_paths(ladder.lowest))
            self.pilot()

    def _explain_failure(self) -> None:
        self.ladder.stop_at_failure(self.lab, _PILOT_PATHS)
        raise RunError(
            f"paths meet a NaN or an overflow even at {2**self.ladder.lowest:,} steps. "
            "`abcli check` says if the solution explodes."
        )

    def _tolerances(self, levels: Sequence[Levels], slack: float) -> list[float]:
        """A relative one goes by the value on the level where that is known best."""
        found = []
        for own in levels:
            bases = (base for base in own.values if base >= min(own.settled, self.top))
            value, margin = min(
                (own.estimate(base, self.top) for base in bases), key=lambda e: e[1]
            )
            found.append(max(slack * self.tolerance.at(max(abs(value), margin / 4)), 1e-300))
        return found

    def _plans(self, levels: Sequence[Levels], tolerances: Sequence[float]) -> Iterator[Plan]:
        ladder = self.ladder
        for finest in range(min(max(_LEAST_LEVEL, levels[0].settled + 1), self.top), self.top + 1):
            biases = [own.bias(finest) for own in levels]
            if any(bias > _MOST_BIAS * most for bias, most in zip(biases, tolerances, strict=True)):
                continue
            for base in range(ladder.lowest, finest + 1):
                plan = Plan(base, finest, {}, 0.0)
                costs = [ladder.cost(*run) for run in plan.runs]
                needs = (
                    allocation(own.variances(base, finest), costs, most - bias)
                    for own, most, bias in zip(levels, tolerances, biases, strict=True)
                )
                samples = dict(zip(plan.runs, map(max, zip(*needs, strict=True)), strict=True))
                left = (
                    max(0, samples[run] - ladder.samples(*run)) * c
                    for run, c in zip(samples, costs, strict=True)
                )
                yield replace(plan, samples=samples, cost=sum(left))

    def plan(self, slack: float = 1.0) -> Plan | None:
        """The cheapest for `slack` times the tolerance, if the levels so far can reach that."""
        levels = self.levels()
        return min(
            self._plans(levels, self._tolerances(levels, slack)), key=lambda p: p.cost, default=None
        )

    def steps_left(self, plan: Plan) -> float:
        if max(plan.samples.values()) > _MOST_PATHS:
            return math.inf
        return sum(
            max(0, n - self.ladder.samples(*run)) * self.ladder.steps(*run)
            for run, n in plan.samples.items()
        )

    def widen(self) -> Plan | None:
        """While the bias takes much of the tolerance, learn more of it: by sampling the gaps that
        are lost in noise, or else by adding a level."""
        ladder = self.ladder
        while True:
            self.pilot()
            levels, plan = self.levels(), self.plan()
            tolerances = self._tolerances(levels, 1.0)
            pairs = list(zip(levels, tolerances, strict=True))
            large = [own for own, most in pairs if own.bias(self.top) > _SMALL_BIAS * most]
            if plan and not large:
                return plan
            cost = plan.cost if plan else max(self._least_cost(*pair) for pair in pairs)
            runs = self._around(own for own in large if self.top not in own.clear)
            more = {run: 3 * ladder.samples(*run) for run in runs}
            cheap = sum(n * ladder.cost(*run) for run, n in more.items()) < _EVIDENCE * cost
            if (
                more
                and cheap
                and sum(n * ladder.steps(*run) for run, n in more.items()) < self.limit / 30
            ):
                for run, count in more.items():
                    ladder.draw(self.lab, *run, count)
                continue
            level = self.top + 1
            needed = plan is None or (
                plan.finest == self.top and cost > 20 * self._pilot_cost(level)
            )
            small = self._pilot_paths(level) * ladder.steps(level, True) < self.limit / 50
            if not (needed and small and self._add_level(level)):
                return plan

    def _least_cost(self, own: Levels, tolerance: float) -> float:
        """Were the levels so far enough."""
        totals = []
        for base in range(max(self.ladder.lowest, min(own.settled, self.top)), self.top + 1):
            costs = [self.ladder.cost(*run) for run in Plan(base, self.top, {}, 0.0).runs]
            totals.append(
                np.dot(allocation(own.variances(base, self.top), costs, tolerance / 2), costs)
            )
        return float(min(totals))

    def _around(self, levels: Iterable[Levels]) -> list[Run]:
        """The gaps beside the last clear one, which the bias is read from."""
        found = {max([own.settled + 2, *own.clear]) + k for own in levels for k in (-1, 0, 1)}
        return [(level, True) for level in sorted(found) if self.ladder.lowest < level <= self.top]

    def _pilot_cost(self, level: int) -> float:
        return self._pilot_paths(level) * self.ladder.cost(level, True)

    def _affordable(self) -> Plan | None:
        """For the tolerance, or else for the least multiple of it that the limit allows."""
        slack, left = 1.0, self.limit - self.ladder.work
        while slack < 1e300:
            if (plan := self.plan(slack)) and self.steps_left(plan) <= 0.85 * left:
                return plan
            slack *= 1.1 if slack < 3 else 1.5 if slack < 1e3 else slack
        return None

    def _evidence(self, plan: Plan) -> dict[Run, float]:
        """Where the bound on the bias is large and mostly noise, a share of the cost goes to it."""
        whole, levels = (
            sum(n * self.ladder.cost(*run) for run, n in plan.samples.items()),
            self.levels(),
        )
        runs = self._around(
            own
            for own, most in zip(levels, self._tolerances(levels, 1.0), strict=True)
            if plan.finest not in own.clear and own.bias(plan.finest) > _SMALL_BIAS * most
        )
        return {run: 3 * _EVIDENCE / len(runs) * whole / self.ladder.cost(*run) for run in runs}

    def _doubted(self, own: Levels, random: bool, base: int) -> str:
        sums = own.values[base]
        if random and not sums[2]:
            return (
                f"all {int(sums[0]):,} paths give the same value, which says nothing of rarer ones"
            )
        if moments.concentration(sums) > _FEW_CARRY:
            return "a few paths carry its variance, so its interval cannot be trusted"
        return ""

    def _wanted(self, plan: Plan) -> dict[Run, float]:
        ladder, base = self.ladder, (plan.base, False)
        evidence = {
            run: n for run, n in self._evidence(plan).items() if n > 2 * ladder.samples(*run)
        }
        wanted = {run: 1.05 * n for run, n in plan.samples.items() if n > ladder.samples(*run)}
        if wanted and evidence and plan.cost > 0:
            # A share of the plan first, since better evidence may change it.
            wanted = {
                run: max(wanted.get(run, 0) / 4, evidence.get(run, 0))
                for run in {*wanted, *evidence}
            }
        doubted = any(
            self._doubted(*pair, plan.base)
            for pair in zip(self.levels(), self._random, strict=True)
        )
        if doubted and ladder.samples(*base) < _MOST_DOUBTING:
            wanted[base] = max(wanted.get(base, 0), _GROWTH * ladder.samples(*base))
        return wanted

    def run(self) -> Plan:
        ladder = self.ladder
        while True:
            self.widen()
            if (plan := self._affordable()) is None:
                return Plan(self.top, self.top, {}, 0.0)
            self.lab.expect(plan.cost)
            before, lowest = ladder.work, ladder.lowest
            for run, wanted in sorted(self._wanted(plan).items()):
                have, room = ladder.samples(*run), (self.limit - ladder.work) // ladder.steps(*run)
                more = min(max(wanted - have, have / 50), (_GROWTH - 1) * have, _MOST_PATHS - have)
                if (
                    wanted > have
                    and (count := min(math.ceil(more), room)) > 0
                    and ladder.lowest == lowest
                ):
                    ladder.draw(self.lab, *run, count)
            spent = self.limit - ladder.work < self.limit / 20
            if ladder.lowest == lowest and (ladder.work == before or spent):
                return plan

    def answers(self, plan: Plan) -> Iterator[Answer]:
        model, end_time = self.ladder.settings.models[0], self.ladder.settings.end_time
        found = [diagnosed(part, end_time) for part in model.parts if not part.equation.approximate]
        for own, random in zip(self.levels(), self._random, strict=True):
            (value, sampling), bias = own.estimate(plan.base, plan.finest), own.bias(plan.finest)
            reason = self._doubted(own, random, plan.base)
            if any(one.poles for one in found):
                reason = "a coefficient has a pole inside the domain, which no scheme can follow"
            if not reason and not sampling + bias <= self.tolerance.at(value) * (1 + 1e-9):
                reason = "the limit on work came first"
                reason += ", and the bias falls slowly" * (bias > sampling and own.order < 0.5)
            yield Answer(value, sampling, bias, own.order, reason)


def _at_start(settings: Settings, tree: Expression) -> list[bool]:
    """Whether a coefficient is other than 0, at or beside the start and at some time."""
    model, t = settings.models[0], times.scattered(64) * settings.end_time
    points = times.typical_points(settings, model)
    return [bool(np.any(evaluate(tree, {**model.parameters, **point, "t": t}))) for point in points]
