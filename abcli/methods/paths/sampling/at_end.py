"""The probe that keeps only the moments of observables at T."""

from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays
from abcli.estimators import moments
from abcli.execution.probes import Block, Probe
from abcli.kernels.names import ACTIONS, BAD_FORMULA, FAILED_STEP
from abcli.noise.sobol import SCRAMBLES


@dataclass(frozen=True)
class AtEnd(Probe):
    """Moments of each observable on the first track, and of its gap to any second one.

    On Sobol' points it also keeps their sums by scramble. It counts any jumps, events and dates.
    """

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        fine, *coarse = (
            np.array([block.evaluated(k, formula) for formula in track.measurements.observables])
            for k, track in enumerate(block.job.tracks)
        )
        with np.errstate(all="ignore"):
            series = np.concatenate([fine, *(fine - own for own in coarse)])
        # An observable need only be defined at T, but what it integrates must be so throughout.
        failed = block.by_channel(FAILED_STEP).any()
        failed |= block.has(BAD_FORMULA) and block.by_track(BAD_FORMULA).any()
        found = {"moments": moments.of_rows(series), "failed": np.array(failed)}
        if block.has(ACTIONS):
            found["actions"] = block.by_track(ACTIONS)[0].sum()
        if block.job.sobol_motions:
            before = block.paths.start % SCRAMBLES
            padded = np.pad(series, ((0, 0), (before, -block.paths.stop % SCRAMBLES)))
            with np.errstate(all="ignore"):
                found["scrambles"] = padded.reshape(len(series), -1, SCRAMBLES).sum(axis=1)
        return found

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        merged = moments.merged(total["moments"], part["moments"])
        with np.errstate(all="ignore"):
            return super().merge(total, part) | {"moments": merged}
