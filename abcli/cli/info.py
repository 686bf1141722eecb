"""`abcli list` and `abcli schema`."""

import json

import click


@click.command("list")
def list_() -> None:
    """Show the catalogue, the schemes and the studies."""
    from abcli.cli import display
    from abcli.model.catalogue import CATALOGUE
    from abcli.outputs.table import View
    from abcli.schemes import SCHEMES
    from abcli.studies import STUDIES

    models = [
        [
            name,
            f"{entry.title}\ndrift {entry.sde['drift']}\ndiffusion {entry.sde['diffusion']}",
            "[{}, {}]".format(*entry.sde["domain"]),
            "\n".join(
                f"{key} = {value:g}" for key, value in {**entry.parameters, "x0": entry.x0}.items()
            ),
        ]
        for name, entry in CATALOGUE.items()
    ]
    schemes = [
        [s.name, s.title, f"{s.order:g}{'' if s.proved else '*'}", s.keeps, s.choose_when]
        for s in SCHEMES.values()
    ]
    studies = [
        [study.name, study.purpose, ", ".join(study.schemes) or "the recommended one"]
        for study in STUDIES.values()
    ]
    for view in (
        View("Catalogue", ["sde", "equation", "domain", "defaults"], models),
        View(
            "Schemes",
            ["scheme", "name", "order", "keeps", "choose it when"],
            schemes,
            ["* Measured, not proved."],
        ),
        View("Studies", ["study", "measures", "default schemes"], studies),
    ):
        display.emit(display.rendered(view, left=range(len(view.header))))


@click.command()
def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from abcli.cli import display
    from abcli.spec.keys import json_schema

    display.emit(json.dumps(json_schema(), indent=2) + "\n")
