"""From the gaps between coupled runs to a verdict on each number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.diagnosis.event_scales import rare_jump
from abcli.diagnosis.flaws import Rounding
from abcli.estimators import quantiles
from abcli.estimators.arrivals import Arrivals
from abcli.estimators.bias import Bias, Gaps
from abcli.methods.answers.findings import (
    BIASED,
    OK,
    UNCHECKED,
    UNRELIABLE,
    Cause,
    Finding,
    Findings,
)
from abcli.methods.answers.laws import Quantity, Sample
from abcli.methods.paths.discretisation import Discretisation, end_classes
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.step_check import blind_spots
from abcli.methods.paths.step_check.comparison import RATIO, compared
from abcli.methods.paths.step_check.doubts import Doubts, states_behind
from abcli.methods.paths.step_check.scores import atom_margin, is_atom, window
from abcli.model.domain import SIDES
from abcli.problem.settings import Settings
from abcli.thresholds import FAR_OFF, ROUNDING, SOME_PATHS, THIN_LAYER


@dataclass(frozen=True)
class Evidence:
    """One sample's part of the comparison, on so many `paths`."""

    paths: int
    means: Floats  # [gap, row]
    covariances: Floats  # [gap, gap, row]
    states: Floats  # [own or finest, time, path], sorted
    failed: bool
    repaired: float
    actions: float  # jumps, events and dates, on the average path

    @classmethod
    def read(cls, summary: Arrays, k: int, paths: int) -> "Evidence":
        with np.errstate(all="ignore"):
            means = summary[f"sums{k}"] / paths
            scatter = summary[f"products{k}"] / paths - means[:, None] * means[None]
        counts = bool(summary[f"failed{k}"]), float(summary[f"repaired{k}"] / paths)
        actions = float(summary["actions"][k] / paths) if "actions" in summary else 0.0
        states = np.sort(summary[f"states{k}"])
        return cls(paths, means, scatter / (paths - 1), states, *counts, actions)


