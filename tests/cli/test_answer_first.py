"""The terminal, the page and the figures lead with what the spec asks for."""

import html
import math
import re
import warnings

import numpy as np
import pytest
import yaml
from scipy.stats import norm
from support import CONFIGS, assert_agrees, at_end, cli, one, read_csv, run, run_into, write

import abcli
from abcli import runner
from abcli.cli import dry_run
from abcli.outputs.chart import Band, Curve, HeatMap
from abcli.spec.experiment import load

pytestmark = pytest.mark.usefixtures("folder")

GBM = {"sde": {"dS": "sigma*S dW", "domain": [0, "inf"]}, "S0": 100, "sigma": 0.2}
CALL = {"call": "max(S - K, 0)"}
STRIKES = {"from": 80, "to": 125, "n": 10}


def black(K, sigma, t=1.0):
    d = np.log(100 / K) / (spread := sigma * np.sqrt(t)) + spread / 2
    return 100 * norm.cdf(d) - K * norm.cdf(d - spread)


def estimate(observables=CALL, study=(), **changes):
    return (
        GBM
        | dict.fromkeys({"K"} & {*str(observables)}, 100)
        | changes
        | {"studies": {"estimate": {"observables": observables, **dict(study)}}}
    )


def printed(spec, *options):
    write(yaml.safe_dump(spec, sort_keys=False))
    done = run_into("out", *options)
    assert max(map(len, done.stdout.splitlines())) <= 80
    return done.stdout.splitlines(), done.stderr


def charts(spec):
    with runner.open_pool(1) as pool:
        (report,) = runner.compute(load(spec), pool, runner.Listener()).reports.values()
    return report.charts


def test_heston_prints_its_call_and_counts_the_rest():
    done = run_into("out", spec=CONFIGS / "examples/heston.yaml")
    lines, rows = done.stdout.splitlines(), read_csv("out/statistics.csv")
    assert lines[4].split()[0] == "call" and lines[4].endswith("ok") and len(lines) < 8
    assert "Warning" not in done.stderr
    flagged = [r for r in rows if float(r["t"]) == 1 and r["verdict"] in ("biased", "unreliable")]
    assert flagged and f"({len(flagged)} flagged)" in lines[5]
    more = int(re.search(r"prints (\d+) more rows", lines[5])[1])
    whole = run_into("out", "--all", spec=CONFIGS / "examples/heston.yaml").stdout
    assert len(re.findall(r"(?m)(\]| -)( +\S+ +[a-z]+)?$", whole)) == more + 1


def test_the_step_is_chosen_for_the_named_rows():
    """Y needs a fine step, and X none."""
    spec = {"sde": {"dX": "dW1", "dY": "2*Y dt + 0.1*Y dW2"}, "x0": 1, "schemes": "em"}
    asked = {"samples": 2000, "observables": {"mine": "X"}}
    of_x = run(spec, studies={"statistics": asked})
    of_y = run(spec, studies={"statistics": asked | {"observables": {"mine": "Y"}}})
    assert at_end(of_x, "mean", variable="Y")["verdict"] == "biased"
    for tables, truth in ((of_x, 1), (of_y, math.exp(2))):
        assert at_end(tables, "mine")["verdict"] == "ok"
        assert_agrees(at_end(tables, "mine"), truth)


def test_twelve_states_fit_a_screen_and_keep_their_starts():
    states = [f"S{k}" for k in range(1, 13)]
    sde = {f"d{s}": f"0.2*{s} dW" for s in states} | {"domain": [0, "inf"]}
    study = {"dt": 0.25, "samples": 200, "step_check": False, "observables": {"a": "S1 + S12"}}
    lines, _ = printed({"sde": sde, "x0": 100, "studies": {"statistics": study}})
    assert len(lines) < 12 and all(f"{s}(0) = 100" in "\n".join(lines) for s in states)


def test_a_sweep_has_a_row_for_each_set():
    lines, _ = printed(estimate(CALL | {"put": "max(K - S, 0)"}, K=STRIKES))
    rows = [line.split() for line in lines if line.count("±") == 2]
    assert [int(row[0]) for row in rows] == list(range(80, 126, 5))
    for K, call, _, width, put, *_ in rows:
        assert abs(float(call) - black(int(K), 0.2)) < 2 * float(width)
        assert float(call) - float(put) == pytest.approx(100 - int(K), abs=0.01)


