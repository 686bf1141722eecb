"""The laws of states and of passage times, as quantities with intervals and verdicts."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.estimators import law, quantiles
from abcli.estimators.arrivals import Arrivals
from abcli.estimators.intervals import Estimate
from abcli.estimators.law import Bin
from abcli.expressions.tree import Expression, show
from abcli.methods.answers.findings import Findings
from abcli.model.sde import Model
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


def _label(model: Model, state: int | None, name: str) -> str:
    states = model.equation.states
    return name if state is None or len(states) == 1 else f"{name} of {states[state]}"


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
    paths: int
    counted: Sequence[quantiles.Counted] = ()  # by time
    histogram: tuple[law.Bins, Ints] | None = None
    first_paths: Floats | None = None  # their values at T

    @property
    def part(self) -> CasePart:
        return self.case.parts[self.state or 0]

    def label(self, name: str) -> str:
        return _label(self.case.model, self.state, name)

    def at_end(self, name: str) -> float:
        return float(self.quantities[name].values[-1])


def is_built_in(name: str) -> bool:
    fixed = ("mean", "variance", "min", "max", "repaired_steps", "repaired_paths", "left_domain")
    families = ("absorbed_", "reached[", "integral[", "censored[", "capped_time[")
    return name in fixed or name.startswith(families) or quantiles.is_quantile(name)


def named_rows(
    observables: Iterable[str],
    levels: Mapping[str, Sequence[Expression]],
    shares: Sequence[float],
) -> tuple[str, ...]:
    """Return the quantities that a spec names. With no observable or level, it asks for them all.

    `levels` are those of first passages by state, and `shares` those of any further quantiles.
    """
    named, more = list(observables), list(map(quantiles.quantile_name, shares))
    for text in (show(tree) for own in levels.values() for tree in own):
        named += f"reached[{text}]", f"arrival_time[{text}]"
        named += (f"arrival_{name}[{text}]" for name in more)
    return tuple(dict.fromkeys(named + more * bool(named)))


@dataclass(frozen=True)
class Law:
    """What one method found for one state of one model. Rows that mix states have no state."""

    model: Model
    scheme: str  # of the whole system, or the name of the solver
    state: int | None
    estimates: Mapping[str, Sequence[Estimate]]  # by quantity, at each time or at T alone
    findings: Findings
    histogram: Sequence[Bin] = ()  # at T
    arrivals: Mapping[str, Sequence[Bin]] = field(default_factory=dict)  # by target
    own_scheme: str = ""  # of this state
    known: Collection[str] = ()  # quantities that are fixed by the spec
    truncated: Collection[float] = ()  # ends with mass that the scheme, not the law, has put there
    first_paths: Floats | None = None  # their values at T

    def label(self, name: str) -> str:
        return _label(self.model, self.state, name)

    def values(self, name: str) -> Floats:
        return np.array([estimate[0] for estimate in self.estimates[name]], dtype=float)

    def at_end(self, name: str) -> float:
        return float(self.values(name)[-1])


@dataclass(frozen=True)
class Laws:
    """The laws of every case and state."""

    settings: Settings  # with whatever was left open chosen
    times: Floats
    laws: Sequence[Law]
    basis: str  # what they rest on, for a title
    notes: Sequence[str]  # on what the intervals cover
    warnings: Sequence[str]  # on the verdicts
    check_allowance: int | None = None  # in path-steps, if that was chosen with the step
