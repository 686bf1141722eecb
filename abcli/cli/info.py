"""`abcli list` and `abcli schema`."""

import json
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from abcli.model.catalogue import Entry

_ON_THE_ENDS = "In pem and qe, project() holds a path at the ends, and not at artificial barriers."


def _row(name: str, entry: "Entry") -> list[str]:
    sde = entry.sde
    if "drift" in sde:
        lines = [f"drift {sde['drift']}", f"diffusion {sde['diffusion']}"]
    else:
        lines = [f"{key} = {text}" for key, text in sde.items() if isinstance(text, str)]
    lines += [f"correlation {pair}: {rho}" for pair, rho in sde.get("correlation", {}).items()]
    if isinstance(entry.x0, int | float):
        starts, domain = {"x0": float(entry.x0)}, "x in [{}, {}]".format(*sde["domain"])
    else:
        starts = {f"{state}0": value for state, value in entry.x0.items()}
        domain = ", ".join(f"{state} in [{a}, {b}]" for state, (a, b) in sde["domain"].items())
    defaults = (f"{key}={value:g}" for key, value in {**entry.parameters, **starts}.items())
    return [name, "\n  ".join([entry.title, *lines, domain, ", ".join(defaults)])]


@click.command("list")
def list_() -> None:
    """Show the catalogue, the schemes and the studies."""
    from abcli.cli import display
    from abcli.model.catalogue import CATALOGUE
    from abcli.outputs.table import View
    from abcli.schemes import SCHEMES
    from abcli.studies import STUDIES

    models = [_row(name, entry) for name, entry in CATALOGUE.items()]
    schemes = [
        [
            s.name,
            f"{s.order:g}{'' if s.proved else '*'}",
            s.keeps,
            f"{s.title}: when {s.choose_when}",
        ]
        for s in SCHEMES.values()
    ]
    steps = [[s.name, "\n".join(s.lines)] for s in SCHEMES.values() if s.lines]
    studies = [
        [study.name, study.purpose, ", ".join(study.schemes) or "the recommended one"]
        for study in STUDIES.values()
    ]
    for view in (
        View("Catalogue", ["sde", "equation, domain and defaults"], models),
        View(
            "Schemes",
            ["scheme", "order", "keeps", "name, and when to choose it"],
            schemes,
            ["* Measured, not proved."],
        ),
        View("Steps, as a spec would type them", ["scheme", "step"], steps, [_ON_THE_ENDS]),
        View("Studies", ["study", "measures", "default schemes"], studies),
    ):
        display.show(view, is_prose=True)


@click.command()
def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from abcli.cli import display
    from abcli.spec.keys import json_schema

    display.emit(json.dumps(json_schema(), indent=2) + "\n")
