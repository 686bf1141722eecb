"""The words and columns that all studies share."""

import re
from collections.abc import Iterable, Sequence

from abcli.expressions.notation import symbol
from abcli.expressions.tree import plain, show
from abcli.model.laws import Law
from abcli.model.sde import Model, describe, parameter_symbol, start_symbol
from abcli.outputs.chart import Math
from abcli.outputs.table import Cell, Table
from abcli.outputs.text import joined
from abcli.problem.settings import Settings

DT_AXIS = Math(r"step $\Delta t$")
T_AXIS = Math("$t$")
INTERVAL = "95% interval"


def _start_text(state: str, law: Law) -> str:
    arguments = ", ".join(map(show, law.arguments))
    if law.kind == "fixed":
        return "" if arguments == f"{state}0" else f"{start_symbol(state)} = {arguments}"
    return f"{start_symbol(state)} {law.kind}{' on ' * (law.kind == 'uniform')}({arguments})"


def state_axis(state: str, time: str = "t") -> Math | str:
    """Return an axis label, typeset if mathtext is sure to take the name as it is."""
    name = "X" if state == "x" else state
    if re.fullmatch("[A-Za-z]", name):
        return Math(f"${name}({time})$")
    return f"{symbol(name)}({time})"


def name_axis(name: str) -> Math | str:
    """Return a parameter's symbol as an axis label, typeset if it is one letter."""
    return Math(f"${name}$") if re.fullmatch("[A-Za-zα-ω]", name) else name


class Labels:
    """Parameters that are swept label rows and curves; the others go in the title."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.swept = settings, settings.swept
        self.header = [parameter_symbol(settings.equation, name) for name in self.swept]
        self.variable_column = ("variable",) * (len(settings.states) > 1)

    def variable(self, state: int | None) -> list[Cell]:
        """Return the last cell of a row, for the column in `self.variable_column`."""
        states = self._settings.states
        return [None if state is None else states[state]] * (len(states) > 1)

    def cells(self, model: Model) -> list[str]:
        return [plain(model.parameters[name]) for name in self.swept]

    def of(self, model: Model) -> str:
        return self._settings.name_of(model)

    def title(self, *more: str, offset: bool = True, step: bool = True, ends: bool = True) -> str:
        settings = self._settings
        fixed = [name for name in settings.equation.parameters if name not in self.swept]
        rule = settings.offsets[0]
        barrier = f"d = {rule.d:g}" if rule.barrier is None else f"1/N = {rule.barrier:g}"
        offset = offset and not rule.usual
        offset = offset and any(scheme.has_artificial_barriers for scheme in settings.schemes)
        offset = offset and any(
            e.takes_artificial_barrier
            for p in settings.models[0].coordinates
            for e in p.domain.ends
        )
        details = joined(
            describe(settings.models[0], fixed),
            *map(_start_text, settings.states, settings.start.laws),
            f"t0 = {settings.start_time:g}" if settings.start_time else "",
            f"T = {settings.equation.end_time:g}" * ends,
            f"Δt = {settings.dt(settings.steps[0]):g}" if step and len(settings.steps) == 1 else "",
            barrier if offset else "",
            *more,
        )
        return f"{settings.label}: {details}"

    def table(self, columns: Sequence[str], rows: Iterable[tuple[Model, Sequence[Cell]]]) -> Table:
        """Put a column per parameter before `columns`. One that is named alike gets a prefix."""
        parameters = self._settings.equation.parameters
        names: list[str] = []
        for name in parameters:
            if name in columns:
                while name in (*columns, *parameters, *names):
                    name = "parameter_" + name
            names.append(name)
        return Table((*names, *columns), [(*model.values, *cells) for model, cells in rows])
