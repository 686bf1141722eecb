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
    With `weights`, as [observable, model], a weighted sum of tracks takes the place of each track.
    """

    weights: tuple[tuple[float, ...], ...] = ()

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        values = np.array(
            [
                [block.evaluated(k, formula) for formula in track.measurements.observables]
                for k, track in enumerate(block.job.tracks)
            ]
        )
        with np.errstate(all="ignore"):
            if self.weights:
                values = values.reshape(-1, len(self.weights[0]), *values.shape[1:])
                # The weights add up to 0, and taking off one model spares the sum its rounding.
                values = ((values - values[:, :1]) * np.array(self.weights).T[..., None]).sum(
                    axis=1
                )
            fine, *coarse = values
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
