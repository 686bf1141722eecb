"""The samples of one model and scheme, on levels of 2^l steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine.job import Block, Probe
from abcli.engine.layout import FAILED_STEP
from abcli.engine.watch import BAD_FORMULA
from abcli.estimators import moments
from abcli.expressions.tree import Expression
from abcli.lab.advice import room_to_ends
from abcli.lab.cases import Case
from abcli.lab.sampling.questions import Questions
from abcli.lab.sampling.stream import Stream
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.step_check.methods import end_classes
from abcli.schemes.base import Scheme

_PATH_WORK = 150  # to set a path up and to read it, in the engine's units
_GOLDEN = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class _AtEnd(Probe):
    """Moments of each observable on the first track, and of its gap to any second one."""

    observables: int

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        first, count = block.job.states, len(block.paths)
        fine, *coarse = (own[first : first + self.observables, -1, :count] for own in block.records)
        with np.errstate(all="ignore"):
            series = np.concatenate([fine, *(fine - own for own in coarse)])
        failed = block.state[:, FAILED_STEP].any() or block.slots[:, BAD_FORMULA].any()
        return {"moments": moments.of_rows(series), "failed": np.array(failed)}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        merged = moments.merged(total["moments"], part["moments"])
        return {"moments": merged, "failed": total["failed"] | part["failed"]}


@dataclass
class Ladder:
    """`settings` has the one model. Each level and kind of run has its own noise."""

    settings: Settings
    scheme: Scheme
    observables: Mapping[str, Expression]
    values: dict[int, Floats] = field(default_factory=dict)  # [observable, moment], by level
    gaps: dict[int, Floats] = field(default_factory=dict)
    lowest: int = 0  # below it, a path has met a NaN or an overflow
    work: int = 0  # path-steps
    _drawn: dict[tuple[int, bool], int] = field(default_factory=dict)
    _simulations: dict[tuple[int, bool], Simulation] = field(default_factory=dict)

    def _case(self, level: int) -> Case:
        """The barrier narrows with the level, so that the gaps hold its error too."""
        settings, offset = self.settings, 0.0
        if self.scheme.has_artificial_barriers:
            singular = any(end.drift_is_singular for end in end_classes(settings))
            share = 2.0 ** -(3 + level) if singular else 2.0 ** -(30 + 8 * level)
            offset = max(min(room_to_ends(settings.models, settings.start), 1e300) * share, 1e-300)
        return Case(settings.models[0], self.scheme, 2**level, offset)

    def simulation(self, level: int, paired: bool) -> Simulation:
        if (level, paired) not in self._simulations:
            seed = (self.settings.seed + (2 * level + paired) * _GOLDEN) % 2**64
            cases = [self._case(level - k) for k in range(1 + paired)]
            questions, probe = (
                Questions((0, 1), (), self.observables, ()),
                _AtEnd(len(self.observables)),
            )
            own = replace(self.settings, seed=seed)
            self._simulations[level, paired] = questions.simulation(
                own, cases, probe, range(1), False, repairs=False
            )
        return self._simulations[level, paired]

    def cost(self, level: int, paired: bool) -> float:
        """Of one sample, as the engine counts work."""
        return self.simulation(level, paired).job.work + _PATH_WORK * (1 + paired)

    @staticmethod
    def steps(level: int, paired: bool) -> int:
        return (3 << level) // 2 if paired else 1 << level

    def samples(self, level: int, paired: bool) -> int:
        """A paired run adds to the values too."""
        own = (self.gaps if paired else self.values).get(level)
        return 0 if own is None else int(own[0, 0])

    def draw(self, lab: Lab, level: int, paired: bool, count: int) -> None:
        simulation, done = self.simulation(level, paired), self._drawn.get((level, paired), 0)
        job = replace(simulation.job, paths=range(done, done + count))
        summary = lab.run_aside(replace(simulation, job=job))
        self._drawn[level, paired] = done + count
        self.work += count * self.steps(level, paired)
        if summary["failed"] or not np.isfinite(summary["moments"]).all():
            self.lowest = max(self.lowest, level + (not paired))
            return
        parts = np.split(summary["moments"], 1 + paired)
        for kept, part in zip((self.values, self.gaps), parts, strict=False):
            kept[level] = moments.merged(kept[level], part) if level in kept else part

    def stop_at_failure(self, lab: Lab, count: int) -> None:
        """Raises the RunError that says where and why, if one of so many paths fails."""
        questions, case = Questions((0, 1), (), self.observables, ()), self._case(self.lowest)
        probe = Stream(tuple(part.model.domain for part in case.parts), ())
        lab.run_aside(questions.simulation(self.settings, [case], probe, range(count)))
