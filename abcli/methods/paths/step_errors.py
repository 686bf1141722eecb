"""Measures the errors of schemes against the step, and checks the reference beside them."""

from dataclasses import replace

import numpy as np

from abcli.diagnosis.reference_choice import has_barrier
from abcli.estimators.orders import Errors
from abcli.execution.timing import seconds_per_path
from abcli.methods.answers.errors import Fit, PathErrors, TimedFits
from abcli.methods.answers.reference_faults import ErrorPart
from abcli.methods.paths.counting import counting
from abcli.methods.paths.coupling import (
    Series,
    coupled,
    powers_of,
    reference_case,
    series_by_scheme,
    typical_state,
)
from abcli.methods.paths.recording import Collecting
from abcli.methods.paths.reference_check import Place, audit
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.questions import PathErrorsQuestion, RunTimesQuestion, StepErrorsQuestion
from abcli.problem.cases import Case, all_cases, case_of
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import OBSERVABLE, REFERENCE


def _gauges(settings: Settings) -> list[Series]:
    """Return the reference's scheme at the study's finest step, to scale its own error from."""
    if (reference := settings[REFERENCE]) is None:
        return []
    finest = settings.steps[-1]
    return [
        Series(
            [case_of(settings, model, reference.scheme, finest, reference.offset)]
            * len(settings.steps),
            reference_case(settings, model),
        )
        for model in settings.models
    ]


def _declared_error(settings: Settings, gauge: Errors, case: Case) -> ErrorPart:
    """Return the reference's error on all the paths, were its scheme of the declared order."""
    reference = settings[REFERENCE]
    assert reference is not None
    order = reference.scheme.order
    if (
        case.offset
        and has_barrier(reference.scheme, case.model)
        and reference.offset.barrier is None
    ):
        order = min(order, reference.offset.d)
    size = float(gauge.values[0] * (case.steps / reference.steps) ** order)
    return ErrorPart(size, size, size, order=order)


def _measure(
    settings: Settings, simulation: Simulation, simulator: Simulator, target: float | None = None
) -> list[Fit]:
    """Run the planned simulation, and return one fit per model, scheme and power, in that order."""
    summary, series, gauges = (
        simulator.run(simulation),
        series_by_scheme(settings),
        _gauges(settings),
    )
    weak, sizes = settings[OBSERVABLE] is not None, [settings.dt(n) for n in settings.steps]

    def read(index: int) -> list[Errors]:
        return Errors.read(summary, settings.samples, powers_of(settings), weak, index)

    found = [
        (one.cases[0], power, errors)
        for index, one in enumerate(series)
        for power, errors in enumerate(read(index))
    ]
    wanted: dict[Place, list[float]] = {}
    for case, power, errors in found:
        wanted.setdefault((case.model, power), [target] if target else []).append(errors.least)
    audits = audit(settings, simulator, wanted)
    for index, gauge in enumerate(gauges, len(series)):
        case = gauge.cases[0]
        for power, errors in enumerate(read(index)):
            own = audits[case.model, power]
            parts = [*own.parts, _declared_error(settings, errors, case)]
            audits[case.model, power] = replace(own, parts=parts)

    fits = []
    for case, power, errors in found:
        own = audits[case.model, power]
        doubts = errors.doubts(sizes, typical_state(settings, case.model))
        fits.append(Fit(case.model, case.name, errors, sizes, doubts, own, own.fault(errors.least)))
    return fits


def plan(question: StepErrorsQuestion | RunTimesQuestion) -> list[Simulation]:
    settings = question.settings
    return [coupled(settings, series_by_scheme(settings) + _gauges(settings))]


def fits(question: StepErrorsQuestion, simulator: Simulator) -> list[Fit]:
    return _measure(question.settings, simulator.planned[0], simulator)


def timed_fits(question: RunTimesQuestion, simulator: Simulator) -> TimedFits:
    settings, found = (
        question.settings,
        _measure(question.settings, simulator.planned[0], simulator, question.target),
    )
    seconds = {
        (case.model, case.name, case.steps): settings.samples
        * seconds_per_path(counting(settings, [case], range(settings.samples)).job)
        for case in all_cases(settings)
    }
    return TimedFits(found, seconds)


def plan_by_path(question: PathErrorsQuestion) -> list[Simulation]:
    return [coupled(question.settings, series_by_scheme(question.settings), each_path=True)]


def by_path(question: PathErrorsQuestion, simulator: Simulator) -> list[PathErrors]:
    """Return each series' errors. The reference is judged by their least root mean square."""
    settings, errors = (
        question.settings,
        Collecting.gather(simulator.run(simulator.planned[0]), "errors"),
    )
    cases = [series.cases[0] for series in series_by_scheme(settings)]
    least = (np.hypot.reduce(errors, axis=-1).min(axis=-1) / settings.samples**0.5).tolist()
    wanted: dict[Place, list[float]] = {}
    for case, error in zip(cases, least, strict=True):
        wanted.setdefault((case.model, 0), []).append(error)
    audits = audit(settings, simulator, wanted)
    return [
        PathErrors(case.model, case.name, own, audits[case.model, 0].fault(error))
        for case, own, error in zip(cases, errors, least, strict=True)
    ]
