"""Measures beside the step, while its values are in cache: integrals, extremes and passages.

A track's formulas fill further planes of the kernel's output. The one kernel here then works on
planes alone, so it is the same for every equation.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import carray

from abcli.arrays import Floats
from abcli.engine.bridge import excursion, path_of
from abcli.engine.kernels import FIRST_PARAMETER
from abcli.engine.layout import APART, MOST_PLANES, PLANES, ROWS, Piece
from abcli.jit.inline import inline, outline
from abcli.jit.lanes import copy_lane, for_each_lane, lanes_where, lowest_bit
from abcli.jit.native import kernel_address
from abcli.model.reflection import within_reach

# The first slots of what is kept per path: where an observable first had no finite value.
BAD_STEP, BAD_FORMULA, BAD_STATE, FIRST_INTEGRAL = range(4)

# A watch's constants are the step, these, and the parameters, which is where formulas look.
_OBSERVABLES, _PASSAGES, _FIRST_PLANE, _PLANES, _MOTIONS, _PLAN, _FIRST_SLOT = range(1, 8)
# Then come these for each passage, and for each of its terms a plane and a row of L.
_LEVEL, _VALUE, _SCALE, _TOUCH, _STOPS, _ALSO_STOPS, _STATE, _RECORD, _SIDE, _TERMS = range(10)
_PER_PASSAGE = _TERMS + 1


@dataclass(frozen=True)
class Passage:
    """A level for the values of a plane to reach."""

    level: float
    state: int
    plane: int
    # The plane of the diffusion, or 0: only between the barriers is a level crossed unseen.
    scale: int = 0
    terms: tuple[tuple[int, tuple[float, ...]], ...] = ()  # of the noise: a plane, and its row of L
    touch: int = 0  # the plane of the pushes that mean it was touched, if any
    stopped_by: tuple[int, ...] = ()  # the passages to the state's absorbing ends, which come first
    # For an extreme, the plane that gets it, and 1 for the lowest or -1 for the highest. It takes
    # the place of the step of arrival, and `level` is then as far as it can go.
    record: int = 0
    side: int = 0

    @property
    def plan(self) -> list[float]:
        stops = (*self.stopped_by, -1, -1)[:2]
        head = self.level, self.plane, self.scale, self.touch, *stops, self.state
        return [
            *head,
            self.record,
            self.side,
            len(self.terms),
            *(number for plane, row in self.terms for number in (plane, *row)),
        ]


@dataclass(frozen=True)
class Watch:
    """From `first_plane` come the observables, their integrals, and what passages need.

    The slots are the integrals, then each passage's step of arrival, then the side that it is
    approached from, then the last row of each plane.
    """

    source: str | None  # of the formulas, if there are any
    parameters: tuple[float, ...]
    observables: int
    passages: tuple[Passage, ...]
    first_plane: int
    planes: int  # in all
    motions: int
    first_slot: int = FIRST_INTEGRAL
    steady: bool = False  # whether all that it measures stops changing once its state is absorbed
    earlier: tuple["Watch", ...] = ()  # that work out the functions of the path in its formulas

    @property
    def stages(self) -> tuple["Watch", ...]:
        return *self.earlier, self

    @property
    def recorded(self) -> int:
        return 2 * self.observables

    @property
    def arrivals(self) -> slice:
        first = self.first_slot + self.observables
        return slice(first, first + len(self.passages))

    @property
    def integrals(self) -> slice:
        return slice(self.first_slot, self.arrivals.start)

    @property
    def last_values(self) -> slice:
        first = self.slots - self.planes + self.first_plane
        return slice(first, first + self.observables)

    @property
    def slots(self) -> int:
        return self.first_slot + self.observables + 2 * len(self.passages) + self.planes

    def constants(self, dt: float) -> list[float]:
        head = [
            dt,
            self.observables,
            len(self.passages),
            self.first_plane,
            self.planes,
            self.motions,
        ]
        head += [FIRST_PARAMETER + len(self.parameters), self.first_slot]
        return [*head, *self.parameters, *(n for passage in self.passages for n in passage.plan)]

    def address(self) -> int:
        address: int = kernel_address(_watch, "", dict)
        return address


@inline
def _trapezoid(
    i: int, before: Floats, after: Floats, total: Floats, out: Floats, dt: float
) -> None:
    out[i] = total[i] + (dt / 2) * (before[i] + after[i])


@inline
def _not_finite(i: int, values: Floats) -> bool:
    return not abs(values[i]) < math.inf


@outline
def _note_failure(
    slots: Floats, out: Floats, plane: int, k: int, i: int, first_step: int, rows: int
) -> None:
    """Keeps the first, but that of an integrand (a negative k) outranks that of an observable."""
    if slots[BAD_FORMULA, i] < 0.0 or (slots[BAD_FORMULA, i] > 0.0 and k >= 0):
        return
    for row in range(rows):
        if not math.isfinite(out[plane, row, i]):
            slots[BAD_STEP, i], slots[BAD_FORMULA, i] = first_step + row, k + 1
            slots[BAD_STATE, i] = out[0, row, i]
            return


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


@inline
def _noise(plan: Floats, before: Floats, dw: Floats, fine_row: int, i: int) -> float:
    """The state's noise over one fine step, with the coefficients in `before`."""
    total, motions = 0.0, len(dw)
    for term in range(int(plan[_TERMS])):
        own = _PER_PASSAGE + term * (1 + motions)
        for j in range(motions):
            total += before[int(plan[own])] * plan[own + 1 + j] * dw[j, fine_row, i]
    return total


