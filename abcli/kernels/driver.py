"""The compiled loop over tiles, pieces and tracks, which is the same for every model.

It draws a piece of noise for a tile of paths, sums it into the coarser increments, and hands those
to each track's stepper while they are still in cache.
"""

from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import each_lane
from abcli.jit.machine import Compiled, compiled
from abcli.jit.signatures import read
from abcli.jit.values import Operand, Value, as_real, lesser, lifted, where
from abcli.kernels.dropping import drop_stopped, steps_until_look
from abcli.kernels.piece import TILE
from abcli.kernels.tile import GridRecord, Run, Tile, TrackRecord, Window


def _marks_up_to(run: Run, step: Value, passed: Value) -> Value:
    """Return how many marks lie at or before a step, given that `passed` of them do."""
    count = Cell(passed)
    with as_long_as(lambda: run.marks[0, count.value] <= step):
        count.value += 1
    return count.value


def _step_track(tile: Tile, track: TrackRecord, first_mark: Value, last_mark: Value) -> None:
    """Take a track through the piece, and record it at the marks or at its own even spacing."""
    run, own = tile.run, tile.window(track.grid)
    stride, every = read(GridRecord, run.grids, track.grid).stride, track.record_every
    wanted, number = Cell(0), Cell(first_mark)
    for k in loop(first_mark, last_mark):
        wanted.value |= 1 << run.marks[0, k] // stride - own.before - 1
    with when(every != 0):
        number.value = own.before // every - run.start // (stride * every)
        for row in loop(every - 1 - own.before % every, own.within, every):
            wanted.value |= 1 << row
    tile.step(track, track.step, tile.window(track.source), wanted.value)
    for row in each_lane(wanted.value):
        number.value += 1
        tile.record(track, row, number.value)


def _step_tile(tile: Tile, start: Value, stop: Value, passed: Value) -> None:
    run, marks = tile.run, Cell(passed)
    for first in loop(start, stop, run.rows):
        count, earlier = lesser(run.rows, stop - first), marks.value
        marks.value = _marks_up_to(run, first + count, earlier)
        tile.draw(first, count, keyed=where(first > run.start, 1, run.keyed))
        for k in loop(0, run.tracks.rows):
            track = read(TrackRecord, run.tracks, k)
            with when(tile.window(track.source).within > 0):  # a coarse track seldom has a step
                _step_track(tile, track, earlier, marks.value)


def _catch_up(run: Run, vector: int, active: Value, step: Value, record: Operand) -> None:
    """Bring the dropped paths to a step at once, and record them if `record` is not 0."""
    record = lifted(record)
    for left in loop(active, run.paths.columns, TILE):
        tile = Tile(run, vector, left, run.paths.columns)
        for k in loop(0, run.tracks.rows):
            track = read(TrackRecord, run.tracks, k)
            before = step // read(GridRecord, run.grids, track.grid).stride - 1
            tile.step(track, track.idle, Window(before, lifted(1)), wanted=1)
            with when(record != 0):
                tile.record(track, 0, record)


def _drive(vector: int, run: Run) -> Value:
    start, active, passed, taken = Cell(run.start), Cell(run.paths.columns), Cell(0), Cell(0)
    with as_long_as(lambda: start.value < run.stop):
        stop = Cell(run.stop)
        with when(looks := (run.drops_paths != 0) & (active.value > 0)):
            stop.value = lesser(run.stop, start.value + steps_until_look(run, active.value))
        for left in loop(0, active.value, TILE):
            _step_tile(Tile(run, vector, left, active.value), start.value, stop.value, passed.value)
        taken.value += active.value * (stop.value - start.value)
        earlier, passed.value = passed.value, _marks_up_to(run, stop.value, passed.value)
        for k in loop(earlier, passed.value):
            _catch_up(run, vector, active.value, run.marks[0, k], record=k + 1)
        with when(looks):
            active.value = drop_stopped(run, vector, active.value, stop.value)
        start.value = stop.value
    _catch_up(run, vector, active.value, run.stop, record=0)
    return as_real(taken.value)


def compiled_driver(vector: int) -> Compiled:
    """Return the function that takes a `Run`, and gives the path-steps for which it drew noise."""
    return compiled(_drive, vector)
