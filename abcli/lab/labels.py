"""The words and columns that all studies share."""

import math
from collections.abc import Iterable, Sequence

from abcli.expressions.notation import symbol
from abcli.expressions.tree import plain, show
from abcli.lab.settings import Settings
from abcli.model.sde import Model, describe
from abcli.outputs.chart import Math
from abcli.outputs.table import Cell, Table

DT_AXIS = Math(r"step $\Delta t$")
T_AXIS = Math("$t$")
X_AXIS = Math("$X(t)$")
INTERVAL = "95% interval"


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


class Labels:
    """Parameters that are swept label rows and curves; the others go in the title."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.swept = settings, settings.swept
        self.header = [symbol(name) for name in self.swept]

    def cells(self, model: Model) -> list[str]:
        return [plain(model.parameters[name]) for name in self.swept]

    def of(self, model: Model) -> str:
        return describe(model, self.swept)

    def title(self, *more: str, offset: bool = True) -> str:
        settings = self._settings
        fixed = [name for name in settings.equation.parameters if name not in self.swept]
        low, high = show(settings.start.low), show(settings.start.high)
        rule = settings.offsets[0]
        barrier = f"d = {rule.d:g}" if rule.barrier is None else f"1/N = {rule.barrier:g}"
        offset = offset and any(scheme.has_artificial_barriers for scheme in settings.schemes)
        offset = offset and any(e.takes_artificial_barrier for e in settings.models[0].domain.ends)
        details = joined(
            describe(settings.models[0], fixed),
            f"x0 = {low}" if low == high else f"x0 uniform on ({low}, {high})",
            f"T = {settings.end_time:g}",
            f"Δt = {settings.dt(settings.steps[0]):g}" if len(settings.steps) == 1 else "",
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
