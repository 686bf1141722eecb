"""Values that write LLVM instructions as they are computed with.

A traced function is plain Python that runs once, on such values, and leaves its instructions
behind. It cannot branch on a value, so `where` takes the place of `if`. LLVM is allowed to change
no rounding: a product is fused with a sum only where the code says `multiply_add`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from llvmlite import ir

# The kinds of number that a value can hold.
REAL, INTEGER, TRUTH, COUNT = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)

_builder: ContextVar[Any] = ContextVar("builder")


def builder() -> Any:
    """Return llvmlite's builder for the function that is being traced."""
    return _builder.get()


@contextmanager
def writing_to(target: Any) -> Iterator[None]:
    token = _builder.set(target)
    try:
        yield
    finally:
        _builder.reset(token)


_Binary = Callable[["Value", "Operand"], "Value"]


def _operator(real: str | None, integer: str, swapped: bool = False) -> _Binary:
    """Return an operator, from the names of its instructions on reals and on integers."""

    def apply(self: "Value", other: "Operand") -> "Value":
        a, b = _promoted((other, self) if swapped else (self, other), integer == "fdiv")
        if a.kind != b.kind or (a.kind == REAL and real is None):
            raise TypeError(f"The operation {integer} does not take {a.kind} and {b.kind}.")
        return by_part(getattr(builder(), real if real and a.kind == REAL else integer), a, b)

    return apply


def _comparison(sign: str) -> _Binary:
    def one(a: Any, b: Any) -> Any:
        if kind_of(a) != REAL:
            return builder().icmp_signed(sign, a, b)
        return (builder().fcmp_unordered if sign == "!=" else builder().fcmp_ordered)(sign, a, b)

    return lambda self, other: by_part(one, *_promoted((self, other)))


class Value:
    """A traced real, integer or truth value: either one number, or one for each lane of a group.

    Its `parts` are one LLVM scalar, or the vectors that the group's lanes lie in.
    """

    __array_ufunc__ = None  # so that NumPy's scalars leave an operation to this class

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    @property
    def kind(self) -> Any:
        return kind_of(self.parts[0])

    @property
    def has_lanes(self) -> bool:
        return isinstance(self.parts[0].type, ir.VectorType)

    @property
    def scalar(self) -> Any:
        if self.has_lanes:
            raise TypeError("This takes one number, and was given one for each lane.")
        return self.parts[0]

    def __bool__(self) -> bool:
        raise TypeError("A traced value has no truth yet. Use where(), when(), &, | and ~.")

    def __neg__(self) -> "Value":
        return by_part(builder().fneg if self.kind == REAL else builder().neg, self)

    def __abs__(self) -> "Value":
        return _intrinsic("fabs", self)

    def __invert__(self) -> "Value":
        return self ^ (True if self.kind == TRUTH else -1)

    def __eq__(self, other: "Operand") -> "Value":  # type: ignore[override]
        return _comparison("==")(self, other)

    def __ne__(self, other: "Operand") -> "Value":  # type: ignore[override]
        return _comparison("!=")(self, other)

    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "fdiv"), _operator("fdiv", "fdiv", True)
    # These three take no negative numbers.
    __floordiv__, __mod__ = _operator(None, "udiv"), _operator(None, "urem")
    __rfloordiv__ = _operator(None, "udiv", True)
    __lshift__, __rlshift__ = _operator(None, "shl"), _operator(None, "shl", True)
    __rshift__ = _operator(None, "ashr")
    __xor__ = __rxor__ = _operator(None, "xor")
    __and__ = __rand__ = _operator(None, "and_")
    __or__ = __ror__ = _operator(None, "or_")


Operand = Value | float  # a Python number is known while tracing, and becomes a constant


def kind_of(part: Any) -> Any:
    return part.type.element if isinstance(part.type, ir.VectorType) else part.type


def _like(part: Any, kind: Any) -> Any:
    """Return the LLVM type that has the lanes of `part` and holds another kind of number."""
    return ir.VectorType(kind, part.type.count) if isinstance(part.type, ir.VectorType) else kind


