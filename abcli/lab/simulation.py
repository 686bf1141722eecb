"""Simulations, and the lab through which a study runs them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine.group import Notes
from abcli.engine.job import Block, Job, PathFailure, Probe
from abcli.engine.layout import FAILED_FROM, FAILED_STEP, PLANES, VALUE
from abcli.engine.watch import Watch
from abcli.errors import RunError
from abcli.lab import offsets
from abcli.lab.cases import Case, channels, common_steps
from abcli.lab.settings import Settings
from abcli.model.domain import Domain
from abcli.version import ENGINE_VERSION

_NEAR_BARRIER = "near barrier"


@dataclass(frozen=True)
class _Watched(Probe):
    """Adds to a study's probe the checks that every study needs."""

    inner: Probe
    stops_at_failure: bool
    domains: tuple[Domain, ...]
    clear_of_barriers: tuple[tuple[float, float], ...]

    def begin(self, block: Block) -> Arrays:
        return self.inner.begin(block)

    def observe(self, memory: Arrays, block: Block) -> None:
        failed = block.state[:, FAILED_STEP]
        if self.stops_at_failure and failed.any():
            lane = int(np.argwhere(failed)[0, 1])
            steps, states = failed[:, lane], block.state[:, FAILED_FROM, lane]
            track = int(np.argmax(steps > 0)) // block.job.states
            own = range(track * block.job.states, (track + 1) * block.job.states)
            # A NaN spreads through a system. Blame the first state to fail, and one that had left.
            k = min(
                own, key=lambda k: (steps[k] or np.inf, bool(self.domains[k].contains(states[k])))
            )
            raise PathFailure(k, block.paths[lane], int(steps[k]), float(states[k]))
        self.inner.observe(memory, block)

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        final, (low, high) = block.state[:, VALUE].T, np.array(self.clear_of_barriers).T
        near = np.count_nonzero((final < low) | (final > high), axis=0)
        return {**self.inner.summarise(memory, block), _NEAR_BARRIER: near}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        total, part = dict(total), dict(part)
        near = total.pop(_NEAR_BARRIER) + part.pop(_NEAR_BARRIER)
        return {**self.inner.merge(total, part), _NEAR_BARRIER: near}


@dataclass(frozen=True)
class Simulation:
    """A job, with the cases behind its tracks."""

    settings: Settings
    cases: Sequence[Case]
    job: Job
    formulas: Sequence[str] = ()  # names of the expressions that its probe evaluates

    @classmethod
    def of(
        cls,
        settings: Settings,
        cases: Sequence[Case],
        probe: Probe,
        *,
        paths: range | None = None,
        record_every: Sequence[int] | None = None,
        repairs: bool = False,
        regulators: bool = False,
        extremes: bool = False,
        stops_at_failure: bool = True,
        formulas: Sequence[str] = (),
        watches: Sequence[Watch | None] | None = None,
        marks: Sequence[int] = (),
        increments: Floats | None = None,
    ) -> "Simulation":
        """`increments` are those of the named motions, as [path, step, motion]."""
        steps = common_steps(cases)

        def notes(watch: Watch | None) -> Notes:
            touches = watch is not None and any(p.touch for p in watch.plan.passages)
            return Notes(repairs or regulators, regulators or touches)

        tracks = tuple(
            replace(
                case.track(settings, steps, notes(watch), mixes=increments is None),
                record_every=every,
                planes=PLANES if regulators else 1,
                watch=watch,
            )
            for case, every, watch in zip(
                cases, record_every or [0] * len(cases), watches or [None] * len(cases), strict=True
            )
        )
        parts, system = channels(cases), settings.equation.system
        domains = tuple(part.model.domain for part in parts)
        watched = _Watched(
            probe, stops_at_failure, domains, tuple(map(offsets.clear_of_barriers, parts))
        )
        job = Job(
            tracks,
            watched,
            range(settings.samples) if paths is None else paths,
            steps,
            settings.end_time,
            settings.seed,
            increments,
            states=len(settings.states),
            motions=len(system.motions) if system else 1 + any(t.recipe.areas for t in tracks),
            generator=settings.generator,
            marks=tuple(marks),
            extremes=extremes,
        )
        return cls(settings, cases, job, formulas)

    def explain(self, failure: PathFailure) -> str:
        case, end_time = channels(self.cases)[failure.channel], self.settings.end_time
        if failure.formula == -1:
            return case.explain_failure(end_time, failure.path, failure.step, failure.state)
        formula = self.formulas[failure.formula] if failure.formula >= 0 else "an integrand"
        return (
            f"{formula} is not finite on path {failure.path} of {case.name} "
            f"at t = {self.settings.start_time + failure.step * end_time / case.steps:g}, "
            f"{case.model.equation.state} = {failure.state:.6g}. "
            "Guard it with where() or max(), or use a scheme that stays inside the domain."
        )


@dataclass
class Lab:
    """Runs simulations, and collects what they show about the barriers."""

    execute: Callable[[Job, bool], Arrays]  # of a job, and whether it is an aside
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    chosen: Settings | None = None  # the settings, once a study has filled in what was left open
    begun_by: int = ENGINE_VERSION  # the engine that began the run, if it is being resumed
    expect: Callable[[float], None] = lambda _: None  # hears of work to come that was not planned
    begun_paths: Callable[[Job], range] = lambda job: (
        job.paths
    )  # as a checkpoint has begun an aside

    def run(self, simulation: Simulation) -> Arrays:
        """For what the study planned, in the order planned."""
        summary = self._summary(simulation, aside=False)
        shares = summary.pop(_NEAR_BARRIER) / len(simulation.job.paths)
        found = offsets.offset_warnings(simulation.settings, channels(simulation.cases), shares)
        self.warnings = self.warnings or found
        return summary

    def run_aside(self, simulation: Simulation) -> Arrays:
        """For checks and trials, which depend on results and so cannot be planned."""
        summary = self._summary(simulation, aside=True)
        del summary[_NEAR_BARRIER]
        return summary

    def _summary(self, simulation: Simulation, aside: bool) -> Arrays:
        try:
            return dict(self.execute(simulation.job, aside))
        except PathFailure as failure:
            raise RunError(simulation.explain(failure)) from None
