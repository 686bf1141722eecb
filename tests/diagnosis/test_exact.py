"""Itô's formula on `exact`, and a parameter called T."""

import pytest
from support import cli, write

import abcli
from abcli.spec.experiment import load

LINE, HALF = ["-inf", "inf"], [0, "inf"]


def spec(drift, diffusion, domain, exact, x0=1, calculus="ito", **more):
    sde = {"drift": drift, "diffusion": diffusion, "domain": domain, "exact": exact}
    return {"sde": sde | {"calculus": calculus}, "x0": x0, "dt": [0.1, 0.01], **more}


@pytest.mark.parametrize("x0", [1e-9, 0.7, 1e9])
@pytest.mark.parametrize(
    ("drift", "diffusion", "domain", "exact", "calculus"),
    [
        ("0.05 * x", "0.2 * x", HALF, "x0 * exp(0.03 * t + 0.2 * W)", "ito"),
        ("0.05 * x", "0.2 * x", HALF, "x0 * exp(0.05 * t + 0.2 * W)", "stratonovich"),
        ("0.25", "sqrt(x)", HALF, "(sqrt(x0) + W / 2)^2", "ito"),
        ("0.25", "sqrt(x)", HALF, "max(sqrt(x0) + W / 2, 0)^2", "ito"),
        ("0", "1", HALF, "abs(x0 + W)", "ito"),
        ("x / 2", "sqrt(1 + x^2)", LINE, "sinh(asinh(x0) + W)", "ito"),
        ("cos(t) * x", "x", HALF, "x0 * exp(sin(t) - t / 2 + W)", "ito"),
        ("max(-x, 0)", "1", LINE, "x0 + W", "ito"),
        ("where(t < 0.1, 0, 1)", "1", LINE, "x0 + W + max(t - 0.1, 0)", "ito"),
    ],
)
def test_a_right_formula_passes(drift, diffusion, domain, exact, calculus, x0):
    assert not load(spec(drift, diffusion, domain, exact, x0, calculus, barrier=1e-20)).warnings


@pytest.mark.parametrize("x0", [1e-9, 0.7, 1e9])
@pytest.mark.parametrize(
    ("drift", "exact", "calculus", "fault"),
    [
        ("0.05 * x", "x0 * exp(0.05 * t + 0.2 * W)", "ito", "Itô's term is missing"),
        ("0.05 * x", "x0 * exp(0.03 * t + 0.2 * W)", "stratonovich", "solves the Itô equation"),
        ("0.05 * x", "x0 * exp(0.03 * t - 0.2 * W)", "ito", "dW terms differ"),
        ("cos(t) * x", "x0 * exp(0.98 * t + 0.2 * W)", "ito", "dt terms differ"),
    ],
)
def test_a_wrong_formula_is_no_reference(drift, exact, calculus, fault, x0):
    wrong = spec(drift, "0.2 * x", HALF, exact, x0, calculus)
    with pytest.raises(abcli.SpecError, match=fault):
        load(wrong)
    (warning,) = load(wrong | {"studies": {"convergence": {"reference": {"dt": 0.001}}}}).warnings
    assert fault in warning


@pytest.mark.usefixtures("folder")
def test_check_warns_with_the_line_and_needs_no_start():
    text = "sde:\n  drift: 0\n  diffusion: x\n  domain: [0, inf]\n  exact: x0 * exp(W)\n"
    assert "line 5: sde.exact: the formula does not" in cli("check", write(text)).stderr


def test_a_parameter_called_t_needs_an_end_time():
    sde = {"drift": "-x", "diffusion": "sqrt(2 * T)", "domain": LINE}
    heated = {"sde": sde, "parameters": {"T": 2}, "x0": 0, "dt": 0.1}
    (warning,) = load(heated).warnings
    assert "ends at t = 1. Set `T: 2`" in warning
    assert not load(heated | {"T": 2}).warnings
