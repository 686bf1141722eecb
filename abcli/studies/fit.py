"""Study `fit`: parameters from a time series, from arrival times, or from means to match."""

from collections.abc import Iterator

from abcli.diagnosis.flaws import flagged_rows
from abcli.errors import SettingError, quoted, suggest
from abcli.expressions.notation import symbol
from abcli.expressions.tree import plain
from abcli.methods.answers.fits import Fitted
from abcli.methods.questions import FitQuestion
from abcli.outputs.report import Report, file_stem
from abcli.outputs.table import Cell, Table, View
from abcli.outputs.text import interval, joined, resolving, rounded
from abcli.problem.data import DELAY, LAPSE, Bounds, Data, DataColumns, FreeParameters
from abcli.problem.keys import Between, Key
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import OBSERVABLES
from abcli.studies.estimate import MAX_WORK
from abcli.studies.labels import INTERVAL
from abcli.studies.reports import fit_charts
from abcli.studies.reports.fitted_spec import fitted_spec
from abcli.studies.study import Study
from abcli.thresholds import MISFIT

_MOST_FREE = 20

DATA: Key[Data | None] = Key(
    "data",
    DataColumns(),
    None,
    "A CSV file, and the column for each part.",
    "{file: rates.csv, t: year, x: rate}",
    False,
)
FREE: Key[Bounds] = Key(
    "free",
    FreeParameters(),
    {},
    "The parameters to fit, with any bounds.",
    "[a, b]",
    False,
)
# For arrival times these two become parameters, so that they can be free, or given row by row.
_OF_ARRIVALS = (
    Key(DELAY, Between(), 0.0, "The time that is added to each arrival.", "0.2", False),
    Key(LAPSE, Between(), 0.0, "The share of the trials that are guesses.", "0.02", False),
)
_COLUMNS = ("quantity", "value", "ci_low", "ci_high", "std_error", "verdict")
_ROWS = {"series": "transitions", "arrivals": "trials", "targets": "targets"}


def ask(settings: Settings) -> FitQuestion:
    data, parameters = settings[DATA], settings.equation.parameters
    assert data
    if not 0 < len(settings[FREE]) <= _MOST_FREE:
        example = f"`free: [{', '.join(parameters[:3]) or 'a'}]`"
        raise SettingError("free", f"name 1 to {_MOST_FREE} parameters to fit, as in {example}.")
    for name in settings.swept:
        raise SettingError("free", f"a fit takes one value of {name}. Give it one in this study.")
    for key in (key for key in _OF_ARRIVALS if settings[key]):
        raise SettingError(key.name, "only arrival times take this key. Remove it.")
    for name in (name for name in data.given if name not in (*parameters, "T")):
        remedy = suggest(name, [*parameters, "T", *settings[OBSERVABLES]])
        if "noise" in name.casefold() or "error" in name.casefold():
            remedy = "Observation noise is not supported."
        raise SettingError(
            "data", f"{quoted(name)} is no parameter, and has no part in this fit. {remedy}"
        )
    for name in (name for name in data.given if name in settings.equation.in_dates):
        raise SettingError(
            "data", f"{name} sets a date, and dates cannot differ by row. Give fixed dates."
        )
    return FitQuestion(settings, data, settings[FREE], settings[OBSERVABLES], settings[MAX_WORK])


def _spec_names(settings: Settings) -> tuple[str]:
    return ("fitted.yaml" if settings.key == "fit" else f"{file_stem(settings.key)}-fitted.yaml",)


def _warnings(found: Fitted, data: Data) -> Iterator[str]:
    yield from data.warnings
    yield from flagged_rows(
        {name: [own.flaw] for name, own in found.parameters.items()}, "unresolved"
    )
    for name, own in found.parameters.items():
        if own.std_error and (
            sides := [k for k, end in (("lower", own.low), ("upper", own.high)) if end is None]
        ):
            yield (
                f"the data set no {' or '.join(sides)} limit on {name}, and its standard error "
                "understates that. Fix another parameter, give bounds, or add data."
            )
    if found.p_value < MISFIT:
        yield (
            f"the model does not fit these data (p = {found.p_value:.1g}), and the intervals "
            "assume that it does. The figure shows where it fails."
        )


def report(settings: Settings, found: Fitted) -> Report:
    data, rows, lines = settings[DATA], list[tuple[Cell, ...]](), []
    assert data
    for name, (value, low, high, error, flaw, _) in found.parameters.items():
        verdict = "unresolved" if flaw else "ok"
        rows.append((name, value, low, high, error, verdict))
        lines.append([symbol(name), *resolving(value, low, high, 4), rounded(error, 2), verdict])
    for name, (score, low, high) in found.scores.items():
        verdict = "unresolved" if found.flaw else "ok"
        rows.append((name, score, low, high, None, verdict))
        lines.append(
            [
                name,
                rounded(score, 4) if low is None else f"{score:.2f}",
                interval(None, None),
                "-",
                verdict,
            ]
        )
    fixed = (
        f"{symbol(k)} = {plain(x)}"
        for k, x in settings.models[0].parameters.items()
        if k not in (*found.parameters, *data.given) and (x or k not in (DELAY, LAPSE))
    )
    title = f"{settings.label}: {joined(f'{found.count:,} {_ROWS[data.kind]}', *fixed)}"
    profiled = [symbol(name) for name, own in found.parameters.items() if own.by_profile]
    notes = [*data.notes]
    notes += [
        f"The profile gives the intervals of {', '.join(profiled)}, as the curvature would mislead."
    ] * bool(profiled)
    notes += [
        "No target is left over, so the intervals take the targets to be good to four digits."
    ] * (data.kind == "targets" and found.count == len(found.parameters))
    return Report(
        {"": Table(_COLUMNS, rows)},
        {"": fit_charts.chart(title, settings, data, found)},
        [View(title, ["quantity", "value", INTERVAL, "std. error", "verdict"], lines, notes)],
        list(_warnings(found, data)),
        specs={_spec_names(settings)[0]: fitted_spec(settings, data, found)},
    )


FIT = Study(
    name="fit",
    purpose="parameters from a time series, arrival times, or means to match",
    keys=(DATA, FREE, *_OF_ARRIVALS, OBSERVABLES, MAX_WORK),
    schemes=(),
    samples=2048,
    tables=("",),
    charts=("",),
    ask=ask,
    report=report,
    specs=_spec_names,
    chooses_step=True,
    measures_bias=lambda _: True,
    generator="xoshiro",
    chooses=("dt", "d", "barrier", "samples"),
    shows_scheme=lambda _: False,
)
