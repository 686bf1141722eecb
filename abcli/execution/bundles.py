"""Runs the jobs of one command that would draw the same noise as one job, which draws it once.

Each job keeps its own chunks, summary and checkpoint, so its results are the bytes that it gives
alone. No probe of such a job may depend on where blocks end.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from abcli.arrays import Arrays
from abcli.execution.checkpoint import Task
from abcli.execution.chunk import SUMS, VARIABLES, ChunkState
from abcli.execution.job import Job
from abcli.execution.pool import Pool
from abcli.execution.probes import Block, PathFailure, Probe
from abcli.execution.progress import Progress, execute

LEAST_WORK = 2**28  # below it, nothing that is saved would be noticed
_MOST_JOBS = 4  # in a bundle


def _joined(parts: Sequence[Arrays]) -> Arrays:
    return {f"{k} {name}": array for k, part in enumerate(parts) for name, array in part.items()}


def _part(arrays: Arrays, k: int) -> Arrays:
    label = f"{k} "
    return {name.removeprefix(label): a for name, a in arrays.items() if name.startswith(label)}


@dataclass(frozen=True)
class _Together(Probe):
    """Shows each job's probe that job's own tracks."""

    jobs: tuple[Job, ...]

    def rows(self, k: int) -> slice:
        """Return the rows of the kth job's variables."""
        first = sum(job.variable_rows[-1].stop for job in self.jobs[:k])
        return slice(first, first + self.jobs[k].variable_rows[-1].stop)

    def _blocks(self, block: Block) -> Iterator[tuple[int, Probe, Block]]:
        records = iter(block.records)
        for k, job in enumerate(self.jobs):
            own = [next(records) for _ in job.tracks]
            yield (
                k,
                job.probe,
                replace(block, job=job, variables=block.variables[self.rows(k)], records=own),
            )

    def begin(self, block: Block) -> Arrays:
        return _joined([probe.begin(own) for _, probe, own in self._blocks(block)])

    def observe(self, memory: Arrays, block: Block) -> None:
        for k, probe, own in self._blocks(block):
            probe.observe(_part(memory, k), own)

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        return _joined([p.summarise(_part(memory, k), own) for k, p, own in self._blocks(block)])

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        probes = enumerate(job.probe for job in self.jobs)
        return _joined([probe.merge(_part(total, k), _part(part, k)) for k, probe in probes])


def _joined_states(states: Sequence[ChunkState]) -> ChunkState:
    parts, shared = [dict(state.arrays) for state in states], {}
    if VARIABLES in parts[0]:
        shared[VARIABLES] = np.concatenate([part.pop(VARIABLES) for part in parts])
        shared[SUMS], *_ = [part.pop(SUMS) for part in parts]
    return ChunkState(states[0].step, _joined(parts) | shared)


def _own_state(state: ChunkState, k: int, rows: slice) -> ChunkState:
    arrays = _part(state.arrays, k)
    if VARIABLES in state.arrays:
        arrays |= {VARIABLES: state.arrays[VARIABLES][rows], SUMS: state.arrays[SUMS]}
    return ChunkState(state.step, arrays)


def _run_together(tasks: Sequence[Task], pool: Pool, on_fraction: Callable[[float], None]) -> None:
    lead, probe = tasks[0], _Together(tuple(task.job for task in tasks))
    tracks = tuple(track for job in probe.jobs for track in job.tracks)
    bundle = replace(lead.job, tracks=tracks, probe=probe, chunks=lead.job.chunk_count)
    states = {i: _joined_states([t.progress.open[i] for t in tasks]) for i in lead.progress.open}
    begun = Progress(lead.progress.merged, _joined([t.progress.total for t in tasks]), states)

    def note(progress: Progress) -> None:
        for k, task in enumerate(tasks):
            own = {i: _own_state(state, k, probe.rows(k)) for i, state in progress.open.items()}
            task.note(Progress(progress.merged, _part(progress.total, k), own))
        on_fraction(progress.fraction(bundle))

    with suppress(PathFailure):  # the job that failed will do so again, in its own study
        execute(bundle, pool, begun, note)


def _standing(task: Task) -> Hashable:
    """Return what must be equal for two tasks to go on together: their noise and their progress."""
    job, progress = task.job, task.progress
    noise = job.generator, job.seed, job.motions, job.end_time, job.steps, *job.grids
    cuts = job.paths, job.chunk_count, job.rows, job.marks
    return noise, cuts, progress.merged, frozenset((i, s.step) for i, s in progress.open.items())


class Bundler:
    """The tasks that a command has yet to run, and that may share their noise."""

    def __init__(self) -> None:
        self._coming: dict[Job, Task] = {}

    def expect(self, job: Job, task: Task) -> None:
        if job.work >= LEAST_WORK and not job.drops_paths:
            self._coming[job] = task

    def advanced(self, job: Job, pool: Pool, on_fraction: Callable[[float], None]) -> Task | None:
        """Return the task of an expected job, after running it with any that can join it."""
        if lead := self._coming.pop(job, None):
            others = [task for task in self._coming.values() if _standing(task) == _standing(lead)]
            if others and lead.progress.merged < lead.job.chunk_count:
                _run_together([lead, *others[: _MOST_JOBS - 1]], pool, on_fraction)
        return lead
