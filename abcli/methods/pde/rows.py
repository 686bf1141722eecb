"""The rows that describe a law, each held to four digits of a scale that suits it.

A mean or a quantile is held to the spread of the law, or to its distance from an end if that is
less. A probability, a variance and a time are held to their own size.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.estimators.intervals import Estimate
from abcli.estimators.law import Bin
from abcli.estimators.quantiles import is_quantile, quantile_name
from abcli.methods.answers.findings import Judged
from abcli.methods.pde.diffusion import USE_PATHS, Diffusion, Mixture
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.refinement import Budget, Refined, Refinement, S, Solver, Values, Weighted
from abcli.methods.pde.scene import Reach
from abcli.thresholds import FOUR_DIGITS, RAREST

Rows = dict[str, Floats]  # by quantity, as [value or scale, time]

_PROBABILITIES = "absorbed_", "reached[", "censored["
_OF_ZERO = 1e-20  # the scale of a row that is exactly 0
_LEAST_SCALE = 1e-9  # of a value's own size
_SHOWN = 2e-4  # of a law may lie beyond either end of its histogram


@dataclass(frozen=True)
class Accuracy:
    """The error that a row may have as a share of its scale, and the rarest event that counts."""

    share: float = FOUR_DIGITS
    rarest: float = RAREST

    def of_probability(self, p: Floats | float) -> Floats:
        return np.array([p, np.maximum(np.abs(p), self.rarest)]).reshape(2, -1)


def of_quantiles(law: Distribution, levels: Sequence[float], ends: Sequence[float]) -> Floats:
    """Return [value or scale, level]."""
    x = law.quantiles(np.array(levels))
    low, middle, high = law.without_atoms.quantiles(np.array([0.1, 0.5, 0.9])).tolist()
    # Far out in a heavy tail, the distance from the middle takes the place of the spread.
    spread = np.maximum((high - low) / 2.5, np.abs(x - middle) / 3)
    room = np.min([np.abs(x - end) for end in ends], axis=0)
    return np.array([x, np.where(room > 0, np.fmin(spread, room), np.fmax(spread, np.abs(x)))])


def of_law(
    parts: Sequence[tuple[float, Distribution]], levels: Sequence[float], ends: Sequence[float]
) -> Rows:
    """Return the mean, the variance and the quantiles of a mixture."""
    about = float(parts[0][1].nodes[parts[0][1].masses.argmax()])
    mean = about + sum(weight * own.moments(about)[0] for weight, own in parts)
    _, deviation, variance = sum(weight * own.moments(mean) for weight, own in parts)  # type: ignore[misc]
    found = of_quantiles(Distribution.mixed(parts), levels, ends).T
    return {
        "mean": np.array([[mean], [min(deviation, *(abs(mean - end) for end in ends))]]),
        "variance": np.array([[variance], [variance]]),
        **{quantile_name(level): own[:, None] for level, own in zip(levels, found, strict=True)},
    }


@dataclass(frozen=True)
class Solved(Generic[S]):
    """Rows with their verdicts, and the solutions behind them."""

    rows: dict[str, list[Judged]]
    refined: Refined[S]

    def bins(self, edges: Floats, masses: Callable[[Weighted[S]], Floats]) -> list[Bin]:
        """Return the histogram with these edges, whose `masses` are read from a solution."""
        found = self.refined.read(lambda solutions: np.array([masses(solutions)] * 2))
        shares, errors = np.clip(found.values, 0, 1).tolist(), found.errors.tolist()
        return [
            Bin(
                low,
                high,
                None,
                p,
                max(0.0, p - error),
                min(1.0, p + error),
                p / (high - low) if high > low else None,
            )
            for low, high, p, error in zip(
                edges.tolist(), edges[1:].tolist(), shares, errors, strict=False
            )
        ]

    def histogram(self, law: Callable[[Weighted[S]], Distribution], count: int) -> list[Bin]:
        """Return so many even bins, with the atoms and the two tails in rows of their own."""
        finest = law(self.refined.grids[-1])
        first, last = finest.nodes[[0, -1]].tolist()
        inner = np.array([first, last])
        if finest.masses.sum() > RAREST:
            inner = finest.without_atoms.quantiles(np.array([_SHOWN, 1 - _SHOWN]))
            is_near = (np.abs(inner - [first, last]) < np.ptp(inner) / 10) & finest.at_ends
            inner = np.where(is_near, [first, last], inner)
        edges = np.unique(np.linspace(inner[0], inner[1], count + 1))

        def masses(solutions: Weighted[S]) -> Floats:
            own = law(solutions)
            return np.asarray(np.r_[own.atoms[0], own.between(edges), own.atoms[1]])

        found = self.bins(np.r_[first, first, edges, last, last], masses)
        outer = [row._replace(density=None) for row in (*found[:2], *found[-2:])]
        kept = [
            [row] * (row.probability > 0 and (row.high > row.low or k in (0, 3)))
            for k, row in enumerate(outer)
        ]
        held = [
            self.bins(np.array([x, x]), partial(_held_mass, law, k))[0]
            for k, (x, _) in enumerate(finest.held)
        ]
        return [*kept[0], *kept[1], *found[2:-2], *kept[2], *kept[3], *held]


def _held_mass(
    law: Callable[[Weighted[S]], Distribution], k: int, solutions: Weighted[S]
) -> Floats:
    return np.array([law(solutions).held[k][1]])


def _flaw(name: str, values: Values, k: int, allowed: Floats) -> Flaw | None:
    if (reason := values.reason(k, allowed)) is None:
        return None
    if "limit on work" in reason:
        return Flaw(reason, "Raise `max_work`.")
    if is_quantile(name) and values.grid[k] > values.sizes[k] / 100:
        return Flaw(
            reason, "If the law has a gap there, as between two wells, any value in it serves."
        )
    return Flaw(reason, "" if values.range[k] > values.errors[k] / 2 else USE_PATHS)


def _as_probability(estimate: Estimate) -> Estimate:
    value, low, high = (x and min(max(x, 0.0), 1.0) for x in estimate)
    return value, low, high


def solved_rows(
    mixture: Mixture,
    solver: Callable[[Diffusion, Reach], Solver[S]],
    read: Callable[[Weighted[S]], Rows],
    accuracy: Accuracy,
    budget: Budget,
) -> Solved[S]:
    """Refine until the rows are known. One that is NaN on every grid has no value to be found."""

    def reading(solutions: Weighted[S]) -> Floats:
        with np.errstate(all="ignore"):
            return np.hstack(list(read(solutions).values()))

    def allowed(found: Values) -> Floats:
        scales = np.maximum(found.sizes, _LEAST_SCALE * np.abs(found.values))
        scales[scales == 0] = _OF_ZERO
        return np.where(
            np.isnan(found.by_grid[-1]), math.inf, accuracy.share * np.nan_to_num(scales)
        )

    refined = Refinement(mixture, solver, reading, allowed, budget).run()
    values, rows, first = refined.read(reading), {}, 0
    limits = allowed(values)
    with np.errstate(all="ignore"):
        for name, own in read(refined.grids[0]).items():
            places, first = range(first, first + own.shape[1]), first + own.shape[1]
            clipped = _as_probability if name.startswith(_PROBABILITIES) else lambda own: own
            rows[name] = [
                Judged(clipped(values.estimate(k)), _flaw(name, values, k, limits)) for k in places
            ]
    return Solved(rows, refined)
