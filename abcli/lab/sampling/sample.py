"""Runs a sample of paths, and reads it as quantities with their intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from abcli.arrays import Arrays, Floats, Ints
from abcli.errors import RunError
from abcli.estimators import intervals, law, moments, quantiles
from abcli.estimators.intervals import Estimate
from abcli.lab.cases import Case, all_cases
from abcli.lab.sampling.questions import Questions
from abcli.lab.sampling.stream import Stream
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab, Simulation

Kind = Literal["mean", "variance", "quantile", "arrived", "censored", "capped", "exact", "sample"]


@dataclass(frozen=True)
class Quantity:
    """Its estimates are at the last of the saved times: all of them, or T alone."""

    name: str
    kind: Kind
    estimates: Sequence[Estimate]
    source: int = 0  # which recorded series, quantile or passage
    sums: Floats | None = None  # the moments behind a mean, by time

    @property
    def values(self) -> Floats:
        return np.array([estimate[0] for estimate in self.estimates], dtype=float)


@dataclass(frozen=True)
class Sample:
    """One case's results."""

    case: Case
    quantities: dict[str, Quantity]
    counted: Sequence[quantiles.Counted]  # x, by time
    bins: law.Bins
    counts: Ints

    def at_end(self, name: str) -> float:
        return float(self.quantities[name].values[-1])


def is_built_in(name: str) -> bool:
    fixed = ("mean", "variance", "min", "max", "repaired_steps", "repaired_paths", "left_domain")
    families = ("absorbed_", "reached[", "integral[", "censored[", "capped_time[")
    is_quantile = name[:1] == "q" and len(name) > 2 and name[1:].replace(".", "").isdigit()
    return name in fixed or name.startswith(families) or is_quantile


def stages(
    settings: Settings, questions: Questions, probe: Stream | None = None
) -> list[Simulation]:
    """The first paths, which set the edges of the histograms, and the rest."""
    cases, paths = all_cases(settings), range(settings.samples)
    probe = probe or Stream(tuple(case.model.domain for case in cases))
    parts = paths[: quantiles.EDGES], paths[quantiles.EDGES :]
    return [questions.simulation(settings, cases, probe, part) for part in parts if part]


def draw(settings: Settings, questions: Questions, lab: Lab, aside: bool) -> list[Sample]:
    run = lab.run_aside if aside else lab.run
    first_stage = stages(settings, questions)[0]
    first, domains = run(first_stage), tuple(case.model.domain for case in first_stage.cases)
    bins = tuple(
        law.Bins.fitting(values[-1], settings.samples, domain)
        for values, domain in zip(first["values"], domains, strict=True)
    )
    edges = quantiles.edges_from(first["values"])
    probe = Stream(domains, edges, bins)
    summary = probe.counted(first)
    for rest in stages(settings, questions, probe)[1:]:
        summary = probe.merge(summary, run(rest))
    if not np.isfinite(summary["moments"]).all():
        raise RunError(
            "the values are too large for their moments to be summed (beyond about 1e75). "
            "Lower dt if the step is unstable. Else rescale the equation, or lower T."
        )
    samples = []
    for k, case in enumerate(first_stage.cases):
        own = {name: array[k] for name, array in summary.items() if not name.startswith("law")}
        columns = own["ranks"], edges[k], own["least"].tolist(), own["most"].tolist()
        counted = [quantiles.Counted(*at_time) for at_time in zip(*columns, strict=True)]
        found = {q.name: q for q in _quantities(questions, case, own, counted)}
        samples.append(Sample(case, found, counted, bins[k], summary[f"law{k}"]))
    return samples


def _quantities(
    questions: Questions, case: Case, summary: Arrays, counted: Sequence[quantiles.Counted]
) -> Iterator[Quantity]:
    """In the order of their rows. A later one of the same name keeps the earlier one's place."""
    samples, (x, *others) = counted[0].samples, summary["moments"]
    mean = Quantity("mean", "mean", list(map(moments.mean, x)), 0, x)
    yield mean
    yield replace(mean, name="variance", kind="variance", estimates=list(map(moments.variance, x)))
    for name, extreme in (("min", "least"), ("max", "most")):
        yield Quantity(name, "sample", [(value, None, None) for value in summary[extreme].tolist()])
    for k, level in enumerate(questions.quantiles):
        estimates = [at_time.quantile(level) for at_time in counted]
        yield Quantity(quantiles.quantile_name(level), "quantile", estimates, k)
    names = [*questions.observables, *(f"integral[{name}]" for name in questions.observables)]
    for k, (name, sums) in enumerate(zip(names, others, strict=True), 1):
        yield Quantity(name, "mean", list(map(moments.mean, sums)), k, sums)
    for end in case.model.domain.ends:  # nothing is absorbed at an end that does not absorb
        yield Quantity(f"absorbed_{end.side}", "exact", [(0.0, 0.0, 0.0)] * len(counted))

    passages = list(zip(questions.passages(case), summary["arrived"].tolist(), strict=True))
    for k, (name, arrived) in enumerate(passages):
        yield Quantity(name, "arrived", [intervals.proportion(n, samples) for n in arrived], k)
    for k, (name, arrived) in enumerate(passages):
        target = name.removeprefix("absorbed_").removeprefix("reached[").removesuffix("]")
        censored, sums = intervals.proportion(samples - arrived[-1], samples), summary["totals"]
        yield Quantity(f"censored[{target}]", "censored", [censored], k)
        capped = [moments.mean(sums[1 + k])]
        yield Quantity(f"capped_time[{target}]", "capped", capped, k, sums[1 + k : 2 + k])
    yield Quantity("repaired_steps", "sample", [moments.mean(summary["totals"][0])])
    for name, key in (("repaired_paths", "repaired"), ("left_domain", "left")):
        yield Quantity(name, "sample", [intervals.proportion(int(summary[key]), samples)])
