"""Means that are known to a tolerance, or that fall short of it for a stated reason."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from abcli.diagnosis.flaws import Flaw
from abcli.model.sde import Model


class LevelSummary(NamedTuple):
    """One term of a multilevel sum: the `base` level's values, or the `gap` to the level before."""

    dt: float
    term: str
    mean: float
    variance: float
    samples: int
    is_used: bool


@dataclass(frozen=True)
class Mean:
    """One observable's mean. The half-width of its interval is `sampling` plus `bias`."""

    name: str
    value: float
    sampling: float
    bias: float  # a bound, which may be infinite
    dt: float  # the finest that it rests on
    flaw: Flaw | None  # why it is unresolved, if it is
    how: str  # completes a sentence that begins with the scheme's name
    levels: Sequence[LevelSummary]  # the base comes first


@dataclass(frozen=True)
class Means:
    """The means of one model, which share a scheme and their `work` in path-steps."""

    model: Model
    scheme: str
    work: int
    means: Sequence[Mean]
    switching_times: int  # on which uneven steps land, or 0 if the steps are even
    warnings: Sequence[str]
