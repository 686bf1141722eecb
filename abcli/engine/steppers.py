"""The loops that carry a group of paths of one state from grid point to grid point."""

import math
from collections.abc import Sequence
from typing import Any

from abcli.engine.equation import Stepping
from abcli.engine.group import Group, Notes, Tick
from abcli.engine.layout import AREA, NOISE, START, X
from abcli.jit.control import when
from abcli.jit.formula import Formula
from abcli.jit.lanes import Held
from abcli.schemes.base import Constants


def exact_steps(group: Group, exact: Formula, c: Constants, notes: Notes) -> None:
    """Keeps W as its state and reports the exact solution."""
    state = group.state(0)
    for tick in group.ticks():
        w = state[X] + group.increment(0, tick.row)
        value = exact(state[START], (tick.step + 1) * c.dt, w, *c.p)
        state[X] = w + 0.0 * value  # a failure must last, to be noticed
        group.report(0, state, tick.row, (value, 0.0, 0.0), notes)


def gather(group: Group, state: Held, tick: Tick, stepping: Stepping) -> Any:
    """Add a fine step to the noise of its step, and give that as the scheme takes it.

    A second motion gives the part of the area under W that W leaves open. Summing fine areas makes
    that of every coarser step exact, on the same path.
    """
    dw, areas = group.increment(0, tick.row), stepping.member.scheme.areas
    if areas:
        rise = (dw + group.increment(1, tick.row) / math.sqrt(3)) / 2
        state[AREA] += stepping.c.dt / group.parts * (state[NOISE] + rise)
    state[NOISE] = state[NOISE] + dw if group.subdivided else dw
    return (state[NOISE], state[AREA]) if areas else state[NOISE]


def forget_noise(state: Held, stepping: Stepping) -> None:
    state[NOISE] = 0.0
    if stepping.member.scheme.areas:
        state[AREA] = 0.0


def grid_steps(groups: Sequence[Group], stepping: Stepping, notes: Notes) -> None:
    """The groups take each step in turn."""
    states = [group.state(0) for group in groups]
    for tick in groups[0].ticks():
        for group, state in zip(groups, states, strict=True):
            noise = gather(group, state, tick, stepping)
            with when(tick.ends):
                state[X], up, down = stepping.step(state[X], tick.step * stepping.c.dt, noise)
                group.report(0, state, tick.written, (stepping.shown(state[X]), up, down), notes)
                forget_noise(state, stepping)
    for group in groups:
        group.put_back()
