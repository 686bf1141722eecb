"""The kernel for systems: formulas give each state its increment, and a scheme takes it from there.

To its scheme, a state is then dX = dW on that increment. So only the formulas are compiled for an
equation, and each scheme keeps its one implementation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numba import carray

from abcli.arrays import Floats
from abcli.engine import carried
from abcli.engine.carried import GIVEN
from abcli.engine.kernels import FIRST_PARAMETER, Recipe, formulas_address
from abcli.engine.layout import MOST_PLANES, PLANES, ROWS, VALUE, Piece
from abcli.expressions.tree import Expression, Number
from abcli.jit.codegen import write_source
from abcli.jit.inline import inline
from abcli.jit.lanes import copy_lane, for_each_lane
from abcli.jit.native import call_kernel, kernel_address, pointer_to
from abcli.schemes.base import Coefficients, Scheme

# A track's constants begin with these and end with a block for each variable, and then L.
_VARIABLES, _MOTIONS, _FIELDS, _BLOCKS, _BRIDGED, _FORMULAS = range(1, 7)
_BLOCK = 1 + FIRST_PARAMETER + len(carried.PARAMETERS)  # a kernel, then its constants

_ZERO: Expression = Number(0.0)
_UNIT = write_source(
    dict.fromkeys(Coefficients._fields, _ZERO) | {"g": Number(1.0)}, ("x", "t"), carried.PARAMETERS
)


def work_planes(variables: int, motions: int) -> tuple[range, range, range]:
    """For the formulas: where each variable is, each motion, and the first row of each result."""
    given = variables + motions
    return range(variables), range(variables, given), range(given, given + GIVEN * variables, GIVEN)


@dataclass(frozen=True)
class SystemRecipe:
    source: str
    members: tuple[Scheme, ...]  # by variable
    follows_bridge: bool
    pushes: bool
    areas: bool = False

    @property
    def identity(self) -> str:
        return repr((self.source, [m.name for m in self.members], self.follows_bridge, self.pushes))

    def address(self) -> int:
        address: int = kernel_address(_system, "", dict)
        return address

    def constants(
        self,
        dt: float,
        parameters: Sequence[float],
        blocks: Sequence[Sequence[float]],
        mixing: Floats,
    ) -> tuple[float, ...]:
        """`dt` is that of the increments which the kernel reads."""
        head = [
            dt,
            len(blocks),
            len(mixing),
            0,
            FIRST_PARAMETER + len(parameters),
            self.follows_bridge,
        ]
        head += [0] * (FIRST_PARAMETER - len(head))
        own = (number for block in blocks for number in (0, *block))
        return tuple(map(float, (*head, *parameters, *own, *mixing.ravel())))

    def linked(self, constants: Sequence[float], fields: int) -> Sequence[float]:
        """With what only this process knows."""
        linked = list(constants)
        linked[_FORMULAS], linked[_FIELDS] = formulas_address(self.source), fields
        for v, scheme in enumerate(self.members):
            recipe = Recipe(_UNIT, scheme, self.follows_bridge, True, self.follows_bridge)
            linked[int(linked[_BLOCKS]) + v * _BLOCK] = recipe.address()
        return linked


@inline
def _scaled(i: int, source: Floats, target: Floats, weight: float, earlier: int) -> None:
    target[i] = weight * source[i] + (target[i] if earlier else 0.0)


def _system(
    state_at: Any,
    dw_at: Any,
    out_at: Any,
    constants: Any,
    rows: int,
    lanes: int,
    width: int,
    first_step: int,
    stride: int,
    paths: int,
    seed: int,
) -> None:
    k = carray(constants, MOST_PLANES)
    variables, motions, blocks = int(k[_VARIABLES]), int(k[_MOTIONS]), int(k[_BLOCKS])
    state = carray(state_at, (variables, int(k[_FIELDS]), width))
    dw, out = carray(dw_at, (motions, ROWS, lanes)), carray(out_at, (MOST_PLANES, ROWS, lanes))
    work = carray(pointer_to(out[PLANES * variables].ctypes.data), (MOST_PLANES, lanes))
    mixing = blocks + variables * _BLOCK
    span = stride if k[_BRIDGED] != 0.0 else 1
    for v in range(variables):
        for_each_lane(lanes, copy_lane, (state[v, VALUE], work[v]))
    written = 0
    for row in range(rows):
        step = first_step + row
        phase = step % span
        for j in range(motions):
            terms = 0
            for z in range(j + 1):
                weight = k[mixing + j * motions + z]
                if weight != 0.0:
                    for_each_lane(lanes, _scaled, (dw[z, row], work[variables + j], weight, terms))
                    terms += 1
        arrays = 0, 0, work.ctypes.data, k.ctypes.data
        call_kernel(int(k[_FORMULAS]), arrays, Piece(1, lanes, phase, step - phase - 1, 1, 0, 0))
        for v in range(variables):
            block, result = blocks + v * _BLOCK, out[PLANES * v, written]
            given = work[variables + motions + GIVEN * v].ctypes.data
            own = state[v].ctypes.data, given, result.ctypes.data, k.ctypes.data + 8 * (block + 1)
            call_kernel(int(k[block]), own, Piece(1, lanes, width, step, span, paths, seed))
            if phase == span - 1:
                for_each_lane(lanes, copy_lane, (result, work[v]))
        written += phase == span - 1
