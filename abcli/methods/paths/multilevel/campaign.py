"""All the observables of one batch: the scheme that they share, and their shares of the work."""

import math
from dataclasses import replace

from abcli.diagnosis.event_scales import rare_jump
from abcli.diagnosis.flaws import Flaw
from abcli.diagnosis.scales import Scale, finest_scale
from abcli.errors import RunError
from abcli.methods.answers.means import MULTILEVEL
from abcli.methods.batches import Batch
from abcli.methods.paths.discretisation import candidates
from abcli.methods.paths.domain_check.crossings import Crossing, crossings
from abcli.methods.paths.domain_check.sums import broken_sums, is_kept_total
from abcli.methods.paths.multilevel import priors
from abcli.methods.paths.multilevel.ladder import LEAST_LEVEL, Ladder, work_to_see
from abcli.methods.paths.multilevel.search import Answer, Search, Shortfall
from abcli.methods.paths.simulation import Simulator
from abcli.methods.questions import AUTO
from abcli.model.time_change import TimeChange
from abcli.problem.times import ordinary_point
from abcli.schemes.base import Scheme
from abcli.thresholds import CROSSING

_WORTH_A_TRIAL = 2e9  # in the engine's units of work: about what it takes to compile another scheme
_CHECKED_LEVEL = 8  # the coarsest at which the domain is checked
_FOR_A_FLAW = 100  # an answer that no work can mend gets this small a part of the limit


def _out_of_reach(scale: Scale, shares: float) -> Flaw:
    work, remedy = shares * work_to_see(scale), "" if scale.aside else "Shorten T."
    if work < math.inf:
        remedy = f"Set `max_work: 1e{math.ceil(math.log10(work))}`."
    reason = f"it takes {scale.steps:.2g} steps to resolve {scale.name}, which is beyond the limit"
    return Flaw(reason, f"{scale.aside} {remedy}".strip())


def _cost(search: Search) -> float:
    return plan.cost if (plan := search.cheapest()) else math.inf


def _steps(search: Search) -> float:
    return plan.steps if (plan := search.cheapest()) else math.inf


