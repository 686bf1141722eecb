"""The words and columns that all studies share."""

import math
import re
from collections.abc import Iterable, Sequence

from abcli.expressions.notation import symbol
from abcli.expressions.tree import plain, show
from abcli.lab.settings import Settings
from abcli.model.laws import Law
from abcli.model.sde import Model, describe
from abcli.outputs.chart import Math
from abcli.outputs.table import Cell, Table

DT_AXIS = Math(r"step $\Delta t$")
T_AXIS = Math("$t$")
X_AXIS = Math("$X(t)$")
INTERVAL = "95% interval"

_MOST_STARTS = 4  # in a title


def rounded(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:#.{digits}g}".removesuffix(".")


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    if low is None and high is None:
        return "-"
    return f"[{rounded(low, digits)}, {rounded(high, digits)}]"


def resolving(
    value: float | None, low: float | None, high: float | None, digits: int
) -> tuple[str, str]:
    """A value and its interval, with more digits if it takes them to show two of its width."""
    ends = [end for end in (low, value, high) if end is not None]
    if ends and (width := max(ends) - min(ends)):
        size = max(map(abs, ends))
        digits = min(
            17,
            max(
                digits,
                math.floor(math.log10(size)) - math.floor(math.log10(width / 2 or width)) + 2,
            ),
        )
    return rounded(value, digits), interval(low, high, digits)


def paths_text(count: int) -> str:
    return "1 path" if count == 1 else f"{count:,} paths"


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _start_text(state: str, law: Law) -> str:
    first, second = show(law.first), show(law.second)
    if law.kind == "fixed":
        return "" if first == f"{state}0" else f"{state}0 = {first}"
    return f"{state}0 {law.kind}{' on ' * (law.kind == 'uniform')}({first}, {second})"


def state_axis(state: str, time: str = "t") -> Math | str:
    """Typeset, if the name is one that mathtext is sure to take as it is."""
    name = "X" if state == "x" else state
    if re.fullmatch("[A-Za-z]", name):
        return Math(f"${name}({time})$")
    return f"{symbol(name)}({time})"


class Labels:
    """Parameters that are swept label rows and curves; the others go in the title."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.swept = settings, settings.swept
        self.header = [symbol(name) for name in self.swept]
        self.variable_column = ("variable",) * (len(settings.states) > 1)

    def variable(self, state: int | None) -> list[Cell]:
        """The last cell of a row, for the column in `self.variable_column`."""
        states = self._settings.states
        return [None if state is None else states[state]] * (len(states) > 1)

    def cells(self, model: Model) -> list[str]:
        return [plain(model.parameters[name]) for name in self.swept]

    def of(self, model: Model) -> str:
        return describe(model, self.swept)

    def title(self, *more: str, offset: bool = True, step: bool = True) -> str:
        settings = self._settings
        fixed = [name for name in settings.equation.parameters if name not in self.swept]
        rule = settings.offsets[0]
        barrier = f"d = {rule.d:g}" if rule.barrier is None else f"1/N = {rule.barrier:g}"
        offset = offset and not rule.usual
        offset = offset and any(scheme.has_artificial_barriers for scheme in settings.schemes)
        offset = offset and any(
            e.takes_artificial_barrier for p in settings.models[0].parts for e in p.domain.ends
        )
        details = joined(
            describe(settings.models[0], fixed),
            *map(_start_text, settings.states[:_MOST_STARTS], settings.start.laws),
            f"t0 = {settings.start_time:g}" if settings.start_time else "",
            f"T = {settings.equation.end_time:g}",
            f"Δt = {settings.dt(settings.steps[0]):g}" if step and len(settings.steps) == 1 else "",
            barrier if offset else "",
            *more,
        )
        return f"{settings.label}: {details}"

    def table(self, columns: Sequence[str], rows: Iterable[tuple[Model, Sequence[Cell]]]) -> Table:
        """One column per parameter, then `columns`. A parameter named like one gets a prefix."""
        parameters = self._settings.equation.parameters
        names: list[str] = []
        for name in parameters:
            if name in columns:
                while name in (*columns, *parameters, *names):
                    name = "parameter_" + name
            names.append(name)
        return Table((*names, *columns), [(*model.values, *cells) for model, cells in rows])
