"""The laws of states and of passage times, as quantities with intervals and verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.estimators import law, quantiles
from abcli.estimators.arrivals import Arrivals
from abcli.estimators.intervals import Estimate
from abcli.methods.answers.findings import Findings
from abcli.problem.cases import Case, CasePart
from abcli.problem.settings import Settings

Kind = Literal[
    "mean",
    "variance",
    "covariance",
    "quantile",
    "arrived",
    "censored",
    "capped",
    "timed",
    "exact",
    "sample",
]


@dataclass(frozen=True)
class Quantity:
    """A named result, with an estimate at each of the saved times or at T alone."""

    name: str
    kind: Kind
    estimates: Sequence[Estimate]
    source: int = 0  # which quantile, or the other state of a covariance
    sums: Floats | None = None  # the moments behind a mean, by time
    series: int = 0  # among those recorded: the states, then the observables and their integrals
    targets: tuple[int, ...] = ()  # for a quantity of arrival
    timing: Arrivals | None = None
    level: float | None = None  # of a quantile of the time

    @property
    def values(self) -> Floats:
        return np.array([estimate[0] for estimate in self.estimates], dtype=float)

    @property
    def half_width(self) -> float | None:
        """Return half the width of the interval at T, if there is one."""
        _, low, high = self.estimates[-1]
        return None if low is None or high is None else (high - low) / 2


@dataclass(frozen=True)
class Sample:
    """The results of one case for one state. Those that mix a system's states have no state."""

    case: Case
    state: int | None
    quantities: dict[str, Quantity]
    means: Floats  # [state, time], for all the case's states
    is_random: bool  # whether any of them differs from path to path
    counted: Sequence[quantiles.Counted] = ()  # by time
    histogram: tuple[law.Bins, Ints] | None = None
    first_paths: Floats | None = None  # their values at T

    @property
    def part(self) -> CasePart:
        return self.case.parts[self.state or 0]

    def label(self, name: str) -> str:
        states = self.case.model.equation.states
        return name if self.state is None or len(states) == 1 else f"{name} of {states[self.state]}"

    def at_end(self, name: str) -> float:
        return float(self.quantities[name].values[-1])


def is_built_in(name: str) -> bool:
    fixed = ("mean", "variance", "min", "max", "repaired_steps", "repaired_paths", "left_domain")
    families = ("absorbed_", "reached[", "integral[", "censored[", "capped_time[")
    is_quantile = name[:1] == "q" and len(name) > 2 and name[1:].replace(".", "").isdigit()
    return name in fixed or name.startswith(families) or is_quantile


@dataclass(frozen=True)
class Laws:
    """The samples of every case, with the findings on their quantities in the same order."""

    settings: Settings  # with whatever was left open chosen
    times: Floats
    samples: Sequence[Sample]
    findings: Sequence[Findings]
    # For each sample, the ends on which the scheme has put mass that the law does not have.
    truncated: Sequence[Sequence[float]]
    checked_paths: int  # on which the bias was measured, or 0
    check_allowance: int | None  # in path-steps, if that was chosen with the step
    warnings: Sequence[str]  # on the verdicts
