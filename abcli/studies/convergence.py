"""Study `convergence`: the error against the step, and the order that it shows."""

from collections.abc import Sequence

from abcli.methods.answers.errors import Fit
from abcli.methods.questions import StepErrorsQuestion
from abcli.outputs.chart import Chart, Layer, Panel, Slope
from abcli.outputs.report import Report
from abcli.outputs.table import Table, View
from abcli.outputs.text import interval, rounded
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import NORM, OBSERVABLE, POWERS, REFERENCE
from abcli.studies.labels import DT_AXIS, INTERVAL, Labels
from abcli.studies.reports.errors import (
    curve_name,
    error_axis,
    error_curve,
    error_table,
    error_title,
    fit_cells,
    fit_header,
    fit_name,
    order_table,
    order_view,
    reference_warnings,
    unresolved_note,
)
from abcli.studies.study import Study


def _panels(settings: Settings, fits: Sequence[Fit]) -> list[Panel]:
    """All the models together if there is one curve each; otherwise a panel per model."""
    labels, per_model = Labels(settings), len(fits) // len(settings.models)
    highest = 1.0 if settings[OBSERVABLE] else max(scheme.order for scheme in settings.schemes)
    guides: list[Layer] = [Slope(0.5), Slope(0.25, above=True)]
    if highest > 0.5:
        guides = [Slope(highest), Slope(0.5, above=True)]

    if per_model > 1:
        groups = [fits[k : k + per_model] for k in range(0, len(fits), per_model)]
        return [
            Panel(
                labels.of(own[0].model),
                [
                    *(
                        error_curve(f, f.sizes, curve_name(settings, f), k)
                        for k, f in enumerate(own)
                    ),
                    *guides,
                ],
                note=unresolved_note([curve_name(settings, f) for f in own if f.doubts], len(own)),
            )
            for own in groups
        ]
    curves = []
    for k, fit in enumerate(fits):
        order = fit.order[0]
        found = "unresolved" if fit.doubts or order is None else f"{order:.2f}"
        curves.append(error_curve(fit, fit.sizes, f"{fit_name(settings, fit)}: order {found}", k))
    note = unresolved_note([fit_name(settings, fit) for fit in fits if fit.doubts], len(fits))
    return [Panel("", [*curves, *guides], note=note)]


def report(settings: Settings, fits: Sequence[Fit]) -> Report:
    title, errors = error_title(settings), error_table(settings, fits)
    lines = []
    for fit in fits:
        for k, dt in enumerate(fit.sizes):
            value, low, high = fit.errors.estimate(k)
            lines.append(
                [*fit_cells(settings, fit), f"{dt:g}", rounded(value), interval(low, high)]
            )
    orders = [(*fit.order, fit.verdict) for fit in fits for _ in fit.sizes]
    return Report(
        {"": errors, "-order": order_table(settings, fits)},
        {"": Chart(title, DT_AXIS, error_axis(settings), _panels(settings, fits), True, True)},
        [
            View(title, [*fit_header(settings), "Δt", "error", INTERVAL], lines),
            order_view(settings, fits, f"{settings.label}: fitted order"),
        ],
        reference_warnings(fits),
        overview=Table(
            (*errors.columns, "order", "order_ci_low", "order_ci_high", "verdict"),
            [row + more for row, more in zip(errors.rows, orders, strict=True)],
        ),
    )


CONVERGENCE = Study(
    name="convergence",
    purpose="the strong or weak error against the step, and the fitted order",
    keys=(REFERENCE, POWERS, NORM, OBSERVABLE),
    schemes=("abem",),
    samples=1000,
    tables=("", "-order"),
    charts=("",),
    ask=StepErrorsQuestion,
    report=report,
)
