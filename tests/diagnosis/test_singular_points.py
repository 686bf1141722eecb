"""Poles on an end and inside the domain, 0/0 on an end, and ends that trap the solution."""

import math
import re

import pytest
import yaml
from support import assert_agrees, at_end, run

import abcli
from abcli.diagnosis.advice import recommend
from abcli.diagnosis.assumptions import assumption_warnings
from abcli.diagnosis.findings import diagnose
from abcli.diagnosis.limits import with_limits
from abcli.spec.experiment import load_models, load_settings

LINE, HALF = ["-inf", "inf"], [0, "inf"]
UNITS = [1e-9, 0.7, 1e9]


def sde(drift, diffusion, domain, **more):
    return {"drift": drift, "diffusion": diffusion, "domain": domain, **more}


def models(equation, **parameters):
    found, _ = load_models({"sde": equation, "parameters": parameters})
    return [model.coordinates[0] for model, _ in found]


def rescaled(drift, diffusion, domain, unit):
    """The model of L X."""
    drift, diffusion = (
        "L * (" + re.sub(r"\bx\b", "(x / L)", str(text)) + ")" for text in (drift, diffusion)
    )
    ends = [end if "inf" in str(end) else f"L * ({end})" for end in domain]
    return models(sde(drift, diffusion, ends), L=unit)[0]


def faults(equation, x0, measured=True, **more):
    spec = {"sde": equation, "x0": x0, "dt": 0.01, "studies": "statistics", **more}
    return assumption_warnings(load_settings(spec)[0], measured)


def advised(equation, warning):
    settings = re.findall(r"`((?:domain|boundaries): .*?)`", warning)
    return equation | yaml.safe_load("\n".join(settings))


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("drift", "domain", "kind"),
    [
        ("-tan(x)", ["-pi/2", "pi/2"], "entrance"),
        ("-tan(x) / 2", ["-pi/2", "pi/2"], "entrance"),  # critical
        ("-0.4 * tan(x)", ["-pi/2", "pi/2"], "regular"),
        ("tan(3 * x) / 0.3", ["-pi/6", "pi/6"], "exit"),
        ("-1 / cos(x)", [0, "pi/2"], "entrance"),
        ("-cos(x) / (1 - sin(x)) / 5", [0, "pi/2"], "regular"),
        ("-7 / (1 - 7 * x)", [0, "1/7"], "entrance"),
        ("-atanh(7 * x) / (1 - 7 * x)^2", [0, "1/7"], "entrance"),
    ],
)
def test_a_pole_on_a_rounded_end(drift, domain, kind, unit):
    found = diagnose(rescaled(drift, 1, domain, unit), 1)
    assert (found.upper.kind, found.poles) == (kind, ())
    assert kind != "entrance" or found.lower.crossed or recommend(found)[0].name == "sem"


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("drift", "diffusion", "domain", "poles"),
    [
        ("-1 / x", 1, LINE, [0]),
        ("1 / (x - 3)^2", 1, HALF, [3]),
        ("1 / (x^2 - 2 * x + 0.9999)", 1, LINE, [0.99, 1.01]),
        ("1 / (1 + cos(x))", 1, [0, 4], [math.pi]),
        ("1 / (1 - exp(-x))", 1, LINE, [0]),
        ("tan(x)", 1, [-2, 2], [-math.pi / 2, math.pi / 2]),
        ("sin(t) / (x + 2)", 1, LINE, [-2]),
        (0, "1 / (x - 1)", HALF, [1]),
        ("-x", "sqrt(1 - x^2)", LINE, [-1, 1]),
        ("log(x - 2)", 1, HALF, [2]),
        ("sin(x) / x", 1, LINE, []),
        ("(x - 0.3) / (1 - exp(0.3 - x))", 1, LINE, []),
        ("x^2 / (exp(x) - 1 - x)", 1, LINE, []),
        ("x / abs(x)", "sqrt(abs(x))", LINE, []),
        ("abs(x)^-0.5 + log(abs(x))", 1, LINE, []),
        ("1 / (x^2 + 1e-6)", 1, LINE, []),
        ("where(x > 1, 1 / x, 1)", "sqrt(max(x, 0))", LINE, []),
    ],
)
def test_poles_inside(drift, diffusion, domain, poles, unit):
    found = diagnose(rescaled(drift, diffusion, domain, unit), 1)
    assert [pole / unit for pole in found.poles] == pytest.approx(poles, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("equation", "x0", "remedy"),
    [
        (sde("-1 / x", 1, LINE), 1, "`domain: [0, inf]` and `boundaries: {lower: absorbing}`."),
        (sde("1 / x", 1, LINE), -1, "`domain: [-inf, 0]`."),
        (sde("-tan(x)", 1, LINE), 3, "`domain: [1.570796326794"),
        (sde("1 - x", "sqrt(x)", LINE), 1, "`domain: [0, inf]`."),
        (sde("-x", "sqrt(x)", HALF), 1, "`boundaries: {lower: absorbing}`."),
        (sde(0, "x^0.25", HALF), 1, "`boundaries: {lower: absorbing}`."),
    ],
)
def test_the_remedy_leaves_no_fault(equation, x0, remedy):
    (warning,) = faults(equation, x0)
    assert f"Set {remedy}" in warning
    assert not faults(advised(equation, warning), x0)


def test_a_martingale_keeps_its_mean_once_its_exits_are_declared():
    equation = sde(0, "sqrt(x * (1 - x))", [0, 1])
    (warning,) = faults(equation, 0.005)
    tables = run(sde=advised(equation, warning), x0=0.005, T=3, dt=0.01, studies="statistics")
    assert_agrees(at_end(tables, "mean"), 0.005)


def test_a_measured_study_is_spared_the_warnings_on_orders():
    gompertz = sde("-x * log(x)", "0.5 * x", HALF)
    assert faults(gompertz, 0.5, measured=False) and not faults(gompertz, 0.5)
    wall = sde("-x", 1, HALF, boundaries={"lower": "reflecting"})
    assert "does not reflect at 0. Set `schemes: abep`." in faults(wall, 1, schemes="em")[0]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("drift", "end", "limit"),
    [
        ("100 * x * (1 - x) / tanh(100 * x)", 0, 1),
        ("2 - x * log(x)", 0, 2),
        ("(1 + t) * x / (1 - exp(-x))", 0, 4),
        ("(1 - cos(x)) / x^2", 0, 0.5),
        ("1 + 1 / x - 1 / tanh(x)", 0, 1),
        ("sqrt(x) / sqrt(sin(4 * x))", 0, 0.5),
        ("sin(pi * x) / (1 - x)", 1, math.pi),
    ],
)
def test_the_limit_on_an_end(drift, end, limit, unit):
    model = rescaled(drift, 1, [0, 1], unit)
    value = model.evaluate(with_limits(model, model.drift), x=end * unit, t=3)
    assert value / unit == pytest.approx(limit, rel=1e-9)


def test_a_scheme_leaves_an_end_by_the_limit():
    equation = abcli.SDE("x / tanh(x / 2)", "sqrt(x)", HALF)
    x = abcli.simulate(equation, x0=1, scheme="pem", increments=[-9, 0]).x
    assert x.ravel().tolist() == pytest.approx([1, 0, 1])


def test_a_removable_gap_at_the_start_names_its_filling():
    with pytest.raises(abcli.SpecError, match=r"Set `drift: where\(x == 0, 1, sin\(x\) / x\)`"):
        faults(sde("sin(x) / x", 1, LINE), 0)
