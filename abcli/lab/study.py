"""What a study declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from abcli.errors import SettingError
from abcli.lab.keys import Key
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab, Simulation
from abcli.outputs.report import Report

MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class Study:
    name: str
    purpose: str
    keys: tuple[Key[Any], ...]  # those that it takes beside the common ones
    schemes: tuple[str, ...]  # the default; if empty, the one that `abcli check` recommends
    samples: int  # the default
    tables: tuple[str, ...]  # what each file's name adds to the study's key
    charts: tuple[str, ...]
    plan: Callable[[Settings], Sequence[Simulation]]  # checks the settings, and shows the work
    run: Callable[[Settings, Sequence[Simulation], Lab], Report]  # is given what `plan` returned
    rows: Callable[[Settings], int] = lambda _: 0  # of CSV, where that can be many
    exponents: tuple[float, ...] = (1.0,)  # the default d; a study with several takes a list
    # Further tables and charts, which depend on the settings.
    more_files: Callable[[Settings], tuple[tuple[str, ...], tuple[str, ...]]] = lambda _: ((), ())
    generator: str = "philox"  # the default
    # For a study that has no use for `dt` and `samples`: the work that a short trial foresees.
    forecast: Callable[[Settings, Lab], float] | None = None
    chooses_step: bool = False  # whether `dt` may be left out
    # So that no warning need guess at it.
    measures_bias: Callable[[Settings], bool] = lambda _: False
    # Whether it runs all that it planned unchanged, with probes that do not mind where blocks end.
    shares_noise: bool = False
    # What such a study is sure to run aside, which may then share that noise too.
    asides: Callable[[Settings], Sequence[Simulation]] = lambda _: ()

    @property
    def key_names(self) -> list[str]:
        return [key.name for key in self.keys]


def one_step(settings: Settings) -> None:
    if len(settings.steps) > 1:
        raise SettingError("dt", f"this study takes one step. Give `{settings.key}` its own `dt`.")


def limit_rows(rows: int, key: str, remedy: str) -> None:
    if rows > MOST_ROWS:
        raise SettingError(
            key,
            f"the study would write {rows:,} rows, and the limit is {MOST_ROWS:,}. {remedy}",
        )
