"""The samples of one model and scheme, on levels of 2^l steps."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.diagnosis.flaws import Rounding
from abcli.diagnosis.scales import Scale
from abcli.errors import RunError
from abcli.estimators import moments
from abcli.estimators.multilevel import Levels, Term, terms
from abcli.estimators.scrambles import Scrambles, round_count
from abcli.expressions.tree import Expression
from abcli.methods.batches import Combination
from abcli.methods.paths.discretisation import level_offset
from abcli.methods.paths.multilevel import priors
from abcli.methods.paths.sampling.at_end import AtEnd
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.stream import Stream
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.model.time_change import TimeChange
from abcli.problem.cases import Case, domains_of
from abcli.problem.settings import Settings
from abcli.schemes.base import Scheme

_PATH_WORK = 150  # to set a path up and to read it, in the engine's units
_ACTION_WORK = 100  # of a jump, an event or a date, with the segment that it adds
LEAST_LEVEL, MOST_LEVEL = 5, 24  # for the finest
_PILOT_PATHS, FEWEST_PATHS = 2048, 256
_PILOT_WORK = 2**21  # path-steps on a level, beyond which a pilot has fewer paths
_COARSER, _FAILING = 4, 10  # how far below the settled level to begin, and above it to give up
_BEYOND = 3  # levels of the first trial above the settled one
_GOLDEN = 0x9E3779B97F4A7C15


def steps(level: int, paired: bool) -> int:
    """Return the steps of one sample, which include those of its coarser partner."""
    return (3 << level) // 2 if paired else 1 << level


def pilot_paths(level: int) -> int:
    return min(_PILOT_PATHS, max(FEWEST_PATHS, _PILOT_WORK >> level))


def work_to_see(scale: Scale) -> float:
    """Return the limit on work that lets a first trial resolve the scale, if any does."""
    top = priors.level_of(scale.steps) + _BEYOND
    return 16 * pilot_paths(top) * steps(top, True) if top <= MOST_LEVEL else math.inf


class Ladder:
    """The levels of the one model in `settings`. Each level and kind of run has its own noise.

    The paths run in the time of `change`, if there is one. The levels begin near the `scale`.
    With `sobol`, the noise over long intervals comes from Sobol' points.
    """

    def __init__(
        self,
        settings: Settings,
        scheme: Scheme,
        observables: Mapping[str, Expression],
        change: TimeChange | None,
        scale: Scale,
        sobol: bool = False,
        combination: Combination | None = None,
    ) -> None:
        self.sobol, self.combination = sobol, combination
        self.settings, self.scheme, self.observables = settings, scheme, observables
        self.change, self.work = change, 0  # path-steps
        self.settled = priors.settled_level(settings, scheme, observables.values(), change, scale)
        self._orders = priors.orders(settings, scheme)
        self._parts_at_ends = priors.parts_at_ends(settings, scheme)
        self.rounding = Rounding(settings, settings.models[0])
        behind = map(settings.equation.states_behind, observables.values())
        most = (min(self.rounding.most_steps(states), 2**MOST_LEVEL) for states in behind)
        self._deepest = [int(math.log2(max(1, own))) for own in most]
        self._lowest = max(0, self.settled - _COARSER)  # it rises when a path fails
        self._failed: Simulation | None = None
        self._actions = 0.0  # on the average path
        models = combination.models if combination else settings.models[:1]
        self._models = [change.model(own) if change else own for own in models]
        self.formulas = {
            k: change.formula(own) if change else own for k, own in observables.items()
        }
        self._request = Request((0, 1), (), self.formulas, ())
        self._values: dict[int, Floats] = {}  # [observable, moment], by level
        self._gaps: dict[int, Floats] = {}
        self._scrambles: dict[Term, Scrambles] = {}
        self._drawn: dict[tuple[int, bool], int] = {}
        self._levels: dict[int, Levels] = {}  # by observable, until the next draw
        self._costs: dict[Term, float] = {}
        self._simulations: dict[tuple[int, bool], Simulation] = {}

    def levels(self, observable: int) -> Levels:
        if observable in self._levels:
            return self._levels[observable]
        deepest = max([self._deepest[observable], *self._gaps])
        self._levels[observable] = Levels(
            {level: own[observable] for level, own in self._values.items()},
            {level: own[observable] for level, own in self._gaps.items()},
            max(self.settled, self._lowest),
            *self._orders,
            deepest,
            self._parts_at_ends,
            {term: float(own.savings[observable]) for term, own in self._scrambles.items()},
        )
        return self._levels[observable]

    def sums(self, level: int, paired: bool) -> Floats:
        """Return a term's summary of moments, as [observable, moment]."""
        return (self._gaps if paired else self._values)[level]

    def case(self, level: int) -> Case:
        """Return a level's case. Its barrier narrows too, so that the gaps hold that error."""
        offset = level_offset(self.settings, self.scheme, level)
        return Case(self._models[0], self.scheme, 2**level, offset)

    def simulation(self, level: int, paired: bool) -> Simulation:
        if (level, paired) not in self._simulations:
            seed = (self.settings.seed + (2 * level + paired) * _GOLDEN) % 2**64
            cases = [self.case(level - k) for k in range(1 + paired)]
            cases = [replace(case, model=model) for case in cases for model in self._models]
            probe = AtEnd(self.combination.weights if self.combination else ())
            own = replace(self.settings, seed=seed)
            found = self._request.simulation(own, cases, probe, range(1), False, only_at_end=True)
            self._simulations[level, paired] = found.on_sobol_points() if self.sobol else found
        return self._simulations[level, paired]

    def stepping_cost(self, level: int, paired: bool) -> float:
        """Return the work of stepping one sample, in the units of a job's work."""
        if (level, paired) not in self._costs:
            job = self.simulation(LEAST_LEVEL, paired).job
            self._costs[level, paired] = replace(job, steps=2**level).work
        return self._costs[level, paired]

    @property
    def has_dear_steps(self) -> bool:
        return bool(self.simulation(LEAST_LEVEL, False).job.tracks[0].dear_parts)

    def cost(self, level: int, paired: bool) -> float:
        each = _PATH_WORK + _ACTION_WORK * self._actions
        return self.stepping_cost(level, paired) + each * (1 + paired)

    def samples(self, level: int, paired: bool) -> int:
        """Return how many samples a term has. A paired run adds to the level's values too."""
        own = (self._gaps if paired else self._values).get(level)
        return 0 if own is None else int(own[0, 0])

    def drawn(self, level: int, paired: bool) -> int:
        """Return how many paths one kind of run has taken."""
        return self._drawn.get((level, paired), 0)

    def room_for(self, level: int, paired: bool, limit: int) -> int:
        """Return how many more samples keep the path-steps within the limit."""
        room, done = (limit - self.work) // steps(level, paired), self.drawn(level, paired)
        return round_count(max(0, done + room), math.floor) - done if self.sobol else room

    def _summary(self, simulator: Simulator, simulation: Simulation, level: int) -> Arrays:
        """Run some paths. A jump or an event may be at fault only for the length of the step."""
        try:
            return simulator.run_aside(simulation)
        except RunError:
            if level <= max(LEAST_LEVEL, self.settled) and self.settings.equation.has_events:
                return {"failed": np.array(True)}
            if self.change:
                self._explain(simulator, simulation)
            raise

    def _note_actions(self, actions: float) -> None:
        """Believe no level with fewer steps than the jumps, events and dates that cut them.

        Such levels take the same segments, and so agree whatever their bias.
        """
        self._actions = max(self._actions, actions)
        self.settled = max(self.settled, min(priors.level_of(actions), MOST_LEVEL - _BEYOND))

    def draw(self, simulator: Simulator, level: int, paired: bool, count: int) -> bool:
        """Draw more samples. Return False if a path failed, which rules out all steps so coarse."""
        simulation, done = self.simulation(level, paired), self.drawn(level, paired)
        stop = round_count(done + count, math.ceil) if self.sobol else done + count
        simulation = simulator.as_begun(simulation.on(range(done, stop)))
        paths, summary = simulation.job.paths, self._summary(simulator, simulation, level)
        self._drawn[level, paired], self._levels = paths.stop, {}
        self.work += len(paths) * steps(level, paired)
        if summary["failed"] or not np.isfinite(summary["moments"]).all():
            self._lowest = level + (not paired)
            if self._lowest > self.settled + _FAILING:
                self._explain(simulator, simulation)
            self._failed = simulation
            self._values = {k: own for k, own in self._values.items() if k >= self._lowest}
            self._gaps = {k: own for k, own in self._gaps.items() if k > self._lowest}
            return False
        self._note_actions(float(summary.get("actions", 0.0)) / len(paths))
        parts = np.split(summary["moments"], 1 + paired)
        for kept, part in zip((self._values, self._gaps), parts, strict=False):
            kept[level] = moments.merged(kept[level], part) if level in kept else part
        for is_gap, sums in enumerate(
            np.split(summary["scrambles"], 1 + paired) if self.sobol else ()
        ):
            term = level, bool(is_gap)
            self._scrambles[term] = Scrambles.of(sums, self.sums(*term), self._scrambles.get(term))
        return True

    def pilot(self, simulator: Simulator, limit: int) -> None:
        """Draw a few paths on each level, up to three beyond the first that can be believed."""
        while True:
            top = max(LEAST_LEVEL, max(self.settled, self._lowest) + _BEYOND)
            runs = (run for run in terms(self._lowest, top) if not self.samples(*run))
            if (run := next(runs, None)) is None:
                return
            if self.work + pilot_paths(run[0]) * steps(*run) > limit:
                if self._failed:
                    self._explain(simulator, self._failed)
                needed = 10 ** len(str(4 * pilot_paths(top) * steps(top, True)))
                raise RunError(
                    f"even a first trial, at up to {2**top:,} steps, passes the limit on work. "
                    f"Allow `max_work` {needed:.0e} for each set of parameters."
                )
            self.draw(simulator, *run, pilot_paths(run[0]))

    def _explain(self, simulator: Simulator, failed: Simulation) -> NoReturn:
        """Run the same paths with the probe that says where and why one fails."""
        probe = Stream(domains_of(failed.cases), ())
        # The message gives a time, which must be the user's.
        cases = [replace(case, model=self.settings.models[0]) for case in failed.cases]
        request = replace(self._request, observables=self.observables)
        simulator.run_aside(request.simulation(failed.settings, cases, probe, failed.job.paths))
        raise RunError(
            f"paths meet a NaN or an overflow even at {failed.job.steps:,} steps. "
            "`abcli check` says if the solution explodes."
        )
