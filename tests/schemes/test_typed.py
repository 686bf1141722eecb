"""Schemes that are typed in the spec."""

import json
import math

import numpy as np
import pytest
from support import (
    assert_agrees,
    at_end,
    cli,
    contents,
    increments,
    one,
    read_csv,
    run,
    run_and_warnings,
    run_into,
    select,
    warnings_of,
    write,
)

import abcli
from abcli.schemes import SCHEMES
from abcli.spec.experiment import load

HEUN = {
    "name": "heun",
    "stages": {"y": "project(x + f*dt + g*dW)"},
    "step": "project(x + (f + f(y))*dt/2 + g*dW)",
}
TRAPEZOID = {"name": "trapezoid", "transform": "lamperti", "step": "x + (f + f(next))*dt/2 + dW"}
STRATONOVICH = {
    "name": "midpoint",
    "stages": {"y": "x + g*dW"},
    "step": "x + f*dt + (g + g(y))*dW/2",
}
GBM = {"sde": {"dX": "mu*X dt + 0.5*X dW", "domain": [0, "inf"]}, "mu": 0.3, "X0": 1}
ALLEN_CAHN = abcli.SDE("x - x^3 + sin(t)*(1 - x^2)", "1 - x^2", [-1, 1], parameters={"k": 0.25})


def typed(step, **more):
    return {"name": "mine", "step": step, **more}


def f(x, t):
    return x - x**3 + np.sin(t) * (1 - x**2)


def test_heuns_step_matches_its_twin():
    dw = 2 * increments(50, 20)
    paths = abcli.simulate(ALLEN_CAHN, x0=0.3, scheme=HEUN, increments=dw, regulators=True)
    x, t = paths.x[:, :-1], paths.t[:-1]
    y = np.clip(x + f(x, t) / 20 + (1 - x**2) * dw, -0.95, 0.95)
    free = x + (f(x, t) + f(y, t)) / 40 + (1 - x**2) * dw
    np.testing.assert_allclose(paths.x[:, 1:], np.clip(free, -0.95, 0.95), atol=1e-15)
    np.testing.assert_allclose(np.diff(paths.U), np.maximum(free - 0.95, 0), atol=1e-14)
    assert paths.U.max() > 0


def test_an_implicit_step_under_a_transform_is_solved_to_rounding():
    dw = increments(50, 20)
    paths = abcli.simulate(ALLEN_CAHN, x0=0.3, scheme=TRAPEZOID, increments=dw)
    b = 2 * paths.x + np.sin(paths.t)
    np.testing.assert_allclose(
        np.diff(np.arctanh(paths.x)), (b[:, 1:] + b[:, :-1]) / 40 + dw, atol=1e-11
    )


def test_each_word_has_its_meaning():
    """The start time is 2, and the step is no scheme at all."""
    step = "(f′ + f''(x/2) + g' + g″(t) + f(k, t + dt) + noise(y) + variance"
    step += " + lower/upper*t + Δt*ΔW)/99"
    dw, scheme = increments(9, 4), typed(step, stages={"y": "x^2"})
    paths = abcli.simulate(ALLEN_CAHN, x0=0.3, t0=2, T=3, scheme=scheme, increments=dw)
    x, t = paths.x[:, :-1], paths.t[:-1]
    slopes = 1 - 3 * x**2 - 2 * x * np.sin(t) + (-3 * x - 2 * np.sin(t)) - 2 * x - 2
    rest = f(0.25, t + 0.25) + (1 - x**4) * dw + (1 - x**2) ** 2 - t + dw / 4
    np.testing.assert_allclose(paths.x[:, 1:], (slopes + rest) / 99, atol=1e-15)


def test_words_under_a_transform_are_those_of_the_transformed_equation():
    sde = abcli.SDE("1 - x", "sqrt(x)", [0, "inf"])
    scheme = typed("x + f + f' + g + g'(x/2)", transform="log")
    x = abcli.simulate(sde, x0=4, scheme=scheme, increments=[0.0]).x[0, 1]
    # For y = log x, the drift is exp(-y)/2 - 1 and the diffusion exp(-y/2).
    assert math.log(x) == pytest.approx(math.log(4) - 7 / 8 - 1 / 8 + 1 / 2 - 8**-0.5, rel=1e-14)


def test_a_projection_under_a_transform_lands_on_the_barrier():
    scheme = typed("project(x + f*dt + dW)", transform="lamperti")
    sde = abcli.SDE("1 - x", "sqrt(x)", [0, "inf"])
    x = abcli.simulate(sde, x0=1, scheme=scheme, barrier=0.01, increments=[-9.0]).x[0, 1]
    assert x == pytest.approx(0.01, rel=1e-14)


