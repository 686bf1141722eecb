"""Moves absorbed paths out of the lanes that are stepped, so that they stop costing."""

from collections.abc import Iterator

from abcli.engine.layout import GRID_FIELDS, LANE_GROUP, VALUE
from abcli.engine.tables import Course, Program, Run, read
from abcli.engine.watch import FIRST_INTEGRAL
from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import Lanes, Memory, Shape, as_bits, each_lane, groups
from abcli.jit.values import INTEGER, greater, negated, where
from abcli.noise.xoshiro import WORDS

PIECES_PER_LOOK = 2
_LANES_PER_LOOK = 256  # lanes × pieces, at least


def pieces_until_look(active: int, coarsest: int) -> int:
    """Looking costs more than a few lanes do, and a coarse track absorbs less often."""
    return greater(PIECES_PER_LOOK * coarsest, _LANES_PER_LOOK // active)


class Retirement:
    """For traced code. No track may be within a step."""

    def __init__(self, run: Run, vector: int) -> None:
        self._run, self._program, self._vector = run, read(Program, run.program), vector
        self._stopped = Memory(run.stopped, run.width, INTEGER)

    def _value(self, track: int, lanes: Lanes) -> float:
        row = track * self._program.variables * self._program.fields + VALUE
        return Memory(self._run.state, self._run.width)[row, lanes]  # type: ignore[no-any-return]

    def _absorbed(self, lanes: Lanes) -> int:
        """On every track, as bits."""
        bits = Cell(-1)
        for k in loop(0, self._program.tracks):
            track, x = read(Course, self._program.courses, k), self._value(k, lanes)
            bits.value &= as_bits((x == track.lower_stop) | (x == track.upper_stop))
        return bits.value  # type: ignore[no-any-return]

    def _vectors(self) -> Iterator[Lanes]:
        return groups(self._run.width, Shape(self._vector, 1))

    def _rows(self) -> Iterator[Memory]:
        """All that moves with a path. Its number comes last."""
        run, program = self._run, self._program

        def rows(address: int, first: int, count: int) -> Iterator[Memory]:
            for row in loop(first, first + count):
                yield Memory(address + 8 * row * run.width, kind=INTEGER)

        for k in loop(0, program.tracks):
            yield from rows(run.state, k * program.variables * program.fields, GRID_FIELDS)
        yield from rows(run.slots, 0, program.tracks * program.slots)
        yield from rows(run.keys, 0, program.motions * WORDS)
        yield Memory(run.paths, kind=INTEGER)

    def _replace(self, lane: int, live: Cell) -> None:
        """By the last lane that is not absorbed, if there is a later one."""
        swapped = Cell(False)
        with as_long_as(lambda: (lane < live.value) & negated(swapped.value)):
            live.value = last = live.value - 1
            with when(self._absorbed(Lanes(1, (last,))) == 0):
                for row in self._rows():
                    row[0, lane], row[0, last] = row[0, last], row[0, lane]
                swapped.value = True

    def retire(self, active: int, step: int) -> int:
        """Swap absorbed lanes behind the others, and note the `step` where they stop.

        Returns how many lanes go on, in whole vectors.
        """
        live = Cell(active)
        for first in loop(0, active, self._vector):
            for k, _ in each_lane(self._absorbed(Lanes(self._vector, (first,))), []):
                self._replace(first + k, live)
        going_on: int = (live.value + LANE_GROUP - 1) // LANE_GROUP * LANE_GROUP
        for retired in loop(going_on, active):
            self._stopped[0, retired] = step
        return going_on

    def _put_in_order(self, row: Memory) -> None:
        paths = Memory(self._run.paths, kind=INTEGER)
        for lane in loop(0, self._run.width):
            self._stopped[1, paths[0, lane] - self._run.first_path] = row[0, lane]
        for lanes in self._vectors():
            row[0, lanes] = self._stopped[1, lanes]

    def _catch_up(self, k: int, marks: int) -> None:
        """Fill in what the lanes would have recorded after the steps at which they stopped."""
        run, program, track = self._run, self._program, read(Course, self._program.courses, k)
        records, count = Memory(run.records, run.record_width), track.extras // 2
        slots = Memory(run.slots + 8 * k * program.slots * run.width, run.width)

        def integral_at(step: int, j: int, lanes: Lanes) -> float:
            time = (step - self._stopped[0, lanes]) * program.dt
            value: float = slots[track.last_values + j, lanes]
            return slots[FIRST_INTEGRAL + j, lanes] + value * time  # type: ignore[no-any-return]

        def fill(plane: int, number: int, lanes: Lanes, value: float) -> None:
            place = track.first_record + plane * track.records_per_plane + number + 1, lanes
            records[place] = where(mark > self._stopped[0, lanes], value, records[place])

        for number in loop(0, marks):
            mark = Memory(run.marks, kind=INTEGER)[0, number]
            for lanes in self._vectors():
                fill(0, number, lanes, self._value(k, lanes))
            for j in loop(0, count):
                for lanes in self._vectors():
                    fill(1 + j, number, lanes, slots[track.last_values + j, lanes])
                    fill(1 + count + j, number, lanes, integral_at(mark, j, lanes))
        for j in loop(0, count):
            for lanes in self._vectors():
                slots[FIRST_INTEGRAL + j, lanes] = integral_at(run.stop, j, lanes)

    def undo(self, active: int, marks: int) -> None:
        """At the run's end, leave all as if no lane had retired. It has so many `marks`."""
        for lane in loop(0, active):
            self._stopped[0, lane] = self._run.stop
        self._put_in_order(self._stopped)
        for row in self._rows():
            self._put_in_order(row)
        for k in loop(0, self._program.tracks):
            self._catch_up(k, marks)
