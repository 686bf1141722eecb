"""What a study declares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from abcli.errors import SettingError, quoted
from abcli.expressions.tree import plain
from abcli.methods.answers.laws import is_built_in
from abcli.methods.questions import A, Question
from abcli.outputs.report import Report
from abcli.problem.keys import Key
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import OBSERVABLES, QUANTILES

MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class Study(Generic[A]):
    """A study turns its settings into a question, and the answer, of type A, into a report."""

    name: str
    purpose: str
    keys: tuple[Key[Any], ...]  # those that it takes beside the common ones
    schemes: tuple[str, ...]  # the default; if empty, the one that `abcli check` recommends
    samples: int  # the default
    tables: tuple[str, ...]  # what each file's name adds to the study's key
    charts: tuple[str, ...]
    ask: Callable[[Settings], Question[A]]  # it also checks the settings
    report: Callable[[Settings, A], Report]
    # The settings with what the method chose filled in, so that `run.json` repeats the run.
    settled: Callable[[Settings, A], Settings] = lambda settings, _: settings
    rows: Callable[[Settings], int] = lambda _: 0  # of CSV, where that can be many
    exponents: tuple[float, ...] = (1.0,)  # the default d; a study with several takes a list
    # Further tables and charts, which depend on the settings.
    more_files: Callable[[Settings], tuple[tuple[str, ...], tuple[str, ...]]] = lambda _: ((), ())
    specs: Callable[[Settings], tuple[str, ...]] = lambda _: ()  # the names of those it writes
    generator: str = "philox"  # the default
    chooses: tuple[str, ...] = ()  # the common keys that it always chooses, and so has no use for
    chooses_step: bool = False  # whether `dt` may be left out
    # Whether its rows are those of the scheme that it starts with, which is then worth a note.
    shows_scheme: Callable[[Settings], bool] = lambda _: True
    measures_bias: Callable[[Settings], bool] = lambda _: False  # so no warning need guess at it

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


def check_names(settings: Settings, families: tuple[str, ...]) -> None:
    """Refuse an observable that is named like a built-in row, or like one of these `families`."""
    for name in settings[OBSERVABLES]:
        if is_built_in(name) or name.startswith(families):
            raise SettingError(
                "observables", f"{quoted(name)} is the name of a built-in quantity. Rename it."
            )


def check_quantiles(settings: Settings, aside: str = "") -> None:
    """Refuse a quantile that is too far out for a sample."""
    for level in (level for level in settings[QUANTILES] if not 0.01 <= level <= 0.99):
        raise SettingError(
            "quantiles", f"{plain(level)} is out of range. Paths give from 0.01 to 0.99.{aside}"
        )
