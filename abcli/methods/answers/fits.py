"""Parameters that have been fitted to data, and how the data stand to the fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from abcli.arrays import Floats, Ints
from abcli.diagnosis.flaws import Flaw
from abcli.estimators.intervals import Estimate


class Parameter(NamedTuple):
    """An estimate with its 95% interval. An end is None where the data set no limit."""

    value: float
    low: float | None
    high: float | None
    std_error: float | None
    flaw: Flaw | None
    by_profile: bool  # or else by the curvature


class Predictions(NamedTuple):
    """For each row of a series that follows another, what the model says given that one."""

    rows: Ints
    band: Floats  # the 5% and the 95% quantile, as [2, row]
    residuals: Floats  # the normal score of the value's rank. NaN on an absorbing end


class Densities(NamedTuple):
    """The fitted density of the arrival times of some trials, as [lower or upper end, time]."""

    given: Mapping[str, float]
    rows: Ints
    t: Floats
    values: Floats


class Matched(NamedTuple):
    """The fitted means by observable, for each row of the data."""

    means: Mapping[str, Floats]


@dataclass(frozen=True)
class Fitted:
    """The answer of a fit. `scores` are the log-likelihood, AIC and BIC, or the rmse."""

    parameters: Mapping[str, Parameter]
    scores: Mapping[str, Estimate]
    flaw: Flaw | None  # of the fit as a whole
    count: int  # of transitions, trials or targets
    comparison: Predictions | Sequence[Densities] | Matched
    p_value: float = 1.0  # of a test of whether the model fits at all
