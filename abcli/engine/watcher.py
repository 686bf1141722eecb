"""The kernel of a watch, which reads a piece's values while they are in cache."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any

from abcli.engine.bridge import least_gap
from abcli.engine.group import Group
from abcli.engine.layout import APART, PIECE, PLANES, VALUE, Piece, in_flight
from abcli.engine.mixing import mixed
from abcli.engine.watch import BAD_FORMULA, BAD_STATE, BAD_STEP, Extreme, Noise, Passage, Plan
from abcli.jit.control import Cell, loop, when
from abcli.jit.formula import Formula
from abcli.jit.lanes import Memory, Shape, any_of, groups
from abcli.jit.machine import traced_address
from abcli.jit.values import as_real, greater, is_finite, lesser, negated, sqrt, where
from abcli.model.reflection import within_reach

_INTEGRAND = -1.0  # in BAD_FORMULA, where observables count from 1


def watcher_address(plan: Plan, subdivided: bool, vector: int) -> int:
    """With no rows, it only fills row 0 with where the paths stand."""
    shape = Shape(vector, in_flight(plan.variables))
    return traced_address(_watcher, (plan, subdivided, shape), PIECE)


def _watcher(plan: Plan, subdivided: bool, shape: Shape, *arguments: Any) -> None:
    piece = Piece(*arguments)
    for lanes in groups(piece.lanes, shape):
        group = Group(piece, lanes, subdivided)
        watching = _Watching(plan, group)
        for row in loop(0, piece.rows):
            watching.advance(row)
        group.put_back()


class _Watching:
    def __init__(self, plan: Plan, group: Group) -> None:
        self.plan, self.group, piece = plan, group, group.piece
        weights = sum(map(len, plan.pattern))
        sizes = 1, plan.parameters, len(plan.passages), len(plan.functions), weights
        numbers = iter(Memory(piece.constants).numbers(sum(sizes)))
        (self.dt,), self.parameters, self.levels, self.limits, self.weights = (
            list(islice(numbers, size)) for size in sizes
        )
        self.slots = slots = group.hold(piece.slots)
        values = [group.state(v)[VALUE] for v in range(plan.variables)]
        inputs = self._inputs(values, piece.first_step)
        with when(piece.first_step == 0, likely=False):
            self._begin(inputs)
        # What each formula was before the step at hand.
        self.values = [Cell(value) for value in values]
        self.integrands: dict[int, Cell] = {}
        for k, (function, slot) in enumerate(zip(plan.functions, plan.of_the_path, strict=True)):
            if isinstance(function, Formula):
                self.integrands[k] = Cell(self._checked(function, inputs, _INTEGRAND, -1))
            inputs.append(slots[slot])
        for k, observable in enumerate(plan.observables):
            slots[plan.last_values[k]] = self._checked(observable, inputs, k + 1.0, -1)
            self._write(k, 0)

    def _inputs(self, values: Sequence[float], step: int) -> list[float]:
        return [*values, step * self.dt, *self.parameters]

    def _begin(self, inputs: Sequence[float]) -> None:
        plan, slots = self.plan, self.slots
        for k, passage in enumerate(plan.passages):
            gap = passage.value(*inputs) - self.levels[k]
            slots[plan.sides[k]] = side = where(gap > 0.0, 1.0, where(gap < 0.0, -1.0, gap))
            slots[plan.arrivals[k]] = where(side != 0.0, math.inf, 0.0)
        for function, slot in zip(plan.functions, plan.of_the_path, strict=True):
            if isinstance(function, Extreme):
                slots[slot] = inputs[function.noise.state]

    def _checked(self, formula: Formula, inputs: Sequence[float], name: float, row: int) -> float:
        """Notes each path's first value that is not finite. An integrand outranks an observable."""
        group = self.group
        value: float = group.lanes.filled(formula(*inputs))
        with when(any_of(failed := negated(is_finite(value))), likely=False):
            slots = Memory(group.piece.slots, group.piece.width)
            noted = slots[BAD_FORMULA, group.lanes]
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
        plan, slots, step = self.plan, self.slots, self.group.piece.first_step + row
        before = self._inputs([cell.value for cell in self.values], step)
        values = [self.group.read(PLANES * v, row) for v in range(plan.variables)]
        after = self._inputs(values, step + 1)
        for k, passage in enumerate(plan.passages):
            self._pass(k, passage, before, after, row)
        for k, (function, slot) in enumerate(zip(plan.functions, plan.of_the_path, strict=True)):
            if isinstance(function, Extreme):
                slots[slot] = self._extreme(k, function, before, after, row)
            else:
                value = self._checked(function, after, _INTEGRAND, row)
                slots[slot] += (self.dt / 2) * (self.integrands[k].value + value)
                self.integrands[k].value = value
            after.append(slots[slot])
        for k, observable in enumerate(plan.observables):
            value = self._checked(observable, after, k + 1.0, row)
            slots[plan.integrals[k]] += (self.dt / 2) * (slots[plan.last_values[k]] + value)
            slots[plan.last_values[k]] = value
        with when((self.group.piece.wanted >> row & 1) != 0):
            for k in range(len(plan.observables)):
                self._write(k, row)
        for cell, value in zip(self.values, values, strict=True):
            cell.value = value

    def _goes_on(self, stopped_by: Sequence[int], step: int) -> bool:
        """An absorbed path has no noise left to cross with."""
        going = True
        for k in stopped_by:
            going &= self.slots[self.plan.arrivals[k]] > step
        return going

    def _pass(
        self, k: int, passage: Passage, before: Sequence[float], after: Sequence[float], row: int
    ) -> None:
        slot, level, step = self.plan.arrivals[k], self.levels[k], self.group.piece.first_step + row
        x, y, side = passage.value(*before), passage.value(*after), self.slots[self.plan.sides[k]]
        # Of two ends that are reached in one step, the first listed counts.
        going = self._goes_on(passage.stopped_by, step + int(k in passage.stopped_by))
        waiting, arrives = (self.slots[slot] == math.inf) & going, side * (y - level) <= 0.0
        if passage.touch:
            arrives |= self.group.read(passage.touch, row) > 0.0
        if noise := passage.noise:
            g = noise.scale(*before)
            near = waiting & negated(arrives) & within_reach(x, y, g * g * self.dt, level)
            gap = self._least_gap(near, side * (x - level), y - x, side, noise, before, row)
            arrives |= near & (gap <= 0.0)
        self.slots[slot] = where(waiting & arrives, as_real(step + 1), self.slots[slot])

    def _extreme(
        self, k: int, extreme: Extreme, before: Sequence[float], after: Sequence[float], row: int
    ) -> float:
        noise, side, best = extreme.noise, float(extreme.side), self.slots[self.plan.of_the_path[k]]
        x, y, g = before[noise.state], after[noise.state], noise.scale(*before)
        near = within_reach(x, y, g * g * self.dt, best)
        near &= self._goes_on(extreme.stopped_by, self.group.piece.first_step + row)
        gap = self._least_gap(near, side * (x - best), y - x, side, noise, before, row)
        found, bridged = lesser(side * best, side * y), side * best + gap
        return side * where(near, lesser(found, greater(bridged, side * self.limits[k])), found)

    def _least_gap(
        self,
        near: bool,
        gap: float,
        move: float,
        side: float,
        noise: Noise,
        before: Sequence[float],
        row: int,
    ) -> float:
        """How far the bridge over one step closes the `gap` to a level, on the lanes `near` it.

        It follows the finest increments and takes their draws, so that all step sizes mostly agree.
        """
        group, parts = self.group, self.group.parts
        scale = noise.scale(*before) * sqrt(self.dt / parts)
        first_draw = (group.piece.first_step + row) * parts + noise.state * APART
        if not group.subdivided:
            return lesser(gap, least_gap(near, gap, move, scale, side, group.draw(first_draw)))

        def fine_noise(part: int) -> float:
            motions = mixed(group, row * parts + part, self.plan.pattern, self.weights)
            return sum(g(*before) * motions[j] for j, g in noise.terms)

        least, left, total = Cell(gap), Cell(gap), Cell(group.lanes.filled(0.0))
        with when(any_of(near)):
            for part in loop(0, parts):
                total.value += fine_noise(part)
            drift = (move - total.value) / parts
            for part in loop(0, parts):
                gap, w = left.value, drift + fine_noise(part)
                close = near & (
                    (gap <= 0.0) | within_reach(gap, gap + side * w, scale * scale, 0.0)
                )
                found = least_gap(close, gap, w, scale, side, group.draw(first_draw + part))
                least.value = where(close, lesser(least.value, found), least.value)
                left.value = gap + side * w
        return least.value  # type: ignore[no-any-return]
