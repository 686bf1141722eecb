"""The arrays of a chunk of paths, and the call of the driver that advances them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from abcli.arrays import Floats
from abcli.jit.processor import widest_vector
from abcli.jit.signatures import packed
from abcli.kernels import names
from abcli.kernels.driver import compiled_driver
from abcli.kernels.piece import LANE_GROUP, ROWS, TILE, packed_tables
from abcli.kernels.program import Program
from abcli.kernels.stepper import compiled_stepper
from abcli.kernels.tile import GridRecord, TrackRecord, Window
from abcli.kernels.tracks import CoupledTracks, Track
from abcli.kernels.two_barriers import compiled_reflection
from abcli.noise.generators import compiled_generator
from abcli.noise.variates import start_uniforms
from abcli.noise.xoshiro import WORDS


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LANE_GROUP)
    skip = -memory.ctypes.data % (8 * LANE_GROUP) // 8
    return memory[skip : skip + size].reshape(shape)


class _Linked:
    """The fields of a `Run` that all chunks share. It keeps alive all that they point to."""

    def __init__(self, job: CoupledTracks, block_steps: int, vector: int) -> None:
        self.vector, self.driver = vector, compiled_driver(vector)
        self._held: list[object] = [generator := compiled_generator(job.generator, vector)]
        self._tables: dict[int, Floats] = {}
        self.record_rows, records = [range(0)], []
        for track, rows in zip(job.tracks, job.variable_rows, strict=True):
            spacing, first = track.stride * track.record_every, self.record_rows[-1].stop
            count = block_steps // spacing + 2 if spacing else len(job.marks) + 1
            self.record_rows.append(range(first, first + count * len(track.program.outputs)))
            records.append(
                self._record(job, track, rows.start)
                | {"first_record": first, "records_per_output": count}
            )
        del self.record_rows[0]
        if reflects := any(track.follows_bridge for track in job.tracks):
            self._held.append(reflection := compiled_reflection())
        self.fields: dict[str, Any] = {
            "grids": packed(GridRecord, [grid._asdict() for grid in job.grids]),
            "tracks": packed(TrackRecord, records),
            "motions": job.motions,
            "sobol_motions": job.sobol_motions,
            "sobol_steps": job.steps // job.sobol_intervals,
            "generator": generator.address,
            "reflect": reflection.address if reflects else 0,
            "seed": job.signed_seed,
            "dt": job.end_time / job.steps,
            "rows": job.rows,
            "drops_paths": job.drops_paths,
        }

    def _code(self, track: Track, program: Program) -> dict[str, Any]:
        stepper = compiled_stepper(program, self.vector)
        if id(program) not in self._tables:  # the tracks of a sweep share them
            self._tables[id(program)] = packed_tables(program.tables)
        constants = np.array([track.constants[name] for name in program.constants], dtype=float)
        self._held += stepper, constants
        return {
            "address": stepper.address,
            "constants": constants,
            "tables": self._tables[id(program)],
        }

    def _record(self, job: CoupledTracks, track: Track, first_variable: int) -> dict[str, Any]:
        program, grid = track.program, [own.stride for own in job.grids].index(track.stride)
        step = self._code(track, program)
        return {
            "step": step,
            "idle": self._code(track, program.when_idle) if job.drops_paths else step,
            "first_variable": first_variable,
            "variables": len(program.variables),
            "stopped": first_variable + program.variables.get(names.STOPPED.name, 0),
            "grid": grid,
            "source": 0 if program.subdivided else grid,
            "substeps": track.stride if program.subdivided else 1,
            "outputs": len(program.outputs),
            "record_every": track.record_every,
        }


_linked: WeakKeyDictionary[CoupledTracks, _Linked] = WeakKeyDictionary()


class Share(NamedTuple):
    """The part of an ensemble that one thread advances. Each share draws its own noise."""

    columns: slice
    tracks: slice


class Ensemble:
    """Some consecutive paths of coupled tracks, which advance by at most `block_steps` at a time.

    `variables` and `sums` are all that a path needs in order to go on.
    """

    def __init__(self, job: CoupledTracks, paths: range, block_steps: int) -> None:
        self.job, self.paths = job, paths
        self.width = width = -(-len(paths) // LANE_GROUP) * LANE_GROUP
        self._linked = _linked.get(job) or _linked.setdefault(
            job, _Linked(job, block_steps, widest_vector())
        )
        self.vector = self._linked.vector
        self.variables = aligned_zeros(job.variable_rows[-1].stop, width)
        self.sums = aligned_zeros(len(job.grids) * job.motions, width)
        self._keys = aligned_zeros(job.motions * WORDS, width).view(np.int64)
        self._keyed_at = -1  # the step that the keys belong to
        self.whole = Share(slice(0, width), slice(0, None, 1))
        self._all_records = aligned_zeros(self._linked.record_rows[-1].stop, width)
        self._records = [
            self._all_records[rows.start : rows.stop].reshape(len(track.program.outputs), -1, width)
            for track, rows in zip(job.tracks, self._linked.record_rows, strict=True)
        ]

    def start(self) -> None:
        """Draw the starts and the random parameters, and set all the variables at time 0."""
        uniforms: dict[int, Floats] = {}
        padded = range(self.paths.start, self.paths.start + self.width)
        for track, rows in zip(self.job.tracks, self.job.variable_rows, strict=True):
            drawn = {}
            for name, (draw, limits) in zip(track.program.drawn, track.draws, strict=True):
                if draw.is_random and draw.stream not in uniforms:
                    uniforms[draw.stream] = start_uniforms(
                        self.job.signed_seed, padded, draw.stream
                    )
                levels = uniforms[draw.stream] if draw.is_random else np.zeros(1)
                drawn[name] = np.clip(draw.quantile(levels), *limits)
            if self.job.starts is not None:
                given = self.job.starts[np.minimum(padded, self.paths.stop - 1)]
                drawn |= dict(zip(track.program.drawn, given.T, strict=False))  # states lead
            track.fill(self.variables[rows], drawn, 0)

    def open_records(self) -> None:
        """Begin a block, whose record number 0 is where each track stands now."""
        for track, rows, records in zip(
            self.job.tracks, self.job.variable_rows, self._records, strict=True
        ):
            for k, name in enumerate(track.program.outputs):
                records[k, 0] = self.variables[rows.start + track.program.variables[name]]

    def records(self, start: int, stop: int) -> list[Floats]:
        """Return each track's records of the block, as [output, record, path]."""
        found, marks = [], self.job.marks_in(start, stop)
        for track, records in zip(self.job.tracks, self._records, strict=True):
            spacing = track.stride * track.record_every
            new = stop // spacing - start // spacing if spacing else marks.stop - marks.start
            found.append(records[:, : 1 + new, : len(self.paths)])
        return found

    def prepared(self, share: Share, start: int, stop: int) -> Callable[[], int]:
        """Return a task that takes a share from one step to another, and counts its path-steps.

        The tasks of a block may run at once on several threads, if all are prepared first.
        """
        job, (columns, tracks) = self.job, share
        count, is_whole = columns.stop - columns.start, share == self.whole
        whole: dict[str, Any] = {"variables": self.variables, "sums": self.sums, "keys": self._keys}
        # Threads that wrote to one cache line would hold each other up, so each takes a copy.
        own = whole if is_whole else {name: _aligned(a[:, columns]) for name, a in whole.items()}
        numbers, tile = np.arange(columns.start, columns.stop) + self.paths.start, min(TILE, count)
        outputs = max(len(track.program.outputs) for track in job.tracks)
        run = self._linked.fields | own
        run |= {
            "tracks": run["tracks"][tracks],
            "start": start,
            "stop": stop,
            "marks": np.array([*job.marks[job.marks_in(start, stop)], stop + 1], dtype=np.int64),
            "paths": numbers,
            "keyed": int(self._keyed_at == start),
            "given": job.given_increments(self.paths, start, stop, self.width)[:, columns],
            "sobol": job.sobol_increments(range(numbers[0], numbers[-1] + 1)),
            "records": self._all_records,
            "first_path": self.paths.start,
            "noise": aligned_zeros(len(self.sums) * ROWS, tile),
            "outputs": aligned_zeros(outputs * ROWS, tile),
            "windows": np.zeros((len(job.grids), len(Window._fields)), dtype=np.int64),
        }

        def advance() -> int:
            taken, self._keyed_at = self._linked.driver(run), stop
            if job.drops_paths:  # the driver has moved the paths about
                places = np.empty_like(numbers)
                places[numbers - numbers.min()] = np.arange(count)
                for array in own.values():
                    array[...] = array.take(places, axis=1)
            if not is_whole:
                self.sums[:, columns], self._keys[:, columns] = own["sums"], own["keys"]
                for rows in job.variable_rows[tracks]:
                    self.variables[rows, columns] = own["variables"][rows]
            return int(taken)

        return advance


def _aligned(values: Any) -> Any:
    copy = aligned_zeros(*values.shape).view(values.dtype)
    copy[...] = values
    return copy
