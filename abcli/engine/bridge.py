"""The path between two grid points, with the coefficients frozen: exact reflection and absorption.

Given its free increment w, the path is a Brownian bridge, whose extreme can be sampled. One
barrier then acts by Skorokhod's formula. With two, the step is halved at bridge midpoints until
no piece can span the interval, and the nearer barrier alone acts on each piece. Per piece, the
chance that the other one would have mattered is below 3 exp(-36) = 7e-16.

Midpoints and extremes are draws of their own streams, indexed by path, fine step and piece. So
every scheme and step size sees the same ones, and the increments are not disturbed.
"""

import math
from functools import partial

from abcli.engine.group import Draw
from abcli.jit.control import Cell, as_long_as, call_outside, return_if, until_it_returns, when
from abcli.jit.lanes import Memory, as_bits, on_lanes, passing, scratch
from abcli.jit.machine import provide, traced_address
from abcli.jit.values import greater, is_finite, negated, where
from abcli.model.reflection import Move, bridge_minimum, may_touch_both, project
from abcli.noise.philox import EXTREMES, MIDPOINTS, random_bits
from abcli.noise.variates import laplace, normal_pair, uniform

# Pieces are numbered as in a heap: 1 is the step, and 2k and 2k + 1 are the halves of k.
MOST_HALVINGS = 20

_FOLLOW = "abcli_follow"


def _chance(scale: float, inward: float, seed: int, path: int, step: int, piece: int = 1) -> float:
    """`scale` is g √dt with its sign, which decides the extreme of W that is meant."""
    for_minimum, for_maximum = random_bits(seed, EXTREMES, path, step, piece)
    return uniform(where(scale * inward > 0.0, for_minimum, for_maximum))


def _may_close(gap: float, w: float, scale: float, inward: float, u: float) -> bool:
    """It closes the gap if u < exp(-z), and the series of exp(z) bounds that."""
    z = 2.0 * gap * (gap + inward * w) / (scale * scale)
    series = 1.0 + z * (1.0 + z * (0.5 + z * (1 / 6)))
    return negated((gap > 0.0) & (z > 0.0) & (u * series > 1.001))


def _excursion(gap: float, w: float, scale: float, inward: float, *place: int) -> float:
    """The bridge's minimum if `inward` is 1, or minus its maximum if it is -1.

    It gives 0 where that is far from closing the `gap` to a barrier, which spares a logarithm.
    """
    u, found = _chance(scale, inward, *place), Cell(0.0)
    with when(_may_close(gap, w, scale, inward, u)):
        found.value = bridge_minimum(inward * w, scale * scale, u)
    return found.value  # type: ignore[no-any-return]


def _is_in_doubt(gap: float, w: float, scale: float, inward: float, *draw: int) -> bool:
    return _may_close(gap, w, scale, inward, _chance(scale, inward, *draw))


def least_gap(near: bool, gap: float, w: float, scale: float, inward: float, draw: Draw) -> float:
    """How far one fine step closes the `gap` on the lanes that are `near`: below 0 if it crosses.

    Where it is far from closing, this is the gap itself.
    """

    def closed(gap: float, *rest: float) -> list[float]:
        return [gap + _excursion(gap, *rest, 1)]  # type: ignore[arg-type]

    arguments = gap, w, scale, inward, *draw
    return on_lanes(passing(as_bits(near), _is_in_doubt, arguments), closed, arguments, [gap])[0]


def _half(w: float, scale: float, seed: int, path: int, step: int, half: int) -> tuple[float, ...]:
    """The increment and scale of piece `half`, from those of its parent."""
    first, second = random_bits(seed, MIDPOINTS, path, step, half >> 1)
    deviation = scale * normal_pair(laplace(first), second, 0.25)[0]
    return w / 2 + where((half & 1) != 0, -deviation, deviation), scale * math.sqrt(0.5)


def _nearer(x: float, w: float, lo: float, hi: float) -> tuple[float, float]:
    """The way inward from the barrier that is nearer to the step's middle, and the gap to it."""
    middle = x + w / 2
    at_lower = middle - lo < hi - middle
    return where(at_lower, 1.0, -1.0), where(at_lower, x - lo, hi - x)