def lifted(number: Operand) -> Value:
    if isinstance(number, Value):
        return number
    if isinstance(number, float):
        return Value(REAL(float(number)))
    return Value({int: INTEGER, bool: TRUTH}[type(number)](number))


def _promoted(operands: Sequence[Operand], to_real: bool = False) -> list[Value]:
    """Make integers real where one of the operands is real, as Python does."""
    values = list(map(lifted, operands))
    return list(map(as_real, operands)) if to_real or REAL in [v.kind for v in values] else values


def as_real(number: Operand) -> Value:
    if not isinstance(number, Value):
        return lifted(float(number))
    if number.kind == TRUTH:
        return where(number, 1.0, 0.0)
    return number if number.kind == REAL else _converted("sitofp", number, REAL)


def _converted(instruction: str, number: Operand, kind: Any) -> Value:
    return by_part(lambda a: getattr(builder(), instruction)(a, _like(a, kind)), number)


def as_integer(number: Value) -> Value:
    """Round a real towards 0."""
    return _converted("fptosi", number, INTEGER)


def bits_of(real: Operand) -> Value:
    return _converted("bitcast", real, INTEGER)


def from_bits(bits: Operand) -> Value:
    return _converted("bitcast", bits, REAL)


def _in_every_lane(scalar: Any, model: Any) -> Any:
    if isinstance(scalar, ir.Constant):
        return ir.Constant(_like(model, scalar.type), [scalar] * model.type.count)
    empty = ir.Constant(_like(model, scalar.type), ir.Undefined)
    first = builder().insert_element(empty, scalar, COUNT(0))
    return builder().shuffle_vector(first, empty, ir.Constant(_like(model, COUNT), None))


def by_part(instruction: Callable[..., Any], *operands: Operand) -> Value:
    """Apply an instruction to each vector in turn. A single number stands for all the lanes."""
    values = [lifted(operand) for operand in operands]
    wide = next((value.parts for value in values if value.has_lanes), None)
    columns = [
        v.parts if wide is None or v.has_lanes else [_in_every_lane(v.scalar, wide[0])] * len(wide)
        for v in values
    ]
    return Value(*(instruction(*parts) for parts in zip(*columns, strict=True)))


def declared(name: str, result: Any, arguments: Sequence[Any]) -> Any:
    module, signature = builder().module, ir.FunctionType(result, [a.type for a in arguments])
    return module.globals.get(name) or ir.Function(module, signature, name)


def _intrinsic(name: str, *operands: Operand) -> Value:
    def one(*parts: Any) -> Any:
        kind = parts[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        return builder().call(declared(f"llvm.{name}.{suffix}", kind, parts), parts)

    return by_part(one, *_promoted(operands, True))


def where(condition: Value, then: Operand, otherwise: Operand) -> Value:
    return by_part(builder().select, condition, *_promoted((then, otherwise)))


def lesser(a: Operand, b: Operand) -> Value:
    """Return `a`, unless `b` is below it."""
    return where(lifted(b) < a, b, a)


def greater(a: Operand, b: Operand) -> Value:
    """Return `a`, unless `b` is above it."""
    return where(lifted(b) > a, b, a)


def is_nan(x: Value) -> Value:
    return x != x


def is_finite(x: Value) -> Value:
    return abs(x) < float("inf")


def sqrt(x: Operand) -> Value:
    return _intrinsic("sqrt", x)


def floor(x: Operand) -> Value:
    return _intrinsic("floor", x)


def copysign(size: Operand, sign: Operand) -> Value:
    return _intrinsic("copysign", size, sign)


def multiply_add(a: Operand, b: Operand, c: Operand) -> Value:
    """Return a b + c, which is rounded once on a processor that has an instruction for that."""
    return _intrinsic("fmuladd", a, b, c)


def fused_multiply_add(a: Operand, b: Operand, c: Operand) -> Value:
    """Return a b + c, rounded once on every processor, however slow that is."""
    return _intrinsic("fma", a, b, c)


def shifted_down(bits: Operand, by: int) -> Value:
    """Shift to the right with zeros coming in, where `>>` repeats the sign."""
    return by_part(builder().lshr, bits, by)
