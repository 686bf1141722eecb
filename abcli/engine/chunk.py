"""Runs a chunk of paths for a slice of time. This is the task that threads and clusters execute."""

import time
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine import driver
from abcli.engine.job import Block, Job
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

_STATE, _SUMS = "engine.state", "engine.sums"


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
        ensemble.state[...], ensemble.sums[...] = memory.pop(_STATE), memory.pop(_SUMS)
    deadline = time.monotonic() + seconds
    while True:
        block = ensemble.advance(step, min(step + job.block_steps, job.steps))
        job.probe.observe(memory, block)
        step = block.stop
        if step == job.steps:
            return Carry(step, job.probe.summarise(memory, block))
        if time.monotonic() >= deadline:
            return Carry(step, {**memory, _STATE: ensemble.state, _SUMS: ensemble.sums})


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
        rows = 0
        for k, track in enumerate(job.tracks):
            recipe, spacing = track.recipe, track.stride * track.record_every
            per_plane = min(job.block_steps, job.steps) // spacing + 2 if spacing else 0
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
            )
            self.constants[k, : len(track.constants)] = track.constants
            rows += per_plane * track.planes
        self.state = aligned_zeros(len(job.tracks), job.fields, self.width)
        self.sums = aligned_zeros(len(strides), self.width)
        self.scratch = aligned_zeros(PLANES + len(strides), ROWS, TILE)
        self.records = aligned_zeros(rows, self.width)
        self.records_of = [
            self.records[first : first + per_plane * track.planes].reshape(
                track.planes, per_plane, self.width
            )
            for track, (first, per_plane) in zip(
                job.tracks, self.tracks[["first_record", "records_per_plane"]].tolist(), strict=True
            )
        ]

    def start(self) -> Block:
        uniforms = np.zeros(self.width)
        if any(track.start[0] != track.start[1] for track in self.job.tracks):
            run_compiled(fill_start_uniforms, uniforms, self.seed, self.paths.start)
        for state, track in zip(self.state, self.job.tracks, strict=True):
            low, high = track.start
            x0 = np.clip(low + (high - low) * uniforms, *track.start_limits)
            state[[START, VALUE, LOWEST, HIGHEST]] = x0
            state[X] = x0 if track.recipe.scheme else 0.0
        return self._block(0, 0)

    def advance(self, start: int, stop: int) -> Block:
        block = self._block(start, stop)
        run_compiled(
            driver.advance,
            self.state,
            self.sums,
            self.records,
            self.scratch,
            self.levels,
            self.tracks,
            self.constants,
            self._given(start, stop),
            self.seed,
            self.paths.start,
            start,
            stop,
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
        views = []
        for track, state, records in zip(self.job.tracks, self.state, self.records_of, strict=True):
            if spacing := track.stride * track.record_every:
                for plane, field in enumerate((VALUE, LOWER_PUSH, UPPER_PUSH)[: track.planes]):
                    records[plane, 0] = state[field]
                records = records[:, : 1 + stop // spacing - start // spacing]
            views.append(records)
        return Block(self.job, self.paths, start, stop, self.state[:, :, : len(self.paths)], views)
