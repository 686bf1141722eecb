"""Writes what happens in an instant: a hold ends, a jump or an event acts, or a date is read.

Those that fall together happen in that order, and jumps and events as the spec lists them. Each
sees the states as the one before has left them.
"""

import functools
import math
from collections.abc import Iterator, Mapping

from abcli.expressions.derivatives import total
from abcli.expressions.logic import TRUE, all_of, any_of, equals, greater, is_finite, lesser, where
from abcli.expressions.tree import (
    Expression,
    Lookup,
    Name,
    Number,
    call,
    substitute,
    substitute_all,
)
from abcli.kernels import faults, names
from abcli.kernels.frozen_path import has_stopped, is_past
from abcli.kernels.names import (
    ABSORBED,
    ACTIONS,
    COUNT,
    CROSSED,
    DT,
    HAZARD,
    NEXT,
    NEXT_TIME,
    RELEASE,
    SLACK,
    STOPPED,
    TIME,
    Family,
)
from abcli.kernels.program import ANOTHER_NORMAL, ANOTHER_UNIFORM, Draft, Statement, assign, event
from abcli.kernels.structure import Structure
from abcli.model.events import Event, Jump, variate
from abcli.model.simplex import SAME_SUM

ACTION = Name("action that is due")  # its place in their order, from 1, or 0 for none
_RATE, _JUMP_TIME = Family("rate of jump"), Family("time of the next jump")
_EVENT_DATE, _READING_DATE = Family("next date of event"), Family("next date of set")
_IN_SUBSTEP = Name("jumps and events in this substep")
_NEVER = 1e300  # a date, since a table cannot hold infinity
_ROUNDING = 1e-12  # of a state, by which an action may pass an end that it is meant to land on


def _date_after(name: str, dates: tuple[float, ...], passed: Expression) -> Expression:
    """Return the next date, from how many have passed."""
    table = Lookup.of(f"dates of {name}", range(len(dates) + 2), (*dates, _NEVER, _NEVER), False)
    return call(table, passed)


