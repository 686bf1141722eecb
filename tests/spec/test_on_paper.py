"""Equations as on paper, parameters that vary, and systems: read as meant, or refused."""

import json

import jsonschema
import pytest
from support import write

from abcli import SpecError
from abcli.expressions.tree import evaluate
from abcli.spec.experiment import load
from abcli.spec.keys import json_schema

pytestmark = pytest.mark.usefixtures("folder")

RUN = "\ndt: 0.01\nschemes: em\nstudies: statistics\n"
ONE = "sde:\n  dr: k*(1 - r) dt + s*r dW\n  domain: [0, inf]\nr0: 1\nparameters:\n  s: 1\n  k: 2\n"
TWO = """\
sde:
  dS: S dt + sqrt(V)*S dW1
  dV: (1 - V) dt + sqrt(V) dW2
  domain: {S: [0, inf], V: [0, inf]}
  correlation: {W1 W2: -0.5}
S0: 100
V0: 0.04
"""
THREE = "sde:\n  dA: dW1\n  dC: dW2\n  dF: dW3\n  correlation: %s\nx0: {A: 0, C: 0, F: 0}"


def loaded(text, *assignments):
    """Whatever loads must read back from its run.json, and fit the schema."""
    experiment = load(write(text + RUN), assignments)
    spec = experiment.resolved_spec()
    assert load(write(json.dumps(spec), "again.json")).resolved_spec() == spec
    jsonschema.Draft202012Validator(json_schema()).validate(spec)
    return experiment


def resolved(text, *assignments):
    return loaded(text, *assignments).resolved_spec()


def model_of(text, *assignments):
    return loaded(text, *assignments).studies[0].settings.models[0]


def chain(states):
    lines = (f"  dy{v}: (y{(v + 1) % states} - y{v}) dt + dW{v}\n" for v in range(states))
    return "sde:\n" + "".join(lines) + "".join(f"y{v}0: 1\n" for v in range(min(states, 32)))


def with_k(value):
    return ONE.replace("k: 2", f"k: {value}")


@pytest.mark.parametrize(
    ("typed", "understood"),
    [
        ("y dW + 2 dt", "2 dt + y dW"),
        ("-y dW - 2*y dt", "-2 * y dt - y dW"),
        ("y*dt + dW*y", "y dt + y dW"),
        ("dt - dW", "dt - dW"),
        ("dt - -y dW", "dt + y dW"),
        ("y*(2 dt + 3 dW)", "y * 2 dt + y * 3 dW"),
        ("dt - y dt + dW/2", "(1 - y) dt + 1 / 2 dW"),
        ("-(1 + y) dt - (y < 1) dW", "-(1 + y) dt - (y < 1) dW"),
        ("y^2 dW", "y^2 dW"),
        ("-y dt", "-y dt"),
        ("y dW_t", "y dW_t"),
        ("y dB", "y dB"),
        ("y(t) dW(t)", "y(t) dW"),
        ("dW₁ − y·dW₂", "dW1 - y dW2"),
        ("(1 - y)dt + 2dW", "(1 - y) dt + 2 dW"),
    ],
)
def test_terms_in_any_order_and_sign(typed, understood):
    assert resolved(f"sde:\n  dy: {typed}\ny0: 1")["sde"]["dy"] == understood


NAMES = ["B", "W", "T", "X", "x", "E", "I", "D", "P", "p", "d", "N", "θ", "X_t", "n1", "rate"]


@pytest.mark.parametrize("name", NAMES)
def test_a_state_may_have_any_name(name):
    own = f"sde:\n  d{name}: -2*{name} dt + dW1\n"
    model = model_of(f"{own}{name}0: 3\nT: 2")
    assert model.evaluate(model.equation.drifts[0], x=3) == -6
    assert model.equation.end_time == 2
    spec = resolved(f"{own}  dz: {name} dt\n{name}0: 3\nz0: 1")
    assert list(spec["x0"].values()) == [3, 1]
    assert list(
        resolved(f"{own}  dz: {name} dt\n{name}0: 3\nz0: 1", f"{name}0=4")["x0"].values()
    ) == [4, 1]


def test_greek_and_latin_spellings_are_one():
    greek = "sde:\n  dθ: -κ*θ dt + σ dW\n  domain: {θ: [-∞, ∞]}\nθ0: 1\nκ: 1\nσ: 2"
    latin = "sde:\n  dtheta: -kappa*theta dt + sigma dW\nx0: 1\nkappa: 1\nsigma: 2"
    assert resolved(greek) == resolved(latin)


