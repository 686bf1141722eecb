"""The interval that a solution lives in, and the artificial barriers inside it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.errors import SettingError

Side = Literal["lower", "upper"]
SIDES: tuple[Side, Side] = ("lower", "upper")
BEHAVIOURS = ("reflecting", "absorbing")


@dataclass(frozen=True)
class End:
    """One end. With a behaviour it belongs to the domain; without, it should be out of reach."""

    side: Side
    position: float
    behaviour: str | None = None
    moves: bool = False  # with t. `position` is then the farthest out that it gets
    is_closed: bool = False  # to a state that only jumps, and so can rest on it with no behaviour

    @property
    def is_inside(self) -> bool:
        """Say whether the end itself belongs to the domain."""
        return bool(self.behaviour) or self.is_closed

    @property
    def inward(self) -> float:
        return 1.0 if self.side == "lower" else -1.0

    @property
    def finite(self) -> bool:
        return math.isfinite(self.position)

    @property
    def absorbs(self) -> bool:
        return self.behaviour == "absorbing"

    @property
    def takes_artificial_barrier(self) -> bool:
        return self.finite and not self.is_inside

    @property
    def last_inside(self) -> float:
        """The outermost double that belongs to the domain."""
        if self.is_inside:
            return self.position
        return math.nextafter(self.position, self.inward * math.inf)

    def barrier(self, offset: float) -> float:
        """Strictly inside an open end, even where adding `offset` to the end changes nothing."""
        if not self.takes_artificial_barrier:
            return self.position
        outermost = max if self.side == "lower" else min
        return outermost(self.position + self.inward * offset, self.last_inside)


@dataclass(frozen=True)
class Domain:
    lower: End
    upper: End

    def __post_init__(self) -> None:
        if not self.lower.position < self.upper.position:
            raise SettingError("sde.domain", f"{self} is empty. Write [a, b] with a < b.")
        for end in self.ends:
            if end.behaviour and not end.finite:
                raise SettingError(
                    "sde.boundaries",
                    f"the {end.side} end is infinite, so it cannot be {end.behaviour}. "
                    "Leave it out, or give the domain a finite end.",
                )

    def __str__(self) -> str:
        left, right = "[" if self.lower.is_inside else "(", "]" if self.upper.is_inside else ")"
        return f"{left}{self.lower.position:g}, {self.upper.position:g}{right}"

    @property
    def ends(self) -> tuple[End, End]:
        return self.lower, self.upper

    @property
    def width(self) -> float:
        return self.upper.position - self.lower.position

    def contains(self, x: float | Floats) -> NDArray[np.bool_]:
        return np.asarray((self.lower.last_inside <= x) & (x <= self.upper.last_inside))

    def barriers(self, offset: float) -> tuple[float, float]:
        """a + 1/N and b - 1/N for offset = 1/N. An end with a behaviour is its own barrier."""
        low, high = self.lower.barrier(offset), self.upper.barrier(offset)
        if not low < high:
            room = self.width / max(1, sum(end.takes_artificial_barrier for end in self.ends))
            raise SettingError(
                "d",
                f"the barriers meet or cross: the offset 1/N = {offset:g} must be below {room:g} "
                f"on the domain {self}. Raise d, lower dt, or set a smaller `barrier`.",
            )
        return low, high
