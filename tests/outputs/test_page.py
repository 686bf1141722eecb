"""The HTML report, and the same content in a notebook."""

import html
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import CONFIGS, cli, contents, run_into, write

import abcli
from abcli.expressions.parser import parse
from abcli.outputs import mathml, typeset
from abcli.spec.experiment import load

NAME = '<img src="x"> & $x$ </title><script>'
GBM = {"sde": "gbm", "lambda": 0.5, "x0": 1}
SPEC = {
    "name": NAME,
    **GBM,
    "studies": {
        "<i>": {"study": "statistics", "dt": 0.25, "schemes": "abem", "step_check": 1e6},
        "estimate": {"tolerance": 0.05, "observables": {"square": "x^2"}},
    },
}
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    home = tmp_path_factory.mktemp("page")
    spec = write(json.dumps(SPEC), home / "spec.yaml")
    cli("run", spec, "--out", home / "out", "--formats", "html")
    return home / "out"


def text_of(markup):
    """With MathML's structure spelled out, and without its hidden text."""
    markup = re.sub('<mtext style="display:none">[^<]*</mtext>', "", markup)
    markup = re.sub(r"<(mfrac|msup|msqrt)>", r"\1{", markup)
    markup = re.sub(r"</(mfrac|msup|msqrt)>", "}", markup)
    return html.unescape(re.sub("<[^>]*>", "", markup))


def test_the_page_is_a_file_of_the_run_and_leads_with_its_doubts(out):
    record, page = (
        json.loads((out / "run.json").read_bytes()),
        (out / "report.html").read_text("utf-8"),
    )
    assert [name for name in record["files"] if not name.endswith(".csv")] == ["report.html"]
    first = text_of(page[: page.index("<math")])
    assert record["warnings"] and all(w.replace("`", "") in first for w in record["warnings"])
    assert re.search(r"<i>: \d+ biased", first) and "estimate: 1 ok" in first
    assert "square=msup{x2}" in text_of(page)


def test_the_spec_on_the_page_gives_the_same_files(out, folder):
    (spec,) = re.findall("<pre>(.*)</pre>", (out / "report.html").read_text("utf-8"), re.DOTALL)
    run_into("again", spec=write(html.unescape(spec)))
    assert contents("again") == contents(out)


PROBE = """<script>onload = () => { document.body.textContent = JSON.stringify([0, 1].map(k => {
  const page = frames[k].document, all = name => [...page.querySelectorAll(name)];
  return {
    title: page.title,
    spill: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: all("img").map(image => image.naturalWidth > 0 && image.src.startsWith("data:")),
    foreign: all("script, link, i, iframe, [href]").length,
    typeset: all("math").every(m => m instanceof frames[k].MathMLElement && m.clientHeight > 0),
  }})) }</script>"""


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH")
def test_a_browser_shows_it_wide_and_narrow(out, tmp_path):
    address = (out / "report.html").as_uri()
    frames = "".join(f'<iframe width="{w}" src="{address}"></iframe>' for w in (1200, 360))
    probe = Path(write(PROBE + frames, tmp_path / "probe.html"))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    command = [BROWSER, *flags, offline, f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    expected = {"title": NAME, "spill": 0, "images": [True] * 4, "foreign": 0, "typeset": True}
    assert found == [expected] * 2


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("a - (b - c)", "a−(b−c)"),
        ("a - -b * c", "a−(−bc)"),
        ("-(a + b) * c", "−(a+b)c"),
        ("(-x)^2 - -x^2", "msup{(−x)2}−(−msup{x2})"),
        ("(a / b)^c", "msup{(mfrac{ab})c}"),
        ("(x^a)^b", "msup{(msup{xa})b}"),
        ("2 * 3^x * (1 / y)", "2⋅msup{3x}⋅mfrac{1y}"),
        ("(x <= 1) * lambda", "(x≤1)λ"),
        ("abs(x) * sqrt(2.5e-7 * pi)", "|x|msqrt{2.5×msup{10−7}π}"),
    ],
)
def test_a_formula_keeps_its_meaning(source, shown):
    assert text_of(mathml.formula(parse(source))) == shown


def problems(source):
    spec = load(source).resolved_spec()
    return [typeset.problem(spec | study) for study in spec["studies"].values()]


def test_a_system_is_typeset_with_all_that_defines_it():
    sde = {
        "dY": "-k*(Y - m(t)) dt - s dW1",
        "dZ": "-dt + q dW2",
        "domain": {"Y": [0, 3]},
        "boundaries": {"Y": {"lower": "reflecting"}},
        "correlation": 0.5,
        "calculus": "stratonovich",
    }
    table, law = {"t": [0, 1], "values": [1, 2]}, {"uniform": [0.1, 0.2]}
    parameters = {"k": [1, 2], "m": table, "s": law, "q": "exp(t)"}
    spec = {"sde": sde, "parameters": parameters, "x0": {"Y": 1, "Z": {"normal": [0, 1]}}}
    shown = text_of(problems(spec | {"dt": 0.1, "studies": "boundary"})[0])
    for part in (
        *("dY=−k(Y−m(t))dt−s∘dW1", "dZ=−dt+q∘dW2", "Y∈[0,3), lower end reflecting", "Z∈(−∞,∞)"),
        *("corr(W1,W2)=0.5", "k=1,2", "m(t) is a table of 2", "s∼uniform(0.1,0.2)", "q=exp(t)"),
        *("Z(0)∼normal(0,1)", "Stratonovich"),
    ):
        assert part in shown


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("examples/*.yaml")), ids=lambda p: p.stem)
def test_every_example_is_typeset(path):
    for markup in problems(path):
        tree = ElementTree.fromstring(f"<div>{markup.replace('<wbr>', '')}</div>")
        assert tree.findall("div/math") and all(own.get("style") for own in tree.iter("mtext"))


@pytest.fixture(scope="module")
def tables():
    return abcli.run({"name": NAME, **GBM, "dt": [0.1, 0.05], "samples": 100})


def test_a_notebook_shows_a_result_that_is_still_a_dict(tables):
    shown = tables._repr_html_()
    assert all(part in shown for part in ("<math", "<table", "verdict", "data:image/png"))
    assert "<script" not in shown and "<body" not in shown
    assert isinstance(tables, dict) and repr(tables) == repr(dict(tables))
    assert type(tables)(tables.items()) == pickle.loads(pickle.dumps(tables)) == tables


def test_a_notebook_shows_the_head_of_a_table():
    shown = abcli.Table(("<a>", "b"), [("<i>", None)] * 1000)._repr_html_()
    assert shown.count("&lt;i&gt;") == 30 and "of 1,000 rows" in shown and "<a>" not in shown


def test_a_table_goes_to_pandas():
    pytest.importorskip("pandas")
    frame = abcli.Table(tuple("abcd"), [("x", 1, None, None), ("y", 2, 0.5, None)]).to_pandas()
    assert list(frame["a"]) == ["x", "y"] and [frame[c].dtype.kind for c in "bcd"] == list("iff")
    assert list(abcli.Table(("a",), []).to_pandas().columns) == ["a"]


def test_pandas_is_optional(tables, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert tables["convergence"]._repr_html_()
    with pytest.raises(ImportError, match="pip install pandas"):
        tables["convergence"].to_pandas()
