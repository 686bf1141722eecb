"""`abcli run`."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from abcli.cli import options
from abcli.errors import SpecError, quoted, suggest
from abcli.execution.cores import usable_cores

if TYPE_CHECKING:
    from abcli.outputs.painter import Painter
    from abcli.spec.experiment import Experiment


@click.command()
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=options.SPEC)
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    help="Where to write; with several specs, DIR/<name>.  [default: results/<name>]",
)
@click.option("--only", multiple=True, metavar="STUDY", help="Run this study. May be repeated.")
@options.assignments
@options.seed
@options.jobs
@options.table_format
@click.option(
    "--formats",
    default="png",
    show_default=True,
    metavar="LIST",
    help="Files beside the CSV: any of png,pdf,svg,tex,html, or csv for none.",
)
@click.option("--all", "every_row", is_flag=True, help="Print every row, and not only the answer.")
@click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
@click.option("--dry-run", is_flag=True, help="Show the work, time and disk space; write nothing.")
@click.option("--fresh", is_flag=True, help="Ignore a checkpoint.")
@options.scheduler
@options.wait
def run(
    specs: Sequence[Path],
    out: Path | None,
    only: Sequence[str],
    assignments: Sequence[str],
    seed: int | None,
    jobs: int | None,
    table_format: str,
    formats: str,
    every_row: bool,
    quiet: bool,
    dry_run: bool,
    fresh: bool,
    scheduler: str | None,
    wait: int,
) -> None:
    """Run each spec's studies, print tables and write files."""
    kinds = _file_formats(formats)
    painter = _early_painter([] if dry_run else kinds, jobs)

    from abcli import runner
    from abcli.cli.reporter import Reporter
    from abcli.outputs.folder import OutputFolder
    from abcli.spec.experiment import load

    experiments = [load(spec, options.with_options(assignments, seed=seed), only) for spec in specs]
    runs = list(zip(experiments, map(OutputFolder, _folders(experiments, out)), strict=True))
    if dry_run:
        from abcli.cli.dry_run import show

        for experiment, folder in runs:
            show(experiment, folder.path, kinds, jobs)
        return
    with ExitStack() as stack:
        for experiment, folder in runs:
            stack.enter_context(folder.claimed(runner.file_names(experiment, kinds)))
        shown = None if quiet and table_format == "table" else table_format
        reporter = stack.enter_context(Reporter(shown, quiet, brief=not every_row))
        pool = stack.enter_context(runner.open_pool(jobs, scheduler, wait, reporter))
        runner.run_into(runs, pool, reporter, kinds, painter, fresh)


def _early_painter(formats: Sequence[str], jobs: int | None) -> "Painter":
    """It lasts as long as the command, and loads Matplotlib while the command loads the rest."""
    from abcli.outputs.painter import open_painter
    from abcli.outputs.report import figure_formats

    painter = open_painter(figure_formats(formats), min(jobs or usable_cores(), usable_cores()))
    return click.get_current_context().with_resource(painter)


def _file_formats(text: str) -> list[str]:
    from abcli.outputs.report import FORMATS

    names = list(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    for name in names:
        if name not in (*FORMATS, "csv"):
            raise SpecError(f"--formats: {quoted(name)} is not a format. {suggest(name, FORMATS)}")
    return names


def _folders(experiments: Sequence["Experiment"], out: Path | None) -> list[Path]:
    from abcli.outputs.report import file_stem

    if out and len(experiments) == 1:
        return [out]
    stems = [file_stem(experiment.name) for experiment in experiments]
    for index, stem in enumerate(stems):
        if stem.casefold() in map(str.casefold, stems[:index]):
            raise SpecError(f"two specs are named {quoted(stem)}. Give one another `name`.")
    return [(out or Path("results")) / stem for stem in stems]
