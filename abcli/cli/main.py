"""The `abcli` command, and how every failure leaves it."""

import gc
import logging
import os
from typing import Any

import click

from abcli.cli.cache import cache
from abcli.cli.check import check
from abcli.cli.encoding import restart_for_utf8_names, set_up_streams
from abcli.cli.info import list_, schema
from abcli.cli.new import new
from abcli.cli.run import run
from abcli.cli.table import table
from abcli.errors import AbcliError, SpecError
from abcli.version import __version__


class _Group(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not args and "args" not in kwargs:  # as the program, on the arguments of the process
            restart_for_utf8_names()
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin
        return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        set_up_streams()
        logging.getLogger("matplotlib").setLevel(logging.ERROR)  # its notes on caches and fonts
        gc.set_threshold(200_000)  # imports and compilation make many objects, and little garbage
        try:
            return super().invoke(ctx)
        except AbcliError as error:
            from abcli.cli.display import complain

            complain(str(error))
            ctx.exit(2 if isinstance(error, SpecError) else 1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            os._exit(130)  # an orderly exit would wait for threads that are compiling
        finally:
            gc.freeze()  # spares the collector a last walk over all of them


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="abcli")
def main() -> None:
    """Simulate and study SDEs that must stay in their domain.

    To begin: abcli new model && abcli run model.yaml
    """


for command in (run, table, check, list_, new, schema, cache):
    main.add_command(command)
