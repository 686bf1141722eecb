"""The kernel of a watch, which reads a piece's values while they are in cache."""

from collections.abc import Sequence
from typing import Any

from abcli.engine.group import Group
from abcli.engine.layout import PIECE, PLANES, Piece, in_flight
from abcli.engine.passages import Passages
from abcli.engine.watch import BAD_FORMULA, BAD_STATE, BAD_STEP, Extreme, Plan
from abcli.engine.watching import Watching
from abcli.jit.control import Cell, loop, when
from abcli.jit.formula import Formula
from abcli.jit.lanes import Memory, Shape, any_not_finite, groups
from abcli.jit.machine import traced_address
from abcli.jit.values import as_real, greater, is_finite, lesser, negated, where
from abcli.model.reflection import within_reach

_INTEGRAND = -1.0  # in BAD_FORMULA, where observables count from 1


def watcher_address(plan: Plan, subdivided: bool, vector: int) -> int:
    """With no rows, it only fills row 0 with where the paths stand."""
    return traced_address(_watcher, (plan, subdivided, vector), PIECE)


def _watcher(plan: Plan, subdivided: bool, vector: int, *arguments: Any) -> None:
    piece = Piece(*arguments)
    watching = Watching(plan, piece)
    if plan.passages:
        for lanes in groups(piece.lanes, Shape(vector, 1)):
            Passages(watching, Group(piece, lanes, subdivided)).follow()
    if plan.observables:
        for lanes in groups(
            piece.lanes, Shape(vector, 2 if plan.functions else in_flight(2, vector))
        ):
            group = Group(piece, lanes, subdivided)
            observing = _Observing(watching, group)
            for row in loop(0, piece.rows):
                observing.advance(row)
            group.put_back()


class _Observing:
    def __init__(self, watching: Watching, group: Group) -> None:
        self.watching, self.plan, self.group = watching, watching.plan, group
        plan, values = self.plan, watching.first_values(group)
        self.slots = slots = group.hold(group.piece.slots)
        inputs = watching.inputs(values, 0)
        # What each formula was before the step at hand.
        self.values = [Cell(value) for value in values]
        self.integrands: dict[int, Cell] = {}
        for k, (function, slot) in enumerate(zip(plan.functions, plan.of_the_path, strict=True)):
            if isinstance(function, Formula):
                self.integrands[k] = Cell(self._checked(function, inputs, _INTEGRAND, -1))
            else:
                begins = group.piece.first_step == 0
                slots[slot] = where(begins, values[function.noise.state], slots[slot])
            inputs.append(slots[slot])
        for k, observable in enumerate(plan.observables):
            slots[plan.last_values[k]] = self._checked(observable, inputs, k + 1.0, -1)
            self._write(k, 0)

    def _checked(self, formula: Formula, inputs: Sequence[float], name: float, row: int) -> float:
        """Notes each path's first value that is not finite. An integrand outranks an observable."""
        group = self.group
        value: float = group.lanes.filled(formula(*inputs))
        with when(any_not_finite(value), likely=False):
            slots = Memory(group.piece.slots, group.piece.width)
            failed, noted = negated(is_finite(value)), slots[BAD_FORMULA, group.lanes]
            first = failed & (noted >= 0.0 if name == _INTEGRAND else noted == 0.0)
            step = as_real(group.piece.first_step + row + 1)
            for slot, number in {BAD_STEP: step, BAD_FORMULA: name, BAD_STATE: inputs[0]}.items():
                slots[slot, group.lanes] = where(first, number, slots[slot, group.lanes])
        return value

    def _write(self, k: int, row: int) -> None:
        plan, first = self.plan, PLANES * self.plan.variables + k
        self.group.write(first, row, self.slots[plan.last_values[k]])
        self.group.write(first + len(plan.observables), row, self.slots[plan.integrals[k]])

    def advance(self, row: int) -> None:
        watching, plan, slots = self.watching, self.plan, self.slots
        before = watching.inputs([cell.value for cell in self.values], row)
        values = watching.values_after(self.group, row)
        after = watching.inputs(values, row + 1)
        for k, (function, slot) in enumerate(zip(plan.functions, plan.of_the_path, strict=True)):
            if isinstance(function, Extreme):
                slots[slot] = self._extreme(k, function, before, after, row)
            else:
                value = self._checked(function, after, _INTEGRAND, row)
                slots[slot] += (watching.dt / 2) * (self.integrands[k].value + value)
                self.integrands[k].value = value
            after.append(slots[slot])
        for k, observable in enumerate(plan.observables):
            value = self._checked(observable, after, k + 1.0, row)
            slots[plan.integrals[k]] += (watching.dt / 2) * (slots[plan.last_values[k]] + value)
            slots[plan.last_values[k]] = value
        with when((self.group.piece.wanted >> row & 1) != 0):
            for k in range(len(plan.observables)):
                self._write(k, row)
        for cell, value in zip(self.values, values, strict=True):
            cell.value = value

    def _extreme(
        self, k: int, extreme: Extreme, before: Sequence[float], after: Sequence[float], row: int
    ) -> float:
        watching, group = self.watching, self.group
        noise, side, best = extreme.noise, float(extreme.side), self.slots[self.plan.of_the_path[k]]
        x, y, g = before[noise.state], after[noise.state], noise.scale(*before)
        near = within_reach(x, y, g * g * watching.dt, best)
        near &= watching.goes_on(group, extreme.stopped_by, row)
        gap = watching.least_gap(group, near, side * (x - best), y - x, side, noise, before, row)
        found, bridged = lesser(side * best, side * y), side * best + gap
        return side * where(near, lesser(found, greater(bridged, side * watching.limits[k])), found)
