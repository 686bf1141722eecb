"""Measures the error against the barrier offset 1/N, of schemes and of the paper's X_N itself."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.diagnosis.form import with_modified_equation
from abcli.estimators.orders import Errors
from abcli.methods.answers.errors import MODIFIED, Fit
from abcli.methods.paths.coupling import (
    Series,
    coupled,
    reference_case,
    series_by_scheme,
    typical_state,
)
from abcli.methods.paths.reference_check import Place, audit
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.questions import BarrierErrorsQuestion
from abcli.model.modified import modified
from abcli.model.sde import Model
from abcli.problem.cases import Case
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import POWERS
from abcli.schemes.abem import ABEM

_REFINEMENT = 100  # of the grid for X_N, where the reference brings none


def _offsets(settings: Settings) -> list[float]:
    return [rule.at(settings.dt(settings.steps[0])) for rule in settings.offsets]


def _starts_inside(settings: Settings, model: Model) -> list[int]:
    """Return the offsets for which X_N is defined: those with x0 in D_N."""
    low, high = settings.start.interval(model.coordinates[0])
    domains = [modified(model, offset).coordinates[0].domain for offset in _offsets(settings)]
    return [k for k, inner in enumerate(domains) if inner.contains(low) and inner.contains(high)]


def _modified_series(settings: Settings, model: Model) -> Series:
    """Return X_N against X, both solved the same way so that only the effect of N remains."""
    offsets, usable = _offsets(settings), _starts_inside(settings, model)
    reference = reference_case(settings, model)
    finite = [end for end in model.coordinates[0].domain.ends if end.finite]
    if reference.scheme is None and len(finite) == 1:
        # On a half-line, X_N is the solution from a shifted start, shifted back.
        shifts = [finite[0].inward * offsets[k] * (k in usable) for k in range(len(offsets))]
        return Series([replace(reference, shift=shift) for shift in shifts], reference)
    if reference.scheme is None:
        steps = _REFINEMENT * settings.steps[0]
        reference = Case(model, ABEM, steps, min(settings.dt(steps), *offsets))
    cases = [
        replace(reference, model=modified(model, offset)) if k in usable else reference
        for k, offset in enumerate(offsets)
    ]
    return Series(cases, reference, settings.steps[0])


def plan(question: BarrierErrorsQuestion) -> list[Simulation]:
    settings = question.settings
    own = [_modified_series(settings, model) for model in with_modified_equation(settings.models)]
    return [coupled(settings, series_by_scheme(settings) + own)]


def answer(
    question: BarrierErrorsQuestion, simulator: Simulator
) -> list[tuple[Fit, Sequence[int]]]:
    """Return, model by model, the fits of the schemes and then that of X_N."""
    settings, summary = question.settings, simulator.run(simulator.planned[0])
    offsets, schemes = _offsets(settings), len(settings.schemes)

    def read(index: int) -> list[Errors]:
        return Errors.read(summary, settings.samples, settings[POWERS], False, index)

    least: dict[Place, list[float]] = {}
    for index in range(len(settings.models) * schemes):
        for power, errors in enumerate(read(index)):
            least.setdefault((settings.models[index // schemes], power), []).append(errors.least)
    audits = audit(settings, simulator, least)

    fits: list[tuple[Fit, Sequence[int]]] = []
    for place, model in enumerate(settings.models):
        series = [(s.name, place * schemes + k) for k, s in enumerate(settings.schemes)]
        if with_modified_equation([model]):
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
