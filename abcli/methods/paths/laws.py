"""Answers a question about laws from a sample of paths, at a given step or at a chosen one."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from abcli.arrays import Floats
from abcli.errors import RunError, SettingError
from abcli.estimators import arrivals, quantiles
from abcli.methods.answers.findings import Findings
from abcli.methods.answers.laws import Law, Laws
from abcli.methods.paths.discretisation import narrow_offset
from abcli.methods.paths.sampling.request import Request, passage_levels
from abcli.methods.paths.sampling.sample import draw, stages
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.paths.step_check import choice, remedies
from abcli.methods.paths.step_check.check import Checked, check, path_steps, unchecked
from abcli.methods.paths.step_check.domain_findings import with_domain_flaws
from abcli.methods.paths.step_check.reading import law_of, strays
from abcli.methods.questions import LawsQuestion
from abcli.outputs.text import paths_text
from abcli.problem import times
from abcli.problem.cases import all_cases, channels
from abcli.problem.settings import Offset, Settings, step_text

_FIRST_TO_NAME = 4  # of the engines. Those before it chose the step for every row


def _request(question: LawsQuestion, settings: Settings, as_in_engine_1: bool = False) -> Request:
    """Return what to measure at the settings' step.

    A checkpoint of engine 1 has the usual times alone, and no times of arrival.
    """
    resolve = settings.equation.resolve
    observables = {name: resolve(tree) for name, tree in question.observables.items()}
    saved = times.listed(settings, question.times, question.save_every)
    if not (as_in_engine_1 or question.times or question.save_every):
        saved = times.showing_cycles(settings, saved, list(observables.values()))
    levels = tuple(sorted({*quantiles.FAN, *question.quantiles}))
    timed = () if as_in_engine_1 else tuple(sorted({*arrivals.USUAL, *question.quantiles}))
    return Request(saved, levels, observables, passage_levels(settings, question.levels), timed)


def _at_fewest_steps(question: LawsQuestion) -> Settings:
    """Return the settings at the number of steps that any chosen number is a multiple of."""
    unit = math.lcm(times.USUAL_INTERVALS, times.common_unit(question.settings, question.times))
    return replace(question.settings, steps=(unit,))


def _with_room(question: LawsQuestion, settings: Settings) -> Settings:
    """Narrow a default offset that does not fit in the domain, since dt^d knows no units."""
    try:
        for part in channels(all_cases(settings)) if "barrier" in settings.left_open else ():
            _ = part.barriers
    except SettingError:
        offset = narrow_offset(settings, _request(question, settings))
        return replace(settings, offsets=(Offset(barrier=offset),))
    return settings


def plan(question: LawsQuestion) -> list[Simulation]:
    """Return the sample at the given step, or at the coarsest that could be chosen."""
    settings = question.settings
    if "dt" in settings.left_open:
        settings = _at_fewest_steps(question)
        if (least := 2 * path_steps(settings, settings.samples)) > question.max_work:
            raise SettingError(
                "samples" if settings.steps[0] == times.USUAL_INTERVALS else "times",
                f"even {settings.steps[0]:,} steps, the fewest that could be chosen, pass the "
                f"limit on work. Set `max_work: {100 * least:.0e}`, or `dt`, or ask for fewer "
                "paths or rounder times.",
            )
    settings = _with_room(question, settings)
    return stages(settings, _request(question, settings))


def _schemes_text(settings: Settings) -> str:
    names, offset = ", ".join(own.name for own in settings.schemes), settings.offsets[0].barrier
    barriers = offset and any(scheme.has_artificial_barriers for scheme in settings.schemes)
    return names + (f" with barriers at 1/N = {offset:g}" if barriers else "")


def _at_given_step(question: LawsQuestion, simulator: Simulator) -> Checked:
    if (settings := _with_room(question, question.settings)) is not question.settings:
        simulator.notes.append(
            f"dt^d does not fit in the domain, so it uses {_schemes_text(settings)}."
        )
    request = _request(question, settings, as_in_engine_1=simulator.scheduler.begun_by == 1)
    samples = draw(settings, request, simulator, aside=False)
    if question.step_check is False:
        return unchecked(settings, request, samples)
    work = None if question.step_check is True else question.step_check
    checked = check(settings, request, samples, simulator, work)
    if (better := choice.mended(checked)) == settings:
        return checked
    try:
        samples = draw(better, request, simulator, aside=True)
    except RunError:
        return checked  # the better scheme is unstable at this step, and the verdicts stand
    simulator.notes.append(
        f"{_schemes_text(settings)} gave a wrong result here, so it uses {_schemes_text(better)}."
    )
    return check(better, request, samples, simulator, work)


def _at_chosen_step(
    question: LawsQuestion, simulator: Simulator
) -> tuple[Checked, int, int | None]:
    """Return the check, its allowance, and the limit on work if that ended the choice."""
    limit, first = question.max_work, _at_fewest_steps(question)
    request = partial(_request, question)
    # A run that an earlier release began goes on as it would have there.
    named = question.named if simulator.scheduler.begun_by >= _FIRST_TO_NAME else ()
    checked, allowance, stopped = choice.choose(first, request, named, simulator, limit)
    why = "the first tried at which the check found no bias that matters"
    if stopped:
        why = f"the finest that `max_work: {limit:.0e}` allows"
    dt = step_text(checked.settings.steps[0], first.end_time)
    simulator.notes.append(f"chose dt = {dt}, {why}. It uses {_schemes_text(checked.settings)}.")
    return checked, allowance, limit if stopped else None


def answer(
    question: LawsQuestion,
    simulator: Simulator,
    review: Callable[[Law, Floats], Findings] = lambda law, t: law.findings,
) -> Laws:
    """Answer from paths. The `review` of a law at its times may revise what the check found."""
    allowance = limit = None
    if "dt" in question.settings.left_open:
        checked, allowance, limit = _at_chosen_step(question, simulator)
    else:
        checked = _at_given_step(question, simulator)
    settings, note = checked.settings, "The bias of the step was not checked."
    t = times.times_of(np.array(checked.request.saved), settings.steps[0], settings.equation)
    if question.step_check:
        simulator.warnings = []  # they guess at what has now been measured
        checked = with_domain_flaws(checked, simulator)
    laws = [law_of(checked, *own) for own in zip(checked.samples, checked.findings, strict=True)]
    if question.step_check:
        laws = [replace(law, findings=review(law, t)) for law in laws]
        checked = replace(checked, findings=[law.findings for law in laws])
    if checked.paths:
        note = (
            "The bias is that of the step and the barrier, measured against finer runs on "
            f"{paths_text(checked.paths)}."
        )
    return Laws(
        settings,
        t,
        laws,
        paths_text(settings.samples),
        [f"Intervals cover the sampling error. {note}"],
        [*strays(checked), *remedies.warnings(checked.only(question.named), limit)],
        allowance,
    )
