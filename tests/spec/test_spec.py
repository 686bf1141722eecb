"""Specs as people type them: the same experiment, or a message that names the cause."""

import json

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CONFIGS, cli, write

from abcli import SpecError
from abcli.spec.experiment import load
from abcli.spec.keys import all_keys

pytestmark = pytest.mark.usefixtures("folder")

SHIPPED = sorted(CONFIGS.rglob("*.yaml"))
SHORT = "sde: gbm\nlambda: [2.5, 3]\nd: 0.5\ndt: 0.01\nsamples: 100\n"
OWN = "sde:\n  drift: -x\n  diffusion: s * x^2\n  domain: [0, inf]\ns: 1\nx0: 1\ndt: 0.01\n"


def resolved(text, *assignments):
    return load(write(text), assignments).resolved_spec()


def study(text, key="boundary", *assignments):
    spec = resolved(text, *assignments)
    return spec | spec["studies"][key]


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("# Itô, café\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace("  ", "\t"),
    "no-break spaces": lambda text: text.replace(": ", ":\xa0"),
    "fenced": lambda text: f"```yaml\n{text}```\n",
    "greek": lambda text: text.replace("lambda", "λ").replace("dt:", "Δt:").replace("^-", "^−"),
    "capitals": lambda text: text.replace("abem", "ABEM").replace("samples:", "Samples:"),
    "json": lambda text: json.dumps(yaml.safe_load(text)),
}


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_specs_in_every_form(path):
    text = path.read_text(encoding="utf-8")
    for data in path.parent.glob(f"{path.stem}.csv"):
        write(data.read_bytes(), data.name)
    clean = resolved(text)
    for name, save in SAVED.items():
        assert resolved(save(text)) == clean, name
    assert resolved(json.dumps(clean)) == clean


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ("sde: Allen_Cahn\ndt: 0.01", "sde: allen-cahn\ndt: 0.01"),
        (SHORT + "Scheme: TEM", SHORT + "schemes: [te]"),
        (SHORT.replace("0.01", "'1e-2'").replace("100", '"1e2"'), SHORT),
        (SHORT.replace("0.01", "“1/100”"), SHORT),
        (SHORT.replace("lambda: [2.5, 3]", "parameters: {λ: [5/2, 3]}"), SHORT),
        (SHORT + "seed: 010", SHORT + "seed: 10"),
        (SHORT.replace("100", "1_00"), SHORT),
        (OWN.replace("-x", "−x").replace("* x^2", "· x²").replace("inf", ".inf"), OWN),
        (
            "sde: gbm\nx-base: &b {dt: 0.1, samples: 5}\nstudies:\n  boundary: {<<: *b, dt: 0.01}",
            "sde: gbm\nstudies:\n  boundary: {samples: 5, dt: 0.01}",
        ),
    ],
)
def test_equivalent_spellings(typed, clean):
    assert resolved(typed) == resolved(clean)


def test_yaml_booleans_stay_names():
    spec = resolved(OWN.replace("s * ", "on * ").replace("\ns:", "\nname: no\non:"))
    assert (spec["name"], spec["parameters"]) == ("no", {"on": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHORT + "sampels: 3", r"line 6: sampels: .*Did you mean 'samples'"),
        (SHORT + "boundaries: {lower: absorbing}", r"line 6: boundaries: .*under `sde`"),
        (SHORT + "Domain: [0, 2]", r"line 6: Domain: .*--set sde\.domain="),
        (SHORT.replace("gbm", "gmb"), r"line 1: sde: .*Did you mean 'gbm'"),
        (SHORT.replace("sde", "sed"), r"line 1: .*Did you mean 'sde'"),
        (SHORT + "schemes: [em, abme]", r"line 6: schemes: .*Did you mean 'abem'"),
        (SHORT + "dt: 0.1", "lines 4 and 6"),
        (SHORT + "Δt: 0.1", "lines 4 and 6"),
        (SHORT + "barrier: 0.1", r"line 6: .*line 3.*Keep one"),
        (SHORT.replace("0.01", "0,01"), "line 4: dt: .*decimals with a point"),
        (SHORT.replace("2.5, 3", "2,5, 3"), "line 2: .*one number or two"),
        (SHORT.replace("100", "1.000"), "line 5: .*ambiguous"),
        (SHORT.replace("100", "1:30"), "line 5: samples: .*not expected"),
        (SHORT.replace("100", "yes"), "line 5: samples: .*not a number"),
        (SHORT.replace("100", "2.5"), "line 5: .*not a whole number"),
        (SHORT.replace("0.01", "-1"), "line 4: dt: .*not positive"),
        (SHORT.replace("0.01", ".nan"), "line 4: dt"),
        (SHORT.replace("dt: 0.01\n", ""), "`dt` is missing"),
        (SHORT + "x0: 0", r"line 6: x0: .*outside the domain \(0, inf\)"),
        (SHORT + "x0: uniform", "line 6: x0: no law is uniform"),
        (SHORT + "studies:\n  boundary: {p: 2}", "line 7: .*takes no `p`"),
        (SHORT.replace("0.01", "[0.1, 1/7]") + "reference: {dt: 1e-3}", "Try a reference dt of"),
        (SHORT.replace("lambda", "µ").encode("cp1252"), "line 2: .*Save the file as UTF-8"),
        (SHORT + "T: !!python/object/apply:os.getcwd []", "line 6: .*no tag"),
        (SHORT + "---\n" + SHORT, "second YAML document"),
        (SHORT + "T: [1", "not valid YAML"),
        (OWN.replace("-x", "2x"), r"line 2: sde.drift: .*2 \* x"),
        (OWN.replace("-x", "x(1-x)"), "line 2: sde.drift: .*not a function"),
        (OWN.replace("-x", "-r * x"), "line 2: .*'r' has no value"),
        (OWN.replace("0, inf", "2, 0"), "line 4: sde.domain: .*empty"),
        (OWN.replace("-x", "-x\n  exact: x0 + 1"), "line 3: sde.exact: at t = 0 it gives 2"),
        ("sde: {drift: max(x, 0), diffusion: 1, domain: [0, 1]}", "line 1: .*in quotes"),
        ("", "no settings"),
    ],
    ids=lambda value: "" if len(value) > 60 or "\n" in str(value) else str(value),
)
def test_faults_name_their_place_and_cause(text, message):
    with pytest.raises(SpecError, match=f"^spec.yaml.*{message}"):
        resolved(text)