@outline
def _least_gap(
    gap: float,
    move: float,
    side: float,
    dt: float,
    plan: Floats,
    before: Floats,
    dw: Floats,
    i: int,
    row: int,
    piece: Piece,
) -> float:
    """How far the bridge over one step closes the `gap` to a level: below 0 if it crosses.

    It follows the finest increments and takes their draws, so that all step sizes mostly agree.
    """
    first, stride, total = row * piece.stride, piece.stride, 0.0
    for k in range(stride * (stride > 1)):
        total += _noise(plan, before, dw, first + k, i)
    scale = before[int(plan[_SCALE])] * math.sqrt(dt / stride)
    first_draw = piece.first_step * stride + first + int(plan[_STATE]) * APART
    least = gap
    for k in range(stride):
        part = move
        if stride > 1:
            part = (move - total) / stride + _noise(plan, before, dw, first + k, i)
        if gap <= 0.0 or within_reach(gap, gap + side * part, scale * scale, 0.0):
            draw = piece.seed, path_of(piece, i), first_draw + k
            least = min(least, gap + excursion(gap, part, scale, side, draw, 1))
        gap += side * part
    return least


@inline
def _is_stopped(plan: Floats, arrivals: Floats, i: int, step: int) -> bool:
    """An absorbed path has no noise left to cross with."""
    first, second = int(plan[_STOPS]), int(plan[_ALSO_STOPS])
    return bool(
        (first >= 0 and arrivals[first, i] <= step) or (second >= 0 and arrivals[second, i] <= step)
    )


@inline
def _has_arrived(i: int, values: Floats, arrival: Floats, side: Floats, level: float) -> bool:
    return bool((side[i] * (values[i] - level) <= 0.0) & (arrival[i] == math.inf))


@inline
def _follow_absorption(
    plan: Floats, arrivals: Floats, k: int, side: Floats, values: Floats, piece: Piece
) -> None:
    """An absorbed path stays, so the last row tells whether to look at the others."""
    level, arrival = plan[_LEVEL], arrivals[k]
    for base in range(0, piece.lanes * (piece.rows > 0), 64):
        mask = lanes_where(
            base, piece.lanes, _has_arrived, (values[piece.rows - 1], arrival, side, level)
        )
        while mask:
            i, mask, row = base + lowest_bit(mask), mask & (mask - 1), 0
            while side[i] * (values[row, i] - level) > 0.0:
                row += 1
            if not _is_stopped(plan, arrivals, i, piece.first_step + row + 1):
                arrival[i] = piece.first_step + row + 1


@inline
def _follow_passage(
    plan: Floats,
    arrivals: Floats,
    k: int,
    side: Floats,
    out: Floats,
    last: Floats,
    dw: Floats,
    dt: float,
    piece: Piece,
) -> None:
    level, value, scale, touch = (
        plan[_LEVEL],
        int(plan[_VALUE]),
        int(plan[_SCALE]),
        int(plan[_TOUCH]),
    )
    arrival, lanes = arrivals[k], piece.lanes
    for i in range(lanes * (piece.rows == 0 and piece.first_step == 0)):
        side[i] = np.sign(out[value, 0, i] - level)
        arrival[i] = math.inf if side[i] else 0.0
    if k == plan[_STOPS] or k == plan[_ALSO_STOPS]:
        _follow_absorption(plan, arrivals, k, side, out[value], piece)
        return
    for row in range(piece.rows):
        before, after = out[value, row - 1] if row else last[value], out[value, row]
        g = out[scale, row - 1] if row else last[scale]
        tested = (
            before,
            after,
            g,
            out[touch, row],
            arrival,
            side,
            level,
            dt * (scale > 0),
            touch > 0,
        )
        for base in range(0, lanes, 64):
            mask = lanes_where(base, lanes, _may_arrive, tested)
            while mask:
                i, mask = base + lowest_bit(mask), mask & (mask - 1)
                if _is_stopped(plan, arrivals, i, piece.first_step + row):
                    continue
                x, y, lane = before[i], after[i], out[:, row - 1, i] if row else last[:, i]
                gap = side[i] * (y - level) * (scale > 0)
                if gap > 0.0:
                    gap = _least_gap(
                        side[i] * (x - level), y - x, side[i], dt, plan, lane, dw, i, row, piece
                    )
                if gap <= 0.0:
                    arrival[i] = piece.first_step + row + 1


