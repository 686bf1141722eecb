"""The loops that carry a tile of paths through some steps, built around one scheme or formula.

Each takes (state, dw, out, c, piece) and writes one row of `out` per step of the scheme.
"""

import math
from collections.abc import Callable

from abcli.arrays import Floats
from abcli.engine.bridge import follow, path_of
from abcli.engine.layout import (
    AREA,
    DIFFUSION,
    DRIFT,
    NOISE,
    ROWS,
    START,
    STEP_LOWER_PUSH,
    STEP_UPPER_PUSH,
    WALK,
    Piece,
    X,
)
from abcli.jit.inline import inline, outline
from abcli.jit.lanes import for_each_lane, lanes_where, lowest_bit
from abcli.model.reflection import free, project, within_reach
from abcli.schemes.base import Coefficients, Constants, Scheme, Step

Stepper = Callable[[Floats, Floats, Floats, Constants, Piece], None]
Exact = Callable[[float, float, float, Constants], float]

# A drift is stiff if this share of it is lost over one step. Below that, Euler's path will do.
_STIFF = 0.25
_POLE = 1e12  # a drift on an end that is this many times its mean nearby is a rounded infinity
_GAUSS = 0.5 - math.sqrt(3) / 6  # the first node of the two-point rule on [0, 1]
# An implicit scheme pushes no path, so these fields hold how far out each end is felt.
_LOWER_MARGIN, _UPPER_MARGIN = STEP_LOWER_PUSH, STEP_UPPER_PUSH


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


def steps_of(scheme: Scheme, sde: Coefficients) -> tuple[Step, Step]:
    """The scheme's step and its careful twin; stand-ins that are never called if it has none."""
    step: Step = inline(scheme.step(sde) if scheme.step else lambda x, t, dw, c: free(x))
    return step, outline(scheme.careful_step(sde)) if scheme.careful_step else step


def grid_stepper(scheme: Scheme, sde: Coefficients, pushes: bool) -> Stepper:
    """Steps from grid point to grid point, on the scheme's own increments."""
    step, careful_step = steps_of(scheme, sde)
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
def _add_area(i: int, state: Floats, dw: Floats, row: int, dt: float) -> None:
    """Over one fine step, before W moves on. A second motion gives the part that W leaves open.

    Summing fine areas makes that of every coarser step exact, on the same path.
    """
    state[AREA, i] += dt * (state[NOISE, i] + (dw[row, i] + dw[ROWS + row, i] / math.sqrt(3)) / 2)


def area_stepper(scheme: Scheme, sde: Coefficients, pushes: bool) -> Stepper:
    """Steps from grid point to grid point, having gathered each step's fine increments."""
    step, _ = steps_of(scheme, sde)

    @inline
    def gather(i: int, state: Floats, dw: Floats, row: int, dt: float) -> None:
        _add_area(i, state, dw, row, dt)
        state[NOISE, i] += dw[row, i]

    @inline
    def finish(i: int, state: Floats, out: Floats, row: int, t: float, c: Constants) -> None:
        x, up, down = step(state[X, i], t, (state[NOISE, i], state[AREA, i]), c)
        state[X, i] = out[0, row, i] = x
        state[NOISE, i] = state[AREA, i] = 0.0
        if pushes:
            out[1, row, i], out[2, row, i] = up, down

    def stepper(state: Floats, dw: Floats, out: Floats, c: Constants, piece: Piece) -> None:
        done, phase = divmod(piece.first_step, piece.stride)
        written = 0
        for row in range(piece.rows):
            for_each_lane(piece.lanes, gather, (state, dw, row, c.dt / piece.stride))
            phase += 1
            if phase == piece.stride:
                for_each_lane(
                    piece.lanes, finish, (state, out, written, (done + written) * c.dt, c)
                )
                phase, written = 0, written + 1

    return stepper


@inline
def _absorbed(x: float, c: Constants) -> bool:
    return c.absorbs_at_a & (x <= c.a) | c.absorbs_at_b & (x >= c.b)


