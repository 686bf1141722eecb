"""Runs a chunk of paths for a slice of time. This is the task that threads and clusters execute."""

import time
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine import driver
from abcli.engine.job import Block, Job
from abcli.engine.kernels import formulas_address
from abcli.engine.layout import (
    HIGHEST,
    LANE_GROUP,
    LOWER_PUSH,
    LOWEST,
    PLANES,
    ROWS,
    START,
    TILE,
    UPPER_PUSH,
    VALUE,
    X,
    aligned_zeros,
)
from abcli.jit.native import run_compiled
from abcli.noise.variates import fill_start_uniforms

STATE, _SUMS, SLOTS = "engine.state", "engine.sums", "engine.slots"


@dataclass(frozen=True)
class Carry:
    """A chunk after `step` fine steps: all it needs to go on or, at the end, its summary."""

    step: int
    arrays: Arrays


def run_slice(job: Job, index: int, carry: Carry | None, seconds: float) -> Carry:
    """Advance chunk `index` by whole blocks for about `seconds`. `carry` is left as it was."""
    ensemble = _Ensemble(job, job.chunk(index))
    if carry is None:
        step, memory = 0, job.probe.begin(ensemble.start())
    else:
        step, memory = carry.step, {name: array.copy() for name, array in carry.arrays.items()}
        ensemble.state[...], ensemble.sums[...] = memory.pop(STATE), memory.pop(_SUMS)
        slots = memory.pop(SLOTS)
        ensemble.slots[:, : slots.shape[1]] = slots[:, : ensemble.slots.shape[1]]
    deadline = time.monotonic() + seconds
    while True:
        block = ensemble.advance(step, min(step + job.block_steps, job.steps))
        job.probe.observe(memory, block)
        step = block.stop
        if step == job.steps:
            return Carry(step, job.probe.summarise(memory, block))
        if time.monotonic() >= deadline:
            own = {STATE: ensemble.state, _SUMS: ensemble.sums, SLOTS: ensemble.slots}
            return Carry(step, memory | own)


def _levels(strides: list[int]) -> np.ndarray:
    """Each level is summed from the coarsest finer one that divides it."""
    levels = [(1, 0, 1, 0, 0)]
    for stride in strides[1:]:
        parent = max(k for k in range(len(levels)) if stride % strides[k] == 0)
        levels.append((stride, parent, stride // strides[parent], 0, 0))
    return np.array(levels, dtype=driver.LEVEL)


class _Ensemble:
    """The arrays that the driver works on, for one chunk."""

    def __init__(self, job: Job, paths: range) -> None:
        self.job, self.paths = job, paths
        self.seed = job.signed_seed
        self.width = -(-len(paths) // LANE_GROUP) * LANE_GROUP
        strides = sorted({1, *(track.stride for track in job.tracks)})
        self.levels = _levels(strides)
        self.tracks = np.zeros(len(job.tracks), dtype=driver.TRACK)
        self.constants = np.zeros((len(job.tracks), max(len(t.constants) for t in job.tracks)))
        watches = [track.watch for track in job.tracks if track.watch]
        size = max((len(watch.constants(0)) for watch in watches), default=0)
        self.watch_constants = np.zeros((len(job.tracks), size))
        rows = 0
        for k, track in enumerate(job.tracks):
            recipe, spacing = track.recipe, track.stride * track.record_every
            per_plane = min(job.block_steps, job.steps) // spacing + 2 if spacing else 0
            per_plane, watch = len(job.marks) + 1 if job.marks else per_plane, track.watch
            self.tracks[k] = (
                recipe.address(),
                0 if recipe.follows_bridge else strides.index(track.stride),
                strides.index(track.stride),
                track.record_every,
                rows,
                per_plane,
                track.planes,
                recipe.pushes,
                track.extremes,
                watch.address() if watch else 0,
                formulas_address(watch.source) if watch and watch.source else 0,
                watch.recorded if watch else 0,
            )
            if watch:
                own = watch.constants(job.end_time / (job.steps // track.stride))
                self.watch_constants[k, : len(own)] = own
            self.constants[k, : len(track.constants)] = track.constants
            rows += per_plane * track.recorded_planes
        self.state = aligned_zeros(len(job.tracks), job.fields, self.width)
        self.sums = aligned_zeros(len(strides), self.width)
        slots = max((watch.slots for watch in watches), default=0)
        self.slots = aligned_zeros(len(job.tracks), slots, self.width)
        planes = max((watch.planes for watch in watches), default=PLANES)
        self.scratch = aligned_zeros(planes + len(strides), ROWS, TILE)
        self.records = aligned_zeros(rows, self.width)
        self.records_of = [
            self.records[first : first + per_plane * track.recorded_planes].reshape(
                track.recorded_planes, per_plane, self.width
            )
            for track, (first, per_plane) in zip(
                job.tracks, self.tracks[["first_record", "records_per_plane"]].tolist(), strict=True
            )
        ]

    def start(self) -> Block:
        uniforms = np.zeros(self.width)
        if any(track.start[0] != track.start[1] for track in self.job.tracks):
            run_compiled(fill_start_uniforms, uniforms, self.seed, self.paths.start)
        for state, slots, track in zip(self.state, self.slots, self.job.tracks, strict=True):
            low, high = track.start
            x0 = np.clip(low + (high - low) * uniforms, *track.start_limits)
            state[[START, VALUE, LOWEST, HIGHEST]] = x0
            state[X] = x0 if track.recipe.scheme else 0.0
            if watch := track.watch:
                side = np.sign(x0 - np.array([p.level for p in watch.passages])[:, None])
                slots[watch.sides], slots[watch.arrivals] = side, np.where(side == 0, 0, np.inf)
        return self._block(0, 0)

    def advance(self, start: int, stop: int) -> Block:
        block = self._block(start, stop)
        run_compiled(
            driver.advance,
            self.state,
            self.slots,
            self.sums,
            self.records,
            self.scratch,
            self.levels,
            self.tracks,
            self.constants,
            self.watch_constants,
            np.array(self.job.marks[self.job.marks_in(start, stop)], dtype=np.int64),
            self._given(start, stop),
            self.seed,
            self.paths.start,
            start,
            stop,
            self.job.rows,
            self.job.end_time / self.job.steps,
        )
        return block

    def _given(self, start: int, stop: int) -> Floats:
        if self.job.increments is None:
            return np.zeros((0, self.width))
        given = np.zeros((stop - start, self.width))
        own = self.job.increments[self.paths.start : self.paths.stop, start:stop]
        given[:, : len(self.paths)] = own.T
        return given

    def _block(self, start: int, stop: int) -> Block:
        """Views of what the steps from `start` will record, with row 0 filled in."""
        views, marks = [], self.job.marks_in(start, stop)
        for track, state, records in zip(self.job.tracks, self.state, self.records_of, strict=True):
            if (spacing := track.stride * track.record_every) or self.job.marks:
                for plane, field in enumerate((VALUE, LOWER_PUSH, UPPER_PUSH)[: track.planes]):
                    records[plane, 0] = state[field]
                new = stop // spacing - start // spacing if spacing else marks.stop - marks.start
                records = records[:, : 1 + new]
            views.append(records)
        state, slots = (array[:, :, : len(self.paths)] for array in (self.state, self.slots))
        return Block(self.job, self.paths, start, stop, state, slots, views)
