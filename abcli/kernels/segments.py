"""Cuts a step into segments at its jumps, dates and events, so that each acts at its own time.

A path goes round one loop until its increment is used up. On each turn it either takes one action,
in no time, or the scheme's step over a segment. A segment ends where the next action is due, and
takes its part of the increment from a Brownian bridge. Both are then measured alike.

A segment is a step of its own: it sets the step size, the increments and the number of the draws,
which the stepper otherwise supplies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from abcli.expressions.logic import TRUE, equals, greater, lesser, where
from abcli.expressions.tree import Expression, Name
from abcli.kernels import names
from abcli.kernels.actions import ACTION, Actions
from abcli.kernels.crossing import PARTS, cut_short, search_for_crossings, snapped
from abcli.kernels.names import DT, GRID_STEP, NEXT_TIME, NOW, SLACK, SOON, STEP, SUBSTEP_SIZE, TIME
from abcli.kernels.program import (
    Draft,
    Event,
    Repeat,
    Statement,
    assign,
    event,
    is_deferred,
    names_assigned,
)
from abcli.kernels.structure import Structure
from abcli.noise.philox import APART

_BEGAN = Name("time at which the segment began")
_REST = names.Family("rest of the increment")  # by independent motion
_STEP_END, _SUBSTEP_END = Name("end of the step"), Name("end of the substep")
_GOES_ON, _ENDS = Name("has more to do in the substep"), Name("segment ends in the substep")
_LATER_DRAWS = 32.0 * APART  # past those of all states


def _at_once(statements: Sequence[Statement]) -> Iterator[Statement]:
    """Yield the statements with no event deferred, since a step may now meet one many times."""
    for own in statements:
        yield (
            replace(own, frequency="often") if isinstance(own, Event) and is_deferred(own) else own
        )


def _planned(due: Expression, motions: range) -> Iterator[Statement]:
    """Set where the segment ends, and its part of what is left of the substep."""
    yield assign(NEXT_TIME, due)
    is_cut = NEXT_TIME < _STEP_END - SLACK
    yield assign(NEXT_TIME, where(is_cut, greater(NEXT_TIME, TIME + SLACK), _STEP_END))
    yield assign(_ENDS, NEXT_TIME <= _SUBSTEP_END + SLACK)
    yield from (assign(SOON, _SUBSTEP_END), assign(SUBSTEP_SIZE, SOON - NOW))
    yield from (assign(PARTS(z), _REST(z)) for z in motions)
    share = (NEXT_TIME - NOW) / SUBSTEP_SIZE
    cut = [*cut_short(share, motions, names.CUT_NODE), assign(SOON, NEXT_TIME)]
    yield event(NEXT_TIME < _SUBSTEP_END - SLACK, cut, "together")
    yield assign(DT, NEXT_TIME - TIME)


def _segment(
    structure: Structure, draft: Draft, actions: Actions, step: Sequence[Statement]
) -> Iterator[Statement]:
    motions = range(structure.independent_motions)
    yield from actions.rates()
    yield from _planned(actions.next_due(), motions)
    yield from _at_once(draft.frozen)
    yield from search_for_crossings(structure, motions)
    if any(own.condition for own in structure.equation.events):
        is_early = lesser(NEXT_TIME, _SUBSTEP_END) - SLACK > SOON
        yield assign(
            NEXT_TIME,
            where(names.CROSSED > 0.0, where(is_early | ~_ENDS, SOON, NEXT_TIME), NEXT_TIME),
        )
        yield from (assign(_ENDS, _ENDS | (names.CROSSED > 0.0)), assign(DT, NEXT_TIME - TIME))
    yield assign(names.IS_WHOLE, DT > GRID_STEP - SLACK)
    for z in motions:
        yield from (assign(names.DRAWN(z), PARTS(z)), assign(_REST(z), _REST(z) - PARTS(z)))
    yield from _at_once(draft.substep)
    end = [*_at_once(step), *snapped(structure), *actions.time_passes()]
    yield from [event(_ENDS, end, "together")] if structure.subdivided else end
    yield assign(NOW, SOON)


def in_segments(
    structure: Structure, draft: Draft, step: Sequence[Statement], measuring: Sequence[Statement]
) -> list[Statement]:
    """Return the substep of a program that has no other section.

    `step` finds the next values from the draft's frozen values and substeps. `measuring` reads them
    and updates the states. The variables that this adds go into the draft.
    """
    actions = Actions(structure, draft)
    draft.variable(_BEGAN, TIME)
    motions, kept = range(structure.independent_motions), names_assigned(draft.start)
    pushes = (push(v) for push in names.PUSHES for v in structure.states)
    noted = [*_at_once(measuring), assign(_BEGAN, NEXT_TIME), assign(ACTION, actions.first_due())]
    turn = [
        *(assign(own, _BEGAN) for own in (TIME, NEXT_TIME)),
        *(assign(own, 0.0) for own in (DT, SUBSTEP_SIZE, names.IS_WHOLE)),
        *(assign(own, 0.0) for own in pushes if own.name not in kept),
        *(assign(names.NEXT(v), structure.value(v)) for v in structure.states),
        *actions.new_turn(),
        assign(_ENDS, TRUE),
        event(equals(ACTION, 0.0), list(_segment(structure, draft, actions, step)), "together"),
        event(ACTION > 0.0, list(actions.take_one()), "together"),
        *([event(_ENDS, noted, "together")] if structure.subdivided else noted),
        assign(names.SUBSTEP, _LATER_DRAWS + names.ACTIONS),
        assign(_GOES_ON, (NOW < _SUBSTEP_END) | (ACTION > 0.0)),
    ]
    is_last = equals(names.SUBSTEP + 1, (STEP + 1) * names.SUBSTEPS)
    return [
        # A path that had been dropped has missed some steps.
        assign(_BEGAN, greater(_BEGAN, STEP * GRID_STEP)),
        assign(_STEP_END, (STEP + 1) * GRID_STEP),
        assign(NOW, names.SUBSTEP * names.GRID_SUBSTEP),
        assign(_SUBSTEP_END, where(is_last, _STEP_END, NOW + names.GRID_SUBSTEP)),
        *(assign(_REST(z), names.DRAWN(z)) for z in motions),
        *actions.new_substep(),
        assign(_GOES_ON, TRUE),
        Repeat.of(_GOES_ON, turn),
    ]
