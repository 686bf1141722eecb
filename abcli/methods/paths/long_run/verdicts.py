"""The rows of a system's long run, each with its interval and with what speaks against it."""

import math

import numpy as np
from numpy.typing import NDArray

from abcli.diagnosis.flaws import Flaw
from abcli.errors import RunError
from abcli.methods.answers.findings import Judged
from abcli.methods.answers.long_run import LongRun
from abcli.methods.answers.means import PATHS
from abcli.methods.paths.domain_check.crossings import crossings
from abcli.methods.paths.long_run import guesses
from abcli.methods.paths.long_run.reading import Measured, Run
from abcli.methods.paths.long_run.search import TRIAL_PATHS, Search, Span, final_run
from abcli.methods.paths.simulation import Simulator
from abcli.methods.questions import LongRunQuestion
from abcli.model.sde import Model
from abcli.outputs.text import paths_text
from abcli.schemes import display_name
from abcli.thresholds import CLEAR

_GAPS = 1 / (math.sqrt(2) - 1)  # what all finer steps add, at a weak order of 1/2
_FEW = Flaw(
    "a few paths carry its variance, or all give one value, so its interval cannot be trusted",
    "Raise `samples`. If a tail is heavy, use the quantiles.",
)


def _judged(own: Measured, k: int, flaw: Flaw | None) -> Judged:
    value, gap, margin = float(own.values[k]), abs(float(own.gaps[k])), float(own.margins[k])
    if not math.isfinite(value + gap + margin):
        return Judged(
            (None, None, None),
            flaw or Flaw("it is not finite on some paths", "Guard it with where() or max()."),
        )
    if gap > max(margin, CLEAR * own.gap_errors[k], 1e-9 * abs(value)):
        flaw = flaw or Flaw(
            "the limit on work came before the step was fine enough", "Raise `max_work`."
        )
    return Judged((value, value - margin - _GAPS * gap, value + margin + _GAPS * gap), flaw)


def _doubts(
    search: Search, run: Run, span: Span, simulator: Simulator
) -> list[tuple[NDArray[np.bool_], Flaw]]:
    """Return each flaw of the run, the gravest first, after the series that are free of it."""
    settings, nothing = search.settings, np.zeros_like(run.has_settled)
    whole = search.simulation(span, 1, settings, False)
    crossed = (own for own in crossings(whole.settings, whole.cases[0], simulator) if own.matters)
    drifting = Flaw(
        f"paths have not forgotten their past by t = {search.longest:.3g}, so they mix slowly or "
        "have no stationary law",
        "A larger `max_work` looks further.",
    )
    search.room += search.cost(span, settings.samples)  # so that this check is never left out
    others = guesses.dispersed(settings, run.centres, run.deviations)
    try:
        other = search.run(simulator, span, min(TRIAL_PATHS, settings.samples), others)
    except RunError:  # a jump or an event cannot act there, so those are no states of this model
        other = run, span
    apart = Flaw(
        f"paths from other starts {'come to another law' if other else 'overflow'} by "
        f"t = {span.dt * span.steps:.3g}, so the system may mix slowly, as between two wells",
        "Ask `statistics` for the law at a time T, from the start that you mean.",
    )
    return [
        *((np.arange(len(nothing)) != own.state, own.flaw) for own in crossed),
        (run.has_settled, drifting),
        (~run.differs_from(other[0]) if other else nothing, apart),
    ]


def answer(question: LongRunQuestion, model: Model, simulator: Simulator) -> LongRun:
    search, rows, states = Search(question, model), {}, len(model.coordinates)
    with np.errstate(all="ignore"):
        run, span = final_run(search, simulator)
        doubts = _doubts(search, run, span, simulator)
        for state, names, own in search.measured(run):
            for k, name in enumerate(names):
                # A state's first two rows are its mean and its variance.
                series, power = (states + k, 1) if state is None else (state, k + 1)
                few = _FEW if power <= 2 and run.rests_on_few(series, power) else None
                flaws = (flaw for free, flaw in doubts if not search.is_sound(free, state, k))
                rows[state, name] = _judged(own, k, next(flaws, few))
        settled = (v for v in range(states) if search.is_sound(run.has_settled, v, 0))
        histograms = {v: run.histogram(v, model.coordinates[v].ends_at(0.0)) for v in settled}
    horizon = span.dt * span.steps
    how = (
        f"{display_name(search.scheme.name)} on {paths_text(question.settings.samples)} at "
        f"dt = {span.dt:.3g}, averaged from t = {horizon / 2:.3g} to {horizon:.3g}. Intervals "
        "include the step's bias."
    )
    return LongRun(model, PATHS, rows, histograms, how)
