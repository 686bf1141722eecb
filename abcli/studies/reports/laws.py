"""The laws that `statistics` asks for, as tables, figures and warnings."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np

from abcli.arrays import Floats
from abcli.estimators import quantiles
from abcli.estimators.law import Bin
from abcli.methods.answers.findings import BIASED, UNRELIABLE, overall
from abcli.methods.answers.laws import Law, Laws
from abcli.model.domain import SIDES
from abcli.model.sde import Model
from abcli.outputs.chart import Bars, Chart, Curve, Layer, Math, Panel, fan
from abcli.outputs.report import Report
from abcli.outputs.table import Cell, View
from abcli.outputs.text import joined, paths_text, resolving, rounded
from abcli.problem.shared_keys import OBSERVABLES
from abcli.schemes import display_name
from abcli.studies.labels import INTERVAL, T_AXIS, Labels, state_axis
from abcli.studies.reports import answer_charts, answer_views
from abcli.studies.reports.answers import Answer, Row, leading
from abcli.studies.reports.arrivals import arrival_outputs, censoring_notes

_COLUMNS = ("scheme", "quantity", "t", "value", "ci_low", "ci_high", "bias", "verdict")
_LAW_COLUMNS = ("scheme", "x_low", "x_high", "count", "probability", "ci_low", "ci_high", "density")
_MOST_CROSSES = 25  # along a curve
_DRAWN = list(map(quantiles.quantile_name, quantiles.FAN))


def _rows(laws: Laws, t: Sequence[float]) -> Iterator[tuple[Model, Sequence[Cell]]]:
    for law in laws.laws:
        variable = Labels(laws.settings).variable(law.state)
        for name, estimates in law.estimates.items():
            count = len(estimates)
            judged: Sequence[tuple[Cell, Cell]]
            judged = [(f.bias, f.verdict) for f in law.findings.get(name, ())]
            judged = judged or [(None, None)] * count
            for at, estimate, verdict in zip(t[-count:], estimates, judged, strict=True):
                yield law.model, (law.scheme, name, at, *estimate, *verdict, *variable)


def _view(laws: Laws, title: str) -> View:
    labels, lines, notes = Labels(laws.settings), [], list(laws.notes)
    for law in laws.laws:
        for name in (name for name in law.estimates if name not in law.known):
            found = law.findings[name][-1] if name in law.findings else None
            judged = [rounded(found.bias, 2), found.verdict] if found else ["", ""]
            case = *labels.cells(law.model), display_name(law.scheme)
            lines.append([*case, law.label(name), *resolving(*law.estimates[name][-1], 5), *judged])
    earlier = (f for law in laws.laws for own in law.findings.values() for f in own[:-1])
    if flagged := sum(finding.verdict in (BIASED, UNRELIABLE) for finding in earlier):
        notes.append(
            f"Before T, {flagged} numbers are biased or unreliable. The CSV file says which."
        )
    if any(law.at_end("left_domain") for law in laws.laws if "left_domain" in law.estimates):
        notes.append("left_domain counts a path that only touched an open end, too.")
    if any(law.arrivals for law in laws.laws):
        notes.append("capped_time is the mean of min(arrival, T); censored paths had not arrived.")
    notes += censoring_notes(laws.laws)
    header = [*labels.header, "scheme", "quantity", "at T", INTERVAL, "bias", "verdict"]
    return View(title, header, lines, notes)


def _numbers(laws: Laws, names: Collection[str], at: Collection[int]) -> Iterator[Row]:
    """Yield the rows at T, and those of these quantities `at` the times of these indices too."""
    count = len(laws.times)
    for law in laws.laws:
        for name in (name for name in law.estimates if name not in law.known):
            label, estimates, found = law.label(name), law.estimates[name], law.findings.get(name)
            for k in sorted({*at, count - 1}) if label in names and estimates[1:] else [count - 1]:
                verdict = found[k - count].verdict if found else ""
                place = float(laws.times[k]), display_name(law.scheme)
                yield Row(law.model, label, estimates[k - count], verdict, *place)


def _answer(laws: Laws, title: str, named: Sequence[str], at: Collection[int]) -> Answer:
    names = {
        (name, law.label(name)): None
        for law in laws.laws
        for name in law.estimates
        if name not in law.known
    }
    first = leading(list(names), named, len(laws.settings.states))
    rows = list(_numbers(laws, first, at))
    return Answer.of(Labels(laws.settings), title, rows, first, bool(named))


def _brief(laws: Laws, answer: Answer) -> list[View]:
    notes = [own for own in censoring_notes(laws.laws) if own.startswith(tuple(answer.rows))]
    return answer_views.brief(answer, notes)


def _axis(law: Law, time: str = "t") -> Math | str:
    return state_axis(law.model.equation.states[law.state or 0], time)


def _fan(law: Law, t: Floats, name: str) -> Panel:
    drawn = [*_DRAWN, "mean"]
    q05, q25, q50, q75, q95, mean = curves = list(map(law.values, drawn))
    layers: list[Layer] = [
        *fan(t, q05, q25, q75, q95),
        Curve(t, q50, "median", 0, "line"),
        Curve(t, mean, "mean", 3, "line"),
    ]
    verdicts = np.array([[finding.verdict for finding in law.findings[key]] for key in drawn])
    if (flagged := np.isin(verdicts, (BIASED, UNRELIABLE))).any():
        flagged[:, np.arange(len(t)) % -(-len(t) // _MOST_CROSSES) > 0] = False
        at, values = np.broadcast_to(t, flagged.shape)[flagged], np.array(curves)[flagged]
        layers.append(Curve(at, values, "biased or unreliable", kind="crosses"))
    return Panel(f"{name} ({overall(verdicts.ravel().tolist())})", layers, y_label=_axis(law))


def histogram_panel(
    rows: Sequence[Bin], name: str, verdict: str, axis: str, truncated: Collection[float] = ()
) -> Panel:
    """Return the panel of a law. Its title has what the bars cannot show."""
    even = [row for row in rows if row.density is not None]
    held = [row for row in rows if row.density is None and row.low == row.high]
    atoms = [
        f"{100 * row.probability:.3g}% at {row.low:g}"
        + " by truncation, not in the law" * (row.low in truncated)
        for row in held
    ]
    beyond = sum(row.probability for row in rows if row.density is None and row.low < row.high)
    remarks = [verdict, *atoms, *[f"{beyond:.1%} off the axis"] * (beyond >= 0.0005)]
    title = f"{name} ({'; '.join(remarks)})" if name else "; ".join(remarks)
    if any(row.density for row in even):
        edges = [even[0].low, *(row.high for row in even)]
        return Panel(title, [Bars(edges, [row.density or 0.0 for row in even])], x_label=axis)
    # Every path is on an end, so there is no density to draw.
    stems = [Curve([row.low] * 2, [0, row.probability], kind="line") for row in held]
    return Panel(title, stems, (0, 1.05), x_label=axis, y_label="share of paths")


def _histogram(law: Law, name: str) -> Panel:
    shown = [*_DRAWN, *(key for side in SIDES if law.at_end(key := f"absorbed_{side}") > 0)]
    verdict = overall([law.findings[key][-1].verdict for key in shown])
    return histogram_panel(law.histogram, name, verdict, _axis(law, "T"), law.truncated)


def _joint(laws: Sequence[Law], name: str) -> Iterator[Panel]:
    """Yield a case's pairs of states. Neighbours come first, in case there is no room for all."""
    for u, v in sorted(combinations(range(len(laws)), 2), key=lambda pair: pair[1] - pair[0]):
        x, y = laws[u].first_paths, laws[v].first_paths
        assert x is not None and y is not None
        across, up = _axis(laws[u], "T"), _axis(laws[v], "T")
        yield Panel(name, [Curve(x, y, kind="dots")], x_label=across, y_label=up)


