"""A second process draws the figures. It changes no byte, and its loss costs only time."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import contents, process, write

from abcli.execution.cores import usable_cores
from abcli.outputs import figures, painter
from abcli.outputs.chart import Chart, Curve, Panel

pytestmark = pytest.mark.usefixtures("folder")

FORMATS = ["svg", "png"]
CHART = Chart("$5 of λ", "x", "y", [Panel("", [Curve([1, 2], [3, 5], "rising")])])


@pytest.fixture
def drawn_here(monkeypatch):
    charts, render = [], figures.render
    monkeypatch.setattr(figures, "render", lambda *a: charts.append(a[0]) or render(*a))
    return charts


@pytest.fixture
def beside():
    opened = []

    def start():
        opened.append(painter._Beside(FORMATS))
        return opened[-1]

    yield start
    for own in opened:
        own.close()


def test_it_is_drawn_elsewhere_whatever_lies_about_or_is_printed(monkeypatch, beside, drawn_here):
    write("raise SystemExit", "pickle.py")
    Path("site").mkdir()
    write("print('Bonjour', end='')", "site/sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(Path("site").resolve()))
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    (own := beside()).expect([CHART])
    files = own.files(CHART)
    assert not drawn_here
    assert files == figures.render(CHART, FORMATS)


def test_a_lost_process_loses_no_figure(beside, drawn_here):
    (own := beside())._process.kill()
    own.expect([CHART])
    assert own.files(CHART)["png"].startswith(b"\x89PNG") and drawn_here == [CHART]


def test_a_fault_of_drawing_is_raised_here(beside):
    uneven = Chart("", "", "", [Panel("", [Curve([1, 2], [3])])])
    (own := beside()).expect([uneven])
    with pytest.raises(ValueError, match="same first dimension"):
        own.files(uneven)


def test_the_process_ends_with_its_input(beside):
    child = beside()._process
    child.stdin.close()
    assert child.wait(200) is not None


@pytest.mark.skipif(usable_cores() < 2, reason="one core draws its own figures")
def test_a_command_leaves_matplotlib_to_it_and_writes_the_same_bytes():
    spec = write("sde: gbm\ndt: 0.1\nsamples: 50\nstudies: [paths, boundary]")
    process("run", spec, "--out", "here", "--jobs", 1)
    command = [sys.executable, "-Ximporttime", "-m", "abcli", "run", spec, "--out", "beside"]
    imported = subprocess.run(command, capture_output=True, check=True).stderr
    assert b"numpy" in imported and b"matplotlib" not in imported
    assert contents("beside", "*.png") == contents("here", "*.png")
