"""Loops over lanes, with what LLVM must be told to vectorise them well.

It takes a long loop body one vector at a time, and the processor then waits on each link of a chain
of dependent operations. It also gives up where it cannot prove that arrays do not overlap. Numba
has no spelling for either pragma.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from abcli.arrays import Floats
from abcli.jit.inline import inline


class _AccessGroup(ir.MDValue):  # type: ignore[misc]
    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct !{}\n")


def _hint(builder: Any, first_block: Any, last_block: Any, interleave: int) -> None:
    """Mark the loop over these blocks as free of dependences between its lanes."""
    module, blocks = builder.module, builder.function.blocks
    group = _AccessGroup(module, [], name=str(len(module.metadata)))
    for block in blocks[blocks.index(first_block) :]:
        for instruction in block.instructions:
            if isinstance(instruction, ir.CallInstr):  # the inliner passes it on to the body
                instruction.set_metadata("llvm.access.group", group)
    hints = [
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(interleave)]),
        module.add_metadata(["llvm.loop.parallel_accesses", group]),
    ]
    options = ir.MDValue(module, [], name=str(len(module.metadata)))
    options.operands = options, *hints  # LLVM requires the node to name itself first
    last_block.terminator.set_metadata("llvm.loop", options)


@intrinsic
def for_each_lane(typing: Any, lanes: Any, body: Any, arguments: Any) -> Any:
    """Compiles to `for lane in range(lanes): body(lane, *arguments)`, two vectors at a time.

    No lane may read what another one writes.
    """
    call = typing.resolve_function_type(body, (types.int64, *arguments), {})

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[2])
        with cgutils.for_range(builder, args[0]) as loop:
            first_block = builder.block
            context.get_function(body, call)(builder, [loop.index, *values])
            last_block = builder.block
        _hint(builder, first_block, last_block, 2)
        return context.get_dummy_value()

    return types.void(types.int64, body, arguments), lower


@intrinsic
def lanes_where(typing: Any, base: Any, lanes: Any, test: Any, arguments: Any) -> Any:
    """A mask whose bit k is `test(base + k, *arguments)`, for up to 64 lanes below `lanes`."""
    call = typing.resolve_function_type(test, (types.int64, *arguments), {})

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, word = cgutils.unpack_tuple(builder, args[3]), ir.IntType(64)
        left = builder.sub(args[1], args[0])
        count = builder.select(builder.icmp_signed("<", left, word(64)), left, word(64))
        mask = cgutils.alloca_once_value(builder, word(0))
        with cgutils.for_range(builder, count) as loop:
            first_block = builder.block
            lane = builder.add(args[0], loop.index, flags=["nsw"])
            builder.assume(builder.icmp_signed(">=", lane, word(0)))  # so it never wraps around
            found = context.get_function(test, call)(builder, [lane, *values])
            bit = builder.shl(builder.zext(found, word), loop.index)
            builder.store(builder.or_(builder.load(mask), bit), mask)
            last_block = builder.block
        _hint(builder, first_block, last_block, 1)
        return builder.load(mask)

    return types.int64(types.int64, types.int64, test, arguments), lower


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), lower


@inline
def copy_lane(i: int, source: Floats, target: Floats) -> None:
    target[i] = source[i]
