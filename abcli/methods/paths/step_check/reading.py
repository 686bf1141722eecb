"""Turns checked samples into laws, which hold nothing that only a sample has."""

import math
from collections.abc import Iterator

from abcli.estimators.arrivals import SHOWN
from abcli.estimators.intervals import proportion
from abcli.estimators.law import Bin
from abcli.methods.answers.findings import Findings
from abcli.methods.answers.laws import Law, Sample
from abcli.methods.paths.step_check.check import Checked
from abcli.methods.paths.step_check.doubts import Doubts
from abcli.outputs.text import joined
from abcli.problem.settings import Settings
from abcli.schemes.qe import QE


def _arrivals(settings: Settings, sample: Sample) -> dict[str, list[Bin]]:
    timings = {
        name.removeprefix("arrival_time[")[:-1]: quantity.timing
        for name, quantity in sample.quantities.items()
        if quantity.timing and quantity.level is None
    }
    last = max((own.at(SHOWN) for own in timings.values() if own.arrived), default=0.0)
    paths, found = settings.samples, {}
    for target, timing in timings.items():
        bins = min(60, max(5, round(math.sqrt(paths) / 2)))
        edges, counts = (own.tolist() for own in timing.histogram(last or settings.end_time, bins))
        found[target] = [
            Bin(low, high, int(count), *proportion(int(count), paths), count / paths / (high - low))
            for low, high, count in zip(edges, edges[1:], counts, strict=False)
        ]
    return found


def law_of(checked: Checked, sample: Sample, findings: Findings) -> Law:
    histogram, truncated = [], []
    if sample.histogram:
        (bins, counts), doubts = sample.histogram, Doubts(checked.settings, checked.request, sample)
        histogram = list(bins.rows(counts, sample.at_end("min"), sample.at_end("max")))
        atoms = (end for end, count in zip(bins.ends, counts[-2:], strict=True) if count)
        truncated = list(filter(doubts.is_truncated, atoms))
    return Law(
        sample.case.model,
        sample.case.name,
        sample.state,
        {name: quantity.estimates for name, quantity in sample.quantities.items()},
        findings,
        histogram,
        _arrivals(checked.settings, sample),
        sample.part.name,
        [name for name, quantity in sample.quantities.items() if quantity.kind == "exact"],
        truncated,
        sample.first_paths,
    )


def strays(checked: Checked) -> Iterator[str]:
    """Yield a warning for each sample whose paths left the domain, and were not held back."""
    for sample in (sample for sample in checked.samples if sample.state is not None):
        name = joined(sample.case.name, checked.settings.name_of(sample.case.model))
        rests_on_ends = sample.part.scheme == QE  # by design, and with no push
        is_held = rests_on_ends or sample.at_end("repaired_paths")
        if (left := sample.at_end("left_domain")) and not is_held:
            yield (
                f"{name}: {left:.2%} of paths left the {sample.label('domain')}, and they are part "
                "of these statistics."
            )
