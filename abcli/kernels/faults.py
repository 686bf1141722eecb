"""What can go wrong in a jump or an event, and how a path notes it and stops."""

import math
from typing import NamedTuple

from abcli.expressions.logic import equals
from abcli.expressions.tree import Expression
from abcli.kernels import names
from abcli.kernels.program import Draft, Event, assign, event
from abcli.kernels.structure import Structure

# A rate is negative or not finite; a state, or a simplex's sum, is put outside; or it never ends.
RATE, OUTSIDE, SUM, ENDLESS = range(1, 5)
STRAYED = 5  # a rate has such a value only since the scheme has left the domain
MOST_IN_A_STEP = 10_000  # of jumps, and of events with a condition
_BASE = 128


class Fault(NamedTuple):
    """A fault of the jump or event that has this place in `Equation.counted`."""

    kind: int
    counted: int
    state: int = 0

    @property
    def code(self) -> int:
        return (self.state * _BASE + self.counted) * _BASE + self.kind

    @property
    def is_the_models(self) -> bool:
        """Say whether the equation is at fault, so that neither step nor scheme would mend it."""
        return self.kind in (RATE, OUTSIDE, SUM)

    @classmethod
    def of(cls, code: int) -> "Fault":
        return cls(code % _BASE, code // _BASE % _BASE, code // _BASE**2)


def declare(draft: Draft) -> None:
    for name in (names.FAULT, names.FAULT_TIME, names.FAULT_VALUE):
        draft.variable(name, 0.0)


def noted(structure: Structure, trigger: Expression, fault: Fault, value: Expression) -> Event:
    """Return the event that notes a path's first fault. Its state then fails, and so stays NaN."""
    action = [
        assign(names.FAULT, fault.code),
        assign(names.FAULT_TIME, names.TIME),
        assign(names.FAULT_VALUE, value),
        assign(names.STOPPED, 1.0),
        assign(names.NEXT(fault.state), math.nan),
    ]
    if fault.kind in (
        RATE,
        STRAYED,
    ):  # the step that follows would give the state a next value again
        action.append(assign(structure.value(fault.state), math.nan))
    return event(trigger & equals(names.FAULT, 0.0), action, "together")
