"""Ranges, values for all states, a state's other spellings, and hints that lead somewhere."""

import jsonschema
import pytest
import yaml
from support import write

from abcli import SpecError
from abcli.spec.experiment import load
from abcli.spec.keys import json_schema

pytestmark = pytest.mark.usefixtures("folder")

PLAIN = """
sde: {dS: S*(mu dt + sigma dW), domain: [0, inf]}
parameters: {mu: 0.1, sigma: 0.2}
S0: 100
studies: {statistics: {dt: 0.25, observables: {a: highest(S)/S0}}}
"""
PAIR = "sde:\n  dA: dW1\n  dB1: dW2\n{}\nstudies: statistics\n"


def resolved(text, *changes):
    return load(write(text), changes).resolved_spec()


def settings(text, *changes):
    return load(write(text), changes).studies[0].settings


def refusal(text):
    with pytest.raises(SpecError) as caught:
        load(write(text))
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "short", "long"),
    [
        ("mu", "{from: 0.1, to: 0.5, n: 5}", "[0.1, 0.2, 0.3, 0.4, 0.5]"),
        ("mu", "{from: 0.3, to: -0.3, n: 3}", "[0.3, 0, -0.3]"),
        ("S0", "{From: 1, TO: 1e3, n: 4, log: true}", "[1, 10, 100, 1000]"),
        ("mu", "{from: 2^-4, to: 2^-24, n: 3, log: yes}", "[2^-4, 2^-14, 2^-24]"),
        ("times", "{from: 0.25, to: 0.75, n: 3}", "[0.25, 0.5, 0.75]"),
        ("first_passage", "{from: 110, to: 120, n: 2}", "[110, 120]"),
        (
            "mu",
            "{t: {from: 0, to: 1, n: 3}, values: [1, 2, 3]}",
            "{t: [0, 0.5, 1], values: [1, 2, 3]}",
        ),
    ],
)
def test_a_range_is_its_list(key, short, long):
    assert resolved(PLAIN, f"{key}={short}") == resolved(PLAIN, f"{key}={long}")


def test_a_range_in_a_file_is_in_the_schema():
    text = PLAIN.replace("mu: 0.1", "mu: {from: 0, to: 1, n: 3}")
    jsonschema.validate(yaml.safe_load(text), json_schema())
    assert [model.parameters["mu"] for model in settings(text).models] == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("{from: 0, to: 1}", "number of its points"),
        ("{from: 0, to: 1, step: 0.1}", "number of its points"),
        ("{from: 0, to: 1, n: 3, log: true}", "one side of 0"),
        ("{from: 1, to: 1, n: 3}", "Give that one number"),
        ("{from: 0, to: 1, n: 1}", "out of range"),
        ("{from: 0, to: 1, n: 2000}", "limit is 1,000"),
    ],
)
def test_a_bad_range(given, said):
    message = refusal(PLAIN.replace("mu: 0.1", f"mu: {given}"))
    assert said in message and "line 3" in message


def test_parameters_may_still_be_called_from_and_to():
    text = "sde: {dX: (to - from)/n dt + dW}\nparameters: {from: 1, to: 2, n: 3}\nX0: 0\ndt: 0.1"
    assert settings(text).models[0].parameters == {"from": 1, "to": 2, "n": 3}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("  domain: [0, 5]\nx0: 1", "  domain: {A: [0, 5], B1: [0, 5]}\nx0: {A: 1, B1: 1}"),
        ("x0: 1\nB10: 2", "x0: {A: 1, B1: 2}"),
        ("x0: {normal: [0, 1]}", "x0: {A: {normal: [0, 1]}, B1: {normal: [0, 1]}}"),
        (
            "  domain: [0, 5]\n  boundaries: {lower: absorbing}\nx0: 1",
            "  domain: [0, 5]\n  boundaries: {A: &b {lower: absorbing}, B1: *b}\nx0: 1",
        ),
    ],
)
def test_one_value_serves_every_state(short, long):
    assert resolved(PAIR.format(short)) == resolved(PAIR.format(long))


