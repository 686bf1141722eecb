"""Compiled step programs give what the plain interpreter gives, on seeded random models."""

import random
from dataclasses import dataclass, replace

import numpy as np
import pytest
from kernels.interpreter import interpreted
from noise.streams import normals

import abcli
from abcli.execution.chunk import run_slice
from abcli.execution.probes import Probe
from abcli.kernels import names
from abcli.kernels.structure import Measurements
from abcli.methods.paths import laws
from abcli.methods.paths.tracks import track_of
from abcli.noise.philox import APART
from abcli.problem.cases import Case
from abcli.schemes import SCHEMES
from abcli.spec.experiment import load
from abcli.studies import statistics

pytestmark = pytest.mark.usefixtures("checked_bounds")

PATHS, STEPS, RATIO = 43, 72, 3  # enough steps for paths to be dropped, in a short last group
ALONE = [name for name, own in SCHEMES.items() if not own.transform and name != "qe"]
IN_A_SYSTEM = ["em", "abem", "abep", "pem", "abrem", "fte"]
OBSERVABLES = ["A^2", "A*t", "highest(A)", "integral(A^2) - lowest(A)", "integral(integral(A))"]


def random_state(draw, name, others, is_plain):
    """A state's equation, domain and boundaries. All its coefficients are smooth."""
    other = draw.choice(others)
    terms = [f"{draw.uniform(-1, 1):.2f}", f"- {draw.choice([0.5, 2, 30])}*{name}"]
    terms += draw.sample([f"- {name}^3", f"+ sin({other})/3", "+ wave(t)", "+ k"], 2 - is_plain)
    motions = ["W1"] if is_plain else draw.sample(["W1", "W2"], draw.choice([1, 2]))
    noises = [f"({draw.choice([-0.7, 0.5])} + cos({other})/5) d{motion}" for motion in motions]
    kinds = draw.choice(
        [["absorbing"] * 2, [draw.choice(["absorbing", "reflecting", None]) for _ in "ab"]]
    )
    domain = [-0.5, draw.choice([0.4, 1, "inf"] if kinds[1] is None else [0.4, 1])]
    if kinds[0] == "absorbing" and not is_plain and draw.random() < 0.4:
        domain[0] = "-0.5 + 0.2*t^2"
    boundaries = {side: kind for side, kind in zip(("lower", "upper"), kinds, strict=True) if kind}
    return " + ".join([f"({' '.join(terms)}) dt", *noises]), domain, boundaries


def random_spec(seed):
    """Even seeds have one state and go through the schemes in turn. Odd ones are systems."""
    draw, is_plain = random.Random(seed), seed % 2 == 0
    states = ["A"] if is_plain else ["A", "B"][: draw.choice([1, 2, 2])]
    own = {name: random_state(draw, name, states, is_plain) for name in states}
    sde = {f"d{name}": state[0] for name, state in own.items()}
    sde["domain"] = {name: state[1] for name, state in own.items()}
    sde["boundaries"] = {name: state[2] for name, state in own.items()}
    if all(any(f"dW{j}" in state[0] for state in own.values()) for j in (1, 2)):
        sde["correlation"] = -0.6
    wave = {"t": [0, 0.31, 0.7, 1], "values": [draw.uniform(-1, 1) for _ in range(4)]}
    schemes = (
        [ALONE[seed // 2 % len(ALONE)]] if is_plain else draw.choices(IN_A_SYSTEM, k=len(states))
    )
    study = {"dt": 1 / STEPS, "times": [0.25, 0.5], "schemes": "+".join(schemes)}
    study["observables"] = {
        f"y{k}": y for k, y in enumerate(draw.sample(OBSERVABLES, draw.choice([0, 1, 2])))
    }
    if levels := draw.sample([0.3, -0.5, "0.35 - t/4"], draw.choice([0, 1, 2])):
        study["first_passage"] = {"A": levels}
    return {
        "sde": sde,
        "parameters": {"wave": wave, "k": 0.2 if is_plain else {"normal": [0, 0.5]}},
        "x0": {name: draw.choice([0.1, {"uniform": [-0.2, 0.2]}]) for name in states},
        "generator": draw.choice(["philox", "xoshiro"]),
        "seed": seed,
        "studies": {"statistics": study},
    }


@dataclass(frozen=True)
class Everything(Probe):
    def begin(self, block):
        return {"first": block.variables.copy()}

    def summarise(self, memory, block):
        return memory | {"last": block.variables, **dict(enumerate(block.records))}


def job_of(spec):
    """A case at its own step, which is subdivided, and at a finer one."""
    settings = load(spec).studies[0].settings
    request = laws._request(statistics.ask(settings), settings)
    cases = [Case(settings.models[0], settings.schemes[0], STEPS * k, 0.01) for k in (1, RATIO)]
    job = request.simulation(settings, cases, Everything(), range(PATHS)).job
    return replace(job, probe=Everything(), chunks=1)


def increments_of(job, track):
    steps = [
        normals(job.generator, job.steps, 48, job.seed, 0, j * APART) for j in range(job.motions)
    ]
    fine = np.array(steps)[..., :PATHS] * (job.end_time / job.steps) ** 0.5
    ratio = 1 if track.program.subdivided else track.stride
    return fine.reshape(job.motions, -1, ratio, PATHS).sum(axis=2)


# These mean nothing once a path has stopped, and a dropped path leaves them as they were.
UNKEPT = (
    tuple(
        f.words for f in (names.WALK, names.FREE, names.TRANSFORMED, names.LOWEST, names.HIGHEST)
    ),
    names.STOPPED.name,
)
QUICK = 2 * len(ALONE)


def assert_interpreted_alike(job, atol=1e-11):
    found = run_slice(job, 0, None, np.inf).arrays
    for k, (track, rows) in enumerate(zip(job.tracks, job.variable_rows, strict=True)):
        program = track.program
        first = dict(zip(program.drawn, found["first"][rows], strict=False))
        steps = list(
            interpreted(track, first, np.arange(PATHS), increments_of(job, track), job.seed)
        )
        assert np.nanstd(steps[2][program.drawn[0]]) > 0.003
        for output, name in enumerate(program.outputs):
            expected = [steps[mark // track.stride - 1][name] for mark in job.marks]
            np.testing.assert_allclose(found[k][output, 1:], expected, 1e-9, atol, err_msg=name)
        for name, row in program.variables.items():
            if not (
                job.drops_paths
                and (name.startswith((*UNKEPT[0], "time at which")) or name == UNKEPT[1])
            ):
                last = found["last"][rows][row]
                np.testing.assert_allclose(last, steps[-1][name], 1e-9, atol, err_msg=name)
    return steps[-1]


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK)) for seed in range(200)]
)
def test_the_compiled_code_equals_the_interpreter(seed):
    assert_interpreted_alike(job_of(random_spec(seed)))


