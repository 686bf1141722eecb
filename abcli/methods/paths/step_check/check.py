"""Runs the comparison in rounds, until each verdict is in or its share of the work is spent."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from abcli.diagnosis.flaws import Rounding
from abcli.methods.answers.findings import UNCHECKED, Finding, Findings
from abcli.methods.answers.laws import Sample
from abcli.methods.paths.discretisation import Discretisation, reference_for, with_scheme
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.sample import stages
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.paths.step_check.comparison import KEPT_PATHS, STEPS_PER_STEP, Comparison
from abcli.methods.paths.step_check.verdicts import Evidence, Judge, judged
from abcli.problem.settings import Settings

LARGE_RUN = 10**8  # path-steps
USUAL_WORK = 250_000_000  # path-steps, for the check of a smaller run
_SHARE = 0.13  # of a large run's work
_FEWEST_PATHS = 16
_MOST_PER_PATH = 16  # paths in the check, to one of the run


@dataclass(frozen=True)
class Checked:
    """The samples of a run, with the findings of the check on each."""

    settings: Settings
    request: Request
    samples: Sequence[Sample]
    findings: Sequence[Findings]
    references: Sequence[Discretisation] = ()  # each sample's reference
    paths: int = 0  # that the check took

    @property
    def work(self) -> int:
        return path_steps(self.settings, self.settings.samples + STEPS_PER_STEP * self.paths)

    def only(self, names: Collection[str]) -> "Checked":
        """Return the check with the findings on these quantities alone, or on all if none."""
        kept = [{k: own for k, own in found.items() if k in names} for found in self.findings]
        return replace(self, findings=kept) if names else self

    def at_end(self) -> Iterator[Finding]:
        return (own[-1] for found in self.findings for own in found.values())

    def at_all_times(self) -> Iterator[Finding]:
        return (one for found in self.findings for own in found.values() for one in own)


def path_steps(settings: Settings, paths: int) -> int:
    return paths * settings.steps[0] * settings.case_count


def unchecked(settings: Settings, request: Request, samples: Sequence[Sample]) -> Checked:
    findings = [
        {
            name: [Finding(UNCHECKED)] * len(quantity.estimates)
            for name, quantity in sample.quantities.items()
            if quantity.kind != "sample"
        }
        for sample in samples
    ]
    return Checked(settings, request, samples, findings)


def _most_paths(checked: Checked, simulation: Simulation, work: int | None) -> int:
    settings = checked.settings
    per_path = path_steps(settings, STEPS_PER_STEP)
    if work is None:
        own = sum(stage.job.work for stage in stages(settings, checked.request))
        most = int(_SHARE * own / simulation.job.work * settings.samples)
        if path_steps(settings, settings.samples) < LARGE_RUN:
            most = max(most, USUAL_WORK // per_path)
        most = min(most, max(KEPT_PATHS, _MOST_PER_PATH * settings.samples))
    else:
        most = work // per_path
    return min(most, 2**32 - 1) // 8 * 8


def _rounds(
    checked: Checked, simulator: Simulator, work: int | None, shrink: float, trusted: bool
) -> tuple[Checked, bool]:
    """Return the check after all its rounds, and whether a finer run failed."""
    settings, request, samples = checked.settings, checked.request, checked.samples
    roundings = {model: Rounding(settings, model) for model in settings.models}
    judges = [
        Judge(settings, request, sample, reference, shrink, roundings[sample.case.model])
        for sample, reference in zip(samples, checked.references, strict=True)
    ]
    probe, simulation = Comparison.of(settings, request, samples, checked.references)
    most, per_case = _most_paths(checked, simulation, work), len(samples) // settings.case_count
    if most < _FEWEST_PATHS:
        return replace(
            checked, findings=judged(judges, [None] * len(judges), per_case, trusted)
        ), False
    done, summary = 0, None
    wanted = max(KEPT_PATHS, 8 * math.ceil(math.sqrt(settings.samples) / 2))
    while True:
        wanted = most if 3 * wanted > 2 * most else wanted  # a small last round is mostly overhead
        part = simulator.run_aside(simulation.on(paths := range(done, wanted)))
        summary, done = probe.merge(summary, part) if summary else part, wanted
        evidence = [Evidence.read(summary, k, done) for k in range(len(samples))]
        findings = judged(judges, evidence, per_case, trusted)
        checked = replace(checked, findings=findings, paths=checked.paths + len(paths))
        # The numbers at T get all of the allowance. Of a default one, the others get a quarter.
        watched = checked.at_all_times() if work or 16 * done <= most else checked.at_end()
        if done == most or not any(finding.undecided for finding in watched):
            return checked, any(e.failed for e in evidence)
        wanted = 4 * done


def check(
    settings: Settings,
    request: Request,
    samples: Sequence[Sample],
    simulator: Simulator,
    work: int | None = None,
    shrink: float = 1.0,
) -> Checked:
    """Measure the samples' bias. `work` is the allowance in path-steps, if not the default."""
    cases = [sample.case for sample in samples]
    kinds = {(case.scheme, case.offset): case for case in cases}
    known = {kind: reference_for(settings, request, case) for kind, case in kinds.items()}
    references = [known[case.scheme, case.offset] for case in cases]
    checked, failed = _rounds(
        Checked(settings, request, samples, (), references), simulator, work, shrink, True
    )
    if failed and any(m.scheme != case.scheme for m, case in zip(references, cases, strict=True)):
        # The run's own scheme did cope. It may share the error, so it can only show one.
        own = [with_scheme(settings, request, c.scheme, c) for c in cases if c.scheme]
        checked, _ = _rounds(replace(checked, references=own), simulator, work, shrink, False)
    return checked
