"""The absorbing ends, levels and events whose first passages are measured."""

import math
from dataclasses import dataclass

from abcli.expressions.formula import Formula
from abcli.expressions.tree import Expression
from abcli.kernels.structure import Passage
from abcli.model.domain import SIDES, End
from abcli.problem.cases import Case


@dataclass(frozen=True)
class Target:
    """An absorbing end or a level for one state to reach, or an event with a condition."""

    name: str  # of the quantity that gives the share arrived
    state: int | None  # an event of a system belongs to no state
    tree: Expression
    place: float  # NaN if it moves
    end: End | None = None
    event: int | None = None  # its place in `Equation.counted`

    @property
    def short_name(self) -> str:
        return self.end.side if self.end else self.name[len("reached[") : -1]

    def passage(self, case: Case) -> Passage:
        """Return how a case can get there, which depends on where its scheme holds the paths."""
        if self.state is None or self.event is not None:
            return Passage(0, event=self.event)
        if self.end:
            return Passage(self.state, end=SIDES.index(self.end.side))
        if math.isnan(self.place):
            return Passage(self.state, moving_level=Formula.of(self.tree), is_inside=True)
        part = case.parts[self.state]
        (lo, hi), (lower, upper) = part.barriers, part.coordinate.domain.ends
        lo, hi = max(lo, lower.position), min(hi, upper.position)
        is_held = part.scheme is not None and part.scheme.has_barriers
        barrier = {lo: 0, hi: 1}.get(self.place) if is_held else None
        return Passage(self.state, is_inside=lo < self.place < hi, barrier=barrier)
