"""Finds the means of batches from paths, with advice if they fall short of the tolerance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from abcli.diagnosis.flaws import Flaw
from abcli.diagnosis.scales import Scale
from abcli.errors import SettingError
from abcli.methods.answers.means import MULTILEVEL, SOBOL, LevelSummary, Mean, Source
from abcli.methods.batches import Batch
from abcli.methods.paths.discretisation import candidates
from abcli.methods.paths.multilevel.alignment import aligned
from abcli.methods.paths.multilevel.campaign import Campaign
from abcli.methods.paths.multilevel.ladder import LEAST_LEVEL, Ladder
from abcli.methods.paths.multilevel.search import Answer, Shortfall
from abcli.methods.paths.multilevel.second_opinion import confirmed
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.problem.settings import Settings

_ROOM = 1.5  # in a tolerance that is advised, since another run has other noise


def first_trial(batches: Sequence[Batch]) -> Simulation:
    """Return one level of the first trial. The rest follows from what the trial shows."""
    if not all(found := [candidates(batch.settings) for batch in batches]):
        raise SettingError(
            "schemes",
            "none of these tends to the right law for this equation. Leave `schemes` out.",
        )
    ladder = Ladder(batches[0].settings, found[0][0], batches[0].observables, None, Scale())
    return ladder.simulation(LEAST_LEVEL, True).on(range(2**13))


def _opinions(batch: Batch) -> int:
    """Return how many times each mean is found. A typed scheme's is checked by a built-in one."""
    return 1 + any(scheme.is_typed for scheme in batch.settings.schemes)


def forecast(batch: Batch, method: str, simulator: Simulator) -> float:
    return _opinions(batch) * Campaign(batch, method, simulator).forecast()


def _levels(settings: Settings, answer: Answer) -> Iterator[LevelSummary]:
    for level, paired in [(answer.base, False), *((k, True) for k in sorted(answer.levels.gaps))]:
        count, mean, m2 = answer.levels.sums((level, paired))[:3].tolist()
        is_used = not paired or answer.base < level <= answer.finest
        term, dt = "gap" if paired else "base", settings.dt(2**level)
        yield LevelSummary(dt, term, mean, m2 / (count - 1), int(count), is_used)


def _how(answer: Answer, ladder: Ladder) -> str:
    how = f"on {answer.finest - answer.base + 1} levels, from {2**answer.base:,} to "
    how = f"{how if answer.base < answer.finest else 'on one level of '}{2**answer.finest:,} steps"
    how += ", with Sobol' points" * ladder.sobol
    if ladder.change:
        count = len(ladder.change.knots) - 2
        how += (
            f". The steps are uneven, to land on {count} time{'s' * (count > 1)} at which a "
            "formula switches or has a pulse. dt is their mean"
        )
    return how


def _remedy(answer: Answer, every: Sequence[tuple[Batch, Answer]], most_work: int) -> str:
    """Return the advice. The settings are shared, so it must serve `every` answer."""
    if answer.shortfall is Shortfall.POLE:
        return "See `abcli check`."
    if answer.shortfall is Shortfall.GROWING:
        return "See `abcli check`. A larger `max_work` tries finer steps."
    if answer.shortfall in (Shortfall.CONSTANT, Shortfall.FEW):
        cap = " If a tail is heavy, cap the quantity with min()." * (
            answer.shortfall is Shortfall.FEW
        )
        return (
            f"Ask for a quantity that more paths bear on.{cap} A larger `max_work` looks further."
        )
    kinds = Shortfall.WORK, Shortfall.SLOW, Shortfall.ZERO
    short = [a for _, a in every if a.shortfall in kinds]
    if every[0][0].by_name:
        return f"Raise `max_work`, or give this row the `tolerance` {_ROOM * answer.width:.2g}."
    if not every[0][0].tolerance.percent:
        looser = f"{_ROOM * max(a.width for a in short):.2g}"
    elif all(2 * a.width < abs(a.value) for a in short):
        looser = f"{100 * _ROOM * max(a.width / (abs(a.value) - a.width) for a in short):.2g}%"
    else:
        widest = max(a.width for _, a in every if math.isfinite(a.width))
        return f"Set a size, such as `tolerance: {_ROOM * widest:.2g}`."
    needed = 2 * max(batch.shares * a.needed for batch, a in every if a.shortfall in kinds)
    more = f"`max_work: 1e{math.ceil(math.log10(needed))}`, or " if needed <= most_work else ""
    return f"Set {more}`tolerance: {looser}`."


@dataclass(frozen=True)
class Sampled:
    """The means of one batch by name, with the path-steps that they took."""

    means: dict[str, Mean]
    work: int
    warnings: Sequence[str]


def _sampled(
    campaign: Campaign, work: int, every: Sequence[tuple[Batch, Answer]], most_work: int
) -> Sampled:
    ladder, settings, means = campaign.ladder, campaign.batch.settings, {}
    source = Source(SOBOL if ladder.sobol else MULTILEVEL, ladder.scheme.name, work)
    for name, answer in campaign.answers.items():
        flaw = answer.flaw
        if answer.shortfall and not flaw:
            flaw = Flaw(answer.shortfall.value, _remedy(answer, every, most_work))
        numbers = answer.value, answer.sampling, answer.bias, settings.dt(2**answer.finest)
        means[name] = Mean(
            *numbers, flaw, source, _how(answer, ladder), [*_levels(settings, answer)]
        )
    return Sampled(means, work, campaign.warnings)


def of_campaign(campaign: Campaign, work: int, most_work: int) -> Sampled:
    """Return the means of one campaign that has been run."""
    every = [(campaign.batch, answer) for answer in campaign.answers.values()]
    return _sampled(campaign, work, every, most_work)


def sampled_means(
    batches: Sequence[Batch], method: str, most_work: int, aligns: bool, simulator: Simulator
) -> list[Sampled]:
    """Return the means of each batch. If it `aligns` them, those of one time share their levels."""
    campaigns: list[Campaign] = []
    alike: dict[float, list[Campaign]] = {}
    for batch in (replace(own, shares=own.shares * _opinions(own)) for own in batches):
        others = alike.setdefault(batch.settings.end_time, [])
        campaigns.append(Campaign(batch, method, simulator, others[0] if others else None))
        others += campaigns[-1:] * aligns
    for campaign in campaigns:
        campaign.run()
        simulator.scheduler.finish_parts()
    for others in alike.values():
        aligned(others, simulator)
    checking = [confirmed(own, simulator) if own.ladder.scheme.is_typed else 0 for own in campaigns]
    every = [(own.batch, answer) for own in campaigns for answer in own.answers.values()]
    return [
        _sampled(campaign, campaign.work + more, every, most_work)
        for campaign, more in zip(campaigns, checking, strict=True)
    ]
