"""The Itô-Taylor step of order 1.5, inside the artificial barriers."""

from abcli.model.reflection import Move, project
from abcli.schemes.base import Coefficients, Constants, Scheme, Step, euler_step


def build(sde: Coefficients) -> Step:
    euler, g_dg = euler_step(sde), sde.g_dg
    l0_f, l1_f, l0_g, l1_l1_g = sde.l0_f, sde.l1_f, sde.l0_g, sde.l1_l1_g

    def step(x: float, t: float, noise: tuple[float, float], c: Constants) -> Move:
        (dw, dz), dt = noise, c.dt
        y = euler(x, t, dw, c) + 0.5 * g_dg(x, t, c) * (dw * dw - dt)
        y += l1_f(x, t, c) * dz + l0_g(x, t, c) * (dw * dt - dz) + 0.5 * l0_f(x, t, c) * dt * dt
        return project(y + 0.5 * l1_l1_g(x, t, c) * (dw * dw / 3 - dt) * dw, c.lo, c.hi)

    return step


ABIT = Scheme(
    name="abit",
    title="Artificial barriers Itô-Taylor",
    formula="Milstein's step + L¹f ΔZ + L⁰g (ΔW Δt − ΔZ) + L⁰f Δt² / 2 "
    "+ L¹L¹g (ΔW² / 3 − Δt) ΔW / 2, projected onto [a + 1/N, b − 1/N]",
    order=1.5,
    proved=False,
    keeps="open domain",
    assumptions="f and g smooth, with bounded derivatives on the domain; ends unattainable; d ≥ 2",
    source="the Itô-Taylor expansion, with the paper's barriers; the paper does not treat it",
    choose_when="the coefficients are smooth and the tolerance is tight",
    areas=True,
    usual_d=2.0,
    not_for_systems="its expansion is that of one state and one motion",
    step=build,
)
