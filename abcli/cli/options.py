"""Options that several commands share."""

from collections.abc import Sequence
from pathlib import Path

import click

SPEC = click.Path(path_type=Path, readable=False)

assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a setting; dotted keys reach inside. May be repeated.",
)
seed = click.option("--seed", type=click.IntRange(0, 2**64 - 1), metavar="N", help="The seed.")
jobs = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Threads to use. The results do not depend on it.  [default: every core]",
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
wait = click.option(
    "--wait",
    type=click.IntRange(1, 10**9),
    default=600,
    metavar="SECONDS",
    help="How long the cluster may be without workers.  [default: 600]",
)
table_format = click.option(
    "--format",
    "table_format",
    type=click.Choice(["table", "csv", "markdown", "latex"], case_sensitive=False),
    default="table",
    show_default=True,
    help="How tables are printed.",
)


def with_options(assignments: Sequence[str], **options: object) -> list[str]:
    """`--seed 3` is short for `--set seed=3`."""
    return [
        *assignments,
        *(f"{key}={value}" for key, value in options.items() if value is not None),
    ]
