"""The weak order at a point where all coefficients vanish, and which paths leave again.

Where the noise is like |x|^β, the solution is a Bessel process of dimension δ = (1 - 2β)/(1 - β).
It spends a time like dt^(δ/2) within one step of the point, and a scheme gets that time wrong.
Coarse gaps fall faster than that, so this order is not left to be measured.
"""

from collections.abc import Iterator

from abcli.diagnosis.asymptotics import Approach
from abcli.diagnosis.feller import classify
from abcli.diagnosis.zeros import critical_factors, zeros_inside
from abcli.model.domain import End
from abcli.model.sde import Coordinate

_LEAST_ORDER = 0.05


def root_orders(coordinate: Coordinate) -> Iterator[tuple[float, float]]:
    """Yield each such point of one state, inside or on a reflecting end, with its order."""
    diffusion = coordinate.diffusion
    zeros = (
        x for factor in critical_factors(diffusion) for x in zeros_inside(coordinate, factor, 0.0)
    )
    ends = [End("lower", x) for x in zeros]
    ends += [end for end in coordinate.domain.ends if end.behaviour == "reflecting"]
    for approach in (Approach(coordinate, end, 0.0) for end in ends):
        found = classify(coordinate, approach)
        if found.diffusion_is_root_like and found.kind == "regular" and found.traps:
            beta = -approach.trend(diffusion).exponent.value
            yield approach.end.position, max((1 - 2 * beta) / (2 - 2 * beta), _LEAST_ORDER)
