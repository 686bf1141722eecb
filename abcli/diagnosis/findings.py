"""What the coefficients say about a state: its ends, its regularity and the paper's theorem."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from abcli.diagnosis.asymptotics import Approach
from abcli.diagnosis.feller import UNDETERMINED, EndClass, classify
from abcli.diagnosis.lipschitz import is_lipschitz
from abcli.diagnosis.poles import Obstacle, find_obstacles
from abcli.model.sde import Coordinate

# Where coefficients that depend on t are read, as shares of T: uneven, so as to miss no season.
TIME_SHARES = (0.0, 0.13, 0.29, 0.46, 0.61, 0.77, 1.0)


def _all(answers: Iterable[bool | None]) -> bool | None:
    seen = set(answers)
    return False if False in seen else None if None in seen else True


@dataclass(frozen=True)
class Diagnosis:
    """None stands for undetermined."""

    coordinate: Coordinate
    lower: EndClass
    upper: EndClass
    drift_is_lipschitz: bool | None
    diffusion_is_lipschitz: bool | None
    obstacles: tuple[Obstacle, ...] = ()

    @property
    def poles(self) -> tuple[float, ...]:
        """The interior points that no path can be followed through, in ascending order."""
        return tuple(obstacle.position for obstacle in self.obstacles)

    @property
    def ends(self) -> tuple[EndClass, EndClass]:
        return self.lower, self.upper

    @property
    def lipschitz(self) -> bool | None:
        return _all((self.drift_is_lipschitz, self.diffusion_is_lipschitz))

    @property
    def leaves_domain(self) -> bool | None:
        return _any_attainable(e for e in self.ends if e.end.takes_artificial_barrier)

    @property
    def explodes(self) -> bool | None:
        return _any_attainable(e for e in self.ends if not e.end.finite)

    @property
    def theorem_applies(self) -> bool | None:
        """The paper asks for Lipschitz coefficients free of t, and for unattainable ends."""
        reached = _any_attainable(self.ends)
        unattainable = None if reached is None else not reached
        return _all((self.lipschitz, unattainable, not self.coordinate.depends_on_time))


def _any_attainable(ends: Iterable[EndClass]) -> bool | None:
    seen = {end.attainable for end in ends}
    return True if True in seen else None if None in seen else False


def _over_time(classes: list[EndClass]) -> EndClass:
    telling = max(classes, key=lambda found: (found.crossed, found.diffusion_is_root_like))
    agree = len({found.kind for found in classes}) == 1
    return telling if agree else replace(telling, kind=UNDETERMINED)


def diagnose(coordinate: Coordinate, end_time: float) -> Diagnosis:
    times = [end_time * share for share in (TIME_SHARES if coordinate.depends_on_time else (0.0,))]
    approaches = {
        t: [Approach(coordinate, end, t) for end in coordinate.domain.ends] for t in times
    }
    lower, upper = (
        _over_time([classify(coordinate, approaches[t][side]) for t in times]) for side in (0, 1)
    )
    drift, diffusion = (
        _all(is_lipschitz(coordinate, tree, approaches[t], t) for t in times)
        for tree in (coordinate.drift, coordinate.diffusion)
    )
    obstacles = find_obstacles(coordinate, times)
    culprits = {obstacle.coefficient for obstacle in obstacles}
    drift = False if "drift" in culprits else drift
    diffusion = False if "diffusion" in culprits else diffusion
    return Diagnosis(coordinate, lower, upper, drift, diffusion, obstacles)
