"""Study `barrier`: at one step size, the error against the offset 1/N, and so against d."""

import math
from collections.abc import Sequence
from dataclasses import replace

from abcli.arrays import Arrays
from abcli.errors import SettingError
from abcli.estimators.orders import Errors
from abcli.lab.cases import Case
from abcli.lab.coupling import Series, coupled, reference_case, series_by_scheme, typical_state
from abcli.lab.fits import (
    Fit,
    curve_name,
    error_axis,
    error_title,
    fit_cells,
    fit_header,
    fit_name,
    order_table,
    order_view,
    reference_warnings,
    unresolved_note,
)
from abcli.lab.labels import INTERVAL, Labels, interval, joined, rounded
from abcli.lab.reference_check import Place, audit, first_round
from abcli.lab.reference_choice import has_barrier
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import NORM, POWERS, REFERENCE
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.study import Study, one_step
from abcli.model.sde import Model
from abcli.outputs.chart import Chart, Layer, Math, Panel, Slope
from abcli.outputs.report import Report
from abcli.outputs.table import View
from abcli.schemes.abem import ABEM

MODIFIED = "modified"  # X_N, in the column `scheme`
_AS_GOOD = 1.05  # an error within this factor of the least
_REFINEMENT = 100  # of the grid for X_N, where the reference brings none

_COLUMNS = ("scheme", "p", "dt", "d", "barrier", "error", "ci_low", "ci_high")


def _offsets(settings: Settings) -> list[float]:
    return [rule.at(settings.dt(settings.steps[0])) for rule in settings.offsets]


def _exponent(settings: Settings, k: int) -> float | None:
    rule, dt = settings.offsets[k], settings.dt(settings.steps[0])
    if rule.barrier is None:
        return rule.d
    return math.log(rule.barrier) / math.log(dt) if dt != 1 else None


def _starts_inside(settings: Settings, model: Model) -> list[int]:
    """The offsets for which X_N is defined: those with x0 in D_N."""
    low, high = settings.start.interval(model)
    domains = [model.modified(offset).domain for offset in _offsets(settings)]
    return [k for k, inner in enumerate(domains) if inner.contains(low) and inner.contains(high)]


def _modified_series(settings: Settings, model: Model) -> Series:
    """X_N against X, both solved the same way so that only the effect of N remains."""
    offsets, usable = _offsets(settings), _starts_inside(settings, model)
    reference = reference_case(settings, model)
    finite = [end for end in model.domain.ends if end.finite]
    if reference.scheme is None and len(finite) == 1:
        # On a half-line, X_N is the solution from a shifted start, shifted back.
        shifts = [finite[0].inward * offsets[k] * (k in usable) for k in range(len(offsets))]
        return Series([replace(reference, shift=shift) for shift in shifts], reference)
    if reference.scheme is None:
        steps = _REFINEMENT * settings.steps[0]
        reference = Case(model, ABEM, steps, min(settings.dt(steps), *offsets))
    cases = [
        replace(reference, model=model.modified(offset)) if k in usable else reference
        for k, offset in enumerate(offsets)
    ]
    return Series(cases, reference, settings.steps[0])


def plan(settings: Settings) -> list[Simulation]:
    one_step(settings)
    if plain := [s.name for s in settings.schemes if not s.has_artificial_barriers]:
        raise SettingError(
            "schemes", f"{plain[0]} has no artificial barriers. Give this study `schemes: abem`."
        )
    for model in settings.models:
        if not has_barrier(ABEM, model):
            box = " × ".join(str(part.domain) for part in model.parts)
            raise SettingError(
                "sde.domain", f"no end of {box} takes a barrier. Drop the barrier study."
            )
        if idle := [s.name for s in settings.schemes if not has_barrier(s, model)]:
            raise SettingError(
                "schemes",
                f"{idle[0]} has barriers only for states whose ends take none. Give this study "
                "`schemes: abem`.",
            )
    scalar = () if settings.equation.system else settings.models
    modified = [_modified_series(settings, model) for model in scalar]
    return [coupled(settings, series_by_scheme(settings) + modified)]