class Campaign:
    """The work for one batch. It tries each scheme, and keeps the one that foresees least work.

    A campaign that is to share its levels with a `leader` takes that one's choices, if it can.
    """

    def __init__(
        self, batch: Batch, method: str, simulator: Simulator, leader: "Campaign | None" = None
    ) -> None:
        settings, model, observables, limit = (
            batch.settings,
            batch.model,
            batch.observables,
            batch.limit,
        )
        self.batch, self.answers = batch, dict[str, Answer]()
        self.ladder: Ladder
        self.warnings: list[str] = []
        self._flaws: dict[str, Flaw] = {}  # by observable
        self._crossed: list[Crossing] = []
        scale = Scale()
        for name, observable in observables.items():
            own = finest_scale(settings, model, [observable])
            if own.steps > 2**LEAST_LEVEL and work_to_see(own) > limit:
                self._flaws[name] = _out_of_reach(own, batch.shares)
            elif own.steps > scale.steps:
                scale = own
        change = TimeChange.of(model, list(observables.values()), ordinary_point(settings, model))

        def ladder(scheme: Scheme, sobol: bool) -> Ladder:
            own = None if scheme.reads_the_clock else change
            return Ladder(settings, scheme, observables, own, scale, sobol, batch.combination)

        self._trials: list[tuple[float, list[Search]]] = []
        self._spent = 0  # on the trials
        # Until there is a plan, the limit keeps the progress bar from running ahead.
        simulator.scheduler.expect(limit)
        schemes = candidates(settings, simulator.scheduler.begun_by)
        if leader and leader.ladder.scheme in schemes:
            self._try(ladder(leader.ladder.scheme, leader.ladder.sobol), simulator)
        else:
            if method != MULTILEVEL:  # on Sobol' points, the bias is most of the work
                schemes.sort(key=lambda own: not priors.has_least_bias(settings, own))
            for scheme in schemes:
                self._try(ladder(scheme, method != MULTILEVEL), simulator)
            best = min(self._trials, key=lambda trial: trial[0])[1]
            if method == AUTO and not any(search.gains_by_sobol() for search in best):
                self._try(ladder(best[0].ladder.scheme, False), simulator)
        self._searches = min(self._trials, key=lambda trial: trial[0])[1]
        self.ladder = self._searches[0].ladder
        self._elsewhere = self._spent - self.ladder.work
        self.limit = limit - self._elsewhere  # on the ladder's work

    def _try(self, ladder: Ladder, simulator: Simulator) -> None:
        """Make a trial of a ladder, unless the best so far leaves too little to be saved."""
        batch, trials = self.batch, self._trials
        least, room = min((cost for cost, _ in trials), default=math.inf), batch.limit - self._spent
        if trials and (least < _WORTH_A_TRIAL or self._spent > batch.limit / 5):
            return
        if ladder.has_dear_steps:  # so its trial could cost more than it saves
            room = int(
                min(room, least / 2 / ladder.stepping_cost(LEAST_LEVEL, False) * 2**LEAST_LEVEL)
            )
        names = batch.combination.sought if batch.combination else batch.observables
        searches = [Search(ladder, name, batch.tolerance_of(name), simulator) for name in names]
        try:
            trials.append((self._trial(searches, room, not trials), searches))
        except RunError:  # a scheme of higher order may overflow where the first does not
            if not trials:
                raise
        self._spent += ladder.work

    def _trial(self, searches: list[Search], limit: int, is_first: bool) -> float:
        """Try one scheme, and return the cost that it foresees."""
        ladder, simulator = searches[0].ladder, searches[0].simulator
        ladder.pilot(simulator, limit)
        if is_first:
            self._check_the_domain(searches, simulator)
        sound = [search for search in searches if search.name not in self._flaws]
        for search in sound:
            search.survey(limit)
        return max(map(_cost, sound), default=0.0)

    def _check_the_domain(self, searches: list[Search], simulator: Simulator) -> None:
        """Note the observables that a crossed end or a broken sum spoils, and warn of the rest."""
        ladder = searches[0].ladder
        settings, case = ladder.settings, ladder.case(max(ladder.levels(0).top, _CHECKED_LEVEL))
        asked = {own.name: (ladder.formulas[own.name], own.allowed_width()) for own in searches}
        self._flaws |= broken_sums(settings, case, asked, simulator)
        self._crossed = crossed = crossings(settings, case, simulator)
        for name, observable in ladder.observables.items():
            behind = settings.equation.states_behind(observable)
            flaws = [c.flaw for c in crossed if c.matters and c.state in behind]
            if flaws and not is_kept_total(settings.models[0], observable):
                self._flaws[name] = flaws[0]
        if not any(c.flaw in self._flaws.values() for c in crossed):  # one remedy serves all
            self.warnings = [str(c.flaw) for c in crossed[:1]]

    @property
    def work(self) -> int:
        return self.ladder.work + self._elsewhere

    def forecast(self) -> float:
        """Return the path-steps foreseen. Observables share paths, so the dearest sets them."""
        sound = (search for search in self._searches if search.name not in self._flaws)
        whole = self.ladder.work + max(map(_steps, sound), default=0.0)
        return self._elsewhere + min(whole, self.limit)

    def _with_flaw(self, answer: Answer) -> Answer:
        ladder = self.ladder
        behind = ladder.settings.equation.states_behind(ladder.observables[answer.name])
        # Rounding is also to blame where it kept an unresolved answer from the next level.
        level = answer.levels.top + 1 if answer.shortfall else answer.finest
        flaw = ladder.rounding.flaw(behind, 2**level) or self._flaws.get(answer.name)
        paths = int(answer.levels.values[answer.base][0])
        flaw = flaw or rare_jump(ladder.settings, self.batch.model, behind, paths)
        if is_kept_total(self.batch.model, ladder.observables[answer.name]):
            return answer
        # A brief crossing is passed over only while the interval is too wide to show its effect.
        spread = math.sqrt(answer.levels.spread((answer.finest, False)).seen)
        for own in (own for own in self._crossed if own.state in behind):
            flaw = flaw or (own.flaw if answer.width < CROSSING * own.share * spread else None)
        return replace(answer, shortfall=Shortfall.FLAW, flaw=flaw) if flaw else answer

    def run(self) -> None:
        """Answer the cheapest first, so that one out of reach leaves the others their answers."""
        waiting, answers = sorted(self._searches, key=_cost), {}
        for done, search in enumerate(waiting):
            room = self.limit - self.ladder.work
            share = room if _steps(search) < room else room // (len(waiting) - done)
            share = share // _FOR_A_FLAW if search.name in self._flaws else share
            answers[search.name] = self._with_flaw(search.run(self.ladder.work + share))
        self.answers = {search.name: answers[search.name] for search in self._searches}

    def answer_again(self, name: str, span: tuple[int, int]) -> None:
        """Answer from this base and finest level, unless that leaves the answer unresolved."""
        (search,) = (own for own in self._searches if own.name == name)
        if not (answer := self._with_flaw(search.answer(span))).shortfall:
            self.answers[name] = answer
