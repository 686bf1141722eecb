"""Jobs that would draw the same noise, run side by side so that it is drawn once.

Each keeps its own chunks and its own arrays, so its results are the bytes that it gives alone.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from abcli.arrays import Arrays
from abcli.engine.job import Job


def noise_of(job: Job) -> Hashable:
    """Equal for jobs that can be bundled."""
    if job.retires or job.increments is not None:
        return job
    draws = job.generator, job.seed, job.paths, job.steps, job.end_time, job.motions
    return *draws, job.rows, job.marks, job.chunk_count


def joined(parts: Sequence[Arrays]) -> Arrays:
    return {f"{k} {name}": array for k, part in enumerate(parts) for name, array in part.items()}


def part_of(arrays: Arrays, k: int) -> Arrays:
    label = f"{k} "
    return {name.removeprefix(label): a for name, a in arrays.items() if name.startswith(label)}


@dataclass(frozen=True)
class Bundle:
    """Its arrays are those of its jobs, `joined`. No probe may depend on where blocks end."""

    jobs: tuple[Job, ...]

    @property
    def steps(self) -> int:
        return self.jobs[0].steps

    @property
    def chunk_count(self) -> int:
        return self.jobs[0].chunk_count

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        own = enumerate(self.jobs)
        return joined([job.merge(part_of(total, k), part_of(part, k)) for k, job in own])


Work = Job | Bundle
