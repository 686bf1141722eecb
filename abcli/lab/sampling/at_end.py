"""The probe that keeps only the moments of observables at T."""

from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays
from abcli.engine.job import Block, Probe
from abcli.engine.layout import FAILED_STEP
from abcli.engine.watch import BAD_FORMULA
from abcli.estimators import moments


@dataclass(frozen=True)
class AtEnd(Probe):
    """Moments of each observable on the first track, and of its gap to any second one."""

    observables: int

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        first, count = block.job.states, len(block.paths)
        fine, *coarse = (own[first : first + self.observables, -1, :count] for own in block.records)
        with np.errstate(all="ignore"):
            series = np.concatenate([fine, *(fine - own for own in coarse)])
        # An observable need only be defined at T, but what it integrates must be so throughout.
        failed = block.state[:, FAILED_STEP].any() or (block.slots[:, BAD_FORMULA] < 0).any()
        return {"moments": moments.of_rows(series), "failed": np.array(failed)}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        merged = moments.merged(total["moments"], part["moments"])
        return {"moments": merged, "failed": total["failed"] | part["failed"]}
