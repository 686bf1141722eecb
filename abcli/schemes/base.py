"""What a scheme declares, and what its step may use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from abcli.model.reflection import Move


class Constants(NamedTuple):
    """Fixed along a path. A step receives them as `c`."""

    dt: float
    steps: float  # M = T / dt
    lo: float  # the scheme's barriers, infinite where it has none
    hi: float
    a: float  # the domain's ends
    b: float
    p: tuple[float, ...]  # the model's parameters


Coefficient = Callable[[float, float, Constants], float]  # of (x, t, c)
Step = Callable[[float, float, Any, Constants], Move]  # of (x, t, dw, c)


class Coefficients(NamedTuple):
    """The Itô drift f and diffusion g, with f' and g g'.

    The rest are only for a scheme with `areas`. L0 is the generator, and L1 is g times d/dx.
    """

    f: Coefficient
    g: Coefficient
    df: Coefficient
    g_dg: Coefficient
    l0_f: Coefficient
    l1_f: Coefficient
    l0_g: Coefficient
    l1_l1_g: Coefficient


@dataclass(frozen=True, repr=False)
class Scheme:
    """`abcli list`, the docs and the tests all read these declarations."""

    name: str
    title: str
    formula: str
    order: float  # the strong order, under `assumptions`
    proved: bool
    keeps: Literal["nothing", "closed domain", "open domain"]
    assumptions: str
    source: str
    choose_when: str
    # Builds the step, which is traced (`abcli.jit.values`) and so cannot branch. None stands
    # for the path with frozen coefficients, reflected all along the step.
    step: Callable[[Coefficients], Step] | None
    # Builds a slower step, for the paths on which `step` gave up and returned NaN. It takes one
    # path, so it may loop and branch (`abcli.jit.control`). It gets f and g alone.
    careful_step: Callable[[Coefficients], Step] | None = None
    # The state may pass the barriers, and its projection is what the scheme reports.
    reports_projection: bool = False
    # How the step holds back a stiff drift, if it does. Absorption must not follow Euler's then.
    damping: Literal["implicit", "tamed"] | None = None

    # Its `dw` is a pair: the increment of W, and the area under W over the step.
    areas: bool = False
    usual_d: float = 1.0
    # Why it cannot take one state of a system at a time, if it cannot.
    not_for_systems: str = ""
    members: tuple["Scheme", ...] = ()  # by state, where states are treated differently

    def of(self, state: int) -> "Scheme":
        return self.members[state] if self.members else self

    def __repr__(self) -> str:
        """The same in every process, since it names compiled code."""
        return f"Scheme({self.name!r})"

    @property
    def has_artificial_barriers(self) -> bool:
        return self.keeps == "open domain"


def by_state(members: Sequence[Scheme]) -> Scheme:
    """One scheme for a system, from one for each of its states."""
    if len(set(members)) == 1:
        return members[0]
    guarded = max(members, key=lambda member: member.has_artificial_barriers)
    name, order = "+".join(m.name for m in members), min(m.order for m in members)
    return replace(guarded, name=name, order=order, proved=False, members=tuple(members))


PAPER = "Ulander, arXiv:2410.04850"
LIPSCHITZ_ON_THE_LINE = "f and g Lipschitz on the whole line"
LIPSCHITZ_ON_THE_DOMAIN = "f and g Lipschitz on the domain; ends unattainable or reflecting"


def euler_step(sde: Coefficients) -> Callable[[float, float, float, Constants], float]:
    f, g = sde.f, sde.g

    def euler(x: float, t: float, dw: float, c: Constants) -> float:
        return x + f(x, t, c) * c.dt + g(x, t, c) * dw

    return euler
