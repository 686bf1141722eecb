"""How paths lie in memory. Paths are the vector lanes, so they always take the last axis."""

import math
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats

LANE_GROUP = 8  # doubles in the widest vector; widths are padded to a multiple
TILE = 80  # paths stepped together
ROWS = 32  # steps taken together: a tile's increments and states then fit the first-level cache

# What is kept per track and path, between blocks.
(
    X,  # the scheme's own state
    START,
    VALUE,  # the latest value that the scheme reported
    LOWER_PUSH,  # the regulators L and U
    UPPER_PUSH,
    REPAIRS,  # how many steps needed a push
    LOWEST,  # the extremes of VALUE
    HIGHEST,
    FAILED_STEP,  # the first step that gave no finite value, or 0
    FAILED_FROM,  # the value before it
    # Only kernels that follow the path between grid points use the rest.
    DRIFT,
    DIFFUSION,
    WALK,
    NOISE,
    STEP_LOWER_PUSH,
    STEP_UPPER_PUSH,
    ABSORBED,  # in a system: -1 at the lower end, 1 at the upper
) = range(17)
AREA = ABSORBED  # under W since the step began. No system has a scheme that needs it
FIELDS = ABSORBED + 1
GRID_FIELDS = DRIFT
WITHIN_A_STEP = DRIFT, DIFFUSION, WALK, NOISE, STEP_LOWER_PUSH, STEP_UPPER_PUSH

PLANES = 3  # a kernel's output for each state: values, pushes up and pushes down

# Added to a step's number for each further motion or state, so that each has draws of its own.
APART = 2**44


class Piece(NamedTuple):
    """The part of a job that one call of a kernel covers. Arrays are given by their addresses."""

    state: int  # [variable, field, lane]
    slots: int  # [slot, lane]
    dw: int  # [motion, row, lane]
    out: int  # [plane, row, lane]
    constants: int
    paths: int  # each lane's number
    rows: int
    lanes: int
    width: int  # of `state` and `slots`
    fields: int
    first_step: int  # counted in the rows that are read
    stride: int  # increments to one step of the scheme
    seed: int
    wanted: int  # bit r tells a watch that its row r will be recorded


PIECE = (int,) * len(Piece._fields)


def in_flight(variables: int, vector: int) -> int:
    """How many vectors are stepped together: enough to hide latency, few enough for registers."""
    pair = 5 if vector == LANE_GROUP else 4  # either divides a tile
    return {1: 5, 2: pair, 3: 2, 4: 2}.get(variables, 1)


# Vectors in a wide group. They take a step pair by pair, which needs few registers. The processor
# overlaps the pairs only if the step is light.
WIDE = 2 * in_flight(1, LANE_GROUP)


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LANE_GROUP)
    skip = -memory.ctypes.data % (8 * LANE_GROUP) // 8
    return memory[skip : skip + size].reshape(shape)


def aligned(values: Floats) -> Floats:
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy
