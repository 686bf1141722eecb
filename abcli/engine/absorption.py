"""The stepper for one state with an absorbing end, under a scheme that has a step of its own.

The frozen path only decides whether the end was reached on the way. So a group takes a piece as
if it never was, and the few lanes where it was are then taken back.
"""

import math
from dataclasses import replace
from typing import Any

from abcli.engine.endings import Ending, Endings
from abcli.engine.equation import Stepping
from abcli.engine.group import Group, Notes, Tick
from abcli.engine.layout import DIFFUSION, DRIFT, REPAIRS, STEP_LOWER_PUSH, STEP_UPPER_PUSH, WALK, X
from abcli.engine.steppers import forget_noise, gather
from abcli.jit.control import loop, when
from abcli.jit.lanes import Held, Lanes, any_of
from abcli.jit.values import bits_of, from_bits, is_finite, negated, sqrt, where
from abcli.model.reflection import Move, project

# A drift is stiff if this share of it is lost over one step. Below that, Euler's path will do.
_STIFF = 0.25
_POLE = 1e12  # a drift on an end that is this many times its mean nearby is a rounded infinity
_GAUSS = 0.5 - math.sqrt(3) / 6  # the first node of the two-point rule on [0, 1]
# An implicit scheme pushes no path, so these fields hold how far out each end is felt.
_MARGINS = STEP_LOWER_PUSH, STEP_UPPER_PUSH


def _margin(stepping: Stepping, x: float, end: float, t: float) -> float:
    """For a linear drift, the implicit step lands on the end just when the path gets there."""
    f, c, gap = stepping.sde.f, stepping.c, end - x
    mean = (f(x + _GAUSS * gap, t, c) + f(end - _GAUSS * gap, t, c)) / 2
    share = 2.0 * (f(x, t, c) - mean) * c.dt / gap
    # No implicit step lands on a pole, though the solution may: there Euler's path decides.
    regular = abs(f(end, t, c)) < _POLE * abs(mean)
    return where(regular & (share > _STIFF), share * abs(gap), 0.0)


def _damp(state: Held, stepping: Stepping, t: float) -> None:
    """Where the drift is stiff, make the frozen path go the scheme's way and not Euler's.

    The path then heads for the scheme's noiseless step. An implicit step also feels the drift grow
    on the way to an end, so the noise must carry it further, by a margin. With a constant drift
    nothing changes, and absorption stays exact.
    """
    c, x, drift = stepping.c, state[X], state[DRIFT]
    implicit, free = stepping.member.scheme.damping == "implicit", negated(stepping.is_absorbed(x))
    state[WALK] = project(x + drift * c.dt, c.a, c.b)[0]  # for now, where the drift leads
    stiff = free & (stepping.sde.f(state[WALK], t, c) / drift < 1.0 - _STIFF)
    with when(any_of(stiff)):
        y = stepping.step(x, t, 0.0, stiff)[0]
        damped = stiff & is_finite(y)
        state[WALK] = where(damped, y, state[WALK])
        state[DRIFT] = where(damped, (y - x) / c.dt, drift)
        if not implicit:
            slope = (stepping.step(x, t, sqrt(c.dt))[0] - y) / sqrt(c.dt)
            state[DIFFUSION] = where(damped, slope, state[DIFFUSION])
    goal = state[WALK]
    for field, end, absorbs in zip(_MARGINS, (c.a, c.b), stepping.member.absorbs, strict=True):
        if implicit and absorbs:
            inside = free & (c.a < goal) & (goal < c.b)
            state[field] = where(inside, _margin(stepping, goal, end, t), 0.0)


def _freeze(state: Held, stepping: Stepping, t: float) -> None:
    """An absorbed path walks from NaN, and so comes near nothing."""
    x = stepping.shown(state[X])
    state[DRIFT], state[DIFFUSION] = (own(x, t, stepping.c) for own in stepping.sde[:2])
    forget_noise(state, stepping)
    if stepping.member.scheme.damping:
        _damp(state, stepping, t)
    state[WALK] = from_bits(bits_of(x) | where(stepping.is_absorbed(x), -1, 0))


def _walk(group: Group, state: Held, stepping: Stepping, tick: Tick, endings: Endings) -> None:
    (lo, hi), dt = stepping.barriers, stepping.c.dt / group.parts
    if stepping.member.scheme.damping == "implicit":
        at_a, at_b = stepping.member.absorbs
        lo, hi = (
            lo - where(at_a, state[_MARGINS[0]], 0.0),
            hi + where(at_b, state[_MARGINS[1]], 0.0),
        )
    g = state[DIFFUSION]
    w = state[DRIFT] * dt + g * group.increment(0, tick.row)
    endings.keep(tick.row, (state[WALK], w, g * sqrt(dt), lo, hi))
    state[WALK] += w


def _finish(state: Held, stepping: Stepping, t: float, noise: Any) -> Move:
    c, scheme, x = stepping.c, stepping.member.scheme, state[X]
    stays = stepping.is_absorbed(x)
    y, up, down = stepping.step(x, t, noise, negated(stays))
    if scheme.keeps == "nothing" or scheme.reports_projection:
        y = where(stepping.is_absorbed(y), project(y, c.a, c.b)[0], y)
    if scheme.damping:  # its step may cope with coefficients that the frozen path cannot
        y += 0.0 * state[WALK]
    return stepping.unless_over(stays, x, (y, up, down))


def _take_back(group: Group, stepping: Stepping, notes: Notes, ending: Ending) -> None:
    piece, parts, c = group.piece, group.parts, stepping.c
    alone = Group(piece, Lanes(1, (ending.lane,)), group.subdivided)
    state, phase = alone.state(0), piece.first_step % parts
    state[X], state[WALK] = project(ending.place, c.a, c.b)[0], math.nan
    for row in loop((phase + ending.row) // parts, (phase + piece.rows) // parts):
        if notes.repairs and notes.pushes:
            pushed = (alone.read(1, row) > 0.0) | (alone.read(2, row) > 0.0)
            state[REPAIRS] -= where(pushed, 1.0, 0.0)
        alone.report(0, state, row, (state[X], 0.0, 0.0), Notes(pushes=notes.pushes))
    alone.put_back()


def absorbing_steps(group: Group, stepping: Stepping, notes: Notes) -> None:
    state, endings = group.state(0), Endings(group, stepping.member.absorbs)
    if notes.repairs and not all(stepping.member.absorbs):
        notes = replace(notes, pushes=True)  # they tell which repairs to take back
    for tick in group.ticks():
        t = tick.step * stepping.c.dt
        with when(tick.begins):
            _freeze(state, stepping, t)
        _walk(group, state, stepping, tick, endings)
        noise = gather(group, state, tick, stepping)
        with when(tick.ends):
            state[X], up, down = _finish(state, stepping, t, noise)
            group.report(0, state, tick.written, (stepping.shown(state[X]), up, down), notes)
    group.put_back()
    for ending in endings.found():
        _take_back(group, stepping, notes, ending)