def _measure(settings: Settings, summary: Arrays, lab: Lab) -> list[tuple[Fit, Sequence[int]]]:
    """Per model, the fits of the schemes and then of X_N, each with the offsets that it covers."""
    offsets, schemes = _offsets(settings), len(settings.schemes)

    def read(index: int) -> list[Errors]:
        return Errors.read(summary, settings.samples, settings[POWERS], False, index)

    least: dict[Place, list[float]] = {}
    for index in range(len(settings.models) * schemes):
        for power, errors in enumerate(read(index)):
            least.setdefault((settings.models[index // schemes], power), []).append(errors.least)
    audits = audit(settings, lab, least)

    fits: list[tuple[Fit, Sequence[int]]] = []
    for place, model in enumerate(settings.models):
        series = [(s.name, place * schemes + k) for k, s in enumerate(settings.schemes)]
        if not settings.equation.system:
            series.append((MODIFIED, len(settings.models) * schemes + place))
        for name, index in series:
            used = _starts_inside(settings, model) if name == MODIFIED else range(len(offsets))
            sizes = [offsets[k] for k in used]
            for power, errors in enumerate(read(index)):
                errors, own = errors.only(used), audits[model, power]
                doubts = errors.doubts(sizes, typical_state(settings, model))
                if name == MODIFIED:  # X_N and X share the step, whose error cancels
                    fault = own.fault(min(least[model, power]), of_step=False)
                else:
                    fault = own.fault(errors.least)
                fits.append((Fit(model, name, errors, sizes, doubts, own, fault), used))
    return fits


def _curve_name(settings: Settings, fit: Fit) -> str:
    return curve_name(settings, fit).replace(MODIFIED.upper(), "modified SDE")


def _note(settings: Settings, drawn: Sequence[Fit]) -> str:
    """No order is fitted to a scheme's curve, which levels off. Only the reference can fail it."""
    doubted = [fit for fit in drawn if fit.fault or (fit.scheme == MODIFIED and fit.doubts)]
    return unresolved_note([_curve_name(settings, fit) for fit in doubted], len(drawn))


def _choice(settings: Settings, fit: Fit) -> str:
    if fit.fault:
        return f"{fit_name(settings, fit)}: no offset is named, since {fit.fault.text}."
    values = fit.errors.values
    good = [k for k, value in enumerate(values) if value <= _AS_GOOD * values.min()]
    widest = max(good, key=lambda k: fit.sizes[k])
    d = _exponent(settings, widest)
    pick = joined("" if d is None else f"d = {d:.3g}", f"1/N = {fit.sizes[widest]:.3g}")
    doubts = "".join(f" But {doubt}." for doubt in fit.errors.sampling_doubts())
    return (
        f"{fit_name(settings, fit)}: pick {pick}, the widest offset whose error is within "
        f"{_AS_GOOD - 1:.0%} of the least.{doubts}"
    )


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    measured, labels = _measure(settings, lab.run(planned[0]), lab), Labels(settings)
    dt, title = settings.dt(settings.steps[0]), error_title(settings, offset=False)
    rows, lines = [], []
    layers: dict[Model, list[Layer]] = {model: [] for model in settings.models}
    drawn: dict[Model, list[Fit]] = {model: [] for model in settings.models}
    for fit, used in measured:
        for k, (index, offset) in enumerate(zip(used, fit.sizes, strict=True)):
            d, (value, low, high) = _exponent(settings, index), fit.errors.estimate(k)
            rows.append((fit.model, (fit.scheme, fit.p, dt, d, offset, value, low, high)))
            place = ["-" if d is None else f"{d:.3g}", f"{offset:.3g}"]
            lines.append([*fit_cells(settings, fit), *place, rounded(value), interval(low, high)])
        if used:
            label = _curve_name(settings, fit)
            drawn[fit.model].append(fit)
            layers[fit.model].append(fit.curve(fit.sizes, label, len(layers[fit.model])))

    modified = [fit for fit, _ in measured if fit.scheme == MODIFIED]
    notes = [_choice(settings, fit) for fit, _ in measured if fit.scheme != MODIFIED]
    notes.append(
        "MODIFIED is the equation for X_N, shown where x0 lies between the barriers."
        if modified
        else "The paper's modified equation does not cover this one, so it is left out, and no "
        "order in 1/N is fitted."
    )
    guides = [Slope(1.0)] * bool(modified)
    orders = [order_view(settings, modified, f"{settings.label}: order in 1/N")] * bool(modified)
    panels = [
        Panel(labels.of(model), [*own, *guides], note=_note(settings, drawn[model]))
        for model, own in layers.items()
    ]
    x_axis = Math(r"barrier offset $1/N = \Delta t^{\,d}$")
    return Report(
        {
            "": labels.table(_COLUMNS, rows),
            "-order": order_table(settings, modified),
        },
        {"": Chart(title, x_axis, error_axis(settings), panels, True, True)},
        [
            View(title, [*fit_header(settings), "d", "1/N", "error", INTERVAL], lines, notes),
            *orders,
        ],
        reference_warnings([fit for fit, _ in measured if fit.scheme != MODIFIED]),
    )


BARRIER = Study(
    name="barrier",
    purpose="the error against the barrier offset, and the d to pick",
    keys=(REFERENCE, POWERS, NORM),
    schemes=("abem",),
    samples=1000,
    tables=("", "-order"),
    charts=("",),
    plan=plan,
    run=run,
    shares_noise=True,
    asides=first_round,
    exponents=(0.5, 0.75, 1.0, 1.25, 1.5, 2.0),
)
