"""The compiled loop over tiles and steps, the same for every model.

It draws a few rows of noise, sums them into the coarser increments, and hands them to every track
while they are still in cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from abcli.arrays import Floats, Ints
from abcli.engine.layout import (
    APART,
    FAILED_FROM,
    FAILED_STEP,
    LOWER_PUSH,
    PLANES,
    ROWS,
    TILE,
    VALUE,
    Piece,
)
from abcli.jit.inline import inline
from abcli.jit.native import call_address, pointer_to
from abcli.noise.filling import Fill

# A level is one step size; its increments are sums of `ratio` increments of level `parent`.
# `done` and `rows` count its steps before and in the piece at hand.
LEVEL = np.dtype([(name, np.int64) for name in ("stride", "parent", "ratio", "done", "rows")])
TRACK = np.dtype(
    [
        ("kernel", np.int64),
        ("source", np.int64),  # the level of the increments that the kernel reads
        ("level", np.int64),  # that of its own steps
        ("parts", np.int64),  # of a step, which its bridges follow one by one
        ("record_every", np.int64),  # in the track's own steps; 0 for never
        ("first_record", np.int64),  # a row of `records`
        ("records_per_plane", np.int64),
        ("planes", np.int64),  # of each state
        ("states", np.int64),
        ("watcher", np.int64),  # a kernel, or 0
        ("variables", np.int64),
        ("extras", np.int64),  # planes of the watch that are recorded
    ]
)


class Run(NamedTuple):
    """What one call of the driver covers."""

    first_lane: int
    last_lane: int
    block_start: int  # the fine step that records are counted from
    start: int
    stop: int
    rows: int  # fine steps that are taken together
    marked: int  # how many of the block's marks lie before
    seed: int
    generator: int  # its address
    keyed: bool  # whether the generator's state is that at `start`
    dt: float


@inline
def _at(array: Any) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


@inline
def _copy(source: Floats, target: Floats, lanes: int) -> None:
    for i in range(lanes):
        target[i] = source[i]


@inline
def _coarsen(fine: Floats, rows: int, phase: int, ratio: int, sums: Floats, coarse: Floats) -> int:
    written = 0
    for row in range(rows):
        for i in range(fine.shape[1]):
            sums[i] += fine[row, i]
        phase += 1
        if phase == ratio:
            for i in range(fine.shape[1]):
                coarse[written, i], sums[i] = sums[i], 0.0
            phase, written = 0, written + 1
    return written


@inline
def _note_failures(state: Floats, values: Floats, rows: int, done: int) -> None:
    """A value that is not finite stays so: the last row tells whether to look at the others."""
    failed = 0
    for i in range(values.shape[1]):
        failed += not abs(values[rows - 1, i]) < math.inf
    if failed:
        for i in range(values.shape[1]):
            if state[FAILED_STEP, i] == 0.0 and not math.isfinite(values[rows - 1, i]):
                row, before = 0, state[VALUE, i]
                while math.isfinite(values[row, i]):
                    row, before = row + 1, values[row, i]
                state[FAILED_STEP, i], state[FAILED_FROM, i] = done + row + 1, before


@inline
def _sum_pushes(state: Floats, out: Floats, rows: int) -> None:
    """Replace the pushes in `out` by the regulators, which are their running totals."""
    for row in range(rows):
        for side in range(2):
            for i in range(out.shape[2]):
                state[LOWER_PUSH + side, i] += out[1 + side, row, i]
                out[1 + side, row, i] = state[LOWER_PUSH + side, i]


@inline
def _record_row(track: Any, out: Floats, row: int, number: int, records: Floats) -> None:
    own = track.planes * track.states
    for k in range(own + track.extras):
        state, plane = divmod(k, track.planes)
        plane = PLANES * state + plane if k < own else PLANES * track.variables + k - own
        target = track.first_record + number + k * track.records_per_plane
        _copy(out[plane, row], records[target], out.shape[2])


@inline
def _record(track: Any, level: Any, out: Floats, block_start: int, records: Floats) -> None:
    every, done = track.record_every, level.done
    number = done // every - block_start // (level.stride * every)
    for row in range(every - 1 - done % every, level.rows, every):
        number += 1
        _record_row(track, out, row, number, records)


@inline
def _piece(
    arrays: tuple[int, int, int],
    dw: int,
    constants: Floats,
    rows: int,
    done: int,
    parts: int,
    tile: tuple[int, int, int, int, int],
) -> Piece:
    (state, slots, out), (paths, lanes, width, fields, seed) = arrays, tile
    return Piece(
        state, slots, dw, out, _at(constants), paths, rows, lanes, width, fields, done, parts, seed
    )


@inline
def _from_lane(array: Floats, left: int) -> Floats:
    """A 2-D array shifted so that lane 0 is column `left`, and still known to be contiguous."""
    shifted: Floats = carray(pointer_to(array.ctypes.data + 8 * left), array.shape)
    return shifted


@inline
def _note(track: Any, level: Any, state: Floats, out: Floats, variable: int) -> None:
    _note_failures(state, out[0], level.rows, level.done)
    _copy(out[0, level.rows - 1], state[VALUE], out.shape[2])
    if track.planes > 1 and variable < track.states:
        _sum_pushes(state, out, level.rows)


def advance(
    state: Floats,
    slots: Floats,
    sums: Floats,
    keys: Floats,
    paths: Ints,
    records: Floats,
    scratch: Floats,
    levels: Any,
    tracks: Any,
    constants: Floats,
    watch_constants: Floats,
    marks: Ints,
    given: Floats,
    run: Run,
) -> None:
    """Step some lanes, on the increments of the motions that are `given`.

    Every track is recorded at the fine steps in `marks`.
    """
    width, motions, start, seed = state.shape[3], len(keys), run.start, run.seed
    planes = len(scratch) - len(levels) * motions
    for left in range(run.first_lane, run.last_lane, TILE):
        lanes, path = min(TILE, run.last_lane - left), _at(paths) + 8 * left
        tile = path, lanes, width, state.shape[2], seed
        dw = carray(pointer_to(scratch[planes].ctypes.data), (len(levels), motions, ROWS, lanes))
        out = carray(pointer_to(scratch.ctypes.data), (planes, ROWS, lanes))
        kept, marked = _from_lane(records, left), run.marked
        for k in range(len(tracks) * (start == run.block_start)):
            if tracks[k].watcher:
                for v in range(tracks[k].states):
                    _copy(_from_lane(state[k, v], left)[VALUE], out[PLANES * v, 0], lanes)
                arrays = _at(state[k]) + 8 * left, _at(slots[k]) + 8 * left, _at(out)
                done = start // levels[tracks[k].level].stride
                call_address(
                    tracks[k].watcher, _piece(arrays, 0, watch_constants[k], 0, done, 1, tile)
                )
                _record_row(tracks[k], out, 0, 0, kept)
        for first in range(start, run.stop, run.rows):
            last, unmarked = min(first + run.rows, run.stop), marked
            while marked < len(marks) and marks[marked] <= last:
                marked += 1
            for j in range(motions):
                if j < len(given):
                    for row in range(last - first):
                        _copy(_from_lane(given[j], left)[first + row - start], dw[0, j, row], lanes)
                else:
                    step, own = first + j * APART, _at(keys[j]) + 8 * left
                    goes_on = int(run.keyed or first > start)
                    call_address(
                        run.generator,
                        Fill(
                            _at(dw[0, j]),
                            last - first,
                            lanes,
                            seed,
                            path,
                            step,
                            run.dt,
                            own,
                            width,
                            goes_on,
                        ),
                    )
            levels[0].done, levels[0].rows = first, last - first
            for k in range(1, len(levels)):
                level = levels[k]
                finer, level.rows = levels[level.parent], 0
                if finer.rows:
                    level.done, phase = divmod(finer.done, level.ratio)
                    for j in range(motions):
                        carried, fine = _from_lane(sums, left)[k * motions + j], dw[level.parent, j]
                        level.rows = _coarsen(
                            fine, finer.rows, phase, level.ratio, carried, dw[k, j]
                        )
            for k in range(len(tracks)):
                track = tracks[k]
                source, level = levels[track.source], levels[track.level]
                if source.rows == 0:
                    continue
                arrays = _at(state[k]) + 8 * left, _at(slots[k]) + 8 * left, _at(out)
                noise, parts = _at(dw[track.source]), track.parts
                call_address(
                    track.kernel,
                    _piece(arrays, noise, constants[k], source.rows, source.done, parts, tile),
                )
                if level.rows == 0:
                    continue
                if track.watcher:
                    piece = _piece(
                        arrays, _at(dw), watch_constants[k], level.rows, level.done, parts, tile
                    )
                    call_address(track.watcher, piece)
                for v in range(track.variables):
                    _note(track, level, _from_lane(state[k, v], left), out[PLANES * v :], v)
                if track.record_every:
                    _record(track, level, out, run.block_start, kept)
                for number in range(unmarked, marked):
                    row = marks[number] // level.stride - level.done - 1
                    _record_row(track, out, row, number + 1, kept)