class Judge:
    """The judge of one sample. `shrink` scales its intervals, to foresee a larger sample's."""

    def __init__(
        self,
        settings: Settings,
        request: Request,
        sample: Sample,
        reference: Discretisation,
        shrink: float,
        rounding: Rounding,
    ) -> None:
        self._settings, self._request, self._sample = settings, request, sample
        self._reference, self._shrink = reference, shrink
        self._doubts = Doubts(settings, request, sample)
        self._pole = self._doubts.meets_pole()
        self._undeclared = self._doubts.meets_undeclared_end()
        self._aliased = blind_spots.in_equation(settings, sample)
        steps = sample.case.steps
        is_lost = steps > rounding.most_steps(range(len(settings.states)))
        self._flaws = {
            quantity.name: rounding.flaw(states_behind(request, sample, quantity), steps)
            for quantity in compared(sample)
            if is_lost
        }
        for quantity in compared(sample) if settings.equation.jumps else ():
            behind, paths = states_behind(request, sample, quantity), int(sample.paths / shrink**2)
            if quantity.kind != "quantile" and not self._flaws.get(quantity.name):
                self._flaws[quantity.name] = rare_jump(settings, sample.case.model, behind, paths)
        self._unseen = {
            quantity.name: blind_spots.in_question(settings, request, sample, quantity)
            for quantity in compared(sample)
        }
        self._highest_order = self._doubts.highest_order()
        self._root_like = any(e.diffusion_is_root_like for e in end_classes(settings))

    def too_coarse(self, evidence: Evidence | None) -> float:
        """Return the factor by which the step must shrink before the check can see its error."""
        if evidence is None or self._sample.state is None:
            return self._aliased
        t = np.array(self._request.saved) * self._settings.dt(self._sample.case.steps)
        visited = self._sample, self._reference, evidence.states[1], t, evidence.repaired
        cut = blind_spots.of_actions(self._sample, evidence.actions)
        return max(self._aliased, blind_spots.in_space(*visited), cut)

    def expected_order(self, evidence: Evidence | None) -> float:
        """Return the weak order. It falls where paths meet an end, most at one like a root's."""
        if evidence is None or self._sample.state is None:
            return 1.0
        absorbed = sum(self._sample.at_end(f"absorbed_{side}") for side in SIDES)
        if self._root_like and max(evidence.repaired, absorbed) > SOME_PATHS:
            return 0.4
        projects = self._reference.scheme.of(self._sample.state).step is not None
        return 0.5 if evidence.repaired > SOME_PATHS and projects else 1.0

    def is_far_off(self, found: Findings) -> bool:
        """Say whether the law at T is wrong enough to cast doubt on all that comes from it."""
        wrong = {
            self._sample.quantities[name].kind
            for name, (*_, last) in found.items()
            if last.cause is Cause.TRUNCATION or (last.measured and last.measured.least > FAR_OFF)
        }
        if wrong != {"quantile"}:
            return bool(wrong)
        # Quantiles beside a root-like end are off at any step, but a thin layer moves little else.
        coordinate, mean = self._sample.part.coordinate, self._sample.at_end("mean")
        gap = min(abs(mean - end.position) for end in coordinate.domain.ends)
        noise = coordinate.evaluate(coordinate.diffusion, x=mean, t=self._settings.end_time)
        spread = abs(float(noise)) * math.sqrt(self._settings.dt(self._sample.case.steps))
        return not (self._root_like and spread < gap * THIN_LAYER / self._settings.samples**0.25)

    def findings(
        self, evidence: Evidence | None, too_coarse: float, order: float, trusted: bool
    ) -> Findings:
        """Judge each quantity. A reference that is not `trusted` can only show a bias."""
        measured = self._measured(evidence, order) if evidence else {}
        trusted = trusted and not (evidence and evidence.failed)
        found: Findings = {}
        for name, quantity in self._sample.quantities.items():
            if quantity.kind == "exact":
                found[name] = [Finding(OK, 0.0)] * len(quantity.estimates)
            elif quantity.kind != "sample":
                own = measured.get(name) or [Finding(UNCHECKED)] * len(quantity.estimates)
                found[name] = [
                    self._doubted(
                        quantity, time, finding, max(too_coarse, self._unseen[name]), trusted
                    )
                    for time, finding in enumerate(own)
                ]
        return found

    def _doubted(
        self, quantity: Quantity, time: int, found: Finding, too_coarse: float, trusted: bool
    ) -> Finding:
        if time == 0 and len(quantity.estimates) > 1:
            return found
        if self._pole:
            return Finding(UNRELIABLE, cause=Cause.POLE)
        if flaw := self._flaws.get(quantity.name):
            return Finding(UNRELIABLE, cause=Cause.FLAW, flaw=flaw)
        if (error := self._doubts.conserved_error(quantity, time)) is not None:
            return Finding(OK, error)
        if self._doubts.cannot_arrive(quantity):
            if quantity.timing:
                return Finding(BIASED, None, Cause.UNREACHABLE)
            truth = {"arrived": 0.0, "censored": 1.0}.get(
                quantity.kind, self._settings.equation.end_time
            )
            if math.isclose(value := float(quantity.values[time]), truth, rel_tol=ROUNDING):
                return Finding(OK, 0.0)
            return replace(
                found, verdict=BIASED, bias=value - truth, cause=Cause.UNREACHABLE, refinement=4.0
            )
        doubt = self._doubts.about(quantity, time)
        if doubt is Cause.TOO_SMALL:
            return Finding(UNCHECKED, found.bias, doubt)
        if doubt is Cause.TRUNCATION:
            return Finding(UNRELIABLE, None, doubt, refinement=16.0)
        if found.verdict == BIASED:
            return replace(found, refinement=max(found.refinement, too_coarse))
        if too_coarse > 1:
            return Finding(UNRELIABLE, None, Cause.TOO_COARSE, refinement=too_coarse)
        if found.undecided and self._undeclared:
            doubt = doubt or Cause.UNDECLARED
        if doubt:
            return replace(found, verdict=UNRELIABLE, cause=doubt)
        return found if trusted else Finding(UNCHECKED, None, Cause.FAILED, refinement=8.0)

    def _measured(self, evidence: Evidence, order: float) -> Findings:
        means, times = (
            evidence.means.copy(),
            len(self._request.saved) * (self._sample.state is not None),
        )
        covariances = evidence.covariances.copy()
        with np.errstate(all="ignore"):
            # The score of a variance is centred on this run's mean, and each run has its own.
            shifts = np.cumsum(means[:, :times], axis=0) ** 2
            means[:, times : 2 * times] += np.diff(shifts, axis=0, prepend=0)
            if times:  # that mean has an error of its own, which a large shift magnifies
                variances = self._sample.quantities["variance"].values / self._settings.samples
                products = np.einsum("it,jt->ijt", means[:, :times], means[:, :times])
                covariances[:, :, times : 2 * times] += 4 * products * variances
        rows = iter(zip(means.T.tolist(), np.moveaxis(covariances, -1, 0).tolist(), strict=True))
        found: Findings = {}
        for quantity in compared(self._sample):
            found[quantity.name] = []
            for time in range(len(quantity.estimates)):
                gaps = Gaps(*next(rows), RATIO, order, self._highest_order)
                if not math.isfinite(gaps.total):
                    finding = Finding(UNCHECKED, None, Cause.FAILED, refinement=8.0)
                elif quantity.timing:
                    finding = self._of_timing(quantity, quantity.timing, gaps, evidence.paths)
                elif quantity.kind == "quantile":
                    finding = self._of_quantile(quantity, time, gaps, evidence)
                else:
                    noise = 1e-9 * shifts[:, time].max() if quantity.kind == "variance" else 0.0
                    finding = self._of_mean(quantity, time, gaps, evidence.paths, float(noise))
                found[quantity.name].append(finding)
        return found

    def _of_mean(
        self, quantity: Quantity, time: int, gaps: Gaps, paths: int, rounding: float
    ) -> Finding:
        value, low, high = quantity.estimates[time]
        if value is None or low is None or high is None:
            return Finding(UNCHECKED, gaps.total, Cause.TOO_SMALL)
        margin = (value - low if gaps.total > 0 else high - value) or high - low
        if margin < 2 * math.ulp(value):  # the paths differ by rounding alone
            rounding = max(rounding, ROUNDING * abs(value))
        tolerance = max(margin * self._shrink, rounding, 1e-300)
        if quantity.sums is None:
            jump = float(0 < value < 1)
        elif quantity.kind == "variance":
            jump = margin * math.sqrt(self._settings.samples)
        else:
            _, _, m2, _, m4 = quantity.sums[time].tolist()
            jump = math.sqrt(m4 / m2) if m2 else 0.0
        return _finding(gaps.total, gaps.beside(tolerance, jump / paths))

    def _of_timing(self, quantity: Quantity, timing: Arrivals, gaps: Gaps, paths: int) -> Finding:
        (value, low, high), level = quantity.estimates[0], quantity.level
        if value is None or low is None or high is None:
            return Finding(UNRELIABLE, None, Cause.FEW_PATHS)
        margin = max((high - low) / 2, ROUNDING * self._settings.end_time)
        one_path = self._settings.samples / timing.arrived / paths
        if level is None:
            jump = margin * math.sqrt(timing.arrived)
            return _finding(gaps.total, gaps.beside(margin * self._shrink, jump * one_path))
        share = 1.96 * math.sqrt(level * (1 - level) / timing.arrived)
        if value == high == self._settings.start_time:  # they start there
            return Finding(OK, 0.0)
        return _finding(
            gaps.total / share * margin, gaps.beside(share * self._shrink, one_path / 2)
        )

    def _of_quantile(
        self, quantity: Quantity, time: int, gaps: Gaps, evidence: Evidence
    ) -> Finding:
        """Judge a quantile as a share of the law, which no change of variable affects."""
        level, (value, low, high) = (
            self._request.quantiles[quantity.source],
            quantity.estimates[time],
        )
        assert value is not None
        own, finest = (quantiles.of_sorted(x, level) for x in evidence.states[:, time])
        shift = (own[0] or 0.0) - (finest[0] or 0.0)
        if is_atom(quantity, time):
            is_same = not gaps.total and np.array_equal(*evidence.states[:, time])
            if is_same and self._settings.equation.jumps:
                return Finding(OK, 0.0)  # as for a count, which no step affects
            ends = [x for x in finest if x is not None]
            rounding = ROUNDING * abs(value)
            if not min(ends) - rounding <= value <= max(ends) + rounding:
                return Finding(
                    BIASED, value - ends[0], measured=gaps.beside(0.01, 0), refinement=8.0
                )
            if abs(ends[0] - value) > rounding:
                return Finding(UNCHECKED, value - ends[0], refinement=2.0)
            margin = atom_margin(self._sample, time, level)[1]
            bias = gaps.beside(max(margin / 1.5, 1e-9), 0.0)
            return (
                Finding(OK, 0.0) if bias.harmless or min(ends) == max(ends) else _finding(0.0, bias)
            )
        share = 1.96 * math.sqrt(level * (1 - level) / self._settings.samples)
        tolerance = min(share * self._shrink, 0.6 * min(level, 1 - level))
        if abs(gaps.total) < window(level) and low is not None and high is not None:
            shift = gaps.total / share * (high - low) / 2
        return _finding(shift, gaps.beside(tolerance, 0.5 / evidence.paths))


def _by_their_law(case: list[Findings]) -> list[Findings]:
    """Take what is still in doubt to be biased, for a case whose law at T is far off.

    Where paths often meet an end, runs at different steps drift apart, and gaps are mostly noise.
    """
    return [
        {name: [*own[:-1], own[-1].with_its_law()] for name, own in found.items()} for found in case
    ]


def judged(
    judges: Sequence[Judge], evidence: Sequence[Evidence | None], per_case: int, trusted: bool
) -> list[Findings]:
    """Return each sample's findings. States drive each other, so a case's worst sets the terms."""
    pairs, found = list(zip(judges, evidence, strict=True)), []
    for first in range(0, len(pairs), per_case):
        own = pairs[first : first + per_case]
        terms = max(j.too_coarse(e) for j, e in own), min(j.expected_order(e) for j, e in own)
        case = [judge.findings(e, *terms, trusted) for judge, e in own]
        is_off = any(judge.is_far_off(one) for (judge, _), one in zip(own, case, strict=True))
        found += _by_their_law(case) if is_off else case
    return found


def _finding(bias: float, measured: Bias) -> Finding:
    verdict = BIASED if measured.matters else OK if measured.harmless else UNCHECKED
    return Finding(verdict, bias + 0.0, measured=measured)
