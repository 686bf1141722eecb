"""The Python API. Import these names from `abcli`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from abcli import runner
from abcli.arrays import Floats
from abcli.diagnosis.assumptions import assumption_warnings, table_warnings
from abcli.errors import AbcliWarning, SpecError
from abcli.execution.job import NOISE_WORK
from abcli.execution.scheduler import Scheduler
from abcli.methods.planning import Plan
from abcli.methods.questions import ArraysQuestion
from abcli.model.sde import Model
from abcli.model.skorokhod import reflect_rows
from abcli.outputs.results import Results
from abcli.outputs.table import Table
from abcli.problem.cases import all_cases
from abcli.problem.given_starts import GivenStarts
from abcli.problem.shared_keys import SAVE_EVERY
from abcli.problem.times import saved_count, saved_steps, times_of
from abcli.spec.experiment import load, load_settings, load_sweep
from abcli.spec.misreadings import starred_names
from abcli.spec.nodes import from_data
from abcli.spec.values import number
from abcli.studies.paths import REGULATORS

MOST_VALUES = 10**9  # in the arrays that `simulate` returns
_BRIEF = 1e-3  # of a span of time

_Ends = Sequence[float | str]
_Start = (
    float | str | Mapping[str, Sequence[float | str] | float | str]
)  # a number, a formula or a law
_Parameters = Mapping[str, float | str | Mapping[str, Any]]
_ByName = Mapping[str, Mapping[str, Any]]


def _covered(parameters: object) -> tuple[float, float]:
    """[0, 1], or else a span of time that all the tables cover. The reader reports bad ones."""
    first, last = -math.inf, math.inf
    for value in parameters.values() if isinstance(parameters, Mapping) else ():
        with suppress(TypeError, ValueError, LookupError, SpecError):
            start, *_, end = (number(from_data(time, "t")) for time in value["t"])
            first, last = (max(first, start), min(last, end)) if start < end else (first, last)
    if first >= last:
        return 0.0, 1.0
    return (0.0, min(1.0, last)) if first <= 0 < last else (first, last)


def _model_of(spec: Mapping[str, Any]) -> Model:
    """Return the model. `simulate` sets the times, so it only has to hold over some span."""
    start, end = _covered(spec["parameters"])
    first = {"studies": "paths"} | ({"t0": start} if start else {})
    try:
        models = load_sweep({**spec, **first, "T": end})
    except SpecError as error:
        try:  # an end that moves may be undefined by then
            models = load_sweep({**spec, **first, "T": start + _BRIEF * (end - start)})
        except SpecError:
            raise error from None
    if len(models) > 1:
        raise SpecError("an SDE takes one value per parameter. For a sweep, use abcli.run.")
    return models[0]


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
        parameters: _Parameters | None = None,
        exact: str | None = None,
        boundaries: Mapping[str, str] | None = None,
        calculus: Literal["ito", "stratonovich"] = "ito",
        events: _ByName | None = None,
    ) -> None:
        sde = {"drift": drift, "diffusion": diffusion, "domain": domain, "calculus": calculus}
        self._define(sde | _given(exact=exact, boundaries=boundaries, events=events), parameters)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str],
        *,
        domain: _Ends | Mapping[str, _Ends | float | str] | None = None,
        correlation: Mapping[str, float | str] | ArrayLike | None = None,
        parameters: _Parameters | None = None,
        exact: str | Mapping[str, str] | None = None,
        boundaries: Mapping[str, str] | Mapping[str, Mapping[str, str]] | None = None,
        calculus: Literal["ito", "stratonovich"] = "ito",
        jumps: _ByName | None = None,
        events: _ByName | None = None,
    ) -> "SDE":
        """Equations as on paper, by the name of each state: {"r": "-r dt + sigma dW"}.

        With several states, `domain`, `exact` and `boundaries` are mappings by state. One `domain`
        or `boundaries` may also serve them all.
        """
        if not isinstance(equations, Mapping) or not equations:
            raise SpecError(
                '`equations` must map each state to its right-hand side. Pass {"X": "-X dt + dW"}.'
            )
        rest = _given(domain=domain, correlation=correlation, exact=exact, boundaries=boundaries)
        rest |= _given(jumps=jumps, events=events)
        sides = {f"d{name}": side for name, side in equations.items()}
        sde = cls.__new__(cls)
        sde._define(sides | rest | {"calculus": calculus}, parameters)
        return sde

    @classmethod
    def from_catalogue(cls, name: str, parameters: _Parameters | None = None) -> "SDE":
        """A model that `abcli list` shows. Parameters left out keep the catalogue's values."""
        sde = cls.__new__(cls)
        sde._define(name, parameters)
        return sde

    def _define(self, sde: object, parameters: _Parameters | None) -> None:
        spec = {"sde": sde, "parameters": parameters}
        self._model = _model_of(spec)
        for text in starred_names(from_data(spec, "spec")):  # `simulate` sees them rewritten
            warnings.warn(text, AbcliWarning, stacklevel=3)
        self._spec = {
            "sde": sde if isinstance(sde, str) else dict(self._model.equation.written),
            "parameters": {**(parameters or {}), **self._model.equation.defined},
        }

    @property
    def states(self) -> tuple[str, ...]:
        """In the order of the last axis of `Paths.x`."""
        return self._model.equation.states

    @property
    def motions(self) -> tuple[str, ...]:
        """In the order of the last axis of `increments`."""
        return self._model.equation.motions

    @property
    def parameters(self) -> dict[str, Any]:
        """Numbers, and then any definitions, tables and laws, as a spec has them."""
        return {**self._model.parameters, **deepcopy(self._model.equation.defined)}

    @property
    def domain(self) -> tuple[float, float] | dict[str, tuple[float, float]]:
        """By state, if there are several. An end that moves is given where it begins."""
        ends = {part.state: part.ends_at(0.0) for part in self._model.coordinates}
        return ends if len(ends) > 1 else ends[self.states[0]]

    def __repr__(self) -> str:
        data, maker = dict(self._model.equation.written) | {"parameters": self.parameters}, "SDE"
        if "drift" not in data:
            sides = {state: data.pop(f"d{state}") for state in self.states}
            data, maker = {"equations": sides} | data, "SDE.from_equations"
        return f"{maker}({', '.join(f'{name}={value!r}' for name, value in data.items())})"


