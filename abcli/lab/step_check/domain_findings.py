"""Marks the numbers of a system that a crossed end or a broken sum spoils."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from abcli.expressions.tree import Expression, Number, call
from abcli.lab.domain_check import broken_sums, crossings
from abcli.lab.flaws import Flaw
from abcli.lab.labels import Labels, joined
from abcli.lab.sampling.questions import Questions
from abcli.lab.sampling.sample import Quantity, Sample
from abcli.lab.simulation import Lab
from abcli.lab.step_check.check import Checked
from abcli.lab.step_check.doubts import states_behind
from abcli.lab.step_check.findings import UNRELIABLE, Cause, Finding

_Key = tuple[int | None, str]  # a sample's state, and a quantity's name


def _means(questions: Questions, sample: Sample) -> Iterator[tuple[Quantity, Expression]]:
    """Yield the quantities that are means of a formula of the states at T, with the formulas."""
    model = sample.case.model
    for quantity in sample.quantities.values():
        if quantity.kind == "mean":
            yield quantity, questions.formula(quantity.series, model)
    for end in sample.part.model.domain.ends if sample.state is not None else ():
        if end.absorbs and not end.moves:
            state = questions.formula(sample.state or 0, model)
            yield sample.quantities[f"absorbed_{end.side}"], call("==", state, Number(end.position))


def _flaws(checked: Checked, samples: Sequence[Sample], lab: Lab) -> dict[_Key, Flaw]:
    """Return the flaws of one case. A crossing that spoils no number gets a warning."""
    settings, questions, case = checked.settings, checked.questions, samples[0].case
    states = (sample for sample in samples if sample.state is not None)
    if not any(
        s.at_end("repaired_paths") or s.at_end("left_domain") or _absorbs(s) for s in states
    ):
        return {}
    asked = {
        (sample.state, quantity.name): (tree, (high - low) / 2)
        for sample in samples
        for quantity, tree in _means(questions, sample)
        for _, low, high in quantity.estimates[-1:]
        if low is not None and high is not None
    }
    broken, crossed = broken_sums(settings, case, asked, lab), crossings(settings, case, lab)
    found = {}
    for sample in samples:
        # What spoils one number of a state spoils its law.
        of_law = next(
            (flaw for (v, _), flaw in broken.items() if v == sample.state is not None), None
        )
        for name, quantity in sample.quantities.items():
            behind = states_behind(questions, sample, quantity)
            flaws = [c.flaw for c in crossed if c.matters and c.state in behind]
            if flaw := next(iter(flaws), broken.get((sample.state, name), of_law)):
                found[sample.state, name] = flaw
    if crossed and not any(c.matters for c in crossed):
        lab.warnings.append(joined(Labels(settings).of(case.model), str(crossed[0].flaw)))
    return found


def _absorbs(sample: Sample) -> bool:
    return bool(sample.at_end("absorbed_lower") or sample.at_end("absorbed_upper"))


def with_domain_flaws(checked: Checked, lab: Lab) -> Checked:
    """Return the check with each spoiled number unreliable, from the first time after the start."""
    if checked.settings.equation.system is None:
        return checked
    count, findings = len(checked.samples) // checked.settings.case_count, list(checked.findings)
    for first in range(0, len(checked.samples), count):
        samples = checked.samples[first : first + count]
        flaws = _flaws(checked, samples, lab)
        for k, sample in enumerate(samples, first):
            findings[k] = dict(findings[k])
            for name, own in checked.findings[k].items():
                if (flaw := flaws.get((sample.state, name))) and sample.quantities[
                    name
                ].kind != "exact":
                    kept = own[: len(own) > 1]
                    spoiled = Finding(UNRELIABLE, cause=Cause.FLAW, flaw=flaw)
                    findings[k][name] = [*kept, *[spoiled] * (len(own) - len(kept))]
    return replace(checked, findings=findings)
