"""The stepper, which compiles any step program into a function that takes a `Piece`."""

from collections.abc import Callable

from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.lanes import Shape, as_bits, each_lane, group_at
from abcli.jit.machine import Compiled, compiled
from abcli.jit.memory import scratch
from abcli.jit.values import Value, as_real, lesser
from abcli.kernels import names
from abcli.kernels.lowering import Lowering
from abcli.kernels.piece import LANE_GROUP, ROWS, Piece
from abcli.kernels.program import Program, is_deferred
from abcli.kernels.rare_events import NEVER, RareEvents, Replay


def group_shape(states: int, vector: int) -> Shape:
    """Return a group with enough vectors to hide latency, and few enough for the registers."""
    pair = 5 if vector == LANE_GROUP else 4  # either divides a tile
    return Shape(vector, {1: 5, 2: pair, 3: 2, 4: 2}.get(states, 1))


def _finish(paths: Lowering, row: Value) -> None:
    """End a step, which fills that row of the outputs."""
    paths.run(paths.program.finish)
    with when((paths.piece.wanted >> row & 1) != 0):
        for k, name in enumerate(paths.program.outputs):
            paths.piece.outputs[ROWS * k + row, paths.columns] = paths.stored(name)


def _whole_steps(paths: Lowering) -> None:
    program, piece = paths.program, paths.piece
    with paths.carrying(paths.changed) as body:
        for row in loop(0, piece.length):
            with body():
                paths.values[names.STEP.name] = as_real(piece.first + row)
                paths.go_to_increment(row)
                paths.run(program.frozen + program.substep)
                _finish(paths, row)


def _subdivided_steps(paths: Lowering) -> None:
    """Take each step that has increments in the piece, though it may begin or end outside."""
    program, piece = paths.program, paths.piece
    first_step, first_row, done = piece.first // piece.substeps, Cell(0), Cell(0)
    with (
        paths.carrying(paths.changed) as step,
        as_long_as(lambda: first_row.value < piece.length),
        step(),
    ):
        paths.values[names.STEP.name] = as_real(first_step + done.value)
        paths.run(program.frozen)
        stop = (first_step + done.value + 1) * piece.substeps - piece.first
        with paths.carrying(paths.changed_by(program.substep)) as substep:
            for row in loop(first_row.value, lesser(stop, piece.length)):
                with substep():
                    paths.go_to_increment(row)
                    paths.run(program.substep)
        with paths.carrying(paths.changed) as end, when(stop <= piece.length), end():
            paths.row = stop - 1
            _finish(paths, done.value)
        first_row.value, done.value = stop, done.value + 1


def _stepped(paths: Lowering, load: Callable[[int], Value]) -> Lowering:
    """Take some paths through the piece, from the variables that `load` gives by their row."""
    program, piece = paths.program, paths.piece
    paths.values |= {name: piece.constants[0, k] for k, name in enumerate(program.constants)}
    paths.values |= {
        name: load(row) for name, row in program.variables.items() if name in program.used
    }
    (_subdivided_steps if program.subdivided else _whole_steps)(paths)
    return paths


def _step_group(program: Program, shape: Shape, piece: Piece, first: Value) -> None:
    memory, size = piece.variables, shape.vector * shape.vectors
    lanes, saved = group_at(first, memory.columns, shape), scratch(len(program.variables), size)
    rare = RareEvents(program, lanes)
    group = _stepped(
        Lowering(program, piece, lanes, piece.paths[0, lanes], rare.note),
        lambda row: memory[row, lanes],
    )
    if not any(map(is_deferred, program.statements)):
        for name in group.changed:
            memory[program.variables[name], lanes] = group.stored(name)
        return
    first_rows = rare.first_rows(group)
    # A short group repeats its last vector, whose paths must not be stepped a third time.
    again = as_bits(first_rows.value != NEVER) & (1 << lesser(size, memory.columns - first)) - 1
    for lane in each_lane(again):
        for row in loop(0, memory.rows):
            saved[row, lane] = memory[row, first + lane]
    for name in group.changed:
        memory[program.variables[name], lanes] = group.stored(name)
    for lane in each_lane(again):
        path = Lowering(
            program, piece, first + lane, piece.paths[0, first + lane], Replay(first_rows[lane]).act
        )
        _stepped(path, lambda row: saved[row, lane])  # noqa: B023 (it is called at once)
        for name in path.changed:
            memory[program.variables[name], first + lane] = path.stored(name)


def _stepper(program: Program, shape: Shape, piece: Piece) -> None:
    for first in loop(0, piece.variables.columns, shape.vector * shape.vectors):
        _step_group(program, shape, piece, first)


def compiled_stepper(program: Program, vector: int) -> Compiled:
    shape = group_shape(len(program.drawn), vector)
    if program.has_segments:  # all paths of a group wait while one of them takes an action
        shape = Shape(vector, min(shape.vectors, 2))
    return compiled(_stepper, program, shape)
