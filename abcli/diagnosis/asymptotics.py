"""How an expression behaves on the way to an end of the domain, seen in high precision."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np

from abcli.expressions.formula import Formula
from abcli.expressions.tree import FUNCTIONS, Call, Expression, Lookup, Name, call, fold
from abcli.keyed import Keyed
from abcli.locks import fork_safe_lock
from abcli.model.domain import End
from abcli.model.sde import Coordinate

_MP = mpmath.mp.clone()  # all threads share it, so its precision must never change
_MP.dps = 520  # a triple zero at the deepest point still leaves 40 digits

# mpmath keeps constants such as π in unguarded caches, which all its contexts share.
_EVALUATING = fork_safe_lock()
_DECADES = (20, 40, 80, 160)  # how close to the end the expression is read
_NEIGHBOURS = (1.19, 1.41, 1.73, 2.03)  # more points beside a depth, to reveal oscillation
_LARGEST_ARGUMENT = _MP.mpf(10) ** 700
_ROUNDING = 1e-14  # what is this close to cancelling is taken to cancel
CRITICAL = 1e-11  # exponents and ratios this close are taken to be equal


class UnknownBehaviourError(Exception):
    """The expression is undefined near the end, or follows no law that can be read off."""


def _bounded(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def guarded(value: Any) -> Any:
        if abs(value) > _LARGEST_ARGUMENT:  # exp(exp(x)) would not fit in memory
            raise OverflowError
        return function(value)

    return guarded


def _log10(value: Any) -> float:
    """Return the logarithm as a double, for a value that may lie beyond the range of doubles."""
    mantissa, exponent = _MP.frexp(value)
    return math.log10(mantissa) + min(max(exponent, -(10**305)), 10**305) * math.log10(2)


def _power(base: Any, exponent: Any) -> Any:
    if abs(exponent) > 1e6:
        return _OPERATIONS["exp"](exponent * _MP.log(base))
    return base**exponent


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _bounded(getattr(_MP, name)) for name in FUNCTIONS if name != "abs"},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "neg": operator.neg,
    "^": _power,
    "abs": abs,
    "sqrt": _MP.sqrt,
    "log": _MP.log,
    "min": min,
    "max": max,
    "angle": operator.pos,
    "unit": operator.pos,
}

# Where the functions of such an argument have their zeros, poles and branch points.
_NEAREST_SPECIAL: dict[str, Callable[[Any], Any]] = {
    "angle": lambda value: _MP.nint(2 * value / _MP.pi) * _MP.pi / 2,
    "unit": _MP.sign,
}


def _marked(node: Expression, arguments: list[Expression]) -> Expression:
    """Marks the arguments that rounding may keep from a multiple of pi/2, or from ±1."""
    if not isinstance(node, Call):
        return node
    if node.operation in ("sin", "cos", "tan"):
        angle = call("angle", *arguments)
        if node.operation == "tan":
            return call("/", call("sin", angle), call("cos", angle))
        return call(node.operation, angle)
    if node.operation in ("asin", "acos", "atanh", "acosh"):
        return call(node.operation, call("unit", *arguments))
    return call(node.operation, *arguments)


@dataclass(frozen=True)
class Limit:
    value: float
    doubt: float

    @classmethod
    def of(cls, sequence: list[float]) -> "Limit":
        """From the last three terms, whose gaps should shrink at least geometrically."""
        first, second, last = (min(max(term, -1e300), 1e300) for term in sequence[-3:])
        earlier, later = abs(second - first), abs(last - second)
        if later <= CRITICAL / 100 * max(1.0, abs(last)):
            return cls(last, 0.0)
        if abs(last) > 1e6 * max(1.0, abs(second)):  # as for the power law of exp(x)
            return cls(last, abs(last) / 2)
        if later < 0.9 * earlier:
            return cls(last, 4 * later * later / (earlier - later))
        return cls(last, 4 * later)

    def against(self, threshold: float) -> int:
        """1 above the threshold, -1 below and 0 on it."""
        gap = self.value - threshold
        if abs(gap) > self.doubt + CRITICAL:
            return 1 if gap > 0 else -1
        if self.doubt <= CRITICAL:
            return 0
        raise UnknownBehaviourError


@dataclass(frozen=True)
class Trend:
    """A quantity at each depth, and at the neighbours of the first."""

    values: list[Any]
    neighbours: list[Any]

    @property
    def vanishes(self) -> bool:
        return not any(self.values[1:])

    @functools.cached_property
    def exponent(self) -> Limit:
        """The power of 1/distance (of |x| at an infinite end) that the quantity grows like."""
        if self.vanishes:
            return Limit(-math.inf, 0.0)
        if not all(self.values):
            raise UnknownBehaviourError
        steps = zip(pairwise(self.values), pairwise(_DECADES), strict=True)
        limit = Limit.of([_log10(abs(b / a)) / (n - m) for (a, b), (m, n) in steps])
        return Limit(limit.value, max(limit.doubt, 0.1)) if self.oscillates else limit

    @functools.cached_property
    def oscillates(self) -> bool:
        pairs = list(pairwise([self.values[0], *self.neighbours]))
        return any(a < b for a, b in pairs) and any(a > b for a, b in pairs)

    @property
    def sign(self) -> int:
        signs = {int(_MP.sign(value)) for value in self.values + self.neighbours}
        if len(signs) > 1:
            raise UnknownBehaviourError
        return signs.pop()

    @functools.cached_property
    def bounded(self) -> bool:
        allowed = (4 if self.oscillates else 1.0001) * max(
            map(abs, self.values[:2] + self.neighbours)
        )
        return bool(abs(self.values[-1]) <= allowed)

    @property
    def limit(self) -> float | None:
        """None unless the quantity settles on a finite value."""
        *_, before, last = self.values
        if abs(last - before) <= 1e-12 * abs(last):
            return float(last) if math.isfinite(float(last)) else None
        return 0.0 if self.exponent.against(0) < 0 else None

    @functools.cached_property
    def at_most_logarithmic(self) -> bool:
        """Each depth is twice the last, so a logarithm's gains double too."""
        _, a, b, c = map(abs, self.values)
        return self.bounded or bool(c - b <= 2 * (1 + CRITICAL) * (b - a))


