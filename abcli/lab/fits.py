"""Measured errors with their fitted order, as the studies of error share and show them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.estimators.intervals import Estimate
from abcli.estimators.orders import Errors
from abcli.expressions.tree import show
from abcli.lab.cases import Case, case_of
from abcli.lab.coupling import (
    Series,
    coupled,
    powers_of,
    reference_case,
    series_by_scheme,
    typical_state,
)
from abcli.lab.labels import INTERVAL, Labels, joined, paths_text
from abcli.lab.reference_check import Place, audit
from abcli.lab.reference_choice import has_barrier
from abcli.lab.reference_faults import Audit, Fault, Flaw, fault_warnings
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import NORM, OBSERVABLE, POWERS, REFERENCE
from abcli.lab.simulation import Lab, Simulation
from abcli.model.sde import Model
from abcli.outputs.chart import Curve, Math
from abcli.outputs.table import Cell, Table, View

ERROR_COLUMNS = ("scheme", "p", "dt", "error", "ci_low", "ci_high", "norm")
SCALAR_THEORY = "The paper's theorems do not cover this equation, so orders are only measured."
_ORDER_COLUMNS = ("scheme", "p", "order", "ci_low", "ci_high", "verdict", "reason")
_LONGEST_NOTE = 36  # characters of names, above a panel


@dataclass(frozen=True)
class Fit:
    """The errors of one model and scheme, in one norm, over some sizes: steps or offsets."""

    model: Model
    scheme: str
    errors: Errors
    sizes: Sequence[float]
    own_doubts: Sequence[str]  # those that are not about the reference
    audit: Audit
    fault: Fault | None

    @property
    def doubts(self) -> list[str]:
        return [*self.own_doubts, *([self.fault.text] if self.fault else [])]

    @property
    def p(self) -> float | None:
        return None if self.errors.weak else whole(self.errors.p)

    @property
    def order(self) -> Estimate:
        return self.errors.order(self.sizes)

    @property
    def verdict(self) -> str:
        return "unresolved" if self.doubts else "resolved"

    @property
    def order_cells(self) -> tuple[Cell, ...]:
        return self.scheme, self.p, *self.order, self.verdict, ". ".join(self.doubts)

    def curve(self, x: Sequence[float], label: str, style: int) -> Curve:
        estimates = [self.errors.estimate(k) for k in range(len(self.sizes))]
        value, low, high = np.array(estimates, dtype=float).T
        return Curve(x, value, label, style, low=low, high=high)


def whole(value: float) -> float:
    """2 rather than 2.0, for a CSV cell that people filter on."""
    return int(value) if value.is_integer() else value


def _gauges(settings: Settings) -> list[Series]:
    """The reference's scheme at the study's finest step, from which its own error is scaled."""
    if (reference := settings[REFERENCE]) is None:
        return []
    finest = settings.steps[-1]
    return [
        Series(
            [case_of(settings, model, reference.scheme, finest, reference.offset)]
            * len(settings.steps),
            reference_case(settings, model),
        )
        for model in settings.models
    ]


def _declared_error(settings: Settings, gauge: Errors, case: Case) -> Flaw:
    """The reference's error if its scheme has the declared order, from all the paths."""
    reference = settings[REFERENCE]
    assert reference is not None
    order = reference.scheme.order
    if (
        case.offset
        and has_barrier(reference.scheme, case.model)
        and reference.offset.barrier is None
    ):
        order = min(order, reference.offset.d)
    size = float(gauge.values[0] * (case.steps / reference.steps) ** order)
    return Flaw(size, size, size, order=order)


def measure(
    settings: Settings, simulation: Simulation, lab: Lab, target: float | None = None
) -> list[Fit]:
    """Runs `plan`'s simulation: one fit per model, scheme and power, nested in that order."""
    summary, series, gauges = lab.run(simulation), series_by_scheme(settings), _gauges(settings)
    weak, sizes = settings[OBSERVABLE] is not None, [settings.dt(n) for n in settings.steps]

    def read(index: int) -> list[Errors]:
        return Errors.read(summary, settings.samples, powers_of(settings), weak, index)

    found = [
        (one.cases[0], power, errors)
        for index, one in enumerate(series)
        for power, errors in enumerate(read(index))
    ]
    wanted: dict[Place, list[float]] = {}
    for case, power, errors in found:
        wanted.setdefault((case.model, power), [target] if target else []).append(errors.least)
    audits = audit(settings, lab, wanted)
    for index, gauge in enumerate(gauges, len(series)):
        case = gauge.cases[0]
        for power, errors in enumerate(read(index)):
            own = audits[case.model, power]
            flaws = [*own.flaws, _declared_error(settings, errors, case)]
            audits[case.model, power] = replace(own, flaws=flaws)

    fits = []
    for case, power, errors in found:
        own = audits[case.model, power]
        doubts = errors.doubts(sizes, typical_state(settings, case.model))
        fits.append(Fit(case.model, case.name, errors, sizes, doubts, own, own.fault(errors.least)))
    return fits


