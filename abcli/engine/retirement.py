"""Moves absorbed paths out of the lanes that are stepped, so that they stop costing."""

from abcli.engine.layout import GRID_FIELDS, LANE_GROUP, VALUE
from abcli.engine.tables import Course, Program, Run, read
from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import Memory
from abcli.jit.values import INTEGER, greater, negated, where
from abcli.noise.xoshiro import WORDS

PIECES_PER_LOOK = 2
_LANES_PER_LOOK = 256  # lanes × pieces, at least


def pieces_until_look(active: int, coarsest: int) -> int:
    """Looking costs more than a few lanes do, and a coarse track absorbs less often."""
    return greater(PIECES_PER_LOOK * coarsest, _LANES_PER_LOOK // active)


def _is_absorbed(program: Program, run: Run, lane: int) -> bool:
    """On every track."""
    absorbed = Cell(True)
    for k in loop(0, program.tracks):
        track = read(Course, program.courses, k)
        x = Memory(run.state, run.width)[k * program.variables * program.fields + VALUE, lane]
        absorbed.value &= (x == track.lower_stop) | (x == track.upper_stop)
    return absorbed.value  # type: ignore[no-any-return]


def _swap(program: Program, run: Run, a: int, b: int) -> None:
    def swap(address: int, first: int, count: int) -> None:
        rows = Memory(address, run.width, INTEGER)
        for row in loop(first, first + count):
            rows[row, a], rows[row, b] = rows[row, b], rows[row, a]

    for k in loop(0, program.tracks):
        swap(run.state, k * program.variables * program.fields, GRID_FIELDS)
    swap(run.slots, 0, program.tracks * program.slots)
    swap(run.keys, 0, program.motions * WORDS)
    swap(run.paths, 0, 1)


def retire(program: Program, run: Run, active: int, step: int) -> int:
    """Swap absorbed lanes behind the others, and note the `step` where they stop.

    No track is within a step. Returns how many lanes go on, in whole vectors.
    """
    live, lane = Cell(active), Cell(0)
    with as_long_as(lambda: lane.value < live.value):
        with when(absorbed := _is_absorbed(program, run, lane.value)):
            live.value -= 1
            with when(negated(_is_absorbed(program, run, live.value))):
                _swap(program, run, lane.value, live.value)
        lane.value += where(absorbed, 0, 1)
    going_on: int = (live.value + LANE_GROUP - 1) // LANE_GROUP * LANE_GROUP
    for retired in loop(going_on, active):
        Memory(run.stopped, kind=INTEGER)[0, retired] = step
    return going_on
