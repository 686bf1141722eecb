"""Numbers that write machine code as they are computed with.

A traced function is plain Python that runs once, on these values, and leaves LLVM instructions
behind. A value is one number, or one for each lane of a group of paths, so the function is
annotated with what a lane holds. It cannot branch on a value: `where` takes the place of `if`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from llvmlite import ir

T = TypeVar("T")

REAL, INTEGER, TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
KINDS = {float: REAL, int: INTEGER, bool: TRUTH}
COUNT = _PLACE = ir.IntType(32)

# Of fastmath only this is safe: the other flags let LLVM drop the NaN checks.
_CONTRACT = ("contract",)

_builder: ContextVar[Any] = ContextVar("builder")


def builder() -> Any:
    return _builder.get()


@contextmanager
def writing_to(target: Any) -> Iterator[None]:
    token = _builder.set(target)
    try:
        yield
    finally:
        _builder.reset(token)


def _operator(real: str | None, integer: str, swapped: bool = False) -> Callable[..., Any]:
    def apply(self: "Value", other: Any) -> Any:
        def one(a: Any, b: Any) -> Any:
            if real and kind_of(a) == REAL:
                return getattr(builder(), real)(a, b, flags=_CONTRACT)
            return getattr(builder(), integer)(a, b)

        operands = _promoted((other, self) if swapped else (self, other), integer == "fdiv")
        return by_part(one, *operands)

    return apply


def _comparison(sign: str) -> Callable[..., Any]:
    def one(a: Any, b: Any) -> Any:
        if kind_of(a) != REAL:
            return builder().icmp_signed(sign, a, b)
        return (builder().fcmp_unordered if sign == "!=" else builder().fcmp_ordered)(sign, a, b)

    return lambda self, other: by_part(one, *_promoted((self, other)))


def _logic(name: str, settles: bool) -> Callable[..., Any]:
    """A Python bool is known while tracing, so it costs no instruction."""
    apply = _operator(None, name)
    return lambda self, other: (
        (settles if other == settles else self) if isinstance(other, bool) else apply(self, other)
    )


class Value:
    """Its parts are one LLVM scalar, or the vectors that a group's lanes lie in."""

    __array_ufunc__ = None  # so that NumPy's scalars leave an operation to us

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    @property
    def kind(self) -> Any:
        return kind_of(self.parts[0])

    @property
    def has_lanes(self) -> bool:
        return isinstance(self.parts[0].type, ir.VectorType)

    def __bool__(self) -> bool:
        raise TypeError("A traced value has no truth yet. Use where(), &, | and negated().")

    def __neg__(self) -> Any:
        return by_part(builder().fneg if self.kind == REAL else builder().neg, self)

    def __abs__(self) -> Any:
        return _intrinsic("fabs", self)

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "fdiv"), _operator("fdiv", "fdiv", True)
    __floordiv__, __mod__ = _operator(None, "udiv"), _operator(None, "urem")  # of counts
    __rfloordiv__ = _operator(None, "udiv", True)
    __lshift__, __rlshift__ = _operator(None, "shl"), _operator(None, "shl", True)
    __rshift__ = _operator(None, "ashr")
    __xor__ = __rxor__ = _operator(None, "xor")
    __and__ = __rand__ = _logic("and_", False)
    __or__ = __ror__ = _logic("or_", True)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))


def kind_of(part: Any) -> Any:
    return part.type.element if isinstance(part.type, ir.VectorType) else part.type


def like(part: Any, kind: Any) -> Any:
    """The type with the lanes of `part`, and another kind."""
    return ir.VectorType(kind, part.type.count) if isinstance(part.type, ir.VectorType) else kind


def lifted(number: Any) -> Any:
    if isinstance(number, Value):
        return number
    return Value(REAL(float(number)) if isinstance(number, float) else KINDS[type(number)](number))


def _promoted(operands: Sequence[Any], to_real: bool = False) -> list[Any]:
    """Integers become reals beside a real, as in Python."""
    if not (to_real or any(lifted(operand).kind == REAL for operand in operands)):
        return list(operands)
    return [as_real(operand) for operand in operands]


def as_real(number: Any) -> float:
    if not isinstance(number, Value):
        return float(number)
    if number.kind == REAL:
        return number  # type: ignore[return-value]
    return by_part(lambda a: builder().sitofp(a, like(a, REAL)), number)  # type: ignore[no-any-return]