MANY = {name: {"study": "boundary"} for name in "abc"}


def aliases(levels):
    lines = [f"x-{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(levels)]
    return "\n".join(["x-0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHORT + "#" * 500_000, "larger than 500,000 bytes"),
        (SHORT + aliases(12), "more than 25,000 values"),
        (SHORT + "x-a: &a [*a]", "no anchor &a is complete"),
        (SHORT + "T: " + "[" * 5000 + "]" * 5000, "nested more than 20"),
        (SHORT + "T: 9^9^9", "not a finite number"),
        (f"sde: hat\ndt: 0.1\nheight: {list(range(40))}\nlambda: {list(range(40))}", "1,600"),
        (SHORT.replace("[2.5, 3]", f"{list(range(900))}") + f"studies: {MANY}", "10,800 cases"),
        (SHORT.replace("0.01", "1e-7"), "rows.*save_every"),
        (SHORT.replace("0.01", "1e-13"), "more than 1,000,000,000,000 steps"),
        ("sde: gbm\nstudies: boundary\ndt: 1e-9\nsamples: 1e9", "steps in all"),
    ],
    ids=lambda text: text[-16:].replace("\n", ""),
)
def test_limits(text, message):
    with pytest.raises(SpecError, match=message):
        resolved(text)


def test_the_nearest_setting_wins():
    text = SHORT + "studies:\n  boundary: {dt: 0.1, barrier: 0.02}\n  paths:\n"
    assert (study(text)["dt"], study(text)["barrier"]) == (0.1, 0.02)
    assert (study(text, "paths")["dt"], study(text, "paths")["d"]) == (0.01, 0.5)
    changed = study(text, "boundary", "dt=1/4", "d=2", "studies.boundary.lambda=1")
    assert (changed["dt"], changed["d"], changed["parameters"]) == (0.25, 2, {"lambda": 1})
    assert resolved(OWN, "sde.drift=1 - x")["sde"]["drift"] == "1 - x"


def test_default_studies_and_reference():
    assert list(resolved(SHORT)["studies"]) == ["paths", "boundary"]
    several = "dt: [0.1, 0.01]\nsde: "
    assert study(several + "gbm", "convergence")["reference"] == "exact"
    assert study(several + "hat", "convergence")["reference"] == {
        "scheme": "abem",
        "dt": 1e-4,
        "d": 1,
    }


def test_a_step_that_does_not_divide_T_is_shortened():
    experiment = load(write(SHORT.replace("0.01", "0.3")))
    assert experiment.resolved_spec()["studies"]["paths"]["dt"] == 0.25
    assert "the step is 0.25" in experiment.notes[0]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SHORT + "parameters: {rho: 1}", "line 6: parameters.rho: the parameter rho is never used"),
        (SHORT.replace("2.5, 3", "2,5"), "line 2: lambda: read as the list [2, 5]"),
        (SHORT + "target: 1", "line 6: target: no study of this spec uses this key"),
    ],
    ids=["unused", "comma", "key"],
)
def test_warnings(text, warning):
    assert warning in load(write(text)).warnings[0]


