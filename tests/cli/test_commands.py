"""The commands end to end, and the files that they write."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import COMMAND, CONFIGS, cli, contents, process, read_csv, write

import abcli
from abcli.cli.reporter import Reporter
from abcli.model.catalogue import CATALOGUE
from abcli.runner import Listener, compute, open_pool
from abcli.schemes import SCHEMES
from abcli.spec.experiment import load
from abcli.studies import STUDIES

pytestmark = pytest.mark.usefixtures("folder")

SHORT = "sde: gbm\nlambda: [2.5, 3]\ndt: 0.01\nsamples: 100\n"
EVERY_STUDY = """
sde: allen-cahn
lambda: [1, 2]
x0: uniform
dt: 0.01
samples: 700
studies:
  paths: {samples: 90, regulators: true, schemes: [abem, abep]}
  boundary: {samples: 1e5}
  convergence: {dt: [0.1, 0.01], p: [2, 3], schemes: [abem, abep]}
  barrier: {x0: 0}
  pathwise: {dt: [0.1, 0.01]}
  statistics: {samples: 2e4, first_passage: 0.5, observables: {square: x^2}}
  precision: {dt: [0.1, 0.01], target: 0.1}
  estimate: {tolerance: 0.02, schemes: abem}
  stationary: {sde: {dX: -lambda*X dt + dW}, x0: 0}
