"""Builds the wheel, installs it in a clean environment, and uses it away from the checkout.

It then does the same with the last commit, installed from a git URL.
"""

import csv
import os
import re
import subprocess
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PIP = "-m", "pip", "--quiet", "--disable-pip-version-check"
BOND, TOLERANCE = 0.79351192, 0.0005  # the closed form, and the README's half-width


def files_in(folder: Path) -> set[Path]:
    """All but Python's own bytecode, which it goes without where it cannot write."""
    return {path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


def check(folder: Path) -> None:
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([scripts / "python", *PIP, "wheel", "--no-deps", "-w", folder, ROOT], check=True)
    (wheel,) = folder.glob("*.whl")
    subprocess.run([scripts / "python", *PIP, "install", wheel], check=True)
    installed = files_in(folder / "env")

    # A home beneath a file cannot be written to, even by root.
    unset = ("XDG_", "ABCLI_", "NUMBA_", "MPL", "DISPLAY", "PYTHONPATH")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(unset)}
    environment["HOME"] = str(wheel / "home")

    def abcli(*arguments: str, status: int = 0) -> str:
        command = [scripts / "abcli", *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done.stdout + done.stderr

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (folder / "bond.yaml").write_text(re.findall(r"```yaml\n(.*?)```", readme, re.DOTALL)[0])
    abcli("run", "bond.yaml")
    table = (folder / "results/bond/estimate.csv").read_text(encoding="utf-8")
    (bond,) = csv.DictReader(table.splitlines())
    assert bond["verdict"] == "ok" and abs(float(bond["value"]) - BOND) < 2 * TOLERANCE, bond

    environment["ABCLI_CACHE_DIR"] = str(folder / "cache")  # one run without a cache is enough
    assert "hat, boundary" in abcli("table", "boundary")
    abcli("new", "x")
    abcli("run", "x.yaml", "--formats", "png,html")
    assert (folder / "results/x/report.html").exists()
    assert (folder / "results/x/convergence.png").exists()
    assert "[cluster]" in abcli("run", "x.yaml", "--scheduler", "unused", status=2)
    assert any(path.match("abcli/py.typed") for path in installed)
    assert files_in(folder / "env") == installed, "the run wrote into the installation"

    if (ROOT / ".git").exists():
        again = "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}"
        subprocess.run([scripts / "python", *PIP, *again], check=True)
        assert "gbm, boundary" in abcli("table", "boundary", "--samples", "10")


with tempfile.TemporaryDirectory() as name:
    check(Path(name))
print("The installed package works.")
