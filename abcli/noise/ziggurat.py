"""McFarland's ziggurat for the normal law (2016): rectangles that lie wholly under the density.

Each holds 1/2048 of the law, so a draw from one needs no test. Three entries of the table are left
over. They stand for the rest: the overhangs beside the rectangles, the cap above them and the tail.
"""

import math

import numpy as np

from abcli.arrays import Floats
from abcli.jit.inline import traceable
from abcli.jit.values import fused_multiply_add
from abcli.noise.philox import OVERHANGS, random_bits
from abcli.noise.variates import uniform

ENTRIES = 2048
_AREA = math.sqrt(math.pi / 2) / ENTRIES  # under exp(-x²/2), for x > 0


def _widths() -> Floats:
    """From the bottom up, each the widest with that area, by Newton's method from the right."""
    widths: list[float] = []
    x, floor = 4.3, 0.0
    while True:
        for _ in range(50):
            height = math.exp(-x * x / 2)
            slope = height - floor - x * x * height
            if slope >= 0:
                return np.array(widths)  # no further rectangle fits
            x -= (change := (x * (height - floor) - _AREA) / slope)
            if abs(change) < 1e-9 * x * x * x:
                break
        height = math.exp(-x * x / 2)
        x -= (x * (height - floor) - _AREA) / (height - floor - x * x * height)
        widths.append(x)
        floor = math.exp(-x * x / 2)


def _shares(edges: Floats) -> Floats:
    """Cumulative, of what the rectangles leave: the tail, and then each overhang."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    outer, half = edges[:-1, None], -np.diff(edges)[:, None] / 2
    x = outer - half * (1 + nodes)
    above = np.exp(-outer * outer / 2) * np.expm1((outer - x) * (outer + x) / 2)
    tail = math.sqrt(math.pi / 2) * math.erfc(edges[0] / math.sqrt(2))
    totals = np.cumsum([tail, *(half[:, 0] * (above * weights).sum(axis=1))])
    return np.asarray(totals / totals[-1])


EDGES = np.append(_widths(), 0.0)
WIDTHS = np.concatenate([EDGES[:-1], np.full(ENTRIES + 1 - len(EDGES), np.nan)])
_HEIGHTS, _SHARES = np.exp(-EDGES * EDGES / 2), _shares(EDGES)


@traceable
def _between(start: float, end: float, share: float) -> float:
    """Always fused, so that a draw has the same bits on processors that would not fuse it."""
    return fused_multiply_add(share, end - start, start)


def from_the_rest(seed: int, path: int, step: int) -> float:
    """A draw from what the rectangles leave, exactly, by rejection on a stream of its own."""
    choice, sign = random_bits(seed, OVERHANGS, path, step, 0)
    share, part, jump = uniform(choice), 0, ENTRIES // 2
    while jump:
        if part + jump < len(_SHARES) and _SHARES[part + jump - 1] < share:
            part += jump
        jump //= 2
    attempt = 0
    while True:
        attempt += 1
        first, second = random_bits(seed, OVERHANGS, path, step, attempt)
        u, v = uniform(first), uniform(second)
        if part == 0:  # Marsaglia's method for the tail
            beyond = -math.log(u) / EDGES[0]
            x, accepted = EDGES[0] + beyond, -2.0 * math.log(v) > beyond * beyond
        else:
            x = _between(EDGES[part], EDGES[part - 1], u)
            y = _between(_HEIGHTS[part - 1], _HEIGHTS[part], v)
            accepted = y < math.exp(-x * x / 2)
        if accepted:
            return float(-x if sign < 0 else x)
