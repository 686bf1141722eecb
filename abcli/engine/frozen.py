"""The stepper that follows one state's frozen path through every fine increment of a step.

For a scheme with no step of its own, that path is the result. For the others it only decides
whether an absorbing end was reached on the way.
"""

import math
from typing import Any

from abcli.engine.bridge import followed
from abcli.engine.equation import Stepping
from abcli.engine.group import Group, Notes, Tick
from abcli.engine.layout import DIFFUSION, DRIFT, STEP_LOWER_PUSH, STEP_UPPER_PUSH, WALK, X
from abcli.engine.steppers import forget_noise, gather
from abcli.jit.control import when
from abcli.jit.lanes import Held, any_of
from abcli.jit.values import is_finite, is_nan, negated, sqrt, where
from abcli.model.reflection import Move, project, within_reach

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
    x = stepping.shown(state[X])
    stays = stepping.is_absorbed(x)
    state[DRIFT] = where(stays, 0.0, stepping.sde.f(x, t, stepping.c))
    state[DIFFUSION] = where(stays, 0.0, stepping.sde.g(x, t, stepping.c))
    state[STEP_LOWER_PUSH] = state[STEP_UPPER_PUSH] = 0.0
    forget_noise(state, stepping)
    if stepping.member.scheme.damping:
        _damp(state, stepping, t)
    state[WALK] = x


def _walk(group: Group, state: Held, stepping: Stepping, tick: Tick) -> None:
    (lo, hi), dt = stepping.barriers, stepping.c.dt / group.parts
    if margins := stepping.member.scheme.damping == "implicit":
        lo, hi = lo - state[_MARGINS[0]], hi + state[_MARGINS[1]]
    x, drift, g, dw = state[WALK], state[DRIFT], state[DIFFUSION], group.increment(0, tick.row)
    y, near = x + drift * dt + g * dw, False
    for level, felt, absorbs in zip((lo, hi), stepping.felt, stepping.member.absorbs, strict=True):
        near |= felt & within_reach(x, y, g * g * dt, level, margins or not absorbs)
    path, none = (x, drift * dt + g * dw, g * sqrt(dt)), group.lanes.filled(0.0)
    draw = group.draw(tick.fine_step)
    x, up, down = followed(near, path, (lo, hi), stepping.member.absorbs, draw, (y, none, none))
    state[WALK] = x
    if not margins:
        state[STEP_LOWER_PUSH] += up
        state[STEP_UPPER_PUSH] += down
    if margins or group.subdivided:
        over = (x <= lo) | (x >= hi) if margins else stepping.is_absorbed(x)
        state[DRIFT], state[DIFFUSION] = where(over, 0.0, drift), where(over, 0.0, g)


def _finish(state: Held, stepping: Stepping, t: float, noise: Any) -> Move:
    c, scheme, x = stepping.c, stepping.member.scheme, state[WALK] + 0.0 * state[WALK]
    if scheme.step is None:
        return x, state[STEP_LOWER_PUSH], state[STEP_UPPER_PUSH]
    over = stepping.is_absorbed(x)
    if scheme.damping == "implicit":  # past an end, it may be within the margin
        over &= (state[DRIFT] == 0.0) & (state[DIFFUSION] == 0.0)
        x = project(x, c.a, c.b)[0]
    over |= is_nan(x)
    y, up, down = stepping.step(state[X], t, noise, negated(over))
    if scheme.keeps == "nothing" or scheme.reports_projection:
        y = where(stepping.is_absorbed(y), project(y, c.a, c.b)[0], y)
    return stepping.unless_over(over, x, (y, up, down))


def bridge_steps(group: Group, stepping: Stepping, notes: Notes) -> None:
    state = group.state(0)
    for tick in group.ticks():
        t = tick.step * stepping.c.dt
        with when(tick.begins):
            _freeze(state, stepping, t)
        _walk(group, state, stepping, tick)
        noise = gather(group, state, tick, stepping)
        with when(tick.ends):
            state[X], up, down = _finish(state, stepping, t, noise)
            group.report(0, state, tick.written, (stepping.shown(state[X]), up, down), notes)
