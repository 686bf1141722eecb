"""The stepper for one state of a system whose path between grid points is followed.

It takes one fine step at a call. Its `dw` holds, in rows, what the system has worked out for it.
"""

import math

from abcli.arrays import Floats
from abcli.engine.bridge import follow, path_of
from abcli.engine.layout import (
    ABSORBED,
    APART,
    NOISE,
    STEP_LOWER_PUSH,
    STEP_UPPER_PUSH,
    WALK,
    Piece,
    X,
)
from abcli.engine.steppers import Stepper, steps_of
from abcli.jit.inline import inline
from abcli.jit.lanes import for_each_lane, lanes_where, lowest_bit
from abcli.model.reflection import project, within_reach
from abcli.schemes.base import Coefficients, Constants, Scheme

# The ends are those before the fine step and after it, and are read only where they move.
INCREMENT, SCALE, LOWER, UPPER, NEXT_LOWER, NEXT_UPPER, GIVEN = range(7)
PARAMETERS = ("lower moves", "upper moves", "state")


@inline
def _ends(
    i: int, given: Floats, first: int, lo: float, hi: float, c: Constants
) -> tuple[float, float]:
    low, high = given[first, i], given[first + 1, i]
    return low if c.p[0] != 0.0 else lo, high if c.p[1] != 0.0 else hi


@inline
def _walk_lane(
    i: int, state: Floats, given: Floats, lo: float, hi: float, c: Constants, dt: float
) -> bool:
    """Moves a path that is far from the barriers, and tells of one that is not."""
    x, increment, g, side = state[WALK, i], given[INCREMENT, i], given[SCALE, i], state[ABSORBED, i]
    low, high = _ends(i, given, LOWER, lo, hi, c)
    next_low, next_high = _ends(i, given, NEXT_LOWER, lo, hi, c)
    side = -1.0 if (side == 0.0) & c.absorbs_at_a & (x <= low) else side
    side = 1.0 if (side == 0.0) & c.absorbs_at_b & (x >= high) else side
    y, variance = x + increment, g * g * dt
    near = within_reach(x - low, y - next_low, variance, 0.0)
    near = (near | within_reach(x - high, y - next_high, variance, 0.0)) & (side == 0.0)
    y = next_low if side < 0.0 else next_high if side > 0.0 else y
    state[WALK, i], state[ABSORBED, i] = x if near else y, side
    state[NOISE, i] += increment
    return bool(near)


@inline
def _near_barrier(
    i: int, state: Floats, given: Floats, lo: float, hi: float, c: Constants, piece: Piece
) -> None:
    """In the frame of the nearer end, which moves evenly over the step."""
    x, w = state[WALK, i], given[INCREMENT, i]
    low, high = _ends(i, given, LOWER, lo, hi, c)
    next_low, next_high = _ends(i, given, NEXT_LOWER, lo, hi, c)
    move = next_low - low if x + w / 2 - low < high - x - w / 2 else next_high - high
    draw = piece.seed, path_of(piece, i), piece.first_step + int(c.p[2]) * APART
    scale = given[SCALE, i] * math.sqrt(c.dt / piece.stride)
    y, up, down = follow(x, w - move, scale, low, high, c, draw)
    moved = project(y + move, next_low, next_high)[0]
    if c.absorbs_at_a and (y <= low or moved <= next_low):
        state[ABSORBED, i], moved = -1.0, next_low
    elif c.absorbs_at_b and (y >= high or moved >= next_high):
        state[ABSORBED, i], moved = 1.0, next_high
    state[WALK, i] = moved
    state[STEP_LOWER_PUSH, i] += up
    state[STEP_UPPER_PUSH, i] += down


def carried_stepper(scheme: Scheme, sde: Coefficients) -> Stepper:
    step, _ = steps_of(scheme, sde)
    own_step, projects = scheme.step is not None, scheme.reports_projection

    @inline
    def begin(i: int, state: Floats, c: Constants) -> None:
        state[WALK, i] = project(state[X, i], c.lo, c.hi)[0] if projects else state[X, i]
        state[NOISE, i] = state[STEP_LOWER_PUSH, i] = state[STEP_UPPER_PUSH, i] = 0.0

    @inline
    def finish(i: int, state: Floats, out: Floats, c: Constants) -> None:
        x, up, down = state[WALK, i], state[STEP_LOWER_PUSH, i], state[STEP_UPPER_PUSH, i]
        x = x + 0.0 * x
        if own_step:
            y, push_up, push_down = step(state[X, i], 0.0, state[NOISE, i], c)
            over = (state[ABSORBED, i] != 0.0) | math.isnan(x)
            x = x if over else y
            up = 0.0 if over | c.absorbs_at_a else push_up
            down = 0.0 if over | c.absorbs_at_b else push_down
        state[X, i] = x
        out[0, 0, i] = project(x, c.lo, c.hi)[0] if projects else x
        out[1, 0, i], out[2, 0, i] = up, down

    def stepper(state: Floats, given: Floats, out: Floats, c: Constants, piece: Piece) -> None:
        lo = -math.inf if own_step and not c.absorbs_at_a else c.lo
        hi = math.inf if own_step and not c.absorbs_at_b else c.hi
        phase = piece.first_step % piece.stride
        if phase == 0:
            for_each_lane(piece.lanes, begin, (state, c))
        for base in range(0, piece.lanes, 64):
            arguments = state, given, lo, hi, c, c.dt / piece.stride
            mask = lanes_where(base, piece.lanes, _walk_lane, arguments)
            while mask:
                i, mask = base + lowest_bit(mask), mask & (mask - 1)
                _near_barrier(i, state, given, lo, hi, c, piece)
        if phase == piece.stride - 1:
            for_each_lane(piece.lanes, finish, (state, out, c))

    return stepper
