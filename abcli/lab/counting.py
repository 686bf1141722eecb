"""Counts the paths that stay inside their domain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Arrays
from abcli.engine.job import Block, Probe
from abcli.engine.layout import FAILED_STEP, HIGHEST, LOWEST
from abcli.lab.cases import Case
from abcli.lab.settings import Settings
from abcli.lab.simulation import Simulation
from abcli.model.domain import Domain


def stayed_inside(block: Block, domains: Sequence[Domain]) -> NDArray[np.bool_]:
    """By track and path. A NaN or an overflow counts as leaving."""
    return np.array(
        [
            domain.contains(state[LOWEST])
            & domain.contains(state[HIGHEST])
            & (state[FAILED_STEP] == 0)
            for state, domain in zip(block.state, domains, strict=True)
        ]
    )


@dataclass(frozen=True)
class _Count(Probe):
    domains: tuple[Domain, ...]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        return {
            "inside": np.count_nonzero(stayed_inside(block, self.domains), axis=1),
            "failed": np.count_nonzero(block.state[:, FAILED_STEP], axis=1),
        }


def counting(settings: Settings, cases: Sequence[Case], paths: range) -> Simulation:
    probe = _Count(tuple(case.model.domain for case in cases))
    return Simulation.of(settings, cases, probe, paths=paths, extremes=True, stops_at_failure=False)
