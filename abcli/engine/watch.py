"""Measures beside the step, while its values are in cache: integrals and first passages.

A track's formulas fill further planes of the kernel's output. The one kernel here then works on
planes alone, so it is the same for every equation.
"""

import math
from dataclasses import dataclass
from typing import Any

from numba import carray
from numpy import int64

from abcli.arrays import Floats
from abcli.engine.bridge import excursion
from abcli.engine.layout import MOST_PLANES, PLANES, ROWS, Piece
from abcli.jit.inline import inline, outline
from abcli.jit.lanes import for_each_lane, lanes_where, lowest_bit
from abcli.jit.native import kernel_address
from abcli.model.reflection import within_reach

# The first slots of what is kept per path: where an observable first had no finite value.
BAD_STEP, BAD_FORMULA, BAD_STATE, FIRST_INTEGRAL = range(4)

_HEAD, _PER_PASSAGE = 5, 3  # numbers in a watch's constants


@dataclass(frozen=True)
class Passage:
    """A level to reach. Only strictly between the barriers can a path cross it unseen."""

    level: float
    between_barriers: bool
    reflecting_side: int = 0  # the plane of the pushes that mean it was touched, if any


@dataclass(frozen=True)
class Watch:
    """After the scheme's planes come the observables, their integrals and the diffusion.

    The slots are the integrals, then each passage's step of arrival, then the side that it is
    approached from, then the last row of each plane.
    """

    source: str | None  # of the formulas, if there are any
    observables: int
    passages: tuple[Passage, ...]
    absorbing: tuple[float, float]  # where paths stop, or NaN

    @property
    def recorded(self) -> int:
        return 2 * self.observables

    @property
    def planes(self) -> int:
        return PLANES + self.recorded + 1

    @property
    def arrivals(self) -> slice:
        first = FIRST_INTEGRAL + self.observables
        return slice(first, first + len(self.passages))

    @property
    def sides(self) -> slice:
        return slice(self.arrivals.stop, self.arrivals.stop + len(self.passages))

    @property
    def slots(self) -> int:
        return self.sides.stop + self.planes

    def constants(self, dt: float) -> list[float]:
        own = [(p.level, p.between_barriers, p.reflecting_side) for p in self.passages]
        return [dt, self.observables, len(own), *self.absorbing, *(n for one in own for n in one)]

    def address(self) -> int:
        address: int = kernel_address(_watch, "", dict)
        return address


@inline
def _trapezoid(i: int, values: Floats, last: Floats, total: Floats, out: Floats, dt: float) -> None:
    out[i] = total[i] = total[i] + (dt / 2) * (last[i] + values[i])
    last[i] = values[i]


@inline
def _not_finite(i: int, values: Floats) -> bool:
    return not abs(values[i]) < math.inf


@outline
def _note_failure(slots: Floats, out: Floats, k: int, i: int, first_step: int, rows: int) -> None:
    for row in range(rows):
        if slots[BAD_FORMULA, i] == 0.0 and not math.isfinite(out[PLANES + k, row, i]):
            slots[BAD_STEP, i], slots[BAD_FORMULA, i] = first_step + row, k + 1
            slots[BAD_STATE, i] = out[0, row, i]


@inline
def _may_arrive(
    i: int,
    before: Floats,
    after: Floats,
    g: Floats,
    pushes: Floats,
    arrival: Floats,
    side: Floats,
    level: float,
    dt: float,
    push_counts: bool,
) -> bool:
    crossed = (side[i] * (after[i] - level) <= 0.0) | push_counts & (pushes[i] > 0.0)
    near = within_reach(before[i], after[i], g[i] * g[i] * dt, level) & (dt > 0.0)
    return bool((crossed | near) & (arrival[i] == math.inf))


@outline
def _dips(
    gap: float,
    move: float,
    g: float,
    side: float,
    dt: float,
    dw: Floats,
    i: int,
    row: int,
    piece: Piece,
) -> bool:
    """Whether the bridge over one step closes the `gap` to a level.

    It follows the finest increments and takes their draws, so that all step sizes mostly agree.
    """
    first, total = row * piece.stride, 0.0
    for k in range(piece.stride):
        total += dw[first + k, i]
    scale = g * math.sqrt(dt / piece.stride)
    for k in range(piece.stride):
        part = move / piece.stride + g * (dw[first + k, i] - total / piece.stride)
        if within_reach(gap, gap + side * part, scale * scale, 0.0):
            draw = piece.seed, piece.first_path + i, piece.first_step * piece.stride + first + k
            if gap + excursion(part, scale, side, draw, 1) <= 0.0:
                return True
        gap += side * part
    return False


def _watch(
    slots_at: Any,
    dw_at: Any,
    out_at: Any,
    constants: Any,
    rows: int,
    lanes: int,
    width: int,
    first_step: int,
    stride: int,
    first_path: int,
    seed: int,
) -> None:
    """With no rows, row 0 holds the values to start from."""
    piece = Piece(rows, lanes, width, first_step, stride, first_path, seed)
    slots, dw = carray(slots_at, (MOST_PLANES, width)), carray(dw_at, (ROWS, lanes))
    out = carray(out_at, (MOST_PLANES, ROWS, lanes))
    dt, count, passages = constants[0], int(constants[1]), int(constants[2])
    arrivals, diffusion = FIRST_INTEGRAL + count, PLANES + 2 * count
    last = arrivals + 2 * passages

    for k in range(count):
        values, running, total = PLANES + k, PLANES + count + k, slots[FIRST_INTEGRAL + k]
        for row in range(rows):
            arguments = out[values, row], slots[last + values], total, out[running, row], dt
            for_each_lane(lanes, _trapezoid, arguments)
        if rows == 0:
            for i in range(lanes):
                slots[last + values, i], out[running, 0, i] = out[values, 0, i], total[i]
        for base in range(0, lanes, 64):
            mask = lanes_where(base, lanes, _not_finite, (total if rows else out[values, 0],))
            while mask:
                i, mask = base + lowest_bit(mask), mask & (mask - 1)
                _note_failure(slots, out, k, i, first_step + min(rows, 1), max(rows, 1))

    for k in range(passages):
        own = _HEAD + _PER_PASSAGE * k
        level, between, touch = constants[own], constants[own + 1] != 0.0, int64(constants[own + 2])
        arrival, side = slots[arrivals + k], slots[arrivals + passages + k]
        for row in range(rows):
            before = out[0, row - 1] if row else slots[last]
            g = out[diffusion, row - 1] if row else slots[last + diffusion]
            after, pushes = out[0, row], out[touch, row]
            tested = before, after, g, pushes, arrival, side, level, dt * between, touch > 0
            for base in range(0, lanes, 64):
                mask = lanes_where(base, lanes, _may_arrive, tested)
                while mask:
                    i, mask = base + lowest_bit(mask), mask & (mask - 1)
                    x, y = before[i], after[i]
                    if x == constants[3] or x == constants[4]:
                        continue  # an absorbed path has no noise left to cross with
                    crossed = not between or side[i] * (y - level) <= 0.0
                    gap = side[i] * (x - level)
                    if crossed or _dips(gap, y - x, g[i], side[i], dt, dw, i, row, piece):
                        arrival[i] = first_step + row + 1

    for plane in (0, diffusion):
        for i in range(lanes):
            slots[last + plane, i] = out[plane, max(rows - 1, 0), i]
