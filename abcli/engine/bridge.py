"""The path between two grid points, with the coefficients frozen: exact reflection and absorption.

Given its free increment w, the path is a Brownian bridge, whose extreme can be sampled. One
barrier then acts by Skorokhod's formula. With two, the step is halved at bridge midpoints until
no piece can span the interval, and the nearer barrier alone acts on each piece. Per piece, the
chance that the other one would have mattered is below 3 exp(-36) = 7e-16.

Midpoints and extremes are draws of their own streams, indexed by path, fine step and piece. So
every scheme and step size sees the same ones, and the increments are not disturbed.
"""

import math

from abcli.engine.layout import Piece
from abcli.jit.inline import inline, outline
from abcli.jit.native import pointer_to
from abcli.jit.vector_math import bits_of
from abcli.model.reflection import Move, bridge_minimum, may_touch_both, project
from abcli.noise.philox import EXTREMES, MIDPOINTS, random_bits
from abcli.noise.variates import laplace, normal_pair, uniform
from abcli.schemes.base import Constants

# Pieces are numbered as in a heap: 1 is the step, and 2k and 2k + 1 are the halves of k.
MOST_HALVINGS = 20

Draw = tuple[int, int, int]  # seed, path, fine step


@inline
def path_of(piece: Piece, lane: int) -> int:
    return int(bits_of(pointer_to(piece.paths)[lane]))


@inline
def excursion(gap: float, w: float, scale: float, inward: float, draw: Draw, piece: int) -> float:
    """The bridge's minimum if `inward` is 1, or minus its maximum if it is -1.

    `scale` is g √dt with its sign, which decides the extreme of W that is meant. It gives 0
    where that is far from closing the `gap` to a barrier, which spares a logarithm.
    """
    for_minimum, for_maximum = random_bits(draw[0], EXTREMES, draw[1], draw[2], piece)
    u = uniform(for_minimum if scale * inward > 0.0 else for_maximum)
    # It closes the gap if u < exp(-z), and the series of exp(z) bounds that.
    z = 2.0 * gap * (gap + inward * w) / (scale * scale)
    if gap > 0.0 and z > 0.0 and u * (1.0 + z * (1.0 + z * (0.5 + z * (1 / 6)))) > 1.001:
        return 0.0
    return bridge_minimum(inward * w, scale * scale, u)


@inline
def _half(w: float, scale: float, draw: Draw, half: int) -> tuple[float, float]:
    """The increment and scale of piece `half`, from those of its parent."""
    first, second = random_bits(draw[0], MIDPOINTS, draw[1], draw[2], half >> 1)
    deviation = scale * normal_pair(laplace(first), second, 0.25)[0]
    return w / 2 + (-deviation if half & 1 else deviation), scale * math.sqrt(0.5)


@outline
def follow(
    x: float, w: float, scale: float, lo: float, hi: float, c: Constants, draw: Draw
) -> Move:
    """Carry x along one fine step between lo and hi. Gives NaN if it needs too many pieces."""
    if not math.isfinite(w):
        return math.nan, 0.0, 0.0
    lower = upper = 0.0
    piece, depth = 1, 0
    while True:
        # Draws can be repeated, so descending again from the root takes the place of a stack.
        part, spread, level = w, scale, 0
        while level < depth or may_touch_both(part, spread * spread, hi - lo):
            if level == MOST_HALVINGS:
                return math.nan, 0.0, 0.0
            if level == depth:
                piece, depth = 2 * piece, depth + 1
            level += 1
            part, spread = _half(part, spread, draw, piece >> (depth - level))
        middle = x + part / 2
        at_lower = middle - lo < hi - middle
        inward, gap = (1.0, x - lo) if at_lower else (-1.0, hi - x)
        push = -(gap + excursion(gap, part, spread, inward, draw, piece))
        if push > 0.0 and (c.absorbs_at_a if at_lower else c.absorbs_at_b):
            return lo if at_lower else hi, lower, upper
        push = max(push, 0.0)
        x = project(x + part + inward * push, lo, hi)[0]  # against rounding alone
        lower, upper = (lower + push, upper) if at_lower else (lower, upper + push)
        while piece & 1:
            piece, depth = piece >> 1, depth - 1
        if piece == 0:
            return x, lower, upper
        piece += 1
