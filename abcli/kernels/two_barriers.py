"""Exact reflection and absorption of a Brownian bridge between two barriers.

One barrier acts by Skorokhod's formula, on the bridge's sampled extreme. With two, the step is
halved at bridge midpoints until no piece can span the interval, and the nearer barrier alone acts
on each piece. Per piece, the chance that the other would have mattered is below 3 exp(-36).

Midpoints and extremes are draws of their own streams, indexed by path, substep and piece. So every
scheme and step size sees the same ones, and the increments are not disturbed. Pieces are numbered
as in a heap: 1 is the step, and 2k and 2k + 1 are the halves of k.
"""

import math
from typing import NamedTuple

from abcli.jit.control import Cell, as_long_as, return_if, until_it_returns, when
from abcli.jit.formula import applied
from abcli.jit.machine import Compiled, compiled
from abcli.jit.signatures import Integer, Real, Reals
from abcli.jit.values import Operand, Value, greater, is_finite, where
from abcli.kernels.bridge import bridge_minimum, may_touch_both, way_inward
from abcli.model.reflection import clamped
from abcli.noise.philox import EXTREMES, MIDPOINTS, random_bits
from abcli.noise.variates import laplace, normal_pair, uniform

MOST_HALVINGS = 20


class Bridge(NamedTuple):
    """One path over one substep, from x by the free increment w. `spread` is g √dt."""

    x: Real
    w: Real
    spread: Real
    lo: Real
    hi: Real
    seed: Integer
    path: Integer
    draw: Integer  # the index of its draws
    absorbs_at_lo: Integer
    absorbs_at_hi: Integer
    pushes: Reals  # room for the pushes up and down


def extreme_uniform(
    seed: Value, path: Value, index: Value, for_minimum: Value, piece: Operand = 1
) -> Value:
    return uniform(where(for_minimum, *random_bits(seed, EXTREMES, path, index, piece)))


def _descend(bridge: Bridge, piece: Cell, depth: Cell) -> tuple[Value, Value]:
    """Halve `piece` until it cannot span the interval, and return its increment and spread.

    Draws can be repeated, so descending again from the root takes the place of a stack.
    """
    w, spread, level = Cell(bridge.w), Cell(bridge.spread), Cell(0)

    def goes_on() -> Value:
        variance, width = spread.value * spread.value, bridge.hi - bridge.lo
        return applied(may_touch_both, w.value, variance, width) | (level.value < depth.value)

    with as_long_as(goes_on):
        return_if(level.value == MOST_HALVINGS, math.nan)
        with when(level.value == depth.value):
            piece.value, depth.value = 2 * piece.value, depth.value + 1
        level.value += 1
        half = piece.value >> (depth.value - level.value)
        # Given w, the midpoint is normal about w / 2, with a quarter of the variance.
        first, second = random_bits(bridge.seed, MIDPOINTS, bridge.path, bridge.draw, half >> 1)
        deviation = spread.value * normal_pair(laplace(first), second, 0.25)[0]
        w.value = w.value / 2 + where((half & 1) != 0, -deviation, deviation)
        spread.value *= math.sqrt(0.5)
    return w.value, spread.value


def _reflect(bridge: Bridge) -> float:
    lo, hi, pushes = bridge.lo, bridge.hi, bridge.pushes
    pushes[0, 0] = pushes[0, 1] = 0.0
    return_if(~is_finite(bridge.w), math.nan)
    x, piece, depth = Cell(bridge.x), Cell(1), Cell(0)
    with until_it_returns():
        w, spread = _descend(bridge, piece, depth)
        inward = applied(way_inward, x.value, w, lo, hi)
        at_lo, for_minimum = inward > 0.0, spread * inward > 0.0
        u = extreme_uniform(bridge.seed, bridge.path, bridge.draw, for_minimum, piece.value)
        # Skorokhod's formula: the push is how far the free bridge goes past the barrier.
        gap = where(at_lo, x.value - lo, hi - x.value)
        push = greater(-(gap + applied(bridge_minimum, inward * w, spread * spread, u)), 0.0)
        absorbs = where(at_lo, bridge.absorbs_at_lo, bridge.absorbs_at_hi) != 0
        return_if((push > 0.0) & absorbs, where(at_lo, lo, hi))
        x.value = applied(clamped, x.value + w + inward * push, lo, hi)  # against rounding alone
        pushes[0, where(at_lo, 0, 1)] += push
        # The next piece is the second half of the nearest ancestor of which this is a first half.
        with as_long_as(lambda: (piece.value & 1) != 0):
            piece.value, depth.value = piece.value >> 1, depth.value - 1
        return_if(piece.value == 0, x.value)
        piece.value += 1
    return math.nan


def compiled_reflection() -> Compiled:
    """Return the function that gives a `Bridge`'s end, or NaN if it needs too many pieces."""
    return compiled(_reflect)
