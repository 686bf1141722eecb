"""The law of a time of arrival, among the paths that arrive, from counts of the steps that do.

Steps are counted singly at first, and then in cells that widen with their number. Within a cell,
arrivals are taken to be spread evenly.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.estimators.intervals import Estimate, critical_value, quantile_ranks

USUAL = (0.1, 0.5, 0.9)  # the levels that are always reported
SHOWN = 0.995  # of the arrivals lie in the even bins of a histogram
_CELLS = 4096
_LISTED = 2**16  # steps, below which a list of their cells is quicker than a search
_SUMS = 2  # of the times and of their squares, which follow the counts


@functools.lru_cache(maxsize=16)
def _edges(steps: int) -> Floats:
    """Cell 0 holds the paths that start there, and cell j the steps after edge j - 1."""
    later = np.arange(1, steps + 1) if steps <= _CELLS else np.geomspace(1, steps, _CELLS).round()
    return np.unique(np.append(later, 0.0))


@functools.lru_cache(maxsize=16)
def _cells(steps: int) -> Ints:
    """That of each step."""
    return _edges(steps).searchsorted(np.arange(steps + 1))


def count(arrival: Floats, steps: int) -> Floats:
    """A summary that adds, of the numbers of the steps that arrive. Infinity is no arrival."""
    arrived, edges = arrival[arrival < math.inf], _edges(steps)
    middles = np.maximum(arrived - 0.5, 0.0)
    cells = _cells(steps)[arrived.astype(int)] if steps < _LISTED else edges.searchsorted(arrived)
    counts = np.bincount(cells, minlength=len(edges))
    return np.append(counts, [middles.sum(), np.square(middles).sum()])


@dataclass(frozen=True)
class Arrivals:
    summary: Floats
    steps: int
    dt: float
    start_time: float

    @functools.cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.summary[:-_SUMS])

    @property
    def arrived(self) -> int:
        return int(self._cumulative[-1])

    def mean(self) -> Estimate:
        if not (arrived := self.arrived):
            return None, None, None
        first, second = (self.summary[-_SUMS:] / arrived).tolist()
        value = self.start_time + first * self.dt
        if arrived < 2:
            return value, None, None
        spread = math.sqrt(max(0.0, second - first * first) / (arrived - 1))
        margin = critical_value(arrived) * spread * self.dt
        return value, value - margin, value + margin

    def at(self, level: float) -> float:
        """Counted from the start."""
        rank, edges = level * self.arrived, _edges(self.steps)
        cell = min(int(self._cumulative.searchsorted(rank)), len(edges) - 1)
        if not cell:
            return 0.0
        share = (self._cumulative[cell] - rank) / self.summary[cell]
        return float(edges[cell] - share * (edges[cell] - edges[cell - 1])) * self.dt

    def quantile(self, level: float) -> Estimate:
        if not (arrived := self.arrived):
            return None, None, None
        _, *ranks = quantile_ranks(level, arrived)
        low, high = (
            self.start_time + self.at((rank - 0.5) / arrived) if 1 <= rank <= arrived else None
            for rank in ranks
        )
        value = self.start_time + self.at(level)
        return value, low and min(low, value), high and max(high, value)

    def histogram(self, last: float, bins: int) -> tuple[Floats, Floats]:
        """Times and counts, in about so many bins up to the time `last`, and one for the rest."""
        edges = _edges(self.steps)
        width = max(1, math.ceil(last / self.dt / bins))
        wanted = np.arange(width, last / self.dt + width, width)
        cells = np.unique([*edges.searchsorted(wanted).clip(max=len(edges) - 1), len(edges) - 1])
        times = self.start_time + np.append(0.0, edges[cells]) * self.dt
        return times, np.diff(self._cumulative[cells], prepend=0)