def test_words_win_over_parameters_and_later_words_give_way():
    sde = abcli.SDE("-g", "f", ["-inf", "inf"], parameters={"g": 9, "f": 2, "flow": 5, "a": "3*x"})
    scheme = typed("x + f*dt + g*dW + flow + a + steps")
    assert (
        abcli.simulate(sde, x0=1, scheme=scheme, increments=[0.5]).x[0, 1] == 1 - 9 + 1 + 5 + 3 + 1
    )


def test_in_a_system_a_point_has_every_states_stage():
    sde = abcli.SDE.from_equations({"A": "A*B dt + dW1 + B dW2", "B": "-A dt + C dW2", "C": "A dt"})
    heun = typed("x + (f + f(y))*dt/2 + noise", stages={"y": "x + f*dt + noise"})
    scheme, x0 = {"A": heun, "B": heun, "C": "em"}, {"A": 1, "B": 2, "C": 3}
    x = abcli.simulate(sde, x0=x0, T=0.5, scheme=scheme, increments=[[[0.1, 0.2]]]).x[0, 1]
    a, b = 1 + 1 + 0.5, 2 - 0.5 + 0.6
    assert x == pytest.approx([1 + (2 + a * b) / 4 + 0.5, 2 - (1 + a) / 4 + 0.6, 3.5], rel=1e-15)


@pytest.mark.parametrize("name", [name for name, s in SCHEMES.items() if s.lines and name != "pem"])
def test_the_text_of_a_built_in_scheme_gives_its_paths(name):
    sde, copy = (
        abcli.SDE.from_catalogue("cir", {"sigma": 0.1}),
        SCHEMES[name].written | {"name": "copy"},
    )
    own, typed = (abcli.simulate(sde, dt=0.05, d=9, samples=9, scheme=s).x for s in (name, copy))
    assert np.array_equal(own, typed)
    assert SCHEMES[name].step.split()[0] in cli("list").output


def test_two_steps_of_one_name_share_no_code_and_no_checkpoint():
    specs = [GBM | {"dt": 1, "schemes": typed(f"x + {k}")} for k in (1, 2)]
    ends = [run(spec, studies="paths")["paths"][-1]["x"] for spec in specs]
    assert ends == [2, 3]
    assert load(specs[0]).digest() != load(specs[1]).digest()


SPEC = """
sde: {dS: mu*S dt + 0.4*S dW, domain: [0, inf]}
parameters: {mu: 0.3, theta: [0.5, 1]}
S0: 1
samples: 200
schemes:
  - name: "=θ $x_1$ <b> & 50%"
    stages: {y: x + (1 - theta)*f*dt + g*dW}
    step: project(y + theta*f(next)*dt)
studies:
  paths: {dt: 0.1}
  boundary: {dt: 0.1}
  statistics: {dt: 0.05}
  convergence: {dt: [0.1, 0.05]}
  pathwise: {dt: [0.1, 0.05]}
  barrier: {dt: 0.1, reference: {scheme: "=θ $x_1$ <b> & 50%", dt: 0.01}}
  estimate: {tolerance: 5%}
"""


def test_it_runs_in_every_study_and_again_from_its_record(folder):
    write(SPEC)
    output = cli("run", "spec.yaml", "--out", "first", "--formats", "csv,png,html").output
    assert "=θ $x_1$ <b> & 50%" in output
    record = json.loads((folder / "first/run.json").read_text(encoding="utf-8"))
    (scheme,) = record["spec"]["studies"]["paths"]["schemes"]
    assert scheme["stages"] == {"y": "x + (1 - theta)*f*dt + g*dW"}
    assert {row["theta"] for row in read_csv("first/boundary.csv")} == {"0.5", "1.0"}
    assert "<b> &" not in (folder / "first/report.html").read_text(encoding="utf-8")
    run_into("second", spec="first/run.json")
    assert contents("second") == contents("first")


