"""Milstein inside the artificial barriers."""

from abcli.schemes.base import Scheme

ABMIL = Scheme(
    name="abmil",
    title="Artificial barriers Milstein",
    formula="x + f(x) Δt + g(x) ΔW + g(x) g′(x) (ΔW² − Δt) / 2, projected onto [a + 1/N, b − 1/N]",
    order=1.0,
    proved=False,
    keeps="open domain",
    assumptions="f and g smooth, with bounded derivatives on the domain; ends unattainable; d ≥ 1",
    source="Milstein's step with the paper's barriers; the paper does not treat it",
    choose_when="the coefficients are smooth and each path must be accurate",
    step="project(x + f*dt + noise + milstein)",
)
