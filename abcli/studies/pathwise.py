"""Study `pathwise`: each path's largest error, and its ratio to dt^(1/2 - ε).

The paper's almost-sure corollaries say that one random constant per path bounds that ratio.
"""

from collections.abc import Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.estimators.quantiles import FAN, of_sorted, quantile_name
from abcli.lab.coupling import coupled, series_by_scheme
from abcli.lab.fits import SCALAR_THEORY, error_title, gap_text
from abcli.lab.keys import (
    Between,
    Key,
)
from abcli.lab.labels import DT_AXIS, Labels, joined, rounded
from abcli.lab.recording import Collecting
from abcli.lab.reference_check import Place, audit, first_round
from abcli.lab.reference_faults import DOUBTFUL, Fault, fault_warnings
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import REFERENCE
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.study import Study, limit_rows
from abcli.model.sde import Model
from abcli.outputs.chart import Chart, Curve, Layer, Math, Panel, Slope, fan
from abcli.outputs.report import Report
from abcli.outputs.table import View

EPSILON = Key("epsilon", Between(0, 0.5), 0.1, "Errors are divided by dt^(1/2 - epsilon).", "0.1")

_MOST_DRAWN = 40


def _rows(settings: Settings) -> int:
    return settings.case_count * settings.samples


def plan(settings: Settings) -> list[Simulation]:
    limit_rows(_rows(settings), "samples", "Lower `samples`.")
    return [coupled(settings, series_by_scheme(settings), each_path=True)]


def _faults(
    settings: Settings, lab: Lab, all_errors: Floats
) -> list[tuple[Model, str, Fault | None]]:
    """Of each series, going by its least root mean square error."""
    cases = [series.cases[0] for series in series_by_scheme(settings)]
    least = (np.hypot.reduce(all_errors, axis=-1).min(axis=-1) / settings.samples**0.5).tolist()
    wanted: dict[Place, list[float]] = {}
    for case, error in zip(cases, least, strict=True):
        wanted.setdefault((case.model, 0), []).append(error)
    audits = audit(settings, lab, wanted)
    return [
        (case.model, case.name, audits[case.model, 0].fault(error))
        for case, error in zip(cases, least, strict=True)
    ]


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    all_errors = Collecting.gather(lab.run(planned[0]), "errors")
    labels, rate = Labels(settings), 0.5 - settings[EPSILON]
    dts = [settings.dt(steps) for steps in settings.steps]
    rows, spread_rows, lines, error_panels, spread_panels = [], [], [], [], []
    faults = _faults(settings, lab, all_errors)
    for (model, scheme, fault), errors in zip(faults, all_errors, strict=True):
        scaled = errors / np.array(dts)[:, None] ** rate
        spread = []
        for dt, own, ratios in zip(dts, errors, scaled, strict=True):
            cells = enumerate(zip(own.tolist(), ratios.tolist(), strict=True))
            rows += [(model, (scheme, path, dt, *pair)) for path, pair in cells]
            ordered = np.sort(ratios)
            found = {quantile_name(level): of_sorted(ordered, level) for level in FAN}
            found["max"] = float(ordered[-1]), None, None
            spread_rows += [(model, (scheme, dt, name, *e)) for name, e in found.items()]
            spread.append([estimate[0] for estimate in found.values()])
            shown = [rounded(found[name][0]) for name in ("q05", "q50", "q95", "max")]
            lines.append([*labels.cells(model), scheme.upper(), f"{dt:g}", *shown])

        name, doubt = joined(scheme.upper(), labels.of(model)), DOUBTFUL if fault else ""
        drawn = errors.T[:_MOST_DRAWN]
        each: list[Layer] = [Curve(dts, path, "single paths", kind="faint") for path in drawn]
        median = Curve(dts, np.median(errors, axis=1), "median", style=3)
        error_panels.append(Panel(name, [*each, median, Slope(0.5, above=True)], note=doubt))
        q05, q25, q50, q75, q95, largest = np.array(spread, dtype=float).T
        bands = fan(dts, q05, q25, q75, q95)
        curves = Curve(dts, q50, "median"), Curve(dts, largest, "largest", style=3)
        spread_panels.append(Panel(name, [*bands, *curves], note=doubt))

    title = error_title(settings)
    gap = gap_text(settings, over_grid=True)
    ratio_axis = Math(rf"${gap} \,/\, \Delta t^{{\,{rate:g}}}$")
    claim = "The corollaries say that it stays bounded as Δt falls."
    note = f"Each path's largest error over Δt^{rate:g} (ε = {settings[EPSILON]:g}). "
    note += SCALAR_THEORY if settings.equation.system else claim
    warnings = fault_warnings(faults)
    spread_columns = ("scheme", "dt", "quantity", "value", "ci_low", "ci_high")
    return Report(
        {
            "": labels.table(("scheme", "path", "dt", "error", "scaled_error"), rows),
            "-scaled": labels.table(spread_columns, spread_rows),
        },
        {
            "": Chart(title, DT_AXIS, Math(f"${gap}$"), error_panels, True, True),
            "-scaled": Chart(title, DT_AXIS, ratio_axis, spread_panels, True, True),
        },
        [
            View(
                title,
                [*labels.header, "scheme", "Δt", "5%", "median", "95%", "max"],
                lines,
                [note, *warnings],
            )
        ],
        warnings,
    )


PATHWISE = Study(
    name="pathwise",
    purpose="each path's error against the step, for almost-sure convergence",
    keys=(REFERENCE, EPSILON),
    schemes=("abem",),
    samples=200,
    tables=("", "-scaled"),
    charts=("", "-scaled"),
    plan=plan,
    run=run,
    shares_noise=True,
    asides=first_round,
    rows=_rows,
)
