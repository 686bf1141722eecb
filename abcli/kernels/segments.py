"""Cuts a step into segments at its jumps, dates and events, so that each acts at its own time.

Where something happens, a path goes round one loop until its increment is used up. On each turn it
either takes one action, in no time, or the scheme's step over a segment. A segment ends where the
next action is due, and takes its part of the increment from a Brownian bridge. Both are then
measured alike.

A segment is a step of its own: it sets the step size, the increments and the number of the draws,
which the stepper otherwise supplies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from abcli.expressions.logic import TRUE, equals, greater, where
from abcli.expressions.tree import Name
from abcli.kernels import names
from abcli.kernels.actions import ACTION, Actions
from abcli.kernels.crossing import PARTS, cut_short, if_any_closes, search_for_crossings, snapped
from abcli.kernels.names import (
    DT,
    GRID_STEP,
    GRID_SUBSTEP,
    NEXT_TIME,
    NOW,
    SLACK,
    SOON,
    STEP,
    SUBSTEP_SIZE,
    TIME,
)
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


class _Writer:
    """The substep of one program, from the parts that it has without segments."""

    def __init__(
        self,
        structure: Structure,
        draft: Draft,
        step: Sequence[Statement],
        measuring: Sequence[Statement],
    ) -> None:
        self._structure, self._actions = structure, Actions(structure, draft)
        self._motions = range(structure.independent_motions)
        self._frozen, self._substep = (list(_at_once(own)) for own in (draft.frozen, draft.substep))
        self._step, self._kept = list(_at_once(step)), names_assigned(draft.start)
        self._measuring = [*_at_once(measuring), assign(ACTION, self._actions.first_due())]
        if structure.subdivided:
            draft.variable(_BEGAN, TIME)
            self._measuring.append(assign(_BEGAN, NEXT_TIME))

    def _if_it_ends(self, statements: list[Statement]) -> list[Statement]:
        """Return statements for the end of a segment, which every substep is unless subdivided."""
        return [event(_ENDS, statements, "together")] if self._structure.subdivided else statements

    def _uncut(self) -> Iterator[Statement]:
        """Take the whole substep on the paths where nothing happens in it, which is far quicker."""
        actions, subdivided = self._actions, self._structure.subdivided
        yield from (assign(TIME, _BEGAN), assign(NEXT_TIME, _STEP_END), assign(SOON, _SUBSTEP_END))
        yield assign(DT, NEXT_TIME - TIME if subdivided else GRID_STEP)
        yield from (assign(SUBSTEP_SIZE, GRID_SUBSTEP), assign(_ENDS, equals(SOON, _STEP_END)))
        yield from (assign(PARTS(z), names.DRAWN(z)) for z in self._motions)
        yield from (*actions.rates(), assign(_GOES_ON, ~actions.none_by(SOON + SLACK)))
        yield from if_any_closes(self._structure, [assign(_GOES_ON, TRUE)])
        yield from (assign(names.IS_WHOLE, DT > GRID_STEP - SLACK), *actions.new_turn())
        end = [*self._step, *actions.time_passes(may_jump=False), *self._measuring]
        yield event(~_GOES_ON, [*self._frozen, *self._substep, *self._if_it_ends(end)], "together")

    def _planned(self) -> Iterator[Statement]:
        """Set where the segment ends, and its part of what is left of the substep."""
        yield from (*self._actions.rates(), *self._actions.next_due())
        is_cut = NEXT_TIME < _STEP_END - SLACK
        yield assign(NEXT_TIME, where(is_cut, greater(NEXT_TIME, TIME + SLACK), _STEP_END))
        yield from (assign(DT, NEXT_TIME - TIME), assign(_ENDS, NEXT_TIME <= _SUBSTEP_END + SLACK))
        yield from (assign(SOON, _SUBSTEP_END), assign(SUBSTEP_SIZE, SOON - NOW))
        yield from (assign(PARTS(z), _REST(z)) for z in self._motions)
        cut = cut_short((NEXT_TIME - NOW) / SUBSTEP_SIZE, self._motions, names.CUT_NODE)
        yield event(NEXT_TIME < _SUBSTEP_END - SLACK, [*cut, assign(SOON, NEXT_TIME)], "together")

    def _segment(self) -> Iterator[Statement]:
        structure = self._structure
        yield from (
            *self._planned(),
            *self._frozen,
            *search_for_crossings(structure, self._motions),
        )
        if any(own.condition for own in structure.equation.events):
            has_crossed = names.CROSSED > 0.0
            yield assign(
                NEXT_TIME, where(has_crossed & (SOON < NEXT_TIME - SLACK), SOON, NEXT_TIME)
            )
            yield from (assign(_ENDS, _ENDS | has_crossed), assign(DT, NEXT_TIME - TIME))
        yield assign(names.IS_WHOLE, DT > GRID_STEP - SLACK)
        for z in self._motions:
            yield from (assign(names.DRAWN(z), PARTS(z)), assign(_REST(z), _REST(z) - PARTS(z)))
        end = [*self._step, *snapped(structure), *self._actions.time_passes(may_jump=True)]
        yield from (*self._substep, *self._if_it_ends(end), assign(NOW, SOON))

    def _turn(self) -> Iterator[Statement]:
        """Take a segment or an action. What it leaves unset stands for no time and no move."""
        structure = self._structure
        pushes = (push(v) for push in names.PUSHES for v in structure.states)
        yield from (assign(own, _BEGAN) for own in (TIME, NEXT_TIME))
        yield from (assign(own, 0.0) for own in (DT, SUBSTEP_SIZE, names.IS_WHOLE))
        yield from (assign(own, 0.0) for own in pushes if own.name not in self._kept)
        yield from (assign(names.NEXT(v), structure.value(v)) for v in structure.states)
        yield from (*self._actions.new_turn(), assign(_ENDS, TRUE))
        yield event(equals(ACTION, 0.0), list(self._segment()), "together")
        yield event(ACTION > 0.0, list(self._actions.take_one()), "together")
        yield from self._if_it_ends(self._measuring)
        yield from [] if structure.subdivided else [assign(_BEGAN, NEXT_TIME)]
        yield assign(names.SUBSTEP, _LATER_DRAWS + names.ACTIONS)
        yield assign(_GOES_ON, (NOW < _SUBSTEP_END) | (ACTION > 0.0))

    def statements(self) -> Iterator[Statement]:
        subdivided, began = self._structure.subdivided, STEP * GRID_STEP
        is_last = equals(names.SUBSTEP + 1, (STEP + 1) * names.SUBSTEPS)
        # A path that had been dropped has missed some steps.
        yield assign(_BEGAN, greater(_BEGAN, began) if subdivided else began)
        yield from (
            assign(_STEP_END, (STEP + 1) * GRID_STEP),
            assign(NOW, names.SUBSTEP * GRID_SUBSTEP),
        )
        yield assign(_SUBSTEP_END, where(is_last, _STEP_END, NOW + GRID_SUBSTEP))
        # An event that always happens lets the names that it is the first to set end with it.
        yield from (assign(_GOES_ON, TRUE), event(TRUE, list(self._uncut()), "together"))
        rest = [assign(_REST(z), names.DRAWN(z)) for z in self._motions]
        rest += [assign(NOW, where(_GOES_ON, NOW, _SUBSTEP_END))]
        rest += [] if subdivided else [assign(_BEGAN, NOW)]
        yield from (
            *rest,
            *self._actions.new_substep(),
            assign(_GOES_ON, _GOES_ON | (ACTION > 0.0)),
        )
        yield Repeat.of(_GOES_ON, list(self._turn()))


def in_segments(
    structure: Structure, draft: Draft, step: Sequence[Statement], measuring: Sequence[Statement]
) -> list[Statement]:
    """Return the substep of a program that has no other section.

    `step` finds the next values from the draft's frozen values and substeps. `measuring` reads them
    and updates the states. The variables that this adds go into the draft.
    """
    return list(_Writer(structure, draft, step, measuring).statements())
