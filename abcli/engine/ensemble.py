"""The arrays that the driver works on, for one chunk of paths."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from abcli.arrays import Floats
from abcli.engine.job import Block, Job
from abcli.engine.layout import (
    HIGHEST,
    LANE_GROUP,
    LOWEST,
    ROWS,
    START,
    TILE,
    VALUE,
    X,
    aligned,
    aligned_zeros,
)
from abcli.engine.linking import linked
from abcli.engine.relay import HELD_LEGS, LEG_PIECES
from abcli.engine.tables import Run, Steps
from abcli.jit.processor import widest_vector
from abcli.noise import xoshiro
from abcli.noise.variates import start_uniforms


class Ensemble:
    def __init__(self, job: Job, paths: range) -> None:
        self.job, self.paths = job, paths
        self.width = -(-len(paths) // LANE_GROUP) * LANE_GROUP
        self.linked, tracks = linked(job, widest_vector()), len(job.tracks)
        program = self.linked.program
        self.state = aligned_zeros(tracks, job.variables, job.fields, self.width)
        self.sums = aligned_zeros(program.level_count * job.motions, self.width)
        self.slots = aligned_zeros(tracks, program.slots, self.width)
        self.keys, self.keyed = aligned_zeros(job.motions, xoshiro.WORDS, self.width), False
        self.borrowed = 0  # bit k tells that track k is stepped by another ensemble
        self.marks = np.array(job.marks, dtype=np.int64)
        self.numbers = np.arange(paths.start, paths.start + self.width, dtype=np.int64)
        self.stopped = np.empty(2 * self.width * job.retires, dtype=np.int64)
        self.records = aligned_zeros(job.record_rows[-1].stop, self.width)
        self.records_of = [
            self.records[rows.start : rows.stop].reshape(
                track.recorded_planes(job.states), -1, self.width
            )
            for track, rows in zip(job.tracks, job.record_rows, strict=True)
        ]

    def start(self) -> Block:
        uniforms: dict[int, Floats] = {}
        for states, track in zip(self.state, self.job.tracks, strict=True):
            for state, draw, limits in zip(states, track.starts, track.start_limits, strict=False):
                if draw.is_random and draw.stream not in uniforms:
                    padded = range(self.paths.start, self.paths.start + self.width)
                    uniforms[draw.stream] = start_uniforms(
                        self.job.signed_seed, padded, draw.stream
                    )
                x0 = np.clip(draw.quantile(uniforms.get(draw.stream, np.zeros(1))), *limits)
                state[[START, VALUE, LOWEST, HIGHEST]] = x0
                state[X] = x0 if track.recipe.members else 0.0  # an exact solution keeps W there
        self.open_records()
        return self.block(0, 0)

    @contextmanager
    def lent(
        self, lanes: slice, start: int, stop: int, runners: int, baton: Floats | None
    ) -> Iterator[list[Run]]:
        """Some lanes, for the driver to step: once for each of the runners that share a baton."""
        width, program = lanes.stop - lanes.start, self.linked.program
        whole = [self.state, self.slots, self.sums, self.keys]
        # Threads that wrote to one cache line would hold each other up, so each takes a copy.
        own = [aligned(array[..., lanes]) for array in whole] if width < self.width else whole
        marks = np.append(self.marks[self.job.marks_in(start, stop)], stop + 1)
        given, pieces = self._given(lanes, start, stop), 1 if baton is None else LEG_PIECES
        held = 1 if baton is None else HELD_LEGS * pieces
        planes = program.planes + len(self.sums) - program.motions
        rooms = [
            (
                aligned(own[-1]) if runner else own[-1],
                aligned_zeros(planes + held * program.motions, ROWS, min(TILE, width)),
                aligned_zeros(program.level_count, len(Steps._fields)),
            )
            for runner in range(runners)
        ]
        state, slots, sums, _ = (array.ctypes.data for array in own)
        yield [
            Run(
                self.linked.address,
                state,
                slots,
                sums,
                keys.ctypes.data,
                self.numbers[lanes].ctypes.data,
                self.stopped.ctypes.data,
                scratch.ctypes.data,
                scratch[planes:].ctypes.data,
                pieces,
                0 if baton is None else baton.ctypes.data,
                runner,
                counts.ctypes.data,
                given.ctypes.data,
                len(given),
                marks.ctypes.data,
                self.records.ctypes.data,
                self.width,
                self.paths.start,
                width,
                start,
                stop,
                self.keyed,
                self.borrowed,
            )
            for runner, (keys, scratch, counts) in enumerate(rooms)
        ]
        if own is not whole:
            for array, part in zip(whole, own, strict=True):
                array[..., lanes] = part

    def _given(self, lanes: slice, start: int, stop: int) -> Floats:
        if self.job.increments is None:
            return np.zeros((0, 0, self.width))
        own = self.job.increments[self.paths.start : self.paths.stop, start:stop]
        own = own.reshape(len(self.paths), stop - start, -1).T
        given = np.zeros((*own.shape[:2], self.width))
        given[:, :, : len(self.paths)] = own
        return np.ascontiguousarray(given[..., lanes])

    def open_records(self) -> None:
        """Fill in row 0, from VALUE and the regulators that follow it."""
        for track, state, records in zip(self.job.tracks, self.state, self.records_of, strict=True):
            if records.size:
                first = state[: self.job.states, VALUE : VALUE + track.planes].reshape(
                    -1, self.width
                )
                records[: len(first), 0] = first

    def block(self, start: int, stop: int) -> Block:
        views, marks, count = [], self.job.marks_in(start, stop), len(self.paths)
        for track, records in zip(self.job.tracks, self.records_of, strict=True):
            spacing = track.stride * track.record_every
            new = stop // spacing - start // spacing if spacing else marks.stop - marks.start
            views.append(records[:, : 1 + new])
        state = self.state[:, : self.job.states, :, :count].reshape(-1, self.job.fields, count)
        return Block(self.job, self.paths, start, stop, state, self.slots[:, :, :count], views)
