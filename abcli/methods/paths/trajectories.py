"""Whole paths of several cases on the same noise, and the search for one that leaves the domain."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.errors import RunError
from abcli.execution.probes import Block, Probe
from abcli.kernels.names import HIGHEST, LOWEST
from abcli.methods.answers.paths import Trajectories, Trajectory
from abcli.methods.paths.counting import for_staying_inside, in_any_state, stayed_inside
from abcli.methods.paths.failures import explain_failure, explain_fault
from abcli.methods.paths.recording import Collecting, counts_of, recording
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.questions import TrajectoriesQuestion
from abcli.model.domain import Domain
from abcli.problem.cases import Case, all_cases, domains_of
from abcli.problem.shared_keys import SAVE_EVERY
from abcli.problem.times import saved_steps, times_of

_SEARCHED = 10_000  # paths
_VISIBLE = 0.02  # an overshoot, as a share of the path's range


@dataclass(frozen=True)
class _Search(Probe):
    """This probe finds the first path that most clearly leaves, and counts all that leave."""

    domains: tuple[Domain, ...]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        leaving = np.count_nonzero(in_any_state(block, ~stayed_inside(block, self.domains)), axis=0)
        low, high = block.by_channel(LOWEST), block.by_channel(HIGHEST)
        a, b = np.array([[[end.position] for end in d.ends] for d in self.domains]).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            visibly = np.maximum(a - low, high - b) > _VISIBLE * (high - low)
        score = leaving + np.count_nonzero(in_any_state(block, visibly), axis=0)
        best = [score.max(), block.paths[int(score.argmax())]]
        return {"best": np.array(best), "any": np.array(np.count_nonzero(leaving))}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        best = max(total["best"], part["best"], key=lambda found: int(found[0]))
        return {"best": best, "any": total["any"] + part["any"]}


def _failure(
    case: Case, number: int, exits: Floats, failures: Floats, fault: Floats
) -> tuple[int, str]:
    """Return the first step of a path that is not finite, and why. Both arrays are [state, 2]."""
    exit_steps, failed = (np.where(a[:, 0] > 0, a[:, 0], np.inf) for a in (exits, failures))
    # A NaN spreads through a system. Blame the first state to fail, and one that had left.
    v = int(np.lexsort((exit_steps, failed))[0])
    step = int(failed[v])
    message = explain_failure(case.parts[v], number, step, failures[v, 1])
    message = explain_fault(case, number, *fault.tolist()) if fault.any() else message
    # To fail after leaving the domain is what these paths are there to show.
    if exit_steps.min() >= step:
        raise RunError(message)
    return step, f"{message} The path ends there."


def _paths(simulation: Simulation, summary: Arrays, warnings: list[str]) -> Iterator[Trajectory]:
    settings, states = simulation.settings, len(simulation.settings.states)
    exits, failures = (Collecting.gather(summary, name) for name in ("exit", "failure"))
    faults = np.zeros((0, len(simulation.cases), len(simulation.job.paths)))
    faults = Collecting.gather(summary, "faults") if settings.equation.has_events else faults
    for k, case in enumerate(simulation.cases):
        every = counts_of(settings, summary, k)
        steps = saved_steps(case.steps, settings[SAVE_EVERY] or 1)
        t, own = times_of(steps, case.steps, settings.equation), range(k * states, (k + 1) * states)
        values = [Collecting.gather(summary, f"x{channel}") for channel in own]
        for lane, number in enumerate(simulation.job.paths):
            left, failed, stop = exits[own, :, lane], failures[own, :, lane], case.steps + 1
            if failed[:, 0].any():
                stop, message = _failure(case, number, left, failed, faults[:, k, lane])
                warnings.append(message)
            kept = int(np.searchsorted(steps, stop))
            counts = {name: own[:kept, lane] for name, own in every.items()}
            for v, (step, value) in enumerate(left):
                when = settings.start_time + step * settings.dt(case.steps)
                first_exit = (when, value) if 0 < step < stop else None
                yield Trajectory(
                    case, v, number, t[:kept], values[v][:, :kept, lane], first_exit, counts
                )


def plan(question: TrajectoriesQuestion) -> list[Simulation]:
    settings, cases, first = question.settings, all_cases(question.settings), question.first or 0
    paths = range(first, first + settings.samples)
    shown = recording(settings, cases, paths, question.regulators, stops_at_failure=False)
    if question.first is not None:
        return [shown]
    probe, measured = _Search(domains_of(cases)), for_staying_inside(settings)
    search = Simulation.of(settings, cases, probe, measured, stops_at_failure=False)
    return [search.on(range(_SEARCHED)), shown]


def answer(question: TrajectoriesQuestion, simulator: Simulator) -> Trajectories:
    first, searched, leaving, failures = question.first, 0, 0, list[str]()
    if first is None:
        found = simulator.run(simulator.planned[0])
        first, searched, leaving = int(found["best"][1]), _SEARCHED, int(found["any"])
    shown = simulator.planned[-1].on(range(first, first + question.settings.samples))
    paths = list(_paths(shown, simulator.run(shown), failures))
    return Trajectories(paths, failures, first, searched, leaving)
