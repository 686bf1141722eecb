"""A study declares a key in its own file, and everything else follows. This file is one."""

import json
from pathlib import Path

import pytest
from support import cli, read_csv, run_into, write

from abcli.methods.questions import InsideQuestion
from abcli.outputs.report import Report
from abcli.problem.keys import Between, Key
from abcli.spec.experiment import load
from abcli.studies import STUDIES
from abcli.studies.labels import Labels
from abcli.studies.study import Study

PRIZE = Key("prize", Between(0, 10), 1.0, "What a path earns by staying inside.", "2.5")


def ask(settings):
    return InsideQuestion(settings, (settings.samples,))


def report(settings, samples):
    earned = settings[PRIZE] * samples[0][0].inside
    return Report(
        {"": Labels(settings).table(["earned"], [(settings.models[0], [earned])])}, {}, []
    )


TOY = Study("toy", "what the paths earn", (PRIZE,), ("abem",), 8, ("",), (), ask, report)
SPEC = "sde: gbm\ndt: 0.01\nstudies:\n  toy:\n"


@pytest.fixture(autouse=True)
def registered(folder, monkeypatch):
    monkeypatch.setitem(STUDIES, "toy", TOY)


@pytest.mark.parametrize(("line", "prize"), [("", 1), ("    Prize: 5/2", 2.5)])
def test_it_is_read_recorded_and_run_again(line, prize):
    run_into("out", spec=write(SPEC + line))
    record = json.loads(Path("out/run.json").read_bytes())
    assert record["spec"]["studies"]["toy"]["prize"] == prize
    run_into("again", spec="out/run.json")
    for out in ("out", "again"):
        assert float(read_csv(f"{out}/toy.csv")[0]["earned"]) == 8 * prize


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("    prize: 11", "line 5: studies.toy.prize: 11 is out of range"),
        ("    prise: 1", "Did you mean 'prize'"),
        ("  boundary: {prize: 1}", "line 5: studies.boundary.prize: a boundary study takes no"),
    ],
)
def test_its_faults_name_their_line(line, message):
    assert message in run_into("out", spec=write(SPEC + line), status=2).stderr


def test_it_is_in_the_schema_and_in_a_new_spec():
    assert json.loads(cli("schema").stdout)["properties"]["prize"]["description"] == PRIZE.help
    cli("new", "mine")
    assert f"prize: 2.5  # {PRIZE.help}" in Path("mine.yaml").read_text(encoding="utf-8")


def test_a_parameter_of_its_name_takes_precedence():
    sde = {"drift": "-prize * x", "diffusion": "x", "domain": [0, "inf"]}
    spec = {"sde": sde, "parameters": {"prize": 1}, "x0": 1, "dt": 0.1}
    recorded = load(spec | {"studies": {"toy": {"prize": 30}}}).resolved_spec()
    (planned,) = load(recorded).studies
    assert (planned.settings.models[0].values, planned.settings[PRIZE]) == ((30,), 1)


def test_the_examples_of_the_keys_of_a_fit_are_accepted():
    data, free, *of_arrivals = (f"{key.name}: {key.example}" for key in STUDIES["fit"].keys[:4])
    write("year,rate\n1,0.5\n2,0.6", "rates.csv")
    text = "sde: {dx: a dt + b dW, domain: [0, 1], boundaries: {lower: absorbing}}\n"
    text += "a: 1\nb: 1\nx0: 0.5\n"
    for own in ([data], ["data: {arrival: [1, 2]}", *of_arrivals]):
        assert load(write(text + "studies:\n  fit:\n    " + "\n    ".join([*own, free])))


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "fit"])
def test_the_example_of_every_key_is_accepted(name):
    for key in STUDIES[name].keys:
        text = f"sde: gbm\ndt: 0.05\nstudies:\n  {name}:\n    {key.name}: {key.example}"
        assert key.name in load(write(text)).resolved_spec()["studies"][name]
