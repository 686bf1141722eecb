"""The Python API. Import these names from `abcli`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from abcli import runner
from abcli.arrays import Floats
from abcli.errors import AbcliWarning, SpecError
from abcli.execution.progress import execute
from abcli.jit.native import run_compiled
from abcli.lab.assumptions import assumption_warnings
from abcli.lab.cases import all_cases
from abcli.lab.recording import Collecting, recording, saved_count, saved_steps, times_of
from abcli.lab.shared_keys import SAVE_EVERY
from abcli.lab.simulation import Lab
from abcli.model.skorokhod import reflect_rows
from abcli.outputs.table import Table
from abcli.spec.experiment import load, load_models, load_settings
from abcli.studies.paths import REGULATORS

MOST_VALUES = 10**9  # in the arrays that `simulate` returns


class SDE:
    """dX = drift dt + diffusion dW on a domain, with one value for each parameter.

    The arguments are those of a spec's `sde` and `parameters`. A fault raises SpecError.
    """

    def __init__(
        self,
        drift: str | float,
        diffusion: str | float,
        domain: Sequence[float | str],
        *,
        parameters: Mapping[str, float] | None = None,
        exact: str | None = None,
        boundaries: Mapping[str, str] | None = None,
        calculus: Literal["ito", "stratonovich"] = "ito",
    ) -> None:
        sde = {"drift": drift, "diffusion": diffusion, "domain": domain, "calculus": calculus}
        self._define(sde | _given(exact=exact, boundaries=boundaries), parameters)

    @classmethod
    def from_catalogue(cls, name: str, parameters: Mapping[str, float] | None = None) -> "SDE":
        """A model that `abcli list` shows. Parameters left out keep the catalogue's values."""
        sde = cls.__new__(cls)
        sde._define(name, parameters)
        return sde

    def _define(self, sde: object, parameters: Mapping[str, float] | None) -> None:
        ((model, _), *others), _ = load_models({"sde": sde, "parameters": parameters})
        if others:
            raise SpecError("an SDE takes one value per parameter. For a sweep, use abcli.run.")
        self._model = model
        self._spec = {
            "sde": sde if isinstance(sde, str) else dict(model.equation.written),
            "parameters": dict(parameters or {}),
        }

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._model.parameters)

    @property
    def domain(self) -> tuple[float, float]:
        return self._model.domain.lower.position, self._model.domain.upper.position

    def __repr__(self) -> str:
        data = dict(self._model.equation.written) | {"parameters": self.parameters}
        return f"SDE({', '.join(f'{name}={value!r}' for name, value in data.items())})"


@dataclass(frozen=True)
class Paths:
    """`x[i, m]` is path i at time `t[m]`. The regulators, if asked for, are shaped like `x`."""

    t: Floats
    x: Floats
    L: Floats | None = None
    U: Floats | None = None


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, AbcliWarning, stacklevel=3)