"""
COLUMNS = {
    "paths": "scheme path t x dt L U",
    "boundary": "scheme dt samples inside proportion ci_low ci_high failed",
    "convergence": "scheme p dt error ci_low ci_high norm",
    "convergence-order": "scheme p order ci_low ci_high verdict reason",
    "barrier": "scheme p dt d barrier error ci_low ci_high",
    "barrier-order": "scheme p order ci_low ci_high verdict reason",
    "pathwise": "scheme path dt error scaled_error",
    "pathwise-scaled": "scheme dt quantity value ci_low ci_high",
    "statistics": "scheme quantity t value ci_low ci_high bias verdict",
    "statistics-arrival": "scheme target t_low t_high count probability ci_low ci_high density",
    "statistics-law": "scheme x_low x_high count probability ci_low ci_high density",
    "precision": "scheme p dt error ci_low ci_high norm",
    "precision-timings": "scheme p dt error seconds cheapest",
    "estimate": "quantity value ci_low ci_high verdict scheme dt work method t",
    "estimate-levels": "quantity dt term mean variance samples used t",
    "stationary": "quantity value ci_low ci_high verdict method",
    "stationary-law": "x x_low x_high probability ci_low ci_high density",
}


def reproducible(path):
    return {name: data for name, data in contents(path).items() if "timings" not in name}


def test_every_study_writes_its_files_with_the_same_bytes_for_any_jobs():
    cli("run", write(EVERY_STUDY), "--jobs", 1)
    first = Path("results/spec")
    assert set(contents(first)) == {f"{name}.csv" for name in COLUMNS}
    for name, columns in COLUMNS.items():
        rows = read_csv(first / f"{name}.csv")
        assert list(rows[0]) == ["lambda", *columns.split()]
        assert not any(cell in ("nan", "inf") for row in rows for cell in row.values())
    for name in STUDIES.keys() - {"fit"}:  # which takes no sweep
        assert (first / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    cli("run", first / "run.json", "--jobs", 5, "--out", "again", "--formats", "csv")
    assert reproducible("again") == reproducible(first)


def test_files_hold_the_librarys_numbers_in_full():
    result = cli("run", write(SHORT), "--seed", 7, "--only", "boundary", "--out", "out")
    assert "100/100" in result.stdout and "Wrote 3 files" in result.stderr
    assert "\x1b" not in result.output
    table = abcli.run({"sde": "gbm", "lambda": [2.5, 3], "dt": 0.01, "samples": 100, "seed": 7})
    written = [float(row["ci_low"]) for row in read_csv("out/boundary.csv")]
    assert written == table["boundary"]["ci_low"].tolist()
    record = json.loads(Path("out/run.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["seed"]) == (1, 7)
    assert record["versions"]["abcli"] == abcli.__version__
    assert list(record["timings"]) == ["boundary"]


def test_the_seed_matters_and_the_sample_count_only_adds_paths():
    def paths(*options):
        arguments = "--only", "paths", "--format", "csv", "--formats", "csv", "--set", "schemes=em"
        return set(cli("run", write(SHORT), *arguments, *options).stdout.splitlines())

    assert paths() < paths("--set", "paths.samples=3")
    assert paths() != paths("--seed", 1)


def test_a_picked_path_leaves_and_is_called_picked():
    result = cli("run", CONFIGS / "allen-cahn.yaml", "--only", "paths", "--formats", "csv")
    assert "(picked)" in result.stdout
    rows = read_csv("results/allen-cahn/paths.csv")
    assert {row["scheme"] for row in rows if abs(float(row["x"])) >= 1} == {"em", "sem", "te"}


def test_the_papers_tables_from_any_folder():
    text = process("table", "boundary").stdout
    assert [text.count(f"{name}, boundary") for name in ("gbm", "allen-cahn", "hat")] == [1, 1, 1]
    assert "our inference" in text
    assert not any(Path().iterdir())


def test_table_formats():
    def table(kind, form):
        return cli("table", kind, CONFIGS / "gbm.yaml", "--samples", 30, "--format", form).stdout

    rows = list(csv.DictReader(io.StringIO(table("boundary", "csv"))))
    assert len(rows) == 12 and {row["samples"] for row in rows} == {"30"}
    assert "| 3.5 | ABEM | 30/30 |" in table("boundary", "markdown")
    assert r"3.5 & ABEM & 30/30 &" in table("boundary", "latex")
    assert "unresolved" in table("convergence", "csv")


def test_list():
    text = cli("list").stdout
    assert all(f"\n{name} " in text for name in (*CATALOGUE, *SCHEMES, *STUDIES))


def test_a_new_spec_runs_and_is_never_overwritten():
    cli("new", "mine")
    assert "resolved" in cli("run", "mine.yaml", "--formats", "pdf,svg,tex").stdout
    files = contents("results/mine", "convergence.*")
    assert files["convergence.pdf"].startswith(b"%PDF") and b"<svg" in files["convergence.svg"]
    assert b"\\toprule" in files["convergence.tex"]
    assert "exists already" in cli("new", "mine", status=2).stderr


@pytest.mark.parametrize("model", CATALOGUE)
def test_new_from_each_model_has_its_equation(model):
    cli("new", "mine", "--from", model)
    experiment = load("mine.yaml")
    # The text has the equation, the domain, the parameters and all that follows from them.
    assert cli("check", "mine.yaml").stdout == cli("check", model).stdout
    assert experiment.resolved_spec()["x0"] == CATALOGUE[model].x0
    assert "drift" not in experiment.resolved_spec()["sde"]
    assert not experiment.warnings


def test_examples_and_theory_load():
    assert [path for path in CONFIGS.glob("*/*.yaml") if not load(path).studies] == []


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_examples_and_theory_run(path):
    cli("run", path, "--set", "samples=16", "--formats", "csv")
    written = contents(Path("results") / path.stem)
    assert set(written) >= {f"{planned.settings.key}.csv" for planned in load(path).studies}


def test_a_dry_run_writes_nothing():
    text = cli("run", CONFIGS / "allen-cahn.yaml", "--dry-run").stdout
    assert "9.1e+09" in text and "MB" in text
    assert not any(Path().iterdir())


def test_quiet_keeps_only_warnings():
    result = cli("run", write(SHORT + "d: 0.5"), "--quiet", "--formats", "csv")
    assert not result.stdout
    assert {line.split()[0] for line in result.stderr.splitlines()} == {"Warning:"}


def test_exit_statuses():
    assert "line 5" in process("run", write(SHORT + "sed: 1"), status=2).stderr
    assert not Path("results").exists()
    failing = write("sde: cir\nsigma: 2\ndt: 0.1\nschemes: em\nstudies: statistics")
    assert "failed on path" in process("run", failing, status=1).stderr
    assert "Did you mean 'png'" in cli("run", failing, "--formats", "pgn", status=2).stderr


def test_names_stay_text():
    name, key = "../[bold]$\\frac{$_%\x1b", "../../=1+1"
    spec = {"name": name, "sde": "gbm", "dt": 0.1, "samples": 10}
    spec["studies"] = {key: {"study": "statistics", "observables": {"=HYPERLINK(1)": "x"}}}
    result = cli("run", write(json.dumps(spec)), "--formats", "png,tex")
    assert "[bold]$\\frac{$_%\\x1b" in result.stdout and "\x1b" not in result.output
    assert sorted(map(str, Path().iterdir())) == ["results", "spec.yaml"]
    (out,) = Path("results").iterdir()
    (table,) = out.glob("*=1+1.csv")
    assert "'=HYPERLINK(1)" in {row["quantity"] for row in read_csv(table)}
    assert rb"\$\textbackslash{}frac\{\$\_\%" in table.with_suffix(".tex").read_bytes()


def test_a_parameter_named_like_a_column_loses_nothing():
    sde = {"drift": "-samples * x", "diffusion": "path * x", "domain": [0, "inf"]}
    spec = {"sde": sde, "parameters": {"samples": 3, "path": 2}, "x0": 1, "dt": 0.1, "samples": 5}
    tables = abcli.run(spec | {"schemes": "em"})
    assert tables["boundary"].columns[:2] == ("parameter_samples", "path")
    assert tables["boundary"].rows[0][:5] == (3, 2, "em", 0.1, 5)
    assert tables["paths"].columns[:4] == ("samples", "parameter_path", "scheme", "path")


def test_help_and_version_import_nothing_heavy():
    done = process("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "click" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "llvmlite", "matplotlib"))
    assert abcli.__version__ in cli("--version").stdout


def test_shell_completion():
    words = {"_ABCLI_COMPLETE": "bash_complete", "COMP_WORDS": "abcli ta", "COMP_CWORD": "1"}
    assert process(env=os.environ | words).stdout.split() == ["plain,table"]


def test_a_closed_pipe_does_not_lose_the_run():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "run", write(SHORT), "--formats", "csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0 and "Error" not in done.stderr
    assert Path("results/spec/boundary.csv").exists()


def test_a_terminal_that_lacks_greek():
    done = process("check", "gbm", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "natural" in done.stdout


def in_terminal(*arguments, **variables):
    import pty

    ours, theirs = pty.openpty()
    environment = {k: v for k, v in os.environ.items() if k != "NO_COLOR"}
    environment |= {"TERM": "xterm", **variables}
    with subprocess.Popen([*COMMAND, *arguments], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        try:
            while piece := os.read(ours, 4096):
                shown += piece
        except OSError:  # Linux's way to say that the terminal has closed
            pass
    os.close(ours)
    return shown.decode()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_honours_no_color():
    arguments = "table", "boundary", write(SHORT + "d: 0.5")
    shown = in_terminal(*arguments)
    assert "\x1b[33mWarning" in shown and " left" in shown
    assert "\x1b[33m" not in in_terminal(*arguments, NO_COLOR="1")


def test_time_left_in_plain_text_leaves_out_compilation(monkeypatch, capsys):
    ticks = [("a", 0, 0.0), ("a", 1, 0.01), ("b", 2, 0.01), ("b", 9, 0.01), ("b", 19, 0.1)]
    shown = Reporter(None, quiet=False)
    for study, second, fraction in ticks:
        monkeypatch.setattr("abcli.cli.reporter.time", SimpleNamespace(monotonic=second.__float__))
        shown.progress(study, fraction)
    assert capsys.readouterr().err == "10% done, 100 s left (now at b)\n"


def test_a_path_that_blows_up_does_not_flatten_the_figure():
    with open_pool(1) as pool:
        spec = {"sde": "allen-cahn", "lambda": [1, 30], "dt": 0.1, "studies": "paths"}
        report = compute(load(spec), pool, Listener()).reports["paths"]
    calm, wild = report.charts[""].panels
    assert max(abs(row["x"]) for row in report.tables[""].records()) > 1e100
    assert calm.y_range is None and -100 < wild.y_range[0] < -1 and 0 < wild.y_range[1] < 100


def test_a_cpu_without_wide_vectors_gives_the_same_numbers_to_rounding():
    arguments = "table", "convergence", write("sde: gbm\ndt: [0.1, 0.01]"), "--format", "csv"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    here, there = (
        [float(row["error"]) for row in csv.DictReader(io.StringIO(done.stdout))]
        for done in (cli(*arguments), process(*arguments, env=generic))
    )
    assert len(here) == 2 and there == pytest.approx(here, rel=1e-11)
