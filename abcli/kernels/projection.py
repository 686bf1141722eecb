"""Writes the projection of the next values onto a simplex, or onto the smaller one of its barriers.

The nearest point has x = max(y - θ, lower barrier) for each state, with one shift θ for all.
Newton's method finds that shift in at most one pass for each state (Michelot, 1986). States that
are lost take no part, so they stay at 0.
"""

from collections.abc import Iterator

from abcli.expressions.derivatives import total
from abcli.expressions.logic import FALSE, TRUE, all_of, any_of, equals, greater, lesser, where
from abcli.expressions.tree import Expression, Name
from abcli.kernels import names
from abcli.kernels.frozen_path import has_stopped
from abcli.kernels.names import ABSORBED, BARRIERS, NEXT, PUSHES, Family
from abcli.kernels.program import Draft, Repeat, Statement, assign, event
from abcli.kernels.structure import Structure
from abcli.model.simplex import SAME_SUM, Simplex

_FREE, _Y = Family("takes part in the projection"), Family("value before the projection")
_SHIFT, _EXCESS, _COUNT = (
    Name("shift of the simplex"),
    Name("excess of the sum"),
    Name("free states"),
)
_PASSES, _SCALE = Name("passes of the projection"), Name("total over the sum")
_IS_FULL = Name("sum is absorbed at the total")
_ROUNDING = 2.0**-50


def _is_lost(structure: Structure, simplex: Simplex, v: int) -> Expression:
    found = [ABSORBED(v) < 0.0] * (0 in structure.absorbs(v))
    return any_of([*found, *[equals(structure.value(v), 0.0)] * (v in simplex.kept_at_zero)])


def _choose_the_free(
    structure: Structure, simplex: Simplex, is_full: Expression
) -> Iterator[Statement]:
    states = simplex.states
    yield from (assign(_FREE(v), ~_is_lost(structure, simplex, v)) for v in states)
    yield assign(_COUNT, total(map(_FREE, states)))
    # Each state's bridge is drawn alone, so a long step can lose them all. The largest then stays.
    largest = {v: all_of(structure.value(v) >= structure.value(u) for u in states) for v in states}
    revived = [assign(_FREE(v), own) for v, own in largest.items()]
    revived += [
        assign(ABSORBED(v), where(_FREE(v), 0.0, ABSORBED(v)))
        for v in states
        if structure.absorbs(v)
    ]
    revived.append(assign(_COUNT, total(map(_FREE, states))))
    if any(map(structure.absorbs, states)):
        yield event(equals(_COUNT, 0.0) & is_full, revived, "together")


def _shifted(v: int) -> Expression:
    return where(_FREE(v), greater(_Y(v) - _SHIFT, BARRIERS[0](v)), 0.0)


def _find_the_shift(simplex: Simplex, most: Expression) -> Iterator[Statement]:
    states = simplex.states
    excess = assign(_EXCESS, total(map(_shifted, states)) - most)
    above = total(_FREE(v) & (_Y(v) - _SHIFT > BARRIERS[0](v)) for v in states)
    yield from (assign(_SHIFT, 0.0), assign(_PASSES, 0.0), excess)
    is_over = (len(states) * _ROUNDING * most < _EXCESS) & (len(states) > _PASSES)
    yield Repeat.of(
        is_over, [assign(_SHIFT, _SHIFT + _EXCESS / above), assign(_PASSES, _PASSES + 1), excess]
    )


def _settle(
    structure: Structure, simplex: Simplex, is_full: Expression, target: Expression
) -> Iterator[Statement]:
    """Set the next values. Rounding is shared in proportion, which spares the small ones."""
    states = simplex.states
    yield assign(_SCALE, where(is_full, target / total(map(_shifted, states)), 1.0))
    yield assign(_COUNT, total(_FREE(v) & ~equals(_shifted(v), 0.0) for v in states))
    for v in states:
        moved = where(_FREE(v), _shifted(v) - _Y(v), 0.0)
        for side, push in enumerate(PUSHES):
            size = greater(-moved if side else moved, 0.0)
            yield assign(push(v), 0.0 if structure.absorbs(v) else size)
        x = lesser(greater(_shifted(v) * _SCALE, BARRIERS[0](v)), BARRIERS[1](v))
        is_last = is_full & equals(_COUNT, 1.0) & (_shifted(v) > 0.0)
        yield assign(
            NEXT(v), where(_FREE(v), where(is_last, simplex.total, x), 0.0) + 0.0 * _SCALE * _Y(v)
        )
        for side in structure.absorbs(v):
            is_there = equals(NEXT(v), simplex.total if side else 0.0)
            yield assign(ABSORBED(v), where(is_there, 2 * side - 1, ABSORBED(v)))


def projected(structure: Structure, draft: Draft) -> Iterator[Statement]:
    """Replace the next values of a simplex's states, which each scheme has held in a box alone."""
    if not (simplex := structure.equation.simplex) or not structure.scheme:
        return
    states, size = simplex.states, simplex.total
    is_full: Expression = TRUE if simplex.is_conserved else FALSE
    most: Expression = size if simplex.is_conserved else names.SUM_BARRIER
    if simplex.absorbs_the_sum:
        is_full = _IS_FULL
        draft.variable(_IS_FULL, total(map(structure.value, states)) >= most)
    yield from _choose_the_free(structure, simplex, is_full)
    for v in states:
        is_truncated = structure.stepped(v) == names.FREE(v)
        y = names.FREE(v) if is_truncated else NEXT(v) - PUSHES[0](v) + PUSHES[1](v)
        yield assign(_Y(v), where(_FREE(v), y, 0.0 * NEXT(v)))
    # What a lost state has overshot, or a step has not conserved, is shared among the others.
    yield assign(_EXCESS, total(map(_Y, states)) - most)
    yield assign(_SHIFT, where(is_full & (abs(_EXCESS) > SAME_SUM * size), _EXCESS / _COUNT, 0.0))
    for v in states:
        yield assign(_Y(v), where(_FREE(v), _Y(v) - _SHIFT, _Y(v)))
        if structure.stepped(v) == names.FREE(v):
            yield assign(names.FREE(v), _Y(v))
    yield from _find_the_shift(simplex, most)
    if simplex.absorbs_the_sum:
        yield assign(_IS_FULL, _IS_FULL | (total(map(_Y, states)) >= most))
    yield from _settle(structure, simplex, is_full, most)
    if all(map(structure.absorbs, structure.states)):
        yield assign(names.STOPPED, greater(names.STOPPED, has_stopped(structure)))