class Actions:
    """The actions of one structure. Making them adds their variables to the draft."""

    def __init__(self, structure: Structure, draft: Draft) -> None:
        self.structure, self.equation = structure, structure.equation
        events = self.equation.events
        self._is_running = structure.is_running
        self._holds = [e for e, own in enumerate(events) if own.hold]
        self._dated = [e for e, own in enumerate(events) if not own.condition]
        for name in (ACTIONS, CROSSED):
            draft.variable(name, 0.0)
        if self.equation.has_events:
            faults.declare(draft)
        for e in self._holds:
            draft.variable(RELEASE(e), math.inf)
        for e in self._dated:
            draft.variable(_EVENT_DATE(e), self._event_date(e))
        for s in range(len(structure.measurements.dates)):
            draft.variable(_READING_DATE(s), self._reading_date(s))
        draft.variable(ACTION, self.first_due())

    def _count(self, e: int) -> Name:
        return COUNT(len(self.equation.jumps) + e)

    def _event_date(self, e: int) -> Expression:
        return _date_after(f"event {e}", self.equation.events[e].dates, self._count(e))

    def _reading_date(self, s: int) -> Expression:
        return _date_after(f"set {s}", self.structure.measurements.dates[s], names.DATES_READ(s))

    def _in_order(self) -> Iterator[tuple[Expression, list[Statement]]]:
        """Yield when each action is due, with its statements."""
        now, equation = TIME + SLACK, self.equation
        for e in self._holds:
            yield RELEASE(e) <= now, [assign(RELEASE(e), math.inf)]
        for k, jump in enumerate(equation.jumps):
            yield (HAZARD(k) <= 0.0) & self._is_running, list(self._jump(k, jump))
        for e, own in enumerate(equation.events):
            due = (_EVENT_DATE(e) <= now) & self._is_running
            if own.condition:
                due = equals(CROSSED, e + 1) | own.condition & self.structure.is_armed(e)
            yield due, list(self._event(e, own))
        if sets := range(len(self.structure.measurements.dates)):
            yield any_of(_READING_DATE(s) <= now for s in sets), list(self._reading(sets))

    def first_due(self) -> Expression:
        """Return the value of `ACTION`, for the states and the time as they are."""
        found: Expression = Number(0.0)
        for place, (due, _) in reversed(list(enumerate(self._in_order(), 1))):
            found = where(due, place, found)
        return found

    def new_substep(self) -> Iterator[Statement]:
        yield assign(_IN_SUBSTEP, 0.0)

    def new_turn(self) -> Iterator[Statement]:
        for s in range(len(self.structure.measurements.dates)):
            yield assign(names.IS_DATE(s), 0.0)

    def rates(self) -> Iterator[Statement]:
        """Freeze each rate for a segment."""
        for k, jump in enumerate(self.equation.jumps):
            yield assign(_RATE(k), where(self._is_running, jump.rate, 0.0))

    def _known_times(self) -> list[Expression]:
        found: list[Expression] = [*map(RELEASE, self._holds)]
        found += (where(self._is_running, _EVENT_DATE(e), _NEVER) for e in self._dated)
        return [*found, *map(_READING_DATE, range(len(self.structure.measurements.dates)))]

    def none_by(self, t: Expression) -> Expression:
        """Say whether the rates are sound, and no jump, date or end of a hold is due by t."""
        jumps = range(len(self.equation.jumps))
        waits = ((_RATE(k) >= 0.0) & (_RATE(k) * (t - TIME) < HAZARD(k)) for k in jumps)
        return all_of([equals(ACTION, 0.0), *waits, *(own > t for own in self._known_times())])

    def next_due(self) -> Iterator[Statement]:
        """Set `NEXT_TIME` to that of the next action that is known ahead, and check the rates."""
        structure, values = self.structure, [self.structure.value(v) for v in self.structure.states]
        is_sound = all_of(map(is_finite, values))
        is_inside = all_of(
            (structure.end(v, 0) <= x) & (x <= structure.end(v, 1)) for v, x in enumerate(values)
        )
        kinds, jumps = (
            ((is_inside, faults.RATE), (TRUE, faults.STRAYED)),
            range(len(self.equation.jumps)),
        )
        for k, rate in zip(jumps, map(_RATE, jumps), strict=True):
            noted = [
                faults.noted(structure, own, faults.Fault(kind, k), rate) for own, kind in kinds
            ]
            yield event(~((rate >= 0.0) & (rate < math.inf)) & is_sound, noted, "together")
            yield assign(_JUMP_TIME(k), where(rate > 0.0, TIME + HAZARD(k) / rate, math.inf))
        times = [*map(_JUMP_TIME, jumps), *self._known_times()]
        yield assign(NEXT_TIME, functools.reduce(lesser, times or [Number(_NEVER)]))

    def time_passes(self, may_jump: bool) -> Iterator[Statement]:
        for k in range(len(self.equation.jumps)):
            left = HAZARD(k) - _RATE(k) * DT
            is_due = _JUMP_TIME(k) <= NEXT_TIME + SLACK
            yield assign(HAZARD(k), where(is_due, 0.0, left) if may_jump else left)

    def take_one(self) -> Iterator[Statement]:
        """Take the action that is due, which sets the next values of the states."""
        for place, (_, statements) in enumerate(self._in_order(), 1):
            yield event(equals(ACTION, place), statements, "together")
        yield assign(ACTIONS, ACTIONS + 1)

    def _counted(self, k: int) -> Iterator[Statement]:
        yield from (assign(COUNT(k), COUNT(k) + 1), assign(_IN_SUBSTEP, _IN_SUBSTEP + 1))
        is_endless = _IN_SUBSTEP > faults.MOST_IN_A_STEP
        yield faults.noted(self.structure, is_endless, faults.Fault(faults.ENDLESS, k), _IN_SUBSTEP)

    def _jump(self, k: int, jump: Jump) -> Iterator[Statement]:
        # Draws go by the jump's own number, so that all steps and schemes take the same ones.
        node = names.JUMP_NODE + names.NODES_TO_A_JUMP * k
        draws = {
            variate(n, is_normal).name: Name(f"variate {n} of the jump")
            for n, is_normal in enumerate(jump.variates)
        }
        for n, (name, is_normal) in enumerate(zip(draws.values(), jump.variates, strict=True), 1):
            yield assign(
                name, call(ANOTHER_NORMAL if is_normal else ANOTHER_UNIFORM, COUNT(k), node + n)
            )
        yield assign(HAZARD(k), -call("log", call(ANOTHER_UNIFORM, COUNT(k), node)))
        new = {
            v: self.structure.value(v) + self.structure.while_moving(v, substitute_all(tree, draws))
            for v, tree in jump.changes.items()
        }
        yield from (*self._moved(k, new), *self._counted(k))

    def _event(self, e: int, own: Event) -> Iterator[Statement]:
        k, t = len(self.equation.jumps) + e, TIME if own.condition else _EVENT_DATE(e)
        yield from self._moved(k, {v: substitute(x, "t", t) for v, x in own.values.items()})
        if own.hold:
            yield assign(RELEASE(e), TIME + own.hold)
        if own.stops:
            yield assign(STOPPED, 1.0)
        if own.condition:
            yield assign(CROSSED, where(equals(CROSSED, e + 1), 0.0, CROSSED))
            yield from self._counted(k)
        else:
            yield from (assign(COUNT(k), COUNT(k) + 1), assign(_EVENT_DATE(e), self._event_date(e)))

    def _reading(self, sets: range) -> Iterator[Statement]:
        for s in sets:
            is_date, date, read = names.IS_DATE(s), _READING_DATE(s), names.DATES_READ(s)
            yield assign(is_date, date <= TIME + SLACK)
            yield assign(NEXT_TIME, where(is_date, date, NEXT_TIME))  # so that t is the very date
            yield from (assign(read, read + is_date), assign(date, self._reading_date(s)))

    def _moved(self, k: int, new: Mapping[int, Expression]) -> Iterator[Statement]:
        """Give some states new values, and hold those to the ends of the domain."""
        structure = self.structure
        for v, y in new.items():
            is_free = equals(ABSORBED(v), 0.0) if structure.absorbs(v) else TRUE
            yield assign(NEXT(v), where(is_free, y + 0.0 * structure.value(v), structure.value(v)))
        for v in new:
            yield from self._within_the_ends(k, v)
        if (simplex := self.equation.simplex) and not new.keys().isdisjoint(simplex.states):
            whole, most = total(map(NEXT, simplex.states)), simplex.total * (1 + SAME_SUM)
            was_inside = total(map(structure.value, simplex.states)) <= most
            if not (simplex.is_conserved or simplex.absorbs_the_sum):
                fault = faults.Fault(faults.SUM, k)
                yield faults.noted(structure, was_inside & (whole > most), fault, whole)
        if new and all(map(structure.absorbs, structure.states)):
            yield assign(STOPPED, greater(STOPPED, has_stopped(structure)))

    def _within_the_ends(self, k: int, v: int) -> Iterator[Statement]:
        structure, x, y = self.structure, self.structure.value(v), NEXT(v)
        fault = faults.Fault(faults.OUTSIDE, k, v)
        yield faults.noted(structure, is_finite(x) & ~is_finite(y), fault, y)
        for side, behaviour in enumerate(self.equation.behaviours[v]):
            end, outward = structure.end(v, side), 2.0 * side - 1
            if behaviour == "absorbing":
                is_there = is_past(y + outward * _ROUNDING * abs(x - y), end, side)
                yield assign(ABSORBED(v), where(is_there, outward, ABSORBED(v)))
                yield assign(y, where(is_there, end, y))
                continue
            if behaviour is None:  # a scheme that has left the domain already is not blamed on it
                is_out = (outward * (y - end) > _ROUNDING * abs(x)) & (outward * (x - end) <= 0.0)
                yield faults.noted(structure, is_out, fault, y)
            barrier = names.BARRIERS[side](v)
            held = end if behaviour or self.equation.only_jumps(v) else barrier
            push, inner = names.PUSHES[side](v), lesser if side else greater
            if self.equation.is_in_simplex(v):  # its projection follows
                continue
            yield from (assign(push, abs(inner(y, held) - y)), assign(y, inner(y, held)))
