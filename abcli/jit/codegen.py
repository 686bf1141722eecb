"""Expression trees to scalar functions for kernels.

The source is written from the checked tree. It holds numbers, generated names and a fixed set of
operations, and no text of the user's. Parameters are read from `c.p`, so one compilation serves a
whole sweep.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from abcli.expressions.tree import COMPARISONS, FUNCTIONS, Call, Expression, Name, fold
from abcli.jit import vector_math
from abcli.jit.inline import inline

_LARGEST_MULTIPLIED_POWER = 32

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
    **{name: getattr(math, name) for name in FUNCTIONS if name != "abs"},
    **{name: getattr(vector_math, name) for name in ("exp", "log", "sin", "cos", "power")},
    "inf": math.inf,
}


class _Writer:
    """Writes one assignment per operation, sharing those that repeat."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self.variables = variables
        self.assignments: dict[str, str] = {}

    @property
    def lines(self) -> list[str]:
        return [f"    {target} = {code}" for code, target in self.assignments.items()]

    def assign(self, operation: str, *operands: str) -> str:
        code = _TEMPLATES[operation].format(*operands)
        return self.assignments.setdefault(code, f"v{len(self.assignments)}")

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
        exponent = _literal(operands[-1])
        if exponent is not None and node.operation == "neg":
            return repr(-exponent)
        small = exponent is not None and abs(exponent) <= _LARGEST_MULTIPLIED_POWER
        if node.operation == "^" and exponent is not None and small and exponent % 0.5 == 0:
            return self.multiply_out(operands[0], exponent)
        return self.assign(node.operation, *operands)


def _literal(operand: str) -> float | None:
    try:
        return float(operand)
    except ValueError:
        return None


def _parameters(names: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The code for each name, and the lines of `parameters(values, start)`."""
    reads = "".join(f"values[start + {index}], " for index in range(len(names)))
    lines = ["def parameters(values, start):", f"    return ({reads}0.0,)"]
    return {name: f"c.p[{index}]" for index, name in enumerate(names)}, lines


def write_source(
    functions: Mapping[str, Expression], arguments: Sequence[str], parameters: Sequence[str]
) -> str:
    """Source that defines each function of (*arguments, c), and `parameters(values, start)`."""
    variables, lines = _parameters(parameters)
    variables |= {name: name for name in arguments}
    for name, tree in functions.items():
        writer = _Writer(variables)
        result = fold(tree, writer.visit)
        lines += [f"def {name}({', '.join(arguments)}, c):", *writer.lines, f"    return {result}"]
    return "\n".join(lines)


def write_planes(
    outputs: Mapping[int, Expression], inputs: Mapping[str, int], parameters: Sequence[str]
) -> str:
    """Source for `formulas(i, row, t, out, c)`, which fills some planes of `out` from others."""
    variables, lines = _parameters(parameters)
    variables |= {"t": "t", **{name: f"in{plane}" for name, plane in inputs.items()}}
    writer = _Writer(variables)
    results = {plane: fold(tree, writer.visit) for plane, tree in outputs.items()}
    lines.append("def formulas(i, row, t, out, c):")
    lines += [f"    in{plane} = out[{plane}, row, i]" for plane in inputs.values()]
    lines += writer.lines
    lines += [f"    out[{plane}, row, i] = {result}" for plane, result in results.items()]
    return "\n".join(lines)


def load_source(source: str) -> dict[str, Callable[..., Any]]:
    """The functions that `write_source` described, ready to be called from kernels."""
    defined: dict[str, Callable[..., Any]] = {}
    exec(source, {"__name__": __name__, **_NAMESPACE}, defined)
    return {name: inline(function) for name, function in defined.items()}