@pytest.mark.parametrize(
    "text",
    [
        with_k("2*s + t"),
        with_k("r*T").replace("k*(", "k(t)*("),
        with_k("{t: [0, 0.5, 1], values: [1, 2, 3]}"),
        with_k("{t: [-1, 2], values: [1, 2], between: steps}"),
        with_k("{uniform: [s, 2*s]}"),
        with_k("{lognormal: [0, 1]}"),
        with_k("[1, 2]").replace("r0: 1", "r0: [1, 2]"),
        ONE.replace("r0: 1", "r0: {normal: [5, 1]}"),
        ONE.replace("r0: 1", "x0: {lognormal: [0, s]}"),
        ONE.replace("r0: 1", "r0: {uniform: [1, 2]}").replace("1 - r", "r0 - r"),
        ONE + "t0: -1\nT: 0",
        "sde:\n  dX: dW\n  domain: [-b, b]\n  boundaries: {lower: absorbing, upper: absorbing}\n"
        "b: exp(-t)\nX0: 0",
        "sde:\n  dX: dW\nX0: 0\nfirst_passage: 1 - t/2",
        "sde:\n  dW: W dB\n  exact: W0*exp(B - t/2)\nW0: 1",
        "sde:\n  dX: X dW\n  exact: X0*exp(W(t) - t/2)\nX0: 1",
        "sde:\n  dX: X0*Y dt\n  dY: dW\nX0: 2\nY0: 1",
        "sde:\n  dX: Y dt\n  dY: dW\nX0: [1, 2]\nY0: 1",
        TWO.replace("-0.5", "1"),
        TWO.replace("{W1 W2: -0.5}", "-1"),
        TWO.replace("W1 W2", "dW2*dW1"),
        TWO + "observables: {both: S*V*(T - t)}\nfirst_passage: {S: [110, 120]}",
    ],
    ids=lambda text: "",
)
def test_every_form_loads_quietly_and_reads_back(text):
    assert not loaded(text).warnings


def test_definitions_and_tables_follow_the_clock_of_the_spec():
    model = model_of(with_k("g*T + t\n  g: {t: [1, 3], values: [0, 4]}") + "t0: 1\nT: 3")
    assert model.evaluate(model.equation.drifts[0], x=0, t=0.5) == 1 * 3 + 1.5


def test_a_state_written_as_a_function_of_t_has_its_derivative():
    text = "sde:\n  dS: S(t) dW\n  dV: dt\n  calculus: stratonovich\nS0: 1\nV0: 0"
    assert evaluate(model_of(text).equation.drifts[0], {"S": 3}) == 1.5


def test_a_table_is_not_stepped_over_unseen():
    (warning,) = loaded(with_k("{t: [0, 0.5, 0.501, 1], values: [1, 9, 1, 1]}")).warnings
    assert "may pass over it. Set `dt: " in warning


def test_a_start_that_is_conditioned_gets_a_note():
    assert "15.9% of the law" in loaded(ONE.replace("r0: 1", "r0: {normal: [1, 1]}")).notes[0]


@pytest.mark.parametrize("text", [TWO, "sde: heston"], ids=["own", "catalogue"])
def test_set_reaches_into_a_system(text):
    for change in ("S0=90", "x0.S=90", "x0={S: 90}"):
        assert resolved(text, change)["x0"] == {"S": 90, "V": 0.04}
    sde = resolved(
        text, "sde.dV=-V dt + V dW2", "sde.domain.S=[1, 200]", "sde.boundaries.S.upper=absorbing"
    )["sde"]
    assert sde["dV"] == "-V dt + V dW2"
    assert sde["domain"] == {"S": [1, 200], "V": [0, "inf"]}
    assert sde["boundaries"] == {"S": {"upper": "absorbing"}}
    assert resolved(text, "sde.correlation.W1 W2=0.1")["sde"]["correlation"] == {"W1 W2": 0.1}


