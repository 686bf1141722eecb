"""Study `statistics`: moments, quantiles, the law at T, observables and passage times."""

from dataclasses import replace

from abcli.errors import SettingError
from abcli.methods.answers.laws import Laws, named_rows
from abcli.methods.answers.means import PATHS, PDE
from abcli.methods.questions import LawsQuestion
from abcli.problem.keys import Between, Choice, Count, Flag, FlagOrCount, Key, Several
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import FIRST_PASSAGE, OBSERVABLES, QUANTILES, SAVE_EVERY
from abcli.studies.reports.laws import report
from abcli.studies.study import Study, check_names, check_quantiles, one_step

TIMES: Key[tuple[float, ...]] = Key(
    "times", Several(Between(), 2000), (), "The times to report, beside 0 and T.", "[0.25, 0.5]"
)
METHOD = Key(
    "method",
    Choice((PATHS, PDE), "a method of statistics"),
    PATHS,
    "How the numbers are found.",
    "pde",
)
STEP_CHECK: Key[bool | int] = Key(
    "step_check",
    FlagOrCount(Count(1000, 10**14)),
    True,
    "Whether to measure the bias, or the path-steps allowed for it.",
    "false",
)
SECOND_OPINION: Key[bool | None] = Key(
    "second_opinion",
    Flag(),
    None,
    "Whether the solver checks the rows of one state. With no dt, it does.",
    "false",
)
MAX_WORK = Key(
    "max_work",
    Count(10**4, 10**14),
    4 * 10**9,
    "The most path-steps to spend where abcli chooses the step.",
    "1e11",
)


def _has_second_opinion(settings: Settings) -> bool:
    asked = settings[SECOND_OPINION]
    return "dt" in settings.left_open and len(settings.states) == 1 if asked is None else asked


def ask(settings: Settings) -> LawsQuestion:
    one_step(settings)
    check_names(settings, ("covariance[",) * (len(settings.states) > 1))
    if settings[METHOD] == PATHS:
        check_quantiles(settings, " For one state, `method: pde` goes down to 1e-9.")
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
        method=settings[METHOD],
        times=settings[TIMES],
        save_every=settings[SAVE_EVERY],
        quantiles=settings[QUANTILES],
        observables=settings[OBSERVABLES],
        levels=settings[FIRST_PASSAGE],
        step_check=settings[STEP_CHECK],
        max_work=settings[MAX_WORK],
        second_opinion=_has_second_opinion(settings),
    )


def _settled(settings: Settings, laws: Laws) -> Settings:
    """Record the check's allowance with a chosen step, so that a rerun checks on the same paths."""
    if laws.check_allowance is None:
        return laws.settings
    own = {**laws.settings.own, STEP_CHECK.name: laws.check_allowance}
    own |= {SECOND_OPINION.name: True} if _has_second_opinion(settings) else {}
    return replace(laws.settings, own=own, left_open=frozenset())


def _named(settings: Settings) -> tuple[str, ...]:
    return named_rows(settings[OBSERVABLES], settings[FIRST_PASSAGE], settings[QUANTILES])


def _more_files(settings: Settings) -> tuple[tuple[str, ...], tuple[str, ...]]:
    absorbs = any(
        end.absorbs for part in settings.models[0].coordinates for end in part.domain.ends
    )
    arrival = ("-arrival",) * bool(absorbs or settings[FIRST_PASSAGE])
    answers = ("-sweep",) * bool(settings.swept) + ("-observables",) * bool(settings[OBSERVABLES])
    return arrival, ("-joint",) * (len(settings.states) > 1) + arrival + answers


STATISTICS = Study(
    name="statistics",
    purpose="means, quantiles, the law at T, observables and passage times",
    keys=(
        TIMES,
        SAVE_EVERY,
        QUANTILES,
        OBSERVABLES,
        FIRST_PASSAGE,
        STEP_CHECK,
        MAX_WORK,
        METHOD,
        SECOND_OPINION,
    ),
    schemes=(),
    samples=10_000,
    tables=("", "-law"),
    charts=("", "-law"),
    ask=ask,
    report=lambda settings, laws: report(laws, _named(settings), settings[TIMES]),
    settled=_settled,
    rows=lambda settings: 800 * len(settings.models) * len(settings.schemes),
    more_files=_more_files,
    chooses_step=True,
    shows_scheme=lambda settings: settings[METHOD] == PATHS,
    measures_bias=lambda settings: bool(settings[STEP_CHECK]) or settings[METHOD] == PDE,
)
