"""Counts the paths that stay inside their domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Arrays, Floats
from abcli.execution.probes import Block, Probe
from abcli.kernels.names import FAILED_STEP, HIGHEST, LOWEST, REGULATORS, REPAIRS, START, SUM_EXIT
from abcli.kernels.structure import Measurements
from abcli.methods.answers.paths import Inside
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.questions import InsideQuestion
from abcli.model.domain import Domain, End
from abcli.problem.cases import Case, all_cases, domains_of
from abcli.problem.settings import Settings


def for_staying_inside(settings: Settings, regulators: bool = False) -> Measurements:
    """Return the measurements that `stayed_inside` needs, with the regulators if they are wanted.

    On an open end, only the regulators tell a start that is still there from one that was put back.
    """
    starts_on_an_end = any(
        end.takes_artificial_barrier and settings.start.interval(own) == (end.position,) * 2
        for model in settings.models
        for own in model.coordinates
        for end in own.domain.ends
    )
    return Measurements(extremes=True, regulators=regulators or starts_on_an_end)


def respects(end: End, x: Floats, start: Floats, pushes: Floats) -> NDArray[np.bool_]:
    """Say whether x is on the right side of an end. It may rest on the end where it began."""
    if end.moves:  # it absorbs, so nothing passes it
        return np.asarray(np.isfinite(x))
    inside = np.asarray(x >= end.last_inside if end.inward > 0 else x <= end.last_inside)
    if inside.all():
        return inside
    return np.asarray(inside | (x == end.position) & (start == end.position) & (pushes == 0))


def stayed_inside(block: Block, domains: Sequence[Domain]) -> NDArray[np.bool_]:
    """Say by channel and path whether a state stayed inside. A NaN or an overflow has left."""
    inside, starts = np.asarray(block.by_channel(FAILED_STEP) == 0), block.by_channel(START)
    for side, extreme in enumerate(map(block.by_channel, (LOWEST, HIGHEST))):
        kept = next((own for own in (REGULATORS[side], REPAIRS) if block.has(own(0))), None)
        pushes = block.by_channel(kept) if kept else np.zeros(len(domains))
        for k, domain in enumerate(domains):
            inside[k] &= respects(domain.ends[side], extreme[k], starts[k], pushes[k])
    if block.has(SUM_EXIT):
        inside &= np.repeat(block.by_track(SUM_EXIT) == 0, block.states, axis=0)
    return inside


def in_any_state(block: Block, found: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Reduce a finding by [channel, path] to one by [track, path]."""
    return np.asarray(found.reshape(-1, block.states, len(block.paths)).any(axis=1))


@dataclass(frozen=True)
class _Count(Probe):
    """This probe counts, by track, the paths that stayed inside and those that failed."""

    domains: tuple[Domain, ...]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        left = in_any_state(block, ~stayed_inside(block, self.domains))
        failed = in_any_state(block, block.by_channel(FAILED_STEP) > 0)
        return {
            "inside": np.count_nonzero(~left, axis=1),
            "failed": np.count_nonzero(failed, axis=1),
        }


def counting(settings: Settings, cases: Sequence[Case], paths: range) -> Simulation:
    probe, measured = _Count(domains_of(cases)), for_staying_inside(settings)
    return Simulation.of(settings, cases, probe, measured, paths=paths, stops_at_failure=False)


def plan(question: InsideQuestion) -> list[Simulation]:
    first = counting(question.settings, all_cases(question.settings), range(0))
    return [first.on(range(*own)) for own in pairwise(accumulate(question.samples, initial=0))]


def answer(question: InsideQuestion, simulator: Simulator) -> list[list[Inside]]:
    found = []
    for simulation, samples in zip(simulator.planned, question.samples, strict=True):
        summary = simulator.run(simulation)
        counts = zip(
            simulation.cases, summary["inside"].tolist(), summary["failed"].tolist(), strict=True
        )
        found.append([Inside(case, samples, inside, failed) for case, inside, failed in counts])
    return found
