"""A mode for tests, in which compiled code checks each index against the shape of its array.

Compiled code cannot raise. So an access that is out of bounds sets a flag and goes to spare memory,
and Python raises when the call returns.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import binding, ir

from abcli.jit.control import on_the_stack
from abcli.jit.values import INTEGER, Value, builder

checking = False  # tests set it. Code that is compiled in this mode is cached apart

_SYMBOL = "abcli_out_of_bounds"
_WORDS = np.zeros(16, dtype=np.int64)  # the flag, and then room for the widest vector


@functools.cache
def provide_flag() -> None:
    binding.add_symbol(_SYMBOL, _WORDS.ctypes.data)


def guarded(place: Any, inside: Value) -> Any:
    """Return the LLVM pointer `place` if it is `inside` its array, and otherwise a harmless one."""
    module = builder().module
    flag = module.globals.get(_SYMBOL) or ir.GlobalVariable(
        module, ir.ArrayType(INTEGER, len(_WORDS)), _SYMBOL
    )
    first, second = (builder().gep(flag, [INTEGER(0), INTEGER(k)]) for k in range(2))
    builder().store(INTEGER(1), builder().select(inside.scalar, on_the_stack(INTEGER), first))
    return builder().select(inside.scalar, place, builder().bitcast(second, place.type))


def raise_if_crossed() -> None:
    if _WORDS[0]:
        _WORDS[0] = 0
        raise IndexError("Compiled code used an index outside its array.")