@inline
def _may_beat(
    i: int, before: Floats, after: Floats, g: Floats, best: Floats, out: Floats, dt: float
) -> bool:
    out[i] = best[i]
    return within_reach(before[i], after[i], g[i] * g[i] * dt, best[i])


@inline
def _follow_extreme(
    plan: Floats,
    slots: Floats,
    k: int,
    out: Floats,
    last: Floats,
    dw: Floats,
    dt: float,
    piece: Piece,
) -> None:
    value, scale, record, side = (
        int(plan[_VALUE]),
        int(plan[_SCALE]),
        int(plan[_RECORD]),
        plan[_SIDE],
    )
    best, lanes = slots[k], piece.lanes
    for i in range(lanes * (piece.rows == 0)):
        out[record, 0, i] = best[i] = best[i] if piece.first_step else out[value, 0, i]
    for row in range(piece.rows):
        before, after = out[value, row - 1] if row else last[value], out[value, row]
        tested = (
            before,
            after,
            out[scale, row - 1] if row else last[scale],
            best,
            out[record, row],
            dt,
        )
        for base in range(0, lanes, 64):
            mask = lanes_where(base, lanes, _may_beat, tested)
            while mask:
                i, mask = base + lowest_bit(mask), mask & (mask - 1)
                x, y, lane = before[i], after[i], out[:, row - 1, i] if row else last[:, i]
                found = min(side * best[i], side * y)
                if not _is_stopped(plan, slots, i, piece.first_step + row):
                    gap = _least_gap(
                        side * (x - best[i]), y - x, side, dt, plan, lane, dw, i, row, piece
                    )
                    found = min(found, max(side * best[i] + gap, side * plan[_LEVEL]))
                out[record, row, i] = best[i] = side * found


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
    paths: int,
    seed: int,
) -> None:
    """With no rows, row 0 holds the values to start from."""
    piece = Piece(rows, lanes, width, first_step, stride, paths, seed)
    c, dt = carray(constants, MOST_PLANES), constants[0]
    count, passages, first_plane = int(c[_OBSERVABLES]), int(c[_PASSAGES]), int(c[_FIRST_PLANE])
    slots, dw = (
        carray(slots_at, (MOST_PLANES, width)),
        carray(dw_at, (int(c[_MOTIONS]), ROWS, lanes)),
    )
    out = carray(out_at, (MOST_PLANES, ROWS, lanes))
    first_slot = int(c[_FIRST_SLOT])
    arrivals = first_slot + count
    last = slots[arrivals + 2 * passages :]

    for k in range(count):
        values, running, total = first_plane + k, first_plane + count + k, slots[first_slot + k]
        if rows:
            for_each_lane(
                lanes, _trapezoid, (last[values], out[values, 0], total, out[running, 0], dt)
            )
        for row in range(1, rows):
            arguments = (
                out[values, row - 1],
                out[values, row],
                out[running, row - 1],
                out[running, row],
                dt,
            )
            for_each_lane(lanes, _trapezoid, arguments)
        final = max(rows - 1, 0)
        for_each_lane(lanes, copy_lane, (out[values, final], last[values]))
        for_each_lane(
            lanes, copy_lane, (out[running, final], total) if rows else (total, out[running, 0])
        )
        for base in range(0, lanes, 64):
            mask = lanes_where(base, lanes, _not_finite, (total if rows else out[values, 0],))
            while mask:
                i, mask = base + lowest_bit(mask), mask & (mask - 1)
                _note_failure(
                    slots,
                    out,
                    values,
                    k if first_slot == FIRST_INTEGRAL else -2,
                    i,
                    first_step + min(rows, 1),
                    max(rows, 1),
                )

    plan = c[int(c[_PLAN]) :]
    for k in range(passages):
        if plan[_RECORD]:
            _follow_extreme(plan, slots[arrivals:], k, out, last, dw, dt, piece)
        else:
            _follow_passage(
                plan, slots[arrivals:], k, slots[arrivals + passages + k], out, last, dw, dt, piece
            )
        plan = plan[_PER_PASSAGE + int(plan[_TERMS]) * (1 + len(dw)) :]

    for plane in range(int(c[_PLANES]) * (passages > 0)):
        if plane >= first_plane + 2 * count or (plane < first_plane and plane % PLANES == 0):
            for_each_lane(lanes, copy_lane, (out[plane, max(rows - 1, 0)], last[plane]))
