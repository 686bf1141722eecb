"""McFarland's ziggurat for the normal law (2016): rectangles that lie wholly under the density.

Each holds 1/2048 of the law, so a draw from one needs no test. Three entries of the table are left
over. They stand for the rest: the overhangs beside the rectangles, the cap above them and the tail.
"""

import math
from functools import partial

import numpy as np

from abcli.arrays import Floats
from abcli.jit.control import Cell, return_if, until_it_returns, when
from abcli.jit.lanes import Lanes, any_lane, as_bits, first_lane
from abcli.jit.memory import Parked, constant_row
from abcli.jit.signatures import Integer
from abcli.jit.values import Operand, Value, as_integer, fused_multiply_add, where
from abcli.jit.vector_math import exp, log
from abcli.noise.philox import OVERHANGS, random_bits
from abcli.noise.variates import uniform

ENTRIES = 2048
_GUIDES = 2048
_TOGETHER = 4  # attempts, of which the first that is accepted counts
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


def _between(start: Value, end: Value, share: Value) -> Value:
    """Always fused, so that a draw has the same bits on processors that would not fuse it."""
    return fused_multiply_add(share, end - start, start)


def _part(share: Value) -> Value:
    """How many of the cumulative shares lie below `share`. A guide spares most of the search."""
    guide = _SHARES[:-1].searchsorted(np.arange(_GUIDES + 1) / _GUIDES)
    jump = 1 << int(np.diff(guide).max()).bit_length()
    shares = np.pad(_SHARES[:-1], (0, jump), constant_values=math.inf)
    part = as_integer(constant_row(guide)[0, as_integer(share * _GUIDES)])
    while jump := jump // 2:
        part += jump * where(constant_row(shares)[0, part + (jump - 1)] < share, 1, 0)
    return part


def _attempt(part: Value, first: Value, second: Value) -> tuple[Value, Value]:
    """A point in the box of an overhang, and whether it lies under the density."""
    edges, heights = constant_row(EDGES), constant_row(_HEIGHTS)
    x = _between(edges[0, part], edges[0, part - 1], uniform(first))
    y = _between(heights[0, part - 1], heights[0, part], uniform(second))
    return x, y < exp(-x * x / 2)


def _attempt_the_tail(first: Value, second: Value) -> tuple[Value, Value]:
    """Marsaglia's method."""
    beyond = -log(uniform(first)) / EDGES[0]
    return beyond + EDGES[0], -2.0 * log(uniform(second)) > beyond * beyond


def from_the_rest(seed: Integer, path: Integer, step: Integer) -> Operand:
    """A draw from what the rectangles leave, exactly, by rejection on a stream of its own."""
    choice, sign = random_bits(seed, OVERHANGS, path, step, 0)
    part = _part(uniform(choice))
    attempts = Cell(Lanes(_TOGETHER, (1,)).numbers)
    with until_it_returns():
        bits = random_bits(seed, OVERHANGS, path, step, attempts.value)
        for applies, attempt in (part > 0, partial(_attempt, part)), (part == 0, _attempt_the_tail):
            with when(applies):
                x, accepted = attempt(*bits)
                found = Parked(x)[first_lane(as_bits(accepted) | 1 << _TOGETHER - 1)]
                return_if(any_lane(accepted), where(sign < 0, -found, found))
        attempts.value += _TOGETHER
    return math.nan