def test_nothing_is_assumed_of_its_domain_or_its_order():
    milstein = typed("x + f*dt + g*dW + g*g'*(dW^2 - dt)/2")
    studies = {"convergence": {"dt": [1 / 16, 1 / 32, 1 / 64]}, "boundary": {"dt": 1, "mu": -1}}
    tables = run(GBM, schemes=[milstein, HEUN], samples=4000, studies=studies)
    orders = {row["scheme"]: row for row in tables["convergence-order"]}
    assert orders["mine"]["ci_low"] > 0.85 and orders["heun"]["ci_high"] < 0.7
    assert {row["verdict"] for row in orders.values()} == {"resolved"}
    # The step is (W² + 4W - 1)/8, which is positive outside the roots -2 ± √5.
    inside = 1 - (math.erf((5**0.5 - 2) / 2**0.5) + math.erf((5**0.5 + 2) / 2**0.5)) / 2
    assert_agrees(one(tables["boundary"], scheme="mine"), inside, "proportion")


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize(
    ("scheme", "fault"),
    [
        (STRATONOVICH, "Stratonovich's calculus"),
        (typed("x + f*dt + dW", transform="log"), "transformed squared diffusion 1 and not 0.25"),
        (typed("x + f(next)*dt/2 + g*dW"), "makes the drift"),
        (typed("x + f*dt + g*dW*dt"), "makes the squared diffusion 0 and not"),
        (typed("x + f + g*dW"), "not consistent"),
        (typed("x + f*dt - g*dW"), "does not follow dW"),
        (HEUN, None),
        (TRAPEZOID, None),
        (STRATONOVICH | {"step": STRATONOVICH["step"] + " - g*g'*dt/2"}, None),
        (typed("x + (f*dt + g*dW)/(1 + abs(f/x)*dt + abs(g*dW/x))"), None),
        (typed("x + f*dt + g*dW + (g(x + g*sqrt(dt)) - g)*(dW^2 - dt)/(2*sqrt(dt))"), None),
        (typed("x*exp((f/x - (g/x)^2/2)*dt + g/x*dW)"), None),
    ],
)
def test_a_step_that_is_not_consistent_gets_a_warning(scheme, fault, unit):
    warned = warnings_of(
        GBM, X0=unit, dt=0.5, barrier=unit / 1e9, samples=1, schemes=scheme, studies="boundary"
    )
    assert fault in warned if fault else not warned


def test_verdicts_come_from_a_built_in_scheme():
    """The last step is consistent where the check looks, and wrong further out."""
    hidden = {"name": "hidden", "step": "x + f*dt + g*dW*(x < 3.1)"}
    study = {"observables": {"square": "X^2"}}
    spec = GBM | {"schemes": [HEUN, STRATONOVICH], "samples": 20_000, "dt": 0.01, "barrier": 1e-9}
    tables = run(spec, studies={"statistics": study})
    assert_agrees(right := at_end(tables, "mean", scheme="heun"), math.exp(0.3))
    assert (right["verdict"], at_end(tables, "mean", scheme="midpoint")["verdict"]) == (
        "ok",
        "biased",
    )
    for scheme, reason in [(HEUN, ""), (STRATONOVICH, "not consistent"), (hidden, "the built-in")]:
        own = {"observables": {"tail": "max(X - 3, 0)"}, "tolerance": "5%", "max_work": 10**9}
        tables, warned = run_and_warnings(GBM, schemes=scheme, studies={"estimate": own})
        (row,) = select(tables["estimate"], scheme=scheme["name"])
        assert row["verdict"] == ("unresolved" if reason else "ok") and reason in warned


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (typed("x + f*h"), "'h' has no meaning in a step.*dt for the step.*under `parameters`"),
        (typed("x + f*dt + g*dw"), "Did you mean 'dW'"),
        (typed("y", stages={"y": "z", "z": "x"}), "only the stages above it"),
        (typed("x + f'''*dt"), "The derivatives are f', f'', g' and g''"),
        (typed("project"), r"project is a function. Write project\(y\)"),
        (typed("project(x, 0)"), "project is given 2 arguments"),
        (typed("clip(x)"), "'clip' is not a function.*Choose from: f"),
        (typed("integral(x)"), "function of the path"),
        (typed("x", stages={"dt": "1"}), "'dt' cannot name a stage"),
        (typed("x", transform="logit"), "Did you mean 'log'"),
        (typed("x + milstein", transform="log"), "milstein has no meaning under a transform"),
        ({"step": "x"}, "needs a `name`"),
        ({"name": "mine", "steps": "x"}, "Did you mean 'step'"),
        ({"name": "ABEM", "step": "x"}, "taken by a built-in scheme"),
        ({"name": "a+b", "step": "x"}, "no \\+"),
        ([typed("x"), typed("2*x")], "two steps are called 'mine'"),
        ([HEUN, "huen"], "Did you mean 'heun'"),
    ],
)
def test_a_fault_in_a_step_says_what_to_write(scheme, message):
    with pytest.raises(abcli.SpecError, match=f"schemes.*{message}"):
        run(GBM, dt=0.1, schemes=scheme)


@pytest.mark.parametrize("step", ["x + f*dt + g*dW", "x + dW1"])
def test_several_motions_need_the_word_noise(step):
    with pytest.raises(abcli.SpecError, match=r"rite.* noise for "):
        run(sde={"dX": "dW1 + X dW2"}, X0=1, dt=0.1, schemes=typed(step))


def test_a_stage_that_leaves_the_domain_is_reported():
    scheme = typed("project(x + f*dt + g(y)*dW - g*g'*dt)", stages={"y": "x + g*dW"})
    with pytest.raises(abcli.RunError, match=r"mine .*failed.*put project\(\) around it"):
        abcli.simulate(abcli.SDE.from_catalogue("cir"), scheme=scheme, increments=[-9.0])
