"""What a model does with no end time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from abcli.estimators.law import Bin
from abcli.expressions.tree import plain
from abcli.methods.answers.findings import Judged
from abcli.model.sde import Model


@dataclass(frozen=True)
class LongRun:
    """The rows of one model by state and quantity. Those that mix states have no state."""

    model: Model
    method: str
    rows: Mapping[tuple[int | None, str], Judged]
    histograms: Mapping[int, Sequence[Bin]]  # by state, where it has a stationary law
    how: str  # a sentence on what was run


def lag_name(lag: float) -> str:
    return f"autocorrelation[{plain(lag)}]"


def rate_name(event: str) -> str:
    return f"rate[{event}]"
