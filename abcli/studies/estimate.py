"""Study `estimate`: a mean to a tolerance, with its bias inside the interval."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from abcli.errors import SettingError, quoted, suggest
from abcli.expressions.tree import Name, plain
from abcli.methods.answers.means import MULTILEVEL, PDE, SOBOL, Means, derivative_row
from abcli.methods.questions import AUTO, MeansQuestion
from abcli.outputs.chart import Chart, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import View
from abcli.outputs.text import joined, resolving, rounded
from abcli.problem.bumps import check_bumped
from abcli.problem.keys import (
    Between,
    Choice,
    Count,
    Derivative,
    Key,
    Named,
    OneOrNamed,
    Several,
    SizeOrPercentage,
    Tolerance,
)
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import OBSERVABLES
from abcli.schemes import display_name
from abcli.studies.labels import DT_AXIS, INTERVAL, Labels
from abcli.studies.reports import answer_charts, answer_views, levels
from abcli.studies.reports.answers import Answer, Row
from abcli.studies.study import Study

_MOST_WORK = 10**14

_USUAL = Tolerance(1.0, percent=True)

TOLERANCE: Key[Tolerance | Mapping[str, Tolerance]] = Key(
    "tolerance",
    OneOrNamed(SizeOrPercentage(), 500),
    _USUAL,
    "The half-width to reach, bias included: a size or a percentage, for all rows or by row.",
    "0.1%",
)
SENSITIVITIES: Key[Mapping[str, tuple[str, ...]]] = Key(
    "sensitivities",
    Named(Derivative(), 20),
    {},
    "Named derivatives of each mean, by one or two parameters or starts.",
    "{delta: x0, gamma: [x0, x0]}",
)
MAX_WORK = Key(
    "max_work",
    Count(10**6, _MOST_WORK),
    2 * 10**10,
    "The most path-steps to spend where abcli chooses the step.",
    "1e11",
)

METHOD = Key(
    "method",
    Choice((AUTO, PDE, SOBOL, MULTILEVEL), "a method of estimate"),
    AUTO,
    "How the numbers are found.",
    "pde",
)
# At the top of a spec, `times` is for `statistics`, as it was before this study took it.
TIMES: Key[tuple[float, ...]] = Key(
    "times", Several(Between(), 200), (), "The times to report, beside T.", "[0.25, 0.5]", False
)

_COLUMNS = ("quantity", "value", "ci_low", "ci_high", "verdict", "scheme", "dt", "work")
_LEVEL_COLUMNS = ("quantity", "dt", "term", "mean", "variance", "samples", "used")


def _by_row(settings: Settings, observables: Collection[str]) -> dict[str, Tolerance]:
    """Return the tolerances of the derivatives, and those that the spec gives by row."""
    given = own if isinstance(own := settings[TOLERANCE], Mapping) else {}
    rows = {derivative_row(k, own): k for k in settings[SENSITIVITIES] for own in observables}
    for name in (name for name in observables if name in rows):
        raise SettingError("observables", f"{quoted(name)} also names a derivative. Rename it.")
    known = [*observables, *settings[SENSITIVITIES], *rows]
    for name in (name for name in given if name not in known):
        raise SettingError("tolerance", f"no row is called {quoted(name)}. {suggest(name, known)}")
    return {row: given.get(name, _USUAL) for row, name in rows.items()} | dict(given)


def ask(settings: Settings) -> MeansQuestion:
    observables = settings[OBSERVABLES] or {state: Name(state) for state in settings.states}
    first, last = settings.start_time, settings.equation.end_time
    for t in (t for t in settings[TIMES] if not first < t <= last):
        remedy = "Raise T." if t > last else "Remove it."
        raise SettingError(
            "times", f"{t:g} is not after {first:g} and up to T = {last:g}. {remedy}"
        )
    times, limits = tuple(sorted({*settings[TIMES], last})), (settings[MAX_WORK], _MOST_WORK)
    for name in (name for own in settings[SENSITIVITIES].values() for name in own):
        check_bumped(settings, name, SENSITIVITIES.name)
    tolerance = own if isinstance(own := settings[TOLERANCE], Tolerance) else _USUAL
    more = settings[SENSITIVITIES], _by_row(settings, observables)
    return MeansQuestion(settings, observables, times, settings[METHOD], tolerance, *limits, *more)


def _work(found: Means) -> str:
    parts = [f"{found.node_steps:.2g} node-steps"] * bool(found.node_steps)
    return f"It took {' and '.join([*parts, f'{found.path_steps:.2g} path-steps'])}."


def _methods(found: Means) -> list[str]:
    """Return one note that names the methods, for rows that differ in the details."""
    counts = Counter(mean.source.method for mean in found.means.values())
    return [f"Methods: {', '.join(f'{own} for {n:,} rows' for own, n in counts.items())}."]


def report(settings: Settings, found: Means) -> Report:
    labels, has_times = Labels(settings), bool(settings[TIMES])
    rows, level_rows, lines, notes, unresolved = [], [], [], list(found.notes), []
    panels, asked = list[Panel](), list[Row]()
    subjects: dict[str, list[str]] = {}  # by how they were found
    for (model, name, t), mean in found.means.items():
        value, width, (method, scheme, work) = mean.value, mean.sampling + mean.bias, mean.source
        verdict, subject = "unresolved" if mean.flaw else "ok", joined(name, labels.of(model))
        low = high = bias = None
        if value is not None and math.isfinite(width):
            low, high, bias = value - width, value + width, mean.bias
        rows.append((model, (name, value, low, high, verdict, scheme, mean.dt, work, method, t)))
        asked.append(Row(model, name, (value, low, high), verdict, t))
        sampling = "" if method == PDE else rounded(mean.sampling, 2)
        shown = *resolving(value, low, high, 5), sampling, rounded(bias, 2)
        lines.append([*labels.cells(model), name, *[plain(t)] * has_times, *shown, verdict])
        for level in mean.levels:
            level_rows.append((model, (name, *level[:-1], "yes" if level.is_used else "no", t)))
        if t == settings.equation.end_time and mean.levels:
            drawn = levels.of_grids if method == PDE else levels.panels
            panels += drawn(f"{subject} ({verdict})", mean.levels)
            how = "Kolmogorov's equation, solved" if method == PDE else display_name(scheme)
            subjects.setdefault(f"{how} {mean.how}", []).append(subject)
        if mean.flaw:
            subject = joined(subject, f"t = {plain(t)}" * has_times)
            unresolved.append(f"{subject} is unresolved: {mean.flaw}")
    hows = [
        f"{first}{f' and {len(others)} more' * bool(others)}: {how}."
        for how, (first, *others) in subjects.items()
    ]
    is_shared = isinstance(settings[TOLERANCE], Tolerance)
    if is_shared and settings[SENSITIVITIES] and settings[TOLERANCE] != _USUAL:
        notes.append(f"Derivatives are to within {_USUAL}, unless `tolerance` is a mapping by row.")
    title = labels.title(f"to within {settings[TOLERANCE]}" * is_shared, offset=False, step=False)
    answer = Answer.of(labels, title, asked, (row.quantity for row in asked), is_named=True)
    brief = answer_views.brief(
        answer, [*(hows if len(hows) < (2 if labels.swept else 4) else _methods(found)), *notes]
    )
    notes += (
        *hows,
        _work(found),
        "The half-width is a margin for sampling and a bound on the bias, added.",
    )
    header = ["quantity", *["t"] * has_times, "value", INTERVAL, "sampling", "bias", "verdict"]
    # A parameter that had this column's name before it came keeps that name.
    method = "method_used" if "method" in settings.equation.parameters else "method"
    return Report(
        {
            "": labels.table((*_COLUMNS, method, "t"), rows),
            "-levels": labels.table((*_LEVEL_COLUMNS, "t"), level_rows),
        },
        {
            "": answer_charts.chart(answer),
            "-levels": Chart(title, DT_AXIS, "", panels or [Panel("no answer", [])], True, True),
        },
        [View(title, [*labels.header, *header], lines, notes)],
        [*found.warnings, *unresolved],
        brief=brief,
    )


ESTIMATE = Study(
    name="estimate",
    purpose="a mean to a tolerance, bias included, by the method that suits it",
    keys=(OBSERVABLES, TOLERANCE, MAX_WORK, METHOD, TIMES, SENSITIVITIES),
    schemes=(),
    samples=2048,
    tables=("", "-levels"),
    charts=("", "-levels"),
    ask=ask,
    report=report,
    settled=lambda settings, found: replace(
        settings, own={**settings.own, METHOD.name: found.method}
    ),
    chooses_step=True,
    measures_bias=lambda _: True,
    generator="xoshiro",
    chooses=("dt", "d", "barrier", "samples"),
    shows_scheme=lambda _: False,
)
