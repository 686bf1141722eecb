"""What a study declares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from abcli.errors import SettingError
from abcli.methods.questions import A, Question
from abcli.outputs.report import Report
from abcli.problem.keys import Key
from abcli.problem.settings import Settings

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
    generator: str = "philox"  # the default
    has_tolerance: bool = False  # and so has no use for `dt` and `samples`
    chooses_step: bool = False  # whether `dt` may be left out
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
