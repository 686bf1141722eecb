"""Moves absorbed paths out of the lanes that are stepped, so that they stop costing."""

from abcli.arrays import Floats, Ints
from abcli.engine.layout import LANE_GROUP, VALUE
from abcli.jit.inline import inline


@inline
def _is_absorbed(state: Floats, ends: Floats, lane: int) -> bool:
    """On every track."""
    for k in range(len(state)):
        x = state[k, 0, VALUE, lane]
        if x != ends[k, 0] and x != ends[k, 1]:
            return False
    return True


def retire(
    state: Floats, ends: Floats, arrays: tuple[Floats, ...], stopped: Ints, active: int, step: int
) -> int:
    """Swap absorbed lanes behind the others in all `arrays`, and note the `step` where they stop.

    Returns how many lanes go on, in whole vectors.
    """
    live, lane = active, 0
    while lane < live:
        if not _is_absorbed(state, ends, lane):
            lane += 1
            continue
        live -= 1
        if not _is_absorbed(state, ends, live):
            for array in arrays:
                for row in range(len(array)):
                    array[row, lane], array[row, live] = array[row, live], array[row, lane]
    going_on = -(-live // LANE_GROUP) * LANE_GROUP
    for lane in range(going_on, active):
        stopped[lane] = step
    return going_on
