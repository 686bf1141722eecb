"""Times of arrival, against closed forms."""

import json
import math

import pytest
from scipy.integrate import quad
from scipy.stats import levy
from support import affine, assert_agrees, at_end, cli, read_csv, run, select, write

pytestmark = pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")

DECISION = affine([0, 0.8], f0=1, boundaries={"lower": "absorbing", "upper": "absorbing"}) | {
    "x0": 0.2,
    "T": 2,
    "dt": 0.002,
}
BROWNIAN = affine(["-inf", "inf"]) | {"x0": 0, "dt": 0.01}


@pytest.fixture(scope="module")
def decision():
    return run(DECISION, studies="statistics")


def passage(level, **settings):
    study = {"first_passage": level, "quantiles": 0.25}
    return run(BROWNIAN, studies={"statistics": study}, **settings)


@pytest.mark.parametrize(
    ("end", "mean"), [("upper", 0.191455), ("lower", 0.087537), ("any", 0.130463)]
)
def test_mean_times_of_a_decision(decision, end, mean):
    assert_agrees(row := at_end(decision, f"arrival_time[{end}]"), mean)
    assert row["verdict"] == "ok"


def test_the_histogram_counts_every_arrival_once(decision):
    lower, upper, either = (
        select(decision["statistics-arrival"], target=end) for end in ("lower", "upper", "any")
    )
    for a, b, both in zip(lower, upper, either, strict=True):
        assert a["count"] + b["count"] == both["count"]
        assert a["density"] * (a["t_high"] - a["t_low"]) == pytest.approx(a["probability"])
    assert [0, *(row["t_high"] for row in upper)] == [*(row["t_low"] for row in upper), 2]
    share = sum(row["probability"] for row in upper)
    assert share == pytest.approx(at_end(decision, "absorbed_upper")["value"])
    assert at_end(decision, "censored[any]")["value"] == 0


@pytest.mark.parametrize(("t0", "dt"), [(0, 0.01), (-3, 0.01), (2, 0.0002)])
def test_the_law_of_a_passage_is_levys_up_to_the_end(t0, dt):
    tables, law = passage(0.5, t0=t0, T=t0 + 1, dt=dt, samples=5000), levy(scale=0.25)
    mean = quad(lambda t: t * law.pdf(t), 0, 1)[0] / law.cdf(1)
    assert_agrees(at_end(tables, "arrival_time[0.5]"), t0 + mean)
    for percent in (10, 25, 50, 90):
        expected = t0 + law.ppf(percent / 100 * law.cdf(1))
        assert_agrees(at_end(tables, f"arrival_q{percent}[0.5]"), expected)
    for row in tables["statistics-arrival"][1::5]:
        assert_agrees(row, law.cdf(row["t_high"] - t0) - law.cdf(row["t_low"] - t0), "probability")


def test_a_level_that_moves():
    """Reaching 1 - t is a passage with drift, whose time is inverse Gaussian with mean 1."""
    tables = passage("1 - t", T=30, dt=0.02, samples=4000)
    assert_agrees(at_end(tables, "arrival_time[1 - t]"), 1)


def test_no_arrival_leaves_the_rows_empty_and_a_start_on_the_level_takes_no_time():
    tables = passage([0, 50], samples=100)
    for name in ("arrival_time", "arrival_q50"):
        assert at_end(tables, f"{name}[50]")["value"] is None
        assert at_end(tables, f"{name}[0]")["value"] == 0
    assert not any(row["count"] for row in select(tables["statistics-arrival"], target="50"))


def test_a_coarse_step_is_called_biased():
    tables = run(DECISION, dt=0.1, studies="statistics")
    for name in ("arrival_time[lower]", "arrival_q10[lower]"):
        assert at_end(tables, name)["verdict"] == "biased"


@pytest.mark.parametrize(("end_time", "noted"), [(0.1, True), (2, False)])
def test_the_command_writes_the_files_and_tells_of_censoring(folder, end_time, noted):
    """Half the paths are absorbed before the level, which no longer T would mend."""
    study = {"statistics": {"first_passage": 0.5}}
    spec = DECISION | {"T": end_time, "samples": 500, "studies": study}
    formats = "csv,png" if noted else "csv"
    output = cli("run", write(json.dumps(spec)), "--out", "out", "--formats", formats).output
    assert ("is conditional on arriving by T" in " ".join(output.split())) == noted
    assert (folder / "out/statistics-arrival.png").exists() == noted
    assert all(math.isfinite(float(r["density"])) for r in read_csv("out/statistics-arrival.csv"))


def test_a_density_that_is_drawn_downwards_has_no_negative_label(folder):
    spec = DECISION | {"samples": 500, "studies": "statistics"}
    cli("run", write(json.dumps(spec)), "--out", "out", "--formats", "svg")
    picture = (folder / "out/statistics-arrival.svg").read_text(encoding="utf-8")
    assert "drawn downwards" in picture and "\N{MINUS SIGN}" not in picture
