"""An equation as the source of the scalar functions that steppers call."""

import functools

from abcli.diagnosis.limits import with_limits
from abcli.expressions.derivatives import derivative, times_own_derivative
from abcli.jit.codegen import write_source
from abcli.model.sde import Equation, Model


@functools.lru_cache(maxsize=256)
def coefficient_source(equation: Equation, model: Model | None = None) -> str:
    """For the functions of `abcli.schemes.base.Coefficients`.

    Given one of the equation's models, they take their limits on the ends where they are 0/0.
    """
    functions = {
        "f": equation.ito_drift,
        "g": equation.diffusion,
        "df": derivative(equation.ito_drift),
        "g_dg": times_own_derivative(equation.diffusion),
    }
    if model is not None:
        # Milstein's term is read only on ends that reflect, and SEM can do without f'.
        reflects = "reflecting" in equation.behaviours
        for name in ("f", "g", "g_dg") if reflects else ("f", "g"):
            functions[name] = with_limits(model, functions[name])
    return write_source(functions, ("x", "t"), equation.parameters)


@functools.lru_cache(maxsize=256)
def exact_source(equation: Equation) -> str:
    assert equation.exact is not None
    return write_source({"exact": equation.exact}, ("x0", "t", "W"), equation.parameters)
