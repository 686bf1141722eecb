"""The cases that a study compares. Each is a model under one scheme, step and offset 1/N."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from abcli.errors import SettingError
from abcli.model.domain import Domain
from abcli.model.sde import Coordinate, Model
from abcli.problem.settings import Offset, Settings
from abcli.schemes.base import Scheme

MOST_CASES = 5000
_CLEAR = 2.0**-48  # of the total, for each state of a simplex
_EXACT = "the exact solution"


@dataclass(frozen=True)
class CasePart:
    """What a case does to one of its states."""

    coordinate: Coordinate
    scheme: Scheme | None
    steps: int
    offset: float  # 0 if the state's scheme has no artificial barriers

    @property
    def name(self) -> str:
        return self.scheme.name if self.scheme else _EXACT

    @property
    def follows_bridge(self) -> bool:
        """Say whether anything happens to the state between grid points."""
        absorbs = "absorbing" in self.coordinate.behaviours
        return self.scheme is not None and (self.scheme.step is None or absorbs)

    @cached_property
    def barriers(self) -> tuple[float, float]:
        """Return where the scheme holds its paths. An absorbing end holds them under any scheme."""
        domain = self.coordinate.domain
        if self.scheme is None:
            return -math.inf, math.inf
        if self.scheme.has_artificial_barriers:
            return domain.barriers(self.offset)
        held = self.scheme.has_barriers
        low, high = (e.position if held or e.absorbs else -e.inward * math.inf for e in domain.ends)
        return low, high


@dataclass(frozen=True)
class Case:
    """A model, a scheme (None for the exact solution), a number of steps and an offset 1/N."""

    model: Model
    scheme: Scheme | None
    steps: int
    offset: float = 0.0
    shift: float = 0.0  # the case starts this much lower, and is raised again when compared
    whole_steps: bool = False  # whether its bridges ignore the finer steps of other cases

    @property
    def name(self) -> str:
        return self.scheme.name if self.scheme else _EXACT

    @cached_property
    def parts(self) -> tuple[CasePart, ...]:
        found = []
        for coordinate in self.model.coordinates:
            scheme = self.scheme and self.scheme.of(coordinate.index)
            offset = self.offset if scheme and scheme.has_artificial_barriers else 0.0
            found.append(CasePart(coordinate, scheme, self.steps, offset))
        return tuple(found)

    @property
    def follows_bridge(self) -> bool:
        return any(part.follows_bridge for part in self.parts)

    @property
    def sum_barrier(self) -> float:
        """Return the most that the scheme lets the sum of a simplex be, if it is not conserved."""
        if not (simplex := self.model.equation.simplex):
            return math.inf
        parts, total = [self.parts[v] for v in simplex.states], self.model.evaluate(simplex.total)
        # The sum stays clear of the total by more than rounding, so the rest has a real root.
        offset = 0.0 if simplex.is_conserved else _CLEAR * len(parts) * float(total)
        if not (simplex.is_conserved or simplex.absorbs_the_sum):
            if not any(part.scheme and part.scheme.has_barriers for part in parts):
                return math.inf
            offset = max(offset, *(part.offset for part in parts))
        if not sum(max(part.barriers[0], 0.0) for part in parts) < total - offset:
            raise SettingError(
                "d",
                f"the barriers leave no simplex inside: the offset 1/N = {self.offset:g} "
                "must be below "
                f"{total / (len(parts) + 1):g}. Raise d, lower dt, or set a smaller `barrier`.",
            )
        return float(total) - offset


def case_of(settings: Settings, model: Model, scheme: Scheme, steps: int, rule: Offset) -> Case:
    offset = rule.of(scheme).at(settings.dt(steps)) if scheme.has_artificial_barriers else 0.0
    return Case(model, scheme, steps, offset)


def all_cases(settings: Settings) -> list[Case]:
    """Return every model, scheme, step size and offset, nested in that order."""
    if (count := settings.case_count) > MOST_CASES:
        raise SettingError(
            "parameters",
            f"parameter sets, schemes and steps make {count:,} cases, and the limit is "
            f"{MOST_CASES:,}. Shorten a list, or split the study.",
        )
    return [
        case_of(settings, model, scheme, steps, rule)
        for model in settings.models
        for scheme in settings.schemes
        for steps in settings.steps
        for rule in settings.offsets
    ]


def channels(cases: Sequence[Case]) -> list[CasePart]:
    """Return each state of each case, in the order in which a block has them."""
    return [part for case in cases for part in case.parts]


def domains_of(cases: Sequence[Case]) -> tuple[Domain, ...]:
    """Return the domain of each channel."""
    return tuple(part.coordinate.domain for part in channels(cases))


def common_steps(cases: Sequence[Case]) -> int:
    return math.lcm(*(case.steps for case in cases))
