"""Marks the numbers of a system that a crossed end or a broken sum spoils."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from abcli.diagnosis.flaws import Flaw
from abcli.expressions.tree import Expression, Number, call
from abcli.methods.answers.findings import UNRELIABLE, Cause, Finding
from abcli.methods.answers.laws import Quantity, Sample
from abcli.methods.paths.domain_check.crossings import crossings
from abcli.methods.paths.domain_check.sums import broken_sums, is_kept_total
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.simulation import Simulator
from abcli.methods.paths.step_check.check import Checked
from abcli.methods.paths.step_check.doubts import states_behind
from abcli.outputs.text import joined

_Key = tuple[int | None, str]  # a sample's state, and a quantity's name


def _means(request: Request, sample: Sample) -> Iterator[tuple[Quantity, Expression]]:
    """Yield the quantities that are means of a formula of the states at T, with the formulas."""
    model = sample.case.model
    for quantity in sample.quantities.values():
        if quantity.kind == "mean":
            yield quantity, request.formula(quantity.series, model)
    for end in sample.part.coordinate.domain.ends if sample.state is not None else ():
        if end.absorbs and not end.moves:
            state = request.formula(sample.state or 0, model)
            yield sample.quantities[f"absorbed_{end.side}"], call("==", state, Number(end.position))


def _meets_an_end(sample: Sample) -> bool:
    names = "repaired_paths", "left_domain", "absorbed_lower", "absorbed_upper"
    return sample.state is not None and any(map(sample.at_end, names))


def _flaws(checked: Checked, samples: Sequence[Sample], simulator: Simulator) -> dict[_Key, Flaw]:
    """Return the flaws of one case. A crossing that spoils no number gets a warning."""
    settings, request, case = checked.settings, checked.request, samples[0].case
    if not (any(map(_meets_an_end, samples)) or case.model.equation.simplex):
        return {}
    asked = {
        (sample.state, quantity.name): (tree, width)
        for sample in samples
        for quantity, tree in _means(request, sample)
        if (width := quantity.half_width) is not None
    }
    broken, crossed = (
        broken_sums(settings, case, asked, simulator),
        crossings(settings, case, simulator),
    )
    # What spoils one number of a state spoils its law.
    of_laws = {state: flaw for (state, _), flaw in broken.items() if state is not None}
    found = {}
    for sample in samples:
        of_law = None if sample.state is None else of_laws.get(sample.state)
        for name, quantity in sample.quantities.items():
            behind = states_behind(request, sample, quantity)
            flaws = (c.flaw for c in crossed if c.matters and c.state in behind)
            flaw = next(flaws, broken.get((sample.state, name), of_law))
            tree = asked.get((sample.state, name), (Number(0.0),))[0]
            if flaw and quantity.kind != "exact" and not is_kept_total(case.model, tree):
                found[sample.state, name] = flaw
    if crossed and not crossed[0].matters:
        simulator.warnings.append(joined(settings.name_of(case.model), str(crossed[0].flaw)))
    return found


def _spoiled(findings: list[Finding], flaw: Flaw | None) -> list[Finding]:
    """Return a quantity's findings with the flaw, if there is one, at all times after the start."""
    if flaw is None:
        return findings
    at_start = findings[:1] if len(findings) > 1 else []
    spoiled = Finding(UNRELIABLE, cause=Cause.FLAW, flaw=flaw)
    return at_start + [spoiled] * (len(findings) - len(at_start))


def with_domain_flaws(checked: Checked, simulator: Simulator) -> Checked:
    """Return the check with each number that a crossing or a broken sum spoils as unreliable."""
    count, findings = len(checked.samples) // checked.settings.case_count, []
    for first in range(0, len(checked.samples), count):
        samples = checked.samples[first : first + count]
        flaws = _flaws(checked, samples, simulator)
        findings += [
            {name: _spoiled(own, flaws.get((sample.state, name))) for name, own in found.items()}
            for sample, found in zip(samples, checked.findings[first:], strict=False)
        ]
    return replace(checked, findings=findings)