HEUN = {
    "name": "heun",
    "stages": {"y": "project(x + f*dt + noise)"},
    "step": "mirror(x + (f + f(y))*dt/2 + noise)",
}
WAVY = {"dA": "A*(1 - A) dt + A*(1 - A)*(2 + sin(5*A)) dW", "domain": [0, 1]}
STOPPED = {
    "dA": "-A dt + (1 + A^2) dW",
    "domain": [-0.5, "inf"],
    "boundaries": {"lower": "absorbing"},
}
PAIR = {
    "dA": "(sin(B) - A^3) dt + sqrt(B) dW1",
    "dB": "(0.2 - B + A^2/9) dt + 0.5*sqrt(abs(B)) dW2",
    "domain": {"A": [-0.4, 1], "B": [0, "inf"]},
    "boundaries": {"A": {"lower": "absorbing", "upper": "absorbing"}},
    "correlation": -0.6,
}


@pytest.mark.parametrize(
    ("sde", "scheme"),
    [
        (WAVY, "lem"),
        (WAVY, "logem"),
        pytest.param(STOPPED, "lsplit", marks=pytest.mark.slow),
        pytest.param(STOPPED, "lbem", marks=pytest.mark.slow),
        (PAIR, "lsplit+qe"),
        (PAIR, HEUN),
        pytest.param(PAIR | {"dA": "(sin(B) - A^3) dt + dW1"}, "sem", marks=pytest.mark.slow),
    ],
)
def test_transforms_flows_and_solves_equal_the_interpreter(sde, scheme):
    study = {"dt": 1 / STEPS, "times": [0.25, 0.5], "schemes": scheme, "first_passage": {"A": 0.3}}
    x0 = {state: 0.2 for state in "AB" if f"d{state}" in sde}
    assert_interpreted_alike(job_of({"sde": sde, "x0": x0, "studies": {"statistics": study}}))


JUMPS = {
    "N": {"rate": "20*(1 + sin(A)^2)", "J": {"normal": [0, 0.2]}},
    "M": {"rate": 9, "E": {"exponential": 0.1}},
}
WALLS = {"domain": [-0.5, 1], "boundaries": {"lower": "absorbing", "upper": "reflecting"}}
RESET = {"up": {"when": "A >= 0.5 - t/5", "set": {"A": 0.1}, "hold": 0.03}}
RACE = {
    "out": {"when": "A^2 + B^2 > 0.8", "stop": True},
    "swap": {"when": "B <= -0.1", "set": {"A": "A/2", "B": "A^2"}},
    "dose": {"at": [0, 0.25, 0.31], "set": {"B": "B + t"}, "hold": 0.1},
}
SHARES = {
    "dA": "sqrt(A*B) dW1 + sqrt(A*(1 - A - B)) dW2",
    "dB": "(1 - A - B)/5 dt - sqrt(A*B) dW1 + sqrt(B*(1 - A - B)) dW3",
    "domain": {"simplex": ["A", "B"]},
}
ON_DATES = {"y": "sum(abs(A - previous(A)), days) + highest(A*t, days) - A(0.4)*average(A, days)"}
INTERRUPTED = [
    ({"dA": "-A dt + 0.5 dW + J dN - E dM", "jumps": JUMPS, **WALLS}, "abep", {}),
    ({"dA": "A dt + A dW + A*J^2 dN", "jumps": JUMPS, "domain": [0, "inf"]}, "logem", ON_DATES),
    ({"dA": "(1 - A) dt + 0.5 dW", "events": RESET}, "em", {"y": "count(up) + highest(A)"}),
    ({"dA": "(1 - A) dt + 0.5 dW", "events": RESET}, "abmil", {"y": "integral(count(up))"}),
    ({"dA": "dW1", "dB": "-B dt + (dW1 + dW2)/2", "correlation": 0.4, "events": RACE}, "em", {}),
    (SHARES, "fte", {}),
    (SHARES, "abem", {}),
]