def _given(**arguments: object) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _finite_rows(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise SpecError(f"`{name}` is not an array of numbers. Pass one.") from None
    if array.ndim not in (1, 2) or not array.size:
        raise SpecError(f"`{name}` has the shape {array.shape}. Pass one path, or one to a row.")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise SpecError(f"`{name}` is not finite at index {index}. Pass finite values.")
    return array


def _checked(jobs: int | None) -> int | None:
    if jobs is not None and jobs < 1:
        raise SpecError(f"jobs is {jobs}. Pass 1 or more, or None for every core.")
    return jobs


def simulate(
    sde: SDE,
    *,
    x0: float | str | Mapping[str, Sequence[float]] | None = None,
    T: float = 1.0,
    dt: float | None = None,
    scheme: str = "abem",
    samples: int | None = None,
    seed: int = 0,
    d: float | None = None,
    barrier: float | None = None,
    increments: ArrayLike | None = None,
    save_every: int = 1,
    regulators: bool = False,
    jobs: int | None = None,
) -> Paths:
    """Simulate `samples` paths (one by default). The arguments mean what they do in a spec.

    `increments[i, m]`, if given, is the Brownian increment of path i over step m, and sets both
    `samples` and `dt`. What happens between grid points still comes from `seed`.

    Raises SpecError for a bad argument, and RunError if a path meets a NaN or an overflow.
    """
    if not isinstance(sde, SDE):
        raise SpecError(
            "the first argument is not an SDE. Pass SDE(...) or SDE.from_catalogue(...)."
        )
    given = None if increments is None else np.atleast_2d(_finite_rows(increments, "increments"))
    if given is not None:
        if samples not in (None, len(given)) or not math.isclose(
            (dt or 0) * given.shape[1] or T, T
        ):
            raise SpecError(
                f"`increments` has {len(given)} paths of {given.shape[1]} steps, which does not "
                "fit `samples` and `dt`. Leave those out, or pass the shape (samples, T / dt)."
            )
        samples, dt = len(given), T / given.shape[1]
    study = _given(
        x0=x0, T=T, dt=dt, schemes=scheme, samples=samples, seed=seed, d=d, barrier=barrier
    )
    study |= {"save_every": save_every, "regulators": regulators}
    settings, remarks = load_settings({**sde._spec, "studies": {"paths": study}})
    cases = all_cases(settings)
    if len(cases) > 1:
        raise SpecError("simulate takes one scheme and one dt. To compare several, use abcli.run.")
    if regulators and settings.schemes[0].reports_projection:
        raise SpecError(f"{scheme} never pushes its state, so it has no regulators. Use abep.")
    steps, every = cases[0].steps, settings[SAVE_EVERY] or 1
    if (size := settings.samples * saved_count(steps, every)) > MOST_VALUES:
        raise SpecError(
            f"the paths would hold {size:,} values, and the limit is {MOST_VALUES:,}. "
            "Raise `save_every`, or run a statistics study, which stores no paths."
        )
    pushes = settings[REGULATORS]
    simulation = recording(settings, cases, range(settings.samples), pushes, stops_at_failure=True)
    simulation = replace(simulation, job=replace(simulation.job, increments=given))
    _warn([*remarks, *assumption_warnings(settings)])
    with runner.open_pool(_checked(jobs)) as pool:
        lab = Lab(lambda job, _: execute(job, pool))
        planes = Collecting.gather(lab.run(simulation), "x0")
    _warn(lab.warnings)
    t = times_of(saved_steps(steps, every), steps, settings.equation)
    return Paths(t, *(plane.T for plane in planes))


def run(
    spec: str | PathLike[str] | Mapping[str, Any],
    *,
    only: str | Sequence[str] = (),
    jobs: int | None = None,
) -> dict[str, Table]:
    """Run a spec, given as a file or a dict, and write nothing.

    Returns each table under the name that its CSV file would have, such as "convergence-order".
    `only` names the studies to run. What `abcli run` warns of comes as an AbcliWarning.
    """
    experiment = load(spec, only=[only] if isinstance(only, str) else only)
    with runner.open_pool(_checked(jobs)) as pool:
        outcome = runner.compute(experiment, pool, runner.Listener())
    _warn(outcome.warnings)
    reports = outcome.reports.items()
    return {
        key + suffix: table for key, report in reports for suffix, table in report.tables.items()
    }


def skorokhod(
    path: ArrayLike, lower: float = -math.inf, upper: float = math.inf
) -> tuple[Floats, Floats, Floats]:
    """The Skorokhod map onto [lower, upper] of a sampled path, or of one path to a row.

    Returns (x, L, U), with x = path + L - U. Leave out a barrier for the one-sided map. The path
    is constant between samples, and one that starts outside is pushed at once.
    """
    values = _finite_rows(path, "path")
    if not lower < upper:
        raise SpecError(f"the barriers are {lower} and {upper}. Pass lower < upper.")
    rows = np.atleast_2d(values)
    out = np.empty((3, *rows.shape))
    run_compiled(reflect_rows, rows, float(lower), float(upper), out)
    x, pushed_up, pushed_down = out.reshape(3, *values.shape)
    return x, pushed_up, pushed_down
