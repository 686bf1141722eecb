"""Moves paths that have stopped behind those that go on, so that they are no longer stepped."""

from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import Lanes, as_bits, each_lane
from abcli.jit.signatures import read
from abcli.jit.values import Value, as_real, greater
from abcli.kernels.piece import LANE_GROUP
from abcli.kernels.tile import GridRecord, Run, TrackRecord

_FEWEST_PIECES = 2  # of the coarsest grid, between two looks
_LEAST_WORK = 256  # paths × pieces, between two looks


def steps_until_look(run: Run, active: Value) -> Value:
    """Return when to look again. A look costs more than a few paths do."""
    coarsest = read(GridRecord, run.grids, run.grids.rows - 1).stride
    return run.rows * greater(_FEWEST_PIECES * coarsest, _LEAST_WORK // active)


def _stopped(run: Run, lanes: Lanes) -> Value:
    """Return, as bits, the paths that have stopped on every track."""
    bits = Cell(-1)
    for k in loop(0, run.tracks.rows):
        bits.value &= as_bits(run.variables[read(TrackRecord, run.tracks, k).stopped, lanes] > 0.0)
    return bits.value


def _swap_with_last(run: Run, column: Value, going: Cell) -> None:
    """Swap a stopped path with the last that goes on, if there is a later one."""
    swapped = Cell(False)
    with as_long_as(lambda: (column < going.value) & ~swapped.value):
        going.value = last = going.value - 1
        with when(_stopped(run, Lanes(1, (last,))) == 0):
            rests = run.sums.with_rows(0, run.sobol_motions)
            for memory in (run.variables, run.keys, run.paths, run.sobol, rests):
                for row in loop(0, memory.rows):
                    memory[row, column], memory[row, last] = memory[row, last], memory[row, column]
            swapped.value = True


def drop_stopped(run: Run, vector: int, active: Value, step: Value) -> Value:
    """Drop paths from the first `active` columns at that step, and return how many columns go on.

    No track may be within a step, so the coarser grids' sums are 0 and need not move.
    """
    going = Cell(active)
    for first in loop(0, active, vector):
        for lane in each_lane(_stopped(run, Lanes(vector, (first,)))):
            _swap_with_last(run, first + lane, going)
    kept = (going.value + LANE_GROUP - 1) // LANE_GROUP * LANE_GROUP
    for k in loop(0, run.tracks.rows):
        track = read(TrackRecord, run.tracks, k)
        taken = as_real(step // read(GridRecord, run.grids, track.grid).stride)
        for column in loop(kept, active):
            run.variables[track.stopped, column] = taken
    return kept
