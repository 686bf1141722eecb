"""Writes the step program of a structure.

In order, a step freezes the coefficients, gathers its noise while the frozen paths meet their
barriers, finds every state's next value, measures the bridges to those, updates the states, and
measures them.
"""

import functools
import math
from collections.abc import Iterator

from abcli.expressions.logic import TRUE, where
from abcli.expressions.tree import Expression, Name, substitute_all
from abcli.kernels import names
from abcli.kernels.frozen_path import FrozenPath, has_stopped
from abcli.kernels.measuring import IDLE_TIME, NEXT_TIME, Measuring
from abcli.kernels.names import DT, INCREMENT, NEXT, PUSHES, STEP, SUBSTEP_INCREMENT, TIME
from abcli.kernels.program import Assign, Draft, Program, Statement, assign
from abcli.kernels.scheme_step import scheme_step
from abcli.kernels.structure import Structure
from abcli.model.reflection import Move, clamped, project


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


def _next_value(structure: Structure, v: int, path: FrozenPath | None) -> Iterator[Statement]:
    """Set a state's next value and its pushes."""
    assert structure.scheme is not None
    scheme, words, absorbs = structure.scheme.of(v), structure.words(v), structure.absorbs(v)
    walk = names.WALK(v)
    if path and path.is_the_scheme:
        yield assign(NEXT(v), path.final_value(walk + 0.0 * walk))
        return
    solving, move = scheme_step(scheme, words, path.is_inside if path else TRUE)
    yield from solving
    if scheme.reports_projection:
        yield assign(names.FREE(v), move.x)
        move = project(names.FREE(v), *words.barriers)
    elif absorbs and scheme.keeps == "nothing":
        move = Move(clamped(move.x, *words.barriers))
    for side, (push, size) in enumerate(zip(PUSHES, move[1:], strict=True)):
        yield assign(
            push(v), 0.0 if side in absorbs else where(path.is_free, size, 0.0) if path else size
        )
    # A damped step may cope with coefficients that the frozen path cannot, and must not hide that.
    y = move.x + 0.0 * walk if path and scheme.damping else move.x
    yield assign(NEXT(v), path.final_value(y) if path else y)


def _can_be_dropped(structure: Structure) -> bool:
    """Say whether a path can stop, and all that is measured of it then changes linearly in t."""
    asked = structure.measurements
    followed = [*asked.functions, *(asked.observables if asked.follows_observables else ())]
    if not all(map(structure.absorbs, structure.states)):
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
    return tuple(name.name for name in found)


@functools.lru_cache(maxsize=128)
def program_of(structure: Structure) -> Program:
    """Return the program. Its outputs are the states, the observables and then their integrals.

    If the regulators are asked for, L and U follow each state.
    """
    draft, scheme = Draft(), structure.scheme
    draft.frozen += [assign(TIME, STEP * DT), assign(NEXT_TIME, (STEP + 1) * DT)]
    draft.idle += [
        assign(IDLE_TIME, (STEP + 1 - names.STOPPED) * DT),
        assign(names.STOPPED, STEP + 1),
    ]
    restart = _gather_noise(structure, draft)
    draft.start += restart * structure.subdivided
    for v in structure.states if scheme else ():
        assert scheme is not None
        if scheme.of(v).reports_projection:
            draft.variable(names.FREE(v), structure.value(v))
        path = None
        if scheme.of(v).step is None or structure.absorbs(v):
            path = FrozenPath(structure, v)
            path.write(draft)
            restart += path.restart()
        draft.finish += _next_value(structure, v, path)
    if scheme is None:
        _exact_step(structure, draft)
    if all(map(structure.absorbs, structure.states)):
        draft.variable(names.STOPPED, has_stopped(structure))
    measuring = Measuring(structure, draft)
    measuring.before_the_update()
    for v in structure.states:
        x = structure.value(v)
        draft.finish += [assign(names.PREVIOUS(v), x), assign(x, NEXT(v))]
    draft.finish.append(assign(TIME, NEXT_TIME))
    measuring.after_the_update()
    return Program(
        structure.equation.variables,
        tuple(draft.start),
        tuple(draft.frozen),
        tuple(draft.substep),
        (*draft.finish, *restart * structure.subdivided),
        _outputs(structure),
        structure.subdivided,
        tuple(draft.idle) if _can_be_dropped(structure) else None,
    )
