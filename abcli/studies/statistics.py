"""Study `statistics`: moments, quantiles, the law at T, observables and passage times."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from abcli.errors import RunError, SettingError, quoted
from abcli.estimators import arrivals, quantiles
from abcli.expressions.tree import Expression, show
from abcli.lab.cases import all_cases, channels
from abcli.lab.keys import Between, ByState, Count, FlagOrCount, Formula, Key, Several
from abcli.lab.sampling import times
from abcli.lab.sampling.questions import Level, Questions
from abcli.lab.sampling.sample import draw, is_built_in, stages
from abcli.lab.sampling_report import report
from abcli.lab.settings import Offset, Settings, step_text
from abcli.lab.shared_keys import OBSERVABLES, SAVE_EVERY
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.step_check import choice
from abcli.lab.step_check.check import Checked, check, path_steps, unchecked
from abcli.lab.step_check.domain_findings import with_domain_flaws
from abcli.lab.step_check.methods import narrow_offset
from abcli.lab.study import Study, one_step
from abcli.outputs.report import Report

TIMES: Key[tuple[float, ...]] = Key(
    "times", Several(Between(), 2000), (), "The times to report, beside 0 and T.", "[0.25, 0.5]"
)
QUANTILES: Key[tuple[float, ...]] = Key(
    "quantiles",
    Several(Between(0.01, 0.99)),
    (),
    "Quantiles beside the usual five.",
    "[0.01, 0.99]",
)
FIRST_PASSAGE: Key[Mapping[str, tuple[Expression, ...]]] = Key(
    "first_passage",
    ByState(Several(Formula(of_states=False), 20)),
    {},
    "Levels whose first-passage times are measured. For a system, by state.",
    "0.5",
)
STEP_CHECK: Key[bool | int] = Key(
    "step_check",
    FlagOrCount(Count(1000, 10**14)),
    True,
    "Whether to measure the bias, or the path-steps allowed for it.",
    "false",
)
MAX_WORK = Key(
    "max_work",
    Count(10**4, 10**14),
    4 * 10**9,
    "The most path-steps to spend where abcli chooses the step.",
    "1e11",
)


def _ask(settings: Settings, whole: bool = True) -> Questions:
    """A checkpoint of engine 1 has the usual times alone, and no times of arrival."""
    resolve = settings.equation.resolve
    observables = {name: resolve(tree) for name, tree in settings[OBSERVABLES].items()}
    saved = times.listed(settings, settings[TIMES], settings[SAVE_EVERY])
    if whole and not settings[TIMES] and not settings[SAVE_EVERY]:
        saved = times.showing_cycles(settings, saved, list(observables.values()))
    levels = tuple(sorted({*quantiles.FAN, *settings[QUANTILES]}))
    passages = (
        Level(show(tree), v, resolve(tree))
        for v, state in enumerate(settings.states)
        for tree in settings[FIRST_PASSAGE].get(state, ())
    )
    timed = tuple(sorted({*arrivals.USUAL, *settings[QUANTILES]})) if whole else ()
    return Questions(saved, levels, observables, tuple(passages), timed)


def _unit(settings: Settings) -> int:
    """What a chosen number of steps is a multiple of."""
    return math.lcm(times.USUAL_INTERVALS, times.common_unit(settings, settings[TIMES]))


def _with_room(settings: Settings) -> Settings:
    """The default offset knows nothing of the units of x, and may not fit in the domain."""
    try:
        for case in channels(all_cases(settings)) if "barrier" in settings.left_open else ():
            _ = case.barriers
    except SettingError:
        return replace(settings, offsets=(Offset(barrier=narrow_offset(settings, _ask(settings))),))
    return settings


def _at_first(settings: Settings) -> Settings:
    """Without dt, the settings at the coarsest step that could be chosen."""
    if "dt" not in settings.left_open:
        return _with_room(settings)
    for key, fault, remedy in (
        (STEP_CHECK, settings[STEP_CHECK] is not True, "Remove it, and see `max_work`"),
        (SAVE_EVERY, settings[SAVE_EVERY], "List `times` instead"),
    ):
        if fault:
            raise SettingError(
                key.name, f"this needs a `dt`, and there is none. {remedy}, or set `dt`."
            )
    settings = replace(settings, steps=(_unit(settings),))
    if (least := 2 * path_steps(settings, settings.samples)) > settings[MAX_WORK]:
        raise SettingError(
            "samples" if settings.steps[0] == times.USUAL_INTERVALS else TIMES.name,
            f"even {settings.steps[0]:,} steps, the fewest that could be chosen, pass the limit on "
            f"work. Set `max_work: {100 * least:.0e}`, or `dt`, or ask for fewer paths or rounder "
            "times.",
        )
    return _with_room(settings)


def plan(settings: Settings) -> list[Simulation]:
    one_step(settings)
    for name in settings[OBSERVABLES]:
        if is_built_in(name) or (len(settings.states) > 1 and name.startswith("covariance[")):
            raise SettingError(
                "observables", f"{quoted(name)} is the name of a built-in quantity. Rename it."
            )
    settings = _at_first(settings)
    return stages(settings, _ask(settings))


def _method_text(settings: Settings) -> str:
    names, offset = (
        ", ".join(scheme.name for scheme in settings.schemes),
        settings.offsets[0].barrier,
    )
    barriers = offset and any(scheme.has_artificial_barriers for scheme in settings.schemes)
    return names + (f" with barriers at 1/N = {offset:g}" if barriers else "")


def _at_given_step(settings: Settings, lab: Lab) -> Checked:
    if (roomy := _with_room(settings)) is not settings:
        settings = lab.chosen = roomy
        lab.notes.append(f"dt^d does not fit in the domain, so it uses {_method_text(roomy)}.")
    questions, allowance = _ask(settings, whole=lab.begun_by > 1), settings[STEP_CHECK]
    samples = draw(settings, questions, lab, aside=False)
    if allowance is False:
        return unchecked(settings, questions, samples)
    work = None if allowance is True else allowance
    checked = check(settings, questions, samples, lab, work)
    if (better := choice.mended(checked)) == settings:
        return checked
    try:
        samples = draw(better, questions, lab, aside=True)
    except RunError:
        return checked  # the better method is unstable at this step, and the verdicts stand
    lab.notes.append(
        f"{_method_text(settings)} gave a wrong result here, so it uses {_method_text(better)}."
    )
    lab.chosen = better
    return check(better, questions, samples, lab, work)


def _at_chosen_step(settings: Settings, lab: Lab) -> tuple[Checked, int | None]:
    """Also the limit on work, if that ended the choice."""
    limit, first = settings[MAX_WORK], replace(settings, steps=(_unit(settings),))
    checked, work, stopped = choice.choose(first, _ask, lab, limit, _unit(settings))
    chosen = checked.settings
    why = "the first tried at which the check found no bias that matters"
    if stopped:
        why = f"the finest that `max_work: {limit:.0e}` allows"
    dt = step_text(chosen.steps[0], chosen.end_time)
    lab.notes.append(f"chose dt = {dt}, {why}. It uses {_method_text(chosen)}.")
    own = {**chosen.own, STEP_CHECK.name: work}  # so that a rerun checks on the same paths
    lab.chosen = replace(chosen, own=own, left_open=frozenset())
    return checked, limit if stopped else None


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    if "dt" in settings.left_open:
        checked, limit = _at_chosen_step(settings, lab)
    else:
        checked, limit = _at_given_step(settings, lab), None
    if settings[STEP_CHECK]:
        lab.warnings = []  # they guess at what has now been measured
        checked = with_domain_flaws(checked, lab)
    return report(checked, limit)


def _more_files(settings: Settings) -> tuple[tuple[str, ...], tuple[str, ...]]:
    absorbs = any(end.absorbs for part in settings.models[0].parts for end in part.domain.ends)
    arrival = ("-arrival",) * bool(absorbs or settings[FIRST_PASSAGE])
    return arrival, ("-joint",) * (len(settings.states) > 1) + arrival


STATISTICS = Study(
    name="statistics",
    purpose="means, quantiles, the law at T, observables and passage times",
    keys=(TIMES, SAVE_EVERY, QUANTILES, OBSERVABLES, FIRST_PASSAGE, STEP_CHECK, MAX_WORK),
    schemes=(),
    samples=10_000,
    tables=("", "-law"),
    charts=("", "-law"),
    plan=plan,
    run=run,
    rows=lambda settings: 800 * len(settings.models) * len(settings.schemes),
    more_files=_more_files,
    chooses_step=True,
    measures_bias=lambda settings: bool(settings[STEP_CHECK]),
)
