"""The stepper for a scheme with no step of its own: one state follows its frozen path."""

from abcli.engine.bridge import followed
from abcli.engine.equation import Stepping
from abcli.engine.group import Group, Notes, Tick
from abcli.engine.layout import DIFFUSION, DRIFT, STEP_LOWER_PUSH, STEP_UPPER_PUSH, WALK, X
from abcli.jit.control import when
from abcli.jit.lanes import Held
from abcli.jit.values import sqrt, where
from abcli.model.reflection import within_reach


def _freeze(state: Held, stepping: Stepping, t: float) -> None:
    state[WALK] = x = state[X]
    stays = stepping.is_absorbed(x)
    state[DRIFT] = where(stays, 0.0, stepping.sde.f(x, t, stepping.c))
    state[DIFFUSION] = where(stays, 0.0, stepping.sde.g(x, t, stepping.c))
    state[STEP_LOWER_PUSH] = state[STEP_UPPER_PUSH] = 0.0


def _walk(group: Group, state: Held, stepping: Stepping, tick: Tick) -> None:
    barriers, dt, absorbs = stepping.barriers, stepping.c.dt / group.parts, stepping.member.absorbs
    x, drift, g, dw = state[WALK], state[DRIFT], state[DIFFUSION], group.increment(0, tick.row)
    y, near = x + drift * dt + g * dw, False
    for level, holds in zip(barriers, absorbs, strict=True):
        near |= within_reach(x, y, g * g * dt, level, not holds)
    path, none = (x, drift * dt + g * dw, g * sqrt(dt)), group.lanes.filled(0.0)
    draw = group.draw(tick.fine_step)
    state[WALK], up, down = followed(near, path, barriers, absorbs, draw, (y, none, none))
    state[STEP_LOWER_PUSH] += up
    state[STEP_UPPER_PUSH] += down
    if group.subdivided:
        over = stepping.is_absorbed(state[WALK])
        state[DRIFT], state[DIFFUSION] = where(over, 0.0, drift), where(over, 0.0, g)


def frozen_steps(group: Group, stepping: Stepping, notes: Notes) -> None:
    state = group.state(0)
    for tick in group.ticks():
        with when(tick.begins):
            _freeze(state, stepping, tick.step * stepping.c.dt)
        _walk(group, state, stepping, tick)
        with when(tick.ends):
            state[X] = state[WALK] + 0.0 * state[WALK]
            move = state[X], state[STEP_LOWER_PUSH], state[STEP_UPPER_PUSH]
            group.report(0, state, tick.written, move, notes)
