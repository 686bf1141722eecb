"""Runs the specs of gallery.md, redraws its figures and rewrites its numbers."""

import csv
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

FOLDER = Path(__file__).parent
PAGE = FOLDER.with_suffix(".md")
SECTION = re.compile(
    r"```yaml\n(?P<spec># (?P<name>\w+)\.yaml\n.*?)```.*?gallery/\w+-(?P<figure>[\w-]+\.png)"
    r".*?\n\| `(?P<quantity>[^`]+)` \| (?P<cells>[^|]+\|[^|]+\| \w+) \|",
    re.DOTALL,
)


def redrawn(section: re.Match[str]) -> str:
    name, figure = section["name"], section["figure"]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / f"{name}.yaml").write_text(section["spec"], encoding="utf-8")
        command = [sys.executable, "-m", "abcli", "run", f"{name}.yaml", "--quiet", "--out", "out"]
        subprocess.run(command, cwd=folder, check=True)
        out = Path(folder) / "out"
        shutil.copy(out / figure, FOLDER / f"{name}-{figure}")
        study = list(yaml.safe_load(section["spec"])["studies"])[-1]
        table = (out / f"{study}.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(table.splitlines())
    row = [row for row in rows if row["quantity"] == section["quantity"]][-1]
    digits = 8 if row.get("method") == "pde" else 5
    value, low, high = (f"{float(row[key]):#.{digits}g}" for key in ("value", "ci_low", "ci_high"))
    return section[0].replace(section["cells"], f"{value} | {low} to {high} | {row['verdict']}")


PAGE.write_text(SECTION.sub(redrawn, PAGE.read_text(encoding="utf-8")), encoding="utf-8")