def _walker(margins: bool) -> tuple[Callable[..., None], Callable[..., None]]:
    """For a fine step of all lanes, and for that of one which is near a barrier."""

    @inline
    def levels(state: Floats, i: int, lo: float, hi: float) -> tuple[float, float]:
        if margins:
            return lo - state[_LOWER_MARGIN, i], hi + state[_UPPER_MARGIN, i]
        return lo, hi

    @inline
    def walk_lane(i: int, state: Floats, dw: Floats, lo: float, hi: float, dt: float) -> bool:
        """Moves a path that is far from the barriers, and tells of one that is not."""
        x, g = state[WALK, i], state[DIFFUSION, i]
        y, variance = x + state[DRIFT, i] * dt + g * dw[i], g * g * dt
        low, high = levels(state, i, lo, hi)
        near = within_reach(x, y, variance, low) | within_reach(x, y, variance, high)
        state[WALK, i] = x if near else y
        state[NOISE, i] += dw[i]
        return near

    @inline
    def walk_near(
        i: int,
        state: Floats,
        dw: Floats,
        lo: float,
        hi: float,
        c: Constants,
        piece: Piece,
        fine_step: int,
    ) -> None:
        dt, g = c.dt / piece.stride, state[DIFFUSION, i]
        w, draw = state[DRIFT, i] * dt + g * dw[i], (piece.seed, path_of(piece, i), fine_step)
        low, high = levels(state, i, lo, hi)
        x, up, down = follow(state[WALK, i], w, g * math.sqrt(dt), low, high, c, draw)
        state[WALK, i] = x
        if not margins:
            state[STEP_LOWER_PUSH, i] += up
            state[STEP_UPPER_PUSH, i] += down
        if (x <= low) | (x >= high) if margins else _absorbed(x, c):
            state[DRIFT, i] = state[DIFFUSION, i] = 0.0

    @inline
    def walk(
        state: Floats, dw: Floats, lo: float, hi: float, c: Constants, piece: Piece, fine_step: int
    ) -> None:
        for base in range(0, piece.lanes, 64):
            mask = lanes_where(
                base, piece.lanes, walk_lane, (state, dw, lo, hi, c.dt / piece.stride)
            )
            while mask:
                i, mask = base + lowest_bit(mask), mask & (mask - 1)
                walk_near(i, state, dw, lo, hi, c, piece, fine_step)

    return walk, walk_near


def _damper(
    scheme: Scheme, sde: Coefficients, step: Step, careful_step: Step
) -> Callable[[Floats, float, Constants, int], None]:
    """Where the drift is stiff, makes the frozen path go the scheme's way and not Euler's.

    The path then heads for the scheme's noiseless step. An implicit step also feels the drift grow
    on the way to an end, so the noise must carry it further, by a margin. With a constant drift
    nothing changes, and absorption stays exact.
    """
    if scheme.damping is None:
        return inline(lambda state, t, c, lanes: None)
    f, implicit = sde.f, scheme.damping == "implicit"

    @outline
    def margin(x: float, end: float, t: float, c: Constants) -> float:
        """For a linear drift, the implicit step lands on the end just when the path gets there."""
        gap = end - x
        mean = (f(x + _GAUSS * gap, t, c) + f(end - _GAUSS * gap, t, c)) / 2
        share = 2.0 * (f(x, t, c) - mean) * c.dt / gap
        # No implicit step lands on a pole, though the solution may: there Euler's path decides.
        regular = abs(f(end, t, c)) < _POLE * abs(mean)
        return share * abs(gap) if regular and share > _STIFF else 0.0

    @inline
    def damp(state: Floats, t: float, c: Constants, lanes: int) -> None:
        for i in range(lanes):
            x, drift = state[X, i], state[DRIFT, i]
            if _absorbed(x, c):
                continue
            goal = project(x + drift * c.dt, c.a, c.b)[0]
            if f(goal, t, c) / drift < 1.0 - _STIFF:
                y = step(x, t, 0.0, c)[0]
                y = careful_step(x, t, 0.0, c)[0] if implicit and math.isnan(y) else y
                if math.isfinite(y):
                    goal, state[DRIFT, i] = y, (y - x) / c.dt
                    if not implicit:
                        root = math.sqrt(c.dt)
                        state[DIFFUSION, i] = (step(x, t, root, c)[0] - y) / root
            if implicit and c.a < goal < c.b:
                if c.absorbs_at_a:
                    state[_LOWER_MARGIN, i] = margin(goal, c.a, t, c)
                if c.absorbs_at_b:
                    state[_UPPER_MARGIN, i] = margin(goal, c.b, t, c)

    return damp


