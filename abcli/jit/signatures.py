"""How arguments reach compiled code.

A traced function declares each parameter as one of the types below, or as a record: a NamedTuple
of them. Python passes numbers, NumPy arrays and, for a record, a dict by field name. An array
travels with its shape. No caller lays out words by hand.
"""

import functools
import inspect
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar, cast, get_args

import numpy as np
from llvmlite import ir

from abcli.arrays import Ints
from abcli.jit.memory import Memory
from abcli.jit.values import (
    COUNT,
    INTEGER,
    REAL,
    Operand,
    Value,
    builder,
    from_bits,
    lifted,
    writing_to,
)

Real = Annotated[Value, REAL]
Integer = Annotated[Value, INTEGER]
Reals = Annotated[Memory, REAL]
Integers = Annotated[Memory, INTEGER]
Counts = Annotated[Memory, COUNT]

Record = TypeVar("Record", bound=tuple[Any, ...])
_DTYPES = {REAL: np.float64, INTEGER: np.int64, COUNT: np.uint32}


def parameters_of(trace: Callable[..., Any], fixed: int = 0) -> list[Any]:
    """Return the types of a function's parameters, after the first `fixed` ones."""
    return [own.annotation for own in inspect.signature(trace).parameters.values()][fixed:]


@functools.cache
def _layout(declared: Any) -> tuple[Any, Any]:
    """Return Value or Memory with its kind of number, or else `dict` with a record's fields."""
    return cast(tuple[Any, Any], get_args(declared)) or (dict, declared.__annotations__)


def word_kinds(types: Iterable[Any]) -> Iterator[Any]:
    """Yield the kind of each machine word that arguments of these types take."""
    for form, detail in map(_layout, types):
        if form is dict:
            yield from word_kinds(detail.values())
        else:
            yield from [detail] if form is Value else [INTEGER] * 4


def words_of(declared: Any, argument: Any) -> list[float]:
    """Return the words for an argument from Python. The caller must keep its arrays alive."""
    form, detail = _layout(declared)
    if form is Value:
        return [argument]
    if form is dict:
        if argument.keys() != detail.keys():
            raise TypeError(f"{declared.__name__} has the fields {', '.join(detail)}.")
        return [word for name, own in detail.items() for word in words_of(own, argument[name])]
    array = argument[None] if argument.ndim == 1 else argument
    (rows, columns), (apart, beside) = array.shape, array.strides
    if array.dtype != _DTYPES[detail] or (rows and columns > 1 and beside != array.itemsize):
        raise TypeError(f"Compiled code takes unbroken rows of {_DTYPES[detail].__name__}.")
    return [array.ctypes.data, rows, columns, apart // array.itemsize if rows > 1 else columns]


def _from_words(declared: Any, words: Iterator[Value]) -> Any:
    form, detail = _layout(declared)
    if form is dict:
        return declared(**{name: _from_words(own, words) for name, own in detail.items()})
    if form is Value:
        return next(words)
    return Memory.at(next(words), next(words), next(words), next(words), detail)


def _traced_words(arguments: Iterable[Any]) -> Iterator[Any]:
    for own in arguments:
        if isinstance(own, Memory):
            own = own.address, own.rows, own.columns, own.stride
        yield from _traced_words(own) if isinstance(own, tuple) else [lifted(own).scalar]


def packed(record: type[Record], rows: Sequence[Mapping[str, Any]]) -> Ints:
    """Return a table with one record to a row, for traced code to `read`."""
    form = "".join("d" if kind == REAL else "q" for kind in word_kinds([record]))
    content = b"".join(struct.pack(form, *words_of(record, row)) for row in rows)
    return np.frombuffer(content, dtype=np.int64).reshape(len(rows), len(form))


def read(record: type[Record], table: Memory, row: Operand) -> Record:
    kinds = enumerate(word_kinds([record]))
    words = (from_bits(table[row, k]) if kind == REAL else table[row, k] for k, kind in kinds)
    return cast(Record, _from_words(record, words))


def define(module: Any, name: str, types: Sequence[Any], body: Callable[..., Any]) -> Any:
    """Add a function to the module by tracing `body`. It returns a real, which is 0 for None."""
    function = ir.Function(module, ir.FunctionType(REAL, list(word_kinds(types))), name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64  # else spilled vectors straddle cache lines
    with writing_to(ir.IRBuilder(function.append_basic_block())):
        words = map(Value, function.args)
        result = body(*(_from_words(own, words) for own in types))
        builder().ret(lifted(0.0 if result is None else result).scalar)
    return function


def call_at(address: Value, *arguments: Operand | Memory | tuple[Any, ...]) -> Value:
    """Call a compiled function from traced code. The arguments have no lanes."""
    words = list(_traced_words(arguments))
    kind = ir.FunctionType(REAL, [word.type for word in words])
    return Value(builder().call(builder().inttoptr(address.scalar, kind.as_pointer()), words))


def call_apart(trace: Callable[..., Operand], *arguments: Operand) -> Value:
    """Trace a function of its own and call it, which keeps rare work out of a hot loop."""
    module = builder().module
    function = define(module, module.get_unique_name(trace.__name__), parameters_of(trace), trace)
    function.linkage = "internal"
    function.attributes.add("noinline")
    return Value(builder().call(function, list(_traced_words(arguments))))