@pytest.mark.parametrize(("sde", "scheme", "observables"), INTERRUPTED)
def test_segments_and_projections_equal_the_interpreter(sde, scheme, observables):
    study = {"dt": 1 / STEPS, "times": [0.25, 0.5], "schemes": scheme}
    study |= {"observables": observables} if observables else {}
    study |= {"first_passage": 0.3} if "jumps" in sde else {}
    spec = {
        "sde": sde,
        "x0": {s: 0.2 for s in "AB" if f"d{s}" in sde},
        "dates": {"days": [0, 0.1, 0.25, 1]},
    }
    # On a face the root of 1 - A - B is that of its rounding, up to 1e-8.
    job = job_of(spec | {"studies": {"statistics": study}})
    last = assert_interpreted_alike(job, 1e-8 if sde is SHARES else 1e-11)
    counts = [own for name, own in last.items() if name.startswith(names.COUNT.words)]
    assert all(own.any() for own in counts)


def test_both_note_the_same_failures():
    sde = {"dA": "-0.3 dt + sqrt(A) dW", "domain": [0, "inf"]}
    study = {"dt": 1 / STEPS, "times": [0.5], "observables": {"y": "integral(log(A - 0.1))"}}
    spec = {"sde": sde, "x0": 0.5, "schemes": "em", "studies": {"statistics": study}}
    last = assert_interpreted_alike(job_of(spec))
    for noted in names.FAILED_STEP(0), names.BAD_STEP:
        assert 0 < np.count_nonzero(last[noted.name]) < PATHS


def test_the_quick_models_have_every_kind_of_statement_and_way_of_running():
    jobs = [job_of(random_spec(seed)) for seed in range(QUICK)]
    text = "".join(repr(track.program) for job in jobs for track in job.tracks)
    kinds = "Reflect(", "Solve(", "EachSubstep(", "'often'", "'rare'", "'lasting'", "'wave '"
    assert [kind for kind in kinds if kind not in text] == []
    assert {(job.drops_paths, len(job.tracks[0].draws) > 1) for job in jobs} == {
        (drops, is_system) for drops in (False, True) for is_system in (False, True)
    }


def programs(spec, *schemes):
    settings = load(spec | {"dt": 0.1, "studies": "paths"}).studies[0].settings
    cases = (Case(model, scheme, 10, 0.01) for model in settings.models for scheme in schemes)
    return [track_of(settings, case, 1, Measurements()).program for case in cases]


@pytest.mark.parametrize("sde", ["gbm", "heston"])
def test_a_declared_order_changes_no_step(sde):
    declared, usual = programs({"sde": sde}, replace(SCHEMES["em"], order=1.0), SCHEMES["em"])
    assert declared.digest == usual.digest


def test_a_changed_step_of_the_same_name_gets_its_own_code(monkeypatch):
    sde = abcli.SDE("1", "0*x", ["-inf", "inf"])
    assert abcli.simulate(sde, x0=0, dt=1, scheme="em").x[0, -1] == 1
    monkeypatch.setitem(SCHEMES, "em", replace(SCHEMES["em"], step="x + 3*f*dt"))
    assert abcli.simulate(sde, x0=0, dt=1, scheme="em").x[0, -1] == 3


def test_tables_of_any_values_and_length_share_their_code():
    def spec(t, values):
        sde = {"drift": "wave(t)", "diffusion": "0*x", "domain": ["-inf", "inf"]}
        return {"sde": sde, "parameters": {"wave": {"t": t, "values": values}}, "x0": 0}

    specs = spec([0, 1], [1, 1]), spec([0, 1], [2, 2]), spec([0, 0.1, 0.2, 0.6, 1], [3] * 5)
    assert len({programs(own, SCHEMES["em"])[0].digest for own in specs}) == 1
    sdes = (abcli.SDE(**own["sde"], parameters=own["parameters"]) for own in specs)
    ends = [abcli.simulate(sde, x0=0, dt=0.1, scheme="em").x[0, -1] for sde in sdes]
    assert ends == pytest.approx([1, 2, 3])


def test_a_sweep_over_limits_shares_its_code():
    sde = {"drift": "a * x / tanh(s * x)", "diffusion": "sqrt(x)", "domain": [0, "inf"]}
    spec = {"sde": sde, "parameters": {"a": [0, 1, 2], "s": [1, 30]}, "x0": 1}
    found = programs(spec, SCHEMES["pem"])
    assert len(found) == 6 and len({program.digest for program in found}) == 1
