"""Each family has one formula text, since abcli compiles once per text. The rest is parameters."""

from verification.problems.model import Family
from verification.systems.families import ends, inputs, linear, prices

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        linear.oscillator,
        linear.coupled,
        linear.reactions,
        prices.exchange,
        prices.heston,
        ends.walls,
        ends.moving,
        inputs.dosed,
    )
}
