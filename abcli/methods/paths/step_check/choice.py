"""Chooses what a spec leaves open, by counted work and never by a clock."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from abcli.diagnosis.assumptions import steps_to_see_tables
from abcli.diagnosis.better_schemes import higher_orders, rival
from abcli.errors import RunError
from abcli.methods.answers.findings import BIASED, OK, Cause, Finding
from abcli.methods.paths.discretisation import Discretisation, best_scheme, narrow_offset
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.sample import draw
from abcli.methods.paths.simulation import Simulator
from abcli.methods.paths.step_check import blind_spots
from abcli.methods.paths.step_check.check import USUAL_WORK, Checked, check, path_steps
from abcli.problem.settings import Offset, Settings

Ask = Callable[[Settings], Request]

FIRST_STEPS = 100
_TRIAL_PATHS = 512
_MOST_REFINEMENT = 16  # in one round, since a large bias says little about the next
_DEARER = 3  # a better scheme's step, than Euler's
_MUCH = 5e8  # path-steps, beside which compiling another scheme takes little time
_CHECK_PER_RUN = 8  # path-steps


def round_counts(unit: int) -> Iterator[int]:
    """Yield numbers of steps that keep the reported times, and make dt short to write."""
    return (unit * digit * 10**power for power in count() for digit in (1, 2, 4, 5, 8))


def at_least(steps: float, unit: int) -> int:
    return next(n for n in round_counts(unit) if n >= steps)


def _at_most(steps: float, unit: int) -> int:
    found = unit
    for n in round_counts(unit):
        if n > steps:
            break
        found = n
    return found


def with_discretisation(settings: Settings, reference: Discretisation) -> Settings:
    """Return the settings with that scheme and offset, as far as the spec leaves them open."""
    if "schemes" in settings.left_open:
        settings = replace(settings, schemes=(reference.scheme,))
    if "barrier" in settings.left_open and reference.offset:
        settings = replace(settings, offsets=(Offset(barrier=reference.offset),))
    return settings


def _is_wrong_by_scheme(finding: Finding) -> bool:
    """Say whether a number is two intervals off, and the reference at its step clearly nearer."""
    found = finding.measured
    if finding.verdict != BIASED or found is None:
        return False
    off = found.least > 2 or finding.cause is Cause.UNREACHABLE
    return off and abs(found.step) < abs(found.scheme)


def mended(checked: Checked, is_fault: Callable[[Finding], bool] = _is_wrong_by_scheme) -> Settings:
    """Return the settings, with the reference's scheme where an open choice is at fault."""
    if not {"schemes", "dt"} & checked.settings.left_open:
        return checked.settings  # a scheme and a step that are both named keep their numbers
    for findings, reference in zip(checked.findings, checked.references, strict=False):
        if any(is_fault(own[-1]) for own in findings.values()):
            return with_discretisation(checked.settings, reference)
    return checked.settings


def _first_steps(settings: Settings) -> float:
    rates = [0.0]
    for part in (part for model in settings.models for part in model.coordinates):
        x, t = np.array([settings.start.typical(part)]), np.zeros(1)
        rates.append(blind_spots.stiffness(part, x, t))
    steps = min(max(FIRST_STEPS, 4 * max(rates) * settings.end_time), 100 * FIRST_STEPS)
    return max([steps, *steps_to_see_tables(settings).values()])


def _refinement(checked: Checked, trial: bool) -> float:
    """Return 1 if the step will do, for which the bias at T must be under half the margin."""
    rule = checked.settings.offsets[0]
    stuck = rule.barrier is not None  # no step mends a barrier that is fixed
    factors = [1.0]
    for findings in checked.findings:
        for own in findings.values():
            for found in own:
                bias, last = found.measured, found is own[-1]
                near = last and bias is not None and bias.size - 2 * bias.error > 0.5
                if found.verdict != OK or near:
                    factors.append(found.finer(with_reference=stuck))
                if found.undecided and not trial:
                    factors.append(2.0)
    return max(factors)


