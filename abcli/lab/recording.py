"""Keeps whole paths, for the study `paths` and for `abcli.simulate`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats, Ints
from abcli.engine.job import Block, Probe
from abcli.engine.layout import FAILED_FROM, FAILED_STEP, PLANES, START
from abcli.lab.cases import Case
from abcli.lab.counting import domains_of, respects, starts_on_open_end, stayed_inside
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import SAVE_EVERY
from abcli.lab.simulation import Simulation
from abcli.model.domain import Domain
from abcli.model.sde import Equation


def saved_count(steps: int, every: int) -> int:
    return -(-steps // every) + 1


def saved_steps(steps: int, every: int) -> Ints:
    """Every so many steps, and always the last."""
    return np.minimum(np.arange(saved_count(steps, every)) * every, steps)


def times_of(saved: Ints, steps: int, equation: Equation) -> Floats:
    """As the user counts them."""
    times = equation.start_time + saved * equation.duration / steps
    return np.where(saved == steps, equation.end_time, times)


class Collecting(Probe):
    """A probe that keeps something of every path. Chunks stay apart until `gather` joins them."""

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        return total | part

    @staticmethod
    def tagged(arrays: Arrays, block: Block) -> Arrays:
        return {f"{name}@{block.paths.start}": array for name, array in arrays.items()}

    @staticmethod
    def gather(summary: Arrays, name: str) -> Floats:
        """The array `name` for all paths, which take its last axis."""
        parts = {int(k.split("@")[1]): a for k, a in summary.items() if k.startswith(f"{name}@")}
        return np.concatenate([parts[start] for start in sorted(parts)], axis=-1)


@dataclass(frozen=True)
class _Record(Collecting):
    domains: tuple[Domain, ...]
    every: int
    planes: int  # that are kept

    def begin(self, block: Block) -> Arrays:
        memory = {"exit": np.zeros((len(self.domains), 2, len(block.paths)))}  # step and state
        for k in range(len(self.domains)):
            track = block.job.tracks[k // block.job.states]
            count = saved_count(block.job.steps // track.stride, self.every)
            memory[f"x{k}"] = np.empty((self.planes, count, len(block.paths)))
            memory[f"x{k}"][:] = block.channel_records(k)[: self.planes, :1]
        return memory

    def observe(self, memory: Arrays, block: Block) -> None:
        just_left = ~stayed_inside(block, self.domains) & (memory["exit"][:, 0] == 0)
        for k, domain in enumerate(self.domains):
            new, first = block.recorded(k), block.first_record(k)
            kept, row = (
                new[: self.planes, -first % self.every :: self.every],
                -(-first // self.every),
            )
            memory[f"x{k}"][:, row : row + kept.shape[1]] = kept
            if block.stop == block.job.steps:
                memory[f"x{k}"][:, -1] = new[: self.planes, -1]
            if len(lanes := np.flatnonzero(just_left[k])):
                x, *pushes = new[:, :, lanes]
                lower, upper = (
                    respects(end, x, block.state[k, START, lanes], pushed)
                    for end, pushed in zip(domain.ends, pushes or [np.zeros(())] * 2, strict=True)
                )
                rows = np.argmin(lower & upper, axis=0)
                memory["exit"][k][:, lanes] = first + rows, new[0, rows, lanes]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        failure = block.state[:, [FAILED_STEP, FAILED_FROM]]
        return self.tagged({**memory, "failure": failure}, block)


def recording(
    settings: Settings,
    cases: Sequence[Case],
    paths: range,
    regulators: bool,
    stops_at_failure: bool,
    increments: Floats | None = None,
) -> Simulation:
    """Its summary has, by channel, x0, x1, ... as [plane, time, path], exits and failures."""
    return Simulation.of(
        settings,
        cases,
        _Record(domains_of(cases), settings[SAVE_EVERY] or 1, PLANES if regulators else 1),
        paths=paths,
        record_every=[1] * len(cases),
        regulators=regulators or starts_on_open_end(settings),
        extremes=True,
        stops_at_failure=stops_at_failure,
        increments=increments,
    )
