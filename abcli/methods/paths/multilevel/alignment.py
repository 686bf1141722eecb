"""Gives the sets of a sweep the same levels and the same paths, so that their errors move together.

Each set has the same noise on a level already. But where two sets stop at different levels or
counts, the difference between them has an error as large as that of either.
"""

from collections.abc import Sequence

from abcli.estimators.multilevel import Term, terms
from abcli.methods.paths.multilevel.campaign import Campaign
from abcli.methods.paths.multilevel.ladder import steps
from abcli.methods.paths.simulation import Simulator

_Members = list[tuple[Campaign, str]]  # one observable in each set, by its name in the batch


def _span(members: _Members) -> tuple[int, int]:
    """Return the base of the dearest answer, unless a set lacks it, and the finest level of any."""
    answers = [campaign.answers[name] for campaign, name in members]
    dearest = max(answers, key=lambda own: own.levels.values[own.base][0] * 2**own.base)
    base = max(dearest.base, *(min(own.levels.values) for own in answers))
    return base, max(base, *(own.finest for own in answers))


def _catch_up(campaign: Campaign, counts: dict[Term, int], simulator: Simulator) -> bool:
    """Draw until each kind of run has its count. Say if the limit and the paths allowed that."""
    ladder = campaign.ladder
    more = {run: count - ladder.drawn(*run) for run, count in sorted(counts.items())}
    if sum(count * steps(*run) for run, count in more.items()) > campaign.limit - ladder.work:
        return False
    return all(ladder.draw(simulator, *run, count) for run, count in more.items() if count > 0)


def aligned(campaigns: Sequence[Campaign], simulator: Simulator) -> None:
    """Answer again from common levels, for all resolved answers whose sets can afford it."""
    by_name: dict[str, _Members] = {}
    for campaign in campaigns:
        for name in (name for name, own in campaign.answers.items() if not own.shortfall):
            by_name.setdefault(campaign.batch.owners[name][1], []).append((campaign, name))
    spans = {name: _span(members) for name, members in by_name.items() if len(members) > 1}
    taking_part = {campaign: None for name in spans for campaign, _ in by_name[name]}
    # A paired run adds to the values of its level, and so to those of a base.
    runs = {run for base, finest in spans.values() for run in (*terms(base, finest), (base, True))}
    # Gaps below a base are in no sum, but a ladder's levels must follow each other.
    tried = min((own.ladder.levels(0).top for own in taking_part), default=0)
    runs |= {(level, True) for base, _ in spans.values() for level in range(tried + 1, base)}
    counts = {run: max(own.ladder.drawn(*run) for own in taking_part) for run in runs}
    able = [campaign for campaign in taking_part if _catch_up(campaign, counts, simulator)]
    for observable, span in spans.items():
        for campaign, name in (own for own in by_name[observable] if own[0] in able):
            campaign.answer_again(name, span)
