"""The samples of one model and scheme, on levels of 2^l steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine.job import Block, Probe
from abcli.engine.layout import FAILED_STEP
from abcli.engine.watch import BAD_FORMULA
from abcli.errors import RunError
from abcli.estimators import moments
from abcli.estimators.multilevel import Levels, terms
from abcli.expressions.tree import Expression
from abcli.lab.advice import room_to_ends
from abcli.lab.cases import Case, channels
from abcli.lab.multilevel import priors
from abcli.lab.sampling.questions import Questions
from abcli.lab.sampling.stream import Stream
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.step_check.methods import end_classes
from abcli.schemes.base import Scheme

_PATH_WORK = 150  # to set a path up and to read it, in the engine's units
LEAST_LEVEL, MOST_LEVEL = 5, 24  # for the finest
_PILOT_PATHS, _FEWEST_PATHS = 2048, 256
_PILOT_WORK = 2**21  # path-steps on a level, beyond which a pilot has fewer paths
_COARSER, _FAILING = 4, 10  # how far below the settled level to begin, and above it to give up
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
        # An observable need only be defined at T, but what it integrates must be so throughout.
        failed = block.state[:, FAILED_STEP].any() or (block.slots[:, BAD_FORMULA] < 0).any()
        return {"moments": moments.of_rows(series), "failed": np.array(failed)}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        merged = moments.merged(total["moments"], part["moments"])
        return {"moments": merged, "failed": total["failed"] | part["failed"]}


def steps(level: int, paired: bool) -> int:
    """Of one sample."""
    return (3 << level) // 2 if paired else 1 << level


def pilot_paths(level: int) -> int:
    return min(_PILOT_PATHS, max(_FEWEST_PATHS, _PILOT_WORK >> level))


class Ladder:
    """`settings` has the one model. Each level and kind of run has its own noise."""

    def __init__(
        self, settings: Settings, scheme: Scheme, observables: Mapping[str, Expression]
    ) -> None:
        self.settings, self.scheme, self.observables = settings, scheme, observables
        self.work = 0  # path-steps
        self._settled = priors.settled_level(settings, scheme, observables.values())
        self._expected_order = priors.expected_order(settings)
        self._lowest = max(0, self._settled - _COARSER)  # it rises when a path fails
        self._failed: Simulation | None = None
        self._questions = Questions((0, 1), (), observables, ())
        self._values: dict[int, Floats] = {}  # [observable, moment], by level
        self._gaps: dict[int, Floats] = {}
        self._drawn: dict[tuple[int, bool], int] = {}
        self._simulations: dict[tuple[int, bool], Simulation] = {}

    def levels(self, observable: int) -> Levels:
        return Levels(
            {level: own[observable] for level, own in self._values.items()},
            {level: own[observable] for level, own in self._gaps.items()},
            max(self._settled, self._lowest),
            self._expected_order,
        )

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
            probe = _AtEnd(len(self.observables))
            own = replace(self.settings, seed=seed)
            self._simulations[level, paired] = self._questions.simulation(
                own, cases, probe, range(1), False, repairs=False
            )
        return self._simulations[level, paired]

    def stepping_cost(self, level: int, paired: bool) -> float:
        """Of one sample, as the engine counts work."""
        return self.simulation(LEAST_LEVEL, paired).job.work * 2.0 ** (level - LEAST_LEVEL)

    def cost(self, level: int, paired: bool) -> float:
        return self.stepping_cost(level, paired) + _PATH_WORK * (1 + paired)

    def samples(self, level: int, paired: bool) -> int:
        """A paired run adds to the values too."""
        own = (self._gaps if paired else self._values).get(level)
        return 0 if own is None else int(own[0, 0])

    def draw(self, lab: Lab, level: int, paired: bool, count: int) -> bool:
        """False if a path met a NaN or an overflow, which rules out that step and all coarser."""
        simulation, done = self.simulation(level, paired), self._drawn.get((level, paired), 0)
        simulation = replace(
            simulation, job=replace(simulation.job, paths=range(done, done + count))
        )
        summary = lab.run_aside(simulation)
        self._drawn[level, paired] = done + count
        self.work += count * steps(level, paired)
        if summary["failed"] or not np.isfinite(summary["moments"]).all():
            self._lowest = level + (not paired)
            if self._lowest > self._settled + _FAILING:
                self._explain(lab, simulation)
            self._failed = simulation
            self._values = {k: own for k, own in self._values.items() if k >= self._lowest}
            self._gaps = {k: own for k, own in self._gaps.items() if k > self._lowest}
            return False
        parts = np.split(summary["moments"], 1 + paired)
        for kept, part in zip((self._values, self._gaps), parts, strict=False):
            kept[level] = moments.merged(kept[level], part) if level in kept else part
        return True

    def pilot(self, lab: Lab, limit: int) -> None:
        """A few paths on each level, up to three beyond the first that can be believed."""
        while True:
            top = max(LEAST_LEVEL, max(self._settled, self._lowest) + 3)
            runs = (run for run in terms(self._lowest, top) if not self.samples(*run))
            if (run := next(runs, None)) is None:
                return
            if self.work + pilot_paths(run[0]) * steps(*run) > limit:
                if self._failed:
                    self._explain(lab, self._failed)
                needed = 10 ** len(str(4 * pilot_paths(top) * steps(top, True)))
                raise RunError(
                    f"even a first trial, at up to {2**top:,} steps, passes the limit on work. "
                    f"Allow `max_work` {needed:.0e} for each set of parameters."
                )
            self.draw(lab, *run, pilot_paths(run[0]))

    def _explain(self, lab: Lab, failed: Simulation) -> NoReturn:
        """Runs the same paths with the probe that says where and why one fails."""
        probe = Stream(tuple(part.model.domain for part in channels(failed.cases)), ())
        lab.run_aside(
            self._questions.simulation(failed.settings, failed.cases, probe, failed.job.paths)
        )
        raise RunError(
            f"paths meet a NaN or an overflow even at {failed.job.steps:,} steps. "
            "`abcli check` says if the solution explodes."
        )
