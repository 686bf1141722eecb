"""Quantiles of a stream, in memory that does not grow with it.

The first paths give the edges of a histogram whose cells are about equally likely. All paths are
then counted on and between those edges. Up to EDGES paths this gives exact order statistics;
beyond, it interpolates within a cell, which holds about 1/EDGES of the law.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats, rows_of
from abcli.estimators.intervals import Estimate, quantile_ranks
from abcli.jit.control import loop
from abcli.jit.lanes import Memory
from abcli.jit.machine import traced_function
from abcli.jit.values import COUNT, as_count, lesser, where

EDGES = 2047  # one less than a power of two, for the search
SLOTS = 2 * EDGES + 1  # slot 2j lies just below edge j, and slot 2j + 1 on it
_BATCH = 8
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)  # the levels that are always reported

Counts = NDArray[np.uint32]


def quantile_name(level: float) -> str:
    return "q" + "0" * (level < 0.1) + f"{100 * level:.10g}"


def edges_from(first_values: Floats) -> Floats:
    """Sorted along the last axis, and padded with infinity."""
    edges = np.full((*first_values.shape[:-1], EDGES + 1), np.inf)
    edges[..., : first_values.shape[-1]] = np.sort(first_values, axis=-1)
    return edges


def _count(
    values_at: int, spacing: int, rows: int, size: int, edges_at: int, counts_at: int
) -> None:
    values, edges = Memory(values_at, spacing), Memory(edges_at, EDGES + 1)
    counts = Memory(counts_at, SLOTS, COUNT)
    for row in loop(0, rows):
        # A batch goes through the binary search together, so that no load waits for another.
        for first in loop(0, size, _BATCH):
            batch = [values[row, lesser(first + k, size - 1)] for k in range(_BATCH)]
            below, jump = [0] * _BATCH, EDGES + 1
            while jump := jump // 2:
                for k, x in enumerate(batch):
                    below[k] += jump * where(edges[row, below[k] + (jump - 1)] < x, 1, 0)
            for k, x in enumerate(batch):
                slot = 2 * below[k] + where(edges[row, below[k]] == x, 1, 0)
                counts[row, lesser(slot, SLOTS - 1)] += as_count(first + k < size)


def count_into(counts: Counts, values: Floats, edges: Floats) -> None:
    """Each row of `values` against that row of `edges`."""
    assert counts.flags.c_contiguous and counts.shape == (len(values), SLOTS)
    (values, spacing), edges = rows_of(values), np.ascontiguousarray(edges)
    arrays = edges.ctypes.data, counts.ctypes.data
    traced_function(_count, (), [int] * 6)(values.ctypes.data, spacing, *values.shape, *arrays)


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
