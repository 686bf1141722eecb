"""Warnings for a barrier offset that is not small."""

import math
from collections.abc import Sequence

from abcli.arrays import Floats
from abcli.diagnosis.assumptions import fault_line
from abcli.model.sde import start_symbol
from abcli.problem.cases import CasePart
from abcli.problem.settings import Settings

_SMALL = 0.1  # an offset is small below this share of the distance from x0 to the end
_MANY = 0.1  # the share of paths that may end within two offsets of an end


def clear_of_barriers(part: CasePart) -> tuple[float, float]:
    """Return the range that lies two offsets inside every end with an artificial barrier."""
    low, high = (
        end.position + 2 * end.inward * part.offset
        if part.offset and end.takes_artificial_barrier
        else -end.inward * math.inf
        for end in part.coordinate.domain.ends
    )
    return low, high


def offset_warnings(settings: Settings, parts: Sequence[CasePart], near: Floats) -> list[str]:
    """Warn if 1/N is not small beside x0 or the states at T, at the study's finest step."""
    if len(settings.offsets) > 1:
        return []  # the offset is what this study varies
    faults: dict[CasePart, str] = {}
    for part, share in zip(parts, near, strict=True):
        ends = [end for end in part.coordinate.domain.ends if end.takes_artificial_barrier]
        schemes = [scheme.of(part.coordinate.index) for scheme in settings.schemes]
        own = part.steps == settings.steps[-1] and part.scheme in schemes
        if not (
            own and part.offset and ends and part.coordinate.model.equation is settings.equation
        ):
            continue
        low, high = settings.start.interval(part.coordinate)
        gap = min(abs((low + high) / 2 - end.position) for end in ends)
        if gap and part.offset > _SMALL * gap * (1 + 1e-9):
            faults[part] = (
                f"{start_symbol(part.coordinate.state)}, "
                f"{'which' if low == high else 'whose mean'} is {gap:g} from an end"
            )
        elif share > _MANY and settings.samples > 1:
            faults[part] = f"the states: {share:.0%} of paths end within twice that of an end"
    if not faults:
        return []
    first, beside = next(iter(faults.items()))
    fault = (
        f"the barrier offset 1/N = {first.offset:.3g} is not small beside {beside}. "
        "Values near it are biased; raise d or set a smaller `barrier`."
    )
    names, models = (
        dict.fromkeys(c.name for c in faults),
        dict.fromkeys(c.coordinate.model for c in faults),
    )
    return [fault_line(list(names), list(models), fault)]
