"""Runs a chunk of paths for a slice of time. This is the task that threads and clusters execute."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import pairwise

from abcli.arrays import Arrays
from abcli.execution.job import Job
from abcli.execution.probes import Block
from abcli.kernels.ensemble import Ensemble, Share
from abcli.kernels.piece import LANE_GROUP
from abcli.kernels.stepper import group_shape

VARIABLES, SUMS = "engine.variables", "engine.sums"

_helpers = threading.local()


@dataclass(frozen=True)
class ChunkState:
    """A chunk after `step` of the finest steps: all that it needs to go on, or its summary at T."""

    step: int
    arrays: Arrays


def _helper(k: int) -> ThreadPoolExecutor:
    """Return a thread that lives as long as the caller's, since a new one may wait for a core."""
    own: dict[str, ThreadPoolExecutor] = vars(_helpers)
    return own.get(str(k)) or own.setdefault(str(k), ThreadPoolExecutor(1, "abcli-helper"))


def _shares(ensemble: Ensemble, threads: int) -> list[Share]:
    """Share out the paths, and then the tracks. Fewer paths than a group are stepped no faster."""
    job, vector, width = ensemble.job, ensemble.vector, ensemble.width
    if job.drops_paths:
        return [ensemble.whole]
    group = max(LANE_GROUP, math.prod(group_shape(len(job.tracks[0].draws), vector)))
    count = min(threads, math.ceil(width / group))
    cuts = [vector * (width // vector * k // count) for k in range(count + 1)]
    turns = min(threads // count, len(job.tracks))
    return [
        Share(slice(*own), slice(k, None, turns)) for own in pairwise(cuts) for k in range(turns)
    ]


def _advanced(ensemble: Ensemble, start: int, stop: int, threads: int) -> Block:
    ensemble.open_records()
    tasks = [
        ensemble.prepared(share, start, stop)
        for share in _shares(ensemble, threads)
        if start < stop
    ]
    shared = []
    try:
        for k, task in enumerate(tasks[1:]):
            shared.append(_helper(k).submit(task))
        for task in tasks[:1]:
            task()
    finally:
        wait(shared)
    for share in shared:
        share.result()
    variables = ensemble.variables[:, : len(ensemble.paths)]
    return Block(
        ensemble.job, ensemble.paths, start, stop, variables, ensemble.records(start, stop)
    )


def run_slice(
    job: Job,
    index: int,
    state: ChunkState | None,
    seconds: float,
    threads: Callable[[], int] = lambda: 1,
) -> ChunkState:
    """Advance chunk `index` by whole blocks for about `seconds`. `state` is left as it was.

    `threads` says before each block how many may share its paths. That changes no result.
    """
    ensemble = Ensemble(job, job.chunk(index), job.block_steps)
    if state is None:
        ensemble.start()
        step, memory = 0, job.probe.begin(_advanced(ensemble, 0, 0, 1))
    else:
        step, memory = state.step, {name: array.copy() for name, array in state.arrays.items()}
        ensemble.variables[...], ensemble.sums[...] = memory.pop(VARIABLES), memory.pop(SUMS)
    deadline = time.monotonic() + seconds
    while True:
        block = _advanced(ensemble, step, step := min(job.steps, step + job.block_steps), threads())
        job.probe.observe(memory, block)
        if step == job.steps:
            return ChunkState(step, job.probe.summarise(memory, block))
        if time.monotonic() >= deadline:
            return ChunkState(step, memory | {VARIABLES: ensemble.variables, SUMS: ensemble.sums})
