"""Decides rare events after a piece, so that the loop over its steps has no branch for them.

A branch on whether any path is near an end would be guessed wrongly half of the time. So a group
takes the piece as if no rare event happened, and only notes where one was triggered. The chances
of those are then packed together and drawn by whole vectors. Each path on which an event did
happen is stepped again, alone and with its events.
"""

import math
from dataclasses import replace

from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Lanes, Shape, as_bits, each_lane
from abcli.jit.memory import Memory, Parked, scratch
from abcli.jit.values import INTEGER, Value, lesser, where
from abcli.kernels.lowering import Lowering
from abcli.kernels.piece import ROWS
from abcli.kernels.program import Event, Program

NEVER = ROWS + 1  # in the place of a row, for a path that need not be stepped again
_BATCH = 2  # vectors whose chances are drawn together


class _Log:
    """The rows at which one event was triggered on some path, with what its chance reads."""

    def __init__(self, event: Event, program: Program, shape: Shape) -> None:
        assert event.chance is not None
        self.trigger, self.chance, self.shape = event.trigger, event.chance, shape
        self.names = [name for name in event.chance.names if name not in program.constants]
        self.count, self.lanes, self.rows = (
            Cell(0),
            scratch(1, ROWS, INTEGER),
            scratch(1, ROWS, INTEGER),
        )
        self.inputs: list[tuple[Memory, bool]] = []  # with whether they differ by lane

    def add(self, group: Lowering) -> None:
        """Write an entry, which is kept only if some path is triggered. That takes no branch."""
        entry, bits = self.count.value, as_bits(group.holds(self.trigger))
        self.lanes[0, entry], self.rows[0, entry] = bits, group.row
        for value in map(group.values.__getitem__, self.names):
            memory = scratch(ROWS, math.prod(self.shape) if value.has_lanes else 1)
            memory[entry, Lanes.first(self.shape) if value.has_lanes else 0] = value
            self.inputs.append((memory, value.has_lanes))
        self.count.value = entry + where(bits != 0, 1, 0)

    def confirm(self, group: Lowering, packed: Memory, first_rows: Parked) -> None:
        """Lower each path's first row to the first at which the chance holds.

        `packed` is room for a column for each triggered step: its inputs, lane, row and path.
        """
        count, numbers = Cell(0), packed.with_rows(len(self.names), 3).holding(INTEGER)
        paths, batch = Parked(group.paths), Shape(self.shape.vector, _BATCH)
        for entry in loop(0, self.count.value):
            for lane in each_lane(self.lanes[0, entry]):
                for k, (memory, by_lane) in enumerate(self.inputs):
                    packed[k, count.value] = memory[entry, lane if by_lane else 0]
                for k, number in enumerate((lane, self.rows[0, entry], paths[lane])):
                    numbers[k, count.value] = number
                count.value += 1
        for first in loop(0, count.value, size := math.prod(batch)):
            own = Lanes.first(batch).shifted(first)
            values = group.values | {name: packed[k, own] for k, name in enumerate(self.names)}
            steps = replace(group, columns=own, paths=numbers[2, own], values=values)
            filled = (1 << lesser(size, count.value - first)) - 1
            for place in each_lane(as_bits(steps.holds(self.chance)) & filled):
                lane, row = numbers[0, first + place], numbers[1, first + place]
                first_rows[lane] = lesser(first_rows[lane], row)


class RareEvents:
    """The rare events of one group of paths, over one piece."""

    def __init__(self, program: Program, lanes: Lanes) -> None:
        self._shape = Shape(lanes.vector, len(lanes.starts))
        events = [own for own in program.statements if isinstance(own, Event)]
        self._lasting = [event for event in events if event.frequency == "lasting"]
        self._logs = {
            e: _Log(e, program, self._shape) for e in events if e.frequency == "rare" and e.chance
        }
        self._triggered = Cell(lanes.filled(False))  # by an event that has no chance

    def note(self, group: Lowering, event: Event) -> None:
        if event in self._logs:
            self._logs[event].add(group)
        elif event.frequency == "rare":
            self._triggered.value |= group.holds(event.trigger)

    def first_rows(self, group: Lowering) -> Parked:
        """Return for each path the first row at which a chance holds, after the group's last step.

        That is `ROWS` for a path that only has an event with no chance, and `NEVER` for one that
        has no event.
        """
        triggered = self._triggered.value
        for event in self._lasting:
            triggered |= group.holds(event.trigger)
        found = Parked(where(triggered, ROWS, NEVER))
        inputs = max((len(log.names) for log in self._logs.values()), default=0)
        packed = scratch(inputs + 3, self._shape.vector * (self._shape.vectors * ROWS + _BATCH))
        for log in self._logs.values():
            with when(log.count.value > 0):
                log.confirm(group, packed, found)
        return found


class Replay:
    """The rare events of one path that is stepped again.

    Until its first event the path is the one that the group had, so chances before `first_row` are
    known not to hold, and are not drawn again.
    """

    def __init__(self, first_row: Value) -> None:
        self._first_row = Cell(first_row)

    def act(self, path: Lowering, event: Event) -> None:
        triggered = path.holds(event.trigger)
        if event.chance:
            triggered &= path.row >= self._first_row.value
        else:
            self._first_row.value = where(triggered, 0, self._first_row.value)
        path.act(event, triggered)