def as_integer(number: float) -> int:
    return by_part(lambda a: builder().fptosi(a, like(a, INTEGER)), number)  # type: ignore[no-any-return]


def as_count(condition: bool) -> int:
    """1 or 0, as a `COUNT`."""
    return by_part(lambda a: builder().zext(a, like(a, COUNT)), condition)  # type: ignore[no-any-return]


def _spread(scalar: Any, model: Any) -> Any:
    """A vector like `model`, with `scalar` in every lane."""
    empty = ir.Constant(like(model, scalar.type), ir.Undefined)
    first = builder().insert_element(empty, scalar, _PLACE(0))
    return builder().shuffle_vector(first, empty, ir.Constant(like(model, _PLACE), None))


def vector_of(scalars: Sequence[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder().insert_element(vector, scalar, _PLACE(lane))
    return vector


def by_part(instruction: Callable[..., Any], *operands: Any) -> Any:
    """Apply an instruction to each part in turn. One number stands for all lanes."""
    values = [lifted(operand) for operand in operands]
    wide = next((value.parts for value in values if value.has_lanes), None)
    columns = [
        v.parts if wide is None or v.has_lanes else [_spread(v.parts[0], wide[0])] * len(wide)
        for v in values
    ]
    return Value(*map(instruction, *columns))


def declared(name: str, result: Any, arguments: Sequence[Any]) -> Any:
    module, signature = builder().module, ir.FunctionType(result, [a.type for a in arguments])
    return module.globals.get(name) or ir.Function(module, signature, name)


def _intrinsic(name: str, *operands: Any) -> Any:
    def one(*parts: Any) -> Any:
        kind = parts[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        return builder().call(declared(f"llvm.{name}.{suffix}", kind, parts), parts)

    return by_part(one, *_promoted(operands, True))


def where(condition: bool, then: T, otherwise: T) -> T:
    if isinstance(condition, bool):
        return then if condition else otherwise
    return by_part(builder().select, condition, *_promoted((then, otherwise)))


def negated(condition: bool) -> bool:
    return not condition if isinstance(condition, bool) else condition ^ lifted(True)


def lesser(a: T, b: T) -> T:
    """`a`, unless `b` is below it."""
    return where(lifted(b) < a, b, a)


def greater(a: T, b: T) -> T:
    """`a`, unless `b` is above it."""
    return where(lifted(b) > a, b, a)


def is_nan(x: float) -> bool:
    return x != x


def is_finite(x: float) -> bool:
    return abs(x) < float("inf")


def _function(name: str) -> Callable[..., float]:
    return lambda *operands: _intrinsic(name, *operands)


sqrt, floor, ceil, copysign = map(_function, ("sqrt", "floor", "ceil", "copysign"))
fused_multiply_add = _function("fma")
library_log = _function("log")  # the C library's, which takes one lane at a time


def _cast(kind: Any) -> Callable[[Any], Any]:
    return lambda value: by_part(lambda a: builder().bitcast(a, like(a, kind)), value)


bits_of: Callable[[float], int] = _cast(INTEGER)
from_bits: Callable[[int], float] = _cast(REAL)


def shifted_down(bits: int, by: int) -> int:
    """With zeros coming in, where >> repeats the sign."""
    return by_part(builder().lshr, bits, by)  # type: ignore[no-any-return]


def entry(table: Iterable[float], index: int) -> float:
    """An entry of a table, which becomes a part of the code."""
    module, content = builder().module, tuple(map(float, table))
    known = vars(module).setdefault("tables", {})
    if content not in known:
        kind = ir.ArrayType(REAL, len(content))
        made = known[content] = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
        made.initializer, made.global_constant, made.linkage = kind(content), True, "private"

    def load(place: Any) -> Any:
        return builder().load(builder().gep(known[content], [INTEGER(0), place]))

    def one(places: Any) -> Any:
        if not isinstance(places.type, ir.VectorType):
            return load(places)
        lanes = map(_PLACE, range(places.type.count))  # quicker than a gather, on most CPUs
        return vector_of([load(builder().extract_element(places, lane)) for lane in lanes])

    return by_part(one, index)  # type: ignore[no-any-return]
