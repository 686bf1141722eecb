"""Study `stationary`: the law that the states settle into, and passages with no end time."""

from collections.abc import Sequence

from abcli.diagnosis.flaws import flagged_rows
from abcli.errors import SettingError, quoted
from abcli.estimators.quantiles import FAN, quantile_name
from abcli.expressions.tree import names_in, path_functions_in
from abcli.methods.answers.laws import named_rows
from abcli.methods.answers.long_run import LongRun, lag_name
from abcli.methods.questions import LongRunQuestion
from abcli.outputs.chart import Chart, Math, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import View
from abcli.outputs.text import joined, resolving
from abcli.problem.keys import Count, Key, Positive, Several
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import FIRST_PASSAGE, OBSERVABLES, QUANTILES
from abcli.studies.labels import INTERVAL, Labels, state_axis
from abcli.studies.reports import answer_charts, answer_views
from abcli.studies.reports.answers import Answer, Row, leading
from abcli.studies.reports.laws import histogram_panel
from abcli.studies.study import Study, check_names

LAGS: Key[tuple[float, ...]] = Key(
    "lags", Several(Positive(), 20), (), "The lags at which to give autocorrelations.", "[0.5, 1]"
)
MAX_WORK = Key(
    "max_work",
    Count(10**7, 10**14),
    4 * 10**9,
    "The most path-steps to spend where abcli chooses the step.",
    "1e11",
)

_COLUMNS = ("quantity", "value", "ci_low", "ci_high", "verdict", "method")
_LAW_COLUMNS = ("x", "x_low", "x_high", "probability", "ci_low", "ci_high", "density")
_UNRESOLVED = "unresolved"


def _refuse_time(settings: Settings) -> None:
    equation, remedy = settings.equation, "Ask `statistics` for the law at a time T."
    trees = (
        *equation.coefficients,
        *equation.event_formulas,
        *(e for own in equation.ends for e in own),
    )
    if "t" in names_in(*trees) or not all(event.condition for event in equation.events):
        raise SettingError("sde", f"it depends on t, so it has no stationary law. {remedy}")
    for name, tree in settings[OBSERVABLES].items():
        if "t" in names_in(equation.resolve(tree)) or path_functions_in(equation.resolve(tree)):
            raise SettingError(
                "observables",
                f"{quoted(name)} depends on t or on the path, and here there is no end time. "
                "Use the states alone. Jumps and events get a row with their rate.",
            )
    levels = (tree for own in settings[FIRST_PASSAGE].values() for tree in own)
    if "t" in names_in(*map(equation.resolve, levels)):
        raise SettingError("first_passage", f"with no end time, a level cannot move. {remedy}")


def ask(settings: Settings) -> LongRunQuestion:
    check_names(settings, ("autocorrelation[", "arrival_time[", "covariance[", "rate["))
    _refuse_time(settings)
    return LongRunQuestion(
        settings,
        tuple(sorted({*FAN, *settings[QUANTILES]})),
        settings[OBSERVABLES],
        settings[FIRST_PASSAGE],
        tuple(sorted(settings[LAGS])),
        settings[MAX_WORK],
    )


def _panel(found: LongRun, state: int, name: str) -> Panel:
    axis = state_axis(found.model.equation.states[state], "∞")
    axis = Math(axis.replace("∞", r"\infty")) if isinstance(axis, Math) else axis
    if state not in found.histograms:
        return Panel(joined(name, "no stationary law was found"), [], x_label=axis)
    flagged = [bool(found.rows[state, quantile_name(level)].flaw) for level in FAN]
    verdict = "partly " * (not all(flagged)) + _UNRESOLVED if any(flagged) else "ok"
    return histogram_panel(found.histograms[state], name, verdict, axis)


def _named(settings: Settings) -> list[str]:
    named = named_rows(settings[OBSERVABLES], settings[FIRST_PASSAGE], settings[QUANTILES])
    return [*named, *map(lag_name, sorted(settings[LAGS]))] * bool(named)


def report(settings: Settings, found: Sequence[LongRun]) -> Report:
    labels, states = Labels(settings), settings.states
    rows, law_rows, lines, panels, notes, warnings = [], [], [], [], [], []
    named, every, names = _named(settings), list[Row](), dict[tuple[str, str], None]()
    for own in found:
        model, label, flaws = own.model, labels.of(own.model), {}
        for (state, name), (estimate, flaw) in own.rows.items():
            verdict = _UNRESOLVED if flaw else None if estimate[0] is None else "ok"
            rows.append((model, (name, *estimate, verdict, own.method, *labels.variable(state))))
            text = name + (f" of {states[state]}" if state is not None and len(states) > 1 else "")
            lines.append([*labels.cells(model), text, *resolving(*estimate, 5), verdict or ""])
            every.append(Row(model, text, estimate, verdict or ""))
            names[name, text] = None
            flaws[text] = [flaw] * (name in named or not named)
        for state, bins in own.histograms.items():
            cells = (((row.low + row.high) / 2, *row[:2], *row[3:]) for row in bins)
            law_rows += [(model, (*row, *labels.variable(state))) for row in cells]
        panels += [_panel(own, state, label) for state in range(len(states))]
        notes += [f"{label}{': ' * bool(label)}{own.how}"] * bool(own.how)
        warnings += [joined(label, text) for text in flagged_rows(flaws, _UNRESOLVED)]
    has_times = any(name.startswith("arrival_time[") for _, name in found[0].rows)
    remarks = ["arrival_time is the mean among the paths that ever arrive."] * has_times
    title = labels.title("in the long run", offset=False, step=False, ends=False)
    answer = Answer.of(labels, title, every, leading(list(names), named, len(states)), bool(named))
    sweep = {"-sweep": answer_charts.chart(answer)} if labels.swept else {}
    return Report(
        {
            "": labels.table(_COLUMNS + labels.variable_column, rows),
            "-law": labels.table(_LAW_COLUMNS + labels.variable_column, law_rows),
        },
        sweep | {"": Chart(title, "", "density", panels)},
        [
            View(
                title,
                [*labels.header, "quantity", "value", INTERVAL, "verdict"],
                lines,
                notes + remarks,
            )
        ],
        warnings,
        brief=answer_views.brief(answer, remarks if labels.swept else notes + remarks),
    )


STATIONARY = Study(
    name="stationary",
    purpose="the stationary law, autocorrelations, and passage times with no T",
    keys=(OBSERVABLES, QUANTILES, FIRST_PASSAGE, LAGS, MAX_WORK),
    schemes=(),
    samples=4096,
    tables=("", "-law"),
    charts=("",),
    ask=ask,
    report=report,
    rows=lambda settings: 200 * len(settings.models) * len(settings.states),
    more_files=lambda settings: ((), ("-sweep",) * bool(settings.swept)),
    generator="xoshiro",
    chooses=("dt", "d", "barrier"),
    chooses_step=True,
    shows_scheme=lambda _: False,
    measures_bias=lambda _: True,
)
