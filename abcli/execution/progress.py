"""Runs a job's chunks on a pool, and merges their summaries in the order of the paths."""

from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from abcli.arrays import Arrays
from abcli.execution.chunk import ChunkState
from abcli.execution.job import Job
from abcli.execution.pool import Pool

_TICK_SECONDS = 0.1
_QUEUED = 1.5  # slices to a worker, so that none waits for the next


@dataclass(frozen=True)
class Progress:
    """How far a job has come. It is never changed in place, so it can be saved at any moment."""

    merged: int = 0  # chunks in `total`
    total: Arrays = field(default_factory=dict)
    open: Mapping[int, ChunkState] = field(default_factory=dict)  # chunks begun and not yet merged

    def fraction(self, job: Job) -> float:
        begun = sum(state.step for state in self.open.values()) / job.steps
        return (self.merged + begun) / job.chunk_count

    def step_of(self, index: int) -> int:
        """Return the step at which a chunk that is not merged stands."""
        return self.open[index].step if index in self.open else 0

    def after(self, job: Job, index: int, state: ChunkState) -> "Progress":
        merged, total, states = self.merged, self.total, {**self.open, index: state}
        while merged in states and states[merged].step == job.steps:
            summary = states.pop(merged).arrays
            total = job.probe.merge(total, summary) if merged else summary
            merged += 1
        return Progress(merged, total, states)


def execute(
    job: Job,
    pool: Pool,
    progress: Progress | None = None,
    on_progress: Callable[[Progress], None] = lambda _: None,
) -> Arrays:
    """Return the job's summary. Only a few chunks are open at a time, which bounds the memory."""
    progress = progress or Progress()
    running: dict[Future[ChunkState], int] = {}
    try:
        while progress.merged < job.chunk_count:
            window = range(progress.merged, job.chunk_count)[: 3 * pool.workers]
            steps = {index: progress.step_of(index) for index in window}
            for index in sorted(steps, key=lambda k: (steps[k], -len(job.chunk(k)))):
                # Wide chunks go first and those ahead wait, so that none is left to end alone.
                has_turn = not steps[index] or len(running) < _QUEUED * pool.workers
                if has_turn and steps[index] < job.steps and index not in running.values():
                    running[pool.submit(job, index, progress.open.get(index))] = index
            done, _ = wait(running, _TICK_SECONDS, FIRST_COMPLETED)
            for future in sorted(done, key=running.__getitem__):
                progress = progress.after(job, running.pop(future), pool.result(future))
            pool.check()
            on_progress(progress)
    finally:
        for future in running:
            future.cancel()
    return progress.total