@dataclass(frozen=True)
class Paths:
    """`x[i, m]` is path i at time `t[m]`. Several states take a last axis.

    The regulators, if asked for, are shaped like `x`. `counts[NAME][i, m]` is how often a jump or
    an event has happened on path i by `t[m]`. `arrivals[NAME][i]` is the time at which path i
    first reached the absorbing end "lower" or "upper", or set off an event, and infinity if it has
    not by T. In a system an end is named with its state, as in "S lower".
    """

    t: Floats
    x: Floats
    L: Floats | None = None
    U: Floats | None = None
    counts: Mapping[str, Floats] = field(default_factory=dict)
    arrivals: Mapping[str, Floats] = field(default_factory=dict)


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, AbcliWarning, stacklevel=3)


def _given(**arguments: object) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _finite_rows(values: ArrayLike, name: str, motions: Sequence[str] = ()) -> Floats:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise SpecError(f"`{name}` is not an array of numbers. Pass one.") from None
    if len(motions) > 1:
        if array.shape[2:] != (len(motions),) or not array.size:
            raise SpecError(
                f"`{name}` has the shape {array.shape}. Pass [path, step, motion], for the "
                f"motions {', '.join(motions)}."
            )
    elif array.ndim not in (1, 2) or not array.size:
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
    x0: _Start | ArrayLike | Mapping[str, _Start | ArrayLike] | None = None,
    t0: float = 0.0,
    T: float = 1.0,
    dt: float | None = None,
    scheme: str | Mapping[str, Any] = "abem",
    samples: int | None = None,
    seed: int = 0,
    generator: Literal["philox", "xoshiro"] = "philox",
    d: float | None = None,
    barrier: float | None = None,
    increments: ArrayLike | None = None,
    save_every: int = 1,
    regulators: bool = False,
    jobs: int | None = None,
) -> Paths:
    """Simulate `samples` paths (one by default). The arguments mean what they do in a spec.

    `x0` may also be an array with each path's start, which sets `samples`. Several states take a
    last axis, or an array each in a mapping.

    `increments[i, m]`, if given, is the Brownian increment of path i over step m, and sets both
    `samples` and `dt`. What happens between grid points still comes from `seed`. Several motions
    take a last axis, in the order of `sde.motions`, and must be correlated already.

    Raises SpecError for a bad argument, and RunError if a path meets a NaN or an overflow.
    """
    if not isinstance(sde, SDE):
        raise SpecError(
            "the first argument is not an SDE. Pass SDE(...) or SDE.from_catalogue(...)."
        )
    given = None
    if increments is not None:
        given = np.atleast_2d(_finite_rows(increments, "increments", sde.motions))
        count, span = given.shape[1], T - t0
        if samples not in (None, len(given)) or not math.isclose((dt or 0) * count or span, span):
            raise SpecError(
                f"`increments` has {len(given)} paths of {count} steps, which does not "
                "fit `samples` and `dt`. Leave those out, or pass the shape (samples, T / dt)."
            )
        samples, dt = len(given), span / count
    if starts := GivenStarts.read(x0, sde.states):
        if samples not in (None, len(starts.values)):
            raise SpecError(
                f"`x0` has {len(starts.values)} starts, for {samples} paths. Give one to each."
            )
        x0, samples = starts.example(sde._model), len(starts.values)
    if t0 and "t0" in sde.parameters:
        raise SpecError("t0 is a parameter of this SDE. Rename it, to start at another time.")
    study = _given(
        x0=x0, T=T, dt=dt, schemes=scheme, samples=samples, seed=seed, d=d, barrier=barrier
    )
    study |= {"save_every": save_every, "regulators": regulators} | _given(t0=t0 or None)
    settings, remarks = load_settings({**sde._spec, "studies": {"paths": study}})
    if generator not in NOISE_WORK:
        raise SpecError(f"generator is {generator!r}. Pass one of {', '.join(NOISE_WORK)}.")
    settings = replace(settings, generator=generator)
    if starts:
        starts.check(settings.models[0])
    cases = all_cases(settings)
    if len(cases) > 1:
        raise SpecError("simulate takes one scheme and one dt. To compare several, use abcli.run.")
    unpushed = [settings.schemes[0].of(v).reports_projection for v in range(len(sde.states))]
    if regulators and all(unpushed):
        raise SpecError(
            f"{cases[0].name} never pushes its state, so it has no regulators. Use abep."
        )
    steps, every = cases[0].steps, settings[SAVE_EVERY] or 1
    series = len(sde.states) + len(settings.equation.counted)
    if (size := settings.samples * series * saved_count(steps, every)) > MOST_VALUES:
        raise SpecError(
            f"the paths would hold {size:,} values, and the limit is {MOST_VALUES:,}. "
            "Raise `save_every`, or run a statistics study, which stores no paths."
        )
    plan = Plan(
        ArraysQuestion(settings, settings[REGULATORS], given, starts.values if starts else None)
    )
    _warn([*remarks, *table_warnings(settings), *assumption_warnings(settings)])
    with runner.open_pool(_checked(jobs)) as pool:
        plan.announce(scheduler := Scheduler(pool))
        found = plan.run(scheduler)
    _warn(found.warnings)
    planes = found.answer.values if len(sde.states) > 1 else found.answer.values[..., 0]
    if regulators and any(unpushed):
        planes[1:, ..., unpushed] = np.nan
    t = times_of(saved_steps(steps, every), steps, settings.equation)
    return replace(Paths(t, *planes), counts=found.answer.counts, arrivals=found.answer.arrivals)


def run(
    spec: str | PathLike[str] | Mapping[str, Any],
    *,
    only: str | Sequence[str] = (),
    jobs: int | None = None,
) -> dict[str, Table]:
    """Run a spec, given as a file or a dict, and write nothing.

    Returns each table under the name that its CSV file would have, such as "convergence-order".
    `only` names the studies to run. What `abcli run` warns of comes as an AbcliWarning.
    A notebook displays the result with its verdicts and figures.
    """
    experiment = load(spec, only=[only] if isinstance(only, str) else only)
    with runner.open_pool(_checked(jobs)) as pool:
        outcome = runner.compute(experiment, pool, runner.Listener())
    _warn(outcome.warnings)
    resolved = replace(experiment, studies=outcome.settled).resolved_spec()
    return Results.of(resolved, outcome.reports, outcome.warnings)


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
    out = reflect_rows(np.atleast_2d(values), float(lower), float(upper))
    x, pushed_up, pushed_down = out.reshape(3, *values.shape)
    return x, pushed_up, pushed_down
