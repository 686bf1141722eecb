"""The loops that carry a tile of paths through some steps, built around one scheme or formula.

Each takes (state, dw, out, c, piece) and writes one row of `out` per step of the scheme.
"""

import math
from collections.abc import Callable

from abcli.arrays import Floats
from abcli.engine.bridge import follow
from abcli.engine.layout import (
    DIFFUSION,
    DRIFT,
    NEAR,
    NOISE,
    START,
    STEP_LOWER_PUSH,
    STEP_UPPER_PUSH,
    WALK,
    Piece,
    X,
)
from abcli.jit.inline import inline, outline
from abcli.jit.lanes import for_each_lane
from abcli.model.reflection import free, project, within_reach
from abcli.schemes.base import Coefficients, Constants, Scheme, Step

Stepper = Callable[[Floats, Floats, Floats, Constants, Piece], None]
Exact = Callable[[float, float, float, Constants], float]


def exact_stepper(exact: Exact) -> Stepper:
    """Keeps W as its state and reports the exact solution."""

    def stepper(state: Floats, dw: Floats, out: Floats, c: Constants, piece: Piece) -> None:
        for row in range(piece.rows):
            t = (piece.first_step + row + 1) * c.dt
            for i in range(piece.lanes):
                w = state[X, i] + dw[row, i]
                out[0, row, i] = value = exact(state[START, i], t, w, c)
                state[X, i] = w + 0.0 * value  # a failure must last, to be noticed

    return stepper


def _steps_of(scheme: Scheme, sde: Coefficients) -> tuple[Step, Step]:
    """The scheme's step and its careful twin; stand-ins that are never called if it has none."""
    step: Step = inline(scheme.step(sde) if scheme.step else lambda x, t, dw, c: free(x))
    return step, outline(scheme.careful_step(sde)) if scheme.careful_step else step


def grid_stepper(scheme: Scheme, sde: Coefficients, pushes: bool) -> Stepper:
    """Steps from grid point to grid point, on the scheme's own increments."""
    step, careful_step = _steps_of(scheme, sde)
    retries, projects = scheme.careful_step is not None, scheme.reports_projection

    @inline
    def step_lane(
        i: int, row: int, t: float, state: Floats, dw: Floats, out: Floats, c: Constants
    ) -> None:
        x, up, down = step(state[X, i], t, dw[row, i], c)
        out[0, row, i] = project(x, c.lo, c.hi)[0] if projects else x
        if pushes:
            out[1, row, i], out[2, row, i] = up, down
        if not retries:
            state[X, i] = x

    def stepper(state: Floats, dw: Floats, out: Floats, c: Constants, piece: Piece) -> None:
        for row in range(piece.rows):
            t = (piece.first_step + row) * c.dt
            for_each_lane(piece.lanes, step_lane, (row, t, state, dw, out, c))
            if retries:
                for i in range(piece.lanes):
                    if math.isnan(out[0, row, i]):
                        out[0, row, i] = careful_step(state[X, i], t, dw[row, i], c)[0]
                    state[X, i] = out[0, row, i]

    return stepper


@inline
def _absorbed(x: float, c: Constants) -> bool:
    return c.absorbs_at_a & (x <= c.a) | c.absorbs_at_b & (x >= c.b)


@inline
def _walk(
    state: Floats, dw: Floats, lo: float, hi: float, c: Constants, piece: Piece, fine_step: int
) -> None:
    """One fine step of the frozen path. Only paths with a barrier in reach sample an extreme."""
    dt = c.dt / piece.stride
    count = 0
    for i in range(piece.lanes):
        x, g = state[WALK, i], state[DIFFUSION, i]
        y, variance = x + state[DRIFT, i] * dt + g * dw[i], g * g * dt
        near = within_reach(x, y, variance, lo) | within_reach(x, y, variance, hi)
        state[WALK, i] = x if near else y
        state[NEAR, i] = near
        count += near
    if count:
        for i in range(piece.lanes):
            if state[NEAR, i]:
                g, draw = state[DIFFUSION, i], (piece.seed, piece.first_path + i, fine_step)
                w = state[DRIFT, i] * dt + g * dw[i]
                x, up, down = follow(state[WALK, i], w, g * math.sqrt(dt), lo, hi, c, draw)
                state[WALK, i] = x
                state[STEP_LOWER_PUSH, i] += up
                state[STEP_UPPER_PUSH, i] += down
                if _absorbed(x, c):
                    state[DRIFT, i] = state[DIFFUSION, i] = 0.0


def bridge_stepper(scheme: Scheme, sde: Coefficients) -> Stepper:
    """Follows the frozen path through every fine increment of a step.

    For a scheme with no step of its own, that path is the result. For the others it only decides
    whether an absorbing end was reached on the way.
    """
    step, careful_step = _steps_of(scheme, sde)
    retries, projects = scheme.careful_step is not None, scheme.reports_projection
    own_step = scheme.step is not None
    f, g = sde.f, sde.g

    @inline
    def freeze(state: Floats, t: float, c: Constants, lanes: int) -> None:
        for i in range(lanes):
            x = project(state[X, i], c.lo, c.hi)[0] if projects else state[X, i]
            drift, diffusion, stays = f(x, t, c), g(x, t, c), _absorbed(x, c)
            state[WALK, i] = x
            state[DRIFT, i] = 0.0 if stays else drift
            state[DIFFUSION, i] = 0.0 if stays else diffusion
        for field in (NOISE, STEP_LOWER_PUSH, STEP_UPPER_PUSH):
            for i in range(lanes):
                state[field, i] = 0.0

    @inline
    def finish(state: Floats, out: Floats, row: int, t: float, c: Constants, lanes: int) -> None:
        for i in range(lanes):
            x, up, down = state[WALK, i], state[STEP_LOWER_PUSH, i], state[STEP_UPPER_PUSH, i]
            x = x + 0.0 * x
            if own_step:
                y, push_up, push_down = step(state[X, i], t, state[NOISE, i], c)
                if retries and math.isnan(y):
                    y = careful_step(state[X, i], t, state[NOISE, i], c)[0]
                y = project(y, c.a, c.b)[0] if _absorbed(y, c) else y
                over = _absorbed(x, c) | math.isnan(x)
                x = x if over else y
                up = 0.0 if over | c.absorbs_at_a else push_up
                down = 0.0 if over | c.absorbs_at_b else push_down
            state[X, i] = x
            out[0, row, i] = project(x, c.lo, c.hi)[0] if projects else x
            out[1, row, i], out[2, row, i] = up, down

    def stepper(state: Floats, dw: Floats, out: Floats, c: Constants, piece: Piece) -> None:
        lo = -math.inf if own_step and not c.absorbs_at_a else c.lo
        hi = math.inf if own_step and not c.absorbs_at_b else c.hi
        done, phase = divmod(piece.first_step, piece.stride)
        written = 0
        for row in range(piece.rows):
            t = (done + written) * c.dt
            if phase == 0:
                freeze(state, t, c, piece.lanes)
            _walk(state, dw[row], lo, hi, c, piece, piece.first_step + row)
            if own_step:
                for i in range(piece.lanes):
                    state[NOISE, i] += dw[row, i]
            phase += 1
            if phase == piece.stride:
                finish(state, out, written, t, c, piece.lanes)
                phase, written = 0, written + 1

    return stepper
