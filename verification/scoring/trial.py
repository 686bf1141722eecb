"""Everything that is run for one problem."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from abcli.errors import SpecError
from abcli.spec.experiment import load
from verification.problems.generator import Problem, Spec, changed, study_of
from verification.scoring.advice import followed
from verification.scoring.answer import Answer, ask

MODES = ("given", "auto", "advice", "pde", "estimate")

_ROUNDS = 3
_MOST_WORK = (
    1e10  # path-steps. Advice that asks for more is not followed, and the last answer stands
)
_FLAGGED_PATHS = 50  # times the spec's own: the true bias to a standard error of 0.07 h
_UNFLAGGED_PATHS = 9  # 0.17 h, which is enough for a denominator


@dataclass
class Trial:
    problem: Problem
    given: Answer | None = None
    true_bias: float | None = None  # its size; None if plainly large, NaN if the rerun failed
    auto: Answer | None = None
    advised: Answer | None = None

    @property
    def sound(self) -> bool:
        """Whether the true bias is under h/2.

        An unflagged spec must clear that by a standard error of its smaller rerun, so that doubt
        shrinks the denominator of the false flags. A flagged one gets no such margin.
        """
        if self.given is None or self.true_bias is None:
            return False
        margin = 0 if self.given.flagged else 1 / (1.96 * math.sqrt(_UNFLAGGED_PATHS))
        return self.true_bias < self.given.h * (0.5 - margin)


def run_trial(problem: Problem, modes: Collection[str], jobs: int | None) -> Trial:
    trial = Trial(problem)
    if "given" in modes or "advice" in modes:
        given = trial.given = ask(problem, problem.spec, jobs)
        if "given" in modes and given.right:
            trial.true_bias = _true_bias(problem, given, jobs)
        if "advice" in modes and given.verdict == "biased":
            trial.advised = _advised(problem, given, jobs)
    if "auto" in modes:
        spec = changed(problem.spec, dt=None, schemes=None, d=None, barrier=None)
        trial.auto = ask(problem, spec, jobs)
    return trial


def _true_bias(problem: Problem, given: Answer, jobs: int | None) -> float:
    """From many fresh paths against the truth, with no help from abcli's own check."""
    study = study_of(problem.spec)
    spec = changed(
        problem.spec,
        samples=study["samples"] * (_FLAGGED_PATHS if given.flagged else _UNFLAGGED_PATHS),
        seed=study["seed"] + 1,
        step_check=False if given.has_check else None,
    )
    # Naming the scheme may drop an offset that abcli chose with it, so that is the last resort.
    rerun = ask(problem, spec, jobs)
    if rerun.scheme != given.scheme:
        rerun = ask(problem, changed(spec, schemes=given.scheme), jobs)
    return rerun.error


def _advised(problem: Problem, answer: Answer, jobs: int | None) -> Answer:
    spec = problem.spec
    for _ in range(_ROUNDS):
        mended = followed(spec, answer.messages, problem.quantity)
        if mended == spec or _path_steps(mended) > _MOST_WORK:
            break
        spec, answer = mended, ask(problem, mended, jobs)
        if not answer.flagged:
            break
    return answer


def _path_steps(spec: Spec) -> float:
    try:
        simulations = load(spec).studies[0].plan.simulations
    except SpecError:  # the run will be refused too, which counts against the advice
        return 0
    return sum(s.job.steps * len(s.job.paths) for s in simulations)
