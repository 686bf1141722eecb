"""What the driver does to a tile of lanes, while their increments and values are in cache."""

from collections.abc import Iterator

from abcli.engine.layout import (
    APART,
    FAILED_FROM,
    FAILED_STEP,
    HIGHEST,
    LOWER_PUSH,
    LOWEST,
    PLANES,
    ROWS,
    VALUE,
    WIDE,
    Piece,
)
from abcli.engine.tables import Course, Level, Program, Run, Steps, read
from abcli.jit.control import Cell, call_at, loop, when
from abcli.jit.lanes import Lanes, Memory, Shape, any_of, groups
from abcli.jit.values import INTEGER, as_real, greater, is_finite, lesser, negated, where
from abcli.noise.filling import Fill
from abcli.noise.xoshiro import WORDS


class Tile:
    def __init__(self, run: Run, vector: int, left: int, lanes: int, piece: int = 0) -> None:
        """`piece` says where its noise is kept."""
        self.program, self.run, self.vector = read(Program, run.program), run, vector
        self.left, self.lanes, self.paths = left, lanes, run.paths + 8 * left
        self.out = Memory(run.scratch, lanes)
        self._drawn = run.noise + 8 * ROWS * self.program.motions * lanes * piece

    def beside(self, run: Run) -> "Tile":
        """Those of these lanes that another run has, which reads the noise of this one."""
        other = Tile(run, self.vector, self.left, lesser(self.lanes, run.width - self.left))
        other._drawn = where(other.lanes == self.lanes, self._drawn, other._drawn)
        return other

    def take_noise(self, lead: "Tile", fine: Steps) -> None:
        """With fewer lanes than the lead, its rows lie closer together."""
        with when(self.lanes < lead.lanes):
            own, drawn = Memory(self._drawn, self.lanes), Memory(lead._drawn, lead.lanes)
            for first in loop(0, ROWS * self.program.motions, ROWS):
                for lanes in self._vectors(4):
                    for row in loop(first, first + fine.rows):
                        own[row, lanes] = drawn[row, lanes]

    def _plane(self, plane: int) -> int:
        return self.run.scratch + 8 * ROWS * plane * self.lanes

    def _vectors(self, together: int = 1) -> Iterator[Lanes]:
        return groups(self.lanes, Shape(self.vector, together))

    def _rows_of(self, array: int, row: int) -> int:
        """The address of the tile's lanes, in an array with a column for each lane of the run."""
        return array + 8 * (row * self.run.width + self.left)

    def _state_at(self, track: int, variable: int) -> int:
        program = self.program
        return self._rows_of(
            self.run.state, (track * program.variables + variable) * program.fields
        )

    def _state(self, track: int, variable: int) -> Memory:
        return Memory(self._state_at(track, variable), self.run.width)

    def _noise(self, level: int, motion: int = 0) -> int:
        coarse = self._plane(self.program.planes + (level - 1) * self.program.motions)
        return where(level == 0, self._drawn, coarse) + 8 * ROWS * motion * self.lanes

    def count_steps(self, level: int, fine: Steps) -> None:
        stride = read(Level, self.program.levels, level).stride
        done = fine.done // stride
        for column, number in enumerate((stride, done, (fine.done + fine.rows) // stride - done)):
            Memory(self.run.counts, len(Steps._fields), INTEGER)[level, column] = number

    def steps(self, level: int) -> Steps:
        """As last counted."""
        return read(Steps, self.run.counts, level)

    def draw(self, fine: Steps, keyed: bool) -> None:
        """`keyed` tells whether the generator's state is that at these steps."""
        program, run = self.program, self.run
        for j in loop(0, run.given_motions):
            first = j * (run.stop - run.start) + fine.done - run.start
            given = Memory(self._rows_of(run.given, first), run.width)
            for row in loop(0, fine.rows):
                for lanes in self._vectors():
                    Memory(self._noise(0, j), self.lanes)[row, lanes] = given[row, lanes]
        for j in loop(run.given_motions, program.motions):
            place = program.seed, self.paths, fine.done + j * APART, program.dt
            keys = self._rows_of(run.keys, j * WORDS), run.width, where(keyed, 1, 0)
            fill = Fill(self._noise(0, j), fine.rows, self.lanes, *place, *keys)
            call_at(program.generator, *fill)

    def coarsen(self, k: int) -> None:
        """Sum level k's increments from its parent's."""
        level = read(Level, self.program.levels, k)
        finer = self.steps(level.parent)
        with when(finer.rows > 0):
            for j in loop(0, self.program.motions):
                parts, whole = (
                    Memory(self._noise(own, j), self.lanes) for own in (level.parent, k)
                )
                sums = Memory(self._rows_of(self.run.sums, k * self.program.motions + j))
                phase = finer.done % level.ratio
                for lanes in self._vectors(5):
                    total, due, written = Cell(sums[0, lanes]), Cell(level.ratio - phase), Cell(0)
                    for row in loop(0, finer.rows):
                        total.value += parts[row, lanes]
                        with when(row + 1 == due.value):
                            whole[written.value, lanes], total.value = total.value, 0.0
                            due.value += level.ratio
                            written.value += 1
                    sums[0, lanes] = total.value

    def _call(self, kernel: int, constants: int, k: int, noise: int, *own: int) -> None:
        program, run, (rows, done, parts, wanted) = self.program, self.run, own
        slots = self._rows_of(run.slots, k * program.slots)
        arrays = self._state_at(k, 0), slots, noise, run.scratch, constants, self.paths
        sizes = rows, self.lanes, run.width, program.fields
        call_at(kernel, *Piece(*arrays, *sizes, done, parts, program.seed, wanted))

    def step(self, k: int, track: Course, source: Steps) -> None:
        own = source.rows, source.done, track.parts, 0
        kernel = where(2 * self.lanes > WIDE * self.vector, track.wide_kernel, track.kernel)
        self._call(kernel, track.constants, k, self._noise(track.source), *own)

    def watch(self, k: int, track: Course, steps: Steps, wanted: int) -> None:
        own = steps.rows, steps.done, track.parts, wanted
        self._call(track.watcher, track.watch_constants, k, self._noise(0), *own)

    def show_the_state(self, k: int) -> None:
        """In row 0 of the output."""
        for v in loop(0, self.program.states):
            for lanes in self._vectors():
                self.out[ROWS * PLANES * v, lanes] = self._state(k, v)[VALUE, lanes]

    def note(self, k: int, track: Course, steps: Steps) -> None:
        """Take the values in the output into the state, and turn its pushes into regulators."""
        for v in loop(0, track.variables):
            state, first = self._state(k, v), ROWS * PLANES * v
            for lanes in self._vectors():
                # A value that is not finite stays so: the last row tells whether to look further.
                last = self.out[first + steps.rows - 1, lanes]
                with when(any_of(failed := negated(is_finite(last))), likely=False):
                    self._note_failures(state, first, steps, lanes, failed)
                state[VALUE, lanes] = last
            with when((self.program.extremes != 0) & (v < self.program.states)):
                self._note_extremes(state, first, steps)
            with when((track.planes > 1) & (v < self.program.states)):
                for side in loop(0, 2):
                    self._sum_pushes(state, LOWER_PUSH + side, first + ROWS * (1 + side), steps)

    def _note_failures(
        self, state: Memory, first: int, steps: Steps, lanes: Lanes, failed: bool
    ) -> None:
        before = Cell(state[VALUE, lanes])
        for row in loop(0, steps.rows):
            value = self.out[first + row, lanes]
            now = failed & (state[FAILED_STEP, lanes] == 0.0) & negated(is_finite(value))
            found = {FAILED_STEP: as_real(steps.done + row + 1), FAILED_FROM: before.value}
            for field, number in found.items():
                state[field, lanes] = where(now, number, state[field, lanes])
            before.value = value

    def _note_extremes(self, state: Memory, first: int, steps: Steps) -> None:
        """Here they stay in registers, which a stepper has too few of."""
        for lanes in self._vectors(5):
            low, high = Cell(state[LOWEST, lanes]), Cell(state[HIGHEST, lanes])
            for row in loop(first, first + steps.rows):
                value = self.out[row, lanes]
                low.value, high.value = lesser(low.value, value), greater(high.value, value)
            state[LOWEST, lanes], state[HIGHEST, lanes] = low.value, high.value

    def _sum_pushes(self, state: Memory, field: int, first: int, steps: Steps) -> None:
        for row in loop(first, first + steps.rows):
            for lanes in self._vectors():
                total = state[field, lanes] + self.out[row, lanes]
                state[field, lanes] = self.out[row, lanes] = total

    def record(self, track: Course, row: int, number: int) -> None:
        program, run, paths = self.program, self.run, Memory(self.paths, kind=INTEGER)
        own = track.planes * program.states
        for k in loop(0, own + track.extras):
            of_a_state = PLANES * (k // track.planes) + k % track.planes
            source = ROWS * where(k < own, of_a_state, PLANES * track.variables + k - own) + row
            target = track.first_record + number + k * track.records_per_plane
            records = run.records + 8 * (target * run.record_width - run.first_path)
            with when(program.retires != 0):
                for lane in loop(0, self.lanes):
                    Memory(records)[0, paths[0, lane]] = self.out[source, lane]
            with when(program.retires == 0):
                in_order = Memory(records + 8 * paths[0, 0])
                for lanes in self._vectors():
                    in_order[0, lanes] = self.out[source, lanes]
