"""The keys that more than one study takes."""

from collections.abc import Mapping

from abcli.expressions.tree import Expression
from abcli.lab.keys import Between, Choice, Count, Formula, Key, Kind, Named, Several
from abcli.lab.settings import MOST_STEPS, Reference


class ReferenceRule(Kind[Reference | None]):
    """None is the exact solution. The default depends on the equation and the steps."""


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
    Formula(),
    None,
    "An expression in x whose weak error at T is measured.",
    "x^2",
)
SAVE_EVERY: Key[int | None] = Key(
    "save_every", Count(1, MOST_STEPS), None, "Report every nth step.", "10"
)
OBSERVABLES: Key[Mapping[str, Expression]] = Key(
    "observables",
    Named(Formula(of_path=True), 20),
    {},
    "Named expressions in the states, t and functions of the path, to be averaged.",
    "{square: x^2}",
)
