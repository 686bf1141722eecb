"""Writes the step program of a structure.

In order, a step freezes the coefficients, gathers its noise while the frozen paths meet their
barriers, finds every state's next value, measures the bridges to those, updates the states, and
measures them. Jumps, dates and events cut it into segments, each of which does all that.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from abcli.expressions.logic import TRUE, any_of, equals, greater, lesser, where
from abcli.expressions.tree import Expression, Name, substitute, substitute_all
from abcli.kernels import names
from abcli.kernels.frozen_path import FrozenPath, has_stopped
from abcli.kernels.measuring import IDLE_TIME, Measuring
from abcli.kernels.names import (
    DT,
    INCREMENT,
    NEXT,
    NEXT_TIME,
    PUSHES,
    STEP,
    SUBSTEP_INCREMENT,
    TIME,
)
from abcli.kernels.program import Assign, Draft, Program, Statement, assign, event
from abcli.kernels.projection import projected
from abcli.kernels.scheme_step import scheme_step
from abcli.kernels.segments import in_segments
from abcli.kernels.structure import Structure
from abcli.model.reflection import Move, clamped, project
from abcli.schemes.base import Scheme
from abcli.schemes.language import Words
from abcli.schemes.qe import QE, driven

_UPDATED = names.Family("next value of what is stepped")


def _gather_noise(structure: Structure, draft: Draft) -> list[Assign]:
    """Sum the increments of a step, and return the assignments that begin those sums."""
    motions, zeros = range(len(structure.equation.motions)), []
    draft.substep += [assign(SUBSTEP_INCREMENT(j), structure.substep_increment(j)) for j in motions]

    def add(name: Name, term: Expression) -> None:
        draft.substep.append(assign(name, name + term if structure.subdivided else term))
        zeros.append(assign(name, 0.0))

    if structure.scheme and structure.scheme.reads_area:
        # A further motion gives the part of the area under W that W leaves open. Summing the
        # areas of the substeps makes that of every coarser step exact, on the same path.
        rise = (SUBSTEP_INCREMENT(0) + names.DRAWN(len(motions)) / math.sqrt(3)) / 2
        add(
            names.AREA, names.SUBSTEP_SIZE * (INCREMENT(0) + rise if structure.subdivided else rise)
        )
    for j in motions:
        add(INCREMENT(j), SUBSTEP_INCREMENT(j))
    return zeros


def _exact_step(structure: Structure, draft: Draft) -> None:
    equation = structure.equation
    assert equation.exact is not None
    motions = [names.MOTION(j) for j in range(len(equation.motions))]
    meanings: dict[str, Expression] = {"t": NEXT_TIME}
    meanings |= dict(zip(equation.motions, motions, strict=True))
    meanings |= {f"{x}0": names.START(v) for v, x in enumerate(equation.state_variables)}
    for j, motion in enumerate(motions):
        draft.variable(motion, 0.0)
        draft.finish.append(assign(motion, motion + INCREMENT(j)))
    for v, solution in enumerate(equation.exact):
        draft.variable(names.START(v), x := structure.value(v))
        # Adding 0 x makes a failure last, so that it is noticed.
        draft.finish.append(assign(NEXT(v), substitute_all(solution, meanings) + 0.0 * x))
        draft.finish += [assign(push(v), 0.0) for push in PUSHES]


def _settled(
    structure: Structure, words: Words, move: Move, path: FrozenPath | None
) -> Iterator[Statement]:
    """Set a state's next value and its pushes, from the move that its scheme makes."""
    assert structure.scheme is not None
    v = words.state
    scheme, absorbs = structure.scheme.of(v), structure.absorbs(v)
    if absorbs and not (scheme.ends_on_barriers or scheme.reports_projection):
        held = (words.barriers[side] if side in absorbs else None for side in (0, 1))
        move = Move(clamped(move.x, *held))
    if scheme.is_typed or words.transform:  # such a step could undo a failure, which must last
        move = move._replace(x=move.x + 0.0 * structure.value(v))
    moving = functools.partial(structure.while_moving, v)
    move = Move(moving(move.x, words.x), moving(move.up), moving(move.down))
    pushes = [assign(push(v), size) for push, size in zip(PUSHES, move[1:], strict=True)]
    yield from (*pushes, assign(NEXT(v), move.x))
    yield assign(_UPDATED(v), NEXT(v))
    move = Move(NEXT(v), *(push(v) for push in PUSHES))
    if scheme.reports_projection:
        move = project(NEXT(v), *words.barriers)
    elif words.transform:
        x = words.transform.state_at(NEXT(v))
        h = substitute(words.transform.slope.tree, words.name, x)
        move = Move(x, *(h * own if scheme.ends_on_barriers else own for own in move[1:]))
    for side, (push, size) in enumerate(zip(PUSHES, move[1:], strict=True)):
        yield assign(
            push(v), 0.0 if side in absorbs else where(path.is_free, size, 0.0) if path else size
        )
    # A damped step may cope with coefficients that the frozen path cannot, and must not hide that.
    y = move.x + 0.0 * names.WALK(v) if path and scheme.damping else move.x
    y = moving(y, structure.value(v))
    yield assign(NEXT(v), path.final_value(y) if path else y)