def test_two_parameters_make_a_grid_and_a_heat_map():
    spec = estimate(K=STRIKES, sigma={"from": 0.1, "to": 0.4, "n": 4})
    lines, _ = printed(spec)
    start = next(k for k, line in enumerate(lines) if "K\\σ" in line or "σ\\K" in line)
    across = np.array(lines[start].split()[1:], dtype=float)
    body = np.array([line.split() for line in lines[start + 2 :][: 40 // len(across)]], dtype=float)
    pairs = np.meshgrid(across, body[:, 0])
    assert body[:, 1:] == pytest.approx(black(*pairs[:: 1 if len(across) == 10 else -1]), rel=0.01)
    (heat,) = charts(spec)[""].panels[0].layers
    assert isinstance(heat, HeatMap) and len(heat.x) == 10
    pairs = np.meshgrid(np.array(heat.x, dtype=float), np.array(heat.y, dtype=float))
    assert heat.values == pytest.approx(black(*pairs), rel=0.01)


def test_a_long_sweep_is_thinned_and_drawn_whole():
    spec = estimate(K={"from": 50, "to": 149, "n": 100})
    lines, remarks = printed(spec)
    assert "Warning" not in remarks  # one check of the assumptions serves every strike
    assert len(lines) < 30 and "`--all` prints 80 more rows." in lines
    assert len(read_csv("out/estimate.csv")) == 100
    band, curve = charts(spec)[""].panels[0].layers
    assert isinstance(band, Band) and curve.y == pytest.approx(black(np.arange(50, 150), 0.2), 0.01)


def test_times_make_a_curve_and_the_levels_a_second_figure():
    found = charts(estimate(study={"times": [0.25, 0.5]}))
    (curve,) = found[""].panels[0].layers
    assert list(found) == ["", "-levels"] and list(curve.x) == [0.25, 0.5, 1]
    assert curve.y == pytest.approx(black(100, 0.2, np.array(curve.x)), rel=0.01)


def test_answers_that_span_decades_get_a_log_axis():
    spec = estimate(CALL | {"tail": "S > 2*K"}, K=[60, 90, 125], study={"tolerance": "1%"})
    assert [panel.log_y for panel in charts(spec)[""].panels] == [False, True]


def test_flagged_numbers_are_marked():
    """Euler's mean of e^r is exact at r = 0, and far off at r = 2."""
    study = {"dt": 0.1, "schemes": "em", "observables": {"a": "X", "b": "2*X"}, "samples": 2000}
    spec = {
        "sde": {"dX": "r*X dt + 0.1 dW"},
        "X0": 1,
        "r": [0, 2],
        "studies": {"statistics": study},
    }
    lines, _ = printed(spec)
    assert [line.count("!") for line in lines if line.count("±") == 2] == [0, 2]
    found = charts(spec)
    layers = found["-sweep"].panels[0].layers
    (crosses,) = (own for own in layers if isinstance(own, Curve) and own.kind == "crosses")
    assert list(found)[:2] == ["-sweep", "-observables"] and list(crosses.x) == [2]


def test_a_wide_table_continues_below_with_whole_numbers():
    names = {f"{'long_' * 4}{k}": f"{k}*S" for k in range(1, 6)}
    lines, _ = printed(estimate(names, sigma=[0.1, 0.2]))
    assert sum(line.split()[:1] == ["σ"] for line in lines) > 1
    assert [round(float(x)) for x in re.findall(r"([\d.]+) ±", "\n".join(lines))].count(500) == 2


def test_the_list_fits_80_columns():
    assert max(map(len, cli("list").stdout.splitlines())) <= 80


def test_many_warnings_are_counted():
    rare = {"dt": 0.5, "samples": 100, "schemes": "em"}
    spec = estimate({"zero": "K*(S - 100)"}, {"max_work": 1e7, "method": "multilevel"})
    _, said = printed(spec | rare | {"K": [1, 2, 3, 4, 5, 6, 7]})
    assert said.count("is unresolved") == 4 and "`--all` prints 3 more." in said
    assert run_into("out", "--all").stderr.count("is unresolved") == 7


def test_a_notebook_leads_with_the_answer_and_reads_without_its_tags():
    sde = {"dr": "(a - r)/(1 + a) dt + sigma^2*sqrt(r)/2 dW", "domain": [0, "inf"]}
    spec = {"sde": sde, "a": 1, "sigma": 1, "r0": 1, "studies": "estimate"}
    page = abcli.run(spec)._repr_html_()
    assert page.index("<table") < page.index("<img") < page.index("<h2")
    text = html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", "", page, flags=re.DOTALL))
    assert "dr=(a−r)/(1+a) dt+σ^2*sqrt(r)/2 dW" in text


def test_a_name_that_the_fonts_lack_gets_one_warning():
    write(yaml.safe_dump(estimate({"价格": "S", "цена σ": "S"})))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        said = cli("run", "spec.yaml", "--formats", "png").stderr
    assert said.count("Warning") == 1 and "'价格'" in said
    assert one(read_csv("results/spec/estimate.csv"), quantity="价格")


def test_progress_follows_the_sets_of_a_sweep():
    class Bar(runner.Listener):
        def progress(self, label, fraction):
            seen.append(fraction)

    seen = []
    with runner.open_pool(1) as pool:
        runner.compute(load(estimate(sigma={"from": 0.1, "to": 0.3, "n": 10})), pool, Bar())
    assert seen == sorted(seen) and 0.3 < np.median(seen) < 0.7 and seen[-1] > 0.9


def test_a_dry_run_extends_its_rehearsals_to_the_whole_sweep(monkeypatch):
    """On a made-up clock a solve takes 30 ms, and a study 1 s more. Strikes share a solve."""

    def timed(planned, *_):
        if (solves := len({m.parameters["sigma"] for m in planned.settings.models})) > 20:
            raise dry_run._OutOfTime
        return 1 + 0.03 * solves

    monkeypatch.setattr(dry_run, "_timed", timed)
    (planned,) = load(estimate(K=[90, 100], sigma={"from": 0.1, "to": 0.5, "n": 50})).studies
    assert dry_run.forecast(planned, 1).seconds == pytest.approx(2.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((CONFIGS / "examples").glob("*.yaml")), ids=lambda p: p.stem
)
def test_each_example_answers_in_its_first_dozen_lines(path):
    study = next(iter(yaml.safe_load(path.read_text(encoding="utf-8"))["studies"].values())) or {}
    usual = ["mean", "reached", "absorbed", "rate", "κ"]
    lines = run_into("out", spec=path).output.splitlines()[:12]
    assert any(name in line for name in study.get("observables", usual) for line in lines[1:])
    assert any(re.search(r"\d\]? +(\S+ +)?ok$|\d ± \d", line) for line in lines)
