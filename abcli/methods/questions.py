"""What a study can ask about the models of its settings. Each question names its kind of answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from abcli.arrays import Floats
from abcli.expressions.tree import Expression
from abcli.methods.answers.errors import Fit, PathErrors, TimedFits
from abcli.methods.answers.fits import Fitted
from abcli.methods.answers.laws import Laws, named_rows
from abcli.methods.answers.long_run import LongRun
from abcli.methods.answers.means import Means
from abcli.methods.answers.paths import Inside, Recorded, Trajectories
from abcli.problem.data import Bounds, Data
from abcli.problem.keys import Tolerance
from abcli.problem.settings import Settings

A = TypeVar("A")

AUTO = "auto"  # the method that leaves the choice open


@dataclass(frozen=True)
class Question(Generic[A]):
    """A question whose answer has the type A. Its formulas are in the user's names."""

    settings: Settings


@dataclass(frozen=True)
class MeansQuestion(Question[Means]):
    """This asks for the mean of each observable, to a tolerance that includes the bias."""

    observables: Mapping[str, Expression]
    times: tuple[float, ...]  # in order, after the start and up to T
    method: str
    tolerance: Tolerance
    max_work: int  # in path-steps
    most_work: int  # that advice may ask for
    # By name, the one or two parameters or starts by which each observable is to be differentiated.
    sensitivities: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    by_row: Mapping[str, Tolerance] = field(default_factory=dict)  # in place of `tolerance`


@dataclass(frozen=True)
class FitQuestion(Question[Fitted]):
    """This asks for the `free` parameters under which the model best fits the data."""

    data: Data
    free: Bounds
    observables: Mapping[str, Expression]
    max_work: int  # in path-steps, where paths answer


@dataclass(frozen=True)
class LawsQuestion(Question[Laws]):
    """This asks for the law of each state over time, for means, and for first-passage times."""

    method: str
    times: tuple[float, ...]
    save_every: int | None
    quantiles: tuple[float, ...]  # beside the usual ones
    observables: Mapping[str, Expression]
    levels: Mapping[str, tuple[Expression, ...]]  # by state
    step_check: bool | int  # whether to measure the bias, or the path-steps allowed for that
    max_work: int  # where the step is left open
    second_opinion: bool  # whether the solver checks a sample, where it can

    @property
    def named(self) -> tuple[str, ...]:
        """Return the rows that the step and the warnings are for, or none if they are for all."""
        return named_rows(self.observables, self.levels, self.quantiles)


@dataclass(frozen=True)
class LongRunQuestion(Question[Sequence[LongRun]]):
    """This asks for the law that the states settle into, and for passages with no end time."""

    quantiles: tuple[float, ...]  # all of them, in order
    observables: Mapping[str, Expression]
    levels: Mapping[str, tuple[Expression, ...]]  # by state
    lags: tuple[float, ...]
    max_work: int


@dataclass(frozen=True)
class InsideQuestion(Question[Sequence[Sequence[Inside]]]):
    """This asks how many paths of each case stay inside, in separate samples of these sizes."""

    samples: tuple[int, ...]


@dataclass(frozen=True)
class TrajectoriesQuestion(Question[Trajectories]):
    """This asks for whole paths from the `first` on, or with None from one that clearly leaves."""

    first: int | None
    regulators: bool


@dataclass(frozen=True)
class ArraysQuestion(Question[Recorded]):
    """This asks for all the paths of one case, as arrays."""

    regulators: bool
    increments: Floats | None  # of the named motions, as [path, step, motion]
    starts: Floats | None = None  # [path, state], in the place of the settings' start


class StepErrorsQuestion(Question[Sequence[Fit]]):
    """This asks for the error against the step, for each model, scheme and power in that order."""


@dataclass(frozen=True)
class RunTimesQuestion(Question[TimedFits]):
    """This asks for those errors with their run times. The reference must resolve `target`."""

    target: float | None


class BarrierErrorsQuestion(Question[Sequence[tuple[Fit, Sequence[int]]]]):
    """This asks for the error against the offset 1/N. Each fit comes with the offsets it covers."""


class PathErrorsQuestion(Question[Sequence[PathErrors]]):
    """This asks for each path's own largest error at each step."""
