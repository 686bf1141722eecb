"""Warnings for a barrier offset that is not small."""

import math
from collections.abc import Sequence

from abcli.arrays import Floats
from abcli.lab.assumptions import fault_line
from abcli.lab.cases import Case
from abcli.lab.settings import Settings

_SMALL = 0.1  # an offset is small below this share of the distance from x0 to the end
_MANY = 0.1  # the share of paths that may end within two offsets of an end


def clear_of_barriers(case: Case) -> tuple[float, float]:
    """Where a path is at least two offsets from every end that has an artificial barrier."""
    low, high = (
        end.position + 2 * end.inward * case.offset
        if case.offset and end.takes_artificial_barrier
        else -end.inward * math.inf
        for end in case.model.domain.ends
    )
    return low, high


def offset_warnings(settings: Settings, cases: Sequence[Case], near: Floats) -> list[str]:
    """Whether 1/N is small beside x0 and beside the states at T, at the study's finest step."""
    if len(settings.offsets) > 1:
        return []  # the offset is what this study varies
    faults: dict[Case, str] = {}
    for case, share in zip(cases, near, strict=True):
        ends = [end for end in case.model.domain.ends if end.takes_artificial_barrier]
        schemes = [scheme.of(case.model.equation.index) for scheme in settings.schemes]
        own = case.steps == settings.steps[-1] and case.scheme in schemes
        equations = settings.equation.parts or (settings.equation,)
        if not (own and case.offset and ends and case.model.equation in equations):
            continue
        low, high = settings.start.interval(case.model)
        gap = min(abs((low + high) / 2 - end.position) for end in ends)
        if gap and case.offset > _SMALL * gap * (1 + 1e-9):
            faults[case] = (
                f"{case.model.equation.state}0, {'which' if low == high else 'whose mean'} is "
                f"{gap:g} from an end"
            )
        elif share > _MANY and settings.samples > 1:
            faults[case] = f"the states: {share:.0%} of paths end within twice that of an end"
    if not faults:
        return []
    first, beside = next(iter(faults.items()))
    fault = (
        f"the barrier offset 1/N = {first.offset:.3g} is not small beside {beside}. "
        "Values near it are biased; raise d or set a smaller `barrier`."
    )
    names, models = dict.fromkeys(c.name for c in faults), dict.fromkeys(c.model for c in faults)
    return [fault_line(list(names), list(models), fault)]
