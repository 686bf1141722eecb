"""Keeps whole paths, for the study `paths` and for `abcli.simulate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.execution.probes import Block, Probe
from abcli.kernels.names import ARRIVAL, FAILED_FROM, FAILED_STEP, FAULT, START, SUM_EXIT
from abcli.kernels.structure import Passage
from abcli.methods.answers.paths import Recorded
from abcli.methods.paths.counting import for_staying_inside, respects, stayed_inside
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.targets import Target
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.paths.tracks import start_range
from abcli.methods.questions import ArraysQuestion
from abcli.model.domain import Domain
from abcli.outputs.text import paths_text
from abcli.problem.cases import Case, all_cases, domains_of
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import SAVE_EVERY
from abcli.problem.times import saved_count


class Collecting(Probe):
    """A probe that keeps something of every path. Chunks stay apart until `gather` joins them."""

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        return total | part

    @staticmethod
    def tagged(arrays: Arrays, block: Block) -> Arrays:
        return {f"{name}@{block.paths.start}": array for name, array in arrays.items()}

    @staticmethod
    def gather(summary: Arrays, name: str) -> Floats:
        """Return the array `name` for all paths, which take its last axis."""
        parts = {int(k.split("@")[1]): a for k, a in summary.items() if k.startswith(f"{name}@")}
        return np.concatenate([parts[start] for start in sorted(parts)], axis=-1)


@dataclass(frozen=True)
class _Record(Collecting):
    """This probe keeps every nth value of each path, and where the path first left its domain."""

    domains: tuple[Domain, ...]
    every: int
    planes: int  # 1 for the values alone, or 3 with the regulators

    def begin(self, block: Block) -> Arrays:
        memory = {"exit": np.zeros((len(self.domains), 2, len(block.paths)))}  # step and state
        for k in range(len(self.domains)):
            track = block.job.tracks[k // block.states]
            count = saved_count(block.job.steps // track.stride, self.every)
            memory[f"x{k}"] = np.empty((self.planes, count, len(block.paths)))
            memory[f"x{k}"][:] = block.channel_records(k)[: self.planes, :1]
        for k, (records, track) in enumerate(zip(block.records, block.job.tracks, strict=True)):
            counts = records[block.states * self.outputs(block) :]
            shape = (
                len(counts),
                saved_count(block.job.steps // track.stride, self.every),
                len(block.paths),
            )
            memory |= {f"counts{k}": np.zeros(shape)} if len(counts) else {}
        return memory

    @staticmethod
    def outputs(block: Block) -> int:
        """Return how many outputs each state has."""
        return len(block.channel_records(0))

    def _keep(self, kept: Floats, records: Floats, block: Block, track: int) -> None:
        """Copy every nth of a block's new records, and the last of all."""
        first = block.first_record(track)
        own, row = records[:, -first % self.every :: self.every], -(-first // self.every)
        kept[:, row : row + own.shape[1]] = own
        if block.stop == block.job.steps:
            kept[:, -1] = records[:, -1]

    def observe(self, memory: Arrays, block: Block) -> None:
        just_left = ~stayed_inside(block, self.domains) & (memory["exit"][:, 0] == 0)
        starts = block.by_channel(START)
        for k, records in enumerate(block.records):
            if len(counts := records[block.states * self.outputs(block) :, 1:]):
                self._keep(memory[f"counts{k}"], counts, block, k)
        for k, domain in enumerate(self.domains):
            new, first = block.channel_records(k)[:, 1:], block.first_record(k // block.states)
            self._keep(memory[f"x{k}"], new[: self.planes], block, k // block.states)
            if len(lanes := np.flatnonzero(just_left[k])):
                x, *pushes = new[:, :, lanes]
                lower, upper = (
                    respects(end, x, starts[k, lanes], pushed)
                    for end, pushed in zip(domain.ends, pushes or [np.zeros(())] * 2, strict=True)
                )
                is_inside = lower & upper
                if block.has(SUM_EXIT):
                    left = block.by_track(SUM_EXIT)[k // block.states, lanes]
                    is_inside &= first + np.arange(len(x))[:, None] != left
                rows = np.argmin(is_inside, axis=0)
                memory["exit"][k][:, lanes] = first + rows, new[0, rows, lanes]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        failure = np.stack([block.by_channel(FAILED_STEP), block.by_channel(FAILED_FROM)], axis=1)
        faults = {"faults": block.faults()} if block.has(FAULT) else {}
        arrivals = {"arrivals": block.arrivals(0)} if block.has(ARRIVAL(0)) else {}
        return self.tagged({**memory, "failure": failure, **faults, **arrivals}, block)


def recording(
    settings: Settings,
    cases: Sequence[Case],
    paths: range,
    regulators: bool,
    stops_at_failure: bool,
    increments: Floats | None = None,
    passages: Sequence[Passage] = (),
) -> Simulation:
    """Return a simulation whose summary has exits, failures, and each channel's path as `x0`, …

    If there are jumps or events, it has each track's counts of them as `counts0`, …
    """
    return Simulation.of(
        settings,
        cases,
        _Record(domains_of(cases), settings[SAVE_EVERY] or 1, 3 if regulators else 1),
        replace(for_staying_inside(settings, regulators), counts=True, passages=tuple(passages)),
        paths=paths,
        record_every=[1] * len(cases),
        stops_at_failure=stops_at_failure,
        increments=increments,
    )


def _targets(settings: Settings) -> list[Target]:
    return Request((), (), {}, ()).targets(settings.models[0])


def _held_starts(case: Case, starts: Floats) -> Floats:
    """Return the starts, each projected as a start of the spec would be."""
    found = starts.copy()
    for part, x in zip(case.parts, found.T, strict=True):
        is_on_an_end = np.isin(x, [end.position for end in part.coordinate.domain.ends])
        x[:] = np.where(is_on_an_end, *(np.clip(x, *start_range(part, k)) for k in (True, False)))
    return found


def plan(question: ArraysQuestion) -> list[Simulation]:
    settings = question.settings
    (case,), paths = all_cases(settings), range(settings.samples)
    passages = [target.passage(case) for target in _targets(settings)]
    found = recording(
        settings, [case], paths, question.regulators, True, question.increments, passages
    )
    starts = None if question.starts is None else _held_starts(case, question.starts)
    return [replace(found, job=replace(found.job, starts=starts))]


def _arrivals(settings: Settings, summary: Arrays) -> dict[str, Floats]:
    """Return the times by target. A path arrives in the middle of its step, as in `statistics`."""
    if not (targets := _targets(settings)):
        return {}
    steps, states = Collecting.gather(summary, "arrivals"), settings.states
    times = settings.start_time + np.maximum(steps - 0.5, 0) * settings.dt(settings.steps[0])
    names = (
        f"{states[own.state or 0]} " * bool(own.end and states[1:]) + own.short_name
        for own in targets
    )
    return dict(zip(names, times, strict=True))


def counts_of(settings: Settings, summary: Arrays, track: int) -> dict[str, Floats]:
    """Return how often each jump and event has happened, as [time, path]."""
    names = [own.name for own in settings.equation.counted]
    return (
        dict(zip(names, Collecting.gather(summary, f"counts{track}"), strict=True)) if names else {}
    )


def answer(question: ArraysQuestion, simulator: Simulator) -> Recorded:
    summary, count = simulator.run(simulator.planned[0]), len(question.settings.states)
    states = [Collecting.gather(summary, f"x{v}").swapaxes(1, 2) for v in range(count)]
    counts = {name: own.T for name, own in counts_of(question.settings, summary, 0).items()}
    held = simulator.planned[0].job.starts
    if held is not None and (moved := np.count_nonzero((held != question.starts).any(axis=1))):
        simulator.warnings.append(
            f"an artificial barrier has moved the start of {paths_text(int(moved))}. Raise d, or "
            "set a smaller `barrier`."
        )
    values = np.stack(states, axis=-1) if count > 1 else states[0][..., None]
    return Recorded(values, counts, _arrivals(question.settings, summary))
