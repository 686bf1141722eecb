"""Checks the means of a typed scheme against a built-in one.

The levels of a scheme can agree with each other and tend to the wrong value, so only another scheme
can show that.
"""

from dataclasses import replace

from abcli.diagnosis.consistency import inconsistency
from abcli.diagnosis.flaws import Flaw
from abcli.methods.answers.means import MULTILEVEL, SOBOL
from abcli.methods.paths.multilevel.campaign import Campaign
from abcli.methods.paths.multilevel.search import Answer, Shortfall
from abcli.methods.paths.simulation import Simulator
from abcli.thresholds import DISAGREEMENT

_REMEDY = "Leave `schemes` out, or correct the step."


def _flaw(own: Answer, other: Answer, witness: str) -> Flaw | None:
    if abs(own.value - other.value) > DISAGREEMENT * (own.width + other.width):
        return Flaw(f"the built-in {witness} gives {other.value:.6g} ± {other.width:.2g}", _REMEDY)
    if other.shortfall and not own.shortfall:
        reason = f"the built-in {witness}, which must confirm a typed step, leaves it unresolved"
        return Flaw(reason, "Leave `schemes` out, to see why.")
    return None


def confirmed(campaign: Campaign, simulator: Simulator) -> int:
    """Flag the campaign's answers unless a built-in scheme agrees, and return the work of that."""
    batch, answers, work = campaign.batch, campaign.answers, 0
    flaws: dict[str, Flaw | None]
    if (fault := inconsistency(campaign.ladder.scheme, batch.model)) and not fault.keeps_the_law:
        flaws = dict.fromkeys(
            answers, Flaw("the step is not consistent with the equation", _REMEDY)
        )
    else:
        left_open = replace(batch, settings=batch.settings.with_schemes_open())
        witness = Campaign(left_open, SOBOL if campaign.ladder.sobol else MULTILEVEL, simulator)
        witness.run()
        scheme, work = witness.ladder.scheme.name, witness.work
        flaws = {name: _flaw(own, witness.answers[name], scheme) for name, own in answers.items()}
    for name, flaw in flaws.items():
        if flaw and not answers[name].flaw:
            answers[name] = replace(answers[name], shortfall=Shortfall.FLAW, flaw=flaw)
    return work
