"""The keys that more than one study takes."""

from collections.abc import Mapping

from abcli.expressions.tree import Expression
from abcli.problem.keys import (
    Between,
    ByState,
    Choice,
    Count,
    Key,
    Kind,
    Named,
    Several,
    TypedFormula,
)
from abcli.problem.settings import MOST_STEPS, Reference
from abcli.thresholds import RAREST


class ReferenceRule(Kind[Reference | None]):
    """A reference, or None for the exact solution. Its default depends on the equation."""


REFERENCE = Key(
    "reference", ReferenceRule(), None, "What errors are measured against.", "{dt: 1e-5}"
)
POWERS: Key[tuple[float, ...]] = Key(
    "p", Several(Between(1, 64), 10, bare=True), (2.0,), "The L^p norm, or a list of them.", "2"
)
NORM = Key(
    "norm",
    Choice(("sup", "final"), "a norm"),
    "sup",
    "The error over the whole grid, or at T alone.",
    "final",
)
OBSERVABLE: Key[Expression | None] = Key(
    "observable",
    TypedFormula(),
    None,
    "An expression in x whose weak error at T is measured.",
    "x^2",
)
SAVE_EVERY: Key[int | None] = Key(
    "save_every", Count(1, MOST_STEPS), None, "Report every nth step.", "10"
)
OBSERVABLES: Key[Mapping[str, Expression]] = Key(
    "observables",
    Named(TypedFormula(of_path=True), 20),
    {},
    "Named expressions in the states, t and functions of the path, to be averaged.",
    "{square: x^2}",
)
QUANTILES: Key[tuple[float, ...]] = Key(
    "quantiles",
    Several(Between(RAREST, 1 - RAREST)),
    (),
    "Quantiles beside the usual five.",
    "[0.01, 0.99]",
)
FIRST_PASSAGE: Key[Mapping[str, tuple[Expression, ...]]] = Key(
    "first_passage",
    ByState(Several(TypedFormula(of_states=False), 20)),
    {},
    "Levels whose first-passage times are measured. For a system, by state.",
    "0.5",
)
