"""Finds the steps of a piece at which paths arrive at their levels.

Few steps come near a level. So whole vectors only list those, and single lanes then decide them.
"""

import functools
import math
import operator
from collections.abc import Sequence

from abcli.engine.group import Group
from abcli.engine.watch import Passage
from abcli.engine.watching import Watching
from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import Lanes, Memory, any_of, as_bits, each_lane, first_lane
from abcli.jit.values import as_real, greater, negated, where
from abcli.model.reflection import NEGLIGIBLE, within_reach


class Passages:
    """For one vector of lanes, or a single lane."""

    def __init__(self, watching: Watching, group: Group) -> None:
        self.watching, self.group, self.plan = watching, group, watching.plan
        self.slots = Memory(watching.piece.slots, watching.piece.width)

    def _slot(self, slot: int) -> float:
        return self.slots[slot, self.group.lanes]  # type: ignore[no-any-return]

    def follow(self) -> None:
        piece, lanes = self.watching.piece, self.group.lanes
        with when(piece.first_step == 0, likely=False):
            self._begin()
        with when((piece.rows > 0) & any_of(self._may_arrive())):
            rows = self._rows_in_doubt()
            for lane, (own,) in each_lane(as_bits(rows != 0), [rows]):
                alone = Group(piece, Lanes(1, (lanes.starts[0] + lane,)), self.group.subdivided)
                Passages(self.watching, alone)._decide(own)

    def _begin(self) -> None:
        plan, watching, lanes = self.plan, self.watching, self.group.lanes
        inputs = watching.inputs(watching.first_values(self.group), 0)
        for k, passage in enumerate(plan.passages):
            gap = passage.value(*inputs) - watching.levels[k]
            side = where(gap > 0.0, 1.0, where(gap < 0.0, -1.0, gap))
            self.slots[plan.sides[k], lanes] = side
            self.slots[plan.arrivals[k], lanes] = where(side != 0.0, math.inf, 0.0)

    def _waits(self, k: int, row: int) -> bool:
        """Of two ends that are reached in one step, the first listed counts."""
        stopped_by = self.plan.passages[k].stopped_by
        going = self.watching.goes_on(self.group, stopped_by, row + int(k in stopped_by))
        return (self._slot(self.plan.arrivals[k]) == math.inf) & going

    def _is_past(self, k: int, after: Sequence[float]) -> bool:
        gap: float = self.plan.passages[k].value(*after) - self.watching.levels[k]
        return self._slot(self.plan.sides[k]) * gap <= 0.0

    def _may_arrive(self) -> bool:
        """A path stays on a fixed absorbing end, so for that the last row tells."""
        watching, rows, found = self.watching, self.watching.piece.rows, False
        last = watching.inputs(watching.values_after(self.group, greater(rows - 1, 0)), rows)
        for k, passage in enumerate(self.plan.passages):
            found |= self._waits(k, 0) & (self._is_past(k, last) if passage.lasts else True)
        return found

    def _rows_in_doubt(self) -> int:
        """For each lane, as bits. They include the first row that is past a level."""
        watching, group, passages = self.watching, self.group, self.plan.passages
        values = [Cell(value) for value in watching.first_values(group)]
        found, bit = [Cell(group.lanes.filled(0)) for _ in passages], Cell(group.lanes.filled(1))
        for row in loop(0, watching.piece.rows):
            before = watching.inputs([cell.value for cell in values], row)
            after = watching.inputs(watching.values_after(group, row), row + 1)
            for k, (passage, rows) in enumerate(zip(passages, found, strict=True)):
                if noise := passage.noise:
                    x, y, g = passage.value(*before), passage.value(*after), noise.scale(*before)
                    level, reach = watching.levels[k], g * g * (NEGLIGIBLE / 2 * watching.dt)
                    doubt = negated((x - level) * (y - level) > reach)
                else:
                    doubt = self._is_past(k, after)
                rows.value |= where(doubt | self._touches(passage, row), bit.value, 0)
            bit.value += bit.value
            for cell, value in zip(values, after, strict=False):
                cell.value = value
        return functools.reduce(
            operator.or_, (where(self._waits(k, 0), rows.value, 0) for k, rows in enumerate(found))
        )

    def _touches(self, passage: Passage, row: int) -> bool:
        return self.group.read(passage.touch, row) > 0.0 if passage.touch else False

    def _decide(self, rows: int) -> None:
        watching, group, left = self.watching, self.group, Cell(rows)
        with as_long_as(lambda: left.value != 0):
            row, waits = first_lane(left.value), False
            first, later = (
                watching.first_values(group),
                watching.values_after(group, greater(row - 1, 0)),
            )
            values = [where(row == 0, *pair) for pair in zip(first, later, strict=True)]
            before = watching.inputs(values, row)
            after = watching.inputs(watching.values_after(group, row), row + 1)
            for k in range(len(self.plan.passages)):
                self._pass(k, before, after, row)
            for k in range(len(self.plan.passages)):
                waits |= self._waits(k, row + 1)
            left.value = where(any_of(waits), left.value & left.value - 1, 0)

    def _pass(self, k: int, before: Sequence[float], after: Sequence[float], row: int) -> None:
        watching, passage, slot = self.watching, self.plan.passages[k], self.plan.arrivals[k]
        waits, arrives = self._waits(k, row), self._is_past(k, after) | self._touches(passage, row)
        if noise := passage.noise:
            level, side, g = (
                watching.levels[k],
                self._slot(self.plan.sides[k]),
                noise.scale(*before),
            )
            x, y = passage.value(*before), passage.value(*after)
            near = waits & negated(arrives) & within_reach(x, y, g * g * watching.dt, level)
            gap = watching.least_gap(
                self.group, near, side * (x - level), y - x, side, noise, before, row
            )
            arrives |= near & (gap <= 0.0)
        step = as_real(watching.piece.first_step + row + 1)
        self.slots[slot, self.group.lanes] = where(waits & arrives, step, self._slot(slot))
