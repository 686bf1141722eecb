"""All the observables of one model: the scheme that they share, and their shares of the work."""

import math
from collections.abc import Sequence
from dataclasses import replace

from abcli.expressions.tree import Name
from abcli.lab.keys import Tolerance
from abcli.lab.multilevel.ladder import Ladder
from abcli.lab.multilevel.search import Answer, Search
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import OBSERVABLES
from abcli.lab.simulation import Lab
from abcli.lab.step_check.methods import candidates
from abcli.model.sde import Model

_WORTH_A_TRIAL = 2e9  # in the engine's units of work: about what it takes to compile another scheme


def ladders(settings: Settings, model: Model) -> list[Ladder]:
    """One for each scheme that may serve."""
    own = replace(settings, models=(model,))
    asked = own[OBSERVABLES] or {state: Name(state) for state in own.states}
    observables = {name: own.equation.resolve(tree) for name, tree in asked.items()}
    return [Ladder(own, scheme, observables) for scheme in candidates(own)]


def _cost(search: Search) -> float:
    return plan.cost if (plan := search.cheapest()) else math.inf


def _steps(search: Search) -> float:
    return plan.steps if (plan := search.cheapest()) else math.inf


class Campaign:
    """Begins with a short trial of each scheme, and keeps the one that foresees the least work."""

    def __init__(
        self, choices: Sequence[Ladder], tolerance: Tolerance, lab: Lab, limit: int
    ) -> None:
        trials: list[tuple[float, list[Search]]] = []
        lab.expect(limit)  # until there is a plan, so that the bar does not run ahead
        for ladder in choices:
            spent = sum(other.work for other in choices)
            if trials and (min(cost for cost, _ in trials) < _WORTH_A_TRIAL or spent > limit / 5):
                break
            searches = [Search(ladder, name, tolerance, lab) for name in ladder.observables]
            ladder.pilot(lab, limit - spent)
            for search in searches:
                search.survey(limit - spent)
            trials.append((max(map(_cost, searches)), searches))
        self._searches = min(trials, key=lambda trial: trial[0])[1]
        self.ladder = self._searches[0].ladder
        self._elsewhere = sum(other.work for other in choices) - self.ladder.work
        self._limit = limit - self._elsewhere

    @property
    def work(self) -> int:
        return self.ladder.work + self._elsewhere

    def forecast(self) -> float:
        """Path-steps. The observables share their paths, so the dearest sets the work."""
        whole = self.ladder.work + max(map(_steps, self._searches))
        return self._elsewhere + min(whole, self._limit)

    def run(self) -> list[Answer]:
        """The cheapest first, so that one that is out of reach leaves the others their answers."""
        waiting, answers = sorted(self._searches, key=_cost), {}
        for done, search in enumerate(waiting):
            room = self._limit - self.ladder.work
            share = room if _steps(search) < room else room // (len(waiting) - done)
            answers[search.name] = search.run(self.ladder.work + share)
        return [answers[name] for name in self.ladder.observables]
