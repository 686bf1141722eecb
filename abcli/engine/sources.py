"""An equation as the source of the scalar functions that steppers call."""

import functools

from abcli.expressions.derivatives import derivative, times_own_derivative
from abcli.jit.codegen import write_source
from abcli.model.sde import Equation


@functools.lru_cache(maxsize=256)
def coefficient_source(equation: Equation) -> str:
    """For the functions of `abcli.schemes.base.Coefficients`."""
    functions = {
        "f": equation.ito_drift,
        "g": equation.diffusion,
        "df": derivative(equation.ito_drift),
        "g_dg": times_own_derivative(equation.diffusion),
    }
    return write_source(functions, ("x", "t"), equation.parameters)


@functools.lru_cache(maxsize=256)
def exact_source(equation: Equation) -> str:
    assert equation.exact is not None
    return write_source({"exact": equation.exact}, ("x0", "t", "W"), equation.parameters)
