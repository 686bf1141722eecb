"""The second opinion compares a sample's rows with the solver's, and clears or flags them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from abcli.estimators.intervals import Estimate
from abcli.estimators.multilevel import Z
from abcli.methods.answers.findings import BIASED, OK, UNCHECKED, Cause, Finding, Findings, Judged
from abcli.methods.answers.laws import Law
from abcli.thresholds import SECOND_OPINION

Solved = Mapping[str, Sequence[Judged]]  # by quantity and time

# These doubt the number alone. The others say something of the equation that the user should hear.
_SETTLED_BY_THE_SOLVER = (
    Cause.MEASURED,
    Cause.BIASED_LAW,
    Cause.FEW_PATHS,
    Cause.TRUNCATION,
    Cause.TOO_COARSE,
)


def _holds(own: Estimate, solved: Judged) -> bool:
    """Say whether a sample's interval holds the whole of the solver's."""
    (_, low, high), (_, least, most) = own, solved.estimate
    if solved.flaw or low is None or high is None or least is None or most is None:
        return False
    return low <= least and most <= high


def _misses(own: Estimate, solved: Judged) -> float | None:
    """Return how far a sample's value is from the solver's, if chance cannot explain that."""
    (value, low, high), (right, least, _) = own, solved.estimate
    if solved.flaw or value is None or right is None or least is None:
        return None
    if (end := high if right > value else low) is None:
        return None
    allowed = SECOND_OPINION * abs(end - value) / Z + (right - least) + 1e-9 * abs(right)
    return value - right if abs(value - right) > allowed else None


def confirmed(law: Law, solved: Solved) -> Findings:
    """Return the law's findings, with `ok` for each row whose interval holds the solver's."""
    findings = {name: list(own) for name, own in law.findings.items()}
    for name in (name for name in findings if name in solved):
        for k, pair in enumerate(zip(law.estimates[name], solved[name], strict=True)):
            own = findings[name][k]
            if own.verdict != OK and own.cause in _SETTLED_BY_THE_SOLVER and _holds(*pair):
                findings[name][k] = Finding(OK)
    return findings


def contradicted(law: Law, solved: Solved) -> tuple[Law, list[str]]:
    """Return the law with each row flagged that the solver contradicts, and those rows' names."""
    findings, names = {name: list(own) for name, own in law.findings.items()}, []
    for name in (name for name in findings if name in solved):
        for k, pair in enumerate(zip(law.estimates[name], solved[name], strict=True)):
            if findings[name][k].verdict in (OK, UNCHECKED) and (bias := _misses(*pair)):
                findings[name][k] = Finding(BIASED, bias)
                names.append(name)
    return replace(law, findings=findings), list(dict.fromkeys(names))
