"""Brings a chunk that engine 1 (release 0.1.0) left in the middle of its paths up to date."""

import numpy as np

from abcli.arrays import Arrays
from abcli.engine.chunk import SLOTS, STATE
from abcli.engine.watch import FIRST_INTEGRAL


def from_engine_1(arrays: Arrays) -> Arrays:
    """There, the probe of `statistics` kept what the engine's slots now do."""
    if STATE not in arrays:
        return arrays  # the chunk is finished, and summaries have not changed
    arrays = dict(arrays)
    tracks, _, width = arrays[STATE].shape
    kept = [arrays.pop(name) for name in ("integrals", "arrival", "side") if name in arrays]
    padded = [np.pad(part, ((0, 0), (0, 0), (0, width - part.shape[2]))) for part in kept]
    slots = np.concatenate([np.zeros((tracks, FIRST_INTEGRAL, width)), *padded], axis=1)
    return arrays | {SLOTS: slots}
