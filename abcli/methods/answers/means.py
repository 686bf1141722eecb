"""Means that are known to a tolerance, or that fall short of it for a stated reason."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from abcli.diagnosis.flaws import Flaw
from abcli.model.sde import Model

PDE, SOBOL, MULTILEVEL, PATHS = "pde", "sobol", "multilevel", "paths"


def derivative_row(sensitivity: str, observable: str) -> str:
    return f"{sensitivity}[{observable}]"


class LevelSummary(NamedTuple):
    """One term of a sum: the `base` level's values, or the `gap` to the level before."""

    dt: float
    term: str
    mean: float
    variance: float
    samples: int  # or the nodes of a grid
    is_used: bool


class Source(NamedTuple):
    """Where some means come from. They share the `work`, in path-steps or in node-steps."""

    method: str
    scheme: str
    work: int


@dataclass(frozen=True)
class Mean:
    """One observable's mean. The half-width of its interval is `sampling` plus `bias`."""

    value: float | None  # if the method could not begin
    sampling: float
    bias: float  # a bound, which may be infinite
    dt: float | None  # the finest that it rests on
    flaw: Flaw | None  # why it is unresolved, if it is
    source: Source
    how: str  # completes a sentence that begins with the scheme's name
    levels: Sequence[LevelSummary]  # the base comes first


class Asked(NamedTuple):
    """A mean that is asked for. The time is counted as the user counts it."""

    model: Model
    name: str
    t: float


@dataclass(frozen=True)
class Means:
    """All the means of a question in the order of their rows, and the work that they took."""

    means: dict[Asked, Mean]
    method: str  # as it was asked for, or as an earlier release has settled it
    path_steps: int
    node_steps: int
    notes: Sequence[str]
    warnings: Sequence[str]
