"""Measures how fast a job runs here, on one thread and without its compilation."""

import time
from dataclasses import replace

from abcli.execution.chunk import ChunkState, run_slice
from abcli.execution.job import Job

_REPEATS = 3


def seconds_per_path(job: Job, patience: float = 0.05) -> float:
    """Time the fastest of a few slices of the first chunk, each of about `patience` seconds."""
    job = replace(job, paths=job.chunk(0))
    run_slice(job, 0, None, 0.0)  # compiles
    best = float("inf")
    for _ in range(_REPEATS):
        began = time.perf_counter()
        state: ChunkState = run_slice(job, 0, None, patience)
        best = min(best, (time.perf_counter() - began) * job.steps / state.step)
    return best / len(job.paths)
