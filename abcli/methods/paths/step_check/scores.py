"""Each quantity as the mean of a score over paths, so that two runs compare path by path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats
from abcli.estimators.ramps import on_ramps
from abcli.methods.answers.laws import Kind, Quantity, Sample
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.stream import capped_times

_WINDOW = 0.05  # of probability, on each side of a quantile


class Seen(NamedTuple):
    """One track of a chunk."""

    series: Floats  # [series, time, path]
    arrivals: Floats  # [passage, path], in its own steps
    saved: Floats  # likewise
    end_time: float


def window(level: float) -> float:
    return min(_WINDOW, level / 2, (1 - level) / 2)


def is_atom(quantity: Quantity, time: int) -> bool:
    _, low, high = quantity.estimates[time]
    return low is not None and low == high


def atom_margin(sample: Sample, time: int, level: float) -> tuple[bool, float]:
    """Return whether most other paths lie above a quantile's atom, and its depth in the atom."""
    counted = sample.counted[time]
    below, up_to = counted.around(counted.at(level))
    upward = 1 - up_to >= below
    return upward, up_to - level if upward else level - below


@dataclass(frozen=True)
class Score:
    """A quantile's score is the chance to exceed it, smoothed: its bias is found as a share."""

    kind: Kind
    source: int
    series: int
    targets: tuple[int, ...]
    knots: Floats  # by time: each state's mean, or the ends of a quantile's ramps. See too `_timed`

    @classmethod
    def of(cls, quantity: Quantity, sample: Sample, request: Request) -> "Score":
        knots = sample.means
        if quantity.kind == "quantile":
            level = request.quantiles[quantity.source]
            knots = np.array([_ramps(quantity, sample, t, level) for t in range(knots.shape[1])]).T
        if timing := quantity.timing:
            share, wanted = timing.arrived / sample.paths, quantity.level
            own = [quantity.values[0] - timing.start_time]
            if wanted is not None:
                own = [
                    1 - wanted,
                    *(timing.at(wanted + side * window(wanted)) for side in (-1, 0, 1)),
                ]
            knots = np.array([share, *own])
        return cls(quantity.kind, quantity.source, quantity.series, quantity.targets, knots)

    def __call__(self, seen: Seen) -> Floats:
        """Return the score as [time, path]."""
        match self.kind:
            case "mean":
                return seen.series[self.series]  # type: ignore[no-any-return]
            case "variance":
                return np.asarray(
                    (seen.series[self.series] - self.knots[self.series, :, None]) ** 2
                )
            case "covariance":
                u, v = (seen.series[k, -1:] for k in (self.series, self.source))
                return np.asarray((u - u.mean()) * (v - v.mean()))
            case "quantile":
                return on_ramps(seen.series[self.series], self.knots)
        arrival = seen.arrivals[list(self.targets)].min(axis=0, keepdims=True)
        if self.kind == "timed":
            return self._timed(arrival, seen.end_time / seen.saved[-1])
        if self.kind == "capped":
            return capped_times(arrival, int(seen.saved[-1]), seen.end_time)
        found = arrival <= seen.saved[:, None] if self.kind == "arrived" else np.isinf(arrival)
        return np.asarray(found, dtype=float)

    def _timed(self, arrival: Floats, dt: float) -> Floats:
        """Score arrivals. The knots are the share that arrives, their mean score, and times."""
        share, centre, *times = self.knots.tolist()
        own = np.maximum(arrival - 0.5, 0) * dt
        if times:
            own = np.mean([np.clip(arrival - time / dt, 0, 1) for time in times], axis=0)
        return np.where(arrival < math.inf, (own - centre) / share, 0.0)


def _ramps(quantity: Quantity, sample: Sample, time: int, level: float) -> tuple[float, ...]:
    counted, width = sample.counted[time], window(level)
    low, middle, high = (counted.at(level + side * width) for side in (-1, 0, 1))
    leaving = middle, math.nextafter(middle, math.inf)
    entering = math.nextafter(middle, -math.inf), middle
    if is_atom(quantity, time):
        return 2 * (leaving if atom_margin(sample, time, level)[0] else entering)
    lower = (low, middle) if low < middle else leaving
    return *lower, *((middle, high) if middle < high else entering)
