"""Each family has few formula texts, since abcli compiles once per text."""

from verification.hazards.families import bridges, scales, sums, windows
from verification.problems.model import Family

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        bridges.collapsing,
        bridges.taylor,
        bridges.ruin,
        scales.extinction,
        scales.membrane,
        scales.vanishing,
        scales.offset,
        windows.pulse,
        windows.gated,
        windows.watched,
        sums.alleles,
        sums.isomers,
        sums.overshoot,
    )
}
