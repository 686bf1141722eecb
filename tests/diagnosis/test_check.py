"""Feller's classification, the rest of `abcli check`, and the warnings of a run."""

import json
import re

import pytest
from support import CONFIGS, SIGMAS, affine, assert_agrees, at_end, cli, run, warnings_of, write

pytestmark = pytest.mark.usefixtures("folder")

CIR = "kappa * (theta - x)", "sigma * sqrt(x)", [0, "inf"]
BESSEL = "(delta - 1) / (2 * x)", "1", [0, "inf"]
CEV = "0", "x^beta", [0, "inf"]
WRIGHT_FISHER = "(a * (1 - x) - b * x) / 2", "sqrt(x * (1 - x) / 2)", [0, 1]

# The equation, its parameters, and the classes of the lower and the upper end.
CLASSES = [
    (("-x", "lambda * x", [0, "inf"]), {"lambda": 3}, "natural", "natural"),
    (("x - x^3", "lambda * (1 - x^2)", [-1, 1]), {"lambda": 2}, "natural", "natural"),
    (CIR, {"kappa": 1, "theta": 0.1, "sigma": 0.3}, "entrance", "natural"),
    (CIR, {"kappa": 0.1, "theta": 0.2, "sigma": 0.2}, "entrance", "natural"),  # critical
    (CIR, {"kappa": 2, "theta": 0.25, "sigma": 1}, "entrance", "natural"),  # critical
    (CIR, {"kappa": 2, "theta": 0.25, "sigma": 1.000001}, "regular", "natural"),
    (CIR, {"kappa": 0.1, "theta": 0.1, "sigma": 0.5}, "regular", "natural"),
    (CEV, {"beta": 0.25}, "regular", "natural"),
    (CEV, {"beta": 0.499}, "regular", "natural"),
    (CEV, {"beta": 0.5}, "exit", "natural"),
    (CEV, {"beta": 0.99}, "exit", "natural"),
    (CEV, {"beta": 1}, "natural", "natural"),
    (CEV, {"beta": 1.5}, "natural", "entrance"),
    (BESSEL, {"delta": 0.1}, "regular", "natural"),
    (BESSEL, {"delta": 1}, "regular", "natural"),
    (BESSEL, {"delta": 1.99}, "regular", "natural"),
    (BESSEL, {"delta": 2}, "entrance", "natural"),
    (BESSEL, {"delta": 3}, "entrance", "natural"),
    (("-x", "1", [-2, 0.3]), {}, "regular", "regular"),
    (("x^2", "1", ["-inf", "inf"]), {}, "entrance", "exit"),
    (WRIGHT_FISHER, {"a": 0.49, "b": 0.5}, "regular", "entrance"),
    (WRIGHT_FISHER, {"a": 0, "b": 2}, "exit", "entrance"),
]


def check(sde, **parameters):
    spec = write(json.dumps({"sde": sde, "parameters": parameters}))
    return json.loads(cli("check", spec, "--json").stdout)


def equation(drift, diffusion, domain, **more):
    return {"drift": drift, "diffusion": diffusion, "domain": domain, **more}


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0.1, 1), (-700, 1e3), (3, -0.003)])
@pytest.mark.parametrize(("sde", "parameters", "lower", "upper"), CLASSES)
def test_classes_of_shifted_and_rescaled_equations(sde, parameters, lower, upper, shift, scale):
    """Y = shift + scale X has the ends of X."""
    *coefficients, domain = sde
    inverse = f"((x - {shift}) / {scale})"
    drift, diffusion = (f"{scale} * ({text.replace('x', inverse)})" for text in coefficients)
    ends = sorted(shift + scale * float(end) for end in domain)
    (found,) = check(equation(drift, diffusion, list(map(str, ends))), **parameters)
    expected = (lower, upper) if scale > 0 else (upper, lower)
    assert (found["lower"]["class"], found["upper"]["class"]) == expected