def _descend(
    w: float, scale: float, width: float, place: tuple[int, int, int], piece: Cell, depth: Cell
) -> tuple[float, float]:
    """The increment and scale of `piece`, which is halved until it cannot span the `width`.

    Draws can be repeated, so descending again from the root takes the place of a stack.
    """
    part, spread, level = Cell(w), Cell(scale), Cell(0)

    def goes_on() -> bool:
        spans = may_touch_both(part.value, spread.value * spread.value, width)
        return spans | (level.value < depth.value)  # type: ignore[no-any-return]

    with as_long_as(goes_on):
        return_if(level.value == MOST_HALVINGS, math.nan)
        with when(level.value == depth.value):
            piece.value, depth.value = 2 * piece.value, depth.value + 1
        level.value += 1
        half = piece.value >> (depth.value - level.value)
        part.value, spread.value = _half(part.value, spread.value, *place, half)
    return part.value, spread.value


def _follow(
    x: float,
    w: float,
    scale: float,
    lo: float,
    hi: float,
    seed: int,
    path: int,
    step: int,
    absorbs_at_lo: int,
    absorbs_at_hi: int,
    pushes_at: int,
) -> float:
    """Carry x along one fine step between lo and hi. Gives NaN if it needs too many pieces."""
    pushes, place = Memory(pushes_at), (seed, path, step)
    pushes[0, 0] = pushes[0, 1] = 0.0
    return_if(negated(is_finite(w)), math.nan)
    at, piece, depth = Cell(x), Cell(1), Cell(0)
    with until_it_returns():
        part, spread = _descend(w, scale, hi - lo, place, piece, depth)
        inward, gap = _nearer(at.value, part, lo, hi)
        push = -(gap + _excursion(gap, part, spread, inward, *place, piece.value))
        absorbs = where(inward > 0.0, absorbs_at_lo, absorbs_at_hi) != 0
        return_if((push > 0.0) & absorbs, where(inward > 0.0, lo, hi))
        push = greater(push, 0.0)
        at.value = project(at.value + part + inward * push, lo, hi)[0]  # against rounding alone
        pushes[0, where(inward > 0.0, 0, 1)] += push
        with as_long_as(lambda: (piece.value & 1) != 0):
            piece.value, depth.value = piece.value >> 1, depth.value - 1
        return_if(piece.value == 0, at.value)
        piece.value += 1
    return math.nan


def provide_follow() -> None:
    provide(_FOLLOW, traced_address(_follow, (), [float] * 5 + [int] * 6))


def may_touch(x: float, w: float, scale: float, lo: float, hi: float, *draw: int) -> bool:
    inward, gap = _nearer(x, w, lo, hi)
    return may_touch_both(w, scale * scale, hi - lo) | _is_in_doubt(gap, w, scale, inward, *draw)


def carried(absorbs: tuple[bool, bool], *arguments: float) -> list[float]:
    """The move of a single lane, from the arguments of `may_touch`."""
    pushes = scratch(2)
    x = call_outside(_FOLLOW, *arguments, *map(int, absorbs), pushes)
    return [x, *Memory(pushes).numbers(2)]


def followed(
    near: bool,
    path: tuple[float, float, float],
    barriers: tuple[float, float],
    absorbs: tuple[bool, bool],
    draw: Draw,
    free: Move,
) -> Move:
    """The move of a `path` (x, w and its scale) over one fine step, where it is not `free`."""
    arguments, follow = (*path, *barriers, *draw), partial(carried, absorbs)
    x, up, down = on_lanes(passing(as_bits(near), may_touch, arguments), follow, arguments, free)
    return x, up, down


def nearly_met(
    stuck: bool,
    x: float,
    y: float,
    ends: tuple[float, float],
    absorbs: tuple[bool, bool],
    draw: Draw,
) -> float:
    """Return the end that absorbs each `stuck` lane at once, and y for the others.

    In so short a time the drift does nothing, and the odds are those of the gambler's ruin.
    """

    def end(x: float, lo: float, hi: float, *place: int) -> list[float]:
        if not all(absorbs):
            return [lo if absorbs[0] else hi]
        return [where(_chance(1.0, 1.0, *place) * (hi - lo) < x - lo, hi, lo)]

    return on_lanes(as_bits(stuck), end, (x, *ends, *draw), [y])[0]
