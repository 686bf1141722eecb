"""Chooses the method for a question, and plans its work. This is how every answer is reached."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple

from abcli.execution.probes import PathFailure
from abcli.execution.scheduler import Scheduler
from abcli.execution.timing import seconds_per_path
from abcli.methods import laws, long_run, means, questions, sensitivities
from abcli.methods.paths import (
    barrier_errors,
    counting,
    recording,
    step_errors,
    trajectories,
)
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.questions import A, Question
from abcli.model.sde import Model


def _each_alone(question: Question[Any]) -> list[list[Model]]:
    return [[model] for model in question.settings.models]


class Method(NamedTuple):
    """The functions that answer one kind of question."""

    plan: Callable[[Any], Sequence[Simulation]]  # checks a question, and gives the work known ahead
    answer: Callable[[Any, Simulator], Any]
    # Whether it runs all that it planned unchanged, with probes that do not mind where blocks end.
    may_share_noise: bool = False
    # For a method with a tolerance: the path-steps that a short trial foresees.
    forecast: Callable[[Any, Simulator], float] | None = None
    # The sets of a sweep in the groups that share their work.
    groups: Callable[[Any], list[list[Model]]] = _each_alone


_METHODS: dict[type, Method] = {
    questions.MeansQuestion: Method(
        means.plan, sensitivities.answer, forecast=sensitivities.forecast, groups=means.groups
    ),
    questions.LawsQuestion: Method(laws.plan, laws.answer),
    questions.LongRunQuestion: Method(long_run.plan, long_run.answer),
    questions.InsideQuestion: Method(counting.plan, counting.answer, True),
    questions.TrajectoriesQuestion: Method(trajectories.plan, trajectories.answer),
    questions.ArraysQuestion: Method(recording.plan, recording.answer),
    questions.StepErrorsQuestion: Method(step_errors.plan, step_errors.fits, True),
    questions.RunTimesQuestion: Method(step_errors.plan, step_errors.timed_fits),
    questions.PathErrorsQuestion: Method(step_errors.plan_by_path, step_errors.by_path, True),
    questions.BarrierErrorsQuestion: Method(barrier_errors.plan, barrier_errors.answer, True),
}


@dataclass(frozen=True)
class Answered(Generic[A]):
    """An answer, with what the method has to say of how it got there."""

    answer: A
    notes: Sequence[str]
    warnings: Sequence[str]


class Plan(Generic[A]):
    """The work for a question. Making it raises SettingError if the question cannot be answered."""

    def __init__(self, question: Question[A], method: Method | None = None) -> None:
        self._question, self._method = question, method or _METHODS[type(question)]
        self.simulations = self._method.plan(question)

    @property
    def path_steps(self) -> int:
        """Return the path-steps that are known ahead, over all schemes and parameter sets."""
        return sum(len(s.job.paths) * sum(c.steps for c in s.cases) for s in self.simulations)

    @cached_property
    def groups(self) -> list[list[Model]]:
        return self._method.groups(self._question)

    @property
    def is_foreseen(self) -> bool:
        """Say whether `foreseen_steps` allows for the steps that the method will choose."""
        return self._method.forecast is not None

    def announce(self, scheduler: Scheduler) -> None:
        jobs = (simulation.job for simulation in self.simulations)
        scheduler.plan(self._question.settings.label, jobs, self._method.may_share_noise)

    def run(self, scheduler: Scheduler) -> Answered[A]:
        """Answer the question, on a scheduler to which the plan has been announced."""
        scheduler.begin(self._question.settings.label)
        simulator = Simulator(scheduler, self.simulations)
        answer = self._method.answer(self._question, simulator)
        return Answered(answer, simulator.notes, simulator.warnings)

    def foreseen_steps(self, scheduler: Scheduler) -> float:
        """Return the path-steps in all. A method with a tolerance runs a short trial to tell."""
        forecast = self._method.forecast
        return forecast(self._question, Simulator(scheduler)) if forecast else self.path_steps

    def seconds(self, workers: int) -> float:
        """Return the time for `path_steps`, from a short trial of each job without compilation."""
        seconds = 0.0
        for job in (simulation.job for simulation in self.simulations):
            with suppress(PathFailure):  # the run itself will report it
                seconds += seconds_per_path(job) * len(job.paths) / min(workers, job.chunk_count)
        return seconds
