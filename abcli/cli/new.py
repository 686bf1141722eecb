"""`abcli new`."""

from pathlib import Path

import click

from abcli.errors import SpecError


@click.command()
@click.argument("name")
@click.option(
    "--from",
    "model",
    default="sis",
    show_default=True,
    metavar="MODEL",
    help="The catalogue model to start from.",
)
def new(name: str, model: str) -> None:
    """Write NAME.yaml, a commented spec that runs as it is."""
    from abcli.cli import display
    from abcli.spec.template import template

    text = template(model)
    if not Path(name).name.strip(". "):
        raise SpecError(f"{name!r} cannot name a file. Try `abcli new model`.")
    path = Path(name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise SpecError(f"{path} exists already. Choose another name, or move it away.") from None
    except OSError as error:
        raise SpecError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    display.remark("", f"Wrote {path}. Next: abcli check {path} && abcli run {path}", "")
