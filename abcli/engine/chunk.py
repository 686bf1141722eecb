"""Runs a chunk of paths for a slice of time. This is the task that threads and clusters execute."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from abcli.arrays import Arrays
from abcli.engine.borrowing import arrange_loans
from abcli.engine.bundle import Bundle, Work, joined, part_of
from abcli.engine.ensemble import Ensemble
from abcli.engine.sharing import advance

STATE, _SUMS, SLOTS = "engine.state", "engine.sums", "engine.slots"


@dataclass(frozen=True)
class Carry:
    """A chunk after `step` fine steps: all it needs to go on or, at the end, its summary."""

    step: int
    arrays: Arrays


def _resumed(ensemble: Ensemble, arrays: Arrays) -> Arrays:
    """The probe's memory."""
    memory = {name: array.copy() for name, array in arrays.items()}
    ensemble.state[...] = memory.pop(STATE).reshape(ensemble.state.shape)
    ensemble.sums[...] = memory.pop(_SUMS)
    slots = memory.pop(SLOTS)
    ensemble.slots[:, : slots.shape[1]] = slots[:, : ensemble.slots.shape[1]]
    return memory


def run_slice(
    work: Work,
    index: int,
    carry: Carry | None,
    seconds: float,
    threads: Callable[[], int] = lambda: 1,
) -> Carry:
    """Advance chunk `index` by whole blocks for about `seconds`. `carry` is left as it was.

    `threads` tells, before each block, how many may share its lanes. That changes no result.
    """
    bundled = isinstance(work, Bundle)
    jobs = work.jobs_in(index) if isinstance(work, Bundle) else (work,)
    ensembles = [Ensemble(job, job.chunk(index)) for job in jobs]
    loans = arrange_loans(ensembles)
    if carry is None:
        step, memories = 0, [own.job.probe.begin(own.start()) for own in ensembles]
    else:
        kept = [part_of(carry.arrays, k) for k in range(len(jobs))] if bundled else [carry.arrays]
        step, memories = carry.step, list(map(_resumed, ensembles, kept))
    deadline, found = time.monotonic() + seconds, None
    while found is None:
        stop = min(work.steps, *(step + job.block_steps for job in jobs))
        step, blocks = stop, advance(ensembles, loans, step, stop, threads())
        for memory, block in zip(memories, blocks, strict=True):
            block.job.probe.observe(memory, block)
        if step == work.steps:
            found = [b.job.probe.summarise(m, b) for m, b in zip(memories, blocks, strict=True)]
        elif time.monotonic() >= deadline:
            found = [
                memory | {STATE: own.state, _SUMS: own.sums, SLOTS: own.slots}
                for memory, own in zip(memories, ensembles, strict=True)
            ]
    return Carry(step, joined(found) if bundled else found[0])
