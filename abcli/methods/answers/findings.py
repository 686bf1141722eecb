"""What the check says of one number."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from abcli.diagnosis.flaws import Flaw
from abcli.estimators.bias import Bias
from abcli.estimators.intervals import Estimate

OK, BIASED, UNRELIABLE, UNCHECKED = "ok", "biased", "unreliable", "unchecked"


class Judged(NamedTuple):
    """A number with its interval, which holds all its errors unless it has a `flaw`."""

    estimate: Estimate
    flaw: Flaw | None = None


class Cause(Enum):
    """The reason for a verdict."""

    MEASURED = auto()  # the bias, or the lack of power to see it
    BIASED_LAW = auto()  # the check could not clear it, and the law that it comes from is off
    FEW_PATHS = auto()
    NO_PATH = auto()
    TRUNCATION = auto()
    UNREACHABLE = auto()
    POLE = auto()
    UNDECLARED = auto()  # paths reach an end, and the spec does not say what happens there
    TOO_COARSE = auto()  # even for the check's finest step
    FAILED = auto()  # the finer runs met a NaN or an overflow
    TOO_SMALL = auto()  # the sample has no interval
    FLAW = auto()  # in how the equation is written


@dataclass(frozen=True)
class Finding:
    """The verdict on one number, with its bias in the number's own units if that was measured."""

    verdict: str
    bias: float | None = None
    cause: Cause = Cause.MEASURED
    measured: Bias | None = None
    refinement: float = 1.0  # of the step, where the cause itself calls for one
    flaw: Flaw | None = None

    @property
    def undecided(self) -> bool:
        """Say whether more paths in the check could settle the verdict."""
        if self.cause is Cause.BIASED_LAW:
            return True
        return self.verdict == UNCHECKED and self.cause is Cause.MEASURED and bool(self.measured)

    @property
    def is_suspect(self) -> bool:
        return self.undecided and bool(self.measured and self.measured.is_likely)

    @property
    def scheme_matters(self) -> bool:
        return self.verdict == BIASED and bool(self.measured and abs(self.measured.scheme) > 0.5)

    def with_its_law(self) -> "Finding":
        if not (self.undecided or self.cause is Cause.FAILED):
            return self
        return Finding(
            BIASED, self.bias if self.is_suspect else None, Cause.BIASED_LAW, refinement=4.0
        )

    def finer(self, with_reference: bool) -> float:
        """Return the factor by which to shrink the step, with or without the reference's scheme."""
        if self.measured is None or not (self.verdict in (OK, BIASED) or self.is_suspect):
            return self.refinement
        part = self.measured.step if with_reference else self.measured.size
        return max(self.refinement, self.measured.refinement(part))


Findings = dict[str, list[Finding]]  # by quantity and time


def overall(verdicts: Sequence[str]) -> str:
    worst = next((v for v in (BIASED, UNRELIABLE, UNCHECKED) if v in verdicts), OK)
    return worst if len(set(verdicts)) == 1 else f"partly {worst}"
