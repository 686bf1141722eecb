"""Each family has few formula texts, since abcli compiles once per text."""

from verification.events.families import dates, jumps, simplex, thresholds
from verification.problems.model import Family

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        dates.fixings,
        dates.monitored,
        dates.doses,
        jumps.merton,
        jumps.hawkes,
        jumps.lineage,
        jumps.claims,
        thresholds.firing,
        thresholds.disk,
        thresholds.race,
        simplex.drifting,
        simplex.mutating,
        simplex.replicator,
    )
}