class _Search:
    """The trials for a step, with the work that is left for them."""

    def __init__(
        self,
        settings: Settings,
        ask: Ask,
        named: Collection[str],
        simulator: Simulator,
        limit: int,
        unit: int,
    ) -> None:
        self.settings, self.ask, self.simulator, self.unit = settings, ask, simulator, unit
        self.named, self.left, self.tried = named, limit, False

    def affordable(self) -> int:
        """Return the most steps at which the run and a check half its size fit the limit."""
        return _at_most(self.left / path_steps(self.at(1), self.settings.samples) / 1.5, self.unit)

    def at(self, steps: int) -> Settings:
        return replace(self.settings, steps=(steps,))

    def measure(self, settings: Settings, work: int, shrink: float = 1.0) -> Checked:
        self.left -= path_steps(settings, settings.samples)
        request = self.ask(settings)
        samples = draw(settings, request, self.simulator, aside=True)
        checked = check(settings, request, samples, self.simulator, work, shrink)
        self.left -= checked.work - path_steps(settings, settings.samples)
        return checked

    def trial(self, steps: int) -> Checked:
        """Run a few paths, and judge them by the intervals that all the paths would have."""
        few = replace(self.at(steps), samples=min(_TRIAL_PATHS, self.settings.samples))
        work = min(path_steps(few, 16 * _TRIAL_PATHS), self.left // 8)
        shrink = math.sqrt(few.samples / self.settings.samples)
        return self.measure(few, max(1, work), shrink).only(self.named)

    def try_better_schemes(self, steps: int, factor: float) -> float:
        """Try the better schemes once, if much work lies ahead. Return the refinement needed."""
        settings, ahead = self.settings, path_steps(self.at(steps), self.settings.samples) * factor
        if (
            self.tried
            or "schemes" not in settings.left_open
            or factor < 2 * _DEARER
            or ahead < _MUCH
        ):
            return factor
        self.tried = True
        problem, best = (settings.models, settings.end_time, settings.schemes[0]), settings
        # Milstein's weak order is no higher than Euler's.
        better = [own for own in higher_orders(*problem) if own.reads_area]
        if self.simulator.scheduler.begun_by >= 3:  # a resumed run keeps to the schemes it knew
            better += filter(None, [rival(*problem)])
        least, needed = factor, factor
        for scheme in better:
            self.settings = replace(settings, schemes=(scheme,))
            with suppress(RunError):
                own = _refinement(tried := self.trial(steps), trial=True)
                # Mass on an end takes as fine a step under a dearer scheme.
                is_truncated = any(found.cause is Cause.TRUNCATION for found in tried.at_end())
                if own * _DEARER < least and not is_truncated:
                    # The weak order of the Itô-Taylor step is 2.
                    needed = max(2.0, math.sqrt(own) if scheme.reads_area else own)
                    best, least = self.settings, own * _DEARER
        self.settings = best
        return needed

    def allowance(self, steps: int) -> int:
        own = path_steps(self.at(steps), self.settings.samples)
        return max(1000, min(max(USUAL_WORK, _CHECK_PER_RUN * own), self.left - own))


def choose(
    settings: Settings, ask: Ask, named: Collection[str], simulator: Simulator, limit: int
) -> tuple[Checked, int, bool]:
    """Return the result, its check's allowance, and whether the limit ended the search.

    The number of steps is a multiple of the settings'. It is chosen for the `named` quantities, or
    for all if there is none.
    """
    request, (unit,) = ask(settings), settings.steps
    reference = Discretisation(best_scheme(settings, request), narrow_offset(settings, request))
    search = _Search(with_discretisation(settings, reference), ask, named, simulator, limit, unit)
    steps = min(at_least(_first_steps(settings), unit), search.affordable())
    while True:
        last, result = steps >= search.affordable(), None
        try:
            checked = None if last else search.trial(steps)
            if checked is None or _refinement(checked, trial=True) == 1:
                work = search.allowance(steps)
                result = search.measure(search.at(steps), work)
                checked = result.only(named)
            factor = _refinement(checked, trial=result is None)
            better = mended(checked, lambda finding: finding.scheme_matters)
        except RunError:  # an unstable step overflows
            if last or search.affordable() <= steps:
                raise
            factor, better = _MOST_REFINEMENT / 2, search.settings
        changed = (better.schemes, better.offsets) != (
            search.settings.schemes,
            search.settings.offsets,
        )
        search.settings = replace(search.settings, schemes=better.schemes, offsets=better.offsets)
        if result and factor == 1 and not changed:
            return result, work, False
        factor = factor if last else search.try_better_schemes(steps, factor)
        finer = min(at_least(steps * min(factor, _MOST_REFINEMENT), unit), search.affordable())
        if result and (finer < steps or (finer == steps and not changed) or last):
            return result, work, True
        steps = finer
