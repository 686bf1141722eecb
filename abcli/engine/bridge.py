"""The path between two grid points, with the coefficients frozen: exact reflection and absorption.

Given its free increment w, the path is a Brownian bridge, whose extreme can be sampled. One
barrier then acts by Skorokhod's formula. With two, the step is halved at bridge midpoints until
no piece can span the interval, and the nearer barrier alone acts on each piece. Per piece, the
chance that the other one would have mattered is below 3 exp(-36) = 7e-16.

Midpoints and extremes are draws of their own streams, indexed by path, fine step and piece. So
every scheme and step size sees the same ones, and the increments are not disturbed.
"""

import math

from abcli.engine.group import Draw
from abcli.jit.control import Cell, call_outside, when
from abcli.jit.inline import traceable
from abcli.jit.lanes import Memory, as_bits, on_lanes, passing, scratch
from abcli.jit.machine import provide
from abcli.jit.native import compiled_address, pointer_to
from abcli.jit.values import negated, where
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


@traceable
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


@traceable
def _half(w: float, scale: float, seed: int, path: int, step: int, half: int) -> tuple[float, ...]:
    """The increment and scale of piece `half`, from those of its parent."""
    first, second = random_bits(seed, MIDPOINTS, path, step, half >> 1)
    deviation = scale * normal_pair(laplace(first), second, 0.25)[0]
    return w / 2 + where((half & 1) != 0, -deviation, deviation), scale * math.sqrt(0.5)


@traceable
def _nearer(x: float, w: float, lo: float, hi: float) -> tuple[float, float]:
    """The way inward from the barrier that is nearer to the step's middle, and the gap to it."""
    middle = x + w / 2
    at_lower = middle - lo < hi - middle
    return where(at_lower, 1.0, -1.0), where(at_lower, x - lo, hi - x)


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
    pushes = pointer_to(pushes_at)
    pushes[0] = pushes[1] = 0.0
    if not math.isfinite(w):
        return math.nan
    piece, depth = 1, 0
    while True:
        # Draws can be repeated, so descending again from the root takes the place of a stack.
        part, spread, level = w, scale, 0
        while level < depth or may_touch_both(part, spread * spread, hi - lo):
            if level == MOST_HALVINGS:
                return math.nan
            if level == depth:
                piece, depth = 2 * piece, depth + 1
            level += 1
            part, spread = _half(part, spread, seed, path, step, piece >> (depth - level))
        inward, gap = _nearer(x, part, lo, hi)
        push = -(gap + _excursion(gap, part, spread, inward, seed, path, step, piece))
        if push > 0.0 and (absorbs_at_lo if inward > 0.0 else absorbs_at_hi):
            return lo if inward > 0.0 else hi
        push = max(push, 0.0)
        x = project(x + part + inward * push, lo, hi)[0]  # against rounding alone
        pushes[0 if inward > 0.0 else 1] += push
        while piece & 1:
            piece, depth = piece >> 1, depth - 1
        if piece == 0:
            return x
        piece += 1


def provide_follow() -> None:
    provide(_FOLLOW, compiled_address(_follow))


def _may_touch(x: float, w: float, scale: float, lo: float, hi: float, *draw: int) -> bool:
    inward, gap = _nearer(x, w, lo, hi)
    return may_touch_both(w, scale * scale, hi - lo) | _is_in_doubt(gap, w, scale, inward, *draw)


def followed(
    near: bool,
    path: tuple[float, float, float],
    barriers: tuple[float, float],
    absorbs: tuple[bool, bool],
    draw: Draw,
    free: Move,
) -> Move:
    """The move of a `path` (x, w and its scale) over one fine step, where it is not `free`."""

    def follow(*arguments: float) -> list[float]:
        pushes = scratch(2)
        x = call_outside(_FOLLOW, *arguments, *map(int, absorbs), pushes)
        return [x, *Memory(pushes).numbers(2)]

    arguments = *path, *barriers, *draw
    x, up, down = on_lanes(passing(as_bits(near), _may_touch, arguments), follow, arguments, free)
    return x, up, down
