"""Study `statistics`: moments, quantiles, the law at T, observables and passage times."""

from collections.abc import Mapping
from dataclasses import replace

from abcli.errors import SettingError, quoted
from abcli.expressions.tree import Expression
from abcli.methods.answers.laws import Laws, is_built_in
from abcli.methods.questions import LawsQuestion
from abcli.problem.keys import Between, ByState, Count, FlagOrCount, Key, Several, TypedFormula
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import OBSERVABLES, SAVE_EVERY
from abcli.studies.reports.laws import report
from abcli.studies.study import Study, one_step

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
    ByState(Several(TypedFormula(of_states=False), 20)),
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


def ask(settings: Settings) -> LawsQuestion:
    one_step(settings)
    for name in settings[OBSERVABLES]:
        if is_built_in(name) or (len(settings.states) > 1 and name.startswith("covariance[")):
            raise SettingError(
                "observables", f"{quoted(name)} is the name of a built-in quantity. Rename it."
            )
    for key, fault, remedy in (
        (STEP_CHECK, settings[STEP_CHECK] is not True, "Remove it, and see `max_work`"),
        (SAVE_EVERY, settings[SAVE_EVERY], "List `times` instead"),
    ):
        if fault and "dt" in settings.left_open:
            raise SettingError(
                key.name, f"this needs a `dt`, and there is none. {remedy}, or set `dt`."
            )
    return LawsQuestion(
        settings,
        times=settings[TIMES],
        save_every=settings[SAVE_EVERY],
        quantiles=settings[QUANTILES],
        observables=settings[OBSERVABLES],
        levels=settings[FIRST_PASSAGE],
        step_check=settings[STEP_CHECK],
        max_work=settings[MAX_WORK],
    )


def _settled(settings: Settings, laws: Laws) -> Settings:
    """Record the check's allowance with a chosen step, so that a rerun checks on the same paths."""
    if laws.check_allowance is None:
        return laws.settings
    own = {**laws.settings.own, STEP_CHECK.name: laws.check_allowance}
    return replace(laws.settings, own=own, left_open=frozenset())


def _more_files(settings: Settings) -> tuple[tuple[str, ...], tuple[str, ...]]:
    absorbs = any(
        end.absorbs for part in settings.models[0].coordinates for end in part.domain.ends
    )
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
    ask=ask,
    report=lambda _, laws: report(laws),
    settled=_settled,
    rows=lambda settings: 800 * len(settings.models) * len(settings.schemes),
    more_files=_more_files,
    chooses_step=True,
    measures_bias=lambda settings: bool(settings[STEP_CHECK]),
)
