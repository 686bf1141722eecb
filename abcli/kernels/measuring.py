"""Writes what is measured along a path: failures, passages, extremes, integrals and observables."""

import functools
import math
from collections.abc import Iterator

from abcli.expressions.derivatives import total
from abcli.expressions.logic import FALSE, all_of, equals, greater, is_finite, lesser, where
from abcli.expressions.tree import (
    EXTREMES,
    Call,
    Expression,
    Name,
    Number,
    call,
    is_dated,
    substitute,
)
from abcli.kernels import bridge, names
from abcli.kernels.dated import on_dates
from abcli.kernels.frozen_path import is_past
from abcli.kernels.names import ARRIVAL, DT, FUNCTION, NEXT, NEXT_TIME, SIDE, STEP
from abcli.kernels.program import Assign, Draft, EachSubstep, Statement, assign, event
from abcli.kernels.structure import Passage, Structure
from abcli.model.simplex import SAME_SUM

IDLE_TIME = Name("time since the path was last stepped")

_BEFORE, _AFTER = Name("height before the step"), Name("height after the step")
_SCALE, _LEAST = Name("diffusion before the step"), Name("least gap within the step")
_LEFT, _PART = Name("gap before the substep"), Name("move over the substep")
_TREND, _OLD = Name("move without the noise"), Name("value before the step")