def test_an_end_with_no_law_is_undetermined():
    (found,) = check(equation("sin(1 / x) / x", "1", [0, 1]))
    assert found["lower"]["class"] == "undetermined"
    assert found["theorem_applies"] is False and found["warnings"]


def test_a_class_that_changes_with_time_is_undetermined():
    (found,) = check(equation("t - x", "sqrt(x)", [0, "inf"]))
    assert found["lower"]["class"] == "undetermined"


@pytest.mark.parametrize(
    ("sde", "lipschitz", "theorem", "leaves", "explodes", "scheme"),
    [
        ("gbm", True, True, False, False, "abem"),
        ("allen-cahn", True, True, False, False, "abem"),
        ("hat", True, True, False, False, "abem"),
        ("logistic", False, False, False, False, "abem"),
        ("cir", False, False, False, False, "fte"),
        (equation("-x", 1, [0, "inf"]), True, False, True, False, "em"),
        (equation("x^2", 1, ["-inf", "inf"]), False, False, False, True, "te"),
        (equation("1 / x", 1, [0, "inf"]), False, False, False, False, "sem"),
        (equation("where(x < 1, x, -x)", "x", [0, "inf"]), False, False, False, False, "abem"),
        (
            equation("-x", 1, [0, "inf"], boundaries={"lower": "reflecting"}),
            *(True, False, False, False, "abep"),
        ),
    ],
)
def test_findings(sde, lipschitz, theorem, leaves, explodes, scheme):
    (found,) = check(sde)
    keys = "lipschitz", "theorem_applies", "leaves_domain", "explodes", "scheme"
    assert [found[key] for key in keys] == [lipschitz, theorem, leaves, explodes, scheme]


def test_each_parameter_set_gets_an_answer():
    found = json.loads(cli("check", CONFIGS / "examples/cir.yaml", "--json").stdout)
    classes = {one["parameters"]["sigma"]: one["lower"]["class"] for one in found}
    assert classes == {0.1: "entrance", 0.5: "regular"}
    text = cli("check", "cir", "--set", "sigma=[0.1, 0.5]").stdout
    assert "dx = kappa * (theta - x) dt + sigma * sqrt(x) dW" in text
    assert text.index("entrance") < text.index("regular")


def test_abem_on_a_cir_that_reaches_zero_is_wrong_and_says_so():
    cir = {"sde": "cir", "kappa": 0.1, "theta": 0.1, "sigma": 0.5, "T": 10, "studies": "statistics"}
    for dt, biased in ((1 / 12, 0.44), (0.01, 0.26)):
        mean = at_end(run(cir, dt=dt, schemes="abem", samples=50_000), "mean")
        assert_agrees(mean, biased, error=0.005 / SIGMAS)  # it has two digits
    assert re.search(r"mean.* biased .* `schemes: fte`", warnings_of(cir, dt=0.01, schemes="abem"))
    unchecked = warnings_of(cir, dt=0.01, schemes="abem", step_check=False)
    assert re.search(r"reaches 0 .* biases .* `schemes: fte`", unchecked)
    mean = at_end(run(cir, dt=1 / 12), "mean")
    assert (mean["scheme"], mean["verdict"]) == ("fte", "ok")


@pytest.mark.parametrize(
    ("spec", "warning"),
    [
        ({"sde": "gbm", "d": 0.5}, "not small beside x0"),
        ({"sde": "gbm", "T": 10, "x0": 1}, "not small beside the states"),
        (affine([0, "inf"]) | {"x0": 1}, "crosses 0 and leaves the domain"),
        (
            affine([0, "inf"], boundaries={"lower": "reflecting"}) | {"x0": 1, "schemes": "em"},
            "does not reflect at 0. Set `schemes: abep`",
        ),
        ({"sde": "hat", "schemes": "abmil"}, "kink"),
    ],
)
def test_warnings(spec, warning):
    assert warning in warnings_of({"dt": 0.01, "studies": "boundary", "schemes": "abem"}, spec)


def test_a_sound_run_has_no_warning():
    assert not warnings_of(sde="allen-cahn", dt=0.001)
