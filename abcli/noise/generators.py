"""The generators by name, compiled."""

from typing import Any

from abcli.jit.machine import provide, traced_address
from abcli.noise import variates, xoshiro
from abcli.noise.filling import FILL, Fill
from abcli.noise.ziggurat import from_the_rest


def _noise(generator: str, vector: int, *arguments: Any) -> None:
    module = xoshiro if generator == "xoshiro" else variates
    module.fill_increments(Fill(*arguments), vector)


def generator_address(generator: str, vector: int) -> int:
    """Of a function that takes the fields of a `Fill`, on vectors of so many lanes."""
    if generator == "xoshiro":
        provide(xoshiro.THE_REST, traced_address(from_the_rest, (), [int] * 3))
    return traced_address(_noise, (generator, vector), FILL)
