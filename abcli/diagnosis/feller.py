"""Feller's class of an end, from the growth of the coefficients there.

Let y be the outward logarithmic coordinate: -log(distance to the end), or log|x| at an infinite
end. In y, the diffusion works at the rate A = (g / distance)² and the drift at B = outward f /
distance. If neither rate grows, the end is infinitely far in time: natural. If B outgrows A, its
sign decides between exit and entrance. Otherwise A ~ exp(αy), and the drift of y is k A / 2 for a
constant k. The scale density is then exp(-ky) and the speed density exp((k - α) y), so Feller's
integrals say: the end is reached if k > 0, and can be left if k < α.
"""

from dataclasses import dataclass

from abcli.diagnosis.asymptotics import Approach, Limit, Trend, UnknownBehaviourError
from abcli.model.domain import End
from abcli.model.sde import Coordinate

UNDETERMINED = "undetermined"


@dataclass(frozen=True)
class EndClass:
    end: End
    kind: str  # natural, entrance, exit, regular or undetermined
    diffusion_vanishes: bool = False
    diffusion_is_root_like: bool = False  # it vanishes, but more slowly than the distance
    drift_pushes_out: bool = False  # even on the end itself
    drift_is_singular: bool = False
    drift_vanishes: bool = False

    @property
    def attainable(self) -> bool | None:
        return None if self.kind == UNDETERMINED else self.kind in ("exit", "regular")

    @property
    def crossed(self) -> bool:
        """Whether the equation, left to itself, carries the solution past a finite end."""
        goes_on = self.drift_pushes_out or not self.diffusion_vanishes
        return bool(self.attainable) and self.end.finite and goes_on

    @property
    def traps(self) -> bool:
        """Whether the solution reaches a finite end, and nothing there moves it back."""
        at_rest = self.kind == "regular" and self.diffusion_vanishes and self.drift_vanishes
        return self.end.finite and (self.kind == "exit" or at_rest)


def _kind(end: End, diffusion_rate: Trend, drift_rate: Trend) -> str:
    if diffusion_rate.at_most_logarithmic and drift_rate.at_most_logarithmic:
        return "natural"
    alpha, beta = diffusion_rate.exponent, drift_rate.exponent
    lead = Limit(beta.value - alpha.value, alpha.doubt + beta.doubt).against(0)
    if (beta if lead > 0 else alpha).against(0) <= 0:
        raise UnknownBehaviourError  # faster than a logarithm, slower than any power
    if lead > 0:
        return "entrance" if drift_rate.sign * end.inward > 0 else "exit"
    ratio = Limit(0.0, 0.0)
    if lead == 0:
        pairs = zip(drift_rate.values, diffusion_rate.values, strict=True)
        ratio = Limit.of([float(-2 * end.inward * b / a) for b, a in pairs])
    k = Limit(ratio.value + (1 if end.finite else -1), ratio.doubt)  # with Itô's correction
    if k.against(0) <= 0:
        return "entrance"
    return "regular" if Limit(k.value, k.doubt + alpha.doubt).against(alpha.value) < 0 else "exit"


def classify(coordinate: Coordinate, approach: Approach) -> EndClass:
    end = approach.end
    try:
        diffusion_rate = approach.trend(coordinate.diffusion, per_distance=True, power=2)
        drift_rate = approach.trend(coordinate.drift, per_distance=True)
        kind = _kind(end, diffusion_rate, drift_rate)
        if not end.finite or kind == "natural":
            return EndClass(end, kind, diffusion_vanishes=end.finite)
        alpha, beta = diffusion_rate.exponent, drift_rate.exponent
        vanishes = alpha.value < 2 - 1e-6
        return EndClass(
            end,
            kind,
            diffusion_vanishes=vanishes,
            diffusion_is_root_like=vanishes and alpha.value > 1e-6,
            drift_pushes_out=beta.value > 1 - 1e-6 and drift_rate.values[-1] * end.inward < 0,
            drift_is_singular=beta.value > 1 + 1e-6,
            drift_vanishes=beta.value < 1 - 1e-6,
        )
    except UnknownBehaviourError:
        return EndClass(end, UNDETERMINED)
