"""`abcli check`."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import click

from abcli.cli import options


@click.command()
@click.argument("spec", type=options.SPEC)
@click.option("--json", "as_json", is_flag=True, help="Print one object per parameter set.")
@options.assignments
def check(spec: Path, as_json: bool, assignments: Sequence[str]) -> None:
    """Classify the equation's ends and recommend a scheme.

    SPEC is a file, or a name from the catalogue.
    """
    from abcli.cli import display, findings
    from abcli.model.catalogue import CATALOGUE
    from abcli.outputs.text import printable
    from abcli.spec.echo import equation_lines
    from abcli.spec.experiment import load_models

    source = {"sde": str(spec)} if str(spec) in CATALOGUE and not spec.is_file() else spec
    models, warnings = load_models(source, assignments)
    for warning in warnings:
        display.remark("Warning: ", warning, "yellow")
    if as_json:
        display.emit(json.dumps([findings.as_data(*pair) for pair in models], indent=2) + "\n")
        return
    for equation, own in groupby(models, key=lambda pair: pair[0].equation):
        for lines in (equation_lines(equation), *(findings.as_lines(*pair) for pair in own)):
            display.emit(printable("\n".join(lines)) + "\n\n")
