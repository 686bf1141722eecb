"""The arrays that the driver works on, for one chunk of paths."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.engine import driver
from abcli.engine.job import RETIRING_ROWS, Block, Job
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
from abcli.engine.retirement import retire
from abcli.engine.watcher import watcher_address
from abcli.jit.machine import widest_vector
from abcli.jit.native import run_compiled
from abcli.noise import xoshiro
from abcli.noise.generators import generator_address
from abcli.noise.variates import fill_start_uniforms

_PAIR = 2 * LANE_GROUP
_LANES_PER_LOOK = 1024  # lanes × pieces, at least, between two looks for absorbed paths


def _levels(strides: list[int]) -> np.ndarray:
    """Each level is summed from the coarsest finer one that divides it."""
    levels = [(1, 0, 1, 0, 0)]
    for stride in strides[1:]:
        parent = max(k for k in range(len(levels)) if stride % strides[k] == 0)
        levels.append((stride, parent, stride // strides[parent], 0, 0))
    return np.array(levels, dtype=driver.LEVEL)


def _shares(width: int, threads: int) -> list[tuple[int, int]]:
    """Cut at pairs of vectors, so that each lane runs the same instructions however it is cut."""
    pairs = -(-width // _PAIR)
    count = max(1, min(threads, width // _PAIR))
    return list(pairwise(min(width, _PAIR * (pairs * k // count)) for k in range(count + 1)))


class Ensemble:
    def __init__(self, job: Job, paths: range, threads: int) -> None:
        self.job, self.paths = job, paths
        self.seed = job.signed_seed
        self.width = -(-len(paths) // LANE_GROUP) * LANE_GROUP
        strides = sorted({1, *(track.stride for track in job.tracks)})
        self.levels = _levels(strides)
        self.tracks = np.zeros(len(job.tracks), dtype=driver.TRACK)
        self.constants = np.zeros((len(job.tracks), max(len(t.constants) for t in job.tracks)))
        watches = [track.watch for track in job.tracks if track.watch]
        size = max((len(watch.constants) for watch in watches), default=0)
        self.watch_constants = np.zeros((len(job.tracks), 1 + size))
        vector = widest_vector()
        self.generator = generator_address(job.generator, vector)
        rows = 0
        for k, track in enumerate(job.tracks):
            recipe, spacing = track.recipe, track.stride * track.record_every
            per_plane = min(job.block_steps, job.steps) // spacing + 2 if spacing else 0
            per_plane, watch = len(job.marks) + 1 if job.marks else per_plane, track.watch
            reads_fine = (recipe.follows_bridge or recipe.areas) and not track.whole_steps
            parts = 1 if track.whole_steps else track.stride
            self.tracks[k] = (
                recipe.address(reads_fine and parts > 1, vector),
                0 if reads_fine else strides.index(track.stride),
                strides.index(track.stride),
                parts,
                track.record_every,
                rows,
                per_plane,
                track.planes,
                job.states,
                watcher_address(watch.plan, parts > 1, vector) if watch else 0,
                len(track.starts),
                watch.recorded if watch else 0,
            )
            if watch:
                own = job.end_time / (job.steps // track.stride), *watch.constants
                self.watch_constants[k, : len(own)] = own
            self.constants[k, : len(track.constants)] = track.constants
            rows += per_plane * track.recorded_planes(job.states)
        self.state = aligned_zeros(len(job.tracks), job.variables, job.fields, self.width)
        self.sums = aligned_zeros(len(strides) * job.motions, self.width)
        slots = max((watch.slots for watch in watches), default=0)
        self.slots = aligned_zeros(len(job.tracks), slots, self.width)
        planes = PLANES * job.variables + max((watch.recorded for watch in watches), default=0)
        self.shares = _shares(self.width, 1 if job.retires else threads)
        self.scratch = aligned_zeros(
            len(self.shares), planes + len(strides) * job.motions, ROWS, TILE
        )
        self.keys, self.keyed = aligned_zeros(job.motions, xoshiro.WORDS, self.width), False
        self.marks = np.array(job.marks, dtype=np.int64)
        self.numbers = np.arange(paths.start, paths.start + self.width)
        self.records = aligned_zeros(rows, self.width)
        self.records_of = [
            self.records[first : first + per_plane * track.recorded_planes(job.states)].reshape(
                track.recorded_planes(job.states), per_plane, self.width
            )
            for track, (first, per_plane) in zip(
                job.tracks, self.tracks[["first_record", "records_per_plane"]].tolist(), strict=True
            )
        ]

    def start(self) -> Block:
        uniforms: dict[int, Floats] = {}
        for states, track in zip(self.state, self.job.tracks, strict=True):
            for state, draw, limits in zip(states, track.starts, track.start_limits, strict=False):
                if draw.is_random and draw.stream not in uniforms:
                    own = uniforms[draw.stream] = np.zeros(self.width)
                    run_compiled(fill_start_uniforms, own, self.seed, self.paths.start, draw.stream)
                x0 = np.clip(draw.quantile(uniforms.get(draw.stream, np.zeros(1))), *limits)
                state[[START, VALUE, LOWEST, HIGHEST]] = x0
                state[X] = x0 if track.recipe.members else 0.0  # an exact solution keeps W there
        self._open_records()
        return self._block(0, 0)

    def advance(self, start: int, stop: int) -> Block:
        self._open_records()
        if self.job.retires:
            self._advance_the_living(start, stop)
        elif len(self.shares) == 1:
            self._drive(0, self.shares[0], start, start, stop)
        else:
            with ThreadPoolExecutor(len(self.shares)) as threads:
                list(
                    threads.map(
                        lambda k: self._drive(k, self.shares[k], start, start, stop),
                        range(len(self.shares)),
                    )
                )
        self.keyed = True
        return self._block(start, stop)

    def _drive(
        self, share: int, lanes: tuple[int, int], block_start: int, start: int, stop: int
    ) -> None:
        job, marks = self.job, self.job.marks_in(block_start, stop)
        marked, keyed = (
            job.marks_in(start, stop).start - marks.start,
            self.keyed or start > block_start,
        )
        noise = self.seed, self.generator, keyed, job.end_time / job.steps
        first, last = lanes
        run_compiled(
            driver.advance,
            *(self.state, self.slots, self.sums, self.keys, self.numbers, self.records),
            *(self.scratch[share], self.levels.copy(), self.tracks, self.constants),
            *(self.watch_constants, self.marks[marks], self._given(start, stop)),
            driver.Run(first, last, block_start, start, stop, job.rows, marked, *noise),
        )

    def _advance_the_living(self, start: int, stop: int) -> None:
        ends = np.array([track.stops_at for track in self.job.tracks])
        moved = self.state, self.slots, self.keys, self.records, self.numbers.view(float)
        arrays = tuple(array.reshape(-1, self.width) for array in moved)
        stopped, active = np.full(self.width, stop), self.width
        first, coarsest = start, max(track.stride for track in self.job.tracks)
        while active and first < stop:
            # Looking costs more than a few lanes do, and a coarse track absorbs less often.
            pieces = max(RETIRING_ROWS * coarsest, _LANES_PER_LOOK // active)
            last = min(first + pieces * self.job.rows, stop)
            self._drive(0, (0, active), start, first, last)
            active = run_compiled(retire, self.state, ends, arrays, stopped, active, last)
            first = last
        self._catch_up(stopped, start, stop)
        order = np.argsort(self.numbers)
        for array in arrays:
            array[...] = array[:, order]

    def _catch_up(self, stopped: Ints, start: int, stop: int) -> None:
        """Fill in what the lanes would have recorded after the steps at which they `stopped`."""
        marks, dt = (
            self.marks[self.job.marks_in(start, stop), None],
            self.job.end_time / self.job.steps,
        )
        for track, state, slots, records in zip(
            self.job.tracks, self.state, self.slots, self.records_of, strict=True
        ):
            rows, missed = records[:, 1 : 1 + len(marks)], marks > stopped
            if len(marks):
                np.copyto(rows[0], state[0, VALUE], where=missed)
            if (watch := track.watch) and (count := len(watch.plan.observables)):
                values, integrals = slots[watch.plan.last_values], slots[watch.plan.integrals]
                with np.errstate(all="ignore"):
                    later = integrals[:, None] + values[:, None] * ((marks - stopped) * dt)
                    slots[watch.plan.integrals] += values * ((stop - stopped) * dt)
                np.copyto(rows[1 : 1 + count], values[:, None], where=missed)
                np.copyto(rows[1 + count :], later, where=missed)

    def _given(self, start: int, stop: int) -> Floats:
        if self.job.increments is None:
            return np.zeros((0, 0, self.width))
        own = self.job.increments[self.paths.start : self.paths.stop, start:stop]
        own = own.reshape(len(self.paths), stop - start, -1).T
        given = np.zeros((*own.shape[:2], self.width))
        given[:, :, : len(self.paths)] = own
        return given

    def _open_records(self) -> None:
        """Fill in row 0."""
        for track, state, records in zip(self.job.tracks, self.state, self.records_of, strict=True):
            if records.size:
                fields = [VALUE, LOWER_PUSH, UPPER_PUSH][: track.planes]
                first = state[: self.job.states, fields].reshape(-1, self.width)
                records[: len(first), 0] = first

    def _block(self, start: int, stop: int) -> Block:
        views, marks, count = [], self.job.marks_in(start, stop), len(self.paths)
        for track, records in zip(self.job.tracks, self.records_of, strict=True):
            spacing = track.stride * track.record_every
            new = stop // spacing - start // spacing if spacing else marks.stop - marks.start
            views.append(records[:, : 1 + new])
        state = self.state[:, : self.job.states, :, :count].reshape(-1, self.job.fields, count)
        return Block(self.job, self.paths, start, stop, state, self.slots[:, :, :count], views)
