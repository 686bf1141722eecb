"""A path has the same bits in any lane, so the threads cannot change a result."""

import numpy as np
import pytest
from support import at_end, run

import abcli
from abcli.kernels import ensemble

pytestmark = pytest.mark.usefixtures("checked_bounds")

PATHS, STEPS = 152, 70  # a whole tile and a short one

# Sums of two products, of which a processor can fuse either.
CASES = {
    "abem": ("(b*a)*(x*x*x) + b*x*x + a*b*0.1", "b/2.1*((x + t)*b) + 0.3*(x*x)*t"),
    "abmil": ("2*x + b*a", "x*(1 - x)*(t*(1.7 + x) + (x + 1.7)*(x*x))"),
    "te": ("t*(x + a)*1.7 + t*(x + a)*(1 + t/4 + x*a) + a*b", "(x + t)*(x*x) + (x + a)*t"),
    "fte": ("t*(x + a) + (x + a)*(x*x)", "max(x, 2)*((x + t)*x) + min(b, -x*1.7)*a"),
}


def paths_of(sde, scheme, x0=0.41, motions=()):
    """All on the same noise."""
    noise = 0.05 * np.random.default_rng(0).standard_normal((STEPS, *motions))
    increments = np.array([noise] * PATHS)
    return abcli.simulate(sde, x0=x0, T=0.3, scheme=scheme, increments=increments, jobs=1).x


@pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")
@pytest.mark.parametrize("vector", [4, 8])
@pytest.mark.parametrize("scheme", CASES)
def test_all_lanes_agree(monkeypatch, scheme, vector):
    sde = abcli.SDE(*CASES[scheme], [0, 1], parameters={"a": 0.37, "b": 1.13})
    monkeypatch.setattr(ensemble, "widest_vector", lambda: vector)
    usual = paths_of(sde, scheme)

    assert len(np.unique(usual[0])) > STEPS / 2  # it does not rest on a barrier
    assert (usual == usual[0]).all()


def test_all_lanes_of_a_system_agree():
    equations = {
        "x": "((y + 0.4)*t + (y + 0.4)*(y*y)) dt + (t*(1.7 + x) + (x + 1.7)*(x*x)) dW1",
        "y": "(t*(x + 0.4) + (x + 0.4)*(y*y)) dt + x dW1 + (t*y + x*x*y) dW2",
    }
    x = paths_of(abcli.SDE.from_equations(equations), "em", {"x": 0.1, "y": 0.3}, motions=(2,))
    assert (x == x[0]).all()


def test_a_path_that_is_stepped_again_alone_has_the_bits_of_its_group():
    """A level makes the paths that reach it be stepped again, and changes none of them."""
    sde = dict(zip(("drift", "diffusion"), CASES["abem"], strict=True)) | {"domain": [0, 1]}
    spec = {"sde": sde, "a": 0.37, "b": 1.13, "x0": 0.41, "T": 0.3, "dt": 0.003, "samples": 300}
    spec |= {"schemes": "abem", "studies": "statistics", "step_check": False}
    plain, again = run(spec), run(spec, first_passage=[0.45, 0.5, 0.55])
    assert at_end(again, "reached[0.5]")["value"] > 0.5
    for quantity in ("mean", "variance", "q50"):
        assert at_end(again, quantity) == at_end(plain, quantity)
