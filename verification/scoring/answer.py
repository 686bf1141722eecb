"""Run a spec through the public API, and read one quantity at T as a user would."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import abcli
from verification.problems.generator import Problem, Spec

FLAGS = ("biased", "unreliable", "unresolved", "refused")


@dataclass(frozen=True)
class Answer:
    """`verdict` is abcli's, or `refused` for one of its own errors, or `crashed` for any other."""

    verdict: str
    value: float = math.nan
    error: float = math.nan  # the least distance from the truth
    h: float = math.nan  # the half-width of the interval, on the side of the truth
    bias: float | None = None
    work: float = 0  # of an `estimate`, in path-steps
    scheme: str | None = None
    method: str | None = None  # of an `estimate`
    has_check: bool = False
    messages: tuple[str, ...] = ()

    @property
    def right(self) -> bool:
        return self.error <= 2 * self.h

    @property
    def flagged(self) -> bool:
        return self.verdict in FLAGS

    @property
    def silently_wrong(self) -> bool:
        warned = self.verdict == "unchecked" and any("unchecked" in m for m in self.messages)
        return not (self.right or self.flagged or warned)

    @property
    def holds_the_truth(self) -> bool:
        return self.error <= self.h


def _name(row: Mapping[str, Any]) -> str:
    state = row.get("variable")
    return f"{row['quantity']} of {state}" if state else row["quantity"]


def _row(problem: Problem, table: abcli.Table) -> Mapping[str, Any] | None:
    """Return the row at T. An `estimate` has only one."""
    rows = table.records()
    if "work" in rows[0]:
        return rows[0]
    rows = [row for row in rows if _name(row) == problem.quantity]
    return max(rows, key=lambda row: row["t"], default=None)


def ask(problem: Problem, spec: Spec, jobs: int | None) -> Answer:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = abcli.run(spec, jobs=jobs)[next(iter(spec["studies"]))]
        except abcli.AbcliError as error:
            return Answer("refused", messages=(str(error),))
        except Exception as error:  # one crash should not cost the rest of the score
            return Answer("crashed", messages=(repr(error),))
    if (row := _row(problem, table)) is None:
        return Answer("crashed", messages=(f"no row for {problem.quantity}",))
    value = math.nan if row["value"] is None else row["value"]
    bound = row["ci_high"] if problem.truth >= value else row["ci_low"]
    return Answer(
        verdict=row.get("verdict") or "unchecked",
        value=value,
        error=max(abs(value - problem.truth) - problem.doubt, 0.0),
        h=0.0 if bound is None else abs(bound - value),
        bias=row.get("bias"),
        work=row.get("work", 0),
        scheme=row["scheme"],
        method=row.get("method"),
        has_check="verdict" in row,
        messages=tuple(str(w.message) for w in caught if w.category is abcli.AbcliWarning),
    )