def test_x0_is_still_the_start_of_x_alone():
    assert "y has no start" in refusal("sde: {dx: dW1, dy: dW2}\nx0: 1\nstudies: statistics")


@pytest.mark.parametrize(
    "changes",
    [
        {"dS: S*(mu dt + sigma dW)": "dS/S: mu dt + sigma dW"},
        {"dS: S*(mu dt + sigma dW)": "dS(t)/S(t): mu dt + sigma dW"},
        {"S*(": "S_t*(", "highest(S)": "highest(S_t)"},
        {"S0": "S_0"},
        {"/S0": "/S_0"},
    ],
)
def test_other_spellings_give_the_same_spec(changes):
    text = PLAIN
    for old, new in changes.items():
        text = text.replace(old, new)
    assert resolved(text) == resolved(PLAIN)


def test_a_state_keeps_the_name_that_its_equation_gives():
    text = PLAIN.replace("dS: S*(mu dt + sigma dW)", "dS_t/S_t: mu dt + sigma dW")
    assert settings(text).states == ("S_t",)
    assert str(resolved(text)).replace("S_t", "S") == str(resolved(PLAIN))


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("sde: {dV: (V_t - V) dt + dW}\nV_t: 2\nV0: 1", {"V_t": 2}),
        ("sde: {dV: (V_0 - V) dt + dW}\nV_0: 2\nV0: 1", {"V_0": 2}),
        ("sde: {dV_t: (V - V_t) dt + dW}\nv: 2\nx0: 1", {"V": 2}),
        ("sde: {dV_t: (V0 - V_t) dt + dW}\nV0: 2\nV_t0: 1", {"V0": 2}),
    ],
)
def test_a_declared_name_stays_a_parameter(text, parameters):
    assert settings(text + "\ndt: 0.1").models[0].parameters == parameters


def test_a_state_does_not_take_over_a_constant():
    (drift,) = settings("sde: {dpi_t: pi dt + dW}\nx0: 1\ndt: 0.1").equation.drifts
    assert drift.value == pytest.approx(3.14159265)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("{dS: S*(mu dt + sigma dW), domain: [0, inf]}", "\n  dS = S dt + dW", "Write `dS: …`"),
        (
            "{dS: S*(mu dt + sigma dW), domain: [0, inf]}",
            "\n  dS/S = dt + dW\n  domain: [0, inf]",
            "line 3: an equation takes a colon, and not =. Write `dS/S: …`",
        ),
        ("dS:", "dS/mu:", "only S may divide dS"),
        ("dW)", "dW^1)", "write dW1."),
        ("dW)", "dW_t^2)", "write dW2."),
        ("S*(mu dt", "(μS dt", "write mu*S."),
        ("S*(mu dt", "(μSdt", "Put a space before dt"),
        ("highest(S)", "S_T", "For the state at the end, write S."),
        ("S*(mu", "S(t - 1)*(mu", "delays are not supported"),
        ("S*(mu", "E(S)*(mu", "mean field) is not supported"),
        ("dW)", "dB^H)", "Fractional Brownian motion is not supported"),
        ("dt: 0.25", "exercise: american", "early exercise and optimal stopping are not supported"),
        ("highest(S)", "american(S)", "early exercise and optimal stopping are not supported"),
        ("domain:", "hurst: 0.3, domain:", "fractional Brownian motion is not supported"),
        ("domain:", "delay: 1, domain:", "delays are not supported"),
    ],
)
def test_a_hint_says_what_to_write(old, new, said):
    assert said in refusal(PLAIN.replace(old, new))


@pytest.mark.parametrize("old, new", [("dt: 0.25", "zzz: 1"), ("highest(S)", "zzz(S)")])
def test_few_alternatives_are_listed(old, new):
    listed = refusal(PLAIN.replace(old, new)).partition("Choose from: ")[2]
    assert 0 < listed.count(",") < 6 and listed.endswith("more.")