def test_the_schema_accepts_the_shipped_specs_and_refuses_a_wrong_one():
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    validator.check_schema(validator.schema)
    for path in SHIPPED:
        validator.validate(yaml.safe_load(path.read_bytes()))
        validator.validate(load(path).resolved_spec())
    assert not validator.is_valid({"sde": "gbm", "schemes": ["rk4"]})


def loads_or_is_refused(source):
    try:
        spec = load(source).resolved_spec()
    except SpecError as error:
        assert str(error).startswith("spec")
    else:
        assert load(spec).resolved_spec() == spec


SCRAPS = [
    *"\n\t :-,[]{}&*!|>'\"#%@`\\?λ0.e",
    "<<",
    "dt",
    "inf",
    "1e308",
    "1e-320",
    "\x00",
    "\ud7ff",
]


@settings(max_examples=300)
@given(
    st.sampled_from([path.read_text(encoding="utf-8") for path in SHIPPED]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(SCRAPS)), max_size=3),
)
def test_fuzzed_text(text, edits):
    for share, cut, scrap in edits:
        place = int(share * len(text))
        text = text[:place] + scrap + text[place + cut :]
    loads_or_is_refused(write(text))


@given(st.binary(max_size=40))
def test_fuzzed_bytes(content):
    loads_or_is_refused(write(content))


WORDS = [
    *all_keys(),
    "uniform",
    "exact",
    "abep",
    "fte",
    "cir",
    "x",
    "lambda",
    "scheme",
    "drift",
    "lower",
]
VALUES = st.recursive(
    st.sampled_from([*WORDS, 0, 1, 2, 0.5, 0.01, 1e-300, 1e300, None])
    | st.floats()
    | st.integers(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=4,
)
KINDS = ["paths", "boundary", "convergence", "barrier", "pathwise", "statistics", "precision"]


@settings(max_examples=600)
@given(
    st.sampled_from(["gbm", "hat", "cev"]),
    st.sampled_from(KINDS),
    st.dictionaries(st.sampled_from([*all_keys(), "lambda"]), VALUES, min_size=1, max_size=2),
)
def test_fuzzed_values(model, kind, changes):
    loads_or_is_refused({"sde": model, "dt": 0.1, "studies": kind} | changes)


SYSTEM = {
    "sde": {
        "dS": "k * S dt + sqrt(V) * S dW1",
        "dV": "(m - V) dt + s * sqrt(V) dW2",
        "domain": {"S": [0, "2 + t"], "V": [0, "inf"]},
        "boundaries": {"S": {"upper": "absorbing"}},
        "correlation": {"W1 W2": 0.5},
    },
    "parameters": {"k": "s * m", "m": {"t": [0, 1], "values": [1, 2]}, "s": {"uniform": [1, 2]}},
    "x0": {"S": 1, "V": {"lognormal": [0, 1]}},
    "dt": 0.1,
    "schemes": {"S": "abem", "V": "fte"},
    "studies": "statistics",
}
PLACES = [
    *("t0", "T", "S0", "V0", "x0", "x0.S", "x0.V.lognormal", "schemes.V", "first_passage"),
    *("k", "m", "s", "parameters.m.t", "parameters.m.values", "parameters.m.between"),
    *("parameters.s.uniform", "sde.dS", "sde.dZ", "sde.domain", "sde.domain.S", "sde.exact"),
    *("sde.boundaries", "sde.boundaries.V", "sde.correlation", "sde.correlation.W1 W2"),
]
TERMS = st.sampled_from(
    [
        *(
            "S",
            "V",
            "k",
            "m(t)",
            "s",
            "t",
            "T",
            "S0",
            "dt",
            "dW1",
            "S dt - dB",
            "W1 W2",
            "1/(t - 1)",
        ),
        *("normal", "uniform", "values", "steps", "lower", "reflecting", "inf"),
        *(0, 1, -1, 0.5, 1e300, 1e-300, None),
    ]
)


@settings(max_examples=250)
@given(
    st.sampled_from(PLACES),
    st.recursive(
        TERMS,
        lambda inner: (
            st.lists(inner, min_size=2, max_size=2)
            | st.dictionaries(TERMS.map(str), inner, max_size=2)
        ),
        max_leaves=3,
    ),
)
def test_fuzzed_system(place, value):
    spec = inner = json.loads(json.dumps(SYSTEM))
    *path, last = (f"parameters.{place}" if place in SYSTEM["parameters"] else place).split(".")
    for key in path:
        inner = inner[key]
    inner[last] = value
    loads_or_is_refused(spec)
