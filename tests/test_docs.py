"""The docs run as typed, and stay in step with the code."""

import re
import shlex
import shutil

import pytest
from support import CONFIGS, ROOT, cli, read_csv, write

from abcli.cli.main import main
from abcli.schemes import SCHEMES
from abcli.spec.experiment import load
from abcli.spec.keys import SDE_FIELDS, all_keys
from abcli.studies import STUDIES

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
EXAMPLE = re.compile(r"^```(python|yaml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if EXAMPLE.search(text(name))])
def test_examples_run(name, folder):
    """A spec whose first line names a file is saved as that file."""
    shutil.copytree(CONFIGS, "configs")
    names = {}
    for language, code in EXAMPLE.findall(text(name)):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            file = re.match(r"# (\S+\.yaml)\n", code)
            assert not load(write(code, file[1] if file else "spec.yaml")).warnings
        else:
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program.endswith("abcli"):
                    cli(*arguments)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!https://)([^)#]+)", text(name))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []
    for page, anchor in re.findall(r"\]\(([\w/.-]*)#([^)]+)\)", text(name)):
        headings = re.findall(r"(?m)^#+ (.*)", text(page.rpartition("/")[2] or name))
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_page_of_schemes_says_what_they_declare():
    entries = re.findall(r"^## `.*\n\n(?:- .*\n)+", text("schemes.md"), re.MULTILINE)
    assert entries == [
        f"## `{s.name}`: {s.title}\n\n"
        f"- Step: {s.formula}\n"
        + (f"- As typed: {'; '.join(f'`{line}`' for line in s.lines)}\n" if s.lines else "")
        + f"- Order: {s.order:g}, {'proved' if s.proved else 'measured and not proved'}\n"
        f"- Keeps: {s.keeps}\n"
        f"- Assumes: {s.assumptions}\n"
        f"- Source: {s.source}\n"
        f"- Choose it when {s.choose_when}\n"
        for s in SCHEMES.values()
    ]


def test_every_key_study_and_option_is_documented():
    reference = text("spec.md") + text("studies.md")
    assert [
        key for key in (*all_keys(), *SDE_FIELDS) if not re.search(f"`{key}[`:]", reference)
    ] == []
    assert re.findall(r"^## (\w+)$", text("studies.md"), re.MULTILINE) == list(STUDIES)
    options = {o for c in main.commands.values() for p in c.params for o in p.opts if o[:2] == "--"}
    assert [option for option in options if option not in text("commands.md")] == []


@pytest.mark.parametrize("name", ["gbm", "allen-cahn", "hat"])
def test_the_committed_results_are_current(name, folder):
    cli("run", CONFIGS / f"{name}.yaml", "--only", "boundary", "--formats", "csv", "--out", "out")
    committed = ROOT / "results/paper" / name
    counts = [[row["inside"] for row in read_csv(f"{d}/boundary.csv")] for d in ("out", committed)]
    assert counts[0] == counts[1]
    for row in read_csv(committed / "convergence-order.csv"):
        shown = (
            f"{float(row['order']):.2f} [{float(row['ci_low']):.2f}, {float(row['ci_high']):.2f}]"
        )
        assert f"{shown} | {row['verdict']}" in text("paper.md")


def row_of_rivals(scheme):
    """For each equation: the share inside, and then any order with the error at 2^-8."""
    cells = []
    for name in ("gbm", "allen-cahn", "hat", "cir"):
        inside, orders, errors = (
            [
                row
                for row in read_csv(ROOT / f"results/rivals/{name}/{table}.csv")
                if row["scheme"] == scheme
            ]
            for table in ("boundary", "convergence-order", "convergence")
        )
        cell = [f"{100 * float(row['proportion']):.4g}%" for row in inside]
        for order, error in zip(
            orders, (e for e in errors if float(e["dt"]) == 2**-8), strict=True
        ):
            shown = [f"{float(order['order']):.2f}", f"{float(error['error']):.2g}"]
            cell += (
                shown
                if order["verdict"] == "resolved"
                else ["exact" if "rounding" in order["reason"] else "unresolved"]
            )
        cells.append(", ".join(cell))
    return f"| `{scheme}` | {' | '.join(cells)} |"


def test_the_page_of_rivals_has_the_committed_results(folder):
    assert [row for row in map(row_of_rivals, SCHEMES) if row not in text("rivals.md")] == []
    cli(
        "run", CONFIGS / "rivals/cir.yaml", "--only", "boundary", "--formats", "csv", "--out", "out"
    )
    tables = (read_csv(f"{own}/boundary.csv") for own in ("out", ROOT / "results/rivals/cir"))
    now, committed = ([row["inside"] for row in table] for table in tables)
    assert now == committed
