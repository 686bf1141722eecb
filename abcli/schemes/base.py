"""What a scheme declares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from abcli.expressions.parser import parse
from abcli.expressions.tree import Expression, names_in

_FUNCTIONS = ("f", "project", "mirror")


@dataclass(frozen=True)
class Scheme:
    """A scheme's step, and what is known of it. `abcli list`, the docs and the tests read these."""

    name: str
    title: str
    formula: str  # the step, for people
    order: float  # the strong order, under `assumptions`
    proved: bool
    keeps: Literal["nothing", "closed domain", "open domain"]
    assumptions: str
    source: str
    choose_when: str
    # The step in the words of `abcli.schemes.language`. None stands for the path with frozen
    # coefficients, reflected all along the step.
    step: str | None
    guess: str = "x"  # for an implicit step, where Newton's method begins
    # The state may pass the barriers. The coefficients see its projection, which is also reported.
    reports_projection: bool = False
    # How the step holds back a stiff drift, if it does. Absorption must not follow Euler's then.
    damping: Literal["implicit", "tamed"] | None = None
    usual_d: float = 1.0
    # Why it cannot take one state of a system at a time, if it cannot.
    not_for_systems: str = ""
    members: tuple["Scheme", ...] = ()  # by state, where states are treated differently

    def of(self, state: int) -> "Scheme":
        return self.members[state] if self.members else self

    @cached_property
    def trees(self) -> tuple[Expression, Expression]:
        """Return the step and the guess, parsed."""
        return parse(self.step or "x", functions=_FUNCTIONS), parse(self.guess)

    @cached_property
    def _words(self) -> list[str]:
        return names_in(self.trees[0])

    @property
    def is_implicit(self) -> bool:
        return "next" in self._words

    @property
    def reads_area(self) -> bool:
        return "dZ" in self._words

    @property
    def has_milstein_term(self) -> bool:
        return "milstein" in self._words

    @property
    def has_artificial_barriers(self) -> bool:
        return self.keeps == "open domain"


def by_state(members: Sequence[Scheme]) -> Scheme:
    """Return one scheme for a system, from one for each of its states."""
    if len(set(members)) == 1:
        return members[0]
    guarded = max(members, key=lambda member: member.has_artificial_barriers)
    name, order = "+".join(m.name for m in members), min(m.order for m in members)
    return replace(guarded, name=name, order=order, proved=False, members=tuple(members))


PAPER = "Ulander, arXiv:2410.04850"
LIPSCHITZ_ON_THE_LINE = "f and g Lipschitz on the whole line"
LIPSCHITZ_ON_THE_DOMAIN = "f and g Lipschitz on the domain; ends unattainable or reflecting"
