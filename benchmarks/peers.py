"""ABEM for Allen-Cahn at λ = 1, from x0 = 0 to T = 1 with d = 1, in other tools.

Each function compiles what it must, and returns a task that gives the states at T.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np
import sdepy

from abcli.arrays import Floats

jax.config.update("jax_enable_x64", True)

Simulation = Callable[[], Floats]
_BLOCK = 300_000  # normals drawn at a time


def _rows(paths: int, steps: int) -> int:
    rows = max(1, _BLOCK // paths)
    assert steps % rows == 0
    return rows


def numpy_loop(paths: int, steps: int) -> Simulation:
    dt, rows = 1 / steps, _rows(paths, steps)

    def simulate() -> Floats:
        rng, x = np.random.default_rng(0), np.zeros(paths)
        for _ in range(steps // rows):
            for dw in rng.standard_normal((rows, paths)) * dt**0.5:
                x += (1 - x * x) * (x * dt + dw)
                np.minimum(np.maximum(x, dt - 1, out=x), 1 - dt, out=x)
        return x

    return simulate


@numba.njit(inline="always")
def _step(x: float, dt: float, dw: float) -> float:
    return min(max(x + (1 - x * x) * (x * dt + dw), dt - 1), 1 - dt)


def numba_prange(paths: int, steps: int) -> Simulation:
    @numba.njit("f8[:](i8, i8)", parallel=True, fastmath=True)
    def simulate(paths: int, steps: int) -> Floats:
        out, dt = np.empty(paths), 1 / steps
        for i in numba.prange(paths):
            x = 0.0
            for _ in range(steps):
                x = _step(x, dt, dt**0.5 * np.random.standard_normal())
            out[i] = x
        return out

    return lambda: simulate(paths, steps)


def numba_generators(paths: int, steps: int) -> Simulation:
    """The same loop with a NumPy Generator per thread, whose ziggurat is faster."""

    @numba.njit(parallel=True, fastmath=True)
    def simulate(generators: Any, paths: int, steps: int) -> Floats:
        out, dt = np.empty(paths), 1 / steps
        for k in numba.prange(len(generators)):
            rng = generators[np.int64(k)]
            for i in range(k * paths // len(generators), (k + 1) * paths // len(generators)):
                x = 0.0
                for _ in range(steps):
                    x = _step(x, dt, dt**0.5 * rng.standard_normal())
                out[i] = x
        return out

    generators = numba.typed.List(np.random.default_rng(0).spawn(numba.get_num_threads()))
    simulate(generators, 1, 1)
    return lambda: simulate(generators, paths, steps)


def _compiled(function: Callable[[jax.Array], jax.Array]) -> Simulation:
    key = jax.random.key(0)
    executable = jax.jit(function).lower(key).compile()
    return lambda: np.asarray(executable(key))


def jax_scan(paths: int, steps: int) -> Simulation:
    dt, rows = 1 / steps, _rows(paths, steps)

    def step(x: jax.Array, dw: jax.Array) -> tuple[jax.Array, None]:
        return jnp.clip(x + (1 - x * x) * (x * dt + dw), dt - 1, 1 - dt), None

    def block(x: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
        return jax.lax.scan(step, x, dt**0.5 * jax.random.normal(key, (rows, paths)))

    return _compiled(
        lambda key: jax.lax.scan(block, jnp.zeros(paths), jax.random.split(key, steps // rows))[0]
    )


def _diffrax_solve(base: type, noise: Any, x0: Any, steps: int, every_step: bool = False) -> Any:
    dt = 1 / steps

    class WithBarriers(base):
        def step(self, *arguments: Any, **options: Any) -> Any:
            x, *rest = super().step(*arguments, **options)
            return jnp.clip(x, dt - 1, 1 - dt), *rest

        def order(self, terms: Any) -> int:
            return 1  # Milstein's own refuses a control that is a given path

    return diffrax.diffeqsolve(
        diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, _: x - x**3), noise),
        WithBarriers(),
        t0=0,
        t1=1,
        dt0=dt,
        y0=x0,
        saveat=diffrax.SaveAt(steps=True) if every_step else diffrax.SaveAt(t1=True),
        max_steps=steps if every_step else None,
        adjoint=diffrax.ForwardMode(),
    ).ys


def diffrax_euler(paths: int, steps: int) -> Simulation:
    """On uncoupled noise, its fast kind."""

    def simulate(key: jax.Array) -> jax.Array:
        noise = diffrax.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(1 - x * x),
            diffrax.UnsafeBrownianPath((paths,), key),
        )
        return _diffrax_solve(diffrax.Euler, noise, jnp.zeros(paths), steps)[0]

    return _compiled(simulate)


def _milstein(brownian: Any, steps: int, every_step: bool) -> jax.Array:
    noise = diffrax.ControlTerm(lambda t, x, _: 1 - x * x, brownian)
    return _diffrax_solve(diffrax.ItoMilstein, noise, 0.0, steps, every_step)


def diffrax_milstein(paths: int, steps: int) -> Simulation:
    one = jax.vmap(lambda key: _milstein(diffrax.UnsafeBrownianPath((), key), steps, False)[0])
    return _compiled(lambda key: one(jax.random.split(key, paths)))


def diffrax_milstein_on(w: Floats) -> Floats:
    """The paths after each step, on the Brownian paths w[path, time]."""
    steps = w.shape[1] - 1
    t = jnp.linspace(0, 1, steps + 1)
    one = jax.vmap(lambda own: _milstein(diffrax.LinearInterpolation(t, own), steps, True))
    return np.asarray(one(w))


def sdepy_euler(paths: int, steps: int) -> Simulation:
    dt = 1 / steps

    @sdepy.integrate
    def allen_cahn(t: float, x: Floats) -> dict[str, Floats]:
        g = 1 - x * x
        return {"dt": x * g, "dw": g}

    class WithBarriers(allen_cahn):
        def next(self) -> None:
            super().next()
            x = self.itervars["xw"][1]
            np.clip(x, dt - 1, 1 - dt, out=x)

    process = WithBarriers(x0=0.0, paths=paths, steps=steps + 1, rng=np.random.default_rng(0))
    return lambda: np.asarray(process((0.0, 1.0))[-1])


PEERS = {
    "Numba prange, Generators": numba_generators,
    "Numba prange, np.random": numba_prange,
    "JAX scan": jax_scan,
    "NumPy loop": numpy_loop,
    "diffrax": diffrax_euler,
    "sdepy": sdepy_euler,
}
