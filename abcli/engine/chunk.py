"""Runs a chunk of paths for a slice of time. This is the task that threads and clusters execute."""

import time
from dataclasses import dataclass

from abcli.arrays import Arrays
from abcli.engine.ensemble import Ensemble
from abcli.engine.job import Job

STATE, _SUMS, SLOTS = "engine.state", "engine.sums", "engine.slots"


@dataclass(frozen=True)
class Carry:
    """A chunk after `step` fine steps: all it needs to go on or, at the end, its summary."""

    step: int
    arrays: Arrays


def run_slice(job: Job, index: int, carry: Carry | None, seconds: float, threads: int = 1) -> Carry:
    """Advance chunk `index` by whole blocks for about `seconds`. `carry` is left as it was.

    Several `threads` share its lanes, which changes no result.
    """
    ensemble = Ensemble(job, job.chunk(index), threads)
    if carry is None:
        step, memory = 0, job.probe.begin(ensemble.start())
    else:
        step, memory = carry.step, {name: array.copy() for name, array in carry.arrays.items()}
        ensemble.state[...] = memory.pop(STATE).reshape(ensemble.state.shape)
        ensemble.sums[...] = memory.pop(_SUMS)
        slots = memory.pop(SLOTS)
        ensemble.slots[:, : slots.shape[1]] = slots[:, : ensemble.slots.shape[1]]
    deadline = time.monotonic() + seconds
    while True:
        block = ensemble.advance(step, min(step + job.block_steps, job.steps))
        job.probe.observe(memory, block)
        step = block.stop
        if step == job.steps:
            return Carry(step, job.probe.summarise(memory, block))
        if time.monotonic() >= deadline:
            own = {STATE: ensemble.state, _SUMS: ensemble.sums, SLOTS: ensemble.slots}
            return Carry(step, memory | own)