def report(laws: Laws, named: Sequence[str], times: Sequence[float]) -> Report:
    """Return the report, which leads with the `named` quantities at these times and at T."""
    settings, labels, t = laws.settings, Labels(laws.settings), laws.times
    steps = bool(laws.laws[0].first_paths is not None)
    title, law_rows, fans, histograms = (
        labels.title(laws.basis, offset=steps, step=steps),
        [],
        [],
        [],
    )
    pairs: list[Panel] = []
    for k, law in enumerate(laws.laws):
        if law.state is None:
            name = joined(display_name(law.scheme), labels.of(law.model))
            pairs += _joint(laws.laws[k - len(settings.states) : k], name)
            continue
        variable = labels.variable(law.state)
        law_rows += [(law.model, (law.scheme, *row, *variable)) for row in law.histogram]
        name = joined(display_name(law.own_scheme), labels.of(law.model))
        fans.append(_fan(law, t, name))
        histograms.append(_histogram(law, name))
    charts = {"": Chart(title, T_AXIS, "", fans), "-law": Chart(title, "", "density", histograms)}
    if pairs:
        shown = paths_text(min(settings.samples, quantiles.EDGES))
        charts["-joint"] = Chart(labels.title(f"the first {shown}"), "", "", pairs)
    tables = {
        "": labels.table(_COLUMNS + labels.variable_column, _rows(laws, t.tolist())),
        "-law": labels.table(_LAW_COLUMNS + labels.variable_column, law_rows),
    }
    if any(law.arrivals for law in laws.laws):
        tables["-arrival"], charts["-arrival"] = arrival_outputs(settings, laws.laws, title)
    answer = _answer(laws, title, named, [int(np.abs(t - own).argmin()) for own in times])
    first = {"-sweep": answer_charts.chart(answer)} if labels.swept else {}
    if observables := list(settings[OBSERVABLES]):
        first["-observables"] = answer_charts.chart(
            _answer(laws, title, observables, range(len(t)))
        )
    elif "-arrival" in charts:
        first["-arrival"] = charts["-arrival"]
    views = [_view(laws, title)]
    return Report(tables, first | charts, views, list(laws.warnings), brief=_brief(laws, answer))