def reference_warnings(fits: Sequence[Fit]) -> list[str]:
    return fault_warnings((fit.model, fit.scheme, fit.fault) for fit in fits)


def unresolved_note(names: Sequence[str], curves: int) -> str:
    """For a panel of so many curves, of which `names` have no resolved slope."""
    if len(names) == curves:
        return "slope unresolved" if curves == 1 else "all slopes unresolved"
    listed = "; ".join(names)
    listed = listed if len(listed) <= _LONGEST_NOTE else f"{len(names)} of {curves} curves"
    return f"slope unresolved: {listed}" if names else ""


def error_table(settings: Settings, fits: Sequence[Fit]) -> Table:
    weak = settings[OBSERVABLE] is not None
    norm = "weak" if weak else settings[NORM]
    rows = (
        (
            fit.model,
            (fit.scheme, fit.p, dt, *fit.errors.estimate(k), norm, *[fit.errors.bias(k)] * weak),
        )
        for fit in fits
        for k, dt in enumerate(fit.sizes)
    )
    return Labels(settings).table(ERROR_COLUMNS + ("bias",) * weak, rows)


def order_table(settings: Settings, fits: Sequence[Fit]) -> Table:
    return Labels(settings).table(_ORDER_COLUMNS, ((fit.model, fit.order_cells) for fit in fits))


def error_title(settings: Settings, offset: bool = True) -> str:
    reference = settings[REFERENCE]
    against = "the exact solution"
    if reference:
        against = f"{reference.scheme.name.upper()} at Δt = {settings.dt(reference.steps):g}"
    what = f"weak error of {show(tree)}" if (tree := settings[OBSERVABLE]) else ""
    paths = f"{paths_text(settings.samples)} against {against}"
    return Labels(settings).title(what, paths, offset=offset)


def _letter(settings: Settings) -> str:
    """The state's own name if it can wear a hat, and otherwise X."""
    name, *others = settings.states
    return "X" if others or name == "x" or not re.fullmatch("[A-Za-z]", name) else name


def gap_text(settings: Settings, over_grid: bool) -> str:
    """One path's error, in mathtext."""
    x, bar = _letter(settings), r"\Vert " if len(settings.states) > 1 else "|"
    if over_grid:
        return rf"\sup_m {bar}\hat {x}_m - {x}(t_m){bar}"
    return rf"{bar}\hat {x}_M - {x}(T){bar}"


def error_axis(settings: Settings) -> Math:
    if settings[OBSERVABLE]:
        x, mean = _letter(settings), r"\mathrm{E}\,\varphi"
        return Math(rf"$|{mean}(\hat {x}_M) - {mean}({x}(T))|$")
    p = f"{settings[POWERS][0]:g}" if len(settings[POWERS]) == 1 else "p"
    gap = gap_text(settings, settings[NORM] == "sup")
    return Math(rf"$(\mathrm{{E}}\,{gap}^{{{p}}})^{{1/{p}}}$")


def fit_header(settings: Settings) -> list[str]:
    return [*Labels(settings).header, "scheme", *["p"] * (settings[OBSERVABLE] is None)]


def fit_cells(settings: Settings, fit: Fit) -> list[str]:
    power = [] if fit.p is None else [f"{fit.p:g}"]
    return [*Labels(settings).cells(fit.model), fit.scheme.upper(), *power]


def power_label(settings: Settings, fit: Fit) -> str:
    return f"p = {fit.p:g}" if fit.p and len(settings[POWERS]) > 1 else ""


def fit_name(settings: Settings, fit: Fit) -> str:
    return joined(fit.scheme.upper(), Labels(settings).of(fit.model), power_label(settings, fit))


def curve_name(settings: Settings, fit: Fit) -> str:
    """For a panel whose title names the model."""
    return joined(fit.scheme.upper(), power_label(settings, fit))


def order_view(settings: Settings, fits: Sequence[Fit], title: str) -> View:
    lines = []
    for fit in fits:
        order, low, high = ("-" if value is None else f"{value:.3f}" for value in fit.order)
        span = "-" if low == "-" else f"[{low}, {high}]"
        lines.append([*fit_cells(settings, fit), order, span, fit.verdict])
    notes = [
        f"{fit_name(settings, fit)}: {'. Also '.join(fit.doubts)}." for fit in fits if fit.doubts
    ]
    notes += [SCALAR_THEORY] * bool(settings.equation.system)
    return View(title, [*fit_header(settings), "order", INTERVAL, "verdict"], lines, notes)


def plan(settings: Settings) -> list[Simulation]:
    return [coupled(settings, series_by_scheme(settings) + _gauges(settings))]