@pytest.mark.parametrize(
    "name", ["t0", "T", "dW", "dB", "dt", "integral", "correlation", "W", "X0"]
)
def test_a_parameter_keeps_a_name_that_has_gained_a_meaning(name):
    sde = f"sde: {{drift: {name} * x, diffusion: 1, domain: [-inf, inf]}}\nx0: 1\nT: 2\n"
    loose = [f"{name}: 5"] * (name not in ("T", "dt", "X0"))
    for given in (f"parameters: {{{name}: 5}}", *loose):
        model = model_of(sde + given)
        assert model.evaluate(model.equation.drifts[0], x=1) == 5
        assert (model.equation.start_time, model.equation.end_time) == (0, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ONE.replace(" dt", ""), r"line 2: sde.dr: the term 'k \* \(1 - r\)' has no differential"),
        (ONE.replace("k*(1 - r)", "k - r"), "line 2: .*'k' has no differential.*brackets"),
        (ONE.replace(" dW", " dW dt"), r"line 2: .*'s \* r \* dW \* dt' has two differentials"),
        (ONE.replace(" dW", "*sqrt(dt)"), "line 2: .*not a plain factor"),
        (ONE.replace(" dW", " dZ"), "line 2: .*dZ is no differential.*dW"),
        (ONE.replace(" dW", "*dZ"), "line 2: .*no differential.*dW"),
        (ONE.replace("s*r", "s r"), r"line 2: .*s \* r"),
        (ONE.replace("s*r", "s*x"), "line 2: .*x has no meaning here. Use r"),
        (ONE.replace("k*(1 - r)", "k(t)"), "line 2: .*not a function"),
        ("sde: {drift: -r, diffusion: 1, domain: [0, 1]}\nx0: 0.5", "line 1: .*`dr: … dt"),
        ("sde: {drift: -x(t), diffusion: W(t), domain: [0, 1]}\nx0: 0.5\nW: 1", "not a function"),
        ("sde: dX = X dt + dW", "line 1: .*Write `dX: …`"),
        ("sde:\n  dW: -W dt + dW\nW0: 1", "line 2: .*another name, such as dW1"),
        (ONE.replace("  domain", "  drift: 1\n  domain"), "line 3: .*Keep one form"),
        (ONE + "  r: 1", "line 8: .*both a state and a parameter. Rename"),
        (TWO + "V: 1", "line 8: .*both a state and a parameter. Rename"),
        (TWO.replace("V0: 0.04", ""), "line 3: .*V has no start. Add .*`V0: "),
        (chain(11), "line 14: .*y10 is both a state and the start of y1. Give .*`x0`"),
        (TWO + "x0: {S: 1}", "lines 6 and 8"),
        (TWO.replace("V0: 0.04", "V0: -1"), "line 7: .*V0 = -1 is outside"),
        (TWO.replace("S0: 100\nV0: 0.04", "x0: [1, 2]"), "line 6: .*found a list"),
        (TWO.replace("{S: [0", "{Z: [0"), "line 4: .*'Z' is not a state"),
        (TWO.replace("V: [0, inf]", "V: [1, 0]"), "line 4: .*empty"),
        (TWO.replace("W1 W2", "W1 W3"), "line 5: .*no equation has the motion 'W3'"),
        (TWO.replace("W1 W2", "W1 W1"), "line 5: .*not a pair"),
        (TWO.replace("-0.5", "1.5"), "line 5: .*Give -1 to 1"),
        (TWO.replace("-0.5", "V"), "line 5: .*the state V has no meaning"),
        (TWO.replace("-0.5", "c") + "c: t", "line 5: .*Use a constant"),
        (THREE % "{W1 W2: 0.9, W2 W3: 0.9}", "line 5: .*semidefinite.*W1, W2, W3"),
        (with_k("g\n  g: k + 1"), "line [78]: .*circle.*Give one a value"),
        (with_k("k"), "line 7: .*circle"),
        (with_k("2*q"), "line 7: .*'q' has no value"),
        (with_k("{t: [0, 2, 1], values: [1, 2, 3]}"), "line 7: .*1 follows 2. Put"),
        (with_k("{t: [0, 1], values: [1]}"), "line 7: .*2 times and 1 values"),
        (with_k("{t: [0, 0.5], values: [1, 2]}"), "line 7: .*Extend the table"),
        (with_k("{t: [0, 1], values: [1, 2], between: cubic}"), "line 7: .*not a rule"),
        (with_k("{normal: [1, -1]}"), "line 7: .*spread is -1. Give"),
        (with_k("{uniform: [2, 1]}"), "line 7: .*lower end first"),
        (with_k("{normal: 1}"), r"line 7: .*\[mean, sd\]"),
        (with_k("{normal: [r, 1]}"), "line 7: .*Use a constant"),
        (with_k("{normal: [1/(s - 1), 1]}"), "line 7: .*not finite"),
        (with_k("{gaussian: [0, 1]}"), "line 7: .*normal"),
        (ONE.replace("r0: 1", "r0: {normal: [1, -1]}"), "line 4: .*spread is -1"),
        (ONE.replace("r0: 1", "r0: {normal: [-9, 1]}"), "line 4: .*almost no mass"),
        (ONE.replace("[0, inf]", "[t/2, inf]"), "line 3: .*only an absorbing end"),
        (ONE + "t0: 2", "line 8: .*Set a later `T`"),
    ],
    ids=lambda value: "" if "\n" in value else value[-30:],
)
def test_faults_name_their_line_and_remedy(text, message):
    with pytest.raises(SpecError, match=f"^spec.yaml.*{message}"):
        loaded(text)


def table(points):
    return with_k(f"{{t: {list(range(points))}, values: {[1] * points}}}")


def nested(levels, formula):
    lines = (f"\n  g{n}: " + formula.replace("g", f"g{n + 1}") for n in range(levels))
    return with_k("g0" + "".join(lines) + f"\n  g{levels}: r")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (chain(33), "line 34: .*33 states, and the limit is 32"),
        (chain(1000), "limit is 32"),
        ("sde:\n  dy: " + " + ".join(f"dW{j}" for j in range(33)), "33 motions"),
        (table(2001), "line 7: .*limit is 2,000"),
        (table(13_000), "more than 25,000 values"),
        (nested(60, "g*g"), "line .*more than 10,000 operations"),
        (nested(1000, "g + 1"), "more than 200 definitions"),
    ],
    ids=lambda text: text[-16:].replace("\n", ""),
)
def test_limits_are_met(text, message):
    with pytest.raises(SpecError, match=message):
        loaded(text)


def test_specs_at_the_limits_load():
    states = chain(32).replace("y", "y_").split("y_00:")[0]
    starts = ", ".join(f"y_{v}: 1" for v in range(32))
    assert len(model_of(f"{states}x0: {{{starts}}}").coordinates) == 32
    assert load(write(table(2000) + RUN))
    assert model_of(nested(10, "g*g"))
