"""Writes what happens to a state between grid points: absorption, and the reflection of ABEP.

Within a step the coefficients are frozen, so the path is a Brownian motion with drift. It follows
the finest increments of the job, and over each of them it is a Brownian bridge. Under ABEP this
frozen path is the scheme. Under another scheme it only decides whether an end was reached.
"""

import functools
import math
from collections.abc import Iterator, Mapping

from abcli.expressions.derivatives import total
from abcli.expressions.formula import Formula
from abcli.expressions.logic import (
    TRUE,
    all_of,
    any_of,
    equals,
    greater,
    is_finite,
    is_nan,
    lesser,
    where,
)
from abcli.expressions.tree import Expression, Name, Number, call, substitute
from abcli.kernels import bridge, damping, names
from abcli.kernels.names import ABSORBED, NOW, PUSHES, SOON, SUBSTEP_SIZE, WALK, Family
from abcli.kernels.program import UNIFORM, Assign, Draft, Reflect, Statement, assign, event
from abcli.kernels.structure import Structure
from abcli.model.reflection import clamped

_DRIFT, _SPREAD = Family("frozen drift"), Family("signed standard deviation of a substep")
_FROM, _MOVE = Family("frozen path before the substep"), Family("move relative to the nearer end")
_SHIFT, _REFLECTED = Family("move of the nearer end"), Family("end of the bridge")
_BEFORE = Family("lower end before the substep"), Family("upper end before the substep")
_AFTER = Family("lower end after the substep"), Family("upper end after the substep")
_NEW_PUSHES = Family("push up in the substep"), Family("push down in the substep")


def is_past(x: Expression, place: Expression, side: int) -> Expression:
    """Say whether x is on or beyond an end on that side."""
    return x >= place if side else x <= place


def _times(substep: Expression) -> list[Assign]:
    return [assign(NOW, substep * SUBSTEP_SIZE), assign(SOON, NOW + SUBSTEP_SIZE)]


