"""Expression trees to scalar functions for kernels.

The source is written from the checked tree. It holds numbers, generated names and a fixed set of
operations, and no text of the user's. Parameters are read from `c.p`, so one compilation serves a
whole sweep.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abcli.expressions.tree import COMPARISONS, FUNCTIONS, Call, Expression, Lookup, Name, fold
from abcli.jit import derived_math, vector_math
from abcli.jit.inline import inline
from abcli.jit.lanes import for_each_lane

NOW = "the time now"  # where t is that at which a step began. No user can type this name

_LARGEST_MULTIPLIED_POWER = 32
_LOOP_SIZE = 100  # operations

_TEMPLATES = {
    **{name: name + "({0})" for name in FUNCTIONS},
    **{sign: "{0} " + sign + " {1}" for sign in "+-*/"},
    **{sign: "1.0 if {0} " + sign + " {1} else 0.0" for sign in COMPARISONS},
    "neg": "-{0}",
    "^": "power({0}, {1})",
    # Unlike Python's own, these pass on a NaN from either side.
    "min": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",
    "max": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "where": "{1} if {0} != 0.0 else {2}",
}

_NAMESPACE: dict[str, Any] = {
    **{name: getattr(derived_math, name) for name in FUNCTIONS if hasattr(derived_math, name)},
    "sqrt": math.sqrt,
    **{name: getattr(vector_math, name) for name in ("exp", "log", "sin", "cos", "power")},
    "inf": math.inf,
    "array": np.array,
}


class _Writer:
    """Writes one assignment per operation, sharing those that repeat.

    `tables` gathers the constant arrays, with their names.
    """

    def __init__(self, variables: Mapping[str, str], tables: dict[str, str]) -> None:
        self.variables, self.tables = variables, tables
        self.assignments: dict[str, str] = {}

    @property
    def lines(self) -> list[str]:
        return [f"    {target} = {code}" for code, target in self.assignments.items()]

    def assign(self, operation: str, *operands: str) -> str:
        return self.store(_TEMPLATES[operation].format(*operands))

    def store(self, code: str) -> str:
        return self.assignments.setdefault(code, f"v{len(self.assignments)}")

    def look_up(self, table: Lookup, t: str) -> str:
        """A binary search, unrolled so that it is done once for all lanes."""
        size = 1 << (len(table.times) - 1).bit_length()
        padded = [*table.knots.tolist(), *[math.inf] * (size - len(table.times))]
        knots, values, slopes = (
            self.tables.setdefault(f"array({column!r})", f"table{len(self.tables)}")
            for column in (padded, list(table.values), table.slopes.tolist())
        )
        piece = "0"
        while size := size // 2:
            piece = self.store(f"{piece} + {size} * ({knots}[{piece} + {size}] <= {t})")
        return self.store(f"{values}[{piece}] + {slopes}[{piece}] * ({t} - {knots}[{piece}])")

    def multiply_out(self, base: str, exponent: float) -> str:
        if exponent < 0:
            return self.assign("/", "1.0", self.multiply_out(base, -exponent))
        if exponent <= 1:
            return self.assign("sqrt", base) if exponent == 0.5 else base if exponent else "1.0"
        half = exponent // 2 or 1
        return self.assign(
            "*", self.multiply_out(base, half), self.multiply_out(base, exponent - half)
        )

    def visit(self, node: Expression, operands: list[str]) -> str:
        if isinstance(node, Name):
            return self.variables[node.name]
        if not isinstance(node, Call):
            return repr(node.value)
        if isinstance(node.operation, Lookup):
            return self.look_up(node.operation, operands[0])
        exponent = _literal(operands[-1])
        if exponent is not None and node.operation == "neg":
            return repr(-exponent)
        small = exponent is not None and abs(exponent) <= _LARGEST_MULTIPLIED_POWER
        if node.operation == "^" and exponent is not None and small and exponent % 0.5 == 0:
            return self.multiply_out(operands[0], exponent)
        return self.assign(node.operation, *operands)

    def visit_once(self, node: Expression, operands: list[str]) -> str:
        """For variables that are read from memory."""
        code = self.visit(node, operands)
        return self.store(code) if isinstance(node, Name) else code


def _literal(operand: str) -> float | None:
    try:
        return float(operand)
    except ValueError:
        return None


def _with_tables(lines: Sequence[str], tables: Mapping[str, str]) -> str:
    return "\n".join([*(f"{name} = {code}" for code, name in tables.items()), *lines])


def write_source(
    functions: Mapping[str, Expression], arguments: Sequence[str], parameters: Sequence[str]
) -> str:
    """Source that defines each function of (*arguments, c), and `parameters(values, start)`."""
    variables = {name: f"c.p[{index}]" for index, name in enumerate(parameters)}
    variables |= {name: name for name in arguments}
    reads = "".join(f"values[start + {index}], " for index in range(len(parameters)))
    lines, tables = (
        ["def parameters(values, start):", f"    return ({reads}0.0,)"],
        dict[str, str](),
    )
    for name, tree in functions.items():
        writer = _Writer(variables, tables)
        result = fold(tree, writer.visit)
        lines += [f"def {name}({', '.join(arguments)}, c):", *writer.lines, f"    return {result}"]
    return _with_tables(lines, tables)


def write_planes(
    outputs: Mapping[int, Expression], inputs: Mapping[str, int], constants: Mapping[str, int]
) -> str:
    """Source for `formulas(lanes, row, t, now, out, k)`, which fills planes of `out` from others.

    `constants` are places in k. Many outputs take several loops, since Numba is slow on long ones.
    """
    variables = {"t": "t", NOW: "now"} | {name: f"k[{place}]" for name, place in constants.items()}
    variables |= {name: f"out[{plane}, row, i]" for name, plane in inputs.items()}
    tables: dict[str, str] = {}
    loops: list[tuple[_Writer, list[str]]] = []
    for plane, tree in outputs.items():
        if not loops or len(loops[-1][0].assignments) > _LOOP_SIZE:
            loops.append((_Writer(variables, tables), []))
        writer, stores = loops[-1]
        stores.append(f"    out[{plane}, row, i] = {fold(tree, writer.visit_once)}")
    lines = []
    for number, (writer, stores) in enumerate(loops):
        lines += [f"def loop{number}(i, row, t, now, out, k):", *writer.lines, *stores]
    lines.append("def formulas(lanes, row, t, now, out, k):")
    lines += [
        f"    for_each_lane(lanes, loop{n}, (row, t, now, out, k))" for n in range(len(loops))
    ]
    return _with_tables(lines, tables)


def load_source(source: str) -> dict[str, Callable[..., Any]]:
    """The functions that `source` describes, ready to be called from kernels."""
    defined: dict[str, Any] = {"__name__": __name__, "for_each_lane": for_each_lane, **_NAMESPACE}
    given = set(defined)
    exec(source, defined)
    functions = {name: f for name, f in defined.items() if name not in given and callable(f)}
    for name, function in functions.items():
        function.__qualname__ = f"load_source.<locals>.{name}"  # so that `inline` sets it apart
    return {name: inline(function) for name, function in functions.items()}
