"""States on a simplex, against closed forms and `cases/wrong-and-ok.yaml`."""

import math

import numpy as np
import pytest
import yaml
from scipy import optimize
from support import DATA, assert_agrees, at_end, cli, estimated, run, run_and_warnings, write

import abcli

CASES = {c["name"]: c for c in yaml.safe_load((DATA / "cases/wrong-and-ok.yaml").read_bytes())}
BOX = CASES["three alleles"]["spec"]
NAMES = ["p1", "p2", "p3"]
SIDES = {name: BOX["sde"][f"d{name}"] for name in NAMES}
ALLELES = {
    "sde": {f"d{k}": v for k, v in SIDES.items()} | {"domain": {"simplex": NAMES}},
    "x0": BOX["x0"],
}
# Its noise vanishes like the distance to each face, which paths so never reach.
SMOOTH = {
    "dp1": "s*p1*p2 dW1 + s*p1*p3 dW2",
    "dp2": "-s*p1*p2 dW1 + s*p2*p3 dW3",
    "dp3": "-s*p1*p3 dW2 - s*p2*p3 dW3",
    "domain": {"simplex": NAMES},
}
SIR = {
    "dS": "-2*S*I dt - s*S*I dW",
    "dI": "(2*S*I - I/5) dt + s*S*I dW",
    "domain": {"simplex": ["S", "I"]},
}


def test_each_allele_is_fixed_with_the_probability_of_its_start():
    rows = estimated(ALLELES | {"T": 8}, {name: f"{name} == 1" for name in NAMES}, 0.02)
    for name, truth in zip(NAMES, [0.49975, 0.3 * (1 - 2.1 * math.exp(-8)), 0.2], strict=True):
        assert_agrees(rows[name], truth)


def test_a_conserved_total():
    spec = CASES["a conserved total"]["spec"]
    sde = spec["sde"] | {"domain": {"simplex": ["A", "C"], "total": 2}}
    tables, said = run_and_warnings(spec, sde=sde)
    (row,) = tables["estimate"]
    assert row["verdict"] == "ok" and row["value"] == pytest.approx(2, rel=1e-13)
    assert "A may cross 0" in said


@pytest.mark.parametrize("scheme", ["abem", "pem", "fte", "em"])
def test_the_sum_is_kept_the_lost_stay_lost_and_the_last_ends_at_the_total(scheme):
    sde = abcli.SDE.from_equations(SIDES, domain={"simplex": NAMES, "total": 0.7})
    x0 = {"p1": 0.35, "p2": 0.21, "p3": 0.14}
    x = abcli.simulate(sde, x0=x0, T=30, dt=0.25, scheme=scheme, samples=500).x
    assert np.abs(x.sum(axis=2) - 0.7).max() < 1e-15 and x.min() == 0
    assert not (x[:, 1:][x[:, :-1] == 0]).any() and ((x == 0).sum(axis=2) == 1).any()
    assert (np.sort(x[:, -1]) == [0, 0, 0.7]).all()


def test_a_step_is_the_nearest_point_of_the_smaller_simplex():
    sde = abcli.SDE.from_equations(
        {k[1:]: SMOOTH[k] for k in SMOOTH if k != "domain"},
        domain=SMOOTH["domain"],
        parameters={"s": 9},
    )
    dw = np.random.default_rng(0).normal(size=(30, 1, 3))
    x = abcli.simulate(sde, x0=BOX["x0"], increments=dw, barrier=0.05).x[:, 1]
    free = [0.5, 0.3, 0.2] + 9 * dw[:, 0] @ np.array(
        [[0.15, -0.15, 0], [0.1, 0, -0.1], [0, 0.06, -0.06]]
    )
    for y, found in zip(free, x, strict=True):
        shift = optimize.brentq(lambda s, y=y: np.maximum(y - s, 0.05).sum() - 1, -1, 9, xtol=1e-15)
        assert found == pytest.approx(np.maximum(y - shift, 0.05), abs=1e-12)
    assert (x == 0.05).any()


@pytest.mark.parametrize(
    ("sde", "x0"), [(SMOOTH, BOX["x0"]), (SIR, {"S": 0.9, "I": 0.1})], ids=["conserved", "at most"]
)
def test_euler_leaves_and_abem_does_not(sde, x0):
    em, abem = run(sde=sde, x0=x0, s=4, dt=0.02, studies="boundary")["boundary"]
    assert (em["scheme"], abem["scheme"]) == ("em", "abem")
    assert em["proportion"] < 0.97 and abem["proportion"] == 1


def test_a_sum_above_the_total_counts_as_leaving():
    sde = {"dA": "A*(1 - A - B) dW", "dB": "B*(1 - A - B) dW", "domain": {"simplex": ["A", "B"]}}
    study = {"dt": 1, "samples": 10**5, "barrier": 1e-3}
    em, abem = run(sde=sde, x0={"A": 0.45, "B": 0.45}, studies={"boundary": study})["boundary"]
    assert_agrees(em, (1 + math.erf(1 / 0.9 / math.sqrt(2))) / 2, "proportion")
    assert abem["proportion"] == 1


def test_abem_has_order_one_half():
    study = {"dt": [1 / 64, 1 / 128, 1 / 256, 1 / 512], "schemes": "abem", "samples": 1000}
    study["reference"] = {"dt": 1 / 32768}
    (row,) = run(sde=SMOOTH, x0=BOX["x0"], s=1, studies={"convergence": study})["convergence-order"]
    assert row["order"] == pytest.approx(0.5, abs=0.07)


def test_an_allele_that_is_left_as_the_rest_stays_lost_too():
    sde = {f"d{name}": SIDES[name] for name in NAMES[:2]} | {"domain": {"simplex": NAMES[:2]}}
    spec = {"sde": sde, "x0": {"p1": 0.5, "p2": 0.3}, "p3": "1 - p1 - p2", "T": 12, "dt": 0.004}
    tables, _ = run_and_warnings(spec, samples=4000, step_check=False, studies="statistics")
    assert_agrees(at_end(tables, "absorbed_upper", variable="p1"), 0.5)


def test_check_reads_the_faces_and_suggests_a_simplex(folder):
    assert (
        "Set `domain: {simplex: [p1, p2, p3]}`" in cli("check", write(yaml.safe_dump(BOX))).stdout
    )
    said = cli("check", write(yaml.safe_dump(ALLELES))).stdout
    assert said.count("absorbs") == 3 and "conserved, so it stays at the total" in said
    said = cli("check", write(yaml.safe_dump({"sde": SIR, "s": 1}))).stdout
    assert said.count("never reached") == 2 and "which it does not pass" in said


def test_a_sum_that_passes_the_total_is_flagged():
    sde = {"dA": "A dt + A/9 dW", "dB": "B dt", "domain": {"simplex": ["A", "B"]}}
    tables, said = run_and_warnings(sde=sde, x0={"A": 0.3, "B": 0.3}, studies="estimate")
    assert tables["estimate"][0]["verdict"] == "unresolved" and "A + B passes the total" in said
