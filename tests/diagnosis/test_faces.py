"""`abcli check` and the warnings of a run, for systems and equations as on paper."""

import json
import re

import pytest
import yaml
from support import cli, write

from abcli.diagnosis.assumptions import assumption_warnings
from abcli.spec.experiment import load

pytestmark = pytest.mark.usefixtures("folder")

HALF_LINE = [0, "inf"]


def check(sde, *options, **more):
    return cli("check", write(json.dumps({"sde": sde, **more})), *options)


def found(sde, **more):
    return json.loads(check(sde, "--json", **more).stdout)[0]


def warnings(sde, **more):
    spec = {"sde": sde, "dt": 0.01, "studies": "statistics", **more}
    return assumption_warnings(load(spec).studies[0].settings)


def test_the_equation_comes_back_in_the_users_names():
    sde = {"dr": "-(s*r) dB + (k*(m - r)) dt", "domain": HALF_LINE}
    table = {"t": [0, 1], "values": [1, 2], "between": "steps"}
    text = check(sde, parameters={"k": "2*s", "m": table, "s": {"normal": [1, 0.1]}}).stdout
    assert text.splitlines()[:5] == [
        "dr = k * (m - r) dt - s * r dB",
        "on the interval from 0 to inf",
        "k = 2 * s",
        "m(t) is a table of 2 points from t = 0 to 1, in steps, with values from 1 to 2",
        "s ~ normal(1, 0.1), drawn once per path",
    ]
    assert "correlation of W1 and W2: rho" in check("heston").stdout


def test_only_a_state_that_involves_no_other_has_a_class():
    heston = found("heston", xi=1)
    price, variance = heston["states"].values()
    assert (variance["lower"]["class"], heston["scheme"]) == ("regular", "abem+fte")
    assert (price["lower"]["class"], price["lower"]["inward"]) == ("undetermined", True)
    assert price["explodes"] is price["lipschitz"] is price["upper"]["attainable"] is None


@pytest.mark.parametrize(
    ("equation", "drift", "noise", "inward", "warns"),
    [
        ("Y^2 dt + X dW1", "inward", "zero", True, False),
        ("X*Y dW1", "zero", "zero", True, False),
        ("Y dt", "mixed", "zero", False, True),
        ("-Y^2 dt", "outward", "zero", False, True),
        ("(50 - Y^2) dt", "mixed", "zero", False, True),
        ("Y^2*(0.9 - t) dt", "mixed", "zero", False, True),
        ("dt + Y dW1", "inward", "across", False, True),
        ("(1 + Y^2)/X dt + dW1", "inward", "across", False, False),
        ("Y*X*log(X) dt", "undetermined", "zero", None, False),
    ],
)
def test_faces(equation, drift, noise, inward, warns):
    result = found({"dX": equation, "dY": "dW2", "domain": {"X": HALF_LINE}})
    face = result["states"]["X"]["lower"]
    assert (face["drift"], face["noise"], face["inward"]) == (drift, noise, inward)
    assert bool(result["warnings"]) == warns


def test_a_face_that_moves_is_followed():
    sde = {"dX": "dt", "domain": ["2*t", "inf"], "boundaries": {"lower": "absorbing"}}
    assert found(sde)["lower"]["drift"] == "outward"


@pytest.mark.parametrize("model", ["heston", "sabr", "sir", "lotka-volterra", "decision"])
def test_a_sound_system_is_quiet(model):
    assert warnings(model) == found(model)["warnings"] == []


@pytest.mark.parametrize(
    ("sde", "subjects"),
    [
        ({"dA": "dW1", "dV": "sqrt(V) dW2"}, ["A crosses 0", "V reaches 0"]),
        ({"dA": "V dW1", "dV": "V dW2"}, ["A may cross 0"]),
        ({"dA": "A dW1", "dV": "1/(V - 0.5) dt + dW2"}, ["for V, the drift has a pole"]),
    ],
)
def test_the_advice_for_a_state_works_as_typed(sde, subjects):
    sde, start = sde | {"domain": {"A": HALF_LINE, "V": HALF_LINE}}, {"A": 1, "V": 1}
    lines = found(sde, x0=start)["warnings"]
    assert [line[: len(subject)] for line, subject in zip(lines, subjects, strict=True)] == subjects
    for setting in re.findall(r"`(\w+: [^`]+)`", lines[-1]):
        sde |= yaml.safe_load(setting)
    assert found(sde, x0=start)["warnings"] == []


def test_the_advised_scheme_serves_every_state():
    (line,) = warnings("heston", xi=1, schemes="abem")
    assert "V reaches 0" in line and "`schemes: abem+fte`" in line
    assert warnings("heston", xi=1, schemes="abem+fte") == []


@pytest.mark.parametrize(
    ("formula", "rho", "fault"),
    [
        ("Y0*exp(W1 + W2 - (1 + rho)*t)", 0.5, None),
        ("Y0*exp(2*W1 - 2*t)", 1, None),
        ("Y0*exp(W1 + W2 - t)", 0.5, "the dt terms of Y differ"),
        ("Y0*exp(W1 + W2)", 0.5, "Itô's term is missing"),
        ("Y0*exp(W1 - W2 - t)", 0.5, "the dW2 terms of Y differ"),
    ],
)
def test_the_exact_solution_of_a_system(formula, rho, fault):
    sde = {"dX": "dW1", "dY": "Y dW1 + Y dW2", "correlation": "rho"}
    remarks = check(sde | {"exact": {"X": "X0 + W1", "Y": formula}}, rho=rho).stderr
    assert fault in remarks if fault else not remarks


def test_a_wrong_solution_is_described_in_the_users_names():
    remarks = check({"dS": "S dB", "exact": "S0*exp(B)"}, S0=2).stderr
    assert "at S0 = 2, t = B = 0" in remarks and "S0 * exp(B)" in remarks