class Measuring:
    """The measurements of one structure. Those that need the bridge precede the states' update."""

    def __init__(self, structure: Structure, draft: Draft) -> None:
        self.structure, self.draft, self.asked = structure, draft, structure.measurements

    def before_the_update(self) -> None:
        """Write the events that read both a state and its next value."""
        for k, passage in enumerate(self.asked.passages):
            if passage.end is None and passage.event is None:
                self._level(k, passage)
        for k, function in enumerate(own.tree for own in self.asked.functions):
            assert isinstance(function, Call)
            if function.operation in EXTREMES:
                self._extreme(FUNCTION(k), function)

    def after_the_update(self) -> None:
        for v in self.structure.states:
            self._state(v)
            self._absorbing_ends(v)
        self._sum()
        for k, passage in enumerate(self.asked.passages):
            if passage.event is not None:
                self._first_time(ARRIVAL(k), names.COUNT(passage.event))
        for s in range(len(self.asked.dates)):
            self.draft.variable(names.DATES_READ(s), 0.0)
        for k, function in enumerate(own.tree for own in self.asked.functions):
            assert isinstance(function, Call)
            if is_dated(own := function.operation):
                on_dates(
                    self.draft,
                    k,
                    own.kind,
                    function.arguments[0],
                    self.asked.dates.index(own.times),
                )
            elif own == "integral":
                self._integral(
                    FUNCTION(k), names.INTEGRAND(k), function.arguments[0], names.AN_INTEGRAND
                )
        for k, observable in enumerate(self.asked.observables * self.asked.follows_observables):
            self._integral(
                names.OBSERVABLE_INTEGRAL(k), names.OBSERVABLE(k), observable.tree, k + 1
            )

    def _state(self, v: int) -> None:
        """Note a state's first value that is not finite, which stays so, and what was asked."""
        draft, x = self.draft, self.structure.value(v)
        step, before = names.FAILED_STEP(v), names.FAILED_FROM(v)
        draft.start += [assign(step, 0.0), assign(before, 0.0)]
        note = [assign(step, STEP + 1), assign(before, names.PREVIOUS(v))]
        draft.finish.append(event(equals(step, 0.0) & ~is_finite(x), note, "lasting"))
        up, down = (push(v) for push in names.PUSHES)
        updates: dict[Name, tuple[Expression | float, Expression]] = {}
        if self.asked.extremes:
            draft.variable(names.START(v), x)
            updates[names.LOWEST(v)] = x, lesser(names.LOWEST(v), x)
            updates[names.HIGHEST(v)] = x, greater(names.HIGHEST(v), x)
        if self.asked.repairs:
            count = names.REPAIRS(v)
            updates[count] = 0.0, where((up > 0.0) | (down > 0.0), count + 1, count)
        if self.asked.regulators:
            for regulator, push in zip(names.REGULATORS, (up, down), strict=True):
                updates[regulator(v)] = 0.0, regulator(v) + push
        for name, (first, update) in updates.items():
            draft.variable(name, first)
            draft.finish.append(assign(name, update))

    def _sum(self) -> None:
        """Note the first step at which the sum of a simplex passes the total."""
        simplex, step = self.structure.equation.simplex, names.SUM_EXIT
        if simplex and not simplex.is_conserved and self.asked.extremes:
            is_out = total(map(self.structure.value, simplex.states)) > simplex.total * (
                1 + SAME_SUM
            )
            self.draft.variable(step, 0.0)
            self.draft.finish.append(
                assign(step, where(equals(step, 0.0) & is_out, STEP + 1, step))
            )

    def _first_time(self, arrival: Name, count: Name) -> None:
        is_first, step = (
            equals(arrival, math.inf) & (count > 0.0),
            where(names.TIME > 0.0, STEP + 1, 0.0),
        )
        self.draft.variable(arrival, math.inf)
        self.draft.finish.append(assign(arrival, where(is_first, step, arrival)))

    def _ends_of(self, v: int) -> dict[int, Name]:
        """Return the step of arrival at each absorbing end of a state, by its side."""
        passages = enumerate(self.asked.passages)
        return {p.end: ARRIVAL(k) for k, p in passages if p.state == v and p.end is not None}

    def _is_under_way(self, v: int) -> Expression:
        return all_of(equals(arrival, math.inf) for arrival in self._ends_of(v).values())

    def _absorbing_ends(self, v: int) -> None:
        """Note the step at which a state is absorbed. Of two ends at once, the lower counts."""
        structure, action = self.structure, []
        reached: Expression = FALSE
        for side, arrival in self._ends_of(v).items():
            is_there = is_past(structure.value(v), structure.end(v, side), side)
            self.draft.variable(arrival, where(is_there, 0.0, math.inf))
            if structure.moves(v, side) and structure.absorbs(v):
                is_there |= equals(names.ABSORBED(v), 2 * side - 1)
            action.append(assign(arrival, where(is_there & ~reached, STEP + 1, math.inf)))
            reached |= is_there
        if action:
            trigger, moves = self._is_under_way(v) & reached, structure.has_moving_end(v)
            self.draft.finish.append(event(trigger, action, "rare" if moves else "lasting"))

    def _noises(self, v: int) -> dict[int, Expression]:
        structure, noises = self.structure, self.structure.equation.noises[v]
        return {j: structure.while_moving(v, structure.completed(g)) for j, g in noises.items()}

    def _thresholds(self, v: int, side: int) -> Iterator[Expression]:
        """Yield the thresholds on one side of a state, at which its segments end."""
        equation = self.structure.equation
        for e, own in enumerate(equation.events):
            met = equation.threshold(own) if own.condition else None
            if met and (met.state, met.side) == (v, side):
                yield where(self.structure.is_armed(e), met.level, math.inf if side else -math.inf)

    def _bridge(self, v: int, before: Expression, after: Expression) -> Expression:
        """Describe a step's bridge by its heights above a level, and return its `reach`."""
        scale = self.structure.equation.scale_of(self._noises(v))
        self.draft.finish += [assign(_BEFORE, before), assign(_AFTER, after), assign(_SCALE, scale)]
        return _SCALE * _SCALE * bridge.reach(DT)

    def _least_gap(self, v: int, side: Expression) -> tuple[Expression | None, list[Statement]]:
        """Return a test of whether the bridge can close the gap, and statements that set `_LEAST`.

        A subdivided step follows the finest increments and takes their draws, so that all step
        sizes mostly agree. What the noise leaves of the move is spread evenly over the substeps.
        """
        gap, move = side * _BEFORE, side * (_AFTER - _BEFORE)
        u, variance = bridge.uniform_for(v, _SCALE, side), _SCALE * _SCALE * names.SUBSTEP_SIZE
        if not self.structure.subdivided:
            least = gap + bridge.bridge_minimum(move, variance, u)
            return bridge.may_cross(gap, move, variance, u), [assign(_LEAST, least)]
        noises = {j: Name(f"noise before the step {j}") for j in self._noises(v)}
        whole = total(g * names.INCREMENT(j) for j, g in noises.items())
        part = total(g * self.structure.substep_increment(j) for j, g in noises.items())
        substep = (
            assign(_PART, _TREND + part),
            event(
                (_LEFT <= 0.0) | (bridge.reach(variance) > _LEFT * (_LEFT + _PART)),
                [assign(_LEAST, lesser(_LEAST, _LEFT + bridge.bridge_minimum(_PART, variance, u)))],
                "often",
                bridge.may_cross(_LEFT, _PART, variance, u),
            ),
            assign(_LEFT, _LEFT + _PART),
        )
        by_substeps: list[Statement] = [
            *(assign(noises[j], side * g) for j, g in self._noises(v).items()),
            assign(_TREND, (move - whole) / names.SUBSTEPS),
            assign(_LEFT, gap),
            assign(_LEAST, gap),
            EachSubstep(substep),
        ]
        if not self.structure.has_segments:
            return None, by_substeps
        # A segment that is only a part of the step takes one bridge.
        least = gap + bridge.bridge_minimum(move, _SCALE * _SCALE * DT, u)
        return None, [
            assign(_LEAST, gap),
            event(~names.IS_WHOLE, [assign(_LEAST, least)], "often"),
            event(names.IS_WHOLE, by_substeps, "often"),
        ]

    def _level(self, k: int, passage: Passage) -> None:
        """Note the step in which a state first meets a level, on the grid or between its points."""
        v, side, arrival = passage.state, SIDE(k), ARRIVAL(k)
        level = passage.moving_level.tree if passage.moving_level else names.LEVEL(k)
        before, after = self.structure.value(v) - level, NEXT(v) - substitute(level, "t", NEXT_TIME)
        self.draft.variable(side, call("sign", before))
        self.draft.variable(arrival, where(equals(side, 0.0), 0.0, math.inf))
        waits = equals(arrival, math.inf) & self._is_under_way(v)
        if not passage.is_inside:
            is_pushed = FALSE if passage.barrier is None else names.PUSHES[passage.barrier](v) > 0.0
            trigger = waits & ((side * after <= 0.0) | is_pushed)
            self.draft.finish.append(event(trigger, [assign(arrival, STEP + 1)], "rare"))
            return
        reach = self._bridge(v, before, after)
        # A path that still waits is on its first side, which so need not be logged for the chance.
        chance, action = self._least_gap(v, where(_BEFORE > 0.0, 1.0, -1.0))
        is_met: Expression = _LEAST <= 0.0
        for own, towards in ((own, s) for s in (0, 1) for own in self._thresholds(v, s)):
            is_met &= ~(
                (_BEFORE < 0.0) & (level > own) if towards else (_BEFORE > 0.0) & (level < own)
            )
        action.append(assign(arrival, where((side * _AFTER <= 0.0) | is_met, STEP + 1, arrival)))
        trigger = waits & (reach >= _BEFORE * _AFTER)
        self.draft.finish.append(event(trigger, action, "rare" if chance else "often", chance))

    def _extreme(self, best: Name, function: Call) -> None:
        """Follow the lowest or the highest value of a state, with the extremes of its bridges."""
        (x,) = function.arguments
        assert isinstance(x, Name)
        v, is_top = self.structure.equation.variables.index(x.name), function.operation == "highest"
        side, outermost = Number(-1.0 if is_top else 1.0), greater if is_top else lesser
        self.draft.variable(best, x)
        reach = self._bridge(v, x - best, NEXT(v) - best)
        self.draft.finish += [assign(_OLD, best), assign(best, outermost(best, NEXT(v)))]
        chance, action = self._least_gap(v, side)
        # The bridge cannot take a path where the scheme and the domain do not let it go.
        innermost = lesser if is_top else greater
        limits = names.BARRIERS[is_top](v), names.ENDS[is_top](v), *self._thresholds(v, is_top)
        limit = functools.reduce(innermost, limits)
        action.append(assign(best, outermost(best, innermost(_OLD + side * _LEAST, limit))))
        near = reach > _BEFORE * _AFTER
        self.draft.finish.append(event(near & self._is_under_way(v), action, "often", chance))

    def _integral(self, integral: Name, value: Name, formula: Expression, number: float) -> None:
        """Follow a formula and its integral by the trapezoid rule. `number` is for BAD_FORMULA."""
        draft = self.draft
        if not any(own.name == names.BAD_FORMULA.name for own in draft.start):
            draft.start += [
                assign(n, 0.0) for n in (names.BAD_FORMULA, names.BAD_STEP, names.BAD_STATE)
            ]
        # The first failure is kept, except that an integrand's outranks an observable's.
        noted = names.BAD_FORMULA
        is_first = noted >= 0.0 if number == names.AN_INTEGRAND else equals(noted, 0.0)
        fails = is_first & ~is_finite(value)
        draft.start += [
            assign(value, formula),
            assign(integral, 0.0),
            *self._failure(fails, 0.0, number),
        ]
        draft.finish += [
            assign(_OLD, value),
            assign(value, formula),
            assign(integral, integral + (DT / 2) * (_OLD + value)),
            event(
                is_first & ~is_finite(integral),
                list(self._failure(fails, STEP + 1, number)),
                "lasting",
            ),
        ]
        draft.idle.append(assign(integral, integral + value * IDLE_TIME))

    def _failure(
        self, fails: Expression, step: Expression | float, number: float
    ) -> Iterator[Assign]:
        found = {
            names.BAD_STEP: step,
            names.BAD_STATE: self.structure.value(0),
            names.BAD_FORMULA: number,
        }
        return (assign(name, where(fails, new, name)) for name, new in found.items())
