"""One state's equation under a scheme, as traced steppers use it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from abcli.jit.control import address_of, call_at, call_outside
from abcli.jit.formula import Formula
from abcli.jit.lanes import Memory, as_bits, on_lanes
from abcli.jit.machine import provide, traced_address
from abcli.jit.values import is_nan, where
from abcli.model.reflection import Move, project
from abcli.schemes.base import Coefficients, Constants, Scheme

FIRST_PARAMETER = len(Constants._fields) - 1


def read_constants(address: int, parameters: int, first: int = 0) -> Constants:
    dt, steps, lo, hi, a, b, *p = Memory(address).numbers(FIRST_PARAMETER + parameters, first)
    return Constants(dt, steps, lo, hi, a, b, tuple(p))


def coefficients(formulas: Sequence[Formula]) -> Coefficients:
    def of(formula: Formula) -> Callable[[float, float, Constants], float]:
        return lambda x, t, c: formula(x, t, *c.p)

    return Coefficients(*map(of, formulas))


def _careful(scheme: Scheme, x: float, t: float, dw: float, f: int, g: int, at: int) -> float:
    def calling(address: int) -> Callable[[float, float, Constants], float]:
        return lambda x, t, _: call_at(address, x, t, at)

    assert scheme.careful_step
    unknown: list[Any] = [None] * (len(Coefficients._fields) - 2)
    step = scheme.careful_step(Coefficients(calling(f), calling(g), *unknown))
    return step(x, t, dw, read_constants(at, 0))[0]


def provide_careful_step(scheme: Scheme) -> None:
    """It calls f and g by their addresses, so one compilation serves every equation."""
    address = traced_address(_careful, (scheme,), [float] * 3 + [int] * 3)
    provide(f"abcli_careful_{scheme.name}", address)


@dataclass(frozen=True)
class Member:
    """What the code for one state depends on, beside its formulas."""

    scheme: Scheme
    absorbs: tuple[bool, bool] = (False, False)  # at the lower end and at the upper
    open_sides: tuple[bool, bool] = (False, False)  # with no barrier, which spares their tests

    def known(self, c: Constants) -> Constants:
        """With what does not depend on the run written into the code."""
        low, high = self.open_sides
        return c._replace(lo=-math.inf if low else c.lo, hi=math.inf if high else c.hi)

    @property
    def follows_bridge(self) -> bool:
        return self.scheme.step is None or any(self.absorbs)


@dataclass(frozen=True)
class Stepping:
    member: Member
    sde: Coefficients
    c: Constants
    constants_at: int = 0  # the address of `c`, for a careful step

    def step(self, x: float, t: float, dw: Any, wanted: bool = True) -> Move:
        """The scheme's step, with its careful one on the `wanted` lanes where that gives up."""
        scheme = self.member.scheme
        assert scheme.step
        y, up, down = scheme.step(self.sde)(x, t, dw, self.c)
        if scheme.careful_step:
            (y,) = on_lanes(as_bits(is_nan(y) & wanted), self._carefully, (x, t, dw), [y])
        return y, up, down

    def _carefully(self, x: float, t: float, dw: float) -> list[float]:
        def callback(coefficient: Callable[[float, float, Constants], float]) -> int:
            return address_of(
                lambda x, t, at: coefficient(x, t, read_constants(at, len(self.c.p))),
                (float, float, int),
            )

        addresses = callback(self.sde.f), callback(self.sde.g), self.constants_at
        return [call_outside(f"abcli_careful_{self.member.scheme.name}", x, t, dw, *addresses)]

    def shown(self, x: float) -> float:
        """The value that the scheme reports for its state x."""
        return project(x, self.c.lo, self.c.hi)[0] if self.member.scheme.reports_projection else x

    def is_absorbed(self, x: float) -> bool:
        at_a, at_b = self.member.absorbs
        return at_a & (x <= self.c.a) | at_b & (x >= self.c.b)

    @property
    def felt(self) -> tuple[bool, bool]:
        """Which barriers act between grid points. A scheme's own step applies the others."""
        return self.member.absorbs if self.member.scheme.step else (True, True)

    @property
    def barriers(self) -> tuple[float, float]:
        return where(self.felt[0], self.c.lo, -math.inf), where(self.felt[1], self.c.hi, math.inf)

    def unless_over(self, over: bool, walked: float, own: Move) -> Move:
        """The scheme's `own` move, on the lanes whose frozen path is not `over`."""
        (y, up, down), (at_a, at_b) = own, self.member.absorbs
        return where(over, walked, y), where(over | at_a, 0.0, up), where(over | at_b, 0.0, down)
