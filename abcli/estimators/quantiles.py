"""Quantiles of a stream, in memory that does not grow with it.

The first paths give the edges of a histogram whose cells are about equally likely. All paths are
then counted on and between those edges. Up to EDGES paths this gives exact order statistics;
beyond, it interpolates within a cell, which holds about 1/EDGES of the law.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats, in_rows
from abcli.estimators.intervals import Estimate, quantile_ranks
from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Lanes, Shape, as_bits, first_lane, vectors_then_rest
from abcli.jit.machine import compiled
from abcli.jit.memory import Memory, scratch
from abcli.jit.signatures import Counts as TracedCounts
from abcli.jit.signatures import Reals
from abcli.jit.values import COUNT, INTEGER, Value, bits_of, greater, lesser, lifted, where

EDGES = 2047  # one less than a power of two, for the search
SLOTS = 2 * EDGES + 1  # slot 2j lies just below edge j, and slot 2j + 1 on it
_GUIDES = 2048  # even parts of the range, each of which knows how many edges lie below it
_WINDOW = 8  # edges that a value is compared with at once
_BATCH = 8
_STRETCH = 512  # values, which stay in the first-level cache
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)  # the levels that are always reported

Counts = NDArray[np.uint32]


def quantile_name(level: float) -> str:
    percent = np.format_float_positional(100 * level, 10, fractional=False, trim="-")
    return "q" + "0" * (level < 0.1) + percent


def is_quantile(name: str) -> bool:
    return name[:1] == "q" and len(name) > 2 and name[1:].replace(".", "").isdigit()


def edges_from(first_values: Floats) -> Floats:
    """Sorted along the last axis, and padded with infinity."""
    edges = np.full((*first_values.shape[:-1], EDGES + 1), np.inf)
    edges[..., : first_values.shape[-1]] = np.sort(first_values, axis=-1)
    return edges


class _Guide:
    """Gives for any x a number of edges that lie below it, which is seldom far short of all."""

    def __init__(self, edges: Memory) -> None:
        self._low = edges[0, _WINDOW]
        self._scale = _GUIDES / (edges[0, EDGES - _WINDOW] - self._low)
        self._below = below = scratch(1, _GUIDES + 2, INTEGER)
        for k in loop(0, _GUIDES + 1):
            below[0, k] = 0
        for j in loop(0, EDGES + 1 - _WINDOW):
            below[0, self.part_of(edges[0, j]) + 1] = j + 1
        most = Cell(0)
        for k in loop(0, _GUIDES + 1):
            below[0, k] = most.value = greater(most.value, below[0, k])

    def part_of(self, x: Value) -> Value:
        """It never falls as x rises, even where the scale is 0, infinite or NaN."""
        place = lesser(greater(0.0, (x - self._low) * self._scale), float(_GUIDES))
        return bits_of(place + 2.0**52) & (2 * _GUIDES - 1)  # rounded, in the low bits

    def fewest_below(self, part: Value) -> Value:
        return self._below[0, part]


def _search(edges: Memory, values: Memory, listed: Memory, count: Value, found: Memory) -> None:
    """How many edges lie below each listed value. A batch goes together, so that no load waits."""
    for first in loop(0, count, _BATCH):
        numbers = [listed[0, lesser(first + k, count - 1)] for k in range(_BATCH)]
        batch, below, jump = [values[0, k] for k in numbers], [lifted(0)] * _BATCH, EDGES + 1
        while jump := jump // 2:
            for k, x in enumerate(batch):
                below[k] += jump * where(edges[0, below[k] + (jump - 1)] < x, 1, 0)
        for number, own in zip(numbers, below, strict=True):
            found[0, number] = own


def _count_some(values: Memory, edges: Memory, guide: _Guide, counts: Memory) -> None:
    """In several short loops, of whose turns the processor overlaps more than of one long one."""

    def edge_at(k: Value) -> Value:
        return edges[0, below[0, k]]

    below, crowded = (scratch(1, _STRETCH, INTEGER) for _ in range(2))
    size, misses = values.columns, Cell(0)
    for lanes in vectors_then_rest(size, Shape(_WINDOW, 1)):
        below[0, lanes] = guide.part_of(values[0, lanes])
    for k in loop(0, size):
        below[0, k] = guide.fewest_below(below[0, k])
    for k in loop(0, size):
        reached = as_bits(~(edges[0, Lanes(_WINDOW, (below[0, k],))] < values[0, k]))
        below[0, k] += first_lane(reached | 1 << _WINDOW)
        with when(reached == 0, likely=False):
            crowded[0, misses.value] = k
            misses.value += 1
    _search(edges, values, crowded, misses.value, below)
    for lanes in vectors_then_rest(size, Shape(_WINDOW, 1)):
        edge = lanes.each(edge_at) if isinstance(lanes, Lanes) else edge_at(lanes)
        slot = 2 * below[0, lanes] + where(edge == values[0, lanes], 1, 0)
        below[0, lanes] = lesser(slot, SLOTS - 1)
    for k in loop(0, size):
        counts[0, below[0, k]] += Value(COUNT(1))


def _count(values: Reals, all_edges: Reals, counts: TracedCounts) -> None:
    for row in loop(0, values.rows):
        edges, own = all_edges.with_rows(row, 1), values.with_rows(row, 1)
        guide = _Guide(edges)
        for first in loop(0, values.columns, _STRETCH):
            some = own.with_columns(first, lesser(_STRETCH, values.columns - first))
            _count_some(some, edges, guide, counts.with_rows(row, 1))


def count_into(counts: Counts, values: Floats, edges: Floats) -> None:
    """Count each row of `values` against that row of `edges`."""
    assert counts.shape == (len(values), SLOTS)
    compiled(_count)(in_rows(values), in_rows(edges), counts)


def _estimate(value_at: Callable[[int], float], level: float, samples: int) -> Estimate:
    rank, low, high = quantile_ranks(level, samples)
    return (
        value_at(rank),
        value_at(low) if low >= 1 else None,
        value_at(high) if high <= samples else None,
    )


def of_sorted(values: Floats, level: float) -> Estimate:
    return _estimate(lambda rank: float(values[rank - 1]), level, len(values))


class Counted:
    """The order statistics of a stream, from its counts against `edges`."""

    def __init__(self, counts: Counts, edges: Floats, least: float, most: float) -> None:
        self._counts, self._edges, self._least, self._most = counts, edges, least, most
        self._cumulative = np.cumsum(counts, dtype=np.int64)
        self.samples = int(self._cumulative[-1])

    def at_rank(self, rank: int) -> float:
        slot = int(self._cumulative.searchsorted(rank))
        j, on_edge = divmod(slot, 2)
        if on_edge:
            return float(self._edges[j])
        low, high = self._edges[j - 1] if j else self._least, min(self._edges[j], self._most)
        count = int(self._counts[slot])
        place = (rank - int(self._cumulative[slot]) + count) / (count + 1)
        return float(low + place * (high - low))

    def at(self, level: float) -> float:
        return self.at_rank(max(1, round(level * self.samples)))

    def quantile(self, level: float) -> Estimate:
        return _estimate(self.at_rank, level, self.samples)

    def around(self, edge: float) -> tuple[float, float]:
        """The shares below one of the edges, and up to it."""
        slot = min(2 * int(self._edges.searchsorted(edge)), SLOTS - 2)
        below, up_to = self._cumulative[slot : slot + 2] / self.samples
        return float(below), float(up_to)
