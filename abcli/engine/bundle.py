"""Jobs that would draw the same noise, run side by side so that it is drawn once.

Each keeps its own chunks and its own arrays, so its results are the bytes that it gives alone.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from abcli.arrays import Arrays
from abcli.engine.job import Job


def _draws(job: Job) -> Hashable:
    if job.retires or job.increments is not None:
        return job
    noise = job.generator, job.seed, job.paths.start, job.steps, job.end_time, job.motions
    return *noise, job.rows, job.marks


def shared_chunks(lead: Job, job: Job) -> int:
    """How many of a job's first chunks can read the noise of the lead's.

    A job with other paths rides along with one chunk, if that lies within the lead's first.
    """
    if _draws(job) != _draws(lead):
        return 0
    if (job.paths, job.chunk_count) == (lead.paths, lead.chunk_count):
        return lead.chunk_count
    return int(len(job.chunk(0)) <= len(lead.chunk(0)))


def joined(parts: Sequence[Arrays]) -> Arrays:
    return {f"{k} {name}": array for k, part in enumerate(parts) for name, array in part.items()}


def part_of(arrays: Arrays, k: int) -> Arrays:
    label = f"{k} "
    return {name.removeprefix(label): a for name, a in arrays.items() if name.startswith(label)}


@dataclass(frozen=True)
class Bundle:
    """Its arrays are those of its jobs, `joined`. No probe may depend on where blocks end.

    The first job leads, and those that share only one chunk come last.
    """

    jobs: tuple[Job, ...]

    @property
    def steps(self) -> int:
        return self.jobs[0].steps

    @property
    def chunk_count(self) -> int:
        return self.jobs[0].chunk_count

    def chunk(self, index: int) -> range:
        return self.jobs[0].chunk(index)

    @cached_property
    def shared(self) -> list[int]:
        return [shared_chunks(self.jobs[0], job) for job in self.jobs]

    def jobs_in(self, index: int) -> tuple[Job, ...]:
        """Those that take part in a chunk."""
        return self.jobs[: sum(index < count for count in self.shared)]

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        own = enumerate(self.jobs_in(1))
        return total | joined([job.merge(part_of(total, k), part_of(part, k)) for k, job in own])


Work = Job | Bundle