def bridge_stepper(scheme: Scheme, sde: Coefficients) -> Stepper:
    """Follows the frozen path through every fine increment of a step.

    For a scheme with no step of its own, that path is the result. For the others it only decides
    whether an absorbing end was reached on the way.
    """
    step, careful_step = steps_of(scheme, sde)
    retries, projects = scheme.careful_step is not None, scheme.reports_projection
    own_step = scheme.step is not None
    f, g = sde.f, sde.g
    margins, areas = scheme.damping == "implicit", scheme.areas
    noise: Callable[[Floats, int], object] = inline(
        (lambda state, i: (state[NOISE, i], state[AREA, i]))
        if areas
        else lambda state, i: state[NOISE, i]
    )
    whole_noise: Callable[[Floats, int], object] = inline(
        (lambda dw, i: (dw[i], 0.0)) if areas else lambda dw, i: dw[i]
    )
    (walk, walk_near), damp = _walker(margins), _damper(scheme, sde, step, careful_step)
    fuses = not (retries or areas or scheme.damping)

    @inline
    def freeze(i: int, state: Floats, t: float, c: Constants) -> None:
        x = project(state[X, i], c.lo, c.hi)[0] if projects else state[X, i]
        drift, diffusion, stays = f(x, t, c), g(x, t, c), _absorbed(x, c)
        state[WALK, i] = x
        state[DRIFT, i] = 0.0 if stays else drift
        state[DIFFUSION, i] = 0.0 if stays else diffusion
        state[NOISE, i] = state[STEP_LOWER_PUSH, i] = state[STEP_UPPER_PUSH, i] = 0.0
        if areas:
            state[AREA, i] = 0.0

    @inline
    def finish(i: int, state: Floats, out: Floats, row: int, t: float, c: Constants) -> None:
        x, up, down = state[WALK, i], state[STEP_LOWER_PUSH, i], state[STEP_UPPER_PUSH, i]
        x = x + 0.0 * x
        if own_step:
            y, push_up, push_down = step(state[X, i], t, noise(state, i), c)
            if retries and math.isnan(y):
                y = careful_step(state[X, i], t, noise(state, i), c)[0]
            y = project(y, c.a, c.b)[0] if _absorbed(y, c) else y
            over = _absorbed(x, c)
            if margins:  # a path may be past an end, and still within the margin
                over &= (state[DRIFT, i] == 0.0) & (state[DIFFUSION, i] == 0.0)
                x = project(x, c.a, c.b)[0]
            over |= math.isnan(x)
            x = x if over else y
            up = 0.0 if over | c.absorbs_at_a else push_up
            down = 0.0 if over | c.absorbs_at_b else push_down
        state[X, i] = x
        out[0, row, i] = project(x, c.lo, c.hi)[0] if projects else x
        out[1, row, i], out[2, row, i] = up, down

    @inline
    def far_step(
        i: int,
        state: Floats,
        dw: Floats,
        out: Floats,
        row: int,
        t: float,
        lo: float,
        hi: float,
        c: Constants,
    ) -> bool:
        """All of a step that is one fine step, unless it comes near a barrier, which it tells."""
        x = project(state[X, i], c.lo, c.hi)[0] if projects else state[X, i]
        diffusion, stays = g(x, t, c), _absorbed(x, c)
        walked, variance = x + f(x, t, c) * c.dt + diffusion * dw[i], diffusion * diffusion * c.dt
        y, up, down = step(state[X, i], t, whole_noise(dw, i), c) if own_step else free(walked)
        near = within_reach(x, walked, variance, lo) | within_reach(x, walked, variance, hi)
        near = (near | _absorbed(y, c) | (not abs(walked) < math.inf)) & (not stays)
        y = x if stays else y
        state[X, i] = state[X, i] if near else y
        out[0, row, i] = project(y, c.lo, c.hi)[0] if projects else y
        out[1, row, i] = 0.0 if stays | c.absorbs_at_a else up
        out[2, row, i] = 0.0 if stays | c.absorbs_at_b else down
        return near

    @inline
    def whole_steps(
        state: Floats, dw: Floats, out: Floats, lo: float, hi: float, c: Constants, piece: Piece
    ) -> None:
        for row in range(piece.rows):
            t, own = (piece.first_step + row) * c.dt, dw[row]
            for base in range(0, piece.lanes, 64):
                mask = lanes_where(
                    base, piece.lanes, far_step, (state, own, out, row, t, lo, hi, c)
                )
                while mask:
                    i, mask = base + lowest_bit(mask), mask & (mask - 1)
                    freeze(i, state, t, c)
                    state[NOISE, i] = own[i]
                    walk_near(i, state, own, lo, hi, c, piece, piece.first_step + row)
                    finish(i, state, out, row, t, c)

    def stepper(state: Floats, dw: Floats, out: Floats, c: Constants, piece: Piece) -> None:
        lo = -math.inf if own_step and not c.absorbs_at_a else c.lo
        hi = math.inf if own_step and not c.absorbs_at_b else c.hi
        if fuses and piece.stride == 1:
            whole_steps(state, dw, out, lo, hi, c, piece)
            return
        done, phase = divmod(piece.first_step, piece.stride)
        written = 0
        for row in range(piece.rows):
            t = (done + written) * c.dt
            if phase == 0:
                for_each_lane(piece.lanes, freeze, (state, t, c))
                damp(state, t, c, piece.lanes)
            if areas:
                for_each_lane(piece.lanes, _add_area, (state, dw, row, c.dt / piece.stride))
            walk(state, dw[row], lo, hi, c, piece, piece.first_step + row)
            phase += 1
            if phase == piece.stride:
                for_each_lane(piece.lanes, finish, (state, out, written, t, c))
                phase, written = 0, written + 1

    return stepper
