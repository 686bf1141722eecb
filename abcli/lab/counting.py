"""Counts the paths that stay inside their domain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Arrays, Floats
from abcli.engine.job import Block, Probe
from abcli.engine.layout import FAILED_STEP, HIGHEST, LOWER_PUSH, LOWEST, REPAIRS, START
from abcli.lab.cases import Case, channels
from abcli.lab.settings import Settings
from abcli.lab.simulation import Simulation
from abcli.model.domain import Domain, End


def starts_on_open_end(settings: Settings) -> bool:
    """Then only the regulators tell a state that is still there from one that was put back."""
    return any(
        end.takes_artificial_barrier and settings.start.interval(part) == (end.position,) * 2
        for model in settings.models
        for part in model.parts
        for end in part.domain.ends
    )


def respects(end: End, x: Floats, start: Floats, pushes: Floats) -> NDArray[np.bool_]:
    """Whether x is on the right side of the end. A state may rest on the end where it began."""
    if end.moves:  # it absorbs, so nothing passes it
        return np.asarray(np.isfinite(x))
    inside = np.asarray(x >= end.last_inside if end.inward > 0 else x <= end.last_inside)
    if inside.all():
        return inside
    return np.asarray(inside | (x == end.position) & (start == end.position) & (pushes == 0))


def stayed_inside(block: Block, domains: Sequence[Domain]) -> NDArray[np.bool_]:
    """By channel and path. A NaN or an overflow counts as leaving."""
    inside = np.asarray(block.state[:, FAILED_STEP] == 0)
    for k, (state, domain) in enumerate(zip(block.state, domains, strict=True)):
        has_regulators = block.job.tracks[k // block.job.states].planes > 1
        for side, (end, extreme) in enumerate(zip(domain.ends, (LOWEST, HIGHEST), strict=True)):
            pushes = state[LOWER_PUSH + side if has_regulators else REPAIRS]
            inside[k] &= respects(end, state[extreme], state[START], pushes)
    return inside


def in_any_state(block: Block, found: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """From [channel, path] to [track, path]."""
    return np.asarray(found.reshape(-1, block.job.states, len(block.paths)).any(axis=1))


def domains_of(cases: Sequence[Case]) -> tuple[Domain, ...]:
    """By channel."""
    return tuple(part.model.domain for part in channels(cases))


@dataclass(frozen=True)
class _Count(Probe):
    domains: tuple[Domain, ...]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        left = in_any_state(block, ~stayed_inside(block, self.domains))
        failed = in_any_state(block, block.state[:, FAILED_STEP] > 0)
        return {
            "inside": np.count_nonzero(~left, axis=1),
            "failed": np.count_nonzero(failed, axis=1),
        }


def counting(settings: Settings, cases: Sequence[Case], paths: range) -> Simulation:
    return Simulation.of(
        settings,
        cases,
        _Count(domains_of(cases)),
        paths=paths,
        regulators=starts_on_open_end(settings),
        extremes=True,
        stops_at_failure=False,
    )
