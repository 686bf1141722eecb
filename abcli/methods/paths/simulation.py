"""A simulation, which is a job with the cases behind it, and the simulator that runs them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.diagnosis import offsets
from abcli.errors import RunError
from abcli.execution.job import Job
from abcli.execution.probes import Block, PathFailure, Probe
from abcli.execution.scheduler import Scheduler
from abcli.expressions.formula import Formula
from abcli.kernels.faults import Fault
from abcli.kernels.names import FAILED_FROM, FAILED_STEP, FAULT
from abcli.kernels.structure import Measurements
from abcli.methods.paths.failures import explain_failure, explain_fault
from abcli.methods.paths.former_names import former_content
from abcli.methods.paths.tracks import track_of
from abcli.model.domain import Domain
from abcli.problem.cases import Case, channels, common_steps, domains_of
from abcli.problem.settings import Settings

_NEAR_BARRIER = "near barrier"

Measured = tuple[Measurements, Sequence[float]]  # with the places of its levels


@dataclass(frozen=True)
class _Checked(Probe):
    """A probe, with what every simulation checks: failed paths, and paths near a barrier."""

    inner: Probe
    stops_at_failure: bool
    domains: tuple[Domain, ...]
    clear_of_barriers: tuple[tuple[float, float], ...]

    def begin(self, block: Block) -> Arrays:
        return self.inner.begin(block)

    def _raise_faults(self, block: Block) -> None:
        faults = block.faults()
        for code in np.unique(faults[0][faults[0] > 0]).astype(int).tolist():
            if self.stops_at_failure or Fault.of(code).is_the_models:
                lane, track = map(int, np.argwhere(code == faults[0].T)[0])
                fault = faults[:, track, lane].tolist()
                raise PathFailure(track * block.states, block.paths[lane], 0, 0.0, fault=fault)

    def observe(self, memory: Arrays, block: Block) -> None:
        if block.has(FAULT):
            self._raise_faults(block)
        if self.stops_at_failure and (failed := block.by_channel(FAILED_STEP)).any():
            lane = int(np.argwhere(failed)[0, 1])
            steps, states = failed[:, lane], block.by_channel(FAILED_FROM)[:, lane]
            track = int(np.argmax(steps > 0)) // block.states
            own = range(track * block.states, (track + 1) * block.states)
            # A NaN spreads through a system. Blame the first state to fail, and one that had left.
            k = min(
                own, key=lambda k: (steps[k] or np.inf, bool(self.domains[k].contains(states[k])))
            )
            raise PathFailure(k, block.paths[lane], int(steps[k]), float(states[k]))
        self.inner.observe(memory, block)

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        final, (low, high) = block.values, np.array(self.clear_of_barriers).T[..., None]
        near = np.count_nonzero((final < low) | (final > high), axis=1)
        return {**self.inner.summarise(memory, block), _NEAR_BARRIER: near}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        total, part = dict(total), dict(part)
        near = total.pop(_NEAR_BARRIER) + part.pop(_NEAR_BARRIER)
        return {**self.inner.merge(total, part), _NEAR_BARRIER: near}


@dataclass(frozen=True)
class Simulation:
    """A job, with the case behind each of its tracks."""

    settings: Settings
    cases: Sequence[Case]
    job: Job
    observables: Sequence[str] = ()  # how a message names each

    @classmethod
    def of(
        cls,
        settings: Settings,
        cases: Sequence[Case],
        probe: Probe,
        measured: Measurements | Sequence[Measured],
        *,
        paths: range | None = None,
        record_every: Sequence[int] | None = None,
        stops_at_failure: bool = True,
        observables: Sequence[str] = (),
        marks: Sequence[int] = (),
        increments: Floats | None = None,
    ) -> "Simulation":
        """Couple the cases. `increments` are the named motions', as [path, step, motion]."""
        steps, mixes = common_steps(cases), increments is None
        if increments is not None and increments.ndim > 2 and settings.equation.has_events:
            # A segment takes its part of each independent motion from a bridge of its own.
            increments, mixes = increments @ np.linalg.pinv(cases[0].model.mixing).T, True
        each = [(measured, ())] * len(cases) if isinstance(measured, Measurements) else measured
        tracks = tuple(
            replace(track_of(settings, case, steps // case.steps, *own, mixes), record_every=every)
            for case, own, every in zip(cases, each, record_every or [0] * len(cases), strict=True)
        )
        clear = tuple(map(offsets.clear_of_barriers, channels(cases)))
        job = Job(
            tracks=tracks,
            probe=_Checked(probe, stops_at_failure, domains_of(cases), clear),
            paths=range(settings.samples) if paths is None else paths,
            steps=steps,
            end_time=settings.end_time,
            seed=settings.seed,
            increments=increments,
            motions=len(settings.equation.motions) + any(track.reads_area for track in tracks),
            generator=settings.generator,
            marks=tuple(marks),
        )
        return cls(settings, cases, job, observables)

    def on(self, paths: range) -> "Simulation":
        return replace(self, job=replace(self.job, paths=paths))

    def on_sobol_points(self) -> "Simulation":
        motions = len(self.settings.equation.motions)
        return replace(self, job=replace(self.job, sobol_motions=motions))

    def content(self, paths: range) -> str:
        """Return a text that tells this work from a study's other work, in any process."""
        cases = [
            (
                c.scheme and c.scheme.data(self.settings.states),
                c.model.values,
                c.steps,
                c.offset,
                c.shift,
                c.whole_steps,
            )
            for c in self.cases
        ]
        equations = dict.fromkeys(case.model.equation for case in self.cases)
        formulas = [Formula.of(tree) for own in equations for tree in own.coefficients]
        formulas += self.job.tracks[0].measurements.observables
        text = repr((cases, formulas, paths, self.job.seed, self.job.marks))
        return text + " on Sobol' points" * bool(self.job.sobol_motions)

    def explain(self, failure: PathFailure) -> str:
        track, state = divmod(failure.channel, len(self.settings.states))
        case, end_time = self.cases[track], self.settings.end_time
        if failure.fault:
            return explain_fault(case, failure.path, *failure.fault)
        if failure.formula == -1:
            return explain_failure(case.parts[state], failure.path, failure.step, failure.state)
        formula = self.observables[failure.formula] if failure.formula >= 0 else "an integrand"
        return (
            f"{formula} is not finite on path {failure.path} of {case.parts[state].name} "
            f"at t = {self.settings.start_time + failure.step * end_time / case.steps:g}, "
            f"{self.settings.states[state]} = {failure.state:.6g}. "
            "Guard it with where() or max(), or use a scheme that stays inside the domain."
        )


@dataclass
class Simulator:
    """Runs the simulations of one question, and collects the notes and warnings that arise."""

    scheduler: Scheduler
    planned: Sequence[Simulation] = ()
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def run(self, simulation: Simulation) -> Arrays:
        """Run the next of the planned simulations, and warn if its barriers are too wide."""
        try:
            summary = dict(self.scheduler.run_planned(simulation.job))
        except PathFailure as failure:
            raise RunError(simulation.explain(failure)) from None
        shares = summary.pop(_NEAR_BARRIER) / len(simulation.job.paths)
        found = offsets.offset_warnings(simulation.settings, channels(simulation.cases), shares)
        self.warnings = self.warnings or found
        return summary

    def run_aside(self, simulation: Simulation) -> Arrays:
        """Run a check or a trial, which depends on results and so could not be planned."""
        job = simulation.job
        try:
            summary = self.scheduler.run_aside(job, lambda: self._content(simulation, job.paths))
        except PathFailure as failure:
            raise RunError(simulation.explain(failure)) from None
        return {name: array for name, array in summary.items() if name != _NEAR_BARRIER}

    def as_begun(self, simulation: Simulation) -> Simulation:
        """Return an aside on the paths with which a checkpoint has begun it, if one has."""
        paths = self.scheduler.begun_paths(
            simulation.job, lambda own: self._content(simulation, own)
        )
        return simulation.on(paths)

    def _content(self, simulation: Simulation, paths: range) -> str:
        if self.scheduler.begun_by < 3:
            return former_content(simulation.cases, simulation.job, paths)
        return simulation.content(paths)