def _next_values(structure: Structure, paths: Mapping[int, FrozenPath]) -> Iterator[Statement]:
    """Step each group of states that share a scheme. Those of QE go first, and drive the rest."""
    assert structure.scheme is not None
    groups: dict[Scheme, list[Words]] = {QE: []}
    for v in structure.states:
        if v in paths and paths[v].is_the_scheme:
            yield assign(NEXT(v), paths[v].final_value(names.WALK(v) + 0.0 * names.WALK(v)))
        else:
            groups.setdefault(structure.scheme.of(v), []).append(structure.words(v))
    drivers = [replace(words, next=NEXT(words.state)) for words in groups[QE]]
    for scheme, own in groups.items():
        group = driven(own, drivers) if drivers and scheme != QE else own
        wanted = [paths[w.state].is_inside if w.state in paths else TRUE for w in group]
        first, moves = scheme_step(scheme, group, wanted) if group else ([], [])
        yield from first
        for words, move in zip(group, moves, strict=True):
            yield from _settled(structure, words, move, paths.get(words.state))


def _stepped_from(structure: Structure, v: int, x: Expression) -> Expression:
    """Return the value of what is stepped, for a state that is put at x."""
    if not (transform := structure.transforms[v]):
        return x
    y = substitute(transform.forward.tree, structure.value(v).name, x)
    if not structure.equation.has_events:
        return y
    low, high = (own(v) for own in names.TRANSFORMED_BARRIERS)  # a jump may land on an end
    return lesser(greater(y, low), high)


def _follow_actions(structure: Structure) -> Iterator[Statement]:
    """Move what is stepped to where an action has put its state."""
    equation = structure.equation
    for v in (v for v in structure.states if structure.stepped(v) != structure.value(v)):
        group = equation.simplex.states if equation.simplex and equation.is_in_simplex(v) else [v]
        moved = any_of(~equals(NEXT(u), structure.value(u)) for u in group) & equals(DT, 0.0)
        is_put, stepped = moved | (names.CROSSED > 0.0), structure.stepped(v)
        new = [assign(stepped, _stepped_from(structure, v, NEXT(v)))]
        yield from [event(is_put, new, "together")] * equation.has_events


def _scheme_step(structure: Structure, draft: Draft) -> list[Assign]:
    """Write the step of every state, and return the assignments that begin their frozen paths."""
    assert structure.scheme is not None
    paths, updates = {}, []
    for v in structure.states:
        if (stepped := structure.stepped(v)) != structure.value(v):
            draft.variable(stepped, _stepped_from(structure, v, structure.value(v)))
            updates.append(assign(stepped, _UPDATED(v)))
        if structure.scheme.of(v).step is None or structure.absorbs(v):
            paths[v] = FrozenPath(structure, v)
            paths[v].write(draft)
    draft.finish += [*_next_values(structure, paths), *updates]
    return [own for path in paths.values() for own in path.restart()]


def _can_be_dropped(structure: Structure) -> bool:
    """Say whether a path can stop, and all that is measured of it then changes linearly in t."""
    asked = structure.measurements
    followed = [*asked.functions, *(asked.observables if asked.follows_observables else ())]
    if not structure.can_stop or asked.dates:
        return False
    if any(map(structure.has_moving_end, structure.states)):
        return not followed
    changing = {"t", *(names.FUNCTION(k).name for k in range(len(asked.functions)))}
    return not any(changing & {*formula.names} for formula in followed)


def _outputs(structure: Structure) -> tuple[str, ...]:
    asked, found = structure.measurements, []
    for v in structure.states:
        found += [structure.value(v), *(own(v) for own in names.REGULATORS if asked.regulators)]
    for family in (names.OBSERVABLE, names.OBSERVABLE_INTEGRAL) * asked.follows_observables:
        found += map(family, range(len(asked.observables)))
    found += map(names.COUNT, range(len(structure.equation.counted) * asked.counts))
    return tuple(name.name for name in found)


@functools.lru_cache(maxsize=128)
def program_of(structure: Structure) -> Program:
    """Return the program. Its outputs are the states, the observables and then their integrals.

    If the regulators are asked for, L and U follow each state. Any counts come last.
    """
    draft = Draft()
    if not structure.has_segments:
        draft.frozen += [assign(TIME, STEP * DT), assign(NEXT_TIME, (STEP + 1) * DT)]
    for k in range(len(structure.equation.counted)):
        draft.variable(names.COUNT(k), 0.0)
    draft.idle += [
        assign(IDLE_TIME, (STEP + 1 - names.STOPPED) * DT),
        assign(names.STOPPED, STEP + 1),
    ]
    restart = _gather_noise(structure, draft)
    draft.start += restart * structure.subdivided
    if structure.scheme:
        restart += _scheme_step(structure, draft)
    else:
        _exact_step(structure, draft)
    if all(map(structure.absorbs, structure.states)):
        draft.variable(names.STOPPED, has_stopped(structure))
    elif structure.equation.has_events:
        draft.variable(names.STOPPED, 0.0)
    step, draft.finish = draft.finish, [*_follow_actions(structure), *projected(structure, draft)]
    measuring = Measuring(structure, draft)
    measuring.before_the_update()
    for v in structure.states:
        x = structure.value(v)
        draft.finish += [assign(names.PREVIOUS(v), x), assign(x, NEXT(v))]
    draft.finish.append(assign(TIME, NEXT_TIME))
    measuring.after_the_update()
    draft.finish += restart * structure.subdivided
    sections = draft.frozen, draft.substep, [*step, *draft.finish]
    if structure.has_segments:
        sections = [], in_segments(structure, draft, step, draft.finish), []
    frozen, substep, finish = map(tuple, sections)
    hazards = (names.HAZARD(k).name for k in range(len(structure.equation.jumps)))
    return Program(
        (*structure.equation.variables, *hazards),
        tuple(draft.start),
        frozen,
        substep,
        finish,
        _outputs(structure),
        structure.subdivided,
        tuple(draft.idle) if _can_be_dropped(structure) else None,
        structure.has_segments,
    )
