"""What is measured beside a track's steps: observables, functions of the path, and passages."""

from dataclasses import dataclass

from abcli.engine.mixing import Pattern
from abcli.jit.formula import Formula

# The first slots of what is kept per path: where an observable first had no finite value.
BAD_STEP, BAD_FORMULA, BAD_STATE, FIRST_INTEGRAL = range(4)


@dataclass(frozen=True)
class Noise:
    """Of one state, for what happens between grid points."""

    state: int
    scale: Formula
    terms: tuple[tuple[int, Formula], ...]  # a motion, and its coefficient


@dataclass(frozen=True)
class Passage:
    """A level for the values of a formula to reach."""

    value: Formula
    noise: Noise | None = None  # only between the barriers is a level crossed unseen
    touch: int = 0  # the plane of the pushes that mean it was touched, if any
    stopped_by: tuple[int, ...] = ()  # the passages to the state's absorbing ends, which come first
    lasts: bool = False  # whether a path that has arrived stays there


@dataclass(frozen=True)
class Extreme:
    noise: Noise
    side: int  # 1 for the lowest, or -1 for the highest
    stopped_by: tuple[int, ...]


@dataclass(frozen=True)
class Plan:
    """All that a watch's code depends on.

    Its formulas take the variables, t, the parameters, and then the functions of the path.
    """

    variables: int
    parameters: int
    pattern: Pattern
    functions: tuple[Formula | Extreme, ...]  # a formula is integrated. Inner ones come first
    observables: tuple[Formula, ...]
    passages: tuple[Passage, ...]

    # The slots, after the first ones.

    @property
    def integrals(self) -> range:
        return range(FIRST_INTEGRAL, FIRST_INTEGRAL + len(self.observables))

    @property
    def arrivals(self) -> range:
        """Each passage's step of arrival."""
        return range(self.integrals.stop, self.integrals.stop + len(self.passages))

    @property
    def sides(self) -> range:
        """From which each passage's level is approached."""
        return range(self.arrivals.stop, self.arrivals.stop + len(self.passages))

    @property
    def last_values(self) -> range:
        return range(self.sides.stop, self.sides.stop + len(self.observables))

    @property
    def of_the_path(self) -> range:
        return range(self.last_values.stop, self.last_values.stop + len(self.functions))


@dataclass(frozen=True)
class Watch:
    """After the planes of the variables come the observables, and then their integrals."""

    plan: Plan
    # The parameters, each passage's level, how far each function of the path can go, and L.
    constants: tuple[float, ...]
    steady: bool = False  # whether all that it measures stops changing once its state is absorbed

    @property
    def recorded(self) -> int:
        return 2 * len(self.plan.observables)

    @property
    def slots(self) -> int:
        return self.plan.of_the_path.stop
