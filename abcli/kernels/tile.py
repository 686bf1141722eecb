"""What the driver is told, and what it does to a tile of paths while their noise is in cache."""

from collections.abc import Iterator
from typing import NamedTuple

from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Lanes, Shape, groups
from abcli.jit.memory import Memory
from abcli.jit.signatures import Integer, Integers, Real, Reals, call_at, read
from abcli.jit.values import Operand, Value, lesser, lifted, multiply_add, sqrt
from abcli.kernels.piece import ROWS, TILE, Piece
from abcli.noise.filling import Fill
from abcli.noise.philox import APART
from abcli.noise.xoshiro import WORDS


class GridRecord(NamedTuple):
    """A `Grid`, as the driver reads it."""

    stride: Integer
    parent: Integer
    ratio: Integer


class Code(NamedTuple):
    """A compiled step program, with the numbers that it is called with."""

    address: Integer
    constants: Reals
    tables: Reals


class TrackRecord(NamedTuple):
    """A `Track`, as the driver reads it."""

    step: Code
    idle: Code  # for paths that have been dropped
    first_variable: Integer
    variables: Integer
    stopped: Integer  # the row of that variable among all, if paths are dropped
    grid: Integer  # of its own steps
    source: Integer  # the grid whose increments it reads
    substeps: Integer
    outputs: Integer
    record_every: Integer
    first_record: Integer  # a row of the records
    records_per_output: Integer


class Run(NamedTuple):
    """One call of the driver, which takes some paths from step `start` to step `stop`."""

    grids: Integers  # a table of `GridRecord`
    tracks: Integers  # a table of `TrackRecord`
    motions: Integer
    sobol_motions: Integer
    sobol_steps: Integer  # in each of their long intervals
    generator: Integer  # the address of `compiled_generator`
    reflect: Integer  # that of `compiled_reflection`
    seed: Integer
    dt: Real
    rows: Integer  # steps in a piece
    drops_paths: Integer
    start: Integer
    stop: Integer
    marks: Integers  # those up to `stop`, and then one that is later
    # These have a column for each path.
    paths: Integers  # its number
    variables: Reals
    # By grid and motion, the part of an increment that is summed so far. The finest grid has no
    # such part, and keeps here what is left of an increment from Sobol' points.
    sums: Reals
    sobol: Reals  # by long interval and motion, the increment
    keys: Integers  # by motion and word, the generator's state
    keyed: Integer  # whether that is its state at `start`
    given: Reals  # by motion and step, increments in the place of the generator's
    records: Reals  # here a path's column follows from its number, wherever it has been moved
    first_path: Integer
    # These are room for one tile.
    noise: Reals
    outputs: Reals
    windows: Integers  # a row for each grid's `Window`


class Window(NamedTuple):
    """The steps of one grid that end within the current piece."""

    before: Integer  # how many ended earlier
    within: Integer


