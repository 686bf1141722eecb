"""Plans the work for any question. A fit is answered here, and the rest by the methods."""

from collections.abc import Callable

import numpy as np

from abcli.errors import SettingError
from abcli.inference import likelihood, targets
from abcli.inference.series import Series
from abcli.inference.trials import Trials
from abcli.methods import means
from abcli.methods.answers.fits import Fitted
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.pde.refinement import NODE_STEP
from abcli.methods.planning import Method, Plan
from abcli.methods.questions import A, FitQuestion, Question
from abcli.problem.limits import is_within_limits

# The node-steps for one value of a transition, of a condition's trials, and of a target.
_USUAL_WORK = {"series": 500.0, "arrivals": 1500.0, "targets": 1e4}


def _likelihood(question: FitQuestion, spend: Callable[[float], None]) -> likelihood.Likelihood:
    return (Series if question.data.kind == "series" else Trials)(question, spend)


def _plan(question: FitQuestion) -> list[Simulation]:
    if question.data.kind == "targets":
        targets.check(question)
    else:
        _likelihood(question, lambda _: None)
    if not is_within_limits(question.settings, question.settings.models[0]):
        reason = "at the first guess, the model leaves its domain or has no meaning"
        raise SettingError("free", f"{reason}. See `abcli check`, and correct `parameters`.")
    return [means.witness(question.settings)]


def _forecast(question: FitQuestion, _: Simulator) -> float:
    evaluations = likelihood.EVALUATIONS_EACH * len(question.free)
    data = question.data
    count = len(data.conditions() if data.kind == "arrivals" else data.lines)
    return NODE_STEP * evaluations * _USUAL_WORK[data.kind] * count


@np.errstate(all="ignore")  # a search tries absurd values, and passes over those that fail
def _answer(question: FitQuestion, simulator: Simulator) -> Fitted:
    simulator.scheduler.expect(_forecast(question, simulator))
    if question.data.kind == "targets":
        return targets.fitted(question, simulator)
    return likelihood.fitted(
        _likelihood(question, lambda work: simulator.scheduler.spend(NODE_STEP * work))
    )


def plan_of(question: Question[A]) -> Plan[A]:
    is_fit = isinstance(question, FitQuestion)
    return Plan(question, Method(_plan, _answer, forecast=_forecast) if is_fit else None)
