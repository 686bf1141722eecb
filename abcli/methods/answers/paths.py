"""Whole paths, and counts of the paths that stay inside their domain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from abcli.arrays import Floats
from abcli.estimators import intervals
from abcli.problem.cases import Case, CasePart


@dataclass(frozen=True)
class Inside:
    """How many of a case's paths stayed inside. Those that `failed` count as having left."""

    case: Case
    samples: int
    inside: int
    failed: int

    @property
    def share(self) -> tuple[float, float, float]:
        return intervals.proportion(self.inside, self.samples)


@dataclass(frozen=True)
class Trajectory:
    """One state of one path, which is cut short where the scheme failed."""

    case: Case
    state: int
    number: int
    t: Floats
    values: Floats  # [value or regulator, time]
    exit: tuple[float, float] | None  # the time and the value at which it first left the domain
    counts: Mapping[str, Floats]  # of each jump and event, by time

    @property
    def part(self) -> CasePart:
        return self.case.parts[self.state]


@dataclass(frozen=True)
class Trajectories:
    """Paths from the `first` on. If that was sought, `leaving` of the `searched` paths left."""

    paths: Sequence[Trajectory]
    failures: Sequence[str]  # a message for each path that ends early
    first: int
    searched: int = 0
    leaving: int = 0


@dataclass(frozen=True)
class Recorded:
    """All the paths of one case."""

    values: Floats  # [value or regulator, path, time, state]
    counts: Mapping[str, Floats]  # of each jump and event, as [path, time]
    arrivals: Mapping[str, Floats]  # each path's time at an absorbing end or an event, or infinity
