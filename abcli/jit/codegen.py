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


def write_source(
    functions: Mapping[str, Expression], arguments: Sequence[str], parameters: Sequence[str]
) -> str:
    """Source that defines each function of (*arguments, c), and `parameters(values, start)`."""
    variables = {name: f"c.p[{index}]" for index, name in enumerate(parameters)}
    variables |= {name: name for name in arguments}
    reads = "".join(f"values[start + {index}], " for index in range(len(parameters)))
    lines = ["def parameters(values, start):", f"    return ({reads}0.0,)"]
    for name, tree in functions.items():
        writer = _Writer(variables)
        result = fold(tree, writer.visit)
        lines.append(f"def {name}({', '.join(arguments)}, c):")
        lines.extend(f"    {target} = {code}" for code, target in writer.assignments.items())
        lines.append(f"    return {result}")
    return "\n".join(lines)


def load_source(source: str) -> dict[str, Callable[..., Any]]:
    """The functions that `write_source` described, ready to be called from kernels."""
    defined: dict[str, Callable[..., Any]] = {}
    exec(source, {"__name__": __name__, **_NAMESPACE}, defined)
    return {name: inline(function) for name, function in defined.items()}
