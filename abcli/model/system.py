"""Several states on a box, driven by correlated Brownian motions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.arrays import Floats
from abcli.errors import SettingError
from abcli.expressions.derivatives import derivative, plus, times, times_own_derivative
from abcli.expressions.tree import Expression, Number, call, evaluate
from abcli.model.laws import Law

MOST_STATES = MOST_MOTIONS = 32

_ZERO, _HALF, _ONE = Number(0.0), Number(0.5), Number(1.0)
_ROUNDING = 1e-12


def total(terms: Iterable[Expression]) -> Expression:
    found: Expression = _ZERO
    for term in terms:
        found = plus(found, term)
    return found


@dataclass(frozen=True, eq=False)
class System:
    """dX_v = drifts[v] dt + the sum over j of noises[v][j] dW_j, in Itô's sense.

    A random parameter is a state that never moves. One state is a system too if it has such a
    parameter, several motions, or an end that moves.
    """

    variables: tuple[str, ...]  # the states' names in the formulas
    motions: tuple[str, ...]
    drifts: tuple[Expression, ...]
    noises: tuple[Mapping[int, Expression], ...]
    correlation: Mapping[tuple[int, int], Expression]  # for j < k
    laws: Mapping[str, Law]
    exact: tuple[Expression, ...] | None = None  # in t, the motions and the starts

    def rho(self, j: int, k: int) -> Expression:
        return _ONE if j == k else self.correlation.get((min(j, k), max(j, k)), _ZERO)

    def scale(self, v: int) -> Expression:
        """The diffusion of one state, were it driven by one motion."""
        own = self.noises[v]
        if len(own) < 2:
            return total(own.values())
        squares = total(call("^", g, Number(2.0)) for g in own.values())
        pairs = ((j, k) for j in own for k in own if j < k)
        crossed = total(times(self.rho(j, k), times(own[j], own[k])) for j, k in pairs)
        if crossed == _ZERO:
            return call("sqrt", squares)
        return call("sqrt", call("max", plus(squares, times(Number(2.0), crossed)), _ZERO))

    def along(self, j: int, v: int, k: int) -> Expression:
        """The change of noises[v][k] in the direction in which motion j moves the states."""
        if (g := self.noises[v].get(k)) is None:
            return _ZERO
        return total(
            times_own_derivative(g, name)
            if (u, j) == (v, k)
            else times(own[j], derivative(g, name))
            for u, (name, own) in enumerate(zip(self.variables, self.noises, strict=True))
            if j in own
        )

    def from_stratonovich(self) -> "System":
        drifts = []
        for v, drift in enumerate(self.drifts):
            pairs = ((j, k) for j in range(len(self.motions)) for k in self.noises[v])
            terms = (
                times(self.rho(j, k), self.along(j, v, k))
                for j, k in pairs
                if self.rho(j, k) != _ZERO
            )
            drifts.append(plus(drift, times(_HALF, total(terms))))
        return replace(self, drifts=tuple(drifts))

    def mixing(self, parameters: Mapping[str, float]) -> Floats:
        """The lower triangular L for which dW = L dZ. A pivot may vanish, as for ρ = ±1."""
        size = len(self.motions)
        matrix, factor = np.eye(size), np.zeros((size, size))
        for (j, k), tree in self.correlation.items():
            matrix[j, k] = matrix[k, j] = rho = float(evaluate(tree, parameters))
            if not abs(rho) <= 1:
                pair = f"{self.motions[j]} and {self.motions[k]}"
                raise SettingError("sde.correlation", f"that of {pair} is {rho:g}. Give -1 to 1.")
        if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
            raise SettingError("sde.correlation", _impossible(matrix, self.motions))
        for j in range(size):
            rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
            if rest[0] > _ROUNDING:
                factor[j:, j] = rest / math.sqrt(rest[0])
        return factor


def _impossible(matrix: Floats, motions: Sequence[str]) -> str:
    """Names a set of motions that is at fault, and from which none can be dropped."""
    kept = list(range(len(motions)))
    for j in range(len(motions)):
        fewer = [k for k in kept if k != j]
        kept = fewer if np.linalg.eigvalsh(matrix[np.ix_(fewer, fewer)])[0] < -_ROUNDING else kept
    return (
        "the matrix is not positive semidefinite: no motions "
        f"{', '.join(motions[k] for k in kept)} "
        "can have these correlations together. Bring them nearer to 0; a pair that is left out "
        "has 0."
    )
