"""The stepper for systems: formulas give each state its increment, and a scheme takes it on.

To its scheme, a state is then dX = dW on that increment, so each scheme keeps one implementation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from abcli.engine.bridge import followed, nearly_met
from abcli.engine.equation import FIRST_PARAMETER, Member, Stepping, read_constants
from abcli.engine.group import Draw, Group, Notes
from abcli.engine.layout import (
    ABSORBED,
    APART,
    NOISE,
    STEP_LOWER_PUSH,
    STEP_UPPER_PUSH,
    WALK,
    X,
)
from abcli.engine.mixing import Pattern, mixed
from abcli.jit.control import when
from abcli.jit.formula import Formula
from abcli.jit.lanes import Held, Memory
from abcli.jit.values import is_finite, is_nan, sqrt, where
from abcli.model.reflection import Move, project, within_reach
from abcli.schemes.base import Coefficients

Ends = Sequence[float]

# Adding -0.0 changes no number, so LLVM drops it.
_UNIT = Coefficients(*[lambda *_: -0.0] * len(Coefficients._fields))._replace(g=lambda *_: 1.0)


@dataclass(frozen=True)
class Part:
    """One variable's formulas, of the inputs that `sources` names."""

    increment: Formula
    scale: Formula | None = None  # of its noise, if its path between grid points is followed
    # For each end that moves, where it is before a fine step and after it.
    ends: tuple[tuple[Formula, Formula] | None, ...] = (None, None)


@dataclass(frozen=True)
class SystemCode:
    """Its constants are the step of its increments, the parameters, each member's own, and L."""

    parts: tuple[Part, ...]
    parameters: int
    pattern: Pattern
    states: int


def _walk(
    state: Held, stepping: Stepping, w: float, scale: float, ends: tuple[Ends, Ends], draw: Draw
) -> None:
    """In the frame of the nearer end, which moves evenly over the step."""
    (low, high), (next_low, next_high) = ends
    (at_a, at_b), x, side = stepping.member.absorbs, state[WALK], state[ABSORBED]
    side = where((side == 0.0) & at_a & (x <= low), -1.0, side)
    side = where((side == 0.0) & at_b & (x >= high), 1.0, side)
    near, none = False, state.lanes.filled(0.0)
    for felt, before, after in zip(stepping.felt, *ends, strict=True):
        near |= felt & within_reach(x - before, x + w - after, scale * scale, 0.0)
    near &= side == 0.0
    moves = [0.0 if a is b else b - a for a, b in zip(*ends, strict=True)]
    move = where(x + w / 2 - low < high - x - w / 2, *moves)
    free = x + (w - move), none, none
    y, up, down = followed(near, (x, w - move, scale), (low, high), (at_a, at_b), draw, free)
    if any(before is not after for before, after in zip(*ends, strict=True)):
        # Ends that have all but met are too close for the bridge to be followed between them.
        stuck = near & is_nan(y) & is_finite(w)
        y = nearly_met(stuck, x, y, (low, high), (at_a, at_b), draw)
    moved = where(near, project(y + move, next_low, next_high)[0], x + w)
    side = where(near & at_b & ((y >= high) | (moved >= next_high)), 1.0, side)
    side = where(near & at_a & ((y <= low) | (moved <= next_low)), -1.0, side)
    state[WALK] = where(at_a & (side < 0.0), next_low, where(at_b & (side > 0.0), next_high, moved))
    state[ABSORBED] = side
    state[STEP_LOWER_PUSH] += up
    state[STEP_UPPER_PUSH] += down


def _finish(state: Held, stepping: Stepping) -> Move:
    if not stepping.member.follows_bridge:
        return stepping.step(state[X], 0.0, state[NOISE])
    x = state[WALK] + 0.0 * state[WALK]
    if stepping.member.scheme.step is None:
        return x, state[STEP_LOWER_PUSH], state[STEP_UPPER_PUSH]
    over = (state[ABSORBED] != 0.0) | is_nan(x)
    return stepping.unless_over(over, x, stepping.step(state[X], 0.0, state[NOISE]))


def _ends(part: Part, stepping: Stepping, inputs: Sequence[float]) -> tuple[Ends, Ends]:
    both = [
        [formula(*inputs) for formula in moving] if moving else [fixed, fixed]
        for moving, fixed in zip(part.ends, stepping.barriers, strict=True)
    ]
    return [end[0] for end in both], [end[1] for end in both]


def system_steps(group: Group, code: SystemCode, members: Sequence[Member], notes: Notes) -> None:
    at = group.piece.constants
    dt, *parameters = Memory(at).numbers(first := 1 + code.parameters)
    constants = (read_constants(at, 0, first + v * FIRST_PARAMETER) for v in range(len(members)))
    # Nothing depends on the step of a state with no drift, and a known one costs no product.
    steppings = [
        Stepping(member, _UNIT, member.known(c)._replace(dt=1.0))
        for member, c in zip(members, constants, strict=True)
    ]
    last = first + len(members) * FIRST_PARAMETER
    weights = Memory(at).numbers(sum(map(len, code.pattern)), last)
    states = [group.state(v) for v in range(len(members))]
    variables = list(enumerate(zip(states, steppings, code.parts, strict=True)))
    for tick in group.ticks():
        times = tick.step * group.parts * dt, tick.fine_step * dt, dt
        motions = mixed(group, tick.row, code.pattern, weights)
        values = [stepping.shown(state[X]) for _, (state, stepping, _) in variables]
        inputs: list[Any] = [*values, *motions, *times, *parameters]
        with when(tick.begins):
            for _, (state, stepping, _) in variables:
                if stepping.member.follows_bridge:
                    state[WALK] = stepping.shown(state[X])
                    state[STEP_LOWER_PUSH] = state[STEP_UPPER_PUSH] = 0.0
                state[NOISE] = -0.0
        for v, (state, stepping, part) in variables:
            state[NOISE] += (w := part.increment(*inputs))
            if stepping.member.follows_bridge and part.scale:
                scale, draw = part.scale(*inputs) * sqrt(dt), group.draw(tick.fine_step + v * APART)
                _walk(state, stepping, w, scale, _ends(part, stepping, inputs), draw)
        with when(tick.ends):
            for v, (state, stepping, _) in variables:
                state[X], up, down = _finish(state, stepping)
                value = stepping.shown(state[X])
                own = notes if v < code.states else Notes()
                group.report(v, state, tick.written, (value, up, down), own)
