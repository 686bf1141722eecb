"""Turns the statements of a step program into instructions, for a group of paths or for one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

from abcli.expressions.formula import Formula
from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.formula import Operations, as_truth, traced
from abcli.jit.lanes import Lanes, any_lane, as_bits, each_lane
from abcli.jit.memory import Parked, scratch
from abcli.jit.signatures import call_at
from abcli.jit.values import Value, as_integer, as_real, lifted, where
from abcli.kernels import names
from abcli.kernels.piece import ROWS, Piece, looked_up
from abcli.kernels.program import (
    ANOTHER_NORMAL,
    ANOTHER_UNIFORM,
    UNIFORM,
    Assign,
    EachSubstep,
    Event,
    Program,
    Reflect,
    Repeat,
    Solve,
    Statement,
    is_deferred,
    names_assigned,
    names_read,
)
from abcli.kernels.roots import root
from abcli.kernels.two_barriers import Bridge, extreme_uniform
from abcli.noise.variates import event_normal, event_uniform


@dataclass
class Lowering:
    """The current value of each name, for the paths in some `columns` of a piece.

    Assignments take whole vectors. An event's chance and action take one path at a time.
    """

    program: Program
    piece: Piece
    columns: Lanes | Value
    paths: Value  # their numbers
    on_rare_event: Callable[["Lowering", Event], None]
    values: dict[str, Value] = field(default_factory=dict)
    row: Value = field(default_factory=lambda: lifted(0))  # of the latest increment
    active: Value | None = None  # the paths of a group that take part, if not all do

    def _uniform(self, index: Value, for_minimum: Value) -> Value:
        return extreme_uniform(
            self.piece.seed, self.paths, as_integer(index), as_truth(for_minimum)
        )

    def value(self, formula: Formula) -> Value:
        tables: Operations = {
            table: partial(looked_up, self.piece.tables, self.program.tables, table)
            for table in formula.tables
        }
        draws: Operations = {
            UNIFORM: self._uniform,
            ANOTHER_UNIFORM: partial(event_uniform, self.piece.seed, self.paths),
            ANOTHER_NORMAL: partial(event_normal, self.piece.seed, self.paths),
        }
        return traced(formula, self.values, {**draws, **tables})

    def holds(self, condition: Formula) -> Value:
        found = self._for_each_path(as_truth(self.value(condition)))
        return found if self.active is None else found & self.active

    def _for_each_path(self, value: Value) -> Value:
        return self.columns.filled(value) if isinstance(self.columns, Lanes) else value

    def stored(self, name: str) -> Value:
        """Return a value as memory holds it, which is as a real for each path."""
        return self._for_each_path(as_real(self.values[name]))

    def changed_by(self, statements: Sequence[Statement]) -> list[str]:
        """Return the names that the statements set here. A group leaves out the rare events."""
        if isinstance(self.columns, Lanes):
            statements = [s for s in statements if not is_deferred(s)]
        return names_assigned(statements)

    @property
    def changed(self) -> list[str]:
        """Return the variables that a step changes here."""
        return [n for n in self.changed_by(self.program.statements) if n in self.program.variables]

    def go_to_increment(self, row: Value) -> None:
        self.row = row
        self.values[names.SUBSTEP.name] = as_real(self.piece.first + row)
        for j, name in self.program.motions.items():
            self.values[name] = self.piece.increments[ROWS * j + row, self.columns]

    @contextmanager
    def carrying(
        self, changed: Iterable[str]
    ) -> Iterator[Callable[[], AbstractContextManager[None]]]:
        """Carry names through a loop or a branch, whose body goes inside the yielded context.

        Names that the body is the first to set do not outlast it.
        """
        cells = {name: Cell(self.stored(name)) for name in changed if name in self.values}
        outside, row = dict(self.values), self.row

        @contextmanager
        def body() -> Iterator[None]:
            self.values.update({name: cell.value for name, cell in cells.items()})
            yield
            for name, cell in cells.items():
                cell.value = self.stored(name)

        yield body
        self.values, self.row = outside | {name: cell.value for name, cell in cells.items()}, row

    def run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            match statement:
                case Assign(name, formula):
                    self.values[name] = self.value(formula)
                case Event() if is_deferred(statement):
                    self.on_rare_event(self, statement)
                case Event(frequency="together") if isinstance(self.columns, Lanes):
                    self._together(statement)
                case Event() if isinstance(self.columns, Lanes):
                    self._lane_by_lane(statement, self.columns)
                case Event():
                    self.act(statement, self.holds(statement.trigger))
                case EachSubstep(body):
                    self._each_substep(body)
                case Repeat():
                    self._repeat(statement)
                case Reflect():
                    self._reflect(statement)
                case Solve():
                    self._solve(statement)

    def act(self, event: Event, triggered: Value) -> None:
        """Take an event's action for one path, if it is `triggered` and the chance then holds."""
        changed = names_assigned(event.action)
        with (
            self.carrying(changed) as body,
            when(triggered, likely=False),
            self._by_chance(event),
            body(),
        ):
            self.run(event.action)

    def _by_chance(self, event: Event) -> AbstractContextManager[None]:
        return when(self.holds(event.chance)) if event.chance else nullcontext()

    def _lane_by_lane(self, event: Event, lanes: Lanes) -> None:
        bits, changed = as_bits(self.holds(event.trigger)), names_assigned(event.action)
        changed = [name for name in changed if name in self.values]
        with self.carrying(changed) as body, when(bits != 0, likely=False), body():
            used = (name for name in names_read([event]) if name in self.values)
            varying = dict.fromkeys([*changed, *(n for n in used if self.values[n].has_lanes)])
            parked, columns = {n: Parked(self.stored(n)) for n in varying}, Parked(lanes.numbers)
            for lane in each_lane(bits):
                values = self.values | {name: own[lane] for name, own in parked.items()}
                path = self.piece.paths[0, columns[lane]]
                alone = replace(self, columns=columns[lane], paths=path, values=values, active=None)
                with alone._by_chance(event):
                    alone.run(event.action)
                    for name in changed:
                        parked[name][lane] = alone.stored(name)
            self.values |= {name: parked[name].value for name in changed}

    def _each_substep(self, statements: Sequence[Statement]) -> None:
        stop = self.row + 1
        with self.carrying(names_assigned(statements)) as body:
            for row in loop(stop - self.piece.substeps, stop):
                with body():
                    self.go_to_increment(row)
                    self.run(statements)

    def _only_on(self, paths: Value, statements: Sequence[Statement], changed: list[str]) -> None:
        """Run statements on the whole group, and keep their effect on these paths alone."""
        before, outer, self.active = dict(self.values), self.active, paths
        self.run(statements)
        self.values |= {n: where(paths, self.stored(n), as_real(before[n])) for n in changed}
        self.active = outer

    def _together(self, event: Event) -> None:
        changed = [name for name in names_assigned(event.action) if name in self.values]
        triggered = self.holds(event.trigger)
        with self.carrying(changed) as body, when(any_lane(triggered)), body():
            self._only_on(triggered, event.action, changed)

    def _repeat(self, repeat: Repeat) -> None:
        """Loop until every path has left. One that has left keeps its values meanwhile."""
        changed = [name for name in names_assigned(repeat.body) if name in self.values]
        inside = Cell(self.holds(repeat.condition))

        def goes_on() -> Value:
            return any_lane(inside.value) if isinstance(self.columns, Lanes) else inside.value

        with self.carrying(changed) as body, as_long_as(goes_on), body():
            self._only_on(inside.value, repeat.body, changed)
            inside.value = self.holds(repeat.condition)

    def _reflect(self, statement: Reflect) -> None:
        piece, pushes = self.piece, scratch(1, 2)
        x, w, spread, lo, hi, index = map(self.value, statement.arguments)
        at_lo, at_hi = (lifted(int(absorbs)) for absorbs in statement.absorbs)
        draws = piece.seed, self.paths, as_integer(index)
        end = call_at(piece.reflect, Bridge(x, w, spread, lo, hi, *draws, at_lo, at_hi, pushes))
        self.values |= zip(statement.results, (end, pushes[0, 0], pushes[0, 1]), strict=True)

    def _solve(self, statement: Solve) -> None:
        def residual(y: Value) -> Value:
            return replace(self, values=self.values | {statement.name: y}).value(statement.residual)

        self.values[statement.name] = root(residual, *map(self.value, statement.arguments))
