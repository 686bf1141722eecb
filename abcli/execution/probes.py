"""A probe, which reduces the paths of a job to a summary, and the block of steps that it sees."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.expressions.formula import Formula
from abcli.expressions.tree import Name, evaluate
from abcli.kernels import names
from abcli.kernels.names import Family
from abcli.kernels.tracks import CoupledTracks


@dataclass(frozen=True)
class Block:
    """A chunk of paths that has just been taken from the finest step `start` to `stop`.

    A channel is one state of one track. State v of track k is channel k × `states` + v.
    """

    job: CoupledTracks
    paths: range
    start: int
    stop: int
    variables: Floats  # [row, path], at `stop`
    # By track, [output, record, path]. Record 0 is where the track stood at `start`.
    records: Sequence[Floats]

    @property
    def states(self) -> int:
        return self.job.tracks[0].states

    def _row(self, track: int, name: str) -> int:
        first: int = self.job.variable_rows[track].start
        return first + self.job.tracks[track].program.variables[name]

    def has(self, name: Name) -> bool:
        return name.name in self.job.tracks[0].program.variables

    def by_track(self, name: Name) -> Floats:
        """Return a variable as [track, path]."""
        return self.variables[[self._row(k, name.name) for k in range(len(self.job.tracks))]]

    def by_channel(self, family: Family) -> Floats:
        """Return a variable that each state has, as [channel, path]."""
        own, tracks = [family(v).name for v in range(self.states)], range(len(self.job.tracks))
        return self.variables[[self._row(k, name) for k in tracks for name in own]]

    @property
    def values(self) -> Floats:
        """Return the states themselves, as [channel, path]."""
        firsts = (rows.start for rows in self.job.variable_rows)  # they are the first variables
        return self.variables[[first + v for first in firsts for v in range(self.states)]]

    def arrivals(self, track: int) -> Floats:
        """Return by passage and path the step that arrives, or infinity."""
        count = len(self.job.tracks[track].measurements.passages)
        return self.variables[[self._row(track, names.ARRIVAL(k).name) for k in range(count)]]

    def faults(self) -> Floats:
        """Return the faults of jumps and events as [code, time or value; track; path]."""
        if not self.has(names.FAULT):
            return np.zeros((3, len(self.job.tracks), len(self.paths)))
        return np.array([*map(self.by_track, (names.FAULT, names.FAULT_TIME, names.FAULT_VALUE))])

    def evaluated(self, track: int, formula: Formula) -> Floats:
        """Return a formula of one track's variables and constants at `stop`, for each path."""
        own = self.job.tracks[track]
        values = dict(
            zip(own.program.variables, self.variables[self.job.variable_rows[track]], strict=True)
        )
        found = evaluate(formula.tree, {**own.constants, **values, "t": own.time_at(self.stop)})
        return np.broadcast_to(found, len(self.paths))

    def channel_records(self, channel: int) -> Floats:
        """Return one state's part of `records`: its values, and any regulators."""
        track, state = divmod(channel, self.states)
        count = 3 if self.job.tracks[track].measurements.regulators else 1
        return self.records[track][count * state : count * (state + 1)]

    def first_record(self, track: int) -> int:
        """Return the number of the first new record, where the start of the path is number 0."""
        own = self.job.tracks[track]
        return self.start // (own.stride * own.record_every) + 1


class Probe(ABC):
    """What is kept of a job's paths. Its memory and summaries are arrays, fit for a checkpoint."""

    def begin(self, block: Block) -> Arrays:
        """Return the memory for a chunk, from a block of no steps at time 0."""
        return {}

    def observe(self, memory: Arrays, block: Block) -> None:  # noqa: B027 (optional)
        """Update `memory` with a block."""

    @abstractmethod
    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        """Return a chunk's summary, after its last block."""

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        """Return the summary of two ranges of paths, the earlier first. Neither is changed."""
        return {name: total[name] + part[name] for name in total}


class PathFailure(Exception):
    """A probe raises this for a value that is not finite. The simulation words the message."""

    def __init__(
        self,
        channel: int,
        path: int,
        step: int,
        state: float,
        formula: int = -1,
        fault: Sequence[float] = (),
    ) -> None:
        super().__init__(channel, path, step, state, formula, fault)
        self.fault = fault  # that of a jump or an event, if it is one: its code, time and value
        self.channel, self.path, self.step, self.state = channel, path, step, state
        self.formula = formula  # which observable failed, -1 for the path, or -2 for an integrand
