"""The compiled loop over tiles and steps, the same for every model.

It draws a few rows of noise, sums them into the coarser increments, and hands them to every track
while they are still in cache.
"""

from collections.abc import Iterator, Sequence

from abcli.engine.layout import TILE
from abcli.engine.relay import Leg, Runner, provide_give_way
from abcli.engine.retirement import Retirement, pieces_until_look
from abcli.engine.tables import Course, Level, Program, Run, Steps, packed, read
from abcli.engine.tile import Tile
from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import Memory
from abcli.jit.machine import traced_function
from abcli.jit.values import INTEGER, as_real, lesser, where


def advance(runs: Sequence[Run], vector: int) -> int:
    """The first run draws the noise for all. Returns the path-steps that each has taken."""
    table = packed(runs)
    provide_give_way()
    return int(traced_function(_advance, (vector,), [int, int])(table.ctypes.data, len(runs)))


def _advance(vector: int, runs: int, count: int) -> float:
    def pieces(leg: Leg, left: int, lanes: int) -> Iterator[tuple[Tile, Steps]]:
        number = Cell(leg.first_piece)
        for first in loop(leg.start, leg.stop, program.rows):
            fine = Steps(1, first, lesser(program.rows, leg.stop - first))
            yield Tile(run, vector, left, lanes, number.value), fine
            number.value += 1

    def tiles(lead: Tile) -> Iterator[Tile]:
        for k in loop(0, count):
            own = lead.beside(read(Run, runs, k))
            with when(own.lanes > 0):
                yield own

    def marks_up_to(step: int) -> int:
        with as_long_as(lambda: Memory(run.marks, kind=INTEGER)[0, passed.value] <= step):
            passed.value += 1
        return passed.value  # type: ignore[no-any-return]

    def take(start: int, stop: int, left: int, lanes: int) -> None:
        def draw(leg: Leg) -> None:
            for tile, fine in pieces(leg, left, lanes):
                tile.draw(fine, keyed=drawn_to.value == fine.done)
                drawn_to.value = fine.done + fine.rows

        def take_steps(leg: Leg) -> None:
            for tile, fine in pieces(leg, left, lanes):
                marks = marks_up_to(fine.done), marks_up_to(fine.done + fine.rows)
                for own in tiles(tile):
                    with when(fine.done == run.start, likely=False):
                        _open_watches(own)
                    own.take_noise(tile, fine)
                    _piece(own, fine, *marks)
            taken.value += lanes * (leg.stop - leg.start)

        drawn_to = Cell(where((start > run.start) | (run.keyed != 0), start, -1))
        runner.run(start, stop, draw, take_steps)

    run = read(Run, runs)
    program = read(Program, run.program)
    runner, retirement = Runner(run, program.rows), Retirement(run, vector)
    coarsest = read(Level, program.levels, program.level_count - 1).stride
    start, active, taken, passed = Cell(run.start), Cell(run.width), Cell(0), Cell(0)
    with as_long_as(lambda: (start.value < run.stop) & (active.value > 0)):
        look = start.value + program.rows * pieces_until_look(active.value, coarsest)
        stop, earlier = where(program.retires != 0, lesser(run.stop, look), run.stop), passed.value
        for left in loop(0, active.value, TILE):
            passed.value = earlier
            take(start.value, stop, left, lesser(TILE, active.value - left))
        with when(program.retires != 0):
            active.value = retirement.retire(active.value, stop)
        start.value = stop
    with when(program.retires != 0):
        retirement.undo(active.value, marks_up_to(run.stop))
    return as_real(taken.value)


def _open_watches(tile: Tile) -> None:
    """Record where they stand."""
    for k in loop(0, tile.program.tracks):
        track = read(Course, tile.program.courses, k)
        with when(track.watcher != 0):
            tile.count_steps(track.level, Steps(1, tile.run.start, 0))
            tile.watch(k, track, tile.steps(track.level), 0)
            tile.show_the_state(k)
            tile.record(track, 0, 0)


def _due(tile: Tile) -> Iterator[int]:
    """The tracks that have increments to take. A coarse one seldom has."""
    borrowed = Cell(tile.run.borrowed)
    for k in loop(0, tile.program.tracks):
        source = tile.steps(read(Course, tile.program.courses, k).source)
        with when((source.rows > 0) & (borrowed.value & 1 == 0)):
            yield k
        borrowed.value >>= 1


def _piece(tile: Tile, fine: Steps, first_mark: int, last_mark: int) -> None:
    program, marks = tile.program, Memory(tile.run.marks, kind=INTEGER)
    for level in loop(0, program.level_count):
        tile.count_steps(level, fine)
    for level in loop(1, program.level_count):
        tile.coarsen(level)
    for k in _due(tile):
        track = read(Course, program.courses, k)
        steps = tile.steps(track.level)
        tile.step(k, track, tile.steps(track.source))
        with when(steps.rows > 0):
            with when(track.watcher != 0):
                wanted = Cell(0)
                for number in loop(first_mark, last_mark):
                    wanted.value |= 1 << _row(marks[0, number], steps)
                tile.watch(k, track, steps, wanted.value)
            tile.note(k, track, steps)
            with when(track.record_every != 0):
                _record_evenly(tile, track, steps)
            for number in loop(first_mark, last_mark):
                tile.record(track, _row(marks[0, number], steps), number + 1)


def _row(mark: int, steps: Steps) -> int:
    return mark // steps.stride - steps.done - 1


def _record_evenly(tile: Tile, track: Course, steps: Steps) -> None:
    every = track.record_every
    number = Cell(steps.done // every - tile.run.start // (steps.stride * every))
    for row in loop(every - 1 - steps.done % every, steps.rows, every):
        number.value += 1
        tile.record(track, row, number.value)