@functools.lru_cache(maxsize=64)
def _points_beside(end: End, width: float) -> tuple[list[Any], list[Any]]:
    """Return the points at which an end is read, and their distances from it or their sizes."""
    depths = [_MP.mpf(10) ** k for k in _DECADES]
    depths += [depths[0] * factor for factor in _NEIGHBOURS]
    if not end.finite:
        return [-end.inward * depth for depth in depths], depths
    distances = [min(width, 1.0) / depth for depth in depths]
    return [end.position + end.inward * u for u in distances], distances


class Approach:
    """Points ever closer to one end of a coordinate's domain, at time t."""

    def __init__(self, coordinate: Coordinate, end: End, t: float) -> None:
        self.end, self._numbers = end, {**coordinate.parameters, "t": t}
        self._width = coordinate.domain.width
        self._points, self.distances = _points_beside(end, self._width)

    def trend(self, tree: Expression, per_distance: bool = False, power: int = 1) -> Trend:
        """Return the trend of a power of the tree, or of the tree over the distance."""
        formula = Formula.of(tree)
        numbers = tuple(self._numbers[name] for name in formula.names if name != "x")
        key = formula, numbers, self.end, self._width
        return _remembered(Keyed(key, (self, tree)), per_distance, power)

    def _trend(self, tree: Expression, per_distance: bool, power: int) -> Trend:
        values = self._values(tree, self._points)
        if any(value is None for value in values):
            raise UnknownBehaviourError
        if per_distance:
            values = [v / u for v, u in zip(values, self.distances, strict=True)]
        values = values if power == 1 else [value**power for value in values]
        return Trend(values[: len(_DECADES)], values[len(_DECADES) :])

    def defines(self, tree: Expression) -> bool:
        """Say whether the tree has a value beside the end."""
        return self._values(tree, self._points[:1])[0] is not None

    def defines_on_end(self, tree: Expression) -> bool:
        return self._values(tree, [_MP.mpf(self.end.position)])[0] is not None

    def _values(self, tree: Expression, points: list[Any]) -> list[Any]:
        tree = fold(tree, _marked)
        residues = self._residues(tree) if self.end.finite else {}
        found = self._evaluate(
            tree, points, lambda node, _, v: v - gap if (gap := residues.get(id(node))) else v
        )
        return found * (len(points) // len(found))

    def _residues(self, tree: Expression) -> dict[int, Any]:
        """By node, what rounding alone keeps from vanishing at the end.

        Parameters and ends are rounded, so 1 - k*x need not vanish at 1/k, nor cos(x) at pi/2.
        """
        nearby: dict[int, Any] = {}
        residues: dict[int, Any] = {}

        def cancel(node: Call, arguments: Sequence[Any], value: Any) -> Any:
            if node.operation in ("+", "-", "sin", "cos", "log", *_NEAREST_SPECIAL):
                size = 1 if node.operation == "log" else abs(arguments[0])
                special = _NEAREST_SPECIAL.get(node.operation)
                gap = value - special(value) if special else value
                if abs(gap) < _ROUNDING * size + abs(nearby.get(id(node), value) - value):
                    residues[id(node)] = gap
            return value - residues.get(id(node), 0)

        end = _MP.mpf(self.end.position)
        if end:  # 0 is never a rounded number
            nudged = end + self.end.inward * abs(end) * 2.0**-50
            self._evaluate(
                tree, [nudged], lambda node, _, value: nearby.setdefault(id(node), value)
            )
        self._evaluate(tree, [end], cancel)
        return residues

    def _evaluate(
        self, tree: Expression, points: list[Any], adjust: Callable[[Call, Sequence[Any], Any], Any]
    ) -> list[Any]:
        """Return the value at each point, or None where there is none. A constant has only one.

        Each operation's result goes through `adjust`.
        """

        def operate(node: Call, arguments: Sequence[Any]) -> Any:
            if node.operation == "where" and arguments[0] is not None:
                return arguments[1 if arguments[0] else 2]
            if any(argument is None for argument in arguments):
                return None
            if isinstance(node.operation, Lookup):
                return _MP.mpf(float(node.operation(np.asarray(float(arguments[0])))))
            try:
                value = _OPERATIONS[node.operation](*arguments)
            except (ArithmeticError, ValueError):
                return None
            value = _MP.mpf(value) if isinstance(value, int) else value
            is_real = isinstance(value, _MP.mpf) and _MP.isfinite(value)
            return adjust(node, arguments, value) if is_real else None

        def visit(node: Expression, below: list[list[Any]]) -> list[Any]:
            if isinstance(node, Name):
                return points if node.name == "x" else [_MP.mpf(self._numbers[node.name])]
            if not isinstance(node, Call):
                return [_MP.mpf(node.value)]
            count = max(map(len, below))
            columns = (own * (count // len(own)) for own in below)
            return [operate(node, arguments) for arguments in zip(*columns, strict=True)]

        with _EVALUATING:
            return fold(tree, visit)


@functools.lru_cache(maxsize=256)
def _remembered(keyed: Keyed[tuple[Approach, Expression]], per_distance: bool, power: int) -> Trend:
    """Return a trend, which stays the same in a sweep of a parameter that its formula lacks."""
    approach, tree = keyed.value
    return approach._trend(tree, per_distance, power)
