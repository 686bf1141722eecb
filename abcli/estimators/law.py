"""The law at T as a histogram, with the mass that sits on an end kept apart."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.estimators.intervals import proportion

_TAIL = 0.002  # of the first paths may lie beyond either end of the bins, and not stretch them


class Bin(NamedTuple):
    """A row of a histogram. An atom, and what lies beyond the even bins, have no density."""

    low: float
    high: float
    paths: int | None  # which a solver does not have
    probability: float
    ci_low: float | None
    ci_high: float | None
    density: float | None


@dataclass(frozen=True)
class Bins:
    """Counts go: below the edges, each bin, above the edges, on the lower end, on the upper end."""

    edges: Floats
    ends: tuple[float, float]

    @classmethod
    def fitting(cls, first_values: Floats, samples: int, ends: tuple[float, float]) -> "Bins":
        inner = np.sort(first_values[~np.isin(first_values, ends)])
        inner = inner if len(inner) else first_values
        cut = int(_TAIL * len(inner))
        low, high = inner[cut], inner[-1 - cut]
        reach = 0.1 * (high - low) or 1e-3 * (abs(low) or 1.0)
        low = ends[0] if 0 <= low - ends[0] <= reach else low - reach / 2
        high = ends[1] if 0 <= ends[1] - high <= reach else high + reach / 2
        count = min(60, max(5, round(math.sqrt(samples) / 2)))
        return cls(np.unique(np.linspace(low, high, count + 1)), ends)

    def count(self, values: Floats) -> Ints:
        on_ends = [values == end for end in self.ends]
        on_ends[1] &= ~on_ends[0]  # ends that move may have met
        rest = np.sort(values[~(on_ends[0] | on_ends[1])])
        inner = np.diff([0, *rest.searchsorted(self.edges).tolist(), len(rest)])
        return np.concatenate([inner, np.count_nonzero(on_ends, axis=1)])

    def densities(self, counts: Ints) -> Floats:
        return np.asarray(counts[1 : len(self.edges)] / counts.sum() / np.diff(self.edges))

    def rows(self, counts: Ints, least: float, most: float) -> Iterator[Bin]:
        """Every bin, and those of the other four cells that hold a path."""
        edges, (a, b) = self.edges.tolist(), self.ends
        *inner, on_lower, on_upper = counts.tolist()
        spans = [(a, a), *zip([least, *edges], [*edges, most], strict=True), (b, b)]
        densities = [None, None, *self.densities(counts).tolist(), None, None]
        for span, count, density in zip(
            spans, [on_lower, *inner, on_upper], densities, strict=True
        ):
            if count or density is not None:
                yield Bin(*span, count, *proportion(count, int(counts.sum())), density)
