"""`abcli table`."""

from collections.abc import Sequence
from pathlib import Path

import click

from abcli.cli import options


def paper_specs() -> list[Path]:
    """A wheel carries them in the package; a checkout has them in configs/."""
    package = Path(__file__).parent.parent
    folder = package / "paper" if (package / "paper").is_dir() else package.parent / "configs"
    return [folder / f"{name}.yaml" for name in ("gbm", "allen-cahn", "hat")]


@click.command()
@click.argument("kind", type=click.Choice(["boundary", "convergence"], case_sensitive=False))
@click.argument("specs", metavar="[SPEC...]", nargs=-1, type=options.SPEC)
@click.option("--samples", metavar="N", help="The number of paths.")
@options.table_format
@options.assignments
@options.seed
@options.jobs
@click.option("--quiet", "-q", is_flag=True, help="Print no progress or notes.")
@options.scheduler
@options.wait
def table(
    kind: str,
    specs: Sequence[Path],
    samples: str | None,
    table_format: str,
    assignments: Sequence[str],
    seed: int | None,
    jobs: int | None,
    quiet: bool,
    scheduler: str | None,
    wait: int,
) -> None:
    """Compute and print tables, writing no files. With no SPEC, the paper's."""
    from abcli import runner
    from abcli.cli.reporter import Reporter
    from abcli.spec.experiment import load

    changes = options.with_options(assignments, seed=seed, samples=samples)
    experiments = [load(spec, changes, kind=kind) for spec in specs or paper_specs()]
    with (
        Reporter(table_format, quiet) as reporter,
        runner.open_pool(jobs, scheduler, wait, reporter) as pool,
    ):
        schedulers = runner.schedulers_of(experiments, pool, reporter)
        for experiment, own in zip(experiments, schedulers, strict=True):
            runner.compute(experiment, pool, reporter, own)
