"""A loop over lanes that keeps two vectors in flight.

LLVM takes a long loop body one vector at a time, and the processor then waits on each link of a
chain of dependent operations. Numba has no spelling for `#pragma clang loop interleave_count(2)`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def for_each_lane(typing: Any, lanes: Any, body: Any, arguments: Any) -> Any:
    """Compiles to `for lane in range(lanes): body(lane, *arguments)`."""
    call = typing.resolve_function_type(body, (types.int64, *arguments), {})

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[2])
        with cgutils.for_range(builder, args[0]) as loop:
            context.get_function(body, call)(builder, [loop.index, *values])
            last_block = builder.block
        module = builder.module
        hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(2)])
        options = ir.MDValue(module, [], name=str(len(module.metadata)))
        options.operands = options, hint  # LLVM requires the node to name itself first
        last_block.terminator.set_metadata("llvm.loop", options)
        return context.get_dummy_value()

    return types.void(types.int64, body, arguments), lower