class Tile:
    """The paths from column `left` on: a whole tile, or as many as lie before column `stop`."""

    def __init__(self, run: Run, vector: int, left: Value, stop: Value) -> None:
        self.run, self.vector, self.left, self.width = run, vector, left, lesser(TILE, stop - left)
        self.paths = self._own(run.paths)
        self._noise = run.noise.reshaped(run.noise.rows, self.width)
        self._outputs = run.outputs.reshaped(run.outputs.rows, self.width)

    def _own(self, memory: Memory) -> Memory:
        return memory.with_columns(self.left, self.width)

    def _vectors(self, together: int = 1) -> Iterator[Lanes]:
        return groups(self.width, Shape(self.vector, together))

    def _increments(self, grid: Operand) -> Memory:
        """Return a grid's increments in the piece, with those of each motion `ROWS` apart."""
        return self._noise.with_rows(ROWS * self.run.motions * grid, ROWS * self.run.motions)

    def window(self, grid: Operand) -> Window:
        return read(Window, self.run.windows, grid)

    def draw(self, first: Value, count: Value, keyed: Value) -> None:
        """Begin a piece of `count` finest steps, and fill in the increments of every grid."""
        run, steps = self.run, self.run.stop - self.run.start
        for k in loop(0, run.grids.rows):
            stride = read(GridRecord, run.grids, k).stride
            run.windows[k, 0] = first // stride
            run.windows[k, 1] = (first + count) // stride - first // stride
        for j in loop(0, run.motions):
            out = self._increments(0).with_rows(ROWS * j, ROWS)
            with when(is_given := j * steps < run.given.rows):
                for row in loop(0, count):
                    for lanes in self._vectors():
                        out[row, lanes] = self._own(run.given)[
                            j * steps + first - run.start + row, lanes
                        ]
            has_points = j < run.sobol_motions
            with when(~is_given & ~(has_points & (run.sobol_steps == 1))):
                keys = self._own(run.keys).with_rows(WORDS * j, WORDS)
                fill = Fill(
                    out, count, run.seed, self.paths, first + APART * j, run.dt, keys, keyed
                )
                call_at(run.generator, fill)
            with when(has_points):
                self._pin(j, out, first, count)
        for k in loop(1, run.grids.rows):
            self._coarsen(k)

    def _pin(self, j: Value, out: Memory, first: Value, count: Value) -> None:
        """Turn a motion's increments into those of bridges between its Sobol' points."""
        run, rest = self.run, self._own(self.run.sums)
        for row in loop(0, count):
            interval, done = (first + row) // run.sobol_steps, (first + row) % run.sobol_steps
            with when(done == 0):
                for lanes in self._vectors():
                    rest[j, lanes] = self._own(run.sobol)[interval * run.sobol_motions + j, lanes]
            share = 1.0 / (run.sobol_steps - done)
            spread = sqrt(1.0 - share)
            for lanes in self._vectors():
                out[row, lanes] = own = multiply_add(
                    rest[j, lanes], share, spread * out[row, lanes]
                )
                rest[j, lanes] -= own

    def _coarsen(self, k: Value) -> None:
        """Sum the increments of grid k from those of its parent."""
        grid, sums = read(GridRecord, self.run.grids, k), self._own(self.run.sums)
        finer, parts, whole = (
            self.window(grid.parent),
            self._increments(grid.parent),
            self._increments(k),
        )
        with when(finer.within > 0):
            for j in loop(0, self.run.motions):
                first_due, own = grid.ratio - finer.before % grid.ratio, self.run.motions * k + j
                for lanes in self._vectors(5):
                    total, due, written = Cell(sums[own, lanes]), Cell(first_due), Cell(ROWS * j)
                    for row in loop(0, finer.within):
                        total.value += parts[ROWS * j + row, lanes]
                        with when(row + 1 == due.value):
                            whole[written.value, lanes], total.value = total.value, 0.0
                            due.value += grid.ratio
                            written.value += 1
                    sums[own, lanes] = total.value

    def step(self, track: TrackRecord, code: Code, window: Window, wanted: Operand) -> None:
        piece = Piece(
            variables=self._own(self.run.variables).with_rows(
                track.first_variable, track.variables
            ),
            increments=self._increments(track.source),
            outputs=self._outputs,
            constants=code.constants,
            tables=code.tables,
            paths=self.paths,
            first=window.before,
            length=window.within,
            substeps=track.substeps,
            wanted=lifted(wanted),
            seed=self.run.seed,
            reflect=self.run.reflect,
        )
        call_at(code.address, piece)

    def record(self, track: TrackRecord, row: Operand, number: Value) -> None:
        """Copy a row of the outputs to the block's record of that number."""
        run = self.run
        for k in loop(0, track.outputs):
            source, target = (
                ROWS * k + row,
                track.first_record + k * track.records_per_output + number,
            )
            with when(run.drops_paths != 0):
                for lane in loop(0, self.width):
                    column = self.paths[0, lane] - run.first_path
                    run.records[target, column] = self._outputs[source, lane]
            with when(run.drops_paths == 0):
                in_order = run.records.with_columns(self.paths[0, 0] - run.first_path, self.width)
                for lanes in self._vectors():
                    in_order[target, lanes] = self._outputs[source, lanes]
