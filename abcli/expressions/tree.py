"""Expression trees, and the walks over them: names, substitution, evaluation and printing."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeGuard, TypeVar

import numpy as np

from abcli.arrays import Floats

T = TypeVar("T")


def _binary(operation: str, swapped: bool = False) -> Callable[[Any, "Term"], "Call"]:
    return lambda a, b: call(operation, b, a) if swapped else call(operation, a, b)


class _Operators:
    """Python's operators build trees, so that code can write a formula as it reads.

    `&`, `|` and `~` are the logical operations. `==` still says whether two trees are the same.
    """

    __add__, __radd__ = _binary("+"), _binary("+", True)
    __sub__, __rsub__ = _binary("-"), _binary("-", True)
    __mul__, __rmul__ = _binary("*"), _binary("*", True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", True)
    __lt__, __le__, __gt__, __ge__ = _binary("<"), _binary("<="), _binary(">"), _binary(">=")
    __and__, __or__ = _binary("and"), _binary("or")

    def __neg__(self: Any) -> "Call":
        return call("neg", self)

    def __abs__(self: Any) -> "Call":
        return call("abs", self)

    def __invert__(self: Any) -> "Call":
        return call("not", self)


@dataclass(frozen=True)
class Number(_Operators):
    value: float


@dataclass(frozen=True)
class Name(_Operators):
    name: str


@dataclass(frozen=True)
class OfTime(Name):
    """A name that was written `name(t)`."""


class Lookup(str):
    """A table over t, as the operation of a Call. Its text is no other operation's.

    Two tables are equal only if their numbers are, though `repr` shows the name alone.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool

    @classmethod
    def of(
        cls, name: str, times: Sequence[float], values: Sequence[float], linear: bool
    ) -> "Lookup":
        table = cls(f"{name} ")
        table.times, table.values, table.linear = tuple(times), tuple(values), linear
        return table

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and (str(self), vars(self)) == (str(other), vars(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    @property
    def knots(self) -> Floats:
        """Where each piece begins. A step begins a little early, since t is rounded."""
        early = 0.0 if self.linear else 1e-12 * max(map(abs, self.times))
        return np.asarray(np.array(self.times) - early)

    @property
    def slopes(self) -> Floats:
        rises = np.diff(self.values) / np.diff(self.times) * self.linear
        return np.asarray(np.append(rises, 0.0))

    @property
    def rows(self) -> Floats:
        """Return the numbers that compiled code reads, with a column for each piece."""
        return np.array([self.knots, self.values, self.slopes])

    @property
    def derivative(self) -> "Lookup":
        return Lookup.of(f"{self.rstrip()}'", self.times, self.slopes.tolist(), False)

    def __call__(self, t: Floats) -> Floats:
        piece = np.maximum(np.searchsorted(self.knots, t, side="right") - 1, 0)
        return np.asarray(
            np.take(self.values, piece) + self.slopes[piece] * (t - self.knots[piece])
        )


class PathOperation(str):
    """A function of the path that names its `subject`, as the operation of a Call.

    That is a count of an event, or a formula read on some dates, as in `average(S, monthly)` and
    `S(0.25)`. An equation gives such an operation its `times`.
    """

    kind: str  # one of OVER_DATES, AT or COUNT
    subject: str
    times: tuple[float, ...]

    @classmethod
    def of(cls, kind: str, subject: str, times: Sequence[float] = ()) -> "PathOperation":
        operation = cls(f"{kind} of {subject}")
        operation.kind, operation.subject, operation.times = kind, subject, tuple(times)
        return operation

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PathOperation) and vars(self) == vars(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def text(self, argument: str) -> str:
        if self.kind == AT:
            return f"{argument}({self.subject})"
        return f"{self.kind}({f'{argument}, ' * (self.kind != COUNT)}{self.subject})"


@dataclass(frozen=True)
class Call(_Operators):
    """An operator or a function, applied."""

    operation: str
    arguments: tuple["Expression", ...]

    @cached_property
    def below(self) -> list["Expression"]:
        """Return the subtrees in the order of `fold`. It is kept, since most are walked often."""
        return _leaves_first(self)[:-1]


Expression = Number | Name | Call
Term = Expression | float

# Functions of one argument, by the name they have in `math` and in NumPy.
FUNCTIONS = (
    *("abs", "sign", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
# Only observables have these functions of the path, which run from the start to t.
EXTREMES = ("highest", "lowest")
OF_THE_PATH = ("integral", *EXTREMES)
OVER_DATES = ("sum", "average", *EXTREMES)
AT, COUNT, PREVIOUS = "at", "count", "previous"
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "floor": np.floor,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
_PRECEDENCE = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}
_ATOM = 5


def call(operation: str, *arguments: Term) -> Call:
    trees = (Number(float(a)) if isinstance(a, int | float) else a for a in arguments)
    return Call(operation, tuple(trees))


def _leaves_first(tree: Expression) -> list[Expression]:
    """Return each shared subtree once, after its arguments. This does not recurse."""
    found: list[Expression] = []
    seen: set[int] = set()
    stack: list[tuple[Expression, bool]] = [(tree, False)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            found.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            if isinstance(node, Call):
                stack += [(argument, False) for argument in reversed(node.arguments)]
    return found


def fold(tree: Expression, visit: Callable[[Expression, list[T]], T]) -> T:
    """Combine results from the leaves up, once for each shared subtree."""
    if not isinstance(tree, Call):
        return visit(tree, [])
    done: dict[int, T] = {}
    for node in tree.below:
        arguments = node.arguments if isinstance(node, Call) else ()
        done[id(node)] = visit(node, [done[id(own)] for own in arguments])
    return visit(tree, [done[id(own)] for own in tree.arguments])


def names_in(*trees: Expression) -> list[str]:
    """Return the names that the trees use, in order of first appearance."""
    return list({node.name: None for node in nodes_in(*trees) if isinstance(node, Name)})


def substitute_all(tree: Expression, replacements: Mapping[str, Expression]) -> Expression:
    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if isinstance(node, Call):
            is_same = all(map(operator.is_, arguments, node.arguments))
            return node if is_same else Call(node.operation, tuple(arguments))
        return replacements.get(node.name, node) if isinstance(node, Name) else node

    return fold(tree, visit)


def substitute(tree: Expression, name: str, replacement: Expression) -> Expression:
    return substitute_all(tree, {name: replacement})


def nodes_in(*trees: Expression) -> list[Expression]:
    """Return each shared subtree once, after its arguments."""
    own = ((*tree.below, tree) if isinstance(tree, Call) else (tree,) for tree in trees)
    return list({id(node): node for nodes in own for node in nodes}.values())


def path_functions_in(*trees: Expression) -> list[Call]:
    """Return the functions of the path, the inner ones first."""
    return [n for n in nodes_in(*trees) if isinstance(n, Call) and is_of_the_path(n.operation)]


def is_of_the_path(operation: str) -> bool:
    return isinstance(operation, PathOperation) or operation in (*OF_THE_PATH, PREVIOUS)


def is_dated(operation: str) -> TypeGuard[PathOperation]:
    return isinstance(operation, PathOperation) and operation.kind != COUNT


def extremes_in(*trees: Expression) -> list[Call]:
    """Return the extremes that are taken in continuous time."""
    return [own for own in path_functions_in(*trees) if own.operation in EXTREMES]


def integrands_in(*trees: Expression) -> list[Expression]:
    return [own.arguments[0] for own in path_functions_in(*trees) if own.operation == "integral"]


def rebuilt(tree: Expression, visit: Callable[[Call], Expression]) -> Expression:
    """Return the tree with each call passed through `visit`, once its arguments have been."""

    def rebuild(node: Expression, arguments: list[Expression]) -> Expression:
        return visit(Call(node.operation, tuple(arguments))) if isinstance(node, Call) else node

    return fold(tree, rebuild)


def tables_in(*trees: Expression) -> list[Lookup]:
    operations = (node.operation for node in nodes_in(*trees) if isinstance(node, Call))
    return list(dict.fromkeys(op for op in operations if isinstance(op, Lookup)))


def operate(operation: str, arguments: list[Floats]) -> Floats:
    return np.asarray(
        (operation if isinstance(operation, Lookup) else _NUMPY[operation])(*arguments), dtype=float
    )


def evaluate(tree: Expression, values: Mapping[str, float | Floats]) -> Floats:
    """The value in NumPy, for checks and messages. Simulations use compiled code."""

    def visit(node: Expression, arguments: list[Floats]) -> Floats:
        if isinstance(node, Call):
            return operate(node.operation, arguments)
        return np.asarray(node.value if isinstance(node, Number) else values[node.name], float)

    if not isinstance(tree, Call):
        return visit(tree, [])
    with np.errstate(all="ignore"):
        return fold(tree, visit)


def show_number(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def plain(value: float) -> str:
    """A setting, short but never so short that two look alike."""
    return f"{value:g}" if float(f"{value:g}") == value else show_number(float(f"{value:.10g}"))


def show(tree: Expression) -> str:
    """Text that parses back to the same tree."""

    def visit(node: Expression, parts: list[tuple[str, int]]) -> tuple[str, int]:
        if isinstance(node, Name):
            return node.name + "(t)" * isinstance(node, OfTime), _ATOM
        if isinstance(node, Number):
            text = "pi" if node.value == math.pi else show_number(node.value)
            return text, _PRECEDENCE["neg"] if text.startswith("-") else _ATOM
        operation = node.operation
        if isinstance(operation, PathOperation):
            return operation.text(parts[0][0]), _ATOM
        if operation not in _PRECEDENCE:
            return f"{operation.rstrip()}({', '.join(text for text, _ in parts)})", _ATOM
        level = _PRECEDENCE[operation]

        def side(index: int, least: int) -> str:
            text, inner = parts[index]
            return text if inner >= least else f"({text})"

        if operation == "neg":
            return "-" + side(0, level), level
        if operation == "^":
            # x^--2 would read back as a negative part.
            least = _ATOM if parts[1][0].startswith("--") else _PRECEDENCE["neg"]
            return f"{side(0, _ATOM)}^{side(1, least)}", level
        return f"{side(0, max(level, 1))} {operation} {side(1, level + 1)}", level

    return fold(tree, visit)[0]
