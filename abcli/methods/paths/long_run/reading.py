"""What the averages of one run say: which series have settled, and the rows with their errors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Arrays, Floats
from abcli.estimators.intervals import critical_value
from abcli.estimators.law import Bin, Bins
from abcli.methods.paths.recording import Collecting
from abcli.thresholds import FEWEST_FOR_A_MEAN, MIXED, SECOND_OPINION

_GROUPS = 32  # of paths, whose results give a standard error
_NAMES = (
    "early",
    "late",
    "early spread",
    "late spread",
    "changes",
    "kept",
    "kept early",
    "rates",
    "failed",
)


def _differ(gaps: Floats, other: Floats | None = None) -> NDArray[np.bool_]:
    """Say for each row whether its mean over the paths differs from 0, or from that of `other`."""
    mean, variance = gaps.mean(axis=-1), gaps.var(axis=-1) / gaps.shape[-1]
    if other is not None:
        mean, variance = mean - other.mean(axis=-1), variance + other.var(axis=-1) / other.shape[-1]
    return np.asarray(~(np.abs(mean) <= SECOND_OPINION * np.sqrt(variance)))


@dataclass(frozen=True)
class Measured:
    """Quantities on the finer track and their gaps to the coarser, with standard errors."""

    values: Floats
    errors: Floats
    gaps: Floats
    gap_errors: Floats

    @property
    def margins(self) -> Floats:
        return np.asarray(critical_value(_GROUPS) * self.errors)


class Run:
    """The summary of `Averages`. Its arrays end in an axis of paths."""

    def __init__(self, summary: Arrays) -> None:
        self.arrays = {name: Collecting.gather(summary, name) for name in _NAMES}

    @property
    def states(self) -> int:
        return int(self.arrays["kept"].shape[1])

    @cached_property
    def has_failed(self) -> bool:
        spreads = self.arrays["late spread"][:, : self.states]
        return bool(self.arrays["failed"].any() or not (spreads < 1e150).all())

    @cached_property
    def centres(self) -> Floats:
        return np.asarray(self.arrays["late"][0].mean(axis=-1))

    def _moments(self, part: str, centres: Floats) -> Floats:
        """Return each path's means of the series and of their squares about the centres."""
        gaps = self.arrays[part][0] - centres[:, None]
        return np.array([gaps, gaps * gaps + self.arrays[f"{part} spread"][0]])

    @cached_property
    def deviations(self) -> Floats:
        return np.asarray(np.sqrt(self._moments("late", self.centres)[1].mean(axis=-1)))

    @cached_property
    def _is_still(self) -> NDArray[np.bool_]:
        return np.asarray(self.deviations <= 1e-12 * np.abs(self.centres))

    def _ranks(self, values: Floats) -> Floats:
        """Return the shares of this run's law below some values of the states, less one half.

        Moments can rest on one path, and then show no drift however fast the law moves.
        """
        known = np.sort(self.arrays["kept"][0].reshape(self.states, -1))
        places = [
            [own.searchsorted(x, side) for own, x in zip(known, values, strict=True)]
            for side in ("left", "right")
        ]
        return np.asarray(np.mean(places, axis=0) / known.shape[1] - 0.5)

    def _rank_moments(self, values: Floats) -> Floats:
        """Return each path's means of the ranks and of their squares, for every series."""
        ranks = self._ranks(values)
        found = np.array([ranks, ranks * ranks]).mean(axis=2)
        return np.pad(found, ((0, 0), (0, len(self.centres) - self.states), (0, 0)))

    def _averages(self, other: "Run", part: str) -> Floats:
        """Return [average, series, path] for a part of a run, about the law of this one."""
        kept = other.arrays["kept" if part == "late" else "kept early"][0]
        return np.concatenate([other._moments(part, self.centres), self._rank_moments(kept)])

    @cached_property
    def has_settled(self) -> NDArray[np.bool_]:
        """Say for each series whether it has stopped drifting, and paths have covered its law."""
        early, late = (self._averages(self, part) for part in ("early", "late"))
        # The share of the variance that lies between paths is about 2τ over the time averaged.
        has_mixed = (late[::2].var(axis=-1) <= MIXED * late[1::2].mean(axis=-1)).all(axis=0)
        return np.asarray(self._is_still | (has_mixed & ~_differ(late - early).any(axis=0)))

    def differs_from(self, other: "Run") -> NDArray[np.bool_]:
        """Say for each series whether another run, from other starts, has come to another law."""
        own, others = (self._averages(run, "late") for run in (self, other))
        return np.asarray(_differ(own, others).any(axis=0) & ~(self._is_still & other._is_still))

    def rests_on_few(self, series: int, power: int) -> bool:
        """Say whether a few paths carry the variance of a series' mean, or of its mean square."""
        if series >= len(self.centres):  # it is a rate
            return bool(
                np.count_nonzero(self.arrays["rates"][0, series - len(self.centres)])
                < FEWEST_FOR_A_MEAN
            )
        own = self._moments("late", self.centres)[power - 1, series]
        squares = (own - own.mean()) ** 2
        fewest = FEWEST_FOR_A_MEAN * (squares**2).sum()
        return bool(not self._is_still[series] and not squares.sum() ** 2 >= fewest > 0)

    def _measured(self, statistic: Callable[[Arrays], Floats]) -> Measured:
        """Return a statistic that gives [track, quantity], with errors from groups of paths."""
        whole = statistic(self.arrays)
        parts = np.array(
            [
                statistic({k: a[..., g::_GROUPS] for k, a in self.arrays.items()})
                for g in range(_GROUPS)
            ]
        )
        errors, gap_errors = (
            own.std(axis=0, ddof=1) / math.sqrt(_GROUPS)
            for own in (parts[:, 0], parts[:, 0] - parts[:, -1])
        )
        return Measured(whole[0], errors, whole[0] - whole[-1], gap_errors)

    def of_state(self, v: int, levels: Sequence[float]) -> Measured:
        """Return a state's mean, variance, quantiles and autocorrelations."""

        def statistic(own: Arrays) -> Floats:
            means, kept = own["late"][:, v], own["kept"][:, v]
            variance = own["late spread"][:, v].mean(axis=-1) + means.var(axis=-1, ddof=1)
            correlations = 1 - own["changes"][:, :, v].mean(axis=-1) / variance
            quantiles = np.quantile(kept.reshape(len(kept), -1), levels, axis=1)
            return np.array([means.mean(axis=-1), variance, *quantiles, *correlations]).T

        return self._measured(statistic)

    def of_observables(self) -> Measured:
        """Return the means of the observables, and then the rates of the jumps and events."""

        def statistic(own: Arrays) -> Floats:
            return np.asarray(
                np.hstack([own["late"][:, self.states :], own["rates"]]).mean(axis=-1)
            )

        return self._measured(statistic)

    def histogram(self, v: int, ends: tuple[float, float]) -> list[Bin]:
        """Return a state's histogram, with intervals from groups of paths."""
        kept = self.arrays["kept"][0, v]
        bins = Bins.fitting(kept.ravel(), kept.size, ends)
        counts = np.array([bins.count(kept[:, g::_GROUPS].ravel()) for g in range(_GROUPS)])
        shares = counts / counts.sum(axis=1, keepdims=True)
        margins = critical_value(_GROUPS) * shares.std(axis=0, ddof=1) / math.sqrt(_GROUPS)
        total, extremes = counts.sum(axis=0), (float(kept.min()), float(kept.max()))
        # `Bins.rows` begins with the lower end, and leaves out the empty cells that are no bins.
        order = [len(total) - 2, *range(len(total) - 2), len(total) - 1]
        own = (margins[k] for k in order if total[k] or 0 < k < len(total) - 3)
        return [
            row._replace(
                ci_low=max(0.0, row.probability - margin),
                ci_high=min(1.0, row.probability + margin),
            )
            for row, margin in zip(bins.rows(total, *extremes), map(float, own), strict=True)
        ]
