"""Study `convergence`: the error against the step, and the order that it shows."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.methods.answers.errors import Fit
from abcli.methods.questions import StepErrorsQuestion
from abcli.outputs.chart import Chart, Panel, Slope
from abcli.outputs.report import Report
from abcli.outputs.screen import first_screen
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
    with_reference_used,
)
from abcli.studies.study import Study


def _guides(fits: Sequence[Fit]) -> list[Slope]:
    """Return the round orders nearest the highest and the lowest that are shown, if above 0."""
    fitted = [fit for fit in fits if fit.order[0] is not None and not fit.is_exact]
    orders = [fit.order[0] or 0.0 for fit in [fit for fit in fitted if not fit.doubts] or fitted]
    # A half is the likelier order, and so takes in more than a quarter does.
    nearest = (
        round(2 * q) / 2 if abs(q - round(2 * q) / 2) < 0.17 else round(4 * q) / 4 for q in orders
    )
    if not (shown := sorted({order for order in nearest if order > 0})):
        return []
    shown = [0.25, 0.5] if shown == [0.5] else shown  # as in the paper's figures
    return [Slope(shown[-1]), *[Slope(shown[0], above=True)] * (len(shown) > 1)]


def _panels(settings: Settings, fits: Sequence[Fit]) -> list[Panel]:
    """All the models together if there is one curve each; otherwise a panel per model."""
    labels, per_model = Labels(settings), len(fits) // len(settings.models)
    if per_model > 1:
        groups = [fits[k : k + per_model] for k in range(0, len(fits), per_model)]
        return [
            Panel(
                labels.of(own[0].model),
                [
                    *(
                        error_curve(f, f.sizes, curve_name(settings, f), k, own)
                        for k, f in enumerate(own)
                    ),
                    *_guides(own),
                ],
                note=unresolved_note([curve_name(settings, f) for f in own if f.doubts], len(own)),
            )
            for own in groups
        ]
    curves = []
    for k, fit in enumerate(fits):
        order = fit.order[0]
        found = "unresolved" if fit.doubts or order is None else f"{order:.2f}"
        curves.append(
            error_curve(fit, fit.sizes, f"{fit_name(settings, fit)}: order {found}", k, fits)
        )
    note = unresolved_note([fit_name(settings, fit) for fit in fits if fit.doubts], len(fits))
    return [Panel("", [*curves, *_guides(fits)], note=note)]


def report(settings: Settings, fits: Sequence[Fit]) -> Report:
    settings = with_reference_used(settings, fits)
    title, errors = error_title(settings), error_table(settings, fits)
    lines = []
    for fit in fits:
        for k, dt in enumerate(fit.sizes):
            value, low, high = fit.errors.estimate(k)
            lines.append(
                [*fit_cells(settings, fit), f"{dt:g}", rounded(value), interval(low, high)]
            )
    orders = [(*fit.order, fit.verdict) for fit in fits for _ in fit.sizes]
    by_step = View(title, [*fit_header(settings), "Δt", "error", INTERVAL], lines)
    fitted = order_view(settings, fits, f"{settings.label}: fitted order")
    return Report(
        {"": errors, "-order": order_table(settings, fits)},
        {"": Chart(title, DT_AXIS, error_axis(settings), _panels(settings, fits), True, True)},
        [by_step, fitted],
        reference_warnings(fits),
        overview=Table(
            (*errors.columns, "order", "order_ci_low", "order_ci_high", "verdict"),
            [row + more for row, more in zip(errors.rows, orders, strict=True)],
        ),
        brief=first_screen([replace(fitted, title=title), replace(by_step, title="Errors")]),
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
    settled=with_reference_used,
)