class FrozenPath:
    """The frozen path of state v."""

    def __init__(self, structure: Structure, v: int) -> None:
        assert structure.scheme is not None
        self.structure, self.v, self.scheme = structure, v, structure.scheme.of(v)
        self.x, self.words, self.absorbs = (
            structure.value(v),
            structure.words(v),
            structure.absorbs(v),
        )
        self.is_the_scheme, self.moves = self.scheme.step is None, structure.has_moving_end(v)
        # These barriers act between grid points. A scheme's own step applies any others.
        barriers = [side for side in (0, 1) if structure.has_barriers[v][side]]
        self.felt = barriers if self.is_the_scheme else self.absorbs
        if structure.equation.is_in_simplex(v):  # it reaches the total only as others reach 0
            self.felt = [side for side in self.felt if not side]
        self.before, self.after = (
            [
                own[side](v) if side in self.felt else Number(far)
                for side, far in enumerate((-math.inf, math.inf))
            ]
            for own in (_BEFORE, _AFTER if self.moves else _BEFORE)
        )

    @property
    def is_free(self) -> Expression:
        return equals(ABSORBED(self.v), 0.0)

    def end_at(self, side: int, t: Expression) -> Expression:
        if self.structure.moves(self.v, side):
            return substitute(self.structure.equation.ends[self.v][side], "t", t)
        return names.BARRIERS[side](self.v)

    def _unless_absorbed(self, otherwise: Expression, t: Expression) -> Expression:
        """Return the end at which the state is absorbed, or NaN if it could not be followed."""
        state: Expression = ABSORBED(self.v)
        for side in self.absorbs:
            state = where(equals(ABSORBED(self.v), 2 * side - 1), self.end_at(side, t), state)
        return where(self.is_free, otherwise, state) if self.absorbs else otherwise

    def _absorbed_at(self, past: Mapping[int, Expression], otherwise: Expression) -> Expression:
        """Return the value of ABSORBED, from whether each end is passed. The lower one wins."""
        for side in reversed(self.absorbs):
            otherwise = where(past[side], 2 * side - 1, otherwise)
        return otherwise

    def write(self, draft: Draft) -> None:
        """Add its variables, its frozen coefficients and its substep to the draft."""
        v, x, subdivided = self.v, self.x, self.structure.subdivided
        if self.absorbs:
            past = {side: is_past(x, self.end_at(side, names.TIME), side) for side in self.absorbs}
            draft.variable(ABSORBED(v), self._absorbed_at(past, Number(0.0)))
        (draft.start if subdivided else draft.frozen).extend(self.restart())
        noises = {j: Name(f"frozen noise {v} {j}") for j in self.words.noises}
        draft.frozen += self._freeze(noises)
        draft.substep += self._substep(noises)
        if self.moves:
            times = _times((names.STEP + 1) * names.SUBSTEPS - 1)  # of the step's last substep
            draft.finish += times * (not self.structure.has_segments)
            draft.idle += times
            draft.idle.append(assign(x, self._unless_absorbed(x, SOON)))

    def restart(self) -> list[Assign]:
        """Return the assignments that put the frozen path at the beginning of a step."""
        pushes = [assign(push(self.v), 0.0) for push in PUSHES if self.is_the_scheme]
        return [assign(WALK(self.v), self.x), *pushes]

    def _freeze(self, noises: dict[int, Name]) -> Iterator[Statement]:
        v, words = self.v, self.words
        moving = functools.partial(self.structure.while_moving, v)
        yield assign(_DRIFT(v), moving(words.drift))
        yield from (assign(noises[j], moving(g)) for j, g in words.noises.items())
        if self.scheme.damping:
            yield from damping.damped(self.scheme, words, self.is_inside, _DRIFT(v), noises)
        yield assign(
            _SPREAD(v), self.structure.equation.scale_of(noises) * call("sqrt", SUBSTEP_SIZE)
        )
        for side in self.felt:
            place: Expression = names.BARRIERS[side](v)
            if self.scheme.damping == "implicit":
                place += (2 * side - 1) * damping.margin(words, self.is_inside, place)
            yield assign(_BEFORE[side](v), place)

    @property
    def is_inside(self) -> Expression:
        """Say whether the state is neither absorbed, nor set down on an end by its last step."""
        past = (is_past(self.x, names.BARRIERS[side](self.v), side) for side in self.absorbs)
        return self.words.is_free & ~any_of(past) if self.absorbs else TRUE

    def _substep(self, noises: dict[int, Name]) -> Iterator[Statement]:
        v, before, after = self.v, self.before, self.after
        x, w, walk = _FROM(v), _MOVE(v), WALK(v)
        noise = total(g * names.SUBSTEP_INCREMENT(j) for j, g in noises.items())
        yield from (assign(x, walk), assign(w, _DRIFT(v) * SUBSTEP_SIZE + noise))
        yield assign(walk, x + w)
        if self.moves:
            yield from self._move_the_ends()
        if not self.felt:
            return
        products: list[Expression] = [(x - before[s]) * (walk - after[s]) for s in self.felt]
        least, reach = functools.reduce(lesser, products), bridge.reach(_SPREAD(v) * _SPREAD(v))
        # A state on an absorbing end may have no finite coefficients, so there NaN counts as near.
        near = ~(least > reach) if self.absorbs else least <= reach
        if self.moves:
            near |= any_of(is_past(x, before[side], side) for side in self.absorbs)
        yield event(
            near & self.is_free if self.absorbs else near,
            list(self._meet_a_barrier()),
            "rare" if {*self.felt} <= {*self.absorbs} else "often",
            self._may_touch(),
        )

    def _move_the_ends(self) -> Iterator[Statement]:
        """Go to the frame of the nearer end, which is taken to move evenly over the substep."""
        v, w = self.v, _MOVE(self.v)
        yield from () if self.structure.has_segments else _times(names.SUBSTEP)
        for side in self.felt:
            yield assign(_BEFORE[side](v), self.end_at(side, NOW))
            yield assign(_AFTER[side](v), self.end_at(side, SOON))
        low, high = (self.after[s] - self.before[s] if s in self.felt else 0.0 for s in (0, 1))
        yield assign(_SHIFT(v), where(bridge.way_inward(_FROM(v), w, *self.before) > 0, low, high))
        yield assign(w, w - _SHIFT(v))

    def _may_touch(self) -> Expression:
        """Say whether, given its draw, the bridge can have met a barrier."""
        v, (lo, hi) = self.v, self.before
        x, w, spread = _FROM(v), _MOVE(v), _SPREAD(v)
        both = len(self.felt) == 2
        inward = bridge.way_inward(x, w, lo, hi) if both else Number(1.0 - 2 * self.felt[0])
        gap, u = where(inward > 0.0, x - lo, hi - x), bridge.uniform_for(v, spread, inward)
        found = [bridge.may_cross(gap, inward * w, spread * spread, u)]
        if both:
            found.append(bridge.may_touch_both(w, spread * spread, hi - lo))
        if self.moves:
            found += [is_past(WALK(v), self.after[side], side) for side in self.felt]
        return any_of(found)

    def _meet_a_barrier(self) -> Iterator[Statement]:
        v, before, after = self.v, self.before, self.after
        x, w, y, walk = _FROM(v), _MOVE(v), _REFLECTED(v), WALK(v)
        arguments = map(Formula.of, (x, w, _SPREAD(v), *before, bridge.draw_index(v)))
        results = y.name, *(push(v).name for push in _NEW_PUSHES)
        yield Reflect(results, tuple(arguments), (0 in self.absorbs, 1 in self.absorbs))
        if self.moves:
            # Ends that have all but met are too close for the bridge to be followed between them.
            # In so short a time the drift does nothing, and the odds are the gambler's ruin's.
            (lo, hi), u = before, call(UNIFORM, bridge.draw_index(v), 1)
            ruin = where(u * (hi - lo) < x - lo, hi, lo)
            end = ruin if len(self.absorbs) == 2 else before[self.absorbs[0]]
            yield assign(y, where(is_nan(y) & is_finite(w), end, y))
        is_on_an_end = any_of(is_past(x, before[side], side) for side in self.absorbs)
        yield assign(y, where(is_on_an_end, x, y))
        yield assign(walk, clamped(y + _SHIFT(v), *after) if self.moves else y)
        for push, new in zip(PUSHES, _NEW_PUSHES, strict=True) if self.is_the_scheme else ():
            yield assign(push(v), push(v) + where(is_on_an_end, 0.0, new(v)))
        if self.absorbs:
            past = {
                side: is_past(y, before[side], side)
                | is_past(walk, after[side], side) & ~is_on_an_end
                for side in self.absorbs
            }
            yield assign(ABSORBED(v), self._absorbed_at(past, where(is_nan(y), y, 0.0)))
            if all(map(self.structure.absorbs, self.structure.states)):
                yield assign(names.STOPPED, greater(names.STOPPED, has_stopped(self.structure)))

    def final_value(self, own: Expression) -> Expression:
        """Return the state after the step, which is the scheme's `own` unless it is absorbed."""
        return self._unless_absorbed(own, SOON)


def has_stopped(structure: Structure) -> Expression:
    return all_of(~equals(ABSORBED(v), 0.0) for v in structure.states)
