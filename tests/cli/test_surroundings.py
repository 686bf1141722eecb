"""The locale, the encoding of a pipe and a notebook's variables change nothing that is written."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, ROOT, cli, contents, posix, write

pytestmark = pytest.mark.usefixtures("folder")

SPEC = "name: café λ\nsde: gbm\ndt: 0.1\nsamples: 50\nstudies: {Δ-é: {study: boundary}}"


def output(*command, **variables):
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, timeout=300)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    return done.stdout


@pytest.fixture(scope="module", params=["C", "latin1"])
def locale(request, tmp_path_factory):
    """Variables under which Python really takes that encoding."""
    variables = {"LC_ALL": request.param, "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    if request.param != "C":
        if not shutil.which("localedef"):
            pytest.skip("needs localedef")
        made = tmp_path_factory.mktemp("locales")
        command = ["localedef", "-i", "en_US", "-f", "ISO-8859-1", made / request.param]
        subprocess.run(command, capture_output=True)
        variables["LOCPATH"] = str(made)
    found = output(sys.executable, "-c", "import sys; print(sys.stdout.encoding)", **variables)
    if found.strip() != {"C": b"ascii", "latin1": b"iso8859-1"}[request.param]:
        pytest.skip("cannot make that locale here")
    return variables


def test_a_notebook_on_windows_gets_utf8_and_figures():
    variables = {
        "PYTHONIOENCODING": "cp1252",
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    piped = output(
        *COMMAND, "run", write(SPEC), "--format", "markdown", "--out", "out", **variables
    )
    assert piped.decode().startswith("**café λ, Δ-é")
    assert Path("out/Δ-é.png").read_bytes().startswith(b"\x89PNG")


@posix
def test_names_and_bytes_do_not_depend_on_the_locale(locale):
    options = "--formats", "tex", "--format", "csv"
    expected = cli("run", write(SPEC), *options).stdout
    results = Path("results/café λ")
    files = contents(results, "*.[ct]*")
    for name in files:
        (results / name).unlink()
    assert output(*COMMAND, "run", results / "run.json", *options, **locale).decode() == expected
    assert contents(results, "*.[ct]*") == files
    assert set(json.loads((results / "run.json").read_bytes())["files"]) == set(files)


@posix
@pytest.mark.parametrize("locale", ["latin1"], indirect=True)
def test_text_is_read_as_the_terminal_typed_it(locale):
    typed = "name=é".encode("latin-1")
    command = "table", "boundary", write(SPEC), "--set", typed, "--format", "csv"
    assert output(*COMMAND, *command, **locale).decode().splitlines()[1].endswith(",é,Δ-é")


@posix
def test_saved_files_are_read_in_any_locale(locale):
    """In the test's own process, which no restart turns to UTF-8."""
    tests = ROOT / "tests/releases", "-k", "stored_run and finished or format-1/checkpoint"
    options = "-q", "-p", "no:cacheprovider", "--basetemp", "inner"
    assert b"2 passed" in output(sys.executable, "-m", "pytest", *tests, *options, **locale)


def test_a_callers_backend_is_left_as_it_was():
    code = (
        "import os; from abcli.outputs.backend import matplotlib as m; "
        "print(os.environ['MPLBACKEND'], m.get_backend())"
    )
    assert output(sys.executable, "-c", code, MPLBACKEND="svg").split() == [b"svg", b"svg"]
